"""Sentences of the page and its server."""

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
def protocol_of_a_stored_result(lost: list[str]) -> str:
    """``lost`` holds the keys of the options that a protocol file cannot hold."""
    also = f" It also lacks {listing(lost)}." if lost else ""
    return (
        "this protocol comes from a saved result, so it does not record how the table was read or "
        f"corrected.{also}"
    )


@sentence
def protocol_names_files(keys: list[str]) -> str:
    return (
        f"The protocol names a file for {listing(keys)}. Keep that file in the same folder. To use "
        "the protocol on this page again, remove that line and upload the file."
    )


@sentence
def protocol_lacks_the_primary() -> str:
    return "The protocol is for the table alone. Give the primary comparison again."


@sentence
def download_failed_validation() -> str:
    return "the Monte Carlo validation of the calculation FAILED."


@sentence
def download_the_key() -> str:
    return (
        "Download the key too, and do not circulate it. The command needs it in the same folder: "
        "new codes put the rows in another order, which changes the simulated figures."
    )


@sentence
def upload_is_no_key(file: str, is_a_key: bool) -> str:
    what = "seems to be another comparison's key" if is_a_key else "is not the key of a report"
    return f"{file} {what}. Remove it from {mention('key')}."
