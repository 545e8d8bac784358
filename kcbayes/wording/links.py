"""Sentences on links between comparisons, and on the published tables that they start from."""

from collections.abc import Sequence

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import chi_squared, listing, mention

PRIMARY_HEADING = "Primary comparison"
UNNAMED_PUBLISHED = "the published table"
_ALL_OR_NONE_RELATIVE = f"{mention('relative')} on both or neither."
_CHOOSE_A_SHARED_ONE = (
    f"Choose one that all the tables have with {mention('measurand')}, or give it one name in all."
)


def name_by_place(place: int, regionals: int) -> str:
    """Return a name for a link's table that has none. The primary comparison has the place 0."""
    if place == 0:
        return "the primary comparison"
    return f"regional comparison {place}" if regionals > 1 else "the regional comparison"


@sentence
def link() -> str:
    """The answer has no words of its own. Its reasons have, one for each regional comparison."""
    return ""


@sentence
def link_not_testable(participant: str, table: str | None) -> str:
    return f"{participant} alone links {table or 'the comparisons'}, so the link cannot be tested."


@sentence
def link_tested(
    participant: Sequence[str], table: str | None, answer: str, chi2: float, dof: int, p: float
) -> str:
    who = f"{listing(participant)} link {table or 'the comparisons'}."
    offset = "the offset" if table else "the offset between the two"
    test = chi_squared({"chi2": chi2, "dof": dof, "p": p})
    if answer == "yes":
        return f"{who} They agree on {offset} ({test})."
    return (
        f"{who} They do not agree on {offset} ({test}). The uncertainties of the linked results "
        "do not include this disagreement."
    )


@sentence
def bilateral_across_link() -> str:
    return (
        "The bilateral degrees of equivalence across the link can depend on the weights of the "
        "primary comparison, because these affect how much each linking participant counts."
    )


@sentence
def link_unit_assumed(unit: str) -> str:
    return f"Only one table states a unit. Both were taken in {unit}."


@sentence
def dark_independent_across_link() -> str:
    return "The dark uncertainty was taken as uncorrelated between the comparisons."


@sentence
def sources_independent_across_link(sources: Sequence[str]) -> str:
    return (
        "These components are not the same in all of a participant's rows, and were taken as "
        "uncorrelated between the comparisons, except where both name the same standard: "
        f"{listing(sources)}."
    )


@sentence
def standard_shared_across_link(source: str) -> str:
    return f'Rows with the same label share one "{source}" error, even in different comparisons.'


@sentence
def scaled_in_link(file: str, factor: float) -> str:
    return f"The uncertainties of {file} are the stated ones times the scale factor {factor:.4g}."


@sentence
def link_correlates_whole_u(participant: Sequence[str]) -> str:
    return (
        f"For {listing(participant)}, the correlation was applied to the whole uncertainty, "
        "with any transfer uncertainty, because its systematic part is not known."
    )


@sentence
def similar_names_not_linked(participant: Sequence[str]) -> str:
    return (
        f'"{participant[0]}" and "{participant[1]}" were kept apart, so they do not link. If they '
        "are one participant, type them alike."
    )


@sentence
def negative_link_weight() -> str:
    return (
        "a linking participant has a large negative weight, which a high correlation can cause. "
        "The link is then sensitive to small changes in the uncertainties. Try a lower correlation."
    )


@sentence
def no_regional_comparison() -> str:
    return "regional: give a comparison, or a list of them."


@sentence
def primary_has_own_u_reference() -> str:
    return f"{mention('u_reference')} is for a published table. This primary has its own."


@sentence
def primary_not_linear(kind: str) -> str:
    return (
        f"The primary is a {kind}, whose DoE are not linear in the results. To link to those, give "
        "them as a published table."
    )


@sentence
def link_measurands_differ(names: Sequence[str]) -> str:
    return f"the tables name different measurands, {listing(names)}, and were linked as one."


@sentence
def primary_lacks_measurand(measurand: str | None) -> str:
    name = measurand or "without a name"
    return f"The primary comparison has no measurand {name}. {_CHOOSE_A_SHARED_ONE}"


@sentence
def regional_lacks_measurand(measurand: Sequence[str], file: str) -> str:
    return f"{file} has no measurand {listing(measurand)}. {_CHOOSE_A_SHARED_ONE}"


@sentence
def primary_measurand_not_linked(measurand: Sequence[str]) -> str:
    return (
        f"No regional comparison has the measurand {listing(measurand)}. Give the primary "
        "comparisons of only those measurands that are to be linked."
    )


@sentence
def link_partly_relative() -> str:
    return f"Only one of the comparisons is relative. Set {_ALL_OR_NONE_RELATIVE}"


@sentence
def link_units_differ(units: Sequence[str]) -> str:
    return f"The comparisons are in {listing(units)}. Give them in the same unit."


@sentence
def no_linking_participant(table: str) -> str:
    return (
        f"No participant took part in both {table} and a comparison before it, so nothing links "
        "them. Check that a linking participant has the same name in both tables."
    )


@sentence
def link_needs_single_systematic(participant: Sequence[str]) -> str:
    return (
        f"The systematic uncertainty of {listing(participant)} varies between rows, and with "
        f"{mention('varying_systematic', 'fully-correlated')} it has no common part for the link. "
        f"Use {mention('varying_systematic', 'common-part')}."
    )


