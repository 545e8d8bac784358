"""The method as it was really applied, and the input as it was understood."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.finding import Finding, note
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import BY_ROW, as_label
from kcbayes.model.own_method import as_record
from kcbayes.model.settings import CUT_OFF_RULES
from kcbayes.model.table import REMAINDER
from kcbayes.report.table import Column, Table, as_given, labels, plain
from kcbayes.results.labelling import is_quoted_apart
from kcbayes.results.precise import Precise
from kcbayes.wording.phrases import counted, listing
from kcbayes.wording.rounding import printable, with_unit

_WEIGHTS = {
    "equal": "equal weights",
    "inverse-variance": "weights proportional to 1/u²",
    "minimum-variance": "minimum-variance weights, which allow for correlations",
    "cut-off": "weights proportional to 1/u², where any u below the cut-off is raised to it",
    "cut-off-own": "weights proportional to 1/u², where a participant's own part of u is raised to "
    "the cut-off before any transfer uncertainty and instability are added",
    "power-moderated": "the weights of the power-moderated mean (Pommé and Keightley 2015)",
}
_SOURCES = {
    "random": "random (independent for each result)",
    "round": "round (common to a participant's results in one round)",
    "transfer": "transfer (common to a participant's results for one artefact)",
    "specific": "specific (the part of u_systematic above the participant's smallest)",
    "systematic": "systematic (common to all of a participant's results)",
    "repeats": "repeats (common to a participant's results for one artefact, so that they count as "
    "one result: their mean has the smallest of their uncertainties)",
    "instability": "instability (one for each visit of an artefact to a participant)",
    "reference": "reference (the uncertainty of each given reference value)",
}
_TAU = {
    "dersimonian-laird": "DerSimonian–Laird",
    "mandel-paule": "Mandel–Paule",
    "reml": "REML",
    "mandel-paule-95": "Mandel–Paule at the 95 % point of χ²",
}
_STEPWISE = (
    "The rule is to exclude the largest |En| and evaluate again, while {} and more than two "
    "participants are included."
)
_FROM_SCATTER = (
    "A DoE has the variance (1 − 2/n) u², or u² for an excluded participant, plus that of the "
    "reference value"
)
_SELECTIONS = {
    "largest-en": _STEPWISE.format("that |En| is above 1"),
    "birge": _STEPWISE.format(
        "the Birge ratio is above √(1 + √(8/ν)), for its ν degrees of freedom,"
    ),
}
_SCALE_FACTORS = {
    "birge": "That is the Birge ratio, or 1 if the ratio is smaller.",
    "pdg": "That is √(χ²/(M − 1)), or 1 if this is smaller. Here χ² is about the weighted mean of "
    "all n results, and is summed over the M results with u ≤ 3√n times the u of that mean.",
}

_PRIORS = (
    "the posterior mean of a hierarchical Bayesian model with {} participant effects. The dark "
    "uncertainty τ, and each uncertainty with finite degrees of freedom, have half-Cauchy priors"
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
    "cut-off-own": MethodWords("cut-off on the own u"),
    "largest-en": MethodWords("exclusion by En"),
    "birge": MethodWords("exclusion by the Birge ratio"),
    "birge-scale-factor": MethodWords("Birge scale factor"),
    "pdg": MethodWords("PDG scale factor"),
    "power-moderated": MethodWords("power-moderated mean"),
    **{name: MethodWords(f"τ by {words}") for name, words in _TAU.items()},
    "mandel-paule-95": MethodWords("τ by Mandel–Paule, 95 %"),
    "mean": MethodWords(
        "arithmetic mean",
        "the arithmetic mean. Its standard uncertainty is s / √n, where s is the standard "
        "deviation of the n results, and its interval is Student's. " + _FROM_SCATTER,
    ),
    "sample-median": MethodWords(
        "sample median",
        "the median of the n results. Its standard uncertainty is √(π/2n) × 1.4826 × their median "
        "absolute deviation. " + _FROM_SCATTER,
    ),
    "median": MethodWords(
        "median",
        "the median, as the mean of simulated medians, with the shortest 95 % intervals "
        "(procedure B of Cox 2002)",
    ),
    "weighted-median": MethodWords(
        "weighted median",
        "the median with weights proportional to 1/u². Its uncertainties come from a parametric "
        "bootstrap, with the stated uncertainties and a robust dark uncertainty τ",
        on_tau="A robust estimate, which the bootstrap uses.",
    ),
    "algorithm-a": MethodWords(
        "Algorithm A",
        "Algorithm A of ISO 13528, a robust mean. Its standard uncertainty is 1.25 s / √n, where s "
        "is the robust standard deviation of the n results",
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
        "DerSimonian and Laird's mean. Its uncertainties come from a parametric bootstrap, which "
        "also varies the dark uncertainty τ and the stated uncertainties",
    ),
    "hierarchical-normal": _hierarchical("normal", "normal"),
    "hierarchical-laplace": _hierarchical("Laplace", "Laplace"),
    "hierarchical-student-t": _hierarchical("Student", "Student (4 degrees of freedom)"),
    "hierarchical-skew-t": _hierarchical("skew-t", "skew-t"),
}


def _own_function(record: Mapping[str, str]) -> str:
    """Return the words that name a user's method, and say whose it is."""
    if "package" in record:
        return f'the method "{record["function"]}" of the package {record["package"]}'
    return f'the evaluator\'s own function "{record["function"]}"'


