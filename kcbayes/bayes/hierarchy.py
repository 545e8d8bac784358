"""What the sampled and the exact model with random effects have in common."""

import numpy as np

from kcbayes.arrays import MAD_TO_SD, Array, Mask, Matrix, Vector, dense, median_among
from kcbayes.errors import InputError
from kcbayes.gls.differences import Differences
from kcbayes.model.comparison import Comparison
from kcbayes.model.error_model import ErrorModel
from kcbayes.protocol.fitted import Fitted, FreeBias

SHRUNK = (
    "doe is shrunk towards the consensus by the random effects. doe_unshrunk is the participant's "
    "own mean less the reference value, with a predictive uncertainty that includes τ."
)
NO_WEIGHTS = "Random effects take the place of the constraint, so the weights do not enter."
ON_MARKS = "use_for_doe gives doe_unshrunk. The shrunk doe is from the rows in the fit."
_GIVEN = "The given values are drawn as they were given, independently of the effects."


def check_hierarchical(c: Comparison) -> list[str]:
    """Refuse what random effects cannot be combined with, and return the model's notes."""
    if c.settings.dark is not None:
        raise InputError(
            "dark and random effects both stand for the spread between participants, which would "
            'count it twice. Leave dark out, or keep it with effects="fixed".'
        )
    if c.settings.bias == "none":
        raise InputError(
            'Random effects are biases, and bias="none" says that there are none. Leave one of '
            'the two out. For that model itself, choose effects="fixed".'
        )
    notes = [SHRUNK, NO_WEIGHTS if c.settings.has_bias else _GIVEN]
    if c.has_marks:
        notes.append(ON_MARKS)
    if c.excluded:
        others = "" if c.design.is_plain_mean else " The differences between its own rows still do."
        notes.append(
            "An excluded participant keeps a fixed effect, so its level informs neither τ nor θ."
            + others
        )
    if c.included.sum() < 3:
        notes.append(
            "With fewer than three included participants, the posterior variance of τ, the "
            "reference values and the DoE is infinite. Quote the intervals, not an uncertainty."
        )
    return notes


def default_tau_scale(fitted: Fitted) -> float:
    c = fitted.comparison
    if isinstance(fitted, FreeBias):
        effects = fitted.reduction.effects
        effects = effects - median_among(effects, c.included)
    else:
        effects = fitted.gls.deviation[c.design.delta]
    return float(robust_spread(effects, np.sqrt(np.diag(fitted.listed.take(c.used).C)), c.included))


def robust_spread(deviations: Array, u: Array, included: Mask) -> Array:
    """Return that of the included DoE, or their median uncertainty where it is 0."""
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
    errors = fitted.of_doe
    rows = (
        fitted.gls.y[fitted.comparison.doe_rows]
        if isinstance(fitted.gls, Differences)
        else fitted.gls.y
    )
    return errors, errors.own_means @ rows + errors.design.offset
