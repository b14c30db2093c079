"""A user's own neuron: its file, its mistakes, and what is chosen for it."""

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

ONE = dict(N=1, sigma=0, trials=1, models="network")
FITZHUGH = """\
parameters: {a: 0.7, b: 0.8, drive: 0.5}
state: {v: -1, w: 0}
let:
  cubic: v - v^3/3
next:
  v: v + 0.5*(cubic - w + drive + I)
  w: w + 0.04*(v + a - b*w)
"""


def written(text=FITZHUGH):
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
def test_a_mistake_gets_its_line_its_symbol_and_the_mend(cli, old, new, phrases):
    code, _, err = cli(f"prc --neuron {written(FITZHUGH.replace(old, new))}")
    assert code == 2 and not Path("ran").exists()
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
def test_flags_that_do_not_suit_the_neuron(cli, flags, phrase):
    code, _, err = cli(f"prc {flags}")
    assert code == 2 and phrase in " ".join(err.split())


@pytest.mark.parametrize("seed", range(2))
def test_any_edit_gives_a_neuron_or_our_own_error(seed):
    draw, read = random.Random(seed), 0
    scraps = [*"{}[]:,-\n 0x(", "null", "1e999", ".nan", "next", "state", "&a ", "*a", "rest: 1\n"]
    for _ in range(200):
        text = list(shipped.path("rulkov").read_text("utf-8"))
        at = draw.randrange(len(text))
        text[at : at + draw.choice([0, 1, 4, 20])] = draw.choice(scraps)
        with suppress(stimlab.InputError):
            read += bool(resolved("experiment: prc", neuron=written("".join(text))))
    assert 10 < read < 190


def test_any_word_is_a_name_and_parameters_have_their_own_namespace():
    names = ["on", "N", "S", "E", "beta", "lambda", "β", "c", "sigma", "no", "pi", "n"]
    listed = ", ".join(f"{name}: {2**k}" for k, name in enumerate(names))
    text = f"parameters: {{{listed}}}\nstate: {{y: 0}}\nnext:\n  y: {' + '.join(names)} + I"
    given = dict(neuron=written(text), parameters={"N": [2, 0]}, steps=1, transient=0, theta=9)
    result = stimlab.run("trace", **ONE, **given)
    assert list(result.data.where(step=1)["x"]) == [4095, 4093] and "parameters.N" in result.data
    result.save("out", plot_format=None)
    Path("mine.yaml").unlink()
    assert stimlab.run("out/protocol.yaml").data == result.data


def test_sixteen_variables_and_no_more():
    def chain(size):
        following = {f"x{k}": f"x{k + 1}" for k in range(size - 1)} | {f"x{size - 1}": "I"}
        return {"state": dict.fromkeys(following, 0), "next": following}

    given = dict(amplitude=1, start=0, width=1, steps=20, theta=0.5, N=40, sigma=1e-9, c=0)
    x = stimlab.run("pulse", neuron=chain(16), **given).data["x"]
    assert list(x.reshape(2, -1).argmax(axis=1)) == [16, 16]
    with pytest.raises(stimlab.InputError, match="limit is 16"):
        stimlab.run("pulse", neuron=chain(17), **given)


@pytest.mark.parametrize("scale, offset", [(1000, 0), (0.001, 0), (40, -60)])
def test_nothing_depends_on_the_units_of_x(scale, offset):
    def neuron(scale, offset, drive):
        return {
            "state": {"V": offset - scale, "w": 0},
            "let": {"v": f"(V - {offset})/{scale}"},
            "next": {
                "V": f"V + {scale}*0.5*(v - v^3/3 - w + {drive}) + I",
                "w": "w + 0.04*(v + 0.7 - 0.8*w)",
            },
        }

    def measured(scale, offset):
        resting, firing = (neuron(scale, offset, drive) for drive in (0, 0.5))
        return (
            stimlab.run("rates", neuron=firing, **ONE).data["period"][0],
            stimlab.run("threshold", neuron=resting, width=5, **ONE).data["threshold"][0] / scale,
            (stimlab.run("excitability", neuron=resting).summary["threshold"][0] - offset) / scale,
        )

    assert measured(scale, offset) == pytest.approx(measured(1, 0), rel=0.02)


def test_levels_come_from_a_free_run_and_it_says_so(cli):
    code, out, err = cli(f"prc --neuron {written()} --dry-run")
    protocol = yaml.safe_load(out)
    assert code == 0 and "from a free run" in err
    assert -1.9 < protocol["rearm"] < protocol["theta"] < 1.5 and protocol["theta"] != 0.2
    assert protocol["neuron"]["next"] == yaml.safe_load(FITZHUGH)["next"]


def test_a_neuron_without_rest_says_so():
    with pytest.raises(stimlab.NoResultError, match="no stable rest"):
        stimlab.run("pulse", neuron=written(), **ONE)


def test_the_limit_is_the_neurons_own():
    doubling = dict(neuron={"state": {"x": 1}, "next": {"x": "2*x"}}, transient=0, steps=10, **ONE)
    assert stimlab.run("trace", **doubling).data["x"][-1] == 1024
    with pytest.raises(stimlab.NoResultError, match="diverged at step 7"):
        stimlab.run("trace", limit=100, **doubling)


