"""Every setting, declared once. Flags, help, validation, schema and reference follow from this."""

from __future__ import annotations

from typing import Any, NamedTuple

from stimlab.dimension import Dimension
from stimlab.models import MODELS
from stimlab.models.mixture.component_counts import (
    DEFAULT_COMPONENTS,
    MAX_COMPONENTS,
    WEAK_COUPLING,
)
from stimlab.protocol.settings import waveform_files
from stimlab.protocol.settings.numbers_and_sweeps import Number
from stimlab.protocol.settings.value_types import (
    Choice,
    Name,
    Phases,
    ReadLater,
    Switch,
    Values,
    WaveformFile,
    Word,
)
from stimlab.stimuli import SHAPES

FORMAT = 1

TOP_LEVEL_PARAMETERS = "J", "beta", "a", "d", "epsilon"
"""The parameters of the paper's neuron, which are keys of their own."""
PARAMETER = Number(-1e300, 1e300, sweeps=True)
_LEVEL = Number(-1e300, 1e300)
_LARGE = 1e6


class Setting(NamedTuple):
    value_type: Any
    """Has `allowed`, a phrase, and `read(node)`, which gives the value or raises Unfit."""
    help: str
    default: Any = None
    """Where the experiment has no default of its own. None leaves the key out. Like any
    default, it may be a function of the `Hints` on the neuron."""
    omitted_at_default: bool = False
    """Left out of the resolved protocol while it has its default. Every key added after the
    first release is, so that protocols that do not use it keep their hash and their folder."""
    dimension: Dimension = Dimension.NONE
    """Whether it is a time or a rate, and so depends on the neuron's unit of time."""


def _swept(low: float, high: float) -> Number:
    return Number(low, high, sweeps=True)


def _time(low: int) -> Number:
    return Number(low, 1e12, whole=True, sweeps=True)


POPULATION = {
    "neuron": Setting(
        ReadLater("a shipped name, a path, or a mapping of its equations"),
        "The neuron: one that `stimlab neurons` lists, or a file",
    ),
    "regime": Setting(
        ReadLater("any of the neuron's regimes"), "A preset for the neuron's parameters"
    ),
    "parameters": Setting(
        ReadLater("a mapping from names to numbers or sweeps"), "Values of the neuron's parameters"
    ),
    "J": Setting(_swept(-10, 10), "Excitability: the x at which a neuron rests"),
    "beta": Setting(_swept(-10, 10), "Size of the drop in x at the discontinuity"),
    "N": Setting(Number(1, 1e15, whole=True, infinite=True, sweeps=True), "Number of neurons", 500),
    "sigma": Setting(
        _swept(0, _LARGE), "Standard deviation of each neuron's noise", lambda hints: hints.sigma()
    ),
    "a": Setting(_swept(-10, 10), "Middle root of the cubic"),
    "d": Setting(_swept(-10, 10), "Position of the discontinuity"),
    "epsilon": Setting(_swept(0, 1), "Rate of the recovery variable y"),
    "c": Setting(
        _swept(-_LARGE, _LARGE),
        "Strength of the coupling to the mean",
        lambda hints: hints.coupling(),
    ),
    "x0": Setting(PARAMETER, "Starting x, in place of the experiment's own"),
    "y0": Setting(PARAMETER, "Starting y, in place of the experiment's own"),
}

CIRCUIT = {
    "spread": Setting(
        ReadLater("a mapping from parameters or variables to numbers or sweeps"),
        "Standard deviation across neurons of a parameter, or of a starting value",
    ),
    "delay": Setting(
        _time(0),
        "Steps by which the coupling lags",
        0,
        omitted_at_default=True,
        dimension=Dimension.TIME,
    ),
    "graph": Setting(
        ReadLater("a mapping such as {kind: ring, degree: 4} or {file: edges.csv}"),
        "Whose mean each neuron is coupled to, as in {kind: ring, degree: 4}",
    ),
    "populations": Setting(
        ReadLater("a mapping from names to their own settings"), "Several populations, by name"
    ),
    "connections": Setting(ReadLater("a list of mappings"), "Connections between or within them"),
    "observe": Setting(Word(sweeps=True), "The population that is measured; by default the first"),
    "watch": Setting(
        Number(0, 10_000, whole=True, sweeps=True),
        "Neurons to follow one by one",
        0,
        omitted_at_default=True,
    ),
}
NESTED = "spread", "graph", "populations", "connections"
"""The keys that hold further keys, which paths such as `graph.degree` reach."""

