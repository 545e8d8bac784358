"""What a report holds, in order. The page and the workbook are two renderings of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kcbayes.errors import listing
from kcbayes.evaluation.evaluation import Evaluation, summary_of
from kcbayes.report import fit_tables
from kcbayes.report.method_text import describe_method, describe_size, input_table
from kcbayes.report.plots import results, studies
from kcbayes.report.plots import validation as checks
from kcbayes.report.study_tables import study_table
from kcbayes.report.table import Heading, Table, labels, paragraphs
from kcbayes.report.validation_tables import measurands_table, validation_tables
from kcbayes.results.precise import Precise
from kcbayes.results.quoted import as_quoted
from kcbayes.results.rounding import to_match, with_uncertainty, with_unit

_VALUES_IN_A_SENTENCE = 4
_MOST_DRAWN = 200
"""A plot with one row for each parameter is no longer legible beyond this."""
_CAPTIONS: dict[Callable[..., Axes], str] = {
    results.doe: "Degrees of equivalence with expanded uncertainties.",
    results.bilateral: "Which pairs differ by more than their U.",
    results.network: "Participants and the artefacts that they measured. Thicker lines and numbers "
    "count repeated measurements; open circles are excluded participants.",
    results.residuals: "Normalised residuals. About 1 in 20 should lie outside the band.",
    results.uncertainty_split: "Each bar is divided as the variance is.",
    results.posterior: "The same model by a second, independent route.",
    checks.analytic_vs_sampled: "About 1 point in 20 should lie outside the band.",
    checks.covariance_z: "Each element of the covariance, in standard errors.",
    checks.convergence: "One line for each parameter.",
    studies.sweep: "A reference value as the uncertainties and weights change.",
    studies.coverage: "What ±2u covers.",
    studies.leave_one_out: "A reference value without each participant.",
    studies.methods: "A reference value by each method.",
}
_STUDY_PLOTS: dict[str, Callable[..., Axes]] = {
    "sweep_rederived": studies.sweep,
    "uncertain_variances": studies.coverage,
    "leave_one_out": studies.leave_one_out,
    "methods": studies.methods,
}
_WITH_INTERVALS = "Degrees of equivalence with their 95 % intervals."
_ON_THE_PARTS = (
    "{} is what the errors that are common to all of a participant's results add to the "
    "covariance, any dark uncertainty included. The rest counts as random."
)
_ON_THE_VALIDATION = (
    "The comparison was simulated many times with new errors from every source, and solved each "
    "time with the same weights. The scatter of those results should match the analytic "
    "uncertainties. This tests the calculation, not the participants or the quoted interval."
)


@dataclass(frozen=True)
class Picture:
    draw: Callable[[Axes], Axes]
    caption: str


@dataclass(frozen=True)
class Bilateral:
    """The matrix of a fit, which the page and the workbook lay out differently."""

    fit: xr.Dataset


@dataclass(frozen=True)
class Section:
    title: str
    items: list[str | Heading | Table | Picture | Bilateral]


def _in_words(fit: xr.Dataset, unit: str) -> str:
    """Return one reference value. An infinite uncertainty gives way to the interval."""
    value, u = Precise.of(fit, "reference_value").item(), float(fit["u_reference_value"])
    if np.isfinite(u):
        return with_uncertainty(value, u, unit)
    lower, upper = (Precise.of(fit, f"reference_value_{end}") for end in ("lower", "upper"))
    width = float(upper.less(lower)) / 4
    shown, *ends = (to_match(x, width) for x in (value, lower.item(), upper.item()))
    return f"{with_unit(shown, unit)}, with the 95 % interval {' to '.join(ends)}"


def findings(e: Evaluation) -> list[Heading | str]:
    f, c = as_quoted(e.fit), e.comparison
    count = len(c.artefacts)
    values = [
        _in_words(f.isel(artefact=j), c.unit) for j in range(min(count, _VALUES_IN_A_SENTENCE))
    ]
    if count == 1:
        reference = f"The reference value is {values[0]}."
    elif count <= _VALUES_IN_A_SENTENCE:
        named = (f"{name}: {value}" for name, value in zip(c.artefacts, values, strict=True))
        reference = f"The reference values are, for {'; for '.join(named)}."
    else:
        reference = f"The {count} reference values are in the table below."
    excluded = f" Excluded from it: {listing(c.excluded, 30)}." if c.excluded else ""
    excluded = excluded.replace(" it:", " them:", 1) if count > 1 else excluded
    by = f" The estimator is {c.settings.estimator}." * (c.settings.estimator != "gls")
    opening = f"The comparison has {describe_size(c)}.{by} {reference}{excluded}"
    return [opening, *paragraphs(e.result.attrs["verdict"])]


def sections(e: Evaluation) -> list[Section]:
    f, v, c = e.fit, e.result, e.comparison

    def drawn(result: Any, *plots: Callable[..., Axes], caption: str = "") -> list[Any]:
        pictures = [Picture(partial(plot, result), caption or _CAPTIONS[plot]) for plot in plots]
        return pictures if c.design.size <= _MOST_DRAWN else []

    reference, doe, *others = fit_tables.estimate_tables(f, v)
    graphs = drawn(f, results.doe, caption=_WITH_INTERVALS * ("doe_lower" in f))
    if c.excluded and _dwarfs_the_rest(f):
        close_up = f.isel(participant=c.included)
        caption = "The included participants alone, on a finer scale."
        graphs += drawn(close_up, results.doe, caption=caption)
    residuals = drawn(f, results.residuals)
    if f["normalised_residual"].isnull().all():
        residuals = ["The fit passes through every row, so there are no residuals to show."]
    parts: dict[str, list[Any]] = {
        "Findings": [*findings(e), reference, *others],
        "Degrees of equivalence": [*graphs, doe],
        "Bilateral degrees of equivalence": [*drawn(f, results.bilateral), Bilateral(f)],
        "Who measured what": drawn(c, results.network) + residuals,
    }
    if c.settings.estimator == "gls":
        parts["Random and systematic parts"] = [
            _ON_THE_PARTS.format(fit_tables.systematic_name(f)),
            *drawn(f, results.uncertainty_split),
            fit_tables.split_table(f),
        ]
        sampled = drawn(v, checks.analytic_vs_sampled, checks.covariance_z, checks.convergence)
        parts["Monte Carlo validation"] = [_ON_THE_VALIDATION, *sampled, *validation_tables(v)]
    else:
        parts["Tests of consistency"] = validation_tables(v)
    parts["Sensitivity"] = []
    for name, study in e.studies.items():
        graph = drawn(study, _STUDY_PLOTS[name]) if name in _STUDY_PLOTS else []
        if c.settings.reference:
            graph = graph if name in ("uncertain_variances", "methods") else []
        if name == "budget" and c.settings.shared:
            graph = drawn(study, studies.budget, caption="Each source's share of each variance.")
        parts["Sensitivity"] += [study_table(study), study.attrs["verdict"], *graph]
    if e.posterior is not None:
        graph = drawn(e.posterior, results.posterior)
        tables = fit_tables.posterior_tables(summary_of(e.posterior), f)
        parts["Bayesian posterior"] = [e.posterior.attrs["verdict"], *graph, *tables]
    if len(c.artefacts) > 1 and "doe_by_artefact" in f:
        table = fit_tables.pair_table(f, "doe_by_artefact", "DoE for each artefact")
        parts["Each artefact on its own"] = [table]
    parts["Method"] = describe_method(c, f)
    notes = list(dict.fromkeys([*e.notes, *f.attrs["notes"]]))
    parts["Notes"] = notes or ["Nothing had to be assumed."]
    parts["Input"] = [input_table(c), provenance_table(v)]
    return [Section(title, items) for title, items in parts.items() if items]


def _dwarfs_the_rest(f: xr.Dataset) -> bool:
    reach = abs(f["doe"]) + f["expanded_u_doe"].where(np.isfinite, 0)
    return bool(reach.max() > 3 * reach[f["included"].values].max())


def provenance_table(validation: xr.Dataset) -> Table:
    facts = {
        "kcbayes version": validation.attrs["kcbayes_version"],
        "seed": validation.attrs["seed"],
        "draws": validation.attrs["draws"],
        "input hash (SHA-256)": validation.attrs["input_hash"],
    }
    return Table(
        "To repeat this evaluation", [labels("item", list(facts)), labels("value", facts.values())]
    )


def summary(evaluations: dict[str, Evaluation]) -> Section:
    text = (
        f"Each of the {len(evaluations)} measurands was evaluated on its own, and has a part below."
    )
    is_link = any(e.chain for e in evaluations.values())
    return Section("Summary", [text] if is_link else [text, measurands_table(evaluations)])
