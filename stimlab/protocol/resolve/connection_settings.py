"""Read the nested keys `spread`, `graph` and `connections` from the layers, as flat settings."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from stimlab.parsing.input_limits import MAX_CONNECTIONS
from stimlab.parsing.nodes import (
    ErrorCollector,
    MappingEntries,
    Node,
    SourceLocation,
    did_you_mean,
    match_name,
    nodes_by_key,
    quoted,
)
from stimlab.protocol.build_circuit import keys_under, with_prefix
from stimlab.protocol.resolve.neuron_file import NeuronFile
from stimlab.protocol.resolve.settings_layers import (
    LocatedSettings,
    LocatedValue,
    SettingsLayer,
    read_named_entries,
    report_unknown_key,
)
from stimlab.protocol.settings.circuit_keys import (
    ALL_TO_ALL,
    CONNECTION_SETTINGS,
    GRAPH_KINDS,
    GRAPH_SETTINGS,
    SPREAD_VALUE,
)
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.settings.protocol_keys import Setting

_NodesByPath = dict[str, Node]
"""Unread values by key or by path, such as `graph` or `graph.degree`."""


class _UnreadConnection(NamedTuple):
    """One connection as the layers give it, before its values are read."""

    location: SourceLocation
    parts: list[_NodesByPath]
    """Its mapping, if it has one, and then each change to a single key."""


def read_spread(
    file: NeuronFile, layers: Sequence[SettingsLayer], errors: ErrorCollector
) -> LocatedSettings:
    """Return the spreads that the layers give, as `spread.NAME` for a parameter or variable.

    A spread is a standard deviation across neurons. A name that the neuron lacks is refused.
    """
    valid_names = [*file.parameters, *file.equations.variables]
    spreads: LocatedSettings = {}
    for layer in layers:
        nodes = read_named_entries(layer.nested_nodes.get("spread"), "spread", errors)
        nodes |= keys_under(layer.nested_nodes, "spread")
        for spelling, node in nodes.items():
            name = _match_spread_name(file, spelling, valid_names)
            if name:
                layer.accept(f"spread.{spelling}")
                with errors.catching(node.location, f"spread.{name}"):
                    spreads[f"spread.{name}"] = LocatedValue(SPREAD_VALUE.read(node), node.location)
            else:
                message = (
                    f"{file.name} has no parameter or variable {quoted(spelling)}. "
                    f"{did_you_mean(spelling, valid_names)}It has {', '.join(valid_names)}."
                )
                layer.refuse(f"spread.{spelling}", node.location, message, errors)
    return spreads


def read_population_graph(
    layers: Sequence[SettingsLayer], errors: ErrorCollector
) -> LocatedSettings:
    """Return the graph that couples a population to itself, as `graph.KEY` settings, if given."""
    nodes = _merge_paths(layer.nested_nodes for layer in layers)
    return _read_graph(nodes, "graph", errors)


def read_connections(
    layers: Sequence[SettingsLayer], population_names: Sequence[str], errors: ErrorCollector
) -> LocatedSettings:
    """Return the connections that the layers give, as `connections.INDEX.KEY` settings.

    `population_names` is empty if the protocol has only its one unnamed population.
    """
    nodes = _merge_paths(layer.nested_nodes for layer in layers)
    fields: LocatedSettings = {}
    for index, connection in enumerate(_list_connections(nodes, errors)):
        path = f"connections.{index}"
        fields |= with_prefix(path, _read_connection(connection, path, population_names, errors))
    return fields


def check_population_name(
    given: LocatedValue, key: str, population_names: Sequence[str], errors: ErrorCollector
) -> None:
    """Report each value of a setting, such as `target`, that is not the name of a population."""
    for name in values_of(given.value):
        if name is None or name in population_names:
            continue
        if population_names:
            hint = did_you_mean(name, population_names)
            fix = f"{hint}The populations are {', '.join(population_names)}."
        else:
            fix = "Name it under `populations`, or leave this key out."
        errors.add(given.location, key, f"there is no population {quoted(name)}. {fix}")


def _match_spread_name(file: NeuronFile, spelling: str, valid_names: Sequence[str]) -> str | None:
    """Return the parameter or variable that a key under `spread` stands for, if any.

    `x` and `x0` stand for any neuron's first variable, and `y` and `y0` for its second. Only the
    default neuron's names may be spelt loosely, as in `Beta`.
    """
    if spelling in valid_names:
        return spelling
    loose_match = match_name(spelling, valid_names) if file.has_top_level_keys else None
    variables = file.equations.variables
    aliases = dict(zip(("x", "y"), variables)) | dict(zip(("x0", "y0"), variables))
    return loose_match or aliases.get(spelling)


def _merge_paths(parts: Iterable[Mapping[str, Node]]) -> _NodesByPath:
    """Merge nodes by path, so that a later `graph` also replaces an earlier `graph.degree`.

    Within one part, a longer path beats the shorter one that contains it.
    """
    merged: _NodesByPath = {}
    for part in parts:
        for path in sorted(part, key=len):
            merged = {key: node for key, node in merged.items() if not key.startswith(f"{path}.")}
            merged[path] = part[path]
    return merged


def _unpack_mapping(
    node: Node, path: str, valid_keys: Collection[str], errors: ErrorCollector
) -> _NodesByPath:
    """Return the entries of a node by key, or report that it is not a mapping."""
    if isinstance(node.value, MappingEntries):
        return nodes_by_key(node.value, valid_keys, errors)
    message = f"found {node.describe()}; write a mapping, with keys from {', '.join(valid_keys)}."
    errors.add(node.location, path, message)
    return {}


def _read_settings(
    nodes: _NodesByPath, path: str, declared: Mapping[str, Setting], errors: ErrorCollector
) -> LocatedSettings:
    """Read each node as the `declared` setting of its key. Errors name the keys under `path`."""
    fields = {}
    for spelling, node in nodes.items():
        key = match_name(spelling, declared)
        if key:
            with errors.catching(node.location, f"{path}.{key}"):
                fields[key] = LocatedValue(declared[key].value_type.read(node), node.location)
        else:
            report_unknown_key(spelling, node, declared, errors)
    return fields


def _read_graph(nodes: _NodesByPath, path: str, errors: ErrorCollector) -> LocatedSettings:
    """Read the node `graph` and the paths into it as `graph.KEY` settings, if there are any.

    `path` is the full path of the graph, for error messages.
    """
    graph_node = nodes.get("graph")
    key_nodes = keys_under(nodes, "graph")
    if graph_node is None and not key_nodes:
        return {}
    earlier_errors = len(errors)
    if graph_node is None:
        location = next(iter(key_nodes.values())).location
    else:
        location = graph_node.location
        key_nodes = _unpack_graph(graph_node, path, errors) | key_nodes
    fields = _read_settings(key_nodes, path, GRAPH_SETTINGS, errors)
    if len(errors) == earlier_errors:
        _complete_graph(fields, path, location, errors)
    return with_prefix("graph", {key: fields[key] for key in GRAPH_SETTINGS if key in fields})


def _unpack_graph(node: Node, path: str, errors: ErrorCollector) -> _NodesByPath:
    """Return the keys of a graph that is written as a mapping, a kind, a file name, or null."""
    if node.value is None:
        return {"kind": node._replace(value=ALL_TO_ALL)}
    if isinstance(node.value, str):
        starts_with_kind = match_name(node.value.split(",")[0], GRAPH_KINDS)
        is_file = "." in node.value and not starts_with_kind
        return {"file" if is_file else "kind": node}
    return _unpack_mapping(node, path, GRAPH_SETTINGS, errors)


def _complete_graph(
    fields: LocatedSettings, path: str, location: SourceLocation, errors: ErrorCollector
) -> None:
    """Fill in a graph's defaults in place, and report keys that are missing or do not apply.

    The edges of a `file` move to `edges`, so that a stored protocol does not need the file.
    """
    if len(fields.keys() & {"kind", "file", "edges"}) != 1:
        message = (
            "a graph needs exactly one of `kind`, `file` and `edges`, "
            "as in {kind: ring, degree: 4} or {file: edges.csv}."
        )
        errors.add(location, path, message)
        return
    if "file" in fields:
        fields["edges"] = fields.pop("file")
        edges = fields["edges"].value
        fields.setdefault("directed", LocatedValue(edges.marked_directed, location))
        if edges.direction_problem and any(values_of(fields["directed"].value)):
            errors.add(fields["edges"].location, f"{path}.file", edges.direction_problem)

    kinds = values_of(fields["kind"].value) if "kind" in fields else ()
    valid_keys = ["kind", "degree"] if kinds else ["edges", "directed"]
    if "small-world" in kinds:
        valid_keys.append("rewire")
    for key in fields.keys() - set(valid_keys):
        message = f"this graph takes {', '.join(valid_keys)}. Remove `{key}`."
        errors.add(fields[key].location, f"{path}.{key}", message)
    for key in valid_keys:
        if key in fields:
            continue
        if GRAPH_SETTINGS[key].default is not None:
            fields[key] = LocatedValue(GRAPH_SETTINGS[key].default, location)
        elif kinds != (ALL_TO_ALL,):  # Only `degree` can be missing here.
            message = "this graph needs a `degree`, as in {kind: ring, degree: 4}."
            errors.add(location, path, message)


def _list_connections(nodes: _NodesByPath, errors: ErrorCollector) -> list[_UnreadConnection]:
    """Return the connections under `connections`, with the changes that paths make to them.

    `connections.1` replaces a connection, and `connections.1.delay` changes one of its keys. The
    index after the last connection adds a new one.
    """

    def unpack(node: Node) -> _UnreadConnection:
        keys = _unpack_mapping(node, "connections", CONNECTION_SETTINGS, errors)
        return _UnreadConnection(node.location, [keys])

    connections = []
    section = nodes.get("connections")
    if section and section.value is not None:
        items = section.value if isinstance(section.value, list) else [section]
        if len(items) > MAX_CONNECTIONS:
            message = f"the limit is {MAX_CONNECTIONS:,} connections. Use fewer."
            errors.add(section.location, "connections", message)
            return []
        connections = [unpack(item) for item in items]

    for path, node in keys_under(nodes, "connections").items():
        index, _, key = path.partition(".")
        if index == str(len(connections)):
            connections.append(_UnreadConnection(node.location, []))
        if index not in map(str, range(len(connections))):
            message = (
                f"there is no connection {quoted(index)}. Connections are numbered from 0, "
                f"and a new one would be number {len(connections)}."
            )
            errors.add(node.location, "connections", message)
        elif key:
            connections[int(index)].parts.append({key: node})
        else:
            connections[int(index)] = unpack(node)
    return connections


def _read_connection(
    connection: _UnreadConnection,
    path: str,
    population_names: Sequence[str],
    errors: ErrorCollector,
) -> LocatedSettings:
    """Read one connection and its graph, with the keys in their declared order."""
    nodes = _merge_paths(connection.parts)
    nodes_outside_graph = {key: node for key, node in nodes.items() if key.split(".")[0] != "graph"}
    earlier_errors = len(errors)
    fields = _read_settings(nodes_outside_graph, path, CONNECTION_SETTINGS, errors)
    if len(errors) == earlier_errors:
        _complete_connection(fields, path, connection.location, population_names, errors)
    ordered_fields = {key: fields[key] for key in CONNECTION_SETTINGS if key in fields}
    return ordered_fields | _read_graph(nodes, f"{path}.graph", errors)


def _complete_connection(
    fields: LocatedSettings,
    path: str,
    location: SourceLocation,
    population_names: Sequence[str],
    errors: ErrorCollector,
) -> None:
    """Report a connection's missing or misplaced keys, and ends that name no population.

    With just one named population, `from` and `to` default to it, and are filled in in place.
    """
    if len(population_names) == 1:
        for end in ("from", "to"):
            fields.setdefault(end, LocatedValue(population_names[0], location))
    is_chemical = "kind" in fields and fields["kind"].value == "chemical"
    required_keys = ["from", "to"] if population_names else []
    required_keys += ["kind", "strength"]
    if is_chemical:
        required_keys.append("reversal")
    for key in required_keys:
        if key not in fields:
            allowed = CONNECTION_SETTINGS[key].value_type.allowed
            errors.add(location, path, f"this connection needs `{key}`, which is {allowed}.")
    if not is_chemical:
        for key in fields.keys() & {"level", "reversal"}:
            message = "only a connection with `kind: chemical` takes this key. Remove it."
            errors.add(fields[key].location, f"{path}.{key}", message)
    for key in fields.keys() & {"from", "to"}:
        check_population_name(fields[key], f"{path}.{key}", population_names, errors)
