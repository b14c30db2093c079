"""Write reference.md from the declarations of the settings, shapes and experiments."""

from pathlib import Path

from stimlab.experiments import EXPERIMENTS
from stimlab.methods import verdicts
from stimlab.models import MODELS
from stimlab.protocol.declaring.settings import SETTINGS, STIMULUS
from stimlab.protocol.reading.numbers import plain
from stimlab.report.listings import setting
from stimlab.stimuli import SHAPES


def table(headers, rows):
    lines = (f"| {' | '.join(row)} |" for row in (headers, ["---"] * len(headers), *rows))
    return "\n".join(lines)


def listed(values):
    return "; ".join(f"`{k}`" + ("" if v is None else f" {setting(v)}") for k, v in values.items())


def keys(settings):
    rows = (
        [f"`{key}`", s.help, s.kind.allowed, "" if s.default is None else setting(plain(s.default))]
        for key, s in settings.items()
    )
    return table(["key", "meaning", "allowed", "default"], rows)


def sections():
    yield "# Reference"
    yield "Written by `make_reference.py`. `stimlab COMMAND --help` gives a command's flags."
    yield from ("## Settings", keys(SETTINGS), "## Stimulus keys", keys(STIMULUS), "## Shapes")
    shapes = ([f"`{name}`", shape.about, listed(shape.keys)] for name, shape in SHAPES.items())
    yield table(["shape", "current", "its keys and their defaults"], shapes)
    yield "## Models"
    yield table(["model", "what it is"], ([f"`{n}`", m.about] for n, m in MODELS.items()))
    yield "## Columns that the experiments share"
    yield "Every row has `model` and `status`. `trials` has `trial`, from 0. `summary` has:"
    yield table(["column", "meaning"], ([f"`{c}`", m] for c, m in verdicts.SUMMARY.items()))
    for name, experiment in EXPERIMENTS.items():
        yield from (f"## `{name}`", experiment.about)
        facts = [f"- Defaults: {listed(experiment.defaults)}."]
        if experiment.stimulus:
            facts.append(f"- Default stimulus: {listed(experiment.stimulus(experiment.defaults))}.")
        if experiment.unused:
            facts.append(f"- Takes no {', '.join(f'`{key}`' for key in experiment.unused)}.")
        yield "\n".join(facts)
        for kind in "data", "summary", "trials":
            shared = ["status", "trial", *(verdicts.SUMMARY if kind == "summary" else ())]
            columns = {c: m for c, m in getattr(experiment, kind).items() if c not in shared}
            yield table(
                [f"`{kind}` column", "meaning"], ([f"`{c}`", m] for c, m in columns.items())
            )


def page():
    return "\n\n".join(sections()) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), "utf-8")
