"""Test users' own neuron files: reading them, their errors, and the defaults chosen for them."""

import json
import random
from contextlib import suppress
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from support import resolved

import stimlab
from stimlab.codegen import llvm_compiler
from stimlab.models.network import step_codegen
from stimlab.neurons import shipped

ONE_NEURON = dict(N=1, sigma=0, trials=1, models="network")
"""The settings for one run of a single neuron without noise."""
FITZHUGH = """\
parameters: {a: 0.7, b: 0.8, drive: 0.5}
state: {v: -1, w: 0}
let:
  cubic: v - v^3/3
next:
  v: v + 0.5*(cubic - w + drive + I)
  w: w + 0.04*(v + a - b*w)
"""


def write_neuron_file(text=FITZHUGH):
    """Write a neuron file in the test's working folder, and return its name."""
    Path("mine.yaml").write_text(text, "utf-8")
    return "mine.yaml"


@pytest.mark.parametrize(
    "old, new, phrases",
    [
        ("+ drive", "+ drvie", ["line 6", "'drvie'", "drive"]),
        ("v^3/3", "2v", ["line 4", "'2v'", "2*v"]),
        ("b*w)", "b(w - a))", ["line 7", "'b'", "b*("]),
        ("b*w)", "bw)", ["line 7", "'bw'", "b*w"]),
        ("b*w)", "b*w", ["line 7", "never closed"]),
        ("w: 0}", "w: 0, z: 0}", ["line 2", "'z'", "`next`"]),
        ("v^3/3", "other\n  other: cubic", ["circle", "cubic needs other"]),
        (" + I", "", ["no I", "+ I"]),
        ("drive: 0.5", "drive: 0.5, I: 1", ["line 1", "'I' is the input"]),
        ("drive: 0.5", "drive: 0.5, v: 1", ["'v' is also under"]),
        ("drive: 0.5", "drive: high", ["line 1", "parameters.drive"]),
        ("v^3/3", "__import__('os').mkdir('ran')", ["line 4", "no meaning"]),
        ("v - v^3/3", "!!python/object/apply:os.mkdir [ran]", ["line 4"]),
    ],
)
def test_an_error_gives_the_line_the_symbol_and_the_fix(cli, old, new, phrases):
    code, _, err = cli(f"prc --neuron {write_neuron_file(FITZHUGH.replace(old, new))}")
    assert code == 2
    assert not Path("ran").exists()  # Two cases try to make this folder by running code.
    assert all(phrase in " ".join(err.split()) for phrase in phrases), err


@pytest.mark.parametrize(
    "flags, phrase",
    [
        ("--neuron chialvo --J 0.05", "--param"),
        ("--neuron chialvo --param kk=1", "no parameter 'kk'"),
        ("--neuron chialvo --param k", "NAME=VALUE"),
        ("--neuron chialvo --regime mixed", "spiking"),
        ("--neuron chialov", "chialvo"),
    ],
)
def test_a_flag_that_does_not_suit_the_neuron_is_an_error(cli, flags, phrase):
    code, _, err = cli(f"prc {flags}")
    assert code == 2 and phrase in " ".join(err.split())


@pytest.mark.parametrize("seed", range(2))
def test_a_randomly_edited_file_gives_a_neuron_or_an_input_error(seed):
    generator = random.Random(seed)
    accepted = 0
    fragments = [
        *"{}[]:,-\n 0x(",
        "null",
        "1e999",
        ".nan",
        "next",
        "state",
        "&a ",
        "*a",
        "rest: 1\n",
    ]
    for _ in range(200):
        text = list(shipped.path("rulkov").read_text("utf-8"))
        start = generator.randrange(len(text))
        text[start : start + generator.choice([0, 1, 4, 20])] = generator.choice(fragments)
        with suppress(stimlab.InputError):
            accepted += bool(resolved("experiment: prc", neuron=write_neuron_file("".join(text))))
    assert 10 < accepted < 190  # Both outcomes were exercised.


def test_any_word_is_a_name_and_parameters_have_their_own_namespace():
    names = ["on", "N", "S", "E", "beta", "lambda", "β", "c", "sigma", "no", "pi", "n"]
    # Each parameter is a different power of two, so their sum shows that each was read once.
    listed = ", ".join(f"{name}: {2**k}" for k, name in enumerate(names))
    text = f"parameters: {{{listed}}}\nstate: {{y: 0}}\nnext:\n  y: {' + '.join(names)} + I"
    settings = dict(
        neuron=write_neuron_file(text), parameters={"N": [2, 0]}, steps=1, transient=0, theta=9
    )
    result = stimlab.run("trace", **ONE_NEURON, **settings)
    assert list(result.data.where(step=1)["x"]) == [4095, 4093] and "parameters.N" in result.data
    result.save("out", plot_format=None)
    Path("mine.yaml").unlink()
    assert stimlab.run("out/protocol.yaml").data == result.data


