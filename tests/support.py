"""Helpers that several test files share, for building protocols, models and processes."""

import json
import os
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np

from stimlab import models
from stimlab.codegen.gaussian_noise import seed_words
from stimlab.execution.prepare_request import prepare_request
from stimlab.experiments import EXPERIMENTS
from stimlab.models.circuit import Circuit, Population
from stimlab.models.ensemble import Ensemble
from stimlab.parsing.nodes import SourceLocation, from_python
from stimlab.simulation import initial_states, runs

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
# From an independent plain NumPy implementation of the models and measurements.
REFERENCE = json.loads((DATA / "reference.json").read_text())
SIMULATED = [name for name in EXPERIMENTS if name != "infer"]
ALL_MODELS = list(models.MODELS)
SMALL_PRC = "prc --N 40 --trials 3 --phases 8 --steps 1000"


def protocol_of(source, **overrides):
    """Return the one protocol of an experiment's name, a path or a mapping, with overrides."""
    (protocol,) = prepare_request(
        [source], from_python(overrides, SourceLocation("overrides"))
    ).protocols
    return protocol


@cache
def shipped_neuron(name):
    """Return the neuron that comes with stimlab under this name."""
    return protocol_of("trace", neuron=name).neuron


REGIMES = shipped_neuron("courbage-nekorkin").regimes


def population(neuron="courbage-nekorkin", sigma=0.001, N=100, c=1, **parameters):
    """Return a homogeneous population of a neuron, which may be given by its name."""
    neuron = shipped_neuron(neuron) if isinstance(neuron, str) else neuron
    values = tuple(map(float, {**neuron.parameters, **parameters}.values()))
    return Population(neuron, values, float(sigma), float(N), float(c))


def ensemble(model, trials=(0,), start=None, **changes):
    """Return an `Ensemble` of the named model, with a member for each of these trial numbers.

    All neurons begin at `start`, or at their default state. `changes` go to `population`.
    """
    circuit = Circuit((population(**changes),))
    words = np.array([seed_words(0, 0, trial) for trial in trials])
    start = np.array(circuit.populations[0].neuron.initial_state if start is None else start, float)
    begin = np.broadcast_to(start, (len(words), start.shape[-1]))
    return Ensemble(*models.MODELS[model].prepare(circuit), [begin[:, :, None]], words)


def free(members, steps, moments=1):
    """Advance an ensemble without a stimulus, and return its moments as [moment, member, step]."""
    return members.advance(np.arange(len(members.state)), np.zeros((1, steps)), moments)


def resolved(source, **overrides):
    """Resolve a protocol that is given as text, bytes or a mapping, and return it as plain data."""
    if isinstance(source, str | bytes):
        Path("p.yaml").write_bytes(source.encode() if isinstance(source, str) else source)
        source = "p.yaml"
    return protocol_of(source, **overrides).to_mapping()


def point_of(source, **overrides):
    """Return the first point of a protocol's sweep."""
    return next(protocol_of(source, **overrides).grouped_points(lambda axis: False))[0]


def members_of(point, trials, x=None, model="network", words=None):
    """Return an `Ensemble` at the start of a free run, with a member for each trial.

    `x` gives each trial its own starting x, and `words` its own random seed.
    """
    words = runs.trial_seeds(point, trials) if words is None else words
    begin = initial_states.for_free_run(models.MODELS[model], point, trials, words)
    if x is not None:
        begin[0][:, 0] = x[:, None]
    return Ensemble(*models.MODELS[model].prepare(point.circuit), begin, words)


def doubts_accuracy(warnings):
    """Return whether a text of warnings says that a model's Gaussians may not fit its neurons."""
    phrases = "may be inaccurate", "may gain or lose cycles", "has not converged"
    return any(phrase in warnings for phrase in phrases)


def pick(case, *keys):
    """Return the entries of the mapping `case` that have these keys, skipping any that it lacks."""
    return {key: case[key] for key in keys if key in case}


def launch(line, env=None, **options):
    """Start a stimlab command line in a process of its own, with `env` added to its environment."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [sys.executable, "-m", "stimlab", *line.split()]
    return subprocess.Popen(command, env=os.environ | (env or {}), **pipes | options)


def finish(process):
    """Wait for a launched process, and return its exit code, stdout (bytes) and stderr (text)."""
    out, err = process.communicate(timeout=180)
    return process.returncode, out, err.decode(errors="replace")


def wait_for(condition, seconds=120):
    """Wait until `condition()` is true, and fail the test if that takes more than `seconds`."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
