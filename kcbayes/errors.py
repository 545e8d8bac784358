"""The one error that bad input raises, and the checks and phrases that its messages share."""

import difflib
import math
import numbers
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

FAULTS_SHOWN = 20
WITHHELD = (
    "Warning: reading the file gave a warning that could tell who is who. It is in the report that "
    "has the names."
)


class InputError(ValueError):
    """The data or an option cannot be used. The message says where, and how to mend it."""


@contextmanager
def with_notes_so_far() -> Iterator[list[str]]:
    """Yield a list for notes, which an ``InputError`` takes along: a guess may be its cause."""
    notes: list[str] = []
    try:
        yield notes
    except InputError as error:
        for note in dict.fromkeys(notes):
            error.add_note(as_shown(note))
        raise


def as_shown(note: str) -> str:
    return note if note.startswith("Warning: ") else f"Note: {note}"


def raise_faults(faults: list[str], count: int | None = None) -> None:
    """Raise one error for all the faults found, if any. ``count`` may exceed those written out."""
    if not faults:
        return
    shown = faults[:FAULTS_SHOWN]
    hidden = (count or len(faults)) - len(shown)
    raise InputError("\n".join(shown + ([f"... and {hidden} more faults."] if hidden else [])))


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names for a sentence: ``A, B and C``, cut short after ``most``."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def row_list(rows: Iterable[object]) -> str:
    """Name rows for a sentence: ``row 3`` or ``rows 3 and 5``."""
    rows = list(rows)
    return f"row{'s' * (len(rows) > 1)} {listing(rows)}"


def suggestion(name: str, known: Collection[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists them."""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f'Did you mean "{close[0]}"?' if close else f"Choose from {listing(known)}."


def check_choice(option: str, value: Any, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        offered = ", ".join(f'"{choice}"' for choice in choices)
        raise InputError(f'{option}: "{value}" is not known. Choose from {offered}.')
    return value


def check_number(
    option: str,
    value: Any,
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    at_most: float = math.inf,
) -> float:
    """Return ``value`` as a float if it is a finite number within the bounds."""
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{option}: the number is too large.")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{option}: {value!r} is not a finite number.")
    number = float(value)
    if number < at_least:
        fault = "is negative" if at_least == 0 else "is too small"
        raise InputError(f"{option}: {number:g} {fault}. It must be at least {at_least:g}.")
    if number <= above:
        raise InputError(f"{option}: {number:g} is too small. It must be above {above:g}.")
    if number > at_most:
        raise InputError(f"{option}: {number:g} is too large. It must be at most {at_most:g}.")
    return number


def check_points(option: str, values: Any, **bounds: float) -> list[float]:
    """Return one number, or several different ones, as a list."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    if getattr(values, "ndim", None) == 0:
        values, several = values.item(), False
    points = [check_number(option, value, **bounds) for value in (values if several else [values])]
    if not points or len(set(points)) < len(points):
        raise InputError(f"{option}: give at least one number, and none twice.")
    return points


def check_count(option: str, value: Any, *, at_least: int) -> int:
    """Return ``value`` as an int if it is a whole number, such as 1000 or 1e6."""
    if check_number(option, value, at_least=at_least) % 1:
        raise InputError(f"{option}: {value} is not a whole number.")
    return int(value)
