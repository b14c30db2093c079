"""The Jacobian of the `gaussian` model's step, by central differences on each moment's own scale.

The Jacobian acts on a *state vector*, which is more compact than a member's state. It holds:

1. the observed population's mean x, mean y, their variances and their covariance, which follow from
   the rest;
2. each subpopulation's means and covariances, without the constant ones among its parameters;
3. the delayed signals of each connection.

The entries of 2 and 3 are the *coordinates*.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stimlab.codegen.jit import inlined, kernel, subroutine
from stimlab.codegen.pointers import pointer
from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import InitialStates, Linearisation, OrbitSegment
from stimlab.models.mixture.circuit_step import MemberStep, step_circuit, store_population_means
from stimlab.models.mixture.component_layout import (
    CLOCK,
    MEANS,
    MixtureLayout,
    build_layout,
    load_population,
)
from stimlab.models.mixture.component_moments import population_covariance, population_mean
from stimlab.models.mixture.initial_components import initialise_members
from stimlab.models.mixture.llvm.component_blocks import MEAN
from stimlab.models.mixture.subpopulation_step import allocate_planes

_OBSERVED_MOMENTS = 5
"""The number of entries before the coordinates in a state vector."""
_RELATIVE_STEP = 1e-6
"""The step of a central difference, as a share of the coordinate's typical size."""
_RELATIVE_CURRENT = 1e-7
"""The step of a central difference in a current, as a share of the neuron's largest current."""
_MIN_DEVIATION = 1e-5
"""In spike heights. Steps on the scale of a narrower Gaussian would be lost in rounding."""
_FALLBACK_SIZE = 1e-3
"""In spike heights: the typical size of a variable that has no variance to go by."""


class _Coordinate(NamedTuple):
    """Where a member's state holds one coordinate, and the variances that set its typical size."""

    before_at: int
    """Its position at step 0."""
    after_at: int
    """Its position at step 1, which differs for a delayed signal, as the history has moved on."""
    is_covariance: int
    first_variance_at: int
    """The position of the variance of its variable, or of the first of its two."""
    second_variance_at: int
    """The position of the variance of a covariance's second variable."""
    x_variance_at: int
    """The position of the variance of x in the same subpopulation."""
    spike_height: float


_COORDINATE_RECORD = np.dtype(list(_Coordinate.__annotations__.items()))


class _DifferencingSetup(NamedTuple):
    """What the kernel needs in order to step a state vector and to perturb it."""

    coordinates: Array
    """A `_COORDINATE_RECORD` for each coordinate."""
    member_state: Array
    """A member's state with its constants filled in, into which each state vector is loaded."""
    current_steps: Array
    """[channel]: the step of the central difference in that channel's current."""


def linearise(circuit: Circuit) -> Linearisation:
    """Return the derivative of the `gaussian` model's step for a circuit."""
    layout = build_layout(circuit, False)
    channel_count = len(circuit.stimulus_targets)
    current_step = _RELATIVE_CURRENT * circuit.population.neuron.scales.max_current
    setup = _DifferencingSetup(
        coordinates=_list_coordinates(layout),
        member_state=np.zeros(layout.state_size),
        current_steps=np.full(channel_count, current_step),
    )
    size = _OBSERVED_MOMENTS + len(setup.coordinates)

    def initial_vector(starts: InitialStates) -> Array:
        setup.member_state[:] = 0
        initialise_members(layout, circuit, setup.member_state[None], starts)
        vector = np.zeros(size)
        vector[0] = setup.member_state[MEANS + layout.observed]
        vector[_OBSERVED_MOMENTS:] = setup.member_state[setup.coordinates["before_at"]]
        return vector

    def orbit(vector: Array, steps: int) -> OrbitSegment:
        segment = OrbitSegment.zeros(steps, size, channel_count)
        scratch = np.zeros((4, size + channel_count))
        _differentiate_orbit(layout, setup, vector, segment, scratch, allocate_planes(layout))
        return segment

    return Linearisation(
        initial_vector, orbit, moment_count=_OBSERVED_MOMENTS, derived_count=_OBSERVED_MOMENTS
    )


def _list_coordinates(layout: MixtureLayout) -> Array:
    """Return a `_COORDINATE_RECORD` for each coordinate, in the order of the state vector."""
    coordinates = []
    for record in layout.populations:
        first, end = record["first_subpopulation"], record["end_subpopulation"]
        for subpopulation in layout.subpopulations[first:end]:
            coordinates += _moment_coordinates(record, subpopulation["components_at"])
    for link in layout.links:
        # A signal has no variance. The clock is 0 whenever sizes are taken, and stands in for one.
        coordinates += [
            _Coordinate(
                before_at=link["history"] + slot,
                after_at=link["history"] + (slot + 1) % link["slots"],
                is_covariance=False,
                first_variance_at=CLOCK,
                second_variance_at=CLOCK,
                x_variance_at=CLOCK,
                spike_height=layout.populations[link["source"]]["spike_height"],
            )
            for slot in range(1, link["slots"])
        ]
    return np.array(coordinates, _COORDINATE_RECORD)


