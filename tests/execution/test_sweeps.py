"""Points that are stepped side by side give the rows that each gives alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ALL_MODELS

import stimlab
from stimlab.simulation import task_sizes

SHORT = dict(steps=1500, transient=300, progress=False)


def assert_rows_match_lone_runs(sweep, points, **shared):
    """Run and return a sweep of `rates`, checking that each of `points` is the same alone."""
    result = stimlab.run("rates", **sweep, **shared)
    for point in points:
        alone = stimlab.run("rates", **point, **shared)
        for swept, single in (result.data, alone.data), (result.trials, alone.trials):
            if single:  # There is a table of trials only with `keep_trials`.
                assert list(swept.where(**point).rows()) == [row | point for row in single.rows()]
    return result


@pytest.mark.parametrize("N", [1, 3, 40])
def test_a_row_depends_only_on_its_settings_for_every_model(N):
    sweep = dict(J=[0.04, 0.055, 0.06, 0.08], beta=[0, 0.2, 0.4], sigma=[0.02, 0.0, 0.001])
    points = [
        dict(J=0.04, beta=0.4, sigma=0.02),
        dict(J=0.06, beta=0.2, sigma=0.0),
        dict(J=0.08, beta=0.0, sigma=0.001),
    ]
    shared = dict(N=N, trials=3, models=ALL_MODELS, keep_trials=True, **SHORT)
    assert_rows_match_lone_runs(sweep, points, **shared)


@settings(max_examples=15)
@given(
    st.lists(st.floats(0.03, 0.1), min_size=2, max_size=20, unique_by=lambda J: round(J, 4)),
    st.lists(st.sampled_from([0.3, 0.7, 1.0]), min_size=2, unique=True),
    st.integers(1, 9),
    st.integers(1, 4),
)
def test_a_row_depends_only_on_its_settings_in_any_sweep(Js, cs, N, trials):
    sweep = dict(J=[round(J, 4) for J in Js], c=cs)
    point = dict(J=sweep["J"][-1], c=cs[1])
    assert_rows_match_lone_runs(sweep, [point], N=N, trials=trials, beta=0.3, **SHORT)


def test_batching_changes_no_row_for_another_neuron_and_under_a_stimulus():
    shared = dict(neuron="izhikevich", models=["network", "gaussian", "mixture"], N=5, trials=2)
    sine = {"shape": "sine", "amplitude": 1, "period": 80}
    sweep = dict(c=[0.0, 0.1], sigma=[0.1, 0.5])
    assert_rows_match_lone_runs(sweep, [dict(c=0.1, sigma=0.5)], stimulus=sine, **shared, **SHORT)


@pytest.mark.parametrize("N", [1, 40])
@pytest.mark.parametrize(
    "sweep",
    [
        dict(epsilon=[0.02, 0.002, 0.004], J=[0.06, 0.02, 0.049]),
        dict(x0=[0.0, 0.1, 0.5], y0=[-0.01, 0.0, 0.02]),
        dict(amplitude=[0.3, 0.01, -0.1], width=[1, 30, 1600], J=[0.06, 0.02, 0.04]),
    ],
)
def test_batching_changes_no_row_over_time_scales_starts_and_stimuli(sweep, N):
    points = [{key: values[k] for key, values in sweep.items()} for k in range(3)]
    shared = dict(N=N, c=0.01, sigma=0.01, trials=2, models=ALL_MODELS, keep_trials=True, **SHORT)
    assert_rows_match_lone_runs(sweep, points, **shared)


def test_batching_changes_no_row_for_a_neuron_whose_scales_are_not_given():
    neuron = {
        "parameters": {"drive": 0.5, "dt": 0.1},
        "state": {"v": -1, "w": 0},
        "next": {"v": "v + dt*(v - v^3/3 - w + drive + I)", "w": "w + dt*(v + 0.7 - 0.8*w)/12.5"},
    }
    shared = dict(neuron=neuron, theta=0, rearm=-1, prominence=0.2, N=3, trials=2, models="network")
    sweep = {"parameters.drive": [0.5, 1.2], "parameters.dt": [0.1, 0.4]}
    assert_rows_match_lone_runs(sweep, [{key: v[0] for key, v in sweep.items()}], **shared)


def test_a_sweep_over_regimes_warns_of_the_defaults_that_it_drops():
    sweep = dict(neuron="rulkov", regime=["chaotic-spiking", "bursting"], N=2, trials=1, **SHORT)
    (dropped,) = (text for text in stimlab.run("rates", **sweep).warnings if "own default" in text)
    assert "chaotic-spiking runs without its own default sigma" in dropped
    assert "own default" not in str(stimlab.run("rates", sigma=0, **sweep).warnings)


def test_a_maps_summary_is_thinned_on_the_screen(cli):
    out = cli(
        "rates --J 0.04:0.08:0.005 --beta 0:0.4:0.005 --N 1 --trials 1 --steps 900 --no-save"
    ).out
    assert "22 of 162 rows" in out and len(out.splitlines()) < 110


def test_a_point_that_diverges_leaves_its_neighbours_alone():
    shared = dict(J=0.06, N=4, trials=2, **SHORT)
    result = assert_rows_match_lone_runs(
        dict(c=[0.5, 3.0, 1.0]), [{"c": 0.5}, {"c": 1.0}], **shared
    )
    assert list(result.data.where(model="network")["status"]) == ["ok", "diverged", "ok"]
    assert any("c = 3" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "axes",
    [
        dict(N=[2, 5], sigma=[0.01, 0], beta=[0.4, 0]),
        dict(N=20, c=0, sigma=0.02, epsilon=[0.01, 0.002], amplitude=0.001, width=[5, 2000, 1700]),
    ],
)
def test_neither_rows_nor_diagnostics_depend_on_the_size_of_a_batch(monkeypatch, axes):
    sweep = dict(J=[0.06, 0.03, 0.05], trials=2, **axes, **SHORT)
    whole = stimlab.run("rates", **sweep)
    monkeypatch.setattr(task_sizes, "batch_size", lambda *_: 1)
    single = stimlab.run("rates", **sweep)
    assert (whole.data, whole.summary) == (single.data, single.summary)
    assert (whole.warnings, whole.notes) == (single.warnings, single.notes)
    assert list(whole.data["model"][:4]) == ["network", "meanfield"] * 2


def test_a_map_counts_the_onsets_that_numpy_does():
    grid = dict(J="0.04:0.08:0.004", beta="0:0.1:0.02", x0=0.3, y0=0, transient=0, steps=3000)
    data = stimlab.run("rates", N=1, sigma=0, trials=1, models="network", **grid).data
    x, y = np.full(data.size, 0.3), np.zeros(data.size)
    armed, onsets = np.zeros(data.size, bool), np.zeros(data.size)
    for _ in range(3000):
        jump = data["beta"] * (x >= 0.45)
        x, y = x + x * (x - 0.1) * (1 - x) - jump - y, y + 0.01 * (x - data["J"])
        onsets += armed & (x >= 0.2)
        armed = (armed & (x < 0.2)) | (x < 0.05)
    assert onsets.max() > 10
    np.testing.assert_allclose(3000 * data["rate"], onsets, atol=1)
