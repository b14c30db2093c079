"""The network model on circuits: connections, delays, graphs, spreads and partial stimuli.

Results are checked against the reference in `slow`, against values from an independent NumPy
implementation, and against other circuits that must behave the same.
"""

import math
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import slow
from scipy import stats
from support import free, members_of, point_of

import stimlab
from stimlab import models
from stimlab.experiments import EXPERIMENTS
from stimlab.models import heterogeneity
from stimlab.models.network import graphs
from stimlab.models.network.engine import MODEL
from stimlab.simulation import initial_states, runs

run = partial(stimlab.run, models="network")
# A short pulse at step 100, without noise.
KICK = dict(sigma=0, trials=1, start=100, width=5, steps=130)
RING = {"kind": "ring", "degree": 4}
# An excitatory and an inhibitory population.
PAIR = dict(
    populations={"E": {"N": 400}, "I": {"N": 100, "J": 0.03, "beta": 0.2}},
    connections=[
        {"from": "E", "to": "I", "kind": "chemical", "strength": 0.2, "reversal": 0.6, "delay": 2},
        {"from": "I", "to": "E", "kind": "chemical", "strength": 0.1, "reversal": -0.5},
    ],
)
# A small circuit with a graph, delays, a spread and chemical connections.
EVERYTHING = dict(
    populations={"E": {"N": 12, "graph": RING, "delay": 2}, "I": {"N": 5, "spread": {"J": 0.001}}},
    connections=PAIR["connections"],
    c=0.5,
)


@pytest.mark.parametrize(
    "settings, expected",
    [
        (dict(c=0.2, delay=3), [0.12, 0.284328321, 0.108452808, 0.210771726, 0.089829027]),
        (
            dict(N=40, c=0.2, fraction=0.25, amplitude=0.2),
            [0.07, 0.193988104, 0.148432848, 0.160354107, 0.050648461],
        ),
        (
            dict(N=40, c=0.2, fraction=0.25, amplitude=0.2, graph=RING),
            [0.07, 0.196036013, 0.094380961, 0.085513003, -0.002452228],
        ),
        (PAIR | dict(target="E"), [0.12, 0.345724693, 0.326123679, 0.077002320, -0.155291136]),
        (PAIR | dict(target="E", observe="I"), [0.03, 0.03, 0.242660616, 0.470801777, 0.338752837]),
    ],
)
def test_evoked_values(settings, expected):
    """X at five steps during and after the pulse is as in plain NumPy."""
    x = run("pulse", **KICK | dict(amplitude=0.1) | settings).data["x"]
    np.testing.assert_allclose(x[[101, 103, 106, 110, 120]], expected, atol=1e-8)


@pytest.mark.parametrize(
    "settings, period, rate, synchrony",
    [
        (dict(sigma=0.01, c=0), None, 0.00834, pytest.approx(0.043, rel=0.1)),
        (dict(sigma=0.01, c=0.05), 110.8, 0.00902, pytest.approx(0.950, rel=0.01)),
        (dict(sigma=0.01, c=0.1, delay=10), 124.7, 0.00795, pytest.approx(0.911, rel=0.01)),
        (dict(spread={"J": 0.02}), 113.9, 0.00877, pytest.approx(0.994, rel=0.01)),
    ],
)
def test_free_values(settings, period, rate, synchrony):
    """A period of None means that the neurons fire without a common rhythm."""
    given = dict(regime="bursting", N=500, trials=4, watch=32)
    (row,) = run("rates", **given, **settings).data.rows()
    assert row["period"] == (period and pytest.approx(period, rel=0.01))
    assert row["neuron_rate"] == pytest.approx(rate, rel=0.01)
    assert row["synchrony"] == synchrony and (row["regime"] == "asynchronous") == (not period)


def test_chaotic_neurons_fall_into_a_common_rhythm():
    data = run("circuit-common-rhythm", **{"connections.0.strength": [0.04, 0.1]}).data
    assert data["synchrony"][0] < 0.03 and data["synchrony"][1] > 0.4
    given = dict(
        neuron="rulkov-chaotic", parameters=dict(alpha=4.3, mu=0.01), N=10_000, sigma=0, c=0
    )
    joined = dict(connections=[{"kind": "mean", "strength": [0.04, 0.06, 0.1]}], steps=6000)
    trace = run("trace", spread=dict(x=0.5, y=0.1), **given, **joined).data
    variances = trace["x"].reshape(3, -1).var(axis=1)
    assert variances[0] < 0.001 and variances[1:] == pytest.approx([0.06, 0.43], rel=0.25)


