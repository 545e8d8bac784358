"""Sentences on a comparison: what was assumed of its table, and what its design cannot do."""

from collections.abc import Mapping, Sequence

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import listing, mention, row_list

# The table


@sentence
def identical_rows(row: Sequence[int]) -> str:
    return (
        f"Rows that are identical to an earlier one ({row_list(row)}) were kept as separate "
        "measurements. Remove them if they are duplicates."
    )


@sentence
def empty_include_cells() -> str:
    return 'Rows with an empty "include" cell were included.'


@sentence
def spellings_merged(kind: str, spellings: Sequence[str]) -> str:
    return (
        f"{listing(map(repr, spellings))} differ only in case, spacing or Unicode form, so they "
        f'were merged into the one {kind} "{spellings[0]}".'
    )


@sentence
def spellings_kept_apart(kind: str, spellings: Sequence[str]) -> str:
    return (
        f"{listing(map(repr, spellings))} were kept apart. If they are one {kind}, type them alike."
    )


@sentence
def not_a_comparison(kind: str) -> str:
    return (
        f"Expected a Comparison, not a {kind}. Make one with kc.read or "
        "kc.Comparison.from_frame, or take one measurand from kc.read_all."
    )


@sentence
def columns_unused_when_saved(column: Sequence[str]) -> str:
    return f"This result was saved without using {listing(column)}."


# Known values in the table


def _columns(column: Sequence[str]) -> str:
    names = listing(f'"{name}"' for name in column)
    return f"columns {names} were" if len(column) > 1 else f"column {names} was"


@sentence
def reference_from_columns(column: Sequence[str]) -> str:
    return f"The {_columns(column)} taken as each artefact's known value and its uncertainty."


@sentence
def reference_may_be_consensus(column: Sequence[str], is_file: bool) -> str:
    confirmation = f"give them as {mention('reference')}"
    if is_file:
        confirmation = f"confirm that with {mention('columns', {'reference': column[0]})}"
    return (
        f"the {_columns(column)} taken as known values, so the results do not set the reference "
        "value. If they were calculated from these results, the uncertainties of the DoE are "
        f"wrong: leave the columns out. If they are independent, {confirmation}."
    )


@sentence
def reference_option_first(column: Sequence[str]) -> str:
    return f"the {_columns(column)} not used, because {mention('reference')} gives the values."


@sentence
def reference_lacks_u() -> str:
    return (
        'the column "reference" was not used. If it holds known values, add their standard '
        'uncertainty in a column "u_reference". It may be 0.'
    )


@sentence
def artefacts_named_by_reference() -> str:
    return "No column names the artefacts, so each known value was taken as that of another one."


@sentence
def reference_needs_artefacts(file: str, column: str, is_file: bool) -> str:
    choice = f", or name it with {mention('columns', {'artefact': 'NAME'})}" if is_file else ""
    return (
        f'{file}, column "{column}": the known values differ, but some participants have the same. '
        f'Say who measured which artefact: add a column "artefact"{choice}.'
    )


# Values of many digits


@sentence
def digits_lost(row: Sequence[int], holder: str) -> str:
    causes = {
        "kcbayes": "kcbayes holds 31 digits. Give the differences from a nominal value.",
        "workbook": "a workbook holds 15 digits of a number. Type the values again as text, or "
        "into a CSV file.",
        "float": "a floating-point number holds too few digits. Give the values as text, as "
        "pandas.read_csv(..., dtype=str) does, or use kc.read.",
    }
    return (
        f"in {row_list(row)}, the value may have lost digits that matter beside its uncertainty: "
        f"{causes[holder]}"
    )


@sentence
def value_rounded(row: Sequence[int]) -> str:
    return (
        f"in {row_list(row)}, the value's last digit is larger than its uncertainty. Check that a "
        "spreadsheet has not rounded it."
    )


