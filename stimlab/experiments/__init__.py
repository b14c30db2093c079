"""The experiments: settings in, tables out. Each module defines one `EXPERIMENT`."""

from importlib import import_module

from stimlab.methods.base import Experiment

EXPERIMENTS: dict[str, Experiment] = {
    name: import_module(f"stimlab.experiments.{name}").EXPERIMENT
    for name in (
        "prc",
        "pulse",
        "excitability",
        "rates",
        "trace",
        "threshold",
        "entrain",
        "stability",
        "infer",
    )
}
