"""The one interface to every model: start, advance, copy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stimlab.codegen.gaussian_noise import WORDS
from stimlab.codegen.jit import inlined
from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models.circuit import Circuit

_NOBODY = np.empty(0, np.int64)

InitialStates = Sequence[Array]
"""For each population, [member, variable, neuron]; with one neuron where all start alike."""


class StepRequest(NamedTuple):
    """What a kernel is to do: take each listed member through one row of `current`."""

    state: Array
    """[member, number], laid out as the model likes."""
    streams: Array
    """[member, word]: each member's noise generator."""
    kernel_values: Array
    """[member, number], or one row for all: `Population.numbers`. Only the members of a plain
    circuit can differ in them, and not in whether they have noise."""
    members: Array
    """The rows of `state` and `streams` to advance."""
    current: Array
    """[listed member, step, channel], or one row for all. Later channels may be left out."""
    out: Array
    """[moment, step, listed member]: mean x after each step; with 2, then the variance of x; and
    with 3, mean y between them."""
    watched_neurons: Array
    """Neurons of the observed population."""
    watched_x: Array
    """[listed member, watched neuron, step]: its x, for the first few members."""


SIGMA, COUPLING, NOISE = range(-3, 0)
"""Places in a row of `Work.values`, after the parameters."""


@inlined
def load_member_parameters(
    work: StepRequest, listed: int, parameters: Array, population: Any
) -> None:
    """If members differ, put this one's own values in the kernel's copy of a plain population."""
    if len(work.kernel_values) > 1:
        own = work.kernel_values[work.members[listed]]
        for k in range(len(own) + SIGMA):
            parameters[k] = own[k]
        population.sigma, population.c = own[SIGMA], own[COUPLING]


class OrbitSegment(NamedTuple):
    """Some steps of a free orbit."""

    x: Array
    """Mean x after each."""
    jacobians: Array
    inputs: Array
    """[step, number, channel]: the derivative of the state after it by the current in it."""
    resets: bool = False
    """Whether some step sets a neuron's x to a constant, whatever its state and input."""

    @classmethod
    def zeros(cls, steps: int, size: int, channels: int) -> "OrbitSegment":
        return cls(
            np.zeros(steps), np.zeros((steps, size, size)), np.zeros((steps, size, channels))
        )


class Linearisation(NamedTuple):
    """A deterministic model's derivative. Its state is some numbers."""

    initial_state: Callable[[InitialStates], Array]
    """That of the first member of these starts."""
    orbit: Callable[[Array, int], OrbitSegment]
    """`orbit(state, steps)` moves the state along."""
    moment_count: int = 2
    """How many of mean x, mean y, their variances and their covariance the state begins with."""
    derived_count: int = 0
    """How many of the first numbers follow from the rest, and so have no eigenvalues."""


class Engine(ABC):
    @abstractmethod
    def state_size(self, circuit: Circuit) -> int:
        """How many numbers hold one member's state."""

    @abstractmethod
    def initialise(self, circuit: Circuit, state: Array, starts: InitialStates) -> None:
        """`state` arrives zeroed."""

    @abstractmethod
    def advance(self, circuit: Circuit, work: StepRequest) -> None:
        """Do the work. No number may depend on how steps or members are grouped into calls."""

    def floored_steps(self, state: Array) -> Array:
        """For each member, the steps so far on which a negative variance was set to zero."""
        return np.zeros(len(state))

    def merge_error(self, state: Array) -> Array:
        """For each member, how much its groups have failed to resolve, summed over its steps.

        Above 1 a step, it has too few.
        """
        return np.zeros(len(state))

    def is_too_nonlinear(self, circuit: Circuit, values: Array) -> Array:
        """For each row of `Work.values`, whether a step bends the noise more than it can follow."""
        return np.zeros(len(values), bool)

    def linearise(self, circuit: Circuit) -> Linearisation | str:
        """The model's derivative, or the reason why it has none."""
        return "it is stochastic, so it has no Jacobian"


def aligned_array(*shape: int, dtype: type = np.float64, make: Callable = np.zeros) -> Array:
    """An array that starts on a cache line, so that no SIMD load or store straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = make(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


class Ensemble:
    """Independent copies (*members*) of one model, each with its own noise stream."""

    def __init__(
        self,
        model: Engine,
        circuit: Circuit,
        starts: InitialStates,
        streams: Array,
        copies: int = 1,
        values: Array | None = None,
    ) -> None:
        """Start a member for each row of `streams`, each followed by room for further `copies`."""
        self.engine, self.circuit = model, circuit
        self._values = np.array(
            [circuit.population.kernel_values] if values is None else values, order="C"
        )
        self.streams = np.repeat(streams[:, :WORDS].astype(np.uint32), copies, axis=0)
        self.state = aligned_array(
            len(self.streams), -(-model.state_size(circuit) // WIDTH) * WIDTH
        )
        model.initialise(circuit, self.state[::copies], starts)
        self._room = np.empty(0)

    def advance(
        self, members: Array, current: Array, moments: int = 1, fleeting: bool = False
    ) -> Array:
        """Step the members through `current`, which may lack its last axis. Gives `Work.out`, as
        [moment, listed member, step]. If that is `fleeting`, the next call may overwrite it, which
        saves the system from clearing fresh memory each time."""
        return self.advance_and_watch(members, current, moments, _NOBODY, 0, fleeting)[0]

    def advance_and_watch(
        self,
        members: Array,
        current: Array,
        moments: int,
        neurons: Array,
        count: int,
        fleeting: bool = False,
    ) -> tuple[Array, Array]:
        """As `advance`, with `Work.cells` for the first `count` members."""
        current = np.ascontiguousarray(np.atleast_3d(current), np.float64)
        shape = moments, current.shape[1], len(members)
        size = math.prod(shape)
        if fleeting and self._room.size < size:
            self._room = aligned_array(size, make=np.empty)
        out = self._room[:size].reshape(shape) if fleeting else aligned_array(*shape, make=np.empty)
        cells = np.empty((count, len(neurons), current.shape[1]))
        work = StepRequest(
            self.state, self.streams, self._values, members, current, out, neurons, cells
        )
        self.engine.advance(self.circuit, work)
        return out.swapaxes(1, 2), cells

    def copy(self, sources: Array, targets: Array) -> None:
        """Make each target a twin of its source, down to the noise that it will meet."""
        if self.state.shape[1] > 4096:  # Indexing by array would make a large temporary.
            for source, target in zip(sources, targets):
                self.state[target] = self.state[source]
        else:
            self.state[targets] = self.state[sources]
        self.streams[targets] = self.streams[sources]
