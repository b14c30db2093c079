"""Time stimlab against NumPy, Brian2 and BrainPy on one core, and check that they agree.

    python tests/benchmarks/peers.py [--only kernel|prc] [--sizes 500 1]

`kernel` steps the same noisy population in each engine. `prc` times a whole experiment against a
NumPy script. The exit status is 1 if any results differ. Needs Linux, and g++ and make for Brian2.
Brian2 and BrainPy are installed on first use, each into a virtual environment of its own.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np
from engines.common import CASES, DEFAULT_NEURON, best_of, mean_periods, timed
from harness import ROOT, STIMLAB, compile_bytecode, print_table

ENGINE_SCRIPTS = Path(__file__).resolve().parent / "engines"
ENVIRONMENTS = ROOT / ".peers"
ENGINES = {"stimlab": "stimlab", "numpy": "NumPy", "brian2": "Brian2", "brainpy": "BrainPy"}
REQUIREMENTS = {"brian2": ["brian2==2.9.0", "numpy<2.3"], "brainpy": ["brainpy==2.8.2"]}
SIZES = {
    500: (16, 1500),
    100: (64, 1500),
    10**6: (1, 20),
    10: (512, 1500),
    1: (4096, 1500),
    10**4: (4, 1500),
}
"""Trials and steps for each N. There are enough trials to hide the peers' cost per call."""
DEFAULT_SIZES = [500, 100, 10**6, 10, 1]  # N = 10⁴ is for the graph of circuits.py.
ROUNDS = 3  # The turns that each engine gets.
TRANSIENT = 300  # The steps that are left out of a period.
STANDARD_ERRORS = 4  # By how many two results may differ.
SHIFT_MARGIN = 5e-4  # For the error of T₀, which a shift's standard error leaves out.
TRACE_MARGIN = 1e-3  # At N = 10⁶, the X of two runs differ by about 1.5e-4 at step 20.


def python_for(engine, environments):
    """Return the Python that runs an engine, after installing the engine if that is needed."""
    if engine not in REQUIREMENTS:
        return sys.executable
    python = environments / engine / "bin" / "python"
    try_import = [python, "-c", f"import {engine}"]
    if not python.exists() or subprocess.run(try_import, capture_output=True).returncode:
        print(f"Installing {engine} in {environments / engine}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", environments / engine], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *REQUIREMENTS[engine]], check=True)
    return python


def run_on_one_core(*command, **environment):
    """Run a command, pinned with all its threads and children, and return what it prints."""
    core = {max(os.sched_getaffinity(0))}
    process = subprocess.run(
        command,
        env=os.environ | environment,
        preexec_fn=lambda: os.sched_setaffinity(0, core),
        capture_output=True,
        text=True,
    )
    if process.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{process.stderr}")
    return process.stdout


def run_engine(engine, python, N, neuron, **environment):
    """Run an engine's script once, with an empty kernel cache, and return its report.

    The report holds what `save_report` saved, and "ns", the nanoseconds for a neuron-step. If the
    run outlasts the transient, the trace "X" is replaced by the mean "period" and its "sem".
    """
    print(f"N = {N:,}: {engine}", file=sys.stderr)
    trials, steps = SIZES[N]
    script = ENGINE_SCRIPTS / f"run_{engine}.py"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "out.npz")
        environment |= {"NUMBA_CACHE_DIR": folder, "NEURON": neuron}
        run_on_one_core(python, script, str(N), str(trials), str(steps), path, **environment)
        with np.load(path) as saved:
            report = dict(saved)
    if report["X"].shape != (steps, trials):
        sys.exit(f"{engine} recorded {report['X'].shape}, not {(steps, trials)}")
    if steps > TRANSIENT:
        periods = mean_periods(report.pop("X")[TRANSIENT:], CASES[neuron])
        report["period"] = periods.mean()
        report["sem"] = periods.std(ddof=1) / math.sqrt(trials)
    report["ns"] = 1e9 * report["run"] / (N * trials * steps)
    return report


def fastest_reports(engines, N, neuron=DEFAULT_NEURON, environments=ENVIRONMENTS, **environment):
    """Return the report of each engine's fastest run.

    The engines take turns, so that a busy spell on the machine slows them all alike.
    """
    pythons = {engine: python_for(engine, environments) for engine in engines}
    reports = {engine: [] for engine in engines}
    for _ in range(ROUNDS):
        for engine, python in pythons.items():
            reports[engine].append(run_engine(engine, python, N, neuron, **environment))
    return [min(reports[engine], key=lambda report: report["ns"]) for engine in engines]


def reports_agree(a, b):
    """Return whether two reports have the same period or, for a short run, the same trace."""
    if "period" in a:
        return abs(a["period"] - b["period"]) <= STANDARD_ERRORS * math.hypot(a["sem"], b["sem"])
    return np.abs(a["X"] - b["X"]).max() <= TRACE_MARGIN


def compare_engines(engines, N, neuron=DEFAULT_NEURON, **environment):
    """Return each engine's nanoseconds for a neuron-step, or exit if their periods differ."""
    reports = fastest_reports(engines, N, neuron, **environment)
    if not all(reports_agree(reports[0], other) for other in reports[1:]):
        sys.exit(f"The periods differ: {[report['period'] for report in reports]}")
    return [report["ns"] for report in reports]


