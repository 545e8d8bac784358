"""The reported results, as the participants typed them."""

import numpy as np
import pandas as pd

from kcbayes.evaluation.reported_results import columns_with_unit, used_columns
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import NO_LABEL, as_label
from kcbayes.model.table import DOF_COLUMNS, REASON, U_COLUMNS
from kcbayes.report.method_text import column_in_words
from kcbayes.report.table import Column, Table, as_given, in_unit, labels, plain, without
from kcbayes.results.precise import Precise
from kcbayes.wording.phrases import listing
from kcbayes.wording.rounding import printable


def reported_table(c: Comparison) -> Table:
    """Return the rows that were not dropped, with the columns that the evaluation uses."""
    table = c.table
    is_shown = table["participant"].isin(c.participants).to_numpy()
    table = table[is_shown]
    columns = []
    for name in used_columns(c):
        header = printable(column_in_words(name))
        if table[name].dtype.kind == "f" or name == "reference":
            typed = c.origin.typed[name][is_shown] if name in c.origin.typed else [""] * len(table)
            unit = c.unit if name in columns_with_unit(c) else ""
            columns.append(_numbers(header, table, name, [*typed], unit))
        else:
            columns.append(labels(header, table[name].map(as_label)))
    columns.append(labels("remark", _remarks(c, table)))
    return without(Table("Reported results", columns, _caption(c, table)))


def _numbers(header: str, table: pd.DataFrame, name: str, typed: list[str], unit: str) -> Column:
    """Return a column of numbers as typed. A unit that all of them have goes into the header."""
    cells = table[name].to_numpy()
    if cells.dtype.kind != "f":  # Only text holds the digits of such a value.
        return Column(in_unit(header, unit), [*cells], [*map(printable, cells)])
    column = as_given(header, Precise.of(table, name))
    numbers = [own.partition(" ")[0] or x for own, x in zip(typed, column.text, strict=True)]
    units = [own.partition(" ")[2] or unit for own in typed]
    is_filled = ~np.isnan(cells)
    if len(found := {own for own, filled in zip(units, is_filled, strict=True) if filled}) < 2:
        header, units = _with_unit(header, found.pop() if found else unit), [""] * len(units)
    pairs = zip(numbers, units, is_filled, strict=True)
    texts = [printable(_cell(x, own)) if filled else "" for x, own, filled in pairs]
    return Column(header, column.values, texts)


def _with_unit(header: str, unit: str) -> str:
    if unit.endswith("relative"):
        return in_unit(f"relative {header}", unit.removesuffix("relative").strip())
    return in_unit(header, unit)


def _cell(number: str, unit: str) -> str:
    return f"{number} × {unit}" if unit.startswith("10") else f"{number} {unit}".strip()


def _remarks(c: Comparison, table: pd.DataFrame) -> list[str]:
    """Return for each row whether it is excluded, and why."""
    by_rule = c.selection.excluded if c.selection else ()
    everyone = table["participant"]
    is_out = everyone.isin(c.excluded) | ~table.get("include", everyone != "")
    marks = table.get("use_for_doe", everyone) == "yes"
    reasons = table[REASON].map(as_label) if REASON in table else [""] * len(table)
    found = []
    for name, out, is_marked, reason in zip(everyone, is_out, marks, reasons, strict=True):
        words = ["excluded by the rule" if name in by_rule else "excluded"] if out else []
        words += ["gives the DoE"] if is_marked and c.has_marks else []
        parts = [", ".join(words), "" if reason in NO_LABEL else reason]
        found.append(": ".join(filter(None, parts)))
    return found


def _caption(c: Comparison, table: pd.DataFrame) -> str:
    """Return the sentences that say what the columns are, and whose rows are missing."""
    sentences = []
    if {*table} & {*U_COLUMNS, *dict(c.settings.shared)} - {"U"}:
        sentences.append("Each u is a standard uncertainty.")
    if "U" in table:
        sentences.append("The reported U is an expanded uncertainty, with the coverage factor k.")
    if {"u", "U"} <= {*table} and table["u"].notna().any():
        sentences.append("Where there are both, the evaluation uses u.")
    if {*DOF_COLUMNS} & {*table} and c.settings.is_default("estimator"):
        sentences.append("The degrees of freedom change no reference value, DoE or U.")
    if {"sd", "n"} <= {*table}:
        sentences.append("sd is the standard deviation of n readings.")
    if c.settings.drop:
        names = listing(c.settings.drop, 100)
        sentences.append(f"The results of {names} are left out altogether.")
    return " ".join(sentences)


def covariance_tables(c: Comparison) -> list[Table]:
    """Return any covariance matrix that was given, for the rows of the reported results."""
    if (V0 := c.settings.random_covariance) is None:
        return []
    names = c.table["participant"]
    is_shown = names.isin(c.participants).to_numpy()
    V0, names = V0[np.ix_(is_shown, is_shown)], names[is_shown]
    columns = [plain(printable(name), x, ".6g") for name, x in zip(names, V0, strict=True)]
    caption = "Its rows and columns are in the order of the reported results."
    return [Table("Given covariance matrix", [labels("", names), *columns], caption)]
