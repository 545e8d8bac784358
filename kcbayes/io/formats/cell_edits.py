"""The user's own changes to a grid, by a spreadsheet's addresses. Each leaves a note."""

import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from string import ascii_uppercase

from kcbayes.errors import InputError
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.model.labels import as_label
from kcbayes.wording.phrases import listing


def letters_of(index: int) -> str:
    """
    >>> [letters_of(index) for index in (0, 25, 26, 701, 702)]
    ['A', 'Z', 'AA', 'ZZ', 'AAA']
    """
    more, last = divmod(index, 26)
    return (letters_of(more - 1) if more else "") + ascii_uppercase[last]


@lru_cache(maxsize=1000)
def index_of(letters: str) -> int:
    return sum(26**k * (ascii_uppercase.index(x) + 1) for k, x in enumerate(letters[::-1])) - 1


def place_of(address: str) -> tuple[int, int]:
    """Return the row's number and the column's index."""
    letters, number = re.split("(?<=[A-Z])(?=[0-9])", address)
    return int(number), index_of(letters)


def mend(grid: Grid, cells: Iterable[tuple[str, str]], skipped: Collection[str]) -> None:
    rows = {row.number: row for row in grid.rows}
    for address, text in cells:
        number, index = place_of(address)
        if number not in rows:
            raise InputError(f"cells: {grid.name} has nothing in row {number}, for {address}.")
        grid.notes.append(
            f'In row {number}, the cell {address} was read as "{text}", as asked. The file has '
            f'"{as_label(rows[number][index])}".'
        )
        rows[number] = _with(rows[number], index, text)
    for letters in skipped:
        index = index_of(letters)
        if all(row[index] == "" for row in rows.values()):
            raise InputError(f"skip_columns: {grid.name} has nothing in column {letters}.")
        rows = {number: _with(row, index, "") for number, row in rows.items()}
    if skipped:
        grid.notes.append(f"Left out, as asked: the column {listing(skipped)}.")
    grid.rows = [row for row in rows.values() if row.filled]
    if not grid.rows:
        raise InputError(f"cells and skip_columns leave nothing of {grid.name}.")


def _with(row: Row, index: int, text: str) -> Row:
    if index >= len(row.cells) and not text:
        return row
    return Row(row.number, [*(row[i] for i in range(index)), text, *row.cells[index + 1 :]])
