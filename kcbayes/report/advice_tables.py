"""The tables of the advice."""

import json

import numpy as np
import xarray as xr

from kcbayes.report.finding_items import answer_items, answers_of
from kcbayes.report.parameter_rows import Row
from kcbayes.report.table import Column, Heading, Table, in_unit, labels, measured, plain
from kcbayes.wording.phrases import Spelling
from kcbayes.wording.rounding import with_unit

_LEAST_SHARES = (0.93, 0.93, 0.90, 0.0)
_TESTS = {
    "homogeneity": ("Cochran's Q", 0.10),
    "symmetry": ("Miao, Gel and Gastwirth", 0.01),
    "normality": ("Shapiro and Wilk", 0.05),
}


def scenario_names(advice: xr.Dataset) -> list[str]:
    """Return the scenarios' names. A spread that the user gave is supposed, and not observed."""
    is_supposed = json.loads(advice.attrs["options"]).get("true_tau") is not None
    names = advice["scenario"].values
    return [name.replace("observed", "supposed") if is_supposed else name for name in names]


def least_covered(advice: xr.Dataset) -> xr.Dataset:
    """Return each coverage for the artefact with least, and the rest for the best determined."""
    best = int(advice["rms_error"][:, 0].min("candidate").to_numpy().argmin())
    least = advice[["coverage", "coverage_error"]].isel(
        artefact=advice["coverage"].fillna(2).argmin("artefact")
    )
    return advice.isel(artefact=best).assign(least.drop_vars("artefact"))


def advice_contents(advice: xr.Dataset, spelling: Spelling) -> list[Table | Heading | str]:
    """Return the tests with the decision tree's answer, then the candidates with the others."""
    answers = answers_of(advice)
    on_tests = [answer for answer in answers if answer.code == "decision-tree"]
    on_candidates = [answer for answer in answers if answer.code != "decision-tree"]
    return [
        *_tests_table(advice),
        *answer_items(on_tests, spelling),
        *_candidate_tables(advice),
        *answer_items(on_candidates, spelling),
    ]


def _tests_table(advice: xr.Dataset) -> list[Table]:
    """Return the table of the decision tree's tests, or no table if none could be made."""
    p, levels = np.array([advice[f"p_{name}"] for name in _TESTS]), [x for _, x in _TESTS.values()]
    outcomes = np.where(np.isnan(p), "not tested", np.where(p < levels, "rejected", "not rejected"))
    columns = [
        labels("of", list(_TESTS)),
        labels("test", [name for name, _ in _TESTS.values()]),
        plain("p", p, ".2g"),
        plain("level", levels),
        labels("", outcomes),
    ]
    return [] if np.isnan(p).all() else [Table("The three tests", columns)]


def _candidate_tables(advice: xr.Dataset) -> list[Table]:
    """Return the candidates' coverages, errors and half-widths in each scenario."""
    shown, scenarios = least_covered(advice), scenario_names(advice)
    names, unit = labels("candidate", shown["candidate"]), shown["rms_error"].attrs["units"]
    at_most = (shown["coverage"] + 2 * shown["coverage_error"]).to_numpy()
    is_short = (at_most < _LEAST_SHARES).any(axis=1)
    flags = {
        "recommended": shown["candidate"].values == advice.attrs["recommended"],
        "the tree's": shown["candidate"].values == advice.attrs["tree"],
        "covers too little": is_short,
        "not shown to cover": ~shown["eligible"].values & ~is_short,
    }
    remarks = [", ".join(w for w, flag in flags.items() if flag[i]) for i in range(len(names.text))]
    coverage = [
        names,
        *(
            plain(name, 100 * x, ".1f")
            for name, x in zip(scenarios, shown["coverage"].T, strict=True)
        ),
        plain("±", 100 * shown["coverage_error"][:, 1], ".1f"),
        plain("draws", shown["draws_taken"], ".0f"),
        labels("", remarks),
    ]
    tau_unit = advice["true_tau"].attrs["units"]
    _, spread, tails, _ = (
        with_unit(f"{tau:.3g}", "relative" if tau_unit == "1" else tau_unit)
        for tau in advice["true_tau"].values
    )
    is_none = scenarios[1].startswith("observed") and not advice["true_tau"][1]
    consistent = ", as the results are consistent at the 5 % level" if is_none else ""
    on_coverage = (
        f"The {scenarios[1]} is τ = {spread}{consistent}. The heavy tails are Student's with 3 "
        f"degrees of freedom and τ = {tails}, which is at least the median u. The outlier is one "
        f"participant at random, moved by 10 of its standard deviations at the {scenarios[1]}. ± "
        f"is the Monte Carlo standard error there, and the seed is {advice.attrs['seed']}. To be "
        "shown to cover, the first two columns need 93 % with two standard errors to spare, and "
        "the third 90 %."
    )
    whose = ""
    if advice.sizes["artefact"] > 1:
        on_coverage += " Each figure is that of the least covered artefact."
        whose = f" of {shown['artefact'].item()}, the best determined artefact"

    def sizes(name: str) -> list[Column]:
        pairs = zip(scenarios, shown[name].T, strict=True)
        return [names, *(measured(scenario, values) for scenario, values in pairs)]

    widths = [
        *sizes("calibrated_half_width"),
        measured("quoted", shown["half_width"][:, 1]),
        plain("overall", shown["relative_width"]),
    ]
    on_widths = (
        f"Each is the mean of k u, for the k that covers 95 %. Quoted is the mean half-width at "
        f"the {scenarios[1]}. Overall is the geometric mean of the wider of the two in every "
        "scenario, relative to the least."
    )
    return [
        Table("What the reference value's 95 % interval covers / %", coverage, on_coverage),
        Table(in_unit(f"Root mean square error{whose}", unit), sizes("rms_error")),
        Table(in_unit(f"Half-width that 95 % needs{whose}", unit), widths, on_widths),
    ]


def advice_rows(advice: xr.Dataset) -> list[Row]:
    """Return one row for each candidate, scenario and artefact."""
    figures = advice.drop_vars([name for name, values in advice.items() if not values.dims])
    frame = figures.to_dataframe(["candidate", "scenario", "artefact"]).reset_index()
    frame["recommended"] = frame["candidate"] == advice.attrs["recommended"]
    return list(frame.to_dict("records"))
