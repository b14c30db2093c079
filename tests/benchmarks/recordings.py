"""Measure the errors of `infer` against known curves, and its cost on a long recording.

    python tests/benchmarks/recordings.py [FOLDER]

FOLDER adds the real pallidal cells of docs/methods/inference.md. It must hold their recordings,
cell_N.zip, and their published curves, prcs_lr.txt.
"""

import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
from harness import print_table

import stimlab

sys.path.append(str(Path(__file__).parents[1]))
import cells

SEEDS = 200  # The synthetic cells in each case.
LONG_RECORDING_SAMPLES = 10**7
SAMPLES_PER_WRITE = 10**5
Z_95 = 1.96  # Half the width of a 95% band, in standard errors.

REAL_CELLS = {
    8: ((48, 54), 0.05),
    5: ((30, 45), 0.06),
    11: ((24, 27), 0.15),
    4: ((27, 20), 0.09),
}
"""Each real cell's rate in Hz in its first sweep and its last, and its CV without a sine."""
PUBLISHED_PHASES = (np.arange(50) + 0.5) / 50
SINE_AMPLITUDE = 20  # In pA.
SWEEP_SECONDS = 10


def coverage_rows():
    """Yield a table row for each case: how often the 95% band covers the true curve."""
    cases = [("direct", shape, cycles) for shape in ("none", "smooth") for cycles in (500, 2000)]
    cases += [("fit", shape, cycles) for shape in cells.CURVES for cycles in (100, 400)]
    for method, shape, cycles in cases:
        results, errors, sems = cells.inferred(method, shape, cycles, SEEDS)
        shares = (abs(errors) < Z_95 * sems).sum(axis=1) / np.isfinite(errors).sum(axis=1)
        covered = f"{shares.mean():.1%} ± {shares.std() / SEEDS**0.5:.1%}"
        width = np.nanmean(sems) / np.sqrt(np.nanmean(errors**2))
        share_ok = np.mean([result.summary["status"][0] == "ok" for result in results])
        yield [f"`{method}`", shape, f"{cycles:,}", covered, f"{width:.2f}", f"{share_ok:.1%}"]


def sine_sweep(events, frequency):
    """Return the entry of `recordings` for events under a sine of this frequency."""
    return dict(events=np.array(events), sine=dict(amplitude=SINE_AMPLITUDE, frequency=frequency))


def simulate_under_sines(seed, z, rates, cv):
    """Return sweeps of dφ/dt = rate + z(φ) × 20 sin(2πft) + noise, for f from 1 to 100 Hz.

    `z` is given at the `PUBLISHED_PHASES`. The rate drifts between the two `rates` over the sweeps.
    """
    rng = np.random.default_rng(seed)
    dt = 0.0002
    frequencies = np.arange(1.0, 101)
    rate = np.linspace(*rates, len(frequencies))
    phase = rng.random(len(frequencies))
    z_table = np.interp(np.arange(1000) / 1000, PUBLISHED_PHASES, z, period=1)

    def z_at(phase):
        return z_table[np.rint(1000 * phase).astype(int) % 1000]

    events = [[] for _ in frequencies]
    for k in range(round(SWEEP_SECONDS / dt)):  # The midpoint method, for all sweeps at once.
        charge = SINE_AMPLITUDE * np.sin(2 * np.pi * frequencies * (k + 0.5) * dt) * dt
        rise = rate * dt + cv * np.sqrt(rate * dt) * rng.standard_normal(len(rate))
        halfway = phase + (rise + z_at(phase) * charge) / 2
        after = phase + rise + z_at(halfway) * charge
        fired = after >= 1
        for j in np.flatnonzero(fired):
            events[j].append((k + (1 - phase[j]) / (after[j] - phase[j])) * dt)
        phase = np.where(fired, after - 1, after)
    return [sine_sweep(times, float(frequency)) for times, frequency in zip(events, frequencies)]


def mean_z_from_fast_sines(sweeps):
    """Return the mean of the curve that is inferred from the sines of 10 Hz and more alone."""
    fast = [sweep for sweep in sweeps if sweep["sine"]["frequency"] >= 10]
    return stimlab.run("infer", recordings=fast).data["z"].mean()


