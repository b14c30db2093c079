"""The network and its noise in plain Python and NumPy, written to be read.

These are the references that the compiled kernels must match.
"""

import ast
import math
import re
from functools import cache

import numpy as np

from stimlab.codegen import gaussian_noise
from stimlab.codegen.jit import kernel


def xoshiro(state):
    """Yield the outputs of xoshiro128++, starting from four 32-bit words."""
    s = [int(word) for word in state]
    mask = 2**32 - 1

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


def box_muller(radius_bits, angle_bits):
    """Return the two normals that the fast generator makes from two 32-bit words."""
    uniform = (radius_bits >> 1 | 1) / 2**31
    sign = -1 if radius_bits & 1 else 1
    radius = sign * np.sqrt(-2 * np.log(uniform))
    signed_angle_bits = angle_bits - 2**32 if angle_bits >= 2**31 else angle_bits
    angle = np.pi * signed_angle_bits / 2**32
    return radius * np.cos(angle), radius * np.sin(angle)


@kernel
def _fill(stream, out):
    gaussian_noise.fill_normals(stream, out, len(out))


def normals(count, seed=0, trial=0):
    """Return the first normals that the fast generator gives a trial: a multiple of 16."""
    stream = gaussian_noise.seed_words(seed, 0, trial)[: gaussian_noise.STREAM_WORDS].copy()
    out = np.empty(count, np.float32)
    _fill(stream, out)
    return out.astype(float)


def noise_of(N, steps):
    """Return the normals that N neurons get in the first trial, as [step, neuron].

    A population of up to 32 reads only the first of its stream's eight lanes. A larger one reads
    all lanes, and takes whole draws of 16 normals at each step.
    """
    if N <= 32:
        first_lane = normals(16 * steps * N)[::8]
        return first_lane[: steps * N].reshape(steps, N)
    normals_per_step = 16 * math.ceil(N / 16)
    return normals(steps * normals_per_step).reshape(steps, -1)[:, :N]


def network(parameters, x, y, current, xi):
    """Step a population of Courbage–Nekorkin maps that all start at (x, y).

    `current` is [step], and the normals `xi` are [step, neuron]. Returns mean x, mean y and the
    variance of x after each step, as [3, step].
    """
    x = np.full(xi.shape[1], x)
    y = np.full(xi.shape[1], y)
    moments = []
    for stimulus, kicks in zip(current, xi):
        cubic = x * (x - parameters.a) * (1 - x)
        jump = parameters.beta * (x >= parameters.d)
        coupling = parameters.c * (x.mean() - x)
        x, y = (
            x + cubic - jump - y + coupling + parameters.sigma * kicks + stimulus,
            y + parameters.epsilon * (x - parameters.J),
        )
        moments.append((x.mean(), y.mean(), x.var()))
    return np.array(moments).T


FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "tanh", "sin", "cos")}
FUNCTIONS |= {"H": lambda u: u >= 0, "exprel": lambda u: math.expm1(u) / u if u else 1}


class _LogicAsBool(ast.NodeTransformer):
    """Make `and` and `or` give 1 or 0, as in a neuron's file. Python's give one of the operands."""

    def visit_BoolOp(self, node):
        return ast.Call(ast.Name("bool", ast.Load()), [self.generic_visit(node)], [])


@cache
def _compile_as_python(text):
    python = re.sub(r"\blambda\b", "lambda_", text).replace("^", "**").strip()
    tree = _LogicAsBool().visit(ast.parse(python, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "expression", "eval")


def expression(text, **names):
    """Evaluate an expression from a neuron's file with Python's own parser and `math`."""
    namespace = FUNCTIONS | names | {"lambda_": names.get("lambda")}
    return float(eval(_compile_as_python(text), namespace))


def neuron_step(file, state, current):
    """Return the next state, by name, of a neuron that is given as the mapping of its file."""
    known = file["parameters"] | state | {"I": current}
    for name, text in file.get("let", {}).items():
        known[name] = expression(text, **known)
    return {name: expression(file["next"][name], **known) for name in state}


def any_network(file, c, current, kicks):
    """Step a population of any neuron, given as the mapping of its file, one neuron at a time.

    `current` is [step], and the noise `kicks` are σξ as [step, neuron]. Returns mean x, mean y and
    the variance of x after each step, as [3, step].
    """
    states = [file["state"]] * kicks.shape[1]
    x = np.array([next(iter(state.values())) for state in states])
    moments = []
    for stimulus, noise in zip(current, kicks):
        inputs = (c * (x.mean() - x) + noise + stimulus).tolist()
        states = [neuron_step(file, state, total) for state, total in zip(states, inputs)]
        x, y, *_ = np.array([list(state.values()) for state in states]).T
        moments.append((x.mean(), y.mean(), x.var()))
    return np.array(moments).T


def _connection_input(connection, source_x, target_x):
    """Return what a connection adds to each target's input, given its sources' delayed x."""
    kind = connection["kind"]
    weights = connection.get("weights", np.ones((len(target_x), len(source_x))))
    signals = source_x >= connection["level"] if kind == "chemical" else source_x
    added = np.zeros(len(target_x))
    for i in np.flatnonzero(weights.any(axis=1)):
        mean = np.average(signals, weights=weights[i])
        if kind == "electrical":
            added[i] = mean - target_x[i]
        elif kind == "chemical":
            added[i] = mean * (connection.get("reversal", 0) - target_x[i])
        else:
            added[i] = mean
    return connection["strength"] * added


def circuit(populations, connections, current, kicks):
    """Step a circuit of Courbage–Nekorkin maps. Return x as [step, neuron] for each population.

    A population is a mapping of J, beta, x and y, each a number or an array. `current` and `kicks`
    are [step, neuron] for each population. A connection's `weights` are [target, source].
    """
    a, d, epsilon = 0.1, 0.45, 0.01  # The map's defaults.
    sizes = [noise.shape[1] for noise in kicks]
    xs = [population["x"] + np.zeros(N) for population, N in zip(populations, sizes)]
    ys = [population["y"] + np.zeros(N) for population, N in zip(populations, sizes)]
    history = [list(xs)]
    for step in range(len(kicks[0])):
        inputs = [stimulus[step] + noise[step] for stimulus, noise in zip(current, kicks)]
        for connection in connections:
            source_x = history[max(step - connection["delay"], 0)][connection["from"]]
            target = connection["to"]
            inputs[target] += _connection_input(connection, source_x, xs[target])
        for k, population in enumerate(populations):
            x, y = xs[k], ys[k]
            xs[k] = x + x * (x - a) * (1 - x) - population["beta"] * (x >= d) - y + inputs[k]
            ys[k] = y + epsilon * (x - population["J"])
        history.append(list(xs))
    return [np.array(x_by_step) for x_by_step in zip(*history)]
