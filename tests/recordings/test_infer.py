"""The two methods of `infer`, tested on synthetic cells whose phase response is known."""

from pathlib import Path

import cells
import numpy as np
import pytest

import stimlab

# The peak of `cells.smooth_curve`, and that of z under the default pulses, whose charge is 0.02.
CURVE_PEAK = 2.4
PULSE_PEAK = 0.047


def infer(**given):
    return stimlab.run("infer", **given)


def z_scores(result, true_scale):
    """Return how many standard errors z lies from `true_scale` × the smooth curve, by phase."""
    data = result.data
    return (data["z"] - true_scale * cells.smooth_curve(data["phase"])) / data["z_sem"]


def test_direct_finds_the_curve_in_cycles_for_a_unit_of_charge():
    events, pulses = cells.under_pulses(0, cycles=8000, cv=0.02)
    unit = infer(events=events, pulses=pulses)
    assert (
        abs(unit.data["z"] - 0.02 * cells.smooth_curve(unit.data["phase"])).max() < 0.1 * PULSE_PEAK
    )
    assert abs(unit.data["z2"]).max() < 0.2 * PULSE_PEAK and not unit.warnings
    summary = next(unit.summary.rows())
    assert summary["method"] == "direct" and summary["period"] == pytest.approx(1, abs=0.002)
    assert summary["explained"] > 0.5 and summary["intervals"] == 8000
    # In another unit of time, and with a charge of −4 × 0.5, z is divided by that charge alone.
    sized = dict(time=1000 * pulses, amplitude=-4, width=0.5)
    scaled = infer(events=1000 * events, pulses=sized)
    np.testing.assert_allclose(scaled.data["z"], unit.data["z"] / -2, atol=1e-12)


def test_pulses_without_effect_give_a_flat_curve_where_the_naive_method_shows_a_delay():
    events, pulses = cells.under_pulses(1, cycles=20_000, cv=0.15, charge=0)
    # The naive method uses only the interval that holds each pulse. The last few may have none.
    interval_index = np.searchsorted(events, pulses[:-3]) - 1
    is_late = pulses[:-3] - events[interval_index] > 0.9
    naive_late_advance = (1 - np.diff(events)[interval_index])[is_late].mean()
    result = infer(events=events, pulses=pulses)
    assert naive_late_advance < -0.08 and abs(result.data["z"][-2:].mean()) < 0.02
    assert (
        set(result.summary["status"]) == {"undetermined"} and abs(z_scores(result, 0)).max() < 3.5
    )


@pytest.mark.parametrize(
    "method, curve",
    [
        ("direct", "none"),
        ("direct", "smooth"),
        ("fit", "none"),
        ("fit", "smooth"),
        ("fit", "sharp"),
    ],
)
def test_the_bands_cover_the_truth_and_no_effect_is_found_where_there_is_none(method, curve):
    cycles = 2000 if method == "direct" else 200
    results, errors, sems = cells.inferred(method, curve, cycles, seeds=25)
    # A cell's bins err together, so 25 cells give the share to about 3%, and may all be covered.
    assert np.mean(abs(errors) < 1.96 * sems) > 0.89
    assert sems.mean() < 1.5 * np.sqrt(np.mean(errors**2))
    ok_share = np.mean([result.summary["status"][0] == "ok" for result in results])
    expected_share = 0 if curve == "none" else 1
    assert abs(ok_share - expected_share) < 0.1


def test_fit_chooses_its_order_and_gives_each_sweep_its_own_frequency():
    sweeps = []
    for seed, period in enumerate((1, 1.2, 0.8)):
        events, current = cells.under_noise(seed)
        sweeps.append(dict(events=period * events, current=current / period, dt=0.02 * period))
    result = infer(recordings=sweeps)
    assert abs(result.data["z"] - cells.smooth_curve(result.data["phase"])).max() < 0.1 * CURVE_PEAK
    assert result.summary["harmonics"][0] in (2, 3, 4) and result.summary["explained"][0] > 0.7
    assert np.ptp(infer(recordings=sweeps, harmonics=0).data["z"]) == 0


def test_fit_takes_pulses_too():
    events, pulses = cells.under_pulses(2, cv=0.01, every=0.7, charge=0.01)
    result = infer(events=events, pulses=pulses, method="fit")
    assert abs(z_scores(result, 0.01)).max() < 3.5 and z_scores(result, 0).max() > 10
    assert "several pulses in one cycle" in " ".join(infer(events=events, pulses=pulses).warnings)


@pytest.mark.parametrize("stimulus", cells.STIMULI)
def test_a_simulated_neuron_gives_back_its_prc(stimulus):
    assert max(cells.loop_errors(stimulus).values()) < 0.1


