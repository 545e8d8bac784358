"""Sentences on whether the participants agree, and on who is discrepant."""

from collections.abc import Mapping
from typing import Any

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import chi_squared, listing

_OPENINGS = {
    "inconsistent": "No.",
    "inconsistent-as-a-group": "Not as a group.",
    "some-discrepant": "Not all of them.",
    "consistent-with-dof": "That is in doubt.",
    "untestable": "That cannot be told.",
    "residuals-too-large": "On average they do, but single results scatter more than stated.",
    "consistent": "Yes, as far as tests show.",
    "included-consistent": "The included do, as far as tests show.",
}


def _named(participants: list[str], excluded: list[str]) -> str:
    """List participants, with a mark on those who are excluded."""
    return listing([f"{x} (excluded)" if x in excluded else x for x in participants], 30)


def _discrepant(subject: str, tested: int, tau: float | None, tau_is_estimated: bool) -> str:
    """Complete a subject and its verb with the level of the test, and what that allows for."""
    allowance = f"allowing for the {tested} participants tested" if tested > 1 else "tested alone"
    if tau_is_estimated:
        allowance += " and for their spread"
    elif tau:
        allowance += f" and for τ = {tau:.3g}"
    return f"{subject} discrepant at the 5 % level, {allowance}."


@sentence
def agreement(case: str) -> str:
    return _OPENINGS[case]


@sentence
def discrepant_participants(
    participant: list[str], excluded: list[str], tested: int, tau: float, tau_is_estimated: bool
) -> str:
    verb = "are" if len(participant) > 1 else "is"
    return _discrepant(f"{_named(participant, excluded)} {verb}", tested, tau, tau_is_estimated)


@sentence
def nobody_discrepant(tested: int, tau: float, tau_is_estimated: bool) -> str:
    return _discrepant("No single participant is", tested, tau, tau_is_estimated)


@sentence
def beyond_k_by_chance(participant: list[str], excluded: list[str]) -> str:
    verb = "lie" if len(participant) > 1 else "lies"
    return (
        f"{_named(participant, excluded)} {verb} beyond k = 2, but that test cannot rule out "
        "chance."
    )


@sentence
def nobody_testable_alone() -> str:
    return "No participant can be tested on its own."


@sentence
def too_few_draws_for_discrepancy(draws: int) -> str:
    return f"{draws} draws are too few to tell whether any participant is discrepant."


@sentence
def discrepancy_level_approximate() -> str:
    return (
        "That test holds the uncertainties, the weights, any τ and the subset as they are, so its "
        "level is only approximate. It could not repeat the protocol:"
    )


@sentence
def too_large_to_test_discrepancy() -> str:
    return "The table is too large."


@sentence
def judged_with_own_spread() -> str:
    return "τ was estimated with it, so one that lies far out can hide behind that spread."


@sentence
def set_against_the_others(has_subset: bool) -> str:
    when = ", before any subset was selected" if has_subset else ""
    return (
        f"Each was set against the others{when}, with τ estimated without it, so that it cannot "
        "hide behind the spread that it causes. Two that both lie far out can still hide each "
        "other."
    )


@sentence
def judged_by_weighted_mean() -> str:
    return "That test takes the others' weighted mean, whatever the estimator."


@sentence
def outlier_pulls_reference(participant: str, rest: Mapping[str, Any]) -> str:
    return (
        f"Without {participant}, the rest give {chi_squared(rest)}, so its pull on the reference "
        "value may be all that puts others out."
    )


@sentence
def consistency_pools_all() -> str:
    return (
        "The test of consistency pools them all, so a single participant can stand out while it "
        "passes."
    )
