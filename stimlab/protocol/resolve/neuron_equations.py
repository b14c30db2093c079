"""Read the equations of a neuron's file, and check that their names fit together.

The equations are four sections of the file: `parameters`, `state` (the variables), `let` (named
intermediate terms) and `next` (the value of each variable after one step).
"""

import math
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter

from stimlab.neurons import parsing, tree
from stimlab.neurons.definition import Equations
from stimlab.neurons.tree import FUNCTIONS, INPUT, Expr, Renderer
from stimlab.parsing.nodes import ErrorCollector, InvalidValueError, Node, did_you_mean, quoted

MAX_VARIABLES = 16
"""The most state variables of a neuron. The reduced models grow with the square of this number."""

_MAX_SYMBOLS = 5000
"""The most numbers, names and operations in all equations, which bounds the time to compile."""

MAX_SHOWN_NAME_LENGTH = 40
"""The characters of a name that an error message repeats."""

_MAX_SUGGESTED_NAMES = 20
"""The most valid names that the error for an unknown name lists."""

_PI = tree.number(math.pi)


def read_equations(sections: Mapping[str, Mapping[str, Node]], errors: ErrorCollector) -> Equations:
    """Parse a neuron's equations from the entries of its sections, given by section and name.

    If any error is reported, the result is incomplete and must not be simulated.
    """
    parameter_nodes = sections["parameters"]
    state_nodes = sections["state"]
    let_nodes = sections["let"]
    next_nodes = sections["next"]
    _check_names({"parameters": parameter_nodes, "state": state_nodes, "let": let_nodes}, errors)
    if len(state_nodes) > MAX_VARIABLES:
        first_extra = list(state_nodes.values())[MAX_VARIABLES]
        message = f"there are {len(state_nodes)} variables; the limit is {MAX_VARIABLES}."
        errors.add(first_extra.location, "state", f"{message} Use fewer.")
    check_one_entry_per_variable(next_nodes, "next", state_nodes, errors)

    valid_names = [*state_nodes, *parameter_nodes, *let_nodes, INPUT]
    terms = read_expressions(let_nodes, "let", valid_names, errors)
    next_in_state_order = {name: next_nodes[name] for name in state_nodes if name in next_nodes}
    updates = read_expressions(next_in_state_order, "next", valid_names, errors)
    term_order = _order_terms(terms, let_nodes, errors)

    expressions = [*terms.values(), *updates.values()]
    symbol_count = sum(1 for expression in expressions for _ in tree.nodes(expression))
    if symbol_count > _MAX_SYMBOLS:
        message = (
            f"the equations have {symbol_count:,} symbols in all; the limit is {_MAX_SYMBOLS:,}. "
            "Shorten them."
        )
        errors.add(next(iter(next_nodes.values())).location, "", message)
    return Equations(
        variables=tuple(state_nodes),
        parameters=tuple(parameter_nodes),
        terms=tuple((name, terms[name]) for name in term_order),
        next=tuple(updates.values()),
    )


def read_expressions(
    nodes: Mapping[str, Node], section: str, valid_names: Collection[str], errors: ErrorCollector
) -> dict[str, Expr]:
    """Parse each entry of a section as an expression in `valid_names`, leaving out faulty ones."""
    expressions = {}
    for name, node in nodes.items():
        with errors.catching(node.location, f"{section}.{name[:MAX_SHOWN_NAME_LENGTH]}"):
            expressions[name] = _read_expression(node, valid_names)
    return expressions


def check_one_entry_per_variable(
    nodes: Mapping[str, Node], section: str, state_nodes: Mapping[str, Node], errors: ErrorCollector
) -> None:
    """Report each state variable that a section lacks, and each entry that is not a variable."""
    for name, node in state_nodes.items():
        if name not in nodes:
            message = f"{quoted(name)} has no line under `{section}`. Add `{name}: …` there."
            errors.add(node.location, "state", message)
    for name, node in nodes.items():
        # An entry without a value is the tail of the line before, which a comma has cut in two.
        if name not in state_nodes and node.value is not None:
            message = (
                f"{quoted(name)} is not a state variable. {did_you_mean(name, state_nodes)}"
                "Add it to `state`, or move it to `let`."
            )
            errors.add(node.location, section, message)


