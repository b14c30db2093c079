"""A few Gaussian groups in place of each population, with the noise of a finite N."""

from stimlab.models.mixture.engine import Clouds

MODEL = Clouds(is_mixture=True)