def random_circuit(rng):
    """Return a random circuit of two populations: its protocol, and its connections for `slow`."""
    sizes = rng.integers(1, 45, 2).tolist()
    populations = [dict(N=N, c=rng.uniform(), delay=int(rng.integers(3))) for N in sizes]
    populations[0] |= dict(spread=dict(J=0.01, beta=0.02, x=0.05), sigma=0.01)
    populations[1] |= dict(sigma=float(rng.choice([0, 0.02])), beta=0.3)
    # The reference takes each population's own coupling as a connection to itself.
    slow_connections = [
        {"from": k, "to": k, "kind": "electrical", "strength": population["c"]} | population
        for k, population in enumerate(populations)
    ]
    connections = []
    for kind in rng.choice(["electrical", "mean", "chemical"], 4).tolist():
        source, target = rng.integers(2, size=2).tolist()
        connection = dict(kind=kind, strength=rng.uniform(-0.05, 0.2), delay=int(rng.integers(6)))
        if kind == "chemical":
            connection |= dict(level=0.35, reversal=rng.uniform(-1, 1))
        slow_connections.append(connection | {"from": source, "to": target})
        if rng.random() < 0.6:  # Give it a sparse graph, with at least one edge.
            weights = (rng.random((sizes[target], sizes[source])) < 0.1).astype(float)
            weights[0, 0] = 1
            if rng.random() < 0.5:
                weights *= rng.random(weights.shape)
            edges = [[j, i, weights[i, j]] for i, j in np.argwhere(weights).tolist()]
            connection["graph"] = dict(edges=edges, directed=True)
            if source == target:  # stimlab drops self-loops.
                np.fill_diagonal(weights, 0)
            slow_connections[-1]["weights"] = weights
        connections.append(connection | {"from": "AB"[source], "to": "AB"[target]})
    return dict(populations=dict(zip("AB", populations)), connections=connections), slow_connections


def noise_of_two_populations(circuit, steps):
    """Return σξ as [step, neuron] for each population. Noisy ones take whole draws of 16."""
    counts = [
        16 * math.ceil(population.N / 16) if population.sigma else 0
        for population in circuit.populations
    ]
    normals = slow.normals(steps * sum(counts)).reshape(steps, -1)
    kicks = []
    for population, xi in zip(circuit.populations, np.split(normals, counts[:1], axis=1)):
        N = int(population.N)
        kicks.append(population.sigma * xi[:, :N] if population.sigma else np.zeros((steps, N)))
    return kicks


@pytest.mark.parametrize("seed", range(16))
def test_any_circuit_matches_the_slow_reference_on_the_same_noise(seed):
    protocol, slow_connections = random_circuit(np.random.default_rng(seed))
    steps = 30
    stimuli = [
        dict(amplitude=0.03, start=3, width=9, fraction=0.6, target="A"),
        dict(amplitude=-0.02, start=8, width=9),
    ]
    given = dict(experiment="trace", stimulus=stimuli, x0=0.3, y0=0, transient=0, steps=steps)
    circuit = point_of(given | protocol).circuit

    step = np.arange(steps)[:, None]
    size_of_a = int(circuit.populations[0].N)
    is_stimulated = np.arange(size_of_a) < round(0.6 * size_of_a)
    to_part_of_a = np.where((step >= 3) & (step < 12) & is_stimulated, 0.03, 0)
    to_all = np.where((step >= 8) & (step < 17), -0.02, 0)
    heterogeneous = {
        name: mean + heterogeneity.per_neuron_offsets(circuit, 0, name)
        for name, mean in {"J": 0.06, "beta": 0.1, "x": 0.3}.items()
    }
    expected = slow.circuit(
        populations=[heterogeneous | dict(y=0), dict(J=0.06, beta=0.3, x=0.3, y=0)],
        connections=slow_connections,
        current=[to_all + to_part_of_a, to_all],
        kicks=noise_of_two_populations(circuit, steps),
    )

    result = run(given | protocol, observe=["A", "B"], watch=100)
    raster = result.extras["raster"]
    for name, x in zip("AB", expected):
        trace = result.data.where(observe=name)
        np.testing.assert_allclose(trace["x"], x.mean(axis=1), atol=1e-10)
        np.testing.assert_allclose(trace["var_x"], x.var(axis=1), atol=1e-10)
        # The default onset level is 0.2, and the default `rearm` level is 0.05.
        rearmed = np.minimum.accumulate(x) < 0.05
        fired = (rearmed | (x[0] < 0.2))[:-1] & (x[1:] >= 0.2)
        assert set(raster.where(observe=name)["neuron"]) == set(np.flatnonzero(fired.any(axis=0)))


