"""Sentences on a fit: its protocol and its method."""

from collections.abc import Mapping, Sequence
from typing import Any

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import chi_squared, counted, en_in_words, listing, mention
from kcbayes.wording.rounding import to_match, with_uncertainty

# What cannot be solved or chosen


@sentence
def no_values_to_fit(file: str) -> str:
    return f"{file} has no values, so it serves only for advice."


@sentence
def parameter_left_open() -> str:
    return "The included results do not determine every reference value and coefficient."


@sentence
def too_many_rows_for_gain() -> str:
    return "This model is too large. Evaluate a part of the comparison."


@sentence
def too_many_rows_to_repeat(most: int) -> str:
    return (
        "Each simulated comparison of this model needs a matrix of rows × rows, which takes too "
        f"long for over {most:,} rows."
    )


@sentence
def doe_are_not_effects(option: str, has_marks: bool) -> str:
    here = "use_for_doe gives others" if has_marks else "no participant has one"
    return (
        f"{mention(option)}: that choice is for DoE that are the paper's Δ, and here {here}. "
        "Leave it out."
    )


@sentence
def tau_needs_two() -> str:
    return f"{mention('dark')}: estimating τ needs two included participants. Give a number."


@sentence
def difference_without_uncertainty() -> str:
    return (
        "Correlations of 1 leave a difference between participants without any uncertainty, so "
        "their spread τ cannot be estimated. Lower the correlation."
    )


@sentence
def minimum_variance_undefined() -> str:
    return (
        "Minimum-variance weights are not defined, because some participants are perfectly "
        "correlated. Lower the correlation, exclude one of them, or choose other weights."
    )


@sentence
def too_many_visits(most: int) -> str:
    return (
        f"{mention('instability')}: estimating it from over {most:,} visits would take too long "
        "in this design. "
        'Give a number, or a column "round" that joins the rows of one visit.'
    )


@sentence
def instability_not_estimable() -> str:
    return (
        f"{mention('instability')}: these rows cannot tell it from the participants' own errors. "
        "Some participant, usually the pilot, must measure an artefact in two rounds or on two "
        "dates, and once more for a drift. Or give the instability as a number."
    )


@sentence
def search_too_long() -> str:
    return (
        "The exact search for the largest consistent subset could not finish within max_steps. "
        "Raise it, exclude the plain outliers first, or use a dark uncertainty."
    )


@sentence
def subset_untestable() -> str:
    return "Consistency cannot be tested: some participants are perfectly correlated."


@sentence
def no_consistent_subset(significance: float) -> str:
    return f"No two participants are consistent at the level {significance:g}."


# What an estimator needs, and what an analysis needs of it


@sentence
def estimator_needs_free_bias(estimator: str, option: str) -> str:
    other = "a given reference value" if option == "reference" else mention("bias", "none")
    return (
        f'The estimator "{estimator}" is another way to the reference value, so it does not go '
        f"with {other}. Leave one of the two out."
    )


@sentence
def estimator_needs_one_artefact(estimator: str) -> str:
    return (
        f'The estimator "{estimator}" is defined for one artefact, without covariates or drift. '
        'Take a hierarchical one, or evaluate each artefact apart by naming its column "measurand".'
    )


@sentence
def estimator_has_own_weights(estimator: str, usual: str) -> str:
    return (
        f'The estimator "{estimator}" weighs the results in its own way. Leave '
        f"{mention('weights')} out. {_to_undo('weights', usual)}"
    )


@sentence
def estimator_has_own_tau(estimator: str) -> str:
    return (
        f'The estimator "{estimator}" treats the spread between participants in its own way. '
        f"Leave {mention('dark')} out. {_to_undo('dark', 0)}"
    )


def _to_undo(option: str, usual: object) -> str:
    return (
        f'In a measurand\'s section, write reset = "{option}". For a saved result, give '
        f"{mention(option, usual)}."
    )


@sentence
def estimator_needs_two(estimator: str) -> str:
    return f'The estimator "{estimator}" needs at least two included participants.'


_OF_THE_CHECKS = listing(map(mention, ("truth", "digits", "reported", "posterior", "keep_draws")))
_NEEDS = {
    "budget": "A budget divides each variance into one term for each source of error",
    "checks": f"{_OF_THE_CHECKS} belong to the checks of Theorem 1, which hold the weights",
    "coefficients": "A sensitivity coefficient is one number for each estimate and measurement",
    "formulation": f"{mention('method')} and {mention('estimand')} choose a form of least squares",
    "link": "A link needs the covariance of each DoE with each participant's systematic error",
    "posterior": f"{mention('bayes')} compares a posterior with the covariance of Theorem 1",
    "simulation": "This simulation holds the weights, to give the covariance of Theorem 1",
}
_INSTEAD = {
    "link": " To link to its DoE, give them as a published table, such as its fit in CSV.",
    "simulation": " A rehearsal simulates any estimator.",
}


