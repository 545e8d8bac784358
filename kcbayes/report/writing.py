"""``kc.write_report``."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, cast

import xarray as xr

from kcbayes.errors import FindingWarning, refusal
from kcbayes.evaluation.artefact_check import ArtefactCheck
from kcbayes.evaluation.for_report import in_full, seconds_in_full
from kcbayes.evaluation.given_posterior import evaluations_of_posterior
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import FEW
from kcbayes.evaluation.request import Request
from kcbayes.evaluation.scores import is_scored, scores_in
from kcbayes.files import PathLike, as_text, check_folder, check_output, write_all
from kcbayes.finding import Finding, warning
from kcbayes.linking.chain import Chain, stored_chains
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.laws import Distribution
from kcbayes.montecarlo.progress import Progress, divided, finish, to_the_end
from kcbayes.montecarlo.running import resolve_seed
from kcbayes.report.anonymity import Codes
from kcbayes.report.contents.assembly import ArtefactReport, Report
from kcbayes.report.contents.posterior import PosteriorReport
from kcbayes.report.contents.scores import ScoresReport
from kcbayes.report.forms.figures import figure_files
from kcbayes.report.forms.page import render_page
from kcbayes.report.forms.word import render_word
from kcbayes.report.forms.workbook import render_workbook
from kcbayes.report.key import key_file, key_path
from kcbayes.results.failures import Failures, on_left_out
from kcbayes.results.measurands import as_if_skipped
from kcbayes.results.posteriors import Posterior, has_users_model, is_posterior
from kcbayes.results.provenance import is_link, selected
from kcbayes.results.storage import load
from kcbayes.results.workers import Workers

_TO_READ = {".html": render_page, ".htm": render_page, ".docx": render_word}


def write_report(
    comparison: Comparison | Mapping[str, Comparison] | xr.Dataset | Posterior,
    path: PathLike,
    *,
    draws: int = 100_000,
    seed: int | None = None,
    distribution: Distribution = "normal",
    bayes: bool = False,
    anonymise: bool = False,
    title: str | None = None,
    full: bool = False,
    artefact_check: bool = False,
    supported: bool = False,
    figures: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> None:
    """Write the report of a comparison, of several measurands, a link, a posterior or scores.

    The report fits and validates by itself. That of a posterior instead shows those very draws,
    and takes none of its own. If anything fails, no file is changed.

    Args:
        comparison: a ``Comparison``, the mapping from ``kc.read_all``, a link, or a result of
            ``kc.sample_posterior`` or ``kc.scores``. The last two take no ``anonymise``, ``full``,
            ``artefact_check`` or ``supported``.
        path: the file to write. Its suffix chooses the form: .html, .docx or .xlsx.
        draws: the number of Monte Carlo draws for the validation and the studies.
        seed: one seed gives one report. Without it, a new one is drawn and stated in the report.
        distribution: of the errors in the validation, as in ``kc.validate``. A note names it.
        bayes: add the posterior of the paper's model.
        anonymise: replace the participants' names by codes. The key goes to ``NAME.key.csv``
            beside the report, and an earlier key there is kept and extended.
        title: the report's heading, as typed. By default it names the file that was read.
        full: add the appendix, and validate every one of many measurands.
        artefact_check: write only the check of the artefacts, which reveals no DoE.
        supported: add the uncertainty that each result supports, as ``kc.supported_uncertainty``.
        figures: a folder for each picture as SVG and PNG.
        workers: the number of threads for the draws. By default one for each core, up to 8.
        executor: a ``concurrent.futures.Executor`` that runs the draws in place of those threads.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> from pathlib import Path
    >>> kc.write_report(kc.read("examples/ccqm-k25.csv"), "report.xlsx", draws=500, seed=1)
    >>> Path("report.xlsx").exists()
    True
    """
    form = {"anonymise": anonymise, "full": full, "artefact_check": artefact_check}
    form |= {"supported": supported, "distribution": distribution != "normal"}
    if is_scored(comparison):
        if unfit := [name for name, is_given in (form | {"bayes": bayes}).items() if is_given]:
            raise refusal("not-for-scores", option=unfit)
        _check_targets(Path(path), figures)
        report = ScoresReport(as_text(str(title or "")), scores_in(comparison))
        with to_the_end(progress) as told:
            write_all(_files(report, Path(path), figures, told))
        return
    if is_posterior(comparison):
        _write_posterior(
            cast(Posterior, comparison), None, Path(path), figures, progress, title, **form
        )
        return
    comparisons: Mapping[str, Any] = {"": comparison}
    if isinstance(comparison, xr.Dataset) and is_link(comparison.attrs):
        comparisons = selected(stored_chains(comparison.attrs), comparison)
    elif isinstance(comparison, Mapping) and not isinstance(comparison, xr.Dataset):
        comparisons = comparison
    _evaluate_and_write(
        comparisons, Path(path), anonymise, title, full, artefact_check, supported, figures,
        draws=draws, seed=seed, distribution=distribution, bayes=bayes,
        workers=Workers(workers, executor), progress=progress,
    )  # fmt: skip


def write_requested(
    request: Request, path: Path, figures: PathLike | None = None
) -> tuple[dict[str, Evaluation], list[Finding]]:
    """Write a command's report. Return its results, and the warnings about the document.

    A measurand that fails is named in the report, and added to the request's ``failed``. A saved
    posterior of a user's model is reported as it is, since its table alone would give another.
    """
    comparisons = request.chains or request.reading.comparisons
    arguments = request.arguments(write_report, "validation", next(iter(comparisons)))
    arguments["supported"] = request.adds_supported
    if request.reading.path is not None and has_users_model(request.reading.stored):
        saved, wanted = load(request.reading.path), request.reading.comparisons
        return _write_posterior(saved, wanted, path, figures, request.progress, **arguments), []
    arguments |= {"workers": request.who_runs, "progress": request.progress}
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", module=r"kcbayes\.report")
        evaluations = _evaluate_and_write(
            comparisons, path, figures=figures, failed=request.failed, **arguments
        )
    return evaluations, [*dict.fromkeys(as_finding(each.message) for each in caught)]


def as_finding(caught: Warning | str) -> Finding:
    """Return the finding that a Python warning carries, or one that quotes a library's own."""
    if isinstance(caught, FindingWarning):
        return caught.finding
    return warning("warning-of-a-library", cause=str(caught))