def test_a_huge_circuit_is_drawn_in_tiles_from_the_same_noise():
    N = 270_003  # Above 2¹⁸, where tiles begin, and not a whole number of rows.
    given = dict(x0=0.3, y0=0, transient=0, steps=3, sigma=0.01, c=0, watch=0)
    x = run("trace", N=N, amplitude=0.1, start=0, fraction=0.3, **given).data["x"]
    kicks = 0.01 * slow.noise_of(N, 3)
    current = np.zeros((3, N))
    current[0, : round(0.3 * N)] = 0.1
    (exact,) = slow.circuit([dict(J=0.06, beta=0.1, x=0.3, y=0)], [], [current], [kicks])
    np.testing.assert_allclose(x, exact.mean(axis=1), atol=1e-12)


def test_a_spread_is_the_normal_quantiles_in_an_order_for_each_name_and_seed():
    def offsets(name, seed):
        point = point_of("trace", N=50, spread=dict(J=2, x=2), seed=seed)
        return heterogeneity.per_neuron_offsets(point.circuit, 0, name)

    orders = [offsets("J", 0), offsets("x", 0), offsets("J", 1)]
    for order in orders:
        np.testing.assert_allclose(np.sort(order), 2 * stats.norm.ppf((np.arange(50) + 0.5) / 50))
    assert len({tuple(order) for order in orders}) == 3


@pytest.mark.parametrize("kind", ["ring", "small-world", "random", "scale-free"])
def test_graphs_go_both_ways_have_their_degree_and_equal_their_own_edge_list(kind):
    given = dict(N=60, c=0.3, sigma=0.01, steps=60, transient=0, seed=3)
    circuit = point_of("trace", graph=dict(kind=kind, degree=6), **given).circuit
    sources, targets, _ = graphs.edges_of(circuit, circuit.connections[0])
    pairs = set(zip(sources.tolist(), targets.tolist()))
    assert pairs == {(b, a) for a, b in pairs} and len(pairs) == pytest.approx(360, rel=0.06)
    nx.write_edgelist(nx.Graph(list(pairs)), "edges.txt")
    built, listed = (
        run("trace", graph=graph, **given).data
        for graph in (dict(kind=kind, degree=6), dict(file="edges.txt"))
    )
    assert built == listed


def test_a_random_graph_joins_populations_of_any_sizes():
    join = {"from": "E", "to": "I", "kind": "mean", "strength": 1}
    graph = {"graph": {"kind": "random", "degree": 20}}
    circuit = point_of("trace", **PAIR | dict(connections=[join | graph])).circuit
    sources, targets, _ = graphs.edges_of(circuit, circuit.connections[0])
    assert (targets.max(), len(targets)) == (99, pytest.approx(2000, rel=0.1))
    assert 390 < sources.max() < 400


# For each experiment, settings that make it quick.
TINY = {
    "prc": dict(phases=3, steps=1000, amplitude=0.01),
    "pulse": dict(amplitude=0.3, width=3),
    "excitability": dict(x0=[0.1, 0.3], y0=0),
    "rates": dict(regime="spiking", steps=1000),
    "trace": dict(regime="spiking", steps=300),
    "threshold": dict(width=5),
    "entrain": dict(period=150, amplitude=0.02, phases=2, steps=3000),
    "stability": dict(J=[0.04, 0.05], steps=300, transient=200),
}


