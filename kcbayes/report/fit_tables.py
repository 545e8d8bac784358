"""The tables of a fit, a median, a link and a posterior."""

from dataclasses import replace

import numpy as np
import xarray as xr

from kcbayes.arrays import Vector
from kcbayes.evaluation.given_posterior import users_variables
from kcbayes.report.finding_items import answers_of
from kcbayes.report.method_text import describe_selection, method_words
from kcbayes.report.table import Column, Table, in_unit, labels, measured, plain
from kcbayes.report.validation_tables import covers, widened_columns
from kcbayes.results.labelling import K_EXPANDED, as_quoted, en_of, is_quoted_apart
from kcbayes.results.posteriors import Posterior
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import covariates_of, has_bias, settings_of
from kcbayes.results.units import PER_EITHER, unit_in_words, unit_of
from kcbayes.wording.rounding import with_unit

_KINDS = {
    "reference_value": ("Reference values", "artefact", "value"),
    "doe": ("Degrees of equivalence", "participant", "DoE"),
    "coefficient": ("Coefficients", "covariate", "value"),
}
_SPREADS = {
    "tau": (
        "Dark uncertainty",
        "τ",
        "The interval is from the χ² of the included results (Q-profile).",
    ),
    "instability": (
        "Instability",
        "at each visit",
        "By REML. The interval is from χ² (Q-profile), and is extended if it misses the estimate.",
    ),
}
_WIDER = 1.03
_ON_DISCREPANT = {
    False: "Discrepant: the DoE is significant (5 % level) even when the number of participants is "
    "allowed for.",
    True: "Discrepant: by a second test (5 % level), the result is an outlier from the other "
    "results. That test goes by their scatter and their number, and not by En.",
}
"""What the mark means, by whether the test was stepwise."""
_HIERARCHICAL_DOE = [
    (
        "doe_unshrunk",
        "Posterior DoE, unshrunk",
        "Each result minus the reference value. Its u includes the dark uncertainty τ, as in key "
        "comparison reports.",
    ),
    ("doe", "Posterior DoE, shrunk", "The participants' effects, which the model pulls towards 0."),
]


def _unit(result: xr.Dataset, name: str) -> str:
    """Return the unit for a variable's header, which is none if each row has its own."""
    unit = unit_in_words(result[name].attrs)
    return "" if unit.endswith(PER_EITHER) else unit


def _names(result: xr.Dataset, name: str, dim: str) -> list[Column]:
    """Return the column that names a variable's rows, and their units if those differ."""
    columns, unit = [labels(dim, result[dim])], unit_in_words(result[name].attrs)
    if unit.endswith(PER_EITHER):
        covariates = covariates_of(result)
        columns.append(labels("unit", [unit_of(unit, x, covariates) for x in result[dim].values]))
    return columns


def _estimate(result: xr.Dataset, name: str, header: str) -> list[Column]:
    """Return an estimate, its uncertainty and any interval, rounded alike.

    A long tail can make u far wider than the interval, whose ends then get digits of their own.
    """
    u, unit = result[f"u_{name}"].to_numpy(), _unit(result, name)
    ends = [Precise.of(result, end) for end in (f"{name}_lower", f"{name}_upper") if end in result]
    reach = ends[1].less(ends[0]) / 2 if ends else u
    return [
        measured(
            in_unit(header, unit), Precise.of(result, name), np.where(np.isinf(u), reach / 2, u)
        ),
        measured(in_unit("u", unit), result[f"u_{name}"]),
        *(
            measured(h, end, np.fmin(u, reach))
            for h, end in zip(("95 % from", "to"), ends, strict=False)
        ),
    ]


def _quoted(result: xr.Dataset, name: str, header: str) -> list[Column]:
    """Return an estimate as it is quoted, with U beside u, and then any interval."""
    value, u, *ends = _estimate(as_quoted(result), name, header)
    unit = _unit(result, name)
    U = measured(in_unit("U", unit), K_EXPANDED * np.array(u.values))
    if not is_quoted_apart(result):
        return [value, u, U, *ends]
    propagated = measured(in_unit("propagated u", unit), result[f"u_{name}"])
    return [value, replace(u, header=in_unit("u of the PMM", unit)), U, *ends, propagated]


def estimate_tables(
    result: xr.Dataset, validation: xr.Dataset | None = None, details: bool = False
) -> list[Table]:
    """Return the reference values, DoE and coefficients, with whatever else the result has.

    ``details`` adds the columns that need a word of explanation.
    """
    tables = []
    for name, (title, dim, header) in _KINDS.items():
        if name in result and result[name].size:
            columns = [*_names(result, name, dim), *_quoted(result, name, header)]
            table = Table(title, columns, f"U = 2u. {_on_the_interval(result, name)}".strip())
            if name == "reference_value" and validation is not None:
                table = _with_rehearsal(table, validation, details)
            if name == "doe":
                table = _with_scores(table, as_quoted(result), validation, details)
            tables.append(table)
    tables += [_spread_table(result, name) for name in _SPREADS if name in result]
    return tables + steps_table(result)


