"""Measure how often the verdict is wrong, over many seeds.

    python tests/benchmarks/verdicts.py [SEEDS]

Each case's true difference comes from one very long run. The tolerance is then put right at it,
the hardest place, where `agree` and `differ` both count as wrong. The default is 200 seeds.
"""

import sys
from typing import NamedTuple

import stimlab

DEFAULT_SEEDS = 200
REFERENCE_SEED = 10**6  # Far from the seeds that are judged.
REFERENCE_PRC_STEPS = 1_000_000  # A longer free run makes T₀ exact too.


class Case(NamedTuple):
    """A protocol whose verdict is put to the test."""

    protocol: dict
    reference_trials: int
    """The trials of the long run that gives the true difference."""
    trial_counts: tuple[int, ...]
    """The numbers of trials at which wrong verdicts are counted."""


PRC = dict(experiment="prc", phases=10, N=50)
CASES = {
    "`prc`, bursting, inhibited": Case(
        PRC | dict(regime="bursting", amplitude=-0.01),
        40_000,
        (10, 30, 300),
    ),
    "`prc`, bursting, σ = 0.005": Case(
        PRC | dict(regime="bursting", sigma=0.005, amplitude=0.01),
        40_000,
        (10, 30, 300),
    ),
    "`prc`, spiking, σ = 0.003": Case(
        PRC | dict(sigma=0.003, amplitude=0.008), 40_000, (10, 30, 300)
    ),
    "`prc`, spiking that skips cycles": Case(
        PRC | dict(sigma=0.014, amplitude=0.008),
        40_000,
        (10, 30, 300),
    ),
    "`rates`, one row": Case(
        dict(experiment="rates", J=0.06, beta=0.4, sigma=0.01, N=20, steps=5000),
        20_000,
        (5, 20, 100),
    ),
    "`rates`, 11 rows": Case(
        dict(experiment="rates", J="0.06:0.08:0.002", beta=0.2, sigma=0.005, N=20, steps=5000),
        10_000,
        (5, 20, 100),
    ),
    "`threshold`, 3 widths": Case(
        dict(experiment="threshold", width=[1, 5, 20], sigma=0.01, N=4),
        20_000,
        (6, 20, 100),
    ),
    "`pulse`": Case(dict(experiment="pulse", N=50), 20_000, (10, 30, 300)),
    "`pulse`, just above threshold": Case(
        dict(experiment="pulse", width=1, amplitude=0.125, sigma=0.003, N=20),
        20_000,
        (10, 30, 300),
    ),
    "`excitability`": Case(
        dict(experiment="excitability", x0="0.12:0.17:0.01", y0=0, sigma=0.005, N=10),
        20_000,
        (10, 30, 300),
    ),
    "`entrain`": Case(
        dict(
            experiment="entrain", amplitude=0.016, period="146:160:2", sigma=0.003, N=20, phases=2
        ),
        101,
        (3, 9, 27),
    ),
}


def mean_field_summary(protocol, **settings):
    """Run a protocol, and return its summary's row for `meanfield`."""
    summary = stimlab.run(protocol, progress=False, **settings).summary
    return next(summary.where(model="meanfield").rows())


def true_difference(case):
    """Return the difference between `meanfield` and the network in one very long run."""
    settings = dict(trials=case.reference_trials, seed=REFERENCE_SEED)
    if case.protocol["experiment"] == "prc":
        settings["steps"] = REFERENCE_PRC_STEPS
    return mean_field_summary(case.protocol, **settings)["difference"]


def main(seeds):
    print("| case | true difference | trials | wrongly `agree` | wrongly `differ` |")
    print("|---|--:|---|---|---|")
    for name, case in CASES.items():
        difference = true_difference(case)
        tolerance = max(difference, 1e-9)  # A tolerance must be positive.
        wrongly_agree = []
        wrongly_differ = []
        for trials in case.trial_counts:
            rows = [
                mean_field_summary(case.protocol, trials=trials, seed=seed, tolerance=tolerance)
                for seed in range(seeds)
            ]
            verdicts = [row["agreement"] for row in rows]
            wrongly_agree.append(f"{verdicts.count('agree') / seeds:.1%}")
            wrongly_differ.append(f"{verdicts.count('differ') / seeds:.1%}")
        cells = [
            name,
            f"{difference:.3f}",
            ", ".join(map(str, case.trial_counts)),
            ", ".join(wrongly_agree),
            ", ".join(wrongly_differ),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else DEFAULT_SEEDS)