def stimulus_keys(experiment, **keys):
    """Return these stimulus keys, or none if the experiment applies no stimulus."""
    return keys if EXPERIMENTS[experiment].default_stimulus else {}


@pytest.mark.parametrize("experiment", TINY)
def test_delay_0_fraction_1_and_spread_0_change_nothing(experiment):
    given = TINY[experiment] | dict(N=40, trials=2)
    nothing = dict(delay=0, spread={"J": 0}, **stimulus_keys(experiment, fraction=1))
    plain, same = (stimlab.run(experiment, **given, **more) for more in ({}, nothing))
    assert (same.data, same.protocol) == (plain.data, plain.protocol)
    given |= dict(models="network", sigma=0 if experiment == "stability" else 0.001)
    swept = run(experiment, delay=[0, 1], c=0.2, **given).data.where(delay=0)
    assert swept.keeping(plain.data) == run(experiment, c=0.2, **given).data


@pytest.mark.parametrize("experiment", TINY)
def test_two_halves_joined_by_the_right_connections_are_one_population(experiment):
    given = TINY[experiment] | dict(trials=1, sigma=0, models="network")
    joins = [{"from": a, "to": b, "kind": "electrical", "strength": 0.2} for a, b in ("AB", "BA")]
    halves = dict(populations={"A": {}, "B": {}}, connections=joins, N=20, c=0.2)
    whole = run(experiment, N=40, c=0.4, **given).data
    parts = run(experiment, **halves, **given).data
    ignored = dict(lyapunov=0)  # Two halves can also be perturbed away from each other.
    for from_parts, from_whole in zip(parts.rows(), whole.rows(), strict=True):
        assert from_parts | ignored == pytest.approx(from_whole | ignored, abs=1e-7)


def test_two_halves_are_one_population_with_noise_a_delay_and_one_half_stimulated():
    given = dict(sigma=0.02, trials=1, amplitude=0.2, width=5, start=5, steps=60, models="network")
    ends = "AA", "AB", "BA", "BB"
    joins = [
        {"from": a, "to": b, "kind": "electrical", "strength": 0.2, "delay": 3} for a, b in ends
    ]
    halves = dict(populations={"A": {}, "B": {}}, connections=joins, N=32, c=0, target="A")
    whole = run("pulse", N=64, c=0.4, delay=3, fraction=0.5, **given).data["x"]
    parts = run("pulse", observe=["A", "B"], **halves, **given).data["x"]
    np.testing.assert_allclose(parts.reshape(2, -1).mean(axis=0), whole, atol=1e-12)


@pytest.mark.parametrize("experiment", TINY)
def test_every_key_works_in_every_experiment_whatever_the_workers(experiment):
    given = TINY[experiment] | EVERYTHING | stimulus_keys(experiment, fraction=0.75, target="E")
    one, two = (run(experiment, workers=k, trials=3, **given) for k in (1, 2))
    assert one.data == two.data and "ok" in one.data["status"]
    one.save("out", plot_format=None)
    again = stimlab.run("out/protocol.yaml")
    assert (again.data, again.protocol) == (one.data, one.protocol)


def test_control_and_perturbed_runs_inherit_the_delay_history():
    given = EVERYTHING | dict(regime="bursting", sigma=0.005, trials=3, fraction=0.5, steps=1500)
    data = run("prc", amplitude=[0, 0.02], phases=6, **given).data
    columns = "shift", "shift2", "spikes_change", "amplitude_change"
    assert not any(data.where(amplitude=0)[name].any() for name in columns)
    assert all(data.where(amplitude=0.02)[name].any() for name in ("shift", "amplitude_change"))


def test_numbers_do_not_depend_on_how_steps_and_members_are_grouped():
    point = point_of("trace", **EVERYTHING)
    whole = members_of(point, range(3)).advance(np.arange(3), np.zeros((1, 300)), 3)[:, 2]
    alone = members_of(point, [2])
    pieces = [alone.advance(np.arange(1), np.zeros((1, n)), 3)[:, 0] for n in (1, 7, 130, 162)]
    np.testing.assert_array_equal(np.hstack(pieces), whole)


