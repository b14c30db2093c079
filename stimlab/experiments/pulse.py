"""The response of a resting population to a stimulus."""

from stimlab.methods import precision, series, verdicts, watching
from stimlab.methods.base import Experiment, Tables
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.stimuli import steps_to_see


def _conclude(protocol: Protocol, tables: Tables) -> None:
    series.conclude(protocol, tables)
    verdicts.add(protocol, tables, lambda pair: verdicts.trace(pair, protocol.settings["trials"]))


EXPERIMENT = Experiment(
    name="pulse",
    about="The response of a resting population to a stimulus of any shape.",
    examples=(
        "stimlab pulse --amplitude 0.005,0.02,0.1",
        "stimlab pulse --shape train --amplitude 0.15 --period 60 --count 5",
        "stimlab pulse --beta 0.1 --amplitude 0.4 --width 200 --models network,mixture",
    ),
    regime="excitable",
    defaults={"trials": 20, "watch": watching.USUAL, "tolerance": 0.1},
    unused=("phases", "method", "transient", *precision.KEYS),
    stimulus={
        "amplitude": lambda hints: hints.current(0.3),
        "start": lambda hints: hints.stretched(100),
        "width": 1,
    },
    steps=steps_to_see,
    data=series.DATA,
    summary=series.SUMMARY,
    trials=series.TRIALS,
    compared="x_mean",
    index=("step",),
    measure=series.measure,
    size=series.size,
    conclude=_conclude,
)
