"""The tables of a fit, a median, a link and a posterior."""

from typing import Any

import numpy as np
import xarray as xr

from kcbayes.report.table import Column, Table, in_unit, labels, measured, plain
from kcbayes.results.labelling import K_EXPANDED

_KINDS = {
    "reference_value": ("Reference values", "artefact", "value"),
    "doe": ("Degrees of equivalence", "participant", "DoE"),
    "coefficient": ("Coefficients", "covariate", "value"),
}
_TESTS = {
    "fit": "residuals against the random uncertainties",
    "consistency": "equal effects of the included participants",
    "consistency_rescaled": "the same, rescaled by the Birge ratio",
}
_HIERARCHICAL_DOE = [
    (
        "doe_unshrunk",
        "Posterior DoE, unshrunk",
        "Each own mean less the reference value. The uncertainty is predictive and includes τ, as "
        "in key comparison reports.",
    ),
    ("doe", "Posterior DoE, shrunk", "The participant effects, which the model pulls towards 0."),
]


def _unit(result: xr.Dataset, name: str) -> str:
    return str(result[name].attrs.get("units", ""))


def _estimate(result: xr.Dataset, name: str, header: str, u_header: str = "u") -> list[Column]:
    """Return an estimate, its uncertainty and any interval, rounded alike."""
    u, unit = result[f"u_{name}"].to_numpy(), _unit(result, name)
    ends = [f"{name}_{end}" for end in ("lower", "upper") if f"{name}_{end}" in result]
    if ends:
        u = np.where(np.isinf(u), (result[ends[1]] - result[ends[0]]) / 4, u)
    return [
        measured(in_unit(header, unit), result[name], u),
        measured(in_unit(u_header, unit), result[f"u_{name}"]),
        *(measured(h, result[end], u) for h, end in zip(("95 % from", "to"), ends, strict=False)),
    ]


def _remarks(result: xr.Dataset, validation: xr.Dataset | None) -> Column:
    flags = {
        "excluded": ~result["included"] if "included" in result else None,
        "links": result.get("linking"),
        "discrepant": None if validation is None else validation["discrepant"],
    }
    marked = {word: flag.to_numpy() for word, flag in flags.items() if flag is not None}
    count = result.sizes["participant"]
    return labels("", [", ".join(w for w, flag in marked.items() if flag[i]) for i in range(count)])


def estimate_tables(result: xr.Dataset, validation: xr.Dataset | None = None) -> list[Table]:
    """Return the reference values, DoE and coefficients, with whatever else the result has."""
    tables = []
    for name, (title, dim, header) in _KINDS.items():
        if name not in result or not result[name].size:
            continue
        columns = [labels(dim, result[dim]), *_estimate(result, name, header)]
        unit, caption = _unit(result, name), ""
        if name == "reference_value" and "u_reference_value_pmm" in result:
            columns.append(measured(in_unit("u of the PMM", unit), result["u_reference_value_pmm"]))
        if name == "doe":
            if "u_doe_without_tau" in result:
                columns.append(measured(in_unit("u without τ", unit), result["u_doe_without_tau"]))
            if "en" in result:
                columns += [
                    measured(in_unit("U", unit), result["expanded_u_doe"]),
                    plain("En", result["en"]),
                ]
                caption = "U is the expanded uncertainty (k = 2), and En is the DoE over U."
            if "weight" in result:
                columns.append(plain("weight", result["weight"], ".3f"))
            if validation is not None:
                columns.append(plain("p", validation["p_doe"], ".2g"))
                columns.append(plain("adjusted p", validation["p_doe_adjusted"], ".2g"))
                caption += " The adjusted p-value allows for the number of participants."
            columns.append(_remarks(result, validation))
        tables.append(Table(title, columns, caption))
    if "tau" in result:
        tau, width = float(result["tau"]), float(result["tau_upper"] - result["tau_lower"]) / 4
        names = {
            "tau": in_unit("τ", _unit(result, "tau")),
            "tau_lower": "95 % from",
            "tau_upper": "to",
        }
        columns = [measured(h, result[n], width if width > 0 else tau) for n, h in names.items()]
        tables.append(Table("Dark uncertainty", columns, "The interval is the Q-profile one."))
    return tables


