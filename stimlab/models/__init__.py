"""The models of a population: the network itself, and the reduced models that stand in for it.

`model.Model` says what a model must declare. Importing this package loads only those
declarations; a model's compiled engine loads when it is first run.
"""

from stimlab.models.gaussian import GaussianModel
from stimlab.models.meanfield.model import MeanFieldModel
from stimlab.models.mixture.model import MixtureModel
from stimlab.models.model import Model
from stimlab.models.network.model import NetworkModel

NETWORK = NetworkModel()

REFERENCE = NETWORK.name
"""The name of the model that all others are compared with."""

MODELS: dict[str, Model] = {
    model.name: model for model in (NETWORK, MeanFieldModel(), GaussianModel(), MixtureModel())
}
"""The models that a protocol can name."""
