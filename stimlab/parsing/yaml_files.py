"""Read YAML into a tree of nodes, with helpful errors, and write plain data as YAML.

PyYAML's safe parser reads the structure, but is not allowed to interpret any scalar: YAML 1.1
would read `0:1:0.1` as 60.1 and `010` as 8. Each setting reads its own text instead. Building the
tree from the parser's events lets every limit be checked before anything large exists.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import yaml

from stimlab.errors import InputError
from stimlab.parsing import text_files
from stimlab.parsing.input_limits import MAX_NESTING_DEPTH, MAX_YAML_VALUES
from stimlab.parsing.nodes import (
    MappingEntries,
    MappingEntry,
    Node,
    SourceLocation,
    merged_last,
    quoted,
)

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # The C parser is faster, if it is there.
_NULLS = {"", "~", "null", "Null", "NULL"}
_ALLOWED_TAGS = {"!", *(f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "map", "seq"))}
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_INTEGER_OR_RANGE = re.compile(r"[-+−]?\d[\d:]*([eE][-+]?\d+)?")
# As in `key:value` or `key = value`, where `key: value` was meant.
_MISTYPED_COLON = re.compile(r"\s*(- )?[^\W\d]\w*(:\S|\s*=)")

# What pasting from a word processor or from Markdown leaves in a file.
_CURLY_QUOTED = re.compile("[“”„‘’‚«»](.*)[“”‘’«»]")
_BULLET = re.compile("^( *)[\u2010-\u2015\u2212•◦] ")
_CODE_FENCE = re.compile(r"\s*```.*")

_TOO_DEEP = f"it is nested more than {MAX_NESTING_DEPTH} levels deep. Flatten it."
_EMPTY_PROTOCOL_HINT = "A protocol needs at least `experiment: prc`."


def read(
    path: Path, display_name: str | None = None, hint_if_empty: str = _EMPTY_PROTOCOL_HINT
) -> Node:
    """Read a YAML file into a tree of nodes. Messages call it `display_name`, or else its path."""
    location = SourceLocation(display_name or str(path), folder=path.parent)
    return parse(text_files.read(path), location, hint_if_empty)


def parse(
    text: text_files.DecodedText,
    location: SourceLocation,
    hint_if_empty: str = _EMPTY_PROTOCOL_HINT,
) -> Node:
    """Parse YAML text into a tree of nodes, each with `location` and its own line.

    Raise `InputError` if the text is not YAML, is over a limit, or is empty. In the last case,
    the message ends with `hint_if_empty`.
    """
    lines = _repair_pasted_lines(text.lines)
    for number, line in enumerate(lines, 1):
        if control := _CONTROL_CHARACTER.search(line):
            _fail(location, number, f"it holds the control character {control[0]!a}. Delete it.")
    try:
        root = _TreeBuilder("\n".join(lines), location, text.encoding_is_guessed).read_document()
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain_syntax_error(error, lines, location)) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(f"{location}: this is not YAML: {error}") from None
    if root is None or root.value is None:
        raise InputError(f"{location} is empty. {hint_if_empty}")
    return root


def dump(mapping: dict[str, Any]) -> str:
    """Return plain data as YAML that `parse`, and any other YAML reader, reads back the same."""
    return yaml.safe_dump(mapping, sort_keys=False, default_flow_style=None)


def _repair_pasted_lines(lines: list[str]) -> list[str]:
    """Blank out Markdown's code fences and repair each other line, keeping the line numbers."""
    fences = [line for line in lines if _CODE_FENCE.fullmatch(line)]
    # A single indented one is no fence, but the last word of a long name that was wrapped.
    if len(fences) == 1 and fences[0].startswith(" "):
        fences = []
    return ["" if line in fences else _repair_line(line) for line in lines]


def _repair_line(line: str) -> str:
    """Replace bullets and full-width punctuation, and drop a comment that the parser rejects."""
    line = _BULLET.sub(r"\1- ", line.rstrip())
    line = line.replace("：", ": ").replace("，", ", ")
    # A line that starts with # may continue quoted text, so it is dropped only if it has to be.
    looks_like_comment = line.lstrip().startswith("#")
    if looks_like_comment and ("\t" in line or _CONTROL_CHARACTER.search(line)):
        return ""
    return line


