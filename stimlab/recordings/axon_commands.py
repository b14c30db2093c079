"""Rebuild the current that an Axon Binary File's protocol commanded, from its table of epochs.

Neo's `read_protocol` draws every epoch as a step, so a train of pulses would come out as one long
pulse. The waveform is therefore built here, from the header that Neo parses.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple

from stimlab.lazy import Array, np
from stimlab.parsing.nodes import InvalidValueError, quoted
from stimlab.tabular import CURRENT

# The codes of the header: for a mode of acquisition, a source of a waveform, and types of epoch.
_EPISODIC_STIMULATION = 5
_FROM_EPOCHS = 1
_OFF = 0
_STEP = 1
_RAMP = 2
_PULSE_TRAIN = 3
# Clampex holds the output for the first 1/64 of a sweep, before the first epoch.
_HOLDING_DIVISOR = 64


class Command(NamedTuple):
    """The waveform of one analogue output."""

    name: str
    """The output's name, with its unit in brackets."""
    holding_level: float
    keeps_last_level: bool
    """Whether the output stays at its last level between sweeps, instead of at `holding_level`."""
    epochs: list[dict[str, Any]]
    """The epochs that are switched on, in order, as the header has them."""
    obstacle: str
    """Why the waveform cannot be rebuilt, worded to follow its name; empty if it can."""

    def waveform(self, sweep: int, sample_count: int) -> Array:
        """Return the commanded current at each sample of a sweep, which is counted from 0."""
        if self.obstacle:
            raise InvalidValueError(
                f"the command waveform {quoted(self.name)} {self.obstacle}, so stimlab cannot "
                "rebuild it. Give the stimulus as `pulses` or a `sine`, or a measured `current`."
            )
        level = self.holding_level
        if self.keeps_last_level and sweep > 0:
            for epoch in self.epochs:
                level = _level_after(epoch, sweep - 1, level)
        current = np.full(sample_count, level, float)
        start = sample_count // _HOLDING_DIVISOR
        for epoch in self.epochs:
            duration = max(epoch["lEpochInitDuration"] + sweep * epoch["lEpochDurationInc"], 0)
            samples = current[start : start + duration]
            samples[:] = _epoch_waveform(epoch, sweep, level, np.arange(len(samples)), duration)
            if duration:
                level = _level_after(epoch, sweep, level)
            start += duration
        current[start:] = level if self.keeps_last_level else self.holding_level
        return current


def _epoch_level(epoch: dict[str, Any], sweep: int) -> float:
    return epoch["fEpochInitLevel"] + sweep * epoch["fEpochLevelInc"]


def _level_after(epoch: dict[str, Any], sweep: int, level_before: float) -> float:
    """Return the level at which an epoch leaves the output. A train returns to its baseline."""
    return level_before if epoch["nEpochType"] == _PULSE_TRAIN else _epoch_level(epoch, sweep)


def _epoch_waveform(
    epoch: dict[str, Any], sweep: int, level_before: float, samples: Array, duration: int
) -> Array:
    """Return an epoch's current at these `samples`, counted from its start, of its `duration`."""
    level = _epoch_level(epoch, sweep)
    if epoch["nEpochType"] == _RAMP:
        return level_before + (level - level_before) * samples / max(duration - 1, 1)
    if epoch["nEpochType"] == _PULSE_TRAIN:
        is_on = samples % max(epoch["lEpochPulsePeriod"], 1) < epoch["lEpochPulseWidth"]
        return np.where(is_on, level, level_before)
    return np.full(len(samples), level)


def read_commands(path: Path) -> list[Command]:
    """Return the outputs that played a waveform of current.

    There are none in a gap-free recording, or in a file of version 1, of whose header Neo reads
    too little.
    """
    from neo.rawio.axonrawio import parse_axon_soup

    header = parse_axon_soup(str(path))
    if header["fFileVersionNumber"] < 2:
        return []
    if header["protocol"]["nOperationMode"] != _EPISODIC_STIMULATION:
        return []
    commands = []
    for output in header["listDACInfo"]:
        name = output["DACChNames"].decode("latin-1").strip()
        unit = output["DACChUnits"].decode("latin-1").strip()
        is_playing = output["nWaveformEnable"] and output["nWaveformSource"]
        if not is_playing or not re.fullmatch(CURRENT.unit_pattern, unit):
            continue
        table = header["dictEpochInfoPerDAC"].get(output["nDACNum"], {})
        epochs = [table[k] for k in sorted(table) if table[k]["nEpochType"] != _OFF]
        command = Command(
            name=f"{name} ({unit})",
            holding_level=output["fDACHoldingLevel"],
            keeps_last_level=bool(output["nInterEpisodeLevel"]),
            epochs=epochs,
            obstacle=_find_obstacle(header, output, epochs),
        )
        commands.append(command)
    return commands


def _find_obstacle(
    header: dict[str, Any], output: dict[str, Any], epochs: list[dict[str, Any]]
) -> str:
    """Return why the table of epochs does not give an output's waveform, or "" if it does."""
    if output["nWaveformSource"] != _FROM_EPOCHS:
        return "was played from a separate stimulus file"
    if header["sections"]["UserListSection"]["llNumEntries"]:
        return "may be changed from sweep to sweep by a user list"
    if header["protocol"]["nAlternateDACOutputState"]:
        return "alternates with another output"
    if any(epoch["nEpochType"] not in (_STEP, _RAMP, _PULSE_TRAIN) for epoch in epochs):
        return "has epochs other than steps, ramps and trains of pulses"
    return ""
