"""Plots. Each takes a result and an optional ``ax``, and returns the axes."""

from kcbayes.report.plots.advice import advice
from kcbayes.report.plots.results import (
    bilateral,
    doe,
    network,
    posterior,
    residuals,
    uncertainty_split,
)
from kcbayes.report.plots.studies import (
    budget,
    coverage,
    leave_one_out,
    methods,
    power,
    sweep,
    tipping_point,
)
from kcbayes.report.plots.validation import (
    analytic_vs_sampled,
    convergence,
    covariance_z,
    rehearsal,
)

__all__ = [
    "advice",
    "analytic_vs_sampled",
    "bilateral",
    "budget",
    "convergence",
    "covariance_z",
    "coverage",
    "doe",
    "leave_one_out",
    "methods",
    "network",
    "posterior",
    "power",
    "rehearsal",
    "residuals",
    "sweep",
    "tipping_point",
    "uncertainty_split",
]
