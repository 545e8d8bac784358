"""The user's own changes to a grid, by a spreadsheet's addresses. Each leaves a note."""

import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from string import ascii_uppercase

from kcbayes.errors import bad_option
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.model.labels import as_label
from kcbayes.wording.phrases import listing, mention


def letters_of(index: int) -> str:
    """Return a spreadsheet's letters for the column with an index from 0.

    >>> [letters_of(index) for index in (0, 25, 26, 701, 702)]
    ['A', 'Z', 'AA', 'ZZ', 'AAA']
    """
    more, last = divmod(index, 26)
    return (letters_of(more - 1) if more else "") + ascii_uppercase[last]


@lru_cache(maxsize=1000)
def index_of(letters: str) -> int:
    """Return the index, from 0, of the column that a spreadsheet calls by some letters."""
    return sum(26**k * (ascii_uppercase.index(x) + 1) for k, x in enumerate(letters[::-1])) - 1


def place_of(address: str) -> tuple[int, int]:
    """Return the row's number and the column's index for an address such as C7."""
    letters, number = re.split("(?<=[A-Z])(?=[0-9])", address)
    return int(number), index_of(letters)


def mend(grid: Grid, cells: Iterable[tuple[str, str]], skipped: Collection[str]) -> None:
    """Put new text in the grid's ``cells``, by address, and empty the ``skipped`` columns."""
    rows = {row.number: row for row in grid.rows}
    for address, text in cells:
        number, index = place_of(address)
        if number not in rows:
            complaint = f"{grid.name} has nothing in row {number}, for {address}."
            raise bad_option(
                "cells", complaint, "no-such-row", file=grid.name, row=number, address=address
            )
        old = as_label(rows[number][index])
        grid.note(
            "cell-replaced",
            f'In row {number}, the cell {address} was read as "{text}", as asked. The file has '
            f'"{old}".',
            row=number,
            option="cells",
            address=address,
            cell=old,
            read_as=text,
        )
        rows[number] = _with(rows[number], index, text)
    for letters in skipped:
        index = index_of(letters)
        if all(row[index] == "" for row in rows.values()):
            complaint = f"{grid.name} has nothing in column {letters}."
            raise bad_option(
                "skip_columns", complaint, "empty-column", file=grid.name, letters=letters
            )
        rows = {number: _with(row, index, "") for number, row in rows.items()}
    if skipped:
        text = f"Left out, as asked: the column {listing(skipped)}."
        grid.note("columns-skipped", text, option="skip_columns", letters=skipped)
    grid.rows = [row for row in rows.values() if row.filled]
    if not grid.rows:
        text = f"{mention('cells')} and {mention('skip_columns')} leave nothing of {grid.name}."
        raise grid.refusal("nothing-left", text)


def _with(row: Row, index: int, text: str) -> Row:
    """Return a row with the text in one of its cells."""
    if index >= len(row.cells) and not text:
        return row
    return Row(row.number, [*(row[i] for i in range(index)), text, *row.cells[index + 1 :]])
