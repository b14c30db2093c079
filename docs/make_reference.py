"""Write reference.md from the declarations of the settings, shapes and experiments."""

import json
from collections import Counter
from pathlib import Path

from stimlab.cli.flags import default_settings
from stimlab.experiments import EXPERIMENTS
from stimlab.models import MODELS
from stimlab.protocol.settings.circuit_keys import CONNECTION_SETTINGS, GRAPH_SETTINGS
from stimlab.protocol.settings.protocol_keys import RECORDING_SETTINGS, SETTINGS, STIMULUS_SETTINGS
from stimlab.protocol.settings.recording_keys import SINE_SETTINGS
from stimlab.report.text.text_tables import format_setting
from stimlab.stimuli import SHAPES
from stimlab.verdicts import judging

USUAL = {name: default_settings(experiment) for name, experiment in EXPERIMENTS.items()}
_SHARED = Counter((key, json.dumps(v)) for own in USUAL.values() for key, v in own.items())
COMMON = {
    key: json.loads(text)
    for (key, text), count in _SHARED.items()
    if key in SETTINGS
    and key not in ("regime", "J", "beta", "trials", "steps", "x0", "y0", "tolerance")
    and 2 * count > sum(key in own for own in USUAL.values())
}
"""The defaults that most experiments have."""


def table(headers, rows):
    lines = (f"| {' | '.join(row)} |" for row in (headers, ["---"] * len(headers), *rows))
    return "\n".join(lines)


def listed(values):
    return "; ".join(
        f"`{k}`" + ("" if v is None else f" {format_setting(v)}") for k, v in values.items()
    )


def names(keys):
    return ", ".join(f"`{key}`" for key in keys)


def _default(key, declared):
    value = COMMON.get(key) if SETTINGS.get(key) is declared else declared.default
    return "" if value is None else format_setting(value)


def keys(settings):
    rows = (
        [f"`{key}`", s.help, s.value_type.allowed, _default(key, s)] for key, s in settings.items()
    )
    return table(["key", "meaning", "allowed", "default"], rows)


def sections():
    yield "# Reference"
    yield "Written by `make_reference.py`. `stimlab COMMAND --help` gives a command's flags."
    yield "Defaults are those of the paper's neuron. [Another](neurons.md) brings its own."
    yield from ("## Settings", keys(SETTINGS), "## Stimulus keys", keys(STIMULUS_SETTINGS))
    yield from (
        "## Graph keys",
        keys(GRAPH_SETTINGS),
        "## Connection keys",
        keys(CONNECTION_SETTINGS),
    )
    yield from ("## A recording's sine", keys(SINE_SETTINGS), "## Shapes")
    shapes = ([f"`{name}`", shape.about, listed(shape.keys)] for name, shape in SHAPES.items())
    yield table(["shape", "current", "its keys and their defaults"], shapes)
    yield "## Models"
    yield table(["model", "what it is"], ([f"`{n}`", m.about] for n, m in MODELS.items()))
    yield "## Columns that the experiments share"
    yield "Every row has `model` and `status`. `trials` has `trial`, from 0. `summary` has:"
    yield table(
        ["column", "meaning"],
        ([f"`{c}`", m.meaning] for c, m in judging.SUMMARY_VERDICT_COLUMNS.items()),
    )
    for name, experiment in EXPERIMENTS.items():
        yield from (f"## `{name}`", experiment.about)
        own = {key: value for key, value in USUAL[name].items() if COMMON.get(key) != value}
        facts = [f"- Defaults: {listed(own)}."] if own else []
        if experiment.reads_recordings:
            facts.append(f"- Takes only {names(experiment.keys)}.")
        elif unused := [key for key in experiment.unused_keys if key not in RECORDING_SETTINGS]:
            facts.append(f"- Takes no {names(unused)}.")
        yield "\n".join(facts)
        declared = {
            "data": experiment.data_columns,
            "summary": experiment.summary_columns,
            "trials": experiment.trial_columns,
        }
        for kind in declared:
            shared = [
                "status",
                "trial",
                *(judging.SUMMARY_VERDICT_COLUMNS if kind == "summary" else ()),
            ]
            columns = {c: m.meaning for c, m in declared[kind].items() if c not in shared}
            if rows := [[f"`{column}`", meaning] for column, meaning in columns.items()]:
                yield table([f"`{kind}` column", "meaning"], rows)


def page():
    return "\n\n".join(sections()) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), "utf-8")
