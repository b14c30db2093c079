"""How protocols are read and resolved: spellings, encodings, precedence and error messages."""

import json
import math
from fractions import Fraction

import jsonschema
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import REGIMES, ROOT, resolved

from stimlab import InputError
from stimlab.experiments import EXPERIMENTS
from stimlab.parsing import yaml_files
from stimlab.protocol.settings.protocol_keys import SETTINGS, STIMULUS_SETTINGS

PRC = "experiment: prc\n"
many_examples = settings(max_examples=300, suppress_health_check=list(HealthCheck))


def error_message(source, **overrides):
    """Return the message of the InputError that resolving this protocol must raise."""
    with pytest.raises(InputError) as caught:
        resolved(source, **overrides)
    return str(caught.value)


@pytest.mark.parametrize(
    "line, key, value",
    [
        ("sigma: 1e-3", "sigma", 0.001),
        ("sigma: 2×10⁻³", "sigma", 0.002),
        ("steps: 1e5", "steps", 100000),
        ("N: 10²", "N", 100),
        ("N: 500.0", "N", 500),
        ("N: 1_000", "N", 1000),
        ("N: 1\u202f000", "N", 1000),
        ('J: "0.06"', "J", 0.06),
        ("J: “0.06”", "J", 0.06),
        ("J:\u00a0−0.06\u200b", "J", -0.06),
        ("J: 0:1:0.1", "J", [k / 10 for k in range(11)]),
        ("J: 0:0.3:0.1", "J", [0, 0.1, 0.2, 0.3]),
        ("J: 1:1:1", "J", [1]),
        ("J: 0.08:0.04:-0.01", "J", [0.08, 0.07, 0.06, 0.05, 0.04]),
        ("J: 0.1, 0.2", "J", [0.1, 0.2]),
        ("J: [0,2]", "J", [0, 2]),
        ("sigma: {from: 1e-3, to: 0.1, count: 3, scale: log}", "sigma", [0.001, 0.01, 0.1]),
        ("phases: 010", "phases", 10),
        ("Beta: 0.3", "beta", 0.3),
        ("β: 0.3", "beta", 0.3),
        ("σ: 0.3", "sigma", 0.3),
        ("j: 0.3", "J", 0.3),
        ("regime: Bursting", "beta", 0.1),
        ("regime: chaotic_spiking", "beta", 0.4),
        ("models: [mean-field, Network]", "models", ["meanfield", "network"]),
        ("models:\n  – meanﬁeld", "models", ["meanfield"]),
        ("name: no", "name", "no"),
        ("<<: {N: 7, seed: 3}\nN: 9", "N", 9),
        ("<<: {N: 7, seed: 3}\nN: 9", "seed", 3),
    ],
)
def test_each_spelling_gives_the_intended_value_and_type(line, key, value):
    actual = resolved(PRC + line)[key]
    assert actual == value
    assert type(actual) is type(value)


@pytest.mark.parametrize(
    "encoding, ending",
    [
        ("utf-8-sig", "\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\n"),
        ("cp1252", "\r\n"),
        ("utf-8", "\r"),
    ],
)
def test_the_encoding_and_line_ending_do_not_matter(encoding, ending):
    text = PRC + "N: 7  # ± café\nstimulus:\n  width: 010\n"
    assert resolved(text.replace("\n", ending).encode(encoding)) == resolved(text)


# Nine levels of YAML aliases, each of which repeats the one before nine times.
ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(9)
)


