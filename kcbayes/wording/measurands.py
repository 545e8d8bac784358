"""Sentences on many measurands at once."""

from collections.abc import Collection

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import counted, listing, mention

MOST_NAMED = 50
"""A sentence names up to this many measurands that have no results, and counts the rest."""


def measurand_heading(names: Collection[str]) -> str:
    """Return the words that stand before a fault of some measurands."""
    return f"Measurand{'s' if len(names) > 1 else ''} {listing(names, 6)}"


def _the_measurands(names: list[str], most: int = MOST_NAMED) -> str:
    return f"the measurand{'s' if len(names) > 1 else ''} {listing(names, most)}"


@sentence
def more_faults(measurand: list[str], count: int) -> str:
    return f"... and {counted(count, 'more fault')}, in {_the_measurands(measurand, 6)}."


@sentence
def measurands_missing(measurand: list[str]) -> str:
    return f"There are no results for {_the_measurands(measurand)}."


@sentence
def measurands_failed(measurand: list[str], typed: str) -> str:
    them = "them" if len(measurand) > 1 else "it"
    option = mention("skip_measurands", typed if len(measurand) <= MOST_NAMED else None)
    return f"{measurands_missing(measurand)} Mend {them}, or leave {them} out with {option}."


@sentence
def measurands_skipped(measurand: list[str]) -> str:
    return f"Left out on request: {_the_measurands(measurand)}."


@sentence
def all_measurands_skipped(file: str) -> str:
    return f"{mention('skip_measurands')} leaves no measurand of {file}. Keep at least one."


@sentence
def saved_result_lacks_measurand(file: str, measurand: str, was_skipped: bool) -> str:
    why = "was left out on request" if was_skipped else "failed"
    return (
        f"The saved result {file} lacks the measurand {measurand}, which {why}. "
        "Start again from the table."
    )


@sentence
def one_measurand_left(measurand: str) -> str:
    return f"These results are for the measurand {measurand} alone."


@sentence
def reported_lacks_measurands(measurand: list[str]) -> str:
    return (
        f"The reported table lacks {_the_measurands(measurand)}, so "
        f"{'those were' if len(measurand) > 1 else 'that was'} not checked against it."
    )


@sentence
def artefacts_not_checked(measurand: list[str], has_repeats: bool) -> str:
    why = "no participant has a second artefact or a repeated result"
    if has_repeats:
        why = "the results are so few that the fit passes through each"
    return f"The check of the artefacts leaves out {_the_measurands(measurand)}. There, {why}."


@sentence
def more_of_this_kind(measurand: list[str], count: int, names_all: bool, in_report: bool) -> str:
    have, their = ("has", "its") if count == 1 else ("have", "their")
    names = f": {listing(measurand, count)}" if names_all else ""
    if in_report:
        where = "The workbook form of this report has each."
    else:
        where = f"To see each, use {mention('details', True)}, or write the report as a workbook."
    return (
        f"{counted(count, 'more measurand')} {have} a finding of this kind, with figures of "
        f"{their} own{names}. {where}"
    )


# The sections of a protocol


def section_heading(name: str) -> str:
    """Return the words that stand before a fault in a measurand's own options."""
    return f'Section [measurand."{name}"]'


@sentence
def option_not_by_measurand(option: str) -> str:
    return f"{option} must be the same for all measurands. Give it before the first section."


@sentence
def not_a_section(name: str) -> str:
    return (
        f'"{name}" is not the name of a section. Write [measurand."NAME"], and below it that '
        "measurand's options."
    )


@sentence
def section_misnamed(heading: str, name: str) -> str:
    return f'[{heading}] is not a section. Write [measurand."{name}"], whatever the table calls it.'


@sentence
def section_name_not_quoted(name: str) -> str:
    return f'Put a name with a point in quotation marks: [measurand."{name}"].'


@sentence
def section_sets_and_resets(option: str) -> str:
    return f"{option} is both given and reset. Keep one."


@sentence
def two_sections(name: str, other: str) -> str:
    return f'the measurand {name} already has the section "{other}". Keep one.'


@sentence
def section_for_unnamed_table(file: str) -> str:
    return f"{file} names no measurand. Say which one it is with {mention('measurand')}."


@sentence
def flag_overrides_sections(option: str, measurand: list[str], is_saved: bool = False) -> str:
    if is_saved:
        return (
            f"The saved result has different values of {mention(option)} for its measurands. The "
            f"new one replaces them all, for {listing(measurand)}."
        )
    sections = "sections" if len(measurand) > 1 else "section"
    return (
        f"{mention(option)} is taken from the command line for every measurand, and not from the "
        f"{sections} of {listing(measurand)}."
    )


@sentence
def general_option_in_section(measurand: str, option: str) -> str:
    return (
        f'The general {option} holds for {measurand} too. Its section can say reset = "{option}".'
    )


@sentence
def protocol_lacks_the_choice(measurand: str) -> str:
    return (
        f"A protocol with sections cannot choose a measurand. For {measurand} alone, choose it in "
        "the command."
    )


def _noun(is_numeric: bool) -> str:
    return "point" if is_numeric else "measurand"


def _where(stretches: list[str]) -> str:
    return listing(stretches, 6)