def speed_row(N, reports):
    """Return the table row of the engines' times at one N. The first report is stimlab's."""
    times = [report["ns"] for report in reports]
    speedup = min(times[1:]) / times[0]
    sizes = [f"{count:,}" for count in (N, *SIZES[N])]
    return [*sizes, *(f"{ns:.2f}" for ns in times), f"{speedup:.1f}×"]


def agreement_row(N, reports):
    """Return the table row that shows how well the engines agree at one N."""
    if "period" in reports[0]:
        periods = [f"{report['period']:.2f} ± {report['sem']:.2f}" for report in reports]
        return [f"{N:,}", "period", *periods]
    gaps = [np.abs(report["X"] - reports[0]["X"]).max() for report in reports]
    return [f"{N:,}", "largest gap to stimlab's X", *(f"{gap:.0e}" for gap in gaps)]


def benchmark_kernel(sizes, environments):
    """Print the tables of the stepping benchmark, and return its disagreements."""
    by_size = {N: fastest_reports(ENGINES, N, environments=environments) for N in sizes}
    names = list(ENGINES.values())
    versions = [f"{name} {report['version']}" for name, report in zip(names, by_size[sizes[0]])]
    print_table(
        "Nanoseconds for a neuron-step, on one core",
        ["N", "trials", "steps", *versions, "fastest peer / stimlab"],
        [speed_row(N, reports) for N, reports in by_size.items()],
    )
    for title, key, number_format in (
        ("Compile time, s", "compile", ".1f"),
        ("Peak memory of the process that simulates, MiB", "memory", ".0f"),
    ):
        rows = [
            [f"{N:,}", *(format(report[key], number_format) for report in reports)]
            for N, reports in by_size.items()
        ]
        print_table(title, ["N", *names], rows)
    rows = [agreement_row(N, reports) for N, reports in by_size.items()]
    print_table("Agreement", ["N", "measure", *names], rows)
    return [
        f"{first} and {second} differ at N = {N:,}"
        for N, reports in by_size.items()
        for (first, a), (second, b) in combinations(zip(names, reports), 2)
        if not reports_agree(a, b)
    ]


def rows_by_probe(text):
    """Return the rows of a PRC that was printed as JSON, by model, amplitude and phase."""
    rows = json.loads(text)["data"]
    return {(row["model"], row["amplitude"], round(row["phase"], 9)): row for row in rows}


def relative_gap(a, b, column):
    """Return the difference of two rows' shifts, as a share of the difference that is allowed."""
    sem = math.hypot(a[f"{column}_sem"], b[f"{column}_sem"])
    return abs(a[column] - b[column]) / (SHIFT_MARGIN + STANDARD_ERRORS * sem)


def benchmark_prc():
    """Print the table of the whole experiment, and return its disagreements."""
    command = [*STIMLAB, "prc", "--regime", "bursting", "--format", "json"]
    compile_bytecode()
    print("prc: stimlab", file=sys.stderr)
    run_on_one_core(*command)  # Fills the kernel cache.
    one_core_time, our_output = best_of(lambda: run_on_one_core(*command))
    all_cores_time, _ = best_of(lambda: subprocess.run(command, capture_output=True, check=True))
    print("prc: NumPy", file=sys.stderr)
    script = ENGINE_SCRIPTS / "numpy_prc.py"
    numpy_time, numpy_output = timed(lambda: run_on_one_core(sys.executable, script))

    our_rows = rows_by_probe(our_output)
    numpy_rows = rows_by_probe(numpy_output)
    if our_rows.keys() != numpy_rows.keys():
        return ["stimlab and NumPy probed different models, amplitudes or phases"]
    gaps = {
        f"{column} at {probe}": relative_gap(our_rows[probe], numpy_rows[probe], column)
        for probe in our_rows
        for column in ("shift", "shift2")
    }
    header = [
        "stimlab's cores",
        "stimlab, s",
        "NumPy, s",
        "NumPy / stimlab",
        "largest gap in shifts / tolerance",
    ]
    largest_gap = f"{max(gaps.values()):.2f}"
    rows = [
        [cores, f"{seconds:.2f}", f"{numpy_time:.2f}", f"{numpy_time / seconds:.1f}×", largest_gap]
        for cores, seconds in (("all", all_cores_time), ("one", one_core_time))
    ]
    title = "`stimlab prc --regime bursting` as a whole process; NumPy uses one core"
    print_table(title, header, rows)
    # A gap of NaN counts as a disagreement too.
    return [f"stimlab and NumPy differ in {what}" for what, gap in gaps.items() if not gap <= 1]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", choices=["kernel", "prc"], help="run one part")
    parser.add_argument(
        "--sizes", type=int, nargs="+", choices=SIZES, default=DEFAULT_SIZES, help="N for `kernel`"
    )
    parser.add_argument(
        "--environments",
        type=Path,
        default=ENVIRONMENTS,
        help="folder for the peers' virtual environments (default: .peers in the checkout)",
    )
    options = parser.parse_args()
    disagreements = []
    if options.only != "prc":
        disagreements += benchmark_kernel(options.sizes, options.environments.resolve())
    if options.only != "kernel":
        disagreements += benchmark_prc()
    if disagreements:
        sys.exit("\n".join(disagreements))


if __name__ == "__main__":
    main()
