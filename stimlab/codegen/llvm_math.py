"""exp, log and the rest for whole lanes, without branches or calls.

Each reduces its argument exactly and sums a series until the next term is below the
rounding, so it is good to a few units in the last place.
"""

import math
import struct
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from stimlab.codegen.llvm_values import Value

LARGEST_ANGLE = 3e9
"""Beyond this, sin and cos give NaN, as their reduction is no longer exact."""
_UNDERFLOW = -708.4  # From just above this down, exp gives 0 in place of a number under 3.2e-308.
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest whole number in the last bits.
_MANTISSA = (1 << 52) - 1


def _bits(value: float) -> int:
    return struct.unpack("<q", struct.pack("<d", value))[0]


def _pieces(digits: str, bits: int, count: int) -> list[float]:
    """A constant as a sum of doubles, all but the last so short that their multiples are exact."""
    left, found = Fraction(digits), []
    for _ in range(count - 1):
        unit = Fraction(2) ** (math.frexp(left)[1] - bits)
        found.append(float(round(left / unit) * unit))
        left -= Fraction(found[-1])
    return [*found, float(left)]


_LN2 = _pieces("0.693147180559945309417232121458176568075500134360255", 32, 2)
_HALF_PI = _pieces("1.570796326794896619231321691639751442098584699687553", 22, 4)


def _shortened(series: list[Fraction], reach: Fraction, terms: int) -> list[float]:
    """Fewer terms that are as good from −reach to reach, by Chebyshev's economisation."""
    before, chebyshev = [Fraction(1)], [[Fraction(0), 1 / reach]]
    while len(chebyshev) < len(series) - 1:
        raised = [Fraction(0), *(2 / reach * c for c in chebyshev[-1])]
        chebyshev.append([a - b for a, b in zip(raised, [*before, Fraction(0), Fraction(0)])])
        before = chebyshev[-2]
    while len(series) > terms:
        dropped = chebyshev[len(series) - 2]
        series = [c - series[-1] / dropped[-1] * t for c, t in zip(series[:-1], dropped)]
    return [float(c) for c in series]


# (eʳ − 1 − r)/r², for r up to half of ln 2.
_EXP = _shortened([Fraction(1, math.factorial(k)) for k in range(2, 15)], Fraction(35, 100), 10)


