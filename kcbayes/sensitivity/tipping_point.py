"""By how much would a participant have to scale its uncertainties to reach |En| = 1?"""

import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy  # loads optimize on first use, so that other commands do not wait for it
import xarray as xr

from kcbayes.arrays import Mask, Vector, ratio
from kcbayes.errors import refusal
from kcbayes.finding import Finding, answer, note
from kcbayes.methods import costs
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import checked_draws
from kcbayes.methods.method import Method
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.progress import Progress, divided, finish
from kcbayes.montecarlo.running import one_blas_thread, resolve_seed
from kcbayes.results.labelling import K_EXPANDED, Variable, labelled
from kcbayes.results.measurands import Comparisons, analysed
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.refits import Sampling, require_finite_u
from kcbayes.sensitivity.sweeps import in_weight_mode, scaled_sources

_STEPS = np.log([1.25, 1.6, 2, 3, 5, 10, 30, 100, 1e3, 1e4, 1e6])
_NEAR = 0.25
"""A change of u by less than this share is worth a word."""
_JUMP = 0.03
"""Where the search ends further than this from |En| = 1, it has found a jump and not a root."""


@one_blas_thread()
def tipping_point(
    comparison: Comparisons,
    *,
    draws: int | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the ``factor`` on all of a participant's own uncertainties that gives it |En| = 1.

    The weights of a weighted mean are held, and any other estimator is applied again. Of several
    such factors from 1e-6 to 1e6, the one nearest to 1 is taken. Where |En| jumps past 1, as it
    can with the weighted median, the factor is that of the jump, with a note.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
        draws: of each refit, for an estimator that draws; by default at least some thousands.
            A study that would take minutes is refused unless this is given.
        seed: for those draws. Without it, a new one is recorded.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> study = kc.sensitivity.tipping_point(kc.read("examples/ccqm-k25.csv"))
    >>> bool(study["factor"].sel(participant="NRC") > 1)
    True
    """
    draws, seed = checked_draws(draws), resolve_seed(seed)
    return analysed(
        comparison, lambda each: _tipping_points(each.given, draws, seed, each.progress), progress
    )


def _tipping_points(
    c: Comparison, draws: int | None, seed: int, progress: Progress | None
) -> xr.Dataset:
    method, design, count = method_of(c), c.design, len(c.participants)
    fits = count * costs.FITS_A_TIPPING_POINT
    sampling = Sampling.of(method, fits, draws, seed)
    if draws is None and method.cost().exceeds(fits, sampling.draws, costs.STUDY):
        raise refusal("tipping-points-too-slow", estimator=method.name, fits=fits)
    held = in_weight_mode(method, "held")

    def en_of(refitted: Method) -> Vector:
        found = sampling.estimate(refitted)
        require_finite_u(found)
        return ratio(refitted.base.gls.origin + found.value, K_EXPANDED * found.u)[design.delta]

    @cache
    def excess(who: int, log_factor: float) -> float:
        factors = np.ones(count)
        factors[who] = math.exp(log_factor)
        sources = scaled_sources(method.base, "all", factors)
        # A participant that comes to set the reference value alone has a DoE of 0, and no En.
        return float(abs(np.nan_to_num(en_of(method_of(c, held, sources))[who])) - 1)

    en = en_of(method)
    tolerance = 1e-4 if sampling.draws else 1e-12  # Draws leave no more digits.

    def root_of(who: int, stage: Progress | None) -> float:
        fits = itertools.count(1)

        def reporting(log_factor: float) -> float:
            found, done = excess(who, log_factor), next(fits)
            if stage is not None:
                stage(done, max(costs.FITS_A_TIPPING_POINT, done + 5))
            return found

        root = _nearest_root(reporting, abs(en[who]) - 1, tolerance)
        finish(stage)
        return root

    roots = [root_of(i, stage) for i, stage in enumerate(divided(progress, *[1] * count))]
    missed = np.array([0 if math.isnan(root) else excess(i, root) for i, root in enumerate(roots)])
    factor = np.exp(roots)
    findings = _findings(method, en, factor, np.abs(missed) > _JUMP)
    variables = {
        "factor": Variable("participant", factor, "factor on own uncertainties for |En| = 1"),
        "en": Variable("participant", en, "DoE over its expanded uncertainty, as stated"),
    }
    return labelled(c, variables, provenance(c, "tipping point", sampling.options, findings))


def _findings(method: Method, en: Vector, factor: Vector, jumps: Mask) -> list[Finding]:
    """Return whose verdict turns on a small change, and whose factor is missing or unusual."""
    design, findings, reasons = method.design, [], []
    if without := design.names(np.isnan(factor)):
        is_linear = method.linear is not None
        findings.append(note("no-tipping-point", participant=without, is_linear=is_linear))
    if jumps.any():
        findings.append(note("en-jumps", participant=design.names(jumps)))
    if contrary := design.names((factor - 1) * (np.abs(en) - 1) < 0):
        reasons.append(note("tipping-point-reversed", participant=contrary))
    verdict = answer(
        "tipping-points",
        reasons=reasons,
        participant=design.names(np.abs(factor - 1) < _NEAR),
        change=_NEAR,
        holds_weights=method.weights is not None,
    )
    return [*findings, verdict]


def _nearest_root(function: Callable[[float], float], at_zero: float, tolerance: float) -> float:
    """Return the root nearest to 0, stepping outwards on both sides until the sign changes."""
    inner = 0.0
    for outer in [] if math.isnan(at_zero) else _STEPS:
        roots = [
            scipy.optimize.brentq(function, side * inner, side * outer, xtol=tolerance)
            for side in (1, -1)
            if function(side * outer) * at_zero <= 0
        ]
        if roots:
            return float(min(roots, key=abs))
        inner = outer
    return math.nan
