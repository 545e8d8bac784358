"""The tick boxes by which participants are excluded."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import participant_key
from kcbayes.options import as_items, names


class Box(NamedTuple):
    """One participant's tick box.

    Attributes:
        item: the name as the option exclude takes it.
        is_fixed: the participant is out for the reason in ``remark``, and cannot be ticked in.
    """

    name: str
    item: str
    is_ticked: bool
    is_fixed: bool
    remark: str


def boxes(
    in_table: Collection[str], comparisons: Collection[Comparison], shown: Mapping[str, Any]
) -> list[Box]:
    """Return a box for each name in the table, given the comparisons read and the choices.

    Whoever is excluded has one even if the table has no such name, so that it can be undone.
    """

    def keys(labels: Iterable[str]) -> set[str]:
        return {*map(participant_key, labels)}

    excluded = names("exclude", shown.get("exclude", []))
    by_hand, dropped = keys(excluded), keys(names("drop", shown.get("drop", [])))
    counting = keys(name for c in comparisons for name in {*c.participants} - {*c.excluded})
    listed = keys(name for c in comparisons for name in c.participants)
    outside = keys(name for c in comparisons if c.selection for name in c.selection.excluded)
    named = keys(name for c in comparisons for name in (*c.settings.exclude, *c.settings.drop))
    known, spelt = keys(in_table), dict[str, str]()
    for name in filter(None, (*in_table, *excluded)):
        spelt.setdefault(participant_key(name), name)
    found, at_hand = [], listed | dropped | by_hand | named
    for key, name in spelt.items():
        if comparisons and key not in at_hand:
            continue  # It is in another measurand.
        if known and key not in known:
            remark = "excluded, but not in the table: tick it to end that"
        elif key in by_hand:
            remark = "included by a section" if key in counting else ""
        elif key in dropped:
            remark = "kept by a section" if key in listed else "dropped"
        elif key in outside:
            remark = "excluded by the rule in part" if key in counting else "excluded by the rule"
        elif key in named:
            remark = "left out by a section"
        else:
            remark = "excluded by the table" if key in listed - counting else ""
        is_fixed = bool(remark) and key not in outside | by_hand | (named - dropped)
        found.append(
            Box(name, as_items([name])[0], not is_fixed and key not in by_hand, is_fixed, remark)
        )
    return found