def _write_posterior(
    posterior: Posterior,
    wanted: Mapping[str, Comparison] | None,
    path: Path,
    figures: PathLike | None,
    progress: Progress | None,
    title: str | None = None,
    **options: Any,
) -> dict[str, Evaluation]:
    """Write the report of a sampled posterior, and return the results that are in it."""
    if unfit := [
        name
        for name in ("anonymise", "full", "artefact_check", "supported", "distribution")
        if options.get(name)
    ]:
        raise refusal("not-for-a-posterior", options=unfit)
    _check_targets(path, figures)
    evaluations = evaluations_of_posterior(posterior, wanted)
    first = next(iter(evaluations.values())).comparison
    title = as_text(str(title)) if title else _title(first, "Report of a posterior")
    with to_the_end(progress) as told:
        write_all(_files(PosteriorReport(title, evaluations), path, figures, told))
    return evaluations


def _check_targets(path: Path, figures: PathLike | None) -> None:
    """Refuse a report's file, or its folder of pictures, if it cannot be written."""
    if path.suffix.lower() not in (*_TO_READ, ".xlsx"):
        raise refusal("report-suffix", file=str(path))
    if figures is not None:
        check_folder(figures)
    check_output(path)


def _files(
    report: Report | ArtefactReport | PosteriorReport | ScoresReport,
    path: Path,
    figures: PathLike | None,
    progress: Progress | None,
) -> dict[Path, bytes]:
    """Return the contents of a report's file, and of those of its pictures if they are wanted."""
    render = _TO_READ.get(path.suffix.lower())
    of_contents, of_document, of_figures = divided(progress, 1, 4, 0 if figures is None else 8)
    document = report.to_read() if render else report.in_tables()
    finish(of_contents)
    if render:
        outputs = {path: render(document.reporting(of_document))}
    else:
        outputs = {path: render_workbook(document, of_document)}
    if figures is not None:
        files = figure_files((document if render else report.to_read()).reporting(of_figures))
        outputs |= {Path(figures) / name: content for name, content in files.items()}
    return outputs


