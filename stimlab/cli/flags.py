"""Flags, derived from the declarations of the settings."""

from collections.abc import Collection, Iterable, Mapping
from inspect import Parameter
from typing import Annotated, Any

import typer

from stimlab.cli import warn
from stimlab.errors import InputError
from stimlab.experiments import EXPERIMENTS
from stimlab.jobs import Experiment
from stimlab.neurons import shipped
from stimlab.neurons.definition import DEFAULT_NEURON
from stimlab.parsing.nodes import Node, Pair, Pairs, SourceLocation, from_python, quoted
from stimlab.protocol.resolve.load_protocols import resolve_request
from stimlab.protocol.resolve.neuron_file import read_shipped
from stimlab.protocol.settings.numbers_and_sweeps import Number, Sweep, to_plain_value
from stimlab.protocol.settings.protocol_keys import (
    CIRCUIT,
    MEASUREMENT,
    NESTED,
    POPULATION,
    RECORDING,
    SETTINGS,
    STIMULUS,
)
from stimlab.protocol.settings.value_types import Choice, Phases, ReadLater, Switch, Word

_ALL = SETTINGS | STIMULUS
_PANELS = {
    "Population": POPULATION,
    "Circuit": CIRCUIT,
    "Stimulus": STIMULUS,
    "Recording": RECORDING,
    "Measurement": MEASUREMENT,
}
_PREFIX = "setting_"
_BY_NAME = {"parameters": "param", "spread": "spread"}
FORMATS = "table", "summary", "json", "csv"


def _spelled(key: str) -> str:
    return f"--{key.removeprefix(_PREFIX).replace('_', '-')}"


