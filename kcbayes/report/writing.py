"""``kc.write_report``."""

import datetime
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import xarray as xr

from kcbayes.errors import FindingWarning, refusal
from kcbayes.evaluation.artefact_check import ArtefactCheck
from kcbayes.evaluation.changes import as_drafts, compared, drafts_in
from kcbayes.evaluation.for_report import OF_THE_NOTES, in_full, seconds_in_full
from kcbayes.evaluation.given_posterior import evaluations_of_posterior
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import FEW
from kcbayes.evaluation.request import Request
from kcbayes.evaluation.scores import is_scored, scores_in
from kcbayes.files import PathLike, check_folder, check_output, write_all
from kcbayes.finding import Finding, warning
from kcbayes.linking.chain import Chain, stored_chains
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.laws import Distribution
from kcbayes.montecarlo.progress import Progress, divided, finish, to_the_end
from kcbayes.montecarlo.running import resolve_seed
from kcbayes.report.anonymity import Codes
from kcbayes.report.contents.assembly import ArtefactReport, Report, Wanted
from kcbayes.report.contents.posterior import PosteriorReport
from kcbayes.report.contents.scores import ScoresReport
from kcbayes.report.forms.figures import figure_files
from kcbayes.report.forms.page import render_page
from kcbayes.report.forms.word import render_word
from kcbayes.report.forms.workbook import render_workbook
from kcbayes.report.key import checked_key_path, key_file
from kcbayes.report.title_block import TitleBlock, default_title, measurands_named
from kcbayes.results.failures import Failures, on_left_out
from kcbayes.results.measurands import as_if_skipped, require_one_kind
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
    key: PathLike | None = None,
    title: str | None = None,
    quantity: str | None = None,
    status: str | None = None,
    date: str | datetime.date | None = None,
    authors: str | Sequence[str] | None = None,
    pilot_notes: bool = False,
    full: bool = False,
    artefact_check: bool = False,
    supported: bool = False,
    previous: xr.Dataset | PathLike | None = None,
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
            ``kc.sample_posterior`` or ``kc.scores``. The last two take none of the options
            from ``anonymise`` to ``previous`` but those of the title block.
        path: the file to write. Its suffix chooses the form: .html, .docx or .xlsx.
        draws: the number of Monte Carlo draws for the validation and the studies.
        seed: one seed gives one report. Without it, a new one is drawn and stated in the report.
        distribution: of the errors in the validation, as in ``kc.validate``. A note names it.
        bayes: add the posterior of the paper's model.
        anonymise: replace the participants' names by codes. The key goes to ``NAME.key.csv``
            beside the report, and an earlier key there is kept and extended.
        key: the path of the key, in place of that. It makes the report anonymous.
        title: the comparison's name, as typed. By default it names the file that was read.
        quantity: what was measured, for the title block.
        status: such as ``"Draft A"``, for the title block.
        date: that of the draft. Without it, the report has none.
        authors: one text, or a list of them.
        pilot_notes: write the pilot's own document, in place of the participants' report.
        full: write both, with the appendix, and validate every one of many measurands.
        artefact_check: write only the check of the artefacts, which reveals no DoE.
        supported: add the uncertainty that each result supports, as ``kc.supported_uncertainty``.
        previous: an earlier draft's fit or link, or its file. The report says what has changed.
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
    options: dict[str, Any] = {
        "draws": draws, "seed": seed, "distribution": distribution, "bayes": bayes,
        "anonymise": anonymise, "key": key, "pilot_notes": pilot_notes, "full": full,
        "artefact_check": artefact_check, "supported": supported, "previous": previous,
        "workers": Workers(workers, executor), "progress": progress,
    }  # fmt: skip
    texts = {
        "title": title,
        "quantity": quantity,
        "status": status,
        "date": date,
        "authors": authors,
    }
    block, path = TitleBlock.taken_from(texts), Path(path)
    if is_scored(comparison):
        if unfit := _given(options, "bayes"):
            raise refusal("not-for-scores", option=unfit)
        _check_targets(path, figures)
        report = ScoresReport(block.title, scores_in(comparison))
        with to_the_end(progress) as told:
            write_all(_files(report, block.facts(), path, figures, told))
    elif is_posterior(comparison):
        _write_posterior(cast(Posterior, comparison), None, path, figures, block, options)
    elif isinstance(comparison, xr.Dataset) and is_link(comparison.attrs):
        chains = selected(stored_chains(comparison.attrs), comparison)
        _evaluate_and_write(chains, path, figures, block, **options)
    else:
        is_several = isinstance(comparison, Mapping) and not isinstance(comparison, xr.Dataset)
        each: Any = comparison if is_several else {"": comparison}
        _evaluate_and_write(each, path, figures, block, **options)


