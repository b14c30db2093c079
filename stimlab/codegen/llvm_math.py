"""exp, log, sin and other functions of lanes, written as LLVM arithmetic with no branch or call.

The C library's functions take one number at a time, which would undo the gain from lanes. Each
function here reduces its argument exactly to a small range, and sums a series there until the next
term is below the rounding. So it is good to a few units in the last place.

Several work on the bits of a double, which are, from the top: the sign, 11 bits that hold the
power of two plus 1023, and 52 bits of mantissa. The grouping of each expression decides which
products are fused with sums (see `llvm_values`), so regrouping one changes results.
"""

import math
import struct
from collections.abc import Sequence
from fractions import Fraction

from stimlab.codegen.llvm_values import Value

LARGEST_ANGLE = 3e9
"""Beyond this, sin and cos give NaN, since their argument can no longer be reduced exactly."""

_UNDERFLOW = -708.4  # From just above this down, exp gives 0 in place of a number under 3.2e-308.
_OVERFLOW = 710  # exp of this is already infinite.
_ROUNDER = 1.5 * 2.0**52  # Adding this leaves the nearest whole number in the last bits of the sum.
_MANTISSA_MASK = (1 << 52) - 1


def _bits_of(value: float) -> int:
    """Return the 64 bits of a double as an integer."""
    return struct.unpack("<q", struct.pack("<d", value))[0]


def _split_constant(digits: str, bits: int, count: int) -> list[float]:
    """Return `count` doubles whose sum is the decimal number `digits`, to more than 53 bits.

    All but the last have only `bits` significant bits, so that their whole multiples are exact.
    """
    remainder = Fraction(digits)
    pieces = []
    for _ in range(count - 1):
        _, exponent = math.frexp(remainder)
        unit = Fraction(2) ** (exponent - bits)
        piece = float(round(remainder / unit) * unit)
        pieces.append(piece)
        remainder -= Fraction(piece)
    return [*pieces, float(remainder)]


_LN2 = _split_constant("0.693147180559945309417232121458176568075500134360255", bits=32, count=2)
_HALF_PI = _split_constant(
    "1.570796326794896619231321691639751442098584699687553", bits=22, count=4
)


def _economise(series: list[Fraction], radius: Fraction, terms: int) -> list[float]:
    """Shorten a power series to `terms` coefficients that are about as good for |x| ≤ `radius`.

    This is Chebyshev's economisation: the highest power is cancelled, again and again, by
    subtracting a multiple of a Chebyshev polynomial. Coefficients come lowest power first.
    """
    # chebyshev[n] is Tₙ(x/radius), from Tₙ₊₁(t) = 2t·Tₙ(t) − Tₙ₋₁(t).
    zero = Fraction(0)
    chebyshev = [[Fraction(1)], [zero, 1 / radius]]
    while len(chebyshev) < len(series):
        times_2t = [zero, *(2 / radius * coefficient for coefficient in chebyshev[-1])]
        previous = [*chebyshev[-2], zero, zero]
        chebyshev.append([a - b for a, b in zip(times_2t, previous)])
    while len(series) > terms:
        same_degree = chebyshev[len(series) - 1]
        multiple = series[-1] / same_degree[-1]
        series = [a - multiple * b for a, b in zip(series[:-1], same_degree)]
    return [float(coefficient) for coefficient in series]


