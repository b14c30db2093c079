"""Every setting, declared once. Flags, help, validation, schema and reference follow from this.

The settings are grouped as `--help` shows them. Their order is that of a resolved protocol and of
swept columns, so it must not change.
"""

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
    PopulationName,
    ReadLater,
    Switch,
    WaveformFile,
    WaveformValues,
)
from stimlab.stimuli import SHAPES

PROTOCOL_FORMAT = 1
"""The version of the protocol format."""

TOP_LEVEL_PARAMETERS = "J", "beta", "a", "d", "epsilon"
"""The parameters of the default neuron, the Courbage–Nekorkin map, which are keys of their own."""

# A bound of 1e300 stands for any finite number.
ANY_NUMBER = Number(-1e300, 1e300)
POSITIVE_NUMBER = Number(1e-300, 1e300)
PARAMETER_VALUE = Number(-1e300, 1e300, sweepable=True)
"""The value type of a neuron's parameter or starting value: any finite number, or a sweep."""

_DEFAULT_NEURON_PARAMETER = Number(-10, 10, sweepable=True)
_FRACTION = Number(0, 1, sweepable=True)
_NON_NEGATIVE_INTEGER = Number(0, 1e12, whole=True, sweepable=True)
_POSITIVE_INTEGER = Number(1, 1e12, whole=True, sweepable=True)
_TRIAL_COUNT = Number(1, 1e7, whole=True)
_TIMES = ReadLater("the path of a table, or an array")
_CHANNEL = ReadLater("a channel's name, or an array")


class Setting(NamedTuple):
    """The declaration of one key of a protocol."""

    value_type: Any
    """Reads and checks the value: a `Number`, or another type as `value_types` describes them."""
    help: str
    """One line for `--help`, the schema and the reference, without a final full stop."""
    default: Any = None
    """The value to use where neither the experiment nor the neuron has a default. None leaves the
    key out. Like any default, it may be a function of the neuron's `AutomaticDefaults`."""
    omitted_at_default: bool = False
    """Whether it is left out of the resolved protocol while it has its default. This holds for
    every key added after the first release, so that protocols that do not use it keep their hash
    and their folder."""
    dimension: Dimension = Dimension.NONE
    """Whether it is a time or a rate, and so depends on the neuron's unit of time."""


POPULATION_SETTINGS = {
    "neuron": Setting(
        ReadLater("a shipped name, a path, or a mapping of its equations"),
        "Neuron model: a name that `stimlab neurons` lists, or a file of equations",
    ),
    "regime": Setting(
        ReadLater("any of the neuron's regimes"), "Named preset of the neuron's parameters"
    ),
    "parameters": Setting(
        ReadLater("a mapping from names to numbers or sweeps"),
        "Values of the neuron's parameters, by name",
    ),
    "J": Setting(
        _DEFAULT_NEURON_PARAMETER,
        "Excitability of the default neuron: the membrane potential x at its fixed point",
    ),
    "beta": Setting(
        _DEFAULT_NEURON_PARAMETER,
        "Drop in the default neuron's x on each step with x above d, which shapes its bursts",
    ),
    "N": Setting(
        Number(1, 1e15, whole=True, allows_inf=True, sweepable=True),
        "Number of neurons in the population",
        default=500,
    ),
    "sigma": Setting(
        Number(0, 1e6, sweepable=True),
        "Standard deviation of the independent noise that each neuron gets on each step",
        default=lambda automatic: automatic.sigma(),
    ),
    "a": Setting(
        _DEFAULT_NEURON_PARAMETER, "Middle root of the default neuron's cubic, x(x - a)(1 - x)"
    ),
    "d": Setting(
        _DEFAULT_NEURON_PARAMETER, "Value of x above which the default neuron's x drops by beta"
    ),
    "epsilon": Setting(_FRACTION, "Rate of the default neuron's slow recovery variable y"),
    "c": Setting(
        Number(-1e6, 1e6, sweepable=True),
        "Coupling strength: each neuron gets the input c(X - x), where X is the population mean of "
        "the membrane potential x",
        default=lambda automatic: automatic.coupling(),
    ),
    "x0": Setting(
        PARAMETER_VALUE,
        "Starting value of the membrane potential x, in place of the experiment's own",
    ),
    "y0": Setting(
        PARAMETER_VALUE, "Starting value of the second variable y, in place of the experiment's own"
    ),
}
"""The settings of the neuron, and of a population of them."""