def _given(options: Mapping[str, Any], *more: str) -> list[str]:
    """Return those options that are given, and that only the report of a comparison takes."""
    names = "anonymise", "key", "pilot_notes", "full", "artefact_check", "supported", "previous"
    given = [x for x in (*names, *more) if options.get(x) is not None and options[x] is not False]
    return given + (["distribution"] if options.get("distribution", "normal") != "normal" else [])


def write_requested(
    request: Request, path: Path, figures: PathLike | None = None, key: PathLike | None = None
) -> tuple[dict[str, Evaluation], list[Finding]]:
    """Write a command's report. Return its results, and the warnings about the document.

    A measurand that fails is named in the report, and added to the request's ``failed``. A saved
    posterior of a user's model is reported as it is, since its table alone would give another.
    """
    comparisons = request.chains or request.reading.comparisons
    options = request.arguments(write_report, "validation", next(iter(comparisons)))
    options |= {"supported": request.adds_supported, "key": key, "progress": request.progress}
    block = TitleBlock.taken_from(options)
    if request.reading.path is not None and has_users_model(request.reading.stored):
        saved, wanted = load(request.reading.path), request.reading.comparisons
        return _write_posterior(saved, wanted, path, figures, block, options), []
    options |= {"workers": request.who_runs, "failed": request.failed}
    if request.reading.stored.get("kind") == "fit":
        options["of_fits"] = {name: own.get("draws") for name, own in request.saved.items()}
    with caught_warnings() as warned:
        evaluations = _evaluate_and_write(comparisons, path, figures, block, **options)
    return evaluations, warned


