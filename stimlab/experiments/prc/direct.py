"""The direct method: stimulate copies of each trial, and compare their onsets with a control's.

Each trial is run through its transient once, and kept there as a *checkpoint*. A *control run*,
copied from it, goes ahead without a stimulus to find the onsets t₀, t₁ and t₂. The checkpoint then
moves on through the same noise, and a *perturbed run* is copied from it just before each probe is
due. Perturbed runs advance in step with their checkpoint, so the network draws their noise once.
"""

from __future__ import annotations

import math

from stimlab.experiments.prc.probes import (
    MAX_PERIODS_TO_WAIT,
    PhaseResponse,
    ProbeOutcomes,
    Probes,
    resample_cycle,
)
from stimlab.jobs import Task
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import task_sizes
from stimlab.simulation.runs import Run
from stimlab.stimuli import last_change_step

_ONSETS = 3  # t₀, t₁ and t₂: the start of the stimulated cycle, its end, and the end of the next.
_BLOCK = 16  # Steps between looks at which perturbed runs are due to start, and which are done.
_CONTROL_BLOCK = 4 * _BLOCK  # Steps between looks at which control runs are done.


def make_tasks(
    model: Model, point: Point, trials: range, period: float, probes: Probes
) -> list[Task[PhaseResponse]]:
    """Return the tasks that measure the response of these trials to every probe."""
    probe_count = len(probes.phase)
    steps = point.transient + (probes.cycle_count - 1 + probe_count) * period / 2
    return task_sizes.trial_tasks(
        measure_response,
        model,
        point,
        period,
        probes,
        steps=steps,
        copies=probe_count + 1,
        trials=trials,
    )


def measure_response(
    model: Model, point: Point, trials: range, period: float, probes: Probes
) -> PhaseResponse:
    """Give every probe to a copy of each trial, and measure what changes in the next two cycles."""
    probe_count = len(probes.phase)
    spares = task_sizes.spares_that_fit(model, point, len(trials), probe_count)
    run = Run.after_transient(model, point, trials, spares=spares, logged_onsets=_ONSETS)
    _advance_checkpoints(run, probes.steps_to_own_cycle(trials, period))

    max_wait = math.ceil(MAX_PERIODS_TO_WAIT * period)
    controls = run.trial_members + 1  # Each trial's first spare member.
    cycle = _run_controls(run, controls, max_wait)
    control_onsets = run.onset_log[controls]
    control = run.statistics(controls)
    has_cycle = ~np.isnan(control_onsets["time"][:, 1])

    start_steps = probes.start_steps(np.nan_to_num(control_onsets["time"][:, 0]), period)
    max_steps = np.array([last_change_step(stimuli) + max_wait for stimuli in probes.stimuli])
    # A perturbed run starts up to a block before its stimulus, and may end a block late.
    length = max_steps.max() + 2 * _BLOCK
    currents = np.array([point.current(stimuli, -_BLOCK, length) for stimuli in probes.stimuli])

    onsets = np.full((len(trials), probe_count, _ONSETS), np.nan, control_onsets.dtype)
    diverged_at = np.zeros((len(trials), probe_count))
    for first in range(0, probe_count, spares):  # As many probes at a time as fit in memory.
        chosen = np.arange(first, min(first + spares, probe_count))
        index = probes.stimulus_index[chosen]
        _run_perturbed(run, has_cycle, start_steps[:, chosen], index, currents, max_steps[index])

        members = (run.trial_members[:, None] + 1 + np.arange(len(chosen)))[has_cycle]
        cells = np.ix_(has_cycle, chosen)
        onsets[cells] = run.onset_log[members]
        was_unfinished = run.events["onsets"][members] < _ONSETS
        diverged_at[cells] = np.where(was_unfinished, run.events["diverged"][members], 0)

    def gain_by_cycle(field: str) -> Array:
        """Return how much more of something each cycle has than the control's cycle."""
        return np.diff(onsets[field]) - np.diff(control_onsets[field])[:, None]

    lengthening = gain_by_cycle("time")
    after_stimulus = np.where(diverged_at > 0, diverged_at - start_steps, 0)
    outcomes = ProbeOutcomes(
        # Subtracting from 0, unlike negating, never gives −0.0.
        shift=0 - lengthening[:, :, 0] / period,
        shift2=0 - lengthening[:, :, 1] / period,
        spikes_change=gain_by_cycle("spikes")[:, :, 0],
        amplitude_change=onsets["peak_to_peak"][:, :, 2] / control_onsets["peak_to_peak"][:, 2:]
        - 1,
        diverged_step=after_stimulus + control.events["diverged"][:, None],
        early=probes.come_too_late(control_onsets["time"], period),
    )
    return PhaseResponse(outcomes, control.floored_steps, cycle[None])


