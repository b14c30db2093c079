"""An experiment warns where its assumptions fail, and finds no effect where there is none."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import REGIMES

import stimlab
from stimlab.experiments.threshold.amplitude_search import RESOLUTION

LONE_NEURON = dict(N=1, sigma=0, trials=1, models="network")
FIRING = ["spiking", "bursting", "chaotic-spiking", "mixed"]
few_examples = settings(max_examples=25, suppress_health_check=list(HealthCheck))


def run(name, **given):
    """Run an experiment. Return its first data row, first summary row, and warnings as one text."""
    result = stimlab.run(name, **given)
    return next(result.data.rows()), next(result.summary.rows()), " ".join(result.warnings)


def fires(J, beta, amplitudes, width):
    """Return, for each amplitude, whether a resting neuron fires within 400 steps of its pulse."""
    x, y = np.full(len(amplitudes), J), np.full(len(amplitudes), J * (J - 0.1) * (1 - J))
    fired = np.zeros(len(amplitudes), bool)
    for n in range(width + 400):
        x = np.where(fired, J, x)
        cubic = x * (x - 0.1) * (1 - x) - beta * (x >= 0.45)
        x, y = x + cubic - y + amplitudes * (n < width), y + 0.01 * (x - J)
        fired |= ~(x < 0.2)
    return fired


def test_threshold_finds_a_window_that_doubling_steps_over():
    row, _, warnings = run("threshold", J=0.025, amplitude=-1, width=1, **LONE_NEURON)
    assert row["threshold"] == pytest.approx(-0.2502, abs=1e-4)
    assert (
        row["firing_stops"] == pytest.approx(-0.494, rel=RESOLUTION) and "stops firing" in warnings
    )


@few_examples
@given(
    st.floats(0, 0.04), st.sampled_from([0.1, 0.4]), st.sampled_from([1, -1]), st.integers(1, 12)
)
def test_threshold_is_the_first_hit_of_a_fine_scan(J, beta, sign, width):
    sizes = np.geomspace(2**-10, 1, 3000)
    fired = fires(J, beta, sign * sizes, width)
    try:
        row, _, _ = run("threshold", J=J, beta=beta, amplitude=sign, width=width, **LONE_NEURON)
    except stimlab.NoResultError:  # It overshoots on its way to infinity.
        assert sizes[fired.argmax()] > 0.3
        return
    if row["status"] == "ok":
        assert sign * row["threshold"] == pytest.approx(sizes[fired.argmax()], rel=0.003)
    else:
        assert row["status"] == "no-response" and not fired.any()


@pytest.mark.parametrize("steps", [103, 110, 125, 160, 260])
def test_a_run_that_cuts_the_response_short_gives_no_wrong_threshold(steps):
    whole, cut = (
        stimlab.run("threshold", **LONE_NEURON),
        stimlab.run("threshold", steps=steps, **LONE_NEURON),
    )
    kept = cut.data["status"] == "ok"
    np.testing.assert_allclose(
        cut.data["threshold"][kept], whole.data["threshold"][kept], rtol=0.006
    )
    assert set(cut.data["status"][~kept]) <= {"cut-short"} and kept.all() != (
        "--steps" in "".join(cut.warnings)
    )
    assert next(cut.summary.rows())["rheobase"] in (None, pytest.approx(0.00949, rel=0.006))


@pytest.mark.parametrize(
    "name, given, phrase",
    [
        ("pulse", dict(steps=130), "cuts short"),
        ("pulse", dict(width=1, amplitude=0.125, steps=104), "still responding"),
        ("pulse", dict(regime="bursting"), "no stable rest"),
        ("trace", dict(amplitude=0.01, width=300, steps=100), "cuts short"),
        ("rates", dict(J=0.06, amplitude=0.01, width=9000, steps=5000), "cuts short"),
        ("rates", dict(J=0.02, shape="train", amplitude=0.3, period=200, count=20), "only a part"),
        ("rates", dict(J=0.055, epsilon=0.0005, steps=500), "--steps"),
        ("excitability", dict(steps=10), "still responding"),
        ("excitability", dict(regime="spiking", x0=0.3, y0=0), "fires without being displaced"),
        ("entrain", dict(amplitude=0.01, period=150, count=5), "count"),
        ("entrain", dict(amplitude=0.01, period=150, steps=200), "--steps"),
        ("entrain", dict(amplitude=0.01, period=150, J=0.3, beta=0.4), "--rearm"),
        ("prc", dict(steps=400, phases=2), "too few cycles"),
        ("prc", dict(start=400, phases=2), "before the stimulus came"),
        ("prc", dict(J=0.047, beta=0.2, sigma=0.003, trials=8, phases=2), "irregularly"),
        ("stability", dict(J=0.06, steps=100), "Lyapunov"),
        ("stability", dict(J="0:1:0.1"), "only the first"),
    ],
)
def test_a_failed_assumption_gets_a_warning_that_says_why(name, given, phrase):
    assert phrase in run(name, **LONE_NEURON | given)[2]


def test_a_rhythm_that_only_some_trials_have_gets_a_warning():
    """Noise tips m one way or the other at the start, and x runs only while it is positive."""
    following = {"x": "x + 0.02 if x < 1 and m > 0 else 0", "m": "m + m*(1 - m^2)/2 + I"}
    neuron = {"state": {"x": 0, "m": 0}, "next": following}
    given = dict(neuron=neuron, theta=0.8, rearm=0.2, N=1, sigma=0.01, models="network", trials=8)
    given |= dict(x0=0, steps=2000)
    assert "in some trials" in run("rates", y0=0, **given)[2]
    assert "in some trials" not in run("rates", y0=1, **given)[2] + run("rates", y0=-1, **given)[2]


def test_spontaneous_firing_is_told_from_a_response():
    _, row, warnings = run("pulse", regime="bursting", amplitude=0, models="network")
    assert row["response_probability"] == row["spontaneous_probability"] > 0.8
    assert row["evoked_spikes"] == 0 and "fires without a stimulus" in warnings
    _, row, warnings = run("pulse", width=1, amplitude=0.3, models="network")
    assert (row["spontaneous_probability"], row["evoked_spikes"], warnings) == (0, 1, "")


@pytest.mark.parametrize("sigma", [0.005, 0.01, 0.02, 0.05, 0.1])
def test_noise_is_not_counted_as_spikes(sigma):
    row, _, warnings = run("rates", regime="spiking", N=1, sigma=sigma, models="network")
    if row["spikes_per_cycle"] is None:
        assert sigma > 0.01 and "spikes cannot be counted" in warnings and row["regime"] is None
    else:
        assert row["spikes_per_cycle"] == pytest.approx(1, abs=0.05)
    assert ("onsets are noise" in warnings) == (sigma == 0.1)


@pytest.mark.parametrize(
    "name, given, table, column",
    [
        ("trace", dict(regime="spiking", steps=3000), 1, "spikes"),
        ("pulse", dict(beta=0, trials=5), 1, "spikes"),
        ("excitability", dict(beta=0, x0=0.3, y0=0, trials=10), 0, "spikes"),
        ("prc", dict(phases=2), 0, "spikes_change"),
    ],
)
def test_noise_is_not_counted_as_spikes_in_the_other_experiments(name, given, table, column):
    outcome = run(name, **LONE_NEURON | dict(sigma=0.05) | given)
    assert outcome[table][column] is None and "spikes cannot be counted" in outcome[2]


def test_spiking_that_never_rearms_is_not_silence():
    row, _, warnings = run("rates", J=0.3, beta=0.4, **LONE_NEURON)
    assert (row["status"], row["rate"]) == ("no-rearm", None) and "--rearm" in warnings
    assert row["spike_rate"] == pytest.approx(0.122, abs=0.002)
    assert run("rates", J=0.3, beta=0.4, rearm=0.25, theta=0.35, **LONE_NEURON)[0]["status"] == "ok"
    with pytest.raises(stimlab.NoResultError, match="--rearm"):
        run("prc", J=0.3, beta=0.4, **LONE_NEURON)


def test_two_onsets_are_no_rhythm():
    row, _, _ = run("entrain", amplitude=0.2, period=5, phases=4)
    assert (row["status"], row["ratio"], row["vector_strength"]) == ("no-oscillation", None, None)


@few_examples
@given(st.integers(100, 3000), st.integers(2000, 2150))
def test_a_rates_error_allows_for_counting_whole_onsets(steps, transient):
    given = dict(regime="spiking", N=40, trials=4, steps=steps, transient=transient)
    row, _, warnings = run("rates", models="network", **given)
    if row["rate"]:
        assert abs(row["rate"] - 1 / 150.17) <= 2 * row["rate_sem"] + 2e-6
    assert "--steps" in warnings or row["rate"] == pytest.approx(1 / 150.17, rel=0.021)
    assert row["regime"] is None or steps > 300


def test_the_adjoint_warns_of_a_stimulus_too_strong_for_it():
    given = dict(method="adjoint", models="meanfield", trials=4)
    assert "--method direct" in run("prc", amplitude=0.3, **given)[2]
    assert not run("prc", amplitude=0.001, **given)[2]


def test_neurons_out_of_step_are_named_as_the_cause():
    given = dict(regime="bursting", c=0, sigma=0.01, models="network", trials=2)
    with pytest.raises(stimlab.NoResultError, match="out of step") as caught:
        run("prc", **given)
    assert (
        "--regime" not in str(caught.value) and run("rates", **given)[0]["regime"] == "asynchronous"
    )


@pytest.mark.parametrize("seed", range(3))
def test_no_stimulus_has_no_effect(seed):
    given = dict(
        amplitude=0, sigma=[0, 0.01], N=10, trials=3, seed=seed, models="network,meanfield,mixture"
    )
    data = stimlab.run("prc", regime=FIRING, phases=4, steps=1500, **given).data
    assert not (data["shift"].any() or data["shift2"].any() or data["spikes_change"].any())
    for name in "pulse", "trace":
        summary = stimlab.run(name, regime=list(REGIMES), **given).summary
        assert not summary["evoked_spikes"].any()
        assert list(summary["response_probability"]) == list(summary["spontaneous_probability"])
    given |= dict(regime=list(REGIMES), steps=1500)
    assert (
        stimlab.run("rates", **given).data
        == stimlab.run("rates", **given | dict(amplitude=None)).data
    )
    zero_waveform = dict(values=[0, 0], amplitude=1, sigma=0.001, steps=None)
    data = stimlab.run("threshold", **given | zero_waveform).data
    assert set(data["status"]) == {"no-response", "spontaneous"}


@pytest.mark.parametrize(
    "regime, period, steps",
    [
        ("bursting", 112, 10000),
        ("bursting", 111, 2000),
        ("chaotic-spiking", 69, 10000),
        ("mixed", 86, 10000),
    ],
)
@pytest.mark.parametrize("amplitude", [0, 1e-7])
def test_a_free_rhythm_is_not_taken_for_a_lock(regime, period, steps, amplitude):
    given = dict(regime=regime, period=period, steps=steps, amplitude=amplitude, N=8, phases=1)
    trials = stimlab.run("entrain", trials=100, keep_trials=True, **given).trials
    assert np.mean(trials["locking"].astype(bool)) <= 0.01


def test_a_true_lock_of_a_chaotic_rhythm_is_still_found():
    given = dict(regime="bursting", N=100, amplitude=0.032, period="110:120:1", models="network")
    _, row, _ = run("entrain", phases=4, **given)
    # At 111 and 112 it slips now and then, so that the lower edge depends on the trials.
    assert (row["locking"], row["period_max"]) == ("1:1", 119) and row["period_min"] <= 113
