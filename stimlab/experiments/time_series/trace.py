"""The free time series of one neuron or of the population."""

from stimlab.experiments.time_series import tabulation
from stimlab.jobs import Experiment
from stimlab.simulation import adaptive_trials, spike_monitor
from stimlab.stimuli import steps_to_see

EXPERIMENT = Experiment(
    name="trace",
    about="The free time series and phase plane of one neuron or of the population.",
    examples=(
        "stimlab trace --regime mixed --N 1 --sigma 0 --models network",
        "stimlab trace --c 0 --sigma 0.01 --models network",
        "stimlab trace --J 0.047 --beta 0.2 --sigma 0.02 --N 100 --steps 8000",
    ),
    defaults={"trials": 1, "watch": spike_monitor.USUAL},
    unused=("phases", "method", "tolerance", *adaptive_trials.KEYS),
    steps=lambda stimuli, stretch: max(1000 * stretch, steps_to_see(stimuli, stretch)),
    data=tabulation.DATA,
    summary=tabulation.SUMMARY,
    trials=tabulation.TRIALS,
    index=("step",),
    measure=tabulation.measure,
    size=tabulation.size,
    conclude=tabulation.conclude,
)
