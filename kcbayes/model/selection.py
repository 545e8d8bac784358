"""How a comparison's exclusions were chosen from its data."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from kcbayes.wording.phrases import listing

MAX_STEPS = 500_000
_NOTED = re.compile(r"The largest consistent subset at the level ([-.\de]+) ")


class Selection(NamedTuple):
    """The largest consistent subset was taken at each of these levels in turn."""

    levels: Sequence[float]
    max_steps: int
    excluded: Sequence[str]


def selection_note(level: float, excluded: Sequence[str]) -> str:
    return (
        f"The largest consistent subset at the level {level:g} excludes {listing(excluded, 100)}."
    )


def less_selection(notes: Sequence[str]) -> tuple[str, ...]:
    """Return the notes that still hold once a selection is given up."""
    return tuple(note for note in notes if not _NOTED.match(note))


def noted_selection(notes: Sequence[str], exclude: Sequence[str]) -> Selection | None:
    """Recover a selection from a stored result that has only its notes.

    Each search added its names to the end of ``exclude``.
    """
    levels: list[float] = []
    start = len(exclude)
    for note in reversed(notes):
        if found := _NOTED.match(note):
            for k in range(start):
                if selection_note(float(found[1]), exclude[k:start]) == note:
                    levels, start = [float(found[1]), *levels], k
                    break
    return Selection(levels, MAX_STEPS, exclude[start:]) if levels else None
