"""All that is known of one comparison beyond its report and the pilot's notes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from kcbayes.evaluation.measurand_results import Evaluation, summary_of
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import as_note
from kcbayes.report import fit_tables
from kcbayes.report.contents.shared import LARGEST_MATRIX, MOST_DRAWN, picture, printed
from kcbayes.report.document import Item, Points, Section, sections
from kcbayes.report.finding_items import answer_items, answers_of, as_paragraph
from kcbayes.report.plots import fit as plots
from kcbayes.report.plots import studies
from kcbayes.report.plots import validation as checks
from kcbayes.report.relative_units import Shown
from kcbayes.report.study_tables import choice_in_words, study_table
from kcbayes.report.table import Table
from kcbayes.report.validation_tables import validation_tables
from kcbayes.wording.phrases import parameter_in_words
from kcbayes.wording.rounding import printable

_CAPTIONS: dict[Callable[..., Axes], str] = {
    plots.network: "Participants and the artefacts that they measured. Thicker lines and numbers "
    "count repeated measurements; open circles are excluded participants.",
    plots.bilateral: "Which pairs differ by more than their U.",
    plots.residuals: "Normalised residuals. About 1 in 20 should lie outside the band.",
    plots.uncertainty_split: "Each bar is divided as the variance is.",
    plots.posterior: "The same model by a second, independent route.",
    checks.analytic_vs_sampled: "About 1 point in 20 should lie outside the band.",
    checks.covariance_z: "Each element of the covariance, in standard errors.",
    checks.convergence: "One line for each parameter.",
    studies.sweep: "A reference value as the stated uncertainties change.",
    studies.coverage: "What ±2u covers.",
    studies.leave_one_out: "A reference value without each participant.",
    studies.budget: "Each source's share of each variance.",
}
_STUDY_PLOTS: dict[str, Callable[..., Axes]] = {
    "sweep": studies.sweep,
    "sweep_rederived": studies.sweep,
    "uncertain_variances": studies.coverage,
    "leave_one_out": studies.leave_one_out,
    "budget": studies.budget,
}
_ON_THE_PARTS = (
    "{} is what the errors that are common to all of a participant's results add to the "
    "covariance, any dark uncertainty included. The rest counts as random."
)
_ON_THE_VALIDATION = (
    "The comparison was simulated many times with new errors from every source, and solved each "
    "time with the same weights. The scatter of those results should match the analytic "
    "uncertainties. This tests the calculation, not the participants or the quoted interval."
)
_ON_RATIOS = "Where a table here states no unit, a relative figure is a plain ratio."
_IN_THE_NOTES = ("methods", "budget")
_FLAT = 1e-6


def _drawn(e: Evaluation, result: Any, *functions: Callable[..., Axes]) -> list[Item]:
    """Return a picture of a result by each plot, unless the parameters are too many to draw."""
    if e.comparison.design.size > MOST_DRAWN:
        return []
    return [picture(plot, result, _CAPTIONS[plot]) for plot in functions]


def appendix(e: Evaluation, everything: bool = False) -> list[Section]:
    """Return the sections of the appendix.

    ``everything`` keeps those that say nothing about this comparison, as the workbook does.
    """
    f, v, c = e.fit, e.result, e.comparison
    parts: dict[str, list[Item]] = {}
    details = [as_paragraph(own) for each in answers_of(v) if (own := each.all_details)]
    if everything and details:
        parts["More on the three answers"] = [*details]
    if has_several := len(c.artefacts) > 1:
        parts["Who measured what"] = _drawn(e, c, plots.network)
    if 3 < len(c.participants) <= LARGEST_MATRIX:
        parts["Bilateral degrees of equivalence"] = _drawn(e, f, plots.bilateral)
    if f["normalised_residual"].notnull().any() and c.listed.rows > len(c.participants):
        parts["Residuals"] = _drawn(e, f, plots.residuals)
    if "covariance_systematic" in f and (
        everything or (f["covariance_systematic"].any() and f["covariance_random"].any())
    ):
        parts["Random and systematic parts"] = [
            _ON_THE_PARTS.format(fit_tables.systematic_name(f)),
            *_drawn(e, f, plots.uncertainty_split),
            fit_tables.split_table(f),
        ]
    if "u_sampled" in v:
        sampled = _drawn(e, v, checks.analytic_vs_sampled, checks.covariance_z, checks.convergence)
        parts["Monte Carlo validation"] = [_ON_THE_VALIDATION, *sampled, *validation_tables(v)]
    else:
        parts["Tests of consistency"] = [*validation_tables(v)]
    parts["Sensitivity"] = []
    for name, study in e.studies.items():
        if everything or (name not in _IN_THE_NOTES and _says_something(study)):
            graph = _drawn(e, study, _STUDY_PLOTS[name]) if name in _STUDY_PLOTS else []
            is_told = name == "leave_one_out" and not everything
            answers = [] if is_told else answer_items(answers_of(study))
            parts["Sensitivity"] += [study_table(study), *answers, *graph]
    if e.study_findings:
        parts["Sensitivity"].append(Points([as_note(each, as_flag) for each in e.study_findings]))
    parts |= {section.title: section.items for section in posterior(e)}
    if has_several and "doe_by_artefact" in f:
        readable = f if everything else Shown.for_doe(f).applied_to(f)
        table = fit_tables.pair_table(readable, "doe_by_artefact", "DoE for each artefact")
        parts["Each artefact on its own"] = [table]
    found = sections({title: map(_in_words, items) for title, items in parts.items()})
    if c.settings.relative and found and not everything:
        found[0].items.insert(0, _ON_RATIOS)
    return found


def posterior(e: Evaluation) -> list[Section]:
    """Return the section on the Bayesian posterior, if one was sampled."""
    if e.posterior is None:
        return []
    tables = fit_tables.posterior_tables(summary_of(e.posterior), e.fit)
    graph = _drawn(e, e.posterior, plots.posterior)
    answers = answer_items(answers_of(e.posterior))
    return [Section("Bayesian posterior", [*answers, *graph, *tables])]


def methods_table(e: Evaluation) -> list[Item]:
    """Return the table of what the other methods give, if those were tried."""
    return [_in_words(study_table(e.studies["methods"]))] if "methods" in e.studies else []


def budget_items(e: Evaluation) -> list[Item]:
    """Return where the uncertainties come from, or why that is not known."""
    if (study := e.studies.get("budget")) is None:
        reasons = (x for x in e.study_findings if x.data.get("study") == "budget")
        return [as_paragraph(reason for found in reasons for reason in found.reasons)]
    has_parts = int((study["share"] > 0).any("parameter").sum()) > 1
    graph = _drawn(e, study, studies.budget) if has_parts else []
    return [*answer_items(answers_of(study)), _in_words(printed(study_table(study))), *graph]


def _says_something(study: xr.Dataset) -> bool:
    """Return whether a study shows anything, which one of shifts does only if there is a shift."""
    return "shift" not in study or not bool((study["shift"].fillna(0) < _FLAT).all())


def _in_words(item: Item) -> Item:
    """Return an item with people's words for the parameters or methods in a table's first column.

    A workbook has a column's values, so it keeps the names that programs use.
    """
    if not isinstance(item, Table) or item.columns[0].header not in ("parameter", "method"):
        return item
    first, *others = item.columns
    is_method = first.header == "method"
    words = [
        choice_in_words("method", x) if is_method else parameter_in_words(x) for x in first.values
    ]
    return replace(item, columns=[replace(first, text=[*map(printable, words)]), *others])
