"""Read spreads, graphs and connections from the layers, as flat settings with their places."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from stimlab.parsing.input_limits import CONNECTIONS
from stimlab.parsing.nodes import (
    ErrorCollector,
    Node,
    Pairs,
    SourceLocation,
    did_you_mean,
    match_name,
    quoted,
    read_keys,
)
from stimlab.protocol.build_circuit import keys_under, with_prefix
from stimlab.protocol.resolve.neuron_equations import entries
from stimlab.protocol.resolve.neuron_file import NeuronFile
from stimlab.protocol.resolve.settings_layers import Fields, Given, Layer, unknown
from stimlab.protocol.settings.circuit_keys import (
    ALL_TO_ALL,
    CONNECTION,
    GRAPH,
    GRAPH_KINDS,
    SPREAD,
)
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.settings.protocol_keys import Setting

Nodes = dict[str, Node]


def _overlaid(steps: Iterable[Mapping[str, Node]]) -> Nodes:
    """Nodes by path. A later one replaces all that lay within its path."""
    found: Nodes = {}
    for step in steps:
        for path in sorted(step, key=len):
            found = {key: node for key, node in found.items() if not key.startswith(f"{path}.")}
            found[path] = step[path]
    return found


def spread(file: NeuronFile, layers: Sequence[Layer], problems: ErrorCollector) -> Fields:
    names, variables = [*file.parameters, *file.equations.variables], file.equations.variables
    spellings = dict(zip(("x", "y"), variables)) | dict(zip(("x0", "y0"), variables))
    found: Fields = {}
    for layer in layers:
        nodes = entries(layer.paths.get("spread"), "spread", problems)
        nodes |= keys_under(layer.paths, "spread")
        for typed, node in nodes.items():
            loose = match_name(typed, names) if file.has_top_level_keys else None
            name = typed if typed in names else loose or spellings.get(typed)
            refusal = f"{file.name} has no parameter or variable {quoted(typed)}. "
            refusal += f"{did_you_mean(typed, names)}It has {', '.join(names)}."
            if layer.offer(f"spread.{typed}", node.location, None if name else refusal, problems):
                with problems.at(node.location, f"spread.{name}"):
                    found[f"spread.{name}"] = Given(SPREAD.read(node), node.location)
    return found


def _keys(node: Node, path: str, known: Iterable[str], problems: ErrorCollector) -> Nodes:
    if isinstance(node.value, Pairs):
        return read_keys(node.value, known, problems)
    problems.add(
        node.location, path, f"found {node.describe()}; write a mapping of {', '.join(known)}."
    )
    return {}


def _fields(
    nodes: Nodes, path: str, declared: Mapping[str, Setting], problems: ErrorCollector
) -> Fields:
    found = {}
    for typed, node in nodes.items():
        if key := match_name(typed, declared):
            with problems.at(node.location, f"{path}.{key}"):
                found[key] = Given(declared[key].value_type.read(node), node.location)
        else:
            unknown(typed, node, declared, problems)
    return found


def own_graph(layers: Sequence[Layer], problems: ErrorCollector) -> Fields:
    return _graph(_overlaid(layer.paths for layer in layers), "graph", problems)


def _graph(nodes: Nodes, path: str, problems: ErrorCollector) -> Fields:
    """From `graph` and the keys within it. A bare word is a kind, or else a file."""
    whole = nodes.get("graph")
    keys = keys_under(nodes, "graph")
    before = len(problems)
    if whole is None and not keys:
        return {}
    place = (whole or next(iter(keys.values()))).location
    if whole and whole.value is None:
        whole = whole._replace(value=ALL_TO_ALL)
    if whole and isinstance(whole.value, str):
        is_kind = match_name(whole.value.split(",")[0], GRAPH_KINDS) or "." not in whole.value
        keys = {"kind" if is_kind else "file": whole} | keys
    elif whole:
        keys = _keys(whole, path, GRAPH, problems) | keys
    found = _fields(keys, path, GRAPH, problems)
    if len(problems) == before:
        _complete_graph(found, path, place, problems)
    return with_prefix("graph", {key: found[key] for key in GRAPH if key in found})


def _complete_graph(
    found: Fields, path: str, place: SourceLocation, problems: ErrorCollector
) -> None:
    if len(found.keys() & {"kind", "file", "edges"}) != 1:
        mend = "as in {kind: ring, degree: 4} or {file: edges.csv}"
        problems.add(place, path, f"it needs just one of `kind`, `file` and `edges`, {mend}.")
        return
    if "file" in found:
        found["edges"] = found.pop("file")
        found.setdefault("directed", Given(found["edges"].value.marked_directed, place))
    kinds = values_of(found["kind"].value) if "kind" in found else ()
    takes = ["kind", "degree"] if kinds else ["edges", "directed"]
    takes += ["rewire"] if "small-world" in kinds else []
    for key in found.keys() - set(takes):
        problems.add(found[key].location, f"{path}.{key}", f"this graph takes {', '.join(takes)}.")
    for key in (key for key in takes if key not in found):
        if GRAPH[key].default is not None:
            found[key] = Given(GRAPH[key].default, place)
        elif kinds != (ALL_TO_ALL,):
            problems.add(place, path, "it needs a `degree`, as in {kind: ring, degree: 4}.")


def connections(layers: Sequence[Layer], names: Sequence[str], problems: ErrorCollector) -> Fields:
    """`names` are the populations', if they have any."""
    nodes = _overlaid(layer.paths for layer in layers)
    whole, listed = nodes.get("connections"), list[tuple[SourceLocation, list[Nodes]]]()
    if whole and whole.value is not None:
        items = whole.value if isinstance(whole.value, list) else [whole]
        if len(items) > CONNECTIONS:
            problems.add(whole.location, "connections", f"the limit is {CONNECTIONS:,}. Use fewer.")
            return {}
        listed = [(i.location, [_keys(i, "connections", CONNECTION, problems)]) for i in items]
    for path, node in keys_under(nodes, "connections").items():
        index, _, key = path.partition(".")
        if index == str(len(listed)):
            listed.append((node.location, []))
        if index not in map(str, range(len(listed))):
            message = f"there is no connection {quoted(index)}; they count from 0, and the next is"
            problems.add(node.location, "connections", f"{message} {len(listed)}.")
        elif key:
            listed[int(index)][1].append({key: node})
        else:
            listed[int(index)] = node.location, [_keys(node, "connections", CONNECTION, problems)]
    found: Fields = {}
    for k, (place, steps) in enumerate(listed):
        path = f"connections.{k}"
        found |= with_prefix(path, _connection(_overlaid(steps), path, place, names, problems))
    return found


