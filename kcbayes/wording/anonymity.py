"""Sentences on what an anonymous report leaves out, and on what it cannot hide."""

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import counted, listing, mention


@sentence
def warning_withheld() -> str:
    return (
        "a warning about the file is left out, because it could identify a participant. It is in "
        "the report with names."
    )


@sentence
def dates_tell_who() -> str:
    return (
        "The report shows the dates, because the drift needs them. Anyone who knows the "
        "circulation schedule can identify the participants from them."
    )


@sentence
def participants_coded() -> str:
    return (
        "The participants have codes in place of names, and the rows are in a new order. Unused "
        "columns, and notes that could identify a participant, are left out."
    )


@sentence
def faulty_cell() -> str:
    return "a cell of the table is faulty. The full report with names says which."


@sentence
def reason_withheld() -> str:
    return "the reason could identify a participant. It is in the report with names."


@sentence
def title_holds_a_name(participant: list[str], option: str) -> str:
    return (
        f"{mention(option)} names {listing(participant)}, and was left as typed. Check that it "
        "does not tell which code that is."
    )


@sentence
def title_tells_a_code(participant: list[str], option: str) -> str:
    return (
        f"{mention(option)} names {listing(participant)}, and could tell which code that is. The "
        "report singles out some participants, such as the excluded. Give it without the name."
    )


@sentence
def key_is_new(file: str) -> str:
    return f"There was no key in {file}, so the codes are new, and differ from any earlier draft's."


@sentence
def graph_tells_a_code() -> str:
    return (
        f"{mention('not_in_graph')} would tell whose those codes are, since it is public who has "
        "signed the arrangement. Leave it out of an anonymous export."
    )


@sentence
def not_a_key(file: str) -> str:
    return (
        f"{file} is in the way of the key, and is not one. A key has only the columns code and "
        "participant, with each code and each name once. Mend it or move it."
    )


@sentence
def key_of_another_comparison(file: str, shared: int, in_key: int, in_table: int) -> str:
    return (
        f"{file} seems to be another comparison's key. It has {counted(in_key, 'name')}, and "
        f"{shared} of the {in_table} in this table. If so, move it. If it is this one's, "
        "see whether a spreadsheet has changed the names, such as 007 to 7."
    )


@sentence
def key_has_other_names(new: list[str], gone: list[str]) -> str:
    changes = [f"The earlier key has no code for {listing(new)}."] if new else []
    changes += [f"The table lacks {listing(gone)}, which the key has."] if gone else []
    return " ".join([*changes, "Whoever compares the two drafts can tell those codes."])
