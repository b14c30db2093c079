"""Trials of a model, with the measurements running alongside."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from stimlab import models
from stimlab.jobs import Output, report_work
from stimlab.lazy import Array, np
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import initial_states, spike_monitor, task_sizes
from stimlab.simulation.spike_monitor import Watch

if TYPE_CHECKING:
    from stimlab.models.ensemble import InitialStates

Current = Callable[[int, int], Array]
"""Given a first step and a number of steps, [member, step, channel], or one row for them all."""

MEAN, VARIANCE, ALL_MOMENTS = 1, 2, 3
"""What a run can give at each step: mean x; that and the variance; or mean y between them too."""
_CHUNK_COST = 5e7  # Nanoseconds between chances to stop.
_CHUNK_SAMPLES, _MOST_SAMPLES = 1 << 18, 1 << 20
_CHUNK_STEPS = 1 << 13  # Many members get more samples, up to so many each, to save on calls.
_PACK = 32  # The most members that a kernel takes side by side.


def noise_on_mean(model: str, point: Point) -> Any:
    """The standard deviation that a step's noise adds to X; 0 in a deterministic model."""
    finite = models.MODELS[model].depends_on_N
    return point.noise_on_x / math.sqrt(point["N"]) if finite else 0.0


def is_random(model: str, point: Point) -> bool:
    """Whether chance sets its trials apart, if only by way of another population. Even without
    noise, a mixture draws the numbers of unlike neurons on either side of a cut."""
    listing, populations = models.MODELS[model], point.circuit.populations
    if not listing.depends_on_N or all(math.inf == p.N for p in populations):
        return False
    return point.circuit.is_noisy or (
        not listing.simulates_each_neuron and any(p.spread for p in populations)
    )


def seeds(point: Point, trials: Sequence[int], purpose: int = 0) -> Array:
    """Each trial's random words. They depend on nothing but the seed, purpose and trial."""
    from stimlab.codegen.gaussian_noise import seed_words

    seed = point["seed"]
    return np.array([seed_words(seed, purpose, int(trial)) for trial in trials])


def stimulus_of(point: Point, members: Array | None = None) -> Current:
    """In a patch whose stimuli differ, `members` are those that it is for."""
    if members is None or not point.own_stimuli:
        return lambda first, steps: point.current(point.stimuli, first, steps)[None]
    places: dict[tuple, int] = {}
    rows = [
        places.setdefault(point.own_stimuli[k], len(places)) for k in members % point.point_count
    ]
    return lambda first, steps: np.array([point.current(s, first, steps) for s in places])[rows]


