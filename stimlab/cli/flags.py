"""Declare the flags, most of them from the protocol's settings, and read the values given."""

from collections.abc import Collection, Mapping
from functools import partial
from inspect import Parameter
from typing import Annotated, Any

import typer

from stimlab.cli.messages import print_warning
from stimlab.errors import InputError
from stimlab.experiments import EXPERIMENTS
from stimlab.experiments.declaration import Experiment
from stimlab.neurons import shipped
from stimlab.neurons.definition import DEFAULT_NEURON
from stimlab.parsing.nodes import (
    MappingEntries,
    MappingEntry,
    Node,
    SourceLocation,
    from_python,
    quoted,
)
from stimlab.protocol.resolve.load_protocols import resolve_request
from stimlab.protocol.resolve.neuron_file import read_shipped_neuron
from stimlab.protocol.settings.numbers_and_sweeps import Number, Sweep, to_plain_value
from stimlab.protocol.settings.protocol_keys import (
    CIRCUIT_SETTINGS,
    MEASUREMENT_SETTINGS,
    NESTED_KEYS,
    POPULATION_SETTINGS,
    RECORDING_SETTINGS,
    SETTINGS,
    STIMULUS_SETTINGS,
)
from stimlab.protocol.settings.value_types import Choice, Phases, PopulationName, ReadLater, Switch

FORMATS = "table", "summary", "json", "csv"
MACHINE_FORMATS = "json", "csv"

_ALL_SETTINGS = SETTINGS | STIMULUS_SETTINGS
_HELP_PANELS = {
    "Population": POPULATION_SETTINGS,
    "Circuit": CIRCUIT_SETTINGS,
    "Stimulus": STIMULUS_SETTINGS,
    "Recording": RECORDING_SETTINGS,
    "Measurement": MEASUREMENT_SETTINGS,
}
_SETTING_PREFIX = "setting_"
"""Starts the Python name of a setting's flag, so that it cannot clash with any other argument."""
_NAME_VALUE_FLAGS = {"parameters": "param", "spread": "spread"}
"""The settings that map names to values, each with the flag that gives one as NAME=VALUE."""


def _spell_flag(name: str) -> str:
    """Return the flag for a Python name or a key, such as `--dry-run` for `dry_run`."""
    return "--" + name.removeprefix(_SETTING_PREFIX).replace("_", "-")


def _declare_flag(
    name: str,
    help_text: str,
    panel: str,
    metavar: str = "",
    repeatable: bool = False,
    completions: Collection[str] = (),
) -> Parameter:
    """Declare a flag, as a parameter for Typer, in one panel of the help.

    With a `metavar` it takes a value, which stays text so that stimlab can give its own errors.
    Without one it is a switch. A shell offers the `completions` for its value.
    """

    def complete(incomplete: str) -> list[str]:
        earlier_items, comma, _ = incomplete.rpartition(",")
        return [earlier_items + comma + word for word in completions]

    option = typer.Option(
        _spell_flag(name),
        help=help_text,
        metavar=metavar or None,
        rich_help_panel=panel,
        show_default=False,
        autocompletion=complete if completions else None,
    )
    value_type: Any = bool
    if metavar:
        value_type = (list[str] | None) if repeatable else (str | None)
    return Parameter(
        name.lower(),
        Parameter.KEYWORD_ONLY,
        default=None if metavar else False,
        annotation=Annotated[value_type, option],
    )


def output_flags(with_check: bool = True) -> list[Parameter]:
    """Declare the flags that say how a result is printed and saved."""
    declare = partial(_declare_flag, panel="Output")
    format_help = (
        "What to print: table (the default), summary (one screen), json or csv. "
        "The last three save nothing unless --out is given."
    )
    check = declare("check", "Exit with code 3 unless every verdict is agree.")
    return [
        declare("format", format_help, metavar="WORD", completions=FORMATS),
        *([check] if with_check else []),
        declare("out", "The folder to save the result in.", metavar="DIR"),
        declare("force", "Replace a different result in that folder."),
        declare("no_plot", "Draw no figures."),
        declare(
            "plot_format",
            "The file type of figures: png (the default), svg or pdf.",
            metavar="WORD",
            completions=("png", "svg", "pdf"),
        ),
        declare("dpi", "Dots per inch in figures (default 150).", metavar="NUMBER"),
        declare("no_save", "Write no files."),
    ]


