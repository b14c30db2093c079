"""Neurons with a reset take their spikes from its condition, in every experiment."""

import math

import numpy as np
import pytest
from support import protocol_of, shipped_neuron

import stimlab
from stimlab.neurons.resets import find_spike

ONE_NEURON = {"N": 1, "sigma": 0, "trials": 1, "models": ["network"]}
LEAK = "v + (drive + I - v)/20"


def neuron(next_v, state=None, let=None, parameters=None, **other_next):
    """Return a neuron's mapping, with the term `free` for a leaky step without a reset."""
    return {
        "parameters": {"drive": 0} | (parameters or {}),
        "state": {"v": 0} | (state or {}),
        "let": {"free": LEAK} | (let or {}),
        "next": {"v": next_v} | other_next,
    }


# Each of these has the threshold 1.
FORMS = {
    "constant": neuron("0 if v >= 1 else free"),
    "reversed": neuron("free if 1 > v else 0"),
    "subtracted": neuron("free - H(v - 1)"),
    "multiplied": neuron(
        "free*(1 - fired) + low*fired", let={"fired": "v > top"}, parameters={"top": 1, "low": -0.5}
    ),
    "clipped": neuron("min(free, 1) if v < 1 else 0"),
    "within the step": neuron("0 if free >= 1 else free"),
    "subtracted within the step": neuron("free - H(free - 1)"),
    "shallow": neuron("0.99 if v >= 1 else free"),
    "subtracted by a flag": neuron("free - s", {"s": 0}, s="v >= 1 and not s"),
    "flag": neuron("0 if s else free", {"s": 0}, s="v >= 1"),
    "flag within the step": neuron("0 if s > 0.5 else free", {"s": 0}, s="H(free - 1)*(1 - s)"),
    "refractory": neuron(
        "0 if v >= 1 or r > 0 else free", {"r": 0}, r="5 if v >= 1 else max(r - 1, 0)"
    ),
    "adaptive": neuron(
        "0 if v >= 1 + a else free", {"a": 0}, a="a + 0.3 if v >= 1 + a else 0.99*a"
    ),
}
EXPONENTIAL = {
    "parameters": {"drive": 25},
    "state": {"v": -70},
    "next": {"v": "-70 if v > 0 else v + 0.01*(-70 - v + 2*exp((v + 50)/2) + drive + I)"},
}
REFRACTORY = {
    "parameters": {"mu": 25},
    "state": {"v": 10, "r": 0},
    "next": {
        "v": "10 if (v >= 20 or r > 0) else v + 0.05*(mu - v + I)/20",
        "r": "1.95 if v >= 20 else max(r - 0.05, 0)",
    },
}


def column(result, name):
    return np.array(result.data[name], float)


@pytest.mark.parametrize("form", FORMS)
def test_the_threshold_current_carries_x_to_the_reset(form):
    result = stimlab.run("threshold", neuron=FORMS[form], width=[1, 100], **ONE_NEURON)
    expected = [1 / (1 - 0.95**width) for width in (1, 100)]
    assert column(result, "threshold") == pytest.approx(expected, rel=2e-4)
    assert any("from the reset" in note for note in result.notes)


@pytest.mark.parametrize("form", ["constant", "within the step", "flag"])
def test_a_noisy_population_has_nearly_the_threshold_of_one_neuron(form):
    settings = {"N": 40, "sigma": 0.002, "c": 0, "trials": 2, "models": ["network"]}
    result = stimlab.run("threshold", neuron=FORMS[form], width=100, **settings)
    assert column(result, "threshold") == pytest.approx(1.006, rel=2e-3)


@pytest.mark.parametrize("drive", [1.5, 15])
def test_a_pulse_counts_every_subtraction(drive):
    v, spikes = 0.0, 0
    for step in range(300):
        v += ((drive if step < 200 else 0) - v) / 20 - (v >= 1)
        spikes += v >= 1
    pulse = {"amplitude": drive, "start": 0, "width": 200, "steps": 300}
    result = stimlab.run("trace", neuron=FORMS["subtracted"], transient=0, **pulse, **ONE_NEURON)
    assert result.summary["spikes"][0] == spikes


def test_a_threshold_that_moves_is_followed():
    v, a, times = 0.0, 0.0, []
    for step in range(20_000):
        if v >= 1 + a:
            v, a = 0, a + 0.3
            times.append(step)
        else:
            v, a = v + (2 - v) / 20, 0.99 * a
    result = stimlab.run("rates", neuron=FORMS["adaptive"], parameters={"drive": 2}, **ONE_NEURON)
    assert column(result, "period") == pytest.approx(np.diff(times)[50:].mean(), rel=1e-3)


