"""The tables of a vector measurand, and what a command prints of its results."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import xarray as xr

from kcbayes.arrays import Mask, correlation_of, diagonal, ratio
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import Series
from kcbayes.model.comparison import Comparison
from kcbayes.report.finding_items import answer_items, answers_of
from kcbayes.report.method_text import describe_weights
from kcbayes.report.parameter_rows import Row
from kcbayes.report.simulation_tables import covariance_table, simulation_table
from kcbayes.report.table import (
    Column,
    Heading,
    Table,
    in_unit,
    joined,
    labels,
    measured,
    plain,
    without,
)
from kcbayes.report.validation_tables import outcome, validation_tables
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import covariates_of
from kcbayes.results.units import unit_in_words, unit_of
from kcbayes.wording.phrases import Spelling, counted, listing, p_value, parameter_in_words
from kcbayes.wording.rounding import printable, to_match
from kcbayes.wording.vectors import region

RADIUS = "95 % radius"
_KINDS = {"artefact": "reference_value", "participant": "doe", "covariate": "coefficient"}
_OF_A_PARAMETER = ("u_analytic", "u_sampled", "u_ratio", "coverage")
_MOST_NAMED = 30


def components_of(result: xr.Dataset) -> list[str]:
    """Return the names of a result's components, fit to be printed."""
    return [*map(printable, result["component"].values)]


def _blank_where_missing(column: Column) -> Column:
    texts = [text if x == x else "" for x, text in zip(column.values, column.text, strict=True)]
    return replace(column, text=texts)


def _p_values(header: str, p: Collection[float]) -> Column:
    texts = ["" if np.isnan(x) else p_value(x).removeprefix("p ").removeprefix("= ") for x in p]
    return Column(header, [*map(float, p)], texts)


def one_below_another(title: str, each: Mapping[str, Sequence[Column]]) -> Table:
    """Return the measurands' tables as one. A component that only some have follows the others."""
    order: list[str] = []
    for columns in each.values():
        at = 0
        for column in columns:
            if column.header not in order:
                order.insert(at, column.header)
            at = order.index(column.header) + 1
    place = {header: k for k, header in enumerate(order) if header != "measurand"}
    columns = joined(title, {name: [*own] for name, own in each.items()}).columns
    return Table(title, sorted(columns, key=lambda column: place.get(column.header, -1)))


def as_one(each: Mapping[str, Table]) -> Table:
    """Return the measurands' tables one below another, with the longest of their captions."""
    first, *others = each.values()
    if not others:
        return first
    whole = one_below_another(first.title, {name: table.columns for name, table in each.items()})
    return replace(whole, caption=max((table.caption for table in each.values()), key=len))


def _with_u(fit: xr.Dataset, name: str, symbol: str, unit: str) -> list[Column]:
    """Return each component of a variable, and its standard uncertainty. {} is the component."""
    values, u, columns = Precise.of(fit, name), fit[f"u_{name}"].to_numpy(), []
    for k, component in enumerate(components_of(fit)):
        header = symbol.format(component)
        columns.append(measured(in_unit(header, unit), values[:, k], u[:, k]))
        columns.append(measured(in_unit(f"u({header})", unit), u[:, k]))
    return [*map(_blank_where_missing, columns)]


def correlation_columns(names: Sequence[str], r: np.ndarray, spec: str = "") -> list[Column]:
    """Return a column for each pair of components. Without a format, no r is rounded to ±1."""
    columns = []
    for a, b in combinations(range(len(names)), 2):
        header = "r" if len(names) == 2 else f"r({names[a]}, {names[b]})"
        column = plain(header, r[:, a, b], spec or ".2f")
        if not spec:
            near = (
                x if not 0.99 < abs(r) < 1 - 1e-12 else to_match(r, 1 - abs(r), 1)
                for r, x in zip(column.values, column.text, strict=True)
            )
            column = replace(column, text=[*near])
        columns.append(_blank_where_missing(column))
    return columns


def _correlations(fit: xr.Dataset, name: str) -> list[Column]:
    """Return the columns of r in a variable of covariance matrices. A constant has none."""
    covariance = fit[name].to_numpy().reshape(-1, *fit[name].shape[-2:])
    u, r = correlation_of(covariance)
    return correlation_columns(
        components_of(fit), np.where(u[..., None] * u[:, None] > 0, r, np.nan)
    )


