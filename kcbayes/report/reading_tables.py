"""How a file was understood, at a glance."""

from collections.abc import Iterable, Mapping

import numpy as np

from kcbayes.evaluation.measurand_series import FEW, Axis
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import Finding, as_line, note
from kcbayes.io.meaning.headers import COMPONENT, Column
from kcbayes.io.meaning.quantities import Scaled
from kcbayes.io.reading import Reading
from kcbayes.model.comparison import Comparison
from kcbayes.model.design import SOLE_ARTEFACT
from kcbayes.report.finding_items import abridged, as_paragraph
from kcbayes.report.measurand_options import options_table
from kcbayes.report.measurand_summary import describe_axis
from kcbayes.report.method_text import describe_size, describe_weights
from kcbayes.report.table import Heading, Table, labels, plain
from kcbayes.results.provenance import is_link
from kcbayes.wording.phrases import Spelling, listing


def describe_reading(reading: Reading, details: bool) -> list[Table | Heading | str]:
    """Return what ``kcbayes check`` prints. Without ``details``, many measurands are summed up."""
    items: list[Table | Heading | str] = [f"File format: {reading.form}."]
    if is_link(reading.stored):
        items.append(
            "Only its last regional table is shown. kcbayes fit gives the link and its notes."
        )
    items += [_columns_table(reading)] if reading.columns else []
    items.append(_left_out_table(reading))
    return items + describe_comparisons(reading.comparisons, details)


def describe_comparisons(
    comparisons: Mapping[str, Comparison], details: bool, spelling: Spelling = as_flag
) -> list[Table | Heading | str]:
    """Return each comparison's size, who measured what, and what had to be assumed."""
    items: list[Table | Heading | str] = []
    if len(comparisons) > FEW and not details:
        axis = Axis.of(list(comparisons), next(iter(comparisons.values())).origin.axis)
        comparisons = dict(zip(axis.shown, map(comparisons.__getitem__, axis.names), strict=True))
        sizes = {name: _size_and_weights(c) for name, c in comparisons.items()}
        return [
            f"There are {describe_axis(axis)}. {spelling('details', True)} prints each.",
            "\n".join(each.worded(spelling) for each in abridged(sizes)),
            *options_table(comparisons),
            _as_lines(abridged({name: c.findings for name, c in comparisons.items()}), spelling),
        ]
    for c in comparisons.values():
        items.append(f"{c.origin.name}: {as_paragraph(_size_and_weights(c), spelling)}")
        items += [_who_measured(c), _as_lines(c.findings, spelling)]
    return [*items, *options_table(comparisons)]


def _size_and_weights(c: Comparison) -> list[Finding]:
    """Return the sentences on a comparison's size and unit, and on its weights."""
    size = f"{describe_size(c)}, in {c.unit or 'no stated unit'}."
    return [
        note("size-read", size, measurements=c.listed.rows),
        note("weights-applied", describe_weights(c)),
    ]


def _who_measured(c: Comparison) -> Table | str:
    """Return who measured which artefacts: as a table, or for one artefact as a sentence."""
    design = c.design
    who, what = design.participant, design.artefact
    if c.components is not None:  # The components of a vector count as one row.
        first = np.unique(c.components.measurement[c.used], return_index=True)[1]
        who, what = who[first], what[first]
    own = [what[who == i] for i in range(len(c.participants))]
    marks = ["" if included else "excluded" for included in c.included]
    if len(c.artefacts) == 1:
        names = []
        for name, rows, mark in zip(c.participants, map(len, own), marks, strict=True):
            remarks = ", ".join(filter(None, [f"{rows} rows" if rows > 1 else "", mark]))
            names.append(f"{name} ({remarks})" if remarks else name)
        (artefact,) = c.artefacts
        named = "" if artefact == SOLE_ARTEFACT else f"Artefact: {artefact}. "
        return f"{named}Participants: {listing(names, len(names))}."
    columns = [
        labels("participant", c.participants),
        plain("rows", [len(artefacts) for artefacts in own], ".0f"),
        labels("artefacts", [listing((c.artefacts[j] for j in dict.fromkeys(a)), 8) for a in own]),
        labels("", marks),
    ]
    return Table("Who measured what", columns)


def _as_lines(notes: Iterable[Finding], spelling: Spelling) -> str:
    return "\n".join(as_line(each, spelling) for each in notes) or "Nothing had to be assumed."


def role_in_words(column: Column) -> str:
    """Return what a column of the file was read as."""
    if not column.role:
        return "derived, not used" if column.derived else "not used"
    role = "shared uncertainty" if column.role == COMPONENT else column.known_role
    if column.header.squared:
        role = "variance"
    if column.slot:
        role += " (beside the value)"
    return f"{role} of {column.artefact}" if column.artefact else role


def _columns_table(reading: Reading) -> Table:
    scaled = [reading.scaled.get(c.place, Scaled(c.header.unit, "")) for c in reading.columns]
    columns = [
        plain("#", [column.index + 1 for column in reading.columns], ".0f"),
        labels("header", [column.header.text for column in reading.columns]),
        labels("read as", map(role_in_words, reading.columns)),
    ]
    if any(each.unit for each in scaled):
        columns.append(labels("unit", [each.unit for each in scaled]))
    if any(each.factor not in ("", "1") for each in scaled):
        columns.append(labels("multiplied by", [each.factor for each in scaled]))
    return Table("Columns", columns)


def _left_out_table(reading: Reading) -> Table | str:
    """Return the rows that the reader passed over, and those that the options keep from the fit."""
    rows = list(reading.left_out)
    for c in reading.comparisons.values():
        listed, table = c.listed_table, c.table
        for part, reason in (
            (table[~table["participant"].isin(listed["participant"])], "dropped"),
            (listed[~c.used], "not included"),
        ):
            rows += [(number, name, reason) for number, name in part["participant"].items()]
    if not rows:
        return "No row was left out."
    numbers, texts, reasons = zip(*sorted(set(rows)), strict=True)
    columns = [
        plain("row", numbers, ".0f"),
        labels("reason", reasons),
        labels("content", [text if len(text) < 60 else f"{text[:56]}..." for text in texts]),
    ]
    return Table("Rows left out", columns)
