"""Write reference/settings.md from the declarations of the settings, models and experiments.

Run `python docs/make_reference.py` after changing any of those. A test checks that it was run.
"""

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
from stimlab.status import Status
from stimlab.stimuli import SHAPES
from stimlab.verdicts.judging import SUMMARY_VERDICT_COLUMNS

PAGE = Path(__file__).parent / "reference" / "settings.md"

INTRODUCTION = """\
# Settings, columns and statuses

This page lists every key that a protocol can have, and every column that a result can have. Each
setting is also a flag, such as `--keep-trials`. X is the mean of the membrane variable x over
the population, and the [glossary](../glossary.md) explains the other terms. The defaults are those
of the Courbage–Nekorkin map; [another neuron](../guide/neurons.md) brings its own.

`docs/make_reference.py` writes this page from the code."""

DEFAULTS = {name: default_settings(experiment) for name, experiment in EXPERIMENTS.items()}

# These are always listed with each experiment, even if most experiments happen to agree on them.
LISTED_BY_EXPERIMENT = "regime", "J", "beta", "trials", "steps", "x0", "y0", "tolerance"


def common_defaults():
    """Return the defaults that are shared by most of the experiments that take the key."""
    votes = Counter(
        (key, json.dumps(value))
        for defaults in DEFAULTS.values()
        for key, value in defaults.items()
    )
    common = {}
    for (key, value), count in votes.items():
        users = sum(key in defaults for defaults in DEFAULTS.values())
        if key in SETTINGS and key not in LISTED_BY_EXPERIMENT and count > users / 2:
            common[key] = json.loads(value)
    return common


COMMON_DEFAULTS = common_defaults()


def markdown_table(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def list_values(values):
    """Write keys with their values, as in "`width` 1; `count`"."""
    return "; ".join(
        f"`{key}`" if value is None else f"`{key}` {format_setting(value)}"
        for key, value in values.items()
    )


def list_keys(keys):
    return ", ".join(f"`{key}`" for key in keys)


def settings_table(settings):
    rows = []
    for key, setting in settings.items():
        is_top_level = SETTINGS.get(key) is setting
        default = COMMON_DEFAULTS.get(key) if is_top_level else setting.default
        default_text = "" if default is None else format_setting(default)
        allowed = setting.value_type.allowed
        rows.append([f"`{key}`", setting.help, setting.dimension.unit, allowed, default_text])
    return markdown_table(["key", "meaning", "unit", "allowed", "default"], rows)


def columns_table(heading, columns):
    rows = [
        [f"`{name}`", column.meaning, column.dimension.unit] for name, column in columns.items()
    ]
    return markdown_table([heading, "meaning", "unit"], rows)


def experiment_sections(experiment):
    """Yield the paragraphs on one experiment: its defaults, its keys and its own columns."""
    yield f"## `{experiment.name}`"
    yield experiment.about
    defaults = DEFAULTS[experiment.name]
    own = {key: value for key, value in defaults.items() if COMMON_DEFAULTS.get(key) != value}
    facts = [f"- Its own defaults are: {list_values(own)}."] if own else []
    unused = [key for key in experiment.unused_keys if key not in RECORDING_SETTINGS]
    if experiment.reads_recordings:
        facts.append(f"- It takes only {list_keys(experiment.keys)}.")
    elif unused:
        facts.append(f"- It does not take {list_keys(unused)}.")
    yield "\n".join(facts)

    tables = {
        "data": (experiment.data_columns, ["status"]),
        "summary": (experiment.summary_columns, ["status", *SUMMARY_VERDICT_COLUMNS]),
        "trials": (experiment.trial_columns, ["trial"]),
    }
    for table, (columns, shared) in tables.items():
        own_columns = {name: column for name, column in columns.items() if name not in shared}
        if own_columns:
            yield columns_table(f"`{table}` column", own_columns)


def sections():
    """Yield the page, a paragraph or a table at a time."""
    yield INTRODUCTION
    groups = {
        "Settings": SETTINGS,
        "Stimulus keys": STIMULUS_SETTINGS,
        "Graph keys": GRAPH_SETTINGS,
        "Connection keys": CONNECTION_SETTINGS,
        "A recording's sine": SINE_SETTINGS,
    }
    for title, settings in groups.items():
        yield f"## {title}"
        yield settings_table(settings)

    yield "## Shapes"
    rows = [[f"`{name}`", shape.about, list_values(shape.keys)] for name, shape in SHAPES.items()]
    yield markdown_table(["shape", "current", "its keys and their defaults"], rows)

    yield "## Models"
    rows = [[f"`{name}`", model.about] for name, model in MODELS.items()]
    yield markdown_table(["model", "what it is"], rows)

    yield "## Statuses"
    yield markdown_table(["status", "meaning"], [[f"`{each}`", each.meaning] for each in Status])

    yield "## Columns that the experiments share"
    yield (
        "Every row has `model`, `status`, and a column for each swept setting. Every row of "
        "`trials` has the number of its `trial`, from 0. Every `summary` has these columns:"
    )
    yield columns_table("column", SUMMARY_VERDICT_COLUMNS)
    for experiment in EXPERIMENTS.values():
        yield from experiment_sections(experiment)


def page():
    return "\n\n".join(sections()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