def test_a_swept_threshold_holds_at_each_point():
    tops = [0.5, 1, 1.9]
    parameters = {"drive": 2, "top": tops}
    result = stimlab.run("rates", neuron=FORMS["multiplied"], parameters=parameters, **ONE_NEURON)
    periods = [math.ceil(math.log((2 - top) / 2.5, 0.95)) + 1 for top in tops]
    assert column(result, "period") == pytest.approx(periods)


@pytest.mark.parametrize(("form", "least"), [("constant", 1), ("within the step", 1 / 0.95)])
def test_a_start_at_the_threshold_is_a_spike(form, least):
    result = stimlab.run("excitability", neuron=FORMS[form], x0=[0.9, 1.1], **ONE_NEURON)
    assert column(result, "spikes").tolist() == [0, 1]
    assert result.summary["threshold"][0] == pytest.approx(least, rel=1e-4)


def test_a_phase_that_wraps_round_spikes_where_it_wraps():
    let = {"free": "v + (1 - cos(v) + (1 + cos(v))*(0.1 + I))/20"}
    point = protocol_of("trace", neuron=neuron("free - 2*pi*(free > pi)", let=let), N=1).point([])
    assert point["theta"] == pytest.approx(math.pi)


def test_the_spikes_of_a_burst_stay_one_cycle():
    let = {"free": "v + (0.04*v^2 + 5*v + 150 - u + I)/4"}
    u = "u + 2 if v >= 30 else u + (0.2*v - u)/200"
    chattering = neuron("-50 if v >= 30 else free", {"v": -65, "u": -13}, let, u=u)
    result = stimlab.run("rates", neuron=chattering, **ONE_NEURON)
    assert result.data["regime"][0] == "bursting"
    assert column(result, "spikes_per_cycle") == pytest.approx(5)


def test_noisy_neurons_fire_at_their_own_rate_whatever_else_is_swept():
    settings = {"N": 200, "c": 0, "sigma": 100, "watch": 200, "trials": 1, "models": ["network"]}
    settings |= {"transient": 3000, "steps": 10_000}

    def rate(mu, **level):
        result = stimlab.run("rates", neuron=REFRACTORY, parameters={"mu": mu}, **settings, **level)
        return column(result, "neuron_rate")[0]

    assert rate(21) == rate([21, 40]) == rate(21, theta=20)
    assert rate(21) == pytest.approx(0.00153, rel=0.03)


def test_a_population_in_step_keeps_its_rhythm():
    settings = {"N": 50, "sigma": 0.02, "c": 1, "trials": 1, "watch": 50, "models": ["network"]}
    result = stimlab.run("rates", neuron=FORMS["constant"], parameters={"drive": 1.5}, **settings)
    assert column(result, "rate") == pytest.approx(column(result, "neuron_rate"), rel=0.02)


@pytest.mark.parametrize("level", [{}, {"theta": -30}])
def test_an_overshoot_is_neither_a_divergence_nor_a_height(level):
    parameters = {"drive": [20, 22, 25, 30]}
    result = stimlab.run("rates", neuron=EXPONENTIAL, parameters=parameters, **ONE_NEURON, **level)
    assert column(result, "period") == pytest.approx([447, 303, 216, 152])
    assert column(result, "peak_to_peak") == pytest.approx(70)


@pytest.mark.parametrize("N", [8, 40])  # One for each of the network's kernels.
def test_a_population_mean_leaves_out_the_overshoot(N):
    settings = {"N": N, "sigma": 1, "c": 0, "trials": 1, "models": ["network"]}
    result = stimlab.run("trace", neuron=EXPONENTIAL, steps=1000, **settings)
    assert -70.1 < column(result, "x").min() < column(result, "x").max() <= 0


def test_a_true_divergence_is_still_reported():
    falling = neuron("0 if v >= 1 else v + (drive + I + v)/20", parameters={"drive": 1})
    result = stimlab.run("rates", neuron=falling, parameters={"drive": [1, -1]}, **ONE_NEURON)
    assert list(result.data["status"]) == ["ok", "diverged"]


@pytest.mark.parametrize("name", ["courbage-nekorkin", "rulkov", "chialvo", "hodgkin-huxley"])
def test_a_map_that_shapes_its_own_spike_has_no_reset(name):
    shipped = shipped_neuron(name)
    for regime in shipped.regimes.values():
        values = tuple(
            regime.get(shipped.parameter_key(key), default)
            for key, default in shipped.parameters.items()
        )
        assert find_spike(shipped.equations, values, shipped.initial_state) is None


@pytest.mark.parametrize(
    "next_v",
    [
        "v + (v - v^3/3 - w)/5 + I",
        "v + (v - v^3/3 - w)/5 - 0.3*H(v) + I",
        "v + (-1 - v - w)/5 + I",
    ],
)
def test_a_current_that_a_spike_switches_on_is_no_reset(next_v):
    mapping = neuron(next_v, {"v": -1, "w": 0}, w="0.99*w + 0.1*H(v)")
    assert protocol_of("trace", neuron=mapping).neuron.spike is None