def _fail(location: SourceLocation, line: int, message: str) -> NoReturn:
    """Raise an `InputError` about this line (counted from 1) of the source."""
    raise InputError(f"{location._replace(line=line)}: {message}")


def _explain_syntax_error(
    error: yaml.MarkedYAMLError, lines: list[str], location: SourceLocation
) -> str:
    """Return a message for the parser's error that gives the likely line, cause and fix."""
    marked_lines = [mark.line for mark in (error.context_mark, error.problem_mark) if mark] or [0]
    context_line = marked_lines[0]  # Line numbers count from 0 here, as the parser's do.
    error_line = min(marked_lines[-1], len(lines) - 1)
    if "nesting" in str(error.problem):  # The parser can look further ahead than our own check.
        return f"{location._replace(line=error_line + 1)}: {_TOO_DEEP}"

    # The parser often notices a mistake only after the line that has it.
    suspects = error_line, min(context_line, error_line), max(error_line - 1, 0)
    for suspect in suspects:
        line = lines[suspect]
        if re.match(r" *\t", line):
            cause = "it is indented with a tab, which YAML forbids. Indent with spaces."
        elif _MISTYPED_COLON.match(line):
            cause = f"found {quoted(line.strip())}. Write `key: value`, with the space."
        else:
            continue
        return f"{location._replace(line=suspect + 1)}: {cause}"

    context = ""
    if context_line != marked_lines[-1]:
        context = f" ({error.context}, from line {context_line + 1})"
    return (
        f"{location._replace(line=error_line + 1)}: this is not YAML: {error.problem}{context}. "
        "Check the indentation and brackets, and put quotes round text that holds ': ' or starts "
        "with a sign."
    )


class _Child(NamedTuple):
    """An item of a list, or a key or value of a mapping, with the event that began it."""

    node: Node
    event: Any


class _TreeBuilder:
    """Builds nodes from the events of PyYAML's parser, checking the limits as it goes."""

    def __init__(self, source: str, location: SourceLocation, encoding_is_guessed: bool) -> None:
        self.location = location
        self.encoding_is_guessed = encoding_is_guessed
        self.events: Iterator[Any] = yaml.parse(source, _LOADER)
        self.anchors: dict[str, tuple[Node, int]] = {}
        """For each `&name` so far, its node and the number of values in that node."""
        self.value_count = 0
        """The number of values so far, with every alias expanded."""

    def read_document(self) -> Node | None:
        """Return the root of the one document that is not empty; None if there is no document."""
        root = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self._read_node(next(self.events), 0)
                if root is None or root.value is None:
                    root = node
                elif node.value is not None:
                    self._fail(event, "a second document starts here. Use a battery instead.")
        return root

    def _fail(self, event: Any, message: str) -> NoReturn:
        _fail(self.location, event.start_mark.line + 1, message)

    def _read_node(self, event: Any, depth: int) -> Node:
        """Return the node that `event` begins, consuming the events of everything inside it."""
        if depth > MAX_NESTING_DEPTH:
            self._fail(event, _TOO_DEEP)
        count_before = self.value_count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self._fail(event, f"the alias *{event.anchor} is undefined or refers to itself.")
            node, size = self.anchors[str(event.anchor)]
            self._count_values(event, size)
            return node
        self._count_values(event, 1)
        if event.tag and event.tag not in _ALLOWED_TAGS:
            self._fail(event, f"the tag {quoted(event.tag)} is not allowed. Write a plain value.")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = self._read_scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [child.node for child in _rejoin_in_list(self._read_children(depth))]
        else:
            value = self._read_mapping(depth)
        line = event.start_mark.line + 1
        node = Node(value, SourceLocation(self.location.source, line, self.location.folder))
        if event.anchor:
            self.anchors[event.anchor] = node, self.value_count - count_before
        return node

    def _count_values(self, event: Any, count: int) -> None:
        """Add to the number of values, and fail if that passes the limit."""
        self.value_count += count
        if self.value_count > MAX_YAML_VALUES:
            self._fail(
                event, f"with aliases expanded, it holds over {MAX_YAML_VALUES:,} values. Trim it."
            )

    def _read_scalar(self, event: Any) -> str | None:
        """Return a scalar's text, or None for a null. Curly quotes count as quotes."""
        if self.encoding_is_guessed and not event.value.isascii():
            self._fail(event, "the file's encoding leaves this text unclear. Save it as UTF-8.")
        if event.style:  # It is quoted, or a block of text.
            return event.value
        if curly_quoted := _CURLY_QUOTED.fullmatch(event.value):
            return curly_quoted[1]
        return None if event.value in _NULLS else event.value

    def _read_children(self, depth: int) -> list[_Child]:
        """Read to the end of the current list or mapping. A mapping's keys and values alternate."""
        children = []
        for event in self.events:
            if isinstance(event, yaml.CollectionEndEvent):
                break
            children.append(_Child(self._read_node(event, depth + 1), event))
        return children

    def _read_mapping(self, depth: int) -> MappingEntries:
        """Read to the end of the current mapping, and expand any `<<:` in it."""
        children = _rejoin_in_mapping(self._read_children(depth))
        pairs: list[MappingEntry] = []
        for (key, event), (node, _) in zip(children[::2], children[1::2]):
            if not isinstance(key.value, str):
                self._fail(event, f"a key must be a word; found {key.describe()}.")
            if key.value != "<<":
                pairs.append(MappingEntry(key.value, node._replace(location=key.location)))
                continue
            for source in node.value if isinstance(node.value, list) else [node]:
                if not isinstance(source.value, MappingEntries):
                    self._fail(event, f"`<<` merges mappings; found {source.describe()}.")
                pairs += [pair._replace(merged=True) for pair in merged_last(source.value)]
        return MappingEntries(pairs)


