"""Test the shipped neurons against published values, a plain NumPy simulation and algebra."""

import math

import numpy as np
import pytest
import slow
import yaml
from support import SIMULATED, ensemble, population

import stimlab
from stimlab.neurons import shipped

ONE_NEURON = dict(N=1, sigma=0, trials=1, models="network")
"""The settings for one run of a single neuron without noise."""
every_neuron = pytest.mark.parametrize("neuron", shipped.names())


def first_row(table):
    return next(table.rows())


@every_neuron
@pytest.mark.parametrize("N", [1, 5, 43])  # One neuron, part of a SIMD vector, several vectors.
def test_the_kernel_matches_the_files_text_on_the_same_noise(neuron, N):
    steps = 20  # Too few for chaos to amplify rounding errors.
    neurons = population(neuron, N=N, c=0.05)
    current = 0.02 * neurons.neuron.scales.max_current * np.sin(np.arange(steps))
    members = ensemble("network", neuron=neuron, N=N, c=0.05)
    compiled = members.advance(np.arange(1), current[None], moments=3)
    file = yaml.safe_load(shipped.path(neuron).read_text("utf-8"))
    reference = slow.any_network(file, neurons.c, current, neurons.sigma * slow.noise_of(N, steps))
    np.testing.assert_allclose(compiled[:, 0], reference, atol=1e-9)


@pytest.mark.parametrize(
    "neuron, settings, state",
    [
        (
            "rulkov",
            dict(parameters=dict(alpha=4, sigma=-1.6), amplitude=1.5, start=0, width=30, steps=30),
            (-1, -3.097106830810124),
        ),
        ("chialvo", dict(x0=0, y0=0, steps=100), (0.08757691928233081, 2.0442951039169808)),
    ],
)
def test_an_orbit_ends_at_its_reference_state(neuron, settings, state):
    data = stimlab.run("trace", neuron=neuron, transient=0, **ONE_NEURON, **settings).data
    assert (data["x"][-1], data["y"][-1]) == pytest.approx(state, abs=1e-9)


@pytest.mark.parametrize(
    "neuron, settings, period, tolerance, spikes",
    [
        ("rulkov", dict(regime="chaotic-spiking"), 79.2, 0.3, 1),
        ("rulkov", dict(regime="bursting"), 336, 1, 9),
        ("chialvo", dict(regime="spiking"), 38.65, 0.01, 1),
        ("chialvo", dict(parameters={"k": 0.03}), 74.65, 0.02, 1),
        ("chialvo", dict(regime="spiking", N=1000, c=0.5, sigma=0.002), 38.62, 0.02, 1),
        ("chialvo", dict(regime="spiking", N=1000, c=0.1, sigma=0.005), 38.20, 0.05, 1),
        ("izhikevich", dict(regime="spiking"), 48, 1e-6, 1),
        ("hodgkin-huxley", dict(regime="spiking"), 1463.4, 0.05, 1),
    ],
)
def test_the_period_and_the_spikes_per_cycle(neuron, settings, period, tolerance, spikes):
    row = first_row(stimlab.run("rates", neuron=neuron, **ONE_NEURON | settings).data)
    assert row["period"] == pytest.approx(period, abs=tolerance)
    assert row["spikes_per_cycle"] == pytest.approx(spikes, abs=0.05)


def test_the_bursting_regimes_burst():
    row = first_row(stimlab.run("rates", neuron="izhikevich", regime="bursting", **ONE_NEURON).data)
    assert row["regime"] == "bursting"
    x = stimlab.run("trace", neuron="ktz", regime="bursting", steps=50_000, **ONE_NEURON).data["x"]
    spikes = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))
    burst_starts = spikes[1:][np.diff(spikes) > 100]  # The first spike after a long silence.
    assert np.diff(burst_starts).mean() == pytest.approx(248, rel=0.03)


@pytest.mark.parametrize("neuron, rest", [("izhikevich", -62.59844924), ("ktz", -0.6717116617)])
def test_an_unstimulated_neuron_stays_at_rest(neuron, rest):
    x = stimlab.run("pulse", neuron=neuron, amplitude=0, **ONE_NEURON).data["x"]
    np.testing.assert_allclose(x, rest, atol=1e-8)


