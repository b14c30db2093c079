"""Measure the other shipped neurons against NumPy and BrainPy, and the cost of compiling a new one.

    python tests/benchmarks/neurons.py

The engines take turns on one core, each one's best time counts, and they must agree on the period.
It needs Linux, and installs BrainPy into .peers/.
"""

import subprocess
import tempfile
from pathlib import Path

from engines.common import timed
from harness import STIMLAB, print_table
from peers import compare_engines

from stimlab.neurons import shipped

N = 500


def speed_row(neuron):
    """Return a table row of the nanoseconds for a neuron-step in stimlab, NumPy and BrainPy."""
    ours, *peers = compare_engines(["stimlab", "numpy", "brainpy"], N, neuron)
    return [f"`{neuron}`", f"{ours:.2f}", *(f"{ns:.1f} ({ns / ours:.1f}×)" for ns in peers)]


def time_prc(neuron):
    """Return the seconds that `stimlab prc` takes for a neuron, given by name or as a file."""
    command = [*STIMLAB, "prc", "--format", "json", "--neuron", neuron]
    seconds, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True))
    return seconds


def first_run_row(neuron):
    """Return a table row of the seconds for a new neuron's first `prc`, and for its second.

    The new neuron is a shipped one with a negligible term added, which no cache has seen.
    """
    with tempfile.TemporaryDirectory() as folder:
        new_term = f"{hash(folder) % 10**9}e-300"
        path = Path(folder, "new.yaml")
        path.write_text(shipped.path(neuron).read_text().replace("+ I", f"+ I + {new_term}"))
        time_prc(neuron)  # Compiles the kernels that all neurons share.
        first = time_prc(path)
        warm = time_prc(path)
    return [f"`{neuron}`", f"{first:.1f}", f"{warm:.1f}", f"{first - warm:.1f}"]


if __name__ == "__main__":
    rows = [speed_row(neuron) for neuron in ("rulkov", "chialvo", "izhikevich")]
    print_table("Nanoseconds for a neuron-step", ["neuron", "stimlab", "NumPy", "BrainPy"], rows)
    rows = [first_run_row(neuron) for neuron in ("izhikevich", "hodgkin-huxley")]
    print_table("Seconds for `prc` of a new neuron", ["like", "first", "warm", "difference"], rows)
