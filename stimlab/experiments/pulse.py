"""The response of a resting population to a stimulus."""

from stimlab.lazy import np
from stimlab.methods import compare, series
from stimlab.methods.base import Experiment, Tables
from stimlab.protocol.spec import Protocol
from stimlab.stimuli import steps_to_see

_VISIBLE = 0.05  # The least gap between two traces that is worth a warning.


def _conclude(protocol: Protocol, tables: Tables) -> None:
    series.conclude(protocol, tables)
    sem = np.nan_to_num(tables.data["x_sd"]) / np.sqrt(protocol.settings["trials"])
    swept = protocol.swept
    if protocol.settings["trials"] > 1:
        compare.flag_disagreement(tables, "x_mean", sem, _VISIBLE, swept)


EXPERIMENT = Experiment(
    name="pulse",
    about="The response of a resting population to a stimulus of any shape.",
    examples=(
        "stimlab pulse --amplitude 0.005,0.02,0.1",
        "stimlab pulse --shape train --amplitude 0.15 --period 60 --count 5",
        "stimlab pulse --beta 0.1 --amplitude 0.4 --width 200 --models network,mixture",
    ),
    defaults={"regime": "excitable", "trials": 20},
    unused=("phases", "method", "transient"),
    stimulus=lambda settings: {"amplitude": 0.1, "start": 100, "width": 50},
    steps=steps_to_see,
    data=series.DATA,
    summary=series.SUMMARY,
    index=("step",),
    measure=series.measure,
    size=series.size,
    conclude=_conclude,
)
