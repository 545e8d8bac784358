"""Sentences on the sensitivity studies."""

from collections.abc import Mapping, Sequence

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import counted, listing, mention
from kcbayes.wording.rounding import with_unit

# Any study


@sentence
def too_many_refits(count: int) -> str:
    return f"{counted(count, 'refit')} are too many to hold. Study fewer points or rows."


@sentence
def no_refit_possible(along: str, point: object) -> str:
    return f"With {along} = {point}:"


@sentence
def refit_impossible(along: str, point: object) -> str:
    return f"With {along} = {point} the results are NaN."


@sentence
def no_yardstick() -> str:
    return "The stated uncertainty is infinite, so no shift can be measured by it."


@sentence
def infinite_u() -> str:
    return (
        "This study is of the intervals ±k u, and here the estimator gives an infinite u. The "
        "notes of the fit say why."
    )


@sentence
def spread_not_in_doe() -> str:
    return (
        "That spread is Mandel and Paule's τ. A DoE's u allows for it only through the reference "
        "value's u, so a participant without a bias can lie beyond ±1.96 u far more often than "
        "1 time in 20."
    )


@sentence
def spread_simulated(tau: float, unit: str) -> str:
    if not tau:
        return "The simulated results have only their stated errors."
    return (
        "The simulated results have their stated errors, and a further spread of "
        f"{with_unit(f'{tau:.3g}', unit)} between participants."
    )


@sentence
def study_not_made(study: str) -> str:
    return f"The study {study} was not made."


@sentence
def study_too_slow(estimator: str) -> str:
    return f'With the estimator "{estimator}" it is slow, and is run only when asked for.'


@sentence
def slow_studies_left_out() -> str:
    return "For a comparison this large, the slower studies are run only when asked for."


@sentence
def variances_not_studied() -> str:
    return "The table states no degrees of freedom, so uncertain variances were not studied."


# Sweeps

_HELD = {
    "estimator-reapplied": "The whole estimator was applied again at each point.",
    "no-weights": "Without a free bias there are no weights to hold: the covariance sets them.",
    "rederived": "The weight rule was applied again at each point, which can move the estimates.",
    "held": (
        "With the weights held, the estimates stay as they are and only the uncertainties change. "
        "Rederived weights could move them."
    ),
    "held-and-moved": "The weights were held, but this changes V0, which weighs the rows.",
}


@sentence
def swept(case: str, shift: float, participant: Sequence[str]) -> str:
    sentences = [_HELD[case]]
    if shift:
        sentences.append(f"The reference values move by up to {shift:.2g} of their uncertainty.")
    elif case == "estimator-reapplied":
        sentences.append("The reference values do not move.")
    who = listing(participant, 30) or "No participant"
    sentences.append(f"{who} {'cross' if len(participant) > 1 else 'crosses'} |En| = 1.")
    return " ".join(sentences)


@sentence
def swept_correlation_ignored(estimator: str) -> str:
    return (
        f'The estimator "{estimator}" takes the results as independent. So the sweep is flat, but '
        "that does not show that the correlation is harmless."
    )


@sentence
def only_phi_swept() -> str:
    return 'Only φ was swept. The rest of u_systematic is the source "specific".'


@sentence
def own_tau_is_no_source(estimator: str) -> str:
    return (
        f'The estimator "{estimator}" finds τ together with the reference value, so there is no '
        "stated τ to multiply."
    )


@sentence
def pair_needs_two() -> str:
    return f"{mention('pair')}: name two different participants."


@sentence
def nobody_to_sweep() -> str:
    return f"{mention('participants')}: name at least one."


@sentence
def tau_is_for_everyone() -> str:
    return "τ is one spread for everyone, so it cannot be swept for some alone."


@sentence
def given_value_is_for_everyone() -> str:
    return "A given value is the same for everyone, so it cannot be swept for some."


