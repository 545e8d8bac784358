"""The artefacts' instability, by restricted maximum likelihood."""

from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Mask
from kcbayes.errors import refusal
from kcbayes.gls.projection import Projection
from kcbayes.gls.reduction import centre_of
from kcbayes.limits import MAX_VISITS
from kcbayes.model.error_model import ErrorModel
from kcbayes.protocol.tau import Contrasts, estimate_tau, q_profile

TOO_LARGE = 2.0
"""From this many times a participant's own u, the instability hides whether that u is right."""


def contrasts_of_visits(errors: ErrorModel, free: bool) -> Contrasts:
    """Return what the residuals say of the instability, with ``free`` Δ or without."""
    if errors.visits.shape[1] > MAX_VISITS:
        raise refusal("too-many-visits", most=MAX_VISITS)
    y = errors.design.y - centre_of(errors)[errors.design.artefact]
    return Contrasts.of(*Projection(errors.with_instability(0.0), free).contrasts(y, errors.visits))


class Instability(NamedTuple):
    """The estimated standard deviation of an artefact at a visit, and the contrasts behind it."""

    size: float
    contrasts: Contrasts

    @classmethod
    def of(cls, errors: ErrorModel, free: bool) -> Self:
        if not (contrasts := contrasts_of_visits(errors, free)).dof:
            raise refusal("instability-not-estimable")
        return cls(float(estimate_tau(contrasts, "reml")), contrasts)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % Q-profile interval, widened where it does not hold the estimate."""
        lower, upper = q_profile(self.contrasts)
        return min(lower, self.size), max(upper, self.size)


def testable(errors: ErrorModel) -> Mask:
    """Return whose own u is large enough, beside the instability of its own mean, to be tested."""
    added = errors.of_own_means([source for source in errors.sources if source.kind == "transit"])
    return np.asarray(added.diagonal() < TOO_LARGE**2 * errors.own_variance)
