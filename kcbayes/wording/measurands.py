"""Sentences on many measurands at once."""

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import counted, listing, mention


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
        "untestable": "That cannot be told: no participant can be tested.",
        "discrepant": "No.",
        "few-dof": "That is in doubt.",
        "inconsistent": "Not as a group.",
        "selected": f"Not at every {_noun(is_numeric)} without a selection.",
        "scatter": "On average they do, but single results scatter more than stated.",
        "included-agree": "The included do, as far as tests show.",
        "agree": "Yes, as far as tests show.",
    }[case]


@sentence
def discrepant_across_measurands(
    participant: list[str], counts: list[int], tests: int, is_numeric: bool
) -> str:
    noun, pairs = _noun(is_numeric), zip(participant, counts, strict=True)
    names = listing((f"{name} (at {counted(count, noun)})" for name, count in pairs), 30)
    return (
        f"{names or 'No single participant'} {'are' if len(counts) > 1 else 'is'} discrepant at "
        f"the 5 % level, allowing for all {tests:,} tests of a participant at a {noun}."
    )


@sentence
def several_discrepant_at(participant: list[str], stretches: list[str]) -> str:
    return (
        f"Several are so at {_where(stretches)}. There the furthest out "
        f"({listing(participant, 6)}) may have pulled the reference value away from the rest."
    )


@sentence
def tested_at_no_measurand(participant: list[str], is_numeric: bool) -> str:
    return f"{listing(participant)} could not be tested at any {_noun(is_numeric)}."


@sentence
def consistency_across_measurands(
    tested: int, failed: int, stretches: list[str], is_link: bool, is_numeric: bool
) -> str:
    group = "linking participants" if is_link else "included participants"
    text = (
        f"Taken together, the {group} fail the χ² test of consistency at {failed or 'none'} of "
        f"the {counted(tested, _noun(is_numeric))}, where chance gives 1 in 20 on average."
    )
    if failed:
        text += f" Allowing for that number, they fail at {_where(stretches) or 'none'}."
    return text


@sentence
def consistency_fails_too_often() -> str:
    return "That test takes each u as exact, so with few degrees of freedom it fails too often."


@sentence
def subset_selected_at(stretches: list[str]) -> str:
    return (
        f"At {_where(stretches)} a subset was selected to agree, so its agreement is no finding, "
        "and is not counted."
    )


@sentence
def results_scatter_at(stretches: list[str], is_numeric: bool) -> str:
    return (
        f"Allowing for the number of {_noun(is_numeric)}s, the results scatter more than their "
        f"random uncertainties at {_where(stretches)}. An artefact may have changed."
    )


@sentence
def measurands_not_independent(is_numeric: bool) -> str:
    if is_numeric:
        return (
            "Neighbouring points are not independent as a rule: where they share their errors, a "
            "run of them counts for little more than one."
        )
    return "A participant's measurands may share errors, so they are not independent."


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
    ends = " to ".join(dict.fromkeys(f"{100 * share:.1f} %" for share in (least, most)))
    extent = _extent(measurand, stretches, total, is_numeric)
    return (
        f"The whole evaluation was rehearsed at {extent}. With the spread that the data show "
        f"there, the 95 % interval of a reference value would hold the true value in {ends} of "
        "the repeats."
    )


@sentence
def interval_fails_at(stretches: list[str]) -> str:
    return f"The answer is no at {_where(stretches)}."


@sentence
def spread_may_be_chance_at(shown: str) -> str:
    return f"Among so many, the spread at {shown} may be chance."


@sentence
def interval_in_detail_at(shown: str) -> str:
    return f"In detail, at {shown}:"


# Is the calculation right?


@sentence
def measurands_calculation(answer: str) -> str:
    return {"yes": "Yes.", "no": "No.", "doubt": ""}[answer]


@sentence
def calculation_failed_at(shown: list[str]) -> str:
    return f"The validation of the calculation failed for {listing(shown, 30)}."


@sentence
def calculation_passed_at(
    measurand: list[str], stretches: list[str], total: int, is_numeric: bool
) -> str:
    extent = _extent(measurand, stretches, total, is_numeric)
    text = f"The calculation was validated at {extent}, and passed at each."
    if len(measurand) < total:
        text += " The others were solved in the same way, but not simulated."
    return text


@sentence
def calculation_in_detail_at(shown: str) -> str:
    return f"At {shown}:"
