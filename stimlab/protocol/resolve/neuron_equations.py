"""Read the equations of a neuron's mapping, and check that they fit together."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter

from stimlab.neurons import parsing, tree
from stimlab.neurons.definition import Equations
from stimlab.neurons.tree import FUNCTIONS, INPUT, Expr, Renderer
from stimlab.parsing.nodes import (
    ErrorCollector,
    InvalidValueError,
    Node,
    Pairs,
    did_you_mean,
    quoted,
)

MOST_VARIABLES, MOST_NAMES, MOST_OPERATIONS = 16, 200, 5000
_PI = tree.number(3.141592653589793)


def entries(node: Node | None, section: str, problems: ErrorCollector) -> dict[str, Node]:
    """A section's nodes by name. Names are taken exactly as they are typed."""
    if node is None or node.value is None:
        return {}
    if not isinstance(node.value, Pairs):
        problems.add(node.location, section, f"found {node.describe()}; write `name: value` lines.")
        return {}
    found: dict[str, Node] = {}
    for name, item, merged in sorted(node.value, key=lambda pair: pair.merged):
        if name not in found:
            found[name] = item
        elif not merged:
            problems.add(item.location, section, f"{quoted(name)} is given twice. Keep one.")
    if len(found) > MOST_NAMES:
        problems.add(node.location, section, f"the limit is {MOST_NAMES} entries. Use fewer.")
        return {}
    return found


def check_names(sections: Mapping[str, Mapping[str, Node]], problems: ErrorCollector) -> None:
    homes: dict[str, str] = {}
    for section, nodes in sections.items():
        for name, node in nodes.items():
            if name == INPUT:
                mend = "For a constant current, name it `drive`, and write drive + I."
                problems.add(
                    node.location, section, f"'I' is the input, which stimlab gives. {mend}"
                )
            elif name in parsing.KEYWORDS or not parsing.NAME.fullmatch(name):
                mend = (
                    "Use one word of letters, digits and _, other than if, else, and, or and not."
                )
                problems.add(node.location, section, f"{quoted(name)} cannot be a name. {mend}")
            elif homes.setdefault(name, section) != section:
                message = f"{quoted(name)} is also under `{homes[name]}`. Rename one of them."
                problems.add(node.location, section, message)


def expression(node: Node, known: Collection[str]) -> Expr:
    """Raises Unfit."""
    if isinstance(node.value, bool) or not isinstance(node.value, str | int | float):
        raise InvalidValueError(
            f"found {node.describe()}; write an expression, in quotes if it has brackets."
        )
    try:
        found = parsing.parse(str(node.value))
    except parsing.Mistake as mistake:
        raise InvalidValueError(str(mistake)) from None
    for name in tree.names(found):
        if name not in known and name != "pi":
            raise InvalidValueError(f"unknown name {quoted(name)}. {_mend(name, known)}")
    if "pi" in known:
        return found
    names = {name: tree.name(name) for name in tree.names(found)} | {"pi": _PI}
    return Renderer(lambda node, *args: node._replace(args=args), names)(found)


def _mend(name: str, known: Collection[str]) -> str:
    if name in FUNCTIONS:
        return f"It is a function: write {name}(…)."
    if name == "e":
        return "Write exp(x) for a power of e."
    for cut in range(1, min(len(name), 40)):
        if name[:cut] in known and name[cut:] in known:
            return f"For a product, write {name[:cut]}*{name[cut:]}."
    others = f", or use one of {', '.join(list(known)[:20])}" if known else ""
    return f"{did_you_mean(name, known)}Add it to `parameters` or `let`{others}."


def trees(
    nodes: Mapping[str, Node], section: str, known: Collection[str], problems: ErrorCollector
) -> dict[str, Expr]:
    found = {}
    for name, node in nodes.items():
        with problems.at(node.location, f"{section}.{name[:40]}"):
            found[name] = expression(node, known)
    return found


def one_for_each(
    nodes: Mapping[str, Node], section: str, state: Mapping[str, Node], problems: ErrorCollector
) -> None:
    for name in (name for name in state if name not in nodes):
        message = f"{quoted(name)} has no line under `{section}`. Add `{name}: …` there."
        problems.add(state[name].location, "state", message)
    for name in (name for name in nodes if name not in state):
        if nodes[name].value is not None:  # Otherwise, a comma has cut the line before in two.
            mend = f"{did_you_mean(name, state)}Add it to `state`, or move it to `let`."
            problems.add(
                nodes[name].location, section, f"{quoted(name)} is no state variable. {mend}"
            )


def read(sections: Mapping[str, Mapping[str, Node]], problems: ErrorCollector) -> Equations:
    """Of use only if there are no problems."""
    parameters, state, lets, nexts = (sections[k] for k in ("parameters", "state", "let", "next"))
    check_names({"parameters": parameters, "state": state, "let": lets}, problems)
    if len(state) > MOST_VARIABLES:
        message = f"there are {len(state)} variables; the limit is {MOST_VARIABLES}. Use fewer."
        problems.add(list(state.values())[MOST_VARIABLES].location, "state", message)
    one_for_each(nexts, "next", state, problems)
    known = [*state, *parameters, *lets, INPUT]
    terms = trees(lets, "let", known, problems)
    following = trees(
        {name: nexts[name] for name in state if name in nexts}, "next", known, problems
    )
    needs = {name: [n for n in tree.names(term) if n in terms] for name, term in terms.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle, order = error.args[1][::-1], []
        message = (
            f"these form a circle: {' needs '.join(circle)}. Make one of them a state variable."
        )
        problems.add(lets[circle[0]].location, "let", message)
    size = sum(1 for each in (*terms.values(), *following.values()) for _ in tree.nodes(each))
    if size > MOST_OPERATIONS:
        message = f"the equations have {size:,} symbols in all; the limit is {MOST_OPERATIONS:,}."
        problems.add(next(iter(nexts.values())).location, "", f"{message} Shorten them.")
    ordered = tuple((name, terms[name]) for name in order)
    return Equations(tuple(state), tuple(parameters), ordered, tuple(following.values()))