def _rejoin_in_list(items: list[_Child]) -> list[_Child]:
    """Rejoin the numbers in a list that a decimal comma has cut in two.

    To YAML, `[0,1, 0,2]` is four numbers. With the halves put back together, the setting can
    refuse them as it does `beta: 0,2`. Lists such as `[1,2,3]` and `[0.5, 1,2]` are left alone.
    """
    continues = _continues_number(items)
    has_no_spaces = all(continues[1:])
    if has_no_spaces and not any(re.match(r"0\d", str(item.node.value)) for item in items):
        return items  # Only a leading zero, as in [0,05], would show a decimal comma here.
    if any(isinstance(item.node.value, str) and "." in item.node.value for item in items):
        return items  # Its author writes decimal points.
    joined: list[_Child] = []
    for item, is_second_half in zip(items, continues):
        joined.append(_join_halves(joined.pop(), item) if is_second_half else item)
    return joined


def _rejoin_in_mapping(children: list[_Child]) -> list[_Child]:
    """Rejoin the numbers in a mapping that a decimal comma has cut in two.

    To YAML, `{beta: 0,2}` is `beta: 0` and a second key, `2`, with a null value. With the halves
    put back together, the setting can refuse them as it does `beta: 0,2`.
    """
    continues = _continues_number(children)
    joined: list[_Child] = []
    for k, child in enumerate(children):
        is_second_half = continues[k] and children[k + 1].node.value is None
        is_null_of_second_half = continues[k - 1] and child.node.value is None
        if is_second_half:
            joined.append(_join_halves(joined.pop(), child))
        elif not is_null_of_second_half:
            joined.append(child)
    return joined


def _join_halves(first: _Child, second: _Child) -> _Child:
    """Return one child whose text is that of both, with the comma between them."""
    node = first.node._replace(value=f"{first.node.value},{second.node.value}")
    return _Child(node, first.event)


def _continues_number(children: list[_Child]) -> list[bool]:
    """Return, for each child, whether it is digits that follow other digits and a bare comma."""
    events = [child.event for child in children]
    is_digits = [_is_bare_digits(event) for event in events]
    return [
        k > 0 and is_digits[k - 1] and is_digits[k] and _only_comma_between(events[k - 1], event)
        for k, event in enumerate(events)
    ]


def _is_bare_digits(event: Any) -> bool:
    """Return whether an event is an unquoted number or range that has no decimal point."""
    is_unquoted_scalar = isinstance(event, yaml.ScalarEvent) and not event.style
    return is_unquoted_scalar and bool(_INTEGER_OR_RANGE.fullmatch(event.value))


def _only_comma_between(left: Any, right: Any) -> bool:
    """Return whether just one character stands between a scalar and the digits of the next."""
    end = left.end_mark
    start = right.start_mark
    is_adjacent = start.line == end.line and start.column == end.column + 1
    return is_adjacent and right.value[0].isdigit()
