"""Measure large sweeps of `stimlab rates`.

    python tests/benchmarks/sweeps.py [maps] [million]

`maps` times a map of 201 × 201 values of J and β against NumPy, which steps all the points at
once, and checks that the two agree. `million` measures the time and memory of a million points.
With no argument, both are run.
"""

import tempfile
from pathlib import Path

import numpy as np
from harness import STIMLAB, compile_bytecode, least_times, peak_memory, print_measures, run_stimlab
from scipy.special import erfc

import stimlab

GRID = dict(J="0.04:0.08:0.0002", beta="0:0.4:0.002", trials=1)
GRID_FLAGS = " ".join(f"--{key} {value}" for key, value in GRID.items())
NETWORK_MAP = f"rates {GRID_FLAGS} --N 1 --sigma 0 --models network"
MEAN_FIELD_MAP = f"rates {GRID_FLAGS} --sigma 0.001 --models meanfield"
# The same grid for NumPy, with an entry for each point.
J, BETA = np.mgrid[0.04:0.08:201j, 0:0.4:201j].reshape(2, -1)

# The defaults of `stimlab rates`.
TRANSIENT = 2000
STEPS = 20_000
THETA = 0.2
REARM = 0.05

BETA_COUNTS = 100, 1000  # With 1,000 values of J, these give 100,000 points and a million.


def count_onsets(means):
    """Return each point's number of onsets after the transient. `means` yields X at each step."""
    armed = np.zeros(J.size, bool)
    count = np.zeros(J.size, int)
    for step, x in zip(range(TRANSIENT + STEPS), means):
        onset = armed & (x >= THETA)
        armed = (armed & ~onset) | (x < REARM)
        if step >= TRANSIENT:
            count += onset
    return count


def step_neuron():
    """Yield x at every point, step after step, for one Courbage–Nekorkin neuron without noise."""
    x = np.full(J.size, 0.3)
    y = np.zeros(J.size)
    while True:
        x, y = x + x * (x - 0.1) * (1 - x) - BETA * (x >= 0.45) - y, y + 0.01 * (x - J)
        yield x


def step_mean_field():
    """Yield the mean of x at every point, step after step, for `meanfield` at σ = 0.001.

    m and my are the means of x and y, S and Sy their variances, and U their covariance.
    """
    m = np.full(J.size, 0.3)
    my, S, Sy, U = np.zeros((4, J.size))
    while True:
        h = 1.1 - 3 * m
        gap = 0.45 - m
        scale = 1 / np.sqrt(2 * S + 1e-300)
        z = np.clip(gap * scale, -9, 9)
        slope = m * (1.1 + h) - 0.1
        jump = BETA * np.exp(-z * z) * scale / np.sqrt(np.pi) * S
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


def compare_map(model, sigma, arguments, step_with_numpy, repeats):
    """Yield how many times faster than NumPy one map is, after checking that their counts agree."""
    numpy_counts = []
    whole_command, csv_only, numpy_time = least_times(
        lambda: run_stimlab(arguments),
        lambda: run_stimlab(f"{arguments} --format csv"),
        lambda: numpy_counts.append(count_onsets(step_with_numpy())),
        repeats=repeats,
    )
    result = stimlab.run("rates", **GRID, N=1, sigma=sigma, models=model, progress=False)
    # Chaotic points follow their rounding errors, so a few may differ.
    agrees = abs(STEPS * result.data["rate"] - numpy_counts[0]) <= 0.02 * numpy_counts[0] + 1
    assert agrees.mean() > 0.97
    yield f"`{model}`: NumPy's time against the whole command's", numpy_time / whole_command
    yield "the same with `--format csv`, which saves and draws nothing", numpy_time / csv_only


def maps():
    """Yield the speed-ups over NumPy for one neuron, and for the mean field."""
    yield from compare_map("network", 0, NETWORK_MAP, step_neuron, repeats=4)
    yield from compare_map("meanfield", 0.001, MEAN_FIELD_MAP, step_mean_field, repeats=1)


def million():
    """Yield the time of a million points against that of 100,000, and their peak memory."""
    line = "rates --N 1 --sigma 0 --trials 1 --steps 1000 --models network --J 0.04:0.07996:0.00004"
    few, many = BETA_COUNTS
    peaks = {}

    with tempfile.TemporaryDirectory() as scratch:

        def run(beta_count):
            beta = f"{{from: 0, to: 0.4, count: {beta_count}}}"
            out = Path(scratch, str(beta_count))
            peaks[beta_count] = peak_memory([*STIMLAB, *line.split(), "--beta", beta, "--out", out])

        few_seconds, many_seconds = least_times(lambda: run(few), lambda: run(many), repeats=1)
    yield "time for a million points of 1,000 steps, against 100,000", many_seconds / few_seconds
    yield "its peak memory, GB", peaks[many] / 1e9


if __name__ == "__main__":
    compile_bytecode()
    print_measures("Sweeps", [maps, million])