def test_a_neuron_may_have_sixteen_variables_but_no_more():
    def chain(size):
        """Return a delay line, in which the input takes `size` steps to reach x0."""
        equations = {f"x{k}": f"x{k + 1}" for k in range(size - 1)} | {f"x{size - 1}": "I"}
        return {"state": dict.fromkeys(equations, 0), "next": equations}

    settings = dict(amplitude=1, start=0, width=1, steps=20, theta=0.5, N=40, sigma=1e-9, c=0)
    x = stimlab.run("pulse", neuron=chain(16), **settings).data["x"]
    assert list(x.reshape(2, -1).argmax(axis=1)) == [16, 16]
    with pytest.raises(stimlab.InputError, match="limit is 16"):
        stimlab.run("pulse", neuron=chain(17), **settings)


@pytest.mark.parametrize("scale, offset", [(1000, 0), (0.001, 0), (40, -60)])
def test_nothing_depends_on_the_units_of_x(scale, offset):
    def neuron(scale, offset, drive):
        """Return the FitzHugh–Nagumo neuron in terms of V = offset + scale × v."""
        return {
            "state": {"V": offset - scale, "w": 0},
            "let": {"v": f"(V - {offset})/{scale}"},
            "next": {
                "V": f"V + {scale}*0.5*(v - v^3/3 - w + {drive}) + I",
                "w": "w + 0.04*(v + 0.7 - 0.8*w)",
            },
        }

    def measured(scale, offset):
        """Return the period, the threshold current and the threshold x, in the units of v."""
        resting, firing = (neuron(scale, offset, drive) for drive in (0, 0.5))
        return (
            stimlab.run("rates", neuron=firing, **ONE_NEURON).data["period"][0],
            stimlab.run("threshold", neuron=resting, width=5, **ONE_NEURON).data["threshold"][0]
            / scale,
            (stimlab.run("excitability", neuron=resting).summary["threshold"][0] - offset) / scale,
        )

    assert measured(scale, offset) == pytest.approx(measured(1, 0), rel=0.02)


def test_missing_levels_come_from_a_free_run_and_the_user_is_told(cli):
    code, out, err = cli(f"prc --neuron {write_neuron_file()} --dry-run")
    protocol = yaml.safe_load(out)
    assert code == 0 and "from a free run" in err
    assert -1.9 < protocol["rearm"] < protocol["theta"] < 1.5  # Within the range of v.
    assert protocol["theta"] != 0.2  # The default neuron's level.
    assert protocol["neuron"]["next"] == yaml.safe_load(FITZHUGH)["next"]


def test_an_evoked_run_of_a_neuron_without_a_rest_state_is_an_error():
    with pytest.raises(stimlab.NoResultError, match="no stable rest"):
        stimlab.run("pulse", neuron=write_neuron_file(), **ONE_NEURON)


def test_the_default_neurons_divergence_limit_does_not_apply_to_others():
    doubling = dict(
        neuron={"state": {"x": 1}, "next": {"x": "2*x"}}, transient=0, steps=10, **ONE_NEURON
    )
    assert stimlab.run("trace", **doubling).data["x"][-1] == 1024
    with pytest.raises(stimlab.NoResultError, match="diverged at step 7"):
        stimlab.run("trace", limit=100, **doubling)


def test_a_sweep_compiles_once_and_a_later_process_not_at_all(monkeypatch):
    compiled = []
    generate_code = step_codegen.write_small_population_steps

    def record_and_generate(equations):
        compiled.append(equations)
        return generate_code(equations)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path("cache").resolve()))
    monkeypatch.setattr(step_codegen, "write_small_population_steps", record_and_generate)
    settings = dict(
        neuron=write_neuron_file(FITZHUGH.replace("0.04", "0.041")), steps=2000, **ONE_NEURON
    )
    data = stimlab.run("rates", parameters={"drive": [0.4, 0.5, 0.6]}, **settings).data
    assert len(set(data["period"])) == 3 and len(compiled) == 1
    # Imitate a new process. The old dictionary is kept, since its code is freed along with it.
    loaded = llvm_compiler._LOADED
    monkeypatch.setattr(llvm_compiler, "_LOADED", {})
    stimlab.run("rates", parameters={"a": 0.6}, **settings)
    assert len(compiled) == 1 and llvm_compiler._LOADED and loaded


@pytest.mark.parametrize("name", shipped.names())
def test_a_printed_neuron_is_the_shipped_one_and_fits_the_schema(cli, name):
    assert name in cli("neurons").out
    text = cli(f"neurons {name}").out
    copy, original = (
        resolved("experiment: prc", neuron=n) for n in (write_neuron_file(text), name)
    )
    assert copy == original
    jsonschema.validate({"experiment": "prc", "neuron": yaml.safe_load(text)}, schema(cli))
    jsonschema.validate(original, schema(cli))


