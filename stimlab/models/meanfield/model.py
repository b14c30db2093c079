"""The declaration of the `meanfield` model. `moment_equations` has its equations."""

from __future__ import annotations

from typing import TYPE_CHECKING

from stimlab.models.circuit import Circuit
from stimlab.models.moment_closure import MomentClosure

if TYPE_CHECKING:
    from stimlab.models.ensemble import Engine


class MeanFieldModel(MomentClosure):
    """The five moment equations of Franović, Maslennikov, Bačić and Nekorkin (arXiv:1703.01964)."""

    name = "meanfield"
    about = "the five moment equations of Franović and others, for the Courbage–Nekorkin map"
    is_single_gaussian = True

    def load_engine(self, circuit: Circuit) -> Engine:
        from stimlab.models.meanfield.moment_equations import MomentEquationsEngine

        return MomentEquationsEngine(complete=False)

    def unsupported_reason(self, has_closed_form: bool) -> str | None:
        if has_closed_form:
            return None
        return (
            "meanfield describes only one homogeneous population of the default neuron, the "
            "Courbage–Nekorkin map. Use --models network,gaussian or --models network,mixture."
        )
