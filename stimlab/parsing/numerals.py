"""Read one number from text, in any of the ways in which people write it."""

import math
import re
import unicodedata

_MAX_LENGTH = 100  # Longer text is no number, and is kept away from the regular expressions.
# The dashes and minus signs that word processors put in place of "-".
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212, 0xFE63, 0xFF0D], "-")
_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴-⁹]+")
# As in 2×10^-3, 2*10**(-3) or -10^3.
_POWER_OF_TEN = re.compile(
    r"(?:(?P<mantissa>.+?) ?[×x*·⋅] ?|(?P<sign>[-+]))?"
    r"10 ?(?:\^|\*\*) ?[({]?(?P<exponent>[-+]?[0-9]+)[)}]?"
)
# As in 12, 1_000, .5 or 2.5e-3.
_DECIMAL = re.compile(r"[-+]?([0-9]+(_[0-9]+)*\.?|[0-9_]*\.[0-9]+(_[0-9]+)*)([eE][-+]?[0-9]+)?")
# As in 10 000 or 10'000.
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}([ '’][0-9]{3})+")


def read_number(text: str) -> int | float | None:
    """Return the number that `text` spells, or None if it spells none.

    Besides ordinary decimals, this reads `2×10⁻³`, `10^4`, `10 000`, `inf` and typographic minus
    signs. Digits without a point or an exponent give an int. A number too large for a float
    gives None, and not infinity.
    """
    if len(text) > _MAX_LENGTH:
        return None
    # Mark superscripts first: normalising would turn 10² into 102.
    text = _SUPERSCRIPT.sub(r"^\g<0>", text.strip())
    text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    text = re.sub(r"^([-+]) ", r"\1", text)  # A sign may be followed by a space.
    if text.lower().lstrip("+.") in ("inf", "infinity", "∞"):
        return math.inf
    if power := _POWER_OF_TEN.fullmatch(text):
        sign = power["sign"] or ""
        mantissa = power["mantissa"] or f"{sign}1"
        text = f"{mantissa}e{power['exponent']}"
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    if not _DECIMAL.fullmatch(text):
        return None
    text = text.replace("_", "")
    is_whole = text.lstrip("+-").isdigit()
    number = int(text) if is_whole else float(text)
    return None if abs(number) == math.inf else number
