"""Results of formats 1 and 2 have sentences and no findings. This alone reads such sentences."""

from collections.abc import Iterable, Mapping
from typing import Any

from kcbayes.finding import Finding, answer, note, warning

_QUESTIONS = {
    "Do the participants agree?": "agreement",
    "Can the quoted interval be trusted?": "interval",
    "Is the calculation right?": "calculation",
    "What does the NIST Decision Tree choose?": "decision-tree",
    "Which protocol is recommended?": "recommendation",
    "When should it be chosen?": "timing",
}
"""The headings as those formats have them."""
_NO = ("No.", "Not as a group.", "Not all of them.", "The validation failed")
_YES = ("Yes", "The included do")


def from_note(text: str) -> Finding:
    """Return the finding for one entry of the attribute ``notes``."""
    if text.startswith("Warning: "):
        return warning("stored-note", text.removeprefix("Warning: "))
    return note("stored-note", text)


def from_verdict(verdict: str) -> list[Finding]:
    """Return the answers in a verdict, which has each on a line, below any question."""
    answers, code = [], "stored-answer"
    for line in filter(None, verdict.split("\n")):
        if line in _QUESTIONS:
            code = _QUESTIONS[line]
            continue
        if code in ("agreement", "interval", "calculation"):
            outcome = "no" if line.startswith(_NO) else "yes" if line.startswith(_YES) else "doubt"
            answers.append(answer(code, line, answer=outcome))
        else:
            answers.append(answer(code, line))
        code = "stored-answer"
    return answers


def of_result(attrs: Mapping[str, Any]) -> list[Finding]:
    """Return the findings of a result of one measurand."""
    return [*map(from_note, attrs.get("notes", ())), *from_verdict(attrs.get("verdict", ""))]


def of_measurands(attrs: Mapping[str, Any]) -> dict[str, list[Finding]]:
    """Return the findings of a result of several, whose sentences begin with their measurand."""
    names = attrs["measurands"]
    longest_first = sorted(names, key=len, reverse=True)

    def owner(line: str) -> str | None:
        return next((name for name in longest_first if line.startswith(f"{name}: ")), None)

    found: dict[str, list[Finding]] = {name: [] for name in names}
    for text in attrs.get("notes", ()):
        name = owner(text)
        for each in names if name is None else [name]:
            found[each].append(from_note(text if name is None else text.removeprefix(f"{name}: ")))
    # The verdicts follow each other in the order of the measurands.
    verdicts, waiting, current = dict.fromkeys(names, ""), list(names), names[0]
    for line in attrs.get("verdict", "").split("\n"):
        if waiting and line.startswith(f"{waiting[0]}: "):
            current = waiting.pop(0)
            line = line.removeprefix(f"{current}: ")
        verdicts[current] += f"{line}\n"
    return {name: own + from_verdict(verdicts[name]) for name, own in found.items()}


def TEMPORARY(items: Iterable[Any]) -> tuple[Finding, ...]:
    return tuple(from_note(x) if isinstance(x, str) else x for x in items)
