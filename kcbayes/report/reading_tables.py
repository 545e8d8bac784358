"""How a file was understood, at a glance."""

from kcbayes.errors import as_shown
from kcbayes.evaluation.measurand_series import FEW, Axis
from kcbayes.io.meaning.headers import COMPONENT, Column
from kcbayes.io.meaning.quantities import Scaled
from kcbayes.io.reading import Reading
from kcbayes.report.measurand_summary import describe_axis, gathered
from kcbayes.report.method_text import describe_size, describe_weights, links_table
from kcbayes.report.table import Heading, Table, labels, plain
from kcbayes.results.provenance import is_link


def describe_reading(reading: Reading, details: bool) -> list[Table | Heading | str]:
    items: list[Table | Heading | str] = [f"Form: {reading.form}."]
    if is_link(reading.stored):
        items.append(
            "Only its last regional table is shown. kcbayes fit gives the link and its notes."
        )
    items += [_columns_table(reading)] if reading.columns else []
    items.append(_left_out_table(reading))
    comparisons = reading.comparisons
    if len(comparisons) > FEW and not details:
        axis = Axis.of(list(comparisons), next(iter(comparisons.values())).origin.axis)
        comparisons = dict(zip(axis.shown, map(comparisons.__getitem__, axis.names), strict=True))
        sizes = {
            name: [f"{describe_size(c)}, in {c.unit or 'no stated unit'}.", describe_weights(c)]
            for name, c in comparisons.items()
        }
        notes = gathered({name: c.notes for name, c in comparisons.items()})
        return [
            *items,
            f"There are {describe_axis(axis)}. --details prints each.",
            "\n".join(gathered(sizes)),
            "\n".join(map(as_shown, notes)) or "Nothing had to be assumed.",
        ]
    for c in comparisons.values():
        unit = c.unit or "no stated unit"
        items.append(f"{c.origin.name}: {describe_size(c)}, in {unit}. {describe_weights(c)}")
        items += [links_table(c), "\n".join(map(as_shown, c.notes)) or "Nothing had to be assumed."]
    return items


def role_in_words(column: Column) -> str:
    if not column.role:
        return "derived, not used" if column.derived else "not used"
    role = "shared uncertainty" if column.role == COMPONENT else column.known_role
    return f"{role} of {column.artefact}" if column.artefact else role


def _columns_table(reading: Reading) -> Table:
    scaled = [reading.scaled.get(c.index, Scaled(c.header.unit, "")) for c in reading.columns]
    columns = [
        plain("#", [column.index + 1 for column in reading.columns], ".0f"),
        labels("header", [column.header.text for column in reading.columns]),
        labels("read as", map(role_in_words, reading.columns)),
        labels("unit", [each.unit for each in scaled]),
        labels("factor", [each.factor for each in scaled]),
    ]
    caption = "A factor takes the numbers to values or standard uncertainties, in the values' unit."
    return Table("Columns", columns, caption)


def _left_out_table(reading: Reading) -> Table | str:
    """Return the rows that the reader passed over, and those that the options keep from the fit."""
    rows = list(reading.left_out)
    for c in reading.comparisons.values():
        listed, table = c.listed_table, c.table
        for part, reason in (
            (table[~table["participant"].isin(listed["participant"])], "dropped"),
            (listed[~c.used], "include is no"),
        ):
            rows += [(number, name, reason) for number, name in part["participant"].items()]
    if not rows:
        return "No row was left out."
    numbers, texts, reasons = zip(*sorted(set(rows)), strict=True)
    columns = [
        plain("row", numbers, ".0f"),
        labels("why", reasons),
        labels("it holds", [text if len(text) < 60 else f"{text[:56]}..." for text in texts]),
    ]
    return Table("Rows left out", columns)
