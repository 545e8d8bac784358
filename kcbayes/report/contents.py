"""What a report holds, in order. The page and the workbook are two renderings of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from kcbayes.bayes.sampling import sample_posterior, summarise
from kcbayes.errors import listing
from kcbayes.model.comparison import Comparison
from kcbayes.protocol.fitting import fit
from kcbayes.report import fit_tables
from kcbayes.report.method_text import describe_method, describe_size, input_table
from kcbayes.report.plots import results, studies
from kcbayes.report.plots import validation as checks
from kcbayes.report.rounding import with_uncertainty
from kcbayes.report.study_tables import study_table
from kcbayes.report.table import Table, labels, measured, plain
from kcbayes.sensitivity.usual_studies import usual_studies
from kcbayes.validation.validating import validate

_VALUES_IN_A_SENTENCE = 4
_MOST_DRAWN = 200
"""A plot with one row for each parameter is no longer legible beyond this."""
_STUDY_PLOTS: dict[str, tuple[Callable[..., Axes], str]] = {
    "sweep_rederived": (
        studies.sweep,
        "A reference value as the uncertainties and weights change.",
    ),
    "uncertain_variances": (studies.coverage, "What ±2u covers."),
    "leave_one_out": (studies.leave_one_out, "A reference value without each participant."),
    "methods": (studies.methods, "A reference value by each method."),
}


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
    items: list[str | Table | Picture | Bilateral]


@dataclass
class Evaluation:
    """Every result for one measurand."""

    comparison: Comparison
    fit: xr.Dataset
    validation: xr.Dataset
    studies: dict[str, xr.Dataset]
    posterior: Any = None
    notes: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return bool(self.validation["passed"].all())


def evaluate(c: Comparison, *, seed: int, draws: int, bayes: bool, **running: Any) -> Evaluation:
    """``running`` holds ``workers``, ``executor`` and ``progress``."""
    posterior = sample_posterior(c, seed=seed) if bayes else None
    validation = validate(c, draws=draws, seed=seed, posterior=posterior, **running)
    found, notes = usual_studies(c, seed=seed, draws=draws, **running)
    everything = [validation, *found.values(), *([] if posterior is None else [posterior])]
    all_notes = [*(note for result in everything for note in result.attrs["notes"]), *notes]
    return Evaluation(c, fit(c), validation, found, posterior, list(dict.fromkeys(all_notes)))


def findings(e: Evaluation) -> list[str]:
    f, c = e.fit, e.comparison
    values = [
        with_uncertainty(x, u, c.unit)
        for x, u in zip(f["reference_value"].values, f["u_reference_value"].values, strict=True)
    ]
    if len(values) == 1:
        reference = f"The reference value is {values[0]}."
    elif len(values) <= _VALUES_IN_A_SENTENCE:
        named = (f"{name}: {value}" for name, value in zip(c.artefacts, values, strict=True))
        reference = f"The reference values are, for {'; for '.join(named)}."
    else:
        reference = f"The {len(values)} reference values are in the table below."
    excluded = f" Excluded from it: {listing(c.excluded, 30)}." if c.excluded else ""
    excluded = excluded.replace(" it:", " them:", 1) if len(values) > 1 else excluded
    opening = f"The comparison has {describe_size(c)}. {reference}{excluded}"
    return [opening, *e.validation.attrs["verdict"].split("\n")]


def sections(e: Evaluation) -> list[Section]:
    f, v, c = e.fit, e.validation, e.comparison

    def picture(plot: Callable[..., Axes], result: Any, caption: str) -> list[Picture]:
        return (
            [Picture(partial(plot, result), caption)] if f.sizes["parameter"] <= _MOST_DRAWN else []
        )

    reference, doe, *others = fit_tables.estimate_tables(f, v)
    graphs = picture(results.doe, f, "Degrees of equivalence with expanded uncertainties.")
    if c.excluded and _dwarfs_the_rest(f):
        close_up = f[["doe", "u_doe"]].isel(participant=c.included)
        graphs += picture(
            results.doe, close_up, "The included participants alone, on a finer scale."
        )
    by_artefact = [fit_tables.pair_table(f, "doe_by_artefact", "DoE for each artefact")]
    residuals = picture(
        results.residuals, f, "Normalised residuals. About 1 in 20 should lie outside the band."
    )
    parts = [
        Section("Findings", [*findings(e), reference, *others]),
        Section("Degrees of equivalence", [*graphs, doe]),
        Section(
            "Bilateral degrees of equivalence",
            [
                *picture(results.bilateral, f, "Which pairs differ by more than their U."),
                Bilateral(f),
            ],
        ),
        Section(
            "Who measured what",
            [
                *picture(
                    results.network,
                    c,
                    "Participants and the artefacts that they measured. Thicker lines and "
                    "numbers count repeated measurements; open circles are excluded participants.",
                ),
                *(
                    residuals
                    if f["normalised_residual"].notnull().any()
                    else ["The fit passes through every row, so there are no residuals to show."]
                ),
            ],
        ),
        Section(
            "Random and systematic parts",
            [
                "FAF′ is what the participants' systematic uncertainties add to the covariance. "
                "The rest comes from the random errors.",
                *picture(results.uncertainty_split, f, "Each bar is divided as the variance is."),
                fit_tables.split_table(f),
            ],
        ),
        Section(
            "Monte Carlo validation",
            [
                "The comparison was simulated many times with new errors from every source, and "
                "evaluated each time. The scatter of those results should match the analytic "
                "uncertainties. This tests the calculation, not the participants.",
                *picture(
                    checks.analytic_vs_sampled,
                    v,
                    "About 1 point in 20 should lie outside the band.",
                ),
                *picture(
                    checks.covariance_z, v, "Each element of the covariance, in standard errors."
                ),
                *picture(checks.convergence, v, "One line for each parameter."),
                *fit_tables.validation_tables(v),
            ],
        ),
        Section("Sensitivity", []),
    ]
    for name, study in e.studies.items():
        plot, caption = _STUDY_PLOTS.get(name, (None, ""))
        parts[-1].items.extend(
            [
                study_table(study),
                study.attrs["verdict"],
                *(picture(plot, study, caption) if plot else []),
            ]
        )
    if e.posterior is not None:
        tables = fit_tables.posterior_tables(summarise(e.posterior), f)
        graph = picture(
            results.posterior, e.posterior, "The same model by a second, independent route."
        )
        parts.append(Section("Bayesian posterior", [e.posterior.attrs["verdict"], *graph, *tables]))
    if len(c.artefacts) > 1:
        parts.append(Section("Each artefact on its own", [*by_artefact]))
    return [
        *parts,
        Section("Method", [*describe_method(c, f)]),
        Section("Notes", [*e.notes] or ["Nothing had to be assumed."]),
        Section("Input", [input_table(c), _provenance(v)]),
    ]


def _dwarfs_the_rest(f: xr.Dataset) -> bool:
    reach = abs(f["doe"]) + f["expanded_u_doe"]
    return bool(reach.max() > 3 * reach[f["included"].values].max())


def _provenance(validation: xr.Dataset) -> Table:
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
    """Return one row for each reference value of each measurand."""
    rows = [
        (name, e, j) for name, e in evaluations.items() for j in range(len(e.comparison.artefacts))
    ]
    u = [e.fit["u_reference_value"].values[j] for _, e, j in rows]
    discrepant = (
        e.validation["participant"].values[e.validation["discrepant"].values] for _, e, _ in rows
    )
    columns = [
        labels("measurand", [name for name, _, _ in rows]),
        labels("artefact", [e.comparison.artefacts[j] for _, e, j in rows]),
        measured("reference value", [e.fit["reference_value"].values[j] for _, e, j in rows], u),
        measured("u", u),
        labels("unit", [e.comparison.unit for _, e, _ in rows]),
        plain("p of consistency", [float(e.fit["p_consistency"]) for _, e, _ in rows], ".2g"),
        labels("discrepant", [listing(names) or "none" for names in discrepant]),
        labels("validation", ["passed" if e.passed else "FAILED" for _, e, _ in rows]),
    ]
    text = (
        f"Each of the {len(evaluations)} measurands was evaluated on its own, and has a part below."
    )
    return Section("Summary", [text, Table("Measurands", columns)])