def _check_names(sections: Mapping[str, Mapping[str, Node]], errors: ErrorCollector) -> None:
    """Report names that are reserved, are malformed, or are defined in two sections."""
    defining_section: dict[str, str] = {}
    for section, nodes in sections.items():
        for name, node in nodes.items():
            if name == INPUT:
                message = (
                    "'I' is the input current, which stimlab supplies. "
                    "For a constant current, add a parameter such as `drive`, and write drive + I."
                )
            elif name in parsing.KEYWORDS or not parsing.NAME_PATTERN.fullmatch(name):
                message = (
                    f"{quoted(name)} cannot be a name. Use one word of letters, digits and _, "
                    "other than `if`, `else`, `and`, `or` and `not`."
                )
            elif name in defining_section:
                other_section = defining_section[name]
                message = f"{quoted(name)} is also under `{other_section}`. Rename one of them."
            else:
                defining_section[name] = section
                continue
            errors.add(node.location, section, message)


def _read_expression(node: Node, valid_names: Collection[str]) -> Expr:
    """Parse an expression that may use `valid_names` and pi, or raise InvalidValueError."""
    if isinstance(node.value, bool) or not isinstance(node.value, str | int | float):
        raise InvalidValueError(
            f"found {node.describe()}; write an expression, in quotes if it has brackets."
        )
    try:
        expression = parsing.parse(str(node.value))
    except parsing.ExpressionError as mistake:
        raise InvalidValueError(str(mistake)) from None
    for name in tree.names(expression):
        if name not in valid_names and name != "pi":
            hint = _unknown_name_hint(name, valid_names)
            raise InvalidValueError(f"unknown name {quoted(name)}. {hint}")
    if "pi" in valid_names:  # The neuron's own names beat the constant.
        return expression
    return _substitute_pi(expression)


def _substitute_pi(expression: Expr) -> Expr:
    """Return a copy of an expression with the number π in place of the name `pi`."""
    replacements = {name: tree.name(name) for name in tree.names(expression)}
    replacements["pi"] = _PI
    rebuild = Renderer(lambda operation, *args: operation._replace(args=args), replacements)
    return rebuild(expression)


def _unknown_name_hint(name: str, valid_names: Collection[str]) -> str:
    """Return advice on an unknown name, which may be a function, a product, or a misspelling."""
    if name in FUNCTIONS:
        return f"It is a function: write {name}(…)."
    if name == "e":
        return "Write exp(x) for a power of e."
    for length in range(1, min(len(name), MAX_SHOWN_NAME_LENGTH)):
        left, right = name[:length], name[length:]
        if left in valid_names and right in valid_names:
            return f"For a product, write {left}*{right}."
    hint = f"{did_you_mean(name, valid_names)}Add it to `parameters` or `let`"
    if valid_names:
        hint += f", or use one of {', '.join(list(valid_names)[:_MAX_SUGGESTED_NAMES])}"
    if parsing.RANDOM_NAME_PATTERN.fullmatch(name):
        return f"{hint}. {parsing.NOISE_HINT}"
    return f"{hint}."


def _order_terms(
    terms: Mapping[str, Expr], let_nodes: Mapping[str, Node], errors: ErrorCollector
) -> list[str]:
    """Return the names of the `let` terms, each after the terms that it uses.

    If the terms depend on each other in a circle, report that and return no names.
    """
    dependencies = {
        name: [used for used in tree.names(term) if used in terms] for name, term in terms.items()
    }
    try:
        return list(TopologicalSorter(dependencies).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        message = (
            f"these terms depend on each other in a circle: {' needs '.join(circle)}. "
            "Make one of them a state variable."
        )
        errors.add(let_nodes[circle[0]].location, "let", message)
        return []