def method_words(name: str | Mapping[str, str]) -> MethodWords:
    """Return the words for a method. A user's own is given as a result records it.

    >>> method_words("reml").label, method_words("huber-mean").description
    ('τ by REML', 'huber mean')
    """
    if not isinstance(name, str):
        return MethodWords(name["function"], _own_function(name))
    in_words = name.replace("-", " ")
    return _METHODS.get(name, MethodWords(in_words, in_words))


def estimator_words(c: Comparison) -> MethodWords:
    """Return the words for a comparison's estimator."""
    return method_words(as_record(c.settings.estimator))


def describe_size(c: Comparison) -> str:
    """Return the numbers of measurements, artefacts and participants, as part of a sentence."""
    return (
        f"{counted(c.listed.rows, 'measurement')} of {counted(len(c.artefacts), 'artefact')} by "
        f"{counted(len(c.participants), 'participant')}"
    )


def describe_weights(c: Comparison) -> str:
    """Return the words on what sets the reference value: the weights, or an estimator."""
    s = c.settings
    if description := estimator_words(c).description:
        has_prior = s.tau_scale is not None and s.has_prior
        prior = f" The prior of τ has the scale {s.tau_scale:g}, as given." if has_prior else ""
        return f"The estimator is {description}.{prior}"
    if s.reference:
        return "The reference values are given."
    if not s.has_bias:
        return "The weights follow from the stated uncertainties and their correlations."
    if isinstance(s.weights, str) and s.weights not in _WEIGHTS:
        return f"{s.weights} has all the weight."
    rule = s.weights if isinstance(s.weights, str) else None
    weights = _WEIGHTS[rule] if rule else "the weights that were given"
    if "weights" in s.functions:
        weights = f"weights from {_own_function(as_record(s.weights))}"
    if rule == "inverse-variance" and s.dark is not None:
        weights = "weights proportional to 1/(u² + τ²), where τ is the dark uncertainty"
    sentences = [f"The participants have {weights}."]
    if _is_weighted_mean(c):
        sentences = [f"The reference value is the weighted mean, with {weights}."]
    if rule in ("inverse-variance", *CUT_OFF_RULES) and _has_repeats(c):
        sentences.append("Here u is the standard uncertainty of a participant's mean result.")
    if s.dark is not None and "weights" in s.functions:
        sentences.append("The uncertainties from which they follow include the dark uncertainty τ.")
    elif s.dark is not None and rule not in (None, "equal", "inverse-variance"):
        sentences.append("The weights include the dark uncertainty τ.")
    return " ".join(sentences)