@sentence
def value_far_from_median(row: Sequence[int]) -> str:
    return (
        f"in {row_list(row)}, the value is over 10¹² uncertainties from the median of its "
        "artefact. Rounding can then spoil every result. Mend the stray values, or drop them: "
        "excluding them is not enough."
    )


# Angles


@sentence
def angles_wrap(row: Sequence[int], period: float) -> str:
    return (
        f"the values seem to be angles. Those in {row_list(row)} differ from the others by about a "
        f"whole turn, which makes the mean wrong. For angles, give {mention('period', period)}."
    )


@sentence
def angles_moved(row: Sequence[int], period: float) -> str:
    return (
        f"With {mention('period', period)}, whole periods were added to or taken from "
        f"the values in {row_list(row)}, to bring them near the others."
    )


@sentence
def angles_spread_widely(period: float) -> str:
    return (
        f"the values cover more than half of the period {period:g}, so their mean depends on "
        "where the circle is cut. It was cut at the largest gap. Check the period and its unit."
    )


# The stated uncertainties


@sentence
def unused_coverage_factor() -> str:
    return f"{mention('coverage_factor')} was not used: no expanded uncertainty lacks its k."


@sentence
def k_beside_standard_uncertainty() -> str:
    return (
        'the column "k" was not used, because the uncertainties were taken as standard. If they '
        'are expanded, name their column "U".'
    )


@sentence
def expanded_differs_from_u(row: Sequence[int]) -> str:
    return (
        f"in {row_list(row)}, U / k differs from u by more than their rounding. The column u was "
        "used. Check which is right."
    )


@sentence
def variance_not_used(row: Sequence[int]) -> str:
    return (
        f'the column "variance" was not used ({row_list(row)}), because the table also states '
        "its uncertainties in another way. Keep only the right column."
    )


@sentence
def empty_component_cells(component: str) -> str:
    return f"Empty cells of {component} were taken as 0."


@sentence
def combined_differs_from_parts(row: Sequence[int], has_components: bool) -> str:
    parts = "u_random and u_systematic"
    if has_components:
        parts = "u_random, u_systematic and the shared components"
    return (
        f"in {row_list(row)}, the combined uncertainty differs from the root sum of squares of "
        f"{parts}. These parts were used."
    )


@sentence
def components_above_combined(row: Sequence[int]) -> str:
    return (
        f"In {row_list(row)}, the components add up to a little more than the combined "
        "uncertainty, as rounding can make them. The components were used."
    )


@sentence
def unused_scatter(row: Sequence[int]) -> str:
    return f"In {row_list(row)}, u_random was used, and not sd and n."


@sentence
def scatter_exceeds_combined(row: Sequence[int]) -> str:
    return (
        f"in {row_list(row)}, sd / √n is more than the combined uncertainty allows. The combined "
        "uncertainty was used, and the scatter was not."
    )


@sentence
def scatter_without_systematic(participant: Sequence[str]) -> str:
    return (
        f"the uncertainty of {listing(participant)} comes only from the scatter of the readings, "
        "so it includes no systematic error. Add a column u_systematic, or a dark uncertainty "
        f"with {mention('dark')}."
    )


@sentence
def dof_for_both_parts() -> str:
    return (
        'The column "dof" was used for both the random and the systematic uncertainty. For '
        "different degrees of freedom, give the columns dof_random and dof_systematic."
    )


@sentence
def readings_reduced(readings: int, means: int, has_stated_u: bool) -> str:
    text = (
        f"The {readings} readings were reduced to {means} means, one for each participant, "
        "artefact and round."
    )
    if has_stated_u:
        text += " A stated uncertainty is taken to be that of the mean."
    return text


@sentence
def uncertainties_scaled(part: str, factor: float, is_stated: bool) -> str:
    effect = "" if is_stated else ", but the table has none"
    return f"The stated {part} uncertainties were scaled by {factor:g}{effect}."


# The error sources


