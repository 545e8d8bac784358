"""Sentences of the advice on a protocol: the Decision Tree, the recommendation and its timing."""

from collections.abc import Mapping

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import listing, mention


def _roughly(share: float) -> str:
    """Write a share in percent, to the nearest five."""
    return f"{5 * round(20 * share)} %"


def _spread(is_supposed: bool) -> str:
    return "supposed spread" if is_supposed else "observed spread"


@sentence
def decision_tree(case: str, leaf: str) -> str:
    if case == "no-values":
        return "Nothing yet, as its tests need the values."
    if case == "of-results":
        return f"Its leaf is {leaf}."
    return (
        "It is made for one artefact, without covariates. With the participants' fitted effects "
        f"as their results, its leaf is {leaf}."
    )


@sentence
def power_of_homogeneity_test(count: int, power: float) -> str:
    return (
        f"With {count} participants, the test of homogeneity finds a spread as large as their "
        f"median u in about {_roughly(power)} of comparisons."
    )


@sentence
def power_of_normality_test(power: float) -> str:
    return f"That of normality finds Laplace's tails in about {_roughly(power)}."


@sentence
def normality_untestable() -> str:
    return "Normality cannot be tested."


@sentence
def symmetry_never_rejected() -> str:
    return "That of symmetry can never reject, with fewer than 8."


@sentence
def passed_test_is_no_proof() -> str:
    return "So a test that passes is no proof."


@sentence
def recommendation(
    case: str,
    recommended: str,
    rule: Mapping[str, float],
    spread_is_supposed: bool,
    eligible: list[str],
    runner_up: str | None = None,
    width_ratio: float | None = None,
) -> str:
    test = (
        f"at least {100 * rule['coverage']:.0f} % under the stated model and at the "
        f"{_spread(spread_is_supposed)}, and {100 * rule['with_heavy_tails']:.0f} % with heavy "
        "tails"
    )
    if case == "none-covers":
        return f"None, because no candidate's interval covered {test}."
    if case == "only-eligible":
        return f"{recommended}, because it is the only candidate that was shown to cover {test}."
    if case == "narrowest":
        return (
            f"{recommended}, because its interval is the narrowest over the four scenarios, to "
            f"within {100 * (rule['as_narrow'] - 1):.0f} %, of the {len(eligible)} that were shown "
            f"to cover {test}. Next is {runner_up}, at {width_ratio:.2f} times the width."
        )
    return (
        f"{recommended}, because it covered {test}, and no other did so more surely. Its margin is "
        "within the Monte Carlo error, so more draws could tell against it."
    )


@sentence
def rehearse_for_calibration() -> str:
    return "For the spreads that the data allow, kcbayes rehearse gives a calibrated interval."


@sentence
def recommended_coverage(
    at_spread: float, with_heavy_tails: float, with_outlier: float, spread_is_supposed: bool
) -> str:
    return (
        f"Its reference value's interval covers {100 * at_spread:.0f} % at the "
        f"{_spread(spread_is_supposed)}, {100 * with_heavy_tails:.0f} % with heavy tails and "
        f"{100 * with_outlier:.0f} % with a gross outlier."
    )


@sentence
def recommended_doe_not_rehearsed() -> str:
    return "The rule judges the reference values alone. kcbayes rehearse tests the DoE too."


@sentence
def recommended_doe_undercovered(coverage: float) -> str:
    return (
        "The rule judges the reference values alone: at that spread, the interval of a DoE holds "
        f"0 in as few as {100 * coverage:.0f} % of the repeats."
    )


@sentence
def recommended_at_largest_spread(true_tau: float, coverage: float) -> str:
    return f"The data also allow τ = {true_tau:.3g}, where the coverage is {100 * coverage:.0f} %."


@sentence
def recommended_ignores_correlations() -> str:
    return "It ignores the correlations, which all these rehearsals have."


@sentence
def timing(case: str) -> str:
    if case == "before-results":
        return "No result has entered this advice. Fix the protocol now, before any is known."
    return (
        "Choosing a protocol once the results are known has a cost. These figures are for a "
        "protocol that was fixed in advance, so the interval of one that is chosen by the results "
        "can cover less, and the choice can be suspected of favouring someone. Fix the protocol "
        "before the results are opened, and report any change."
    )


@sentence
def advice_without_values(relative: bool) -> str:
    if relative:
        return "The table has no values, so every uncertainty, error and width here is relative."
    return "The table has no values. They were taken as 1, which changes none of these figures."


@sentence
def supposed_spread_too_small(supposed: float) -> str:
    return (
        f"The supposed τ = {supposed:g} is below the observed spread, so that was rehearsed "
        "instead."
    )


@sentence
def fixed_tau_added(dark: float) -> str:
    return (
        "As no usual candidate covered enough, fixed-tau was added: the weighted mean with a dark "
        f"uncertainty of {dark:g}, held fixed. It is made for spreads up to that one."
    )


@sentence
def candidates_left_out(candidates: list[str]) -> str:
    return f"Left out: {listing(candidates, 30)}."


@sentence
def candidate_too_slow() -> str:
    return f"It would take too long. Giving {mention('draws')} rehearses it all the same."


@sentence
def no_candidate_rehearsed() -> str:
    return "No candidate could be rehearsed."


@sentence
def no_estimator_to_choose() -> str:
    return "The reference values are given, so there is no estimator to choose."


@sentence
def too_few_for_advice() -> str:
    return "Advice needs at least two included participants."


@sentence
def advice_for_which_measurand(measurands: list[str]) -> str:
    return f"Choose one of {listing(measurands)} with {mention('measurand')}."


@sentence
def supposed_spread_needed(table: str) -> str:
    return (
        f"{table} has no values, so give a supposed spread between the participants, such as "
        f"{mention('true_tau', 0.5)}. If it has values, name their column "
        f"({mention('columns', {'value': 'NAME'})})."
    )


@sentence
def several_supposed_spreads() -> str:
    return f"{mention('true_tau')}: advice is for one supposed spread. Give one number."
