"""What the export has for one measurand: its reference value, and its table of equivalence."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from kcbayes.arrays import Mask, Vector
from kcbayes.evaluation.link_results import everyone, primary_fit
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.reported_results import own_results, own_u_of_rows
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import NO_LABEL, as_label, participant_key
from kcbayes.model.table import REASON
from kcbayes.report.contents.cautions import caution_texts, for_readers
from kcbayes.report.contents.link import link_figures
from kcbayes.report.contents.measurands import methods_of
from kcbayes.report.contents.result_tables import consistency_table
from kcbayes.report.document import Item
from kcbayes.report.finding_items import answers_of
from kcbayes.report.method_text import describe_figures, describe_link, reference_kind
from kcbayes.report.pilot_table import pilot_tables, readable
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import Column, Equation, Table, in_unit, labels, measured, without
from kcbayes.results.labelling import K_EXPANDED, as_quoted, measured_values
from kcbayes.results.precise import Precise
from kcbayes.wording.references import cited_in


@dataclass(frozen=True)
class Curve:
    """Points, or a line through them. One without a name is not in the legend."""

    name: str
    x: Vector
    y: Vector
    colour: int
    is_line: bool = False


@dataclass(frozen=True)
class Graph:
    """Curves on two labelled axes, which in a plane have one scale."""

    title: str
    x: str
    y: str
    curves: list[Curve]
    is_plane: bool = False


@dataclass(frozen=True)
class Equivalence:
    """One sheet of the export.

    Attributes:
        references: the tables above that of the ``participants``, and ``results`` those below it.
        participants: its first ``drawn`` rows are in the graph. The columns from ``at_doe`` are the
            DoE and its U.
        excluded: those in the graph who are not in the reference value.
        cautions, method: the lines of text at the end.
        bars: what the graph's bars are.
        graphs: any further ones, below it.
    """

    measurand: str
    opening: str
    references: list[Table]
    participants: Table
    at_doe: int
    drawn: int
    excluded: list[str]
    results: list[Table]
    cautions: list[str]
    method: list[str]
    bars: str = "U (k = 2)"
    graphs: Sequence[Graph] = ()


def equivalence(measurand: str, e: Evaluation, not_drawn: Collection[str]) -> Equivalence:
    """Return a measurand's sheet. ``not_drawn`` are the folded names to keep out of the graph."""
    c, shown = e.comparison, Shown.for_doe(e.estimates)
    result = everyone(e.chain, e.result["doe"].attrs["units"]) if e.chain else as_quoted(e.fit)
    is_hidden = np.array([participant_key(x) in not_drawn for x in result["participant"].values])
    order = np.argsort(is_hidden, kind="stable")
    result = shown.applied_to(result).isel(participant=order)
    own = [] if e.chain else _own_columns(e, order)
    u, unit = result["u_doe"].to_numpy(), result["doe"].attrs["units"]
    flags = {
        "excluded from the reference value": ~result["included"].to_numpy(),
        "linking participant": result.get("linking", xr.zeros_like(result["included"])).to_numpy(),
        "not in the graph": is_hidden[order],
    }
    columns = [
        labels("laboratory", result["participant"]),
        *own,
        measured(in_unit("D", unit), result["doe"], u),
        measured(in_unit("U", unit), K_EXPANDED * u),
        *_own_interval(result, "doe"),
        labels("remark", _remarks(c, result["participant"].values, flags)),
    ]
    caption = "D is the degree of equivalence, and U its expanded uncertainty (k = 2)."
    if float(result.get("tau", 0)):
        caption += " U includes the dark uncertainty τ."
    if own:
        caption = f"x is the result, and u its standard uncertainty. {caption}"
    return Equivalence(
        measurand,
        _opening(e),
        _references(e),
        without(Table("Degrees of equivalence", columns, caption)),
        at_doe=1 + len(own),
        drawn=int((~is_hidden).sum()),
        excluded=[*result["participant"].values[~result["included"].values & ~is_hidden[order]]],
        results=[] if own else [_rows(c)],
        cautions=caution_texts({measurand: e}),
        method=with_references(methods_of({measurand: e})),
    )


