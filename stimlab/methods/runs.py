"""Trials of a model with the measurements running alongside, and how to share them out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from stimlab import models, stimuli
from stimlab.lazy import Array, np
from stimlab.methods.base import Note, Output, Task, report_work
from stimlab.protocol.spec import Point
from stimlab.table import Block

Current = Callable[[int, int], Array]
"""Given a first step and a number of steps, one row of current or a row for each member."""

TASK_BYTES = 16e6
"""What one task's states may take, unless a single trial needs more."""
_TASK_COST = 8e7  # Nanoseconds: long beside a task's overhead, short enough to share out evenly.
_CHUNK_COST = 5e7  # Nanoseconds between chances to stop.
_CHUNK_SAMPLES = 1 << 16
_FREE_SPREAD = 0.02  # Of a spike's height.


def step_cost(model: str, point: Point) -> float:
    listing = models.MODELS[model]
    each = point.neuron.equations.cost if listing.per_neuron else 1
    return 2 + listing.step_cost * each * listing.units(point.population)


def noise_on_mean(model: str, point: Point) -> float:
    """The standard deviation that a step's noise adds to X; 0 in a deterministic model."""
    return point["sigma"] / math.sqrt(point["N"]) if models.MODELS[model].finite_size else 0.0


def state_bytes(model: str, point: Point) -> float:
    return 1000 + 8 * len(point.neuron.start) * models.MODELS[model].units(point.population)


def batches(model: str, point: Point, trials: range, steps: float, copies: int = 1) -> list[range]:
    """Split trials of about `steps` each into even batches, whatever the workers."""
    size = _TASK_COST / (steps * step_cost(model, point))
    if step_cost(model, point) < 40:
        size = max(size, 8)  # Small models advance eight trials for the price of one.
    size = max(1, min(size, TASK_BYTES / (copies * state_bytes(model, point))))
    size = math.ceil(len(trials) / math.ceil(len(trials) / int(size)))
    return [trials[first : first + size] for first in range(0, len(trials), size)]


def trial_tasks(
    function: Callable[..., Output],
    model: str,
    point: Point,
    steps: float,
    *more: Any,
    copies: int = 1,
    trials: range | None = None,
) -> list[Task]:
    """Tasks that call `function(model, point, trials, *more)`; by default, for all trials."""
    parts = batches(model, point, trials or range(point["trials"]), steps, copies)
    return [Task(function, (model, point, part, *more)) for part in parts]


def seeds(point: Point, trials: Sequence[int], purpose: int = 0) -> Array:
    """Each trial's random words. They depend on nothing but the seed, purpose and trial."""
    from stimlab.kernels.noise import seed_words

    return np.array([seed_words(point["seed"], purpose, int(trial)) for trial in trials])


def free_start(point: Point, trials: Sequence[int], words: Array) -> Array:
    """[trial, variable]: each trial a little off the neuron's own start, unless `x0` is given.

    The first starts right on it, except for the paper's neuron, whose released trials stay.
    """
    starts = np.tile(point.neuron.start, (len(words), 1))
    moved = point.neuron.is_papers | (np.array(trials) > 0)
    starts[:, 0] += moved * (_FREE_SPREAD * point.swing * (words[:, -1] / 2**31 - 1))
    return _unless_given(point, starts)


def resting(point: Point) -> tuple[float, ...]:
    """The neuron's rest. One that has none, and is run anyway, takes its own start."""
    return point.population.rest() or point.neuron.start


def _unless_given(point: Point, starts: Array) -> Array:
    for variable, key in enumerate(("x0", "y0")):
        if key in point.settings:
            starts[:, variable] = point[key]
    return starts


def stimulus_of(point: Point) -> Current:
    return lambda first, steps: stimuli.current(point.stimuli, first, steps)[None]