def test_a_sweep_compiles_once_and_a_later_process_not_at_all(monkeypatch):
    compiled, real = [], step_codegen.across_trials
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path("cache").resolve()))
    monkeypatch.setattr(step_codegen, "across_trials", lambda eq: compiled.append(eq) or real(eq))
    given = dict(neuron=written(FITZHUGH.replace("0.04", "0.041")), steps=2000, **ONE)
    data = stimlab.run("rates", parameters={"drive": [0.4, 0.5, 0.6]}, **given).data
    assert len(set(data["period"])) == 3 and len(compiled) == 1
    loaded = llvm_compiler._LOADED  # Held, as its code lives only as long as it does.
    monkeypatch.setattr(llvm_compiler, "_LOADED", {})
    stimlab.run("rates", parameters={"a": 0.6}, **given)
    assert len(compiled) == 1 and llvm_compiler._LOADED and loaded


@pytest.mark.parametrize("name", shipped.names())
def test_a_printed_neuron_is_the_shipped_one_and_fits_the_schema(cli, name):
    assert name in cli("neurons").out
    text = cli(f"neurons {name}").out
    copy, original = (resolved("experiment: prc", neuron=n) for n in (written(text), name))
    assert copy == original
    jsonschema.validate({"experiment": "prc", "neuron": yaml.safe_load(text)}, schema(cli))
    jsonschema.validate(original, schema(cli))


def schema(cli):
    return json.loads(cli("schema").out)


def test_the_papers_equations_as_a_users_file_give_the_same_numbers():
    file = yaml.safe_load(shipped.path("courbage-nekorkin").read_text("utf-8"))
    mine = {key: file[key] for key in ("parameters", "state", "next")}
    given = dict(amplitude=0.2, width=3, N=50, steps=150, start=5, models="network", x0=0.1, y0=0)
    ours = stimlab.run("pulse", neuron=mine, parameters={"J": 0.02, "beta": 0.4}, **given)
    np.testing.assert_array_equal(ours.data["x"], stimlab.run("pulse", **given).data["x"])


def adaptive(volt, ampere):
    """The adaptive exponential neuron, given the sizes of a millivolt and of a picoampere."""
    rising = "(-30*(v + 70.6) + 60*exp((v + 50.4)/2) - W + drive + I/pA)/2810"
    return {
        "parameters": {"mV": volt, "pA": ampere, "drive": 0},
        "state": {"V": -70.6 * volt, "w": 0},
        "let": {"v": "V/mV", "W": "w/pA"},
        "next": {
            "V": f"-70.6*mV if V >= 0 else min(0, V + mV*{rising})",
            "w": "w + 80.5*pA if V >= 0 else w + pA*(4*(v + 70.6) - W)/1440",
        },
    }


@pytest.mark.parametrize("units", [(1, 1), (1e-3, 1e-12)])
def test_rest_noise_and_coupling_suit_any_units(units):
    swept = dict(parameters={"drive": "0:1000:200"}, trials=1, steps=100, transient=0)
    summary = stimlab.run("stability", neuron=adaptive(*units), **swept).summary
    assert summary["bifurcation_at"][0] == pytest.approx(627.18, abs=0.01)
    firing = dict(neuron=adaptive(*units), parameters={"drive": 1000}, N=10, trials=2, steps=5000)
    assert stimlab.run("rates", **firing).data["status"][0] == "ok"


def test_rest_is_the_fixed_point_nearest_the_start():
    circle = {"state": {"x": 0}, "next": {"x": "x + 0.05*(1 - cos(x) + (1 + cos(x))*(I - 0.05))"}}
    x = stimlab.run("stability", neuron=circle, trials=1, steps=100).data["x"][0]
    assert x == pytest.approx(-2 * np.arctan(np.sqrt(0.05)))


def test_a_resting_neuron_fires_only_where_it_is_reset():
    leaky = {"state": {"v": 0}, "next": {"v": "0 if v >= 1 else v + (I - v)/20"}}
    data = stimlab.run("threshold", neuron=leaky, width=100, **ONE).data
    assert data["threshold"][0] == pytest.approx(1 / (1 - 0.95**100), rel=1e-3)


def test_slow_bursts_are_not_taken_for_spikes():
    following = {
        "x": "x + 0.01*(y - x^3 + 3*x^2 - z + 2 + I)",
        "y": "y + 0.01*(1 - 5*x^2 - y)",
        "z": "z + 1e-5*(4*(x + 1.6) - z)",
    }
    neuron = {"state": {"x": -1.5, "y": -10, "z": 2}, "next": following}
    assert stimlab.run("rates", neuron=neuron, **ONE).data["regime"][0] == "bursting"


@pytest.mark.parametrize(
    "more, phrase",
    [({}, "levels are a guess"), ({"rest": {"x": 5}, "defaults": {"theta": 9}}, "no fixed point")],
)
def test_a_doubtful_level_or_rest_is_a_warning(more, phrase):
    linear = {"state": {"x": 1}, "next": {"x": "x/2 + I"}} | more
    assert phrase in " ".join(stimlab.run("pulse", neuron=linear, **ONE).warnings)


def test_absurd_scales_are_our_own_error():
    with pytest.raises(stimlab.InputError, match="scales"):
        stimlab.run("trace", neuron=written(FITZHUGH + "scales: {period: 1e30}"))


def test_a_sweep_that_only_one_neuron_has_gives_curves_of_its_own():
    one = stimlab.run("prc", neuron="chialvo", parameters={"k": [0.04, 0.05]}, phases=4, **ONE)
    figure = stimlab.compare(one, stimlab.run("prc", neuron="izhikevich", phases=4, **ONE)).plot()
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert len(labels) == 3 and all("neuron = " in label for label in labels)