CIRCUIT_SETTINGS = {
    "spread": Setting(
        ReadLater("a mapping from parameters or variables to numbers or sweeps"),
        "Standard deviation across neurons of a parameter, or of a variable's starting value",
    ),
    "delay": Setting(
        _NON_NEGATIVE_INTEGER,
        "Delay of the coupling, in steps",
        default=0,
        omitted_at_default=True,
        dimension=Dimension.TIME,
    ),
    "graph": Setting(
        ReadLater("a mapping such as {kind: ring, degree: 4} or {file: edges.csv}"),
        "Couple each neuron only to its neighbours on a graph, as in {kind: ring, degree: 4}",
    ),
    "populations": Setting(
        ReadLater("a mapping from names to their own settings"),
        "Several populations by name, each with its own settings",
    ),
    "connections": Setting(
        ReadLater("a list of mappings"), "Connections between or within the populations"
    ),
    "observe": Setting(
        PopulationName(sweepable=True), "Population to measure; by default the first"
    ),
    "watch": Setting(
        Number(0, 10_000, whole=True, sweepable=True),
        "Number of neurons to record one by one, besides the population mean",
        default=0,
        omitted_at_default=True,
    ),
}
"""The settings for heterogeneous neurons, delays, graphs and several populations."""

NESTED_KEYS = "spread", "graph", "populations", "connections"
"""The keys that hold further keys, which paths such as `graph.degree` reach."""

MEASUREMENT_SETTINGS = {
    "models": Setting(
        Choice(MODELS, multiple=True),
        "Models of the population to run and compare",
        default=lambda automatic: [
            "network",
            "meanfield" if automatic.has_closed_form else "gaussian",
        ],
    ),
    "groups": Setting(
        Number(1, MAX_COMPONENTS, whole=True, sweepable=True),
        f"Most Gaussian components that the mixture model keeps. By default {DEFAULT_COMPONENTS}, "
        f"times 2 if c is below {WEAK_COUPLING}, and times 4 if a parameter has a spread; rates, "
        "prc and entrain add more if they need them",
        omitted_at_default=True,
    ),
    "method": Setting(
        Choice(("direct", "adjoint", "fit")),
        "Method of finding the phase response",
        default="direct",
    ),
    "phases": Setting(
        Phases(),
        "Number of evenly spaced phases of the cycle, or a list or range of phases",
        default=50,
    ),
    "trials": Setting(_TRIAL_COUNT, "Number of independent repeats at each point of the sweep"),
    "steps": Setting(
        Number(1, 1e12, whole=True), "Number of time steps to measure, after any transient"
    ),
    "transient": Setting(
        Number(0, 1e12, whole=True),
        "Number of time steps to discard before measuring",
        default=lambda automatic: automatic.scaled_time(2000),
        dimension=Dimension.TIME,
    ),
    "theta": Setting(
        ANY_NUMBER,
        "Threshold for an onset (the start of a spike or burst): the level that the population "
        "mean X, or a recorded signal, must cross upwards. Without it, a neuron with a reset "
        "takes its spikes from the reset",
        default=lambda automatic: automatic.event_level("theta"),
    ),
    "rearm": Setting(
        ANY_NUMBER,
        "Level that the population mean X, or a recorded signal, must fall below before another "
        "crossing of theta counts, so that a burst has one onset",
        default=lambda automatic: automatic.event_level("rearm"),
    ),
    "prominence": Setting(
        POSITIVE_NUMBER,
        "Least height of a peak above the dips on either side for it to count as a spike",
        default=lambda automatic: automatic.event_level("prominence"),
    ),
    "limit": Setting(
        POSITIVE_NUMBER,
        "Absolute value of the population mean X beyond which a run counts as diverged",
        default=1e6,
        omitted_at_default=True,
    ),
    "seed": Setting(Number(0, 2**64 - 1, whole=True), "Seed of all random numbers", default=0),
    "tolerance": Setting(
        Number(1e-9, 10),
        "Largest relative difference from the network at which a model agrees; 0.1 is 10%",
        omitted_at_default=True,
    ),
    "precision": Setting(
        Number(1e-12, 1000),
        "Target standard error: trials are added to each row of the result until it is reached",
        omitted_at_default=True,
    ),
    "max_trials": Setting(
        _TRIAL_COUNT,
        "Most trials to run for one row when precision is set",
        default=10_000,
        omitted_at_default=True,
    ),
    "keep_trials": Setting(
        Switch(),
        "Keep each trial's own measurements, as well as their averages",
        default=False,
        omitted_at_default=True,
    ),
}
"""The settings that say what to measure, and how precisely."""

