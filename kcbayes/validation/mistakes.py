"""The uncertainties that classic mistakes would give, to recognise them in a reported table."""

from dataclasses import replace

import numpy as np

from kcbayes.arrays import Vector, diagonal, standard_deviation
from kcbayes.gls.analysis import Analysis
from kcbayes.gls.results import K_EXPANDED
from kcbayes.validation.trial import K_95

NO_INFLATION = "FAF′ was left out, so the systematic uncertainties are missing"
NO_CORRELATION = "the correlation between a participant and the reference value was ignored"
AVERAGED = "the systematic part was averaged down over repeated measurements"
EXPANDED = "an expanded uncertainty was given as a standard one"
STANDARD = "a standard uncertainty was given as an expanded one"


def mistaken_uncertainties(analysis: Analysis) -> list[tuple[str, Vector]]:
    """Return each mistake with the u of all parameters, once for each usual way to make it."""
    u = analysis.u
    return [
        (NO_INFLATION, standard_deviation(diagonal(analysis.solution.covariance_random))),
        *((NO_CORRELATION, wrong) for wrong in _without_correlation(analysis)),
        *((AVERAGED, wrong) for wrong in _averaged_down(analysis)),
        *((EXPANDED, u * k) for k in (K_EXPANDED, K_95)),
        *((STANDARD, u / k) for k in (K_EXPANDED, K_95)),
    ]


def _without_correlation(analysis: Analysis) -> list[Vector]:
    """u² = u²(own) + u²(reference). With several artefacts each term can be read in two ways."""
    design, u, w = analysis.design, analysis.u, analysis.weights
    own, effects = analysis.C, analysis.effects_random + analysis.A
    variances = [
        diagonal(own) + w @ own @ w,
        diagonal(own) + analysis.own_means @ u[design.artefact] ** 2,
        u[design.delta] ** 2 + 2 * own @ w,
        u[design.delta] ** 2 + 2 * analysis.A @ w,
        diagonal(effects) + w @ effects @ w,
    ]
    return [np.r_[u[design.theta], standard_deviation(v), u[design.kappa]] for v in variances]


def _averaged_down(analysis: Analysis) -> list[Vector]:
    """Either A is divided by the number of rows, or each row has a systematic error of its own."""
    c, who = analysis.comparison, analysis.design.participant
    if not analysis.A_stated.any() or analysis.design.rows == len(c.participants):
        return []
    root = np.sqrt(np.bincount(who))
    divided = analysis.inflation(analysis.A / np.outer(root, root))
    found = [standard_deviation(diagonal(analysis.solution.covariance_random + divided))]
    if c.sources[0].correlation is None:
        merged = [s for s in c.sources if s.name in ("random", "specific", "systematic")]
        rest = [s for s in c.sources if s not in merged]
        random = replace(c.sources[0], u=np.sqrt(np.sum([s.u**2 for s in merged], axis=0)))
        for weights in (analysis.weights, None):
            found.append(Analysis(c, sources=[random, *rest], weights=weights, tau=analysis.tau).u)
    return found
