"""The response of a resting population to a stimulus."""

from stimlab.experiments.time_series import measurement
from stimlab.jobs import Experiment, ResultTables
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.simulation import adaptive_trials, spike_monitor
from stimlab.stimuli import steps_for_response
from stimlab.verdicts import judging


def _conclude(protocol: Protocol, tables: ResultTables) -> None:
    measurement.conclude(protocol, tables)
    judging.add(protocol, tables, lambda pair: judging.trace(pair, protocol.settings["trials"]))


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
    defaults={"trials": 20, "watch": spike_monitor.USUAL, "tolerance": 0.1},
    unused_keys=("phases", "method", "transient", *adaptive_trials.KEYS),
    default_stimulus={
        "amplitude": lambda hints: hints.current(0.3),
        "start": lambda hints: hints.scaled_time(100),
        "width": 1,
    },
    default_steps=steps_for_response,
    data_columns=measurement.DATA,
    summary_columns=measurement.SUMMARY,
    trial_columns=measurement.TRIALS,
    compared_column="x_mean",
    index_columns=("step",),
    measure=measurement.measure,
    estimate_size=measurement.size,
    summarise=_conclude,
)