def _advance_checkpoints(run: Run, steps: Array) -> None:
    """Advance each checkpoint by its own number of steps, and reset the statistics.

    Taking the steps in powers of two lets many checkpoints advance together.
    """
    for bit in range(int(steps.max()).bit_length()):
        has_bit = (steps >> bit) & 1 == 1
        if has_bit.any():
            run.advance(1 << bit, members=run.trial_members[has_bit])
    run.reset_statistics()


def _run_controls(run: Run, controls: Array, max_wait: int) -> Array:
    """Copy the checkpoints into `controls`, and run those to their third onset.

    Return X over the first control's cycle. Give up after twice `max_wait` steps.
    """
    run.copy(run.trial_members, controls)
    start_step = run.events["clock"][controls[0]]
    first_x = [run.events["x"][controls[:1]]]
    running = controls
    waited = 0
    while len(running) and waited < 2 * max_wait:
        for chunk in run.advance_in_chunks(_CONTROL_BLOCK, members=running):
            if running[0] == controls[0]:
                first_x.append(chunk[0, 0].copy())
        running = running[~_is_finished(run, running)]
        waited += _CONTROL_BLOCK
    return resample_cycle(np.concatenate(first_x), run.onset_log["time"][controls[0]] - start_step)


def _run_perturbed(
    run: Run,
    has_cycle: Array,
    start_steps: Array,
    stimulus_index: Array,
    currents: Array,
    max_steps: Array,
) -> None:
    """Run a perturbed copy of each trial for each of some probes, in the trial's spare members.

    A checkpoint stops once its last copy has been made, so that later probes can go on from it.

    Args:
        has_cycle: For each trial, whether its control had a cycle. Others are skipped.
        start_steps: When each probe starts, as [trial, probe].
        stimulus_index: Each probe's row of `currents`.
        currents: As [stimulus, step, channel], beginning `_BLOCK` steps before the start.
        max_steps: For each probe, the steps after its start at which a run is given up.
    """
    checkpoints = run.trial_members
    probe_count = start_steps.shape[1]
    # As [trial, column]: column 0 is the checkpoint, and column k + 1 is probe k's run.
    members = checkpoints[:, None] + np.arange(1 + probe_count)
    is_advancing = np.zeros(members.shape, bool)
    perturbed = members[:, 1:]
    is_running = is_advancing[:, 1:]  # A view: changing it changes `is_advancing`.
    is_waiting = np.repeat(has_cycle[:, None], probe_count, axis=1)

    clock = run.events["clock"][checkpoints].astype(np.int64)[:, None]
    # Each block of current that could be needed, as [stimulus, first step, step, channel].
    blocks = np.lib.stride_tricks.sliding_window_view(currents, _BLOCK, axis=1).swapaxes(2, 3)
    while is_waiting.any() or is_running.any():
        is_due = is_waiting & (start_steps < clock + _BLOCK)
        run.copy(checkpoints[is_due.nonzero()[0]], perturbed[is_due])
        is_waiting &= ~is_due
        is_running |= is_due
        is_advancing[:, 0] = is_waiting.any(axis=1)

        trial, column = is_advancing.nonzero()
        probe = column - 1
        # A checkpoint reads the block before the start, which holds no current.
        offset = np.where(column > 0, clock[trial, 0] - start_steps[trial, probe] + _BLOCK, 0)
        _advance_block(run, members[is_advancing], blocks[stimulus_index[probe], offset])
        clock += _BLOCK
        is_running &= ~_is_finished(run, perturbed) & (clock - start_steps < max_steps)


def _advance_block(run: Run, members: Array, current: Array) -> None:
    """Advance the members through one block of current, given as [member, step, channel]."""
    run.advance(_BLOCK, lambda first, steps: current[:, first : first + steps], members)


def _is_finished(run: Run, members: Array) -> Array:
    """Return whether each member has had its three onsets, or has diverged."""
    return (run.events["onsets"][members] >= _ONSETS) | (run.events["diverged"][members] > 0)
