"""What must hold of a labelled fit to rounding error, so that it needs no threshold of chance."""

import numpy as np

from kcbayes.arrays import EPSILON, Array, Matrix, Vector, diagonal, standard_deviation
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.gls.estimator import Estimator
from kcbayes.montecarlo.tallies import Moments
from kcbayes.protocol.residuals import Cells
from kcbayes.results.labelling import K_EXPANDED
from kcbayes.validation.experiment import Experiment
from kcbayes.validation.judged import Judged
from kcbayes.validation.significance import AGREEMENT, Check, yardstick

DATA_SETS = 1000


def same_estimators(
    gls: Constrained, experiment: Experiment, with_A: Estimator, rng: np.random.Generator
) -> tuple[Check, Moments]:
    """Theorem 1: the estimator that whitens V0 + XAX′ gives what the one with V0 alone gives.

    Also return the moments of the simulated errors, which show their scale.
    """
    u, gaps, errors = yardstick(gls.solution.covariance), [], []
    for _, _, Y in experiment.maker.batches(rng, DATA_SETS):
        estimates = experiment.estimator(Y)
        gap = np.abs(with_A(Y) - estimates) / u[:, None] / _stiffness(gls, Y, estimates)
        gaps.append(gap.max())
        errors.append(estimates - experiment.true_values[:, None])
    return Check(float(np.max(gaps)), AGREEMENT), Moments.of(np.hstack(errors))


def _stiffness(gls: Constrained, Y: Matrix, estimates: Matrix) -> Vector:
    """Rounding error grows with the residuals, so allow for a Birge ratio above 1."""
    dof = len(gls.y) - len(gls.R)
    chi2 = (gls.whiten(Y - gls.errors.design.X @ estimates) ** 2).sum(axis=0)
    return np.asarray(np.sqrt(np.maximum(chi2 / dof, 1)) if dof else np.ones_like(chi2))


def of_the_estimates(
    gls: Constrained, judged: Judged, with_A: Estimator, rng: np.random.Generator
) -> dict[str, Check]:
    """The table's own values, less the fit's, must leave the estimator with A nothing to add."""
    design, u = gls.errors.design, yardstick(gls.solution.covariance)
    # Absolute values carry their last digit into every difference. A logarithm's is that of 1.
    size = np.abs(design.y) + abs(design.X) @ np.abs(gls.estimate) + judged.is_logarithm
    noise = 8 * EPSILON * np.linalg.norm(gls.whiten(size * rng.choice([-1, 1], design.rows)))
    allowed = _stiffness(gls, gls.y[:, None], gls.deviation[:, None]) + noise / AGREEMENT

    def check(gap: Array, scale: Array) -> Check:
        return Check(float(np.abs(gap / scale / allowed).max()), AGREEMENT)

    checks = {}
    for name, estimate in judged.estimates.items():
        residual = design.y - design.X @ estimate
        missed = design.offset - judged["weight"] @ estimate[design.delta]
        checks[name] = check(with_A(residual[:, None])[:, 0] + gls.f * missed, u)
    doe, u_doe, cells = judged["doe"], u[design.delta], Cells.of(gls.errors)
    by_artefact = judged["doe_by_artefact"].flat[cells.places] - doe[cells.who]
    return checks | {
        "bilateral": check(judged["bilateral"] - (doe[:, None] - doe), u_doe[:, None] + u_doe),
        "doe_by_artefact": check(
            by_artefact - cells.means @ residual, u_doe[cells.who] + np.sqrt(cells.variance)
        ),
    }


def of_differences(gls: Differences, judged: Judged, rng: np.random.Generator) -> dict[str, Check]:
    """Gauss and Markov: an estimator is best if it is unbiased and uncorrelated with the residuals.

    That is tested against every source, A included, and with no whitening. The fit's numbers must
    then be what that estimator makes of the table's own values.
    """
    design, u, H, rows = gls.errors.design, yardstick(gls.solution.covariance), gls.H, gls.in_fit
    X, places, delta = design.X, design.estimated, design.delta
    with_rows = sum(s.factor @ (H @ s.factor).T for s in gls.errors.sources)
    sd = gls.errors.row_u
    fitted = rng.standard_normal(design.size) * u * H.any(axis=1)
    size = np.abs(design.y) + abs(X) @ np.abs(gls.estimate) + judged.is_logarithm
    # Absolute values carry their last digit into every difference, and so into each estimate.
    noise = 8 * EPSILON / AGREEMENT * (np.abs(gls.G[:, : len(size)]) @ size + size.max())
    allowed = 1 + (np.abs(gls.y) / sd).max()

    def check(gap: Array, scale: Array) -> Check:
        return Check(float(np.abs(gap / scale / allowed).max()), AGREEMENT)

    sd = np.hypot(sd, abs(X) @ (u * H.any(axis=1)))
    checks = {
        "the least variance": check((with_rows - X @ (H @ with_rows))[rows], np.outer(sd[rows], u)),
        "the freedom from bias": check((X @ (fitted - H @ (X @ fitted)))[rows], sd[rows]),
    }
    for name, estimate in judged.estimates.items():
        of_reference = estimate.copy()
        of_reference[delta] = 0.0
        differences = (design.y - X @ of_reference) * (design.artefact >= 0)
        gap = estimate - gls.origin
        gap[places] = H[places] @ (differences - design.offset)
        own = H[delta] @ (differences - design.offset) + design.offset
        gap[delta] = estimate[delta] - np.where(gls.unmarked, own, gls.own_means @ differences)
        checks[name] = check(gap, u + noise)
    doe, u_doe, cells = judged["doe"], (u + noise)[delta], Cells.of_doe(gls)
    by_artefact = judged["doe_by_artefact"].flat[cells.places] - cells.means @ differences
    return checks | {
        "bilateral": check(judged["bilateral"] - (doe[:, None] - doe), u_doe[:, None] + u_doe),
        "doe_by_artefact": check(by_artefact, cells.means @ sd + u_doe[cells.who]),
    }


def of_the_uncertainties(gls: Constrained | Differences, judged: Judged) -> dict[str, Check]:
    """Each must follow from the fit's covariance, which the draws then judge."""
    covariance, delta = judged.covariance(), gls.errors.design.delta
    u, scale = standard_deviation(diagonal(covariance)), yardstick(gls.solution.covariance)
    both = u[delta, None] ** 2 + u[delta] ** 2
    bilateral = standard_deviation(both - 2 * covariance[delta, delta])
    parts = judged.covariance("_random") + judged.covariance("_systematic")
    gaps = {
        "the standard uncertainties": (judged.u - u) / scale,
        "expanded_u_doe": (judged["expanded_u_doe"] / K_EXPANDED - u[delta]) / scale[delta],
        # A difference of variances has lost half the digits of its root.
        "u_bilateral": (judged["u_bilateral"] - bilateral) / (scale[delta, None] + scale[delta]),
        "covariance_random": (parts - covariance) / np.outer(scale, scale),
    }
    return {name: Check(float(np.abs(gap).max()), AGREEMENT) for name, gap in gaps.items()}
