"""A finding: a note, a warning, an error or an answer as data, and findings as lines of text."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property, partial
from typing import Any, Literal, Self, TypeAlias

from kcbayes.wording.catalogue import QUESTIONS, sentence_for
from kcbayes.wording.phrases import (
    Spelling,
    as_keyword,
    as_list,
    listing,
    literal,
    mentioned,
    spelt,
)

Level: TypeAlias = Literal["note", "warning", "error", "answer"]
PLACES = ("measurand", "participant", "artefact", "row", "column", "option")


@dataclass(frozen=True, eq=False, repr=False)
class Finding:
    """One thing that kcbayes has to say. ``kc.findings`` returns these.

    Attributes:
        code: what kind of thing it is, such as ``"agreement"``. Programs should go by this.
        level: ``"note"``, ``"warning"``, ``"error"`` or ``"answer"``.
        where: those of ``measurand``, ``participant``, ``artefact``, ``row``, ``column`` and
            ``option`` that it is about. Each is one label, or a tuple where there are several.
        data: its figures, as plain numbers, text and lists.
        reasons: the findings on which it rests, such as the tests behind an answer.
        text: its own sentence, with placeholders for options. People are shown ``message``.
        details: further findings that bear on it, which ``message`` leaves out.
    """

    code: str
    level: Level
    where: Mapping[str, Any]
    data: Mapping[str, Any]
    reasons: tuple["Finding", ...]
    text: str
    details: tuple["Finding", ...] = ()

    @property
    def message(self) -> str:
        """The finding and its reasons in words, with options as keywords of Python."""
        return self.worded(as_keyword)

    def worded(self, spelling: Spelling) -> str:
        """Return the finding and its reasons in words, with options spelt for some reader."""
        parts = [spelt(self.text, spelling), *(each.worded(spelling) for each in self.reasons)]
        return " ".join(filter(None, parts))

    @property
    def all_details(self) -> list["Finding"]:
        """The details of its reasons, and then its own."""
        return [*(each for reason in self.reasons for each in reason.all_details), *self.details]

    def places(self, kind: str) -> list[Any]:
        """Return the labels of one kind of place, such as the rows, however many there are."""
        return as_list(self.where.get(kind, ()))

    def at(self, **where: Any) -> Self:
        """Return the finding with further places. Its words stay the same."""
        return replace(self, where=_as_places({**self.where, **where}))

    def under(self, heading: str) -> Self:
        """Return the finding with a heading, such as the name of its table, before its words."""
        return replace(self, text=f"{literal(heading)}: {self.text}".rstrip())

    def record(self) -> dict[str, Any]:
        """Return the finding as it is stored. With its text, it outlives a change of its code."""
        parts = {
            "where": self.where,
            "data": self.data,
            "reasons": [reason.record() for reason in self.reasons],
            "text": self.text,
            "details": [detail.record() for detail in self.details],
        }
        return {"code": self.code, "level": self.level} | {k: v for k, v in parts.items() if v}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """Return a stored finding."""
        return cls(
            record["code"],
            record["level"],
            _as_places(record.get("where", {})),
            record.get("data", {}),
            tuple(map(cls.from_record, record.get("reasons", ()))),
            record.get("text", ""),
            tuple(map(cls.from_record, record.get("details", ()))),
        )

    @cached_property
    def _identity(self) -> str:
        # As JSON, one NaN equals another.
        return json.dumps(self.record(), sort_keys=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Finding) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"<{self.level} {self.code!r}: {self.message}>"


def finding(
    level: Level,
    code: str,
    text: str = "",
    /,
    reasons: Iterable[Finding] = (),
    details: Iterable[Finding] = (),
    **facts: Any,
) -> Finding:
    """Return a finding. The facts that are ``PLACES`` say where it is, and the rest are its data.

    Its sentence is the one that ``wording/`` has for the code. Only a check of what a user typed
    or a file holds gives a ``text`` of its own. Without the fact ``option``, a finding is about
    the options that its sentence mentions.

    >>> found = note("sheet", "Row 3 is hidden.", row=[3], count=1)
    >>> found.where, found.data
    ({'row': 3}, {'count': 1})
    """
    facts = _plain(facts)
    text = text or sentence_for(code, literal(facts))
    where = _as_places({"option": mentioned(text), **facts})
    data = {name: value for name, value in facts.items() if name not in PLACES}
    return Finding(code, level, where, data, tuple(reasons), text, tuple(details))


note = partial(finding, "note")
warning = partial(finding, "warning")
fault = partial(finding, "error")
answer = partial(finding, "answer")


def _as_places(facts: Mapping[str, Any]) -> dict[str, Any]:
    """Return the places among some facts: each as one label, or as a tuple of several."""
    lists = {kind: as_list(facts[kind]) for kind in PLACES if facts.get(kind) is not None}
    return {kind: x[0] if len(x) == 1 else tuple(x) for kind, x in lists.items() if x}


def _plain(value: Any) -> Any:
    """Return a value in the types that JSON has. A number of many digits becomes text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Decimal) else value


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
