"""``kcbayes scores``."""

import io
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from kcbayes.cli.flags import Config, File, given, with_flags
from kcbayes.cli.progress_bar import progress_bar
from kcbayes.errors import FindingWarning, InputError, refusal
from kcbayes.evaluation.protocol_file import named_files
from kcbayes.evaluation.score_options import SCORING, as_keywords
from kcbayes.files import check_output, write_bytes
from kcbayes.finding import fault, note

if TYPE_CHECKING:
    import xarray as xr

_FLAG = Parameter(group="Output", negative=())
_ASSIGNED = (
    "The assigned value with its standard uncertainty, such as 10.0(1) or "
    "Pb=0.250(4),Cd=20.0(5), or a table measurand,value,u (default: Algorithm A's mean)."
)
_EXCLUDED = "Participants that are scored, but left out of Algorithm A: A,B."
_REPLICATES = "Score the mean of a participant's several results."
_WRITTEN = "A document (.html, .docx or .xlsx), the whole result (.nc), or its rows (.csv)."
_SUFFIXES = {"output": [".html", ".docx", ".xlsx", ".nc", ".csv"], "plot": [".png", ".svg", ".pdf"]}


def _scores(
    command: str,
    file: File,
    /,
    *,
    reference: Annotated[str | None, Parameter(help=_ASSIGNED, allow_leading_hyphen=True)] = None,
    exclude: Annotated[list[str] | None, Parameter(help=_EXCLUDED)] = None,
    replicates: Annotated[bool | None, Parameter(help=_REPLICATES)] = None,
    config: Config = None,
    json: Annotated[bool, _FLAG, Parameter(help="Print the whole result as JSON.")] = False,
    csv: Annotated[bool, _FLAG, Parameter(help="Print a row for each result.")] = False,
    output: Annotated[str | None, _FLAG, Parameter(help=_WRITTEN, alias="-o")] = None,
    plot: Annotated[str | None, _FLAG, Parameter(help="Draw z in this .png, .svg or .pdf.")] = None,
    **flags: Any,
) -> int:
    """Print the scores, write the files that are asked for, and return the exit status."""
    from kcbayes.evaluation.scores import evaluate_scores, scores_in
    from kcbayes.montecarlo.progress import divided
    from kcbayes.report.csv_json import as_json
    from kcbayes.report.parameter_rows import rows_as_csv
    from kcbayes.report.score_tables import score_items, score_notes, score_rows
    from kcbayes.report.terminal import say_notes, show
    from kcbayes.results.failures import MISSING, Failures

    own = {"reference": reference, "exclude": exclude, "replicates": replicates}
    typed = given(config, flags | {name: x for name, x in own.items() if x is not None})
    if json and csv:
        raise refusal("json-and-csv")
    for flag, path in (("output", output), ("plot", plot)):
        if path is not None:
            if Path(path).suffix.lower() not in _SUFFIXES[flag]:
                raise refusal(
                    "wrong-output-suffix", option=flag, file=path, suffixes=_SUFFIXES[flag]
                )
            check_output(path, filter(None, [file, config, *named_files(typed)]))
    options = as_keywords(typed)
    failed = Failures()
    with progress_bar() as progress:
        # A sixth of the time goes to the tables, for which the bar stays.
        result = evaluate_scores(file, options, failed, divided(progress, 5, 1)[0])
        parts = scores_in(result)
        rows, items = rows_as_csv(score_rows(parts)), [] if json or csv else score_items(parts)
    # The measurands that have failed just now are named at the end, as errors.
    say_notes(x for x in score_notes(parts) if x.code != MISSING or not failed.errors)
    try:
        if json:
            print(as_json(result))
        elif csv:
            sys.stdout.write(rows)
        else:
            show(items)
    finally:
        # A closed pipe must not cost the files.
        if output is not None:
            _write(result, rows, output, typed.get("title"))
        if plot is not None:
            _draw(result, plot)
    sys.stdout.flush()
    if names := list(failed.errors):
        skipped = ",".join([*map(str, options.get("skip_measurands") or ()), *names])
        raise InputError(
            *failed.faults(), fault("measurands-failed", measurand=names, typed=skipped)
        )
    return 0


def _write(result: "xr.Dataset", rows: str, path: str, title: str | None) -> None:
    """Write the rows, the whole result or the document, as the suffix says."""
    from kcbayes.report.terminal import say_notes, tell
    from kcbayes.results.storage import save

    if path.lower().endswith(".csv"):
        write_bytes(path, rows.encode("utf-8-sig", "backslashreplace"))
    elif path.lower().endswith(".nc"):
        save(result, path)
    else:
        from kcbayes.report.writing import as_finding, write_report

        with progress_bar("Writing") as progress, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FindingWarning)
            write_report(result, path, title=title, progress=progress)
        say_notes(dict.fromkeys(as_finding(each.message) for each in caught))
        tell(note("wrote-report", file=path, figures=None), sys.stderr)


def _draw(result: "xr.Dataset", path: str) -> None:
    """Write the bar chart in the format of the suffix."""
    from kcbayes.report.plots.scores import scores as chart
    from kcbayes.report.plots.style import Sized

    figure = Sized(layout="constrained")
    chart(result, figure.add_subplot())
    figure.savefig(buffer := io.BytesIO(), format=Path(path).suffix.lower()[1:], dpi=150)
    write_bytes(path, buffer.getvalue())


# Three options have their flags above, since their usual help speaks of a fit.
_AS_USUAL = [name for name in SCORING if name not in ("reference", "exclude", "replicates")]
scores = with_flags("scores", _scores, [*_AS_USUAL, "reset", "title"])
