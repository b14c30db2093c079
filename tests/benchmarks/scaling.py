"""stimlab against itself: each figure is a ratio measured in this one run.

python tests/benchmarks/scaling.py [PART ...]
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import stimlab

sys.path.append(str(Path(__file__).parents[1]))
from support import ensemble

STIMLAB = [sys.executable, "-m", "stimlab"]


def best(*calls, repeats=5):
    """The least time of each call. They take turns, so that a noisy spell hits them alike."""
    times = np.empty((repeats, len(calls)))
    for repeat in range(repeats):
        for k, call in enumerate(calls):
            began = time.perf_counter()
            call()
            times[repeat, k] = time.perf_counter() - began
    return times.min(axis=0)


def peak_memory(command):
    """In bytes. A child's peak starts from its parent's size, so a small Python stands between."""
    script = (
        "import resource as r, subprocess as s, sys;"
        "s.run(sys.argv[1:], stdout=s.DEVNULL, stderr=s.DEVNULL, check=True);"
        "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", script, *command]))
    return peak * (1 if sys.platform == "darwin" else 1024)


def stepper(model, N, steps, trials=1, twins=False):
    """A call that advances a bursting population."""
    members = ensemble(model, range(trials), N=N)
    if twins:  # Twins share one draw, which leaves the step alone.
        members.copy(np.zeros(trials, int), np.arange(trials))
    return lambda: members.advance(np.arange(trials), np.zeros((1, steps)))


def kernel():
    noisy, bare = best(
        stepper("network", 500, 500, 50), stepper("network", 500, 500, 50, twins=True)
    )
    yield "kernel against its step without drawing noise, N = 500", noisy / bare
    sizes = [10**k for k in range(3, 8)]
    times = best(*(stepper("network", N, 10**8 // N) for N in sizes), repeats=3)
    for N, seconds in zip(sizes[1:], times[1:]):
        yield f"time a neuron at N = {N:.0e}, against N = 1e3", seconds / times[0]


def memory():
    rates = [*STIMLAB, "rates", "--J", "0.06", "--format", "json", "--workers", "1"]
    peak_memory(rates)
    short, long = (peak_memory([*rates, "--steps", steps]) for steps in ("20000", "200000"))
    yield "peak memory of rates at 10× the steps", long / short
    once = "--models network --trials 1 --workers 1 --format json --transient 0"
    for line in "rates --J 0.06 --steps 10", "prc --regime bursting --phases 1 --steps 250":
        command = [*STIMLAB, *f"{line} {once} --N".split()]
        large = 10**7 if "rates" in line else 4 * 10**6
        grown = peak_memory([*command, str(large)]) - peak_memory([*command, "1000"])
        yield f"bytes a neuron for one running trial of {line.split()[0]}", grown / large


def threads():
    def sweep(workers):
        return lambda: stimlab.run("rates", workers=workers, progress=False)

    one, two = best(sweep(1), sweep(2))
    yield "two threads against one, default rates", one / two


def startup():
    compileall.compile_dir(stimlab.__path__[0], quiet=1)  # As an install does.

    def timed(command, **env):
        return lambda: subprocess.run(
            command, check=True, env=os.environ | env, capture_output=True
        )

    lines = "--help", "prc --help", "prc --dry-run"
    base, *times = best(
        timed([sys.executable, "-c", "import typer, rich"]),
        *(timed([*STIMLAB, *line.split()]) for line in lines),
        repeats=10,
    )
    for line, seconds in zip(lines, times):
        yield f"`{line}` against importing typer and rich", seconds / base
    with tempfile.TemporaryDirectory() as cache:
        main = timed([*STIMLAB, "prc", "prc-bursting", "--format", "json"], NUMBA_CACHE_DIR=cache)
        cold, warm = best(main, main, repeats=1)
    yield "seconds that compiling adds to the first prc", cold - warm


def precision():
    """The even run has the fewest trials that bring every row to the same standard error."""
    main = dict(regime="bursting", progress=False)
    data = stimlab.run("prc", precision=0.001, **main).data
    trials = int(data["trials"].max() / 1.125)
    while stimlab.run("prc", trials=trials, **main).data["shift_sem"].max() > 0.001:
        trials += 50
    precise, even = best(
        lambda: stimlab.run("prc", precision=0.001, **main),
        lambda: stimlab.run("prc", trials=trials, **main),
        repeats=3,
    )
    yield (
        f"the main job to a standard error of 0.001, against {trials:,} even trials",
        precise / even,
    )


def batteries():
    small = [{"experiment": "rates", "J": 0.05 + k / 1e4, "trials": 2} for k in range(100)]
    whole, parts = best(
        lambda: stimlab.run({"protocols": small}, progress=False),
        lambda: [stimlab.run(protocol, progress=False) for protocol in small],
        repeats=3,
    )
    yield "a battery of 100 small protocols, against the sum of its parts", whole / parts


PARTS = {part.__name__: part for part in (kernel, memory, threads, startup, precision, batteries)}

if __name__ == "__main__":
    print("| measure | value |\n|---|---|")
    for name in sys.argv[1:] or PARTS:
        for label, value in PARTS[name]():
            print(f"| {label} | {value:,.{2 if value < 100 else 0}f} |", flush=True)
