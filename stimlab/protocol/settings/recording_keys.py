"""The keys within an entry of `recordings`."""

from stimlab.protocol.settings.numbers_and_sweeps import Number
from stimlab.protocol.settings.protocol_keys import PARAMETER, RECORDING, SETTINGS, Setting
from stimlab.protocol.settings.value_types import ReadLater

_NUMBER = Number(PARAMETER.low, PARAMETER.high)

ENTRY = {
    **{key: RECORDING[key] for key in RECORDING if key not in ("recordings", "harmonics")},
    "theta": SETTINGS["theta"],
    "rearm": SETTINGS["rearm"],
    "digests": Setting(ReadLater("a mapping from keys to SHA-256"), "What its files must still be"),
}

SINE = {
    "amplitude": Setting(_NUMBER, "Of the current"),
    "frequency": Setting(Number(1e-300, 1e300), "In cycles for a unit of the recording's time"),
    "phase": Setting(_NUMBER, "At time 0, in cycles", 0),
}
