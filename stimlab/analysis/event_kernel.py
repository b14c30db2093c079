"""The compiled inner loop of the event detector, which scans several traces at once with SIMD.

Each trace takes one lane of a SIMD vector. `event_detector` defines the events and the records.
"""

import math
from typing import NamedTuple

import numpy as np

from stimlab.codegen.cpu_target import has_wide_registers
from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import Pointer, make_loader, pointer, store
from stimlab.codegen.simd import absolute, choose, lowest_bit, mask_to_bits
from stimlab.lazy import Array

LANE_FIELDS = (
    "x",
    "trigger",
    "direction",
    "extreme",
    "spikes",
    "cycle_low",
    "cycle_high",
    "sum",
    "squares",
)
"""The first fields of an event record. They can change at every step, so a scan holds them in SIMD
lanes."""
_LANE_FIELD_COUNT = len(LANE_FIELDS)

_LANES = 16 if has_wide_registers() else 4  # The most for which those fields all fit in registers.
_TILE_STEPS = 256  # The steps copied at a time when there are too few traces to fill the lanes.

_load = make_loader(_LANES)

# Offsets into the workspace, which holds one vector at each. First come the `LANE_FIELDS`:
_X = 0 * _LANES
_TRIGGER = 1 * _LANES
_DIRECTION = 2 * _LANES
_EXTREME = 3 * _LANES
_SPIKES = 4 * _LANES
_CYCLE_LOW = 5 * _LANES
_CYCLE_HIGH = 6 * _LANES
_SUM = 7 * _LANES
_SQUARES = 8 * _LANES
# Then the fields of `EventCriteria`, in their order:
_THETA = 9 * _LANES
_REARM = 10 * _LANES
_PROMINENCE = 11 * _LANES
_LIMIT = 12 * _LANES
# The fraction of the current step at which X crossed `theta`:
_CROSSING = 13 * _LANES
# And last a tile of copied samples, as [step, lane]:
_TILE = 14 * _LANES


class DetectorArrays(NamedTuple):
    """The arrays of an `EventDetector`, which the kernel reads and updates in place."""

    records: Array
    """[trace] of `EVENT_RECORD`."""
    record_values: Array
    """The same memory as `records`, viewed as floats of [trace, field]."""
    onset_log: Array
    """[trace, onset] of `ONSET_RECORD`."""
    levels: Array
    """[trace, field of `EventCriteria`]."""
    workspace: Array
    """Scratch memory from `new_workspace`."""


def new_workspace() -> Array:
    """Allocate the scratch memory that `scan` needs."""
    return np.zeros(_TILE + _LANES * _TILE_STEPS)


@inlined
def record_onset(
    arrays: DetectorArrays, trace: int, time: float, spikes: float, low: float, high: float
) -> None:
    """Add an onset to a trace's record and, if it fits, to its log.

    `spikes` is the count before it, and `low` and `high` are the extremes since the last onset.
    """
    record = arrays.records[trace]
    if record.onsets:  # This onset completes a cycle.
        record.interval_squares += (time - record.last_onset) ** 2
        record.peak_to_peak_sum += high - low
        is_burst = spikes - record.spikes_by_last >= 2
        record.bursts += 1 if is_burst else 0
    else:
        record.first_onset = time
        record.spikes_by_first = spikes
    if record.onsets < arrays.onset_log.shape[1]:
        entry = arrays.onset_log[trace, int(record.onsets)]
        entry.time = time
        entry.spikes = spikes
        entry.peak_to_peak = high - low
    record.onsets += 1
    record.last_onset = time
    record.spikes_by_last = spikes
    record.low = min(record.low, low)
    record.high = max(record.high, high)


@inlined
def _record_onsets(arrays: DetectorArrays, traces: Array, crossed: int, step: int) -> None:
    """Record an onset for each lane whose bit is set in `crossed`. `traces` is indexed by lane."""
    workspace = arrays.workspace
    while crossed:
        lane = lowest_bit(crossed)
        trace = traces[lane]
        time = arrays.records[trace].clock + step + workspace[_CROSSING + lane]
        low = workspace[_CYCLE_LOW + lane]
        high = workspace[_CYCLE_HIGH + lane]
        record_onset(arrays, trace, time, workspace[_SPIKES + lane], low, high)
        crossed &= crossed - 1  # Clears the lowest set bit.


@inlined
def _copy_lane_to_record(arrays: DetectorArrays, trace: int, lane: int) -> None:
    """Copy one lane of the workspace back to its trace's record, and update the overall range."""
    for field in range(_LANE_FIELD_COUNT):
        arrays.record_values[trace, field] = arrays.workspace[_LANES * field + lane]
    record = arrays.records[trace]
    record.low = min(record.low, record.cycle_low)
    record.high = max(record.high, record.cycle_high)


@inlined
def _record_divergence(arrays: DetectorArrays, traces: Array, diverged: int, step: int) -> None:
    """Finish the record of each lane whose bit is set in `diverged`, at this step of the chunk."""
    for lane, trace in enumerate(traces):
        if (diverged >> lane) & 1:
            arrays.records[trace].diverged = arrays.records[trace].clock + step + 1
            _copy_lane_to_record(arrays, trace, lane)


@inlined
def _store_lane_fields(workspace: Pointer, vectors: tuple) -> None:
    """Store a vector for each of the `LANE_FIELDS` in the workspace."""
    for field, vector in enumerate(vectors):
        store(workspace, _LANES * field, vector)


