"""Which conclusions survive if the stated uncertainties are not quite right?"""

from kcbayes.sensitivity.alternatives import methods
from kcbayes.sensitivity.budgets import budget
from kcbayes.sensitivity.detection import power
from kcbayes.sensitivity.omission import leave_one_out
from kcbayes.sensitivity.sweeps import sweep, sweep_correlation
from kcbayes.sensitivity.tipping import tipping_point
from kcbayes.sensitivity.variances import uncertain_variances

__all__ = [
    "budget",
    "leave_one_out",
    "methods",
    "power",
    "sweep",
    "sweep_correlation",
    "tipping_point",
    "uncertain_variances",
]
