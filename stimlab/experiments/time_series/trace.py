"""The free time series of one neuron or of the population."""

from stimlab.experiments.time_series import measurement
from stimlab.jobs import Experiment
from stimlab.simulation import adaptive_trials, spike_monitor
from stimlab.stimuli import steps_for_response

EXPERIMENT = Experiment(
    name="trace",
    about="The free time series and phase plane of one neuron or of the population.",
    examples=(
        "stimlab trace --regime mixed --N 1 --sigma 0 --models network",
        "stimlab trace --c 0 --sigma 0.01 --models network",
        "stimlab trace --J 0.047 --beta 0.2 --sigma 0.02 --N 100 --steps 8000",
    ),
    defaults={"trials": 1, "watch": spike_monitor.USUAL},
    unused_keys=("phases", "method", "tolerance", *adaptive_trials.KEYS),
    default_steps=lambda stimuli, stretch: max(
        1000 * stretch, steps_for_response(stimuli, stretch)
    ),
    data_columns=measurement.DATA,
    summary_columns=measurement.SUMMARY,
    trial_columns=measurement.TRIALS,
    index_columns=("step",),
    measure=measurement.measure,
    estimate_size=measurement.size,
    summarise=measurement.conclude,
)
