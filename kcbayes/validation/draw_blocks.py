"""The validation's draws: each block reduced to sums, for a fixed number or until digits settle.

The settling is that of JCGM 101, which draws until the digits hold (clause 7.9), and then compares
the intervals (clause 8).
"""

from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from kcbayes.arrays import Array, Matrix, Operator, Vector, dense, ratio
from kcbayes.gls.differences import Differences
from kcbayes.gls.projection import Projection
from kcbayes.model.error_model import DARK
from kcbayes.montecarlo.draws import DataMaker
from kcbayes.montecarlo.running import BATCH, Runner
from kcbayes.montecarlo.tallies import K_95, TAILS, Bins, Moments, Tally
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.free_bias import FreeBias
from kcbayes.protocol.chi_squared import white_contrasts
from kcbayes.validation.significance import Check
from kcbayes.validation.simulation import Experiment

_FEWEST_BATCHES = 10
"""The standard allows 2, whose scatter says too little: a run could stop by luck."""


@dataclass(frozen=True, eq=False)
class Sums(Tally):
    """Moments with and without φ, and counts of draws.

    Attributes:
        covered: by parameter, the draws whose 95 % interval holds the true value.
        beyond: by participant, the draws whose |DoE / u| reaches the observed one.
        beyond_largest: by participant, the draws whose largest |DoE / u| reaches its observed one.
        beyond_chi2: the draws that reach the observed χ² of the fit, and of consistency.
    """

    with_phi: Moments
    without_phi: Moments
    covered: Array
    beyond: Array
    beyond_largest: Array
    beyond_chi2: Array
    histogram: Array

    def coverage(self, u: Vector) -> Vector:
        """Return the share of the draws that are covered, or NaN for a parameter whose u is 0."""
        return np.where(u > 0, self.covered / self.with_phi.count, np.nan)


class BlockSummer:
    """The job that simulates one block of comparisons. It returns ``Sums`` and any kept errors.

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
    """Return the number of true flags in each row."""
    # Counting a whole row is several times as fast as a sum along an axis.
    return np.array([np.count_nonzero(row) for row in flags])


class FromEstimates:
    """The χ² of the fit and of consistency in each draw, for the paper's model.

    Each is the sum of a part from the standard draws and a part from the estimates. In this model
    the estimates hold nearly all that it takes.
    """

    def __init__(self, fitted: FreeBias, maker: DataMaker, groups_of_V0: int) -> None:
        free, self._epsilon = fitted.reduction, slice(groups_of_V0)
        self._whiten, self._R, self._has_residuals = free.whiten, free.R, free.dof > 0
        self._contrasts = _contrasts(fitted)
        self._to_epsilon = sparse.csr_array(maker.loading[:, self._epsilon])
        # With the stated random errors alone, whitening ε only gives back its standard draws.
        (random, *shared), drawn = free.errors.V0_sources, maker.sources[0]
        alone = not shared and random.is_diagonal and groups_of_V0 == len(random.u)
        self._is_white = (
            alone and drawn.is_diagonal and random.u.all() and (drawn.u == random.u).all()
        )

    def of_draws(self, z: Matrix) -> Matrix:
        """Return the part of both χ² that comes from the standard draws z, one draw a column."""
        squares = np.zeros((2, z.shape[1]))
        if self._has_residuals:
            own = z[self._epsilon]
            white = own if self._is_white else self._whiten(self._to_epsilon @ own)
            squares[0] = _sum_of_squares(white)
        return squares

    def of_estimates(self, without_phi: Matrix, doe_without_tau: Matrix) -> Matrix:
        """Return the part of both χ² that comes from the estimates' errors, one draw a column."""
        explained = _sum_of_squares(self._R @ without_phi)
        return np.array([-explained, _sum_of_squares(self._contrasts @ doe_without_tau)])


class FromRows:
    """The χ² of the fit and of consistency in each draw, for a fit from differences.

    They need the simulated rows. ``loading`` takes the standard draws, without τ's, to those.
    """

    def __init__(self, fitted: Fitted, gls: Differences, loading: Operator) -> None:
        errors = fitted.listed.take(gls.in_fit)
        self._loading = sparse.csr_array(gls.as_rows(sparse.csr_array(loading)))[gls.in_fit]
        self._within = Projection(errors, free=True)
        self._whole: Projection | Matrix
        if isinstance(fitted, FreeBias):
            self._whole = _contrasts(fitted) @ gls.H[errors.design.delta, gls.in_fit]
        else:
            self._whole = Projection(errors, free=False)

    def of_draws(self, z: Matrix) -> Matrix:
        """Return both χ² from the standard draws z, one draw a column."""
        Y, whole = self._loading @ z[: self._loading.shape[1]], self._whole
        white = whole.residuals(Y) if isinstance(whole, Projection) else whole @ Y
        return np.array([self._within.chi2(Y), _sum_of_squares(white)])

    def of_estimates(self, without_phi: Matrix, doe_without_tau: Matrix) -> float:
        """Return 0, since the rows have given the whole of each χ²."""
        return 0.0


