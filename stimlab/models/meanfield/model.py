"""The paper's mean field, in the notation of `closure`.

S' = V + S_y + σ² − 2(L + a)U − 2βgS(1 − c + G₁ + h(d − m)),   floored at 0
U' = L(U + εS) − S_y − εU − βεgS
"""

from stimlab.models.meanfield.moment_equations import MomentEquationsEngine

MODEL = MomentEquationsEngine(complete=False)
