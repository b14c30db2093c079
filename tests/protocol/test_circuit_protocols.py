"""Protocols with populations, graphs and connections: inheritance, storage and error messages."""

import json
from pathlib import Path

import jsonschema
import pytest
from support import point_of, resolved

import stimlab

PAIR = """\
experiment: pulse
sigma: 0.002
J: 0.03
populations:
  E: {N: 40}
  I: {N: 10, regime: excitable, sigma: 0}
connections:
  - {from: E, to: I, kind: chemical, strength: 0.2, reversal: 0.6, delay: 2}
stimulus: {target: E, amplitude: 0.3}
"""


@pytest.fixture(autouse=True)
def pair_file(scratch):
    """Write the protocol of two connected populations to pair.yaml in the test's folder."""
    Path("pair.yaml").write_text(PAIR)


def test_each_population_takes_the_top_levels_settings_and_then_its_own():
    point = point_of("pair.yaml", c=0.3, theta=0.25, **{"populations.I.beta": 0.2})
    settings = [
        (population.parameter_values[:2], population.sigma, population.N, population.c)
        for population in point.circuit.populations
    ]
    # The first two parameters are J and beta. The regime `excitable` gives I its J of 0.02.
    assert settings == [((0.03, 0.4), 0.002, 40, 0.3), ((0.02, 0.2), 0, 10, 0.3)]
    assert point.circuit.connections[0].level == 0.25


def test_a_nested_key_can_be_swept_and_becomes_a_column(cli):
    sweeps = "--set populations.I.J=0.02,0.03 --set connections.0.delay=1,9 --spread J=0,0.001"
    code, out, _ = cli(
        f"run pair.yaml {sweeps} --observe E,I --trials 1 --models network --format json"
    )
    result = json.loads(out)
    assert result["swept"] == ["spread.J", "populations.I.J", "connections.0.delay", "observe"]
    latencies = {row["latency"] for row in result["summary"] if row["observe"] == "I"}
    assert code == 0
    assert len(latencies) == 8  # Each of the 2 × 2 × 2 points gives I a different latency.


def test_a_population_with_its_own_neuron_brings_that_neurons_defaults(cli):
    mixed = {"populations.I": {"neuron": "izhikevich", "N": 8}, "observe": "I", "trials": 1}
    mixed |= {"connections.0.reversal": 0, "connections.0.strength": 0.5}
    result = stimlab.run("pair.yaml", **mixed)
    assert result.data["x"][0] == pytest.approx(-62.59844924)  # Izhikevich's rest state, in mV.
    assert result.summary["spikes"][0] >= 1
    assert result.protocol["populations"]["I"]["theta"] == -45
    assert stimlab.run(result.protocol).data == result.data
    assert result.plot().axes[0].get_ylabel() == "v (mV)"
    jsonschema.validate(result.protocol, json.loads(cli("schema").out))


def test_a_default_sweep_that_reaches_no_population_is_dropped():
    both = {"A": {"regime": "spiking"}, "B": {"regime": "bursting"}}
    protocol = resolved({"experiment": "rates", "populations": both})
    assert "J" not in protocol
    assert resolved(protocol) == protocol


def test_the_order_of_variables_is_part_of_a_protocol(cli):
    """Two protocols that differ only in the order of `state` cannot share a result folder."""
    for first, second in ("uv", "vu"):
        neuron = {"state": {first: 1, second: 1}, "next": {"u": "u/2", "v": "v/3"}}
        neuron |= {"scales": dict(swing=1, current=1, period=1)}
        given = dict(neuron=neuron, theta=1, rearm=0, prominence=1, transient=0, steps=3)
        Path(f"{first}.json").write_text(json.dumps(given | dict(experiment="trace", name="n")))
    assert cli("run u.json --no-plot --out out").code == 0
    assert "--force" in cli("run v.json --no-plot --out out").err


