"""A table without a header, read as the NIST Consensus Builder reads one."""

from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.formats.ncb import check_first_column, with_header
from kcbayes.io.meaning.layout import is_comment
from kcbayes.io.meaning.numbers import is_infinite, is_missing, looks_numeric


def from_headerless(grid: Grid) -> Grid | None:
    """Return a table of [label,] value, u[, dof] with a header, or None if it is not one."""
    rows = [row for row in grid.rows if not is_comment(row)]
    if not rows:
        return None
    width = max(row.width for row in rows)
    labelled = width == 4 or 2 * sum(looks_numeric(row[0]) for row in rows) <= len(rows)
    numbers = rows[0].cells[labelled:width]
    if not (
        2 + labelled <= width <= 3 + labelled
        and len(numbers) > 1
        and all(map(looks_numeric, numbers[:2]))
    ):
        return None
    if not all(looks_numeric(cell) or is_infinite(cell) or is_missing(cell) for cell in numbers):
        return None
    rows = [Row(row.number, [row[i] for i in range(width)]) for row in rows]
    check_first_column(rows, grid.name)
    names = ["participant", "value", "u", "dof"][not labelled :][:width]
    grid.leave_out(filter(is_comment, grid.rows), "a comment")
    grid.notes.append(
        f"{grid.name} has no header. As in the NIST Consensus Builder, its columns were taken as "
        f"{', '.join(names)}, where u is a standard uncertainty."
    )
    return with_header(grid, rows, labelled, "")
