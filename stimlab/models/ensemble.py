"""The interface between experiments and models.

An `Engine` is the code that steps one kind of model. An `Ensemble` holds independent copies of a
model, called its *members*, and has the engine start and advance them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stimlab.codegen.gaussian_noise import STREAM_WORDS
from stimlab.codegen.jit import inlined
from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models.circuit import Circuit

_NO_NEURONS = np.empty(0, np.int64)
_CACHE_LINE_BYTES = 64
# Longer states are copied one member at a time, as indexing by array makes a large temporary.
_MAX_STATE_SIZE_FOR_BULK_COPY = 4096

InitialStates = Sequence[Array]
"""For each population, an array of [member, variable, neuron]. If all the neurons start alike, the
last axis has length 1."""


class StepRequest(NamedTuple):
    """The arrays for one call to an engine, which takes each listed member through `current`."""

    state: Array
    """[member, number]: the state of every member, laid out as the engine chooses."""
    streams: Array
    """[member, word]: the state of every member's random number generator."""
    kernel_values: Array
    """[member, number], or one row for all members: the values in `Population.kernel_values`.
    Members can differ in them only if the circuit is homogeneous, and even then either all have
    noise or none has."""
    members: Array
    """The listed members: the rows of `state` and `streams` to advance."""
    current: Array
    """[listed member, step, channel], or one row for all members: the stimulus current. Channels at
    the end may be left out."""
    out: Array
    """[moment, step, listed member], for the engine to fill with the observed population's moments
    after each step. The length of the first axis says which: 1 for (mean x), 2 for (mean x,
    variance of x), and 3 for (mean x, mean y, variance of x)."""
    watched_neurons: Array
    """The indices of the neurons in the observed population that are to be recorded."""
    watched_variables: Array
    """For each of those, the index of the variable to record: 0 for x."""
    watched_values: Array
    """[listed member, watched neuron, step], for the engine to fill with those variables. It may
    have rows for only the first few listed members."""
    ceiling: float
    """An engine that has single neurons cuts off each x at this value when it fills `out`."""


# Indices into a row of `StepRequest.kernel_values`, whose last three numbers follow the parameters.
SIGMA_INDEX = -3
COUPLING_INDEX = -2
NOISE_ON_X_INDEX = -1  # `Population.noise_on_x`.
_VALUES_AFTER_PARAMETERS = 3


@inlined
def load_member_parameters(
    request: StepRequest, position: int, parameters: Array, population: Any
) -> None:
    """Load the parameters, `sigma` and `c` of the member at this position in `request.members`.

    They are written into `parameters` and the record `population`, which are the kernel's working
    copy of a homogeneous population. Nothing is done if all members share their values.
    """
    if len(request.kernel_values) > 1:
        values = request.kernel_values[request.members[position]]
        for k in range(len(values) - _VALUES_AFTER_PARAMETERS):
            parameters[k] = values[k]
        population.sigma = values[SIGMA_INDEX]
        population.c = values[COUPLING_INDEX]


class OrbitSegment(NamedTuple):
    """Consecutive steps of an unstimulated orbit, with the derivatives of each step."""

    x: Array
    """[step]: mean x after the step."""
    jacobians: Array
    """[step, new number, old number]: the derivative of the state after the step by that before."""
    input_jacobians: Array
    """[step, number, channel]: the derivative of the state after the step by the current in it."""
    resets: bool = False
    """Whether some step sets a neuron's x to a constant, whatever its state and input."""

    @classmethod
    def zeros(cls, steps: int, size: int, channels: int) -> "OrbitSegment":
        """Return a segment of zeros to be filled in, for a state of `size` numbers."""
        return cls(
            x=np.zeros(steps),
            jacobians=np.zeros((steps, size, size)),
            input_jacobians=np.zeros((steps, size, channels)),
        )


class Linearisation(NamedTuple):
    """A deterministic model as a differentiable map, whose state is a vector of numbers."""

    initial_state: Callable[[InitialStates], Array]
    """Returns the state vector for the first member of some initial states."""
    orbit: Callable[[Array, int], OrbitSegment]
    """`orbit(state, steps)` advances the state vector in place, and returns the steps taken."""
    moment_count: int = 2
    """How many of (mean x, mean y, variance of x, variance of y, their covariance) the state vector
    begins with."""
    derived_count: int = 0
    """How many numbers at the start of the state vector follow from the rest, and so add no
    eigenvalues."""


class Engine(ABC):
    """The code that steps one kind of model. The states themselves are held by an `Ensemble`."""

    @abstractmethod
    def state_size(self, circuit: Circuit) -> int:
        """Return how many numbers are needed to hold one member's state."""

    @abstractmethod
    def initialise(self, circuit: Circuit, state: Array, starts: InitialStates) -> None:
        """Fill `state`, [member, number], from the neurons' initial states. It arrives as zeros."""

    @abstractmethod
    def advance(self, circuit: Circuit, request: StepRequest) -> None:
        """Step the listed members through their current, and fill the request's output arrays.

        No number may depend on how the steps or the members are divided among calls.
        """

    def floored_steps(self, state: Array) -> Array:
        """Return, for each member, the steps so far on which a negative variance was set to 0."""
        return np.zeros(len(state))

    def merge_error(self, state: Array) -> Array:
        """Return, for each member, the error from merging Gaussian components, summed over steps.

        An average above 1 a step means that the member has too few components.
        """
        return np.zeros(len(state))

    def is_too_nonlinear(self, circuit: Circuit, values: Array) -> Array:
        """Return whether a step is too nonlinear, over the range of the noise, for this model.

        `values` is laid out like `StepRequest.kernel_values`, and each row gets an answer.
        """
        return np.zeros(len(values), bool)

    def linearise(self, circuit: Circuit) -> Linearisation | str:
        """Return the model as a differentiable map, or the reason why it is none, for a message."""
        return "it is stochastic, so it has no Jacobian"