def test_the_prc_of_a_circuit_is_that_of_brute_force():
    given = dict(N=8, sigma=0, trials=1, c=0.2, delay=4, x0=0.3, y0=0, regime="spiking")
    pulse = dict(amplitude=0.05, fraction=0.5)
    prc = run("prc", phases=[0.8], **given, **pulse)

    def cycles(**stimulus):
        """Return the times of the onsets, and the range of X between the second and the third."""
        x = run("trace", steps=700, **given, **stimulus).data["x"]
        ups = np.flatnonzero((x[:-1] < 0.2) & (x[1:] >= 0.2))
        return ups + (0.2 - x[ups]) / (x[ups + 1] - x[ups]), np.ptp(x[ups[1] + 1 : ups[2] + 1])

    period = prc.summary["period"][0]
    control, size = cycles()
    moved, new_size = cycles(start=int(np.ceil(control[0] + 0.8 * period)), **pulse)
    assert prc.data["shift"][0] == pytest.approx((control[1] - moved[1]) / period, abs=1e-9)
    assert prc.data["amplitude_change"][0] == pytest.approx(new_size / size - 1, abs=1e-9)
    assert abs(new_size / size - 1) > 1e-5


def test_the_adjoint_of_a_circuit_matches_the_direct_curve():
    mean = {"from": "I", "to": "E", "kind": "mean", "strength": 0.01, "delay": 3}
    stimuli = [dict(amplitude=1e-7, fraction=0.5, target="E"), dict(amplitude=2e-7, target="I")]
    given = EVERYTHING | dict(connections=[mean], stimulus=stimuli, sigma=0, trials=1, phases=8)
    direct, linear = (run("prc", method=m, **given).data for m in ("direct", "adjoint"))
    assert abs(linear["shift"] - direct["shift"]).max() < 1e-3 * abs(direct["shift"]).max()


@pytest.mark.parametrize("seed", range(6))
def test_the_linearised_circuit_follows_the_engine_and_its_jacobian_matches_differences(seed):
    protocol, _ = random_circuit(np.random.default_rng(seed))
    for population in protocol["populations"].values():
        population |= dict(sigma=0, N=5)
    for connection in protocol["connections"]:
        if "graph" in connection:
            graph = connection["graph"]
            graph["edges"] = [edge for edge in graph["edges"] if max(edge[:2]) < 5]
    point = point_of("trace", **protocol)
    linearisation = MODEL.linearise(point.circuit)
    x = free(members_of(point, [0]), 20)[0, 0]
    state = linearisation.initial_state(
        initial_states.for_free_run(
            models.MODELS["network"], point, [0], runs.trial_seeds(point, [0])
        )
    )
    np.testing.assert_allclose(linearisation.orbit(state, 20).x, x, atol=1e-12)
    jacobian = linearisation.orbit(state.copy(), 1).jacobians[0]
    for column, h in enumerate(1e-7 * np.eye(len(state))):
        ahead, behind = state + h, state - h
        linearisation.orbit(ahead, 1)  # Each is stepped in place.
        linearisation.orbit(behind, 1)
        np.testing.assert_allclose(jacobian[:, column], (ahead - behind) / 2e-7, atol=1e-7)


def test_a_delay_moves_the_eigenvalues_to_the_roots_of_its_polynomial():
    (row,) = run("stability", regime="excitable", c=0.3, delay=5, steps=2000).data.rows()
    # The slope 1 − c + G′(x) at the rest state x = J = 0.02, with a = 0.1.
    slope = 1 - 0.3 + (-3 * 0.02**2 + 2.2 * 0.02 - 0.1)
    # (λ − slope − c/λ⁵)(λ − 1) + ε = 0
    product = np.polymul([1, -slope, 0, 0, 0, 0, -0.3], [1, -1])
    roots = np.roots(np.polyadd(product, [0.01, 0, 0, 0, 0, 0]))
    assert row["spectral_radius"] == pytest.approx(abs(roots).max(), abs=1e-10)
    with pytest.raises(stimlab.NoResultError, match=r"1,002 variables.*--models gaussian"):
        run("stability", J=0.02, spread={"J": 0.001})


