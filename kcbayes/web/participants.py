"""The tick boxes of the participants."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import participant_key
from kcbayes.options import as_items, names


class Box(NamedTuple):
    """``item`` is the name as the option exclude takes it. A fixed box is out for its remark."""

    name: str
    item: str
    is_ticked: bool
    is_fixed: bool
    remark: str


def boxes(
    in_table: Collection[str], comparisons: Collection[Comparison], shown: Mapping[str, Any]
) -> list[Box]:
    """Whoever is excluded has a box, even if the table has no such name, so it can be undone."""

    def keys(labels: Iterable[str]) -> set[str]:
        return {*map(participant_key, labels)}

    excluded = names("exclude", shown.get("exclude", []))
    by_hand, dropped = keys(excluded), keys(names("drop", shown.get("drop", [])))
    counting = keys(name for c in comparisons for name in {*c.participants} - {*c.excluded})
    listed = keys(name for c in comparisons for name in c.participants)
    outside = keys(name for c in comparisons if c.selection for name in c.selection.excluded)
    known, spelt = keys(in_table), dict[str, str]()
    for name in filter(None, (*in_table, *excluded)):
        spelt.setdefault(participant_key(name), name)
    found, at_hand = [], listed | dropped | by_hand
    for key, name in spelt.items():
        if comparisons and key not in at_hand:
            continue  # It is in another measurand.
        remarks = {
            "not in the table: tick it": bool(known) and key not in known,
            "": key in by_hand,
            "dropped": key in dropped,
            "outside the subset" + " in part" * (key in counting): key in outside,
            "excluded by the table": key in listed - counting,
        }
        remark = next((text for text, holds in remarks.items() if holds), "")
        is_fixed = bool(remark) and key not in outside and key not in by_hand
        found.append(
            Box(name, as_items([name])[0], not is_fixed and key not in by_hand, is_fixed, remark)
        )
    return found
