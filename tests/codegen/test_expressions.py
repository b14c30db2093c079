"""A neuron's expressions: parsing them, compiling them, and taking their derivatives."""

import math
import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import slow
from support import ensemble, free, population, protocol_of, shipped_neuron

from stimlab.models.network import single_neuron, step_codegen
from stimlab.neurons import horner, parsing, tree
from stimlab.neurons.definition import Equations
from stimlab.neurons.evaluation import evaluate, step_and_jacobian

NAMES = "x", "y", "a"


def equations_of(*texts, variables=("x", "y")):
    """Return equations in which each text is the next value of a further variable.

    One step then evaluates them all, while x and y stay as they are.
    """
    results = tuple(f"result{k}" for k in range(len(texts)))
    trees = (*map(tree.name, variables), *map(parsing.parse, texts))
    return Equations((*variables, *results), ("a",), (), trees)


def compiled(equations, x, y, a=0.0):
    """Return each text's value from compiled code, and its derivatives by x and y."""
    start = np.zeros(len(equations.variables))
    start[:2] = x, y
    states, slopes = single_neuron.follow_orbit(equations, (a,), start, 1)
    return states[0, 2:], slopes[0, 2:, :2]


@pytest.mark.parametrize(
    "text, value",
    [
        ("-x^2", -4),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("x^y^2", 512),
        ("x**y", 8),
        ("(-x)^y", -8),
        ("x - y - 1", -2),
        ("12/x/y", 2),
        ("1 < x < y", 1),
        ("y > x > 2", 0),
        ("not x > y and x or 0", 1),
        ("1 if x > y else 2 if x > 0 else 3", 2),
        ("H(0) + H(x - 2) + H(-1e-300)", 2),
        ("exprel(x - 2)", 1),
        ("min(y, x, 5) + max(-x, -y)", 0),
        ("log(-x) if x < 0 else 7", 7),
        ("1/(x - 2) if x != 2 else 7", 7),
        ("x² × y − .5e1", 7),
    ],
)
def test_what_an_expression_means(text, value):
    equations = equations_of(text)
    (computed,), (slopes,) = compiled(equations, 2, 3)
    assert computed == pytest.approx(value, rel=1e-14, abs=1e-15)
    assert evaluate(equations, (0,), equations.next, np.array([2.0, 3, 0]))[2] == pytest.approx(
        value
    )
    assert np.isfinite(slopes[0])  # The branch not taken does no harm here either.


def random_text(draw, depth):
    """Return a random expression in x, y and a, nested at most `depth` deep."""
    if not depth or draw.random() < 0.1:
        return draw.choice([*NAMES, *NAMES, str(draw.randint(0, 3)), f"{draw.uniform(0, 2):.3f}"])
    a, b, c = (random_text(draw, depth - 1) for _ in range(3))
    forms = [f"({a} {op} {b})" for op in (*"++--**/", "<", ">=", "and", "or")]
    forms += [f"{name}({a})" for name in ("exp", "tanh", "sin", "cos", "abs", "H", "exprel", "-")]
    forms += [f"{name}(0.5 + abs({a}))" for name in ("log", "sqrt")]
    forms += [f"min({a}, {b})", f"max({a}, {b})", f"({a} if {b} < {c} else {b})", f"(not {a})"]
    forms += [f"({a})**{draw.randint(-2, 4)}", f"(0.5 + abs({a}))**({b})"]
    return draw.choice(forms)


def plain_value(text, x, y, a):
    """Return a text's value in plain Python, or NaN where that raises, as at a division by 0."""
    with suppress(ArithmeticError, ValueError):
        return slow.expression(text, x=x, y=y, a=a)
    return math.nan


