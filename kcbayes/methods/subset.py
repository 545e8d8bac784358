"""``kc.largest_consistent_subset``, and the steps of an exclusion as result variables."""

from collections.abc import Mapping
from typing import overload

import numpy as np

from kcbayes.arrays import ratio
from kcbayes.errors import check_count, check_number
from kcbayes.model.comparison import Comparison
from kcbayes.model.selection import MAX_STEPS, Step
from kcbayes.problems.exclusion import outside_the_subset
from kcbayes.protocol.procedures import birge_limit
from kcbayes.results.labelling import Variable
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
        c = measurand.given.require_scalar("subset")
        return c.selected(level, max_steps, outside_the_subset(c, level, max_steps))

    return for_each(comparison, of)


def step_variables(c: Comparison) -> dict[str, Variable]:
    """Return when and why a stepwise rule excluded each participant, or NaN for the others."""
    if not (c.selection and c.selection.steps):
        return {}
    steps = np.full((len(c.participants), len(Step._fields)), np.nan)
    steps[[*map(c.participants.index, c.selection.excluded)]] = np.array(c.selection.steps, float)
    number, en, chi2, dof, _ = steps.T
    along, birge = "participant", np.sqrt(ratio(chi2, dof))
    variables = {
        "excluded_at_step": Variable(along, number, "step at which the rule excluded it"),
        "en_at_step": Variable(along, en, "its En at that step, without tau"),
        "birge_ratio_at_step": Variable(along, birge, "Birge ratio at that step, with it"),
    }
    if c.settings.select == "birge":
        variables["birge_limit_at_step"] = Variable(along, birge_limit(dof), "limit of that ratio")
    return variables
