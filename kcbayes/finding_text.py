"""Findings as the lines that people read: notes, a verdict, and those of several measurands."""

from collections.abc import Iterable, Mapping

from kcbayes.finding import Finding
from kcbayes.wording.catalogue import QUESTIONS
from kcbayes.wording.phrases import Spelling, as_keyword, listing


def as_note(finding: Finding, spelling: Spelling = as_keyword) -> str:
    """Return an entry of the attribute ``notes``, in which only a warning says its level."""
    words = finding.worded(spelling)
    return f"Warning: {words}" if finding.level == "warning" else words


def as_line(finding: Finding, spelling: Spelling = as_keyword) -> str:
    """Return a note or a warning with its level before it, as a terminal shows it."""
    return f"{finding.level.capitalize()}: {finding.worded(spelling)}"


def as_verdict(answers: Iterable[Finding], spelling: Spelling = as_keyword) -> str:
    """Return each answer on a line of its own, below its question if it has one."""
    lines = (line for each in answers for line in (QUESTIONS.get(each.code), each.worded(spelling)))
    return "\n".join(filter(None, lines))


def merged(findings: Mapping[str, Iterable[Finding]], most: int | None = None) -> list[Finding]:
    """Return the findings of several measurands, with equal ones as one.

    Those that all the measurands have come first. Each of the others is headed by the measurands
    that have it: by all of them, or by ``most`` and the number of the rest.
    """
    owners: dict[Finding, list[str]] = {}
    for name, own in findings.items():
        for each in dict.fromkeys(own):
            owners.setdefault(each, []).append(name)
    common = [each for each, names in owners.items() if len(names) == len(findings)]
    return common + [
        each.at(measurand=names).under(listing(names, most or len(names)))
        for each, names in owners.items()
        if len(names) < len(findings)
    ]
