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

SEEDS = 100


def made_up(method, effect, seed, cycles):
    if method == "direct":
        events, pulses = cells.under_pulses(seed, cycles, charge=0.02 * effect)
        return stimlab.run("infer", events=events, pulses=pulses), 0.02 * effect
    events, current = cells.under_noise(seed, cycles, gain=effect)
    return stimlab.run("infer", events=events, current=current, dt=0.02), effect


def coverage():
    for method, cycles in ("direct", 500), ("direct", 2000), ("fit", 100), ("fit", 400):
        row = [f"`{method}`", f"{cycles:,}"]
        for effect in 1, 0:
            covered, found = [], []
            for seed in range(SEEDS):
                result, size = made_up(method, effect, seed, cycles)
                data = result.data
                scores = (data["z"] - size * cells.curve(data["phase"])) / data["z_sem"]
                covered += list(abs(scores[~np.isnan(scores)]) < 1.96)
                found.append(result.summary["status"][0] == "ok")
            row += [f"{np.mean(covered):.1%}", f"{np.mean(found):.1%}"]
        yield row


def real_cells(folder):
    theirs = np.loadtxt(folder / "prcs_lr.txt")
    for cell in 8, 5, 11, 4:
        with zipfile.ZipFile(folder / f"cell_{cell}.zip") as archive:
            names = [name for name in archive.namelist() if Path(name).name.startswith("spk_")]
            events = {float(Path(name).stem[4:]): np.loadtxt(archive.open(name)) for name in names}
        sweeps = [dict(events=e, sine=dict(amplitude=20, frequency=f)) for f, e in events.items()]
        result = stimlab.run("infer", recordings=sweeps)
        z, summary = result.data["z"], next(result.summary.rows())
        numbers = theirs[cell - 1].mean(), z.mean(), np.corrcoef(z, theirs[cell - 1])[0, 1]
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
    headers = ["method", "cycles", "covered", "found", "no effect: covered", "found"]
    table("Made-up cells", headers, list(coverage()))
    for folder in sys.argv[1:]:
        headers = ["cell", "their mean z", "ours", "correlation", "harmonics", "explained"]
        table("Real cells", headers, list(real_cells(Path(folder))))