RECORDING_SETTINGS = {
    "recordings": Setting(
        ReadLater("a list of mappings"),
        "Several recordings of one cell, each with its own keys such as events and pulses",
    ),
    "events": Setting(_TIMES, "Times of the cell's events, such as its spikes"),
    "pulses": Setting(_TIMES, "Times of the stimulus pulses, optionally with amplitude and width"),
    "sine": Setting(
        ReadLater("a mapping of amplitude, frequency and perhaps phase"),
        "Sinusoidal current that the cell received, as in {amplitude: 20, frequency: 12}",
    ),
    "recording": Setting(
        ReadLater("a path, or a mapping from names to arrays"),
        "Sampled channels: a table, an NWB, Axon, MATLAB or NumPy file, or any file that Neo reads",
    ),
    "sweeps": Setting(
        ReadLater("a whole number from 0, or a list or range of them"),
        "Sweeps of the recording to use, counted from 0, as in 0,2,5 or 6:16:1; by default all",
        omitted_at_default=True,
    ),
    "signal": Setting(_CHANNEL, "Channel in which to detect events, such as the voltage"),
    "current": Setting(_CHANNEL, "Channel that holds the stimulus current"),
    "dt": Setting(POSITIVE_NUMBER, "Time between samples, for a recording without a time column"),
    "harmonics": Setting(
        Number(0, 40, whole=True),
        "Number of Fourier harmonics for method fit; by default, the number that predicts best",
    ),
}
"""The settings that describe recordings of a real cell, for `infer`."""

STIMULUS_SETTINGS = {
    "shape": Setting(Choice(SHAPES), "Shape of the stimulus in time"),
    "amplitude": Setting(
        Number(-waveform_files.MAX_CURRENT, waveform_files.MAX_CURRENT, sweepable=True),
        "Amplitude of the stimulus current I",
    ),
    "start": Setting(
        _NON_NEGATIVE_INTEGER, "Step at which the stimulus starts", dimension=Dimension.TIME
    ),
    "width": Setting(
        _POSITIVE_INTEGER,
        "Duration of the stimulus, or of each of its pulses, in steps",
        dimension=Dimension.TIME,
    ),
    "gap": Setting(
        _NON_NEGATIVE_INTEGER,
        "Steps between the two halves of a biphasic pulse",
        dimension=Dimension.TIME,
    ),
    "period": Setting(
        _POSITIVE_INTEGER,
        "Steps from one repeat of the stimulus to the next",
        dimension=Dimension.TIME,
    ),
    "count": Setting(
        _POSITIVE_INTEGER, "Number of repeats; by default they go on until the run ends"
    ),
    "tau": Setting(
        Number(0, 1e4, sweepable=True),
        "Correlation time of a noise stimulus, in steps",
        dimension=Dimension.TIME,
    ),
    "fraction": Setting(
        _FRACTION, "Fraction of the neurons that receive the stimulus; by default all"
    ),
    "target": Setting(
        PopulationName(sweepable=True), "Population that receives the stimulus; by default all"
    ),
    "values": Setting(WaveformValues(), "Values of a waveform stimulus, one for each step"),
    "file": Setting(WaveformFile(), "File that holds the values of a waveform stimulus"),
}
"""The keys of one stimulus. At the top level of a protocol, they address the first stimulus."""

SETTINGS = {
    "name": Setting(Name(), "Name of the result, used in its title and its default folder"),
    **POPULATION_SETTINGS,
    **CIRCUIT_SETTINGS,
    **MEASUREMENT_SETTINGS,
    **RECORDING_SETTINGS,
}
"""Every top-level setting of a protocol, apart from the stimulus."""
