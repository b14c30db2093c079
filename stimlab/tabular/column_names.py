"""What a header says that a column holds."""

import re
from typing import NamedTuple

_SECONDS = r"(?i:[mµμun]?s(ecs?)?|(milli|micro)?seconds?|min(utes?)?)"
AMPERES = r"([mµμunp]A|A|(?i:(milli|micro|nano|pico)?amp(ere)?s?))(/\S+)?"
_OTHER_UNITS = r"[mµμu]?V|(?i:(milli)?volts?|a\.? ?u\.?|arb\.?( units?)?|units?:?)"
_UNIT = re.compile(f"{_SECONDS}|{AMPERES}|{_OTHER_UNITS}")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=\D)(?=\d)")
_FILLER = re.compile(r"in|no|nr|number|[np]a|mv|au", re.I)
# What pandas, R, MATLAB and spreadsheets call a column that was given no name.
_STAND_IN = re.compile(r"(Unnamed: |V|Var|Column ?)?\d+|[xXyY]?")


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell) or _BRACKETED.fullmatch(cell))


def unit_of(name: str) -> str:
    """As in `width (ms)` and `width_ms`; empty if it gives none."""
    found = [*_BRACKETED.findall(name), *_WORD_BREAK.split(name)[1:][-1:]]
    return next((unit for unit in found if _UNIT.fullmatch(unit)), "")


def is_stand_in(name: str) -> bool:
    return bool(_STAND_IN.fullmatch(name))


def _words(name: str) -> list[str]:
    """A name's words without its unit: `Time (ms)`, `time_ms` and `Time.ms.` all give `time`."""
    words = [word for word in _WORD_BREAK.split(_BRACKETED.sub(" ", name)) if word]
    while len(words) > 1 and (is_unit(words[-1]) or _FILLER.fullmatch(words[-1])):
        words.pop()
    return [word.lower() for word in words]


class Quantity(NamedTuple):
    """Something that a column may hold, with patterns for its names and its units."""

    words: str
    units: str = ""

    def is_called(self, name: str) -> bool:
        """Whether the name says this and nothing else, as `Current (pA)` does."""
        return bool(re.fullmatch(self.words, "".join(_words(name))))

    def is_hinted(self, name: str) -> bool:
        """Whether a word or the unit says it, as in `I_inj` and `Trace 1 (pA)`, but no title."""
        words = _words(name)
        if len(words) <= 3 and any(re.fullmatch(self.words, word) for word in words):
            return True
        units = [*_BRACKETED.findall(name), *re.findall(r"[_/ ](\w\w+)$", name)]
        if self.units and any(re.fullmatch(self.units, unit) for unit in units):
            return True
        return self.is_called(name)


TIME = Quantity(r"t|(elapsed)?times?(stamp|point|step|elapsed)?s?|zeit|temps|tiempo", _SECONDS)
STEP = Quantity(r"steps?|n|index|idx|samples?|rows?|schritt")
NOTES = Quantity(r"(note|comment|remark|label|description|annotation)s?")
