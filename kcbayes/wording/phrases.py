"""Pieces of sentences: lists, counts, suggestions, and the mention of an option."""

import difflib
import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeAlias

Spelling: TypeAlias = Callable[[str, Any], str]
"""Writes an option and its value for one kind of reader. A value of None names the option alone."""

# Unicode keeps these two characters for a program's internal use, so ordinary text lacks them.
_MENTION = re.compile("\ufdd0([^\ufdd0\ufdd1]*)\ufdd1")


def listing(names: Iterable[object] | object, most: int = 12) -> str:
    """Join names for a sentence, cut short after ``most``. A lone name needs no list.

    >>> listing(["A", "B", "C"]), listing("NPL"), listing(range(9), 2)
    ('A, B and C', 'NPL', '0, 1 and 7 more')
    """
    words = [str(name) for name in as_list(names)]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def as_list(names: Iterable[Any] | Any) -> list[Any]:
    """Return one label, or several, as a list."""
    if isinstance(names, Iterable) and not isinstance(names, str):
        return list(names)
    return [names]


def row_list(rows: Iterable[object] | object) -> str:
    """Name rows for a sentence: ``row 3`` or ``rows 3 and 5``."""
    numbers = as_list(rows)
    return f"{'rows' if len(numbers) > 1 else 'row'} {listing(numbers)}"


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, which takes an s unless the number is 1.

    >>> counted(1, "degree"), counted(1200, "row")
    ('1 degree', '1,200 rows')
    """
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def chi_squared(test: Mapping[str, Any]) -> str:
    """Return a test, given as ``chi2``, ``dof`` and ``p``, in words.

    >>> chi_squared({"chi2": 3.0, "dof": 1, "p": 0.083})
    'χ² = 3, 1 degree of freedom, p = 0.083'
    """
    dof = counted(test["dof"], "degree")
    return f"χ² = {test['chi2']:.4g}, {dof} of freedom, {p_value(test['p'])}"


def p_value(p: float) -> str:
    """Return a p-value in words, with the digits that tell on which side of 0.05 it lies.

    >>> p_value(0.083), p_value(0.0497), p_value(1e-9)
    ('p = 0.083', 'p = 0.0497', 'p < 0.0001')
    """
    if p < 1e-4:
        return "p < 0.0001"
    return f"p = {min(p, 0.0499):.3g}" if 0.0495 <= p < 0.05 else f"p = {p:.2g}"


def en_in_words(en: float) -> str:
    """Return |En| with the digits that tell on which side of 1 it lies."""
    return f"{abs(en):.3f}" if 1 < abs(en) < 1.005 else f"{abs(en):.2f}"


def parameter_in_words(name: str) -> str:
    """Return people's words for a parameter. A table's sole artefact is labelled "artefact".

    >>> parameter_in_words("doe[NPL]"), parameter_in_words("reference_value[artefact]")
    ('DoE of NPL', 'reference value')
    """
    kind, _, label = name.removesuffix("]").partition("[")
    words = {"doe": "DoE"}.get(kind, kind.replace("_", " "))
    return words if name == "reference_value[artefact]" else f"{words} of {label}"


def suggestion(name: str, known: Collection[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists them."""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f'Did you mean "{close[0]}"?' if close else f"Choose from {listing(known)}."


def mention(option: str, value: Any = None) -> str:
    """Return a placeholder for an option, with its value as Python takes it.

    Each reader sees the option as they would set it: as a keyword, a flag or a control.

    >>> spelt(f"Try {mention('dark', 'reml')}, or {mention('exclude')}.", as_keyword)
    'Try dark="reml", or exclude.'
    """
    return f"\ufdd0{json.dumps([option, value])}\ufdd1"


def literal(fact: Any) -> Any:
    """Return a label, or lists and mappings of them, with no text that reads as a placeholder."""
    if isinstance(fact, str):
        return fact.replace("\ufdd0", "\ufffd")
    if isinstance(fact, list):
        return [literal(item) for item in fact]
    if isinstance(fact, dict):
        return {literal(key): literal(item) for key, item in fact.items()}
    return fact


def mentioned(text: str) -> list[str]:
    """Return the options for which a text has placeholders, each once."""
    found = (_unpacked(match[1]) for match in _MENTION.finditer(text))
    return list(dict.fromkeys(pair[0] for pair in found if pair))


def spelt(text: str, spelling: Spelling) -> str:
    """Return a text with its placeholders written out for one kind of reader."""

    def written(match: re.Match[str]) -> str:
        pair = _unpacked(match[1])
        return spelling(*pair) if pair else match[0]

    return _MENTION.sub(written, text)


def _unpacked(placeholder: str) -> tuple[str, Any] | None:
    """Return a placeholder's option and value, or None for stray characters in a damaged file."""
    try:
        option, value = json.loads(placeholder)
    except (ValueError, TypeError):
        return None
    return str(option), value


def as_keyword(option: str, value: Any) -> str:
    """Write an option as a keyword of Python.

    >>> as_keyword("relative", True), as_keyword("columns", {"u": "NAME"})
    ('relative=True', 'columns={"u": "NAME"}')
    """
    if value is None:
        return option
    typed = repr(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)
    return f"{option}={typed}"
