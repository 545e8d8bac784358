"""The numbers of a table as they were typed, which a report gives back to the participants.

A double forgets trailing zeros, and the reader converts units. So a table's origin keeps the text
of each cell that says more than its number: "0.40", or with another unit than the table's,
"0.05 %". Nothing is computed from these texts.
"""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from kcbayes.arrays import Array

Typed: TypeAlias = Mapping[str, Array]
"""Columns of texts in the order of the table's rows. A text is empty where the number says all."""


def worth_keeping(columns: Mapping[str, Iterable[object]]) -> Typed:
    """Return the cells that have a unit, an exponent or a trailing zero, and the columns with any.

    >>> {k: x.tolist() for k, x in worth_keeping({"u": ["0.40", "0.4"], "k": ["20"]}).items()}
    {'u': ['0.40', '']}
    """
    kept = {name: [*map(_if_telling, cells)] for name, cells in columns.items()}
    return {name: np.array(texts, dtype=object) for name, texts in kept.items() if any(texts)}


def _if_telling(cell: object) -> str:
    text = cell.strip() if isinstance(cell, str) else ""
    has_zero = text[-1:] == "0" and "." in text
    return text if has_zero or " " in text or "e" in text or "E" in text else ""


def of_rows(typed: Typed, rows: Array) -> Typed:
    """Return the texts of some rows, which are given as a mask or as positions."""
    return {name: own for name, texts in typed.items() if any(own := texts[rows])}
