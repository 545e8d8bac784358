"""The participants' tables of reference values, tests and degrees of equivalence."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.reported_results import own_results
from kcbayes.report.contents.reported import reported_table
from kcbayes.report.fit_tables import en_column
from kcbayes.report.pilot_table import readable
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import Column, Table, in_unit, labels, measured, plain, quantity, without
from kcbayes.report.validation_tables import offers_widened
from kcbayes.results.labelling import K_EXPANDED, as_quoted, en_of
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import has_bias
from kcbayes.wording.phrases import listing, p_value

_WIDENED = "widened half-width"
_FIGURES = {"tau": "τ", "cut_off": "cut-off c", "instability": "instability"}


def _reference_columns(
    rows: Sequence[tuple[Evaluation, int]], units: Sequence[str]
) -> list[Column]:
    """Return the figures of some reference values, each given by its measurand and its place."""
    fits = [(as_quoted(e.fit), j) for e, j in rows]
    u = np.array([f["u_reference_value"].values[j] for f, j in fits])
    lower, y, upper = (
        [Precise.of(f, f"reference_value{end}")[j].item() for f, j in fits]
        for end in ("_lower", "", "_upper")
    )
    reach = np.array(
        [float(Decimal(b) - Decimal(a)) / 2 for a, b in zip(lower, upper, strict=True)]
    )
    columns = [
        quantity("y", y, np.where(np.isinf(u), reach, u), units),
        quantity("u(y)", u, u, units),
        quantity("U(y)", K_EXPANDED * u, K_EXPANDED * u, units),
    ]
    for header, ends in ("95 % from", lower), ("to", upper):
        own = [x if "doe_lower" in f else np.nan for x, (f, _) in zip(ends, fits, strict=True)]
        columns.append(quantity(header, own, np.fmin(u, reach), units))
    widened = [_widened(e, j) for e, j in rows]
    return [*columns, quantity(_WIDENED, widened, widened, units)]


def _widened(e: Evaluation, j: int) -> float:
    """Return the half-width of a reference value's widened interval, or NaN if it needs none."""
    if not (e.is_validated and offers_widened(e.result)):
        return np.nan
    return float(e.result["widened_factor"].values[j] * e.result["u_widened"].values[j])


def _test_columns(fits: Sequence[xr.Dataset | None], stated: Sequence[str] = ()) -> list[Column]:
    """Return the test of consistency, and all that was added to the uncertainties.

    The fits are in their readable units. A row without one stays empty. A unit is left out where
    another column has ``stated`` it.
    """

    def numbers(name: str) -> list[float]:
        return [np.nan if f is None else float(f.get(name, np.nan)) for f in fits]

    def pure(header: str, name: str, spec: str) -> Column:
        column = plain(header, x := numbers(name), spec)
        return replace(
            column, text=[t if a == a else "" for t, a in zip(column.text, x, strict=True)]
        )

    p = numbers("p_consistency")
    tested = ("χ²", "chi2_consistency", ".2f"), ("ν", "dof_consistency", ".0f")
    units = ["" if f is None else f["doe"].attrs["units"] for f in fits]
    units = ["" if unit == x else unit for unit, x in zip_longest(units, stated)]
    columns = [quantity(h, numbers(x), numbers(x), units, 3) for x, h in _FIGURES.items()]
    return [
        *columns,
        pure("scale factor", "scale_factor", ".3f"),
        *(pure(*x) for x in tested if any(dof > 0 for dof in numbers("dof_consistency"))),
        Column("p", p, [p_value(x)[2:].removeprefix("= ") if x == x else "" for x in p]),
        pure("Birge ratio", "birge_ratio", ".2f"),
        pure("its limit", "birge_limit", ".2f"),
    ]