@pytest.mark.parametrize(
    "text, phrases",
    [
        (PRC + "beta: 0,2", ["p.yaml, line 2", "0.2", "[0, 2]"]),
        (PRC + "stimulus: {amplitude: 0,2, width: 1}", ["ambiguous", "0.2"]),
        (PRC + "beta: [0,1, 0,2]", ["ambiguous"]),
        (PRC + "N: 1,000", ["ambiguous", "1000"]),
        (PRC + "N: 1.000", ["ambiguous"]),
        (PRC + "beta: 1\nN: 3\nβ: 2", ["twice", "line 2", "line 4"]),
        (PRC + "stimulus: {amplitde: 1}", ["'amplitde'", "mean 'amplitude'"]),
        (PRC + "regime: burst", ["mean 'bursting'"]),
        ("experiment: rates\nphases: 3", ["line 2", "rates does not use"]),
        (PRC + "stimulus: {gap: 3}", ["gap", "biphasic"]),
        (PRC + "stimulus:\n\twidth: 3", ["line 3", "tab"]),
        (PRC + "N:5\nJ: 1", ["space"]),
        ("# nothing\n", ["empty"]),
        ("- 1\n- 2", ["a list at the top"]),
        ("N: 3", ["experiment", "missing"]),
        (PRC + "format: 2", ["format", "Upgrade"]),
        (PRC + "N: 0", ["N: found '0'", "from 1"]),
        (PRC + "N: 2.5", ["whole number"]),
        (PRC + "N: true", ["whole number"]),
        (PRC + "N: inf", ["mixture"]),
        (PRC + "sigma: -1", ["sigma", "from 0"]),
        (PRC + "sigma:", ["sigma", "nothing"]),
        (PRC + "J: .nan", ["J", "from -10 to 10"]),
        (PRC + "J: 0:1:-1", ["never leads"]),
        (PRC + "stimulus: {shape: sine, period: 2}", ["0 on every step"]),
        (PRC + "rearm: 0.3", ["below theta"]),
        (PRC + "stimulus: {width: 0}", ["width", "from 1"]),
        (PRC + "stimulus: {start: 10.5}", ["start", "whole"]),
        (PRC + "stimulus: {shape: train, width: 9, period: [5, 20]}", ["longer than its period"]),
        ("experiment: pulse\nsteps: 50\nstimulus: {start: [1, 60]}", ["line 3", "after the end"]),
        (PRC + "J: !!python/object/apply:os.getcwd []", ["tag"]),
        (PRC + ALIAS_BOMB, ["aliases"]),
        (PRC + "J: &me [*me]", ["itself"]),
        (PRC + "J: " + "[" * 100_000, ["nested"]),
        (PRC + "#" * 2**20, ["1 MiB"]),
        (PRC + "J: 0:1:1e-9", ["1,000,000,001 points"]),
        (PRC + "J: 0:1:1e-3\nbeta: 0:1:1e-3", ["2,004,002 points"]),  # With 2 amplitudes.
        (PRC + "N: 1e13", ["GB of memory"]),
        ("experiment: trace\nsteps: 1e12", ["GB of memory"]),
    ],
    # A case is named by its text after the first line, and by its last phrase.
    ids=lambda value: repr(value[-1 if isinstance(value, list) else slice(16, 50)]),
)
def test_errors_name_the_cause_before_anything_large_is_made(text, phrases):
    message = error_message(text)
    assert [phrase for phrase in phrases if phrase not in message] == [], message


def test_all_mistakes_come_at_once_in_order():
    lines = error_message(PRC + "N: 0\nsigmaa: 1\nregime: x\nstimulus: {width: 0}").splitlines()
    assert [line.split(":")[0] for line in lines] == [f"p.yaml, line {n}" for n in (2, 3, 4, 5)]


def test_overrides_beat_the_file_and_j_beats_the_regime():
    """The regime `bursting` is J = 0.06 with beta = 0.1, and `mixed` is 0.06 with 0.3."""

    def j_and_beta(text, **overrides):
        protocol = resolved(PRC + text, **overrides)
        return protocol["J"], protocol["beta"]

    assert j_and_beta("J: 0.07\nregime: bursting") == (0.07, 0.1)
    assert j_and_beta("J: 0.07", regime="bursting") == (0.06, 0.1)
    assert j_and_beta("regime: mixed", beta=0.2) == (0.06, 0.2)


def test_an_override_changes_only_the_stimulus_that_it_names():
    two_stimuli = "stimulus: [{amplitude: 1}, {amplitude: 2}]"
    stimuli = resolved(PRC + two_stimuli, width=4, **{"stimulus.1.start": 300})["stimulus"]
    assert [(s["width"], s["start"]) for s in stimuli] == [(4, 0), (1, 300)]


