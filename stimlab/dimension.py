"""Whether a setting or a column is a time, a rate, or neither."""

from enum import Enum
from typing import NamedTuple


class Dimension(Enum):
    """How a quantity depends on the unit of time. For a map, that unit is one step."""

    NONE = "none"
    TIME = "time"
    RATE = "rate"

    @property
    def unit(self) -> str:
        """The unit in words, for labels and the reference manual; empty if there is none."""
        return {Dimension.TIME: "steps", Dimension.RATE: "per step"}.get(self, "")


class Column(NamedTuple):
    """The declaration of one column of a result table."""

    meaning: str
    dimension: Dimension = Dimension.NONE