def _tests_table(result: xr.Dataset) -> list[Table]:
    tests = [name for name in _TESTS if result[f"p_{name}"].notnull()]
    if "consistency_rescaled" in tests and not result["p_fit"] < 0.05:
        tests.remove("consistency_rescaled")

    def of(pattern: str) -> list[float]:
        return [float(result.get(pattern.format(name), np.nan)) for name in tests]

    columns = [
        labels("test", [_TESTS[name] for name in tests]),
        plain("χ²", of("chi2_{}"), ".4g"),
        plain("dof", of("dof_{}"), ".0f"),
        plain("p", of("p_{}"), ".2g"),
        plain("simulated p", of("p_{}_sampled"), ".2g"),
    ]
    return [Table("Tests", columns)] if tests else []


def pair_table(result: xr.Dataset, name: str, title: str) -> Table:
    """Return a variable of two dimensions with one row for each of its cells."""
    (first, second), unit = map(str, result[name].dims), _unit(result, name)
    value, u = result[name].to_numpy(), result[f"u_{name}"].to_numpy()
    i, j = np.nonzero(~np.isnan(value) & (u > 0))
    columns = [
        labels(first, result[first].values[i]),
        labels(second.replace("participant_other", "less"), result[second].values[j]),
        measured(in_unit("DoE", unit), value[i, j], u[i, j]),
        measured(in_unit("u", unit), u[i, j]),
        measured(in_unit("U", unit), K_EXPANDED * u[i, j]),
    ]
    return Table(title, columns)


def split_table(fit: xr.Dataset) -> Table:
    u = {
        header: np.sqrt(np.diag(fit[name]).clip(0))
        for name, header in (
            ("covariance", "u"),
            ("covariance_random", "random"),
            ("covariance_systematic", "FAF′"),
        )
    }
    columns = [measured(header, values, u["u"]) for header, values in u.items()]
    caption = "The two parts add in quadrature."
    return Table(
        "Parts of each uncertainty", [labels("parameter", fit["parameter"]), *columns], caption
    )


def posterior_tables(summary: xr.Dataset, fit: xr.Dataset) -> list[Table]:
    """Return the posterior beside the GLS result."""
    hierarchical, tables = "tau" in summary, []
    for name, (title, dim, _) in _KINDS.items():
        if name not in summary or not summary[name].size:
            continue
        usual = [(name, f"Posterior {title.lower()}", "")]
        shown = _HIERARCHICAL_DOE if name == "doe" and hierarchical else usual
        for variable, heading, caption in shown:
            columns = [labels(dim, summary[dim]), *_estimate(summary, variable, "posterior")]
            tables.append(Table(heading, columns + _estimate(fit, name, "GLS", "GLS u"), caption))
    if hierarchical:
        tables.append(
            Table("Posterior spread between participants", _estimate(summary, "tau", "τ"))
        )
    return tables


def validation_tables(validation: xr.Dataset) -> list[Table]:
    v: Any = validation
    names, u = labels("parameter", v["parameter"]), v["u_analytic"]
    sampled = [
        names,
        measured("analytic u", u, digits=3),
        measured("sampled u", v["u_sampled"], u, digits=3),
        plain("ratio", v["u_ratio"], ".4f"),
        plain("coverage", v["coverage"], ".4f"),
        measured("95 % from", v["interval_lower"], u),
        measured("to", v["interval_upper"], u),
    ]
    caption = (
        "Coverage is that of ±1.96 u. The interval is the sampled one, symmetric in probability."
    )
    tables = [Table("Analytic and sampled uncertainties", sampled, caption)]
    if "u_reported" in v:
        given = v[[name for name in v if v[name].dims == ("parameter",)]]
        r = given.isel(
            parameter=(v["u_reported"].notnull() | v["estimate_reported"].notnull()).values
        )
        columns = [
            labels("parameter", r["parameter"]),
            plain("reported", r["estimate_reported"], ".12g"),
            measured("fitted", r["estimate_analytic"], r["u_analytic"], digits=3),
            plain("reported u", r["u_reported"], ".4g"),
            measured("analytic u", r["u_analytic"], digits=3),
            measured("sampled u", r["u_sampled"], r["u_analytic"], digits=3),
            labels("", np.where(r["reported_wrong"], "DIFFERS", "")),
        ]
        tables.append(Table("The reported table", columns))
    checks = [
        labels("check", v["check"]),
        plain("statistic", v["statistic"], ".3g"),
        plain("threshold", v["threshold"], ".3g"),
        labels("result", np.where(v["passed"], "passed", "FAILED")),
    ]
    return [
        *tables,
        *_tests_table(v),
        Table("Checks", checks, f"{v.attrs['draws']:,} draws, seed {v.attrs['seed']}."),
    ]