def reference_table(e: Evaluation) -> Table:
    """Return each artefact's reference vector, with its uncertainties and their correlations."""
    c, f = e.comparison, e.fit
    columns = [
        labels("artefact", c.artefacts if "artefact" in c.table else [""]),
        *_with_u(f, "reference_value", "{}", c.unit),
        *_correlations(f, "reference_covariance"),
        *(_as_polar(f, c.unit) if was_polar(c) else []),
    ]
    caption = "u is a standard uncertainty, and r the correlation coefficient between components."
    title = "Reference values" if len(c.artefacts) > 1 else "Reference value"
    return without(Table(title, columns, caption))


def was_polar(c: Comparison) -> bool:
    """Return whether the results were reported as magnitude and phase."""
    return any(found.code == "polar-converted" for found in c.findings)


def _as_polar(fit: xr.Dataset, unit: str) -> list[Column]:
    """Return the complex reference values as magnitude and phase, with u to first order."""
    z, V = fit["reference_value"].to_numpy() @ [1, 1j], fit["reference_covariance"].to_numpy()
    axes = np.exp(1j * np.angle(z))[:, None] * [1, 1j]
    turn = np.stack([axes.real, axes.imag], axis=-1)
    along, across = np.sqrt(diagonal(turn @ V @ turn.mT)).T
    u_phase = np.degrees(ratio(across, np.abs(z)))
    return [
        measured(in_unit("magnitude", unit), np.abs(z), along),
        measured(in_unit("u(magnitude)", unit), along),
        measured("phase / °", np.degrees(np.angle(z)), u_phase),
        measured("u(phase) / °", u_phase),
    ]


def on_exclusions(s: Series) -> str:
    """Return who has no weight in the reference values, and where, or nothing."""
    included = s.grid("included")
    whom = [
        name if not (own == 1).any() else f"{name} (at {_where(s, own == 0)})"
        for name, own in zip(s.participants, included.T, strict=True)
        if (own == 0).any()
    ]
    return (
        f"Excluded from the reference value, but given a DoE: {listing(whom, 100)}." if whom else ""
    )


def fails(fit: xr.Dataset) -> Mask:
    """Return whose DoE is beyond its 95 % radius."""
    return np.asarray(fit["p_doe_joint"] < 0.05)


def doe_table(e: Evaluation, discrepant: Mask | None = None) -> Table:
    """Return each participant's DoE with its covariance, its magnitude and its joint test."""
    c, f = e.comparison, e.fit
    radius, beyond = f["doe_magnitude_95"].to_numpy(), fails(f)
    flags = {"excluded": ~f["included"].to_numpy(), "beyond the radius": beyond}
    if discrepant is not None and len(c.participants) > 2:
        flags["discrepant"] = discrepant
    size = measured(in_unit("|D|", c.unit), f["doe_magnitude"], radius)
    columns = [
        labels("participant", c.participants),
        *_with_u(f, "doe", "D({})", c.unit),
        *_correlations(f, "doe_covariance"),
        replace(size, bold={*np.flatnonzero(beyond).tolist()}),
        measured(in_unit(RADIUS, c.unit), radius),
        _p_values("p", f["p_doe_joint"].values),
        labels(
            "remark", [", ".join(k for k, x in flags.items() if x[i]) for i in range(len(radius))]
        ),
    ]
    caption = (
        "D is the degree of equivalence (DoE), and |D| its length. u and r are of D. The radius is "
        f"that of its 95 % {region(f.sizes['component'])}, in the direction of D. If |D| is "
        "larger, D differs significantly from 0, and p is below 0.05. A large |r| makes the "
        f"{region(f.sizes['component'])} narrow, so that D can fail though no component does."
    )
    if has_tau(f):
        caption += " The uncertainties include the dark uncertainty τ."
    if np.any(flags.get("discrepant", False)):
        caption += (
            " Discrepant: p is below 0.05 even when multiplied by the number of participants."
        )
    return without(Table("Degrees of equivalence", columns, caption))


def has_tau(fit: xr.Dataset) -> bool:
    return "tau_covariance" in fit and bool(fit["tau_covariance"].any())


def further_tables(e: Evaluation) -> list[Table]:
    """Return the tables of any dark covariance and any coefficients."""
    f, tables = e.fit, []
    if has_tau(f):
        tau = np.sqrt(np.diag(f["tau_covariance"]))
        names = (in_unit(f"τ({k})", e.comparison.unit) for k in components_of(f))
        columns = [*map(measured, names, tau[:, None]), *_correlations(f, "tau_covariance")]
        caption = "τ is the standard deviation of an effect that no participant states."
        tables.append(without(Table("Dark uncertainty", columns, caption)))
    if names_of_coefficients := [*f["covariate"].values]:
        units = _units_of_coefficients(f)
        columns = [labels("", names_of_coefficients), *_with_u(f, "coefficient", "{}", "")]
        date = f.attrs.get("reference_date")
        caption = f"The reference values are those on {date}." if date else ""
        tables.append(without(Table("Coefficients", [*columns, labels("unit", units)], caption)))
    return tables


