"""The cells, the options and the exclusions that differ between two drafts of one measurand."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

from kcbayes.evaluation.reported_results import used_columns
from kcbayes.evaluation.saved_choices import Held, choices_of
from kcbayes.finding import Finding, note
from kcbayes.linking.chain import Chain
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import artefact_key, as_label, participant_key
from kcbayes.model.table import REASON
from kcbayes.results.precise import Precise
from kcbayes.wording.rounding import in_full

_IF_ABSENT = {"include": "yes"}


class _Cell(NamedTuple):
    """A cell's content, and its text. That ``is_typed`` if it may be in another unit."""

    content: object
    text: str
    is_typed: bool = False

    def differs(self, other: "_Cell") -> bool:
        """Return whether it was edited. A u in % is not, though its value has changed."""
        return self.content != other.content and not (self.is_typed and self[1:] == other[1:])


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
    for option in dict.fromkeys([*before, *after]):
        if (a := before.get(option)) != (b := after.get(option)):
            a, b = ("as given" if isinstance(x, Held) else x for x in (a, b))
            yield note("option-changed", option=option, old=a, new="as given anew" if a == b else b)


def _choices(c: Comparison) -> dict[str, Any]:
    choices = choices_of(c) | {name: x.name for name, x in c.settings.functions.items()}
    return choices | {
        name: sorted(choices[name]) for name in ("exclude", "drop") if name in choices
    }


def _rows(c: Comparison) -> dict[tuple[str, str], list[_Row]]:
    """Return the rows that were not dropped, by their participant and their artefact."""
    table, columns = c.table, {}
    for name in dict.fromkeys([*used_columns(c), "artefact", "include", "use_for_doe", REASON]):
        if name in table and table[name].dtype.kind == "f":
            numbers = Precise.of(table, name).tolist()
            typed = c.origin.typed.get(name, [""] * len(table))
            columns[name] = [
                _Cell(x, text or in_full(x), " " in text) if x == x else _Cell("", "")
                for x, text in zip(numbers, typed, strict=True)
            ]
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


def _edits(old: _Row, new: _Row) -> dict[str, tuple[str, str]]:
    """Return the old and the new text of each cell that differs."""
    edits = {}
    for name in dict.fromkeys([*old, *new]):
        absent = _Cell(*[_IF_ABSENT.get(name, "")] * 2)  # type: ignore[arg-type]
        a, b = old.get(name, absent), new.get(name, absent)
        if name not in ("participant", "artefact") and a.differs(b):
            edits[name] = a.text, b.text
    return edits


def _cells(old: Comparison, new: Comparison) -> Iterator[Finding]:
    """Yield the results that were added or removed, and the cells that were edited.

    Rows go by their labels and not by their order. Of repeats, the most alike are paired.
    """
    if (
        old.record["input_hash"] == new.record["input_hash"]
        and old.participants == new.participants
    ):
        return
    before, after = _rows(old), _rows(new)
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
                yield note("input-changed", **place, column=column, old=x, new=y)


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
