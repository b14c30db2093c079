"""Step some trials of a model, and detect the events of their population mean as they go."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from enum import Enum, IntEnum, auto
from typing import TYPE_CHECKING, Any

from stimlab.jobs import report_work
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Batch, Point
from stimlab.simulation import initial_states, reset_runs, spike_monitor
from stimlab.simulation.run_statistics import FreeRunStatistics, RunStatistics
from stimlab.simulation.spike_monitor import SpikeMonitor

if TYPE_CHECKING:
    from stimlab.analysis.event_detector import EventDetector
    from stimlab.models.ensemble import InitialStates

CurrentSource = Callable[[int, int], Array]
"""Takes a first step and a number of steps, and returns the current as [member, step, channel].
A single row stands for all members."""

# A run advances in chunks. A sample is one member's X at one step.
_MAX_CHUNK_COST = 5e7  # Nanoseconds. A run can be stopped only between chunks.
_USUAL_CHUNK_SAMPLES = 1 << 18
_MAX_CHUNK_SAMPLES = 1 << 20
_WANTED_CHUNK_STEPS = 1 << 13  # Many members get more samples, up to this many each, to save calls.
_MEMBERS_SIDE_BY_SIDE = 32  # The most members that a kernel steps at once.

_SAMPLED_NEURONS = 8  # Their resets are counted, to check the onsets of a population's mean.


class Moments(IntEnum):
    """Which moments of the population a run gives at each step. The value is their number."""

    MEAN = 1
    """The mean of x."""
    MEAN_AND_VARIANCE = 2
    """The mean of x, and then its variance."""
    ALL = 3
    """The mean of x, the mean of y, and the variance of x."""


class Watch(Enum):
    """What a run keeps of the single neurons that the protocol's `watch` asks for."""

    COUNTS = auto()
    """Their numbers of onsets and spikes, in every trial."""
    RASTER = auto()
    """The time of each of their onsets, in the first trial."""


def noise_on_mean(model: Model, point: Point) -> Any:
    """Return the standard deviation that one step's noise adds to X; 0 if N does not matter."""
    return point.noise_on_x / math.sqrt(point["N"]) if model.depends_on_N else 0.0


def trial_seeds(point: Point, trials: Sequence[int], stream_id: int = 0) -> Array:
    """Return the words that seed each trial's random numbers, as [trial, word].

    They depend only on the protocol's seed, the trial's number and `stream_id`. A run that must be
    independent of an experiment's usual trials takes a `stream_id` of its own.
    """
    from stimlab.codegen.gaussian_noise import seed_words

    return np.array([seed_words(point["seed"], stream_id, int(trial)) for trial in trials])


def stimulus_current(point: Point, members: Array | None = None) -> CurrentSource:
    """Return the source of the current of a point's own stimuli.

    In a batch whose points have different stimuli, `members` must list those that it is for.
    """
    stimuli_by_point = point.stimuli_by_point
    if members is None or len(stimuli_by_point) == 1:
        return lambda first, steps: point.current(point.stimuli, first, steps)[None]

    # Many points have the same stimuli, so each distinct current is computed only once.
    distinct: dict[tuple, int] = {}
    rows = [
        distinct.setdefault(stimuli_by_point[index], len(distinct))
        for index in members % point.point_count
    ]

    def current(first: int, steps: int) -> Array:
        return np.array([point.current(stimuli, first, steps) for stimuli in distinct])[rows]

    return current


