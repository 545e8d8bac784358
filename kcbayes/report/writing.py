"""``kc.write_report``."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import xarray as xr

from kcbayes.errors import InputError
from kcbayes.evaluation.artefact_check import ArtefactCheck
from kcbayes.evaluation.for_report import in_full
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import FEW
from kcbayes.evaluation.request import Request
from kcbayes.files import PathLike, as_text, check_folder, check_output, write_all
from kcbayes.linking.chain import Chain, stored_chains
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.running import Progress, resolve_seed
from kcbayes.report.anonymity import Codes, key_path
from kcbayes.report.contents.assembly import ArtefactReport, Report
from kcbayes.report.forms.figures import figure_files
from kcbayes.report.forms.page import render_page
from kcbayes.report.forms.word import render_word
from kcbayes.report.forms.workbook import render_workbook
from kcbayes.results.provenance import is_link, selected

_TO_READ = {".html": render_page, ".htm": render_page, ".docx": render_word}


def write_report(
    comparison: Comparison | Mapping[str, Comparison] | xr.Dataset,
    path: PathLike,
    *,
    draws: int = 100_000,
    seed: int | None = None,
    bayes: bool = False,
    anonymise: bool = False,
    title: str | None = None,
    full: bool = False,
    artefact_check: bool = False,
    figures: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> None:
    """Write the report of a comparison, a mapping of measurands or a link: .html, .docx or .xlsx.

    Args:
        bayes: add the posterior of the paper's model.
        anonymise: replace the participants' names by codes. The key goes to ``NAME.key.csv``
            beside the report, and an earlier key there is kept and extended.
        full: add the appendix, and validate every one of many measurands.
        artefact_check: write only the check of the artefacts, which reveals no DoE.
        figures: a folder for each picture as SVG and PNG.
    """
    comparisons: Mapping[str, Any] = {"": comparison}
    if isinstance(comparison, xr.Dataset) and is_link(comparison.attrs):
        comparisons = selected(stored_chains(comparison.attrs), comparison)
    elif isinstance(comparison, Mapping) and not isinstance(comparison, xr.Dataset):
        comparisons = comparison
    _evaluate_and_write(
        comparisons, Path(path), anonymise, title, full, artefact_check, figures,
        draws=draws, seed=seed, bayes=bayes, workers=workers, executor=executor, progress=progress,
    )  # fmt: skip


def write_requested(
    request: Request, path: Path, figures: PathLike | None = None
) -> tuple[dict[str, Evaluation], list[str]]:
    """Write a command's report. Return its results, and the warnings about the document."""
    comparisons = request.chains or request.reading.comparisons
    arguments = request.arguments(write_report, "validation", next(iter(comparisons)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", module=r"kcbayes\.report")
        evaluations = _evaluate_and_write(comparisons, path, figures=figures, **arguments)
    return evaluations, [*dict.fromkeys(f"Warning: {w.message}" for w in caught)]


def _evaluate_and_write(
    comparisons: Mapping[str, Comparison | Chain],
    path: Path,
    anonymise: bool = False,
    title: str | None = None,
    full: bool = False,
    artefact_check: bool = False,
    figures: PathLike | None = None,
    **options: Any,
) -> dict[str, Evaluation]:
    """Write the report, and return the results that are in it."""
    suffix = path.suffix.lower()
    if suffix not in (*_TO_READ, ".xlsx"):
        raise InputError(
            f"A report is written as .html, .docx or .xlsx, so {path} cannot hold one."
        )
    if not comparisons:
        raise InputError("The mapping of measurands is empty.")
    comparisons = {
        str(name): c if isinstance(c, Chain) else require_comparison(c)
        for name, c in comparisons.items()
    }
    if figures is not None:
        check_folder(figures)
    check_output(path)
    title = None if title is None else as_text(str(title))
    outputs: dict[Path, bytes] = {}
    if anonymise:
        check_output(key_path(path))
        codes = Codes(comparisons.values(), key_path(path))
        comparisons, title = codes.coded(comparisons), title and codes.within(title)
        outputs[key_path(path)] = codes.key_file()

    report: Report | ArtefactReport
    evaluations: dict[str, Evaluation] = {}
    title = title or _title(next(iter(comparisons.values())), artefact_check)
    if artefact_check:
        tables = {name: c for name, c in comparisons.items() if isinstance(c, Comparison)}
        if full or options.get("bayes") or not tables:
            raise InputError(
                "The check of the artefacts is not for a link, and takes neither full nor bayes."
            )
        report = ArtefactReport(title, ArtefactCheck(tables))
    else:
        is_few = len(comparisons) <= FEW
        every_study = (full or is_few) if suffix == ".xlsx" else (full and is_few)
        options["seed"] = resolve_seed(options.get("seed"))
        evaluations = in_full(comparisons, every_study=every_study, every_point=full, **options)
        report = Report(title, evaluations, full)
    is_read = suffix in _TO_READ
    document = report.to_read() if is_read else report.in_tables()
    outputs[path] = _TO_READ[suffix](document) if is_read else render_workbook(document)
    if figures is not None:
        files = figure_files(document if is_read else report.to_read())
        outputs |= {Path(figures) / name: content for name, content in files.items()}
    write_all(outputs)
    return evaluations


def _title(first: Comparison | Chain, artefact_check: bool) -> str:
    kind = "Link report" if isinstance(first, Chain) else "Comparison report"
    origin = (first.regionals[-1] if isinstance(first, Chain) else first).origin
    source = origin.name.partition(", measurand ")[0]
    kind = "Check of the artefacts" if artefact_check else kind
    return kind if source == "the table" else f"{kind}: {source}"
