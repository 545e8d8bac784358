"""Who is discrepant where, when one comparison has many measurands?

Each of the many tests must pass a level far below what a simulation of each measurand can resolve
in the time at hand. So the tail is Student's, with degrees of freedom that err on the few side.
Bonferroni's inequality then holds however the measurands are correlated.
"""

import numpy as np
import xarray as xr
from scipy import special

from kcbayes.arrays import Matrix, Vector, ratio
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import Fit
from kcbayes.methods.of_means import effective_dof
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Runner
from kcbayes.problems.models import solve
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.protocol import Protocol
from kcbayes.validation.discrepancy import allowing_for_residuals, held_scores
from kcbayes.validation.stepwise import count_of_steps, shares_of_level, stepwise_scores


def p_of_each(c: Comparison, fit: xr.Dataset) -> Vector:
    """Return the p-value of each participant against the others, on its own.

    As in a validation, that is against their weighted mean with τ, whatever the estimator. It
    allows for residuals that are too large, and with an estimated τ for several outliers.
    """
    if "covariance" not in fit:
        method = method_of(c).weighted_mean
        c, fit = method.comparison, Fit(method, Runner(seed=0)).labelled()
    p = tail(_scores(c, fit), _dof(c, fit))
    if not isinstance(c.settings.dark, str):
        return p
    included = Protocol.whole(c).included
    first, *later = shares_of_level(included)
    if not later:
        return p
    scores = stepwise_scores(allowing_for_residuals(solve(c))[0].stated_doe(), included)[1]
    of_later = tail(scores) * (count_of_steps(included) - 1) / later[0]
    return np.asarray(np.fmin(p / first, of_later).clip(max=1))


def _scores(c: Comparison, fit: xr.Dataset) -> Vector:
    """Return each DoE over its u, against the others where that can be had."""
    if float(fit["p_fit"]) < LEVEL and not isinstance(c.settings.dark, str):
        stated = solve(c)
        return held_scores(allowing_for_residuals(stated)[0], stated)
    # Without one participant another subset may be selected, which says nothing of that one.
    is_apart = "doe_others" in fit and not (c.selection and c.selection.excluded)
    against_others, as_fitted = (
        ratio(fit[name].values - c.design.offset, fit[f"u_{name}"].values)
        for name in ("doe_others" if is_apart else "doe", "doe")
    )
    return np.where(np.isnan(against_others), as_fitted, against_others)


def _dof(c: Comparison, fit: xr.Dataset) -> Vector:
    """Return the fewest degrees of freedom of anything in each participant's score."""
    dof = np.full(len(c.participants), np.inf)
    if any(np.isfinite(source.dof).any() for source in c.sources):
        own = effective_dof(c.errors().take(c.used))
        # A u that is too small by chance takes the weight, and so unsettles everyone's score.
        dof = np.fmin(own, np.fmin.reduce(own[c.included], initial=np.inf))
    if isinstance(c.settings.dark, str):
        dof = np.minimum(dof, c.included.sum() - c.included - 1)
    if isinstance(c.settings.instability, str):
        dof = np.minimum(dof, float(fit["dof_fit"]))
    return dof


def tail(scores: Vector, dof: Vector | float = np.inf) -> Vector:
    """Return the two-sided p-values. Without degrees of freedom they are NaN."""
    return np.asarray(2 * special.stdtr(dof, -np.abs(scores)))


def adjusted(p: Matrix) -> Matrix:
    """Return p-values times the number of tests, which is that of those that are not NaN."""
    return np.asarray(np.minimum(p * np.isfinite(p).sum(), 1.0))