@inlined
def _scan_lanes(
    arrays: DetectorArrays, traces: Array, alive: int, samples: Pointer, stride: int, steps: range
) -> int:
    """Scan some steps of the traces that are loaded in the workspace, and return the new `alive`.

    `traces` has the index of the trace in each lane, and `alive` has a bit set for each lane that
    has not diverged. `samples` points at the first step's vector, and each later step's vector lies
    `stride` numbers further on.
    """
    workspace = pointer(arrays.workspace, 0)
    previous = _load(workspace, _X)
    trigger = _load(workspace, _TRIGGER)
    spikes = _load(workspace, _SPIKES)
    direction = _load(workspace, _DIRECTION)
    extreme = _load(workspace, _EXTREME)
    low = _load(workspace, _CYCLE_LOW)
    high = _load(workspace, _CYCLE_HIGH)
    total = _load(workspace, _SUM)
    squares = _load(workspace, _SQUARES)
    for step in steps:
        x = _load(samples, (step - steps.start) * stride)
        theta = _load(workspace, _THETA)
        in_bounds = _load(workspace, _LIMIT) >= absolute(x)  # False for NaN too.
        no_onset = x < trigger

        # Onsets and divergence are rare, so one test skips both on most steps.
        if alive & ~mask_to_bits(in_bounds & no_onset):
            if alive & ~mask_to_bits(in_bounds):
                fields = (previous, trigger, direction, extreme, spikes, low, high, total, squares)
                _store_lane_fields(workspace, fields)
                _record_divergence(arrays, traces, alive & ~mask_to_bits(in_bounds), step)
            alive &= mask_to_bits(in_bounds)
            store(workspace, _CROSSING, (theta - previous) / (x - previous))
            store(workspace, _SPIKES, spikes)
            store(workspace, _CYCLE_LOW, low)
            store(workspace, _CYCLE_HIGH, high)
            _record_onsets(arrays, traces, alive & ~mask_to_bits(no_onset), step)
            # An onset disarms the trigger and starts a new cycle.
            trigger = choose(no_onset, trigger, math.inf)
            low = choose(no_onset, low, x)
            high = choose(no_onset, high, x)
        trigger = choose(x < _load(workspace, _REARM), theta, trigger)

        # With X multiplied by its direction, a dip is found in the same way as a peak: once X
        # has come back from the extreme by `prominence`.
        signed_x = x * direction
        turned = extreme - signed_x >= _load(workspace, _PROMINENCE)
        ends_spike = turned & (direction >= 0) & (theta < extreme)
        spikes = spikes + choose(ends_spike, direction, 0.0)  # After a peak, `direction` is 1.
        direction = choose(turned, 0.0 - direction, direction)
        extreme = choose(turned, 0.0 - signed_x, choose(extreme < signed_x, signed_x, extreme))

        low = choose(x < low, x, low)
        high = choose(high < x, x, high)
        total = total + x
        squares = squares + x * x
        previous = x
    _store_lane_fields(
        workspace, (previous, trigger, direction, extreme, spikes, low, high, total, squares)
    )
    return alive


@kernel
def scan(arrays: DetectorArrays, indices: Array, samples: Array) -> None:
    """Update the records of the traces with these indices from `samples`, [step, listed trace].

    Once a trace has diverged, its record stays as it was then, apart from its clock.
    """
    workspace = arrays.workspace
    step_count = len(samples)
    for first in range(0, len(indices), _LANES):
        traces = indices[first : first + _LANES]
        alive = 0
        for lane, trace in enumerate(traces):
            is_alive = arrays.records[trace].diverged == 0
            alive |= is_alive << lane
            for field in range(_LANE_FIELD_COUNT):
                workspace[_LANES * field + lane] = arrays.record_values[trace, field]
            for field in range(arrays.levels.shape[1]):
                workspace[_THETA + _LANES * field + lane] = arrays.levels[trace, field]

        # With too few traces to fill the lanes, a vector load could run past the end of `samples`.
        # Those traces are copied into the workspace, a tile at a time. Others are read in place.
        fills_lanes = len(traces) == _LANES
        tile_steps = max(step_count, 1) if fills_lanes else _TILE_STEPS
        stride = len(indices) if fills_lanes else _LANES
        copied_lanes = 0 if fills_lanes else len(traces)
        for begin in range(0, step_count, tile_steps):
            steps = range(begin, min(begin + tile_steps, step_count))
            for lane in range(copied_lanes):
                for step in steps:
                    workspace[_TILE + _LANES * (step - begin) + lane] = samples[step, first + lane]
            source = pointer(samples, first) if fills_lanes else pointer(workspace, _TILE)
            alive = _scan_lanes(arrays, traces, alive, source, stride, steps)

        for lane, trace in enumerate(traces):
            arrays.records[trace].clock += step_count
            if (alive >> lane) & 1:
                _copy_lane_to_record(arrays, trace, lane)


@kernel
def accumulate_rows(totals: Array, rows: Array) -> None:
    """Add each row of `rows`, [step, trace], to `totals`, [trace], in place.

    The rows are added strictly in order, so that no sum depends on how a run is cut into chunks.
    """
    for step in range(len(rows)):
        for trace in range(len(totals)):
            totals[trace] += rows[step, trace]
