"""Which options applied to which measurand, where those differ."""

from collections.abc import Mapping
from typing import Any

from kcbayes.evaluation.measurand_series import FEW
from kcbayes.evaluation.protocol_file import IN_A_SECTION
from kcbayes.evaluation.saved_choices import Held, choices_of, usual_and_others
from kcbayes.evaluation.spelling import in_items
from kcbayes.model.comparison import Comparison
from kcbayes.report.table import Table, labels
from kcbayes.wording.phrases import listing

_CAPTION = "An option that is not named has its default."


def options_table(comparisons: Mapping[str, Comparison]) -> list[Table]:
    """Return the table of each measurand's options and exclusions, or none if all have the same.

    It is made from the comparisons, so it holds however their options were given or changed.
    """
    rows: dict[tuple[str, str], list[str]] = {}
    for name, words in options_in_words(comparisons).items():
        excluded = listing(comparisons[name].excluded, 1000) or "nobody"
        rows.setdefault((words, excluded), []).append(name)
    if not rows:
        return []
    # Only the largest group may be cut short, since it is then known who is in it.
    largest = max(rows, key=lambda row: len(rows[row]))
    if len(rows[largest]) > FEW:
        rows[largest] = [f"the other {len(rows.pop(largest)):,}"]
    columns = [
        labels("measurand", [listing(names, len(names)) for names in rows.values()]),
        labels("options", [words for words, _ in rows]),
        labels("excluded", [excluded for _, excluded in rows]),
    ]
    return [Table("Options of each measurand", columns, _CAPTION)]


def options_in_words(comparisons: Mapping[str, Comparison]) -> dict[str, str]:
    """Return each measurand's options but ``exclude``, or nothing if all have the same protocol."""
    each = {name: _shown(c) for name, c in comparisons.items() if len(comparisons) > 1}
    differing = [
        option
        for option in dict.fromkeys(option for own in each.values() for option in own)
        if usual_and_others(option, {k: own.get(option) for k, own in each.items()}, comparisons)[1]
    ]
    named = {*differing, *IN_A_SECTION} - {"exclude"}
    return {
        name: "; ".join(_in_words(k, value) for k, value in own.items() if k in named) or "default"
        for name, own in each.items()
        if differing
    }


def _shown(c: Comparison) -> dict[str, Any]:
    """Return a comparison's choices, with a function's name, and a word in place of a table."""
    choices = {
        name: "as given" if isinstance(value, Held | dict) else value
        for name, value in choices_of(c).items()
        if name not in ("unit", "vector_correlations") and value != ""
    }
    return choices | {name: method.name for name, method in c.settings.functions.items()}


def _in_words(option: str, value: Any) -> str:
    name = {"dark": "dark uncertainty"}.get(option, option.replace("_", " "))
    return name if value is True else f"{name}: {listing(in_items(value), 1000)}"
