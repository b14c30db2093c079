"""What the benchmarks share: timing calls, measuring memory, and printing tables.

This file measures nothing by itself.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
STIMLAB = [sys.executable, "-m", "stimlab"]


def least_times(*calls, repeats=5):
    """Return the least time of each call, in seconds.

    The calls take turns, so that a busy spell on the machine slows them all alike.
    """
    times = np.empty((repeats, len(calls)))
    for repeat in range(repeats):
        for k, call in enumerate(calls):
            began = time.perf_counter()
            call()
            times[repeat, k] = time.perf_counter() - began
    return times.min(axis=0)


def peak_memory(command):
    """Run a command, and return its peak resident memory in bytes.

    A child's peak starts from its parent's size, so a small Python process stands between.
    """
    script = (
        "import resource as r, subprocess as s, sys;"
        "s.run(sys.argv[1:], stdout=s.DEVNULL, stderr=s.DEVNULL, check=True);"
        "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", script, *command]))
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return peak * bytes_per_unit


def run_stimlab(arguments):
    """Run this checkout's `stimlab` in an empty folder, where it finds no saved result to reuse."""
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(
            [*STIMLAB, *arguments.split()],
            env=os.environ | {"PYTHONPATH": str(ROOT)},
            cwd=scratch,
            check=True,
            capture_output=True,
        )


def compile_bytecode():
    """Compile the package to bytecode, as an install does, so that no timing includes that."""
    compileall.compile_dir(ROOT / "stimlab", quiet=1)


def print_table(title, header, rows):
    """Print a Markdown table whose cells are strings."""
    print(f"### {title}\n")
    for row in header, ["--:"] * len(header), *rows:
        print(f"| {' | '.join(row)} |")
    print()


def print_measures(title, parts):
    """Run the parts named on the command line, or else all, and print their figures as a table.

    Each part is a function that yields pairs of a label and a number.
    """
    by_name = {part.__name__: part for part in parts}
    chosen = sys.argv[1:] or list(by_name)
    for name in chosen:
        if name not in by_name:
            sys.exit(f"There is no part called {name}. Choose from: {', '.join(by_name)}.")
    print(f"### {title}\n\n| measure | value |\n|---|--:|")
    for name in chosen:
        for label, value in by_name[name]():
            decimals = 2 if value < 100 else 0
            print(f"| {label} | {value:,.{decimals}f} |", flush=True)
