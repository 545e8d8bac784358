"""Sentences on whether a calculation is right: a fit, a link, a posterior or a reported table."""

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import counted, listing, mention, parameter_in_words, suggestion

MISTAKES = {
    "no-inflation": "FAF′ was left out, so the systematic uncertainties are missing",
    "no-correlation": "the correlation between a participant and the reference value was ignored",
    "averaged-down": "the systematic part was averaged down over repeated measurements",
    "expanded-as-standard": "an expanded uncertainty was given as a standard one",
    "standard-as-expanded": "a standard uncertainty was given as an expanded one",
}
"""The classic mistakes. These words are released as the values of ``reported_mistake``."""

_PARTS = {
    "estimates": "the estimates",
    "simulated-data": "the simulated data",
    "least-variance": "the least variance",
    "no-bias": "the freedom from bias",
    "sampled-covariance": "the covariance",
    "standard-uncertainties": "the standard uncertainties",
}
"""The parts of a check that are not named after a variable of the fit."""


def _parts(parts: list[str]) -> str:
    return listing([_PARTS.get(part, part) for part in parts])


@sentence
def calculation(case: str, draws: int, failed: list[str]) -> str:
    simulated = f"{draws:,} simulated {'links' if case.startswith('link-') else 'comparisons'}"
    match case.removeprefix("link-"):
        case "passed":
            return f"Yes. The arithmetic passed a check on {simulated}."
        case "too-few-draws":
            return f"The check passed, but {simulated} are too few to show much."
        case "failed":
            checks = "checks" if len(failed) > 1 else "check"
            names = listing([f"“{name}”" for name in failed])
            return f"No. On {simulated}, the {checks} {names} failed."
    return "No." if failed else "That was not tested."


@sentence
def given_fit_differs(variables: list[str]) -> str:
    return f"The given fit differs from a new one in {listing(variables, 30)}."


@sentence
def given_fit_repeated() -> str:
    return "The given fit has the estimates, uncertainties and intervals of a new one."


@sentence
def given_fit_of_other_draws(share: float) -> str:
    return (
        "The given fit was made with other random numbers than a new one, so they could be "
        f"compared only roughly: to {100 * share:.0f} % of an uncertainty."
    )


@sentence
def others_not_compared() -> str:
    return "Its DoE against the other participants, and their uncertainties, were not compared."


@sentence
def given_fit_judged() -> str:
    return "That is for the given fit."


@sentence
def given_fit_only_compared() -> str:
    return (
        "The given fit, of the total systematic errors, was only compared with a new one. The "
        "simulation and the tables are of the participants' effects."
    )


@sentence
def scatter_as_stated(resolution: float) -> str:
    return (
        "With the same weights each time, the simulated estimates scatter as their uncertainties "
        f"say, to within {100 * resolution:.2g} %."
    )


@sentence
def theorem_needs_linear_estimator(estimator: str) -> str:
    return f'The check by simulation is for least squares, and the estimator is "{estimator}".'


@sentence
def theorem_holds(has_tau: bool) -> str:
    subject = "The systematic errors and τ" if has_tau else "The systematic errors"
    return (
        f"{subject} leave the estimates unchanged, and add to their covariance what the fit says, "
        "as Clare, Koo and Davies proved."
    )


@sentence
def unchanged_check_failed(parts: list[str]) -> str:
    return f"Another way of solving gives other numbers for {_parts(parts)}."


@sentence
def solution_check_failed(parts: list[str]) -> str:
    return f"The solution is not that of least squares, in {_parts(parts)}."


@sentence
def unbiased_check_failed() -> str:
    return "The means of the simulation differ from the estimates."


@sentence
def covariance_check_failed(parts: list[str]) -> str:
    return f"The simulation does not bear out {_parts(parts)}."


@sentence
def inflation_check_failed() -> str:
    return "The systematic errors do not add to the covariance what the fit says."


@sentence
def sampled_u_differs(parameter: str, u_ratio: float) -> str:
    return (
        f"The uncertainties differ most for the {parameter_in_words(parameter)}, where the "
        f"sampled one is {u_ratio:.3f} times the fit's."
    )


@sentence
def coverage_check_failed(parameter: str, coverage: float) -> str:
    return (
        f"With fixed weights, ±1.96 u covers {100 * coverage:.1f} % for the "
        f"{parameter_in_words(parameter)}, not 95 %."
    )


