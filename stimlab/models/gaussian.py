"""The complete Gaussian closure, in the notation of `closure` and with K = L − βg.

S' = V + S_y + σ² − 2KU − 2βgS(1 − c + G₁ + h(d − m) − (d − m)² − 2S) + β²P(1 − P)
U' = K(U + εS) − S_y − εU
"""

from stimlab.models.meanfield.moment_equations import MomentEquationsEngine
from stimlab.models.mixture.engine import MixtureEngine

CLOSED_FORM = MomentEquationsEngine(complete=True)
MODEL = MixtureEngine(is_mixture=False)