def test_a_reset_within_the_step_is_timed_alike_if_the_input_is_filtered():
    let = {"free": "v + (s - v)/20"}
    seen = neuron("0 if v >= 1 else free", {"s": 0}, let, s="(s + I)/2")
    unseen = neuron("0 if free >= 1 else free", {"s": 0}, let, s="(s + I)/2")
    latencies = [
        stimlab.run("pulse", neuron=each, amplitude=2, width=20, **ONE_NEURON).summary["latency"][0]
        for each in (seen, unseen)
    ]
    assert latencies[0] == pytest.approx(latencies[1])


def test_a_theta_that_x_never_shows_gets_a_warning():
    protocol = protocol_of("rates", neuron=FORMS["within the step"], theta=1, **ONE_NEURON)
    assert "Leave theta out" in " ".join(protocol.warnings)


def test_a_reset_that_is_not_recognised_gets_a_warning():
    smooth = neuron("free*(1 - tanh(1000*(v - 1)))/2", parameters={"drive": 1.5})
    assert "--theta" in " ".join(protocol_of("rates", neuron=smooth, **ONE_NEURON).warnings)


def test_a_population_with_a_reset_inherits_no_level():
    populations = {"A": {"neuron": "chialvo"}, "B": {"neuron": FORMS["constant"]}}
    protocol = protocol_of("trace", populations=populations)
    stored = protocol_of(protocol.to_mapping())
    assert stored.digest == protocol.digest
    assert stored.populations["A"].settings["theta"] == 1
    assert stored.populations["B"].spike


def test_a_synapse_opens_at_the_threshold_or_asks_for_a_level():
    synapse = [{"kind": "chemical", "strength": 0.1, "reversal": 2}]
    protocol = protocol_of("trace", neuron=FORMS["constant"], connections=synapse)
    assert protocol.point([]).circuit.connections[0].level == 1
    with pytest.raises(stimlab.InputError, match="`level`"):
        protocol_of("trace", neuron=FORMS["within the step"], connections=synapse)


# Its threshold rises with each spike, so that v stays high after a reset by subtraction.
CREEPING = {
    "state": {"v": 0, "a": 0, "fired": 0},
    "let": {"free": "0.95*v + 0.06 + I - fired"},
    "next": {"v": "free", "a": "0.99*a + fired", "fired": "free > 1 + 0.2*a"},
}
FAST = {"state": {"v": 0}, "let": {"f": "0.9*v + 0.4 + I"}, "next": {"v": "f - H(f - 1)"}}
SLOW = neuron("0 if v >= 1 else free", parameters={"drive": 1.5})
SINE = {"shape": "sine", "amplitude": 0.05, "period": 200, "sigma": 1e-9}


@pytest.mark.parametrize(
    "experiment, settings, is_warned",
    [
        ("rates", {"neuron": FAST, "steps": 2000}, True),
        ("entrain", {"neuron": CREEPING, **SINE}, True),
        ("rates", {"neuron": SLOW, "steps": 2000}, False),
        ("trace", {"neuron": SLOW}, False),
        ("prc", {"neuron": SLOW, "phases": 2}, False),
    ],
)
def test_a_mean_that_misses_volleys_gets_a_warning(experiment, settings, is_warned):
    result = stimlab.run(experiment, N=20, trials=2, models="network", **settings)
    assert ("while each neuron fires" in " ".join(result.warnings)) == is_warned


def test_a_sweep_in_which_only_some_points_burst_gets_a_warning():
    chattering = {
        "parameters": {"drive": 10},
        "state": {"v": -65, "u": -13},
        "let": {"f": "v + 0.25*(0.04*v*v + 5*v + 140 - u + drive + I)"},
        "next": {"v": "-50 if f >= 30 else f", "u": "u + 0.005*(0.2*v - u) + 2*(f >= 30)"},
    }
    for drives, is_warned in ([10, 20], True), ([10, 11], False):
        result = stimlab.run("rates", neuron=chattering, parameters={"drive": drives}, **ONE_NEURON)
        assert ("burst at some points" in " ".join(result.warnings)) == is_warned


def test_levels_that_no_spike_has_set_get_a_warning():
    only_its_threshold_jumps = neuron(
        "free", {"h": 0}, parameters={"drive": 1.5}, h="0.98*h + (v > 1 + h)"
    )
    result = stimlab.run("rates", neuron=only_its_threshold_jumps, **ONE_NEURON)
    assert "onset levels are a guess" in " ".join(result.warnings)
