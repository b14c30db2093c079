"""Check what the measurements take for granted, and name the mend where it fails.

docs/experiments.md lists each one's premises. `seen` is the `tallies` of some trials, with
any points of a patch along its first axis. `among` picks the points that are in question.
"""

import math
from typing import Any

from stimlab.analysis import cycle_statistics
from stimlab.jobs import Note, Output, Task, first_of, noted
from stimlab.lazy import Array, np
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import initial_states, runs, synchrony
from stimlab.table import RowBlock

SILENT, NO_REARM, NO_REST = "no-oscillation", "no-rearm", "no-rest"
FEWEST_CYCLES = 10
REGULAR = 0.3  # Up to this coefficient of variation, a long pause is no chance.
_NUDGE = 1e-3  # Of a spike's height.


def never_rearms(point: Point, records: Array) -> Any:
    """Whether X goes on spiking in most trials, with no cycle because it stays above `rearm`."""
    spiking = records["spikes"] - records["spikes_by_last"] >= 3
    waited = records["clock"] - np.maximum(records["last_onset"], point["transient"])
    long = waited >= np.expand_dims(point.longest_wait, -1)
    stuck = spiking & long & (records["cycle_low"] >= point["rearm"])
    return np.mean(stuck & (cycle_statistics.cycles(records) < FEWEST_CYCLES), axis=-1) > 0.5


def no_rearm(model: str, records: Array, where: RowBlock, among: Any = True) -> list[Note]:
    text = "spikes, but X never falls below rearm between spikes, so no onset is counted"
    dips = first_of(among, records["cycle_low"].max(axis=-1))
    advice = f"Raise --rearm (and --theta) above its dips, which reach {dips:.2g}."
    return noted(among, Note(model, NO_REARM, text, where, advice))


def _into_step(point: Point) -> str:
    """Nothing for one who is watching the neurons, and so has what there is to measure."""
    if point["watch"] and "phases" not in point.settings:
        return ""
    less = "lower --sigma" if point["sigma"] else "lessen any --spread"
    return f"Raise the coupling --c, or {less}; `rates --watch 32` gives their own rate."


def silence(
    model: str, point: Point, seen: Output, where: RowBlock, among: Any = True
) -> list[Note]:
    """Why a free run has no cycle. Without advice, it is simply at rest or below `theta`."""
    if not np.any(among):
        return []
    records, steps = seen["records"], point["steps"]
    stuck, unseen = never_rearms(point, records), synchrony.fire_unseen(point, seen)
    notes, left = no_rearm(model, records, where, among & stuck), among & ~stuck
    shallow = unseen & synchrony.have_rhythm(point, records)
    low, high = (first_of(left & shallow, records[end].mean(axis=-1)) for end in ("low", "high"))
    causes = {
        "has neurons that fire, and a rhythm in X that does not span rearm and theta": (
            shallow,
            f"Put --rearm and --theta within its range, from {low:.3g} to {high:.3g}.",
        ),
        "has no oscillation in X: its neurons fire out of step, so their mean has no rhythm": (
            unseen,
            _into_step(point),
        ),
        f"has no oscillation, or too slow a one, in {steps:,} steps": (
            records["onsets"].any(axis=-1) | (steps < point.longest_wait),
            "Raise --steps.",
        ),
    }
    for text, (holds, advice) in causes.items():
        notes += noted(left & holds, Note(model, SILENT, text, where, advice))
        left = left & ~holds
    return notes + noted(left, Note(model, SILENT, "did not oscillate", where))


def rhythm(
    model: str, point: Point, seen: Output, where: RowBlock, among: Any = True
) -> list[Note]:
    """For a free run with onsets: that they are no noise, and go on throughout each trial."""
    records, notes = seen["records"], noisy_onsets(model, point, seen, where, among)
    text = "has neurons that fire out of step, so that the onsets of X come by chance"
    chance = Note(model, "chance", text, where, _into_step(point))
    notes += noted(among & synchrony.are_independent(point, records), chance)
    firing = records["onsets"] > 0
    pause = np.maximum(
        records["first_onset"] - point["transient"], records["clock"] - records["last_onset"]
    )
    long = firing & (pause > 4 * np.expand_dims(cycle_statistics.periods(records), -1))
    regular = among & (cycle_statistics.variation(records) < REGULAR)
    text = "has a steady rhythm in some trials and none in others, so their mean describes neither"
    divided = (
        regular & ~firing.all(-1) & (cycle_statistics.cycles(records).max(-1) >= FEWEST_CYCLES)
    )
    notes += noted(divided, Note(model, "divided", text, where, "See each with --keep-trials."))
    unsteady = regular & (2 * long.sum(-1) > firing.sum(-1))
    text = "fires during only a part of the run, so its rate and period are not steady"
    advice = "Raise --transient, or keep any stimulus on throughout."
    return notes + noted(unsteady, Note(model, "unsteady", text, where, advice))