def _is_weighted_mean(c: Comparison) -> bool:
    """Return whether a fit with weights has one reference value, their mean of the results."""
    return c.design.is_plain_mean and not (c.settings.offset or c.settings.relative)


def _has_repeats(c: Comparison) -> bool:
    """Return whether a participant has more than one result."""
    return c.listed.rows > len(c.participants)


def describe_link(e: Evaluation) -> str:
    """Return the sentence that says what a link's result is linked to."""
    assert e.chain is not None
    primary, *before = e.chain.names[: e.chain.earlier + 1]
    through = f" and to {listing(before)}" if before else ""
    return f"The results are linked to {primary}{through}, whose own results do not change."


def _amount(fit: xr.Dataset, name: str) -> str:
    """Return one figure of a fit, with its unit."""
    return with_unit(f"{float(fit[name]):.4g}", fit[name].attrs["units"])


def _sources(c: Comparison) -> str:
    """Return the sentence on the uncertainty components, each with the results that share it."""
    texts = dict(_SOURCES)
    for column, keys in c.settings.shared:
        name, by = column.removeprefix("u_"), f"common to results with the same {listing(keys)}"
        texts[name] = f"{name} ({'independent for each result' if keys == BY_ROW else by})"
    if c.settings.random_covariance is not None:
        texts["random"] = "random (with the covariance matrix that was given)"
    elif c.sources[0].correlation is not None:
        texts["random"] = "random (one for each result, with the stated correlations)"
    present = dict.fromkeys(texts[s.name] for s in c.sources if s.u.any() or not s.is_own)
    if [*present] == [_SOURCES["random"]]:
        stated = "" if c.settings.is_scaled else ", with their stated uncertainties"
        return f"The results are taken as independent{stated}."
    opening = "components are" if len(present) > 1 else "component is"
    return f"The uncertainty {opening} {listing(present, 100)}."


def _model(c: Comparison, fit: xr.Dataset) -> list[Finding]:
    """Return the sentences on the model, its errors and its solution."""
    s, errors = c.settings, note("errors-modelled", _sources(c))
    result = "mean result" if _has_repeats(c) else "result"
    doe = f"A degree of equivalence (DoE) is a participant's {result} minus the reference value."
    if estimator_words(c).description:
        estimator = describe_weights(c)
        if "seed" in fit.attrs:
            estimator += " It took {draws:,} draws, with the seed {seed}.".format(**fit.attrs)
        if s.offset:
            doe += f" The offset {s.offset:g} is subtracted from that value, and added to each DoE."
        return [note("estimator-applied", estimator), note("model-applied", doe), errors]
    if not s.has_bias:
        solution = (
            "The reference values are given, and independent of the results."
            if s.reference
            else "The reference values are fitted to the included results by generalised least "
            "squares, with all their uncertainties and correlations. The participants are assumed "
            "to have no bias beyond their stated uncertainties."
        )
        if _has_repeats(c):
            doe = (
                "A degree of equivalence (DoE) is the mean of a participant's differences from the "
                "reference values."
            )
        return [note("model-applied", f"{solution} {doe}"), errors]
    solution = (
        "The calculation is by generalised least squares (Clare, Koo and Davies, equations 21 and "
        "22)."
    )
    weights = describe_weights(c)
    if _is_weighted_mean(c):
        sentences = [note("weights-applied", weights), note("model-applied", f"{doe} {solution}")]
    else:
        model = (
            "Each result is modelled as its artefact's reference value, plus its participant's "
            "degree of equivalence (DoE), plus errors with the stated uncertainties."
        )
        constraint = f"The weighted mean of the DoE is set to {s.offset:g}."
        sentences = [
            note("model-applied", f"{model} {solution}"),
            note("weights-applied", f"{constraint} {weights}"),
        ]
    if "cut_off" in fit:
        text = f"The cut-off is {_amount(fit, 'cut_off')}."
        sentences.append(note("cut-off-applied", text, cut_off=float(fit["cut_off"])))
    return [*sentences, errors]


