"""The paper of Clare, Koo and Davies, on arrays. The weights, τ and the instability are arguments.

(4)                                          whitening.py
(5), (13), (20), (21), and FAF′              theorem.py
(5) and (6), or Theorem 1, for any X         any_design.py
X′V0⁻¹X for one data set, of any size        reduction.py
(21) and (22) from a reduction               constrained.py
(21) as a map, for many Y with one V0        estimator.py
b = F b0 of section 4, for many Y and V0     normal_equations.py
many Y and V by dense algebra, any model     spectrum.py
(5) with V0 + XAX′, where no Δ is free       projection.py
DoE as own means less the reference values   differences.py
(15), (16), Theorem 2, and the three
formulations that the paper proves equal     formulations.py
"""

from kcbayes.gls.any_design import solve
from kcbayes.gls.theorem import Solution

__all__ = ["Solution", "solve"]
