"""Precision, kept trials, listed phases, and the response to each pulse."""

import numpy as np
import pytest

import stimlab

# For each experiment: its settings, the column that `precision` applies to, and a precision.
CASES = {
    "prc": (dict(regime="bursting", N=40, phases=5, steps=2000, amplitude=0.01), "shift", 0.002),
    "rates": (dict(J=[0.048, 0.07], sigma=0.02, N=20, steps=3000), "rate", 5e-5),
    "threshold": (dict(width=[1, 20], sigma=0.005, N=10), "threshold", 3e-4),
}


@pytest.mark.parametrize("name", CASES)
def test_precision_adds_trials_only_where_needed_and_matches_a_fixed_number(name):
    settings, column, precision = CASES[name]
    settings = settings | dict(models="network")
    data = stimlab.run(name, trials=10, precision=precision, **settings).data
    assert (data[f"{column}_sem"] <= precision).all()
    assert data["trials"].max() > 2 * data["trials"].min()
    for k in data["trials"].argmin(), data["trials"].argmax():
        fixed = stimlab.run(name, trials=int(data["trials"][k]), **settings).data
        assert list(fixed.rows())[k] == list(data.rows())[k]


@pytest.mark.parametrize("name", CASES)
def test_a_row_that_reaches_the_cap_gets_a_warning(name):
    result = stimlab.run(name, trials=8, precision=1e-10, max_trials=20, **CASES[name][0])
    assert result.data["trials"].max() == 20 and "--max-trials" in "".join(result.warnings)


def test_a_precise_row_depends_only_on_its_own_settings():
    settings = CASES["prc"][0] | dict(trials=10, precision=0.002, models="network")
    swept = stimlab.run("prc", **settings | dict(amplitude=[-0.02, 0.01])).data
    alone = stimlab.run("prc", **settings | dict(phases=[0.6, 0], workers=1)).data
    for row in alone.rows():
        (other,) = swept.where(amplitude=0.01, phase=row["phase"]).rows()
        assert other == row | {"amplitude": 0.01}


def test_a_zoomed_curve_is_not_classified_and_its_extremes_have_a_phase_and_an_error():
    result = stimlab.run("prc", phases="0.7:0.95:0.025", amplitude=0.008, N=40, trials=5)
    row, data = next(result.summary.rows()), result.data.where(model="network")
    assert len(data["phase"]) == 11 and row["resetting_type"] == row["prc_type"] == "undetermined"
    for name, sign in ("max_advance", 1), ("max_delay", -1):
        (at,) = data.where(phase=row[f"{name}_phase"]).rows()
        assert (row[name], row[f"{name}_sem"]) == (sign * at["shift"], at["shift_sem"])
        assert row[name] == (sign * data["shift"]).max()


def test_early_counts_the_trials_that_the_stimulus_came_too_late_for():
    settings = dict(regime="bursting", N=40, amplitude=0.01, phases=[0.5, 0.98], keep_trials=True)
    result = stimlab.run("prc", models="network", **settings)
    assert list(result.trials["early"]) == list(result.trials["shift"] == 0)
    assert (
        list(result.data["early"]) == [0, result.trials["early"].sum()] and result.data["early"][1]
    )


def test_a_mean_that_describes_no_trial_gets_a_warning_and_the_trials_are_drawn():
    settings = dict(regime="bursting", amplitude=0.01, phases=0.8, models="network")
    result = stimlab.run("prc", width=5, keep_trials=True, **settings)
    assert "at phase 0.8 the trials fall into two groups" in result.warnings[0]
    assert result.data["shift_median"][0] == pytest.approx(0.06, abs=0.01)
    assert max(len(line.get_xdata()) for line in result.plot().axes[0].lines) == 100
    assert not stimlab.run("prc", **settings | dict(phases=20)).warnings


def test_each_pulse_of_a_train_gets_its_own_response():
    train = dict(shape="train", amplitude=0.15, period=40, count=4, start=10)
    result = stimlab.run("pulse", sigma=0, trials=1, models="network", **train)
    x, pulses = result.data["x"], result.extras["pulses"]
    assert list(pulses["response_probability"]) == [1, 0, 1, 0]
    for row, last in zip(pulses.rows(), [50, 90, 130, len(x)]):
        part = x[row["time"] : last + 1]
        assert row["peak"] == part.max()
        if row["latency"]:
            assert np.interp(row["latency"], np.arange(len(part)), part) == pytest.approx(0.2)
