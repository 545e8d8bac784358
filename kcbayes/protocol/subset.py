"""``kc.largest_consistent_subset``."""

import itertools
import math

import numpy as np

from kcbayes.arrays import Mask
from kcbayes.errors import InputError, check_count, check_number
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.selection import MAX_STEPS
from kcbayes.protocol.fitted import Fitted, FreeBias, NoBias
from kcbayes.protocol.subset_search import TOO_LONG, consistent_subset

_STEPS_A_FIT = 100


def largest_consistent_subset(
    comparison: Comparison, level: float = 0.05, *, max_steps: int = MAX_STEPS
) -> Comparison:
    """Return the comparison with everyone outside its largest consistent subset excluded.

    A subset is consistent if ``p_consistency`` is at least ``level``. Of equally large ones, that
    with the smallest χ² is taken. Participants that are excluded already stay so. Where the search
    would take more than ``max_steps``, it raises ``InputError`` and does not guess.
    """
    level = check_number("level", level, above=0, at_most=1 - 1e-9)
    max_steps = check_count("max_steps", max_steps, at_least=1)
    plain, design = require_comparison(comparison).estimator_aside(), comparison.design
    fitted = Fitted.of(plain)
    if design.is_plain_mean and design.rows == len(design.participants) and design.given is None:
        fitted = fitted if design.has_bias else Fitted.of(plain.replace(bias=None))  # the same χ²
    if math.isnan(fitted.consistency_test().chi2):
        raise InputError(
            "Consistency cannot be tested: some participants are perfectly correlated."
        )
    included = comparison.included
    if isinstance(fitted, FreeBias):
        free = fitted.reduction
        inside = consistent_subset(
            free.effects, free.effects_covariance, included, level, max_steps
        )
    else:
        inside = _by_trial(fitted, level, max_steps)
    if not inside.any():
        raise InputError(f"No two participants are consistent at the level {level:g}.")
    return comparison.selected(level, max_steps, comparison.design.names(included & ~inside))


def _by_trial(fitted: NoBias, level: float, max_steps: int) -> Mask:
    """Without a free bias each subset needs a fit of its own, which counts as many steps."""
    included, steps = fitted.comparison.included, 0
    members, everyone = np.flatnonzero(included), np.arange(len(included))
    for size in range(len(members), 1, -1):
        if (steps := steps + _STEPS_A_FIT * math.comb(len(members), size)) > max_steps:
            raise InputError(TOO_LONG)
        subsets = [np.isin(everyone, chosen) for chosen in itertools.combinations(members, size)]
        p = np.nan_to_num([fitted.consistency_test(among=subset).p for subset in subsets])
        if p.max() >= level:
            return subsets[p.argmax()]
    return included & False
