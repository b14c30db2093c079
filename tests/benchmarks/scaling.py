"""Measure how stimlab's time and memory scale, and what its overheads are.

    python tests/benchmarks/scaling.py [kernel] [memory] [threads] [startup] [precision] [batteries]

With no argument, all the parts are run. Most figures are ratios of two measurements in the same
run, and so depend little on the machine.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import STIMLAB, compile_bytecode, least_times, peak_memory, print_measures

import stimlab

sys.path.append(str(Path(__file__).parents[1]))
from support import ensemble

SIZES = [10**3, 10**4, 10**5, 10**6, 10**7]
NEURON_STEPS = 10**8  # The same at each of the sizes, so that their times can be compared.
ONE_LARGE_TRIAL = {
    "rates --J 0.06 --steps 10": 10**7,
    "prc --regime bursting --phases 1 --steps 250": 4 * 10**6,
}
"""Short commands, each with an N at which the neurons take most of the memory."""
PRECISION = 0.001
BATTERY_SIZE = 100


def make_stepper(N, steps, trials=1, share_noise=False):
    """Return a function that advances some trials of a bursting network by `steps`.

    With `share_noise` the trials are copies of the first. Copies share one draw of noise, so
    nearly all of the time goes on the step itself.
    """
    network = ensemble("network", range(trials), N=N)
    if share_noise:
        network.copy(np.zeros(trials, int), np.arange(trials))
    return lambda: network.advance(np.arange(trials), np.zeros((1, steps)))


def kernel():
    """Yield the cost of drawing noise, and the time for a neuron-step as N grows."""
    separate_noise, shared_noise = least_times(
        make_stepper(N=500, steps=500, trials=50),
        make_stepper(N=500, steps=500, trials=50, share_noise=True),
    )
    yield "kernel against its step without drawing noise, N = 500", separate_noise / shared_noise
    times = least_times(*(make_stepper(N, NEURON_STEPS // N) for N in SIZES), repeats=3)
    for N, seconds in zip(SIZES[1:], times[1:]):
        yield f"time for a neuron-step at N = {N:.0e}, against N = 1e3", seconds / times[0]


def memory():
    """Yield how the peak memory grows with the number of steps, and with N."""
    rates = [*STIMLAB, "rates", "--J", "0.06", "--format", "json", "--workers", "1"]
    peak_memory(rates)  # Fills the kernel cache, as compiling takes memory too.
    short = peak_memory([*rates, "--steps", "20000"])
    long = peak_memory([*rates, "--steps", "200000"])
    yield "peak memory of rates at 10× the steps", long / short
    one_trial = "--models network --trials 1 --workers 1 --format json --transient 0"
    for line, N in ONE_LARGE_TRIAL.items():
        command = [*STIMLAB, *line.split(), *one_trial.split()]
        growth = peak_memory([*command, "--N", str(N)]) - peak_memory([*command, "--N", "1000"])
        yield f"bytes per neuron for one running trial of {line.split()[0]}", growth / N


def threads():
    """Yield the speed-up from a second thread."""
    one, two = least_times(
        lambda: stimlab.run("rates", workers=1, progress=False),
        lambda: stimlab.run("rates", workers=2, progress=False),
    )
    yield "two threads against one, default rates", one / two


def startup():
    """Yield the time of the commands that simulate nothing, and the time that compiling takes."""
    compile_bytecode()

    def run(command, **environment):
        subprocess.run(command, check=True, env=os.environ | environment, capture_output=True)

    lines = "--help", "prc --help", "prc --dry-run"
    baseline, *times = least_times(
        partial(run, [sys.executable, "-c", "import typer, rich"]),
        *(partial(run, [*STIMLAB, *line.split()]) for line in lines),
        repeats=10,
    )
    for line, seconds in zip(lines, times):
        yield f"`{line}` against importing typer and rich", seconds / baseline
    with tempfile.TemporaryDirectory() as cache:
        command = [*STIMLAB, "prc", "prc-bursting", "--format", "json"]
        prc = partial(run, command, NUMBA_CACHE_DIR=cache)
        cold, warm = least_times(prc, prc, repeats=1)
    yield "seconds that compiling adds to the first prc", cold - warm


def precision():
    """Yield the time of a PRC with `precision`, against one with equal trials in every row.

    The latter has the fewest trials that bring every row to the same standard error.
    """
    prc = partial(stimlab.run, "prc", regime="bursting", progress=False)
    # `precision` gives a row somewhat more trials than it needs, so the search starts below that.
    trials = int(prc(precision=PRECISION).data["trials"].max() / 1.125)
    while prc(trials=trials).data["shift_sem"].max() > PRECISION:
        trials += 50
    adaptive, equal = least_times(
        lambda: prc(precision=PRECISION), lambda: prc(trials=trials), repeats=3
    )
    label = f"a bursting PRC to a standard error of {PRECISION}, against {trials:,} trials a row"
    yield label, adaptive / equal


def batteries():
    """Yield the time of a battery, against that of running its protocols one by one."""
    protocols = [
        {"experiment": "rates", "J": 0.05 + k / 1e4, "trials": 2} for k in range(BATTERY_SIZE)
    ]
    together, one_by_one = least_times(
        lambda: stimlab.run({"protocols": protocols}, progress=False),
        lambda: [stimlab.run(protocol, progress=False) for protocol in protocols],
        repeats=3,
    )
    label = f"a battery of {BATTERY_SIZE} small protocols, against the sum of its parts"
    yield label, together / one_by_one


if __name__ == "__main__":
    print_measures("Scaling", [kernel, memory, threads, startup, precision, batteries])
