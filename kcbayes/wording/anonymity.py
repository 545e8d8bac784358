"""Sentences on what an anonymous report leaves out, and on what it cannot hide."""

from kcbayes.wording.catalogue import sentence


@sentence
def warning_withheld() -> str:
    return (
        "reading the file gave a warning that could tell who is who. It is in the report that has "
        "the names."
    )


@sentence
def dates_tell_who() -> str:
    return (
        "The drift needs the dates, so the report shows them. Whoever knows the circulation can "
        "tell from them who is who."
    )


@sentence
def participants_coded() -> str:
    return (
        "The participants are coded and the rows reordered. Unused columns, and notes on the file "
        "that could tell who is who, are left out."
    )