@sentence
def rows_taken_as_independent(participant: Sequence[str]) -> str:
    return (
        f"Several results of {listing(participant)} have only a combined uncertainty. They were "
        "taken as independent, which reduces the uncertainty of their mean. If they share an "
        "error, give its uncertainty in a column u_systematic."
    )


@sentence
def repeats_raise_weight(
    participant: Sequence[str],
    factor: Sequence[float],
    weight: Sequence[float] = (),
    weight_as_one: Sequence[float] = (),
) -> str:
    its = "its" if len(participant) == 1 else "their"
    effect = f"divides {its} u² by {listing(f'{x:.3g}' for x in factor)}, and raises {its} weight"
    if weight:
        after, before = (f"{sum(each):.2g}" for each in (weight, weight_as_one))
        total = "" if len(participant) == 1 else "total "
        effect = (
            f"raises {its} {total}weight from {before} to {after}" if after != before else effect
        )
    return (
        f"the repeated results of {listing(participant)} were taken as independent. That {effect}. "
        f"To count them as one result, give {mention('repeats', 'one-result')}. Or state the "
        "uncertainty that they share in a column u_systematic."
    )


@sentence
def repeats_as_one_result(participant: Sequence[str]) -> str:
    return (
        f"The repeated results of {listing(participant)} on an artefact count as one: their mean "
        "has the smallest of their uncertainties."
    )


@sentence
def repeats_with_marks(participant: Sequence[str]) -> str:
    return (
        f"{mention('repeats', 'one-result')} counts the repeated results of {listing(participant)} "
        'as one, but "use_for_doe" takes the DoE from other rows. Keep one of the two.'
    )


@sentence
def covariance_replaces_errors(has_components: bool) -> str:
    more = f" and the components named in {mention('shared')}" if has_components else ""
    return (
        f"{mention('random_covariance')} replaces all the stated uncertainties, except each "
        f"participant's common systematic uncertainty{more}."
    )


_MISMATCHES = {
    "correlations": "It seems to hold correlations, not covariances.",
    "order": "Its rows seem to be in another order. Label its rows and columns with the names.",
    "roots": "Its diagonal seems to hold u, but must hold u².",
    "factor": "The ratio is the same in every row, so it may be in another unit.",
    "": "Check its order and its unit.",
}


@sentence
def covariance_differs_from_u(row: Sequence[int], u: float, u_of_matrix: float, cause: str) -> str:
    return (
        f"{mention('random_covariance')} differs from the table's uncertainties in "
        f"{row_list(row)}. In row {row[0]} the matrix gives u = {u_of_matrix:.3g}, and the table "
        f"{u:.3g}. The matrix was used. {_MISMATCHES[cause]}"
    )


@sentence
def covariance_may_be_correlations() -> str:
    return f"{mention('random_covariance')} gives every row u = 1. {_MISMATCHES['correlations']}"


@sentence
def covariance_labels_unknown(labels: Sequence[str]) -> str:
    return (
        f"the labels of {mention('random_covariance')}, such as {listing(labels)}, are not the "
        "participants' names. Its rows were taken in the order of the table's."
    )


@sentence
def covariance_rows_unused(labels: Sequence[str]) -> str:
    return f"{mention('random_covariance')} also has {listing(labels)}, which the table has not."


@sentence
def covariance_between_measurands(measurands: Sequence[str]) -> str:
    return (
        f"{mention('random_covariance')} has covariances between different measurands "
        f"({listing(measurands)}). These were not used, because each measurand is evaluated alone."
    )


@sentence
def correlations_apply_to_rest() -> str:
    return "The correlations apply only to the part of u that is not in a shared component."


@sentence
def idle_correlations(participant: Sequence[str]) -> str:
    return (
        f"The correlations of {listing(participant)} have no effect, because they apply to "
        "u_systematic, which is 0 there."
    )