def running_flags() -> list[Parameter]:
    """Declare the flags that say whether and where protocols are run, and `--set`."""
    declare = partial(_declare_flag, panel="Running")
    return [
        declare("dry_run", "Print every setting and the size of the job, and run nothing."),
        declare("workers", "The number of threads to use (default: all cores).", metavar="K"),
        declare("scheduler", "Run on this Dask scheduler, as tcp://HOST:PORT.", metavar="ADDRESS"),
        declare(
            "set",
            "Set any key of the protocol, as in stimulus.1.start=300. Repeatable.",
            metavar="KEY=VALUE",
            repeatable=True,
        ),
    ]


def setting_flags(experiment: Experiment | None) -> list[Parameter]:
    """Declare a flag for each setting that an experiment uses, or for every setting if None."""
    unused = set(experiment.unused_keys if experiment else ())
    if "stimulus" in unused:
        unused.update(STIMULUS_SETTINGS)
    panel_of_key = {
        key: panel
        for panel, settings in _HELP_PANELS.items()
        for key in settings
        if key in _ALL_SETTINGS and key not in unused
    }
    panel_of_key["name"] = "Output"
    defaults = default_settings(experiment) if experiment else {}
    return [_declare_setting_flag(key, panel, defaults) for key, panel in panel_of_key.items()]


def default_settings(experiment: Experiment) -> dict[str, Any]:
    """Return an experiment's defaults for the default neuron, as a protocol would write them."""
    source = {"experiment": experiment.name}
    no_overrides = from_python({}, SourceLocation(""))
    protocol = resolve_request([source], no_overrides, EXPERIMENTS).protocols[0]
    if experiment.reads_recordings:  # Its other defaults follow from the recording.
        return {"seed": protocol.settings["seed"]}
    first_stimulus = protocol.stimuli[0] if protocol.stimuli else {}
    return {
        key: value.as_written if isinstance(value, Sweep) else to_plain_value(value)
        for key, value in {**protocol.settings, **first_stimulus}.items()
        if key != "name"
    }


def _declare_setting_flag(key: str, panel: str, defaults: Mapping[str, Any]) -> Parameter:
    """Declare the flag for one setting. It may be repeated, so that a repeat can be noticed."""
    if key in _NAME_VALUE_FLAGS:
        help_text = f"{_ALL_SETTINGS[key].help}. Repeatable."
        return _declare_flag(
            _NAME_VALUE_FLAGS[key], help_text, panel, "NAME=SWEEP", repeatable=True
        )
    choices = _choices(key, defaults)
    return _declare_flag(
        _SETTING_PREFIX + key,
        _help_text(key, choices, defaults.get(key)),
        panel,
        _metavar(key),
        repeatable=True,
        completions=shipped.names() if key == "neuron" else choices,
    )


def _choices(key: str, defaults: Mapping[str, Any]) -> Collection[str]:
    """Return the words that the help lists for a setting. `defaults` is empty for `run`."""
    if key == "regime":
        return read_shipped_neuron(DEFAULT_NEURON, tuple(EXPERIMENTS)).regimes
    choices = getattr(_ALL_SETTINGS[key].value_type, "choices", ())
    if key == "method" and defaults:
        # `prc` has a default method and cannot fit. `infer` has no default and no adjoint.
        unavailable = "fit" if "method" in defaults else "adjoint"
        return [choice for choice in choices if choice != unavailable]
    return choices


