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