class Run:
    """An ensemble and its detector. Member k·copies + j starts as copy j of the k-th start."""

    def __init__(
        self,
        model: str,
        point: Point,
        starts: Array,
        words: Array,
        copies: int = 1,
        keep: int = 0,
        wary: bool = False,
    ) -> None:
        """If `wary`, and noise could pass for events, a second detector counts the clear ones."""
        from stimlab.analysis.events import Detector
        from stimlab.models.ensemble import Ensemble

        starts, words = (np.repeat(array, copies, axis=0) for array in (starts, words))
        population, x = point.population, starts[:, 0]
        self.ensemble = Ensemble(models.stepper(model, population), population, starts, words)
        self.detector = Detector(point.criteria, x, keep)
        self.records, self.marks = self.detector.records, self.detector.marks
        stricter = point.criteria.beyond(noise_on_mean(model, point)) if wary else None
        self._wary = Detector(stricter, x) if stricter else None
        self.originals = np.arange(0, len(x), copies)
        self.latest = np.array([x[0], starts[0, 1] if starts.shape[1] > 1 else np.nan, 0])
        """Mean x, mean y and variance of the first trial, as of the last `moments` played."""
        self._cost = step_cost(model, point)

    @classmethod
    def free(
        cls, model: str, point: Point, trials: Sequence[int], purpose: int = 0, **options: Any
    ) -> Run:
        """Past its transient, with its tallies cleared. Its clock has counted the transient."""
        words = seeds(point, trials, purpose)
        run = cls(model, point, free_start(point, trials, words), words, **options)
        run.advance(max(point["transient"] - 1, 0))
        run.advance(min(point["transient"], 1), moments=True)
        run.forget()
        return run

    @classmethod
    def evoked(cls, model: str, point: Point, trials: Sequence[int], **options: Any) -> Run:
        """At rest."""
        starts = _unless_given(point, np.tile(resting(point), (len(trials), 1)))
        return cls(model, point, starts, seeds(point, trials), **options)

    def play(
        self,
        steps: int,
        current: Current | None = None,
        members: Array | None = None,
        first: int = 0,
        moments: bool = False,
    ) -> Iterator[Array]:
        """Advance the members (by default the originals), yielding [channel, member, step]s."""
        members = self.originals if members is None else members
        chunk = max(1, int(min(_CHUNK_SAMPLES, _CHUNK_COST / self._cost) / len(members)))
        for done in range(0, steps, chunk):
            count = min(chunk, steps - done)
            drive = current(first + done, count) if current else np.zeros((1, count))
            out = self.ensemble.advance(members, drive, moments)
            self.detector.feed(members, out[0])
            if self._wary:
                self._wary.feed(members, out[0])
            if moments:
                self.latest = out[:, 0, -1]
            report_work.get()(count * len(members) * self._cost)
            yield out

    def advance(self, steps: int, *args: Any, **options: Any) -> None:
        """As `play`, keeping only the measurements."""
        for _ in self.play(steps, *args, **options):
            pass

    def copy(self, sources: Array, targets: Array) -> None:
        self.ensemble.copy(sources, targets)
        for detector in filter(None, (self.detector, self._wary)):
            detector.copy(sources, targets)

    def forget(self) -> None:
        """Start the tallies afresh."""
        for detector in filter(None, (self.detector, self._wary)):
            detector.forget()

    def tallies(self, members: Array | None = None) -> Output:
        """A snapshot of the measurements, and of the count of floored steps."""
        members = self.originals if members is None else members
        floored = self.ensemble.model.floored(self.ensemble.state)
        records = self.records[members]
        clear = (self._wary or self.detector).records[members]
        return {
            "records": records,
            "floored": floored[members],
            "clear_onsets": clear["onsets"],
            "clear_spikes": clear["spikes"],
        }

    def observe(self, steps: int, current: Current | None = None) -> Output:
        """The tallies of these steps, with the final `spread` of x across the neurons."""
        self.advance(steps - 1, current)
        (last,) = self.play(1, current, first=steps - 1, moments=True)
        _, _, variance = last[:, :, 0]
        return self.tallies() | {"spread": np.sqrt(variance.clip(0))}


def cycles(records: Array) -> Array:
    """The whole cycles in each trial."""
    return np.maximum(records["onsets"] - 1, 0)


def mean_period(records: Array) -> float | None:
    """The mean time between onsets, over the cycles of all trials."""
    count = cycles(records).sum()
    return (records["last"] - records["first"]).sum() / count if count else None


def variation(records: Array, period: float) -> float:
    """The standard deviation of those times, over their mean."""
    squares = records["interval_squares"].sum() / cycles(records).sum()
    return math.sqrt(max(squares / period**2 - 1, 0))


def first_divergence(steps: Array) -> int:
    """The earliest of the steps at which runs diverged, where 0 means that one did not."""
    return int(steps[steps > 0].min()) if steps.any() else 0


def divergence(model: str, point: Point, step: int) -> Note:
    """The note for a run that diverged `step` steps after it began."""
    transient = point.settings.get("transient", 0)
    when = f"{step - transient}" if step > transient else f"{step} of the transient"
    return diverged(model, point, f"diverged at step {when}")


def diverged(model: str, point: Point, text: str) -> Note:
    weaker = "a weaker stimulus, " if point.stimuli else ""
    advice = f"Keep x nearer to rest, with {weaker}less noise or milder parameters."
    return Note(model, "diverged", text, point.swept, advice)


def flooring(model: str, seen: Output, where: Block) -> list[Note]:
    """From the `tallies` of some trials."""
    if not (count := np.nansum(seen["floored"])):
        return []
    share = count, seen["records"]["clock"].sum()
    return [Note(model, "floored", "had its variance floored at 0", where, share=share)]
