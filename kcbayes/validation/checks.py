"""The checks of the analytic solution against the simulation."""

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Matrix, Vector, diagonal
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.estimator import Estimator
from kcbayes.montecarlo.tallies import PROBABILITY, Moments
from kcbayes.validation.block_sums import Sums
from kcbayes.validation.experiment import Experiment
from kcbayes.validation.significance import (
    ROUNDING,
    Check,
    largest_score,
    normal_threshold,
    product_variance,
    scores,
    yardstick,
)

DATA_SETS = 1000
_AGREEMENT = 1e-6


def unchanged(
    gls: Constrained, experiment: Experiment, with_A: Estimator, rng: np.random.Generator
) -> tuple[Check, Moments]:
    """Theorem 1: the estimator that whitens V0 + XAX′ gives what the one with V0 alone gives.

    Also return the moments of the simulated errors, which show their scale.
    """
    design, u = gls.errors.design, yardstick(gls.solution.covariance)
    dof = len(gls.y) - len(gls.z)

    def gap(Y: Matrix, without_A: Matrix) -> float:
        chi2 = (gls.whiten(Y - design.X @ without_A) ** 2).sum(axis=0)
        birge = np.sqrt(chi2 / dof) if dof else 0.0
        return float((np.abs(with_A(Y) - without_A) / u[:, None] / np.maximum(birge, 1)).max())

    gaps, errors = [gap(gls.y[:, None], gls.deviation[:, None])], []
    for _, _, Y in experiment.maker.batches(rng, DATA_SETS):
        estimates = experiment.estimator(Y)
        gaps.append(gap(Y, estimates))
        errors.append(estimates - experiment.true_values[:, None])
    return Check(float(np.max(gaps)), _AGREEMENT), Moments.of(np.hstack(errors))


def unbiased(covariance: Matrix, moments: Moments, heavy_tailed: bool) -> Check:
    """The larger uncertainty is used, so that a wrong covariance alone does not fail this too."""
    u = yardstick(covariance, moments.covariance)
    error = np.hypot(np.maximum(u, moments.sd) / np.sqrt(moments.count), ROUNDING * u)
    return largest_score(moments.mean / error, moments.count, heavy_tailed)


def inflation_scores(gls: Constrained, sums: Sums, cumulant: Matrix) -> Matrix:
    """Score cov(e + s) − cov(e) against FAF′, where e is due to ε and s to φ.

    The sampled difference is cov(s, s) + cov(e, s) + cov(s, e): three uncorrelated terms.
    """
    solution, draws = gls.solution, sums.with_phi.count
    E, S = solution.covariance_random, solution.covariance_systematic
    crossed = np.outer(diagonal(E), diagonal(S))
    variance = (product_variance(S) + crossed + crossed.T + 2 * E * S) / (draws - 1)
    sampled = sums.with_phi.covariance - sums.without_phi.covariance
    return scores(sampled - S, variance + cumulant / draws, yardstick(solution.covariance, sampled))


def coverage(covered: Array, draws: int, u: Vector) -> Check:
    """Exact binomial tails, given as the normal score with the same tail."""
    hits = covered[u > 0]
    too_few = special.betaincc(hits + 1, np.maximum(draws - hits, 1), PROBABILITY)
    too_many = special.betainc(np.maximum(hits, 1), draws - hits + 1, PROBABILITY)
    tails = np.concatenate([too_few[hits < draws], too_many[hits > 0]])
    z = -special.ndtri(max(tails.min(initial=0.5), 1e-300))
    return Check(abs(float(z)), normal_threshold(len(hits)))
