"""The tables of a validation and of a rehearsal."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.spelling import as_flag
from kcbayes.model.settings import ESTIMATORS
from kcbayes.report.method_text import method_words
from kcbayes.report.table import Column, Table, as_given, in_unit, labels, measured, plain
from kcbayes.results.labelling import as_quoted
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import has_bias, settings_of
from kcbayes.wording.phrases import Spelling, listing

_TESTS = {
    "fit": "residuals against the random uncertainties",
    "consistency": "equal effects of the included participants",
    "consistency_rescaled": "the same, rescaled by the Birge ratio",
}
_WITHOUT_BIAS = _TESTS | {
    "fit": "differences within participants",
    "consistency": "residuals against all the stated errors",
}


def quoted_interval(result: xr.Dataset) -> str:
    """Return the name of the 95 % interval that a result's method quotes."""
    return method_words(settings_of(result).get("estimator", ESTIMATORS[0])).interval


def covers(result: xr.Dataset) -> str:
    """Return the heading for the coverage of the quoted interval."""
    return f"{quoted_interval(result)} covers"


def outcome(e: Evaluation) -> str:
    """Return in a word or two what the checks of a measurand's calculation came to."""
    if not e.is_validated:
        return "not run"
    return "no checks" if not e.result.sizes["check"] else "passed" if e.passed else "FAILED"


def _tests_table(result: xr.Dataset) -> list[Table]:
    """Return the table of a validation's χ² tests, or no table if none could be made."""
    tests = [name for name in _TESTS if result[f"p_{name}"].notnull()]
    if "consistency_rescaled" in tests and not result["p_fit"] < 0.05:
        tests.remove("consistency_rescaled")

    def of(pattern: str) -> list[float]:
        return [float(result.get(pattern.format(name), np.nan)) for name in tests]

    columns = [
        labels(
            "test",
            [(_TESTS if has_bias(result) else _WITHOUT_BIAS)[n] for n in tests],
        ),
        plain("χ²", of("chi2_{}"), ".4g"),
        plain("dof", of("dof_{}"), ".0f"),
        plain("p", of("p_{}"), ".2g"),
    ]
    if "p_fit_sampled" in result:
        columns.append(plain("simulated p", of("p_{}_sampled"), ".2g"))
    return [Table("Tests", columns)] if tests else []


def validation_tables(
    validation: xr.Dataset, details: bool = True, spelling: Spelling = as_flag
) -> list[Table]:
    """Return a validation's tests and checks. ``details`` adds each parameter's sampled u."""
    v: Any = validation
    if "u_sampled" not in v:
        return [*_tests_table(v), *([_checks_table(v)] if v.sizes["check"] else [])]
    names, u = labels("parameter", v["parameter"]), v["u_analytic"]
    sampled = [
        names,
        measured("analytic u", u, digits=3),
        measured("sampled u", v["u_sampled"], u, digits=3),
        plain("ratio", v["u_ratio"], ".4f"),
        plain("coverage", v["coverage"], ".4f"),
        measured("95 % from", Precise.of(v, "interval_lower"), u),
        measured("to", Precise.of(v, "interval_upper"), u),
    ]
    caption = (
        "Coverage is that of ±1.96 u with the weights held. The interval is the sampled one, "
        "symmetric in probability."
    )
    tables = [Table("Analytic and sampled uncertainties", sampled, caption)] if details else []
    if "u_reported" in v:
        given = v[[name for name in v if v[name].dims == ("parameter",)]]
        r = given.isel(
            parameter=(v["u_reported"].notnull() | v["estimate_reported"].notnull()).values
        )
        columns = [
            labels("parameter", r["parameter"]),
            as_given("reported", Precise.of(r, "estimate_reported")),
            measured("fitted", Precise.of(r, "estimate_analytic"), r["u_analytic"], digits=3),
            plain("reported u", r["u_reported"], ".4g"),
            measured("analytic u", r["u_analytic"], digits=3),
            measured("sampled u", r["u_sampled"], r["u_analytic"], digits=3),
            labels("", np.where(r["reported_wrong"], "DIFFERS", "")),
        ]
        tables.append(Table("The reported table", columns))
    return [
        *tables,
        *_tests_table(v),
        _checks_table(v, "" if details else _sampled_in_a_line(v, spelling)),
    ]


def _checks_table(v: xr.Dataset, more: str = "") -> Table:
    """Return the checks of a validation, with ``more`` words in the caption."""
    checks = [
        labels("check", v["check"]),
        plain("statistic", v["statistic"], ".3g"),
        plain("threshold", v["threshold"], ".3g"),
        labels("result", np.where(v["passed"], "passed", "FAILED")),
    ]
    return Table(
        "Checks", checks, f"{v.attrs['draws']:,} draws, seed {v.attrs['seed']}. {more}".strip()
    )


