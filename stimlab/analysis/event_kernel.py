"""The detector's kernel, which takes several traces at a time. `events` defines what it finds."""

import math
from typing import NamedTuple

import numpy as np

from stimlab.codegen.cpu_target import has_wide_registers
from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import Pointer, loader, pointer, store
from stimlab.codegen.simd import choose, flags, lowest_bit, magnitude
from stimlab.lazy import Array

HELD = (
    "x",  # the latest sample
    "trigger",  # theta once X has been below `rearm`, and until then infinity
    "direction",  # 1 if X has risen by `prominence` since its last dip, else −1
    "extreme",  # the peak being approached, or minus the dip
    "spikes",
    "cycle_low",
    "cycle_high",
    "sum",
    "squares",
)
"""The first fields of a record, which are held in lanes during a scan."""
_LANES = 16 if has_wide_registers() else 4  # As many as leave all those fields in registers.
_COUNT, _TILE_STEPS = len(HELD), 256
load = loader(_LANES)
_PLACES = range(0, _LANES * (_COUNT + 6), _LANES)
X, TRIGGER, DIRECTION, EXTREME, SPIKES, LOW, HIGH, SUM, SQUARES = _PLACES[:_COUNT]
THETA, REARM, PROMINENCE, LIMIT, CROSSING, TILE = _PLACES[_COUNT:]


class Memory(NamedTuple):
    records: Array
    numbers: Array
    """The same memory, as [trace, field]."""
    marks: Array
    levels: Array
    """[trace, field of `Criteria`]."""
    lanes: Array
    """Working space: lanes at each of the places above, and then a tile of samples."""


def new_lanes() -> Array:
    return np.zeros(TILE + _LANES * _TILE_STEPS)


@inlined
def _note_onset(memory: Memory, member: int, lane: int, step: int) -> None:
    r, lanes = memory.records[member], memory.lanes
    time = r.clock + step + lanes[CROSSING + lane]
    spikes, low, high = lanes[SPIKES + lane], lanes[LOW + lane], lanes[HIGH + lane]
    if r.onsets:
        r.interval_squares += (time - r.last_onset) ** 2
        r.peak_to_peak_sum += high - low
        r.bursts += spikes - r.spikes_by_last >= 2
    else:
        r.first_onset, r.spikes_by_first = time, spikes
    if r.onsets < memory.marks.shape[1]:
        mark = memory.marks[member, int(r.onsets)]
        mark.time, mark.spikes, mark.peak_to_peak = time, spikes, high - low
    r.onsets, r.last_onset, r.spikes_by_last = r.onsets + 1, time, spikes
    r.low, r.high = min(r.low, low), max(r.high, high)


@inlined
def _note_onsets(memory: Memory, members: Array, crossed: int, step: int) -> None:
    while crossed:
        lane = lowest_bit(crossed)
        _note_onset(memory, members[lane], lane, step)
        crossed &= crossed - 1


@inlined
def _put_back(memory: Memory, member: int, lane: int) -> None:
    for field in range(_COUNT):
        memory.numbers[member, field] = memory.lanes[_LANES * field + lane]
    r = memory.records[member]
    r.low, r.high = min(r.low, r.cycle_low), max(r.high, r.cycle_high)


@inlined
def _note_divergence(memory: Memory, members: Array, broken: int, step: int) -> None:
    for lane, member in enumerate(members):
        if broken >> lane & 1:
            memory.records[member].diverged = memory.records[member].clock + step + 1
            _put_back(memory, member, lane)


@inlined
def _hold(lanes: Pointer, held: tuple) -> None:
    for k, values in enumerate(held):
        store(lanes, _LANES * k, values)


@inlined
def _scan_lanes(
    memory: Memory, members: Array, alive: int, samples: Pointer, stride: int, steps: range
) -> int:
    """`alive` has a bit for each lane that has not diverged. Gives those that are left."""
    lanes = pointer(memory.lanes, 0)
    before, trigger, spikes = load(lanes, X), load(lanes, TRIGGER), load(lanes, SPIKES)
    direction, extreme = load(lanes, DIRECTION), load(lanes, EXTREME)
    low, high = load(lanes, LOW), load(lanes, HIGH)
    total, squares = load(lanes, SUM), load(lanes, SQUARES)
    for step in steps:
        x, theta = load(samples, (step - steps.start) * stride), load(lanes, THETA)
        sound, early = load(lanes, LIMIT) >= magnitude(x), x < trigger
        if alive & ~flags(sound & early):
            if alive & ~flags(sound):
                held = before, trigger, direction, extreme, spikes, low, high, total, squares
                _hold(lanes, held)
                _note_divergence(memory, members, alive & ~flags(sound), step)
            alive &= flags(sound)
            store(lanes, CROSSING, (theta - before) / (x - before))
            store(lanes, SPIKES, spikes)
            store(lanes, LOW, low)
            store(lanes, HIGH, high)
            _note_onsets(memory, members, alive & ~flags(early), step)
            trigger = choose(early, trigger, math.inf)
            low, high = choose(early, low, x), choose(early, high, x)
        trigger = choose(x < load(lanes, REARM), theta, trigger)
        ahead = x * direction
        turned = extreme - ahead >= load(lanes, PROMINENCE)
        spikes = spikes + choose(turned & (direction >= 0) & (theta < extreme), direction, 0.0)
        direction = choose(turned, 0.0 - direction, direction)
        extreme = choose(turned, 0.0 - ahead, choose(extreme < ahead, ahead, extreme))
        low, high = choose(x < low, x, low), choose(high < x, x, high)
        before, total, squares = x, total + x, squares + x * x
    _hold(lanes, (before, trigger, direction, extreme, spikes, low, high, total, squares))
    return alive


@kernel
def scan(memory: Memory, members: Array, traces: Array) -> None:
    """`traces` is [step, listed member]. The record of one that diverges stays as it was then."""
    lanes, steps = memory.lanes, len(traces)
    for first in range(0, len(members), _LANES):
        some, alive = members[first : first + _LANES], 0
        for lane, member in enumerate(some):
            alive |= (memory.records[member].diverged == 0) << lane
            for field in range(_COUNT):
                lanes[_LANES * field + lane] = memory.numbers[member, field]
            for field in range(memory.levels.shape[1]):
                lanes[THETA + _LANES * field + lane] = memory.levels[member, field]
        whole = len(some) == _LANES  # Otherwise a load could run past the end, so they are copied.
        tile, stride = (max(steps, 1), len(members)) if whole else (_TILE_STEPS, _LANES)
        for begin in range(0, steps, tile):
            part = range(begin, min(begin + tile, steps))
            for lane in range(0 if whole else len(some)):
                for step in part:
                    lanes[TILE + _LANES * (step - begin) + lane] = traces[step, first + lane]
            samples = pointer(traces, first) if whole else pointer(lanes, TILE)
            alive = _scan_lanes(memory, some, alive, samples, stride, part)
        for lane, member in enumerate(some):
            memory.records[member].clock += steps
            if alive >> lane & 1:
                _put_back(memory, member, lane)


@kernel
def add_up(totals: Array, rows: Array) -> None:
    """One row after another, so that no sum depends on how the rows come in chunks."""
    for step in range(len(rows)):
        for k in range(len(totals)):
            totals[k] += rows[step, k]
