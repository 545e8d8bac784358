"""Where in a grid the table is: its header, its data rows, and what stands around them.

A table may also have no header, or one that leaves out the column of the rows' names.
"""

import itertools
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from kcbayes.errors import FAULTS_SHOWN, raise_faults, refusal
from kcbayes.files import PathLike, display_name, read_bytes
from kcbayes.finding import Finding
from kcbayes.io.formats.decoding import decode
from kcbayes.io.formats.delimited import split_text
from kcbayes.io.formats.grid import Cell, Grid, Row
from kcbayes.io.formats.ncb import check_names_end, from_settings_file, with_header
from kcbayes.io.formats.sheet_details import ERROR_TEXT
from kcbayes.io.formats.workbook import is_workbook, read_sheet
from kcbayes.io.meaning.headers import MEASUREMENTS, NUMERIC, parse_header
from kcbayes.io.meaning.numbers import is_infinite, is_limit, is_missing, looks_numeric
from kcbayes.io.meaning.qualifiers import coverage_in
from kcbayes.io.meaning.recogniser import Recogniser
from kcbayes.io.meaning.units import parse_unit
from kcbayes.io.options import FileOptions
from kcbayes.model.labels import as_label
from kcbayes.model.table import LABEL_COLUMNS
from kcbayes.wording.phrases import row_list

HeaderScore = Callable[[Row], int]

_SEARCHED = 200
_LARGEST_NCB = 1_000_000
_COMMENT = re.compile(r"#(?![0-9])|//")
_FOOTNOTE = re.compile(
    r"[*†‡§¹²³⁴⁵⁶⁷⁸⁹^`]|\(?[a-z0-9]\)\s|\[\w+\]|(foot)?notes?\b|source\b|remarks?\b|nb\b",
    re.IGNORECASE,
)


def load_grid(
    path: PathLike,
    options: FileOptions,
    score: HeaderScore,
    findings: list[Finding],
    titles: list[str] | None = None,
) -> Grid:
    """Return the cells of a text file, or of the workbook's sheet that has the table.

    The grid goes on adding to ``findings``, so that the caller has them even if reading fails.
    The titles of a workbook's sheets are added to ``titles``.
    """
    data, name = read_bytes(path), display_name(path)
    if is_workbook(data):
        titles = [] if titles is None else titles
        grid = read_sheet(data, name, options.sheet, lambda g: best_score(g, score) >= 3, titles)
    else:
        text, encoding, guessed = decode(data, name, options.encoding)
        findings += guessed
        settings = from_settings_file(text, name) if len(data) < _LARGEST_NCB else None
        grid = settings or split_text(text, name, score)
        grid.form = f"{grid.form}, in {encoding}"
    if not grid.rows:
        raise refusal("empty-file", f"{name} is empty. Save the table again.", file=name)
    findings += grid.findings
    grid.findings = findings
    return grid


def best_score(grid: Grid, score: HeaderScore) -> int:
    """Return the most column names that any of a grid's first rows holds."""
    return max(map(score, grid.rows[:_SEARCHED]), default=0)


def is_comment(row: Row) -> bool:
    """Return whether a row begins with # or //, and not with an error such as #N/A."""
    first = next(cell for cell in row.cells if cell != "")
    return (
        isinstance(first, str) and bool(_COMMENT.match(first)) and not ERROR_TEXT.fullmatch(first)
    )


def header_position(grid: Grid, score: HeaderScore) -> int:
    """Return the header's position among the grid's rows.

    It is the first row that names most of the columns below it; failing that, the one above the
    numbers.
    """
    rows = grid.rows[:_SEARCHED]
    if best_score(grid, score) >= 2:
        return max(range(len(rows)), key=lambda i: _merit(rows, i, score))
    for i, (row, below) in enumerate(itertools.pairwise(rows)):
        has_numbers = [any(map(looks_numeric, r.cells[1:])) for r in (row, below)]
        if has_numbers == [False, True] and 1 < len(row.filled) >= len(below.filled) - 1:
            return i
    return max(range(len(rows)), key=lambda i: (not is_comment(rows[i]), len(rows[i].filled)))


def with_a_header(grid: Grid, score: HeaderScore) -> tuple[Grid, int]:
    """Return the grid, with a header supplied if its table has none, and the header's position."""
    if best_score(grid, score) < 2:
        grid = from_headerless(grid) or grid
    return grid, header_position(grid, score)


