"""The tables of a validation and of a rehearsal."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.model.settings import ESTIMATORS
from kcbayes.report.finding_items import answers_of
from kcbayes.report.method_text import method_words
from kcbayes.report.table import Column, Table, as_given, in_unit, labels, measured, plain
from kcbayes.results.labelling import K_EXPANDED, as_quoted
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import has_bias, settings_of
from kcbayes.wording.phrases import listing, parameter_in_words

_TESTS = {
    "fit": "residuals against the random uncertainties",
    "consistency": "consistency of the included results",
    "consistency_rescaled": "the same, rescaled by the Birge ratio",
}
_WITHOUT_BIAS = _TESTS | {
    "fit": "differences within participants",
    "consistency": "residuals against all the stated errors",
}
_CHECKS = {
    "unchanged": "the systematic uncertainties change no estimate",
    "solution": "the estimates are those of least squares",
    "unbiased": "the simulated means are the estimates",
    "covariance": "the simulated covariance is the calculated one",
    "inflation": "the systematic errors add the calculated covariance",
    "coverage": "±1.96 u covers 95 %, with fixed weights",
    "interval": "the intervals hold by JCGM 101",
    "reported": "the reported table agrees with the fit",
    "posterior": "the posterior agrees with the fit",
    "repeated": "the given fit agrees with a new one",
    "stored": "the stored link agrees with a new one",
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
    if e.passed and not e.is_simulated:
        return "agrees with a new fit" if e.result.sizes["check"] else "no checks"
    return "passed" if e.passed else "FAILED"


def _tests_table(result: xr.Dataset) -> list[Table]:
    """Return the table of a validation's χ² tests, or no table if none could be made."""
    tests = [name for name in _TESTS if np.isfinite(result.get(f"p_{name}", np.nan))]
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


def validation_tables(validation: xr.Dataset, details: bool = True) -> list[Table]:
    """Return a validation's tests and checks.

    Without ``details``, there is only any reported table, and the checks if one has failed.
    """
    v: Any = validation
    last = _tests_table(v) if details else []
    if v.sizes["check"] and (details or not v["passed"].all()):
        last.append(_checks_table(v))
    if "u_sampled" not in v:
        return last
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
        "Coverage is that of ±1.96 u, with fixed weights. The interval is the sampled one, "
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
    return [*tables, *last]


def _checks_table(v: xr.Dataset) -> Table:
    checks = [
        labels("check", v["check"]),
        plain("statistic", v["statistic"], ".3g"),
        plain("threshold", v["threshold"], ".3g"),
        labels("result", np.where(v["passed"], "passed", "FAILED")),
        labels("passes if", [_CHECKS.get(name, "") for name in v["check"].values]),
    ]
    return Table("Checks", checks, f"{v.attrs['draws']:,} draws, seed {v.attrs['seed']}.")


def link_tables(v: xr.Dataset) -> list[Table]:
    """Return the sampled uncertainties and the checks of a link's validation."""
    columns = [
        labels("participant", v["participant"]),
        measured("analytic u", v["u_doe"], digits=3),
        measured("sampled u", v["u_sampled"], v["u_doe"], digits=3),
        plain("ratio", v["u_ratio"], ".4f"),
    ]
    return [Table("Analytic and sampled uncertainties", columns), _checks_table(v)]


def rehearsal_tables(r: xr.Dataset, artefacts: int, details: bool = False) -> list[Table]:
    """Return the least covered reference value along τ, and what each interval covers."""
    u, covered = r["u_quoted"], r["coverage"][:, :artefacts].fillna(2)
    one = r.isel(parameter=int(covered.min("true_tau").to_numpy().argmin()))
    unit, draws = r["bias"].attrs["units"], r.attrs["draws"]
    is_observed = (r["true_tau"] == r["observed_tau"]).to_numpy()
    along_tau = [
        plain(in_unit("true τ", r["observed_tau"].attrs["units"]), r["true_tau"], ".3g"),
        plain("coverage probability", one["coverage"], ".3f"),
        *([plain("Monte Carlo error", one["coverage_error"], ".3f")] if draws else []),
        measured(in_unit("rms error", unit), one["rms_error"]),
        *([plain("multiple of u that covers 95 %", one["coverage_factor"])] if details else []),
        labels("", np.where(is_observed, "as the results show", "")),
    ]
    on_tau = "τ is the standard deviation of an effect that no participant states."
    on_tau += f" {draws:,} draws, seed {r.attrs['seed']}." if draws else " The figures are exact."
    title = f"What the 95 % interval of the {parameter_in_words(one['parameter'].item())} covers"
    intervals = [
        labels("", map(parameter_in_words, r["parameter"].values)),
        measured("estimate", Precise.of(r, "estimate"), u),
        measured("u", u),
        measured("U", K_EXPANDED * u),
    ]
    caption = "U = 2u."
    if is_observed.any():
        intervals.append(plain("coverage probability", judged_coverage(r)[is_observed][0], ".3f"))
        caption += (
            " The coverage is at the τ that the results show. For a DoE, the true value is that "
            "participant's effect, minus the effects' weighted mean."
        )
    intervals += widened_columns(r, artefacts)
    return [Table(title, along_tau, on_tau), Table("Every 95 % interval", intervals, caption)]