@sentence
def link_needs_correlation(participant: Sequence[str]) -> str:
    return (
        f"A table gives no systematic uncertainty for {listing(participant)}, so it does not say "
        "how much of its error is the same in both comparisons. Give that as "
        f"{mention('correlation')}: 0 if none, near 1 if nearly all."
    )


@sentence
def link_correlation_missing(linking: Sequence[str]) -> str:
    return f"{mention('correlation')}: give one for each of {listing(linking)}."


@sentence
def link_correlation_too_high() -> str:
    return (
        "With this correlation the linking participants' offsets have next to no uncertainty, so "
        "they cannot be combined. Lower the correlation."
    )


@sentence
def published_lacks_columns() -> str:
    return (
        "A published table needs the columns participant, doe, and u (or U and k). For a table of "
        "results, give a Comparison."
    )


@sentence
def published_lacks_measurand_column() -> str:
    choose = f"Choose one with {mention('measurand')}."
    return f'The published table has no column "measurand". {choose}'


@sentence
def published_lacks_measurand(table: str, measurands: Sequence[str], measurand: str | None) -> str:
    if measurand:
        return (
            f"The primary comparison has no measurand {measurand}: {table} has only "
            f"{listing(measurands)}."
        )
    return (
        f'{table} is of {listing(measurands)}. Name one of those in a column "measurand" of the '
        f"regional table, or choose it with {mention('measurand')}."
    )


@sentence
def published_fit_not_relative(table: str) -> str:
    return f"{table} is of a fit that is not relative. Set {_ALL_OR_NONE_RELATIVE}"


@sentence
def published_needs_coverage_factor(table: str) -> str:
    return (
        f'{table}: U needs its coverage factor. Give it in a column "k", or with '
        f"{mention('coverage_factor', 2)}."
    )


@sentence
def published_u_differs(table: str) -> str:
    return f"In {table}, u differs from U / k. The uncertainty of each DoE was taken from U."


@sentence
def published_bad_number(table: str, row: int, participant: str, role: str) -> str:
    return f'{table}, row {row} ("{participant}"): give a number for {role}.'


@sentence
def published_bad_flag(table: str, row: int, participant: str, role: str) -> str:
    return f'{table}, row {row} ("{participant}"): write yes or no for {role}.'


@sentence
def published_bad_name(table: str, row: int, participant: str) -> str:
    return f'{table}, row {row} ("{participant}"): give each participant a name, and only one row.'


@sentence
def published_weights_above_one(table: str) -> str:
    return f"{table}: the weights add up to more than 1. Give each as a share of all."


@sentence
def published_is_empty(table: str) -> str:
    return f"{table} has no participants."


@sentence
def published_has_several_units(table: str) -> str:
    return f"{table} has several units. Give its DoE in one."


@sentence
def published_unit_differs(table: str, unit: str, regional_unit: str, relative: bool) -> str:
    published = "relative" if unit == "1" else f"in {unit}"
    regional = "relative" if relative else f"in {regional_unit or 'no stated unit'}"
    return (
        f"The DoE of {table} are {published}, and the regional ones {regional}. Give both in the "
        f"same unit, or set {_ALL_OR_NONE_RELATIVE}"
    )


@sentence
def published_taken_as_relative() -> str:
    return "The published DoE were taken as relative ones, where 0.01 is 1 %."


@sentence
def published_may_be_relative(unit: str) -> str:
    return f"if the DoE in {unit} are relative, set {mention('relative')}."


@sentence
def published_converted(unit: str, regional_unit: str) -> str:
    return f"The published DoE were converted from {unit} to {regional_unit}."


@sentence
def published_u_too_small(participant: Sequence[str]) -> str:
    return (
        f"the published uncertainty of {listing(participant)} is too small for the weights and the "
        "uncertainty of the reference value, so the link's uncertainties may be wrong. Check these "
        "figures."
    )


@sentence
def published_lacks_covariances() -> str:
    return (
        "the table comes from a fit with several artefacts, correlations or use_for_doe, but does "
        "not hold its covariances. The results were taken as independent. For the exact link, save "
        "that fit as a .nc file, and link to that file."
    )


@sentence
def u_reference_from_weights(u_reference: float, basis: str) -> str:
    how = {
        "weighted-mean": "as for a weighted mean of independent results",
        "inverse-variance": "as for weights proportional to 1/u²",
        "none": "because it cannot be found from the table",
    }
    return (
        "The standard uncertainty of the primary reference value was taken as "
        f"{u_reference:.3g}, {how[basis]}. If it is published, give {mention('u_reference')}."
    )


@sentence
def weights_from_u_reference() -> str:
    return (
        "The published table has no weights, so its reference value was taken as a weighted mean "
        "with weights proportional to 1/u²."
    )


@sentence
def u_reference_too_large() -> str:
    return (
        f"{mention('u_reference')} is too large for a mean of the published results with weights "
        "proportional to 1/u². The reference value was therefore taken as independent of them. If "
        'it is not, add a column "weight".'
    )


@sentence
def weights_from_published_doe(u_reference: float) -> str:
    return (
        "The primary reference value was taken as the mean of the published results with weights "
        "proportional to 1/u², which agrees with their DoE. Its standard uncertainty is then "
        f"{u_reference:.3g}. If they are published, give {mention('u_reference')} and a column "
        '"weight".'
    )


@sentence
def published_taken_as_independent() -> str:
    return (
        "The published DoE were taken as independent of each other, as if the reference value had "
        f'no uncertainty. To allow for it, give {mention("u_reference")} and a column "weight".'
    )
