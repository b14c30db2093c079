"""Measure how often the mixture has the network's period, at random points of the default neuron.

    python tests/benchmarks/periods.py

It takes about an hour. Each point at which the two differ is printed to standard error.
"""

import sys
from collections import Counter, defaultdict

import numpy as np
from harness import print_table

import stimlab
from stimlab.models.mixture import convergence
from stimlab.models.mixture.model import TOO_FEW_COMPONENTS
from stimlab.models.moment_closure import TOO_NONLINEAR

SEEDS = range(6)
POINTS_PER_SEED = 360
TRIALS = 8
TOLERANCE = 0.02
REGULAR_CV = 0.1  # The network's cv. Skipping one cycle in a hundred is enough to reach it.

# The table's columns. A point counts in each of those that apply to it.
ALL = "points"
CLOSE = "within 2%"
WITHIN_ERROR = "within 2% plus four standard errors"
MISSED = "others"
WARNED = "which warn"
COLUMNS = [ALL, CLOSE, WITHIN_ERROR, MISSED, WARNED]

ACCURACY_WARNINGS = [
    TOO_FEW_COMPONENTS,
    TOO_NONLINEAR,
    convergence.TURNS_NEAR_LEVEL,
    convergence.NOT_CONVERGED,
]
"""The messages by which the mixture says that its approximation has given way."""


def random_points(seed):
    """Yield the settings of random points: in turn homogeneous, with a delay, and with a spread.

    Every other point has a c below 0.1.
    """
    rng = np.random.default_rng(seed)

    def log_uniform(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")

    for k in range(POINTS_PER_SEED):
        point = dict(
            J=round(rng.uniform(0.05, 0.08), 3),
            beta=round(rng.uniform(0, 0.4), 2),
            sigma=log_uniform(0.001, 0.05),
            N=int(rng.choice([100, 1000, 10_000])),
            c=log_uniform(0.03, 0.1) if k % 2 else log_uniform(0.1, 1),
        )
        delay = int(log_uniform(1, 20))
        spread = log_uniform(0.002, 0.02)
        variants = [{}, {"delay": delay}, {"spread": {"J": spread}}]
        yield point | variants[k % 3]


def rhythm_of(row):
    """Return "none", "regular" or "irregular" for a row of `rates`."""
    if not row["rate"]:
        return "none"
    return "regular" if (row["cv"] or np.inf) < REGULAR_CV else "irregular"


def warns_of_accuracy(result):
    """Return whether a result has one of the `ACCURACY_WARNINGS`."""
    openings = [message.text.partition("{")[0] for message in ACCURACY_WARNINGS]
    return any(opening in warning for opening in openings for warning in result.warnings)


def classify(point):
    """Run both models. Return the network's kind of rhythm, and the columns that the point is in.

    Rates stand in for periods where a model has no period, and they give the standard errors.
    """
    try:
        (network,) = stimlab.run("rates", models="network", trials=TRIALS, **point).data.rows()
    except stimlab.StimlabError:
        return "diverges", [ALL]
    rhythm = rhythm_of(network)
    try:
        result = stimlab.run("rates", models="mixture", trials=TRIALS, **point)
    except stimlab.StimlabError as error:
        print(point, rhythm, error, file=sys.stderr)
        return rhythm, [ALL, MISSED, WARNED]
    (mixture,) = result.data.rows()

    rate_excess = abs(mixture["rate"] - network["rate"]) - TOLERANCE * mixture["rate"]
    if mixture["period"] and network["period"]:
        is_close = abs(mixture["period"] / network["period"] - 1) <= TOLERANCE
    else:
        is_close = rate_excess <= 0
    if is_close:
        return rhythm, [ALL, CLOSE, WITHIN_ERROR]

    has_warned = warns_of_accuracy(result)
    print(point, rhythm, network["period"], mixture["period"], has_warned, file=sys.stderr)
    if rate_excess <= 4 * np.hypot(network["rate_sem"], mixture["rate_sem"]):
        return rhythm, [ALL, WITHIN_ERROR]
    if has_warned:
        return rhythm, [ALL, MISSED, WARNED]
    return rhythm, [ALL, MISSED]


def main():
    counts = defaultdict(Counter)
    for seed in SEEDS:
        for point in random_points(seed):
            rhythm, columns = classify(point)
            counts[rhythm].update(columns)
    rows = [[rhythm, *(str(counts[rhythm][column]) for column in COLUMNS)] for rhythm in counts]
    print_table("The mixture's period", ["the network's rhythm", *COLUMNS], rows)


if __name__ == "__main__":
    main()
