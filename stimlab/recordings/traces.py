"""The data of `stimlab trace` as a recording, read so that its curve can be set beside `prc`'s."""

from __future__ import annotations

import math
from pathlib import Path

from stimlab.errors import InputError
from stimlab.parsing import yaml_files
from stimlab.recordings.sweeps import Pulses, Sampled

CLOCK, CURRENT, SIGNAL = "step", "stimulus", "x"
"""Its headings."""


def as_prc_gives(found: Pulses | Sampled, step: float) -> Pulses | Sampled:
    """Its stimulus, on the clock of `prc`.

    There, whatever falls due after step n − 1 and by step n is given as I(n). So the charge of I(n)
    is spread over that stretch, and a pulse that begins at n was due at n − ½ on average.
    """
    earlier = found._replace(times=found.times - step / 2)
    return earlier._replace(lead=step / 2) if isinstance(earlier, Pulses) else earlier


def saved_levels(path: Path) -> dict[str, float]:
    """The observed `theta` and `rearm` of the run whose result folder holds this file, if any."""
    protocol = path.with_name("protocol.yaml")
    if path.name != "data.csv" or not protocol.is_file():
        return {}
    try:
        saved = yaml_files.read(protocol).to_plain_data()
        own = saved["populations"][saved["observe"]] if "observe" in saved else {}
        levels = {key: float((saved | own)[key]) for key in ("theta", "rearm")}
    except (InputError, KeyError, TypeError, ValueError):  # It is damaged, or sweeps a level.
        return {}
    return levels if math.isfinite(sum(levels.values())) else {}
