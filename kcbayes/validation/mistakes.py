"""The uncertainties that classic mistakes would give, to recognise them in a reported table."""

from dataclasses import replace

import numpy as np

from kcbayes.arrays import Vector, diagonal, standard_deviation
from kcbayes.montecarlo.tallies import K_95
from kcbayes.protocol.fitted import Fitted, FreeBias
from kcbayes.protocol.protocol import Protocol
from kcbayes.results.labelling import K_EXPANDED

NO_INFLATION = "FAF′ was left out, so the systematic uncertainties are missing"
NO_CORRELATION = "the correlation between a participant and the reference value was ignored"
AVERAGED = "the systematic part was averaged down over repeated measurements"
EXPANDED = "an expanded uncertainty was given as a standard one"
STANDARD = "a standard uncertainty was given as an expanded one"


def mistaken_uncertainties(fitted: Fitted) -> list[tuple[str, Vector]]:
    """Return each mistake with the u of all parameters, once for each usual way to make it."""
    gls, u = fitted.gls, fitted.quoted_u
    averaged = _averaged_down(fitted) if isinstance(fitted, FreeBias) else []
    return [
        (NO_INFLATION, standard_deviation(diagonal(gls.solution.covariance_random))),
        *((NO_CORRELATION, wrong) for wrong in _without_correlation(fitted)),
        *((AVERAGED, wrong) for wrong in averaged),
        *((EXPANDED, u * k) for k in (K_EXPANDED, K_95)),
        *((STANDARD, u / k) for k in (K_EXPANDED, K_95)),
    ]


def _without_correlation(fitted: Fitted) -> list[Vector]:
    """u² = u²(own) + u²(reference). With several artefacts each term can be read in two ways."""
    errors = fitted.of_doe.with_dark(fitted.tau)
    design, own, u, w = errors.design, errors.C, fitted.gls.u, fitted.gls.weights
    effects = fitted.reduction.effects_random + errors.A if isinstance(fitted, FreeBias) else own
    variances = [
        diagonal(own) + w @ own @ w,
        diagonal(own) + errors.own_means @ u[design.artefact] ** 2,
        u[design.delta] ** 2 + 2 * own @ w,
        u[design.delta] ** 2 + 2 * errors.A @ w,
        diagonal(effects) + w @ effects @ w,
    ]
    return [np.r_[u[design.theta], standard_deviation(v), u[design.kappa]] for v in variances]


def _averaged_down(fitted: FreeBias) -> list[Vector]:
    """Either A is divided by the number of rows, or each row has a systematic error of its own."""
    c, gls = fitted.comparison, fitted.constrained
    if not fitted.reduction.errors.A.any() or c.design.rows == len(c.participants):
        return []
    root = np.sqrt(np.bincount(c.design.participant))
    divided = gls.inflation(gls.errors.A / np.outer(root, root))
    found = [standard_deviation(diagonal(gls.solution.covariance_random + divided))]
    if c.sources[0].correlation is None:
        merged = [s for s in c.sources if s.name in ("random", "specific", "systematic")]
        rest = [s for s in c.sources if s not in merged]
        random = replace(c.sources[0], u=np.sqrt(np.sum([s.u**2 for s in merged], axis=0)))
        rederived = replace(Protocol.of(c), dark=fitted.tau)
        for protocol in (replace(rederived, weights=gls.weights), rederived):
            found.append(Fitted.of(c, protocol, [random, *rest]).gls.u)
    return found
