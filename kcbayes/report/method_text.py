"""People's words for a method and its figures, and the input as it was understood."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.finding import Finding, note
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import as_label
from kcbayes.model.own_method import as_record
from kcbayes.model.settings import CUT_OFF_RULES
from kcbayes.model.table import REMAINDER
from kcbayes.report.table import Column, Table, as_given, labels, plain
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
TAU_NAMES = {
    "dersimonian-laird": "DerSimonian–Laird",
    "mandel-paule": "Mandel–Paule",
    "reml": "REML",
    "mandel-paule-95": "Mandel–Paule at the 95 % point of χ²",
}
_STEPWISE = (
    "The rule is to exclude the largest |En| and evaluate again, while {} and more than two "
    "participants are included."
)
_SELECTIONS = {
    "largest-en": _STEPWISE.format("that |En| is above 1"),
    "birge": _STEPWISE.format(
        "the Birge ratio is above √(1 + √(8/ν)), for its ν degrees of freedom,"
    ),
}

_FIGURES = {
    "cut_off": ("cut-off-applied", "The cut-off is {}."),
    "tau": ("dark-applied", "The dark uncertainty is τ = {}."),
    "scale_factor": ("scale-factor-applied", "The scale factor is {}."),
    "instability": ("instability-applied", "The instability is {} at each visit."),
}
_OPTIONS = {
    "dark": "dark uncertainty",
    "select": "rule of exclusion",
    "exclude": "excluded by the pilot",
    "drop": "left out altogether",
    "dof": "degrees of freedom",
    "bias": "participants' bias",
    "shared": "shared uncertainty components",
    "reference": "given reference values",
    "random_covariance": "covariance matrix",
    "tau_scale": "scale of the prior of τ",
    "level": "level of the subset",
    "relative": "relative analysis",
}
_COLUMNS = {
    "dof": "degrees of freedom",
    "dof_random": "degrees of freedom, random",
    "dof_systematic": "degrees of freedom, systematic",
    "reference": "reference value",
    "u_reference": "u of reference value",
    "include": "included",
    "use_for_doe": "gives the DoE",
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
    **{name: MethodWords(f"τ by {words}") for name, words in TAU_NAMES.items()},
    "mandel-paule-95": MethodWords("τ by Mandel–Paule, 95 %"),
    "mean": MethodWords(
        "arithmetic mean",
        "the arithmetic mean. Its standard uncertainty is s / √n, where s is the standard "
        "deviation of the n results, and its interval is Student's",
    ),
    "sample-median": MethodWords(
        "sample median",
        "the median of the n results. Its standard uncertainty is √(π/2n) × 1.4826 × their median "
        "absolute deviation",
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


def own_function(record: Mapping[str, str]) -> str:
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
        return MethodWords(name["function"], own_function(name))
    in_words = name.replace("-", " ")
    return _METHODS.get(name, MethodWords(in_words, in_words))


def estimator_words(c: Comparison) -> MethodWords:
    """Return the words for a comparison's estimator."""
    return method_words(as_record(c.settings.estimator))


def describe_size(c: Comparison) -> str:
    """Return the numbers of measurements, artefacts and participants, as part of a sentence."""
    parts = f", with the components {listing(c.components.names)}" if c.components else ""
    return (
        f"{counted(c.measurements, 'measurement')} of {counted(len(c.artefacts), 'artefact')} by "
        f"{counted(len(c.participants), 'participant')}{parts}"
    )


def reference_kind(c: Comparison) -> str:
    """Return what follows "The reference value is", in short."""
    if c.settings.reference:
        return "given"
    if estimator_words(c).description:
        return f"found by the method “{estimator_words(c).label}”"
    if not c.design.is_plain_mean or c.settings.offset:
        return "found by least squares"
    kinds = {"equal": "the mean", "power-moderated": "the power-moderated mean"}
    return kinds.get(str(c.settings.weights), "the weighted mean")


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
    if s.vector and rule in ("inverse-variance", "minimum-variance"):
        of = "mean result" if has_repeats(c) else "result"
        with_dark = "" if s.dark is None else ", with the dark covariance added"
        return (
            f"Each {'included ' if c.excluded else ''}participant's weight is proportional to the "
            f"inverse of the covariance matrix of its {of}{with_dark}."
        )
    if "weights" in s.functions:
        weights = f"weights from {own_function(as_record(s.weights))}"
    if rule == "inverse-variance" and s.dark is not None:
        weights = "weights proportional to 1/(u² + τ²), where τ is the dark uncertainty"
    sentences = [f"The participants have {weights}."]
    if _is_weighted_mean(c):
        sentences = [f"The reference value is the weighted mean, with {weights}."]
    if rule in ("inverse-variance", *CUT_OFF_RULES) and has_repeats(c):
        sentences.append("Here u is the standard uncertainty of a participant's mean result.")
    if s.dark is not None and "weights" in s.functions:
        sentences.append("The uncertainties from which they follow include the dark uncertainty τ.")
    elif s.dark is not None and rule not in (None, "equal", "inverse-variance"):
        sentences.append("The weights include the dark uncertainty τ.")
    return " ".join(sentences)


def _is_weighted_mean(c: Comparison) -> bool:
    """Return whether a fit with weights has one reference value, their mean of the results."""
    return c.design.is_plain_mean and not (c.settings.offset or c.settings.relative)


def has_repeats(c: Comparison) -> bool:
    """Return whether a participant has more than one result."""
    return c.listed.rows > len(c.stacked.participants)


def describe_link(e: Evaluation) -> str:
    """Return the sentence that says what a link's result is linked to."""
    assert e.chain is not None
    primary, *before = e.chain.names[: e.chain.earlier + 1]
    through = f" and to {listing(before)}" if before else ""
    return f"The results are linked to {primary}{through}, whose own results do not change."


def describe_selection(settings: Mapping[str, Any]) -> str:
    """Return the sentence on the rule of exclusion, from the settings as a result records them."""
    rule = settings.get("select")
    if isinstance(rule, Mapping):
        return f"The participants were selected by {own_function(rule)}."
    return _SELECTIONS.get(str(rule), "The largest consistent subset was selected (Cox 2007).")


def describe_figures(c: Comparison, fit: xr.Dataset) -> list[Finding]:
    """Return the sentences on what the method has made of these results, such as τ.

    Each is a note with its figures, so that those of several measurands can be merged.
    """
    sentences = []
    if c.excluded:
        text = f"Excluded, with weight 0: {listing(c.excluded, 1000)}."
        sentences.append(note("exclusion-applied", text, participant=c.excluded))
    for name, (code, words) in _FIGURES.items():
        if name in fit:
            figure = with_unit(f"{float(fit[name]):.4g}", fit[name].attrs["units"])
            sentences.append(note(code, words.format(figure), figure=float(fit[name])))
    if c.design.reference_date:
        sentences.append(note("date-applied", f"The reference date is {c.design.reference_date}."))
    if "seed" in fit.attrs:
        text = "The estimator took {draws:,} draws, with the seed {seed}.".format(**fit.attrs)
        sentences.append(note("draws-applied", text))
    return sentences


def option_in_words(option: str) -> str:
    """Return what participants call the choice that an option makes."""
    return _OPTIONS.get(option, option.replace("_", " "))


def column_in_words(column: str) -> str:
    """Return what participants call one of a table's columns."""
    return _COLUMNS.get(column, column.replace("_", " "))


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
