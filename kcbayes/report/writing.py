"""``kc.write_report``."""

from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import xarray as xr

from kcbayes.errors import InputError
from kcbayes.evaluation.evaluation import Evaluation, in_full
from kcbayes.files import KeptAside, PathLike, as_text, check_output, write_bytes
from kcbayes.linking.chain import Chain, stored_chains
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.running import Progress, resolve_seed
from kcbayes.report.anonymity import Codes, key_path
from kcbayes.report.contents import sections, summary
from kcbayes.report.link_contents import link_sections
from kcbayes.report.page import render_page
from kcbayes.report.workbook import render_workbook
from kcbayes.results.provenance import is_link, selected

_RENDERERS = {".html": render_page, ".htm": render_page, ".xlsx": render_workbook}


def write_report(
    comparison: Comparison | Mapping[str, Comparison] | xr.Dataset,
    path: PathLike,
    *,
    draws: int = 100_000,
    seed: int | None = None,
    bayes: bool = False,
    anonymise: bool = False,
    title: str | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> None:
    """Write the report of a comparison, a mapping of measurands or a link, as .html or .xlsx.

    Args:
        bayes: add the posterior of the paper's model.
        anonymise: replace the participants' names by codes. The key goes to ``NAME.key.csv``
            beside the report, and an earlier key there is kept and extended.
    """
    comparisons: Mapping[str, Any] = {"": comparison}
    if isinstance(comparison, xr.Dataset) and is_link(comparison.attrs):
        comparisons = selected(stored_chains(comparison.attrs), comparison)
    elif isinstance(comparison, Mapping) and not isinstance(comparison, xr.Dataset):
        comparisons = comparison
    evaluate_and_write(
        comparisons, Path(path), anonymise, title,
        draws=draws, seed=seed, bayes=bayes, workers=workers, executor=executor, progress=progress,
    )  # fmt: skip


def evaluate_and_write(
    comparisons: Mapping[str, Comparison | Chain],
    path: Path,
    anonymise: bool = False,
    title: str | None = None,
    **options: Any,
) -> dict[str, Evaluation]:
    """Write the report, and return the results that are in it."""
    if path.suffix.lower() not in _RENDERERS:
        raise InputError(f"A report is written as .html or .xlsx, so {path} cannot hold one.")
    if not comparisons:
        raise InputError("The mapping of measurands is empty.")
    comparisons = {
        str(name): c if isinstance(c, Chain) else require_comparison(c)
        for name, c in comparisons.items()
    }
    check_output(path)
    title = None if title is None else as_text(str(title))
    codes = None
    if anonymise:
        check_output(key_path(path))
        codes = Codes(comparisons.values(), key_path(path))
        comparisons = {
            codes.within(name): c.coded(codes.applied_to, codes.of)
            if isinstance(c, Chain)
            else codes.applied_to(c)
            for name, c in comparisons.items()
        }
        title = title and codes.within(title)
    options["seed"] = resolve_seed(options.get("seed"))
    evaluations = {name: in_full(c, len(comparisons), **options) for name, c in comparisons.items()}

    first = next(iter(evaluations.values()))
    contents = link_sections if first.chain else sections
    parts = {"": contents(first)}
    if len(evaluations) > 1:
        parts = {"": [summary(evaluations)]}
        parts |= {f"Measurand {name}": contents(e) for name, e in evaluations.items()}
    source = first.comparison.origin.name.partition(", measurand ")[0]
    title = title or (
        f"{'Link' if first.chain else 'Comparison'} report"
        + ("" if source == "the table" else f": {source}")
    )
    content = _RENDERERS[path.suffix.lower()](title, parts)
    try:
        if codes is not None:
            write_bytes(key_path(path), codes.key_file())
    except KeptAside:
        write_bytes(path, content)
        raise
    write_bytes(path, content)
    return evaluations
