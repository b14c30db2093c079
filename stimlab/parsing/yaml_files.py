"""YAML to nodes.

PyYAML's safe parser reads the structure, but resolves no scalar: YAML 1.1 would read `0:1:0.1`
as 60.1 and `010` as 8. Each setting reads its own text instead. Building from the parser's
events lets every limit be checked before anything large exists.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from stimlab.errors import InputError
from stimlab.parsing import text_files
from stimlab.parsing.input_limits import DEPTH, NODES
from stimlab.parsing.nodes import Node, Pair, Pairs, SourceLocation, quoted

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_PLAIN_TAGS = {"!", *(f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "map", "seq"))}
_CURLY = re.compile("[“”„‘’‚«»](.*)[“”‘’«»]")
_BULLET = re.compile("^( *)[\u2010-\u2015\u2212•◦] ")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_FENCE = re.compile(r"\s*```.*")
_TOO_DEEP = f"it is nested more than {DEPTH} levels deep. Flatten it."
_TIGHT_COLON = re.compile(r"\s*(- )?[^\W\d]\w*(:\S|\s*=)")


_PROTOCOL = "A protocol needs at least `experiment: prc`."


def read(path: Path, shown: str | None = None, needs: str = _PROTOCOL) -> Node:
    return parse(
        text_files.read(path), SourceLocation(shown or str(path), folder=path.parent), needs
    )


def parse(source: text_files.Text, place: SourceLocation, needs: str = _PROTOCOL) -> Node:
    fences = [line for line in source.lines if _FENCE.fullmatch(line)]
    if len(fences) == 1 and fences[0].startswith(" "):  # No fence: a long name's last word.
        fences = []
    lines = ["" if line in fences else _tidy(line) for line in source.lines]
    for number, line in enumerate(lines, 1):
        if found := _CONTROL.search(line):
            _refuse(place, number, f"it holds the control character {found[0]!a}. Delete it.")
    try:
        root = _Builder("\n".join(lines), place, source.guessed).document()
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain(error, lines, place)) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(f"{place}: this is not YAML: {error}") from None
    if root is None or root.value is None:
        raise InputError(f"{place} is empty. {needs}")
    return root


def dump(mapping: dict[str, Any]) -> str:
    """Write plain data so that `parse`, and any other YAML reader, reads it back the same."""
    return yaml.safe_dump(mapping, sort_keys=False, default_flow_style=None)


def _tidy(line: str) -> str:
    line = _BULLET.sub(r"\1- ", line.rstrip()).replace("：", ": ").replace("，", ", ")
    # A line that starts with # may continue quoted text, so the parser gets it if it can.
    awkward = line.lstrip().startswith("#") and ("\t" in line or _CONTROL.search(line))
    return "" if awkward else line


def _refuse(place: SourceLocation, line: int, message: str) -> None:
    raise InputError(f"{place._replace(line=line)}: {message}")


def _explain(error: yaml.MarkedYAMLError, lines: list[str], place: SourceLocation) -> str:
    marks = [mark.line for mark in (error.context_mark, error.problem_mark) if mark] or [0]
    last = min(marks[-1], len(lines) - 1)
    if "nesting" in str(error.problem):  # The parser can look further ahead than our own check.
        return f"{place._replace(line=last + 1)}: {_TOO_DEEP}"
    for n in last, min(marks[0], last), max(last - 1, 0):
        if re.match(r" *\t", lines[n]):
            cause = "it is indented with a tab, which YAML forbids. Indent with spaces."
        elif _TIGHT_COLON.match(lines[n]):
            cause = f"found {quoted(lines[n].strip())}. Write `key: value`, with the space."
        else:
            continue
        return f"{place._replace(line=n + 1)}: {cause}"
    begun = f" ({error.context}, from line {marks[0] + 1})" if marks[0] != marks[-1] else ""
    return (
        f"{place._replace(line=last + 1)}: this is not YAML: {error.problem}{begun}. Check the "
        "indentation and brackets, and put quotes round text that holds ': ' or starts with a sign."
    )


class _Builder:
    def __init__(self, source: str, place: SourceLocation, guessed: bool) -> None:
        self.location, self.guessed = place, guessed
        self.events: Iterator[Any] = yaml.parse(source, _LOADER)
        self.anchors: dict[str, tuple[Node, int]] = {}
        self.size = 0

    def document(self) -> Node | None:
        root = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self.node(next(self.events), 0)
                if root is None or root.value is None:
                    root = node
                elif node.value is not None:
                    self.refuse(event, "a second document starts here. Use a battery instead.")
        return root

    def refuse(self, event: Any, message: str) -> None:
        _refuse(self.location, event.start_mark.line + 1, message)

    def node(self, event: Any, depth: int) -> Node:
        if depth > DEPTH:
            self.refuse(event, _TOO_DEEP)
        before = self.size
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self.refuse(event, f"the alias *{event.anchor} is undefined or refers to itself.")
            node, size = self.anchors[str(event.anchor)]
            self.count(event, size)
            return node
        self.count(event, 1)
        if event.tag and event.tag not in _PLAIN_TAGS:
            self.refuse(event, f"the tag {quoted(event.tag)} is not allowed. Write a plain value.")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = self.scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [node for node, _ in self.children(depth)]
        else:
            value = self.mapping(depth)
        node = Node(
            value,
            SourceLocation(self.location.source, event.start_mark.line + 1, self.location.folder),
        )
        if event.anchor:
            self.anchors[event.anchor] = node, self.size - before
        return node

    def count(self, event: Any, size: int) -> None:
        self.size += size
        if self.size > NODES:
            self.refuse(event, f"with aliases expanded, it holds over {NODES:,} values. Trim it.")

    def scalar(self, event: Any) -> str | None:
        if self.guessed and not event.value.isascii():
            self.refuse(event, "the file's encoding leaves this text unclear. Save it as UTF-8.")
        if event.style:
            return event.value
        if curly := _CURLY.fullmatch(event.value):
            return curly[1]
        return None if event.value in _NULLS else event.value

    def children(self, depth: int) -> list[tuple[Node, Any]]:
        """A collection's nodes with their events, rejoining a number that a comma has cut in two.

        `{beta: 0,2}` is two keys to YAML, and `[0,1, 0,2]` four numbers. With the halves put
        back together, the setting can refuse them as it does `beta: 0,2`.
        """
        found: list[tuple[Node, Any]] = []
        for event in self.events:
            if isinstance(event, yaml.CollectionEndEvent):
                break
            found.append((self.node(event, depth + 1), event))
        digits = [_digits(event) for _, event in found]
        tight = [
            k > 0 and digits[k - 1] and digits[k] and _touch(found[k - 1][1], found[k][1])
            for k in range(len(found))
        ]
        listed = isinstance(event, yaml.SequenceEndEvent)
        if listed and all(tight[1:]) and not any(re.match(r"0\d", str(n.value)) for n, _ in found):
            return found
        if listed and any(isinstance(node.value, str) and "." in node.value for node, _ in found):
            return found
        joined: list[tuple[Node, Any]] = []
        for k, (node, event) in enumerate(found):
            if tight[k] and (listed or found[k + 1][0].value is None):
                head, head_event = joined.pop()
                joined.append((head._replace(value=f"{head.value},{node.value}"), head_event))
            elif listed or not (tight[k - 1] and node.value is None):
                joined.append((node, event))
        return joined

    def mapping(self, depth: int) -> Pairs:
        children, pairs = self.children(depth), list[Pair]()
        for (key, event), (node, _) in zip(children[::2], children[1::2]):
            if not isinstance(key.value, str):
                self.refuse(event, f"a key must be a word; found {key.describe()}.")
            if key.value != "<<":
                pairs.append(Pair(key.value, node._replace(location=key.location)))
                continue
            for source in node.value if isinstance(node.value, list) else [node]:
                if not isinstance(source.value, Pairs):
                    self.refuse(event, f"`<<` merges mappings; found {source.describe()}.")
                own_first = sorted(source.value, key=lambda pair: pair.merged)
                pairs += [pair._replace(merged=True) for pair in own_first]
        return Pairs(pairs)


def _digits(event: Any) -> bool:
    plain = isinstance(event, yaml.ScalarEvent) and not event.style
    return plain and bool(re.fullmatch(r"[-+−]?\d[\d:]*([eE][-+]?\d+)?", event.value))


def _touch(left: Any, right: Any) -> bool:
    """Whether one character, the comma, is all that stands between two scalars."""
    end, start = left.end_mark, right.start_mark
    return (start.line, start.column) == (end.line, end.column + 1) and right.value[0].isdigit()
