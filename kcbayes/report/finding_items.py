"""Findings as the headings, paragraphs and lines of a terminal, a page or a report."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from kcbayes.evaluation.measurand_series import FEW
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import Finding, merged, note
from kcbayes.report.table import Heading
from kcbayes.results.findings import answers_among, findings
from kcbayes.wording.catalogue import QUESTIONS
from kcbayes.wording.phrases import Spelling


def answers_of(result: Any) -> list[Finding]:
    """Return the answers among a result's findings."""
    return answers_among(findings(result))


def answer_items(
    answers: Iterable[Finding], spelling: Spelling = as_flag, details: bool = False
) -> list[Heading | str]:
    """Return each answer as a paragraph, below its question as a heading if it has one.

    With ``details``, a second paragraph has those of each answer.
    """
    items: list[Heading | str] = []
    for answer in answers:
        if answer.code in QUESTIONS:
            items.append(Heading(QUESTIONS[answer.code]))
        items.append(answer.worded(spelling))
        if details and answer.all_details:
            items.append(as_paragraph(answer.all_details, spelling))
    return items


def as_paragraph(found: Iterable[Finding], spelling: Spelling = as_flag) -> str:
    """Return the words of some findings, one after another."""
    return " ".join(finding.worded(spelling) for finding in found)


def abridged(each: Mapping[str, Collection[Finding]], in_report: bool = False) -> list[Finding]:
    """Return the findings of many measurands in few lines. Equal ones are merged.

    Where one code has more than ``FEW`` variants, the first stands for those that differ from it
    only in their figures, and says how many they are. A warning, or a finding about particular
    participants, artefacts or rows, always names all its measurands.

    Args:
        each: the findings of each measurand.
        in_report: whether to point to the workbook for the rest, and not to the option details.
    """
    headed = zip(merged(each), merged(each, most=FEW), strict=True)
    whole = [by_all if _needs_every_measurand(by_all) else by_some for by_all, by_some in headed]
    variants = Counter(finding.code for finding in whole)
    groups: dict[Hashable, list[Finding]] = {}
    for finding in whole:
        is_one_of_many = variants[finding.code] > FEW and "measurand" in finding.where
        key = _kind(finding) if is_one_of_many and _has_figures(finding) else finding
        groups.setdefault(key, []).append(finding)
    return [line for group in groups.values() for line in _first_for_all(group, in_report)]


def _needs_every_measurand(finding: Finding) -> bool:
    """Return whether it is a warning, or could tell of an exclusion."""
    is_placed = any(kind in finding.where for kind in ("participant", "artefact", "row"))
    has_grave_reason = any(map(_needs_every_measurand, finding.reasons))
    return finding.level == "warning" or is_placed or has_grave_reason


def _has_figures(finding: Finding) -> bool:
    """Return whether its data tell how it differs from others. A note of an old file has none."""
    return bool(finding.data) or "row" in finding.where or any(map(_has_figures, finding.reasons))


def _kind(finding: Finding) -> Hashable:
    """Return what stays the same between findings that differ only in their figures."""
    places = (finding.where.get(kind) for kind in ("participant", "artefact"))
    return finding.code, finding.level, *places, *map(_kind, finding.reasons)


def _first_for_all(group: list[Finding], in_report: bool) -> list[Finding]:
    """Return the first finding of a group, with a sentence that counts the others' measurands.

    A second finding of the first one's own measurand is kept, since that count leaves it out.
    """
    first, *rest = group
    shown = set(first.places("measurand"))
    kept = [finding for finding in rest if shown.intersection(finding.places("measurand"))]
    others = [finding for finding in rest if shown.isdisjoint(finding.places("measurand"))]
    names = dict.fromkeys(name for finding in others for name in finding.places("measurand"))
    if not names:
        return group
    more = note(
        "more-of-this-kind",
        measurand=list(names),
        count=len(names),
        names_all=any(map(_needs_every_measurand, group)),
        in_report=in_report,
    )
    return [replace(first, reasons=(*first.reasons, more)), *kept]
