"""The phase response curve, by the direct method and by the adjoint."""

import numpy as np
import pytest
from support import ALL_MODELS, point_of

import stimlab
from stimlab import models
from stimlab.simulation import runs, task_sizes

SMALL = dict(N=40, trials=4, phases=10, steps=2000)


def prc(**settings):
    """Run a small `prc` experiment."""
    return stimlab.run("prc", **SMALL | settings)


@pytest.mark.parametrize("N", [4, 40])
def test_amplitude_zero_gives_exactly_zero(N):
    data = prc(regime="bursting", amplitude=0, sigma=0.01, models=ALL_MODELS, N=N).data
    for column in "shift", "shift2", "shift_sem", "spikes_change", "missed":
        assert not data[column].any()


def test_the_models_coincide_without_noise():
    result = prc(regime="bursting", sigma=0, models=ALL_MODELS)
    assert result.data["shift"].any()
    assert list(result.summary["rms_error"][2:]) == [0] * 6


def test_shifts_are_those_of_a_plain_pair_of_runs():
    settings = dict(regime="spiking", sigma=0, x0=0.3, models="meanfield", trials=1)
    result = prc(amplitude=0.05, width=5, **settings)
    period = result.summary["period"][0]

    def onsets(**stimulus):
        x = stimlab.run("trace", **settings, **stimulus).data["x"]
        n = np.flatnonzero((x[:-1] < 0.2) & (x[1:] >= 0.2))
        return (n + (0.2 - x[n]) / (x[n + 1] - x[n]))[:3]

    control = onsets()
    for row in result.data.rows():
        start = int(np.ceil(control[0] + row["phase"] * period))
        shifts = (np.diff(control) - np.diff(onsets(amplitude=0.05, width=5, start=start))) / period
        assert (row["shift"], row["shift2"]) == pytest.approx(shifts, abs=1e-10)
        assert row["new_phase"] == pytest.approx((row["phase"] + shifts[0]) % 1)


def test_a_row_depends_only_on_its_own_settings_and_the_seed(monkeypatch):
    alone = prc(regime="bursting", amplitude=0.01, models=ALL_MODELS, workers=1).data
    monkeypatch.setattr(task_sizes, "_TASK_BYTES", 1)  # One trial and one perturbed run at once.
    monkeypatch.setattr(runs, "_MAX_CHUNK_SAMPLES", 13)
    sweep = dict(amplitude=[-0.02, 0.01], beta=[0, 0.1], J=0.06, models=ALL_MODELS, workers=4)
    swept = prc(**sweep).data.where(amplitude=0.01, beta=0.1)
    for column in alone:
        np.testing.assert_array_equal(alone[column], swept[column])
    other = prc(regime="bursting", amplitude=0.01, models=ALL_MODELS, seed=1).data
    assert (other["shift"] != alone["shift"]).mean() > 0.9


def test_a_stimulus_that_comes_after_the_cycle_gives_zero_and_stays_in_the_mean():
    data = prc(amplitude=0.01, start=155).data
    assert not data["shift"].any() and not data["missed"].any() and data["shift2"].any()


def test_a_trial_that_never_fires_again_is_missed_and_not_averaged():
    # A current that keeps falling holds X down, unless the onset beats it.
    hold = {"shape": "sine", "amplitude": -30, "period": 100_000, "start": 20}
    result = prc(stimulus=hold, models="meanfield", sigma=0)
    first, *_, last = result.data.rows()
    assert (first["missed"], first["shift"], first["status"]) == (4, None, "missed")
    assert (last["missed"], last["shift"]) == (0, 0) and "did not fire" in result.warnings[0]


def test_weak_pulses_give_type_1_and_strong_ones_type_0():
    summary = prc(amplitude=[0.008, 0.6], phases=50, trials=10, models="meanfield").summary
    assert list(summary["resetting_type"]) == ["1", "0"]
    assert summary["prc_type"][0] == "II"


def test_only_pulses_within_a_burst_change_its_spikes():
    data = prc(regime="bursting", amplitude=-0.05, trials=20, models="meanfield").data
    assert data["spikes_change"][1] < 0 and not data["spikes_change"][4:8].any()


@pytest.mark.parametrize("model", ["meanfield", "gaussian"])
@pytest.mark.parametrize("stimulus", [{"width": 1}, {"shape": "biphasic", "width": 3, "start": 2}])
def test_the_adjoint_is_the_direct_curve_of_a_tiny_stimulus(model, stimulus):
    settings = dict(models=model, phases=50, stimulus=stimulus | {"amplitude": 1e-5})
    direct, adjoint = (prc(method=method, **settings).data for method in ("direct", "adjoint"))
    for name in "shift", "shift2":
        assert np.abs(adjoint[name] - direct[name]).max() < 0.03 * np.abs(direct[name]).max()


def test_the_adjoint_says_where_it_does_not_apply():
    result = prc(method="adjoint")
    assert set(result.data.where(model="network")["status"]) == {"not-applicable"}
    assert "no Jacobian" in result.warnings[0]
    with pytest.raises(stimlab.NoResultError, match="chaotic"):
        prc(method="adjoint", regime="bursting")


def test_silence_and_divergence_at_some_points_are_findings():
    result = prc(J=[0.02, 0.055], amplitude=[0.01, 3], models="network")
    assert list(result.summary["status"]) == ["no-oscillation"] * 2 + ["ok", "diverged"]
    assert np.isnan(result.data.where(J=0.055, amplitude=3)["shift"]).all()
    assert "--regime" in result.warnings[0] and "diverged at step" in result.warnings[1]


def test_trials_that_keep_in_step_probe_successive_cycles():
    """Chialvo's onset is steep, so a shift varies by 15% with where it falls in its step."""
    given = dict(neuron="chialvo", N=1, sigma=0, models="network", amplitude=1e-4, phases=[0.71])
    one, other = (stimlab.run("prc", transient=t, **given).data for t in (2000, 2077))
    assert abs(one["shift"] - other["shift"]) < one["shift_sem"] < 0.03 * one["shift"]
    assert one["shift"] == pytest.approx(3.60e-4, rel=0.02)  # Plain NumPy, over 1,000 cycles.
    linear = stimlab.run("prc", method="adjoint", **given).data
    assert linear["shift"] == pytest.approx(one["shift"], rel=0.01)


def test_a_kept_trace_outlives_the_buffer_that_its_chunks_share(monkeypatch):
    def traces():
        point = point_of("prc", N=5, transient=50)
        result = stimlab.run("prc", N=5, trials=1, phases=1, steps=1000, models="network")
        run = runs.Run.after_transient(models.NETWORK, point, [0])
        return [*run.record_mean(100), *result.extras["cycle"]["x"]]

    whole = traces()
    monkeypatch.setattr(runs, "_MAX_CHUNK_SAMPLES", 13)
    assert traces() == whole
