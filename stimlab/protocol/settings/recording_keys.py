"""The keys within an entry of `recordings`, and within its `sine`."""

from stimlab.protocol.settings.numbers_and_sweeps import Number
from stimlab.protocol.settings.protocol_keys import (
    ANY_NUMBER,
    POSITIVE_NUMBER,
    RECORDING_SETTINGS,
    SETTINGS,
    Setting,
)
from stimlab.protocol.settings.value_types import ReadLater

_WHOLE_PROTOCOL_KEYS = "recordings", "harmonics"

RECORDING_ENTRY_SETTINGS = {
    **{
        key: setting
        for key, setting in RECORDING_SETTINGS.items()
        if key not in _WHOLE_PROTOCOL_KEYS
    },
    "theta": SETTINGS["theta"],
    "rearm": SETTINGS["rearm"],
    "digests": Setting(
        ReadLater("a mapping from keys to SHA-256"),
        "Checksums of the entry's files, saved with a result so that a rerun notices any change",
    ),
}
"""The keys of one entry of `recordings`."""

SWEEP_NUMBERS = Number(0, 1e6, whole=True, sweepable=True)
"""The value type of `sweeps`. A list or range selects several recorded sweeps for one curve. It is
not a parameter sweep."""

SINE_SETTINGS = {
    "amplitude": Setting(ANY_NUMBER, "Amplitude of the sinusoidal current"),
    "frequency": Setting(POSITIVE_NUMBER, "Frequency, in cycles per unit of recorded time"),
    "phase": Setting(
        ANY_NUMBER,
        "Phase in cycles at t = 0, which in an instrument's file is the start of each sweep",
        default=0,
    ),
}
"""The keys of `sine`, which stands for the current amplitude × sin 2π(frequency × t + phase)."""
