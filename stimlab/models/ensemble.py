"""The one interface to every model: start, advance, copy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stimlab.kernels.lanes import WIDTH
from stimlab.kernels.noise import WORDS
from stimlab.lazy import Array
from stimlab.models import Population


class Work(NamedTuple):
    """What a kernel is to do: take each listed member through one row of `current`."""

    state: Array
    """[member, number], laid out as the model likes."""
    streams: Array
    """[member, word]: each member's noise generator."""
    members: Array
    """The rows of `state` and `streams` to advance."""
    current: Array
    """[listed member, step], or one row for all of them."""
    out: Array
    """[channel, listed member, step]: mean x after each step; with 3, mean y and variance too."""


class Stretch(NamedTuple):
    """Some steps of a free orbit."""

    x: Array
    """Mean x after each."""
    jacobians: Array
    inputs: Array
    """[step, number]: the derivative of the state after it by the current in it."""


class Tangent(NamedTuple):
    """A deterministic model's derivative. Its state is `size` numbers, the neuron's own first."""

    size: int
    orbit: Callable[[Array, int], Stretch]
    """`orbit(state, steps)` moves the state along."""


class Model(ABC):
    @abstractmethod
    def size(self, p: Population) -> int:
        """How many numbers hold one member's state."""

    @abstractmethod
    def start(self, p: Population, state: Array, starts: Array) -> None:
        """Put all neurons of member k at the state `starts[k]`. `state` arrives zeroed."""

    @abstractmethod
    def advance(self, p: Population, work: Work) -> None:
        """Do the work. No number may depend on how steps or members are grouped into calls."""

    def floored(self, state: Array) -> Array:
        """For each member, the steps so far on which a negative variance was set to zero."""
        return np.zeros(len(state))

    def tangent(self, p: Population) -> Tangent | str:
        """The model's derivative, or the reason why it has none."""
        return "it is stochastic, so it has no Jacobian"


def aligned(*shape: int, dtype: type = np.float64) -> Array:
    """Zeros that start on a cache line, so that no SIMD load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


class Ensemble:
    """Independent copies (*members*) of one model, each with its own noise stream."""

    def __init__(self, model: Model, p: Population, starts: Array, streams: Array) -> None:
        """Start one member for each row of `starts` and `streams`."""
        self.model, self.population = model, p
        self.state = aligned(len(starts), -(-model.size(p) // WIDTH) * WIDTH)
        self.streams = np.array(streams[:, :WORDS], np.uint32)
        model.start(p, self.state, starts)

    def advance(self, members: Array, current: Array, moments: bool = False) -> Array:
        """Step the members through `current`, and return `Work.out`."""
        out = np.empty((3 if moments else 1, len(members), current.shape[1]))
        current = np.ascontiguousarray(current, np.float64)
        self.model.advance(self.population, Work(self.state, self.streams, members, current, out))
        return out

    def copy(self, sources: Array, targets: Array) -> None:
        """Make each target a twin of its source, down to the noise that it will meet."""
        if self.state.shape[1] > 4096:  # Indexing by array would make a large temporary.
            for source, target in zip(sources, targets):
                self.state[target] = self.state[source]
        else:
            self.state[targets] = self.state[sources]
        self.streams[targets] = self.streams[sources]
