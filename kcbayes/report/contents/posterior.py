"""The report of a posterior that the user has sampled. Every estimate in it is from those draws."""

import json
from collections.abc import Mapping

from kcbayes.evaluation.given_posterior import fit_beside
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.spelling import as_flag
from kcbayes.report.contents import shared
from kcbayes.report.contents.comparison import reference_in_words
from kcbayes.report.document import Document, Item, Section, sections
from kcbayes.report.finding_items import answer_items, answers_of
from kcbayes.report.fit_tables import posterior_tables, users_table
from kcbayes.report.method_text import describe_size, input_table
from kcbayes.report.plots import fit as plots
from kcbayes.report.table import without
from kcbayes.wording.phrases import listing

_BESIDE = (
    'The columns "least squares" and the points "GLS" are for comparison only. They are the usual '
    "fit of the table, without anything that the Bayesian model adds."
)
_OF_THE_MODEL = "users-model"


class PosteriorReport:
    """Each measurand's posterior, as a document to read and as one of tables for a workbook."""

    def __init__(self, title: str, evaluations: Mapping[str, Evaluation]) -> None:
        self._title, self._evaluations = title, evaluations

    def to_read(self) -> Document:
        return self._document(is_printed=True)

    def in_tables(self) -> Document:
        return self._document(is_printed=False)

    def _document(self, is_printed: bool) -> Document:
        each = {f"Measurand {n}": _body(e, is_printed) for n, e in self._evaluations.items()}
        if len(each) == 1:
            return Document(self._title, {"": next(iter(each.values()))})
        opening = f"This report has one posterior for each of {listing(self._evaluations, 30)}."
        return Document(self._title, {"": [Section("Contents", [opening])], **each})


def _body(e: Evaluation, is_printed: bool) -> list[Section]:
    """Return the sections of one measurand's report."""
    c, summary = e.comparison, e.result
    on_model = [each.worded(as_flag) for each in e.findings if each.code == _OF_THE_MODEL]
    notes = [each for each in e.findings if each.code != _OF_THE_MODEL]
    opening = f"The comparison has {describe_size(c)}. {reference_in_words(c, summary)}"
    if c.excluded:
        opening += f" Excluded: {listing(c.excluded, 30)}."
    fit = fit_beside(c, summary)
    results: list[Item] = [] if fit is None else [_BESIDE]
    if len(c.participants) <= shared.MOST_DRAWN:
        caption = "The posterior's DoE with their 95 % intervals."
        results.append(shared.picture(plots.posterior, summary, caption))
    contents: dict[str, list[Item]] = {
        "Findings": [
            *on_model,
            opening + shared.on_warnings(notes),
            *answer_items(answers_of(summary)),
        ],
        "Results": [*results, *posterior_tables(summary, fit), *users_table(e.posterior)],
        shared.METHOD: [_method(e), *shared.notes_in_order(notes)],
        "Input": [without(input_table(c), "measurand")],
    }
    return sections(
        {
            title: shared.all_printed(items) if is_printed else [*items]
            for title, items in contents.items()
        }
    )


def _method(e: Evaluation) -> str:
    """Return the paragraph on the model and the run."""
    attrs = e.result.attrs
    options = json.loads(attrs["options"])
    effects = "fixed" if options["effects"] == "fixed" else f"random ({options['effects']})"
    u = "exact" if options["variances"] == "known" else "estimates with their degrees of freedom"
    sentences = [
        f"The Bayesian model takes the participants' effects as {effects}, and their u as {u}."
    ]
    priors = ({"tau": attrs["tau_scale"]} if "tau_scale" in attrs else {}) | options["priors"]
    held = options.get("model", {}).get("held", ())
    for name, prior in ((name, prior) for name, prior in priors.items() if name not in held):
        law = (
            "the user's own"
            if prior == "distribution"
            else f"half-Cauchy with the scale {prior:.4g}"
        )
        sentences.append(f"The prior of {name} is {law}.")
    if "model" in options:
        sentences.append("The user has extended it in PyMC. To repeat this needs that program.")
    sentences.append(
        f"It was sampled by kcbayes {attrs['kcbayes_version']}, in {options['chains']} chains of "
        f"{options['draws']:,} draws with the seed {options['seed']}. The input's SHA-256 hash is "
        f"{e.comparison.record['input_hash']}."
    )
    return " ".join(sentences)
