"""Rows such as "Mean" or "KCRV" stand among the results, but are no participant's."""

from typing import Any

from kcbayes.errors import listing
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.columns import SPREADS, Column
from kcbayes.io.meaning.headers import key, vocabulary
from kcbayes.io.meaning.numbers import is_missing
from kcbayes.model.labels import as_label

_SUMMARIES = vocabulary(
    centre="mean average median weightedmean arithmeticmean meanvalue mittelwert moyenne kcrv "
    "referencevalue consensus consensusvalue",
    spread="standarddeviation stdev stddev",
    total="total totals grandtotal sum",
)
_ALSO_NAMES = {"sd", "std", "min", "max", "minimum", "maximum", "range", "reference", "ref", "avg"}
"""These mark a summary only on a row with no uncertainty."""


def without_summaries(grid: Grid, rows: list[Row], columns: list[Column]) -> list[Row]:
    """Return the participants' rows, with a note on the others."""
    who = next(column.index for column in columns if column.role == "participant")
    spreads = [column.index for column in columns if column.role in SPREADS]
    keys: dict[Any, str] = {}

    def is_summary(row: Row) -> bool:
        label = row[who] if row[who] != "" else row.filled[0]
        name = keys.get(label) or keys.setdefault(label, key(as_label(label).partition("(")[0]))
        bare = name in _ALSO_NAMES and spreads and all(is_missing(row[i]) for i in spreads)
        return name in _SUMMARIES or bool(bare)

    summaries = {row.number: as_label(row[who] or row.filled[0]) for row in rows if is_summary(row)}
    if summaries:
        named = listing(f'row {number} ("{label}")' for number, label in summaries.items())
        grid.notes.append(f"Skipped as a summary, not a participant: {named}.")
    return [row for row in rows if row.number not in summaries]
