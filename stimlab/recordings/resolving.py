"""Resolve a protocol that analyses recordings. Their files are read here, before anything runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from stimlab.parsing.nodes import (
    ErrorCollector,
    InvalidValueError,
    Node,
    Pairs,
    SourceLocation,
    read_keys,
)
from stimlab.protocol.resolve import population_defaults
from stimlab.protocol.resolve.settings_layers import Fields, Given, Layer, unknown
from stimlab.protocol.resolved_protocol import ExperimentSchema, Protocol
from stimlab.protocol.settings.protocol_keys import SETTINGS
from stimlab.protocol.settings.recording_keys import ENTRY
from stimlab.recordings import consistency_checks
from stimlab.recordings.entry_reader import Entry
from stimlab.recordings.sweeps import Pulses, Sweep

MODEL = "recording"
"""What its rows have as their `model`."""
SWEEPS = "sweeps"
"""The setting that holds what was read. Without any, it is the worked example."""
_BINS = {"direct": 20, "fit": 50}
_SOURCES = {"events", "pulses", "sine", "recording"}


def resolve(
    design: ExperimentSchema,
    layers: Sequence[Layer],
    name: str | None,
    home: SourceLocation,
    problems: ErrorCollector,
) -> Protocol | None:
    given = population_defaults.stack(design, layers, problems)
    sweeps = list[Sweep]()
    plains = list[dict]()
    remarks, warnings = list[str](), list[str]()
    if not problems:
        for fields in _entries(given, problems):
            entry, before = Entry(fields, problems), len(problems)
            with problems.at(home, ""):
                try:
                    sweeps += entry.sweeps()
                except InvalidValueError as unfit:
                    problems.add(fields[entry.key].location, entry.key, str(unfit))
            if len(problems) == before:
                plains.append(entry.plain)
                remarks += entry.remarks
                warnings += entry.warnings
    if problems:
        return None
    with problems.at(home, "recordings"):
        consistency_checks.one_unit(sweeps)
    typed = {key: g.value for key, g in given.items() if g.value is not None}
    stimuli = [sweep.stimulus for sweep in sweeps if sweep.stimulus]
    pulsed = bool(stimuli) and all(isinstance(stimulus, Pulses) for stimulus in stimuli)
    method = typed.get("method", "direct" if pulsed else "fit")
    for key, message in _misfits(typed, method, pulsed or bool(sweeps and not stimuli)):
        problems.add(given[key].location, key, message)
    if problems:
        return None
    stem = name if name and name.isprintable() else "infer" if sweeps else "infer-example"
    settings = {
        "name": typed.get("name", stem),
        "recordings": plains or None,
        "method": method,
        "harmonics": typed.get("harmonics"),
        "phases": typed.get("phases", _BINS[method]),
        "seed": typed.get("seed", SETTINGS["seed"].default),
    }
    hidden = {"models": (MODEL,), "keep_trials": False, SWEEPS: tuple(sweeps)}
    stated = {key: value for key, value in settings.items() if value is not None}
    said, warned = tuple(dict.fromkeys(remarks)), tuple(dict.fromkeys(warnings))
    return Protocol(design, stated | hidden, (), {}, None, frozenset(hidden), said, False, warned)


def _misfits(typed: dict[str, Any], method: str, pulsed: bool) -> list[tuple[str, str]]:
    found = []
    if method not in _BINS:
        found.append(("method", f"a recording has no {method}. Use direct for pulses, or fit."))
    if method == "direct" and not pulsed:
        found.append(("method", "direct needs clear, brief pulses. List them as `pulses`."))
    if method == "direct" and "harmonics" in typed:
        found.append(("harmonics", "only fit has them. Add --method fit, or leave this out."))
    if isinstance(typed.get("phases"), tuple):
        found.append(("phases", "give the number of bins, such as 20."))
    return found


def _entries(given: Fields, problems: ErrorCollector) -> list[Fields]:
    """Each takes the top level's keys, and then its own."""
    shared = {key: given[key] for key in ENTRY if key in given and given[key].value is not None}
    if "recordings" not in given:
        if shared and not shared.keys() & (_SOURCES | {"signal", "current"}):
            key = next(iter(shared))
            problems.add(
                shared[key].location, key, "nothing is there to use it. Give a `recording`."
            )
            return []
        return [shared] if shared else []
    node = given["recordings"].value
    if not isinstance(node.value, list) or not node.value:
        problems.add(
            node.location, "recordings", f"found {node.describe()}; list at least one mapping."
        )
        return []
    return [shared | own for item in node.value if (own := _own(item, problems))]


def _own(node: Node, problems: ErrorCollector) -> Fields:
    if not isinstance(node.value, Pairs) or not node.value:
        mend = "write a mapping, such as {events: spikes.csv, pulses: pulses.csv}"
        problems.add(node.location, "recordings", f"found {node.describe()}; {mend}.")
        return {}
    found, before = {}, len(problems)
    for key, item in read_keys(node.value, ENTRY, problems).items():
        if key not in ENTRY:
            unknown(key, item, ENTRY, problems)
            continue
        with problems.at(item.location, key):
            found[key] = Given(ENTRY[key].value_type.read(item), item.location)
    return found if len(problems) == before else {}