def _on_references(table: Table) -> Table:
    """Return a table of reference values without its empty columns, and with its caption."""
    table = without(table)
    headers = {column.header.partition(" / ")[0] for column in table.columns}
    sentences = ["y is the reference value, and U(y) its expanded uncertainty (k = 2)."]
    if _WIDENED in headers:
        sentences.append("The widened 95 % interval is y ± the half-width given.")
    if "95 % from" in headers:
        sentences.append("The 95 % interval is the estimator's own.")
    if "τ" in headers:
        sentences.append("τ is the dark uncertainty.")
    if "χ²" in headers:
        sentences.append("χ² is that of the included results, with ν degrees of freedom.")
    return replace(table, caption=" ".join([*sentences, table.caption]).rstrip())


def consistency_table(fit: xr.Dataset) -> Table:
    """Return a fit's test of consistency and its τ. With neither, the table has no columns."""
    caption = "χ² is that of the included participants, with ν degrees of freedom."
    return without(Table("Consistency", _test_columns([readable(fit)]), caption))


def reference_tables(e: Evaluation) -> list[Table]:
    """Return one measurand's reference values, and its test of consistency."""
    c = e.comparison
    count = len(c.artefacts)
    columns = _reference_columns([(e, j) for j in range(count)], [c.unit] * count)
    test = consistency_table(e.fit)
    date = f"It holds for {c.design.reference_date}." if c.design.reference_date else ""
    if count == 1:
        return [_on_references(Table("Reference value", columns + test.columns, date))]
    values = Table("Reference values", [labels("artefact", c.artefacts), *columns], date)
    return [_on_references(values), test] if test.columns else [_on_references(values)]


def overview(evaluations: Mapping[str, Evaluation]) -> Table:
    """Return one row for each reference value, with its measurand's test beside the first."""
    rows = [(n, e, j) for n, e in evaluations.items() for j in range(len(e.comparison.artefacts))]
    firsts = [None if j else readable(e.fit) for _, e, j in rows]
    artefacts = [e.comparison.artefacts[j] for _, e, j in rows]

    units = [e.comparison.unit for _, e, _ in rows]
    is_mixed = len({*units}) > 1

    def names(chosen: Any) -> list[str]:
        each = (None if f is None else as_quoted(f) for f in firsts)
        return ["" if f is None else listing(f["participant"].values[chosen(f)]) for f in each]

    columns = [
        labels("measurand", [name for name, _, _ in rows]),
        *([labels("artefact", artefacts)] if len(rows) > len(evaluations) else []),
        labels("unit", units if is_mixed else [""] * len(rows)),
        *_reference_columns([(e, j) for _, e, j in rows], [""] * len(rows) if is_mixed else units),
        *_test_columns(firsts, units if is_mixed else []),
        labels("excluded", names(lambda f: ~f["included"].values)),
        labels("|En| > 1", names(lambda f: np.abs(f["en"].values) > 1)),
    ]
    caption = "The test and En are for a whole measurand." if len(rows) > len(evaluations) else ""
    return _on_references(Table("Reference values and consistency", columns, caption))


def _basis(e: Evaluation, shown: Shown) -> list[Column]:
    """Return the x and the u that enter the equations, where they are not as reported."""
    c, own = e.comparison, own_results(e.comparison, e.fit)
    if own is None or c.has_marks:  # Then y and D are of different results.
        return []
    unit, columns = shown.unit if c.settings.relative else c.unit, []
    if len(c.artefacts) > 1:
        y, u = Precise.of(e.fit, "reference_value"), e.fit["u_reference_value"].to_numpy()
        columns += [
            labels("artefact", [c.artefacts[j] for j in own.artefact]),
            measured(in_unit("y", c.unit), y[own.artefact], u[own.artefact]),
            measured(in_unit("u(y)", c.unit), u[own.artefact]),
        ]
    table, is_single = c.listed_table, len(c.table) == c.listed.rows == len(c.participants)
    u = own.u_whole * (own.x.nearest if c.settings.relative else 1)
    is_as_reported = is_single and not c.settings.period and not c.design.covariates
    if columns or not is_as_reported:
        columns.append(measured(in_unit("xᵢ", c.unit), own.x, u, 2 if is_single else 3))
    if columns or "u" not in table or not np.allclose(table["u"], u, rtol=1e-9, atol=0):
        whole = shown.factor * own.u_whole
        is_short = np.allclose([float(f"{x:.1e}") for x in whole], whole, rtol=1e-9, atol=0)
        columns.append(measured(in_unit("uᵢ", unit), whole, digits=2 if is_short else 3))
    return columns