@sentence
def needs_linear_map(need: str, estimator: str, file: str) -> str:
    whose = f" of {file}" if need == "link" else ""
    return (
        f"{_NEEDS[need]}. That takes estimates and uncertainties that follow from one linear map "
        f'of the results. The estimator "{estimator}"{whose} has no such map, and '
        f"{mention('estimator', 'gls')} has.{_INSTEAD.get(need, '')}"
    )


# Each participant against the others


@sentence
def others_not_computed() -> str:
    return "The DoE against the other participants (doe_others) were not computed."


@sentence
def too_many_to_leave_out(most: int) -> str:
    return f"Repeating this protocol without each of over {most} participants would take too long."


@sentence
def too_large_to_refit_for_each() -> str:
    return "It takes a fit for each participant, and the table is too large."


@sentence
def too_slow_to_fit_for_each() -> str:
    return (
        "A fit for each participant would take too long. To get one participant's, exclude it: "
        "its DoE is then against the others."
    )


@sentence
def fewer_draws_against_others(draws: int) -> str:
    return (
        f"Each DoE against the other participants is from only {draws:,} draws, so its uncertainty "
        "may be off by a few percent."
    )


@sentence
def hidden_outlier(
    participant: Sequence[str], en: Sequence[float], en_others: Sequence[float]
) -> str:
    passes, its = ("passes", "its result affects")
    if len(participant) > 1:
        passes, its = "pass", "their results affect"
    return (
        f"{listing(participant, 30)} {passes} with |En| = {listing(map(en_in_words, en), 30)}, "
        f"but {its} the reference value and U. Against the others alone, "
        f"|En| = {listing(map(en_in_words, en_others), 30)}."
    )


# Least squares


@sentence
def costly_weights(
    participant: Sequence[str],
    artefact: str | None,
    weight: float,
    stated: Mapping[str, Any],
    without: Mapping[str, Any],
    price: Mapping[str, Any] | None,
    unit: str,
) -> str:
    def shown(result: Mapping[str, Any]) -> str:
        return with_uncertainty(result["value"], result["u"], unit)

    names, whose = listing(participant, 30), "its" if len(participant) == 1 else "their"
    text = (
        f"the weight rule gives {names} {100 * weight:.0f} % of the weight, though {whose} "
        f"results say little about {artefact or 'the reference value'}, which is therefore "
        f"{shown(stated)}. Without that weight it is {shown(without)}. To get that, exclude "
        f"{names} ({mention('exclude')}), or give the weights outright."
    )
    if price is None:
        return text
    return f"{text} The price is that {price['artefact']} becomes {shown(price)}."


@sentence
def negative_weight(participant: Sequence[str]) -> str:
    return (
        f"The minimum-variance weight of {listing(participant)} is negative, as strong "
        "correlations can make it. The reference value may then lie outside the results."
    )


@sentence
def power_moderated_without_own_u() -> str:
    return (
        "The power-moderated weights were derived from the fitted DoE. That method states an "
        "uncertainty only for the plain mean of one artefact, so u_reference_value_pmm is NaN."
    )


@sentence
def power_moderated_ignores_correlations() -> str:
    return (
        "the power-moderated mean takes the results as independent, and these are correlated. Its "
        "own uncertainties can then be far too small for the reference value, and too large for "
        "the DoE. The propagated ones allow for the correlations."
    )


@sentence
def total_systematic_error(tau: float) -> str:
    text = "Each DoE estimates the total systematic error, so its u omits the systematic part."
    return f"{text} τ = {tau:.4g} is left out too." if tau else text


@sentence
def tau_included(tau: float) -> str:
    if not tau:
        return "The dark uncertainty τ is 0, so it adds nothing to the uncertainties."
    return f"The uncertainties include the dark uncertainty τ = {tau:.4g}."


@sentence
def far_above_every_u(option: str, largest: float, relative: bool) -> str:
    how = " Here it is a ratio, so 0.2 % is 0.002." if relative else ""
    return f"{mention(option)} is far above the largest own u, which is {largest:.2g}.{how}"


@sentence
def exclusion_by_scatter_within(test: Mapping[str, Any]) -> str:
    return (
        "the rule of exclusion also counts the differences between a participant's own results, "
        f"which are too large ({chi_squared(test)}). So it may exclude others who agree. Allow for "
        f"the drift or the instability, or leave {mention('bias', 'none')} out."
    )


@sentence
def scale_factor_included(factor: float) -> str:
    if factor == 1:
        return "The scale factor is 1, so it changes no uncertainty."
    return f"The uncertainties are the stated ones times the scale factor {factor:.4g}."


_BESIDE_A_SCALE_FACTOR = {
    "dark": "both allow for the same scatter",
    "instability": "both allow for the same scatter",
    "weights": "the power-moderated mean allows for the scatter already",
    "estimator": "the factor is for the uncertainties of a weighted mean",
    "median": "the factor is for the uncertainties of a weighted mean",
    "reference": "the factor would change the uncertainty of the given value",
    "bias": "the rule pdg is for a weighted mean of the participants",
}


