"""The reference values and DoE under every method that the committees use."""

import numpy as np
import xarray as xr

from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.settings import RULES, TAU_ESTIMATORS
from kcbayes.protocol.fitting import plain_fit
from kcbayes.protocol.median import median_reference
from kcbayes.protocol.subset import largest_consistent_subset
from kcbayes.results.labelling import Units, Variable, as_variables
from kcbayes.results.precise import names_of
from kcbayes.results.provenance import provenance
from kcbayes.results.quoted import as_quoted
from kcbayes.sensitivity.series import largest_shift, series

_SHOWN = ["reference_value", "u_reference_value", "doe", "u_doe", "included"]
_METHODS = (*RULES, *TAU_ESTIMATORS, "largest-consistent-subset", "median")


def methods(comparison: Comparison, *, draws: int = 100_000, seed: int = 0) -> xr.Dataset:
    """Return the results along ``method``: each weight rule, each estimate of τ, and more.

    The comparison's own weights, dark uncertainty, bias and given reference are set aside; its
    other options hold. τ and the subset go with inverse-variance weights. ``draws`` and ``seed``
    are for the median.
    """
    c = require_comparison(comparison)
    plain, unit = c.replace(weights=None, dark=None, bias=None, reference=None), Units(c).doe

    def shown(result: xr.Dataset) -> xr.Dataset:
        weight = (
            result["weight"].values if "weight" in result else np.full(len(c.participants), np.nan)
        )
        extra = {
            "weight": Variable("participant", weight, "weight in the constraint"),
            "tau": Variable((), float(result.get("tau", 0.0)), "dark uncertainty", unit),
        }
        return as_quoted(result)[names_of(result, *_SHOWN)].assign(as_variables(extra))

    def refit(method: str) -> xr.Dataset:
        if method == "median":
            return shown(median_reference(plain, draws=draws, seed=seed))
        if method == "largest-consistent-subset":
            return shown(plain_fit(largest_consistent_subset(plain)))
        return shown(plain_fit(plain.replace(**{"weights" if method in RULES else "dark": method})))

    stated = shown(plain_fit(c))
    result, notes = series(stated, "method", _METHODS, refit)
    method, shift = largest_shift(result)
    verdict = (
        f'Against the stated method, "{method}" moves a reference value most: by {shift:.2g} times '
        "its standard uncertainty. A protocol should fix its method before the results are known."
    )
    result.attrs = provenance(c, "methods", {"draws": draws, "seed": seed}, notes, verdict)
    return result
