"""What splitting, truncation, propagation and merging do to the mixture's Gaussian components.

Components are handled here as *rows*: an array [component, field], with the fields in the order of
`llvm.component_blocks`. Most tests use Chialvo's map, which has two variables and no conditions.
"""

import ctypes
import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import free, members_of, point_of

from stimlab.codegen.gaussian_noise import seed_words
from stimlab.codegen.jit import kernel
from stimlab.codegen.pointers import pointer
from stimlab.codegen.simd import WIDTH
from stimlab.models.mixture import (
    component_layout,
    component_moments,
    normal_buffer,
    truncation,
    ward_merging,
)

# The fields of a component with two variables. The three after YY are the covariances of I.
WEIGHT, X, Y, INPUT, XX, XY, YY = range(7)
FIELD_COUNT = 10
MEANS = [X, Y]
VARIANCES = [XX, YY]
COVARIANCES = [XX, XY, YY]

CORRELATED = np.array([[2, 0.6], [0.6, 1]])
"""A covariance matrix whose three entries differ."""
ALONG_X = np.array([1.0, 0])
ALLOWED_VARIANCE = 0.01
"""`split` splits the components that have a larger variance."""


def layout_of(**settings):
    return component_layout.build_layout(point_of("trace", **settings).circuit, True)


@cache
def chialvo_layout():
    return layout_of(neuron="chialvo")


def correlated_rows(weight, count):
    """Return `count` equal components, with means of 0 and the covariance `CORRELATED`."""
    rows = np.zeros((count, FIELD_COUNT))
    rows[:, WEIGHT] = weight
    rows[:, COVARIANCES] = CORRELATED[np.tril_indices(2)]
    return rows


def random_rows(layout, centre, count):
    """Return random components about the state `centre`, on random branches."""
    random = np.random.default_rng(count)
    size = len(centre) + 1
    rows = random.integers(2, size=(count, layout.populations["field_count"][0])).astype(float)
    for row in rows:
        factor = random.normal(0, 0.05, (size, size))
        means = random.normal([*centre, 0], 0.1)
        covariances = (factor @ factor.T)[np.tril_indices(size)]
        fields = [random.integers(2, 100), *means, *covariances]
        row[: len(fields)] = fields
    return rows


