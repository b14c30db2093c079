"""The free time series of one neuron or of the population."""

from stimlab.methods import precision, series, watching
from stimlab.methods.base import Experiment
from stimlab.stimuli import steps_to_see

EXPERIMENT = Experiment(
    name="trace",
    about="The free time series and phase plane of one neuron or of the population.",
    examples=(
        "stimlab trace --regime mixed --N 1 --sigma 0 --models network",
        "stimlab trace --c 0 --sigma 0.01 --models network",
        "stimlab trace --J 0.047 --beta 0.2 --sigma 0.02 --N 100 --steps 8000",
    ),
    defaults={"trials": 1, "watch": watching.USUAL},
    unused=("phases", "method", "tolerance", *precision.KEYS),
    steps=lambda stimuli, stretch: max(1000 * stretch, steps_to_see(stimuli, stretch)),
    data=series.DATA,
    summary=series.SUMMARY,
    trials=series.TRIALS,
    index=("step",),
    measure=series.measure,
    size=series.size,
    conclude=series.conclude,
)
