"""Plots. Each takes a result and an optional ``ax``, and returns the axes."""

from kcbayes.report.plots.across_measurands import artefact_check, doe_series, en_map
from kcbayes.report.plots.advice import advice
from kcbayes.report.plots.fit import (
    bilateral,
    doe,
    link,
    network,
    posterior,
    residuals,
    uncertainty_split,
)
from kcbayes.report.plots.reported import against_time, results, youden
from kcbayes.report.plots.scores import scores
from kcbayes.report.plots.studies import (
    budget,
    choices,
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
from kcbayes.report.plots.vectors import doe_ellipses, doe_magnitudes, ellipses

__all__ = [
    "advice",
    "against_time",
    "analytic_vs_sampled",
    "artefact_check",
    "bilateral",
    "budget",
    "choices",
    "convergence",
    "covariance_z",
    "coverage",
    "doe",
    "doe_ellipses",
    "doe_magnitudes",
    "doe_series",
    "ellipses",
    "en_map",
    "leave_one_out",
    "link",
    "methods",
    "network",
    "posterior",
    "power",
    "rehearsal",
    "residuals",
    "results",
    "scores",
    "sweep",
    "tipping_point",
    "uncertainty_split",
    "youden",
]
