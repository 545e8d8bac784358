"""Names of participants and artefacts: as text, and when two spellings are the same name."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import pandas as pd

from kcbayes.errors import bad_option
from kcbayes.finding import Finding, note
from kcbayes.wording.phrases import suggestion

BY_ROW = ("row",)
"""In place of the columns whose labels share an error: each row has its own."""
NO_LABEL = ("", "-", "–", "—")
"""What people type in a cell that has no label."""
_FOOTNOTE_MARK = re.compile(r"(?:[⁰¹²³⁴⁵⁶⁷⁸⁹]+|\^\w+)\)?$")
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u2060\ufeff"))
_remembered = lru_cache(maxsize=10_000)
"""A name comes back in every row and measurand."""


def as_label(value: Any) -> str:
    """Return a cell as trimmed text. A missing one is empty, and the number 7.0 is ``7``."""
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value) is True:
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


@_remembered
def participant_key(name: str) -> str:
    """Return what is left of a name without its case, spacing and Unicode form."""
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())
    return "".join(folded.translate(_INVISIBLE).split())


@_remembered
def artefact_key(name: str) -> str:
    """Return a name with plain spacing and Unicode form. Its case counts: Co is not CO."""
    return " ".join(unicodedata.normalize("NFC", name).translate(_INVISIBLE).split())


@_remembered
def bare(name: str) -> str:
    """Return a name without its case, spacing, footnote mark and punctuation at either end."""
    return participant_key(_FOOTNOTE_MARK.sub("", name)).strip(".,;:*†'\"")


def merge_spellings(
    labels: Sequence[str], key: Callable[[str], str], kind: str
) -> tuple[list[str], list[Finding]]:
    """Return the first spelling of each of some different labels, and notes on those alike.

    Labels with the same ``key`` are one. ``kind`` says what they name, such as "participant".
    """
    if len(set(map(bare, labels))) == len(set(map(key, labels))) == len(labels):
        return list(labels), []
    spellings: dict[str, list[str]] = {}
    for label in labels:
        spellings.setdefault(key(label), []).append(label)
    first = {label: same[0] for same in spellings.values() for label in same}
    notes = [
        note("spellings-merged", kind=kind, spellings=same, **_place(kind, same[:1]))
        for same in spellings.values()
        if len(same) > 1
    ]
    alike: dict[str, list[str]] = {}
    for same in spellings.values():
        alike.setdefault(bare(same[0]), []).append(same[0])
    notes += [
        note("spellings-kept-apart", kind=kind, spellings=names, **_place(kind, names))
        for names in alike.values()
        if len(names) > 1
    ]
    return [first[label] for label in labels], notes


def _place(kind: str, labels: Sequence[str]) -> dict[str, Any]:
    """Return labels as the place of a finding, if they are of a kind that is one."""
    return {kind: labels} if kind in ("measurand", "participant", "artefact") else {}


def find_participants(names: Iterable[Any], known: Sequence[str], option: str) -> list[str]:
    """Return the table's own spelling of each name that an option gives."""
    found, spelling = [], dict[str, str]()
    for name in map(as_label, names):
        spelling = spelling or {participant_key(name): name for name in known}
        if participant_key(name) not in spelling:
            complaint = f'"{name}" is not a participant. {suggestion(name, known)}'
            raise bad_option(option, complaint, "unknown-participant", participant=name)
        found.append(spelling[participant_key(name)])
    return found


def as_names(names: Any) -> tuple[str, ...]:
    """Return one name, several or none as a tuple."""
    if names is None:
        return ()
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(dict.fromkeys(map(as_label, names if several else [names])))
