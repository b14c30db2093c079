"""How often the verdict is wrong, over many seeds.

python tests/benchmarks/verdicts.py [SEEDS]

Each case's true difference comes from one very long run. The tolerance is then put right at it,
the hardest place, where `agree` and `differ` both count as wrong.
"""

import sys

import stimlab

PRC = dict(experiment="prc", phases=10, N=50)
CASES = {
    "`prc`, bursting, inhibited": (
        PRC | dict(regime="bursting", amplitude=-0.01),
        40_000,
        (10, 30, 300),
    ),
    "`prc`, bursting, σ = 0.005": (
        PRC | dict(regime="bursting", sigma=0.005, amplitude=0.01),
        40_000,
        (10, 30, 300),
    ),
    "`prc`, spiking, σ = 0.003": (PRC | dict(sigma=0.003, amplitude=0.008), 40_000, (10, 30, 300)),
    "`prc`, spiking that skips cycles": (
        PRC | dict(sigma=0.014, amplitude=0.008),
        40_000,
        (10, 30, 300),
    ),
    "`rates`, one row": (
        dict(experiment="rates", J=0.06, beta=0.4, sigma=0.01, N=20, steps=5000),
        20_000,
        (5, 20, 100),
    ),
    "`rates`, 11 rows": (
        dict(experiment="rates", J="0.06:0.08:0.002", beta=0.2, sigma=0.005, N=20, steps=5000),
        10_000,
        (5, 20, 100),
    ),
    "`threshold`, 3 widths": (
        dict(experiment="threshold", width=[1, 5, 20], sigma=0.01, N=4),
        20_000,
        (6, 20, 100),
    ),
    "`pulse`": (dict(experiment="pulse", N=50), 20_000, (10, 30, 300)),
    "`pulse`, just above threshold": (
        dict(experiment="pulse", width=1, amplitude=0.125, sigma=0.003, N=20),
        20_000,
        (10, 30, 300),
    ),
    "`excitability`": (
        dict(experiment="excitability", x0="0.12:0.17:0.01", y0=0, sigma=0.005, N=10),
        20_000,
        (10, 30, 300),
    ),
    "`entrain`": (
        dict(
            experiment="entrain", amplitude=0.016, period="146:160:2", sigma=0.003, N=20, phases=2
        ),
        101,
        (3, 9, 27),
    ),
}


def judged(protocol, **settings):
    """The summary's row for `meanfield`."""
    summary = stimlab.run(protocol, progress=False, **settings).summary
    return next(summary.where(model="meanfield").rows())


def main(seeds):
    print(
        "| case | true difference | trials | wrongly `agree` | wrongly `differ` |\n"
        "|---|--:|---|---|---|"
    )
    for name, (protocol, many, counts) in CASES.items():
        # A longer free run makes T₀ exact too.
        longer = {"steps": 1_000_000} if protocol["experiment"] == "prc" else {}
        truth = judged(protocol, trials=many, seed=10**6, **longer)["difference"]
        rates = {"agree": [], "differ": []}
        for trials in counts:
            rows = (
                judged(protocol, trials=trials, seed=seed, tolerance=max(truth, 1e-9))
                for seed in range(seeds)
            )
            words = [row["agreement"] for row in rows]
            for word, found in rates.items():
                found.append(f"{100 * words.count(word) / seeds:.1f}%")
        cells = [name, f"{truth:.3f}", ", ".join(map(str, counts)), *map(", ".join, rates.values())]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