def schema(cli):
    """Return the JSON schema that `stimlab schema` prints."""
    return json.loads(cli("schema").out)


def test_the_default_neurons_equations_as_a_users_file_give_the_same_numbers():
    file = yaml.safe_load(shipped.path("courbage-nekorkin").read_text("utf-8"))
    neuron = {key: file[key] for key in ("parameters", "state", "next")}
    settings = dict(
        amplitude=0.2, width=3, N=50, steps=150, start=5, models="network", x0=0.1, y0=0
    )
    result = stimlab.run("pulse", neuron=neuron, parameters={"J": 0.02, "beta": 0.4}, **settings)
    np.testing.assert_array_equal(result.data["x"], stimlab.run("pulse", **settings).data["x"])


def adaptive_exponential(millivolt, picoampere):
    """Return the adaptive exponential neuron, in units where 1 mV and 1 pA have these values."""
    rising = "(-30*(v + 70.6) + 60*exp((v + 50.4)/2) - W + drive + I/pA)/2810"
    return {
        "parameters": {"mV": millivolt, "pA": picoampere, "drive": 0},
        "state": {"V": -70.6 * millivolt, "w": 0},
        "let": {"v": "V/mV", "W": "w/pA"},
        "next": {
            "V": f"-70.6*mV if V >= 0 else min(0, V + mV*{rising})",
            "w": "w + 80.5*pA if V >= 0 else w + pA*(4*(v + 70.6) - W)/1440",
        },
    }


@pytest.mark.parametrize("units", [(1, 1), (1e-3, 1e-12)], ids=["mV and pA", "V and A"])
def test_rest_noise_and_coupling_suit_any_units(units):
    swept = dict(parameters={"drive": "0:1000:200"}, trials=1, steps=100, transient=0)
    summary = stimlab.run("stability", neuron=adaptive_exponential(*units), **swept).summary
    assert summary["bifurcation_at"][0] == pytest.approx(627.18, abs=0.01)
    firing = dict(
        neuron=adaptive_exponential(*units), parameters={"drive": 1000}, N=10, trials=2, steps=5000
    )
    assert stimlab.run("rates", **firing).data["status"][0] == "ok"


def test_rest_is_the_fixed_point_nearest_the_start():
    # The theta neuron, whose fixed points repeat every 2π.
    theta_neuron = {
        "state": {"x": 0},
        "next": {"x": "x + 0.05*(1 - cos(x) + (1 + cos(x))*(I - 0.05))"},
    }
    x = stimlab.run("stability", neuron=theta_neuron, trials=1, steps=100).data["x"][0]
    assert x == pytest.approx(-2 * np.arctan(np.sqrt(0.05)))


def test_a_resting_neuron_fires_only_where_it_is_reset():
    leaky = {"state": {"v": 0}, "next": {"v": "0 if v >= 1 else v + (I - v)/20"}}
    data = stimlab.run("threshold", neuron=leaky, width=100, **ONE_NEURON).data
    # From rest, a current I brings v to I·(1 − 0.95ⁿ) in n steps.
    assert data["threshold"][0] == pytest.approx(1 / (1 - 0.95**100), rel=1e-3)


def test_slow_bursts_are_not_taken_for_spikes():
    # The Hindmarsh–Rose neuron, by Euler steps of 0.01.
    equations = {
        "x": "x + 0.01*(y - x^3 + 3*x^2 - z + 2 + I)",
        "y": "y + 0.01*(1 - 5*x^2 - y)",
        "z": "z + 1e-5*(4*(x + 1.6) - z)",
    }
    neuron = {"state": {"x": -1.5, "y": -10, "z": 2}, "next": equations}
    assert stimlab.run("rates", neuron=neuron, **ONE_NEURON).data["regime"][0] == "bursting"


@pytest.mark.parametrize(
    "extra_keys, phrase",
    [({}, "levels are a guess"), ({"rest": {"x": 5}, "defaults": {"theta": 9}}, "no fixed point")],
)
def test_a_doubtful_level_or_rest_is_a_warning(extra_keys, phrase):
    linear = {"state": {"x": 1}, "next": {"x": "x/2 + I"}} | extra_keys
    assert phrase in " ".join(stimlab.run("pulse", neuron=linear, **ONE_NEURON).warnings)


def test_absurd_scales_are_an_input_error():
    with pytest.raises(stimlab.InputError, match="scales"):
        stimlab.run("trace", neuron=write_neuron_file(FITZHUGH + "scales: {period: 1e30}"))


def test_a_sweep_that_only_one_neuron_has_gives_curves_of_its_own():
    swept = stimlab.run(
        "prc", neuron="chialvo", parameters={"k": [0.04, 0.05]}, phases=4, **ONE_NEURON
    )
    figure = stimlab.compare(
        swept, stimlab.run("prc", neuron="izhikevich", phases=4, **ONE_NEURON)
    ).plot()
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert len(labels) == 3 and all("neuron = " in label for label in labels)
