"""``kc.largest_consistent_subset``."""

import math

from kcbayes.errors import InputError, check_count, check_number
from kcbayes.model.comparison import Comparison
from kcbayes.model.selection import MAX_STEPS
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.subset_search import consistent_subset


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
    fitted = Fitted.of(comparison)
    if math.isnan(fitted.consistency_test().chi2):
        raise InputError(
            "Consistency cannot be tested: some participants are perfectly correlated."
        )
    free, included = fitted.reduction, comparison.included
    inside = consistent_subset(free.effects, free.effects_covariance, included, level, max_steps)
    if not inside.any():
        raise InputError(f"No two participants are consistent at the level {level:g}.")
    return comparison.selected(level, max_steps, comparison.design.names(included & ~inside))