def _connection(
    nodes: Nodes, path: str, place: SourceLocation, names: Sequence[str], problems: ErrorCollector
) -> Fields:
    before = len(problems)
    plain = {key: node for key, node in nodes.items() if key.split(".")[0] != "graph"}
    found = _fields(plain, path, CONNECTION, problems)
    if len(problems) == before:
        if len(names) == 1:
            found = dict.fromkeys(["from", "to"], Given(names[0], place)) | found
        chemical = "kind" in found and found["kind"].value == "chemical"
        needed = ["kind", "strength", *(["reversal"] if chemical else [])]
        for key in (*(("from", "to") if names else ()), *needed):
            if key not in found:
                problems.add(
                    place, path, f"it needs `{key}`: {CONNECTION[key].value_type.allowed}."
                )
        if not chemical:
            for key in found.keys() & {"level", "reversal"}:
                problems.add(
                    found[key].location, f"{path}.{key}", "only kind: chemical takes this key."
                )
        for key in found.keys() & {"from", "to"}:
            check_population(found[key], f"{path}.{key}", names, problems)
    ordered = {key: found[key] for key in CONNECTION if key in found}
    return ordered | _graph(nodes, f"{path}.graph", problems)


def check_population(
    given: Given, key: str, names: Sequence[str], problems: ErrorCollector
) -> None:
    for name in (name for name in values_of(given.value) if name is not None and name not in names):
        mend = f"{did_you_mean(name, names)}The populations are {', '.join(names)}."
        mend = mend if names else "Name it under `populations`, or leave this key out."
        problems.add(given.location, key, f"there is no population {quoted(name)}. {mend}")
