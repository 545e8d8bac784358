"""Pieces that several kinds of report have."""

import json
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kcbayes.arrays import Mask, Matrix
from kcbayes.evaluation.link_results import everyone
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import Finding
from kcbayes.report.contents.cautions import as_a_sentence
from kcbayes.report.document import Item, Picture, Points
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import Column, Heading, Table, in_unit, labels
from kcbayes.report.vector_tables import bilateral_table
from kcbayes.results.labelling import K_EXPANDED
from kcbayes.wording.phrases import counted
from kcbayes.wording.rounding import printable, to_match

METHOD, CHOICES = "Method", "How far the conclusions depend on the choices"
DOE, BILATERAL = "Degrees of equivalence", "Bilateral degrees of equivalence"
SUPPORTED, REFERENCES = "What the results support", "References"
MOST_DRAWN = 200
"""A plot with one row for each parameter is no longer legible beyond this."""
LARGEST_MATRIX, _WHOLE_MATRIX, _MOST_PRINTED_ROWS, _PANELS_A_PAGE = 40, 12, 1000, 12
_TOO_MANY_PAIRS = (
    "With so many participants, the matrix is only in the workbook form of this report."
)


def picture(plot: Callable[..., Axes], result: Any, caption: str, **options: Any) -> Picture:
    """Return a function of ``kc.plot`` with its result and options, as a picture to draw later."""
    return Picture(plot.__name__.replace("_", "-"), partial(plot, result, **options), caption)


def by_participants(
    plot: Callable[..., Axes],
    result: Any,
    names: Sequence[str],
    caption: str,
    most: int = _PANELS_A_PAGE,
) -> list[Item]:
    """Return a picture with a panel for each, in as many equal parts as it takes pages."""
    pages = np.array_split(np.array(names, object), -(-len(names) // most))
    more = "The same for further participants, on the same scale."
    return [
        picture(plot, result, more if k else caption, participants=[*own])
        for k, own in enumerate(pages)
    ]


def on_ratios(shown: Shown) -> str:
    """Return the end of a caption that names the unit of relative figures, if there are any."""
    return "" if shown.factor == 1 else f" Relative figures are in {shown.in_words}."


def on_plain_ratios(shown: Shown) -> str:
    """Return the sentence that findings have no such unit as %, if the tables have one."""
    if shown.factor == 1:
        return ""
    return "In the findings and the notes, a relative figure without a unit is a plain ratio."


def on_warnings(notes: Iterable[Finding]) -> str:
    """Return the end of a paragraph that points to the warnings among some notes, if any."""
    count = sum(note.level == "warning" for note in notes)
    if not count:
        return ""
    warnings = "warning" if count == 1 else counted(count, "warning")
    return f" Mind the {warnings} among the notes."


def notes_in_order(notes: Iterable[Finding]) -> list[Item]:
    """Return a list of the warnings and one of the other notes, each below its heading."""
    kinds: dict[str, list[str]] = {"Warnings": [], "Notes": []}
    for note in notes:
        if note.level == "warning":
            kinds["Warnings"].append(as_a_sentence(note).worded(as_flag))
        else:
            kinds["Notes"].append(note.worded(as_flag))
    return [item for kind, own in kinds.items() if own for item in (Heading(kind), Points(own))]


def provenance_table(validation: xr.Dataset) -> Table:
    """Return the table of what it takes to repeat a validation."""
    items = ["kcbayes version", "seed", "draws", "input hash (SHA-256)"]
    values = [validation.attrs[key] for key in ("kcbayes_version", "seed", "draws", "input_hash")]
    return Table("To repeat this evaluation", [labels("item", items), labels("value", values)])


def to_repeat(validation: xr.Dataset, with_hash: bool = True) -> str:
    """Return the sentences on what it takes to repeat a validation."""
    attrs = validation.attrs
    asked = "up to {draws:,} draws and the seed {seed}".format(**json.loads(attrs["options"]))
    digest = f" The input's SHA-256 hash is {attrs['input_hash']}." if with_hash else ""
    return f"Evaluated by kcbayes {attrs['kcbayes_version']}, with {asked}.{digest}"


def printed(table: Table, most: int = _MOST_PRINTED_ROWS) -> Item:
    """Return a table, or if it has too many rows, a sentence that points to the workbook."""
    if (rows := len(table.columns[0].text)) <= most:
        return table
    return (
        f'The table "{table.title}" has {rows:,} rows, and is in the workbook form of this report.'
    )


def all_printed(items: Iterable[Item]) -> list[Item]:
    """Return some items, with a sentence in place of each table that is too long to print."""
    return [printed(item) if isinstance(item, Table) else item for item in items]


def with_U(headers: Iterable[str], values: Matrix, U: Matrix, shown: Mask) -> list[Column]:
    """Return columns of cells such as 0.12 ± 0.30. Those beyond their U are bold."""
    return [
        Column(
            printable(header),
            list(x),
            [
                f"{to_match(a, b)} ± {to_match(b, b)}" if c else ""
                for a, b, c in zip(x, w, own, strict=True)
            ],
            bold={*np.flatnonzero(np.abs(x) > w).tolist()},
        )
        for header, x, w, own in zip(headers, values.T, U.T, shown.T, strict=True)
    ]


def bilateral(e: Evaluation, largest: int = LARGEST_MATRIX) -> list[Item]:
    """Return the matrix of the bilateral DoE. Of a large one, half will do."""
    if e.is_vector:
        if (count := len(e.comparison.participants)) > largest:
            return [_TOO_MANY_PAIRS]
        return [bilateral_table(e)] if count > 1 else []
    result = e.estimates
    remark = " U includes τ." if float(result.get("tau", 0)) else ""
    if e.chain:
        result = everyone(e.chain, result["doe"].attrs["units"])
        result = result.sel(participant=e.result["participant"].values)
    result = Shown.for_doe(e.estimates).applied_to(result)
    rows, columns = (result[dim].to_numpy() for dim in result["bilateral"].dims)
    shown = rows[:, None] != columns
    if not shown.any():
        return []
    if len(columns) > largest:
        return [_TOO_MANY_PAIRS]
    if len(rows) == len(columns) > _WHOLE_MATRIX:
        shown, remark = np.tril(shown), f" The other half has the opposite signs.{remark}"
    U = K_EXPANDED * result["u_bilateral"].to_numpy()
    cells = with_U(columns, result["bilateral"].to_numpy(), U, shown)
    title = in_unit("Bilateral DoE", result["bilateral"].attrs["units"])
    caption = f"The row's DoE minus the column's, ± its U (k = 2). Bold: beyond U.{remark}"
    return [Table(title, [labels("", rows), *(c for c in cells if any(c.text))], caption)]
