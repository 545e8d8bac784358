"""The choices that do not go with the others, which the page's lists disable with their reason."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from kcbayes.evaluation.clashes import refused_choices
from kcbayes.evaluation.options import OPTIONS
from kcbayes.finding import Finding, fault
from kcbayes.io.sections import SECTIONS
from kcbayes.model.comparison import Comparison
from kcbayes.web.labels import as_control

_TRIED = ("estimator", "weights", "dark", "scale_factor", "bias", "drift")
_MOST_ROWS = 2000
"""Trying every choice on a longer table would delay the next change."""
_BETWEEN = {
    "estimator-has-own-weights": ["estimator", "weights"],
    "estimator-has-own-tau": ["estimator", "dark"],
}
"""The clashes whose own sentences tell how to mend a protocol file, and their options."""
_OF_THE_TABLE = {
    "estimator-needs-one-artefact": "only for one artefact, without drift",
    "estimator-needs-two": "needs two participants",
    "missing-column": "needs a column of dates",
}


def as_a_clash(found: Finding) -> Finding:
    """Return a fault, in the page's words if it is a clash of two controls."""
    return fault("choices-clash", option=_BETWEEN[found.code]) if found.code in _BETWEEN else found


def reasons_against(
    comparisons: Iterable[Comparison], shown: Mapping[str, Any]
) -> dict[str, dict[str, str]]:
    """Return a few words on each choice that would be refused, by its option and its value."""
    reasons = (
        {"effects": {"fixed": f"not with {as_control('exact', None)}"}} if "exact" in shown else {}
    )
    tried = [*islice(comparisons, 2)]
    if not tried or SECTIONS in shown or any(c.listed.rows > _MOST_ROWS for c in tried):
        return reasons
    refused: Iterable[tuple[str, str]] = [(k, x) for k in _TRIED for x in OPTIONS[k].choices]
    for c in tried:
        refused = faults = refused_choices(c, refused)
    for (name, choice), found in faults.items():
        reasons.setdefault(name, {})[choice] = _reason(name, found, shown)
    return reasons


def _reason(name: str, found: Finding, shown: Mapping[str, Any]) -> str:
    if found.code in _OF_THE_TABLE:
        return _OF_THE_TABLE[found.code]
    involved = [*_BETWEEN.get(found.code, found.places("option")), "reference", "bias", "estimator"]
    other = next((x for x in involved if x != name and x in shown), None)
    return f"not with the chosen {as_control(other, None)}" if other else "not for this table"
