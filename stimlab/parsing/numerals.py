"""One number, from the ways in which people write it."""

import math
import re
import unicodedata

_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212, 0xFE63, 0xFF0D], "-")
_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴-⁹]+")
_POWER = re.compile(r"(?:(.+?) ?[×x*·⋅] ?|([-+]))?10 ?(?:\^|\*\*) ?[({]?([-+]?[0-9]+)[)}]?")
_DECIMAL = re.compile(r"[-+]?([0-9]+(_[0-9]+)*\.?|[0-9_]*\.[0-9]+(_[0-9]+)*)([eE][-+]?[0-9]+)?")
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}([ '’][0-9]{3})+")


def read_number(text: str) -> int | float | None:
    """The number that the text spells, if it spells one."""
    if len(text) > 100:
        return None
    # Superscripts first: normalising would turn 10² into 102.
    text = _SUPERSCRIPT.sub(r"^\g<0>", text.strip())
    text = re.sub(r"^([-+]) ", r"\1", unicodedata.normalize("NFKC", text).translate(_DASHES))
    if text.lower().lstrip("+.") in ("inf", "infinity", "∞"):
        return math.inf
    if power := _POWER.fullmatch(text):
        text = f"{power[1] or (power[2] or '') + '1'}e{power[3]}"
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    if not _DECIMAL.fullmatch(text):
        return None
    text = text.replace("_", "")
    number = int(text) if text.lstrip("+-").isdigit() else float(text)
    return None if abs(number) == math.inf else number
