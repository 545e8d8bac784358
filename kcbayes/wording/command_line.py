"""Sentences of the command line. The page shares those on workers and libraries."""

from collections.abc import Sequence

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import listing, mention


@sentence
def command_out_of_memory() -> str:
    return "The machine ran out of memory. Use fewer rows, draws or workers."


@sentence
def command_interrupted() -> str:
    return "Interrupted. No output file was changed."


@sentence
def command_crashed() -> str:
    return "This is a fault of kcbayes. Please report it with the lines above."


@sentence
def output_cut_short(cause: str) -> str:
    return f"The printed output is not complete: {cause}. Make room, or send it to another place."


@sentence
def json_and_csv() -> str:
    return f"Give {mention('json')} or {mention('csv')}, not both."


@sentence
def result_not_netcdf(file: str) -> str:
    return (
        f"{mention('output')}: results are saved as .nc or .csv, so {file} cannot hold them. Use "
        "kcbayes report for .html, .docx or .xlsx."
    )


@sentence
def wrong_output_suffix(option: str, file: str, suffixes: list[str]) -> str:
    return f"{mention(option)}: {file} must end in {' or '.join(suffixes)}."


@sentence
def advice_file_of_several() -> str:
    return f"The plot is for one measurand. Give {mention('measurand')}."


@sentence
def protocol_of_saved_result() -> str:
    return "A protocol file goes with a table. Give that, and not a saved result."


@sentence
def advice_can_be_drawn() -> str:
    return f"To draw these tables, give {mention('plot', 'advice.png')}."


@sentence
def protocol_not_written(file: str, measurand: list[str]) -> str:
    where = f" for {listing(measurand)}" if measurand else ""
    return f"No protocol is recommended{where}, so {file} was not written."


@sentence
def wrote_protocol(file: str) -> str:
    return f"Wrote {file}. Give it to fit, validate or report with {mention('config')}."


@sentence
def wrote_report(file: str, figures: str | None) -> str:
    pictures = "" if figures is None else f", and its pictures in {figures}"
    return f"Wrote {file}{pictures}."


@sentence
def wrote_key(file: str) -> str:
    return f"The key is in {file}. Do not circulate it."


@sentence
def report_without_results() -> str:
    return "It shows no reported values, no degrees of equivalence and no notes on the file."


@sentence
def report_without_checks(untested: Sequence[str] = ()) -> str:
    estimator = f"the estimator of {listing(untested)}" if untested else "this estimator"
    return f"The checks of the calculation do not apply to {estimator}."


@sentence
def report_validated(passed: bool, validated: int, count: int, untested: Sequence[str]) -> str:
    outcome = "passed" if passed else "FAILED"
    if untested:
        outcome += (
            f" for {validated} of the {count:,} measurands, and does not apply to the estimator "
            f"of {listing(untested)}"
        )
    elif validated < count:
        outcome += f" on a sample of {validated} of the {count:,} measurands"
    return f"The Monte Carlo validation {outcome}. It checks only the calculation."


@sentence
def worker_process_killed() -> str:
    return "A worker was killed, perhaps for its memory. Use fewer workers."


@sentence
def worker_stopped() -> str:
    return (
        "A worker stopped by itself, and may have printed why in the terminal. If that happens "
        "again, install kcbayes in a new environment."
    )


@sentence
def library_not_loaded(cause: str) -> str:
    return f"A library cannot be loaded ({cause}). Install kcbayes again, in a new environment."


@sentence
def dask_not_installed() -> str:
    return (
        f'{mention("scheduler")} needs Dask, which comes with the extra "cluster". In a clone of '
        'kcbayes, run: pip install ".[cluster]"'
    )


@sentence
def scheduler_unreachable(address: str, cause: str) -> str:
    return (
        f"Cannot reach a Dask scheduler at {address} ({cause}). Check the address, such as "
        "tcp://HOST:8786, and that the scheduler runs."
    )


@sentence
def scheduler_without_workers(address: str) -> str:
    return f"The Dask scheduler at {address} has no workers. Start some."


@sentence
def cluster_failed(address: str, cause: str) -> str:
    return (
        f"The cluster at {address} failed during the run ({cause}). Check that it is up, and that "
        "its workers have the same kcbayes."
    )


@sentence
def template_exists(file: str) -> str:
    return f"{file} exists, and may hold results. Choose another name."


@sentence
def template_suffix(file: str) -> str:
    return f"A template is written as .csv or .xlsx, so {file} cannot hold one."


@sentence
def wrote_template(file: str) -> str:
    return f"Wrote {file}, with invented results. Replace them, and run: kcbayes validate {file}"
