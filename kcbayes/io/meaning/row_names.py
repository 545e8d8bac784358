"""R writes each row's name first, and leaves that column out of the header."""

from kcbayes.errors import InputError
from kcbayes.io.formats.grid import Cell, Grid, Row
from kcbayes.io.meaning.column import NUMERIC
from kcbayes.io.meaning.layout import is_comment
from kcbayes.io.meaning.numbers import is_infinite, is_missing, looks_numeric
from kcbayes.io.meaning.recogniser import Recogniser
from kcbayes.model.labels import as_label


def with_row_names(grid: Grid, position: int, recogniser: Recogniser) -> None:
    """Move the header one cell to the right, if the rows below it have names.

    A last column that merely lacks its header, and a decimal comma between commas, make rows
    one cell longer too. The kinds of their cells tell these apart.
    """
    header = grid.rows[position]
    rows = [r for r in grid.rows[position + 1 :][:1000] if len(r.filled) > 1 and not is_comment(r)]
    length = header.width + 1 if grid.separator is None else len(header.cells) + 1
    is_longer = [
        row.width <= length if grid.separator is None else len(row.cells) == length for row in rows
    ]
    names = [as_label(row[0]) for row in rows]
    if not rows or not all(is_longer) or "" in names or len(set(names)) < len(names):
        return
    roles = [recogniser.header(cell).role for cell in header.cells]
    as_it_is, moved = (_fits(roles, rows, shift) for shift in (0, 1))
    full = sum(row.width == length for row in rows)
    # With nothing in the last cell, the rows may merely end in a separator.
    is_open = not full and grid.separator and not roles[-1] and names[0] == "1"
    # A remark here and there does not fill every row.
    if not moved or not (grid.quoted or is_open or full >= (len(rows) if as_it_is else 1)):
        return
    has_a_point = grid.separator != "," or any("." in str(row.cells) for row in rows)
    if as_it_is and not (grid.quoted or (full and has_a_point and "".join(names).isdigit())):
        raise InputError(
            f"{grid.name}: every row has one cell more than the header in row {header.number}. "
            "The first may be a row name, as R writes it, the last may lack its header, or a "
            "number may have a decimal comma. Name every column, and put such numbers in quotation "
            "marks."
        )
    grid.rows[position] = Row(header.number, ["", *header.cells])
    grid.notes.append("Every row has one cell more than the header, so the first is its name.")


def _fits(roles: list[str], rows: list[Row], shift: int) -> bool:
    """Whether numbers stand under the headers of numbers, and no fraction under the names."""

    def fits(role: str, cell: Cell) -> bool:
        if role in NUMERIC:
            return looks_numeric(cell) or is_missing(cell) or is_infinite(cell)
        return role != "participant" or not looks_numeric(cell) or as_label(cell).isdigit()

    return all(fits(role, row[i + shift]) for row in rows for i, role in enumerate(roles))
