"""Stimuli as data, and the current I(n) that they add up to, the same for every model.

I(n) is added in the step from n to n + 1. A stimulus of width w is on for start ≤ n < start + w.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from stimlab.lazy import Array, np

TARGET_KEYS = "fraction", "target"
"""The keys that say which neurons get a stimulus."""
_NOISE_PURPOSE = 4  # Apart from the trials' own random numbers.


@dataclass(frozen=True)
class Stimulus:
    shape: str
    amplitude: float
    start: int
    width: int | None = None
    gap: int = 0
    period: int | None = None
    count: int | None = None
    values: tuple[float, ...] = ()
    fraction: float = 1.0
    target: str | None = None
    tau: float = 0
    seed: tuple[int, int] = field(default=(0, 0), compare=False)
    """The protocol's, and which of its stimuli this is."""

    @property
    def duration(self) -> float:
        """The steps that one occurrence lasts; infinite for a sine or noise without a width."""
        return SHAPES[self.shape].duration(self)

    @property
    def repeats(self) -> bool:
        return self.period is not None and self.shape != "sine"

    @property
    def end(self) -> float:
        """The first step from which it stays off; infinite if it runs to the end."""
        if self.repeats and self.period:
            return self.start + ((self.count or math.inf) - 1) * self.period + self.duration
        return self.start + self.duration

    def at(self, steps: Array) -> Array:
        """The current at each of these steps."""
        since = steps - self.start
        k = since % self.period if self.repeats else since
        on = (since >= 0) & (steps < self.end) & (k < self.duration)
        values = np.zeros(steps.shape)
        values[on] = self.amplitude * SHAPES[self.shape].profile(self, k[on])
        return values


class Shape(NamedTuple):
    about: str
    keys: Mapping[str, Any]
    """Its keys beside `amplitude` and `start`, with their defaults."""
    profile: Callable[[Any, Array], Any]
    """The current at amplitude 1, k steps into an occurrence."""
    duration: Callable[[Any], float] = lambda s: s.width


@lru_cache(maxsize=64)
def _coloured(seed: tuple[int, int], tau: float, block: int, size: int) -> Array:
    """One block of an Ornstein–Uhlenbeck process of variance 1. It is filtered from white noise of
    its own and of the block before, so that no value depends on how a run is cut into chunks."""
    keys = ((_NOISE_PURPOSE, seed[1], k) for k in (block, block + 1))
    draws = (np.random.default_rng(np.random.SeedSequence(seed[0], spawn_key=key)) for key in keys)
    white = np.concatenate([draw.standard_normal(size) for draw in draws])
    memory = math.exp(-1 / tau) if tau else 0.0
    response = math.sqrt(1 - memory**2) * memory ** np.arange(size)
    return np.fft.irfft(np.fft.rfft(white) * np.fft.rfft(response, 2 * size))[size:]


def _noise(stimulus: Stimulus, steps: Array) -> Array:
    size = max(4096, 40 * math.ceil(stimulus.tau))  # Long enough to forget all before it.
    blocks, places = np.divmod(steps, size)
    values = np.empty(steps.shape)
    for block in np.unique(blocks).tolist():
        mine = blocks == block
        values[mine] = _coloured(stimulus.seed, stimulus.tau, block, size)[places[mine]]
    return values


SHAPES = {
    "pulse": Shape("the amplitude, for `width` steps", {"width": 1}, lambda s, k: 1),
    "train": Shape(
        "a pulse every `period` steps, `count` times or to the end",
        {"width": 1, "period": 50, "count": None},
        lambda s, k: 1,
    ),
    "biphasic": Shape(
        "a pulse, `gap` steps of nothing, and the opposite pulse; repeats if given a `period`",
        {"width": 1, "gap": 0, "period": None, "count": None},
        lambda s, k: 1.0 * (k < s.width) - (k >= s.width + s.gap),
        lambda s: 2 * s.width + s.gap,
    ),
    "ramp": Shape(
        "rises evenly from amplitude/`width` to reach the amplitude on its last step",
        {"width": 50},
        lambda s, k: (k + 1) / s.width,
    ),
    "sine": Shape(
        "amplitude × sin(2πk/`period`), k steps after its start, for `width` steps or to the end",
        {"period": 50, "width": None},
        lambda s, k: np.sin(2 * np.pi * (k % s.period) / s.period),
        lambda s: s.width or math.inf,
    ),
    "noise": Shape(
        "Gaussian, with the amplitude as its deviation and a correlation of exp(−k/`tau`), for "
        "`width` steps or to the end; the seed gives every trial and model the same",
        {"tau": 5, "width": None},
        _noise,
        lambda s: s.width or math.inf,
    ),
    "waveform": Shape(
        "amplitude (by default 1) × your `values`, or those in a CSV `file`, one a step",
        {"values": None, "file": None},
        lambda s, k: np.asarray(s.values)[k],
        lambda s: len(s.values),
    ),
}


def total_current(stimuli: Sequence[Stimulus], first: int, steps: int) -> Array:
    """The summed current I(n) for first ≤ n < first + steps."""
    clock = np.arange(first, first + steps)
    return sum((stimulus.at(clock) for stimulus in stimuli), np.zeros(steps))


def start_steps(stimuli: Sequence[Stimulus], steps: int) -> list[int]:
    """The steps before `steps` at which a stimulus, or a repeat of one, begins."""
    found: set[int] = set()
    for stimulus in stimuli:
        stride = stimulus.period if stimulus.repeats and stimulus.period else steps
        found.update(range(stimulus.start, int(min(stimulus.end, steps)), stride))
    return sorted(found)


def last_change_step(stimuli: Sequence[Stimulus]) -> int:
    """The step by which each stimulus has ended or, if it never does, has begun."""
    return max((int(s.end) if s.end < math.inf else s.start for s in stimuli), default=0)


def steps_for_response(stimuli: Sequence[Stimulus], stretch: int) -> int:
    """A run long enough for the response: 400 × stretch past the end, or four repeats."""
    repeats = (s.start + 4 * (s.period or 0) for s in stimuli if s.end == math.inf)
    return max([last_change_step(stimuli) + 400 * stretch, *repeats])
