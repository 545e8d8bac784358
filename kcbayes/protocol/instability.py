"""The artefacts' instability, by restricted maximum likelihood."""

from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Array, Mask
from kcbayes.errors import refusal
from kcbayes.gls.blockwise import Blockwise, partitions
from kcbayes.gls.projection import Projection
from kcbayes.gls.reduction import centre_of
from kcbayes.limits import MAX_VISITS
from kcbayes.model.error_model import ErrorModel
from kcbayes.montecarlo.running import one_blas_thread
from kcbayes.protocol.tau import Contrasts, Evidence, q_profile, reml

TOO_LARGE = 2.0
"""From this many times a participant's own u, the instability hides whether that u is right."""
_FEW_VISITS = 200
"""Up to this many, forming every contrast is the quickest way."""


class _ByBlocks(Evidence):
    """The contrasts of the visits, known only through a fit at each size of the instability."""

    def __init__(self, rows: Blockwise) -> None:
        self._rows, self.dof = rows, np.array(rows.dof)

    @property
    def least_variance(self) -> Array:
        return np.array(1 / self._rows.growth.max())

    @property
    def total(self) -> Array:
        return np.array(self._rows.squares)

    def chi2(self, tau2: Array | float) -> Array:
        return np.array(self._rows.at(float(tau2)).chi2)

    def log_likelihood(self, tau2: Array | float) -> Array:
        fit = self._rows.at(float(tau2))
        return np.array(-(fit.log_determinant + fit.chi2) / 2)

    def score(self, tau2: Array) -> Array:
        return np.array(self._rows.at(float(tau2), with_score=True).score)


def contrasts_of_visits(errors: ErrorModel, free: bool) -> Evidence:
    """Return what the residuals say of the instability, with ``free`` Δ or without."""
    y = errors.design.y - centre_of(errors)[errors.design.artefact]
    errors, (rows, visits) = errors.with_instability(0.0), errors.visits.shape
    ways = partitions(errors, free) if visits > _FEW_VISITS else []
    most_work = rows * visits**2 if visits <= MAX_VISITS else MAX_VISITS**3
    if ways and ways[0].work(errors) < most_work:
        with one_blas_thread():
            return _ByBlocks(Blockwise.of(errors, ways[0], y))
    if visits > MAX_VISITS:
        raise refusal("too-many-visits", most=MAX_VISITS)
    return Contrasts.of(*Projection(errors, free).contrasts(y, errors.visits))


class Instability(NamedTuple):
    """The estimated standard deviation of an artefact at a visit, and the contrasts behind it."""

    size: float
    contrasts: Evidence

    @classmethod
    def of(cls, errors: ErrorModel, free: bool) -> Self:
        if not (contrasts := contrasts_of_visits(errors, free)).dof:
            raise refusal("instability-not-estimable")
        # Threads cost many small factorisations far more than they save.
        with one_blas_thread():
            return cls(float(reml(contrasts)), contrasts)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % Q-profile interval, widened where it does not hold the estimate."""
        with one_blas_thread():
            lower, upper = q_profile(self.contrasts)
        return min(lower, self.size), max(upper, self.size)


def testable(errors: ErrorModel) -> Mask:
    """Return whose own u is large enough, beside the instability of its own mean, to be tested."""
    added = errors.of_own_means([source for source in errors.sources if source.kind == "transit"])
    return np.asarray(added.diagonal() < TOO_LARGE**2 * errors.own_variance)
