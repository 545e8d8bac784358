"""Evaluate a request, print the notes and the results, and save them."""

import sys

import pandas as pd

from kcbayes.cli.running import running
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.evaluation import joined
from kcbayes.evaluation.request import Request
from kcbayes.report.command_output import as_rows, closing, for_people
from kcbayes.report.csv_json import as_csv, as_json
from kcbayes.report.method_text import describe_size
from kcbayes.report.terminal import say_notes, show
from kcbayes.results.storage import save


def answer(request: Request, json: bool, csv: bool, output: str | None) -> int:
    """Return the exit status."""
    with running(request) as request:
        evaluations = evaluate(request)
    whole, stored = joined(evaluations)
    say_notes(whole.attrs["notes"])
    try:
        if json:
            print(as_json(whole))
        elif csv:
            frame = pd.concat(
                as_rows(e).assign(**{"measurand": name} if len(evaluations) > 1 else {})
                for name, e in evaluations.items()
            )
            sys.stdout.write(as_csv(list(frame.columns), frame.itertuples(index=False)))
        else:
            details = bool(request.options.get("details"))
            for e in evaluations.values():
                c = e.comparison
                show([f"{c.origin.name}: {describe_size(c)}.", *for_people(e, details)])
            if request.command == "validate" and len(evaluations) > 1:
                show(closing(evaluations))
    finally:
        # A closed pipe must not cost the results of a long run.
        if output is not None:
            save(stored, output)
    return int(not all(e.passed for e in evaluations.values()))