def _units_of_coefficients(fit: xr.Dataset) -> list[str]:
    unit, covariates = unit_in_words(fit["coefficient"].attrs), covariates_of(fit)
    return [unit_of(unit, name, covariates) for name in fit["covariate"].values]


def bilateral_table(e: Evaluation) -> Table:
    """Return the length of each bilateral DoE with its 95 % radius, as a matrix."""
    f, names = e.fit, e.comparison.participants
    sizes, radii = f["bilateral_magnitude"].to_numpy(), f["bilateral_magnitude_95"].to_numpy()
    columns = [
        Column(
            printable(name),
            [*size],
            [
                f"{to_match(x, w)} ({to_match(w, w)})" if w > 0 else ""
                for x, w in zip(size, radius, strict=True)
            ],
            bold={*np.flatnonzero(size > radius).tolist()},
        )
        for name, size, radius in zip(names, sizes.T, radii.T, strict=True)
    ]
    caption = (
        "The length of the difference between two participants' DoE, with its 95 % radius in "
        "brackets. Bold: beyond that radius."
    )
    title = in_unit("Bilateral DoE", e.comparison.unit)
    return Table(title, [labels("", names), *columns], caption)


def pair_columns(e: Evaluation) -> list[Column]:
    """Return the bilateral DoE in full, with one row for each ordered pair."""
    f, names, unit = e.fit, np.array(e.comparison.participants, object), e.comparison.unit
    at = i, j = np.nonzero(f["bilateral_magnitude_95"].to_numpy() > 0)
    columns = [labels("participant", names[i]), labels("less", names[j])]
    for k, name in enumerate(components_of(f)):
        columns.append(plain(in_unit(f"D({name})", unit), f["bilateral"].values[at][:, k], "g"))
        columns.append(
            plain(in_unit(f"u(D({name}))", unit), f["u_bilateral"].values[at][:, k], "g")
        )
    for header, name in ("|D|", "bilateral_magnitude"), (RADIUS, "bilateral_magnitude_95"):
        columns.append(plain(in_unit(header, unit), f[name].values[at], "g"))
    return columns


def _rehearsal_table(e: Evaluation) -> Table:
    r, c = e.result, e.comparison
    observed = np.r_[
        r["coverage_ellipse"], r["coverage_ellipse_doe"], np.full(len(c.design.covariates), np.nan)
    ]
    columns = [labels("", map(parameter_in_words, r["parameter"].values))]
    for tau, shares in zip(r["true_tau"].values, r["coverage"].values, strict=True):
        columns.append(plain(f"τ = {tau:.3g} {printable(c.unit)}".strip(), shares, ".3f"))
    columns.append(plain("as the results show", observed, ".3f"))
    caption = (
        "τ is the standard deviation, in every component, of an effect that no participant states. "
        "For a DoE, the figure is the share of repeats in which it is within its radius. "
        f"{r.attrs['draws']:,} draws, seed {r.attrs['seed']}."
    )
    title = f"What each 95 % {region(r.sizes['component'])} covers"
    return Table(title, [*map(_blank_where_missing, columns)], caption)


def of_a_vector(e: Evaluation, details: bool, spelling: Spelling) -> list[Table | Heading | str]:
    """Return the sentences and tables of one measurand's result."""
    result, weights = e.result, describe_weights(e.comparison)
    answers = answer_items(answers_of(result), spelling, details)
    match result.attrs["kind"]:
        case "rehearsal":
            return [weights, _rehearsal_table(e), *answers]
        case "simulation":
            return [weights, simulation_table(result)]
        case "covariance comparison":
            return [covariance_table(result), *answers]
    discrepant = result["discrepant"].to_numpy() if e.is_validated else None
    tables = [reference_table(e), doe_table(e, discrepant), *further_tables(e)]
    if not e.is_validated:
        return [weights, *tables, *answers]
    seed = f"The simulations use the seed {result.attrs['seed']}."
    return [f"{weights} {seed}", *tables, *validation_tables(result, details), *answers]


def overview(each: Mapping[str, Evaluation]) -> Table:
    """Return the reference values of several measurands, with what the tests find at each."""
    parts, is_validated = {}, all(e.is_validated for e in each.values())
    for name, e in each.items():
        f, count = e.fit, len(e.comparison.artefacts)
        names, excluded = f["participant"].values[fails(f)], e.comparison.excluded
        beyond = listing(f"{x} (excluded)" if x in excluded else x for x in names) or "none"
        parts[name] = [
            *reference_table(e).columns,
            _p_values("p of consistency", [float(f["p_consistency"])] * count),
            labels("DoE beyond its radius", [beyond] * count),
            *([labels("check of the arithmetic", [outcome(e)] * count)] if is_validated else []),
        ]
    return replace(one_below_another("Reference values", parts), caption=reference_table(e).caption)