@sentence
def coverage_of_other_distributions() -> str:
    return "Errors that are not normal can do that: see the sampled intervals."


@sentence
def checked_with_normal_errors(distribution: list[str]) -> str:
    return (
        "The checks took normal errors of the same uncertainties, since they have no threshold "
        f"for {listing(distribution)}."
    )


@sentence
def coverage_with_law(parameter: str, coverage: float) -> str:
    return (
        f"With the chosen distribution and fixed weights, ±1.96 u covers {100 * coverage:.1f} % "
        f"for the {parameter_in_words(parameter)}: see the sampled intervals."
    )


@sentence
def only_arithmetic_checked() -> str:
    return "This tests the arithmetic. To see how the table was understood, use kcbayes check."


@sentence
def only_link_arithmetic_checked() -> str:
    return (
        "This tests the link's arithmetic, given each comparison's covariance and the "
        "correlations. It cannot test those, nor that a linking participant kept its bias."
    )


@sentence
def digits_unsettled(digits: int, draws: int) -> str:
    return (
        f"The JCGM 101 procedure did not converge to {counted(digits, 'digit')} of u within the "
        f"cap of {draws:,} draws. Raise {mention('max_draws')}, or ask for fewer digits."
    )


@sentence
def sampled_intervals_agree(digits: int) -> str:
    return (
        "By JCGM 101, the analytic 95 % intervals agree with the sampled ones to "
        f"{counted(digits, 'digit')} of u, with fixed weights."
    )


@sentence
def sampled_intervals_differ(digits: int, tolerances: float) -> str:
    return (
        f"By JCGM 101, the analytic 95 % intervals do not hold to {counted(digits, 'digit')} of "
        f"u: an endpoint is off by {tolerances:.2g} times the tolerance. See the sampled intervals."
    )


@sentence
def posterior_confirms_nothing() -> str:
    return "The sampler's run was poor, so its posterior confirms nothing. Take more draws."


@sentence
def posterior_compared(agrees: bool) -> str:
    return (
        f"The Bayesian posterior {'has' if agrees else 'does not have'} the mean and the "
        "covariance of the least-squares solution, within its sampling error."
    )


@sentence
def covariances(answer: str, statistic: float, threshold: float) -> str:
    if answer == "doubt":
        return "Whether the sampled covariance agrees with that of least squares cannot be judged."
    return (
        f"The sampled covariance {'agrees' if answer == 'yes' else 'does not agree'} with that of "
        f"least squares. The largest difference is {statistic:.3g} standard errors, and the limit "
        f"is {threshold:.3g}."
    )


@sentence
def no_fourth_moment(distribution: list[str]) -> str:
    return (
        f"With {listing(distribution)}, a sampled covariance has no standard error. Use validate, "
        "or simulate normal errors."
    )


@sentence
def rare_draws_may_explain(distribution: list[str], statistic: float) -> str:
    return (
        f"The largest difference is {statistic:.3g} standard errors, which rare large draws of "
        f"{listing(distribution)} may explain. Use validate, or simulate normal errors."
    )


# A reported table


@sentence
def reported_table_agrees() -> str:
    return "The reported table agrees with the fit to one unit of each last digit."


@sentence
def reported_table_differs(parameter: list[str], count: int) -> str:
    return f"The reported table differs from the fit in {len(parameter)} of its {count} rows."


@sentence
def reported_estimate_differs(parameter: list[str]) -> str:
    return f"The estimate differs for {listing(parameter)}: check the weights and the exclusions."


@sentence
def reported_u_differs(parameter: list[str], mistake: str | None) -> str:
    cause = "no classic mistake explains it"
    if mistake:
        cause = f"the numbers suggest that {MISTAKES[mistake]}"
    return f"The uncertainty differs for {listing(parameter)}: {cause}."


@sentence
def reported_is_no_table() -> str:
    return f"{mention('reported')}: give a file or a DataFrame with kind, name, estimate and u."


@sentence
def reported_table_incomplete(column: list[str]) -> str:
    lacking = f"column {listing(column)}" if column else "rows"
    return (
        f"The reported table has no {lacking}. It needs kind, name, estimate, and either u or "
        "both U and k."
    )


@sentence
def reported_needs_measurands(measurands: list[str]) -> str:
    return (
        f'The reported table needs a column "measurand" with one of {listing(measurands)} on '
        "every row."
    )


@sentence
def reported_row_empty(row: int) -> str:
    return f"The reported table, row {row}: it has neither an estimate nor an uncertainty."


