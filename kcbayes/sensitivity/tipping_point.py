"""By how much would a participant have to scale its uncertainties to reach |En| = 1?"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy  # loads optimize on first use, so that other commands do not wait for it
import xarray as xr

from kcbayes.arrays import Vector, ratio
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import one_blas_thread
from kcbayes.protocol.fitted import Fitted
from kcbayes.results.labelling import K_EXPANDED, Variable, labelled
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.sweeps import in_weight_mode, scaled_sources
from kcbayes.wording.phrases import listing

_STEPS = np.log([1.25, 1.6, 2, 3, 5, 10, 30, 100, 1e3, 1e4, 1e6])


@one_blas_thread()
def tipping_point(comparison: Comparison) -> xr.Dataset:
    """Return the ``factor`` on all of a participant's own uncertainties that gives it |En| = 1.

    Any weights are held. Of several such factors from 1e-6 to 1e6, the one nearest to 1 is taken.
    """
    stated = Fitted.of(comparison)
    design, count = comparison.design, len(comparison.participants)
    en, held = _en(stated), in_weight_mode(stated, "held")

    def excess(who: int, log_factor: float) -> float:
        factors = np.ones(count)
        factors[who] = math.exp(log_factor)
        sources = scaled_sources(stated, "all", factors)
        return float(abs(_en(Fitted.of(comparison, held, sources))[who]) - 1)

    factor = np.exp([_nearest_root(partial(excess, i), abs(en[i]) - 1) for i in range(count)])
    notes = []
    if np.isnan(factor).any():
        notes.append(
            f"No factor brings {listing(design.names(np.isnan(factor)), 30)} to |En| = 1: the "
            "others' uncertainties alone cover the DoE, or the constraint fixes it."
        )
    near = design.names(np.abs(factor - 1) < 0.25)
    verdict = (
        "A factor above 1 is what a participant lacks, and one below 1 what it has to spare, with "
        f"{'the weights and ' * design.has_bias}the others' uncertainties held. "
    )
    verdict += (
        f"For {listing(near, 30)}, a change of under 25 % would turn the verdict."
        if near
        else "No verdict would turn on a change of under 25 %."
    )
    variables = {
        "factor": Variable("participant", factor, "factor on own uncertainties for |En| = 1"),
        "en": Variable("participant", en, "DoE over its expanded uncertainty, as stated"),
    }
    attrs = provenance(comparison, "tipping point", None, notes, verdict)
    return labelled(comparison, variables, attrs)


def _en(fitted: Fitted) -> Vector:
    return ratio(fitted.gls.estimate, K_EXPANDED * fitted.quoted_u)[fitted.comparison.design.delta]


def _nearest_root(function: Callable[[float], float], at_zero: float) -> float:
    """Step outwards on both sides of 0 until the sign changes."""
    inner = 0.0
    for outer in [] if math.isnan(at_zero) else _STEPS:
        roots = [
            scipy.optimize.brentq(function, side * inner, side * outer, xtol=1e-12)
            for side in (1, -1)
            if function(side * outer) * at_zero <= 0
        ]
        if roots:
            return float(min(roots, key=abs))
        inner = outer
    return math.nan
