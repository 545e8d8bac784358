"""Sentences on whether the participants agree, and on who is discrepant."""

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import listing

_OPENINGS = {
    "inconsistent": "No.",
    "some-discrepant": "Not all of them.",
    "consistent-with-dof": "That is in doubt.",
    "borderline": "That is in doubt.",
    "untestable": "That cannot be tested.",
    "residuals-too-large": "Only on average.",
    "consistent": "As a group, yes.",
}


@sentence
def agreement(case: str, en_above_1: list[str], only_excluded_fail: bool) -> str:
    if case == "consistent" and only_excluded_fail:
        return "The included ones do."
    return "Yes." if case == "consistent" and not en_above_1 else _OPENINGS[case]


@sentence
def discrepant_participants(
    participant: list[str],
    borderline: list[str],
    all_that_fail: bool,
    excess: float,
    tau_is_estimated: bool,
) -> str:
    allowed = ["the number of participants"]
    if excess > 1:
        allowed.insert(0, "that")
    if tau_is_estimated:
        allowed.append("their scatter")
    outcomes = []
    if all_that_fail and len(participant) > 1:
        outcomes.append(f"{'both' if len(participant) == 2 else 'all of them'} discrepant")
    elif participant:
        outcomes.append(f"{listing(participant, 30)} discrepant")
    if borderline:
        outcomes.append(f"{listing(borderline, 30)} borderline (p ≈ 0.05)")
    outcome = f"finds {', and '.join(outcomes)}" if outcomes else "singles out nobody"
    test = "A second test for outliers" if tau_is_estimated else "A second test"
    return f"{test}, allowing for {listing(allowed)}, {outcome}."


@sentence
def review_results(participant: list[str]) -> str:
    return (
        f"Review {participant[0]}'s result."
        if len(participant) == 1
        else "Review each result named."
    )


@sentence
def outlier_pulls_reference(participant: list[str]) -> str:
    return f"Review {listing(participant)} first: the others are consistent."


@sentence
def nobody_testable_alone() -> str:
    return "No participant can be tested on its own."


@sentence
def too_few_draws_for_discrepancy(draws: int) -> str:
    return f"{draws} draws are too few to tell whether any participant is discrepant."


@sentence
def discrepancy_level_approximate() -> str:
    return "That test is only approximate here."


@sentence
def too_large_to_test_discrepancy() -> str:
    return "The table is too large to simulate the test of each participant."


@sentence
def tested_against_the_largest(excess: float) -> str:
    first = ""
    if excess > 1:
        first = (
            f"The second test computes En again, with the random uncertainties times {excess:.3g}. "
        )
    return (
        f"{first}A participant is discrepant if its |En| exceeds the largest |En| in 95 % of "
        "simulated comparisons in which nobody is biased."
    )


@sentence
def tested_stepwise(has_subset: bool, other_estimator: bool) -> str:
    when = ", before any subset is selected" if has_subset else ""
    whatever = ", whatever the estimator" if other_estimator else ""
    return (
        f"To find who is discrepant, the most extreme result is set aside{when}, and compared with "
        f"the weighted mean and the scatter of the rest{whatever}. That is repeated for up to a "
        "third of the participants. Where nobody is an outlier, this test names someone in "
        "about 5 % or fewer of comparisons."
    )
