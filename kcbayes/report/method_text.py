"""The method as it was really applied, and the input as it was understood."""

import xarray as xr

from kcbayes.errors import listing
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import as_label
from kcbayes.model.table import REMAINDER
from kcbayes.report.table import Column, Table, as_given, labels, plain
from kcbayes.results.precise import Precise
from kcbayes.results.rounding import printable

_WEIGHTS = {
    "equal": "are equal",
    "inverse-variance": "are the inverse variances of the participants' own means",
    "minimum-variance": "give the least variance, allowing for correlations between the own means",
    "cut-off": "are inverse variances, with each uncertainty raised to at least the cut-off",
    "power-moderated": "are those of the power-moderated mean (Pommé and Keightley 2015)",
}
_SOURCES = {
    "random": "random (one for each row)",
    "round": "round (shared within a participant's round)",
    "transfer": "transfer (shared by a participant's rows on one artefact)",
    "specific": "specific (the part of u_systematic above the participant's smallest)",
    "systematic": "systematic (shared by all of a participant's rows)",
}
_TAU = {"dersimonian-laird": "DerSimonian–Laird", "mandel-paule": "Mandel–Paule", "reml": "REML"}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def describe_size(c: Comparison) -> str:
    return (
        f"{counted(c.listed.rows, 'measurement')} of {counted(len(c.artefacts), 'artefact')} by "
        f"{counted(len(c.participants), 'participant')}"
    )


def describe_weights(c: Comparison) -> str:
    weights = c.settings.weights
    if not isinstance(weights, str):
        return "The weights were given outright."
    if weights not in _WEIGHTS:
        return f"{weights} has all the weight."
    widened = c.settings.dark is not None and weights != "equal"
    return f"The weights {_WEIGHTS[weights]}{', with τ included' * widened}."


def describe_method(c: Comparison, fit: xr.Dataset) -> list[str]:
    s = c.settings
    sources = listing(
        dict.fromkeys(_SOURCES[source.name] for source in c.sources if source.u.any())
    )
    sentences = [
        "Each result is modelled as its artefact's reference value, plus its participant's degree "
        "of equivalence (DoE), plus errors with the stated uncertainties. The solution is by "
        "generalised least squares as in Clare, Koo and Davies (equations 21 and 22), where the "
        "systematic errors add FAF′ to the covariance.",
        f"The errors are: {sources}.",
        f"The weighted mean of the DoE is constrained to {s.offset:g}. {describe_weights(c)}",
    ]
    if "cut_off" in fit:
        sentences[-1] += f" The cut-off is {float(fit['cut_off']):.4g}."
    if c.excluded:
        sentences.append(f"Excluded, with weight 0: {listing(c.excluded, 1000)}.")
    if c.selection:
        sentences.append("The largest consistent subset was selected, which u does not allow for.")
    if s.dark is not None:
        how = f"estimated by {_TAU[s.dark]}" if isinstance(s.dark, str) else "as given"
        sentences.append(
            f"A dark uncertainty τ = {float(fit['tau']):.4g}, {how}, was added to every "
            "participant's systematic uncertainty before the weights were derived."
        )
    if s.correlations:
        pairs = (f"{a} with {b} (r = {r:g})" for a, b, r in s.correlations if r)
        sentences.append(f"Correlated participants: {listing(pairs, 1000)}.")
    if s.covariates:
        terms = (f"{name} (origin {origin:g})" for name, origin in s.covariates)
        sentences.append(f"A linear coefficient was fitted for {listing(terms)}.")
    if s.drift:
        sentences.append(f"A {s.drift} linear drift was fitted, from {c.design.reference_date}.")
    if s.relative:
        sentences.append("The logarithms of the values were analysed, so the DoE are relative.")
    if s.coverage_factor:
        sentences.append(
            f"Expanded uncertainties with no k of their own have k = {s.coverage_factor:g}."
        )
    if s.dof:
        sentences.append(f"Uncertainties that state no degrees of freedom have {s.dof:g}.")
    return sentences


def links_table(c: Comparison) -> Table:
    design = c.design
    own = [design.artefact[design.participant == i] for i in range(len(c.participants))]
    columns = [
        labels("participant", c.participants),
        plain("rows", [len(artefacts) for artefacts in own], ".0f"),
        labels("artefacts", [listing((c.artefacts[j] for j in dict.fromkeys(a)), 8) for a in own]),
        labels("", ["" if included else "excluded" for included in c.included]),
    ]
    linked = "Participants that measured more than one artefact link them all."
    return Table("Who measured what", columns, linked if len(c.artefacts) > 1 else "")


def input_table(c: Comparison) -> Table:
    table = c.table
    columns: list[Column] = [plain("row", table.index, ".0f")]
    for name, cells in table.drop(columns=REMAINDER, errors="ignore").items():
        if cells.dtype.kind == "f":
            whole = Precise.of(table, name) if name == "value" else Precise(cells.to_numpy())
            columns.append(as_given(printable(name), whole))
        else:
            words = (
                cells.map({True: "yes", False: "no"})
                if cells.dtype == bool
                else cells.map(as_label)
            )
            columns.append(labels(printable(name), words))
    unit = f" Values and uncertainties are in {c.unit}." if c.unit else ""
    return Table("Input table", columns, f"As it was understood.{unit}")
