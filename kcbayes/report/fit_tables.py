"""The tables of a fit, a median, a link and a posterior."""

from dataclasses import replace

import numpy as np
import xarray as xr

from kcbayes.report.method_text import method_words
from kcbayes.report.table import Column, Table, in_unit, labels, measured, plain
from kcbayes.report.validation_tables import calibrated_columns, covers
from kcbayes.results.labelling import K_EXPANDED, as_quoted, is_quoted_apart
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import has_bias, settings_of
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
        "The interval is the Q-profile one, for the included participants.",
    ),
    "instability": ("Instability", "at each visit", "By REML, with the Q-profile interval."),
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
        measured(in_unit(u_header, unit), result[f"u_{name}"]),
        *(
            measured(h, end, np.fmin(u, reach))
            for h, end in zip(("95 % from", "to"), ends, strict=False)
        ),
    ]


def _remarks(result: xr.Dataset, validation: xr.Dataset | None) -> Column:
    """Return the column that marks participants as excluded, linking, untested or discrepant."""
    flags = {
        "excluded": ~result["included"] if "included" in result else None,
        "links": result.get("linking"),
        "cannot be tested": ~result["testable"] if "testable" in result else None,
        "discrepant": None if validation is None else validation["discrepant"],
    }
    marked = {word: flag.to_numpy() for word, flag in flags.items() if flag is not None}
    count = result.sizes["participant"]
    return labels("", [", ".join(w for w, flag in marked.items() if flag[i]) for i in range(count)])


def _hides_behind_tau(result: xr.Dataset) -> bool:
    """Return whether a result estimates τ, and has the DoE that an outlier cannot hide from."""
    is_given = isinstance(settings_of(result).get("dark"), float)
    return "doe_others" in result and "tau" in result and not is_given


def estimate_tables(result: xr.Dataset, validation: xr.Dataset | None = None) -> list[Table]:
    """Return the reference values, DoE and coefficients, with whatever else the result has."""
    tables, propagated, result = [], result, as_quoted(result)
    for name, (title, dim, header) in _KINDS.items():
        if name not in result or not result[name].size:
            continue
        columns = [labels(dim, result[dim]), *_estimate(result, name, header)]
        unit, caption = _unit(result, name), ""
        if is_quoted_apart(propagated):
            columns[2] = replace(columns[2], header=in_unit("u of the PMM", unit))
            columns.append(measured(in_unit("propagated u", unit), propagated[f"u_{name}"]))
        if name == "reference_value" and validation is not None:
            rehearsed = validation.isel(parameter=slice(result.sizes[dim]))
            columns.append(plain(covers(validation), rehearsed["coverage_protocol"], ".3f"))
            columns += calibrated_columns(rehearsed)
            tau = with_unit(f"{float(validation['true_tau']):.3g}", _unit(validation, "true_tau"))
            caption = f"The coverage is at a true spread of τ = {tau}."
            if rehearsed["calibrated_factor"].notnull().any():
                caption += (
                    " The calibrated interval, ±k u, is for every spread that the data allow."
                )
            if is_quoted_apart(propagated):
                caption += " Both use the u of the PMM."
        if name == "doe":
            if "u_doe_without_tau" in result:
                columns.append(measured(in_unit("u without τ", unit), result["u_doe_without_tau"]))
            if "en" in result:
                columns += [
                    measured(in_unit("U", unit), result["expanded_u_doe"]),
                    plain("En", result["en"]),
                ]
                caption = "U is the expanded uncertainty (k = 2), and En is the DoE over U."
                if is_quoted_apart(propagated):
                    caption += " Both are from the u of the PMM."
            if "weight" in result and result["weight"].fillna(0).any():
                columns.append(plain("weight", result["weight"], ".3f"))
            if _hides_behind_tau(result):
                columns += _estimate(result, "doe_others", "against others")
                caption += " Against the others, τ is estimated without the participant."
            elif validation is not None and "p_doe" in validation:
                columns.append(plain("p", validation["p_doe"], ".2g"))
            if validation is not None:
                columns.append(plain("adjusted p", validation["p_doe_adjusted"], ".2g"))
                caption += " The adjusted p-value allows for the number of participants."
            columns.append(_remarks(result, validation))
        tables.append(Table(title, columns, caption))
    return tables + [_spread_table(result, name) for name in _SPREADS if name in result]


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
