"""The detector's kernel, which takes eight traces at a time. `events` defines what it finds."""

from typing import NamedTuple

import numpy as np

from stimlab.kernels.eights import eight, eight_of, store_eight
from stimlab.kernels.jit import helper, kernel, routine
from stimlab.kernels.lanes import WIDTH, choose, flags, lowest_bit, magnitude
from stimlab.kernels.memory import Pointer, pointer
from stimlab.lazy import Array

HELD = (
    "x",  # the latest sample
    "armed",
    "rising",  # whether X has risen by `prominence` since its last dip
    "extreme",  # the peak being approached if rising, else the dip
    "diverged",  # the step at which it diverged, or 0
    "spikes",
    "cycle_low",
    "cycle_high",
    "sum",
    "squares",
)
"""The first fields of a record, which are held in lanes during a scan."""
_COUNT = len(HELD)
X, ARMED, RISING, EXTREME, DIVERGED, SPIKES, LOW, HIGH, SUM, SQUARES = range(0, 8 * _COUNT, 8)
THETA, REARM, PROMINENCE, LIMIT, CROSSING, TILE = range(8 * _COUNT, 8 * (_COUNT + 6), 8)
_TILE_STEPS = 256


class Memory(NamedTuple):
    records: Array
    numbers: Array
    """The same memory, as [trace, field]."""
    marks: Array
    levels: Array
    """[trace, field of `Criteria`]."""
    lanes: Array
    """Working space, with eight numbers at each of the places above, and then a tile of samples."""


def new_lanes() -> Array:
    return np.zeros(TILE + WIDTH * _TILE_STEPS)


@routine
def _note_onset(memory: Memory, member: int, lane: int, step: int) -> None:
    r, lanes = memory.records[member], memory.lanes
    time = r.clock + step + lanes[CROSSING + lane]
    spikes, low, high = lanes[SPIKES + lane], lanes[LOW + lane], lanes[HIGH + lane]
    if r.onsets:
        r.interval_squares += (time - r.last) ** 2
        r.swings += high - low
        r.bursts += spikes - r.spikes_by_last >= 2
    else:
        r.first, r.spikes_by_first = time, spikes
    if r.onsets < memory.marks.shape[1]:
        mark = memory.marks[member, int(r.onsets)]
        mark.time, mark.spikes, mark.swing = time, spikes, high - low
    r.onsets, r.last, r.spikes_by_last = r.onsets + 1, time, spikes
    r.low, r.high = min(r.low, low), max(r.high, high)


@helper
def _scan_lanes(
    memory: Memory, members: Array, samples: Pointer, stride: int, steps: range
) -> None:
    lanes, used, one = pointer(memory.lanes, 0), (1 << len(members)) - 1, eight_of(1.0)
    before, extreme, spikes = eight(lanes, X), eight(lanes, EXTREME), eight(lanes, SPIKES)
    low, high = eight(lanes, LOW), eight(lanes, HIGH)
    total, squares = eight(lanes, SUM), eight(lanes, SQUARES)
    armed, rising = eight(lanes, ARMED) >= 1, eight(lanes, RISING) >= 1
    alive = eight(lanes, DIVERGED) < 1
    for step in steps:
        x, theta = eight(samples, (step - steps.start) * stride), eight(lanes, THETA)
        sound = alive & (eight(lanes, LIMIT) >= magnitude(x))
        x = choose(sound, x, before)  # A trace that has diverged stays where it was.
        onset = armed & (x >= theta)
        armed = (armed ^ onset) | (x < eight(lanes, REARM))
        if flags(onset | (alive ^ sound)) & used:
            store_eight(lanes, CROSSING, (theta - before) / (x - before))
            store_eight(lanes, SPIKES, spikes)
            store_eight(lanes, LOW, low)
            store_eight(lanes, HIGH, high)
            rare = flags(onset | (alive ^ sound)) & used
            while rare:
                lane = lowest_bit(rare)
                rare ^= 1 << lane
                if flags(sound) >> lane & 1:
                    _note_onset(memory, members[lane], lane, step)
                else:
                    lanes[DIVERGED + lane] = memory.records[members[lane]].clock + step + 1
            alive, low, high = sound, choose(onset, x, low), choose(onset, x, high)
        extreme = choose(rising ^ (extreme < x), extreme, x)
        turned = magnitude(extreme - x) >= eight(lanes, PROMINENCE)
        spikes = spikes + choose(turned & rising & (theta < extreme), one, 0.0)
        rising, extreme = rising ^ turned, choose(turned, x, extreme)
        low, high = choose(x < low, x, low), choose(high < x, x, high)
        before, total, squares = x, total + x, squares + x * x
    state = before, choose(armed, one, 0.0), choose(rising, one, 0.0), extreme
    for k, values in enumerate((*state, eight(lanes, DIVERGED), spikes, low, high, total, squares)):
        store_eight(lanes, WIDTH * k, values)


@kernel
def scan(memory: Memory, members: Array, traces: Array) -> None:
    """`traces` is [step, listed member]."""
    lanes, steps = memory.lanes, len(traces)
    for first in range(0, len(members), WIDTH):
        some = members[first : first + WIDTH]
        for lane, member in enumerate(some):
            for field in range(_COUNT):
                lanes[WIDTH * field + lane] = memory.numbers[member, field]
            for field in range(memory.levels.shape[1]):
                lanes[THETA + WIDTH * field + lane] = memory.levels[member, field]
        whole = len(some) == WIDTH  # Otherwise a load could run past the end, so they are copied.
        tile = max(steps, 1) if whole else _TILE_STEPS
        for begin in range(0, steps, tile):
            part = range(begin, min(begin + tile, steps))
            for lane in range(0 if whole else len(some)):
                for step in part:
                    lanes[TILE + WIDTH * (step - begin) + lane] = traces[step, first + lane]
            samples = pointer(traces, first) if whole else pointer(lanes, TILE)
            _scan_lanes(memory, some, samples, len(members) if whole else WIDTH, part)
        for lane, member in enumerate(some):
            for field in range(_COUNT):
                memory.numbers[member, field] = lanes[WIDTH * field + lane]
            r = memory.records[member]
            r.clock += steps
            r.low, r.high = min(r.low, r.cycle_low), max(r.high, r.cycle_high)


@kernel
def add_up(totals: Array, rows: Array) -> None:
    """One row after another, so that no sum depends on how the rows come in chunks."""
    for step in range(len(rows)):
        for k in range(len(totals)):
            totals[k] += rows[step, k]