# The series of (eʳ − 1 − r)/r², for |r| up to half of ln 2.
_EXP_SERIES = _economise(
    [Fraction(1, math.factorial(k)) for k in range(2, 15)], radius=Fraction(35, 100), terms=10
)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Return Σ coefficients[k]·xᵏ.

    Terms are summed in pairs, and then in pairs of pairs (Estrin's scheme). Unlike in Horner's
    rule, the CPU then need not wait for each result before it starts on the next.
    """
    terms = [x.as_lanes(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        unpaired = terms[-1:] if len(terms) % 2 else []
        terms = [low + high * x for low, high in zip(terms[::2], terms[1::2])] + unpaired
        x = x * x
    return terms[0]


def round_to_whole(x: Value) -> Value:
    """Return x rounded to the nearest whole number, for |x| below 2⁵¹."""
    return (x + _ROUNDER) - _ROUNDER


def _subtract_multiple(x: Value, multiple: Value, pieces: Sequence[float]) -> Value:
    """Return x minus a whole `multiple` of a constant that `_split_constant` cut into `pieces`."""
    remainder = x.unfused()
    for piece in pieces:
        remainder = remainder - multiple * piece
    return remainder


def _clip(x: Value, low: float, high: float) -> Value:
    """Return x limited to the range from `low` to `high`. NaN stays NaN."""
    x = x.compare("<", low).choose(low, x)
    return x.compare(">", high).choose(high, x)


def _reduce_exponent(u: Value) -> tuple[Value, Value]:
    """Return a power of two h, and r with |r| ≤ ln(2)/2, such that eᵘ = 2h·eʳ.

    The factor of 2 is kept out of h so that h does not overflow before eᵘ does.
    """
    # With k the whole number nearest to u/ln 2, the last bits of this hold k − 1 + 1023.
    biased = u * (1 / math.log(2)) + (_ROUNDER + 1022)
    h = biased.bits(("shl", 52))
    k = biased - (_ROUNDER + 1022)
    return h, _subtract_multiple(u, k, _LN2)


def exp(x: Value) -> Value:
    """Return eˣ."""
    h, r = _reduce_exponent(_clip(x, _UNDERFLOW, _OVERFLOW))
    twice_exp_r = _polynomial(r, [2 * coefficient for coefficient in (1, 1, *_EXP_SERIES)])
    return (h * twice_exp_r).unfused()


def _expm1(h: Value, r: Value) -> Value:
    """Return 2h·eʳ − 1, without the loss of digits that subtracting 1 would cause near 0."""
    half = (h - 0.5) + h * (r + r * r * _polynomial(r, _EXP_SERIES))
    return half + half


def exprel(x: Value) -> Value:
    """Return (eˣ − 1)/x, which is 1 at x = 0."""
    h, r = _reduce_exponent(_clip(x, -60, _OVERFLOW))  # Below −60, eˣ − 1 rounds to −1.
    return abs(x).compare("<", 1e-17).choose(1, _expm1(h, r) / x)


def tanh(x: Value) -> Value:
    """Return tanh x, as (e²ˣ − 1)/(e²ˣ + 1)."""
    h, r = _reduce_exponent(_clip(abs(x), 0, 20) * 2)  # Beyond 20, tanh rounds to 1.
    numerator = _expm1(h, r)
    return (numerator / (numerator + 2)).intrinsic("copysign", x)


def log(x: Value) -> Value:
    """Return the natural logarithm of x: −inf at 0, and NaN below it."""
    is_subnormal = x.compare("<", 2.0**-1022)
    normal = is_subnormal.choose(x * 2.0**54, x)

    # Write x = 2ᵏ(1 + f), with 1 + f from √½ to √2. The offset makes the exponent step up at √2.
    offset = normal.bits(("add", _bits_of(1) - _bits_of(math.sqrt(0.5))))
    f = offset.bits(("and_", _MANTISSA_MASK), ("add", _bits_of(math.sqrt(0.5)))) - 1
    biased_k = offset.bits(("lshr", 52), ("or_", _bits_of(2.0**52)))
    k = biased_k - (is_subnormal.choose(54, 0) + (2.0**52 + 1023))

    # ln(1 + f) = 2 artanh s, and 2s = f − fs, which leaves the large term f exact.
    s = f / (f + 2)
    tail = s * s * _polynomial((s * s).unfused(), [2 / (2 * j + 3) for j in range(10)])
    logarithm = (f + (k * _LN2[1] - s * (f - tail))) + k * _LN2[0]

    special_value = x.compare("==", 0).choose(-math.inf, x.compare("<", 0).choose(math.nan, x))
    is_positive_and_finite = x.compare(">", 0) & x.compare("<", math.inf)
    return is_positive_and_finite.choose(logarithm, special_value)


def _shifted_sine(x: Value, quarters: int) -> Value:
    """Return sin(x + quarters·π/2), or NaN for |x| above `LARGEST_ANGLE`."""
    quarter_turns = round_to_whole(x * (2 / math.pi))
    r = _subtract_multiple(x, quarter_turns, _HALF_PI)
    square = (r * r).unfused()
    sine_series = [(-1) ** (k + 1) / math.factorial(2 * k + 3) for k in range(8)]
    cosine_series = [(-1) ** (k + 1) / math.factorial(2 * k + 2) for k in range(8)]
    sine = r + r * square * _polynomial(square, sine_series)
    cosine = square * _polynomial(square, cosine_series) + 1

    # The last two bits hold the quadrant. Each is moved to where it makes a double other than 0.
    quadrant = quarter_turns + (_ROUNDER + quarters)
    is_odd_quadrant = quadrant.bits(("shl", 63), ("lshr", 1))
    unsigned = is_odd_quadrant.choose(cosine, sine)
    is_lower_half = quadrant.bits(("and_", 2), ("shl", 61))
    signed = is_lower_half.choose(-unsigned, unsigned)
    return abs(x).compare("<=", LARGEST_ANGLE).choose(signed, math.nan)


def sin(x: Value) -> Value:
    """Return sin x, or NaN for |x| above `LARGEST_ANGLE`."""
    return _shifted_sine(x, 0)


def cos(x: Value) -> Value:
    """Return cos x, or NaN for |x| above `LARGEST_ANGLE`."""
    return _shifted_sine(x, 1)


def whole_power(x: Value, n: int) -> Value:
    """Return xⁿ for an integer n that is known as the code is written, by repeated squaring."""
    if n < 0:
        return x.as_lanes(1) / whole_power(x, -n)
    if n == 0:
        return x.as_lanes(1)
    if n == 1:
        return x
    root = whole_power(x, n // 2)
    return root * root * x if n % 2 else root * root


def power(x: Value, y: Value) -> Value:
    """Return xʸ, as exp(y ln|x|) with the right sign.

    The error grows with |y ln x|. A negative x gives NaN unless y is a whole number.
    """
    magnitude = exp(y * log(abs(x)))
    y = y.unfused()
    half_y = (y * 0.5).unfused()
    y_is_whole = round_to_whole(y).compare("==", y)
    y_is_even = round_to_whole(half_y).compare("==", half_y)
    x_is_negative = x.compare("<", 0)
    for_negative_x = y_is_even.choose(magnitude, y_is_whole.choose(-magnitude, math.nan))
    signed = x_is_negative.choose(for_negative_x, magnitude)
    is_exactly_one = y.compare("==", 0) | x.compare("==", 1)
    return is_exactly_one.choose(1, signed)