class Run:
    """An ensemble and its detector. Member k·copies is the k-th start, and those up to the next
    are room for copies of it. In a patch, each trial comes at all of its points in turn."""

    def __init__(
        self,
        model: str,
        point: Point,
        begin: InitialStates,
        words: Array,
        copies: int = 1,
        keep: int = 0,
        wary: bool = False,
        watch: str | None = None,
    ) -> None:
        """If `wary`, and noise could pass for events, a second detector counts the clear ones.

        `watch` asks for the "tallies" of the watched neurons, or the first trial's "raster".
        """
        from stimlab.analysis.event_detector import EventDetector
        from stimlab.models.ensemble import Ensemble

        (stepper, circuit), self._point = models.stepper(model, point.circuit), point
        values, noise = point.kernel_values, noise_on_mean(model, point)
        if point.varied:
            values = np.tile(values, (len(words), 1))
            noise = np.resize(noise, len(values))
            words = np.repeat(words, point.point_count, axis=0)
            begin = initial_states.at_each_point(point, begin)
        self.ensemble = Ensemble(stepper, circuit, begin, words, copies, values)
        observed = begin[circuit.observed]
        x = np.repeat(observed[:, 0].mean(axis=1), copies)
        self.detector = EventDetector(point.event_criteria, x, keep)
        self.records, self.marks = self.detector.records, self.detector.onset_log
        stricter = point.event_criteria.robust_to_noise(noise) if wary else None
        self._wary = EventDetector(stricter, x) if stricter else None
        self.originals = np.arange(0, len(x), copies)
        first_xs, *others = observed[0]
        self.latest = np.array([x[0], others[0].mean() if others else np.nan, first_xs.var()])
        """The first trial's moments, as of the last time that all were played."""
        self._has_neurons = models.MODELS[model].simulates_each_neuron
        self._is_lone = (
            self._has_neurons or circuit.has_identical_trajectories
        ) and circuit.simulated_counts == (1,)
        self._bent = stepper.is_too_nonlinear(circuit, point.kernel_values)
        self.watch: Watch | None = None
        if watch and point["watch"] and self._has_neurons:
            neurons, raster = spike_monitor.chosen(point, point["watch"]), watch == "raster"
            cells = observed[: 1 if raster else None, 0, neurons.clip(max=observed.shape[2] - 1)]
            self.watch = Watch(point, neurons, cells, raster)
        self._cost = task_sizes.step_cost(model, point)

    @classmethod
    def free(
        cls, model: str, point: Point, trials: Sequence[int], purpose: int = 0, **options: Any
    ) -> Run:
        """Past its transient, with its tallies cleared. Its clock has counted the transient."""
        words = seeds(point, trials, purpose)
        run = cls(model, point, initial_states.free(model, point, trials, words), words, **options)
        last = min(point["transient"], 1)
        for members in run._slabs(point["transient"]):
            run.advance(point["transient"] - last, members=members)
        run.advance(last, moments=ALL_MOMENTS)
        run.forget()
        return run

    @classmethod
    def evoked(cls, model: str, point: Point, trials: Sequence[int], **options: Any) -> Run:
        """At rest."""
        return cls(
            model,
            point,
            initial_states.evoked(model, point, len(trials)),
            seeds(point, trials),
            **options,
        )

    def play(
        self,
        steps: int,
        current: Current | None = None,
        members: Array | None = None,
        first: int = 0,
        moments: int = MEAN,
    ) -> Iterator[Array]:
        """Advance the members (by default the originals), yielding [moment, member, step]s. Each
        may overwrite the last."""
        members, watch = self.originals if members is None else members, self.watch
        samples = min(max(_CHUNK_STEPS * len(members), _CHUNK_SAMPLES), _MOST_SAMPLES)
        chunk = max(1, int(min(samples, _CHUNK_COST / self._cost) / len(members)))
        if watch:
            cells = watch.trials * len(watch.neurons)
            chunk = min(chunk, spike_monitor.CHUNK, max(_CHUNK_SAMPLES // cells, 1))
        for done in range(0, steps, chunk):
            count = min(chunk, steps - done)
            drive = current(first + done, count) if current else np.zeros((1, count))
            if watch:
                out, x = self.ensemble.advance_and_watch(
                    members, drive, moments, watch.neurons, watch.trials, fleeting=True
                )
                watch.feed(x)
            else:
                out = self.ensemble.advance(members, drive, moments, fleeting=True)
            self.detector.feed(members, out[0], *out[1:][-1:])
            if self._wary:
                self._wary.feed(members, out[0])
            if moments == ALL_MOMENTS:
                self.latest = out[:, 0, -1].copy()
            report_work.get()(count * len(members) * self._cost)
            yield out

    def advance(self, steps: int, *args: Any, **options: Any) -> None:
        """As `play`, keeping only the measurements."""
        for _ in self.play(steps, *args, **options):
            pass

    def trace(self, steps: int, current: Current | None = None) -> Array:
        """As `advance`, giving the first trial's X now and after each step."""
        pieces = [self.records["x"][:1].copy()]
        pieces += [means[0].copy() for (means,) in self.play(steps, current)]
        return np.concatenate(pieces)

    def _slabs(self, steps: int) -> list[Array]:
        """The originals in parts, so that a chunk has steps enough to be worth loading them."""
        packs = _MOST_SAMPLES // (_PACK * min(max(steps, 1), _CHUNK_STEPS))
        size = _PACK * (packs | 1)  # Rows that lie a power of two apart would clash in the cache.
        if self.watch:  # It follows all trials at once.
            return [self.originals]
        return np.split(self.originals, range(size, len(self.originals), size))

    def copy(self, sources: Array, targets: Array) -> None:
        self.ensemble.copy(sources, targets)
        for detector in filter(None, (self.detector, self._wary)):
            detector.copy(sources, targets)

    def forget(self) -> None:
        """Start the tallies afresh."""
        for counter in self.detector, self._wary, self.watch:
            if counter:
                counter.reset_statistics()

    def tallies(self, members: Array | None = None) -> Output:
        """A snapshot of the measurements, and of the count of floored steps."""
        members = self.originals if members is None else members
        floored = self.ensemble.engine.floored_steps(self.ensemble.state)
        records = self.records[members]
        clear = (self._wary or self.detector).records[members]
        return {
            "records": records,
            "floored": floored[members],
            "strained": self.ensemble.engine.merge_error(self.ensemble.state)[members],
            "bent": np.resize(self._bent, len(members)),
            "clear_onsets": clear["onsets"],
            "clear_spikes": clear["spikes"],
        }

    def observe(self, steps: int, stimulated: bool = False) -> Output:
        """The tallies of these steps, with the final `spread` of x across the neurons. Where there
        are neurons, `firing` tells of each trial with few onsets whether they fire all the same."""
        variances = np.zeros(len(self.records))
        for members in self._slabs(steps):
            current = stimulus_of(self._point, members) if stimulated else None
            for out in self.play(steps, current, members, 0, MEAN if self._is_lone else VARIANCE):
                variances[members] = 0 if self._is_lone else out[-1, :, -1]
        seen = self.tallies() | {"spread": np.sqrt(variances[self.originals].clip(0))}
        seen |= self.watch.tallies() if self.watch else {}
        if self._has_neurons:
            seen["firing"] = self._look_inside(steps, stimulated)
        return seen

    def _look_inside(self, first: int, stimulated: bool) -> Array:
        point, onsets = self._point, self.records["onsets"][self.originals]
        firing = np.zeros(len(onsets), bool)
        if point.circuit.simulated_counts[point.circuit.observed] == 1:
            return firing
        neurons = spike_monitor.chosen(point, spike_monitor.USUAL)
        pauses = np.resize(np.minimum(point.longest_wait, first), len(onsets))
        for pause in np.unique(pauses[onsets < 2]).tolist():
            among = (onsets < 2) & (pauses == pause)
            silent = self.originals[among]
            # As if in mid-spike, so that only a whole new one counts.
            self.watch = Watch(point, neurons, np.full((len(silent), len(neurons)), point["theta"]))
            self.advance(pause, stimulus_of(point, silent) if stimulated else None, silent, first)
            alone = self.records["onsets"][silent] == onsets[among]
            firing[among] = alone & self.watch.tallies()["neurons"]["onsets"].any(axis=1)
        return firing