def imitated_cell_rows(folder):
    """Yield a table row for each real cell: the errors on synthetic cells that have its curve."""
    published = np.loadtxt(folder / "prcs_lr.txt")
    for cell, (rates, cv) in REAL_CELLS.items():
        true_z = published[cell - 1]
        errors = []
        errors_from_fast_sines = []
        covered = []
        for seed in range(3):
            sweeps = simulate_under_sines(seed, true_z, rates, cv)
            data = stimlab.run("infer", recordings=sweeps).data
            errors.append(data["z"].mean() / true_z.mean() - 1)
            errors_from_fast_sines.append(mean_z_from_fast_sines(sweeps) / true_z.mean() - 1)
            covered.append(abs(data["z"] - true_z) < Z_95 * data["z_sem"])
        ranges = [
            f"{min(values):+.1%} to {max(values):+.1%}"
            for values in (errors, errors_from_fast_sines)
        ]
        yield [str(cell), *ranges, f"{np.mean(covered):.0%}"]


def read_sweeps(path):
    """Return the sweeps in a real cell's archive, whose files are named spk_FREQUENCY."""
    with zipfile.ZipFile(path) as archive:
        events_by_frequency = {
            float(Path(name).stem.removeprefix("spk_")): np.loadtxt(archive.open(name))
            for name in archive.namelist()
            if Path(name).name.startswith("spk_")
        }
    return [sine_sweep(events, frequency) for frequency, events in events_by_frequency.items()]


def real_cell_rows(folder):
    """Yield a table row for each real cell, which compares its inferred and published curves."""
    published = np.loadtxt(folder / "prcs_lr.txt")
    for cell in REAL_CELLS:
        sweeps = read_sweeps(folder / f"cell_{cell}.zip")
        result = stimlab.run("infer", recordings=sweeps)
        z = result.data["z"]
        published_z = published[cell - 1]
        summary = next(result.summary.rows())
        yield [
            str(cell),
            f"{published_z.mean():.3f}",
            f"{z.mean():.3f}",
            f"{mean_z_from_fast_sines(sweeps):.3f}",
            f"{np.corrcoef(z, published_z)[0, 1]:.3f}",
            str(summary["harmonics"]),
            f"{summary['explained']:.2f}",
        ]


def time_and_memory(*arguments):
    """Run Python with these arguments, and return its seconds and its peak memory in MiB."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def write_long_recording(path):
    """Write the time, voltage and current of a cell under noise, sampled 1000 times a period."""
    events, current = cells.under_noise(0, cycles=LONG_RECORDING_SAMPLES // 1000)
    current_times = np.arange(len(current)) * 0.02
    with path.open("w") as file:
        file.write("time,v,i\n")
        for first in range(0, LONG_RECORDING_SAMPLES, SAMPLES_PER_WRITE):
            times = np.arange(first, first + SAMPLES_PER_WRITE) / 1000
            columns = times, cells.voltage(events, times), np.interp(times, current_times, current)
            np.savetxt(file, np.column_stack(columns), "%.3f", ",")


def cost_row():
    """Return the table row of what `infer` costs on a long recording, beside NumPy's reading it."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "long.csv")
        write_long_recording(path)
        infer = "-m", "stimlab", "infer", "--recording", path, "--format", "csv"
        seconds, memory = time_and_memory(*infer)
        read = f"import numpy; numpy.loadtxt('{path}', delimiter=',', skiprows=1)"
        numpy_seconds, _ = time_and_memory("-c", read)
    return [f"{seconds:.1f}", f"{seconds / numpy_seconds:.1f}", f"{memory:.0f}"]


def main():
    print_table("1e7 samples", ["seconds", "against numpy.loadtxt", "MiB"], [cost_row()])
    rows = [
        [stimulus, method, f"{error:.1%}"]
        for stimulus in cells.STIMULI
        for method, error in cells.loop_errors(stimulus).items()
    ]
    print_table("Against prc", ["stimulus", "method", "largest error, of the peak"], rows)
    header = ["method", "curve", "cycles", "covered", "z_sem over the error", "`ok`"]
    print_table("Synthetic cells", header, list(coverage_rows()))
    for folder in map(Path, sys.argv[1:]):
        header = [
            "cell",
            "their mean z",
            "ours",
            "from 10 Hz",
            "correlation",
            "harmonics",
            "explained",
        ]
        print_table("Real cells", header, list(real_cell_rows(folder)))
        header = ["cell", "error in mean z", "from 10 Hz", "covered"]
        print_table("Synthetic cells like those", header, list(imitated_cell_rows(folder)))


if __name__ == "__main__":
    main()
