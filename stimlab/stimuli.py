"""Stimuli as data, and the current I(n) that they add up to, which is the same for every model.

I(n) is added in the step from n to n + 1. A stimulus of width w is on for start ≤ n < start + w.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from stimlab.lazy import Array, np

TARGET_KEYS = ("fraction", "target")
"""The keys of a stimulus that say which neurons receive it."""

_NOISE_STREAM_ID = 4  # Keeps the random numbers of noise stimuli independent of the trials'.
_MIN_NOISE_BLOCK_STEPS = 4096  # Shorter blocks would only mean more calls to the FFT.
_NOISE_BLOCK_CORRELATION_TIMES = 40  # After this many, the past is forgotten to within rounding.

_RESPONSE_STEPS = 400  # The time allowed for a response, for a neuron with a period of 100 steps.
_RESPONSE_REPEATS = 4  # The repeats of an endless stimulus that a run should include.


@dataclass(frozen=True)
class Stimulus:
    """One stimulus. Times are in steps, and `SHAPES` says which fields each shape uses."""

    shape: str
    """A key of `SHAPES`."""
    amplitude: float
    """The factor that multiplies the shape's profile, in the units of the input I."""
    start: int
    """The first step on which it is on."""
    width: int | None = None
    """The length of a pulse, ramp, sine or noise. The last two never end if it is None."""
    gap: int = 0
    """The time between the two halves of a biphasic pulse."""
    period: int | None = None
    """The time from the start of one repeat to that of the next, or the period of a sine."""
    count: int | None = None
    """The number of repeats, or None to repeat until the run ends."""
    values: tuple[float, ...] = ()
    """The samples of a waveform, one for each step."""
    fraction: float = 1.0
    """The fraction of the neurons that receive it."""
    target: str | None = None
    """The name of the population that receives it, or None for every population."""
    tau: float = 0
    """The correlation time of noise. With 0, the noise is white."""
    seed: tuple[int, int] = field(default=(0, 0), compare=False)
    """The seed of a noise stimulus: the protocol's seed, and the index of this stimulus."""

    @property
    def duration(self) -> float:
        """The steps that one occurrence lasts; infinite for a sine or noise without a width."""
        return SHAPES[self.shape].duration(self)

    @property
    def repeats(self) -> bool:
        """Whether it occurs again every `period` steps. A sine counts as one long occurrence."""
        return self.period is not None and self.shape != "sine"

    @property
    def end(self) -> float:
        """The first step from which it stays off; infinite if it lasts until the run ends."""
        if self.repeats and self.period:
            count = self.count or math.inf
            return self.start + (count - 1) * self.period + self.duration
        return self.start + self.duration

    def current_at(self, steps: Array) -> Array:
        """Return the current at each of these steps."""
        since_start = steps - self.start
        into_occurrence = since_start % self.period if self.repeats else since_start
        is_on = (since_start >= 0) & (steps < self.end) & (into_occurrence < self.duration)
        current = np.zeros(steps.shape)
        current[is_on] = self.amplitude * SHAPES[self.shape].profile(self, into_occurrence[is_on])
        return current


class StimulusShape(NamedTuple):
    """The definition of one kind of stimulus."""

    about: str
    """Its description in the reference manual."""
    keys: Mapping[str, Any]
    """The keys that it takes besides `amplitude` and `start`, with their defaults."""
    profile: Callable[[Any, Array], Any]
    """`profile(stimulus, k)` is the current at amplitude 1, k steps into an occurrence."""
    duration: Callable[[Any], float] = lambda stimulus: stimulus.width
    """`duration(stimulus)` is the number of steps that one occurrence lasts."""


@lru_cache(maxsize=64)
def _noise_block(seed: tuple[int, int], tau: float, block: int, size: int) -> Array:
    """Return block number `block`, of `size` steps, of an Ornstein–Uhlenbeck process of variance 1.

    It is filtered from the white noise of this block and of the one before, each of which has its
    own seed. So no value depends on how a run is cut into chunks.
    """
    protocol_seed, stimulus_index = seed
    white_blocks = []
    for white_block in (block, block + 1):  # Number 0 is the white noise before the first block.
        spawn_key = (_NOISE_STREAM_ID, stimulus_index, white_block)
        sequence = np.random.SeedSequence(protocol_seed, spawn_key=spawn_key)
        white_blocks.append(np.random.default_rng(sequence).standard_normal(size))
    white = np.concatenate(white_blocks)
    decay = math.exp(-1 / tau) if tau else 0.0
    impulse_response = math.sqrt(1 - decay**2) * decay ** np.arange(size)
    filtered = np.fft.irfft(np.fft.rfft(white) * np.fft.rfft(impulse_response, 2 * size))
    return filtered[size:]