def with_references(method: Iterable[Item]) -> list[str]:
    """Return the lines of a method, and then the publications that it cites."""
    lines = [item.text if isinstance(item, Equation) else str(item) for item in method]
    return [*lines, *cited_in(" ".join(lines))]


def _remarks(c: Comparison, names: Iterable[str], flags: Mapping[str, Mask]) -> list[str]:
    """Return the words of each participant's flags, and then the reasons for its exclusion."""
    table = c.table
    cells = map(as_label, table.get(REASON, ()))
    reasons = [x for x in zip(table["participant"], cells, strict=False) if x[1] not in NO_LABEL]
    remarks = []
    for i, name in enumerate(names):
        own = [text for who, text in reasons if who == name and name in c.excluded]
        remarks.append("; ".join([*(k for k, x in flags.items() if x[i]), *dict.fromkeys(own)]))
    return remarks


def _own_interval(result: xr.Dataset, name: str) -> list[Column]:
    """Return the ends of a variable's 95 % interval, if the estimator has intervals of its own."""
    if "doe_lower" not in result:
        return []
    lower, upper = (Precise.of(result, f"{name}_{end}") for end in ("lower", "upper"))
    digits = np.fmin(result[f"u_{name}"].to_numpy(), upper.less(lower) / 2)
    return [measured("95 % from", lower, digits), measured("to", upper, digits)]


def _opening(e: Evaluation) -> str:
    """Return how the reference value was found, in short."""
    if e.chain:
        agreement = (for_readers(x) for x in answers_of(e.result) if x.code != "calculation")
        return " ".join([describe_link(e), *agreement, *link_figures(e)])
    c = e.comparison
    subject = "The reference value is" if len(c.artefacts) == 1 else "The reference values are"
    of_estimand = [each for each in e.findings if each.code == "total-systematic-error"]
    figures = (each.message for each in (*describe_figures(c, readable(e.fit)), *of_estimand))
    return " ".join([f"{subject} {reference_kind(c)}.", *figures])


def _references(e: Evaluation) -> list[Table]:
    """Return the reference values, which a link has only if its primary was evaluated here."""
    c = e.chain.primary if e.chain else e.comparison
    if not isinstance(c, Comparison):
        return []
    fit = as_quoted(primary_fit(c) if e.chain else e.fit)
    u = fit["u_reference_value"].to_numpy()
    columns = [
        labels("artefact", c.artefacts if "artefact" in c.table else [""]),
        measured(in_unit("reference value", c.unit), Precise.of(fit, "reference_value"), u),
        measured(in_unit("u", c.unit), u),
        measured(in_unit("U (k = 2)", c.unit), K_EXPANDED * u),
        *_own_interval(fit, "reference_value"),
    ]
    tables = [without(Table("Reference value", columns)), *pilot_tables(readable(fit))]
    tables = [table for table in (*tables, consistency_table(fit)) if table.columns]
    whose = " of the primary comparison" if e.chain else ""
    return [replace(table, title=table.title + whose) for table in tables]


def _own_columns(e: Evaluation, order: np.ndarray) -> list[Column]:
    """Return each participant's x and u, or nothing if its DoE is not of one result."""
    c = e.comparison
    if (own := own_results(c, e.fit)) is None:
        return []
    x, u = own.x[order], own.u[order]
    u = u * x.nearest if c.settings.relative else u
    names = [c.artefacts[j] for j in own.artefact[order]]
    columns = [measured(in_unit("x", c.unit), x, u), measured(in_unit("u", c.unit), u)]
    return [labels("artefact", names), *columns] if len(c.artefacts) > 1 else columns


def _rows(c: Comparison) -> Table:
    """Return every result with its standard uncertainty."""
    table, x = c.listed_table, measured_values(c)
    u = own_u_of_rows(c) * (x.nearest if c.settings.relative else 1)
    columns = [
        labels("laboratory", table["participant"]),
        *(labels(name, table[name]) for name in ("artefact", "round", "date") if name in table),
        measured(in_unit("x", c.unit), x, u),
        measured(in_unit("u", c.unit), u),
        labels("remark", np.where(c.used, "", "not used")),
    ]
    return without(Table("Results", columns, "x is a result, and u its standard uncertainty."))
