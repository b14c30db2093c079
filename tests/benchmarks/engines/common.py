"""What the engines' scripts share: the population, the onset detector, timing and the report.

peers.py runs each script as `python run_ENGINE.py N TRIALS STEPS OUT.npz`. The environment variable
NEURON chooses another neuron than the Courbage–Nekorkin map, and EDGES a graph. This file needs
only NumPy, as the peers' environments have no stimlab.
"""

import os
import re
import sys
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np

# The Courbage–Nekorkin map while it bursts, and its population's noise and coupling.
J = 0.06
BETA = 0.1
A = 0.1
D = 0.45
EPSILON = 0.01
SIGMA = 0.001
C = 1.0

REPEATS = 3  # The fewest runs of which the best is taken.


class Case(NamedTuple):
    """A population of one kind of neuron, at that neuron's default parameters.

    Attributes:
        x, y: The initial state.
        sigma, c: The noise and the coupling.
        theta, rearm: The levels that define an onset.
    """

    x: float
    y: float
    sigma: float
    c: float
    theta: float
    rearm: float


DEFAULT_NEURON = "courbage-nekorkin"
CASES = {
    "courbage-nekorkin": Case(0.3, 0, SIGMA, C, 0.2, 0.05),
    "rulkov": Case(-1, -3.7, 0.001, 0.05, -0.5, -1.2),
    "chialvo": Case(1, 1, 0.002, 0.5, 1, 0.2),
    "izhikevich": Case(-65, -13, 0.1, 0.1, -45, -60),
}
NEURON = os.environ.get("NEURON", DEFAULT_NEURON)
CASE = CASES[NEURON]


def load_edges():
    """Return the rows (sources, targets) of the graph in the file that EDGES names, or None."""
    return np.load(os.environ["EDGES"]) if "EDGES" in os.environ else None


def initial_x(trials):
    """Return the x at which all the neurons of each trial start, a little off the case's."""
    return CASE.x + np.random.default_rng(trials).uniform(-0.02, 0.02, trials)


class OnsetDetector:
    """Finds the upward crossings of theta by many X at once, each after a visit below rearm."""

    def __init__(self, X, case=CASE):
        self.X = X.copy()
        self.armed = np.full(X.shape, False)
        self.case = case

    def feed(self, X):
        """Take the next X, and return the indices that crossed and how many steps ago they did.

        If `X` has fewer rows than the detector, it stands for the first ones.
        """
        previous = self.X[: len(X)]
        armed = self.armed[: len(X)]
        crossed = np.nonzero(armed & (self.case.theta <= X))
        steps_ago = (X[crossed] - self.case.theta) / (X[crossed] - previous[crossed])
        armed[crossed] = False
        armed |= self.case.rearm > X
        previous[:] = X
        return crossed, steps_ago


def mean_periods(X, case=CASE):
    """Return each trial's mean time between onsets, from X as [step, trial]."""
    detector = OnsetDetector(X[0], case)
    first, last, count = np.zeros((3, X.shape[1]))
    for step in range(1, len(X)):
        crossed, steps_ago = detector.feed(X[step])
        last[crossed] = step - steps_ago
        first[crossed] = np.where(count[crossed], first[crossed], last[crossed])
        count[crossed] += 1
    return (last - first) / np.where(count > 1, count - 1, np.nan)


def timed(function):
    """Call a function, and return the seconds that it took and its result."""
    begin = perf_counter()
    result = function()
    return perf_counter() - begin, result


def best_of(function):
    """Return the least time of `REPEATS` calls or more, and the last call's result.

    Calls go on for a second, so that one busy spell cannot cover all those of a fast engine.
    Only one result is held at a time, so that repeating does not raise the peak memory.
    """
    earlier = []
    while len(earlier) < REPEATS - 1 or sum(earlier) < 1:
        earlier.append(timed(function)[0])
    seconds, result = timed(function)
    return min(seconds, *earlier), result


def read_size():
    """Return N, trials and steps, from the command line."""
    return map(int, sys.argv[1:4])


def save_report(version, X, compiling, running, status="/proc/self/status"):
    """Save X as [step, trial], both times in seconds, and the peak resident memory in MiB.

    `status` is the /proc status file, or a copy of it, of the process that simulated.
    """
    # getrusage would not do: its peak includes that of the process that started this one.
    memory = int(re.search(r"VmHWM:\s*(\d+)", Path(status).read_text())[1]) / 1024
    np.savez(sys.argv[4], version=version, X=X, compile=compiling, run=running, memory=memory)
