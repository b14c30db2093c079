"""Neurons from their files, against release 1.0.0's kernel, NumPy and BrainPy, at N = 500.

    python tests/benchmarks/neurons.py

Engines take turns on one core, and each one's best time counts. They must agree on the period.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from engines.common import timed
from peers import HERE, agree, fastest, interpreter, measure, table
from release import unpack

from stimlab.neurons import shipped

N = 500


def in_turns(*calls):
    best = fastest(*calls)
    if not all(agree(best[0], other) for other in best[1:]):
        sys.exit(f"The periods differ: {[result['period'] for result in best]}")
    return [result["ns"] for result in best]


def against_release():
    with tempfile.TemporaryDirectory() as old:
        unpack(old)
        there = dict(scripts=Path(old, "tests", "benchmarks"), PYTHONPATH=old)
        now, before = in_turns(
            lambda: measure("stimlab", sys.executable, N),
            lambda: measure("stimlab", sys.executable, N, **there),
        )
    row = [f"{now:.2f}", f"{before:.2f}", f"{before / now:.2f}×"]
    table("The paper's neuron: ns for a neuron-step", ["now", "1.0.0", "1.0.0 / now"], [row])


def against_peers(neuron):
    engines = {
        e: interpreter(e, HERE.parents[1] / ".peers") for e in ("stimlab", "numpy", "brainpy")
    }
    ours, *peers = in_turns(*(lambda e=e: measure(*e, N, neuron) for e in engines.items()))
    return [f"`{neuron}`", f"{ours:.2f}", *(f"{ns:.1f} ({ns / ours:.1f}×)" for ns in peers)]


def first_run(neuron):
    """A new neuron is a shipped one with a term added that no cache has seen."""
    with tempfile.TemporaryDirectory() as folder:
        file, number = Path(folder, "new.yaml"), hash(folder) % 10**9
        file.write_text(shipped.path(neuron).read_text().replace("+ I", f"+ I + {number}e-300"))
        command = [sys.executable, "-m", "stimlab", "prc", "--format", "json", "--neuron"]
        _, cold, warm = (
            timed(lambda n=n: subprocess.run([*command, n], check=True, capture_output=True))[0]
            for n in (neuron, file, file)
        )
    return [f"`{neuron}`", f"{cold:.1f}", f"{warm:.1f}", f"{cold - warm:.1f}"]


if __name__ == "__main__":
    against_release()
    rows = [against_peers(neuron) for neuron in ("rulkov", "chialvo", "izhikevich")]
    table("Nanoseconds for a neuron-step", ["neuron", "stimlab", "NumPy", "BrainPy"], rows)
    rows = [first_run(neuron) for neuron in ("izhikevich", "hodgkin-huxley")]
    table("Seconds for `prc` of a new neuron", ["like", "first", "warm", "difference"], rows)
