"""Sentences on a rehearsal: can the quoted interval be trusted?"""

import math

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import counted, listing, mention, parameter_in_words
from kcbayes.wording.rounding import to_match, with_unit

_OPENINGS = {
    "undercovers": "No.",
    "depends-on-blunder": "That depends.",
    "covers": "Yes.",
    "covers-at-given-tau": "Yes, if the given τ is right.",
    "covers-at-generous-tau": "Yes. The given τ is larger than the results need.",
    "rests-on-given-reference": "Only if the uncertainty of the given reference value is right.",
    "given-tau-too-small": "Only if the given τ is right, but the results need a larger one.",
    "residuals-too-large": (
        "Only if the random uncertainties are right, but the residuals are too large for them."
    ),
    "spread-untestable": "That cannot be fully tested.",
    "too-few-draws": "{draws:,} simulated comparisons are too few to tell.",
    "borderline": "That is borderline.",
    "no-uncertainty": "That cannot be tested: the reference value has no uncertainty.",
    "not-rehearsed": "That was not tested.",
}
_LEAST_MARGIN_SHOWN = 0.01


def percent(share: float, trusted: float, margin: float = 0.0) -> str:
    """Write a share in percent, never rounded up to the least ``trusted`` share, nor to 100."""
    if trusted - 0.005 <= share < trusted or not 0.01 < share < 0.99:
        shown = f"{math.floor(1000 * share) / 10:.1f}" if math.isfinite(share) else str(share)
    else:
        shown = f"{100 * share:.0f}"
    return f"{shown} ± {100 * margin:.0f} %" if margin > _LEAST_MARGIN_SHOWN else f"{shown} %"


def _as_a_spread(numbers: str, unit: str, relative: bool) -> str:
    return f"{numbers} relative" if relative else with_unit(numbers, unit)


def _tau(tau: float, unit: str, relative: bool) -> str:
    return "τ = " + _as_a_spread(f"{tau:.3g}", unit, relative)


@sentence
def interval(case: str, draws: int) -> str:
    return _OPENINGS[case].format(draws=draws)


def _its_interval(artefact: str | None, artefacts_alike: bool) -> str:
    """Name the interval that a coverage is of."""
    if artefact is None:
        return "the 95 % interval"
    return "each 95 % interval" if artefacts_alike else f"the weakest 95 % interval ({artefact})"


@sentence
def rehearsed_coverage(
    coverage: float,
    margin: float,
    trusted: float,
    true_tau: float,
    is_given: bool,
    unit: str,
    relative: bool,
    artefact: str | None,
    artefacts_alike: bool,
) -> str:
    setting = "With the stated uncertainties"
    if true_tau:
        tau = _tau(true_tau, unit, relative)
        setting = f"With {tau}" if is_given else f"At the observed scatter (dark uncertainty {tau})"
    return (
        f"{setting}, {_its_interval(artefact, artefacts_alike)} has a coverage probability of "
        f"{percent(coverage, trusted, margin)}."
    )


@sentence
def blunder_or_spread(
    participant: list[str],
    if_blunder: float,
    if_spread: float,
    tau: float,
    trusted: float,
    unit: str,
    relative: bool,
    artefact: str | None,
    artefacts_alike: bool,
) -> str:
    blunders = f"the results of {listing(participant, 4)} are blunders"
    if len(participant) == 1:
        blunders = f"{participant[0]}'s result is a blunder"
    return (
        f"If {blunders}, {_its_interval(artefact, artefacts_alike)} "
        f"has a coverage probability of {percent(if_blunder, trusted)}. If all share a "
        f"dark uncertainty ({_tau(tau, unit, relative)}), it has "
        f"{percent(if_spread, trusted)}."
    )


@sentence
def include_without_cause(participant: list[str]) -> str:
    whom = participant[0] if len(participant) == 1 else "them"
    return f"Unless a technical cause is found, include {whom}."


@sentence
def exclude_with_cause(participant: list[str]) -> str:
    whom = participant[0] if len(participant) == 1 else "them"
    return f"If a technical cause is found, exclude {whom}."


def widened_figures(
    value: float | str, half_width: float, unit: str, artefact: str | None = None
) -> str:
    """Write a widened interval as its value ± its half-width."""
    figures = f"{to_match(value, half_width)} ± {to_match(half_width, half_width)}"
    if unit not in ("", "1"):
        figures = with_unit(f"({figures})", unit)
    return figures if artefact is None else f"{figures} for {artefact}"


@sentence
def widened_interval(
    value: float | str,
    half_width: float,
    if_no_cause: bool,
    is_rough: bool,
    unit: str,
    artefact: str | None,
) -> str:
    noun, covers = ("interval", "it covers") if artefact is None else ("intervals", "they cover")
    what = f"the widened {noun}, {widened_figures(value, half_width, unit, artefact)}"
    if if_no_cause:
        return f"Unless a technical cause is found, report {what}."
    return f"Report {what}: {covers} {'about ' if is_rough else ''}95 % at any τ."