def _contrasts(fitted: FreeBias) -> Matrix:
    """Return the matrix K for which |K DoE|² is the χ² of consistency."""
    included, covariance = fitted.comparison.included, fitted.reduction.effects_covariance
    return white_contrasts(covariance, included, np.eye(len(included)), fitted.component)


def _sum_of_squares(M: Matrix) -> Vector:
    return np.asarray(np.einsum("ij,ij->j", M, M))


def numerical_tolerance(u: float, digits: int) -> float:
    """Return δ = 10^l / 2, where u rounded to the digits is c × 10^l (clause 7.9.2).

    >>> numerical_tolerance(0.00035, 2), numerical_tolerance(0.0996, 1)
    (5e-06, 0.05)
    """
    exponent = int(f"{u:.{digits - 1}e}".partition("e")[2])
    return float(f"5e{exponent - digits}")


class Settling:
    """Follows the mean, u and symmetric endpoints of successive batches, until they settle."""

    def __init__(self, u: Vector, slope: Vector, digits: int, bins: Bins) -> None:
        """``slope`` takes the parameters to the unit whose digits count."""
        self.tolerance = np.array(
            [numerical_tolerance(x, digits) if x else np.nan for x in (u * slope).tolist()]
        )
        self._u, self._delta, self._bins = u, self.tolerance / slope, bins
        self._open: tuple[Moments, Array] | None = None
        self._batches = 0
        self._mean, self._squares = np.zeros((2, len(u), 4))

    def add(self, moments: Moments, histogram: Array) -> None:
        """Take in one block's moments and histogram. Blocks are joined until they fill a batch."""
        if self._open is not None:
            moments, histogram = moments + self._open[0], histogram + self._open[1]
        self._open = (moments, histogram) if moments.count < BATCH else None
        if self._open is None:
            batch = np.column_stack(
                [moments.mean, moments.sd, self._bins.quantiles(histogram, TAILS)]
            )
            self._batches += 1
            step = batch - self._mean
            self._mean += step / self._batches
            self._squares += step * (batch - self._mean)

    @property
    def unsettled(self) -> float:
        """The largest ratio of twice a standard error to δ / 5. Below 1, the digits hold."""
        h = self._batches
        if h < _FEWEST_BATCHES:
            return np.inf
        error = np.sqrt(self._squares / (h * (h - 1))).max(axis=1)
        return float((2 * error / (self._delta / 5))[self._u > 0].max(initial=0.0))

    def check(self, endpoints: Matrix) -> Check:
        """Compare the sampled endpoints, as errors, with ±1.96 u. Unsettled ones cannot pass."""
        gap = np.abs(endpoints - np.outer(self._u, [-K_95, K_95])).max(axis=1) / self._delta
        return Check(
            float(gap[self._u > 0].max(initial=0.0)) if self.unsettled < 1 else np.nan, 1.0
        )


@dataclass
class Totals:
    """The sums of all draws, and the sampled uncertainties each time the draws have doubled."""

    sums: Sums
    history: dict[int, Vector] = field(default_factory=dict)


def draw_blocks(
    job: BlockSummer,
    runner: Runner,
    block: int,
    draws: int,
    *,
    kept: Matrix,
    settling: Settling | None,
    max_draws: int,
) -> Totals:
    """Run the job's blocks and return their totals. Any errors that it returns go in ``kept``.

    With ``settling``, ``draws`` is the least number and ``max_draws`` the most.
    """
    most = draws if settling is None else max_draws
    totals: Totals | None = None
    with closing(replace(runner, progress=None).blocks(job, most, block)) as blocks:
        for sums, errors in blocks:
            if totals is None:
                # A block's counts are small integers, but those of a long run need not be.
                totals = Totals(replace(sums, histogram=sums.histogram.astype(np.int64)))
            else:
                totals.sums += sums
            moments = totals.sums.with_phi
            if errors is not None:
                kept[moments.count - errors.shape[1] : moments.count] = errors.T
            if moments.count >= 2 * max(totals.history, default=1):
                totals.history[moments.count] = moments.sd
            expected = most
            if settling is not None:
                settling.add(sums.with_phi, sums.histogram)
                expected = _draws_needed(moments, settling, draws, most)
            if runner.progress is not None:
                runner.progress(moments.count, expected)
            if moments.count >= expected:
                break
    assert totals is not None
    totals.history[totals.sums.with_phi.count] = totals.sums.with_phi.sd
    return totals


def _draws_needed(moments: Moments, settling: Settling, least: int, most: int) -> int:
    """Return the draws at which the digits should settle, as errors fall with their root."""
    if settling.unsettled < 1:
        return min(max(least, moments.count), most)
    guess = moments.count * settling.unsettled**2
    return int(min(max(guess, moments.count + BATCH, least), most))
