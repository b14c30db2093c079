"""Tell a run that met an undefined value, such as 0/0, from one that really diverged."""

from functools import lru_cache

from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.lazy import np
from stimlab.neurons.definition import Equations
from stimlab.neurons.undefined_values import UndefinedValue, find_undefined_value
from stimlab.protocol.sweep_point import Point
from stimlab.simulation.initial_states import INITIAL_STATE_KEYS
from stimlab.status import Status

_MAX_REPLAYED_STEPS = 100_000

UNDEFINED = Message(
    "stopped on an undefined value: in {line}, {expression} is {cause} at {variable} = {x:g}",
    "Rewrite it so that it has a value there, for example with `if`, `max` or `abs`.",
    Status.DIVERGED,
)
_USE_EXPREL = (
    "Write it with exprel(u), which is (exp(u) - 1)/u and is 1 at u = 0. "
    "For example, (v + 40)/(1 - exp(-(v + 40)/10)) is 10/exprel(-(v + 40)/10)."
)


def explain_by_undefined_value(subject: Subject, point: Point, steps: int) -> Diagnostic | None:
    """Return the undefined value that a lone, noise-free neuron meets within so many steps, if any.

    Each population's neuron is followed from where its trials start. So this finds a start, a
    reset or a clamp that lands on a bad value, and not one that only noise or a stimulus leads to.
    """
    for given, population in zip(point.populations.values(), point.circuit.populations):
        neuron = population.neuron
        if neuron.equations.is_finite_everywhere:
            continue
        rest = population.rest_state() if point.starts_at_rest else None
        start = list(rest or neuron.initial_state)
        for variable, key in enumerate(INITIAL_STATE_KEYS):
            if given.settings.get(key) is not None:
                start[variable] = given.settings[key]
        steps = min(steps, _MAX_REPLAYED_STEPS)
        found = _replay(neuron.equations, population.parameter_values, tuple(start), steps)
        if found:
            undefined, x = found
            message = UNDEFINED.with_hint(_USE_EXPREL) if undefined.is_removable else UNDEFINED
            variable_name = neuron.equations.variables[0]
            return subject.report(message, **undefined._asdict(), variable=variable_name, x=x)
    return None


@lru_cache(maxsize=64)
def _replay(
    equations: Equations, parameter_values: tuple[float, ...], start: tuple[float, ...], steps: int
) -> tuple[UndefinedValue, float] | None:
    """Step one neuron until its state is not finite, and return why, with its last x."""
    from stimlab.models.network.single_neuron import follow_orbit

    following, _ = follow_orbit(equations, parameter_values, np.array(start), steps)
    is_finite = np.isfinite(following).all(axis=1)
    if is_finite.all():
        return None
    last_finite = np.vstack([start, following])[is_finite.argmin()]
    undefined = find_undefined_value(equations, parameter_values, last_finite)
    return (undefined, last_finite[0]) if undefined else None
