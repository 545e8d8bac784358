"""The method as it was really applied, and the input as it was understood."""

from typing import NamedTuple

import xarray as xr

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.finding import Finding, note
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import BY_ROW, as_label
from kcbayes.model.table import REMAINDER
from kcbayes.report.table import Column, Table, as_given, labels, plain
from kcbayes.results.labelling import is_quoted_apart
from kcbayes.results.precise import Precise
from kcbayes.wording.phrases import counted, listing
from kcbayes.wording.rounding import printable, with_unit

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
    "instability": "instability (one for each visit of an artefact to a participant)",
    "reference": "reference (that of each given value)",
}
_TAU = {"dersimonian-laird": "DerSimonian–Laird", "mandel-paule": "Mandel–Paule", "reml": "REML"}

_PRIORS = (
    "the posterior mean of a hierarchical model with {} effects. τ, and each σ whose u has finite "
    "degrees of freedom, have half-Cauchy priors"
)


class MethodWords(NamedTuple):
    """How a method is spoken of.

    Attributes:
        label: its name in a table or a plot.
        description: what follows "The estimator is". It is empty where the method is a way to
            weight or solve the model, which the sentences on the model describe.
        adds_tau: whether its τ is a dark uncertainty that is added to the stated ones.
        on_tau: the caption of its τ, if that is not the usual one with its Q-profile interval.
        interval: the name of the 95 % interval that it quotes.
    """

    label: str
    description: str = ""
    adds_tau: bool = False
    on_tau: str = ""
    interval: str = "the interval"


def _hierarchical(label: str, effects: str) -> MethodWords:
    on_tau = "The posterior mean, with its credible interval."
    return MethodWords(f"hierarchical, {label}", _PRIORS.format(effects), on_tau=on_tau)


_METHODS = {
    "gls": MethodWords("gls", adds_tau=True, interval="±1.96 u"),
    "inverse-variance": MethodWords("inverse-variance weights"),
    "equal": MethodWords("equal weights"),
    "minimum-variance": MethodWords("minimum-variance weights"),
    "cut-off": MethodWords("weights with a cut-off"),
    "power-moderated": MethodWords("power-moderated mean"),
    **{name: MethodWords(f"τ by {words}") for name, words in _TAU.items()},
    "median": MethodWords(
        "median",
        "the median, as the mean of simulated medians, with the shortest 95 % intervals "
        "(procedure B of Cox 2002)",
    ),
    "weighted-median": MethodWords(
        "weighted median",
        "the median with inverse-variance weights. Its uncertainties are by a parametric "
        "bootstrap, with the stated errors and a robust τ",
        on_tau="A robust estimate, with which the bootstrap draws.",
    ),
    "algorithm-a": MethodWords(
        "Algorithm A",
        "Algorithm A of ISO 13528, a robust mean of the values whose u is 1.25 s / √n",
    ),
    "linear-pool": MethodWords(
        "linear pool", "the linear pool: the equal mixture of the participants' own distributions"
    ),
    "knapp-hartung": MethodWords(
        "Knapp–Hartung",
        "the weighted mean with a dark uncertainty and Knapp and Hartung's adjustment",
        adds_tau=True,
    ),
    "bootstrap": MethodWords(
        "DerSimonian–Laird bootstrap",
        "DerSimonian and Laird's mean. Its uncertainties are by a parametric bootstrap, which "
        "draws τ and the stated uncertainties too",
    ),
    "hierarchical-normal": _hierarchical("normal", "normal"),
    "hierarchical-laplace": _hierarchical("Laplace", "Laplace"),
    "hierarchical-student-t": _hierarchical("Student", "Student (4 degrees of freedom)"),
    "hierarchical-skew-t": _hierarchical("skew-t", "skew-t"),
}


def method_words(name: str) -> MethodWords:
    """Return the words for a method. One that is not listed goes by its name.

    >>> method_words("reml").label, method_words("huber-mean").description
    ('τ by REML', 'huber mean')
    """
    in_words = name.replace("-", " ")
    return _METHODS.get(name, MethodWords(in_words, in_words))


def estimator_words(c: Comparison) -> MethodWords:
    """Return the words for a comparison's estimator."""
    return method_words(c.settings.estimator)


def describe_size(c: Comparison) -> str:
    """Return the numbers of measurements, artefacts and participants, as part of a sentence."""
    return (
        f"{counted(c.listed.rows, 'measurement')} of {counted(len(c.artefacts), 'artefact')} by "
        f"{counted(len(c.participants), 'participant')}"
    )


def describe_weights(c: Comparison) -> str:
    """Return the sentence on what sets the reference value: the weights, or an estimator."""
    weights = c.settings.weights
    if description := estimator_words(c).description:
        return f"The estimator is {description}."
    if c.settings.reference:
        return "The reference values are given."
    if not c.settings.has_bias:
        return "No participant has a free bias, so the covariance of the results sets the weights."
    if not isinstance(weights, str):
        return "The weights were given outright."
    if weights not in _WEIGHTS:
        return f"{weights} has all the weight."
    if c.settings.dark is not None and weights != "equal":
        return f"The weights {_WEIGHTS[weights]}, with τ included."
    return f"The weights {_WEIGHTS[weights]}."


def describe_link(e: Evaluation) -> str:
    """Return the sentence that says what a link's result is linked to."""
    assert e.chain is not None
    primary, *before = e.chain.names[: e.chain.earlier + 1]
    through = f", with {listing(before)}" if before else ""
    return f"Linked to {primary}{through}, whose own results do not change."


