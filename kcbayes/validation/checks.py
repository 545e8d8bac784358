"""The checks of a labelled fit against the simulation."""

import numpy as np
from scipy import special

from kcbayes.arrays import EPSILON, Array, Matrix, Vector, diagonal
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.montecarlo.draws import EXCESS_KURTOSIS
from kcbayes.montecarlo.tallies import PROBABILITY, Moments
from kcbayes.protocol.residuals import Cells
from kcbayes.validation.block_sums import Sums
from kcbayes.validation.experiment import Experiment
from kcbayes.validation.judged import Judged
from kcbayes.validation.significance import (
    ROUNDING,
    Check,
    covariance_scores,
    largest_score,
    normal_threshold,
    product_variance,
    scores,
    yardstick,
)


def against_the_draws(
    gls: Constrained | Differences,
    judged: Judged,
    experiment: Experiment,
    sums: Sums,
    cumulant: Matrix,
    rng: np.random.Generator,
    level: float,
) -> tuple[dict[str, dict[str, Check]], Matrix]:
    """Return the parts of the four statistical checks, and the scores of the covariance."""
    moments, draws, heavy = sums.with_phi, sums.with_phi.count, experiment.is_heavy_tailed
    z = covariance_scores(judged.covariance(), moments.covariance, cumulant, draws)
    inflation = _inflation_scores(judged, sums, experiment.fourth_cumulant(of_A_alone=True))
    return {
        "unbiased": {"the estimates": _unbiased(gls, judged, moments, heavy, level)},
        "covariance": {
            "the covariance": largest_score(z, draws, 0.9 * level, heavy),
            "u_doe_by_artefact": _by_artefact(gls, judged, experiment, rng, draws, 0.1 * level),
        },
        "inflation": {"FAF′": largest_score(inflation, draws, level, heavy)},
        "coverage": {"the intervals": _coverage(sums.covered, draws, gls.u, level)},
    }, z


def _unbiased(
    gls: Constrained | Differences,
    judged: Judged,
    moments: Moments,
    heavy_tailed: bool,
    level: float,
) -> Check:
    """The larger uncertainty is used, so that a wrong covariance alone does not fail this too."""
    u = yardstick(gls.solution.covariance, moments.covariance)
    rounding = ROUNDING * u + 4 * EPSILON * (np.abs(gls.origin) + judged.is_logarithm)
    error = np.hypot(np.maximum(u, moments.sd) / np.sqrt(moments.count), rounding)
    bias = (gls.origin - judged.estimates["the estimates"]) + gls.deviation + moments.mean
    return largest_score(bias / error, moments.count, level, heavy_tailed)


def _inflation_scores(judged: Judged, sums: Sums, cumulant: Matrix) -> Matrix:
    """Score cov(e + s) − cov(e) against FAF′, where e is due to ε and s to φ.

    The sampled difference is cov(s, s) + cov(e, s) + cov(s, e): three uncorrelated terms.
    """
    E, S = judged.covariance("_random"), judged.covariance("_systematic")
    crossed, draws = np.outer(diagonal(E), diagonal(S)), sums.with_phi.count
    variance = (product_variance(S) + crossed + crossed.T + 2 * E * S) / (draws - 1)
    sampled = sums.with_phi.covariance - sums.without_phi.covariance
    return scores(sampled - S, variance + cumulant / draws, yardstick(E + S, sampled))


def _by_artefact(
    gls: Constrained | Differences,
    judged: Judged,
    experiment: Experiment,
    rng: np.random.Generator,
    draws: int,
    level: float,
) -> Check:
    """Judge ``u_doe_by_artefact``. There can be one for each row, so it takes fewer draws."""
    design, cells = gls.errors.design, Cells.of_doe(gls)
    draws, squares = min(max(draws // 10, 1000), 10_000), np.zeros(len(cells.who))
    for _, _, Y in experiment.maker.batches(rng, draws):
        errors = experiment.estimator(Y) - experiment.true_values[:, None]
        errors[design.delta], Y = 0.0, (Y - gls.expected[:, None])[: design.rows]
        squares += ((cells.means @ (Y - design.X @ errors)) ** 2).sum(axis=1)
    variance = judged["u_doe_by_artefact"].flat[cells.places] ** 2
    # No sum of independent errors has more excess kurtosis than its worst term.
    kurtosis = max(0, *(EXCESS_KURTOSIS[s.distribution] for s in experiment.maker.sources))
    rounding = ROUNDING * yardstick(gls.solution.covariance)[design.delta][cells.who] ** 2
    z = (squares / draws - variance) / np.hypot(
        variance * np.sqrt((2 + kurtosis) / draws), rounding
    )
    return largest_score(z, draws, level, experiment.is_heavy_tailed)


def _coverage(covered: Array, draws: int, u: Vector, level: float) -> Check:
    """Exact binomial tails, given as the normal score with the same tail."""
    hits = covered[u > 0]
    too_few = special.betaincc(hits + 1, np.maximum(draws - hits, 1), PROBABILITY)
    too_many = special.betainc(np.maximum(hits, 1), draws - hits + 1, PROBABILITY)
    tails = np.concatenate([too_few[hits < draws], too_many[hits > 0]])
    z = -special.ndtri(max(tails.min(initial=0.5), 1e-300))
    return Check(abs(float(z)), normal_threshold(len(hits), level))