def test_a_saved_trace_is_a_recording():
    given = dict(regime="spiking", steps=6000, models="meanfield", shape="noise", amplitude=0.0002)
    run = stimlab.run("trace", **given)
    run.save("run", plot_format=None)
    saved = infer(recording="run/data.csv", harmonics=4)
    assert saved.summary["period"][0] == pytest.approx(150, rel=0.01)
    (entry,) = saved.protocol["recordings"]
    assert (entry["theta"], entry["rearm"]) == (run.protocol["theta"], run.protocol["rearm"])
    # Only a trace's own headings make its stimulus count half a step earlier than a real
    # recording's. Under any other headings, the times must be shifted to get the same curve.
    events = saved.extras["events"]["time"]
    steps = run.data["step"]
    for time_name, current_name, times in (
        ("step", "stimulus", steps),
        ("STEP", "Stimulus", steps),
        ("time", "stimulus", steps - 0.5),
        ("sample", "stimulus", steps - 0.5),
        ("step", "current", steps - 0.5),
    ):
        cells.write_csv("rig.csv", f"{time_name},{current_name}", times, run.data["stimulus"])
        result = infer(events=events, recording="rig.csv", harmonics=4)
        np.testing.assert_allclose(result.data["z"], saved.data["z"], atol=1e-3)


def test_a_trace_gives_the_observed_populations_levels_or_a_warning():
    populations = {"A": {"N": 1}, "B": {"N": 1, "theta": 0.6, "rearm": 0.1}}
    given = dict(regime="spiking", sigma=0, steps=4000, shape="noise", amplitude=0.0002)
    run = stimlab.run("trace", populations=populations, observe="B", models="network", **given)
    run.save("run", plot_format=None)

    def theta_and_warning(**keys):
        """Return the theta that was used, and whether a warning asks for --theta."""
        result = infer(recording="run/data.csv", harmonics=1, **keys)
        return result.protocol["recordings"][0]["theta"], "--theta" in " ".join(result.warnings)

    assert theta_and_warning() == (0.6, False)
    for damage in "", "theta: [", "{theta: .nan, rearm: 0}", "{theta: high, rearm: 0}", "- 1":
        Path("run/protocol.yaml").write_text(damage)
        _, was_warned = theta_and_warning()
        assert was_warned
        assert theta_and_warning(theta=0.6) == (0.6, False)


def test_the_worked_example_needs_nothing():
    result = infer()
    assert result.summary["explained"][0] > 0.8 and not result.warnings
    assert result.data["phase"][result.data["z"].argmax()] == pytest.approx(0.91, abs=0.03)


def cut_short(events, pulses):
    return events[:60], pulses[:13]


def add_pauses(events, pulses):
    """Drop every 30th event, and make the cell wait two more periods there."""
    kept = np.delete(events, np.s_[::30])
    return kept + 2 * (np.arange(len(kept)) // 29), pulses


def slow_down(events, pulses):
    """Lengthen the period steadily, by half over the 2,000 cycles."""
    return events * (1 + events / 8000), pulses


def pulse_at_one_phase(events, pulses):
    return events, events[:-1:5] + 0.3


@pytest.mark.parametrize(
    "change, warning",
    [
        (cut_short, "only 59 intervals"),
        (add_pauses, "pauses"),
        (slow_down, "drifts"),
        (pulse_at_one_phase, "too few pulses reached"),
    ],
)
def test_an_unsuitable_recording_gets_a_warning(change, warning):
    events, pulses = change(*cells.under_pulses(3))
    assert warning in " ".join(infer(events=events, pulses=pulses).warnings)


def test_a_stimulus_that_cannot_show_the_curve_leaves_it_undetermined():
    events, pulses = cells.under_pulses(4)
    cell_phase = np.interp(np.arange(0, 2010, 0.05), events, np.arange(len(events)))
    locked_current = np.cos(2 * np.pi * cell_phase)
    for stimulus, warning in (
        (dict(sine=dict(amplitude=1, frequency=1.3)), "too few frequencies"),
        (dict(current=locked_current, dt=0.05), "crosstalk"),
        (dict(pulses=dict(time=pulses, width=0.4)), "smears"),
    ):
        result = infer(events=events, **stimulus)
        assert result.summary["status"][0] == "undetermined" and warning in result.warnings[0]


def test_fit_has_the_period_of_an_irregular_cell():
    events, pulses = cells.under_pulses(5, cycles=8000, cv=0.2, charge=0)
    summary = infer(events=events, pulses=pulses, method="fit").summary
    assert summary["period"][0] == pytest.approx(1, abs=0.01) and summary["explained"][0] > -0.01


def test_a_perfectly_regular_cell_gives_no_curve():
    sine = dict(amplitude=1, frequency=0.37)
    result = infer(events=np.arange(200) * 0.1, sine=sine)
    assert result.summary["status"][0] == "undetermined" and abs(result.data["z"]).max() < 1e-6


def test_noise_is_coloured_and_the_same_for_every_trial_model_and_length():
    given = dict(shape="noise", amplitude=0.001, tau=10, N=2, trials=2)
    data = stimlab.run("trace", steps=100_000, **given).data
    current = data.where(model="network")["stimulus"]
    np.testing.assert_array_equal(current, data.where(model="meanfield")["stimulus"])
    assert current.std() == pytest.approx(0.001, rel=0.04)
    assert np.corrcoef(current[10:], current[:-10])[0, 1] == pytest.approx(1 / np.e, abs=0.04)
    same_seed = stimlab.run("trace", steps=50, seed=0, **given).data["stimulus"][:50]
    other_seed = stimlab.run("trace", steps=50, seed=1, **given).data["stimulus"][:50]
    assert (same_seed == current[:50]).all() and (other_seed != same_seed).all()
