"""The tables of the advice."""

import json

import numpy as np
import xarray as xr

from kcbayes.arrays import Vector
from kcbayes.report.finding_items import answer_items, answers_of
from kcbayes.report.parameter_rows import Row
from kcbayes.report.table import Column, Heading, Table, in_unit, labels, measured, plain
from kcbayes.wording.phrases import Spelling, listing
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


def scenario_weights(advice: xr.Dataset) -> Vector:
    """Return the scenarios' weights. In an advice that was stored without them, all were 1."""
    return np.asarray(advice.get("scenario_weight", np.ones(advice.sizes["scenario"])))


def least_covered(advice: xr.Dataset) -> xr.Dataset:
    """Return each coverage for the artefact with least, and the rest for the best determined."""
    best = int(advice["rms_error"][:, 0].min("candidate").to_numpy().argmin())
    least = advice[["coverage", "coverage_error"]].isel(
        artefact=advice["coverage"].fillna(2).argmin("artefact")
    )
    return advice.isel(artefact=best).assign(least.drop_vars("artefact"))


def advice_contents(
    advice: xr.Dataset, spelling: Spelling, details: bool = False
) -> list[Table | Heading | str]:
    """Return the recommendation, the table of the candidates, and then the other answers."""
    answers = answers_of(advice)
    first = [answer for answer in answers if answer.code == "recommendation"]
    others = [answer for answer in answers if answer.code != "recommendation"]
    return [
        *answer_items(first, spelling, details),
        _coverage_table(advice, details),
        *([*_size_tables(advice), *_tests_table(advice)] if details else []),
        *answer_items(others, spelling, details),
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
    return [] if np.isnan(p).all() else [Table("The tests of the NIST Decision Tree", columns)]


def _coverage_table(advice: xr.Dataset, details: bool) -> Table:
    """Return what each candidate covers in each scenario, with its half-width and a remark."""
    shown, scenarios = least_covered(advice), scenario_names(advice)
    shares = zip(scenarios, shown["coverage"].T, strict=True)
    columns = [
        labels("candidate", shown["candidate"]),
        *(plain(name, 100 * share, ".1f") for name, share in shares),
        measured(
            in_unit("half-width", shown["half_width"].attrs["units"]), shown["half_width"][:, 1]
        ),
    ]
    caption = f"{_on_the_scenarios(advice)} The half-width is the mean at the {scenarios[1]}."
    if advice.sizes["artefact"] > 1:
        caption += (
            f" It is for {shown['artefact'].item()}. Each coverage is the least of any artefact."
        )
    caption += " A method must cover 93 %, and 90 % with heavy tails."
    if details:
        columns.append(plain("±", 100 * shown["coverage_error"][:, 1], ".1f"))
        columns.append(plain("draws", shown["draws_taken"], ".0f"))
        caption += f" ± is the Monte Carlo standard error at the {scenarios[1]}"
    else:
        largest = 100 * float(shown["coverage_error"].max())
        caption += f" The Monte Carlo standard errors are up to {largest:.1f}"
    title = "Coverage of the reference value's 95 % interval / %, in four simulated scenarios"
    columns.append(labels("", _remarks(shown)))
    return Table(title, columns, f"{caption} (seed {advice.attrs['seed']}).")


def _on_the_scenarios(advice: xr.Dataset) -> str:
    """Return what the scenarios are, and their weights unless all are equal."""
    scenarios, weights = scenario_names(advice), scenario_weights(advice)
    unit = advice["true_tau"].attrs["units"]
    _, spread, tails, _ = (
        with_unit(f"{tau:.3g}", "relative" if unit == "1" else unit)
        for tau in advice["true_tau"].values
    )
    words = (
        f"Each participant has an unstated error of τ = {spread} at the {scenarios[1]}, and of "
        f"τ = {tails} with heavy tails. The outlier is 10 standard deviations off."
    )
    if len(set(weights[weights > 0])) > 1:
        return f"{words} The scenarios have the weights {listing(f'{x:g}' for x in weights)}."
    if ignored := [name for name, weight in zip(scenarios, weights, strict=True) if not weight]:
        return f"{words} Not counted in the choice: {listing(ignored)}."
    return words


def _remarks(shown: xr.Dataset) -> list[str]:
    """Return for each candidate that it is recommended, or else the first thing against it."""
    at_most = (shown["coverage"] + 2 * shown["coverage_error"]).to_numpy()
    is_short = (at_most < _LEAST_SHARES) & (scenario_weights(shown) > 0)
    cases = {
        "recommended": shown["candidate"].values == shown.attrs["recommended"],
        "ignores u, with so few results": np.asarray(shown.get("set_aside", False)) == 1,
        "covers too little": is_short[:, :2].any(axis=1),
        "fails with heavy tails": is_short.any(axis=1),
        "too few draws to tell": shown["eligible"].values != 1,
    }
    return list(np.select(list(cases.values()), list(cases), ""))


def _size_tables(advice: xr.Dataset) -> list[Table]:
    """Return the candidates' errors, and the half-widths that they need, in each scenario."""
    shown, scenarios = least_covered(advice), scenario_names(advice)
    unit, whose = shown["rms_error"].attrs["units"], ""
    if advice.sizes["artefact"] > 1:
        whose = f" of {shown['artefact'].item()}, the best determined artefact"

    def sizes(name: str) -> list[Column]:
        pairs = zip(scenarios, shown[name].T, strict=True)
        return [labels("candidate", shown["candidate"]), *(measured(*pair) for pair in pairs)]

    widths = [*sizes("calibrated_half_width"), plain("overall", shown["relative_width"])]
    on_widths = (
        "Each is the mean of k u, for the k that covers 95 %. Overall is the width by which the "
        "methods are compared: the larger of that and the quoted one, in the geometric mean over "
        "the scenarios that count, relative to the least."
    )
    return [
        Table(in_unit(f"Root mean square error{whose}", unit), sizes("rms_error")),
        Table(in_unit(f"Half-width that 95 % needs{whose}", unit), widths, on_widths),
    ]


def advice_rows(advice: xr.Dataset) -> list[Row]:
    """Return one row for each candidate, scenario and artefact."""
    figures = advice.drop_vars([name for name, values in advice.items() if not values.dims])
    frame = figures.to_dataframe(["candidate", "scenario", "artefact"]).reset_index()
    frame["recommended"] = frame["candidate"] == advice.attrs["recommended"]
    return list(frame.to_dict("records"))
