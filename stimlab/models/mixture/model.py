"""A few Gaussian groups in place of each population, with the noise of a finite N."""

from stimlab.models.mixture.engine import MixtureEngine

MODEL = MixtureEngine(is_mixture=True)