def _amount(fit: xr.Dataset, name: str) -> str:
    """Return one figure of a fit, with its unit."""
    return with_unit(f"{float(fit[name]):.4g}", fit[name].attrs["units"])


def _sources(c: Comparison) -> str:
    """Return the sources of error as a list in words, each with who shares it."""
    texts = dict(_SOURCES)
    for column, keys in c.settings.shared:
        name, by = column.removeprefix("u_"), f"shared by rows with the same {listing(keys)}"
        texts[name] = f"{name} ({'one for each row' if keys == BY_ROW else by})"
    return listing(
        dict.fromkeys(texts[s.name] for s in c.sources if s.u.any() or not s.is_own), 100
    )


def _model(c: Comparison, fit: xr.Dataset) -> list[Finding]:
    """Return the sentences on the model, its errors and its solution."""
    errors = note("errors-modelled", f"The errors are: {_sources(c)}.")
    if estimator_words(c).description:
        estimator = describe_weights(c)
        if "seed" in fit.attrs:
            estimator += " It took {draws:,} draws, with the seed {seed}.".format(**fit.attrs)
        doe = "A degree of equivalence (DoE) is a participant's own mean less the reference value."
        if c.settings.offset:
            doe += f" The offset {c.settings.offset:g} is moved from that value to each DoE."
        return [note("estimator-applied", estimator), note("model-applied", doe), errors]
    if not c.settings.has_bias:
        solution = (
            "The reference values are given, and independent of the results."
            if c.settings.reference
            else "The reference values are by generalised least squares from the included rows, "
            "with their whole covariance, so the systematic uncertainties move them."
        )
        model = (
            "Each result is modelled as its artefact's reference value, plus errors with the "
            f"stated uncertainties. No participant has a free bias. {solution} A degree of "
            "equivalence (DoE) is a participant's own mean of its differences from them."
        )
        return [note("model-applied", model), errors]
    model = (
        "Each result is modelled as its artefact's reference value, plus its participant's degree "
        "of equivalence (DoE), plus errors with the stated uncertainties. The solution is by "
        "generalised least squares as in Clare, Koo and Davies (equations 21 and 22), where the "
        "systematic errors add FAF′ to the covariance."
    )
    constraint = f"The weighted mean of the DoE is constrained to {c.settings.offset:g}."
    weights = note("weights-applied", f"{constraint} {describe_weights(c)}")
    sentences = [note("model-applied", model), errors, weights]
    if "cut_off" in fit:
        text = f"The cut-off is {_amount(fit, 'cut_off')}."
        sentences.append(note("cut-off-applied", text, cut_off=float(fit["cut_off"])))
    return sentences


def describe_method(c: Comparison, fit: xr.Dataset) -> list[Finding]:
    """Return the sentences on the method of a fit.

    Each is a note with its figures, so that those of several measurands can be merged.
    """
    s, sentences = c.settings, _model(c, fit)
    if c.excluded:
        text = f"Excluded, with weight 0: {listing(c.excluded, 1000)}."
        sentences.append(note("exclusion-applied", text, participant=c.excluded))
    if c.selection:
        text = "The largest consistent subset was selected, which u does not allow for."
        sentences.append(note("selection-applied", text))
    if estimator_words(c).adds_tau and "tau" in fit:
        dark = "dersimonian-laird" if s.dark is None else s.dark
        how = f"estimated by {_TAU.get(dark, dark)}" if isinstance(dark, str) else "as given"
        text = (
            f"A dark uncertainty τ = {_amount(fit, 'tau')}, {how}, was added to every "
            "participant's systematic uncertainty before the weights were derived."
        )
        sentences.append(note("dark-applied", text, tau=float(fit["tau"])))
    if s.instability is not None:
        how = "estimated by REML" if isinstance(s.instability, str) else "as given"
        text = f"The instability is {_amount(fit, 'instability')} at each visit, {how}."
        sentences.append(note("instability-applied", text, size=float(fit["instability"])))
    return sentences + [note("option-applied", text) for text in _further_options(c, fit)]


def _further_options(c: Comparison, fit: xr.Dataset) -> list[str]:
    """Return the sentences on those options that estimate no figure."""
    s, sentences = c.settings, []
    if is_quoted_apart(fit):
        sentences.append("The quoted uncertainties are those of the power-moderated mean itself.")
    if c.has_marks:
        sentences.append("Where use_for_doe marks a participant's rows, they give its DoE.")
    if s.replicates:
        sentences.append("Each series of readings was reduced to its mean, with u = sd / √n.")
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
    """Return the table of who measured which artefacts."""
    design = c.design
    own = [design.artefact[design.participant == i] for i in range(len(c.participants))]
    columns = [
        labels("participant", c.participants),
        plain("rows", [len(artefacts) for artefacts in own], ".0f"),
        labels("artefacts", [listing((c.artefacts[j] for j in dict.fromkeys(a)), 8) for a in own]),
        labels("", ["" if included else "excluded" for included in c.included]),
    ]
    linked = "Participants that measured more than one artefact link them all."
    return Table(
        "Who measured what", columns, linked if len(c.artefacts) > 1 and c.settings.has_bias else ""
    )


def input_table(c: Comparison) -> Table:
    """Return a comparison's table as it was understood, with every digit."""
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