def as_blocks(rows):
    """Interleave rows as the kernels do, with room for as many again and a spare block."""
    padded = np.zeros((2 * len(rows) // WIDTH * WIDTH + 2 * WIDTH, rows.shape[1]))
    padded[: len(rows)] = rows
    return padded.reshape(-1, WIDTH, rows.shape[1]).swapaxes(1, 2).flatten()


def size_in_blocks(count, field_count):
    """Return the number of doubles in the blocks that hold `count` components."""
    return math.ceil(count / WIDTH) * WIDTH * field_count


def as_rows(blocks, count, field_count=FIELD_COUNT):
    """Return the first `count` components of interleaved blocks as rows."""
    used = blocks[: size_in_blocks(count, field_count)].reshape(-1, field_count, WIDTH)
    return used.swapaxes(1, 2).reshape(-1, field_count)[: int(count)]


def rows_in_state(layout, state):
    """Return the components of a member whose circuit has one subpopulation."""
    (subpopulation,) = layout.subpopulations
    (field_count,) = layout.populations["field_count"]
    blocks = state[subpopulation["components_at"] :]
    return as_rows(blocks, state[subpopulation["count_at"]], field_count)


def call_llvm(layout, function, by_block, blocks, count, *arguments):
    """Call one of the population's LLVM functions on `count` components, and return its result."""
    blocks, *arguments = (
        ctypes.c_void_p(value.ctypes.data)
        if isinstance(value, np.ndarray)
        else ctypes.c_double(value)
        for value in (blocks, *arguments)
    )
    run = ctypes.CFUNCTYPE(ctypes.c_double)(int(layout.functions[2 * function + by_block]))
    return run(blocks, ctypes.c_int64(count), *arguments)


def raw_moments(rows):
    """Return the sums of 1, x, y, x², xy and y² over all the neurons of these components."""
    weights, x, y, _, xx, xy, yy = rows[:, : YY + 1].T
    return np.array([np.ones(len(rows)), x, y, xx + x * x, xy + x * y, yy + y * y]) @ weights


# Truncation


@kernel
def truncate_and_merge(populations, blocks, plane, normals):
    """Divide component 0 into components 0 and 1, and merge those into component 2."""
    population = component_layout.load_population(populations[0], None)
    state = pointer(blocks, 0)
    outcome = truncation.truncate(population, state, pointer(state, 1), pointer(plane, 0), normals)
    component_moments.copy_component(population, state, 2, 0)
    component_moments.merge_components(population, state, 2, 1)
    return outcome


def truncate(weight, covariance, direction, gap, normals=None, lower_bound=-np.inf):
    """Truncate one component at a plane across `direction`.

    `gap` and `lower_bound` are in standard deviations. Return the component as one row, and then
    its lower part, upper part and their merge as three rows, or None if it was not divided.
    """
    whole = np.array([[weight, 0.4, 0.02, 0, *covariance[np.tril_indices(2)], 0, 0, 0]])
    variance = direction @ covariance @ direction
    gap, lower_bound = np.sqrt(variance) * np.array([gap, lower_bound])
    plane = [1, gap, variance, lower_bound, np.inf, gap, variance, *covariance @ direction, 0]
    blocks = as_blocks(whole)
    populations = chialvo_layout().populations
    outcome = truncate_and_merge(populations, blocks, as_blocks(np.array([plane])), normals)
    return whole, as_rows(blocks, 3) if outcome == truncation.DIVIDED else None


@given(st.floats(-2, 2), st.floats(-1, 1), st.floats(0, np.pi), st.booleans(), st.floats(-2, 2))
def test_truncating_and_merging_keep_weight_means_and_covariance(gap, rho, angle, is_counted, z):
    covariance = np.array([[1, 0.9 * rho], [0.9 * rho, 1]])
    direction = np.array([np.cos(angle), np.sin(angle)])
    whole, rows = truncate(1000, covariance, direction, gap, np.full(4, z) if is_counted else None)
    parts, merged = rows[:2], rows[2:]
    assert (parts[1, MEANS] - parts[0, MEANS]) @ direction > 0
    # Of the second moments, counted neurons keep only the gap's variance every time.
    kept = 3 if is_counted else 6
    np.testing.assert_allclose(raw_moments(parts)[:kept], raw_moments(whole)[:kept], atol=1e-9)
    np.testing.assert_allclose(raw_moments(merged), raw_moments(parts), atol=1e-9)
    merged_covariance = merged[0, [[XX, XY], [XY, YY]]]
    gap_variance = direction @ covariance @ direction
    assert direction @ merged_covariance @ direction == pytest.approx(gap_variance)


@pytest.mark.parametrize("n", [2, 3, 10])
def test_a_few_counted_neurons_keep_their_covariance_through_a_truncation_on_average(n):
    draws = np.random.default_rng(n).normal(size=(4000, 4))
    results = (truncate(n, CORRELATED, ALONG_X, 0.3, normals)[1] for normals in draws)
    merged = [rows[2, COVARIANCES] for rows in results if rows is not None]
    assert np.mean(merged, axis=0) == pytest.approx([2, 0.6, 1], abs=0.08)  # Four standard errors.


def test_a_truncation_takes_only_what_lies_within_the_gaps_bounds():
    _, rows = truncate(1, np.eye(2), ALONG_X, gap=1, lower_bound=-0.2)
    share_below = (stats.norm.cdf(-1) - stats.norm.cdf(-1.2)) / stats.norm.sf(-1.2)
    assert rows[0, WEIGHT] == pytest.approx(share_below)


@kernel
def replace_by_binomial_quantiles(n, p, normals):
    for k in range(len(normals)):
        normals[k] = truncation.binomial_quantile(n, p, normals[k])


@pytest.mark.parametrize("n, p", [(2, 0.5), (100, 0.01), (100, 0.97), (100, 0.4), (1e9, 1e-3)])
def test_binomial_counts_have_the_right_distribution(n, p):
    levels = (np.arange(10000) + 0.5) / 10000
    counts = stats.norm.ppf(levels)
    replace_by_binomial_quantiles(float(n), p, counts)
    assert np.mean(counts == stats.binom.ppf(levels, int(n), p)) > 0.98


# Splitting


def split(rows, is_counted, by_block=True, total_weight=1000, noise_variance=0):
    """Return the rows after splitting the wide ones. The upper halves come last."""
    blocks = as_blocks(rows)
    normals = np.random.default_rng(1).standard_normal(3 * (len(rows) + WIDTH), np.float32)
    inverse_allowed = np.full(2, 1 / ALLOWED_VARIANCE)
    limit = 1
    arguments = inverse_allowed, limit, noise_variance, total_weight, is_counted, normals
    layout = chialvo_layout()
    count = call_llvm(layout, component_layout.SPLIT, by_block, blocks, len(rows), *arguments)
    return as_rows(blocks, count)


@given(st.integers(1, 40))
def test_splitting_takes_just_the_wide_components_and_keeps_the_moments(count):
    rows = random_rows(chialvo_layout(), (0.7, 1.9), count)
    by_block = split(rows, is_counted=False, by_block=True)
    one_by_one = split(rows, is_counted=False, by_block=False)
    is_wide = rows[:, VARIANCES].max(axis=1) > ALLOWED_VARIANCE
    assert len(by_block) == count + is_wide.sum()
    np.testing.assert_allclose(raw_moments(by_block), raw_moments(rows), rtol=1e-12)
    lasting = [WEIGHT, *MEANS, *COVARIANCES]
    np.testing.assert_allclose(by_block[:, lasting], one_by_one[:, lasting])


def test_fresh_noise_stays_within_the_halves():
    halves = split(correlated_rows(1, 1), is_counted=False, total_weight=1, noise_variance=1.5)
    # Of x's variance of 2, only the older 0.5 is split, and a Gaussian's half keeps 1 − 2/π.
    assert halves[:, XX] == pytest.approx(1.5 + 0.5 * (1 - 2 / np.pi))


@pytest.mark.parametrize("n", [2, 5, 200])
def test_counted_halves_keep_the_covariance_on_average(n):
    rows = correlated_rows(n, 20_000)
    halves = split(rows, is_counted=True)
    weights = halves[:, WEIGHT]
    assert (weights >= 1).all() and not (weights % 1).any()
    assert not halves[weights == 1][:, COVARIANCES].any()
    per_neuron = raw_moments(halves) / (n * len(rows))
    # Four standard errors at n = 2, where a pair's covariance is all chance.
    assert per_neuron == pytest.approx([1, 0, 0, 2, 0.6, 1], abs=0.04)


@pytest.mark.parametrize(
    "distribution, total_weight",
    [
        pytest.param(stats.norm, 200, id="the whole subpopulation is Gaussian"),
        pytest.param(stats.uniform(0, 12**0.5), 1e6, id="a thin slice is uniform"),
    ],
)
def test_counted_halves_are_those_of_real_samples(distribution, total_weight):
    n = 200
    sample_count = 5000
    factor = np.linalg.cholesky(CORRELATED)
    samples = distribution.rvs(size=(sample_count, n, 2), random_state=2) @ factor.T
    samples -= samples.mean(axis=1, keepdims=True)
    is_above = samples[:, :, :1] > 0
    upper_means = (samples * is_above).sum(axis=1) / is_above.sum(axis=1)
    real = np.column_stack([is_above.sum(axis=(1, 2)), upper_means])

    halves = split(correlated_rows(n, sample_count), is_counted=True, total_weight=total_weight)
    upper_halves = halves[sample_count:, [WEIGHT, *MEANS]]
    assert upper_halves.mean(axis=0) == pytest.approx(real.mean(axis=0), rel=0.01)
    # The counts always vary as a uniform distribution's do, which is only roughly a Gaussian's.
    assert upper_halves.std(axis=0) == pytest.approx(real.std(axis=0), rel=0.1)


# Propagation


@pytest.mark.parametrize("neuron", ["rulkov", "ktz"])
def test_components_propagate_by_the_block_as_they_do_one_by_one(neuron):
    layout = layout_of(neuron=neuron)
    start = point_of("trace", neuron=neuron).population.neuron.initial_state
    rows = random_rows(layout, start, 11)  # A block and a part of one.
    tolerated, cap = 0, 1
    input_terms = 0.1, 0.2, 1e-4, True, True

    def propagate(by_block):
        blocks = as_blocks(rows)
        arguments = layout.parameters, tolerated, cap, *input_terms
        nonlinearity = call_llvm(
            layout, component_layout.PROPAGATE, by_block, blocks, len(rows), *arguments
        )
        return as_rows(blocks, *rows.shape), nonlinearity

    single_rows, single_nonlinearity = propagate(by_block=False)
    block_rows, block_nonlinearity = propagate(by_block=True)
    assert single_nonlinearity == pytest.approx(block_nonlinearity) and single_nonlinearity > 0
    np.testing.assert_allclose(block_rows, single_rows, atol=1e-14)


# Merging


@kernel
def merge_in_rounds(layout, state, count, max_components, workspace):
    population = component_layout.load_population(layout.populations[0], None)
    return ward_merging.merge_cheapest_pairs(
        population, layout.subpopulations[0], pointer(state, 0), count, max_components, workspace
    )


def cost_of_greedy_merging(weights, means, max_components):
    """Return the total Ward cost of always merging the single cheapest pair."""
    total = 0
    while len(weights) > max_components:
        costs = ((means[:, None] - means) ** 2).sum(axis=2) / (1 / weights[:, None] + 1 / weights)
        np.fill_diagonal(costs, np.inf)
        pair = list(np.unravel_index(costs.argmin(), costs.shape))
        total += costs.min()
        mean = np.average(means[pair], axis=0, weights=weights[pair])
        means = np.vstack([np.delete(means, pair, axis=0), mean])
        weights = np.append(np.delete(weights, pair), weights[pair].sum())
    return total


def variance_within(rows):
    return rows[:, WEIGHT] @ rows[:, VARIANCES].sum(axis=1)


@pytest.mark.parametrize("count, kept", [(2, 1), (17, 16), (43, 24), (48, 24), (190, 96)])
def test_merging_in_rounds_costs_little_more_than_one_pair_at_a_time(count, kept):
    layout = layout_of(neuron="chialvo", N=1, groups=kept)  # With N = 1, the weights sum to 1.
    (subpopulation,) = layout.subpopulations
    (population,) = layout.populations
    rows = random_rows(layout, (0, 0), count)
    rows[:, WEIGHT] /= rows[:, WEIGHT].sum()
    state = np.zeros(layout.state_size)
    used = size_in_blocks(count, FIELD_COUNT)
    state[subpopulation["components_at"] :][:used] = as_blocks(rows)[:used]
    state[population["scales_at"] + 2 * component_layout.SQUARED_SCALE :][:2] = 1

    workspace = ward_merging.allocate_ward_workspace(layout)
    cost = merge_in_rounds(layout, state, count, kept, workspace)
    state[subpopulation["count_at"]] = kept
    merged = rows_in_state(layout, state)

    np.testing.assert_allclose(raw_moments(merged), raw_moments(rows), rtol=1e-12)
    added_variance = variance_within(merged) - variance_within(rows)
    assert cost == pytest.approx(added_variance, rel=1e-3)  # A key has 11 bits of its cost.
    assert added_variance < 1.15 * cost_of_greedy_merging(rows[:, WEIGHT], rows[:, MEANS], kept)


# The normal buffer


@kernel
def draw_normals(buffer, stream, state, out):
    for k in range(len(out)):
        out[k] = normal_buffer.peek_normals(buffer, stream, pointer(state, 0), 1)[0]
        normal_buffer.consume_normals(pointer(state, 0), 1)


def test_refills_of_the_normal_buffer_do_not_repeat_while_the_members_stream_stands_still():
    layout = layout_of()
    normals = np.zeros(20_000)
    buffer = normal_buffer.allocate_normal_buffer(layout)
    draw_normals(buffer, seed_words(0, 0, 0), np.zeros(layout.state_size), normals)
    assert len(set(normals)) > 0.99 * len(normals)
    assert stats.kstest(normals, "norm").pvalue > 0.01


# Whole runs


@pytest.mark.parametrize("N", [1000, "inf"])
def test_a_parameters_spread_stays_normal(N):
    settings = dict(N=N, J=0.06, beta=0.4, sigma=0.01, c=0.05, spread={"J": 0.02}, groups=24)
    settings["models"] = "mixture"
    members = members_of(point_of("trace", **settings), [0], model="mixture")
    free(members, 10_000)
    rows = rows_in_state(layout_of(**settings), members.state[0])
    # J is the third variable, so its mean is field 3 and its variance is field 10.
    weights = rows[:, WEIGHT]
    means = rows[:, 3]
    deviations = np.sqrt(rows[:, 10]) + 1e-12
    levels = np.linspace(0.05, 0.95, 19)
    below = stats.norm.cdf(stats.norm.ppf(levels, 0.06, 0.02)[:, None], means, deviations)
    half_a_component = 0.5 / 24
    assert below @ weights / weights.sum() == pytest.approx(levels, abs=half_a_component)


def test_a_mixture_keeps_whole_counts_and_no_more_components_than_allowed():
    settings = dict(N=50, sigma=0.05, beta=0.4, c=0.3, groups=5)
    members = members_of(point_of("trace", **settings), range(10), model="mixture")
    layout = layout_of(**settings)
    most_components = 0
    for _ in range(300):
        free(members, 1)
        for state in members.state:
            weights = rows_in_state(layout, state)[:, WEIGHT]
            assert weights.sum() == 50 and not (weights % 1).any()
            most_components = max(most_components, len(weights))
    assert most_components == 5


@pytest.mark.parametrize("N", [1000, 3000])
def test_x_fluctuates_as_the_networks_does_when_the_neurons_are_out_of_step(N):
    # With 96 components, the jitter that merging adds is too small to make up for missing noise.
    point = point_of("trace", J=0.06, beta=0.4, sigma=0.01, c=0, N=N, groups=96)
    network, mixture = (
        free(members_of(point, range(4), model=model), 25_000)[0, :, 5000:].std()
        for model in ("network", "mixture")
    )
    assert mixture == pytest.approx(network, rel=0.1)


@pytest.mark.parametrize("c, count", [(0.3, 10), (1, 1)])
def test_a_few_homogeneous_neurons_get_a_component_each_unless_coupling_is_strong(c, count):
    settings = dict(N=10, c=c, J=0.02, sigma=0.001)
    members = members_of(point_of("trace", **settings), [0], model="mixture")
    free(members, 500)
    assert len(rows_in_state(layout_of(**settings), members.state[0])) == count


def test_a_small_subpopulation_gets_a_component_for_each_neuron_though_only_thresholds_differ():
    # The stimulus is too weak to matter, but makes a subpopulation of 10 neurons.
    settings = dict(N=1000, sigma=0, spread={"d": 0.02}, x0=0, y0=0, amplitude=1e-9, fraction=0.01)
    members = members_of(point_of("trace", **settings), [0], model="mixture")
    free(members, 10)
    stimulated = layout_of(**settings).subpopulations[0]
    assert members.state[0, stimulated["count_at"]] == 10
