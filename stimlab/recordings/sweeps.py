"""One sweep of a recorded cell, and the intervals of them all. Times are in its own unit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from stimlab.lazy import Array, np

_LONG, _SHORT = 2.5, 0.3  # Times a sweep's median: intervals beyond these are no ordinary cycles.
_KNOTS = 400  # In an interval: finer samples of a current add nothing.
FLAT = "has a stimulus that never varies."


class Pulses(NamedTuple):
    times: Array
    charges: Array
    widths: Array
    """0 for an impulse."""
    sized: bool = True
    """Whether they have amplitudes."""
    unit: str = ""
    """Of those, if it is stated."""
    lead: float = 0
    """How long before its time each one's charge begins to count."""

    def charge_by(self, times: Array) -> Array:
        """The charge delivered so far. Overlapping pulses count as if they took turns."""
        ends = np.minimum(self.times + self.widths, np.append(self.times[1:], np.inf))
        totals = np.cumsum(self.charges)
        knots = np.column_stack([self.times, ends])
        levels = np.column_stack([totals - self.charges, totals])
        return np.interp(times + self.lead, knots.ravel(), levels.ravel())


class Sine(NamedTuple):
    amplitude: float
    frequency: float
    phase: float = 0
    """At time 0, in cycles."""

    def charge_by(self, times: Array) -> Array:
        angles = 2 * np.pi * (self.frequency * times + self.phase)
        return -self.amplitude * np.cos(angles) / (2 * np.pi * self.frequency)


class Sampled(NamedTuple):
    """A current, as the charge delivered by each of some times."""

    times: Array
    totals: Array
    unit: str = ""
    doubt: str = ""
    """What is amiss with it, if anything."""

    @classmethod
    def of(cls, times: Array, current: Array, events: int) -> Sampled:
        """Each sample's charge is centred on its time. A constant part is left out."""
        totals = np.zeros(len(times))
        np.add(current[:-1], current[1:], out=totals[1:])  # In place, as they may be long.
        totals[1:] -= 2 * current.mean()
        totals[1:] *= np.diff(times)
        np.cumsum(totals, out=totals)
        stride = max(len(times) // (_KNOTS * max(events, 1)), 1)
        return cls(times[::stride].copy(), totals[::stride] / 2)

    def charge_by(self, times: Array) -> Array:
        return np.interp(times, self.times, self.totals)


class Sweep(NamedTuple):
    name: str
    events: Array
    stimulus: Pulses | Sine | Sampled | None
    about: str = ""
    """What was found in its file."""
    lack: str = ""
    """Why it has no stimulus, or too few events, and the mend."""

    @property
    def flaw(self) -> str:
        """Why it cannot be used, if so, and the mend."""
        if self.lack:
            return self.lack
        match self.stimulus:
            case Pulses(charges=sizes) | Sine(amplitude=sizes) if not np.any(sizes):
                return f"{FLAT} Give one with an amplitude."
        few = f"has too few events ({len(self.events)}). Record more: a curve needs dozens."
        return few if len(self.events) < 3 else ""

    @property
    def described(self) -> str:
        kinds = {Sine: "a sine", Sampled: "a continuous current", type(None): "no stimulus"}
        if isinstance(self.stimulus, Pulses):
            times, charges, widths, *_ = self.stimulus
            stimulus = f"{len(times):,} pulses (median charge {np.median(charges):.3g}, "
            stimulus += f"width {np.median(widths):.3g})"
        else:
            stimulus = kinds[type(self.stimulus)]
        return "; ".join(filter(None, [f"{len(self.events):,} events", stimulus, self.about]))


class Intervals(NamedTuple):
    """Those of all sweeps, in order."""

    sweep: Array
    start: Array
    length: Array
    unusual: int
    """How many were left out, as pauses or doublets."""

    @classmethod
    def of(cls, sweeps: Sequence[Sweep]) -> Intervals:
        parts, unusual = [], 0
        for k, sweep in enumerate(sweeps):
            starts, lengths = sweep.events[:-1], np.diff(sweep.events)
            shares = lengths / np.median(lengths)
            usual = (shares >= _SHORT) & (shares <= _LONG)
            unusual += int((~usual).sum())
            parts.append((np.full(usual.sum(), k), starts[usual], lengths[usual]))
        sweep_numbers, starts, lengths = map(np.concatenate, zip(*parts))
        return cls(sweep_numbers, starts, lengths, unusual)

    def sweep_means(self, values: Array, used: Array | bool = True) -> Array:
        """For each interval, the mean over the `used` ones of its sweep; NaN if there are none."""
        weights = np.ones(len(values)) * used
        means = np.bincount(self.sweep, values * weights) / np.bincount(self.sweep, weights)
        return means[self.sweep]

    @property
    def cv(self) -> float:
        return float(np.std(self.length / self.sweep_means(self.length)))

    def drift(self) -> float:
        """The largest change in a sweep's period, first third to last, that is beyond chance."""
        found = 0.0
        for k in np.unique(self.sweep):
            first, _, last = np.array_split(self.length[self.sweep == k], 3)
            if len(last) >= 5:
                error = np.sqrt(first.var() / len(first) + last.var() / len(last))
                change = abs(last.mean() - first.mean())
                found = max(found, change / first.mean() if change > 4 * error else 0)
        return found
