"""``kc.largest_consistent_subset``."""

import math
from collections.abc import Mapping
from typing import overload

from kcbayes.errors import check_count, check_number, refusal
from kcbayes.model.comparison import Comparison
from kcbayes.model.selection import MAX_STEPS
from kcbayes.problems.models import solve
from kcbayes.results.measurands import Comparisons, Measurand, for_each


@overload
def largest_consistent_subset(
    comparison: Comparison, level: float = ..., *, max_steps: int = ...
) -> Comparison: ...
@overload
def largest_consistent_subset(
    comparison: Mapping[str, Comparison], level: float = ..., *, max_steps: int = ...
) -> dict[str, Comparison]: ...
def largest_consistent_subset(
    comparison: Comparisons, level: float = 0.05, *, max_steps: int = MAX_STEPS
) -> Comparison | dict[str, Comparison]:
    """Return the comparison with everyone outside its largest consistent subset excluded.

    Of equally large subsets, that with the smallest χ² is taken. Participants that are excluded
    already stay so. The result remembers the search, which a rehearsal repeats in each draw.

    Args:
        comparison: one comparison, or a mapping of them, each of which gets its own subset.
        level: a subset is consistent if its ``p_consistency`` is at least this.
        max_steps: where the search would take more, it raises ``InputError`` and does not guess.

    >>> import kcbayes as kc
    >>> kc.largest_consistent_subset(kc.read("examples/ccqm-k25.csv")).excluded
    ('NARL', 'NRC')
    """
    level = check_number("level", level, above=0, at_most=1 - 1e-9)
    max_steps = check_count("max_steps", max_steps, at_least=1)

    def of(measurand: Measurand[Comparison]) -> Comparison:
        c = measurand.given
        fitted = solve(c)
        if math.isnan(fitted.consistency_test().chi2):
            raise refusal("subset-untestable")
        inside = fitted.problem.consistent_subset(c.included, level, max_steps)
        if not inside.any():
            raise refusal("no-consistent-subset", significance=level)
        return c.selected(level, max_steps, c.design.names(c.included & ~inside))

    return for_each(comparison, of)