@pytest.mark.parametrize("seed", range(8))
def test_random_trees_match_a_plain_evaluator_and_their_derivatives_match_differences(seed):
    draw = random.Random(seed)
    h = 1e-6  # The step of the finite differences.
    checked = 0
    texts = [random_text(draw, 4) for _ in range(14)]
    equations = equations_of(*texts)
    for _ in range(10):
        x, y, a = (draw.uniform(-2, 2) for _ in NAMES)
        values, slopes = compiled(equations, x, y, a)
        _, (jacobian,) = step_and_jacobian(equations, (a,), np.array([[x, y] + [0.0] * len(texts)]))
        for k, text in enumerate(texts):
            value = plain_value(text, x, y, a)
            moved = [(x + h, y), (x, y + h), (x - h, y), (x, y - h)]
            near = np.array([plain_value(text, *point, a) for point in moved])
            ahead = (near[:2] - value) / h
            behind = (value - near[2:]) / h
            if abs(value) < 1e3 and np.allclose(ahead, behind, 1e-3, 1e-3):  # No pole or kink.
                assert values[k] == pytest.approx(value, rel=1e-10, abs=1e-10), text
                for computed in slopes[k], jacobian[2 + k, :2]:
                    assert computed == pytest.approx((ahead + behind) / 2, rel=1e-5, abs=1e-5), text
                checked += 1
    assert checked > 80  # Of 140, so most expressions were smooth enough to check.


ALL_MAGNITUDES = np.geomspace(1e-300, 1e300, 4001)
SIGNED = np.concatenate([np.linspace(-30, 30, 6001), np.geomspace(1e-30, 700, 1000)])


@pytest.mark.parametrize(
    "name, exact, inputs",
    [
        ("exp", math.exp, np.append(SIGNED, -SIGNED)),
        ("log", math.log, np.concatenate([ALL_MAGNITUDES, np.linspace(0.5, 2, 3001), [5e-324]])),
        ("tanh", math.tanh, np.append(SIGNED, -SIGNED)),
        ("sin", math.sin, np.append(SIGNED, 1e3 * SIGNED)),
        ("cos", math.cos, np.append(SIGNED, 1e3 * SIGNED)),
        ("exprel", lambda u: math.expm1(u) / u if u else 1, np.append(SIGNED, -SIGNED)),
    ],
)
def test_vector_functions_are_good_to_a_few_units_in_the_last_place(name, exact, inputs):
    equations = Equations(("x",), (), (), (parsing.parse(f"{name}(x)"),))
    neuron = replace(
        shipped_neuron("chialvo"), equations=equations, parameters={}, initial_state=(0.0,)
    )
    members = ensemble("network", [0] * len(inputs), inputs[:, None], neuron=neuron, sigma=0)
    expected = np.array([exact(value) for value in inputs])
    assert (np.abs(free(members, 1)[0, :, 0] - expected) <= 4 * np.spacing(abs(expected))).all()


def test_vector_functions_at_their_edges():
    equations = equations_of(
        "exp(x)", "log(x)", "tanh(x)", "sqrt(x)", "min(x, y)", "max(y, x)", "x^y"
    )
    for x in 0.0, -1.5, 800.0, -800.0, math.inf, -math.inf, math.nan:
        expected = evaluate(equations, (0,), equations.next[2:], np.array([x, 3.0] + [0.0] * 7))
        np.testing.assert_allclose(compiled(equations, x, 3)[0], expected, rtol=1e-14)


@pytest.mark.parametrize("seed", range(20))
def test_gathering_powers_keeps_the_value(seed):
    draw = random.Random(seed)
    terms = ["x", "a*x^2", "x*(x - a)*(1 - x)", "y", "I", "3", "x^3/a", "H(x - a*x^2 + I)", "x*y"]
    terms += ["a*H(x - y)"] * 2
    text = " ".join(f"{draw.choice('+-')} {draw.choice(terms)}" for _ in range(6))
    x, y, a, c, drive = (draw.uniform(-2, 2) for _ in range(5))
    faster = horner.horner_form(parsing.parse(text), "x", ["a"])
    names = "a", horner.COUPLING, horner.DRIVE, horner.INDIVIDUAL_INPUT
    equations = Equations(("x", "y", "I"), names, (), ())
    (value,) = evaluate(
        equations, (a, c, drive - 0.3, 0.3), [faster], np.array([x, y, drive - c * x])
    )
    assert value == pytest.approx(slow.expression(text, x=x, y=y, a=a, I=drive - c * x))