@pytest.mark.parametrize(
    "settings",
    [
        dict(spread={"J": 0.005}),
        dict(connections=[{"kind": "mean", "strength": -0.05, "delay": 4}]),
        dict(neuron="izhikevich", spread={"drive": 0.01}, c=0),
        dict(neuron="izhikevich", spread={"b": 0.002}, graph=RING),
    ],
)
def test_an_evoked_run_starts_at_the_circuits_own_rest(settings):
    result = run("pulse", amplitude=0, sigma=0, N=30, trials=1, **settings)
    assert np.ptp(result.data["x"]) < 1e-9 and np.ptp(result.data["var_x"]) < 1e-9
    assert not result.warnings


@pytest.mark.parametrize(
    "settings", [dict(regime="bursting", spread={"J": 0.002}), dict(c=0, spread={"J": 0.02})]
)
def test_a_circuit_that_cannot_settle_or_whose_rest_is_unstable_says_so(settings):
    result = run("pulse", N=20, trials=1, sigma=0, amplitude=0, **settings)
    assert any("does not come to rest" in warning for warning in result.warnings)


def test_divergence_in_a_population_that_is_not_observed_is_not_hidden():
    with pytest.raises(stimlab.NoResultError, match="diverged"):
        run("pulse", **PAIR, target="I", amplitude=50, trials=1)


@pytest.mark.parametrize("model", ["network", "meanfield", "gaussian", "mixture"])
@pytest.mark.parametrize("N", [5, 50])
def test_synchrony_is_its_formula_on_the_trace(model, N):
    given = dict(regime="bursting", sigma=0.01, c=0.3, N=N, steps=1000, trials=1, models=model)
    trace = run("trace", **given).data
    shared = trace["x"][1:].var()
    individual = trace["var_x"][1:].mean()
    synchrony = run("rates", **given).data["synchrony"][0]
    assert synchrony == pytest.approx(np.sqrt(shared / (shared + individual)), rel=1e-9)


@pytest.mark.parametrize(
    "settings, regime",
    [
        (dict(regime="bursting", c=0, sigma=0.01, N=20), "asynchronous"),
        (dict(regime="bursting", c=0, sigma=0, spread={"J": 0.005}), "asynchronous"),
        (dict(neuron="izhikevich", regime="spiking", c=0, sigma=1), "asynchronous"),
        (dict(regime="excitable", c=0, sigma=0.002), "excitable"),
        (dict(regime="excitable", c=1, sigma=0.05), "excitable"),
        (dict(regime="subthreshold", c=1), "subthreshold"),
    ],
)
def test_asynchronous_is_for_neurons_that_fire_without_a_common_rhythm(settings, regime):
    data = run("rates", trials=3, models="network", **settings).data
    assert data["regime"][0] == regime


def test_at_rest_without_noise_there_is_no_synchrony_and_no_raster():
    given = dict(regime="excitable", sigma=0, trials=1, watch=3)
    data = run("rates", **given).data
    assert np.isnan(data["synchrony"]).all() and data["neuron_rate"][0] == 0
    assert run("trace", **given).extras["raster"].size == 0


@pytest.mark.parametrize("N", [20, 100])
def test_the_raster_shows_whom_the_pulse_reached(N, cli):
    line = f"pulse --N {N} --c 0 --fraction 0.5 --amplitude 0.3 --width 1 --watch 10 --out out"
    assert "a neuron's onsets" in cli(line).out and Path("out/pulse.png").exists()
    raster = stimlab.load("out").extras["raster"]
    assert sorted(raster["neuron"]) == list(range(0, N // 2, N // 10))
    assert ((raster["time"] > 100) & (raster["time"] < 101)).all()


@pytest.mark.parametrize("share", [0, 0.1, 0.3, 0.9])
def test_far_sources_are_fetched_before_they_are_needed(share):
    sources = np.arange(80_000, dtype=np.uint32)  # Each source equals its position.
    far = np.flatnonzero(np.random.default_rng(0).random(len(sources)) < share)
    schedule = graphs.prefetch_schedule(sources, far)
    # The schedule has one or three entries for each eight sources, and none if most are far.
    assert len(schedule) == {0.1: 10_000, 0.3: 30_000}.get(share, 0)
    if len(schedule):
        rows = schedule.reshape(10_000, -1)
        assert set(far[far > 1000]) <= set(schedule.tolist())
        assert ((rows // 8 > np.arange(10_000)[:, None]) | (rows == 0)).all()
