"""The report of one comparison, for a reader who has five minutes."""

from dataclasses import replace

import numpy as np
import xarray as xr

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.reported_results import own_means, repeater, rows_of
from kcbayes.finding_text import as_note
from kcbayes.model.comparison import Comparison
from kcbayes.report.contents import shared
from kcbayes.report.contents.choices import on_the_choices
from kcbayes.report.contents.shared import MOST_DRAWN, picture
from kcbayes.report.document import Item, Picture, Section, sections, without
from kcbayes.report.fit_tables import estimate_tables
from kcbayes.report.method_text import describe_method, describe_size, input_table
from kcbayes.report.plots import fit as plots
from kcbayes.report.plots import reported
from kcbayes.report.plots.results_axes import MOST_PANELS
from kcbayes.report.relative_units import Shown
from kcbayes.report.study_tables import choice_in_words
from kcbayes.report.table import Table, paragraphs, parameter_in_words
from kcbayes.results.precise import Precise
from kcbayes.results.quoted import as_quoted
from kcbayes.wording.phrases import listing
from kcbayes.wording.rounding import to_match, with_uncertainty, with_unit

_VALUES_IN_A_SENTENCE = 4


def body(e: Evaluation) -> list[Section]:
    c, f, shown = e.comparison, e.fit, Shown.for_doe(e.fit)
    readable, (reference, doe, *others) = shown.applied_to(f), tables(e)
    is_drawn = len(c.participants) <= MOST_DRAWN
    pairs = [picture(plots.bilateral, f, "Which pairs differ by more than their U.")]
    weightless = c.settings.has_bias and c.settings.estimator == "gls" and not c.has_marks
    return sections(
        {
            "Findings": findings(e),
            "Results": [*(_results(e) if is_drawn else []), reference, *others],
            shared.DOE: [*[doe_picture(f)] * is_drawn, shared.printed(doe)],
            shared.METHOD: [
                " ".join(describe_method(c, readable)),
                shared.on_plain_ratios(shown),
                shared.to_repeat(e.result),
                *shared.notes_in_order(map(as_note, e.findings)),
            ],
            shared.CHOICES: on_the_choices(e),
            shared.BILATERAL: [
                *pairs * (shared.LARGEST_MATRIX < len(c.participants) <= MOST_DRAWN),
                *shared.bilateral(readable, " None depends on the weights." * weightless),
            ],
            "Input": [shared.printed(without(input_table(c), "measurand"))],
        }
    )


def tables(e: Evaluation) -> list[Table]:
    """Return the reference values, the DoE and any others."""
    shown = Shown.for_doe(e.fit)
    validation = shown.applied_to(e.result) if e.is_validated else None
    reference, doe, *others = estimate_tables(shown.applied_to(e.fit), validation)
    return [
        without(reference, *["artefact"] * ("artefact" not in e.comparison.table)),
        replace(without(doe, "p"), caption=doe.caption + shared.on_ratios(shown)),
        *others,
    ]


def doe_picture(f: xr.Dataset) -> Picture:
    bars = "95 % intervals" if "doe_lower" in f else "expanded uncertainties"
    return picture(plots.doe, f, f"Degrees of equivalence with their {bars}.", close_up=True)


def _in_words(fit: xr.Dataset, unit: str) -> str:
    """Return one reference value. An infinite uncertainty gives way to the interval."""
    value, u = Precise.of(fit, "reference_value").item(), float(fit["u_reference_value"])
    if np.isfinite(u):
        return with_uncertainty(value, u, unit)
    lower, upper = (Precise.of(fit, f"reference_value_{end}") for end in ("lower", "upper"))
    width = float(upper.less(lower)) / 4
    shown, *ends = (to_match(x, width) for x in (value, lower.item(), upper.item()))
    return f"{with_unit(shown, unit)}, with the 95 % interval {' to '.join(ends)}"


def reference_in_words(c: Comparison, fit: xr.Dataset) -> str:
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
        reference = f"There are {count} reference values."
    if c.design.reference_date:
        reference += f" A drift was fitted, and that is for {c.design.reference_date}."
    return reference


def opening(e: Evaluation) -> str:
    c, reference = e.comparison, reference_in_words(e.comparison, e.fit)
    reference += ' They are in the table "Reference values".' * (
        len(c.artefacts) > _VALUES_IN_A_SENTENCE
    )
    excluded = f" Excluded: {listing(c.excluded, 30)}." if c.excluded else ""
    by = f" The estimator: {choice_in_words('method', c.settings.estimator)}."
    return (
        f"The comparison has {describe_size(c)}.{by * (c.settings.estimator != 'gls')} "
        f"{reference}{excluded}"
    )


def findings(e: Evaluation) -> list[Item]:
    verdict = e.result.attrs["verdict"]
    for name in e.comparison.design.parameters:
        verdict = verdict.replace(name, f"the {parameter_in_words(name)}")
    return [opening(e) + shared.on_warnings(map(as_note, e.findings)), *paragraphs(verdict)]


def results_picture(c: Comparison, f: xr.Dataset, whose: str = "") -> Picture:
    caption = (
        f"The reported results{whose} with their U (k = 2), on the band of the reference value"
    )
    if len(c.artefacts) > MOST_PANELS:
        caption += ", which is taken off each artefact's results"
    caption += "." + " Open ones are excluded." * (not (c.used.all() and c.included.all()))
    if c.design.covariates:
        terms = [name for name, _ in c.settings.covariates] + ["the drift"] * bool(c.settings.drift)
        caption += f" The results are corrected for {listing(terms)}."
    caption += " The thin lines add the dark uncertainty τ." * bool(float(f.get("tau", 0)))
    return picture(reported.results, f, caption, close_up=True)


def _results(e: Evaluation) -> list[Item]:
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