@pytest.mark.parametrize(
    "flags, phrase",
    [
        ("pair.yaml --target X", "no population 'X'. The populations are E, I"),
        ("pair.yaml --observe e", "Did you mean 'E'"),
        ("pair.yaml --set populations.X.J=0.1", "no population 'X'"),
        ("pair.yaml --set connections.0.to=X", "no population 'X'"),
        ("pair.yaml --set connections.3.delay=1", "no connection '3'"),
        ("pair.yaml --set connections.1.kind=mean", "needs `strength`"),
        ("pair.yaml --set connections.0.kind=mean", "only a connection with `kind: chemical`"),
        ("pair.yaml --set populations.E.trials=3", "cannot have 'trials'"),
        ("pair.yaml --N 10,20", "populations.E.N"),
        ("pair.yaml --graph {kind:ring}", "colon"),
        ("pair.yaml --graph ring --set graph.degree=10", "below N, which is 10"),
        ("pair.yaml --set connections.0.graph=ring --set connections.0.graph.degree=2", "sizes"),
        ("pair.yaml --fraction 0.01", "0.01 of 40 neurons rounds to none"),
        ("pair.yaml --theta -1", "in population E, rearm"),
        (
            # Tabs stand in for spaces, at which the test splits its flags.
            "pair.yaml --set populations.I={neuron:\trulkov,regime:\t[excitable,bursting]}",
            "differ in rearm",
        ),
        ("pair.yaml --models network,meanfield", "--models network,gaussian"),
        ("--target E", "Name it under `populations`"),
        ("--graph ring", "needs a `degree`"),
        ("--graph ring --set graph.degree=3", "even degree"),
        ("--graph random --set graph.degree=3 --set graph.rewire=0.5", "takes kind, degree"),
        ("--graph edges.csv --N 7", "names neuron 7, which does not exist"),
        ("--graph missing.csv", "no such file"),
        ("--spread k=0.1", "It has J, beta"),
        ("--spread J=-1", "from 0"),
        ("--fraction 0,0.5", "no neuron would be stimulated"),
        ("--delay 1e12", "delay of 1,000,000,000,000 steps is too long to hold"),
        ("--N 1e9 --graph ring --set graph.degree=100", "the graph"),
        ("--N inf --delay 2", "finite N"),
    ],
)
def test_bad_input_names_the_cause_and_the_fix(cli, flags, phrase):
    Path("edges.csv").write_text("0,1\n1,7\n")
    code, _, err = cli(["pulse", *flags.split(" ")])
    assert code == 2 and phrase in " ".join(err.split()), err


def test_defaults_come_from_the_population_that_they_are_for():
    mixed = {"A": {"neuron": "chialvo"}, "B": {"neuron": "izhikevich"}, "C": {}}
    for keys in dict(target="B"), dict(observe="B"):
        protocol = resolved({"experiment": "pulse"}, populations=mixed, **keys)
        assert protocol["stimulus"]["amplitude"] == 10  # The default in Izhikevich's file.
    # By default, rates sweeps J. It does not if the observed population has no J, or if the user
    # sweeps a population's setting. J then has the default neuron's own value.
    assert resolved({"experiment": "rates"}, populations=mixed)["J"] == 0.06
    swept = {"A": {"J": [0.05, 0.06]}, "B": {}}
    assert resolved({"experiment": "rates"}, populations=swept, observe="B")["J"] == 0.06


def test_a_file_can_mark_its_edges_directed_and_isolated_neurons_are_counted(cli):
    Path("e.csv").write_text("Source,Target,Type\n0,1,Directed\n1,2,Directed\n")
    _, out, err = cli("trace --graph e.csv --N 10 --dry-run")
    assert "directed: true" in out and "8 of 10 neurons no source" in err


def test_a_hint_names_the_setting_that_would_help(cli):
    assert "--c" in cli("prc --regime bursting --delay 3 --N 10 --format csv").err
    line = "rates pair.yaml --regime bursting --rearm=-5 --amplitude 0"
    Path("pair.yaml").write_text(PAIR.replace("pulse", "rates"))
    assert "populations.E.rearm" in cli(f"{line} --trials 2 --steps 2000 --format csv").err


@pytest.mark.parametrize("count", [10, 1500])
def test_a_result_replays_without_its_edge_list(cli, count):
    Path("edges.csv").write_text("".join(f"{k},{k // 3},{1 + k / 7}\n" for k in range(count)))
    assert cli("trace --N 1500 --graph edges.csv --steps 20 --transient 0 --out out").code == 0
    Path("edges.csv").unlink()
    stored = stimlab.load("out")
    assert stimlab.run("out/protocol.yaml").data == stored.data == stimlab.run(stored.protocol).data
