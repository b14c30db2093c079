"""Evaluate a neuron's trees with NumPy, for work too small to be worth compiling."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

from stimlab.lazy import Array, np
from stimlab.neurons.definition import Equations
from stimlab.neurons.tree import INPUT, Expr, Renderer, Terms


@cache
def _operations() -> dict[str, Callable[..., Any]]:
    def truth(test: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *args: 1.0 * test(*args)

    tests = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
    tests |= {"==": np.equal, "!=": np.not_equal}
    tests |= {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not}  # type: ignore[dict-item]
    return {
        **{op: truth(test) for op, test in tests.items()},
        **{op: getattr(np, op) for op in ("exp", "log", "sqrt", "tanh", "sin", "cos", "abs")},
        **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
        **{"neg": np.negative, "min": np.minimum, "max": np.maximum, "if": np.where},
        "H": lambda u: 1.0 * (u >= 0),
        "exprel": lambda u: np.where(u == 0, 1.0, np.expm1(u) / u),
    }


def _operate(node: Expr, *args: Any) -> Any:
    return np.float64(node.value) if node.op == "number" else _operations()[node.op](*args)


def evaluate(
    equations: Equations,
    values: Sequence[float] | Array,
    trees: Sequence[Expr],
    state: Array | None = None,
    terms: Terms | None = None,
) -> Array:
    """[tree, …] for a state of [variable, …], without input. `values` are the parameters'."""
    state = np.full(len(equations.variables), np.nan) if state is None else state
    known = dict(zip(equations.parameters, np.array(values))) | {INPUT: np.float64(0)}
    render = Renderer(_operate, known | dict(zip(equations.variables, state)))
    with np.errstate(all="ignore"):
        render.define(equations.terms if terms is None else terms)
        return np.array([np.broadcast_to(render(tree), state.shape[1:]) for tree in trees])


def gain(equations: Equations, values: Any, state: tuple[float, ...]) -> Array:
    """How far a unit of I moves x in a step from this state; 1 where it does not. `values` may be
    [parameter, point]."""
    (terms, slopes), shape = equations.jacobian, np.shape(values)[1:]
    states = np.multiply.outer(state, np.ones(shape))
    (size,) = np.abs(evaluate(equations, values, [slopes[len(state)]], states, terms))
    return np.where((size > 0) & (size < np.inf), size, 1.0)


usual_gain = lru_cache(maxsize=64)(gain)


def step_and_jacobian(
    equations: Equations, values: Sequence[float], states: Array
) -> tuple[Array, Array]:
    """For states as [point, variable]: the next ones, and a Jacobian for each point."""
    (terms, slopes), size = equations.jacobian, len(equations.variables)
    found = evaluate(equations, values, [*equations.next, *slopes], states.T, terms).T
    return found[:, :size], found[:, size:].reshape(-1, size, size + 1)[:, :, :size]