@pytest.mark.parametrize(
    "neuron, bifurcation_at, tolerance",
    [
        ("rulkov", 2 - math.sqrt(4 / (1 - 0.001)), 1e-8),
        ("rulkov-chaotic", 1.998, 1e-8),
        ("chialvo", 0.030247, 1e-6),
    ],
)
def test_where_the_rest_state_loses_stability(neuron, bifurcation_at, tolerance):
    row = first_row(stimlab.run("stability", neuron=neuron, trials=1, steps=100).summary)
    assert row["bifurcation_at"] == pytest.approx(bifurcation_at, abs=tolerance)
    assert (row["bifurcation"], row["bifurcation_J"]) == ("neimark-sacker", None)


@pytest.mark.parametrize(
    "neuron, parameters, exponent",
    [
        ("rulkov-chaotic", dict(alpha=4.1), 0.325),
        ("rulkov-chaotic", dict(alpha=4.3), 0.330),
        ("chialvo", dict(b=0.18, k=0.03), 0.050),
    ],
)
def test_lyapunov_exponents(neuron, parameters, exponent):
    data = stimlab.run("stability", neuron=neuron, parameters=parameters, steps=200_000).data
    assert data["lyapunov"][0] == pytest.approx(exponent, abs=0.005)


@pytest.mark.parametrize("experiment", SIMULATED)
@pytest.mark.parametrize("neuron", sorted(set(shipped.names()) - {"courbage-nekorkin"}))
def test_every_experiment_has_an_answer_for_every_neuron(neuron, experiment):
    quick_settings = {
        "prc": dict(phases=4),
        "entrain": dict(amplitude=0, phases=4, period=333, width=1),
        "stability": dict(steps=5000),
        "threshold": dict(width=20),
    }.get(experiment, {})
    result = stimlab.run(experiment, neuron=neuron, N=8, trials=2, **quick_settings)
    statuses = result.data.where(model="network")["status"]
    assert "ok" in statuses and "diverged" not in statuses
    if experiment == "entrain":
        assert not any(result.data["locking"])
    if experiment == "pulse":
        assert result.summary["evoked_spikes"][0] >= 1
    if experiment == "excitability":
        assert np.isfinite(result.summary["threshold"][0])


def test_the_adjoint_matches_the_direct_curve_unless_there_is_a_reset():
    settings = dict(neuron="chialvo", amplitude=1e-6, phases=10, **ONE_NEURON)
    direct = stimlab.run("prc", method="direct", **settings).data
    adjoint = stimlab.run("prc", method="adjoint", **settings).data
    np.testing.assert_allclose(adjoint["shift"], direct["shift"], atol=1e-8)
    assert abs(direct["shift"]).max() > 1e-6
    with pytest.raises(stimlab.NoResultError, match=r"reset.*--method direct"):
        stimlab.run("prc", neuron="izhikevich", method="adjoint", **ONE_NEURON)


@pytest.mark.parametrize("period", [24, 48, 96])  # The neuron's own period is 48.
@pytest.mark.parametrize("sigma", [0, 0.1])
def test_a_free_rhythm_that_happens_to_match_the_stimulus_is_not_locked(period, sigma):
    settings = dict(period=period, amplitude=[0, 1e-6], sigma=sigma, phases=2, models="network")
    result = stimlab.run("entrain", neuron="izhikevich", **settings)
    assert not any(result.data["locking"]) and not result.warnings


def test_a_matching_rhythm_is_locked_if_the_stimulus_pulls_its_phase():
    settings = dict(period=48, amplitude=12, start=[0, 12, 24, 36], phases=2, **ONE_NEURON)
    assert "1:1" in stimlab.run("entrain", neuron="izhikevich", **settings).data["locking"]


def test_with_two_swept_parameters_the_bifurcation_is_along_the_first():
    swept = {"k": "0.02:0.04:0.005", "b": [0.6, 0.59]}
    summary = stimlab.run("stability", neuron="chialvo", parameters=swept, trials=1).summary
    assert list(summary["parameters.b"]) == [0.6, 0.59]
    assert summary["bifurcation_at"] == pytest.approx(0.030247, abs=5e-4)
