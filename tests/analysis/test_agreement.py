"""Test the statistics behind a verdict, on synthetic samples whose true values are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stimlab.analysis import bimodality, model_difference
from stimlab.analysis.medians import median

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

PHASE = np.arange(20) / 20
CURVE = np.sqrt(2) * np.sin(2 * np.pi * PHASE)  # Its RMS is 1.
NOISY_ROWS = PHASE < 0.25
REPEATS = 400
# Each kind of wrong verdict should occur 2.5% of the time. Over 400 repeats, chance takes that
# above 5% about once in 500 times.
MAX_ERROR_RATE = 0.05


def noise(random, trials, size):
    """Return noise of [trial, row] that is correlated between rows, and large in `NOISY_ROWS`."""
    draws = random.normal(size=(trials, 1)) + random.normal(size=(trials, len(PHASE)))
    return size * np.where(NOISY_ROWS, 1, 0.1) * draws


@pytest.mark.parametrize("trials, size", [(10, 0.05), (10, 1), (100, 0.3), (100, 3)])
@pytest.mark.parametrize("rows", [NOISY_ROWS, ~NOISY_ROWS], ids=["noisy rows", "quiet rows"])
def test_a_curve_right_at_the_tolerance_is_seldom_called_either_way(trials, size, rows):
    random = np.random.default_rng(0)
    tolerance = 0.1
    gap = tolerance * rows / np.sqrt(rows.mean())  # Only in these rows; its RMS is the tolerance.
    verdicts = []
    for _ in range(REPEATS):
        model = CURVE + gap + noise(random, trials, size)
        network = CURVE + noise(random, trials, size)
        verdicts.append(model_difference.curve_difference(model, network).verdict(tolerance).item())
    assert verdicts.count("agree") <= MAX_ERROR_RATE * REPEATS
    assert verdicts.count("differ") <= MAX_ERROR_RATE * REPEATS


def test_the_sampling_noise_is_taken_out_of_the_difference():
    random = np.random.default_rng(1)
    raw_squares = []
    corrected_squares = []
    for _ in range(300):
        model = 1.3 * CURVE + noise(random, 50, 2)
        network = CURVE + noise(random, 50, 2)
        raw_squares.append(np.mean((model.mean(0) - network.mean(0)) ** 2))
        corrected_squares.append(model_difference.curve_difference(model, network).size ** 2)
    # The true difference is 0.3, whose square is 0.09.
    assert np.mean(raw_squares) > 0.15
    assert np.mean(corrected_squares) == pytest.approx(0.09, abs=0.02)


@pytest.mark.parametrize("trials, rows", [(5, 1), (5, 100), (30, 100)])
def test_the_worst_of_many_rows_at_the_tolerance_is_seldom_called_different(trials, rows):
    random = np.random.default_rng(2)
    wrong = 0
    for _ in range(REPEATS):
        model = random.normal(1.02, 0.03, (trials, rows))  # Every row is truly 2% off.
        network = random.normal(1, 0.03, (trials, rows))
        gaps = model_difference.gaps_of_means(model, network)
        if model_difference.row_differences(gaps, rows).low.max() > 0.02:
            wrong += 1
    assert wrong <= MAX_ERROR_RATE * REPEATS


@given(st.integers(0, 10**6), st.integers(2, 30), st.floats(1e-6, 1e6))
def test_the_interval_holds_its_estimate_and_ignores_the_unit(seed, trials, unit):
    random = np.random.default_rng(seed)
    model = CURVE + noise(random, trials, random.uniform(0, 3))
    network = CURVE + noise(random, trials, random.uniform(0, 3))
    model[random.integers(2, trials + 1) :, :3] = np.nan  # Three rows may lack some trials.
    difference = model_difference.curve_difference(model, network)
    assert 0 <= difference.low <= difference.size <= difference.high
    rescaled = model_difference.curve_difference(unit * model, unit * network)
    assert rescaled == pytest.approx(difference, rel=0.01, abs=1e-3)
    with_itself = model_difference.curve_difference(network, network)
    assert (with_itself.size, with_itself.low) == (0, 0)


def test_the_standard_error_of_a_median_matches_its_scatter_over_samples():
    samples = np.random.default_rng(3).lognormal(size=(1000, 41))  # The true median is 1.
    estimates = [median(sample) for sample in samples]
    scatter = np.std([estimate.value for estimate in estimates])
    assert np.mean([estimate.sem for estimate in estimates]) == pytest.approx(scatter, rel=0.15)
    assert np.mean([estimate.low <= 1 <= estimate.high for estimate in estimates]) >= 0.95


def test_two_clusters_are_detected_but_one_wide_cluster_is_not_split():
    random = np.random.default_rng(4)
    min_gap = 0.15
    two_clusters = np.append(random.normal(0.06, 0.01, 95), random.normal(-0.6, 0.05, 5))
    assert bimodality.find_two_clusters(two_clusters, min_gap) == pytest.approx(
        (0.06, -0.6, 0.05), abs=0.05
    )
    assert not any(
        bimodality.find_two_clusters(random.normal(0, 0.3, 100), min_gap) for _ in range(200)
    )
