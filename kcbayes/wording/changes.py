"""Sentences on what differs between two drafts, and on the export."""

from collections.abc import Sequence
from typing import Any

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import as_list, counted, en_in_words, listing, mention


@sentence
def not_a_draft(kind: str, file: str | None) -> str:
    return (
        f'A draft is a fit, a validation or a link, and {file or "this"} is of the kind "{kind}". '
        f"Fit each draft's table, and save that with {mention('output', 'DRAFT.nc')}."
    )


@sentence
def drafts_unrelated(shared_measurands: int) -> str:
    what = "participant" if shared_measurands else "measurand"
    return f"The two results have no {what} in common, so they are not drafts of one comparison."


@sentence
def changes_not_netcdf(file: str) -> str:
    return f"The changes are saved as netCDF, so the name must end in .nc, and {file} does not."


@sentence
def changes(reference_value: int, doe: int, is_same: bool) -> str:
    if is_same:
        return "Nothing has changed: the results, the method and every figure are the same."
    if not (reference_value or doe):
        return "No reference value and no degree of equivalence (DoE) has changed."
    values = [counted(reference_value, "reference value")] if reference_value else []
    degrees = [f"{counted(doe, 'degree')} of equivalence (DoE)"] if doe else []
    verb = "has" if reference_value + doe == 1 else "have"
    return f"{listing(values + degrees)} {verb} changed."


def _whose(participant: str, artefact: str | None) -> str:
    return participant if artefact is None else f"{participant} for {artefact}"


@sentence
def input_changed(
    participant: str, column: str, old: str, new: str, artefact: str | None = None
) -> str:
    whose = _whose(participant, artefact)
    return f'The "{column}" of {whose} was {old or "empty"}, and is {new or "empty"}.'


@sentence
def result_added(participant: str, value: str, artefact: str | None = None) -> str:
    return f"The result {value} of {_whose(participant, artefact)} is new."


@sentence
def result_removed(participant: str, artefact: str | None = None) -> str:
    return f"A result of {_whose(participant, artefact)} is no longer there."


@sentence
def option_changed(option: str, old: Any, new: Any) -> str:
    before, after = ("its default" if x is None else listing(as_list(x), 30) for x in (old, new))
    return f"{mention(option)} was {before}, and is {after}."


@sentence
def exclusion_changed(participant: Sequence[str], is_excluded: bool) -> str:
    verb = "is" if len(participant) == 1 else "are"
    state = "now excluded from" if is_excluded else "no longer excluded from"
    return f"{listing(participant, 100)} {verb} {state} the reference value."


@sentence
def en_crossed(participant: str, old: float, new: float) -> str:
    a, b = map(en_in_words, (old, new))
    way = "above 1" if abs(new) > 1 else "no longer above 1"
    return f"|En| of {participant} is {way}: it was {a}, and is {b}."


@sentence
def measurands_added(measurand: Sequence[str]) -> str:
    return f"Only this draft has {listing(measurand, 30)}."


@sentence
def measurands_removed(measurand: Sequence[str]) -> str:
    return f"The earlier draft also has {listing(measurand, 30)}, which this evaluation leaves out."


@sentence
def link_changed() -> str:
    return "What the results are linked to has changed, or the correlation in the link has."


@sentence
def drafts_on_other_scales() -> str:
    return "The drafts differ in their unit or in being relative, so some figures have no shift."


@sentence
def drafts_drew_apart() -> str:
    return "The estimator draws random numbers, which alone can move the figures a little."


@sentence
def version_changed(old: str, new: str) -> str:
    return f"The earlier draft was calculated with kcbayes {old}, and this one with {new}."


@sentence
def export_suffix(file: str) -> str:
    return f"The export is a workbook, so its name must end in .xlsx, and {file} does not."


@sentence
def nobody_in_graph() -> str:
    return f"{mention('not_in_graph')} names every participant, which leaves no graph."


@sentence
def wrote_export(file: str, sheets: int) -> str:
    each = f", with a sheet for each of {sheets:,} measurands" if sheets > 1 else ""
    return f"Wrote {file}{each}."