def coefficient_tables(fit: xr.Dataset) -> list[Table]:
    """Return the table of the fitted coefficients, if there are any."""
    title = _KINDS["coefficient"][0]
    tables = estimate_tables(fit) if fit["coefficient"].size else []
    return [table for table in tables if table.title == title]


def steps_table(fit: xr.Dataset) -> list[Table]:
    """Return the table of whom a stepwise rule excluded, and why, if it excluded anyone."""
    if "excluded_at_step" not in fit or fit["excluded_at_step"].isnull().all():
        return []
    number = fit["excluded_at_step"].to_numpy()
    steps = fit.isel(participant=np.argsort(number, kind="stable")[: np.isfinite(number).sum()])
    columns = [
        plain("step", steps["excluded_at_step"], ".0f"),
        labels("excluded", steps["participant"]),
        en_column("its En", steps["en_at_step"].to_numpy()),
        plain("Birge ratio", steps["birge_ratio_at_step"], ".3f"),
    ]
    if "birge_limit_at_step" in fit:
        columns.append(plain("limit", steps["birge_limit_at_step"], ".3f"))
    caption = (
        f"{describe_selection(settings_of(fit))} Each row has the figures before that exclusion"
    )
    if "covariance" not in fit:
        caption += ", by the weighted mean"
    if "tau" in fit or "scale_factor" in fit:
        caption += ", with the stated uncertainties alone"
    if fit.sizes["artefact"] > 1:
        caption += ", for all of a participant's artefacts together"
    limit = f", and its limit is {float(fit['birge_limit']):.3f}" if "birge_limit" in fit else ""
    left = f"Those who stay have the Birge ratio {float(fit['birge_ratio']):.3f}{limit}."
    return [Table("Steps of the exclusion", columns, f"{caption}. {left}")]


def _on_the_interval(result: xr.Dataset, name: str) -> str:
    """Return how an estimate's 95 % interval stands to its U, if it has one and that matters."""
    if f"{name}_lower" not in result:
        return ""
    if "covariance" in result:
        return "The 95 % interval is ±1.96 u."
    width = Precise.of(result, f"{name}_upper").less(Precise.of(result, f"{name}_lower"))
    if (width > _WIDER * 2 * K_EXPANDED * result[f"u_{name}"].to_numpy()).any():
        return "The method's own 95 % interval is wider than ±U, so report that interval."
    return ""


def _with_rehearsal(table: Table, validation: xr.Dataset, details: bool) -> Table:
    """Return the reference values with any widened intervals, and in detail their coverage."""
    own = validation.isel(parameter=slice(count := len(table.columns[0].text)))
    columns, caption = [*table.columns, *widened_columns(own, count)], table.caption
    if len(columns) > len(table.columns):
        caption += " The widening changes no DoE and no En."
    if details and "true_tau" in own:  # Format 1 has no rehearsal.
        tau = with_unit(f"{float(own['true_tau']):.3g}", _unit(own, "true_tau"))
        columns.append(plain(covers(own), own["coverage_protocol"], ".3f"))
        caption += f" The coverage probability is for a true dark uncertainty of τ = {tau}."
    return Table(table.title, columns, caption)


def _with_scores(
    table: Table, result: xr.Dataset, validation: xr.Dataset | None, details: bool
) -> Table:
    """Return the DoE with their En, their weights and what the tests say of each."""
    columns, unit, sentences = [*table.columns], _unit(result, "doe"), [table.caption]
    if "en" in result:
        columns.append(en_column("En", result["en"].to_numpy()))
        sentences = ["U = 2u, and En = DoE / U."]
    if "doe_others" in result:
        apart = en_of(result["doe_others"].to_numpy(), result["u_doe_others"].to_numpy())
        hides = (np.abs(result["en"].to_numpy()) <= 1) & (np.abs(apart) > 1)
        if details:
            columns += _estimate(result, "doe_others", "DoE against the others")
        if details or hides.any():
            columns.append(en_column("En against the others", apart))
    if "u_doe_without_tau" in result:
        columns.append(measured(in_unit("u without τ", unit), result["u_doe_without_tau"]))
    if "weight" in result and result["weight"].fillna(0).any():
        columns.append(plain("weight", result["weight"], ".3f"))
    if validation is not None and details:
        if "p_doe" in validation and "tau" not in result:
            columns.append(plain("p", validation["p_doe"], ".2g"))
        columns.append(plain("adjusted p", validation["p_doe_adjusted"], ".2g"))
        sentences.append("The adjusted p allows for the number of participants.")
    if validation is not None and validation["discrepant"].any():
        sentences.append(_ON_DISCREPANT[_is_tested_stepwise(validation)])
    return Table(table.title, [*columns, _remarks(result, validation)], " ".join(sentences))


