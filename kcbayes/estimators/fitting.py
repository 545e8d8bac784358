"""``kc.fit``."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import xarray as xr

from kcbayes.errors import InputError, check_count
from kcbayes.estimators.catalogue import estimator_of
from kcbayes.estimators.consensus_fit import consensus_fit
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.running import Progress, Runner, resolve_seed
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.fitting import labelled_fit
from kcbayes.results.measurands import require_room, stack_measurands


def fit(
    comparison: Comparison | Mapping[str, Comparison],
    *,
    method: str = "augmented",
    estimand: str = "participant-effect",
    draws: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the reference values and degrees of equivalence, by the comparison's estimator.

    The options that are not described here are those of ``simulate``.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
        method: the formulation of GLS: ``"augmented"``, ``"null-space"``, ``"reprojection"``,
            ``"sutton"``, ``"white"`` or ``"woolliams"``. All give the same results.
        estimand: with ``"total-systematic-error"``, the DoE stand for Δ + φ, so A is left out of
            the covariance. The weights are the same either way.
        draws: for an estimator that draws; by default up to 100,000.
    """
    draws = checked_draws(draws)
    runner = Runner(resolve_seed(seed), workers, executor, progress)

    def of(c: Comparison) -> xr.Dataset:
        return _fit(c, runner, draws, method, estimand, with_others=True)

    if not isinstance(comparison, Mapping):
        return of(comparison)
    results = {}
    for name, c in comparison.items():
        results[name] = of(c)
        if len(results) == 1:
            require_room(results[name], [*map(require_comparison, comparison.values())])
    return stack_measurands(results)


def checked_draws(draws: Any) -> int | None:
    return None if draws is None else check_count("draws", draws, at_least=2)


def plain_fit(
    c: Comparison,
    seed: int,
    draws: int | None = None,
    method: str = "augmented",
    estimand: str = "participant-effect",
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the fit without ``doe_others`` and its cost."""
    return _fit(c, Runner(seed, progress=progress), draws, method, estimand, with_others=False)


def _fit(
    c: Comparison, runner: Runner, draws: int | None, method: str, estimand: str, with_others: bool
) -> xr.Dataset:
    if (estimator := estimator_of(c)) is None:
        return labelled_fit(Fitted.of(c), method, estimand, with_others=with_others)
    if (method, estimand) != ("augmented", "participant-effect"):
        raise InputError('method and estimand are for the estimator "gls". Leave them out.')
    return consensus_fit(c, estimator, draws, runner, with_others=with_others)
