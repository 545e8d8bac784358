"""The reference values and DoE under every method that the committees use."""

from collections.abc import Sequence

import xarray as xr

from kcbayes.errors import InputError, check_count
from kcbayes.estimators.catalogue import estimator_of
from kcbayes.estimators.fitting import plain_fit
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.settings import ESTIMATORS, RULES, TAU_ESTIMATORS
from kcbayes.montecarlo.running import resolve_seed
from kcbayes.protocol.subset import largest_consistent_subset
from kcbayes.results.labelling import Units, Variable, as_variables
from kcbayes.results.precise import names_of
from kcbayes.results.provenance import provenance
from kcbayes.results.quoted import as_quoted
from kcbayes.sensitivity.series import NO_YARDSTICK, lacks_a_yardstick, largest_shift, series

_SHOWN = ["reference_value", "u_reference_value", "doe", "u_doe", "included"]
_SECONDS, _MOST_SECONDS = 2, 20
"""For one estimator: to aim at, and beyond which it is left out."""
SUBSET = "largest-consistent-subset"
METHODS = (*RULES, *TAU_ESTIMATORS, SUBSET, *ESTIMATORS[1:])


def options_of(method: str) -> dict[str, str]:
    """Return the options that give a method. The subset has none, but a function."""
    option = "weights" if method in RULES else "dark" if method in TAU_ESTIMATORS else "estimator"
    return {} if method == SUBSET else {option: method}


def without_method(c: Comparison) -> Comparison:
    return c.replace(weights=None, dark=None, bias=None, reference=None, estimator=None)


def methods(comparison: Comparison, *, draws: int = 100_000, seed: int = 0) -> xr.Dataset:
    """Return the results along ``method``: each weight rule, estimate of τ and estimator.

    The comparison's own weights, dark uncertainty, selected subset, estimator, bias and given
    reference are set aside; its other options hold. τ and the subset go with inverse-variance
    weights. ``draws`` and ``seed`` are for the estimators that draw; a slow one takes fewer, with a
    note.
    """
    draws = check_count("draws", draws, at_least=2)
    return some_methods(require_comparison(comparison), METHODS, draws, resolve_seed(seed))


def some_methods(c: Comparison, names: Sequence[str], draws: int, seed: int) -> xr.Dataset:
    plain, unit, remarks = without_method(c.unselected()), Units(c).doe, list[str]()

    def fitted(changed: Comparison, method: str) -> xr.Dataset:
        if (estimator := estimator_of(changed)) is None:
            return shown(plain_fit(changed, seed))
        # The median is in every study, and takes the draws that were asked for.
        taken = draws if method == "median" else min(draws, estimator.affordable(1, _SECONDS))
        if estimator.seconds(taken) > _MOST_SECONDS and method not in (
            "median",
            c.settings.estimator,
        ):
            raise InputError("It would take too long here. Fit it with --estimator.")
        if 0 < taken < draws:
            remarks.append(f"{method} took {taken:,} draws.")
        if estimator.ignores_correlations and estimator.is_correlated:
            remarks.append(f"{method} ignores the correlations.")
        return shown(plain_fit(changed, seed, taken))

    def shown(result: xr.Dataset) -> xr.Dataset:
        extra = {
            "weight": Variable("participant", result["weight"].values, "weight in the constraint"),
            "tau": Variable((), float(result.get("tau", 0.0)), "dark uncertainty", unit),
        }
        return as_quoted(result)[names_of(result, *_SHOWN)].assign(as_variables(extra))

    def refit(method: str) -> xr.Dataset:
        if method == c.settings.estimator and c.settings.dark is None and not c.selection:
            return stated
        changed = plain.replace(**options_of(method))
        return fitted(largest_consistent_subset(changed) if method == SUBSET else changed, method)

    stated = fitted(c, c.settings.estimator)
    result, notes = series(stated, "method", names, refit)
    notes += remarks
    method, shift = largest_shift(result)
    verdict = (
        f'Against the stated method, "{method}" moves a reference value most: by {shift:.2g} times '
        "its standard uncertainty. A protocol should fix its method before the results are known."
    )
    verdict = NO_YARDSTICK if lacks_a_yardstick(stated) else verdict
    result.attrs = provenance(c, "methods", {"draws": draws, "seed": seed}, notes, verdict)
    return result