@sentence
def scale_factor_clash(other: str) -> str:
    return (
        f"{mention('scale_factor')} does not go with this {mention(other)}, because "
        f"{_BESIDE_A_SCALE_FACTOR[other]}. Leave one of them out."
    )


@sentence
def instability_included(size: float, lower: float, upper: float, dof: int) -> str:
    return (
        f"The uncertainties and the χ² tests include the instability, estimated as {size:.3g} at "
        f"each visit (95 % interval: {lower:.3g} to {upper:.3g}, from {counted(dof, 'degree')} of "
        "freedom)."
    )


# The other estimators


@sentence
def too_few_draws(draws: int, enough: int) -> str:
    return f"{draws} draws are too few to rely on. Take {enough:,} or more."


@sentence
def correlations_ignored(estimator: str) -> str:
    return (
        f'the estimator "{estimator}" ignores correlations, and these results are correlated. The '
        "uncertainties of the reference value and the DoE can then be too small or too large. The "
        "bilateral DoE and the rehearsal allow for the correlations."
    )


@sentence
def correlations_only_in_draws(estimator: str) -> str:
    return (
        f'The estimator "{estimator}" ignores the correlations between the results in choosing '
        "its value, but its draws have them."
    )


@sentence
def dominant_weight(participant: str) -> str:
    return (
        f"{participant} has over half of the weight, so the weighted median is its result, "
        "whatever the others report."
    )


@sentence
def no_weights_in_median() -> str:
    return "No weights enter a median."


@sentence
def median_value(
    value: float | str, u: float, plain_median: float | str, draws: int, seed: int
) -> str:
    return (
        f"The reference value, {to_match(value, u)}, is the mean of {draws:,} simulated medians "
        f"(seed {seed}). The plain median of the results is {to_match(plain_median, u)}."
    )


@sentence
def tied_values() -> str:
    return (
        "so many values are tied that Algorithm A finds no spread. In place of u = 0, the "
        "reference value has the stated uncertainty of their mean."
    )


@sentence
def u_below_stated(share: float) -> str:
    return (
        f"the u of the reference value is only {share:.2g} of the least that the stated "
        "uncertainties allow, because most values agree so closely."
    )


@sentence
def u_from_few_values(count: int) -> str:
    return (
        f"The u of the reference value comes from the scatter of only {count} results, "
        "and not from their stated uncertainties."
    )


@sentence
def pool_does_not_shrink() -> str:
    return (
        "The linear pool's u is the scatter of the results, so more results do not make it smaller."
    )


@sentence
def pool_without_variance(participant: Sequence[str]) -> str:
    return (
        f"With at most 2 degrees of freedom, as for {listing(participant, 30)}, Student's law has "
        "no variance. There the interval takes the stated u as that law's scale. The pool's u "
        "takes it as the standard deviation all the same."
    )


@sentence
def knapp_hartung_adjustment(factor: float, coverage_factor: float) -> str:
    widens = f"multiplies the uncertainties by {factor:.3g}, and " if factor**2 > 1.001 else ""
    return (
        f"Knapp and Hartung's adjustment {widens}makes the 95 % intervals "
        f"±{coverage_factor:.3g} u. U and En keep k = 2."
    )


@sentence
def predictive_doe() -> str:
    return (
        "The u of a DoE combines those of the result and of the reference value with the dark "
        "uncertainty τ. Nothing is subtracted for the result's own part in the reference value."
    )


@sentence
def narrow_prior(scale: float, median_u: float) -> str:
    return (
        f"most results agree so closely that the prior of τ has the scale {scale:.2g}, far below "
        f"their median u of {median_u:.2g}. That can hold τ and u too low. Give another scale "
        f"with {mention('tau_scale')}."
    )


@sentence
def unused_tau_scale() -> str:
    return f"{mention('tau_scale')} does not change this fit, whose estimator has no prior for τ."


@sentence
def simpler_hierarchy_in_batches(has_dof: bool) -> str:
    if has_dof:
        how = "gave each participant one σ, with the Welch–Satterthwaite degrees of freedom"
    else:
        how = "took the reported uncertainties as exact"
    return f"Unlike a fit, the simulated hierarchical posteriors {how}."


@sentence
def too_many_chain_draws() -> str:
    return f"This estimator's chains are too large. Take fewer ({mention('draws')})."


@sentence
def monte_carlo_error(of_value: float, of_u: float) -> str:
    return (
        f"The Monte Carlo error of a reference value is {100 * of_value:.1f} % of its u. The u "
        f"itself has one of {100 * of_u:.1f} %."
    )


@sentence
def chains_not_mixed() -> str:
    return "the sampler's chains disagree, so do not rely on its results."


@sentence
def long_tail() -> str:
    return "a long tail leaves the sampled u uncertain. Quote the interval."