@sentence
def no_such_source(participant: Sequence[str], source: str, sources: Sequence[str]) -> str:
    where = f"for {listing(participant)}" if participant else "in this comparison"
    return (
        f"There is no {source} uncertainty {where}, so a sweep would be flat and only look robust. "
        f"The sources are {listing(sources)}."
    )


@sentence
def rows_left_without_u() -> str:
    return "That leaves rows without the uncertainty that a fit needs."


# Leaving one out, and the other methods


@sentence
def nobody_to_leave_out() -> str:
    return "With one participant there is nobody to leave out."


@sentence
def given_values_do_not_move() -> str:
    return "The reference values are given, so nobody moves them."


@sentence
def moves_most(participant: str, shift: float, how: str) -> str:
    return (
        f"{'Dropping' if how == 'drop' else 'Excluding'} {participant} moves a reference value "
        f"most: by {shift:.2g} times its standard uncertainty."
    )


@sentence
def method_moves_most(method: str, shift: float) -> str:
    return (
        f'Against the stated method, "{method}" moves a reference value most: by {shift:.2g} times '
        "its standard uncertainty. A protocol should fix its method before the results are known."
    )


@sentence
def method_too_slow(estimator: str) -> str:
    return f"It would take too long here. Fit it with {mention('estimator', estimator)}."


@sentence
def method_took_fewer_draws(estimator: str, draws: int) -> str:
    return f"{estimator} took {draws:,} draws."


@sentence
def method_ignores_correlations(estimator: str) -> str:
    return f"{estimator} ignores the correlations."


# The budget


@sentence
def main_source(source: str, share: float, participant: str, share_of_participant: float) -> str:
    return (
        f"On average, {100 * share:.0f} % of a reference value's variance comes from the {source} "
        f"errors. The participant that gives most is {participant}, with "
        f"{100 * share_of_participant:.0f} %."
    )


@sentence
def main_source_of_doe(source: str, share: float) -> str:
    return (
        f"The reference values are given. On average, {100 * share:.0f} % of a DoE's variance "
        f"comes from the {source} errors."
    )


@sentence
def budget_of_propagated_u() -> str:
    return "The budget is of the propagated u, not of the power-moderated mean's own."


# Tipping points


@sentence
def tipping_points_too_slow(estimator: str, fits: int) -> str:
    return (
        f"The tipping points take about {fits:,} fits, which is slow with the estimator "
        f'"{estimator}". Give {mention("draws")} to find them all the same.'
    )


@sentence
def no_tipping_point(participant: Sequence[str], is_linear: bool = True) -> str:
    if not is_linear:
        return (
            f"No factor from 1e-6 to 1e6 was found to bring {listing(participant, 30)} to |En| = 1."
        )
    return (
        f"No factor brings {listing(participant, 30)} to |En| = 1: the other uncertainties alone "
        "cover the DoE, or the constraint fixes it."
    )


@sentence
def en_jumps(participant: Sequence[str]) -> str:
    return (
        f"For {listing(participant, 30)}, |En| jumps past 1 at the factor that is given, and does "
        "not equal 1 there."
    )


@sentence
def tipping_point_reversed(participant: Sequence[str]) -> str:
    return (
        f"For {listing(participant, 30)} it is the other way round: a larger uncertainty gives a "
        "larger |En|, because it also changes τ or the reference value."
    )


@sentence
def tipping_points(participant: Sequence[str], change: float, holds_weights: bool) -> str:
    held = "the weights and the others'" if holds_weights else "the others'"
    small = f"a change of under {100 * change:.0f} %"
    if participant:
        turns = f"For {listing(participant, 30)}, {small} would turn the verdict."
    else:
        turns = f"No verdict would turn on {small}."
    return (
        "A factor above 1 is what a participant lacks, and one below 1 what it has to spare, with "
        f"{held} uncertainties held. {turns}"
    )


# Power

_MOVED = {
    "estimator": "the estimator's value and u",
    "tau": "τ",
    "weights": "the weights",
    "instability": "the estimated instability",
}