@contextmanager
def caught_warnings() -> Iterator[list[Finding]]:
    """Yield a list, which in the end has the warnings that writing a document has given."""
    found: list[Finding] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", module=r"kcbayes\.report")
        yield found
    found += dict.fromkeys(as_finding(each.message) for each in caught)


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
    block: TitleBlock,
    options: Mapping[str, Any],
) -> dict[str, Evaluation]:
    """Write the report of a sampled posterior, and return the results that are in it."""
    if unfit := _given(options):
        raise refusal("not-for-a-posterior", options=unfit)
    _check_targets(path, figures)
    evaluations = evaluations_of_posterior(posterior, wanted)
    title = block.title or default_title(
        "Report of a posterior", [e.comparison for e in evaluations.values()]
    )
    with to_the_end(options["progress"]) as told:
        write_all(_files(PosteriorReport(title, evaluations), block.facts(), path, figures, told))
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
    facts: Mapping[str, str],
    path: Path,
    figures: PathLike | None,
    progress: Progress | None,
) -> dict[Path, bytes]:
    """Return the contents of a report's file, and of those of its pictures if they are wanted."""
    render = _TO_READ.get(path.suffix.lower())
    of_contents, of_document, of_figures = divided(progress, 1, 4, 0 if figures is None else 8)
    document = replace(report.to_read() if render else report.in_tables(), facts=facts)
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
    figures: PathLike | None,
    block: TitleBlock,
    *,
    anonymise: bool = False,
    key: PathLike | None = None,
    pilot_notes: bool = False,
    full: bool = False,
    artefact_check: bool = False,
    supported: bool = False,
    previous: xr.Dataset | PathLike | None = None,
    failed: Failures | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> dict[str, Evaluation]:
    """Write the report, and return the results that are in it."""
    _check_targets(path, figures)
    if not comparisons:
        raise refusal("no-measurands")
    given = {
        str(name): c if isinstance(c, Chain) else require_comparison(c)
        for name, c in comparisons.items()
    }
    require_one_kind({name: _own(c) for name, c in given.items()})
    wanted, comparisons = Wanted(pilot_notes, full, supported), given
    earlier = None if previous is None else drafts_in(previous)
    outputs: dict[Path, bytes] = {}
    codes = None
    if anonymise or key is not None:
        key = checked_key_path(path, key)
        tables = [*given.values(), *(draft.source for draft in (earlier or {}).values())]
        codes = Codes(tables, key, failed.participants if failed else ())
        codes.check_title(block, tells_changes=earlier is not None)
        outputs[key], comparisons = key_file(codes.key), codes.coded(given)
        earlier = earlier and codes.coded_drafts(earlier)
    label = codes.within if codes else str

    def left_out() -> list[Finding]:
        """Return the findings on the measurands that are skipped, or have failed by now."""
        others = [*map(_own, (failed.survivors(given) if failed else given).values())]
        found = [*on_left_out(others[0].findings), *(failed.missing(others) if failed else [])]
        return [*map(codes.on_left_out, found)] if codes else found

    def studies(count: int) -> Collection[str] | None:
        """Return the studies that the document shows, or None for all of them."""
        if path.suffix.lower() == ".xlsx":
            return None if full or count <= FEW else ()
        if full and count <= FEW:
            return None
        return OF_THE_NOTES if wanted.has_notes else ()

    def evaluated(
        kept: dict[str, Comparison | Chain], told: Progress | None
    ) -> dict[str, Evaluation]:
        which = studies(len(kept))
        return in_full(
            kept, studies=which, every_point=full, failed=failed, progress=told, **options
        )

    report: Report | ArtefactReport
    evaluations: dict[str, Evaluation] = {}
    own = [*map(_own, comparisons.values())]
    kind = "Link report" if isinstance(next(iter(given.values())), Chain) else "Comparison report"
    title = block.title or default_title("Check of the artefacts" if artefact_check else kind, own)
    if not wanted.has_report:
        title = (
            f"Notes for the pilot: {block.title}"
            if block.title
            else default_title("Notes for the pilot", own)
        )
    with to_the_end(progress) as writing:
        if artefact_check:
            checked = {name: c for name, c in comparisons.items() if isinstance(c, Comparison)}
            if wanted != Wanted() or earlier or options.get("bayes") or not checked:
                raise refusal("artefact-check-takes-no-more")
            report = ArtefactReport(title, ArtefactCheck(checked, failed, label), left_out())
        else:
            options["seed"], count = resolve_seed(options.get("seed")), len(comparisons)
            asked = bool(options.get("bayes")), options.get("draws")
            seconds = sum(seconds_in_full(comparisons, studies(count), full, *asked))
            evaluating, writing = divided(
                writing, seconds, _seconds_to_write(count, full, path, figures)
            )
            found = as_if_skipped(comparisons, evaluated, failed, evaluating)
            evaluations = {label(name): e for name, e in found.items()}
            own = [e.comparison for e in evaluations.values()]
            changes = compared(earlier, as_drafts(evaluations)) if earlier else None
            report = Report(title, evaluations, wanted, left_out(), changes)
        facts = block.facts(measurands_named(own))
        write_all(outputs | _files(report, facts, path, figures, writing))
    return evaluations


def _seconds_to_write(count: int, full: bool, path: Path, figures: PathLike | None) -> float:
    """Return the seconds that the document of so many measurands should take, with its pictures."""
    tables = 0.1 + 0.01 * count * (2 if full else 1)
    pictures = 0.5 + (0.15 + 2.0 * full) * count if count <= FEW else 1.5
    return tables + pictures * ((path.suffix.lower() in _TO_READ) + 2 * (figures is not None))


def _own(given: Comparison | Chain) -> Comparison:
    """Return the comparison that a report is about, which for a link is the last regional one."""
    return given.regionals[-1] if isinstance(given, Chain) else given