def _noise_profile(stimulus: Stimulus, k: Array) -> Array:
    """Return a noise stimulus at amplitude 1, k steps after its start."""
    size = max(_MIN_NOISE_BLOCK_STEPS, _NOISE_BLOCK_CORRELATION_TIMES * math.ceil(stimulus.tau))
    blocks, offsets = np.divmod(k, size)
    values = np.empty(k.shape)
    for block in np.unique(blocks).tolist():
        in_block = blocks == block
        values[in_block] = _noise_block(stimulus.seed, stimulus.tau, block, size)[offsets[in_block]]
    return values


def _biphasic_profile(stimulus: Any, k: Array) -> Array:
    """Return 1 during the first pulse, 0 during the gap, and −1 during the second pulse."""
    in_first_pulse = k < stimulus.width
    in_second_pulse = k >= stimulus.width + stimulus.gap
    return np.where(in_first_pulse, 1.0, np.where(in_second_pulse, -1.0, 0.0))


SHAPES = {
    "pulse": StimulusShape(
        about="the amplitude, for `width` steps",
        keys={"width": 1},
        profile=lambda stimulus, k: 1,
    ),
    "train": StimulusShape(
        about="a pulse every `period` steps, `count` times or to the end",
        keys={"width": 1, "period": 50, "count": None},
        profile=lambda stimulus, k: 1,
    ),
    "biphasic": StimulusShape(
        about=(
            "a pulse, `gap` steps of nothing, and the opposite pulse; repeats if given a `period`"
        ),
        keys={"width": 1, "gap": 0, "period": None, "count": None},
        profile=_biphasic_profile,
        duration=lambda stimulus: 2 * stimulus.width + stimulus.gap,
    ),
    "ramp": StimulusShape(
        about="rises evenly from amplitude/`width` to reach the amplitude on its last step",
        keys={"width": 50},
        profile=lambda stimulus, k: (k + 1) / stimulus.width,
    ),
    "sine": StimulusShape(
        about=(
            "amplitude × sin(2πk/`period`), k steps after its start, for `width` steps or to the "
            "end"
        ),
        keys={"period": 50, "width": None},
        profile=lambda stimulus, k: np.sin(2 * np.pi * (k % stimulus.period) / stimulus.period),
        duration=lambda stimulus: stimulus.width or math.inf,
    ),
    "noise": StimulusShape(
        about=(
            "Gaussian noise, with the amplitude as its standard deviation and a correlation of "
            "exp(−k/`tau`) at a lag of k steps, for `width` steps or to the end; every trial and "
            "model gets the same noise, which `seed` decides"
        ),
        keys={"tau": 5, "width": None},
        profile=_noise_profile,
        duration=lambda stimulus: stimulus.width or math.inf,
    ),
    "waveform": StimulusShape(
        about="amplitude (by default 1) × your `values`, or those in a CSV `file`, one a step",
        keys={"values": None, "file": None},
        profile=lambda stimulus, k: np.asarray(stimulus.values)[k],
        duration=lambda stimulus: len(stimulus.values),
    ),
}
"""Every kind of stimulus, by the name that the key `shape` takes."""


def total_current(stimuli: Sequence[Stimulus], first: int, steps: int) -> Array:
    """Return the summed current I(n) of these stimuli, for first ≤ n < first + steps."""
    step_numbers = np.arange(first, first + steps)
    return sum((stimulus.current_at(step_numbers) for stimulus in stimuli), np.zeros(steps))


def start_steps(stimuli: Sequence[Stimulus], steps: int) -> list[int]:
    """Return, in order, the steps before `steps` at which a stimulus or a repeat of one begins."""
    starts: set[int] = set()
    for stimulus in stimuli:
        interval = stimulus.period if stimulus.repeats and stimulus.period else steps
        stop = int(min(stimulus.end, steps))
        starts.update(range(stimulus.start, stop, interval))
    return sorted(starts)


def last_change_step(stimuli: Sequence[Stimulus]) -> int:
    """Return the step by which every stimulus has ended or, if it never ends, has begun."""
    changes = (
        int(stimulus.end) if stimulus.end < math.inf else stimulus.start for stimulus in stimuli
    )
    return max(changes, default=0)


def steps_for_response(stimuli: Sequence[Stimulus], time_factor: int) -> int:
    """Return a length of run, in steps, that is enough to show the response to these stimuli.

    The run goes on for 400 × `time_factor` steps after the last stimulus has ended, and includes at
    least four periods of any stimulus that never ends. `time_factor` is `Scales.time_factor`.
    """
    steps = last_change_step(stimuli) + _RESPONSE_STEPS * time_factor
    for stimulus in stimuli:
        if stimulus.end == math.inf:
            steps = max(steps, stimulus.start + _RESPONSE_REPEATS * (stimulus.period or 0))
    return steps