def test_the_schema_accepts_what_we_ship_and_refuses_mistakes(cli):
    validator = jsonschema.Draft7Validator(json.loads(cli("schema").out))
    validator.check_schema(validator.schema)
    for path in (ROOT / "protocols").rglob("*.yaml"):
        if path.stem not in ("threshold-refractory", "entrain-tongues"):  # YAML 1.1 misreads these.
            validator.validate(yaml.safe_load(path.read_text()))
    for name in EXPERIMENTS:
        validator.validate(resolved({"experiment": name}))
    for mistake in {"N": 0}, {"sigmaa": 1}, {"phases": 3}, {"stimulus": {"shape": "x"}}:
        assert not validator.is_valid({"experiment": "rates"} | mistake)


numbers = st.floats(0, 1)
protocols = st.fixed_dictionaries(
    {"experiment": st.sampled_from(["prc", "pulse", "rates", "trace"])},
    optional={
        "name": st.text(min_size=1).filter(lambda s: s.strip() and s.isprintable()),
        "regime": st.sampled_from([*REGIMES, list(REGIMES)]),
        "J": numbers | st.lists(numbers, min_size=1, max_size=4, unique=True) | st.just("0:1:5e-4"),
        "sigma": numbers,
        "seed": st.integers(0, 2**64 - 1),
        "stimulus": st.lists(
            st.fixed_dictionaries(
                {"amplitude": numbers, "shape": st.sampled_from(["sine", "ramp"])}
            )
            | st.fixed_dictionaries({"values": st.lists(numbers, min_size=1)}),
            min_size=1,
            max_size=3,
        ),
    },
)


@many_examples
@given(protocols)
def test_a_resolved_protocol_survives_being_written_and_read(protocol):
    mapping = resolved(protocol)
    assert resolved(yaml_files.dump(mapping)) == mapping
    assert resolved(json.loads(json.dumps(mapping))) == mapping


@many_examples
@given(st.integers(-999, 999), st.integers(-50, 50).filter(bool), st.integers(1, 99), st.booleans())
def test_ranges_have_the_right_ends_and_length(first, step, count, overshoot):
    last = first + count * step
    stop = last + Fraction(step, 2) if overshoot else last  # Half a step more adds no value.
    values = resolved({"experiment": "rates", "J": f"{first}e-3:{float(stop)}e-3:{step}e-3"})["J"]
    assert (values[0], values[-1], len(values)) == (first / 1000, last / 1000, count + 1)


KEYS = [
    *SETTINGS,
    *STIMULUS_SETTINGS,
    "stimulus",
    "protocols",
    "defaults",
    "experiment",
    "from",
    "<<",
]
YAML_FRAGMENTS = [
    *"[]{},:-&*!?|>'\"#\t\n 019",
    ": ",
    "\n  ",
    "\n- ",
    "0.5",
    "1e999",
    "inf",
    "prc",
    "train",
]


@many_examples
@given(
    st.lists(st.sampled_from(KEYS + YAML_FRAGMENTS) | st.text(max_size=3), max_size=25),
    st.booleans(),
)
def test_any_text_gives_a_protocol_or_our_own_error(pieces, names_experiment):
    first_line = PRC if names_experiment else ""
    try:
        assert resolved(first_line + "".join(pieces))["format"] == 1
    except InputError as error:
        assert "p.yaml" in str(error)


any_values = st.recursive(
    st.sampled_from([None, True, 0, 1, 3, -1, 0.5, math.inf, math.nan, "x", "sine", "1:5:1", ""]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3)
    ),
    max_leaves=6,
)


@many_examples
@given(
    st.sampled_from(list(EXPERIMENTS)),
    st.dictionaries(st.sampled_from(KEYS), any_values, max_size=3),
)
def test_any_mapping_gives_a_protocol_or_our_own_error(experiment, mapping):
    try:
        assert resolved({"experiment": experiment} | mapping)["format"] == 1
    except InputError as error:
        assert str(error)
