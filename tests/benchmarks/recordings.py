"""`infer`: its errors against the truth, and its cost against NumPy's reading of the file.

python tests/benchmarks/recordings.py [FOLDER with the pallidal cells' cell_N.zip and prcs_lr.txt]
"""

import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
from peers import table

import stimlab

sys.path.append(str(Path(__file__).parents[1]))
import cells

SEEDS = 200
LIKE_REAL = {  # A cell's rate in Hz in its first sweep and its last, and its CV without a sine.
    8: ((48, 54), 0.05),
    5: ((30, 45), 0.06),
    11: ((24, 27), 0.15),
    4: ((27, 20), 0.09),
}
PHASES = (np.arange(50) + 0.5) / 50


def coverage():
    cases = [("direct", shape, cycles) for shape in ("none", "smooth") for cycles in (500, 2000)]
    cases += [("fit", shape, cycles) for shape in cells.CURVES for cycles in (100, 400)]
    for method, shape, cycles in cases:
        results, errors, sems = cells.inferred(method, shape, cycles, SEEDS)
        shares = (abs(errors) < 1.96 * sems).sum(axis=1) / np.isfinite(errors).sum(axis=1)
        covered = f"{shares.mean():.1%} ± {shares.std() / SEEDS**0.5:.1%}"
        width = np.nanmean(sems) / np.sqrt(np.nanmean(errors**2))
        found = np.mean([result.summary["status"][0] == "ok" for result in results])
        yield [f"`{method}`", shape, f"{cycles:,}", covered, f"{width:.2f}", f"{found:.1%}"]


def under_sines(seed, z, rates, cv):
    """Sweeps of 10 s of dφ/dt = rate + z(φ) × 20 sin(2πft) + noise, for f from 1 to 100 Hz."""
    draw, dt, frequencies = np.random.default_rng(seed), 0.0002, np.arange(1.0, 101)
    rate, phase = np.linspace(*rates, len(frequencies)), draw.random(len(frequencies))
    table = np.interp(np.arange(1000) / 1000, PHASES, z, period=1)
    events = [[] for _ in frequencies]
    for k in range(round(10 / dt)):
        charge = 20 * np.sin(2 * np.pi * frequencies * (k + 0.5) * dt) * dt
        rise = rate * dt + cv * np.sqrt(rate * dt) * draw.standard_normal(len(rate))
        halfway = phase + (rise + table[np.rint(1000 * phase).astype(int) % 1000] * charge) / 2
        after = phase + rise + table[np.rint(1000 * halfway).astype(int) % 1000] * charge
        for j in np.flatnonzero(after >= 1):
            events[j].append((k + (1 - phase[j]) / (after[j] - phase[j])) * dt)
        phase = after - (after >= 1)
    sines = [dict(amplitude=20, frequency=float(f)) for f in frequencies]
    return [dict(events=np.array(times), sine=sine) for times, sine in zip(events, sines)]


def without_slow_sines(sweeps):
    """The mean of z."""
    fast = [sweep for sweep in sweeps if sweep["sine"]["frequency"] >= 10]
    return stimlab.run("infer", recordings=fast).data["z"].mean()


def like_real_cells(folder):
    """Made-up cells whose true curves are the published ones."""
    theirs = np.loadtxt(folder / "prcs_lr.txt")
    for cell, (rates, cv) in LIKE_REAL.items():
        truth, sizes, fast, covered = theirs[cell - 1], [], [], []
        for seed in range(3):
            sweeps = under_sines(seed, truth, rates, cv)
            data = stimlab.run("infer", recordings=sweeps).data
            fast.append(without_slow_sines(sweeps) / truth.mean() - 1)
            sizes.append(data["z"].mean() / truth.mean() - 1)
            covered.append(abs(data["z"] - truth) < 1.96 * data["z_sem"])
        spans = (f"{min(errors):+.1%} to {max(errors):+.1%}" for errors in (sizes, fast))
        yield [str(cell), *spans, f"{np.mean(covered):.0%}"]


def real_cells(folder):
    theirs = np.loadtxt(folder / "prcs_lr.txt")
    for cell in 8, 5, 11, 4:
        with zipfile.ZipFile(folder / f"cell_{cell}.zip") as archive:
            names = [name for name in archive.namelist() if Path(name).name.startswith("spk_")]
            events = {float(Path(name).stem[4:]): np.loadtxt(archive.open(name)) for name in names}
        sweeps = [dict(events=e, sine=dict(amplitude=20, frequency=f)) for f, e in events.items()]
        result = stimlab.run("infer", recordings=sweeps)
        z, summary = result.data["z"], next(result.summary.rows())
        means = theirs[cell - 1].mean(), z.mean(), without_slow_sines(sweeps)
        numbers = *means, np.corrcoef(z, theirs[cell - 1])[0, 1]
        own = str(summary["harmonics"]), f"{summary['explained']:.2f}"
        yield [str(cell), *(f"{number:.3f}" for number in numbers), *own]


def measured(*arguments):
    """Seconds, and MiB at the peak."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def cost():
    events, current = cells.under_noise(0, cycles=10_000)
    with tempfile.TemporaryDirectory() as scratch:
        with (path := Path(scratch, "long.csv")).open("w") as file:
            file.write("time,v,i\n")
            for first in range(0, 10**7, 10**5):
                times = np.arange(first, first + 10**5) / 1000
                inflow = np.interp(times, np.arange(len(current)) * 0.02, current)
                columns = times, cells.voltage(events, times), inflow
                np.savetxt(file, np.column_stack(columns), "%.3f", ",")
        ours = measured("-m", "stimlab", "infer", "--recording", path, "--format", "csv")
        plain = measured("-c", f"import numpy; numpy.loadtxt('{path}', delimiter=',', skiprows=1)")
    return [[f"{ours[0]:.1f}", f"{ours[0] / plain[0]:.1f}", f"{ours[1]:.0f}"]]


if __name__ == "__main__":
    table("1e7 samples", ["seconds", "against numpy.loadtxt", "MiB"], cost())
    loop = [[s, m, f"{off:.1%}"] for s in cells.STIMULI for m, off in cells.loop_errors(s).items()]
    table("Against prc", ["stimulus", "method", "largest error, of the peak"], loop)
    headers = ["method", "curve", "cycles", "covered", "z_sem over the error", "found"]
    table("Made-up cells", headers, list(coverage()))
    for folder in sys.argv[1:]:
        headers = [
            "cell",
            "their mean z",
            "ours",
            "from 10 Hz",
            "correlation",
            "harmonics",
            "explained",
        ]
        table("Real cells", headers, list(real_cells(Path(folder))))
        headers = ["cell", "error in mean z", "from 10 Hz", "covered"]
        table("Made-up cells like those", headers, list(like_real_cells(Path(folder))))
