"""The experiments, one for each command. Each takes settings and gives tables."""

from stimlab.experiments.entrain.experiment import EXPERIMENT as ENTRAIN
from stimlab.experiments.excitability.experiment import EXPERIMENT as EXCITABILITY
from stimlab.experiments.infer.experiment import EXPERIMENT as INFER
from stimlab.experiments.prc.experiment import EXPERIMENT as PRC
from stimlab.experiments.rates.experiment import EXPERIMENT as RATES
from stimlab.experiments.stability.experiment import EXPERIMENT as STABILITY
from stimlab.experiments.threshold.experiment import EXPERIMENT as THRESHOLD
from stimlab.experiments.time_series.pulse import EXPERIMENT as PULSE
from stimlab.experiments.time_series.trace import EXPERIMENT as TRACE

_IN_ORDER = PRC, PULSE, EXCITABILITY, RATES, TRACE, THRESHOLD, ENTRAIN, STABILITY, INFER

EXPERIMENTS = {experiment.name: experiment for experiment in _IN_ORDER}
"""Every experiment by name, in the order of `stimlab --help`."""
