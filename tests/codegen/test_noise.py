"""The kernels' Gaussian noise, against a slow reference and against the normal distribution.

Statistical limits are five standard errors, or p = 1e-4, so that a sound generator passes them.
"""

import numpy as np
import pytest
import slow
from scipy import stats

from stimlab.codegen import gaussian_noise, pointers
from stimlab.codegen.jit import kernel

COUNT = 2**24


@pytest.fixture(scope="module")
def sample():
    """Return enough normals to expect about five beyond 5σ on each side."""
    return slow.normals(COUNT)


def test_the_slow_generator_gives_the_published_sequence():
    stream = slow.xoshiro([1, 2, 3, 4])
    assert [next(stream) for _ in range(4)] == [641, 1573767, 3222811527, 3517856514]


def test_each_lane_is_xoshiro_through_box_muller():
    fast = slow.normals(16 * 500).reshape(-1, 2, 8)
    for lane in range(8):
        words = slow.xoshiro(gaussian_noise.seed_words(0, 0, 0)[lane:32:8])
        exact = [slow.box_muller(next(words), next(words)) for _ in range(500)]
        np.testing.assert_allclose(fast[:, :, lane], exact, atol=5e-6)  # float32 rounding


@kernel
def fill_both_ways(streams, out, count):
    """Fill `out[0]` as on a CPU with narrow registers, and `out[1]` as on one with wide ones."""
    gaussian_noise.fill_in_passes(
        pointers.pointer(streams[0], 0), pointers.pointer(out[0], 0), count
    )
    gaussian_noise.fill_in_pairs(
        pointers.pointer(streams[1], 0), pointers.pointer(out[1], 0), count
    )


@pytest.mark.parametrize("count", [32, 96, 1024])
def test_wide_and_narrow_registers_draw_the_same(count):
    streams = np.tile(gaussian_noise.seed_words(0, 0, 0)[:32], (2, 1))
    out = np.zeros((2, 1040), "f4")  # One draw longer than any count, to show an overrun.
    fill_both_ways(streams, out, count)
    assert out[0, :count].all() and not out[:, count:].any()
    assert (out[0] == out[1]).all() and (streams[0] == streams[1]).all()


@pytest.mark.parametrize("power, mean, variance", [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)])
def test_moments(sample, power, mean, variance):
    """The mean and the variance are those of a standard normal raised to this power."""
    assert abs(np.prod([sample] * power, axis=0).mean() - mean) < 5 * np.sqrt(variance / COUNT)


def test_kolmogorov_smirnov(sample):
    assert stats.kstest(sample[: 2**21], "norm").pvalue > 1e-4


@pytest.mark.parametrize("edge", [2, 3, 4, 4.5, 5])
@pytest.mark.parametrize("sign", [1, -1])
def test_tail_counts(sample, edge, sign):
    low, high = stats.poisson.interval(1 - 1e-4, COUNT * stats.norm.sf(edge))
    assert low <= (sign * sample > edge).sum() <= high


@kernel
def radii(words, out):
    """Write the squared radii that eight words give, and then their signs."""
    f, exponent_term, sign = gaussian_noise.decompose_uniform(pointers.load(words, 0))
    pointers.store(out, 0, gaussian_noise.squared_radius(f, exponent_term))
    pointers.store(out, 8, sign)


def test_tails_reach_six_sigma():
    words = np.array([0, 1, 6, 30, 63, 1000, 2**31, 2**32 - 1], np.uint32)
    out = np.empty(16, "f4")
    radii(words, out)
    out = np.copysign(np.sqrt(out[:8]), out[8:])
    assert out[0] > 6.5 and out[1] < -6.5
    np.testing.assert_allclose(out, [slow.box_muller(int(w), 0)[0] for w in words], atol=1e-4)


@pytest.mark.parametrize("power", [1, 2])
def test_no_correlation_between_neurons_steps_trials_or_seeds(sample, power):
    n = 2**20
    # Lags within two draws, and of one step of populations of about 100, 500 and 1,000 neurons.
    others = [sample[lag : n + lag] for lag in (*range(1, 34), 112, 512, 1024)]
    others += [slow.normals(n, trial=1), slow.normals(n, seed=1), slow.normals(n, 1, 1)]
    for other in others:
        assert abs(np.corrcoef(sample[:n] ** power, other**power)[0, 1]) < 5 / np.sqrt(n)
