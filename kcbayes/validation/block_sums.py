"""One block of the validation's draws, reduced to the sums that the checks need."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kcbayes.arrays import Array, Matrix, Vector, dense, ratio
from kcbayes.montecarlo.tallies import K_95, Bins, Moments, Tally
from kcbayes.protocol.chi_squared import white_contrasts
from kcbayes.protocol.fitted import Fitted
from kcbayes.validation.experiment import Experiment


@dataclass(frozen=True, eq=False)
class Sums(Tally):
    """Moments with and without φ, and counts of draws.

    Attributes:
        covered: by parameter, the draws whose 95 % interval holds the true value.
        beyond: by participant, the draws whose |DoE / u| reaches the observed one.
        beyond_largest: the same for the largest |DoE / u| of each draw.
        beyond_chi2: the draws that reach the observed χ² of the fit, and of consistency.
    """

    with_phi: Moments
    without_phi: Moments
    covered: Array
    beyond: Array
    beyond_largest: Array
    beyond_chi2: Array
    histogram: Array


class BlockSummer:
    """The job of one block.

    The estimator is linear, so an error of the DoE is also a DoE under "every Δ is equal", and
    the same draws serve the checks and the p-values.
    """

    def __init__(
        self, fitted: Fitted, quoted_u: Vector, experiment: Experiment, bins: Bins, keep: bool
    ) -> None:
        c, free, design = fitted.comparison, fitted.reduction, fitted.comparison.design
        self._experiment, self._bins, self._keep = experiment, bins, keep
        self._delta, self._u = design.delta, fitted.gls.u
        self._limits = K_95 * ratio(quoted_u, self._u)[:, None]
        self._observed = np.abs(ratio(fitted.gls.deviation, fitted.gls.u)[design.delta])
        self._chi2 = free.chi2, fitted.consistency_test().chi2
        self._whiten, self._R = free.whiten, free.R
        self._has_residuals = free.dof > 0
        self._contrasts = white_contrasts(
            free.effects_covariance, c.included, np.eye(len(c.included))
        )

        # The sources of V0 come first in z, and dark comes last.
        sources = experiment.maker.sources
        self._epsilon = slice(0, sum(s.groups for s in sources if not s.in_A))
        self._phi = slice(self._epsilon.stop, -1)
        self._dark = sum(s.groups for s in sources if s.name == "dark")
        self._to_epsilon = sparse.csr_array(experiment.maker.loading[:, self._epsilon])
        # With the stated random errors alone, whitening ε only gives back its standard draws.
        (random, *shared), drawn = free.errors.V0_sources, sources[0]
        alone = not shared and random.is_diagonal and self._epsilon.stop == design.rows
        self._is_white = (
            alone and drawn.is_diagonal and random.u.all() and (drawn.u == random.u).all()
        )
        phi = sparse.csc_array(experiment.maker.loading[:, self._phi])
        parts = [
            experiment.estimator(dense(phi[:, k : k + 64])) for k in range(0, phi.shape[1], 64)
        ]
        self._phi_effect = np.hstack([np.zeros((design.size, 0)), *parts])

    def __call__(self, rng: np.random.Generator, draws: int) -> tuple[Sums, Matrix | None]:
        phi = np.empty((self._phi_effect.shape[1], draws))
        squares = np.zeros(draws)

        def observe(columns: slice, z: Matrix) -> None:
            phi[:, columns] = z[self._phi]
            if self._has_residuals:
                own = z[self._epsilon]
                white = own if self._is_white else self._whiten(self._to_epsilon @ own)
                squares[columns] = _sum_of_squares(white)

        errors = self._experiment.errors(rng, draws, observe)
        without_phi = errors - self._phi_effect @ phi
        chi2_fit = squares - _sum_of_squares(self._R @ without_phi)
        stated = errors[self._delta]
        if self._dark:
            stated = stated - self._phi_effect[self._delta, -self._dark :] @ phi[-self._dark :]
        chi2 = chi2_fit, _sum_of_squares(self._contrasts @ stated)

        size = np.abs(errors)
        size *= np.nan_to_num(ratio(np.ones(1), self._u))[:, None]
        largest = np.sort(size[self._delta].max(axis=0))
        sums = Sums(
            Moments.of(errors),
            Moments.of(without_phi),
            _count(size <= self._limits),
            _count(size[self._delta] >= self._observed[:, None]),
            draws - largest.searchsorted(self._observed),
            np.array([(x >= seen).sum() for x, seen in zip(chi2, self._chi2, strict=True)]),
            self._bins.count(errors),
        )
        return sums, errors if self._keep else None


def _sum_of_squares(M: Matrix) -> Vector:
    return np.asarray(np.einsum("ij,ij->j", M, M))


def _count(flags: Array) -> Array:
    # Counting a whole row is several times as fast as a sum along an axis.
    return np.array([np.count_nonzero(row) for row in flags])
