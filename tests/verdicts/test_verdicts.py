"""Which verdict each experiment gives, and what `--check` makes of it."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import ALL_MODELS

import stimlab

BURSTING = dict(regime="bursting", N=100, phases=10, steps=3000)
# Small settings for each experiment that gives a verdict.
QUICK = {
    "prc": dict(phases=8, steps=2000),
    "pulse": dict(width=1, amplitude=0.3),
    "excitability": dict(x0=[0.1, 0.3], y0=0),
    "rates": dict(J=[0.04, 0.06], steps=5000),
    "threshold": dict(width=5),
    "entrain": dict(period=[140, 150], amplitude=0.01, phases=8),
}


def verdicts(result):
    """Return the verdicts in a result's summary. The network's own rows have none."""
    return [word for word in result.summary["agreement"] if word]


@pytest.mark.parametrize("name", QUICK)
def test_without_noise_every_model_agrees_exactly(name):
    summary = stimlab.run(name, sigma=0, trials=1, models=ALL_MODELS, **QUICK[name]).summary
    for row in summary.rows():
        judged = [row[key] for key in ("agreement", "difference", "difference_high")]
        assert judged == ([None] * 3 if row["model"] == "network" else ["agree", 0, 0])


@pytest.mark.parametrize("trials", [1, 2])
@pytest.mark.parametrize("name", QUICK)
def test_too_few_trials_never_agree(name, trials):
    result = stimlab.run(name, **QUICK[name] | dict(sigma=0.001, N=50, trials=trials))
    assert set(verdicts(result)) == {"undetermined"}
    assert "agree" not in list(result.data.get("agreement", []))


@pytest.mark.parametrize(
    "name, settings",
    [("trace", {}), ("stability", {"J": 0.04}), ("pulse", {"models": "meanfield,gaussian"})],
)
def test_there_is_no_verdict_without_the_network_or_in_trace_and_stability(name, settings):
    assert not verdicts(stimlab.run(name, **settings))


@pytest.mark.parametrize(
    "name, settings, verdict",
    [
        ("entrain", dict(regime="excitable", amplitude=0.001, period=150, N=8), "undetermined"),
        ("threshold", dict(values=[0, 0], N=8, trials=6), "undetermined"),
        ("rates", dict(regime="spiking", steps=50, N=8), "undetermined"),
        ("rates", dict(regime="excitable", steps=2000, N=8), "agree"),
        ("prc", dict(amplitude=0, N=8, trials=10, phases=4, steps=2000), "agree"),
        ("pulse", dict(amplitude=0, N=8), "undetermined"),
    ],
)
def test_where_nothing_happens_only_a_measured_nothing_agrees(name, settings, verdict):
    assert verdicts(stimlab.run(name, **settings)) == [verdict]


def test_the_difference_is_that_of_plain_numpy_on_the_kept_trials():
    result = stimlab.run(
        "prc", sigma=0.005, amplitude=0.01, trials=300, keep_trials=True, **BURSTING
    )
    network, model = (
        result.trials.where(model=name)["shift"].reshape(10, -1)  # [phase, trial]
        for name in ("network", "meanfield")
    )

    def mean_square(values):
        """Return the mean square of the true curve: that of the measured one, less its noise."""
        return (values.mean(1) ** 2 - values.var(1, ddof=1) / 300).mean()

    row = next(result.summary.where(model="meanfield").rows())
    expected = np.sqrt(mean_square(model - network) / mean_square(network))
    assert row["difference"] == pytest.approx(expected)
    assert row["agreement"] == "differ" and "mixture" in result.warnings[0]
    words = result.data.where(model="meanfield")["agreement"]
    # The models part inside the burst, which comes first, and agree in the silence after it.
    assert "differ" in words[:2] and set(words[3:6]) == {"agree"}
    np.testing.assert_allclose(result.data["shift_median"][:10], np.median(network, axis=1))


def test_spiking_agrees_until_the_tolerance_is_tightened():
    settings = dict(N=100, phases=10, trials=30, models="network,meanfield,mixture")
    assert verdicts(stimlab.run("prc", **settings)) == ["agree"] * 4
    assert "agree" not in verdicts(stimlab.run("prc", tolerance=1e-4, **settings))


@pytest.mark.parametrize(
    "name, settings",
    [
        ("fig11d", {}),
        ("rates", dict(J=[0.047, 0.07], beta=0.2, sigma=0.02, trials=2)),
        ("prc", dict(J=0.048, beta=0.2, sigma=0.03, N=50, trials=2, phases=2, amplitude=0.01)),
    ],
)
def test_a_model_that_diverges_or_is_silent_alone_differs(name, settings):
    assert verdicts(stimlab.run(name, **settings)) == ["differ"]


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param(dict(c=0.02), id="coupling-too-weak"),
        pytest.param(dict(models="network,meanfield,mixture"), id="already-run"),
    ],
)
def test_the_mixture_is_suggested_only_where_it_can_help(settings):
    result = stimlab.run("rates", J=0.08, beta=0.4, sigma=0.02, trials=5, steps=5000, **settings)
    assert verdicts(result)[0] == "differ" and "mixture" not in "".join(result.warnings)


def test_the_mixture_is_not_suggested_where_the_network_diverges_too():
    assert "mixture" not in "".join(stimlab.run("pulse", amplitude=[0.01, 3]).warnings)


def test_routine_findings_are_notes_and_no_warnings():
    result = stimlab.run("rates", J=[0.04, 0.06], beta=0.1, trials=5)
    assert not result.warnings and "did not oscillate" in result.notes[0]
    steps_per_row = 5 * 22000  # Five trials, each of the default steps and transient.
    floored = result.data["floored"].sum() / (steps_per_row * (result.data["floored"] > 0).sum())
    (share,) = re.findall(r"variance set to 0 on ([\d.]+)% of steps", "".join(result.notes))
    assert float(share) == pytest.approx(100 * floored, rel=0.06)  # The note rounds it.


@pytest.mark.parametrize(
    "line, code", [("--sigma 0", 0), ("--trials 2", 3), ("--sigma 0.03 --beta 0.4", 3)]
)
def test_check_fails_unless_all_agree_and_the_result_is_still_saved(cli, line, code):
    line = f"rates --J 0.08 --steps 3000 --trials 6 {line} --check --no-plot"
    outcome = cli(f"{line} --out one")
    assert outcome.code == code == cli("show one --check --format json").code
    assert outcome.out.split("\n\n")[-1].startswith("Verdict: ")
    assert cli(f"run trace {line} --out both").code == code
    word = stimlab.load("one").summary["agreement"][1]
    assert json.loads(Path("both/battery.json").read_text())["entries"][1]["agreement"] == word
    assert f"Verdict: {word}" in Path("both/index.html").read_text()
    assert re.search(rf"rates .* {word}", cli("show both --no-plot").out)
