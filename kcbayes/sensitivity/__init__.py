"""Which conclusions survive if the stated uncertainties are not quite right?"""

from kcbayes.sensitivity._budget import budget
from kcbayes.sensitivity._leave_one_out import leave_one_out
from kcbayes.sensitivity._methods import methods
from kcbayes.sensitivity._power import power
from kcbayes.sensitivity._sweeps import sweep, sweep_correlation
from kcbayes.sensitivity._tipping_point import tipping_point
from kcbayes.sensitivity._uncertain_variances import uncertain_variances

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