def _series(x: Value, coefficients: Sequence[float]) -> Value:
    """Σ coefficients[k]·xᵏ, in pairs and pairs of pairs (Estrin), so that the CPU need not wait."""
    terms = [x.lift(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        unpaired = terms[-1:] if len(terms) % 2 else []
        terms = [low + high * x for low, high in zip(terms[::2], terms[1::2])] + unpaired
        x = x * x
    return terms[0]


def nearest(x: Value) -> Value:
    return (x + _ROUNDER) - _ROUNDER


def _reduced(x: Value, turns: Value, pieces: Sequence[float]) -> Value:
    return reduce(lambda rest, piece: rest - turns * piece, pieces, x.rounded())


def _clipped(x: Value, low: float, high: float) -> Value:
    """NaN stays NaN."""
    x = x.compare("<", low).choose(low, x)
    return x.compare(">", high).choose(high, x)


class Exponential(NamedTuple):
    """A function that rests on eᵘ, in two halves that can be worked out apart."""

    exponent: Callable[[Value], Value]
    """u from x."""
    finish: Callable[[Value, Value, Value], Value]
    """The function from x, h and r."""

    def reduced(self, x: Value) -> tuple[Value, Value]:
        """h and a small r with eᵘ = 2h·eʳ. h is a power of two, halved so as not to overflow."""
        u = self.exponent(x)
        biased = u * (1 / math.log(2)) + (_ROUNDER + 1022)
        return biased.bits(("shl", 52)), _reduced(u, biased - (_ROUNDER + 1022), _LN2)

    def whole(self, x: Value) -> Value:
        return self.finish(x, *self.reduced(x))


def _exp(x: Value, half: Value, r: Value) -> Value:
    return (half * _series(r, [2 * coefficient for coefficient in (1, 1, *_EXP)])).rounded()


def _expm1(half: Value, r: Value) -> Value:
    half = (half - 0.5) + half * (r + r * r * _series(r, _EXP))
    return half + half


def _exprel(x: Value, half: Value, r: Value) -> Value:
    return abs(x).compare("<", 1e-17).choose(1, _expm1(half, r) / x)


def _tanh(x: Value, half: Value, r: Value) -> Value:
    grown = _expm1(half, r)
    return (grown / (grown + 2)).intrinsic("copysign", x)


EXPONENTIALS = {
    "exp": Exponential(lambda x: _clipped(x, _UNDERFLOW, 710), _exp),
    "exprel": Exponential(lambda x: _clipped(x, -60, 710), _exprel),
    "tanh": Exponential(lambda x: _clipped(abs(x), 0, 20) * 2, _tanh),
}


def log(x: Value) -> Value:
    tiny = x.compare("<", 2.0**-1022)
    # x = 2ᵏ(1 + f), with 1 + f from √½ to √2.
    moved = tiny.choose(x * 2.0**54, x).bits(("add", _bits(1) - _bits(math.sqrt(0.5))))
    f = moved.bits(("and_", _MANTISSA), ("add", _bits(math.sqrt(0.5)))) - 1
    k = moved.bits(("lshr", 52), ("or_", _bits(2.0**52))) - (tiny.choose(54, 0) + (2.0**52 + 1023))
    # ln(1 + f) = 2 artanh s, and 2s = f − fs, which leaves the large term f exact.
    s = f / (f + 2)
    tail = s * s * _series((s * s).rounded(), [2 / (2 * j + 3) for j in range(10)])
    found = (f + (k * _LN2[1] - s * (f - tail))) + k * _LN2[0]
    edge = x.compare("==", 0).choose(-math.inf, x.compare("<", 0).choose(math.nan, x))
    return (x.compare(">", 0) & x.compare("<", math.inf)).choose(found, edge)


def _sine(x: Value, quarters: int) -> Value:
    """sin(x + quarters·π/2)."""
    turns = nearest(x * (2 / math.pi))
    r = _reduced(x, turns, _HALF_PI)
    square = (r * r).rounded()
    odd = [(-1) ** (k + 1) / math.factorial(2 * k + 3) for k in range(8)]
    even = [(-1) ** (k + 1) / math.factorial(2 * k + 2) for k in range(8)]
    sine = r + r * square * _series(square, odd)
    cosine = square * _series(square, even) + 1
    quadrant = turns + (_ROUNDER + quarters)
    found = quadrant.bits(("shl", 63), ("lshr", 1)).choose(cosine, sine)
    found = quadrant.bits(("and_", 2), ("shl", 61)).choose(-found, found)
    return abs(x).compare("<=", LARGEST_ANGLE).choose(found, math.nan)


def sin(x: Value) -> Value:
    return _sine(x, 0)


def cos(x: Value) -> Value:
    return _sine(x, 1)


def whole_power(x: Value, n: int) -> Value:
    if n < 0:
        return x.lift(1) / whole_power(x, -n)
    if n < 2:
        return x if n else x.lift(1)
    half = whole_power(x, n // 2)
    return half * half * x if n % 2 else half * half


def power(x: Value, y: Value) -> Value:
    """Its error grows with |y ln x|. A negative x needs a whole y."""
    size = EXPONENTIALS["exp"].whole(y * log(abs(x)))
    y = y.rounded()
    halved = (y * 0.5).rounded()
    whole = nearest(y).compare("==", y)
    even = nearest(halved).compare("==", halved)
    signed = x.compare("<", 0).choose(even.choose(size, whole.choose(-size, math.nan)), size)
    return (y.compare("==", 0) | x.compare("==", 1)).choose(1, signed)