def _merit(rows: list[Row], i: int, score: HeaderScore) -> tuple[int, ...]:
    """Return how well the row at a position would do as the header, in order of importance.

    Prose may have the words of a header, but it does not fit the rows of numbers below it.
    """
    row = rows[i]
    if (whole := score(row)) < 2:
        return (0,)
    numeric = (r for r in rows[i + 1 :] if any(map(looks_numeric, r.cells[1:])))
    below = list(itertools.islice(numeric, 5))
    width = max((len(r.cells) for r in below), default=0)
    fitting = score(Row(row.number, row.cells[:width]))
    is_as_wide, first = row.width <= width, below[0].number if below else 0
    return fitting, not is_comment(row), is_as_wide, whole, len(row.filled), -first, i


def units_row(
    row: Row,
    number_columns: Collection[int],
    label_columns: Collection[int],
    axis: int | None = None,
) -> list[str] | None:
    """Return the units by column, if the row below the header is one of units.

    ``axis`` is the column of the measurands, which may have the only unit, such as GHz.
    """
    texts = ["" if is_missing(cell) else as_label(cell).strip("[]/ ") for cell in row.cells]
    texts = [re.sub(r"^\((.*)\)$", r"\1", text) for text in texts]
    units = [texts[i] for i in number_columns if i < len(texts) and texts[i]]
    labels = {i: texts[i] for i in label_columns if i < len(texts)}
    named = [i for i, text in labels.items() if text.casefold() not in ("", "unit", "units")]
    is_unnamed = not named
    numbers = [row[i] for i in number_columns if looks_numeric(row[i])]
    if named == [axis] and len(label_columns) > 1 and {*map(as_label, numbers)} <= {"1"}:
        unit = parse_unit(labels[named[0]])
        if unit.known and unit.bases and not looks_numeric(labels[named[0]]):
            return [text if i == axis or i not in labels else "" for i, text in enumerate(texts)]
    if not units or not all(is_unnamed and coverage_in(str(x)).expanded for x in numbers):
        return None
    if is_unnamed or all(parse_unit(unit).known for unit in units):
        return [text if i not in label_columns else "" for i, text in enumerate(texts)]
    return None


def data_rows(grid: Grid, start: int, width: int, number_columns: Collection[int]) -> list[Row]:
    """Return the rows from ``start`` on without comments and footnotes, noting what is left out.

    ``width`` is that of the header.
    """

    def numbers_in(row: Row) -> int:
        return sum(looks_numeric(row[i]) for i in number_columns)

    def has_a_limit(row: Row) -> bool:
        is_legend = all(map(is_limit, row.filled))  # n.d., not detected
        return not is_legend and any(is_limit(row[i]) for i in number_columns)

    comments = [row for row in grid.rows[start:] if is_comment(row)]
    rows = (
        [row for row in grid.rows[start:] if not is_comment(row)] if comments else grid.rows[start:]
    )
    end = len(rows)
    while end and not (numbers_in(rows[end - 1]) or has_a_limit(rows[end - 1])):
        end -= 1
    # Among the rows after the last number, a faulty result must not pass for a footnote.
    while end < len(rows) and not _opens_footnotes(rows[end], rows[end - 1] if end else None):
        end += 1
    while (
        end
        and _FOOTNOTE.match(as_label(rows[end - 1].filled[0]))
        and numbers_in(rows[end - 1]) < min(2, len(number_columns))
    ):
        end -= 1
    rows, footnotes = rows[:end], rows[end:]
    grid.leave_out(comments, "a comment")
    grid.leave_out(footnotes, "text below the table")
    if numbered := [row.number for row in comments if numbers_in(row)]:
        text = f"Skipped as comments, although they hold numbers: {row_list(numbered)}."
        grid.note("comments-skipped", text, row=numbered)
    if below := [row.number for row in footnotes]:
        text = f"Skipped as text below the table: {row_list(below)}."
        grid.note("footnotes-skipped", text, row=below)
    _check_widths(grid, rows, width)
    return rows


def _opens_footnotes(row: Row, previous: Row | None) -> bool:
    """Return whether a row without numbers is prose, and not a result with faulty cells."""
    first = as_label(row.filled[0])
    after_a_gap = previous is not None and row.number > previous.number + 1
    has_digits = any(re.match(r"\W*[0-9]", as_label(cell)) for cell in row.filled[1:])
    prose = len(row.filled) == 1 or (not has_digits and (after_a_gap or len(first.split()) > 3))
    return prose or bool(_FOOTNOTE.match(first))


