"""The check of the artefacts, which a pilot can circulate before any DoE is known."""

import numpy as np
import pandas as pd

from kcbayes.evaluation.artefact_check import LINE, ArtefactCheck
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import note, warning
from kcbayes.report.contents import shared
from kcbayes.report.document import Item
from kcbayes.report.plots.across_measurands import artefact_check
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import Column, Table, in_unit, labels, measured, plain, without
from kcbayes.wording.phrases import counted, listing

TITLE = "Check of the artefacts"
_METHOD = (
    "Each result is taken relative to its artefact's value and to its participant's own mean "
    "offset, both by generalised least squares and with no drift. A stable artefact stays near 0 "
    "in every round. "
)
_HIDDEN = "That offset cancels, so these figures do not show any degree of equivalence (DoE)."
_MOST_LISTED = 12


def on_the_artefacts(check: ArtefactCheck) -> list[Item]:
    """Return the method, the outcome and the pictures of a check, if it has any rows."""
    if check.rows.empty:
        return []
    shown, is_series = Shown.of(check.unit, check.rows["u"]), len(check.axis.names) > 1
    caption = "Each participant's results relative to its own mean offset, on one scale"
    if is_series:
        caption += (
            ": a colour for each artefact, and a style for each round. Where a participant has "
            "many artefacts, only those that stand out have a colour."
        )
    else:
        caption += ", by artefact and round, with U (k = 2) from the random uncertainties."
    pictures = shared.by_participants(
        artefact_check, check, check.participants, caption, most=12 if is_series else 8
    )
    on_offsets = warning("scale-error-may-show").worded(as_flag) if check.may_scale else _HIDDEN
    return [
        _METHOD + on_offsets + shared.on_ratios(shown),
        *(each.message for each in check.on_unchecked),
        *_what_stands_out(check, shown),
        *pictures,
    ]


def _what_stands_out(check: ArtefactCheck, shown: Shown) -> list[Item]:
    """Return the sentence on which results stand out, and a table of the largest."""
    rows, axis = check.rows, check.axis
    out = rows[rows["stands_out"]].sort_values("score", key=np.abs, ascending=False)
    level = f"at the 5 % level, allowing for the {counted(len(rows), 'result')} tested"
    if out.empty:
        return [f"No result stands out from the random uncertainties {level}."]
    largest = out.drop_duplicates(LINE[:-1])
    names = listing(filter(None, largest["artefact"].unique()), 8)
    which = f" on {names}" if names else ""
    text = (
        f"Some results{which} stand out from the random uncertainties "
        f"{level}. Either an artefact changed, or those uncertainties are too small. One change "
        "also shifts the results around it, so look first at the largest."
    )
    if axis.is_numeric and len(axis.names) > 1:
        text += " " + note("measurands-not-independent", is_numeric=True).message
    listed = largest[:_MOST_LISTED]
    columns = _columns(listed, shown)
    if len(axis.names) > 1:
        points = out.groupby(LINE[:-1])["point"].nunique()
        counts = [points[key] for key in zip(*(listed[name] for name in LINE[:-1]), strict=True)]
        columns += [
            labels("largest at", [axis.shown[k] for k in listed["point"]]),
            plain(f"{axis.noun}s that stand out", counts, ".0f"),
        ]
    more = (
        f"{len(largest) - len(listed)} more stand out less." if len(largest) > len(listed) else ""
    )
    return [text, without(Table("Results that stand out", columns, more))]


def _columns(rows: pd.DataFrame, shown: Shown) -> list[Column]:
    u = shown.factor * rows["u"].to_numpy()
    return [
        *(labels(name, rows[name]) for name in LINE[:-1]),
        measured(in_unit("less own offset", shown.unit), shown.factor * rows["relative"], u),
        measured(in_unit("u", shown.unit), u),
        plain("ratio", rows["score"], ".1f"),
    ]


def artefacts_table(check: ArtefactCheck, is_printed: bool = False) -> Table:
    """Return the table of every checked row. In a workbook, relative figures are plain ratios."""
    rows = check.rows
    shown = Shown.of(check.unit, rows["u"]) if is_printed else Shown(check.unit or "")
    flags = labels("", np.where(rows["stands_out"], "stands out", ""))
    columns = [*_columns(rows, shown), flags]
    if len(check.axis.names) > 1:
        columns.insert(0, labels("measurand", [check.axis.names[k] for k in rows["point"]]))
    caption = (
        "Results that must lie at their participant's offset, such as a lone one, are left out."
    )
    return without(Table(TITLE, columns, caption))