def few_cycles(model: str, records: Array, where: RowBlock, among: Any = True) -> list[Note]:
    count = first_of(among, cycle_statistics.cycles(records).mean(axis=-1))
    text = f"has too few cycles for a sound rate or period ({count:.2g} a trial)"
    return noted(among, Note(model, "few", text, where, "Raise --steps."))


def noisy_onsets(
    model: str, point: Point, seen: Output, where: RowBlock, among: Any = True
) -> list[Note]:
    counted = seen["records"]["onsets"].sum(axis=-1)
    noisy = counted - seen["clear_onsets"].sum(axis=-1) > cycle_statistics.DOUBT * counted
    text = "has so much noise on X that some of its onsets are noise"
    advice = "Lower --rearm, lower --sigma or raise --N."
    return noted(among & noisy, Note(model, "noisy-onsets", text, where, advice))


def noisy_spikes(model: str, point: Point, hidden: Any, where: RowBlock) -> list[Note]:
    enough = 4 * first_of(hidden, runs.noise_on_mean(model, point))
    text = "has so much noise on X that it hides the count of spikes, which is left out"
    advice = f"Lower --sigma or raise --N; or, for tall spikes, give --prominence {enough:.2g}."
    return noted(hidden, Note(model, "noisy-spikes", text, where, advice))


def cut_stimulus(model: str, point: Point, among: Any = True) -> list[Note]:
    """That the run outlasts every stimulus that has an end."""
    each = point.own_stimuli or [point.stimuli]
    ends = np.squeeze([max((s.end for s in own if s.end < math.inf), default=0) for own in each])
    cut = among & (ends > point["steps"])
    end = first_of(cut, ends)
    text = f"ran for {point['steps']:,} steps, which cuts short a stimulus that ends at {end:,.0f}"
    note = Note(model, "cut-stimulus", text, point.swept, "Raise --steps.")
    return noted(cut, note)


def no_rest(model: str, point: Point) -> Note | None:
    """For an evoked run, unless it has a rest state or is told where to start."""
    given = ("x0" in member.settings for member in point.populations.values())
    restless = [not (x0 or p.rest_state()) for x0, p in zip(given, point.circuit.populations)]
    if not any(restless) or point.circuit.connections:  # Those may yet bring it to rest.
        return None
    text = "has no stable rest state to start from"
    advice = f"Try {point.suggest_regime('excitable')}, give --x0, or add `rest` to the neuron."
    return Note(model, NO_REST, text, point.swept, advice)


def _left_alone(model: str, point: Point, trial: int) -> Output:
    run = runs.Run(
        model, point, initial_states.nudged(model, point, _NUDGE), runs.seeds(point, [trial])
    )
    run.advance(5 * point.longest_wait)
    onsets, spikes = run.records["onsets"], run.records["spikes"]
    settled = initial_states.at_rest(model, point).settled
    return {"restless": np.where(onsets, onsets, spikes) > 1, "settled": np.array([settled])}


def unsettled(model: str, point: Point, checks: Output, where: RowBlock) -> list[Note]:
    """From the outputs of `rest_checks`."""
    if checks["settled"].all():
        return []
    if point.circuit.without_noise_or_stimuli().is_homogeneous:
        text = "starts from a `rest` that is no fixed point at these parameters"
        advice = "Mend it in the neuron's file, or leave it out to have it found."
        return [Note(model, "unsettled", text, where, advice)]
    text = "does not settle without noise or stimulus, so it starts from each neuron's own rest"
    spread = any(p.heterogeneous_parameters for p in point.circuit.populations)
    advice = f"Try {point.suggest_regime('excitable')}, or weaker {'spread or ' if spread else ''}coupling."
    return [Note(model, "unsettled", text, where, advice)]


def pilots(model: str, point: Point) -> range:
    """The trials that check a premise for all."""
    return range(3 if runs.is_random(model, point) else 1)


def rest_checks(model: str, point: Point) -> list[Task]:
    """Each gives `restless`: left alone just off rest, does it fire again and again? An unstable
    rest state can outlast a run that starts exactly on it."""
    return [Task(_left_alone, (model, point, trial)) for trial in pilots(model, point)]