def en_column(header: str, en: Vector) -> Column:
    """Return a column of En, with a third decimal if a value above 1 would be shown as 1.00."""
    return plain(header, en, ".3f" if ((np.abs(en) > 1) & (np.abs(en) < 1.005)).any() else ".2f")


def _is_tested_stepwise(validation: xr.Dataset) -> bool:
    details = (detail for answer in answers_of(validation) for detail in answer.details)
    return any(detail.code == "tested-stepwise" for detail in details)


def _remarks(result: xr.Dataset, validation: xr.Dataset | None) -> Column:
    """Return the column that marks each participant who is excluded, links, or fails a test."""
    flags = {
        "excluded": ~result["included"] if "included" in result else None,
        "links": result.get("linking"),
        "cannot be tested": ~result["testable"] if "testable" in result else None,
        "|En| > 1": abs(result["en"]) > 1 if "en" in result else None,
    }
    if validation is not None:
        borderline = validation.get("borderline", False & validation["discrepant"])
        flags |= {"discrepant": validation["discrepant"] & ~borderline, "borderline": borderline}
    marked = {word: flag.to_numpy() for word, flag in flags.items() if flag is not None}
    count = result.sizes["participant"]
    return labels("", [", ".join(w for w, flag in marked.items() if flag[i]) for i in range(count)])


def _spread_table(result: xr.Dataset, name: str) -> Table:
    """Return the table of τ or of the instability, with its interval."""
    title, symbol, caption = _SPREADS[name]
    size, lower, upper = (float(result[name + end]) for end in ("", "_lower", "_upper"))
    figures = {in_unit(symbol, _unit(result, name)): size, "95 % from": lower, "to": upper}
    if name == "instability" and np.isnan(lower):
        figures, caption = dict([*figures.items()][:1]), "As it was given."
    own = method_words(settings_of(result).get("estimator", "")).on_tau
    if name == "tau" and own:
        figures, caption = {h: x for h, x in figures.items() if not np.isnan(x)}, own
    width = (upper - lower) / 4 if upper > lower else size
    return Table(
        title,
        [
            measured(h, x, min(width, x or width) if name != "tau" else width)
            for h, x in figures.items()
        ],
        caption,
    )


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


def systematic_name(fit: xr.Dataset) -> str:
    """Return the symbol of the covariance's systematic part: FAF′ only in the paper's model."""
    return "FAF′" if has_bias(fit) else "A"


def split_table(fit: xr.Dataset) -> Table:
    """Return each uncertainty of a fit with its random and its systematic part."""
    u = {
        header: np.sqrt(np.diag(fit[name]).clip(0))
        for name, header in (
            ("covariance", "u"),
            ("covariance_random", "random"),
            ("covariance_systematic", systematic_name(fit)),
        )
    }
    columns = [measured(header, values, u["u"]) for header, values in u.items()]
    total = ", to the propagated u" if is_quoted_apart(fit) else ""
    caption = f"The two parts add in quadrature{total}."
    return Table(
        "Parts of each uncertainty", [labels("parameter", fit["parameter"]), *columns], caption
    )


def posterior_tables(summary: xr.Dataset, fit: xr.Dataset | None) -> list[Table]:
    """Return the posterior beside any GLS result."""
    hierarchical, tables = "tau" in summary, []
    for name, (title, dim, _) in _KINDS.items():
        if name not in summary or not summary[name].size:
            continue
        usual = [(name, f"Posterior {title.lower()}", "")]
        shown = _HIERARCHICAL_DOE if name == "doe" and hierarchical else usual
        for variable, heading, caption in shown:
            columns = [*_names(summary, name, dim), *_estimate(summary, variable, "posterior")]
            columns += [] if fit is None else _estimate(fit, name, "least squares")
            tables.append(Table(heading, columns, caption))
    if hierarchical:
        tables.append(
            Table("Posterior spread between participants", _estimate(summary, "tau", "τ"))
        )
    return tables


def users_table(posterior: Posterior) -> list[Table]:
    """Return the table of the user's own variables, if there are any."""
    found = users_variables(posterior)
    headers = {"mean": "posterior", "u": "u", "lower": "95 % from", "upper": "to"}
    columns = [measured(header, found[name], found["u"]) for name, header in headers.items()]
    table = Table("The model's own variables", [labels("variable", found["variable"]), *columns])
    return [table] if found.sizes["variable"] else []
