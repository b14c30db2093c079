"""What several test files share."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from stimlab import models
from stimlab.execution.request import prepare
from stimlab.kernels.noise import seed_words
from stimlab.models.ensemble import Ensemble
from stimlab.protocol.reading.nodes import Place, from_python

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
# From an independent plain NumPy implementation of the models and measurements.
REFERENCE = json.loads((DATA / "reference.json").read_text())
ALL_MODELS = list(models.MODELS)
SMALL_PRC = "prc --N 40 --trials 3 --phases 8 --steps 1000"


def population(**changes):
    usual = dict(J=0.06, beta=0.1, sigma=0.001, N=100, a=0.1, d=0.45, epsilon=0.01, c=1)
    return models.Population(**{key: float(value) for key, value in (usual | changes).items()})


def ensemble(model, trials=(0,), x=0.3, y=0.0, **changes):
    words = np.array([seed_words(0, 0, trial) for trial in trials])
    start = np.full(len(words), x), np.full(len(words), y)
    return Ensemble(models.load(model), population(**changes), *start, words)


def free(members, steps, moments=False):
    return members.advance(np.arange(len(members.state)), np.zeros((1, steps)), moments)


def resolved(source, **overrides):
    """The plain form of a protocol given as text, bytes or a mapping."""
    if isinstance(source, str | bytes):
        Path("p.yaml").write_bytes(source.encode() if isinstance(source, str) else source)
        source = "p.yaml"
    (protocol,) = prepare([source], from_python(overrides, Place("overrides"))).protocols
    return protocol.plain()


def pick(case, *keys):
    return {key: case[key] for key in keys if key in case}


def launch(line, env=None, **options):
    """Start the real command in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [sys.executable, "-m", "stimlab", *line.split()]
    return subprocess.Popen(command, env=os.environ | (env or {}), **pipes | options)


def finish(process):
    out, err = process.communicate(timeout=180)
    return process.returncode, out, err.decode(errors="replace")


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
