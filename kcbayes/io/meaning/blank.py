"""A table that has its uncertainties but no values yet, as when a protocol is drawn up."""

from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.column import SPREADS, Column
from kcbayes.io.meaning.numbers import is_missing, looks_numeric
from kcbayes.io.meaning.recogniser import Recogniser


def add_value_column(grid: Grid, position: int, recogniser: Recogniser) -> None:
    """Give an empty one to a header that names uncertainties and no values, in their unit."""
    header = grid.rows[position]
    spreads = [h for h in map(recogniser.header, header.filled) if h.role in SPREADS]
    if spreads and recogniser.score(Row(0, [*header.cells, "value"])) > recogniser.score(header):
        units = (h.unit for h in spreads if h.unit and h.unit != "%" and not h.relative)
        width, name = len(header.cells), next((f"value / {unit}" for unit in units), "value")
        for row in grid.rows[position:]:
            row.cells.extend([""] * (width - len(row.cells)))
            row.cells.insert(width, name if row is header else "")


def fill_if_blank(rows: list[Row], columns: list[Column]) -> bool:
    """If no row has a value, put a 1 beside each uncertainty, and return True."""
    values = [column for column in columns if column.role == "value"]
    if not all(is_missing(row[value.index]) for value in values for row in rows):
        return False
    for value in values:
        own = [c.index for c in columns if c.role in SPREADS and c.artefact in ("", value.artefact)]
        for row in (row for row in rows if any(looks_numeric(row[i]) for i in own)):
            row.cells.extend([""] * (value.index + 1 - len(row.cells)))
            row.cells[value.index] = 1.0
    return True
