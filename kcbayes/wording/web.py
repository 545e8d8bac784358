"""Sentences of the page and its server."""

from collections.abc import Mapping
from typing import Any

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import listing, mention


@sentence
def unusable_port(port: int, cause: str | None) -> str:
    """``cause`` is the system's own, and None for a port that is in use."""
    state = "is in use" if cause is None else f"cannot be used ({cause})"
    return (
        f"Port {port} {state}. Give another with {mention('port')}, or leave that out to take a "
        "free one."
    )


@sentence
def wrong_form_parts(sent: list[str], taken: list[str]) -> str:
    protocol = ", and perhaps one named protocol" if "protocol" in taken else ""
    found = listing(map(ascii, sent)) or "no part"
    return f"Send a multipart form with one part named file{protocol}. This has {found}."


@sentence
def form_cut_short() -> str:
    return "The multipart form is cut short: its last boundary is missing."


@sentence
def too_many_uploads(count: int) -> str:
    return f"{count} uploads are under way. Wait for one to end."


@sentence
def uploads_full(count: int, size: int) -> str:
    return (
        f"The server holds up to {count:,} uploads, of {size // 10**6:,} MB in all. Download what "
        "you need, and start kcbayes serve again."
    )


@sentence
def upload_not_kept(cause: str) -> str:
    return f"The upload cannot be kept: {cause}."


@sentence
def upload_gone() -> str:
    return "The server does not hold that file. Open it again."


@sentence
def too_many_jobs(count: int) -> str:
    return f"{count} jobs are running or waiting. Cancel one, or wait for it to end."


@sentence
def job_cancelled() -> str:
    return "The job was cancelled."


@sentence
def job_out_of_memory() -> str:
    return "The machine ran out of memory. Use fewer rows or draws."


@sentence
def job_crashed(exception: str) -> str:
    return (
        f"This is a fault of kcbayes ({exception}). Please report it, with the lines that kcbayes "
        "serve has printed."
    )


@sentence
def no_worker(cause: str) -> str:
    return f"No worker could be started: {cause}."


@sentence
def job_killed() -> str:
    return "The job's process was killed, perhaps for its memory. Try it again."


@sentence
def result_too_large_to_hold(limit: int) -> str:
    return (
        f"The result is larger than the {limit // 10**6} MB that the server holds for one job. Use "
        "the command line."
    )


@sentence
def result_gone() -> str:
    return "The server no longer holds this result. Run it again."


@sentence
def server_stopping() -> str:
    return "The server is stopping."


@sentence
def server_stopped() -> str:
    return "The server has stopped."


@sentence
def damaged_work() -> str:
    return "The work is damaged: its edits or its files are not as the page writes them."


@sentence
def not_a_table(file: str) -> str:
    return (
        f"{file} holds no table that can be used here. A table has a header, and rows of numbers."
    )


@sentence
def nothing_typed_yet() -> str:
    return "Type or paste a row for each result, with its participant, value and uncertainty."


@sentence
def one_role_for_two(letters: list[str]) -> str:
    return (
        f"The columns {listing(letters)} are given the same role. Give one of them another, or "
        "leave it out. If each has its own values, give those the role “value”, and choose them "
        "under “of”."
    )


@sentence
def k_above_a_column(letters: str, typed: str) -> str:
    return f'The k above the column {letters} is "{typed}". Type a coverage factor, such as 2.'


@sentence
def pair_without_values(letters: str) -> str:
    return (
        f"The column {letters} belongs to one that holds no values. Choose other values under "
        "“of”, or another role."
    )


@sentence
def pair_not_adjacent(letters: list[str]) -> str:
    own, values = letters
    return (
        f"Does the column {own} belong to the values in {values}? Say first what the columns "
        "between them are, or leave those out."
    )


@sentence
def values_without_u(column: list[str]) -> str:
    return (
        f"The values of {listing(column)} have no uncertainty. Give a column that role, and "
        "choose these values under “of”."
    )


@sentence
def columns_without_k(column: list[str]) -> str:
    return f"An expanded uncertainty needs its coverage factor. Type k above {listing(column)}."


@sentence
def uncertainty_may_have_parts() -> str:
    return "If several columns hold its parts, give each the role “component of the budget”."


@sentence
def primary_without_results(file: str) -> str:
    return (
        f"{file}: say which column has the results. Published degrees of equivalence take the role "
        "“DoE”. Only measured results take the role “value”, and those are evaluated again."
    )


@sentence
def scores_have_no_codes() -> str:
    return (
        "The report of the scores has the participants as the table names them. Put their codes "
        f"into the table, and untick {mention('anonymise')} in the step Report."
    )


@sentence
def choices_clash(option: list[str]) -> str:
    return f"These do not go together: {listing(map(mention, option))}. Change one of them."


@sentence
def file_is_missing(option: str, file: str) -> str:
    return f"The protocol names the file {file} for {mention(option)}. Choose it, or remove it."


@sentence
def no_result_typed(option: str, typed: str) -> str:
    return (
        f'{mention(option)}: "{typed}" is not understood. Type a value with its standard '
        "uncertainty and without a unit, such as 4.70(4)."
    )


@sentence
def stored_result_opened(file: str) -> str:
    return f"The table and the choices are from {file}."


@sentence
def stored_choices_lost(option: list[str]) -> str:
    return (
        f"the stored result has a choice for {listing(map(mention, option))} that the page cannot "
        "hold, so its numbers here may differ. The command line takes it as it is."
    )


@sentence
def stored_table_differs() -> str:
    return (
        "the stored table is not read here as it was then, so its numbers may differ. Check each "
        "column. The command line takes the stored result as it is."
    )


@sentence
def protocol_opened(file: str) -> str:
    return (
        f"The method is now that of {file}. Any correlations, reference values and link of yours "
        "are kept, unless it has its own."
    )


@sentence
def protocol_is_of_a_table(keys: list[str]) -> str:
    return f"the protocol's {listing(keys)} belong to one table, and were not taken."


@sentence
def protocol_says_how_to_read(options: Mapping[str, Any]) -> str:
    given = listing(mention(name, value) for name, value in options.items())
    return f"the protocol also says how a table is read: {given}. Check that this suits yours."


@sentence
def protocol_names_files(option: list[str]) -> str:
    return f"The protocol names a file for {listing(map(mention, option))}. Keep that file with it."


@sentence
def protocol_lacks_the_reading() -> str:
    return "The protocol holds the method, and not how this table is read."


@sentence
def protocol_lacks_the_primary() -> str:
    return "The protocol is for the table alone. Give the primary comparison again."


@sentence
def download_failed_validation() -> str:
    return "the Monte Carlo validation of the calculation FAILED."


@sentence
def key_is_in_the_work() -> str:
    return (
        "The key is now part of the work, so every later document has the same codes. Save the "
        "work, and keep it to yourself."
    )


@sentence
def choose_a_measurand() -> str:
    return "This is shown for one measurand at a time. Choose one above."


@sentence
def no_earlier_draft() -> str:
    return f"There is no {mention('previous')} yet. Choose one in the step Report."


@sentence
def upload_is_no_key(file: str, is_a_key: bool) -> str:
    if is_a_key:
        return f"{file} seems to be another comparison's key. Remove it from {mention('key')}."
    return f"{file} is not the key of a report, which has the columns code and participant."
