"""How tables go on a printed page, in HTML and in Word alike."""

from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

from kcbayes.report.table import Column, Table
from kcbayes.wording.rounding import typeset

_ACROSS = 136
"""The characters, with the room between columns, that fit across A4 in a table's smaller type."""
_ROOMY, _LONGEST_CELL = 105, 28
_KEPT_WHOLE, _KEPT_AT_AN_END = 20, 3
_KEYS = ("measurand", "participant", "artefact")
"""At the start of a table, these columns say what a row is about, so each block repeats them."""


class Cell(NamedTuple):
    text: str
    numeric: bool
    bold: bool


@dataclass(frozen=True)
class Block:
    """Some of a table's columns, beside its first. One that ``is_tight`` gets smaller type."""

    columns: list[Column]
    is_tight: bool

    @property
    def widths(self) -> list[int]:
        return [*map(_width, self.columns)]

    @property
    def rows(self) -> list[tuple[list[Cell], bool]]:
        """The rows that hold something, and whether each stays on one page with the next."""
        cells = (
            [Cell(t, c.numeric, i in c.bold) for i, t in enumerate(c.text)] for c in self.columns
        )
        rows = [[*row] for row in zip(*cells, strict=True)]
        rows = [row for row in rows if len(row) == 1 or any(cell.text for cell in row[1:])]
        last, end = len(rows) - 1, _KEPT_AT_AN_END
        return [
            (row, i < last and (last < _KEPT_WHOLE or not end - 1 <= i <= last - end))
            for i, row in enumerate(rows)
        ]


def _width(column: Column) -> int:
    """Return a column's least width in characters. Headers and long labels can break at a space."""
    longest = max(map(len, column.text), default=0)
    words = max(map(len, column.header.split()), default=0)
    if not column.numeric:
        longest = min(longest + longest // 4, _LONGEST_CELL)  # capitals are wider than digits
    return 2 + max(longest, min(words + words // 4, 16))


def blocks(table: Table) -> list[Block]:
    """Typeset a table's numbers, and cut one that is too wide into blocks of columns."""
    columns = [replace(c, text=[*map(typeset, c.text)]) if c.numeric else c for c in table.columns]
    kept = max(1, len([*takewhile(lambda c: c.header in _KEYS, columns)]))
    first, others = columns[:kept], columns[kept:]

    def within(room: int) -> list[list[Column]]:
        found, used = [[*first]], sum(map(_width, first))
        for column in others:
            if len(found[-1]) > kept and used + _width(column) > room:
                found, used = [*found, [*first]], sum(map(_width, first))
            found[-1].append(column)
            used += _width(column)
        return found

    # The narrowest blocks that are no more in number leave no stub at the end.
    count = len(within(_ACROSS))
    even = next(
        found for room in range(_ACROSS // 2, _ACROSS + 1, 2) if len(found := within(room)) == count
    )
    return [Block(own, sum(map(_width, columns)) > _ROOMY) for own in even]
