"""What takes the place of a model in an experiment that reads recordings."""

from typing import NoReturn

from stimlab.models.circuit import Circuit
from stimlab.models.model import Model


class RecordedCell(Model):
    """A real cell. It gives its name to the `model` column, and is never simulated."""

    name = "recording"
    about = "a real cell, known only from its recording"

    def prepare(self, circuit: Circuit) -> NoReturn:
        raise TypeError("A recorded cell has no equations to simulate.")

    def step_cost(self, circuit: Circuit) -> float:
        return 0

    def state_bytes(self, circuit: Circuit) -> float:
        return 0


RECORDED_CELL = RecordedCell()