def describe_selection(settings: Mapping[str, Any]) -> str:
    """Return the sentence on the rule of exclusion, from the settings as a result records them."""
    rule = settings.get("select")
    if isinstance(rule, Mapping):
        return f"The participants were selected by {_own_function(rule)}."
    return _SELECTIONS.get(str(rule), "The largest consistent subset was selected.")


def describe_method(c: Comparison, fit: xr.Dataset) -> list[Finding]:
    """Return the sentences on the method of a fit.

    Each is a note with its figures, so that those of several measurands can be merged.
    """
    s, sentences = c.settings, _model(c, fit)
    if c.excluded:
        text = f"Excluded, with weight 0: {listing(c.excluded, 1000)}."
        sentences.append(note("exclusion-applied", text, participant=c.excluded))
    if c.selection:
        how = describe_selection(s.as_options())
        text = f"{how} The uncertainties do not allow for this selection."
        sentences.append(note("selection-applied", text))
    if estimator_words(c).adds_tau and "tau" in fit:
        dark = "dersimonian-laird" if s.dark is None else s.dark
        how = f"estimated by {_TAU.get(dark, dark)}" if isinstance(dark, str) else "as given"
        text = (
            f"A dark uncertainty τ = {_amount(fit, 'tau')}, {how}, was added in quadrature to "
            "each participant's systematic uncertainty before the weights were calculated."
        )
        sentences.append(note("dark-applied", text, tau=float(fit["tau"])))
    if "scale_factor" in fit:
        factor = float(fit["scale_factor"])
        how = _SCALE_FACTORS.get(str(s.scale_factor), "That factor was given.")
        text = f"Every stated uncertainty was multiplied by {factor:.4g}. {how}"
        sentences.append(note("scale-factor-applied", text, factor=factor))
    if s.instability is not None:
        how = "estimated by REML" if isinstance(s.instability, str) else "as given"
        text = f"The instability is {_amount(fit, 'instability')} at each visit, {how}."
        sentences.append(note("instability-applied", text, size=float(fit["instability"])))
    return sentences + [note("option-applied", text) for text in _further_options(c, fit)]


def _further_options(c: Comparison, fit: xr.Dataset) -> list[str]:
    """Return the sentences on those options that estimate no figure."""
    s, sentences = c.settings, []
    if is_quoted_apart(fit):
        sentences.append("The quoted uncertainties follow the power-moderated mean's own formulas.")
    if c.has_marks:
        sentences.append("A participant's DoE comes from its rows marked in use_for_doe, if any.")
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
        sentences.append(f"Where no degrees of freedom are stated, {s.dof:g} were assumed.")
    return sentences


def input_table(c: Comparison) -> Table:
    """Return a comparison's table with every digit. Read again, it leaves out the same results."""
    table, remarks = c.listed_table, []
    if c.excluded:
        is_excluded = ~c.included[c.listed.participant]
        table["include"] = c.used & ~is_excluded
        remarks.append('The column "include" was set to "no" for the excluded participants.')
        # Those marks cannot also say that one of its rows is not in the fit.
        if (unused := table.index[is_excluded & ~c.used & ~c.doe_rows]).size:
            table, rows = table.drop(unused), listing([*map(str, unused)])
            remarks.append(f"Their rows that were not used at all are not shown: {rows}.")
    if c.settings.drop:
        remarks.append(f"The rows of {listing(c.settings.drop)} were dropped, and are not shown.")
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
    return Table("Input table", columns, " ".join([f"The table as it was read.{unit}", *remarks]))
