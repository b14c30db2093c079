"""The `trace` experiment: the time series of a free-running neuron or population."""

from collections.abc import Sequence

from stimlab.experiments.declaration import Experiment
from stimlab.experiments.time_series import measurement
from stimlab.simulation.adaptive_trials import PRECISION_KEYS
from stimlab.simulation.spike_monitor import DEFAULT_NEURON_COUNT
from stimlab.stimuli import Stimulus, steps_for_response


def _default_steps(stimuli: Sequence[Stimulus], time_factor: int) -> int:
    """Return steps enough for about ten cycles, and for the response to any stimulus."""
    return max(1000 * time_factor, steps_for_response(stimuli, time_factor))


EXPERIMENT = Experiment(
    name="trace",
    about="The time series and phase plane of a free-running neuron or population.",
    examples=(
        "stimlab trace --regime mixed --N 1 --sigma 0 --models network",
        "stimlab trace --c 0 --sigma 0.01 --models network",
        "stimlab trace --J 0.047 --beta 0.2 --sigma 0.02 --N 100 --steps 8000",
    ),
    defaults={"trials": 1, "watch": DEFAULT_NEURON_COUNT},
    unused_keys=("phases", "method", "tolerance", *PRECISION_KEYS),
    default_steps=_default_steps,
    data_columns=measurement.DATA_COLUMNS,
    summary_columns=measurement.SUMMARY_COLUMNS,
    trial_columns=measurement.TRIAL_COLUMNS,
    index_columns=("step",),
    measure=measurement.measure,
    estimate_size=measurement.estimate_size,
    summarise=measurement.summarise,
)
