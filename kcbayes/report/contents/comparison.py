"""The pictures of one comparison, and its opening and tables for the pilot."""

from dataclasses import replace

import numpy as np
import xarray as xr

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.reported_results import own_means, repeater, rows_of
from kcbayes.model.comparison import Comparison
from kcbayes.report.contents import shared
from kcbayes.report.contents.shared import picture
from kcbayes.report.document import Item, Picture
from kcbayes.report.finding_items import answer_items, answers_of
from kcbayes.report.fit_tables import estimate_tables
from kcbayes.report.known_table import known_tables
from kcbayes.report.method_text import describe_size, estimator_words
from kcbayes.report.pilot_table import relative_in_words
from kcbayes.report.plots import fit as plots
from kcbayes.report.plots import reported
from kcbayes.report.plots.results_axes import MOST_PANELS
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import Table, without
from kcbayes.results.labelling import as_quoted
from kcbayes.results.precise import Precise
from kcbayes.wording.phrases import listing
from kcbayes.wording.rounding import to_match, with_uncertainty, with_unit

_VALUES_IN_A_SENTENCE = 4


def tables(e: Evaluation) -> list[Table]:
    """Return the tables of the reference values, of the DoE, and any others."""
    shown = Shown.for_doe(e.fit)
    validation = shown.applied_to(e.result) if e.is_validated else None
    reference, doe, *others = estimate_tables(shown.applied_to(e.fit), validation)
    return [
        without(reference) if "artefact" in e.comparison.table else without(reference, "artefact"),
        replace(doe, caption=doe.caption + shared.on_ratios(shown)),
        *known_tables(e.comparison, e.fit, shown.applied_to(e.fit)),
        *others,
    ]


def doe_picture(f: xr.Dataset) -> Picture:
    bars = "95 % intervals" if "doe_lower" in f else "expanded uncertainties"
    tau = ", which include τ" if float(f.get("tau", 0)) else ""
    caption = f"Degrees of equivalence (DoE) with their {bars}{tau}."
    return picture(plots.doe, f, caption, close_up=True)


def _in_words(fit: xr.Dataset, unit: str) -> str:
    """Return one reference value in words. An infinite uncertainty gives way to the interval."""
    value, u = Precise.of(fit, "reference_value").item(), float(fit["u_reference_value"])
    if np.isfinite(u):
        return with_uncertainty(value, u, unit)
    lower, upper = (Precise.of(fit, f"reference_value_{end}") for end in ("lower", "upper"))
    width = float(upper.less(lower)) / 4
    shown, *ends = (to_match(x, width) for x in (value, lower.item(), upper.item()))
    return f"{with_unit(shown, unit)}, with the 95 % interval {' to '.join(ends)}"


def reference_in_words(c: Comparison, fit: xr.Dataset) -> str:
    """Return the sentence that states the reference values, or counts them if they are many."""
    f, count = as_quoted(fit), len(c.artefacts)
    values = [
        _in_words(f.isel(artefact=j), c.unit) for j in range(min(count, _VALUES_IN_A_SENTENCE))
    ]
    if count == 1:
        reference = f"The reference value is {values[0]}."
    elif count <= _VALUES_IN_A_SENTENCE:
        named = (f"{name}: {value}" for name, value in zip(c.artefacts, values, strict=True))
        reference = f"The reference values are, for {'; for '.join(named)}."
    else:
        reference = f"Each of the {count} artefacts has a reference value."
    if c.design.reference_date:
        reference += f" A drift was fitted, and that is for {c.design.reference_date}."
    return reference


def opening(e: Evaluation, with_reference: bool = True) -> str:
    """Return a report's first paragraph: the size, the reference values, and who is excluded."""
    c, words = e.comparison, estimator_words(e.comparison)
    sentences = [f"The comparison has {describe_size(c)}."]
    if words.description:
        sentences.append(f"The estimator: {words.label}.")
    sentences += relative_in_words(e.fit)
    if with_reference:
        sentences.append(reference_in_words(c, e.fit))
        if len(c.artefacts) > _VALUES_IN_A_SENTENCE:
            sentences.append('They are in the table "Reference values".')
    if c.excluded:
        sentences.append(f"Excluded: {listing(c.excluded, 30)}.")
    return " ".join(sentences)


def findings(e: Evaluation) -> list[Item]:
    """Return the first section of a report: the opening, and the validation's answers."""
    return [opening(e) + shared.on_warnings(e.findings), *answer_items(answers_of(e.result))]


def results_picture(c: Comparison, f: xr.Dataset, whose: str = "") -> Picture:
    """Return the picture of the reported results. ``whose`` names a measurand in its caption."""
    caption = (
        f"The reported results{whose} with their U (k = 2), on the band of the reference value"
    )
    if len(c.artefacts) > MOST_PANELS:
        caption += ", which is taken off each artefact's results"
    caption += "."
    if not (c.used.all() and c.included.all()):
        caption += " Open ones are excluded."
    if c.design.covariates:
        terms = [name for name, _ in c.settings.covariates]
        if c.settings.drift:
            terms.append("the drift")
        caption += f" The results are corrected for {listing(terms)}."
    if float(f.get("tau", 0)):
        caption += " The thin lines add the dark uncertainty τ."
    return picture(reported.results, f, caption, close_up=True)


def results_pictures(e: Evaluation) -> list[Item]:
    """Return the pictures of the results: by participant, and by date and in pairs if possible."""
    c, f = e.comparison, e.fit
    found: list[Item] = [results_picture(c, f)]
    if (rows := rows_of(c, f))["day"].nunique() > 1:
        caption = "The results against time, with their U"
        caption += " and the fitted drift." if c.settings.drift else ". No drift was fitted."
        if (pilot := repeater(rows)) is not None:
            caption += f" The dashed line joins the repeats of {c.participants[pilot]}."
        found.append(picture(reported.against_time, f, caption, close_up=True))
    if len(c.artefacts) == 2 and np.isfinite(own_means(c, f)[0]).all(axis=1).sum() > 1:
        caption = (
            "Youden plot: each participant's DoE on one artefact against that on the other. A bias "
            "moves a point along the diagonal, and only other errors move it away."
        )
        found.append(picture(reported.youden, f, caption, close_up=True))
    return found