class Run:
    """Some trials of one model, with an event detector on the population mean of each.

    Each trial is a member of an `Ensemble`. It may be followed by spare members, into which it can
    be copied. In a batch, a trial has a member for each point, and these come one after another.

    Attributes:
        trial_members: The members that hold the trials themselves.
        events: The event detector's record of each member. It changes as the run goes on.
        onset_log: Each member's first onsets since the last reset, as [member, onset].
        latest_moments: The first trial's `Moments.ALL`, from the last time that they were taken.
        monitor: The monitor of the watched neurons, if there are any.
    """

    def __init__(
        self,
        model: Model,
        point: Point,
        states: InitialStates,
        seeds: Array,
        *,
        spares: int = 0,
        logged_onsets: int = 0,
        robust: bool = False,
        watch: Watch | None = None,
    ) -> None:
        """Start a trial from each of the `states`, with the corresponding row of `seeds`.

        Args:
            spares: The number of spare members after each trial.
            logged_onsets: How many onsets the `onset_log` has room for.
            robust: Count the events under noise-robust criteria too, if noise could pass for one.
            watch: What to keep of the neurons that the point's `watch` asks for.
        """
        from stimlab.analysis.event_detector import EventDetector
        from stimlab.models.ensemble import Ensemble
        from stimlab.models.network.engine import NetworkEngine

        self._model = model
        self._point = point
        self._step_cost = model.step_cost(point.circuit)
        engine, circuit = model.prepare(point.circuit)

        kernel_values = point.kernel_values
        noise = noise_on_mean(model, point)
        if isinstance(point, Batch):
            kernel_values = np.tile(kernel_values, (len(seeds), 1))
            noise = np.resize(noise, len(kernel_values))
            seeds = np.repeat(seeds, point.point_count, axis=0)
            states = initial_states.for_each_point(point, states)
        observed = states[circuit.observed]
        initial_signals = None
        if point.spike and isinstance(engine, NetworkEngine):
            circuit, states = reset_runs.add_signal(circuit, states, point.spike)
            initial_signals = states[circuit.observed][:, -1]
        ceiling = point.observed.ceiling()
        self.ensemble = Ensemble(engine, circuit, states, seeds, 1 + spares, kernel_values, ceiling)
        self._is_too_nonlinear = engine.is_too_nonlinear(circuit, point.kernel_values)
        self._is_one_neuron = circuit.simulated_counts == (1,) and (
            model.simulates_each_neuron
            or (model.is_exact_for_identical_neurons and circuit.has_identical_trajectories)
        )

        x = np.repeat(observed[:, 0].mean(axis=1), 1 + spares)
        self.trial_members = np.arange(0, len(x), 1 + spares)
        first_xs, *other_variables = observed[0]
        mean_y = other_variables[0].mean() if other_variables else np.nan
        self.latest_moments = np.array([x[0], mean_y, first_xs.var()])

        # Single resets give the events of one neuron, or a population's response from rest. In a
        # free run of many, they would give a rate even where X has no rhythm, so levels are used,
        # and the resets of a few neurons only serve to check them.
        neuron_count = circuit.simulated_counts[circuit.observed]
        resets_give_events = initial_signals is not None and (
            neuron_count == 1 or point.starts_at_rest
        )
        self._reset_detector = None
        self._signalling_neurons = np.empty(0, np.int64)
        if initial_signals is not None:
            if resets_give_events:
                neurons = np.arange(int(neuron_count))
            else:
                neurons = spike_monitor.choose_neurons(point, _SAMPLED_NEURONS)
            self._signalling_neurons = neurons
            columns = neurons.clip(max=initial_signals.shape[1] - 1)
            signals = np.repeat(initial_signals[:, columns], 1 + spares, axis=0)
            logged = logged_onsets if resets_give_events else 0
            self._reset_detector = reset_runs.make_detector(point, x, signals, logged)
        self._detector: EventDetector
        if self._reset_detector and resets_give_events:
            self._detector = self._reset_detector
        else:
            self._detector = EventDetector(point.event_criteria, x, logged_onsets)
        self._resets_give_events = resets_give_events
        self.events = self._detector.records
        self.onset_log = self._detector.onset_log
        needs_robust = robust and not resets_give_events
        robust_criteria = point.event_criteria.robust_to_noise(noise) if needs_robust else None
        self._robust_detector = EventDetector(robust_criteria, x) if robust_criteria else None

        self.monitor: SpikeMonitor | None = None
        if watch and point["watch"] and model.simulates_each_neuron:
            neurons = spike_monitor.choose_neurons(point, point["watch"])
            trials = observed[:1] if watch is Watch.RASTER else observed
            # Neurons that start alike share one column of the initial state.
            initial_x = trials[:, 0, neurons.clip(max=observed.shape[2] - 1)]
            if initial_signals is not None:
                columns = neurons.clip(max=initial_signals.shape[1] - 1)
                initial_signals = initial_signals[: len(trials), columns]
            self.monitor = SpikeMonitor(
                point, neurons, initial_x, watch is Watch.RASTER, initial_signals
            )

    @classmethod
    def after_transient(
        cls, model: Model, point: Point, trials: Sequence[int], stream_id: int = 0, **options: Any
    ) -> Run:
        """Start free trials, run them through the transient, and reset their statistics.

        Their clocks go on counting, so event times include the transient.
        """
        seeds = trial_seeds(point, trials, stream_id)
        states = initial_states.for_free_run(model, point, trials, seeds)
        run = cls(model, point, states, seeds, **options)
        # The last step is taken apart, as only it needs every moment, for `latest_moments`.
        last_steps = min(point.transient, 1)
        for members in run._member_groups(point.transient):
            run.advance(point.transient - last_steps, members=members)
        run.advance(last_steps, moments=Moments.ALL)
        if point.spike and not run._resets_give_events and point.transient >= point.longest_wait:
            # The mean of neurons that fire out of step hovers near halfway. A late crossing by
            # chance must not count as the end of its climb from the initial state.
            is_hovering = (run.events["onsets"] == 0) & (run.events["x"] >= point["rearm"])
            run.events["trigger"][is_hovering] = np.inf
        run.reset_statistics()
        return run

    @classmethod
    def from_rest(cls, model: Model, point: Point, trials: Sequence[int], **options: Any) -> Run:
        """Start trials at the rest state."""
        states = initial_states.for_evoked_run(model, point, len(trials))
        return cls(model, point, states, trial_seeds(point, trials), **options)

    def advance_in_chunks(
        self,
        steps: int,
        current: CurrentSource | None = None,
        members: Array | None = None,
        first: int = 0,
        moments: Moments = Moments.MEAN,
    ) -> Iterator[Array]:
        """Advance some members, and yield their moments as [moment, member, step], in chunks.

        Each chunk may overwrite the one before, so copy what must be kept.

        Args:
            steps: How far to advance.
            current: The source of the stimulus. Without it there is none.
            members: Those to advance; by default, the `trial_members`.
            first: The step at which to start reading `current`.
            moments: Which moments to yield.
        """
        members = self.trial_members if members is None else members
        chunk_steps = self._chunk_steps(len(members))
        for done in range(0, steps, chunk_steps):
            count = min(chunk_steps, steps - done)
            drive = current(first + done, count) if current else np.zeros((1, count))
            chunk, signals = self._step(members, drive, moments)

            means = chunk[0]
            variances = chunk[-1] if moments > Moments.MEAN else None
            if self._reset_detector and signals is not None:
                self._reset_detector.feed_with_signals(members, means, signals, variances)
            if not self._resets_give_events:
                self._detector.feed(members, means, variances)
            if self._robust_detector:
                self._robust_detector.feed(members, means)
            if moments is Moments.ALL:
                self.latest_moments = chunk[:, 0, -1].copy()
            report_work.get()(count * len(members) * self._step_cost)
            yield chunk

    def advance(
        self,
        steps: int,
        current: CurrentSource | None = None,
        members: Array | None = None,
        first: int = 0,
        moments: Moments = Moments.MEAN,
    ) -> None:
        """Advance as `advance_in_chunks` does, and keep only the statistics."""
        for _ in self.advance_in_chunks(steps, current, members, first, moments):
            pass

    def record_mean(self, steps: int, current: CurrentSource | None = None) -> Array:
        """Advance the trials, and return the first one's X: now, and after each step."""
        pieces = [self.events["x"][:1].copy()]
        pieces += [chunk[0, 0].copy() for chunk in self.advance_in_chunks(steps, current)]
        return np.concatenate(pieces)

    def copy(self, sources: Array, targets: Array) -> None:
        """Make each target member an exact copy of its source: state, noise to come and events."""
        self.ensemble.copy(sources, targets)
        for detector in self._detectors():
            detector.copy(sources, targets)

    def reset_statistics(self) -> None:
        """Start counting events afresh, and clear the `onset_log`."""
        for detector in self._detectors():
            detector.reset_statistics()
        if self.monitor:
            self.monitor.reset_statistics()

    def _detectors(self) -> list[EventDetector]:
        """Return each detector that follows the members, once."""
        detectors = self._detector, self._robust_detector, self._reset_detector
        return [detector for detector in dict.fromkeys(detectors) if detector]

    def statistics(self, members: Array | None = None) -> RunStatistics:
        """Return a copy of the statistics so far of some members; by default, `trial_members`."""
        members = self.trial_members if members is None else members
        engine, state = self.ensemble.engine, self.ensemble.state
        robust_events = (self._robust_detector or self._detector).records[members]
        neuron_onsets = np.full(len(members), np.nan)
        if self._reset_detector and not self._resets_give_events:
            neuron_onsets[:] = self._reset_detector.records["onsets"][members]
        return RunStatistics(
            events=self.events[members],
            robust_onsets=robust_events["onsets"],
            robust_spikes=robust_events["spikes"],
            neuron_onsets=neuron_onsets,
            floored_steps=engine.floored_steps(state)[members],
            merge_error=engine.merge_error(state)[members],
            is_too_nonlinear=np.resize(self._is_too_nonlinear, len(members)),
        )

    def measure_free_run(self, steps: int, stimulated: bool = False) -> FreeRunStatistics:
        """Advance the trials, with their stimuli if `stimulated`, and return their statistics.

        Trials in which X hardly fired are then run on, to see whether their neurons do. So the run
        is of no further use afterwards.
        """
        final_variances = np.zeros(len(self.events))
        moments = Moments.MEAN if self._is_one_neuron else Moments.MEAN_AND_VARIANCE
        for members in self._member_groups(steps):
            current = stimulus_current(self._point, members) if stimulated else None
            for chunk in self.advance_in_chunks(steps, current, members, moments=moments):
                if not self._is_one_neuron:
                    final_variances[members] = chunk[-1, :, -1]

        statistics = self.statistics()
        watched = self.monitor.event_counts() if self.monitor else None
        neurons_fire = None
        if self._model.simulates_each_neuron:
            neurons_fire = self._neurons_fire_alone(steps, stimulated)
        return FreeRunStatistics(
            **statistics.by_field(),
            final_sd=np.sqrt(final_variances[self.trial_members].clip(0)),
            neurons_fire=neurons_fire,
            watched=watched,
        )

    def _neurons_fire_alone(self, steps_so_far: int, stimulated: bool) -> Array:
        """Return, for each trial, whether a sample of its neurons has onsets while X has none.

        Only the trials without a whole cycle of X are tested, by running them a little longer.
        """
        point = self._point
        onsets = self.events["onsets"][self.trial_members]
        fire_alone = np.zeros(len(onsets), bool)
        if point.circuit.simulated_counts[point.circuit.observed] == 1:
            return fire_alone

        neurons = spike_monitor.choose_neurons(point, spike_monitor.DEFAULT_NEURON_COUNT)
        lacks_cycle = onsets < 2
        waits = np.resize(np.minimum(point.longest_wait, steps_so_far), len(onsets))
        for wait in np.unique(waits[lacks_cycle]).tolist():
            tested = lacks_cycle & (waits == wait)
            members = self.trial_members[tested]
            # Each neuron is taken to be in mid-spike, so that only a whole new spike counts.
            initial_x = np.full((len(members), len(neurons)), point["theta"])
            signals = np.full(initial_x.shape, -np.inf) if self._reset_detector else None
            self.monitor = SpikeMonitor(point, neurons, initial_x, initial_signals=signals)
            current = stimulus_current(point, members) if stimulated else None
            self.advance(wait, current, members, steps_so_far)

            mean_stayed_silent = self.events["onsets"][members] == onsets[tested]
            some_neuron_fired = self.monitor.event_counts().events["onsets"].any(axis=1)
            fire_alone[tested] = mean_stayed_silent & some_neuron_fired
        return fire_alone

    def _step(self, members: Array, drive: Array, moments: Moments) -> tuple[Array, Array | None]:
        """Step the members through one chunk of current, and feed the monitor if there is one.

        Returns the moments, and any spike signals that the detector needs.
        """
        if self._reset_detector:
            return self._step_with_signals(members, drive, moments)
        if not self.monitor:
            return self.ensemble.advance(members, drive, moments, reuse_buffer=True), None
        chunk, neurons_x = self.ensemble.advance_and_watch(
            members,
            drive,
            moments,
            self.monitor.neurons,
            self.monitor.trial_count,
            reuse_buffer=True,
        )
        self.monitor.feed(neurons_x)
        return chunk, None

    def _step_with_signals(
        self, members: Array, drive: Array, moments: Moments
    ) -> tuple[Array, Array]:
        """Step as `_step` does, with neurons whose last variable is their spike signal."""
        monitored = self.monitor.neurons if self.monitor else np.empty(0, np.int64)
        monitored_trials = self.monitor.trial_count if self.monitor else 0
        signal_index = len(self._point.neuron.initial_state)
        neurons = np.concatenate([monitored, monitored, self._signalling_neurons])
        variables = np.full(len(neurons), signal_index)
        variables[: len(monitored)] = 0
        chunk, values = self.ensemble.advance_and_watch(
            members,
            drive,
            moments,
            neurons,
            len(members),
            reuse_buffer=True,
            watched_variables=variables,
        )
        x, monitored_signals, signals = np.split(values, [len(monitored), 2 * len(monitored)], 1)
        if self.monitor:
            capped_x = np.minimum(x[:monitored_trials], self._point.observed.ceiling())
            self.monitor.feed(capped_x, monitored_signals[:monitored_trials])
        if moments is Moments.ALL and signal_index == 1:  # The signal must not pass for a y.
            chunk[1] = np.nan
        return chunk, signals

    def _chunk_steps(self, member_count: int) -> int:
        """Return the number of steps in a chunk, for so many members."""
        samples = max(_WANTED_CHUNK_STEPS * member_count, _USUAL_CHUNK_SAMPLES)
        samples = min(samples, _MAX_CHUNK_SAMPLES)
        steps = max(1, int(min(samples, _MAX_CHUNK_COST / self._step_cost) / member_count))
        if self._reset_detector:
            signal_count = member_count * len(self._signalling_neurons)
            steps = min(steps, max(_MAX_CHUNK_SAMPLES // signal_count, 1))
        if not self.monitor:
            return steps
        watched_count = self.monitor.trial_count * len(self.monitor.neurons)
        steps_that_fit = max(_USUAL_CHUNK_SAMPLES // watched_count, 1)
        return min(steps, spike_monitor.MAX_CHUNK_STEPS, steps_that_fit)

    def _member_groups(self, steps: int) -> list[Array]:
        """Split the trials into groups that are advanced by `steps` one after another.

        A chunk of very many members would have too few steps to be worth loading them for.
        """
        if self.monitor:  # It follows all trials at once.
            return [self.trial_members]
        chunk_steps = min(max(steps, 1), _WANTED_CHUNK_STEPS)
        kernel_loads = _MAX_CHUNK_SAMPLES // (_MEMBERS_SIDE_BY_SIDE * chunk_steps)
        # The count is made odd, as rows that lie a power of two apart would clash in the cache.
        size = _MEMBERS_SIDE_BY_SIDE * (kernel_loads | 1)
        return np.split(self.trial_members, range(size, len(self.trial_members), size))
