"""The settings of a further file's columns. No option takes them, so they go into its header."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from kcbayes.io.formats.grid import Cell, Grid, Padded, Row
from kcbayes.io.meaning.headers import MEASUREMENTS, Header, Vocabulary, less_usual, parse_header
from kcbayes.io.meaning.layout import header_position
from kcbayes.io.meaning.numbers import BadNumberError, NumberFormat
from kcbayes.io.meaning.published_doe import PUBLISHED
from kcbayes.io.meaning.side_tables import (
    CORRELATIONS,
    REFERENCE_VALUES,
    REPORTED,
    VECTOR_CORRELATIONS,
    WEIGHTS,
)
from kcbayes.io.meaning.small_table import score_of
from kcbayes.model.setting_checks import COMPONENT_COLUMNS
from kcbayes.model.table import LABEL_COLUMNS
from kcbayes.web.column_settings import LEFT_OUT, Setting

_LABELS = (*LABEL_COLUMNS, "participant_1", "participant_2", "component_1", "component_2", "name")
_DIGITS_OF_A_WORKBOOK = 15


class Kind(NamedTuple):
    """A kind of further file: the ``roles`` on offer, and the headers by which it knows them."""

    roles: Sequence[str]
    known: Vocabulary

    def score(self, row: Row) -> int:
        return score_of(row, self.known)

    def header_in(self, grid: Grid) -> Row:
        return grid.rows[header_position(grid, self.score)] if grid.rows else Row(0, [])

    def header(self, cell: Cell) -> Header:
        """Return a cell as a header, with its role under the name that is on offer."""
        header = parse_header(cell, self.known)
        if not header.role and "doe" in self.roles and less_usual(header)[0] == "participant":
            return replace(header, role="participant")
        estimate = next((x for x in ("doe", "estimate") if x in self.roles), "value")
        return replace(header, role=estimate) if header.role == "estimate" else header


_OF_A_RESULT = ("u", "U", "k", "measurand")
KINDS = {
    "correlations": Kind(("participant_1", "participant_2", "r"), CORRELATIONS),
    "vector_correlations": Kind((*COMPONENT_COLUMNS, "measurand"), VECTOR_CORRELATIONS),
    "weights": Kind(("participant", "weight"), WEIGHTS),
    "reference": Kind(("artefact", "value", *_OF_A_RESULT), REFERENCE_VALUES),
    "reported": Kind(("kind", "name", "estimate", *_OF_A_RESULT), REPORTED),
    "random_covariance": Kind((), {}),
    "primary": Kind(
        (
            *("participant", "doe", "value", *_OF_A_RESULT),
            *("artefact", "u_random", "u_systematic", "weight", "include"),
        ),
        {**MEASUREMENTS, **PUBLISHED},
    ),
}


def with_settings(
    grid: Grid, kind: Kind, settings: Mapping[int, Setting], decimal: str | None
) -> Grid:
    """Return a grid whose header says what the settings do, and whose numbers have one reading."""
    header = kind.header_in(grid)
    texts = [in_the_header(x, kind, settings.get(i, Setting())) for i, x in enumerate(header.cells)]
    left_out = {i for i, setting in settings.items() if setting.role == LEFT_OUT}
    labels = {i for i, text in enumerate(texts) if kind.header(text).role in _LABELS}

    def cell_for(cell: Cell, i: int) -> Cell:
        if i in left_out:
            return ""
        return _as_number(cell, decimal) if decimal and i not in labels else cell

    rows = (Row(row.number, texts) if row is header else row for row in grid.rows)
    return replace(
        grid, rows=[Row(r.number, [cell_for(x, i) for i, x in enumerate(r.cells)]) for r in rows]
    )


def in_the_header(cell: Cell, kind: Kind, setting: Setting) -> Cell:
    """Return a header with only those of its parts replaced that a setting gives."""
    if setting == Setting():
        return cell
    header = kind.header(cell)
    text = header.text
    if setting.unit and header.unit:
        before, _, after = text.rpartition(header.unit)
        text = before + setting.unit + after
    elif setting.unit:
        text = f"{text} [{setting.unit}]"
    if setting.role:
        name = f"{setting.role}_rel" if header.relative else setting.role
        text = text.replace(header.name, name, 1)
    return f"{text} (k = {setting.k})" if setting.k else text


def _as_number(cell: Cell, decimal: str) -> Cell:
    """Return a plain number's text as the number, and any other cell as it is."""
    with suppress(BadNumberError):
        number = NumberFormat(decimal, declared=True).parse(cell)
        is_plain = number.value and not (number.unit or number.beside)
        if isinstance(cell, str) and is_plain and len(number.value) <= _DIGITS_OF_A_WORKBOOK:
            return Padded(number.value)
    return cell
