"""The direct phase response: settle each trial once, and branch every probe from a copy of it.

Each trial has a *trunk*, parked at the end of its transient, and an unstimulated *twin* that
runs ahead to find the onsets t₀, t₁ and t₂. The trunk then replays the same noise, and a
*branch* is copied from it just before each stimulus is due. Branches advance in step with
their trunk, so the network kernel draws their noise only once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from stimlab import stimuli
from stimlab.analysis import cycle_statistics
from stimlab.jobs import Output, SubJob, Task, joined
from stimlab.lazy import Array, np
from stimlab.protocol.resolved_protocol import Protocol, SweepAxis
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import runs, task_sizes
from stimlab.stimuli import Stimulus

PATIENCE = 20
"""How many free periods to wait for the onsets before a trial counts as missed."""
WAVEFORM = 200
"""Samples in the picture of one cycle."""
PERIOD_TRIALS = 8
_PERIOD_PURPOSE = 1  # T₀ has trials of its own, so that every probe knows it from the start.
_BLOCK = 16
_IN_STEP, _CYCLES = 2, 50  # Steps of scatter between onsets; and the cycles then taken in turn.


class Probes(NamedTuple):
    """Probe k gives `stimuli[which[k]]` at `phase[k]`. They come in order of phase."""

    stimuli: Sequence[tuple[Stimulus, ...]]
    which: Array
    phase: Array
    cycles: int
    """Trials take turns among so many successive cycles."""

    @classmethod
    def grid(cls, stimuli: Sequence[tuple[Stimulus, ...]], point: Point, free: Array) -> Probes:
        """Each stimulus at each phase, for a rhythm with the records `free`."""
        phases = phases_of(point)
        which = np.tile(np.arange(len(stimuli)), len(phases))
        return cls(stimuli, which, np.repeat(phases, len(stimuli)), _cycles_needed(point, free))

    def only(self, chosen: Array) -> Probes:
        return self._replace(which=self.which[chosen], phase=self.phase[chosen])

    def waits(self, trials: Sequence[int], period: float) -> Array:
        """The steps that each trial runs on after its transient, to reach its own cycle."""
        return np.rint(np.array(trials) % self.cycles * period).astype(np.int64)

    def starts(self, t0: Array, period: float) -> Array:
        """[trial, probe]: the step from which the stimulus's own times count."""
        return np.ceil(t0[:, None] + self.phase * period).astype(np.int64)

    def early(self, onsets: Array, period: float) -> Array:
        """[trial, probe]: whether the cycle between two onsets ends before the stimulus comes."""
        delays = np.array([min(stimulus.start for stimulus in some) for some in self.stimuli])
        arrivals = self.starts(np.nan_to_num(onsets[:, 0]), period) + delays[self.which]
        return onsets[:, 1:2] <= arrivals


def _cycles_needed(point: Point, free: Array) -> int:
    """A shift depends on where the onset falls within its step. Trials that keep in step would
    share that place, and their scatter would hide it. A given start stays, and so do the released
    trials of the paper's neuron."""
    if point.neuron.keeps_released_starts or point.observed.settings.get("x0") is not None:
        return 1
    period, firsts = cycle_statistics.periods(free), free["first_onset"]
    scatter = np.std((firsts - firsts[0] + period / 2) % period)
    return _CYCLES if scatter < _IN_STEP else 1


def shares_trunks(protocol: Protocol, axis: SweepAxis) -> bool:
    """Whom a stimulus reaches decides which neurons are simulated, so that has runs of its own."""
    return axis.stimulus is not None and axis.key not in stimuli.TARGET_KEYS


def phases_of(point: Point) -> Array:
    given = point["phases"]
    return np.array(given) if isinstance(given, tuple) else np.arange(given) / given


def _observe_free(model: str, point: Point, trials: range) -> Output:
    return runs.Run.free(model, point, trials, _PERIOD_PURPOSE, wary=True).observe(point["steps"])


def free_run(model: str, point: Point) -> SubJob:
    """Gives the tallies of the trials that T₀ comes from."""
    trials = range(min(point["trials"], PERIOD_TRIALS))
    parts = task_sizes.batches(model, point, trials, 2 * (point["transient"] + point["steps"]))
    return joined((yield [Task(_observe_free, (model, point, part)) for part in parts]))


def one_cycle(x: Array, onsets: Array) -> Array:
    """Resample x, whose index is the step, from the first onset to the second."""
    return np.interp(np.linspace(onsets[0], onsets[1], WAVEFORM), np.arange(len(x)), x)


def tasks(model: str, point: Point, trials: range, period: float, probes: Probes) -> list[Task]:
    branches = len(probes.phase)
    steps = point["transient"] + (probes.cycles - 1 + branches) * period / 2
    parts = task_sizes.batches(model, point, trials, steps, copies=branches + 1)
    return [Task(respond, (model, point, part, period, probes)) for part in parts]


