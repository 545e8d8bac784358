"""The estimator that a comparison names, and what cannot go with one."""

from kcbayes.errors import InputError
from kcbayes.estimators.algorithm_a import AlgorithmA
from kcbayes.estimators.bootstrap import Bootstrap
from kcbayes.estimators.estimator import Estimator
from kcbayes.estimators.hierarchical import Hierarchical
from kcbayes.estimators.knapp_hartung import KnappHartung
from kcbayes.estimators.linear_pool import LinearPool
from kcbayes.estimators.medians import Median, WeightedMedian
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.settings import ESTIMATORS, RULES
from kcbayes.protocol.fitted import Fitted, FreeBias

KINDS: dict[str, type[Estimator]] = {
    "median": Median,
    "weighted-median": WeightedMedian,
    "algorithm-a": AlgorithmA,
    "linear-pool": LinearPool,
    "knapp-hartung": KnappHartung,
    "bootstrap": Bootstrap,
    **{name: Hierarchical for name in ESTIMATORS if name.startswith("hierarchical-")},
}


def estimator_of(c: Comparison) -> Estimator | None:
    """Return the comparison's estimator, or None for GLS."""
    if (name := require_comparison(c).settings.estimator) == "gls":
        return None
    kind = KINDS[name]
    _check(c, kind, f'The estimator "{name}"')
    base = Fitted.of(c.replace(estimator=None, dark=kind.dark(c.settings.dark)))
    assert isinstance(base, FreeBias)
    return kind(base, name)


def _check(c: Comparison, kind: type[Estimator], subject: str) -> None:
    s = c.settings
    if not s.has_bias:
        other = "a given reference value" if s.reference else 'bias="none"'
        raise InputError(
            f"{subject} is another way to the reference value, so it does not go with {other}. "
            "Leave one of the two out."
        )
    if kind.needs_one_artefact and not c.design.is_plain_mean:
        raise InputError(
            f"{subject} is defined for one artefact, without covariates or drift. Take a "
            'hierarchical one, or evaluate each artefact apart by naming its column "measurand".'
        )
    if s.weights != RULES[0]:
        raise InputError(
            f"{subject} weighs the results in its own way. Leave weights out, or undo those of a "
            f"saved result with --weights {RULES[0]}."
        )
    if s.dark and kind.dark_rules is not None and s.dark not in kind.dark_rules:
        raise InputError(
            f"{subject} treats the spread between participants in its own way. Leave dark out, "
            "or undo that of a saved result with --dark 0."
        )
    if c.included.sum() < 2:
        raise InputError(f"{subject} needs at least two included participants.")