@sentence
def correlations_need_systematic() -> str:
    return (
        "Correlations apply to u_systematic, which the table does not have. They can apply to u "
        "only where every participant has one row. Split u into u_random and u_systematic."
    )


@sentence
def impossible_correlations(participant: Sequence[str], eigenvalue: float) -> str:
    return (
        f"The correlations between {listing(participant)} cannot all hold at once: their matrix "
        f"is not positive semi-definite (it has the eigenvalue {eigenvalue:.3g}). Check their "
        "signs and sizes, and whether a pair is missing."
    )


def _varies(participant: Sequence[str], is_relative: bool) -> str:
    quantity = "The relative u_systematic" if is_relative else "u_systematic"
    return f"{quantity} varies between the rows of {listing(participant)}"


@sentence
def systematic_varies(
    participant: Sequence[str], is_relative: bool, slight: Sequence[str], slight_share: float
) -> str:
    text = (
        f"{_varies(participant, is_relative)}. A participant's smallest value was taken as common "
        'to all its rows. The rest, in quadrature, is a separate component, named "specific".'
    )
    if slight:
        text += (
            f" For {listing(slight)} it varies by less than {100 * slight_share:g} %, but even 1 % "
            "gives a separate component of 14 %, which can hide an inconsistency. If one "
            "uncertainty is meant, give the same number in each row."
        )
    return text


@sentence
def systematic_fully_correlated(participant: Sequence[str], is_relative: bool) -> str:
    return f"{_varies(participant, is_relative)}, and was taken as fully correlated."


@sentence
def fully_correlated_risk() -> str:
    return (
        "the fit estimates a fully correlated systematic error from the way its uncertainty varies "
        "between rows. It can then give a smaller uncertainty than the participant stated."
    )


@sentence
def component_not_shared(component: str) -> str:
    return f"No two rows share {component}: it is 0, or their labels differ."


@sentence
def component_crosses_participants(component: str, by: Sequence[str]) -> str:
    return (
        f"{component} was taken as one error for all rows with the same {listing(by)}, even those "
        'of different participants. If each participant has its own, add "participant" to the '
        "columns that it is shared by."
    )


@sentence
def component_varies(component: str) -> str:
    return (
        f"{component} varies between rows that share it, so the fit partly estimates this error "
        f"from the results. That is valid only if the error is really proportional to {component}."
    )


@sentence
def component_proportional(component: str) -> str:
    return (
        f"{component} is proportional to the values that share it. The fit can then mistake their "
        f"scatter for this error, and pull the results towards 0. Set {mention('relative', True)}."
    )


# Which rows and participants are in the fit


@sentence
def rows_dropped(participant: Sequence[str]) -> str:
    return f"The rows of {listing(participant)} were dropped."


@sentence
def rows_not_included(row: Sequence[int]) -> str:
    return f'The fit leaves out {row_list(row)}, where "include" is no.'


@sentence
def artefact_not_in_fit(artefact: Sequence[str]) -> str:
    return f"No row of {listing(artefact)} is in the fit, so it has no reference value."


@sentence
def nobody_included() -> str:
    return "Every participant is excluded or dropped. Include at least one."


@sentence
def subset_selected(significance: float, participant: Sequence[str] = ()) -> str:
    outcome = f"excludes {listing(participant, 100)}" if participant else "was taken"
    return f"The largest consistent subset at the level {significance:g} {outcome}."


@sentence
def doe_from_marked_rows(participant: Sequence[str]) -> str:
    return f'The DoE of {listing(participant)} comes from the rows that "use_for_doe" marks.'


@sentence
def no_row_marked(participant: Sequence[str]) -> str:
    return (
        f'"use_for_doe" marks no row of {listing(participant)}, so the rows in the fit give the '
        "DoE."
    )


@sentence
def marked_row_without_reference(row: Sequence[int]) -> str:
    return (
        f"use_for_doe marks {row_list(row)}, whose artefact has no row in the fit, and so no "
        "reference value. Include a row of it, or take the mark away."
    )


