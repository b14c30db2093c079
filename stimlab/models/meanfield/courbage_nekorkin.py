"""The parameters of the Courbage–Nekorkin map, which `moment_equations` defines."""

from stimlab.models.meanfield.moment_equations import numbers

__all__ = ["numbers"]
