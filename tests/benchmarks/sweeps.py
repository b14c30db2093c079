"""A map of 201 × 201 points against NumPy across them, a million points, and the paper's battery.

python tests/benchmarks/sweeps.py
"""

import compileall
import sys
import tempfile
from pathlib import Path

import numpy as np
from peers import table
from release import ROOT, command, unpack
from scaling import STIMLAB, best, peak_memory
from scipy.special import erfc

import stimlab

GRID = dict(J="0.04:0.08:0.0002", beta="0:0.4:0.002", trials=1)
_FLAGS = " ".join(f"--{key} {value}" for key, value in GRID.items())
MAP = f"rates {_FLAGS} --N 1 --sigma 0 --models network"
MEAN_FIELD = f"rates {_FLAGS} --sigma 0.001 --models meanfield"
J, BETA = (a.ravel() for a in np.mgrid[0.04:0.08:201j, 0:0.4:201j])


def onsets(means):
    armed, count = np.zeros(J.size, bool), np.zeros(J.size, int)
    for step, x in zip(range(22_000), means):
        onset = armed & (x >= 0.2)
        armed = (armed & ~onset) | (x < 0.05)
        if step >= 2000:
            count += onset
    return count


def neuron():
    x, y = np.full(J.size, 0.3), np.zeros(J.size)
    while True:
        x, y = x + x * (x - 0.1) * (1 - x) - BETA * (x >= 0.45) - y, y + 0.01 * (x - J)
        yield x


def mean_field():
    m, my, S, Sy, U = np.full(J.size, 0.3), *np.zeros((4, J.size))
    while True:
        h, gap, scale = 1.1 - 3 * m, 0.45 - m, 1 / np.sqrt(2 * S + 1e-300)
        z = np.clip(gap * scale, -9, 9)
        slope, jump = m * (1.1 + h) - 0.1, BETA * np.exp(-z * z) * scale / np.sqrt(np.pi) * S
        L = slope - 3 * S
        V = S * (L * L + S * (2 * h * h + 6 * S))
        m, my, S, Sy, U = (
            m + m * (m - 0.1) * (1 - m) + h * S - BETA * erfc(z) / 2 - my,
            my + 0.01 * (m - J),
            np.maximum(V + Sy + 1e-6 - 2 * (L + 0.1) * U - 2 * jump * (slope + h * gap), 0),
            Sy + 0.01 * (0.01 * S + 2 * U),
            L * (U + 0.01 * S) - Sy - 0.01 * (U + jump),
        )
        yield m


def maps():
    for line, means, repeats in (MAP, neuron, 4), (MEAN_FIELD, mean_field, 1):
        counts = []
        whole, bare, theirs = best(
            command(ROOT, line),
            command(ROOT, f"{line} --format csv"),
            lambda means=means, counts=counts: counts.append(onsets(means())),
            repeats=repeats,
        )
        model, sigma = ("network", 0) if line == MAP else ("meanfield", 0.001)
        ours = stimlab.run("rates", **GRID, N=1, sigma=sigma, models=model, progress=False)
        assert np.mean(abs(20_000 * ours.data["rate"] - counts[0]) <= 0.02 * counts[0] + 1) > 0.97
        yield f"`{model}`: NumPy's time against the whole command's", theirs / whole
        yield "the same with `--format csv`, which saves and draws nothing", theirs / bare


def million():
    line = "rates --N 1 --sigma 0 --trials 1 --steps 1000 --models network"
    peaks = []
    with tempfile.TemporaryDirectory() as scratch:

        def run(count):
            axes = "--J", "0.04:0.07996:0.00004", "--beta", f"{{from: 0, to: 0.4, count: {count}}}"
            out = "--out", Path(scratch, str(count))
            return lambda: peaks.append(peak_memory([*STIMLAB, *line.split(), *axes, *out]))

        few, many = best(run(100), run(1000), repeats=1)
    yield "time for a million points of 1,000 steps, against 100,000", many / few
    yield "its peak memory, GB", peaks[1] / 1e9


def paper():
    with tempfile.TemporaryDirectory() as old:
        unpack(old)
        now, before = best(command(ROOT, "run paper"), command(old, "run paper"), repeats=2)
    yield "`stimlab run paper`: release 1.0.0's time against this one's", before / now


if __name__ == "__main__":
    compileall.compile_dir(ROOT / "stimlab", quiet=1)  # As an install does.
    parts = [globals()[name] for name in sys.argv[1:]] or [maps, million, paper]
    found = [[label, f"{value:.2f}"] for part in parts for label, value in part()]
    table("Sweeps", ["measure", "value"], found)
