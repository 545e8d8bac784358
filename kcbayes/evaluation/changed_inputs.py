"""The cells, the options and the exclusions that differ between two drafts of one measurand."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Context, Decimal
from itertools import zip_longest
from typing import Any, NamedTuple

from kcbayes.evaluation.reported_results import columns_with_unit, used_columns
from kcbayes.evaluation.saved_choices import Held, choices_of
from kcbayes.finding import Finding, note
from kcbayes.io.meaning.units import conversion
from kcbayes.linking.chain import Chain
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import artefact_key, as_label, participant_key
from kcbayes.model.settings import IN_THE_UNIT
from kcbayes.model.table import REASON
from kcbayes.results.precise import Precise
from kcbayes.wording.rounding import in_full, with_unit

_WIDE = Context(prec=40)
_IF_ABSENT = {"include": "yes"}


class _Cell(NamedTuple):
    """A cell's content in the later draft's unit, and its text.

    ``typed`` is the number and the unit that were typed, where that unit is not the table's.
    """

    content: Decimal | str
    text: str
    typed: tuple[Decimal, str] | None = None

    def differs(self, other: "_Cell") -> bool:
        """Return whether it was edited. A u in % is not, though its value has changed."""
        return self.content != other.content and not (self.typed and self.typed == other.typed)


_Row = dict[str, _Cell]


def changed_inputs(old: Comparison | Chain, new: Comparison | Chain) -> Iterator[Finding]:
    """Yield a finding for each change. Of a link's earlier comparisons, it says only that much."""
    if isinstance(old, Chain) or isinstance(new, Chain):
        if _behind(old) != _behind(new):
            yield note("link-changed")
        old, new = (x.regionals[-1] if isinstance(x, Chain) else x for x in (old, new))
    yield from _cells(old, new)
    yield from _options(old, new)
    known = {*map(participant_key, old.participants)} & {*map(participant_key, new.participants)}
    for is_excluded, one, other in (True, new, old), (False, old, new):
        alone = known - {*map(participant_key, other.excluded)}
        if names := [name for name in one.excluded if participant_key(name) in alone]:
            yield note("exclusion-changed", participant=names, is_excluded=is_excluded)


def _behind(source: Comparison | Chain) -> object:
    """Return all of a link that bears on its numbers, but its last comparison."""
    if not isinstance(source, Chain):
        return None
    return source.correlations, [
        (x.record["input_hash"], x.record["settings"])
        if isinstance(x, Comparison)
        else ({k: [*map(str, own)] for k, own in x.columns.items()}, x.u_reference)
        for x in source.members[:-1]
    ]


def _options(old: Comparison, new: Comparison) -> Iterator[Finding]:
    """Yield the options that differ. None stands for the default."""
    before, after = map(_choices, (old, new))
    if power := power_between(old, new):
        # The first row sets the unit. Its prefix changes only the options that are in that unit.
        before["unit"] = after["unit"]
        for choices, c, scale in (before, old, 10.0**power), (after, new, 1.0):
            for name in IN_THE_UNIT if not c.settings.relative else ():
                if isinstance(choices.get(name), float):
                    choices[name] = with_unit(f"{scale * choices[name]:.12g}", new.unit)
    for option in dict.fromkeys([*before, *after]):
        if (a := before.get(option)) != (b := after.get(option)):
            a, b = ("as given" if isinstance(x, Held) else x for x in (a, b))
            yield note("option-changed", option=option, old=a, new="as given anew" if a == b else b)


def _choices(c: Comparison) -> dict[str, Any]:
    """Return the options that are not the default, in a form that does not depend on any order."""
    s = c.settings
    choices = choices_of(c) | {name: x.name for name, x in s.functions.items()}
    choices.pop("correlations", None)
    lists = {
        "correlations": [
            f"{' with '.join(sorted(x[:2]))}: {x[2]:g}" for x in s.correlations if x[2]
        ],
        **{name: choices.get(name) for name in ("exclude", "drop")},
    }
    choices |= {name: sorted(items) for name, items in lists.items() if items}
    if s.reference:
        choices["reference"] = Held(sorted(map(repr, s.reference)))
    return choices


def power_between(old: Comparison, new: Comparison) -> int | None:
    """Return the power of ten from one draft's unit to the other's, or None if there is none."""
    if old.unit == new.unit or not (old.unit and new.unit):
        return 0
    return conversion(old.unit, new.unit, of_differences=False)


