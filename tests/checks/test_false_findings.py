"""Cases that once gave a wrong finding in silence: a false `agree`, or the wrong cause."""

import numpy as np
import pytest

import stimlab
from stimlab import InputError, NoResultError

ONE_NEURON = dict(N=1, sigma=0, trials=1, models="network")

LEAKY = {
    "parameters": {"mu": 25},
    "state": {"v": 10, "r": 0},
    "next": {
        "v": "10 if (v >= 20 or r > 0) else v + 0.05*(mu - v + I)/20",
        "r": "1.95 if v >= 20 else max(r - 0.05, 0)",
    },
}
FITZHUGH_NAGUMO = {
    "state": {"v": -1, "w": 0},
    "next": {"v": "v + 0.1*(v - v^3/3 - w + 0.5 + I)", "w": "w + 0.008*(v + 0.7 - 0.8*w)"},
}


def verdict_on_screen(cli, result):
    result.save("saved", plot_format=None)
    outcome = cli("show saved --format summary --check")
    return outcome.code, " ".join(outcome.out[outcome.out.index("Verdict:") :].split())


@pytest.mark.parametrize("watch", [0, 8])
def test_neurons_that_fire_out_of_step_are_not_silent_and_do_not_agree(cli, watch):
    settings = dict(N=200, c=0, sigma=100, theta=20, trials=5, steps=4000, watch=watch)
    result = stimlab.run("rates", neuron=LEAKY, **settings)
    assert list(result.data["rate"]) == [0, 0]
    assert result.data["regime"][0] == "asynchronous"
    code, verdict = verdict_on_screen(cli, result)
    assert code == 3 and verdict.startswith("Verdict: undetermined")
    assert "silent" not in verdict and "--steps" not in verdict


@pytest.mark.parametrize("sigma", [0, 0.001])
@pytest.mark.parametrize("levels", [dict(theta=5, rearm=4), dict(theta=-4, rearm=-5)])
def test_spikes_that_miss_the_levels_are_no_agreement(sigma, levels):
    result = stimlab.run(
        "rates", regime="spiking", N=20, sigma=sigma, trials=5, steps=2000, **levels
    )
    assert result.summary.where(model="meanfield")["agreement"][0] == "undetermined"
    assert any("--rearm" in warning for warning in result.warnings)


def test_a_population_at_rest_is_still_silent_and_agrees(cli):
    result = stimlab.run("rates", regime="excitable", N=20, trials=5, steps=2000)
    code, verdict = verdict_on_screen(cli, result)
    assert code == 0 and "both are silent" in verdict


def test_two_flat_traces_are_no_agreement():
    result = stimlab.run("pulse", amplitude=0, sigma=0)
    assert result.summary.where(model="meanfield")["agreement"][0] == "undetermined"


# A repulsive connection spreads the neurons round their cycle, so X hovers between the levels.
DESYNCHRONISED = dict(
    neuron=FITZHUGH_NAGUMO,
    connections=[{"kind": "mean", "strength": -0.05}],
    N=200,
    c=0.001,
    sigma=0.3,
    theta=-0.3,
    rearm=-1.2,
    transient=20_000,
    steps=8000,
    trials=2,
    models="network",
)


def test_lost_synchrony_is_not_blamed_on_rearm():
    result = stimlab.run("rates", **DESYNCHRONISED)
    (row,) = result.data.rows()
    assert row["synchrony"] < 2 / np.sqrt(200)
    assert (row["status"], row["regime"]) == ("no-oscillation", "asynchronous")
    assert "--rearm" not in " ".join(result.warnings)
    with pytest.raises(NoResultError, match="out of step"):
        stimlab.run("prc", **DESYNCHRONISED)


@pytest.mark.parametrize(
    "experiment, stimulus",
    [("trace", dict(amplitude=0.01)), ("entrain", dict(amplitude=0.01, period=390))],
)
def test_nor_is_it_under_a_stimulus(experiment, stimulus):
    result = stimlab.run(experiment, **DESYNCHRONISED, **stimulus)
    assert "no-rearm" not in result.data["status"]
    assert "out of step" in " ".join(result.warnings) and "--rearm" not in " ".join(result.warnings)