@sentence
def detectable_bias(
    sizes: Mapping[str, float], unit: str, never: Sequence[str], largest_multiple: float
) -> str:
    sentences = []
    if sizes:
        each = (f"{with_unit(f'{size:.3g}', unit)} for {name}" for name, size in sizes.items())
        sentences.append(
            f"A bias is found four times in five once it reaches {', and '.join(each)}. A smaller "
            "one is missed more often."
        )
    if never:
        sentences.append(
            f"For {listing(never, 30)}, no bias is found four times in five, up to the largest "
            f"that was tried, which is at least {2.8 * largest_multiple:.0f} u."
        )
    return " ".join(sentences) or "No bias can be detected."


@sentence
def doe_is_fixed(participant: Sequence[str]) -> str:
    return f"The DoE of {listing(participant)} is fixed, so it can show no bias."


@sentence
def power_simulated(moved: str, draws: int) -> str:
    return f"That allows for what the bias does to {_MOVED[moved]}, by {draws:,} draws."


@sentence
def power_with_drawn_u() -> str:
    return "Each draw also has the uncertainties that their degrees of freedom could have given."


@sentence
def power_with_choices_held(moved: str) -> str:
    return (
        f"That holds {_MOVED[moved]} fixed, as the table is too large to simulate quickly, so the "
        f"true figures may be larger. Give {mention('draws')} to simulate them."
    )


@sentence
def power_too_slow(estimator: str) -> str:
    return (
        f'The power of the estimator "{estimator}" must be simulated for each participant, which '
        f"would take long for this table. Give {mention('draws')} to simulate it all the same."
    )


@sentence
def subset_held() -> str:
    return "The subset is held as it is."


# Uncertain variances

_WEIGHTS = {
    "rederived": "The weights were derived from each draw's reported variances, as a pilot has to.",
    "held": "The weights were held, which no pilot can do, and which can hide much of the loss.",
    "estimator-reapplied": "The estimator was applied to each draw's reported variances.",
    "none": "",
}


@sentence
def coverage_with_uncertain_variances(
    participant: Sequence[str],
    kind: str,
    worst: str | None,
    coverage: float,
    coverage_factor: float,
    weights: str,
) -> str:
    subject = "degree of equivalence" if kind == "doe" else "reference value"
    if worst is not None:
        subject += f" of {worst}, the worst,"
    if participant:
        turns = f"The verdict on {listing(participant, 30)} turns in at least one draw in ten."
    else:
        turns = "No participant's verdict turns in as many as one draw in ten."
    covers = (
        f"±2u covers the {subject} with probability {coverage:.3f}, and 95 % needs k = "
        f"{coverage_factor:.2f}. That is with the same participants included, and no spread "
        "between them that the fit leaves out."
    )
    return " ".join(filter(None, [covers, _WEIGHTS[weights], turns]))


@sentence
def no_effective_dof(estimator: str) -> str:
    return (
        f'The u of the estimator "{estimator}" are no sums of stated variances, so they have no '
        "effective degrees of freedom by Welch and Satterthwaite."
    )


@sentence
def study_needs_dof() -> str:
    return (
        "No uncertainty has finite degrees of freedom, so the variances count as known. Add a "
        f'column "dof", or give one number for all, such as {mention("dof", 10)}.'
    )


@sentence
def too_few_dof_to_study(dof: float, least: float) -> str:
    return f"This study needs at least {least:g} degree of freedom, but one is {dof:g}."


@sentence
def tau_estimated_in_each_draw() -> str:
    return "τ was estimated again in each draw."


@sentence
def instability_estimated_in_each_draw() -> str:
    return "The instability was estimated again in each draw."


# Any simulation of a subset without a free bias


@sentence
def search_too_long_to_repeat() -> str:
    return (
        "Without a free bias, the largest consistent subset of this table is found by fitting one "
        "subset after another. The simulated comparisons need so many fits that it would take too "
        "long. A dark uncertainty in place of the subset needs no search."
    )
