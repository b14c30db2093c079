"""Recognise the quantity and the unit in a column's name, such as `Time (ms)` or `I_inj`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

# Regular expressions for units. A current may also be a density, such as uA/cm2.
_CURRENT_UNITS = r"([mµμunp]A|A|(?i:(milli|micro|nano|pico)?amp(ere)?s?))(/\S+)?"
_TIME_UNITS = r"(?i:[mµμun]?s(ecs?)?|(milli|micro|nano)?sec(ond)?s?|min(ute)?s?)"
_OTHER_UNITS = r"[mµμu]?V|(?i:(milli)?volts?|a\.? ?u\.?|arb\.?( units?)?|units?:?)"
_UNIT = re.compile(f"{_TIME_UNITS}|{_CURRENT_UNITS}|{_OTHER_UNITS}")
# What becomes of pA and nA in a header whose case was changed.
_MISCASED_CURRENT_UNIT = re.compile(r"([pn]) ?a", re.I)
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
# A word ends at punctuation, at a capital in camelCase, and before a digit.
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=\D)(?=\d)")
# Final words that add no meaning, as in `time in ms` and `sample no`, and units in the wrong case.
_FILLER_WORD = re.compile(r"in|no|nr|number|[np]a|mv|au", re.I)
_PLACEHOLDER_NAME = re.compile(r"(Unnamed: |V|Var|Column ?)?\d+|[xXyY]?")
# A name with more words than this is a title, in which a single word proves nothing.
_MAX_NAME_WORDS = 3


def is_unit(cell: str) -> bool:
    """Return whether a cell holds only a unit: a known one, or any text in brackets."""
    return bool(_UNIT.fullmatch(cell) or _BRACKETED.fullmatch(cell))


def unit_of(name: str) -> str:
    """Return the unit in a name such as `width (ms)` or `width_ms`, or "" if it has none."""
    candidates = _bracketed_texts(name)
    words = [word for word in _WORD_BREAK.split(name) if word]
    if len(words) > 1:
        candidates.append(words[-1])
    return next((unit for unit in candidates if _UNIT.fullmatch(unit)), "")


def stated_unit(name: str) -> str:
    """Return whatever a name gives as its unit, even an unknown one as in `width (ticks)`.

    Unlike `unit_of`, this takes `(0.1 ms)` whole, and accepts a name that is only a unit.
    """
    bracketed = _bracketed_texts(name)
    for text in bracketed:
        if current := _MISCASED_CURRENT_UNIT.fullmatch(text):
            return current[1].lower() + "A"
    known = [text for text in [*bracketed, name] if _UNIT.fullmatch(text)]
    if known:
        return known[0]
    return unit_of(_BRACKETED.sub(" ", name)) or "".join(bracketed[-1:])


def _bracketed_texts(name: str) -> list[str]:
    """Return the text within each pair of brackets, without the `in` of `(in ms)`."""
    return [text.strip().removeprefix("in ") for text in _BRACKETED.findall(name)]


def is_placeholder_name(name: str) -> bool:
    """Return whether a name is empty, or one that a program gives to an unnamed column.

    pandas, R, MATLAB and spreadsheets write `Unnamed: 0`, `V1`, `Var1`, `Column 1`, `x` and `0`.
    """
    return bool(_PLACEHOLDER_NAME.fullmatch(name))


def _words_without_unit(name: str) -> list[str]:
    """Split a name into lower-case words, and drop its unit.

    `Time (ms)`, `time_ms` and `Time.ms.` all give ["time"].
    """
    words = [word for word in _WORD_BREAK.split(_BRACKETED.sub(" ", name)) if word]
    while len(words) > 1 and (is_unit(words[-1]) or _FILLER_WORD.fullmatch(words[-1])):
        words.pop()
    return [word.lower() for word in words]


class Quantity(NamedTuple):
    """Something that a column may hold, such as time or current, and how to recognise its name."""

    name_pattern: str
    """A regular expression for its names, in lower case and with their words run together."""
    unit_pattern: str = ""
    """A regular expression for its units; empty if no unit identifies it."""

    def is_named_by(self, name: str) -> bool:
        """Return whether a column's name is this quantity and nothing else, like `Current (pA)`."""
        return bool(re.fullmatch(self.name_pattern, "".join(_words_without_unit(name))))

    def is_suggested_by(self, name: str) -> bool:
        """Return whether a column's name, or one word or the unit in it, points to this quantity.

        This is looser than `is_named_by`: `stim_level` and `Trace 1 (pA)` both suggest a current.
        A word in a long title does not count.
        """
        words = _words_without_unit(name)
        is_title = len(words) > _MAX_NAME_WORDS
        if not is_title and any(re.fullmatch(self.name_pattern, word) for word in words):
            return True
        units = [*_BRACKETED.findall(name), *re.findall(r"[_/ ](\w\w+)$", name)]
        if self.unit_pattern and any(re.fullmatch(self.unit_pattern, unit) for unit in units):
            return True
        return self.is_named_by(name)


def quantities_mentioned(text: str, quantities: Sequence[Quantity]) -> list[Quantity]:
    """Return those of the quantities that a word of the text names, in the order of the text."""
    words = [word for word in _WORD_BREAK.split(text) if word]
    named = (quantity for word in words for quantity in quantities if quantity.is_named_by(word))
    return list(dict.fromkeys(named))


TIME = Quantity(r"t|(elapsed)?times?(stamp|point|step|elapsed)?s?|zeit|temps|tiempo", _TIME_UNITS)
STEP = Quantity(r"steps?|n|index|idx|samples?|rows?|schritt")
CURRENT = Quantity(
    r"i|i(m|inj|app|ext|stim|cmd)|(value|current|ampl?(itude)?)s?|stim(ulus)?|input|wert|strom",
    _CURRENT_UNITS,
)
NOTES = Quantity(r"(note|comment|remark|label|description|annotation)s?")