MEASUREMENT = {
    "models": Setting(
        Choice(MODELS, several=True),
        "Models to compare",
        lambda hints: ["network", "meanfield" if hints.has_closed_form else "gaussian"],
    ),
    "groups": Setting(
        Number(1, MAX_COMPONENTS, whole=True, sweeps=True),
        f"Most Gaussian groups that mixture keeps. Unless given: {DEFAULT_COMPONENTS}, times 2 below "
        f"c = {WEAK_COUPLING}, and times 4 if a parameter has a spread; and more where rates, prc or "
        "entrain find that too few",
        omitted_at_default=True,
    ),
    "method": Setting(
        Choice(("direct", "adjoint", "fit")), "How the phase response is found", "direct"
    ),
    "phases": Setting(Phases(), "Number of evenly spaced phases, or a list or range of them", 50),
    "trials": Setting(Number(1, 1e7, whole=True), "Independent repeats of each point"),
    "steps": Setting(Number(1, 1e12, whole=True), "Steps measured, after any transient"),
    "transient": Setting(
        Number(0, 1e12, whole=True),
        "Steps discarded before measuring",
        lambda hints: hints.scaled_time(2000),
        dimension=Dimension.TIME,
    ),
    "theta": Setting(
        _LEVEL, "Level whose upward crossing is an onset", lambda hints: hints.level("theta")
    ),
    "rearm": Setting(
        _LEVEL, "Level that X must fall below between onsets", lambda hints: hints.level("rearm")
    ),
    "prominence": Setting(
        Number(1e-300, 1e300),
        "Least height of a spike over its dips",
        lambda hints: hints.level("prominence"),
    ),
    "limit": Setting(
        Number(1e-300, 1e300), "Size of X that counts as divergence", 1e6, omitted_at_default=True
    ),
    "seed": Setting(Number(0, 2**64 - 1, whole=True), "Seed of all random numbers", 0),
    "tolerance": Setting(
        Number(1e-9, 10),
        "Largest difference, as a share, at which models agree",
        omitted_at_default=True,
    ),
    "precision": Setting(
        Number(1e-12, 1000),
        "Add trials to each row until its standard error is this",
        omitted_at_default=True,
    ),
    "max_trials": Setting(
        Number(1, 1e7, whole=True),
        "Most trials that precision may give a row",
        10_000,
        omitted_at_default=True,
    ),
    "keep_trials": Setting(
        Switch(), "Keep each trial's own measurements", False, omitted_at_default=True
    ),
}

_TIMES = ReadLater("the path of a table, or an array")
RECORDING = {
    "recordings": Setting(
        ReadLater("a list of mappings"), "Sweeps of one cell, each with the keys below"
    ),
    "events": Setting(_TIMES, "The times of its events"),
    "pulses": Setting(_TIMES, "The times of the pulses, and perhaps their amplitude and width"),
    "sine": Setting(
        ReadLater("a mapping of amplitude, frequency and perhaps phase"),
        "A current, as in {amplitude: 20, frequency: 12}",
    ),
    "recording": Setting(
        ReadLater("a path, or a mapping from names to arrays"),
        "Sampled channels: a table with a time column, or a file that Neo reads",
    ),
    "signal": Setting(
        ReadLater("a channel's name, or an array"), "The channel that has the events"
    ),
    "current": Setting(
        ReadLater("a channel's name, or an array"), "The channel that has the stimulus"
    ),
    "dt": Setting(Number(1e-300, 1e300), "The time from one sample to the next, if none is listed"),
    "harmonics": Setting(
        Number(0, 40, whole=True),
        "In the Fourier series of fit; by default, the best at predicting",
    ),
}

STIMULUS = {
    "shape": Setting(Choice(SHAPES), "Shape of the stimulus"),
    "amplitude": Setting(
        _swept(-waveform_files.LARGEST, waveform_files.LARGEST), "Size of the current I"
    ),
    "start": Setting(_time(0), "First step of the stimulus", dimension=Dimension.TIME),
    "width": Setting(_time(1), "Steps for which it is on", dimension=Dimension.TIME),
    "gap": Setting(
        _time(0), "Steps between the halves of a biphasic pulse", dimension=Dimension.TIME
    ),
    "period": Setting(_time(1), "Steps from one repeat to the next", dimension=Dimension.TIME),
    "count": Setting(_time(1), "Number of repeats; without it, to the end"),
    "tau": Setting(
        Number(0, 1e4, sweeps=True),
        "Steps over which noise is correlated",
        dimension=Dimension.TIME,
    ),
    "fraction": Setting(_swept(0, 1), "Share of the neurons that it reaches; by default all"),
    "target": Setting(Word(sweeps=True), "The population that it reaches; by default all"),
    "values": Setting(Values(), "A waveform's values"),
    "file": Setting(WaveformFile(), "A waveform's values, from a file"),
}

SETTINGS = {"name": Setting(Name(), "Name of the result"), **POPULATION, **CIRCUIT, **MEASUREMENT}
SETTINGS |= RECORDING
