"""The declaration of the `gaussian` model: one Gaussian distribution for each population.

It has two engines. The Courbage–Nekorkin map has its moment equations written out, in
`meanfield.moment_equations`. Any other neuron or circuit runs as a mixture of one component.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from stimlab.models.circuit import Circuit
from stimlab.models.moment_closure import MomentClosure

if TYPE_CHECKING:
    from stimlab.models.ensemble import Engine


class GaussianModel(MomentClosure):
    """The Gaussian closure with every term, including those that `meanfield` leaves out."""

    name = "gaussian"
    about = "one Gaussian distribution for each population, derived from any neuron's equations"
    is_single_gaussian = True

    def load_engine(self, circuit: Circuit) -> Engine:
        if circuit.has_closed_form:
            from stimlab.models.meanfield.moment_equations import MomentEquationsEngine

            return MomentEquationsEngine(complete=True)

        from stimlab.models.mixture.engine import MixtureEngine

        return MixtureEngine(is_mixture=False)
