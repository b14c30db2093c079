"""The network and its noise, written to be read. The kernels must match these."""

import ast
import math
import re
from functools import cache

import numpy as np

from stimlab.codegen import gaussian_noise
from stimlab.codegen.jit import kernel


def xoshiro(state):
    """xoshiro128++ on Python integers."""
    s, mask = [int(word) for word in state], 2**32 - 1

    def rotate(value, bits):
        return (value << bits | value >> (32 - bits)) & mask

    while True:
        yield (rotate((s[0] + s[3]) & mask, 7) + s[0]) & mask
        t = s[1] << 9 & mask
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = rotate(s[3], 11)


def box_muller(first, second):
    radius = (-1) ** (first & 1) * np.sqrt(-2 * np.log((first >> 1 | 1) / 2**31))
    angle = np.pi * (second - (second >> 31 << 32)) / 2**32
    return radius * np.cos(angle), radius * np.sin(angle)


@kernel
def _fill(stream, out):
    gaussian_noise.fill(stream, out, len(out))


def normals(count, seed=0, trial=0):
    """What the fast generator gives this trial."""
    out = np.empty(count, np.float32)
    _fill(gaussian_noise.seed_words(seed, 0, trial)[: gaussian_noise.WORDS].copy(), out)
    return out.astype(float)


def noise_of(N, steps):
    """[step, neuron]. A large population reads all lanes of its stream; a small one, the first."""
    if N <= 32:
        return normals(16 * steps * N)[::8][: steps * N].reshape(steps, N)
    return normals(steps * -(-N // 16) * 16).reshape(steps, -1)[:, :N]


def network(p, x, y, current, xi):
    """Mean x, mean y and the variance of x after each step; xi is [step, neuron]."""
    x, y, out = np.full(xi.shape[1], x), np.full(xi.shape[1], y), []
    for stimulus, kicks in zip(current, xi):
        cubic = x * (x - p.a) * (1 - x)
        coupling = p.c * (x.mean() - x)
        x, y = (
            x + cubic - p.beta * (x >= p.d) - y + coupling + p.sigma * kicks + stimulus,
            y + p.epsilon * (x - p.J),
        )
        out.append((x.mean(), y.mean(), x.var()))
    return np.array(out).T


FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "tanh", "sin", "cos")}
FUNCTIONS |= {"H": lambda u: u >= 0, "exprel": lambda u: math.expm1(u) / u if u else 1}


class _Truths(ast.NodeTransformer):
    """Python's `and` and `or` give an operand; ours give 1 or 0."""

    def visit_BoolOp(self, node):
        return ast.Call(ast.Name("bool", ast.Load()), [self.generic_visit(node)], [])


@cache
def _code(text):
    python = re.sub(r"\blambda\b", "lambda_", text).replace("^", "**").strip()
    tree = _Truths().visit(ast.parse(python, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "expression", "eval")


def expression(text, **names):
    """As Python's own parser and `math` see it."""
    return float(eval(_code(text), FUNCTIONS | names | {"lambda_": names.get("lambda")}))


def neuron_step(file, state, inflow):
    """The next state, by name, of a neuron that is given as the mapping of its file."""
    known = file["parameters"] | state | {"I": inflow}
    for name, text in file.get("let", {}).items():
        known[name] = expression(text, **known)
    return {name: expression(file["next"][name], **known) for name in state}


def any_network(file, c, current, kicks):
    """As `network`, for any neuron, one at a time."""
    states, out = [file["state"]] * kicks.shape[1], []
    x = np.array([next(iter(state.values())) for state in states])
    for stimulus, noise_now in zip(current, kicks):
        inflows = c * (x.mean() - x) + noise_now + stimulus
        states = [neuron_step(file, *each) for each in zip(states, inflows.tolist())]
        x, y, *_ = np.array([list(state.values()) for state in states]).T
        out.append((x.mean(), y.mean(), x.var()))
    return np.array(out).T


def circuit(populations, connections, current, kicks):
    """Every neuron's x at each step, as [step, neuron] for each population of the paper's neuron.

    A population is a mapping of J, beta, x and y, each a number or an array; `current` and `kicks`
    are [step, neuron] for each. A connection's `weights` are [target, source].
    """
    xs, ys = ([p[name] + 0 * k[0] for p, k in zip(populations, kicks)] for name in "xy")
    past = [xs]
    for n in range(len(kicks[0])):
        inflows = [stimulus[n] + noise[n] for stimulus, noise in zip(current, kicks)]
        for c in connections:
            sent, x = past[max(n - c["delay"], 0)][c["from"]], xs[c["to"]]
            weights = c.get("weights", np.ones((len(x), len(sent))))
            signal = sent >= c["level"] if c["kind"] == "chemical" else sent
            for i in np.flatnonzero(weights.any(axis=1)):
                mean = np.average(signal, weights=weights[i])
                added = {
                    "electrical": mean - x[i],
                    "mean": mean,
                    "chemical": mean * (c.get("reversal", 0) - x[i]),
                }
                inflows[c["to"]][i] += c["strength"] * added[c["kind"]]
        each = list(zip(populations, xs, ys, inflows))
        xs = [x + x * (x - 0.1) * (1 - x) - p["beta"] * (x >= 0.45) - y + i for p, x, y, i in each]
        ys = [y + 0.01 * (x - p["J"]) for p, x, y, _ in each]
        past.append(xs)
    return [np.array(one) for one in zip(*past)]