def respond(model: str, point: Point, trials: range, period: float, probes: Probes) -> Output:
    """Shifts and other changes as [trial, probe]; NaN where an onset never came."""
    branches = len(probes.phase)
    room = task_sizes.TASK_BYTES / (len(trials) * task_sizes.state_bytes(model, point)) - 1
    slots = int(min(branches, max(room, 1)))
    run = runs.Run.free(model, point, trials, copies=slots + 1, keep=3)
    patience = math.ceil(PATIENCE * period)

    _wait(run, probes.waits(trials, period))
    cycle = _run_twins(run, patience)
    twin, free = run.marks[run.originals + 1], run.tallies(run.originals + 1)
    cycling = ~np.isnan(twin["time"][:, 1])

    starts = probes.starts(np.nan_to_num(twin["time"][:, 0]), period)
    lasting = np.array([stimuli.last_change_step(some) + patience for some in probes.stimuli])
    length = lasting.max() + 2 * _BLOCK
    currents = np.array([point.current(some, -_BLOCK, length) for some in probes.stimuli])
    marks = np.full((len(trials), branches, 3), np.nan, twin.dtype)
    broke = np.zeros((len(trials), branches))
    for first in range(0, branches, slots):
        part = np.arange(first, min(first + slots, branches))
        probe = probes.which[part]
        _run_branches(run, cycling, starts[:, part], probe, currents, lasting[probe])
        members = (run.originals[:, None] + 1 + np.arange(len(part)))[cycling]
        marks[np.ix_(cycling, part)] = run.marks[members]
        late = run.records["diverged"][members] * (run.records["onsets"][members] < 3)
        broke[np.ix_(cycling, part)] = late

    longer, more = (
        np.diff(marks[name]) - np.diff(twin[name])[:, None] for name in ("time", "spikes")
    )
    return free | {
        "shift": 0 - longer[:, :, 0] / period,
        "shift2": 0 - longer[:, :, 1] / period,
        "spikes_change": more[:, :, 0],
        "amplitude_change": marks["peak_to_peak"][:, :, 2] / twin["peak_to_peak"][:, 2:] - 1,
        "diverged": np.where(broke > 0, broke - starts, 0) + free["records"]["diverged"][:, None],
        "early": probes.early(twin["time"], period),
        "cycle": cycle[None],
    }


def _wait(run: runs.Run, steps: Array) -> None:
    """Take each trunk its own number of steps further, in powers of two."""
    for bit in range(int(steps.max()).bit_length()):
        if (trunks := run.originals[steps >> bit & 1 == 1]).size:
            run.advance(1 << bit, members=trunks)
    run.forget()


def _run_twins(run: runs.Run, patience: int) -> Array:
    """Run a copy of each trunk to its third onset, and return the first one's cycle."""
    twins = live = run.originals + 1
    run.copy(run.originals, twins)
    clock = run.records["clock"][twins[0]]
    pieces, waited = [run.records["x"][twins[:1]]], 0
    while len(live) and waited < 2 * patience:
        for (means,) in run.play(4 * _BLOCK, members=live):
            if live[0] == twins[0]:
                pieces.append(means[0].copy())
        live = live[(run.records["onsets"][live] < 3) & (run.records["diverged"][live] == 0)]
        waited += 4 * _BLOCK
    return one_cycle(np.concatenate(pieces), run.marks["time"][twins[0]] - clock)


def _run_branches(
    run: runs.Run, cycling: Array, starts: Array, probe: Array, currents: Array, lasting: Array
) -> None:
    """Grow a branch for each of `starts` [trial, slot]. Trunks stop at their last branching."""
    trunks, records = run.originals, run.records
    members = trunks[:, None] + np.arange(starts.shape[1] + 1)
    pending = np.repeat(cycling[:, None], starts.shape[1], axis=1)
    active = np.zeros(members.shape, bool)
    live = active[:, 1:]
    clock = records["clock"][trunks].astype(np.int64)[:, None]
    windows = np.lib.stride_tricks.sliding_window_view(currents, _BLOCK, axis=1).swapaxes(2, 3)
    while pending.any() or live.any():
        due = pending & (starts < clock + _BLOCK)
        run.copy(trunks[due.nonzero()[0]], members[:, 1:][due])
        pending &= ~due
        live |= due
        active[:, 0] = pending.any(axis=1)
        trial, column = active.nonzero()
        # A trunk reads the window before step 0, which holds no current.
        since = np.where(column, clock[trial, 0] - starts[trial, column - 1] + _BLOCK, 0)
        drive = windows[probe[column - 1], since]
        run.advance(_BLOCK, lambda k, n, drive=drive: drive[:, k : k + n], members[active])
        clock += _BLOCK
        done = (records["onsets"] >= 3) | (records["diverged"] > 0)
        live &= ~done[members[:, 1:]] & (clock - starts < lasting)