def _extent(measurand: list[str], stretches: list[str], total: int, is_numeric: bool) -> str:
    """Say how many of all the measurands are meant, and unless that is all, which."""
    everything = counted(total, _noun(is_numeric))
    if len(measurand) == total:
        return f"all {everything}"
    return f"{len(measurand)} of the {everything} ({_where(stretches)})"


# Do the participants agree?


@sentence
def measurands_agreement(case: str, is_numeric: bool) -> str:
    return {
        "untestable": "That cannot be tested.",
        "discrepant": "No.",
        "few-dof": "That is in doubt.",
        "inconsistent": "No.",
        "selected": f"Not at every {_noun(is_numeric)}.",
        "scatter": "Only on average.",
        "included-agree": "As a group, the included ones do.",
        "agree": "As a group, yes.",
    }[case]


@sentence
def consistency_across_measurands(
    tested: int, failed: int, total: int, stretches: list[str], is_link: bool, is_numeric: bool
) -> str:
    results = "The linking results" if is_link else "The results"
    everything = counted(tested, _noun(is_numeric)) + (" tested" if tested < total else "")
    if not failed:
        which = "all" if tested > 1 else "the"
        return f"{results} are consistent at {which} {everything} (χ² test, 5 % level)."
    beyond = f"and strongly at {_where(stretches)}" if stretches else "which can be chance"
    return f"{results} fail the χ² test at {failed} of {everything}, {beyond}."


@sentence
def consistency_untested_at(stretches: list[str], is_alone: bool, is_link: bool) -> str:
    why = "there are too few results"
    if is_alone:
        why = f"only one participant {'links the comparisons' if is_link else 'is included'}"
    return f"That test cannot be made at {_where(stretches)}, where {why}."


@sentence
def en_across_measurands(participant: list[str], count: int, results: int) -> str:
    if not count:
        return "No |En| exceeds 1."
    return f"|En| > 1 in {count:,} of {results:,} results, from {listing(participant, 30)}."


@sentence
def discrepant_across_measurands(participant: list[str]) -> str:
    outcome = (
        f"finds {listing(participant, 30)} discrepant" if participant else "singles out nobody"
    )
    return f"A second test, allowing for the number of results, {outcome}."


@sentence
def several_discrepant_at(participant: list[str], stretches: list[str]) -> str:
    return (
        f"At {_where(stretches)}, {listing(participant, 6)} may have pulled the reference value "
        "away from the others."
    )


@sentence
def tested_at_no_measurand(participant: list[str], is_numeric: bool) -> str:
    return f"{listing(participant)} could not be tested at any {_noun(is_numeric)}."


@sentence
def consistency_fails_too_often() -> str:
    return "The χ² test takes each u as exact, so with few degrees of freedom it fails too often."


@sentence
def subset_selected_at(stretches: list[str]) -> str:
    return f"At {_where(stretches)}, only a subset is consistent."


@sentence
def results_scatter_at(stretches: list[str]) -> str:
    return f"At {_where(stretches)}, the residuals exceed the random uncertainties."


@sentence
def measurands_not_independent(is_numeric: bool) -> str:
    if is_numeric:
        return "Neighbouring points usually share their errors, so they often fail together."
    return "A participant's measurands may share errors, so they can fail together."


# Can the quoted intervals be trusted?


@sentence
def measurands_interval(is_numeric: bool) -> str:
    """Where the answer does not vary, the summary opens with the measurands' own words."""
    return f"That varies with the {_noun(is_numeric)}."


@sentence
def coverage_across_measurands(
    least: float,
    most: float,
    measurand: list[str],
    stretches: list[str],
    total: int,
    is_numeric: bool,
) -> str:
    ends = " to ".join(dict.fromkeys(f"{100 * share:.0f} %" for share in (least, most)))
    where = ""
    if len(measurand) < total:
        where = f" at the {counted(len(measurand), _noun(is_numeric))} tested"
    return f"The 95 % intervals have coverage probabilities of {ends}{where}."


@sentence
def interval_fails_at(stretches: list[str]) -> str:
    return f"They fail at {_where(stretches)}."


@sentence
def interval_in_doubt_at(stretches: list[str]) -> str:
    return f"They are in doubt at {_where(stretches)}."


@sentence
def spread_may_be_chance_at(shown: str) -> str:
    return f"Among so many, the scatter at {shown} may be chance."


@sentence
def in_detail_at(shown: str) -> str:
    return f"At {shown}:"


# Is the calculation right?


@sentence
def measurands_calculation(answer: str) -> str:
    return {"yes": "Yes.", "no": "No.", "doubt": ""}[answer]


@sentence
def calculation_failed_at(shown: list[str]) -> str:
    return f"The check failed for {listing(shown, 30)}."


@sentence
def calculation_passed_at(
    measurand: list[str], stretches: list[str], total: int, is_numeric: bool
) -> str:
    extent = _extent(measurand, stretches, total, is_numeric)
    if len(measurand) < total:
        return f"The check by simulation was made at {extent}, and passed."
    return f"The check by simulation passed at {extent}."


@sentence
def calculation_untested_at(stretches: list[str]) -> str:
    return f"At {_where(stretches)} the estimator is not least squares, so there is no simulation."