# What the design cannot determine


@sentence
def only_excluded_measured(artefact: Sequence[str]) -> str:
    return (
        f"Only excluded participants measured {listing(artefact)}, and with "
        f"{mention('bias', 'none')} their rows give no reference value. Include one, or drop them."
    )


@sentence
def unlinked_groups(file: str, count: int, groups: Sequence[Mapping[str, Sequence[str]]]) -> str:
    described = [
        f"{listing(group['artefacts'])} (measured by {listing(group['participants'])})"
        for group in groups
    ]
    if count > len(groups):
        described.append("...")
    return (
        f"{file} falls into {count} groups that no participant links: {'; '.join(described)}. Add "
        "results of a participant that measured artefacts of more than one group, or evaluate "
        f'them apart with a column "measurand". With {mention("bias", "none")}, loops need no link.'
    )


@sentence
def confounded_with_reference(covariate: str) -> str:
    return (
        f'The included rows cannot separate "{covariate}" from the reference values and the other '
        "coefficients. It must vary between the rows of an artefact, independently of those."
    )


@sentence
def confounded_drift(covariate: str) -> str:
    return (
        f'The design cannot separate "{covariate}" from the participant effects: a change with '
        "the date looks the same as a difference between participants. Some participant, usually "
        "the pilot, must measure the artefact on two dates. Or allow for instability with "
        "u_transfer."
    )


@sentence
def confounded_covariate(covariate: str) -> str:
    return (
        f'The design cannot separate the covariate "{covariate}" from the participant effects, '
        "the artefacts and the other covariates. It must vary between the rows of a participant, "
        "independently of those. Or correct the values for it beforehand."
    )


# The weights and the other settings


@sentence
def all_weight_excluded(participant: Sequence[str]) -> str:
    return (
        f"{mention('weights')}: all the weight is on {listing(participant)}, which is excluded or "
        "dropped."
    )


@sentence
def weight_excluded(participant: Sequence[str]) -> str:
    return f"The weight given to {listing(participant)} is 0: excluded or dropped."


@sentence
def no_constraint(option: Sequence[str], is_given: bool) -> str:
    cause = f"with {mention('bias', 'none')} the covariance alone decides the reference values"
    if is_given:
        cause = "the reference values are given"
    return (
        f"{listing(map(mention, option))}: there is no constraint to set, because {cause}. Leave "
        "it out."
    )


@sentence
def unweighted_rows_inform(participant: Sequence[str]) -> str:
    return (
        f"With weight 0, a bias of {listing(participant)} does not affect the reference values. "
        "The results are still used for the differences between artefacts, and for any drift or "
        f"covariate. To remove them completely, use {mention('drop')}."
    )


@sentence
def reference_given() -> str:
    return (
        "The given reference values were taken as independent of all the participants' results. "
        "No weights are used."
    )


@sentence
def no_free_bias() -> str:
    return (
        "The participants are assumed to have no bias beyond their stated uncertainties. The "
        "reference values therefore depend on the systematic uncertainties too."
    )


@sentence
def unused_cut_off() -> str:
    return f"{mention('cut_off')} has no effect, because the weights have no cut-off."


@sentence
def reference_date(date: str) -> str:
    return f"The reference values are those on {date}. The drift is per year of 365.25 days."


@sentence
def relative_analysis() -> str:
    return (
        "The analysis is relative: it uses the logarithms of the values. A degree of equivalence "
        "of 0.01 is about 1 %."
    )


@sentence
def estimator_set_aside(estimator: str) -> str:
    return f'The estimator "{estimator}" was not used, because this analysis has its own method.'


@sentence
def reason_but_included(participant: Sequence[str], row: Sequence[int]) -> str:
    return (
        f"a reason is given for {listing(participant)} ({row_list(row)}), but that alone excludes "
        f'nothing. To exclude a result, use a column "include" or {mention("exclude")}.'
    )
