"""Evaluate a neuron's expressions with NumPy, for work that is too small to be worth compiling."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

from stimlab.lazy import Array, np
from stimlab.neurons.definition import Equations
from stimlab.neurons.tree import INPUT, Expr, Renderer, Terms


@cache
def _numpy_operations() -> dict[str, Callable[..., Any]]:
    """Return the NumPy function for each operation. As a constant, this would import NumPy."""

    def as_number(test: Callable[..., Any]) -> Callable[..., Any]:
        """Wrap a test so that it returns 1.0 or 0.0 in place of True or False."""
        return lambda *args: 1.0 * test(*args)

    return {
        "+": np.add,
        "-": np.subtract,
        "*": np.multiply,
        "/": np.divide,
        "^": np.power,
        "neg": np.negative,
        "<": as_number(np.less),
        "<=": as_number(np.less_equal),
        ">": as_number(np.greater),
        ">=": as_number(np.greater_equal),
        "==": as_number(np.equal),
        "!=": as_number(np.not_equal),
        "and": as_number(np.logical_and),
        "or": as_number(np.logical_or),
        "not": as_number(np.logical_not),
        "if": np.where,
        "exp": np.exp,
        "log": np.log,
        "sqrt": np.sqrt,
        "tanh": np.tanh,
        "sin": np.sin,
        "cos": np.cos,
        "abs": np.abs,
        "min": np.minimum,
        "max": np.maximum,
        "H": as_number(lambda u: u >= 0),
        "exprel": lambda u: np.where(u == 0, 1.0, np.expm1(u) / u),
    }


def _evaluate_node(node: Expr, *operands: Any) -> Any:
    """Return the value of one node, given the values of its operands."""
    if node.op == "number":
        return np.float64(node.value)
    return _numpy_operations()[node.op](*operands)


def evaluate(
    equations: Equations,
    values: Sequence[float] | Array,
    trees: Sequence[Expr],
    state: Array | None = None,
    terms: Terms | None = None,
) -> Array:
    """Evaluate expressions at a state, with the input I at 0, and return them as [tree, …].

    An undefined value comes back as NaN or infinity, without a warning.

    Args:
        equations: Gives the names of the variables and parameters.
        values: The value of each parameter.
        trees: The expressions to evaluate.
        state: [variable, …]. It may be left out if the trees use only parameters.
        terms: The named terms that the trees use; by default, those of `equations`.
    """
    if state is None:
        state = np.full(len(equations.variables), np.nan)
    if terms is None:
        terms = equations.terms
    bindings = dict(zip(equations.parameters, np.array(values)))
    bindings[INPUT] = np.float64(0)
    bindings.update(zip(equations.variables, state))
    render = Renderer(_evaluate_node, bindings)
    with np.errstate(all="ignore"):
        render.define(terms)
        return np.array([np.broadcast_to(render(tree), state.shape[1:]) for tree in trees])


def input_gain(equations: Equations, parameter_values: Any, state: tuple[float, ...]) -> Array:
    """Return |∂x'/∂I|: how far a unit of input moves x in one step from this state.

    Where that is 0, infinite or undefined, 1 is returned instead. `parameter_values` is [parameter]
    for a single gain, or [parameter, point] for a gain at each point.
    """
    terms, entries = equations.jacobian
    x_by_input = entries[len(state)]  # The last entry of the first row.
    points_shape = np.shape(parameter_values)[1:]
    states = np.multiply.outer(state, np.ones(points_shape))
    gain = np.abs(evaluate(equations, parameter_values, [x_by_input], states, terms))[0]
    is_usable = (gain > 0) & (gain < np.inf)
    return np.where(is_usable, gain, 1.0)


cached_input_gain = lru_cache(maxsize=64)(input_gain)
"""`input_gain` with its results cached, for parameter values that are given as a tuple."""


def step_and_jacobian(
    equations: Equations, values: Sequence[float], states: Array
) -> tuple[Array, Array]:
    """Step each state once without input, and return the new states and the step's Jacobians.

    `values` are the parameter values. Old and new states are [point, variable], and the Jacobians
    are [point, new variable, old variable].
    """
    terms, entries = equations.jacobian
    size = len(equations.variables)
    evaluated = evaluate(equations, values, [*equations.next, *entries], states.T, terms).T
    next_states = evaluated[:, :size]
    with_input_column = evaluated[:, size:].reshape(-1, size, size + 1)
    return next_states, with_input_column[:, :, :size]
