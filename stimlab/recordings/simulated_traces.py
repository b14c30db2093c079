"""Read the output of `stimlab trace` as a recording, so that its curve matches `stimlab prc`'s.

For the two to match, the stimulus must be timed in the same way, and phase 0 must be at the same
threshold crossing.
"""

from __future__ import annotations

import math
from pathlib import Path

from stimlab.errors import InputError
from stimlab.parsing import yaml_files
from stimlab.recordings.recorded_sweeps import Pulses, SampledCurrent

# The names of the columns that `stimlab trace` writes.
TIME_COLUMN = "step"
CURRENT_COLUMN = "stimulus"
SIGNAL_COLUMN = "x"


def shift_to_prc_timing(stimulus: Pulses | SampledCurrent, step: float) -> Pulses | SampledCurrent:
    """Move a simulated trace's stimulus half a step earlier, to the times that `prc` would give it.

    `prc` delivers whatever is due after step n − 1, up to and including step n, as I(n). So the
    charge of I(n) is spread from n − 1 to n, and a pulse whose first sample is n was due at n − ½
    on average. `step` is the time between samples.
    """
    earlier = stimulus._replace(times=stimulus.times - step / 2)
    if isinstance(earlier, Pulses):
        return earlier._replace(lead_time=step / 2)
    return earlier


def read_saved_event_levels(data_path: Path) -> dict[str, float]:
    """Return the `theta` and `rearm` of the run that wrote this data.csv, or {} if unknown.

    They are read from the protocol.yaml beside it. In a circuit, they are those of the observed
    population.
    """
    protocol_path = data_path.with_name("protocol.yaml")
    if data_path.name != "data.csv" or not protocol_path.is_file():
        return {}
    try:
        protocol = yaml_files.read(protocol_path).to_plain_data()
        observed = protocol["populations"][protocol["observe"]] if "observe" in protocol else {}
        settings = protocol | observed
        levels = {key: float(settings[key]) for key in ("theta", "rearm")}
    except (InputError, KeyError, TypeError, ValueError):
        return {}  # The protocol is damaged, or it sweeps one of the levels.
    return levels if math.isfinite(sum(levels.values())) else {}
