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


# The stated uncertainties


@sentence
def unused_coverage_factor() -> str:
    return f"{mention('coverage_factor')} was not used: no expanded uncertainty lacks its k."


@sentence
def k_beside_standard_uncertainty() -> str:
    return (
        'the column "k" was not used: "u" is a standard uncertainty. Name the column "U" if it is '
        "expanded."
    )


@sentence
def expanded_differs_from_u(row: Sequence[int]) -> str:
    return f"In {row_list(row)}, U / k is not u. u was used."


@sentence
def empty_component_cells(component: str) -> str:
    return f"Empty cells of {component} were taken as 0."


@sentence
def combined_differs_from_parts(row: Sequence[int], has_components: bool) -> str:
    opening = f"In {row_list(row)}, the combined uncertainty is not that of u_random and"
    if has_components:
        return (
            f"{opening} u_systematic, with the shared components, in quadrature. The parts were "
            "used."
        )
    return f"{opening} u_systematic in quadrature. The two parts were used."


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
        f"the uncertainty of {listing(participant)} is the scatter of the readings alone, which "
        f"holds no systematic error. Add u_systematic, or allow for it with {mention('dark')}."
    )


@sentence
def dof_for_both_parts() -> str:
    return (
        'The column "dof" applies to the random and to the systematic uncertainty alike. Use '
        "dof_random and dof_systematic to tell them apart."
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
        f"Several rows of {listing(participant)} have only a combined uncertainty, so they count "
        "as independent and average down. Give u_systematic if they share an error."
    )


@sentence
def covariance_replaces_errors(has_components: bool) -> str:
    more = f" and the components that {mention('shared')} names" if has_components else ""
    return f"{mention('random_covariance')} stands for every error but the participants' φ{more}."


@sentence
def correlations_apply_to_rest() -> str:
    return "Correlations apply to the part of u that no shared component takes."


@sentence
def idle_correlations(participant: Sequence[str]) -> str:
    return (
        f"Correlations apply to u_systematic, so those of {listing(participant)}, where it is 0, "
        "have no effect."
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
        f"{_varies(participant, is_relative)}. For each, the smallest is taken as common to all "
        'its rows (φ), and the rest, in quadrature, as the source "specific".'
    )
    if slight:
        text += (
            f" That of {listing(slight)} varies by under {100 * slight_share:g} %, but even 1 % "
            "leaves a rest of 14 %, which can hide a misfit. If it is meant as one uncertainty, "
            "give the same number in each row."
        )
    return text


@sentence
def systematic_fully_correlated(participant: Sequence[str], is_relative: bool) -> str:
    return f"{_varies(participant, is_relative)}, and is fully correlated."


@sentence
def fully_correlated_risk() -> str:
    return (
        "a fully correlated systematic error that varies between rows is part of V0. GLS then "
        "estimates it from that variation, and can report less uncertainty than was stated."
    )


@sentence
def component_not_shared(component: str) -> str:
    return f"No two rows share {component}: it is 0, or their labels differ."


@sentence
def component_crosses_participants(component: str, by: Sequence[str]) -> str:
    return (
        f"{component} is one error for all rows with the same {listing(by)}, whichever "
        'participant has them. If each has its own, add "participant".'
    )


@sentence
def component_varies(component: str) -> str:
    return (
        f"{component} varies between rows that share it. GLS learns of that error from the "
        "variation, which is sound only if the error really is in proportion to it."
    )


@sentence
def component_proportional(component: str) -> str:
    return (
        f"{component} is in proportion to the values that share it, so GLS can take their scatter "
        f"for that error, and pull the results towards 0. Set {mention('relative', True)}."
    )


# Which rows and participants are in the fit


@sentence
def rows_dropped(participant: Sequence[str]) -> str:
    return f"The rows of {listing(participant)} were dropped."


@sentence
def rows_not_included(row: Sequence[int]) -> str:
    return f'Row {listing(row)}: "include" is false, so listed but left out of the fit.'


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
        f"Weight 0 keeps the bias of {listing(participant)} out of the reference values, but the "
        "rows still inform the differences between artefacts, and any coefficient. To remove the "
        f"rows, use {mention('drop')}."
    )


@sentence
def reference_given() -> str:
    return (
        "The reference values are given, and independent of every participant. The DoE are "
        "differences from them, so no weights enter, and Theorem 1 does not apply."
    )


@sentence
def no_free_bias() -> str:
    return (
        "No participant has a free bias, so the systematic uncertainties (A) move the estimates, "
        "and Theorem 1 does not apply. The weights follow from the covariance."
    )


@sentence
def unused_cut_off() -> str:
    return f'{mention("cut_off")} has no effect, because the weights are not "cut-off".'


@sentence
def reference_date(date: str) -> str:
    return f"The reference values hold on {date}. Drift is per year of 365.25 days."


@sentence
def relative_analysis() -> str:
    return (
        "The analysis is of logarithms. A DoE is the logarithm of a ratio, so 0.01 is about 1 %, "
        "and uncertainties are converted to first order."
    )


@sentence
def estimator_set_aside(estimator: str) -> str:
    return f'The estimator "{estimator}" was set aside: only the options of this analysis hold.'