def _moment_coordinates(record: Any, base: int) -> list[_Coordinate]:
    """Return the coordinates of the component at `base`, given its population's record.

    Each variable has its mean, and then its covariances with itself and with every later variable
    or parameter.
    """
    dimension = record["dimension"]

    def covariance_at(i: int, j: int) -> int:
        return base + WIDTH * (MEAN + dimension + 1 + i * (i + 1) // 2 + j)

    def coordinate(at: int, i: int, j: int, is_covariance: bool) -> _Coordinate:
        return _Coordinate(
            before_at=at,
            after_at=at,
            is_covariance=is_covariance,
            first_variance_at=covariance_at(i, i),
            second_variance_at=covariance_at(j, j),
            x_variance_at=covariance_at(0, 0),
            spike_height=record["spike_height"],
        )

    coordinates = []
    for j in range(record["variable_count"]):
        coordinates.append(coordinate(base + WIDTH * (MEAN + j), j, j, is_covariance=False))
        for i in range(j, dimension):
            coordinates.append(coordinate(covariance_at(i, j), i, j, is_covariance=True))
    return coordinates


@kernel
def _differentiate_orbit(
    layout: MixtureLayout,
    setup: _DifferencingSetup,
    vector: Array,
    segment: OrbitSegment,
    scratch: Array,
    planes: Array,
) -> None:
    """Step `vector` along its free orbit, and fill `segment` with X and the derivatives.

    `segment` arrives zeroed. `scratch` has four rows, each long enough for a state vector or for
    the currents.
    """
    perturbed = scratch[0]
    ahead = scratch[1]
    behind = scratch[2]
    current = scratch[3, : len(setup.current_steps)]
    coordinate_count = len(setup.coordinates)
    for step in range(len(segment.x)):
        # Differentiate by each coordinate, and then by each channel's current.
        for j in range(coordinate_count + len(current)):
            perturbed_entry = _OBSERVED_MOMENTS + j
            perturbed_channel = j - coordinate_count
            _load_vector(setup, vector)
            if j < coordinate_count:
                h = _RELATIVE_STEP * _typical_size(setup.coordinates[j], setup.member_state)
                slopes = segment.jacobians[step, :, perturbed_entry]
            else:
                h = setup.current_steps[perturbed_channel]
                slopes = segment.input_jacobians[step, :, perturbed_channel]
            for sign, out in (1.0, ahead), (-1.0, behind):
                for i in range(len(vector)):
                    perturbed[i] = vector[i] + (sign * h if i == perturbed_entry else 0.0)
                for channel in range(len(current)):
                    current[channel] = sign * h if channel == perturbed_channel else 0.0
                _step_vector(layout, setup, perturbed, current, out, planes)
            for i in range(len(vector)):
                slopes[i] = (ahead[i] - behind[i]) / (2 * h)
        no_current = current[:0]
        _step_vector(layout, setup, vector, no_current, vector, planes)
        segment.x[step] = vector[0]


@inlined
def _load_vector(setup: _DifferencingSetup, vector: Array) -> None:
    """Put a state vector's coordinates into `setup.member_state`, and set its clock to 0."""
    setup.member_state[CLOCK] = 0
    for k, coordinate in enumerate(setup.coordinates):
        setup.member_state[coordinate.before_at] = vector[_OBSERVED_MOMENTS + k]


@subroutine
def _step_vector(
    layout: MixtureLayout,
    setup: _DifferencingSetup,
    vector: Array,
    current: Array,
    out: Array,
    planes: Array,
) -> None:
    """Write into `out` the state vector one step after `vector`. They may be the same array."""
    state = pointer(setup.member_state, 0)
    observed = load_population(layout.populations[layout.observed], None)
    _load_vector(setup, vector)
    store_population_means(layout, state)
    step_circuit(layout, MemberStep(state, current, None, pointer(planes, 0)), None)
    for k, coordinate in enumerate(setup.coordinates):
        out[_OBSERVED_MOMENTS + k] = state[coordinate.after_at]
    y = min(observed.variable_count - 1, 1)  # In a neuron with one variable, x stands in for y.
    out[0] = population_mean(observed, layout.subpopulations, state, 0)
    out[1] = population_mean(observed, layout.subpopulations, state, y)
    for k, (i, j) in enumerate(((0, 0), (y, y), (y, 0))):
        out[2 + k] = population_covariance(observed, layout.subpopulations, state, i, j)


@inlined
def _typical_size(coordinate: Any, member_state: Array) -> float:
    """Return the scale on which the step varies with a coordinate, which is a record of them.

    For a covariance, that is the product of the two standard deviations. For a mean, it is the mean
    itself or its variable's range, taking ranges to stand to each other as deviations do.
    """
    deviation = math.sqrt(max(member_state[coordinate.first_variance_at], 0.0))
    x_deviation = math.sqrt(max(member_state[coordinate.x_variance_at], 0.0))
    if coordinate.is_covariance:
        second_deviation = math.sqrt(max(member_state[coordinate.second_variance_at], 0.0))
        widening = 1.0
        if x_deviation:
            widening = max(_MIN_DEVIATION * coordinate.spike_height / x_deviation, 1.0)
        size = deviation * second_deviation * widening**2
        return size if size else (_FALLBACK_SIZE * coordinate.spike_height) ** 2
    relative_range = deviation / x_deviation if deviation and x_deviation else _FALLBACK_SIZE
    return max(abs(member_state[coordinate.before_at]), coordinate.spike_height * relative_range)