def judged_coverage(r: xr.Dataset) -> xr.DataArray:
    """Return a rehearsal's coverage along ``parameter``, where a DoE is to hold its true effect."""
    coverage = r["coverage"].copy()
    if "coverage_effect" in r:
        names = [f"doe[{name}]" for name in r["participant"].values]
        known = np.isin(names, r["parameter"])
        effects = r["coverage_effect"].transpose("true_tau", "participant").values[:, known]
        coverage.loc[{"parameter": np.array(names)[known]}] = effects
    return coverage


def offers_widened(result: xr.Dataset) -> bool:
    return any(answer.data.get("offers_widened") for answer in answers_of(result))


def widened_columns(r: xr.Dataset, artefacts: int) -> list[Column]:
    """Return the ends of the reference values' widened intervals, if the verdict offers those."""
    if not offers_widened(r):
        return []
    half_width, columns = r["widened_factor"] * r["u_widened"], []
    for header, name in (("widened 95 % from", "widened_lower"), ("to", "widened_upper")):
        column = measured(header, Precise.of(r, name), half_width)
        blanks = [""] * (len(column.text) - artefacts)
        columns.append(replace(column, text=column.text[:artefacts] + blanks))
    return columns


def measurands_table(evaluations: Mapping[str, Evaluation]) -> Table:
    """Return one row for each reference value of each measurand."""
    rows = [
        (name, e, j) for name, e in evaluations.items() for j in range(len(e.comparison.artefacts))
    ]
    values = [Precise.of(e.fit, "reference_value")[j].item() for _, e, j in rows]
    u = [as_quoted(e.fit)["u_reference_value"].values[j] for _, e, j in rows]
    p = [float(e.fit["p_consistency"]) for _, e, _ in rows]
    selected = [bool((s := e.comparison.selection) and s.excluded) for _, e, _ in rows]
    beyond, discrepant, shares, widened = [], [], [], []
    for _, e, j in rows:
        v, en = e.result, as_quoted(e.fit)["en"]
        listed = e.comparison.listed
        # An artefact without a row of its own, numbered −1, must not hide its participant.
        took = listed.participant[np.isin(listed.artefact, (j, -1))]
        here = np.isin(np.arange(en.size), took)
        beyond.append(listing(en["participant"].values[here & (np.abs(en.values) > 1)]) or "none")
        names = v["participant"].values[here & v["discrepant"].values] if e.is_validated else ["–"]
        discrepant.append(listing(names) or "none")
        shares.append(v["coverage_protocol"].values[j] if e.is_validated else np.nan)
        is_offered = e.is_validated and offers_widened(v)
        widened.append((v["widened_factor"] * v["u_widened"]).values[j] if is_offered else np.nan)
    columns = [
        labels("measurand", [name for name, _, _ in rows]),
        labels("artefact", [e.comparison.artefacts[j] for _, e, j in rows]),
        measured("reference value", values, u),
        measured("u", u),
        measured("U", K_EXPANDED * np.array(u)),
        labels("unit", [e.comparison.unit for _, e, _ in rows]),
        plain("p of consistency", np.where(selected, np.nan, p), ".2g"),
        labels("|En| > 1", beyond),
        labels("discrepant", discrepant),
        plain("coverage probability", shares, ".3f"),
        *([measured("widened to ±", widened)] if np.isfinite(widened).any() else []),
        labels("validation", [outcome(e) for _, e, _ in rows]),
    ]
    caption = "U = 2u. A selected subset has no p of consistency." if any(selected) else "U = 2u."
    if len(rows) > len(evaluations):
        caption += (
            " The p and each En are for the whole measurand. A row names only those who measured "
            "its artefact."
        )
    return Table("Measurands", columns, caption)
