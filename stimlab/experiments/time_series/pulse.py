"""The `pulse` experiment: the response of a resting population to a stimulus."""

from functools import partial

from stimlab.experiments.declaration import Experiment
from stimlab.experiments.time_series import measurement
from stimlab.jobs import ResultTables
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.simulation.adaptive_trials import PRECISION_KEYS
from stimlab.simulation.spike_monitor import DEFAULT_NEURON_COUNT
from stimlab.stimuli import steps_for_response
from stimlab.verdicts import judging


def _summarise(protocol: Protocol, tables: ResultTables) -> None:
    measurement.summarise(protocol, tables)
    judge = partial(judging.judge_time_series, trials=protocol.settings["trials"])
    judging.add_verdicts(protocol, tables, judge)


EXPERIMENT = Experiment(
    name="pulse",
    about="The response of a resting population to a stimulus of any shape.",
    examples=(
        "stimlab pulse --amplitude 0.005,0.02,0.1",
        "stimlab pulse --shape train --amplitude 0.15 --period 60 --count 5",
        "stimlab pulse --beta 0.1 --amplitude 0.4 --width 200 --models network,mixture",
    ),
    starts_at_rest=True,
    default_regime="excitable",
    defaults={"trials": 20, "watch": DEFAULT_NEURON_COUNT, "tolerance": 0.1},
    unused_keys=("phases", "method", "transient", *PRECISION_KEYS),
    default_stimulus={
        "amplitude": lambda automatic: automatic.current(0.3),
        "start": lambda automatic: automatic.scaled_time(100),
        "width": 1,
    },
    default_steps=steps_for_response,
    data_columns=measurement.DATA_COLUMNS,
    summary_columns=measurement.SUMMARY_COLUMNS,
    trial_columns=measurement.TRIAL_COLUMNS,
    compared_column="x_mean",
    index_columns=("step",),
    measure=measurement.measure,
    estimate_size=measurement.estimate_size,
    summarise=_summarise,
)