def _metavar(key: str) -> str:
    """Return the placeholder for a setting's value in the help, or "" for a switch."""
    value_type = _ALL_SETTINGS[key].value_type
    if isinstance(value_type, Number):
        return "SWEEP" if value_type.sweepable else "NUMBER"
    if isinstance(value_type, Switch):
        return ""
    if isinstance(value_type, Phases):
        return "SWEEP"
    if key in (*NESTED_KEYS, "recordings", "sine"):
        return "YAML"
    if key in ("events", "pulses", "recording"):
        return "FILE"
    if key == "sweeps":
        return "LIST"
    return "WORD" if isinstance(value_type, Choice | ReadLater | PopulationName) else "TEXT"


def _help_text(key: str, choices: Collection[str], default: Any) -> str:
    """Return a setting's help, followed by its choices and its default."""
    text = _ALL_SETTINGS[key].help
    if choices:
        text += f": {', '.join(choices)}"
    if isinstance(default, list):
        default = ",".join(map(str, default))
    if default is not None and default is not False:
        text += f" (default {default})"
    return f"{text}."


def read_format(given: Mapping[str, Any]) -> str:
    """Return the output format that the `given` flags ask for, which is one of `FORMATS`."""
    from stimlab.execution.run_options import read_option

    return read_option("--format", Choice(FORMATS), given["format"]) or "table"


def read_overrides(given: Mapping[str, Any]) -> Node:
    """Return the settings among the `given` flags, as if they were a parsed protocol.

    The last value of a repeated flag wins. Scripts add a flag to override an earlier one, so that
    gets a warning and is no error.
    """
    pairs = [*_read_setting_flags(given), *_read_name_value_flags(given)]
    example = "KEY=VALUE, as in stimulus.1.start=300"
    pairs += [_parse_assignment(text, "--set", example) for text in given.get("set") or ()]
    return Node(MappingEntries(pairs), SourceLocation("the flags"))


def _read_setting_flags(given: Mapping[str, Any]) -> list[MappingEntry]:
    """Return a key and its value for each flag that is named after a setting."""
    pairs = []
    for key in _ALL_SETTINGS:
        values = given.get(_SETTING_PREFIX + key.lower())
        if not values:
            continue
        texts = ["true"] if values is True else values  # A switch gives True, not a list.
        flag = _spell_flag(key)
        pairs.append(MappingEntry(key, _parse_value(key, texts[-1], flag)))
        if len(set(texts)) > 1:
            print_warning(
                f"{flag} was given more than once; the last, {quoted(texts[-1])}, is used. "
                "For several values, use commas."
            )
    return pairs


def _read_name_value_flags(given: Mapping[str, Any]) -> list[MappingEntry]:
    """Return a key, such as `parameters.k`, and its value for each `--param` and `--spread`."""
    pairs: dict[str, MappingEntry] = {}
    for key, flag_name in _NAME_VALUE_FLAGS.items():
        flag = _spell_flag(flag_name)
        for text in given.get(flag_name) or ():
            name, value, _ = _parse_assignment(text, flag, "NAME=VALUE")
            path = f"{key}.{name}"
            if path in pairs:
                print_warning(f"{flag} {name} was given more than once; the last is used.")
            pairs[path] = MappingEntry(path, value)
    return list(pairs.values())


def _parse_assignment(text: str, flag: str, expected_form: str) -> MappingEntry:
    """Parse a flag's KEY=VALUE. If there is no `=`, the error shows the `expected_form`."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{flag}: found {quoted(text)}. Write {expected_form}.")
    return MappingEntry(key.strip(), _parse_value(key, value, flag))


def _parse_value(key: str, text: str, flag: str) -> Node:
    """Return a flag's value as a node: as text or, if it is in braces, as parsed YAML.

    YAML serves for a log range or a whole stimulus. A name is always taken as typed.
    """
    location = SourceLocation(flag)
    is_yaml = key != "name" and text.lstrip("[ ").startswith("{")
    if not is_yaml:
        return Node(text, location)
    from stimlab.parsing import yaml_files
    from stimlab.parsing.text_files import DecodedText, split_clean_lines

    return yaml_files.parse(DecodedText(split_clean_lines(text)), location)._replace(
        location=location
    )