def flag(
    name: str,
    text: str,
    panel: str,
    metavar: str = "",
    kind: Any = str | None,
    words: Collection[str] = (),
) -> Parameter:
    """A value flag if it has a metavar, else a switch. A shell completes it with `words`."""

    def complete(incomplete: str) -> list[str]:
        done, comma, _ = incomplete.rpartition(",")
        return [done + comma + word for word in words]

    option = typer.Option(
        _spelled(name),
        help=text,
        metavar=metavar or None,
        rich_help_panel=panel,
        show_default=False,
        autocompletion=complete if words else None,
    )
    kind = kind if metavar else bool
    annotation: Any = Annotated[kind, option]
    default = None if metavar else False
    return Parameter(name.lower(), Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def output_flags(running: bool, check: bool = True) -> list[Parameter]:
    forms = (
        "table (the default), summary (one screen), json or csv; those three save only with --out."
    )
    found = [
        flag("format", forms, "Output", "WORD", words=FORMATS),
        flag("out", "The result folder.", "Output", "DIR"),
        flag("force", "Replace a different result in that folder.", "Output"),
        flag("no_plot", "Draw no figures.", "Output"),
        flag(
            "plot_format",
            "png (the default), svg or pdf.",
            "Output",
            "WORD",
            words=("png", "svg", "pdf"),
        ),
        flag("dpi", "Dots an inch in figures (default 150).", "Output", "NUMBER"),
        flag("no_save", "Write no files.", "Output"),
    ]
    if check:
        found.insert(1, flag("check", "Exit with 3 unless every verdict is agree.", "Output"))
    if running:
        anything = "Set any key, as in stimulus.1.start=300. Repeatable."
        found += [
            flag("dry_run", "Print the resolved protocol and its size; run nothing.", "Running"),
            flag("workers", "Local threads (default: all cores).", "Running", "K"),
            flag(
                "scheduler", "Run on this Dask scheduler, as tcp://HOST:PORT.", "Running", "ADDRESS"
            ),
            flag("set", anything, "Running", "KEY=VALUE", list[str] | None),
        ]
    return found


def setting_flags(experiment: Experiment | None) -> list[Parameter]:
    """The flags of one experiment, or of them all."""
    unused = experiment.unused_keys if experiment else ()
    keys = [
        key for key in _ALL if key not in unused and not (key in STIMULUS and "stimulus" in unused)
    ]
    defaults = usual(experiment) if experiment else {}
    panels = {key: title for title, group in _PANELS.items() for key in group if key in keys}
    return [_flag(key, panel, defaults) for key, panel in (panels | {"name": "Output"}).items()]


def usual(experiment: Experiment) -> dict[str, Any]:
    """Its defaults for the paper's neuron, as they would be written."""
    source = {"experiment": experiment.name}
    (protocol,) = resolve_request(
        [source], from_python({}, SourceLocation("")), EXPERIMENTS
    ).protocols
    found = {**protocol.settings, **(protocol.stimuli[0] if protocol.stimuli else {})}
    found = {key: value for key, value in found.items() if key != "name"}
    if experiment.reads_recordings:  # Its defaults follow from the recording.
        return {"seed": found["seed"]}
    return {
        key: v.written if isinstance(v, Sweep) else to_plain_value(v) for key, v in found.items()
    }


def _flag(key: str, panel: str, defaults: Mapping[str, Any]) -> Parameter:
    if key in _BY_NAME:
        text = f"{_ALL[key].help}. Repeatable."
        return flag(_BY_NAME[key], text, panel, "NAME=SWEEP", list[str] | None)
    words = getattr(_ALL[key].value_type, "choices", ())
    if key == "method" and defaults:
        words = [word for word in words if word != ("fit" if "method" in defaults else "adjoint")]
    if key == "regime":
        words = read_shipped(DEFAULT_NEURON, tuple(EXPERIMENTS)).regimes
    text = _help(key, words, defaults.get(key))
    words = shipped.names() if key == "neuron" else words
    return flag(_PREFIX + key, text, panel, _metavar(key), list[str] | None, words)


def _metavar(key: str) -> str:
    kind = _ALL[key].value_type
    if isinstance(kind, Number):
        return "SWEEP" if kind.sweeps else "NUMBER"
    if isinstance(kind, Switch):
        return ""
    if isinstance(kind, Phases):
        return "SWEEP"
    if key in (*NESTED, "recordings", "sine"):
        return "YAML"
    if key in ("events", "pulses", "recording"):
        return "FILE"
    return "WORD" if isinstance(kind, Choice | ReadLater | Word) else "TEXT"


def _help(key: str, words: Collection[str], default: Any) -> str:
    choices = f": {', '.join(words)}" if words else ""
    shown = ",".join(map(str, default)) if isinstance(default, list) else default
    ending = "." if default is None or default is False else f" (default {shown})."
    return f"{_ALL[key].help}{choices}{ending}"


def overrides(flags: Mapping[str, Any]) -> Node:
    """The settings among the flags, as if they were a protocol."""
    pairs = []
    for key in _ALL:
        if texts := flags.get(_PREFIX + key.lower()):
            texts, typed = ["true"] if texts is True else texts, _spelled(key)
            pairs.append(Pair(key, _value(key, texts[-1], typed)))
            if len(set(texts)) > 1:  # Scripts add a flag to override one, so this is no error.
                used = f"{typed} was given more than once; the last, {quoted(texts[-1])}, is used."
                warn(f"{used} For several values, use commas.")
    named: dict[str, Pair] = {}
    for key, word in _BY_NAME.items():
        for name, node, _ in _assignments(flags.get(word) or (), f"--{word}", "NAME=VALUE"):
            if (path := f"{key}.{name}") in named:
                warn(f"--{word} {name} was given more than once; the last is used.")
            named[path] = Pair(path, node)
    others = _assignments(flags.get("set") or (), "--set", "KEY=VALUE, as in stimulus.1.start=300")
    return Node(Pairs([*pairs, *named.values(), *others]), SourceLocation("the flags"))


def _assignments(items: Iterable[str], source: str, form: str) -> Iterable[Pair]:
    for item in items:
        key, equals, text = item.partition("=")
        if not equals:
            raise InputError(f"{source}: found {quoted(item)}. Write {form}.")
        yield Pair(key.strip(), _value(key, text, source))


def _value(key: str, text: str, source: str) -> Node:
    """Braces hold YAML, as for a log range or a whole stimulus."""
    if key == "name" or not text.lstrip("[ ").startswith("{"):
        return Node(text, SourceLocation(source))
    from stimlab.parsing import yaml_files
    from stimlab.parsing.text_files import Text, clean

    return yaml_files.parse(Text(clean(text)), SourceLocation(source))._replace(
        location=SourceLocation(source)
    )
