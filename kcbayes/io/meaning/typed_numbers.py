"""Numbers that are typed into a table which has the other decimal mark.

Among decimal commas, 100.016 would be read as 100016. Whoever types it there seldom means that.
"""

import math
import re
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache

from kcbayes.io.formats.cell_edits import mend, place_of
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.numbers import NumberFormat
from kcbayes.io.options import FileOptions

Place = tuple[int, int]
"""A row's number and a column's index."""
_PLAIN = re.compile(r"[+−-]?([0-9]+)([.,])([0-9]+)")
_ROWS_SEEN = 1000


def mend_as_asked(grid: Grid, options: FileOptions) -> None:
    """Apply the options cells and skip_columns to a grid."""
    if options.cells or options.skip_columns:
        typed = {place_of(address): text for address, text in options.cells}
        meant = with_the_tables_mark(grid.rows, typed, None)
        # Under a declared mark, the other one can only stand between thousands.
        is_open = {
            place: _has_two_readings(x) and not options.decimal for place, x in typed.items()
        }
        cells = [(a, meant[place_of(a)] if is_open[place_of(a)] else x) for a, x in options.cells]
        mend(grid, cells, options.skip_columns)


def with_the_tables_mark(
    rows: Sequence[Row], typed: Mapping[Place, str], declared: str | None
) -> dict[Place, str]:
    """Return the typed texts, with the table's decimal mark in each plain number.

    One such as 1.234 keeps its mark, unless a decimal one suits the rest of its column better.

    >>> rows = [Row(1, ["100,02", "1233,5"]), Row(2, ["100,01", "1240"])]
    >>> with_the_tables_mark(rows, {(3, 0): "100.016", (3, 1): "1.234"}, None)
    {(3, 0): '100,016', (3, 1): '1.234'}
    """
    cells = {
        (row.number, i): cell for row in rows[:_ROWS_SEEN] for i, cell in enumerate(row.cells)
    } | dict(typed)
    plain = [x for x in cells.values() if isinstance(x, str) and _PLAIN.fullmatch(x)]
    marks = Counter("," if "," in x else "." for x in plain if not _has_two_readings(x))
    if not declared and marks[","] == marks["."]:
        return dict(typed)
    mark = declared or max(marks, key=marks.__getitem__)
    other, form = ".,".replace(mark, ""), NumberFormat(mark)

    marked_columns = {
        i for (_, i), x in cells.items() if mark in str(x) and _PLAIN.fullmatch(str(x))
    }

    in_doubt = {place for place, x in typed.items() if _has_two_readings(x) and other in x}

    @cache
    def usual_size(index: int) -> float:
        """Return the median power of ten of a column's other numbers, and infinity for none."""
        sizes = []
        for place in (place for place in cells.keys() - in_doubt if place[1] == index):
            with suppress(ValueError):
                sizes.append(math.log10(abs(float(form.parse(cells[place]).value))))
        return statistics.median(sizes or [math.inf])

    def as_meant(text: str, index: int) -> str:
        if not (found := _PLAIN.fullmatch(text)) or found[2] == mark:
            return text
        if _has_two_readings(text):
            is_thousands = math.log10(int(found[1])) + 1.5 < usual_size(index)
            return text if is_thousands else text.replace(other, mark)
        # A column without that mark may hold labels, such as the number of a lamp.
        return text.replace(other, mark) if index in marked_columns else text

    return {place: as_meant(text, place[1]) for place, text in typed.items()}


def _has_two_readings(text: str) -> bool:
    return bool(re.fullmatch(r"[+−-]?[1-9][0-9]{0,2}[.,][0-9]{3}", text))