@sentence
def reported_u_negative(row: int) -> str:
    return f"The reported table, row {row}: the uncertainty is negative."


@sentence
def reported_k_needed(row: int) -> str:
    return f"The reported table, row {row}: U needs a coverage factor k above zero."


@sentence
def reported_kind_unknown(row: int, kind: str) -> str:
    return (
        f'The reported table, row {row}: the kind "{kind}" is not artefact, participant or '
        "covariate."
    )


@sentence
def reported_name_unknown(row: int, kind: str, name: str, known: list[str]) -> str:
    return (
        f'The reported table, row {row}: the comparison has no {kind} "{name}". '
        f"{suggestion(name, known)}"
    )


@sentence
def reported_twice(row: int, name: str, first_row: int) -> str:
    return f'The reported table, row {row}: "{name}" stands in row {first_row} too. Keep one.'


@sentence
def reported_not_a_number(row: int, column: str, cell: str) -> str:
    return f'The reported table, row {row}, column "{column}": "{cell}" is no number.'


# A simulation


@sentence
def drawn_from_other_errors() -> str:
    return "The errors were drawn from another error model than the stated one."


@sentence
def sampled_u_settles_slowly() -> str:
    return (
        "The fourth moment of the errors is infinite, so a sampled u settles slowly and has no "
        "standard error."
    )


@sentence
def simulation_holds_tau(tau: float) -> str:
    return f"The simulated covariance of the estimates is for τ fixed at {tau:.4g}."


@sentence
def simulation_holds_scale_factor() -> str:
    return "The simulated covariance of the estimates is for the scale factor as it was found."


@sentence
def simulation_holds_instability() -> str:
    return "The simulated covariance of the estimates is for a fixed instability."


@sentence
def too_many_draws_to_keep(draws: int) -> str:
    return f"{draws:,} draws are too many to keep. Keep fewer draws, or none."


@sentence
def too_many_measurements_to_keep(draws: int) -> str:
    return (
        f"The simulated measurements y of {draws:,} draws are too many to keep, so only the "
        "estimates were kept. For y, take fewer draws."
    )


# Arguments that cannot be used


@sentence
def truth_of_another_table() -> str:
    return (
        f"{mention('truth')}: it must have the same rows in the same order, and differ only in "
        "its uncertainties. Make it with scaled() or replace()."
    )


@sentence
def truth_needs_measurands(measurands: list[str]) -> str:
    return f"{mention('truth')}: give a mapping from any of {listing(measurands)} to a comparison."


@sentence
def joint_result_needed(option: str, measurands: list[str]) -> str:
    return f"{mention(option)}: give one result along measurand, which has {listing(measurands)}."


@sentence
def too_many_digits_to_check() -> str:
    return f"{mention('digits')}: give 1 or 2. An uncertainty has no more that mean anything."


@sentence
def not_a_sampled_posterior() -> str:
    return f"{mention('posterior')}: give a result of sample_posterior."


@sentence
def link_check_takes_no_options() -> str:
    return (
        f"A link is checked with normal errors, and takes only {mention('draws')} and "
        f"{mention('seed')}."
    )


@sentence
def nothing_to_validate() -> str:
    return f"Give a Comparison, or a link. A fit goes in the option {mention('fit')}."


@sentence
def given_fit_is_no_fit() -> str:
    return f"{mention('fit')}: give a result of kc.fit, or of kc.load for a saved one."


@sentence
def given_fit_of_several() -> str:
    return f"{mention('fit')}: give one measurand's, as result.sel(measurand=...)."


@sentence
def given_fit_incomplete(missing: list[str]) -> str:
    return f"{mention('fit')}: it is not whole. It has no {listing(missing)}."


@sentence
def given_fit_of_another_table(labels: list[str]) -> str:
    return f"{mention('fit')}: it is of another table. Only one of the two has {listing(labels)}."


@sentence
def covariances_need_a_fit() -> str:
    return "compare_covariance: give the GLS fit of one comparison first."


@sentence
def covariances_need_draws() -> str:
    return "compare_covariance: give a simulation or a sampled posterior second."


@sentence
def covariances_of_different_tables(parameter: list[str]) -> str:
    return (
        "compare_covariance: the results are of different comparisons. Only one of them has "
        f"{listing(parameter)}."
    )


@sentence
def draws_of_several_measurands() -> str:
    return "The draws are of several measurands, and the fit is of one. Give that one's draws."