def on_the_series(s: Series) -> str:
    """Return where the results of several measurands are consistent, and whose DoE stand out."""
    sentences = [on_exclusions(s), _on_consistency(s), _on_discrepant(s)]
    if where := _where(s, s.failing("p_fit")[1]):
        sentences.append(f"The residuals are too large for the random uncertainties at {where}.")
    tried = [
        [x.data["answer"] for x in answers_of(e.result) if x.code == "interval"]
        for e in s.evaluations
    ]
    if where := _where(s, [own == ["no"] for own in tried]):
        shape = region(s.results[0].sizes["component"])
        only = "" if all(tried) else f" Only {sum(map(len, tried))} {s.axis.noun}s were simulated."
        sentences.append(
            f"If the scatter seen at {where} is real, the 95 % {shape} of the reference value "
            f"covers less than 95 % there, as simulations show.{only}"
        )
    return " ".join(filter(None, sentences))


def _where(s: Series, chosen: Iterable[bool]) -> str:
    return listing(s.axis.stretches([*chosen]), _MOST_NAMED)


def _on_consistency(s: Series) -> str:
    noun, is_tested = s.axis.noun, np.isfinite(s.p_of("p_consistency"))
    if not is_tested.any():
        return "Consistency cannot be tested."
    alone, allowing = s.failing("p_consistency")
    points = counted(int(is_tested.sum()), noun) + ("" if is_tested.all() else " with a test")
    if not alone.any():
        return f"The results are consistent at all {points} (χ² test, 5 % level)."
    text = (
        f"The results are not consistent at {alone.sum()} of {points} (χ² test, 5 % level): "
        f"{_where(s, alone)}."
    )
    if np.array_equal(alone, allowing):
        return text
    rest = f"that holds at {_where(s, allowing)}" if allowing.any() else "chance can explain that"
    return f"{text} Allowing for the number of {noun}s, {rest}."


def _on_discrepant(s: Series) -> str:
    if np.isnan(s.p).all():
        return ""
    each = zip(s.participants, s.discrepant.T, strict=True)
    whom = listing(
        (f"{name} (at {_where(s, own)})" for name, own in each if own.any()), _MOST_NAMED
    )
    outcome = "no DoE differs significantly from 0"
    if whom:
        outcome = f"the DoE differs significantly from 0 for {whom}"
    return f"Allowing for the number of participants and of {s.axis.noun}s, {outcome}."


def vector_rows(e: Evaluation) -> list[Row]:
    """Return the rows of ``--csv``: one for each component of each parameter."""
    if e.result.attrs["kind"] == "rehearsal":
        frame = e.result[["coverage", "coverage_error"]].to_dataframe().reset_index()
        return [dict(zip(frame, row, strict=True)) for row in frame.itertuples(index=False)]
    return [row for dim in _KINDS for row in _rows_of_kind(e, dim)]


def _rows_of_kind(e: Evaluation, dim: str) -> Iterator[Row]:
    f, name, parts = e.fit, _KINDS[dim], e.comparison.components
    assert parts is not None
    values, u = Precise.of(f, name), f[f"u_{name}"].to_numpy()
    places = parts.places[next(kind.part for kind in parts.whole.kinds if kind.dim == dim)]
    covariance = np.pad(f["covariance"].to_numpy(), (0, 1), constant_values=np.nan)
    of_whole = {
        k: x.values.tolist() for r in (f, e.result) for k, x in r.items() if x.dims == (dim,)
    }
    sampled = {k: e.result[k].values for k in _OF_A_PARAMETER if k in e.result}
    units = _units_of_coefficients(f) if dim == "covariate" else [e.comparison.unit] * len(places)
    for i, k in zip(*np.nonzero(places >= 0), strict=True):
        with_others = zip(parts.names, covariance[places[i, k], places[i]].tolist(), strict=True)
        yield {
            "kind": dim,
            "name": f[dim].values[i],
            "estimate": values[i, k].item(),
            "u": float(u[i, k]),
            "component": parts.names[k],
            **{f"covariance[{other}]": x for other, x in with_others},
            **{str(key): x[i] for key, x in of_whole.items()},
            **{key: float(x[places[i, k]]) for key, x in sampled.items()},
            **({"unit": units[i]} if e.comparison.unit else {}),
        }
