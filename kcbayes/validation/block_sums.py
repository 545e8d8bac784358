"""One block of the validation's draws, reduced to the sums that the checks need."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kcbayes.arrays import Array, Matrix, Vector, dense, ratio
from kcbayes.gls.differences import Differences
from kcbayes.model.error_model import DARK
from kcbayes.montecarlo.tallies import K_95, Bins, Moments, Tally
from kcbayes.protocol.fitted import Fitted, FreeBias
from kcbayes.validation.drawn_chi2 import FromEstimates, FromRows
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
        design, gls = fitted.comparison.design, fitted.gls
        self._experiment, self._bins, self._keep = experiment, bins, keep
        self._delta, self._u = design.delta, gls.u
        self._limits = K_95 * ratio(quoted_u, self._u)[:, None]
        self._observed = np.abs(ratio(gls.deviation, gls.u)[design.delta])
        self._chi2 = fitted.residual_test().chi2, fitted.consistency_test().chi2

        # The sources of V0 come first in z, and dark comes last.
        sources = experiment.maker.sources
        self._phi = slice(sum(s.groups for s in sources if not s.in_A), -1)
        self._dark = sum(s.groups for s in sources if s.name == DARK)
        self._tests: FromEstimates | FromRows
        if isinstance(gls, Differences):
            self._tests = FromRows(fitted, gls, experiment.maker.loading[:, : -1 - self._dark])
        else:
            assert isinstance(fitted, FreeBias)
            self._tests = FromEstimates(fitted, experiment.maker, self._phi.start)
        phi = sparse.csc_array(experiment.maker.loading[:, self._phi])
        parts = [
            experiment.estimator(dense(phi[:, k : k + 64])) for k in range(0, phi.shape[1], 64)
        ]
        self._phi_effect = np.hstack([np.zeros((design.size, 0)), *parts])

    def __call__(self, rng: np.random.Generator, draws: int) -> tuple[Sums, Matrix | None]:
        phi = np.empty((self._phi_effect.shape[1], draws))
        squares = np.zeros((2, draws))

        def observe(columns: slice, z: Matrix) -> None:
            phi[:, columns], squares[:, columns] = z[self._phi], self._tests.of_draws(z)

        errors = self._experiment.errors(rng, draws, observe)
        without_phi = errors - self._phi_effect @ phi
        stated = errors[self._delta]
        if self._dark:
            stated = stated - self._phi_effect[self._delta, -self._dark :] @ phi[-self._dark :]
        chi2 = squares + self._tests.of_estimates(without_phi, stated)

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


def _count(flags: Array) -> Array:
    # Counting a whole row is several times as fast as a sum along an axis.
    return np.array([np.count_nonzero(row) for row in flags])
