"""Evaluate a request, print the notes and the results, and save them."""

import sys

from kcbayes.cli.flags import concluded
from kcbayes.cli.progress_bar import progress_bar
from kcbayes.cli.running import running
from kcbayes.errors import refusal
from kcbayes.evaluation.commands import COPIES_AS_JSON, COPIES_TO_SAVE, estimate, evaluate
from kcbayes.evaluation.measurand_results import Evaluation, joined, to_store
from kcbayes.evaluation.request import Request
from kcbayes.files import write_bytes
from kcbayes.finding import merged
from kcbayes.report.command_output import (
    CHOSEN,
    as_rows,
    by_measurand,
    for_all,
    has_a_summary,
    notes_to_show,
    with_options,
)
from kcbayes.report.csv_json import as_json
from kcbayes.report.parameter_rows import estimate_rows, rows_as_csv
from kcbayes.report.terminal import say_notes, show
from kcbayes.results.failures import are_named
from kcbayes.results.findings import findings, notes_among
from kcbayes.results.storage import save


def answer(request: Request, json: bool, csv: bool, output: str | None) -> int:
    """Evaluate a request, print and save its results, and return the exit status."""
    passed = True
    are_scalars = all(c.components is None for c in request.reading.comparisons.values())
    is_quick = request.is_quick_fit and are_scalars and not request.adds_supported
    if csv and not json and is_quick and (output is None or _is_csv(output)):
        _print_estimates(request, output)
    else:
        passed = all(e.passed for e in answered(request, json, csv, output).values())
    return concluded(request, passed)


def answered(request: Request, json: bool, csv: bool, output: str | None) -> dict[str, Evaluation]:
    """Evaluate a request, print its results, save them to ``output``, and return them."""
    if json and csv:
        raise refusal("json-and-csv")
    table_file, result_file = (output, None) if _is_csv(output) else (None, output)
    copies = max(COPIES_AS_JSON if json else 0, 0 if result_file is None else COPIES_TO_SAVE)
    with running(request) as request:
        evaluations = evaluate(request, copies)
    details = bool(request.options.get("details"))
    is_summarised = not (json or csv) and has_a_summary(evaluations)
    # The measurands that have failed just now are named at the end, as errors.
    errors = request.failed.missing([e.comparison for e in evaluations.values()])
    notes = {
        name: [each for each in notes_among(findings(e.result)) if each not in errors]
        for name, e in evaluations.items()
    }
    say_notes(notes_to_show(notes, is_summarised and not details))
    whole = joined(evaluations) if json else None
    table = rows_as_csv(as_rows(evaluations)) if csv or table_file else ""
    try:
        if whole is not None:
            print(as_json(whole))
        elif csv:
            sys.stdout.write(table)
        else:
            with progress_bar("Making the tables"):
                items = [*for_all(evaluations, details)]
            show(items)
    finally:
        # A closed pipe must not cost the results of a long run.
        _save_table(table, table_file)
        if result_file is not None:
            save(to_store(evaluations, whole), result_file)
    return evaluations


def _is_csv(output: str | None) -> bool:
    return output is not None and output.lower().endswith(".csv")


def _save_table(table: str, path: str | None) -> None:
    """Write CSV to a file, if there is one. Without the byte-order mark, Excel garbles UTF-8."""
    if path is not None:
        write_bytes(path, table.encode("utf-8-sig", "backslashreplace"))


def _print_estimates(request: Request, output: str | None) -> None:
    """Print the estimates as CSV, and save that to ``output``, without making the whole fit."""
    with running(request) as request:
        found, comparisons = estimate(request), request.reading.comparisons
    say_notes(merged({name: notes for name, (_, notes) in found.items()}))
    rows = {name: estimate_rows(own, comparisons[name]) for name, (own, _) in found.items()}
    is_named = bool(request.failed.errors) or are_named(comparisons.values())
    chosen = {n: {k: float(x[k].values) for k in CHOSEN if k in x} for n, (x, _) in found.items()}
    kept = request.failed.survivors(comparisons)
    table = rows_as_csv(with_options(by_measurand(rows, is_named), kept, chosen))
    try:
        sys.stdout.write(table)
    finally:
        _save_table(table, output)