def test_a_population_with_many_exponentials_matches_plain_python():
    """They are nested, repeated, of the input and of a constant. The last row is partly filled."""
    many = " + ".join(f"exp(x/{k})" for k in range(1, 36))
    file = {"parameters": {"a": 0.3}, "state": {"x": 0.2, "y": 0.1}}
    file["let"] = {"k": "exp(-a)", "u": "tanh(exp(I - y) - k)", "v": "exprel(u) * tanh(k)"}
    file["next"] = {"x": "v*exp(I - y) - exp(-x*x) + I", "y": f"({many})/100 if u > 0.1 else v"}
    neuron = protocol_of("trace", neuron=file | {"name": "n"}).neuron
    N = 523
    fast = free(ensemble("network", neuron=neuron, sigma=0.1, N=N, c=0.3), 4, moments=3)
    exact = slow.any_network(file, 0.3, np.zeros(4), 0.1 * slow.noise_of(N, 4))
    np.testing.assert_allclose(fast[:, 0], exact, rtol=1e-12)


@pytest.mark.parametrize("N", [1, 7, 77])
def test_wide_and_narrow_registers_step_alike(monkeypatch, N):
    """A chaotic map shows any difference in rounding.

    Its parameter is named after the case, so that each case is compiled afresh.
    """
    traces = []
    for name in "narrow", "wide":
        monkeypatch.setattr(step_codegen, "has_wide_registers", lambda name=name: name == "wide")
        file = {"name": "n", "parameters": {name: 4.1}, "state": {"x": 0.3, "y": -2.9}}
        file["next"] = {"x": f"{name}/(1 + x*x) + y + I", "y": "y - 0.001*(x + 1)"}
        neuron = protocol_of("trace", neuron=file).neuron
        members = ensemble("network", range(40), neuron=neuron, sigma=0.01, N=N, c=0.3)
        traces.append(free(members, 300))
    assert np.isfinite(traces[0]).all() and (traces[0] == traces[1]).all()


@pytest.mark.parametrize("N", [1, 40])
def test_each_lane_can_have_its_own_parameters(N):
    chialvo = population("chialvo", N=N).neuron
    ks = [0.02, 0.04, 0.05]
    shared = {name: value for name, value in chialvo.parameters.items() if name != "k"}
    neuron = replace(
        chialvo,
        equations=chialvo.equations.with_parameters_as_variables(["k"]),
        parameters=shared,
    )
    mixed = ensemble("network", [0] * 3, [(1, 1, k) for k in ks], neuron=neuron, N=N, c=0.5)
    apart = [free(ensemble("network", neuron="chialvo", N=N, c=0.5, k=k), 60)[0, 0] for k in ks]
    np.testing.assert_allclose(free(mixed, 60)[0], apart, atol=1e-10)


# Pieces of syntax to splice into a text at random.
SCRAPS = [
    *"xy012.+-*/^(),<>=!_'\"[]²β ",
    "**",
    "e",
    "if ",
    " else ",
    " and ",
    "not ",
    "exp(",
    "min(",
]


@pytest.mark.parametrize("seed", range(4))
def test_any_text_gives_a_tree_or_our_own_error(seed):
    draw = random.Random(seed)
    parsed = 0
    for _ in range(3000):
        text = list(random_text(draw, 2) if draw.random() < 0.5 else "")
        for _ in range(draw.randint(1, 6)):
            at = draw.randint(0, len(text))
            text[at : at + draw.randint(0, 2)] = draw.choice([*SCRAPS, chr(draw.randrange(9000))])
        with suppress(parsing.ExpressionError):
            parsed += bool(parsing.parse("".join(text)))
    assert 50 < parsed < 2000  # Both valid and invalid texts were tried.


@pytest.mark.parametrize("piece", ["(", "-", "x^", "x+", "not ", "exp(", "1 if x else ", "x<"])
@pytest.mark.parametrize("count", [101, 400, 100_000])
def test_size_and_depth_have_limits(piece, count):
    with pytest.raises(parsing.ExpressionError, match=r"deep|symbols"):
        parsing.parse(piece * count + "x")
