"""What the engines share: the population, the onset detector and the way a worker reports.

A worker is run as `python run_ENGINE.py N TRIALS STEPS OUT.npz`. It needs only NumPy from here.
The variable NEURON chooses another neuron than the paper's, and EDGES a graph.
"""

import os
import re
import sys
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np

J, BETA, SIGMA = 0.06, 0.1, 0.001
A, D, EPSILON, C = 0.1, 0.45, 0.01, 1.0
REPEATS = 3


class Case(NamedTuple):
    """A neuron at its usual parameters: where it starts, its population, and its levels."""

    x: float
    y: float
    sigma: float
    c: float
    theta: float
    rearm: float


CASES = {
    "courbage-nekorkin": Case(0.3, 0, SIGMA, C, 0.2, 0.05),
    "rulkov": Case(-1, -3.7, 0.001, 0.05, -0.5, -1.2),
    "chialvo": Case(1, 1, 0.002, 0.5, 1, 0.2),
    "izhikevich": Case(-65, -13, 0.1, 0.1, -45, -60),
}
NEURON = os.environ.get("NEURON", "courbage-nekorkin")
CASE = CASES[NEURON]


def small_world():
    """The sources and targets in the file that EDGES names, if it names one."""
    return np.load(os.environ["EDGES"]) if "EDGES" in os.environ else None


def starts(trials):
    """Each trial's x, a little off the case's. All its neurons start there."""
    return CASE.x + np.random.default_rng(trials).uniform(-0.02, 0.02, trials)


class Onsets:
    """Upward crossings of theta by many X at once, each after a visit below rearm."""

    def __init__(self, X, armed=False, case=CASE):
        self.X, self.armed, self.case = X.copy(), np.full(X.shape, armed), case

    def feed(self, X):
        """Take the next X of the leading rows. Give who crossed, and how many steps ago."""
        old, armed = self.X[: len(X)], self.armed[: len(X)]
        who = np.nonzero(armed & (self.case.theta <= X))
        ago = (X[who] - self.case.theta) / (X[who] - old[who])
        armed[who] = False
        armed |= self.case.rearm > X
        old[:] = X
        return who, ago


def periods(X, case=CASE):
    """Each trial's mean time between onsets, from X[step, trial]."""
    onsets = Onsets(X[0], case=case)
    first, last, count = np.zeros((3, X.shape[1]))
    for step in range(1, len(X)):
        who, ago = onsets.feed(X[step])
        last[who] = step - ago
        first[who] = np.where(count[who], first[who], last[who])
        count[who] += 1
    return (last - first) / np.where(count > 1, count - 1, np.nan)


def timed(function):
    """The seconds that a call takes, and its result."""
    begin = perf_counter()
    result = function()
    return perf_counter() - begin, result


def best_of(function):
    """The least time of REPEATS calls or more, and the last result. One is held at a time.

    Calls go on for a second, so that one noisy spell cannot cover all those of a fast engine.
    """
    earlier = []
    while len(earlier) < REPEATS - 1 or sum(earlier) < 1:
        earlier.append(timed(function)[0])
    seconds, result = timed(function)
    return min(seconds, *earlier), result


def size():
    """N, trials and steps, from the command line."""
    return map(int, sys.argv[1:4])


def report(version, X, compiling, running, status="/proc/self/status"):
    """Save X[step, trial], both times in seconds, and the peak resident memory in MiB."""
    # getrusage would not do: its peak includes that of the process that started this one.
    memory = int(re.search(r"VmHWM:\s*(\d+)", Path(status).read_text())[1]) / 1024
    np.savez(sys.argv[4], version=version, X=X, compile=compiling, run=running, memory=memory)