def aligned_array(*shape: int, dtype: type = np.float64, allocate: Callable = np.zeros) -> Array:
    """Return an array that starts on a cache line, so that no SIMD load or store straddles two.

    It is filled with zeros, unless `allocate` is `np.empty`.
    """
    byte_count = math.prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(byte_count + _CACHE_LINE_BYTES, np.uint8)
    offset = -raw.ctypes.data % _CACHE_LINE_BYTES
    return raw[offset : offset + byte_count].view(dtype).reshape(shape)


class Ensemble:
    """Independent copies (*members*) of one model, each with its own stream of noise.

    Args:
        engine: The code that steps the model.
        circuit: The circuit that each member simulates.
        starts: The initial states, with a member for each row of `streams`.
        streams: [start, word]: the initial state of the random number generator for each start.
        copies: The number of members to allocate for each start. Start k goes into member
            k × `copies`, and the members that follow it are empty until `copy` fills them.
        values: The members' `StepRequest.kernel_values`. By default all have the circuit's.
        ceiling: As in `StepRequest`.

    Attributes:
        state: [member, number], laid out as the engine chooses.
        streams: [member, word]: the state of each member's random number generator.
    """

    def __init__(
        self,
        engine: Engine,
        circuit: Circuit,
        starts: InitialStates,
        streams: Array,
        copies: int = 1,
        values: Array | None = None,
        ceiling: float = math.inf,
    ) -> None:
        self._ceiling = ceiling
        self.engine = engine
        self.circuit = circuit
        rows = [circuit.population.kernel_values] if values is None else values
        self._kernel_values = np.array(rows, order="C")
        self.streams = np.repeat(streams[:, :STREAM_WORDS].astype(np.uint32), copies, axis=0)
        # Padded to whole SIMD vectors, so that every member's state is aligned.
        padded_size = math.ceil(engine.state_size(circuit) / WIDTH) * WIDTH
        self.state = aligned_array(len(self.streams), padded_size)
        engine.initialise(circuit, self.state[::copies], starts)
        self._output_buffer = np.empty(0)

    def advance(
        self, members: Array, current: Array, moments: int = 1, reuse_buffer: bool = False
    ) -> Array:
        """Step some members through a current, and return [moment, listed member, step].

        Args:
            members: The indices of the members to advance.
            current: [listed member, step, channel], or one row for all members. With only one
                channel, the last axis may be left out.
            moments: Which moments of the observed population to return: 1 for (mean x), 2 for
                (mean x, variance of x), and 3 for (mean x, mean y, variance of x).
            reuse_buffer: Whether the next call may overwrite the result. That saves the operating
                system from clearing fresh memory for each call.
        """
        return self.advance_and_watch(members, current, moments, _NO_NEURONS, 0, reuse_buffer)[0]

    def advance_and_watch(
        self,
        members: Array,
        current: Array,
        moments: int,
        watched_neurons: Array,
        watched_member_count: int,
        reuse_buffer: bool = False,
        watched_variables: Array | None = None,
    ) -> tuple[Array, Array]:
        """Step some members as `advance` does, and also record the x of individual neurons.

        The `watched_neurons` of the observed population are recorded in the first
        `watched_member_count` of the listed members. `watched_variables` may give, for each, the
        index of a variable to record in place of x.

        Returns:
            The moments, as [moment, listed member, step], and the recorded x, as
            [listed member, watched neuron, step].
        """
        current = np.ascontiguousarray(np.atleast_3d(current), np.float64)
        steps = current.shape[1]
        shape = (moments, steps, len(members))
        out = (
            self._reused_output(shape) if reuse_buffer else aligned_array(*shape, allocate=np.empty)
        )
        if watched_variables is None:
            watched_variables = np.zeros(len(watched_neurons), np.int64)
        watched_values = np.empty((watched_member_count, len(watched_neurons), steps))
        request = StepRequest(
            state=self.state,
            streams=self.streams,
            kernel_values=self._kernel_values,
            members=members,
            current=current,
            out=out,
            watched_neurons=watched_neurons,
            watched_variables=watched_variables,
            watched_values=watched_values,
            ceiling=self._ceiling,
        )
        self.engine.advance(self.circuit, request)
        return out.swapaxes(1, 2), watched_values

    def _reused_output(self, shape: tuple[int, ...]) -> Array:
        """Return an array of this shape in the shared output buffer, which grows as needed."""
        size = math.prod(shape)
        if self._output_buffer.size < size:
            self._output_buffer = aligned_array(size, allocate=np.empty)
        return self._output_buffer[:size].reshape(shape)

    def copy(self, sources: Array, targets: Array) -> None:
        """Make each target member an exact copy of its source, including its future noise."""
        if self.state.shape[1] > _MAX_STATE_SIZE_FOR_BULK_COPY:
            for source, target in zip(sources, targets):
                self.state[target] = self.state[source]
        else:
            self.state[targets] = self.state[sources]
        self.streams[targets] = self.streams[sources]