def _doe_columns(result: xr.Dataset) -> tuple[list[Column], list[str]]:
    """Return the DoE of a result in its readable unit, and the sentences of their caption."""
    D, u, unit = result["doe"].to_numpy(), result["u_doe"].to_numpy(), result["doe"].attrs["units"]
    ends = [result[name].to_numpy() for name in ("doe_lower", "doe_upper") if name in result]
    digits = np.fmin(u, (ends[1] - ends[0]) / 2) if ends else u
    has_weights = "weight" in result and result["weight"].fillna(0).any()
    columns = [
        *([plain("wᵢ", result["weight"], ".3f")] if has_weights else []),
        measured(in_unit("D", unit), D, digits),
        measured(in_unit("u(D)", unit), u),
        measured(in_unit("U(D)", unit), K_EXPANDED * u),
        _with_bold(en_column("En", result["en"].to_numpy())),
        *(measured(h, x, digits) for h, x in zip(("95 % from", "to"), ends, strict=False)),
    ]
    sentences = ["D is the DoE, with the expanded uncertainty U(D) (k = 2). |En| > 1 is bold."]
    if has_weights:
        is_mean = not has_bias(result) and result.sizes["artefact"] > 1
        share = "mean share in the reference values" if is_mean else "weight"
        sentences.append(f"wᵢ is the participant's {share}.")
    if ends:
        sentences.append("The 95 % interval of D is the estimator's own.")
    if "u_doe_without_tau" in result and result["tau"] > 0:
        bare = result["u_doe_without_tau"].to_numpy()
        columns.append(measured(in_unit("U(D) without τ", unit), K_EXPANDED * bare))
        columns.append(_with_bold(en_column("En without τ", en_of(D, bare))))
        sentences.append("U(D) and En include the dark uncertainty τ.")
    return columns, sentences


def _with_bold(en: Column) -> Column:
    return replace(en, bold={i for i, x in enumerate(en.values) if abs(x) > 1})


def doe_table(e: Evaluation) -> Table:
    """Return the degrees of equivalence of a comparison or a link."""
    shown = Shown.for_doe(e.estimates)
    result = as_quoted(shown.applied_to(e.estimates))
    columns, sentences = _doe_columns(result)
    basis = [] if e.chain else _basis(e, shown)
    if any(column.header.startswith("xᵢ") for column in basis):
        sentences.insert(
            0, "xᵢ and uᵢ are the result and the uncertainty that enter the equations."
        )
    elif basis:
        sentences.insert(0, "uᵢ is the standard uncertainty that enters the equations.")
    is_marked = result["linking"] if e.chain else ~result["included"]
    remarks = np.where(is_marked, "linking participant" if e.chain else "excluded", "")
    columns = [labels("participant", result["participant"]), *basis, *columns]
    columns.append(labels("remark", remarks))
    return without(Table("Degrees of equivalence", columns, " ".join(sentences)))


def results_and_doe(e: Evaluation) -> list[Table]:
    """Return the reported results and the DoE: as one table, if each participant has one row."""
    c, reported, doe = e.comparison, reported_table(e.comparison), doe_table(e)
    if reported.columns[0].values != doe.columns[0].values or len(c.artefacts) > 1 or e.chain:
        return [reported, doe]
    remarks = [column for column in reported.columns if column.header == "remark"]
    columns = [*without(reported, "remark").columns, *without(doe, "remark").columns[1:], *remarks]
    return [Table("Results and DoE", columns, f"{reported.caption} {doe.caption}".strip())]