def _number(x: float | Decimal, typed: str, power: int, unit: str) -> _Cell:
    """Return the cell of a number, without the last digits, which a conversion of unit blurs."""
    if x != x:
        return _Cell("", "")
    content = Decimal(f"{x:.28g}" if isinstance(x, Decimal) else f"{x:.14g}").scaleb(power, _WIDE)
    number, _, own = typed.partition(" ")
    text = typed if own else with_unit(typed or in_full(x), unit)
    return _Cell(content, text, (Decimal(number), own) if own else None)


def _rows(c: Comparison, power: int, unit: str) -> dict[tuple[str, str], list[_Row]]:
    """Return the rows that were not dropped, by their participant and their artefact.

    Values and uncertainties are compared times ten to a ``power``, and shown with any ``unit``.
    """
    table, columns, amounts = c.table, {}, columns_with_unit(c)
    for name in dict.fromkeys([*used_columns(c), "artefact", "include", "use_for_doe", REASON]):
        if name in table and table[name].dtype.kind == "f":
            numbers = Precise.of(table, name).tolist()
            typed = c.origin.typed.get(name, [""] * len(table))
            scale = (power, unit) if name in amounts else (0, "")
            columns[name] = [_number(*x, *scale) for x in zip(numbers, typed, strict=True)]
        elif name in table:
            is_flags = table[name].dtype == bool
            words = table[name].map({True: "yes", False: "no"} if is_flags else as_label)
            columns[name] = [_Cell(text, text) for text in words]
    rows = defaultdict(list)
    is_single = "artefact" not in table or table["artefact"].nunique() == 1
    for cells in zip(*columns.values(), strict=True):
        row = dict(zip(columns, cells, strict=True))
        if row["participant"].text in c.participants:
            artefact = "" if is_single else artefact_key(row["artefact"].text)
            rows[participant_key(row["participant"].text), artefact].append(row)
    return rows


def _edits(old: _Row, new: _Row) -> dict[str, tuple[_Cell, _Cell]]:
    """Return the old and the new one of each cell that differs."""
    edits = {}
    for name in dict.fromkeys([*old, *new]):
        absent = _Cell(usual := _IF_ABSENT.get(name, ""), usual)
        a, b = old.get(name, absent), new.get(name, absent)
        if name not in ("participant", "artefact") and a.differs(b):
            edits[name] = a, b
    return edits


def _cells(old: Comparison, new: Comparison) -> Iterator[Finding]:
    """Yield the results that were added or removed, and the cells that were edited.

    Rows go by their labels and not by their order. Of repeats, the most alike are paired.
    """
    same = [(c.record["input_hash"], c.participants, c.unit) for c in (old, new)]
    if same[0] == same[1]:
        return
    power = power_between(old, new)
    units = ("", "") if power == 0 else (old.unit, new.unit)
    before, after = _rows(old, power or 0, units[0]), _rows(new, 0, units[1])
    for key in dict.fromkeys([*after, *before]):
        for a, b in _paired(before.get(key, []), after.get(key, [])):
            row = b or a or {}
            place: dict[str, Any] = {"participant": row["participant"].text}
            place |= {"artefact": row["artefact"].text} if key[1] else {}
            if a is None or b is None:
                yield note(
                    "result-added" if b else "result-removed", **place, value=row["value"].text
                )
                continue
            for column, (x, y) in _edits(a, b).items():
                is_number = Decimal in (type(x.content), type(y.content))
                yield note(
                    "input-changed",
                    **place,
                    column=column,
                    old=x.text,
                    new=y.text,
                    is_number=is_number,
                )


def _paired(old: list[_Row], new: list[_Row]) -> Iterator[tuple[_Row | None, _Row | None]]:
    """Yield the rows of one participant on one artefact that differ, as pairs or alone."""
    unmatched = defaultdict(list)
    for row in old:
        unmatched[_contents(row)].append(row)
    new = [row for row in new if not (unmatched[key := _contents(row)] and unmatched[key].pop())]
    old = [row for rows in unmatched.values() for row in rows]
    if len(old) * len(new) > 10_000:
        yield from zip_longest(old, new)
        return
    unlike = {(i, j): len(_edits(a, b)) for i, a in enumerate(old) for j, b in enumerate(new)}
    left, right = dict(enumerate(old)), dict(enumerate(new))
    for i, j in sorted(unlike, key=unlike.__getitem__):
        if i in left and j in right:
            yield left.pop(i), right.pop(j)
    yield from zip_longest(left.values(), right.values())


def _contents(row: _Row) -> frozenset[tuple[str, object]]:
    return frozenset((name, cell.content) for name, cell in row.items())
