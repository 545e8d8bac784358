"""The user's edits of a table, applied in their order to the cells of its file.

An edit is one of these, where rows count from 1 and columns from 0:

- ``["set", row, column, block]`` puts rows of texts in place, from that cell on;
- ``["rows", row, count]`` inserts empty rows there, or removes rows if the count is negative;
- ``["columns", column, count]`` does the same with columns.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, Self

from kcbayes.errors import refusal
from kcbayes.io.formats.grid import Cell, Grid, Padded, Percent, Row
from kcbayes.io.meaning.typed_numbers import with_the_tables_mark
from kcbayes.limits import MAX_ROWS
from kcbayes.model.labels import as_label

MOST_COLUMNS = 16_384
"""As many as a workbook can have."""
Block = tuple[int, int, Sequence[Sequence[str]]]
"""The row and the column of its first cell, and its rows of texts."""


class Typed(str):
    """The text of a cell that the user has changed. ``was`` is what the file has there."""

    was: Cell

    @classmethod
    def over(cls, was: Cell, text: str) -> Self:
        cell = cls(text)
        cell.was = was
        return cell


def text_of(cell: Cell) -> str:
    """Return a cell as the page shows it, on one line and with all its digits.

    >>> text_of(0.1 + 0.2), text_of(Padded(0.4).with_decimals(2)), text_of(Percent("5e-1 %"))
    ('0.3', '0.40', '0.5 %')
    """
    if isinstance(cell, Percent):
        return f"{Decimal(cell.removesuffix(' %')):f} %"
    if isinstance(cell, float):
        plain, padded = f"{cell:.15g}", f"{cell:.{getattr(cell, 'decimals', 0)}f}"
        return padded if isinstance(cell, Padded) and float(padded) == float(plain) else plain
    return " ".join(as_label(cell).removesuffix(" 00:00:00").splitlines())


def edited(grid: Grid, edits: Iterable[Any], decimal: str | None) -> Grid:
    """Return a grid after some edits. Hidden and struck cells stay so wherever they move."""
    blocks: list[Block] = []  # They are put in place together, since a table can be long.
    for edit in edits:
        match edit:
            case ["set", int(row), int(column), list(block)] if _fits(row, column, block):
                blocks.append((row, column, block))
            case ["rows", int(row), int(count)] if 0 < row <= MAX_ROWS - abs(count):
                grid, blocks = _with_rows(_with_blocks(grid, blocks), row, count), []
            case ["columns", int(column), int(count)] if 0 <= column < MOST_COLUMNS - abs(count):
                grid, blocks = _with_columns(_with_blocks(grid, blocks), column, count), []
            case _:
                raise refusal("damaged-work")
    grid = _with_blocks(grid, blocks)
    typed = {
        (row.number, i): str(cell)
        for row in grid.rows
        for i, cell in enumerate(row.cells)
        if isinstance(cell, Typed)
    }
    meant = with_the_tables_mark(grid.rows, typed, decimal) if typed else {}
    return _with_blocks(grid, [(*place, [[text]]) for place, text in meant.items() - typed.items()])


def _fits(row: int, column: int, block: list[Any]) -> bool:
    """Return whether a block is rows of texts, and lies within the limits of a table."""
    is_text = all(isinstance(x, list) and all(isinstance(t, str) for t in x) for x in block)
    width = max(map(len, block), default=0) if is_text else MOST_COLUMNS
    return 0 < row <= MAX_ROWS - len(block) and 0 <= column < MOST_COLUMNS - width


def _with_blocks(grid: Grid, blocks: Iterable[Block]) -> Grid:
    rows = {row.number: row for row in grid.rows}
    for top, left, block in blocks:
        for number, texts in enumerate(block, top):
            rows[number] = _with_texts(rows.get(number, Row(number, [])), left, texts)
    return replace(grid, rows=[rows[number] for number in sorted(rows)])


def _with_texts(row: Row, left: int, texts: Iterable[str]) -> Row:
    """Return a row with texts in its cells from one on. What the file has is no change."""
    cells = [*row.cells]
    for i, text in enumerate((x.replace("\t", " ").strip() for x in texts), left):
        if text or i < len(cells):
            cells += [""] * (i + 1 - len(cells))
            was = now.was if isinstance(now := cells[i], Typed) else now
            cells[i] = was if text == text_of(was) else Typed.over(was, text)
    return Row(row.number, cells)


def _moved(place: int, at: int, count: int) -> int | None:
    """Return where a row or a column is once others were inserted or removed, or None if gone."""
    if place < at:
        return place
    return place + count if place + count >= at else None


def _all_moved(places: Iterable[int], at: int, count: int) -> set[int]:
    return {new for place in places if (new := _moved(place, at, count)) is not None}


def _with_rows(grid: Grid, at: int, count: int) -> Grid:
    rows = ((_moved(row.number, at, count), row.cells) for row in grid.rows)
    return replace(
        grid,
        rows=[Row(number, cells) for number, cells in rows if number is not None],
        hidden_rows=_all_moved(grid.hidden_rows, at, count),
        struck_rows=_all_moved(grid.struck_rows, at, count),
    )


def _with_columns(grid: Grid, at: int, count: int) -> Grid:
    def changed(cells: list[Cell]) -> list[Cell]:
        if len(cells) <= at:
            return cells
        return [*cells[:at], *[""] * max(count, 0), *cells[at - min(count, 0) :]]

    width = max((len(row.cells) for row in grid.rows), default=0)
    hidden = (i for i in range(width) if any(i in span for span in grid.hidden_columns))
    return replace(
        grid,
        rows=[Row(row.number, changed(row.cells)) for row in grid.rows],
        hidden_columns=[range(i, i + 1) for i in sorted(_all_moved(hidden, at, count))],
    )
