"""What the sampled and the exact model with random effects have in common."""

import numpy as np

from kcbayes.arrays import MAD_TO_SD, Array, Mask, Matrix, Vector, dense, median_among
from kcbayes.errors import refusal
from kcbayes.finding import Finding, note
from kcbayes.model.comparison import Comparison
from kcbayes.model.error_model import ErrorModel
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.free_bias import FreeBias


def check_hierarchical(c: Comparison) -> list[Finding]:
    """Refuse what random effects cannot be combined with, and return the model's findings."""
    if c.settings.dark is not None:
        raise refusal("dark-with-random-effects")
    if c.settings.is_scaled:
        raise refusal("dark-with-random-effects", other="scale_factor")
    if c.settings.bias == "none":
        raise refusal("random-effects-without-bias")
    findings = [note("shrunk-doe")]
    if not c.settings.has_bias:
        findings.append(note("given-values-in-hierarchy"))
    elif not c.settings.is_default("weights"):
        findings.append(note("no-weights-in-hierarchy"))
    if c.has_marks:
        findings.append(note("marks-in-hierarchy"))
    if c.excluded:
        findings.append(
            note(
                "excluded-in-hierarchy",
                participant=c.excluded,
                is_plain_mean=c.design.is_plain_mean,
            )
        )
    if c.included.sum() < 3:
        findings.append(note("infinite-posterior-variance", included=c.included.sum()))
    return findings


def default_tau_scale(fitted: Fitted, included: Mask) -> Array:
    """Return the default scale of τ's half-Cauchy prior: the robust spread of a fit's DoE.

    ``included`` may have several subsets, in rows.
    """
    c = fitted.comparison
    if isinstance(fitted, FreeBias):
        effects = fitted.reduction.effects
        effects = effects - median_among(effects, included)[..., None]
    else:
        effects = fitted.gls.deviation[c.design.delta]
    return robust_spread(effects, np.sqrt(np.diag(fitted.listed.take(c.used).C)), included)


def robust_spread(deviations: Array, u: Array, included: Mask) -> Array:
    """Return the scaled median size of the included deviations, or their median u if that is 0."""
    spread = MAD_TO_SD * median_among(np.abs(deviations), included)
    typical = median_among(u, included)
    # Tied values leave a spread of rounding error.
    return np.where(spread > 1e-9 * typical, spread, typical)


def own_reference(errors: ErrorModel) -> Matrix:
    """Return the map from the parameters to what each own mean would be with Δ = 0."""
    means = np.array(dense(errors.own_means @ errors.design.X))
    means[:, errors.design.delta] = 0.0
    return means


def own_results(fitted: Fitted) -> tuple[ErrorModel, Vector]:
    """Return the errors of the rows that give the DoE, and their own means less the origin's θ."""
    return fitted.of_doe, fitted.doe_means @ fitted.gls.y + fitted.comparison.design.offset
