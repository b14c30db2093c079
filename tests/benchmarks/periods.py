"""The mixture's period against the network's, at random points of the paper's system.

python tests/benchmarks/periods.py
"""

import sys
from collections import Counter, defaultdict

import numpy as np
from peers import table

import stimlab

POINTS, SEEDS = 360, range(6)
WITHIN = 0.02
REGULAR = 0.1  # The network's cv. Skipping one cycle in a hundred is enough to reach it.
COLUMNS = "points", "within 2%", "within 2% plus four standard errors", "others", "which warn"


def points(seed):
    """In turn plain, with a delay, and with a spread. Half have a c below 0.1."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.2g}")

    for k in range(POINTS):
        point = dict(J=round(random.uniform(0.05, 0.08), 3), beta=round(random.uniform(0, 0.4), 2))
        point |= dict(sigma=between(0.001, 0.05), N=int(random.choice([100, 1000, 10_000])))
        point |= dict(c=between(0.03, 0.1) if k % 2 else between(0.1, 1))
        delay, spread = int(between(1, 20)), between(0.002, 0.02)
        yield point | [{}, {"delay": delay}, {"spread": {"J": spread}}][k % 3]


def judged(point):
    """The network's kind of rhythm, and the columns in which the point counts. Rates stand in
    for periods where one is lacking, and give the standard errors."""
    try:
        (network,) = stimlab.run("rates", models="network", trials=8, **point).data.rows()
    except stimlab.StimlabError:
        return "diverges", ["points"]
    kind = "regular" if (network["cv"] or np.inf) < REGULAR else "irregular"
    kind = kind if network["rate"] else "none"
    try:
        result = stimlab.run("rates", models="mixture", trials=8, **point)
    except stimlab.StimlabError as error:
        print(point, kind, error, file=sys.stderr)
        return kind, ["points", "others", "which warn"]
    (mixture,) = result.data.rows()
    excess = abs(mixture["rate"] - network["rate"]) - WITHIN * mixture["rate"]
    periods = mixture["period"], network["period"]
    if abs(periods[0] / periods[1] - 1) <= WITHIN if all(periods) else excess <= 0:
        return kind, COLUMNS[:3]
    has_warned = any("depth" in text for text in result.warnings)
    print(point, kind, network["period"], mixture["period"], has_warned, file=sys.stderr)
    if excess <= 4 * np.hypot(network["rate_sem"], mixture["rate_sem"]):
        return kind, COLUMNS[:3:2]
    return kind, ["points", "others", *["which warn"] * has_warned]


if __name__ == "__main__":
    counts = defaultdict(Counter)
    for kind, columns in (judged(point) for seed in SEEDS for point in points(seed)):
        counts[kind].update(columns)
    rows = [[kind, *(str(own[column]) for column in COLUMNS)] for kind, own in counts.items()]
    table("The mixture's period", ["the network's rhythm", *COLUMNS], rows)
