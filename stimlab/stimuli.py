"""Stimuli as data, and the current I(n) that they add up to, the same for every model.

I(n) is added in the step from n to n + 1. A stimulus of width w is on for start ≤ n < start + w.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from stimlab.lazy import Array, np

REACH = "fraction", "target"
"""The keys that say which neurons get a stimulus."""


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

    @property
    def span(self) -> float:
        """The steps that one occurrence lasts; infinite for a sine without a width."""
        return SHAPES[self.shape].span(self)

    @property
    def repeats(self) -> bool:
        return self.period is not None and self.shape != "sine"

    @property
    def end(self) -> float:
        """The first step from which it stays off; infinite if it runs to the end."""
        if self.repeats and self.period:
            return self.start + ((self.count or math.inf) - 1) * self.period + self.span
        return self.start + self.span

    def at(self, steps: Array) -> Array:
        """The current at each of these steps."""
        since = steps - self.start
        k = since % self.period if self.repeats else since
        on = (since >= 0) & (steps < self.end) & (k < self.span)
        values = np.zeros(steps.shape)
        values[on] = self.amplitude * SHAPES[self.shape].profile(self, k[on])
        return values


class Shape(NamedTuple):
    about: str
    keys: Mapping[str, Any]
    """Its keys beside `amplitude` and `start`, with their defaults."""
    profile: Callable[[Any, Array], Any]
    """The current at amplitude 1, k steps into an occurrence."""
    span: Callable[[Any], float] = lambda s: s.width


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
    "waveform": Shape(
        "amplitude (by default 1) × your `values`, or those in a CSV `file`, one a step",
        {"values": None, "file": None},
        lambda s, k: np.asarray(s.values)[k],
        lambda s: len(s.values),
    ),
}


def current(stimuli: Sequence[Stimulus], first: int, steps: int) -> Array:
    """The summed current I(n) for first ≤ n < first + steps."""
    clock = np.arange(first, first + steps)
    return sum((stimulus.at(clock) for stimulus in stimuli), np.zeros(steps))


def beginnings(stimuli: Sequence[Stimulus], steps: int) -> list[int]:
    """The steps before `steps` at which a stimulus, or a repeat of one, begins."""
    found: set[int] = set()
    for stimulus in stimuli:
        stride = stimulus.period if stimulus.repeats and stimulus.period else steps
        found.update(range(stimulus.start, int(min(stimulus.end, steps)), stride))
    return sorted(found)


def last_event(stimuli: Sequence[Stimulus]) -> int:
    """The step by which each stimulus has ended or, if it never does, has begun."""
    return max((int(s.end) if s.end < math.inf else s.start for s in stimuli), default=0)


def steps_to_see(stimuli: Sequence[Stimulus], stretch: int) -> int:
    """A run long enough for the response: 400 × stretch past the end, or four repeats."""
    repeats = (s.start + 4 * (s.period or 0) for s in stimuli if s.end == math.inf)
    return max([last_event(stimuli) + 400 * stretch, *repeats])
