"""What cutting, halving, moving and merging do to the mixture's groups."""

import ctypes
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
    reduction,
    truncation,
)


@cache
def chialvo():
    return plan_of(neuron="chialvo")


def plan_of(**settings):
    return component_layout.of(point_of("trace", **settings).circuit, True)


def as_blocks(rows):
    """With a spare block after as many groups again."""
    room = np.zeros((2 * len(rows) // WIDTH * WIDTH + 2 * WIDTH, rows.shape[1]))
    room[: len(rows)] = rows
    return room.reshape(-1, WIDTH, rows.shape[1]).swapaxes(1, 2).flatten()


def as_rows(blocks, count, fields):
    whole = blocks[: -(-int(count) // WIDTH) * WIDTH * fields].reshape(-1, fields, WIDTH)
    return whole.swapaxes(1, 2).reshape(-1, fields)[: int(count)]


def groups_of(plan, state):
    (own,), (fields,) = plan.classes, plan.populations["fields"]
    return as_rows(state[own["rows"] :], state[own["at"]], fields)


def call(plan, function, several, blocks, count, *given):
    """One of a population's compiled functions."""
    passed = [
        ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else ctypes.c_double(a)
        for a in (blocks, *given)
    ]
    run = ctypes.CFUNCTYPE(ctypes.c_double)(int(plan.code[2 * function + several]))
    return run(passed[0], ctypes.c_int64(count), *passed[1:])


def totals(rows):
    w, x, y, _, xx, xy, yy = rows[:, :7].T
    return np.array([np.ones(len(w)), x, y, xx + x * x, xy + x * y, yy + y * y]) @ w


def scattered(plan, start, count):
    """Groups about a neuron's start, on any branches."""
    random, size = np.random.default_rng(count), len(start) + 1
    rows = random.integers(2, size=(count, plan.populations["fields"][0])).astype(float)
    for row in rows:
        factor = random.normal(0, 0.05, (size, size))
        numbers = [*random.normal([*start, 0], 0.1), *(factor @ factor.T)[np.tril_indices(size)]]
        row[: 1 + len(numbers)] = random.integers(2, 100), *numbers
    return rows


@kernel
def cut_and_merge(populations, blocks, plane, z):
    """Group 0 into 0 and 1, and those into 2."""
    p, state = component_layout.kind(populations[0], None), pointer(blocks, 0)
    side = truncation.cut(p, state, pointer(state, 1), pointer(plane, 0), z)
    component_moments.copy(p, state, 2, 0)
    component_moments.merge(p, state, 2, 1)
    return side


def cut(n, matrix, normal, gap, z=None, least=-np.inf):
    """The group, and then its two parts and their merge."""
    variance, populations = normal @ matrix @ normal, chialvo().populations
    whole = np.array([[n, 0.4, 0.02, 0, *matrix[np.tril_indices(2)], 0, 0, 0]])
    gap, least = np.sqrt(variance) * np.array([gap, least])
    plane = as_blocks(
        np.array([[1, gap, variance, least, np.inf, gap, variance, *matrix @ normal, 0]])
    )
    blocks = as_blocks(whole)
    is_cut = cut_and_merge(populations, blocks, plane, z) == truncation.BOTH
    return whole, as_rows(blocks, 3, 10) if is_cut else None


@given(st.floats(-2, 2), st.floats(-1, 1), st.floats(0, np.pi), st.booleans(), st.floats(-2, 2))
def test_cutting_and_merging_keep_weight_means_and_covariance(gap, rho, angle, counted, z):
    matrix = np.array([[1, 0.9 * rho], [0.9 * rho, 1]])
    normal = np.array([np.cos(angle), np.sin(angle)])
    whole, rows = cut(1000, matrix, normal, gap, np.full(4, z) if counted else None)
    assert (rows[1, 1:3] - rows[0, 1:3]) @ normal > 0
    kept = 3 if counted else 6  # Counted neurons keep only the gap's variance each time.
    np.testing.assert_allclose(totals(rows[:2])[:kept], totals(whole)[:kept], atol=1e-9)
    np.testing.assert_allclose(totals(rows[2:]), totals(rows[:2]), atol=1e-9)
    assert normal @ rows[2, [[4, 5], [5, 6]]] @ normal == pytest.approx(normal @ matrix @ normal)


@pytest.mark.parametrize("n", [2, 3, 10])
def test_a_few_counted_neurons_keep_their_covariance_through_a_cut_on_average(n):
    matrix, draws = np.array([[2, 0.6], [0.6, 1]]), np.random.default_rng(n).normal(size=(4000, 4))
    cuts = (cut(n, matrix, np.array([1.0, 0]), 0.3, z)[1] for z in draws)
    merged = [rows[2, 4:7] for rows in cuts if rows is not None]
    assert np.mean(merged, axis=0) == pytest.approx([2, 0.6, 1], abs=0.08)  # Four standard errors.


def test_a_cut_takes_only_what_lies_within_the_gaps_bounds():
    _, rows = cut(1, np.eye(2), np.array([1.0, 0]), 1, least=-0.2)
    inside = (stats.norm.cdf(-1) - stats.norm.cdf(-1.2)) / stats.norm.sf(-1.2)
    assert rows[0, 0] == pytest.approx(inside)


def halved(rows, counted, several=True, whole=1000, noise=0):
    plan, blocks = chialvo(), as_blocks(rows)
    normals = np.random.default_rng(1).standard_normal(3 * (len(rows) + WIDTH), np.float32)
    given = np.full(2, 100.0), 1, noise, whole, counted, normals
    return as_rows(
        blocks, call(plan, component_layout.HALVE, several, blocks, len(rows), *given), 10
    )


@given(st.integers(1, 40))
def test_halving_takes_just_the_wide_groups_and_keeps_the_moments(count):
    rows = scattered(chialvo(), (0.7, 1.9), count)
    together, alone = (halved(rows, False, several) for several in (True, False))
    assert len(together) == count + (rows[:, [4, 6]].max(axis=1) > 0.01).sum()
    np.testing.assert_allclose(totals(together), totals(rows), rtol=1e-12)
    np.testing.assert_allclose(*(each[:, [0, 1, 2, 4, 5, 6]] for each in (together, alone)))


def test_fresh_noise_stays_within_the_halves():
    halves = halved(np.array([[1, 0, 0, 0, 2, 0.6, 1, 0, 0, 0.0]]), False, whole=1, noise=1.5)
    assert halves[:, 4] == pytest.approx(1.5 + 0.5 * (1 - 2 / np.pi))


@pytest.mark.parametrize("n", [2, 5, 200])
def test_counted_halves_keep_the_covariance_on_average(n):
    rows = np.tile([n, 0, 0, 0, 2, 0.6, 1, 0, 0, 0.0], (20_000, 1))
    halves = halved(rows, True)
    assert (halves[:, 0] >= 1).all() and not (halves[:, 0] % 1).any()
    assert not halves[halves[:, 0] == 1, 4:7].any()
    # Four standard errors at n = 2, where a pair's covariance is all chance.
    assert totals(halves) / (n * len(rows)) == pytest.approx([1, 0, 0, 2, 0.6, 1], abs=0.04)


@pytest.mark.parametrize("shape, whole", [(stats.norm, 200), (stats.uniform(0, 12**0.5), 1e6)])
def test_counted_halves_are_those_of_samples_from_a_whole_cloud_or_a_slice(shape, whole):
    n, factor = 200, np.linalg.cholesky([[2, 0.6], [0.6, 1]])
    samples = shape.rvs(size=(5000, n, 2), random_state=2) @ factor.T
    samples -= samples.mean(axis=1, keepdims=True)
    above = samples[:, :, :1] > 0
    real = np.column_stack([above.sum(axis=(1, 2)), (samples * above).sum(1) / above.sum(1)])
    ours = halved(np.tile([n, 0, 0, 0, 2, 0.6, 1, 0, 0, 0.0], (5000, 1)), True, whole=whole)[
        5000:, :3
    ]
    assert ours.mean(axis=0) == pytest.approx(real.mean(axis=0), rel=0.01)
    assert ours.std(axis=0) == pytest.approx(real.std(axis=0), rel=0.1)  # Both counts are a slab's.


@pytest.mark.parametrize("neuron", ["rulkov", "ktz"])
def test_groups_move_together_as_they_do_alone(neuron):
    plan = plan_of(neuron=neuron)
    rows = scattered(plan, point_of("trace", neuron=neuron).population.neuron.initial_state, 11)
    alone, together = as_blocks(rows), as_blocks(rows)
    given = plan.values, 0, 1, 0.1, 0.2, 1e-4, True, True
    torn = [
        call(plan, component_layout.MOVE, k, each, 11, *given)
        for k, each in enumerate((alone, together))
    ]
    assert torn[0] == pytest.approx(torn[1]) and torn[0] > 0
    after = (as_rows(each, *rows.shape) for each in (together, alone))
    np.testing.assert_allclose(*after, atol=1e-14)


@kernel
def merge_down(plan, state, count, most, table):
    p = component_layout.kind(plan.populations[0], None)
    return reduction.merge_down(p, plan.classes[0], pointer(state, 0), count, most, table)


def one_pair_at_a_time(weights, means, most):
    total = 0
    while len(weights) > most:
        costs = ((means[:, None] - means) ** 2).sum(axis=2) / (1 / weights[:, None] + 1 / weights)
        np.fill_diagonal(costs, np.inf)
        pair = list(np.unravel_index(costs.argmin(), costs.shape))
        total += costs.min()
        mean = np.average(means[pair], axis=0, weights=weights[pair])
        means = np.vstack([np.delete(means, pair, axis=0), mean])
        weights = np.append(np.delete(weights, pair), weights[pair].sum())
    return total


@pytest.mark.parametrize("count, most", [(2, 1), (17, 16), (43, 24), (48, 24), (190, 96)])
def test_merging_in_rounds_costs_little_more_than_one_pair_at_a_time(count, most):
    plan = plan_of(neuron="chialvo", N=1, groups=most)
    rows, state = scattered(plan, (0, 0), count), np.zeros(plan.size)
    (own,), (p,), used = plan.classes, plan.populations, -(-count // WIDTH) * WIDTH * 10
    rows[:, 0] /= rows[:, 0].sum()
    state[own["rows"] :][:used], state[own["at"]] = as_blocks(rows)[:used], most
    state[p["scales"] + 2 * component_layout.SQUARED_SCALE :][:2] = 1
    cost = merge_down(plan, state, count, most, reduction.new_table(plan))
    left = groups_of(plan, state)
    np.testing.assert_allclose(totals(left), totals(rows), rtol=1e-12)
    within = left[:, 0] @ left[:, [4, 6]].sum(axis=1) - rows[:, 0] @ rows[:, [4, 6]].sum(axis=1)
    assert cost == pytest.approx(within, rel=1e-3)  # A key has 11 bits of its cost.
    assert within < 1.15 * one_pair_at_a_time(rows[:, 0], rows[:, 1:3], most)


@kernel
def quantiles(n, p, zs):
    for k in range(len(zs)):
        zs[k] = truncation.binomial(n, p, zs[k])


@pytest.mark.parametrize("n, p", [(2, 0.5), (100, 0.01), (100, 0.97), (100, 0.4), (1e9, 1e-3)])
def test_binomial_counts_have_the_right_distribution(n, p):
    levels = (np.arange(10000) + 0.5) / 10000
    counts = stats.norm.ppf(levels)
    quantiles(float(n), p, counts)
    assert np.mean(counts == stats.binom.ppf(levels, int(n), p)) > 0.98


@kernel
def roll(own, stream, state, out):
    for k in range(len(out)):
        out[k] = normal_buffer.ahead(own, stream, pointer(state, 0), 1)[0]
        normal_buffer.spent(pointer(state, 0), 1)


def test_batches_of_normals_do_not_repeat_while_the_members_stream_stands_still():
    plan, zs = plan_of(), np.zeros(20_000)
    roll(normal_buffer.new(plan), seed_words(0, 0, 0), np.zeros(plan.size), zs)
    assert len(set(zs)) > 0.99 * len(zs) and stats.kstest(zs, "norm").pvalue > 0.01


@pytest.mark.parametrize("N", [1000, "inf"])
def test_a_parameters_spread_stays_normal(N):
    given = dict(N=N, J=0.06, beta=0.4, sigma=0.01, c=0.05, spread={"J": 0.02}, groups=24)
    given["models"] = "mixture"
    members = members_of(point_of("trace", **given), [0], model="mixture")
    free(members, 10_000)
    rows = groups_of(plan_of(**given), members.state[0])
    weights, means, deviations = rows[:, 0], rows[:, 3], np.sqrt(rows[:, 10]) + 1e-12
    levels = np.linspace(0.05, 0.95, 19)
    below = stats.norm.cdf(stats.norm.ppf(levels, 0.06, 0.02)[:, None], means, deviations)
    assert below @ weights / weights.sum() == pytest.approx(levels, abs=0.5 / 24)  # Half a group.


def test_mixture_keeps_whole_counts_and_at_most_its_groups():
    given = dict(N=50, sigma=0.05, beta=0.4, c=0.3, groups=5)
    members = members_of(point_of("trace", **given), range(10), model="mixture")
    plan, most = plan_of(**given), 0
    for _ in range(300):
        free(members, 1)
        for state in members.state:
            weights = groups_of(plan, state)[:, 0]
            assert weights.sum() == 50 and not (weights % 1).any()
            most = max(most, len(weights))
    assert most == 5


@pytest.mark.parametrize("N", [1000, 3000])
def test_x_fluctuates_as_the_networks_does_when_the_neurons_are_out_of_step(N):
    """With enough groups that their own jitter does not make up for any lack."""
    point = point_of("trace", J=0.06, beta=0.4, sigma=0.01, c=0, N=N, groups=96)
    network, mixture = (
        free(members_of(point, range(4), model=model), 25_000)[0, :, 5000:].std()
        for model in ("network", "mixture")
    )
    assert mixture == pytest.approx(network, rel=0.1)


@pytest.mark.parametrize("c, count", [(0.3, 10), (1, 1)])
def test_a_few_like_neurons_go_one_by_one_unless_coupling_holds_them_together(c, count):
    given = dict(N=10, c=c, J=0.02, sigma=0.001)
    members = members_of(point_of("trace", **given), [0], model="mixture")
    free(members, 500)
    assert len(groups_of(plan_of(**given), members.state[0])) == count


def test_a_small_class_goes_one_by_one_even_while_only_a_threshold_sets_it_apart():
    given = dict(N=1000, sigma=0, spread={"d": 0.02}, x0=0, y0=0, amplitude=1e-9, fraction=0.01)
    members = members_of(point_of("trace", **given), [0], model="mixture")
    free(members, 10)
    assert members.state[0, plan_of(**given).classes[0]["at"]] == 10
