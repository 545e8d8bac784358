"""What the sampled and the exact model with random effects have in common."""

import numpy as np

from kcbayes.arrays import Matrix, dense
from kcbayes.errors import InputError
from kcbayes.model.comparison import Comparison
from kcbayes.model.error_model import ErrorModel
from kcbayes.protocol.fitted import Fitted

_MAD_TO_SD = 1.4826

SHRUNK = (
    "doe is shrunk towards the consensus by the random effects. doe_unshrunk is the participant's "
    "own mean less the reference value, with a predictive uncertainty that includes τ."
)
NO_WEIGHTS = "Random effects take the place of the constraint, so the weights do not enter."


def check_hierarchical(c: Comparison) -> list[str]:
    """Refuse what random effects cannot be combined with, and return the model's notes."""
    if c.settings.dark is not None:
        raise InputError(
            "dark and random effects both stand for the spread between participants, which would "
            'count it twice. Leave dark out, or keep it with effects="fixed".'
        )
    notes = [SHRUNK, NO_WEIGHTS]
    if c.excluded:
        notes.append("An excluded participant keeps a fixed effect, which informs neither τ nor θ.")
    if c.included.sum() < 3:
        notes.append(
            "With fewer than three included participants, the posterior variance of τ, the "
            "reference values and the DoE is infinite. Quote the intervals, not an uncertainty."
        )
    return notes


def default_tau_scale(fitted: Fitted) -> float:
    """Return the robust spread of the included DoE, or their median uncertainty if that is 0."""
    free, included = fitted.reduction, fitted.comparison.included
    effects = free.effects[included]
    spread = _MAD_TO_SD * float(np.median(np.abs(effects - np.median(effects))))
    typical = float(np.median(np.sqrt(np.diag(free.errors.C)[included])))
    # Tied values leave a spread of rounding error.
    return spread if spread > 1e-9 * typical else typical


def own_reference(errors: ErrorModel) -> Matrix:
    """Return the map from the parameters to what each own mean would be with Δ = 0."""
    means = np.array(dense(errors.own_means @ errors.design.X))
    means[:, errors.design.delta] = 0.0
    return means
