"""Each experiment matches the values of an independent implementation, in data/reference.json.

The allowance for sampling error is four standard errors of the difference.
"""

import numpy as np
import pytest
from support import REFERENCE, pick

import stimlab

POINT_KEYS = "J", "beta", "sigma", "N"


def cases(name, also_mixture=False):
    """Parametrize a test by the reference cases under `name`, and the model of each.

    With `also_mixture`, the mixture is held to the network's values too.
    """
    pairs = [(case, case.get("model")) for case in REFERENCE[name]]
    pairs += [(case, "mixture") for case, model in pairs if also_mixture and model == "network"]
    return pytest.mark.parametrize("case, model", pairs)


@cases("prc", also_mixture=True)
def test_prc(case, model):
    settings = pick(case, *POINT_KEYS, "amplitude", "width")
    result = stimlab.run("prc", models=model, phases=20, trials=200, **settings)
    assert result.summary["period"][0] == pytest.approx(case["period"], rel=0.01)
    np.testing.assert_allclose(result.data["phase"], case["phase"])
    for name in "shift", "shift2":
        error = np.hypot(result.data[f"{name}_sem"], case[f"{name}_sem"])
        allowed = (1e-3 if model == "mixture" else 5e-4) + 4 * error
        np.testing.assert_array_less(np.abs(result.data[name] - case[name]), allowed)


@cases("rates", also_mixture=True)
def test_rates(case, model):
    (row,) = stimlab.run("rates", models=model, **pick(case, *POINT_KEYS)).data.rows()
    error = np.hypot(row["rate_sem"], case["rate_sem"])
    assert abs(row["rate"] - case["rate"]) <= 0.01 * case["rate"] + 4 * error
    if case["period"] is None:
        assert (row["period"], row["status"]) == (None, "no-oscillation")
    else:
        assert row["period"] == pytest.approx(case["period"], rel=0.01 + 4 * error / case["rate"])


@cases("pulse")
def test_pulse(case, model):
    result = stimlab.run(
        "pulse", models=model, **pick(case, *POINT_KEYS, "amplitude", "width", "start")
    )
    np.testing.assert_allclose(result.data["x"][case["step"]], case["x"], rtol=0, atol=1e-8)
    assert result.summary["peak"][0] == pytest.approx(case["peak"], abs=1e-8)


@cases("excitability")
def test_excitability(case, model):
    data = stimlab.run("excitability", **pick(case, *POINT_KEYS, "x0", "y0")).data
    assert list(data["peak"]) == pytest.approx([case["peak"]] * 2, abs=1e-8)
    assert list(data["spikes"]) == [case["spikes"]] * 2


@cases("threshold")
def test_threshold(case, model):
    data = stimlab.run("threshold", **pick(case, *POINT_KEYS, "width")).data
    assert list(data["threshold"]) == pytest.approx([case["threshold"]] * 2, rel=1e-4)


@cases("entrain")
def test_entrain(case, model):
    result = stimlab.run(
        "entrain", period=case["tried"], **pick(case, *POINT_KEYS, "amplitude", "width")
    )
    for row in result.summary.rows():
        locked = result.data.where(model=row["model"], locking="1:1")
        assert list(locked["period"]) == case["locked_1_to_1"]
        assert locked["ratio"] == pytest.approx(1, abs=1e-4)
        assert (row["period_min"], row["period_max"]) == (148, 153)
        assert 147 < row["predicted_min"] < 148 and 153 < row["predicted_max"] < 154


@cases("neimark_sacker")
def test_neimark_sacker(case, model):
    result = stimlab.run("stability", J="0.04:0.05:0.002", steps=100, **pick(case, "beta", "sigma"))
    (row,) = result.summary.rows()
    assert row["bifurcation_J"] == pytest.approx(case["J"], abs=1e-8)
    assert row["bifurcation"] == "neimark-sacker"


@cases("lyapunov")
def test_lyapunov(case, model):
    data = stimlab.run("stability", models="network", **pick(case, *POINT_KEYS)).data
    assert data["lyapunov"][0] == pytest.approx(case["lyapunov"], abs=0.003)
