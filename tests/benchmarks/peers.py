"""Time stimlab against NumPy, Brian2 and BrainPy on one core, and check that they agree.

    python tests/benchmarks/peers.py [--only kernel|prc] [--sizes 500 1]

`kernel` steps the same noisy population in each engine. `prc` times a whole experiment against a
NumPy script. The exit status is 1 if any results differ. Needs Linux, and g++ and make for Brian2.
"""

import argparse
import compileall
import json
import math
import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
from engines.common import CASES, best_of, periods, timed

HERE = Path(__file__).resolve().parent
ENGINES = {"stimlab": "stimlab", "numpy": "NumPy", "brian2": "Brian2", "brainpy": "BrainPy"}
REQUIREMENTS = {"brian2": ["brian2==2.9.0", "numpy<2.3"], "brainpy": ["brainpy==2.8.2"]}
SIZES = {500: (16, 1500), 100: (64, 1500), 10**6: (1, 20), 10: (512, 1500), 1: (4096, 1500)}
SIZES |= {10**4: (4, 1500)}
"""Trials and steps for each N. A batch is large enough to hide the peers' cost per call."""
ROUNDS, TRANSIENT = 3, 300
ERRORS = 4  # Standard errors by which two results may differ.
SHIFT_MARGIN = 5e-4  # For the error of T₀, which a shift's standard error leaves out.
TRACE_MARGIN = 1e-3  # At N = 10⁶, the X of two runs differ by about 1.5e-4 at step 20.


def interpreter(engine, environments):
    """The Python that runs an engine. A peer is installed on first use."""
    if engine not in REQUIREMENTS:
        return sys.executable
    python = environments / engine / "bin" / "python"
    trial = [python, "-c", f"import {engine}"]
    if not python.exists() or subprocess.run(trial, capture_output=True).returncode:
        print(f"Installing {engine} in {environments / engine}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", environments / engine], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *REQUIREMENTS[engine]], check=True)
    return python