def _evaluate_and_write(
    comparisons: Mapping[str, Comparison | Chain],
    path: Path,
    anonymise: bool = False,
    title: str | None = None,
    full: bool = False,
    artefact_check: bool = False,
    supported: bool = False,
    figures: PathLike | None = None,
    failed: Failures | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> dict[str, Evaluation]:
    """Write the report, and return the results that are in it."""
    _check_targets(path, figures)
    if not comparisons:
        raise refusal("no-measurands")
    comparisons = {
        str(name): c if isinstance(c, Chain) else require_comparison(c)
        for name, c in comparisons.items()
    }
    title = None if title is None else as_text(str(title))
    outputs: dict[Path, bytes] = {}
    codes = None
    if anonymise:
        check_output(key_path(path))
        codes = Codes(comparisons.values(), key_path(path), failed.participants if failed else ())
        codes.check_title(title or "")
        outputs[key_path(path)] = key_file(codes.key)
    given, label = comparisons, codes.within if codes else str
    if codes:
        comparisons = codes.coded(comparisons)

    def left_out() -> list[Finding]:
        """Return the findings on the measurands that are skipped, or have failed by now."""
        others = [*map(_own, (failed.survivors(given) if failed else given).values())]
        found = [*on_left_out(others[0].findings), *(failed.missing(others) if failed else [])]
        return [*map(codes.on_left_out, found)] if codes else found

    def every_study(count: int) -> bool:
        is_few = count <= FEW
        return (full or is_few) if path.suffix.lower() == ".xlsx" else (full and is_few)

    def evaluated(
        kept: dict[str, Comparison | Chain], told: Progress | None
    ) -> dict[str, Evaluation]:
        return in_full(
            kept,
            every_study=every_study(len(kept)),
            every_point=full,
            failed=failed,
            progress=told,
            **options,
        )

    report: Report | ArtefactReport
    evaluations: dict[str, Evaluation] = {}
    first = next(iter(comparisons.values()))
    kind = "Link report" if isinstance(first, Chain) else "Comparison report"
    title = title or _title(first, "Check of the artefacts" if artefact_check else kind)
    with to_the_end(progress) as writing:
        if artefact_check:
            tables = {name: c for name, c in comparisons.items() if isinstance(c, Comparison)}
            if full or supported or options.get("bayes") or not tables:
                raise refusal("artefact-check-takes-no-more")
            report = ArtefactReport(title, ArtefactCheck(tables, failed, label), left_out())
        else:
            options["seed"], count = resolve_seed(options.get("seed")), len(comparisons)
            asked = bool(options.get("bayes")), options.get("draws")
            seconds = sum(seconds_in_full(comparisons, every_study(count), full, *asked))
            evaluating, writing = divided(
                writing, seconds, _seconds_to_write(count, full, path, figures)
            )
            found = as_if_skipped(comparisons, evaluated, failed, evaluating)
            evaluations = {label(name): e for name, e in found.items()}
            report = Report(title, evaluations, full, left_out(), supported)
        write_all(outputs | _files(report, path, figures, writing))
    return evaluations


def _seconds_to_write(count: int, full: bool, path: Path, figures: PathLike | None) -> float:
    """Return the seconds that the document of so many measurands should take, with its pictures."""
    tables = 0.1 + 0.01 * count * (2 if full else 1)
    pictures = (1.0 if count == 1 else 1.5) + (2.0 * count if full and count <= FEW else 0)
    return tables + pictures * ((path.suffix.lower() in _TO_READ) + 2 * (figures is not None))


def _own(given: Comparison | Chain) -> Comparison:
    """Return the comparison that a report is about, which for a link is the last regional one."""
    return given.regionals[-1] if isinstance(given, Chain) else given


def _title(first: Comparison | Chain, kind: str) -> str:
    """Return the default title: the kind of report, and the file that was read."""
    source = _own(first).origin.name.partition(", measurand ")[0]
    return kind if source == "the table" else f"{kind}: {source}"
