"""A first look at a neuron of which only the equations are known: one long run without noise."""

from __future__ import annotations

from typing import NamedTuple

from stimlab.analysis.bimodality import split
from stimlab.lazy import Array, np
from stimlab.neurons.definition import Equations

_STEPS, _CHUNK = 100_000, 2000
_WILD = 1e6
_KICKS = range(-12, 5)  # Powers of two, times the size of the resting x.
_CURRENTS = range(-24, 5)  # Likewise, over the gain.


class Survey(NamedTuple):
    kind: str
    """`rhythm`; a spike after a `kick`; a rhythm under a `current`; or just the `transient`."""
    states: Array
    """[step, variable], for that stretch."""
    gain: float
    """The most that a unit of current moves x in a step."""
    steps: float
    """The period, or about the time that the stretch takes to die down."""
    reset: float | None = None
    """The x at which a neuron that fires only under a current is reset, if it is."""

    @property
    def swing(self) -> float:
        return float(np.ptp(self.states[:, 0]))

    def stands_for(self, other: Survey) -> bool:
        """Whether its sizes are near enough to set the other's searches and default times."""
        if self.kind != "rhythm" or other.kind != "rhythm":
            return self.kind == "rhythm"
        heights, gains = other.swing / self.swing, other.gain / self.gain
        return 1 / 2 < heights < 2 and 1 / 5 < gains < 5 and 1 / 10 < other.steps / self.steps < 2

    def levels(self) -> tuple[float, float]:
        """With a reset, a resting neuron has not fired until it gets there."""
        theta, rearm = _levels(self.states[:, 0])
        return theta if self.reset is None else self.reset, rearm


def _run(
    equations: Equations, values: tuple[float, ...], start: Array, steps: int, current: float = 0
) -> tuple:
    """The states up to any divergence, the start included, and the gain."""
    from stimlab.models.network.single_neuron import follow

    pieces, gain = [start[None]], 0.0
    for _ in range(steps // _CHUNK):
        states, slopes = follow(equations, values, pieces[-1][-1], _CHUNK, current)
        tame = np.logical_and.accumulate((np.abs(states) < _WILD).all(axis=1))
        gains = np.abs(slopes[tame, 0, -1])
        pieces.append(states[tame])
        gain = max(gain, gains[np.isfinite(gains)].max(initial=0))
        if not tame.all():
            break
    return np.concatenate(pieces), gain or 1.0


def survey(equations: Equations, values: tuple[float, ...], start: tuple[float, ...]) -> Survey:
    states, gain = _run(equations, values, np.array(start), _STEPS)
    if len(states) <= _STEPS:
        return Survey("transient", states, gain, _duration(states[:, 0]))
    if _is_slow(states[:, 0]):
        longer, _ = _run(equations, values, np.array(start), 10 * _STEPS)
        states = longer if len(longer) > 10 * _STEPS else states
    if period := _lasting_period(states):
        return Survey("rhythm", states[len(states) // 2 :], gain, period)
    if (spike := _kicked(equations, values, states[-1])) is not None:
        return Survey("kick", spike, gain, _duration(spike[:, 0]))
    driven = _driven(equations, values, states[-1], gain)
    return driven or Survey("transient", states, gain, _duration(states[:, 0]))


def _is_slow(x: Array) -> bool:
    """Whether it is still on the move, with gaps too long to have shown a few whole cycles."""
    late = x[len(x) // 2 :]
    gaps = np.diff([0, *_crossings(late, late.min() + np.ptp(late) / 2), len(late)])
    return np.ptp(late) > 1e-3 * np.ptp(x) and gaps.max() > len(late) / 10


def _lasting_period(states: Array) -> float | None:
    late = states[len(states) // 2 :, 0]
    third, fourth = (np.ptp(part) for part in np.array_split(late, 2))
    lasting = fourth > max(third / 2, 1e-7 * np.abs(late).max(), 1e-12)
    return mean_period(late, *_levels(late)) if lasting else None


def _driven(
    equations: Equations, values: tuple[float, ...], rest: Array, gain: float
) -> Survey | None:
    """Of the first two constant currents that give a rhythm, the one with the taller spikes."""
    found = []
    for power in _CURRENTS:
        current = max(abs(rest[0]), 1) / gain * 2.0**power
        states, most = _run(equations, values, rest, _STEPS // 2, current)
        if len(states) > _STEPS // 2 and (period := _lasting_period(states)):
            late = states[len(states) // 2 :]
            found.append(Survey("current", late, most, period, _reset(equations, values, late)))
        if len(found) == 2:
            break
    return max(found, key=lambda one: one.swing, default=None)


def _reset(equations: Equations, values: tuple[float, ...], cycles: Array) -> float | None:
    """The least x that is set to a constant, if the peak of these cycles is."""
    from stimlab.models.network.single_neuron import follow

    peak = cycles[cycles[:, 0].argmax()]

    def resets(x: float) -> bool:
        _, (jacobian,) = follow(equations, values, np.append(x, peak[1:]), 1)
        return not jacobian[0].any()

    low, high = cycles[:, 0].min(), peak[0]
    if resets(low) or not resets(high):
        return None
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (low, middle) if resets(middle) else (middle, high)
    return high


def _kicked(equations: Equations, values: tuple[float, ...], rest: Array) -> Array | None:
    """The response that most outgrows its kick, if it does so far more than the smallest."""
    best, most, linear = None, 0.0, None
    for power in _KICKS:
        kick = np.zeros(len(rest))
        kick[0] = max(abs(rest[0]), 1) * 2.0**power
        states, _ = _run(equations, values, rest + kick, _STEPS // 5)
        growth = (states[:, 0].max() - rest[0]) / kick[0]
        linear = linear or growth
        if len(states) > _STEPS // 5 and growth > max(most, 1.3 * linear):
            best, most = np.vstack([rest, states]), growth
    return best


def _duration(x: Array) -> float:
    away = np.flatnonzero(np.abs(x - x[-1]) > 0.02 * np.ptp(x))
    return float(min(away[-1] + 1, _STEPS // 20)) if away.size else 1.0


def _crossings(x: Array, level: float) -> Array:
    return np.flatnonzero((x[:-1] < level) & (x[1:] >= level))


def _levels(x: Array) -> tuple[float, float]:
    """theta halfway up; rearm above the troughs between cycles, but below those within a burst."""
    low, swing = x.min(), np.ptp(x) or 1.0
    theta, ups = low + swing / 2, _crossings(x, low + swing / 2)
    if len(ups) < 3:
        return theta, (min(max(x[-1], low), theta - swing / 5) + theta) / 2
    troughs, gaps = np.minimum.reduceat(x, ups)[:-1], np.diff(ups)
    if groups := split(troughs, swing / 20):
        deep = troughs < (groups.usual + groups.other) / 2
        if np.median(gaps[deep]) > 2 * np.median(gaps[~deep]):
            return theta, (troughs[deep].max() + troughs[~deep].min()) / 2
    return theta, (np.percentile(troughs, 95) + theta) / 2


def mean_period(x: Array, theta: float, rearm: float) -> float | None:
    """Between onsets, as the detector counts them."""
    ups = _crossings(x, theta)
    onsets = ups[1:][np.minimum.reduceat(x, ups)[:-1] < rearm] if len(ups) else ups
    return float(np.diff(onsets).mean()) if len(onsets) > 2 else None