@sentence
def widened_interval_too_wide(
    value: float | str, half_width: float, unit: str, artefact: str | None
) -> str:
    return (
        f"Widening gives a useless {widened_figures(value, half_width, unit, artefact)}. "
        "Choose another method (kcbayes advise)."
    )


@sentence
def how_widened(u: float, factor: float, draws: int, unit: str) -> str:
    return (
        "The widened interval keeps the reference value. Its standard uncertainty, "
        f"{with_unit(to_match(u, u), unit)}, includes the scatter of the results. It is multiplied "
        f"by {factor:.2f}, which gave at least 95 % in {draws:,} simulated comparisons at each τ."
    )


@sentence
def no_widened_interval() -> str:
    return "No widened interval could be computed."


@sentence
def too_large_to_widen() -> str:
    return f"It would take long: use kcbayes rehearse with {mention('draws', 1000)}."


@sentence
def too_few_to_test_spread(count: int, true_tau: float) -> str:
    if true_tau:
        return f"With only {count} results, the size of τ cannot be tested, so nothing is widened."
    return f"With only {counted(count, 'result')}, a further spread cannot be tested."


@sentence
def repeats_left_out(share: float, trusted: float) -> str:
    return f"The {percent(share, trusted)} of simulated comparisons without a result do not count."


@sentence
def coverage_at_another_spread(
    coverage: float,
    trusted: float,
    true_tau: float,
    unit: str,
    relative: bool,
    artefact: str | None,
) -> str:
    whose = "" if artefact is None else f" for {artefact}"
    return (
        f"The results also allow a dark uncertainty of {_tau(true_tau, unit, relative)}, with "
        f"which the coverage probability{whose} is {percent(coverage, trusted)}."
    )


@sentence
def doe_undercovered(coverage: float, trusted: float, parameter: str) -> str:
    return (
        f"The interval of the {parameter_in_words(parameter)} holds that participant's true "
        f"effect with a probability of only {percent(coverage, trusted)}."
    )


@sentence
def coefficient_undercovered(coverage: float, trusted: float, parameter: str) -> str:
    return (
        f"The interval of the {parameter_in_words(parameter)} has a coverage probability of only "
        f"{percent(coverage, trusted)}."
    )


@sentence
def cause_subset() -> str:
    return "The quoted u ignores that the subset was chosen to agree."


@sentence
def cause_estimated_spread(count: int) -> str:
    return f"The quoted u ignores that τ is estimated from {count} results."


@sentence
def cause_unstated_spread() -> str:
    return "The quoted u omits that scatter."


@sentence
def cause_least_spread() -> str:
    return "The quoted u has only the least τ that passes the χ² test."


@sentence
def cause_scale_factor() -> str:
    return "The scale factor does not allow fully for that scatter."


@sentence
def cause_estimated_instability(dof: int) -> str:
    return f"The estimated instability has only {counted(dof, 'degree')} of freedom."


@sentence
def cause_not_normal() -> str:
    return "Some errors are not normally distributed."


@sentence
def cause_few_dof(dof: float) -> str:
    return f"Some uncertainties have only {dof:g} {'degree' if dof == 1 else 'degrees'} of freedom."


@sentence
def coverage_without_spread(coverage: float, trusted: float) -> str:
    return f"Even without a dark uncertainty, it would cover {percent(coverage, trusted)}."


@sentence
def coverage_with_ideal_errors(coverage: float, trusted: float) -> str:
    return (
        f"With normal errors and exact uncertainties, it would cover {percent(coverage, trusted)}."
    )


@sentence
def assumes_instability() -> str:
    return "The simulation takes the estimated instability as true, and estimates it each time."


@sentence
def assumes_blind_exclusions(participant: list[str]) -> str:
    return f"The simulation always excludes {listing(participant)}, whatever the values."


@sentence
def assumes_random_uncertainties() -> str:
    return "That assumes correct random uncertainties."


@sentence
def too_large_to_rehearse_quickly() -> str:
    return "It would take long for this table: use kcbayes rehearse."


@sentence
def few_rehearsed_draws(draws: int) -> str:
    return (
        f"The coverage probability is from only {draws:,} simulated comparisons. For more, use "
        f"kcbayes rehearse with {mention('draws')}."
    )


@sentence
def repeats_without_subset(share: float) -> str:
    return (
        f"Up to {100 * share:.2g} % of the simulated comparisons had no subset with a "
        "result. The coverage probability is for the others."
    )


@sentence
def uncertainties_drawn(dof: float) -> str:
    effect = "They vary in the simulation, which lowers the coverage even at τ = 0."
    return f"{cause_few_dof(dof)} {effect}"


@sentence
def drawn_u_bounded(share: float) -> str:
    return (
        f"No simulated u is below {share:g} times the stated one. With under 1 degree of freedom, "
        "that can make the widened interval too narrow."
    )


@sentence
def rehearsal_too_large() -> str:
    return f"This rehearsal is too large. Give fewer values of {mention('true_tau')}."
