"""Evaluate a request, print the notes and the results, and save them."""

import sys

from kcbayes.cli.running import running
from kcbayes.errors import refusal
from kcbayes.evaluation.commands import COPIES_AS_JSON, COPIES_TO_SAVE, estimate, evaluate
from kcbayes.evaluation.measurand_results import Evaluation, joined, to_store
from kcbayes.evaluation.request import Request
from kcbayes.finding import merged
from kcbayes.report.command_output import (
    as_rows,
    by_measurand,
    closing,
    for_people,
    has_a_summary,
    summary,
)
from kcbayes.report.csv_json import as_json
from kcbayes.report.finding_items import abridged
from kcbayes.report.method_text import describe_size
from kcbayes.report.parameter_rows import estimate_rows, rows_as_csv
from kcbayes.report.terminal import say_notes, show
from kcbayes.results.findings import findings, notes_among
from kcbayes.results.storage import save


def answer(request: Request, json: bool, csv: bool, output: str | None) -> int:
    """Evaluate a request, print and save its results, and return the exit status."""
    if csv and not json and request.is_quick_fit and output is None:
        return _print_estimates(request)
    return int(not all(e.passed for e in answered(request, json, csv, output).values()))


def answered(request: Request, json: bool, csv: bool, output: str | None) -> dict[str, Evaluation]:
    """Evaluate a request, print its results, save them to ``output``, and return them."""
    if json and csv:
        raise refusal("json-and-csv")
    copies = max(COPIES_AS_JSON if json else 0, 0 if output is None else COPIES_TO_SAVE)
    with running(request) as request:
        evaluations = evaluate(request, copies)
    details = bool(request.options.get("details"))
    is_summarised = not (json or csv) and has_a_summary(evaluations)
    notes = {name: notes_among(findings(e.result)) for name, e in evaluations.items()}
    say_notes(abridged(notes) if is_summarised and not details else merged(notes))
    whole = joined(evaluations) if json else None
    try:
        if whole is not None:
            print(as_json(whole))
        elif csv:
            sys.stdout.write(rows_as_csv(as_rows(evaluations)))
        else:
            if details or not is_summarised:
                _print_each(request, evaluations, details)
            if is_summarised:
                show(summary(evaluations, details))
    finally:
        # A closed pipe must not cost the results of a long run.
        if output is not None:
            save(to_store(evaluations, whole), output)
    return evaluations


def _print_each(request: Request, evaluations: dict[str, Evaluation], details: bool) -> None:
    """Print the sentences and tables of every measurand."""
    for e in evaluations.values():
        shown = e.chain.regionals[e.chain.earlier :] if e.chain else [e.comparison]
        sizes = [f"{c.origin.name}: {describe_size(c)}." for c in shown]
        show([*sizes, *for_people(e, details)])
    if request.command == "validate" and len(evaluations) > 1:
        show(closing(evaluations))


def _print_estimates(request: Request) -> int:
    """Print the estimates as CSV, without making the whole fit. Return the exit status."""
    found, comparisons = estimate(request), request.reading.comparisons
    say_notes(merged({name: notes for name, (_, notes) in found.items()}))
    rows = {name: estimate_rows(found[name][0], c) for name, c in comparisons.items()}
    sys.stdout.write(rows_as_csv(by_measurand(rows)))
    return 0