def _check_widths(grid: Grid, rows: list[Row], width: int) -> None:
    """Refuse the rows of a text file that have another number of cells than the header.

    A stray separator or a missing cell shifts numbers to other columns.
    """
    if grid.separator is None:
        return
    by_spaces = not grid.separator.strip(" ")
    if by_spaces:
        uneven = [row for row in rows if len(row.cells) not in (1, width)]
        remedy = "Write - for an empty cell, and put quotation marks around text with spaces."
    else:
        longer = (row for row in rows if len(row.cells) > width)
        uneven = [row for row in longer if any(map(looks_numeric, row.cells[width:]))]
        remedy = "Name every column, and put quotation marks around a number with a comma."
    faults = [
        grid.fault(
            "wrong-number-of-cells",
            f"{grid.name}, row {row.number} has {len(row.cells)} cells, but the header has "
            f"{width}. {remedy}",
            row=row.number,
            count=len(row.cells),
            expected=width,
            separator=grid.separator,
        )
        for row in uneven[:FAULTS_SHOWN]
    ]
    raise_faults(faults, len(uneven))


def fill_merged_labels(
    columns: dict[str, Any], numbers: list[int], grid: Grid, headers: Mapping[str, str]
) -> None:
    """Fill the empty cells that merged ones leave in an export, in place, and note them.

    ``columns`` and their ``headers`` go by our names, and ``numbers`` are those of the rows.

    A name that was merely forgotten must stay a fault. So every name of the column must be typed
    just once, and filling must make no row's labels the same as another's.
    """
    names = [name for name in LABEL_COLUMNS if name in columns and isinstance(columns[name], list)]
    filled = {name: columns[name] for name in names}
    for name in set(names) - {"round"}:
        typed = [label for label in columns[name] if label]
        if columns[name][0] and len(set(typed)) == len(typed):
            filled[name] = list(
                itertools.accumulate(columns[name], lambda above, own: own or above)
            )
    changed = [name for name in names if filled[name] != columns[name]]
    if not changed or len(set(zip(*filled.values(), strict=True))) < len(numbers):
        return
    for name in changed:
        empty = [n for n, label in zip(numbers, columns[name], strict=True) if not label]
        grid.note(
            "merged-cells-filled",
            f"An empty {name} was taken as the one above it, as in a merged cell: "
            f"{row_list(empty)}.",
            row=empty,
            column=headers.get(name),
            role=name,
        )
    columns |= filled


def from_headerless(grid: Grid) -> Grid | None:
    """Return a table of [label,] value, u[, dof] with a header, or None if it is not one.

    The NIST Consensus Builder reads a table without a header in this way.
    """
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
    is_named = parse_header(rows[0][0], MEASUREMENTS).role == "participant"
    if is_named and [*map(as_label, numbers)] == ["1", "2", "3"][: len(numbers)]:
        return None  # Lab, 1, 2, 3 heads numbered columns
    rows = [Row(row.number, [row[i] for i in range(width)]) for row in rows]
    check_names_end(rows, grid.name)
    names = ["participant", "value", "u", "dof"][not labelled :][:width]
    grid.leave_out(filter(is_comment, grid.rows), "a comment")
    grid.note(
        "no-header",
        f"{grid.name} has no header. As in the NIST Consensus Builder, its columns were taken as "
        f"{', '.join(names)}, where u is a standard uncertainty.",
        quotes_file=True,
        roles=names,
    )
    return with_header(grid, rows, labelled, "")


def with_row_names(grid: Grid, position: int, recogniser: Recogniser) -> None:
    """Move the header one cell to the right, if the rows below it have names, as R writes them.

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
        raise grid.refusal(
            "rows-longer-than-header",
            f"{grid.name}: every row has one cell more than the header in row {header.number}. "
            "The first may be a row name, as R writes it, the last may lack its header, or a "
            "number may have a decimal comma. Name every column, and put such numbers in quotation "
            "marks.",
            row=header.number,
        )
    grid.rows[position] = Row(header.number, ["", *header.cells])
    text = "Every row has one cell more than the header, so the first is its name."
    grid.note("row-names", text)


def _fits(roles: list[str], rows: list[Row], shift: int) -> bool:
    """Whether numbers stand under the headers of numbers, and no fraction under the names."""

    def fits(role: str, cell: Cell) -> bool:
        if role in NUMERIC:
            return looks_numeric(cell) or is_missing(cell) or is_infinite(cell)
        return role != "participant" or not looks_numeric(cell) or as_label(cell).isdigit()

    return all(fits(role, row[i + shift]) for row in rows for i, role in enumerate(roles))
