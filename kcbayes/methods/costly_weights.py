"""Does a weight rule make a reference value far less certain than the data allow?

A rule weighs a participant by its own mean, which says nothing of how well that mean is tied to
each artefact.
"""

from dataclasses import replace

import numpy as np

from kcbayes.arrays import Mask, Vector, diagonal, dot, ratio, standard_deviation
from kcbayes.finding import Finding, warning
from kcbayes.gls.constrained import Constrained
from kcbayes.problems.fitted import Cells
from kcbayes.problems.free_bias import FreeBias
from kcbayes.protocol.chi_squared import white_contrasts
from kcbayes.protocol.protocol import Protocol
from kcbayes.results.labelling import Scale

_FAR = 3.0
"""The factor on u from which a warning is given."""


def costly_weights(fitted: FreeBias) -> list[Finding]:
    """Return a warning, if an exclusion would make a reference value far more certain."""
    c, gls, design = fitted.comparison, fitted.constrained, fitted.comparison.design
    weighted = gls.weights > 0
    if c.given_weights is not None or weighted.sum() < 2:
        return []
    covariance, u = gls.solution.covariance, gls.u[design.theta]
    S, cross = covariance[design.delta, design.delta], covariance[design.theta, design.delta]
    # The best weights for an artefact take out all that the differences of the DoE predict of it.
    predicted = white_contrasts(S, c.included, cross.T).T
    suspect = ~(_FAR**2 * (u**2 - dot(predicted, predicted)) >= u**2) & (u > 0)
    if not suspect.any():
        return []
    # θ + Δ is a participant's own view of an artefact, and θ the weighted mean of those.
    views = standard_deviation(u[:, None] ** 2 + 2 * cross + diagonal(S))
    # The weights can favour only one side of a weak link, so speak for the one with most results.
    measured = np.bincount(Cells.of(gls.errors).places % len(u))
    # More than a minority may go only for such an artefact, and only if all are weakly tied to it.
    weak = (views > _FAR * standard_deviation(diagonal(gls.errors.C))) & weighted
    most = np.maximum(
        (c.included.sum() - 1) // 2, np.where(measured == measured.max(), weak.sum(axis=1), 0)
    )
    for j in sorted(np.flatnonzero(suspect & (most > 0)).tolist(), key=lambda j: -measured[j]):
        out = _costliest(fitted, j, views[j], min(most[j], weighted.sum() - 1))
        if out.any() and (found := _confirmed(fitted, j, out)):
            return found
    return []


def _costliest(fitted: FreeBias, j: int, views: Vector, most: int) -> Mask:
    """Return the fewest whose exclusion gives about the least u, or nobody if that gains little."""
    gls, delta = fitted.constrained, fitted.comparison.design.delta
    rank = np.argsort(np.argsort(-gls.weights * views, kind="stable"))
    out = rank <= np.arange(most)[:, None]
    weights = gls.weights * ~out
    shift = ratio(weights, weights.sum(axis=1, keepdims=True)) - gls.weights
    covariance = gls.solution.covariance
    change = 2 * covariance[j, delta] + shift @ covariance[delta, delta]
    u = np.nan_to_num(standard_deviation(covariance[j, j] + dot(shift, change)), nan=np.inf)
    fewest = int(np.argmax(u <= 1.25 * u.min()))
    return np.asarray(out[fewest] & (_FAR * u[fewest] <= gls.u[j]))


def _confirmed(fitted: FreeBias, j: int, out: Mask) -> list[Finding]:
    """Return the warning for artefact j, if the protocol without some participants bears it out."""
    c, design, gls = fitted.comparison, fitted.comparison.design, fitted.constrained
    choices = fitted.problem.choices(replace(Protocol.of(c), included=c.included & ~out))
    other = fitted.reduction.constrained(choices.weights, choices.tau)
    if not _FAR * other.u[j] <= gls.u[j]:
        return []

    def result(k: int, solution: Constrained) -> dict[str, object]:
        scale = Scale(c, solution.estimate)
        value, u = scale.values(solution.estimate)[k].item(), (scale.slope * solution.u)[k]
        return {"artefact": design.artefacts[k], "value": value, "u": u}

    losses = np.nan_to_num(ratio(other.u, gls.u)[design.theta])
    return [
        warning(
            "costly-weights",
            participant=design.names(out),
            artefact=design.artefacts[j] if len(design.artefacts) > 1 else None,
            weight=gls.weights[out].sum(),
            stated=result(j, gls),
            without=result(j, other),
            price=result(int(losses.argmax()), other) if losses.max() > 1.5 else None,
            unit=c.unit,
        )
    ]