def neuron_with(term, start=-40, reset=""):
    """A neuron that rests at -65, unless the term has no value on the way there."""
    following = f"{reset}v + 0.1*(-65 - v + 0.001*term + I)"
    return {"state": {"v": start}, "let": {"term": term}, "next": {"v": following}}


RATE = "(v + 40)/(1 - exp(-(v + 40)/10))"
LEVELS = dict(theta=0, rearm=-50, prominence=1)


@pytest.mark.parametrize(
    "experiment, neuron, settings, words",
    [
        ("rates", neuron_with(RATE), {}, r"let.term, \(v \+ 40\)/.* is 0/0 at v = -40. .*exprel"),
        ("trace", neuron_with(RATE, -30), dict(x0=-40), "0/0 at v = -40. .*exprel"),
        ("rates", neuron_with(RATE, -30, "-40 if v < -60 else "), {}, "0/0 at v = -40. .*exprel"),
        ("trace", neuron_with("log(v + 50)"), {}, r"log\(v \+ 50\) is the logarithm"),
        ("stability", neuron_with("sqrt(v + 50)"), {}, "root of a negative"),
        ("rates", neuron_with("1/(v + 40)"), {}, "division by 0"),
    ],
)
def test_an_undefined_value_is_named_and_not_called_divergence(experiment, neuron, settings, words):
    levels = {} if experiment == "stability" else LEVELS
    with pytest.raises(NoResultError, match=words) as raised:
        stimlab.run(experiment, neuron=neuron, **ONE_NEURON, **levels, **settings)
    assert "nearer to rest" not in str(raised.value)


def test_the_advised_form_with_exprel_has_the_same_value_and_runs():
    def next_v(term, start):
        run = stimlab.run(
            "trace", neuron=neuron_with(term, start), transient=0, steps=1, **ONE_NEURON, **LEVELS
        )
        return run.data["x"][1]

    advised = "10/exprel(-(v + 40)/10)"
    assert next_v(advised, -30) == pytest.approx(next_v(RATE, -30), rel=1e-14)
    assert next_v(advised, -40) == pytest.approx(-42.5 + 0.001)


def test_an_overflow_is_still_called_divergence():
    neuron = {"state": {"v": 1}, "next": {"v": "exp(v) + I"}}
    with pytest.raises(NoResultError, match=r"diverged.*nearer to rest"):
        stimlab.run("rates", neuron=neuron, **ONE_NEURON, **LEVELS)


@pytest.mark.parametrize(
    "noise", ["randn()", "0.1*normal(0, 1)", "np.random.randn()", "xi", "rand"]
)
def test_a_random_number_in_an_equation_is_pointed_to_sigma(noise):
    with pytest.raises(InputError, match="sigma"):
        stimlab.run("trace", neuron={"state": {"v": 0}, "next": {"v": f"v/2 + I + {noise}"}})


def sheared_oscillator(attraction):
    """A Stuart-Landau oscillator by Euler steps. Its radius affects its speed."""
    radius = "(x^2 + y^2)"
    return {
        "state": {"x": 1, "y": 0},
        "next": {
            "x": f"x + 0.01*({attraction}*x*(1 - {radius}) - y*(2 - {radius}) + I)",
            "y": f"y + 0.01*({attraction}*y*(1 - {radius}) + x*(2 - {radius}))",
        },
    }


@pytest.mark.parametrize("attraction, is_noted", [(0.05, True), (2, False)])
def test_a_cycle_that_has_not_recovered_gets_a_note(attraction, is_noted):
    neuron = sheared_oscillator(attraction)
    result = stimlab.run("prc", neuron=neuron, amplitude=0.1, phases=8, **ONE_NEURON)
    assert any("still perturbed" in note for note in result.notes) == is_noted


def test_a_stimulus_that_does_nothing_gets_a_note():
    result = stimlab.run("prc", amplitude=0, phases=4, steps=2000, **ONE_NEURON)
    assert any("not moved by the stimulus" in note for note in result.notes)