def on_one_core(*command, **variables):
    """Run a command, pinned with all its threads and children, and return what it prints."""
    core = {max(os.sched_getaffinity(0))}
    done = subprocess.run(
        command,
        env=os.environ | variables,
        preexec_fn=lambda: os.sched_setaffinity(0, core),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def measure(engine, python, N, neuron="courbage-nekorkin", scripts=HERE, **variables):
    """One worker's report, with its time for a neuron-step and, if it is long enough, periods."""
    print(f"N = {N:,}: {engine}", file=sys.stderr)
    trials, steps = SIZES[N]
    with tempfile.TemporaryDirectory() as folder:
        out, script = Path(folder, "out.npz"), scripts / "engines" / f"run_{engine}.py"
        variables |= {"NUMBA_CACHE_DIR": folder, "NEURON": neuron}
        on_one_core(python, script, str(N), str(trials), str(steps), out, **variables)
        with np.load(out) as saved:
            result = dict(saved)
    if result["X"].shape != (steps, trials):
        sys.exit(f"{engine} recorded {result['X'].shape}, not {(steps, trials)}")
    if steps > TRANSIENT:
        each = periods(result.pop("X")[TRANSIENT:], CASES[neuron])
        result |= {"period": each.mean(), "sem": each.std(ddof=1) / math.sqrt(trials)}
    return result | {"ns": 1e9 * result["run"] / (N * trials * steps)}


def fastest(*calls):
    """Each engine's best report. They take turns, so that a noisy spell hits them alike."""
    rounds = [[call() for call in calls] for _ in range(ROUNDS)]
    return [min(found, key=lambda result: result["ns"]) for found in zip(*rounds)]


def agree(a, b):
    if "period" in a:
        return abs(a["period"] - b["period"]) <= ERRORS * math.hypot(a["sem"], b["sem"])
    return np.abs(a["X"] - b["X"]).max() <= TRACE_MARGIN


def table(title, head, rows):
    print(f"### {title}\n")
    for row in head, ["--:"] * len(head), *rows:
        print(f"| {' | '.join(row)} |")
    print()


def kernel(sizes, environments):
    """Print the tables of the stepping benchmark, and return its disagreements."""
    pythons = {engine: interpreter(engine, environments) for engine in ENGINES}
    results = {N: fastest(*(partial(measure, *e, N) for e in pythons.items())) for N in sizes}
    names = [f"{name} {r['version']}" for name, r in zip(ENGINES.values(), results[sizes[0]])]
    speeds, evidence = [], []
    for N, found in results.items():
        ours, *peers = times = [r["ns"] for r in found]
        cells = [f"{ns:.2f}" for ns in times]
        speeds.append([*(f"{n:,}" for n in (N, *SIZES[N])), *cells, f"{min(peers) / ours:.1f}×"])
        if "period" in found[0]:
            cells = ["period", *(f"{r['period']:.2f} ± {r['sem']:.2f}" for r in found)]
        else:
            gaps = [np.abs(r["X"] - found[0]["X"]).max() for r in found]
            cells = ["largest gap to stimlab's X", *(f"{gap:.0e}" for gap in gaps)]
        evidence.append([f"{N:,}", *cells])
    head = ["N", "trials", "steps", *names, "fastest peer / stimlab"]
    table("Nanoseconds for a neuron-step, on one core", head, speeds)
    for title, key, form in (
        ("Compile time, s", "compile", ".1f"),
        ("Peak memory of the process that simulates, MiB", "memory", ".0f"),
    ):
        rows = [[f"{N:,}", *(format(r[key], form) for r in found)] for N, found in results.items()]
        table(title, ["N", *ENGINES.values()], rows)
    table("Agreement", ["N", "measure", *ENGINES.values()], evidence)
    return [
        f"{first} and {second} differ at N = {N:,}"
        for N, found in results.items()
        for (first, a), (second, b) in combinations(zip(ENGINES.values(), found), 2)
        if not agree(a, b)
    ]


def curves(text):
    return {(r["model"], r["amplitude"], round(r["phase"], 9)): r for r in json.loads(text)["data"]}


def prc():
    """Print the table of the whole experiment, and return its disagreements."""
    command = sys.executable, "-m", "stimlab", "prc", "--regime", "bursting", "--format", "json"
    compileall.compile_dir(HERE.parents[1] / "stimlab", quiet=1)  # As an install does.
    print("prc: stimlab", file=sys.stderr)
    on_one_core(*command)  # Fills the kernel cache.
    our_time, ours = best_of(lambda: on_one_core(*command))
    as_typed, _ = best_of(lambda: subprocess.run(command, capture_output=True, check=True))
    print("prc: NumPy", file=sys.stderr)
    their_time, theirs = timed(lambda: on_one_core(sys.executable, HERE / "engines/numpy_prc.py"))
    ours, theirs = curves(ours), curves(theirs)
    if ours.keys() != theirs.keys():
        return ["stimlab and NumPy probed different models, amplitudes or phases"]
    gaps = {
        f"{name} at {key}": abs(a[name] - theirs[key][name])
        / (SHIFT_MARGIN + ERRORS * math.hypot(a[f"{name}_sem"], theirs[key][f"{name}_sem"]))
        for key, a in ours.items()
        for name in ("shift", "shift2")
    }
    head = [
        "stimlab's cores",
        "stimlab, s",
        "NumPy, s",
        "NumPy / stimlab",
        "largest gap in shifts / tolerance",
    ]
    gap = f"{max(gaps.values()):.2f}"
    rows = [
        [cores, f"{seconds:.2f}", f"{their_time:.2f}", f"{their_time / seconds:.1f}×", gap]
        for cores, seconds in (("all", as_typed), ("one", our_time))
    ]
    title = "`stimlab prc --regime bursting` as a whole process; NumPy uses one core"
    table(title, head, rows)
    return [f"stimlab and NumPy differ in {what}" for what, gap in gaps.items() if not gap <= 1]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", choices=["kernel", "prc"], help="run one part")
    parser.add_argument(
        "--sizes",
        type=int,
        nargs="+",
        choices=SIZES,
        default=list(SIZES)[:-1],
        help="N for `kernel`",
    )
    parser.add_argument(
        "--environments",
        type=Path,
        default=HERE.parents[1] / ".peers",
        help="folder for the peers' virtual environments (default: .peers in the checkout)",
    )
    options = parser.parse_args()
    problems = []
    if options.only != "prc":
        problems += kernel(options.sizes, options.environments.resolve())
    if options.only != "kernel":
        problems += prc()
    sys.exit("\n".join(problems) or None)


if __name__ == "__main__":
    main()
