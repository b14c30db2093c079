"""The statistics behind a verdict, on made-up samples whose truth is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stimlab.analysis import model_difference
from stimlab.analysis.bimodality import split
from stimlab.analysis.medians import median

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

PHASE = np.arange(20) / 20
CURVE = np.sqrt(2) * np.sin(2 * np.pi * PHASE)
NOISY = PHASE < 0.25
REPEATS = 400
ALLOWED = 0.05  # Each side aims at 2.5%; 400 repeats put that over 5% about once in 500 times.


def noise(random, trials, size):
    """Large in a quarter of the rows, and shared between the rows of a trial."""
    draws = random.normal(size=(trials, 1)) + random.normal(size=(trials, len(PHASE)))
    return size * np.where(NOISY, 1, 0.1) * draws


@pytest.mark.parametrize("trials, size", [(10, 0.05), (10, 1), (100, 0.3), (100, 3)])
@pytest.mark.parametrize("rows", [NOISY, ~NOISY], ids=["in the noise", "outside it"])
def test_a_curve_right_at_the_tolerance_is_seldom_called_either_way(trials, size, rows):
    random, gap = np.random.default_rng(0), 0.1 * rows / np.sqrt(rows.mean())
    found = [
        model_difference.of_curves(
            CURVE + gap + noise(random, trials, size), CURVE + noise(random, trials, size)
        )
        for _ in range(REPEATS)
    ]
    words = [difference.against(0.1).item() for difference in found]
    assert max(words.count("agree"), words.count("differ")) <= ALLOWED * REPEATS


def test_the_sampling_noise_is_taken_out_of_the_difference():
    random = np.random.default_rng(1)
    pairs = [(1.3 * CURVE + noise(random, 50, 2), CURVE + noise(random, 50, 2)) for _ in range(300)]
    raw = [np.mean((a.mean(0) - b.mean(0)) ** 2) for a, b in pairs]
    squares = [model_difference.of_curves(a, b).size ** 2 for a, b in pairs]
    assert np.mean(raw) > 0.15 and np.mean(squares) == pytest.approx(0.09, abs=0.02)


@pytest.mark.parametrize("trials, rows", [(5, 1), (5, 100), (30, 100)])
def test_the_worst_of_many_rows_at_the_tolerance_is_seldom_called_different(trials, rows):
    random, wrong = np.random.default_rng(2), 0
    for _ in range(REPEATS):
        model, network = (random.normal(mean, 0.03, (trials, rows)) for mean in (1.02, 1))
        wrong += (
            model_difference.by_row(model_difference.gaps_of_means(model, network), rows).low.max()
            > 0.02
        )
    assert wrong <= ALLOWED * REPEATS


@given(st.integers(0, 10**6), st.integers(2, 30), st.floats(1e-6, 1e6))
def test_the_interval_holds_its_estimate_and_ignores_the_unit(seed, trials, unit):
    random = np.random.default_rng(seed)
    model, network = (CURVE + noise(random, trials, random.uniform(0, 3)) for _ in range(2))
    model[random.integers(2, trials + 1) :, :3] = np.nan
    size, low, high = found = model_difference.of_curves(model, network)
    assert 0 <= low <= size <= high
    assert model_difference.of_curves(unit * model, unit * network) == pytest.approx(
        found, rel=0.01, abs=1e-3
    )
    assert model_difference.of_curves(network, network)[:2] == (0, 0)


def test_a_medians_error_is_its_scatter():
    found = [median(sample) for sample in np.random.default_rng(3).lognormal(size=(1000, 41))]
    assert np.mean([m.sem for m in found]) == pytest.approx(
        np.std([m.value for m in found]), rel=0.15
    )
    assert np.mean([m.low <= 1 <= m.high for m in found]) >= 0.95


def test_two_groups_are_noticed_and_a_wide_one_is_not():
    random = np.random.default_rng(4)
    both = np.append(random.normal(0.06, 0.01, 95), random.normal(-0.6, 0.05, 5))
    assert split(both, 0.15) == pytest.approx((0.06, -0.6, 0.05), abs=0.05)
    assert not any(split(random.normal(0, 0.3, 100), 0.15) for _ in range(200))