def link_tables(v: xr.Dataset) -> list[Table]:
    """Return the sampled uncertainties and the checks of a link's validation."""
    columns = [
        labels("participant", v["participant"]),
        measured("analytic u", v["u_doe"], digits=3),
        measured("sampled u", v["u_sampled"], v["u_doe"], digits=3),
        plain("ratio", v["u_ratio"], ".4f"),
    ]
    return [Table("Analytic and sampled uncertainties", columns), _checks_table(v)]


def _sampled_in_a_line(v: xr.Dataset, spelling: Spelling) -> str:
    """Return the range of the sampled over the analytic uncertainties, as a sentence."""
    ratios = v["u_ratio"].dropna("parameter")
    if not ratios.size:
        return ""
    return (
        f"The sampled uncertainties are {float(ratios.min()):.3f} to {float(ratios.max()):.3f} "
        f"times the analytic ones. {spelling('details', True)} lists all {ratios.size}."
    )


def rehearsal_tables(r: xr.Dataset, artefacts: int) -> list[Table]:
    """Return the least covered reference value along τ, and every parameter's intervals."""
    u, covered = r["u_quoted"], r["coverage"][:, :artefacts].fillna(2)
    one = r.isel(parameter=int(covered.min("true_tau").to_numpy().argmin()))
    unit, draws = r["bias"].attrs["units"], r.attrs["draws"]
    is_observed = (r["true_tau"] == r["observed_tau"]).to_numpy()
    along_tau = [
        plain(in_unit("true τ", r["observed_tau"].attrs["units"]), r["true_tau"], ".3g"),
        plain(covers(r), one["coverage"], ".3f"),
        *([plain("its error", one["coverage_error"], ".3f")] if draws else []),
        plain("k for 95 %", one["coverage_factor"]),
        measured(in_unit("rms error", unit), one["rms_error"]),
        labels("", np.where(is_observed, "observed", "")),
    ]
    method = f"{draws:,} draws, seed {r.attrs['seed']}."
    intervals = [
        labels("parameter", r["parameter"]),
        measured("estimate", Precise.of(r, "estimate"), u),
        measured("u", u),
        *([plain("covers", r["coverage"][is_observed][0], ".3f")] if is_observed.any() else []),
        *calibrated_columns(r),
    ]
    on_intervals = "k is the largest that 95 % needs over the spreads that the data allow."
    if is_observed.any():
        on_intervals += f" The coverage is that of {quoted_interval(r)} at the observed spread."
    return [
        Table(
            f"Coverage of {one['parameter'].item()}",
            along_tau,
            method if draws else "The protocol is linear, so these figures are exact.",
        ),
        Table("Calibrated intervals", intervals, on_intervals),
    ]


def calibrated_columns(r: xr.Dataset) -> list[Column]:
    """Return the columns of a rehearsal's calibrated factor and interval."""
    lower, upper = Precise.of(r, "calibrated_lower"), Precise.of(r, "calibrated_upper")
    width = upper.less(lower) / 4
    return [
        plain("k", r["calibrated_factor"]),
        measured("calibrated from", lower, width),
        measured("to", upper, width),
    ]


def measurands_table(evaluations: Mapping[str, Evaluation]) -> Table:
    """Return one row for each reference value of each measurand."""
    rows = [
        (name, e, j) for name, e in evaluations.items() for j in range(len(e.comparison.artefacts))
    ]
    values = [Precise.of(e.fit, "reference_value")[j].item() for _, e, j in rows]
    u = [as_quoted(e.fit)["u_reference_value"].values[j] for _, e, j in rows]
    p = [float(e.fit["p_consistency"]) for _, e, _ in rows]
    selected = [bool((s := e.comparison.selection) and s.excluded) for _, e, _ in rows]
    discrepant, shares = [], []
    for _, e, j in rows:
        v = e.result
        names = v["participant"].values[v["discrepant"].values] if e.is_validated else ["–"]
        discrepant.append(listing(names) or "none")
        shares.append(v["coverage_protocol"].values[j] if e.is_validated else np.nan)
    columns = [
        labels("measurand", [name for name, _, _ in rows]),
        labels("artefact", [e.comparison.artefacts[j] for _, e, j in rows]),
        measured("reference value", values, u),
        measured("u", u),
        labels("unit", [e.comparison.unit for _, e, _ in rows]),
        plain("p of consistency", np.where(selected, np.nan, p), ".2g"),
        labels("discrepant", discrepant),
        plain(covers(rows[0][1].result), shares, ".3f"),
        labels("validation", [outcome(e) for _, e, _ in rows]),
    ]
    return Table(
        "Measurands",
        columns,
        "The p-value of a subset that was selected is left out." if any(selected) else "",
    )
