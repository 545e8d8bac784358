"""A table as NumPy columns. For a few hundred rows, pandas would take longer than the fit."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from kcbayes.arrays import Array, Codes, Mask
from kcbayes.errors import InputError, raise_faults
from kcbayes.limits import MAX_ROWS
from kcbayes.model.labels import as_label

T = TypeVar("T", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Columns:
    """Arrays by their header, and the numbers by which the user knows the ``rows``.

    ``checked_for`` holds the settings for which every cell has its type and is sound, if any.
    """

    cells: Mapping[str, Array]
    rows: Array
    checked_for: object = None

    @classmethod
    def of(cls, frame: Any, name: str) -> Self:
        """Return a DataFrame's numbers as they are, and its other cells as objects."""
        if not isinstance(frame, pd.DataFrame):
            raise InputError("Give the table as a pandas DataFrame, or read a file with kc.read.")
        if len(frame) > MAX_ROWS:
            raise InputError(f"{name} has {len(frame):,} rows. The limit is {MAX_ROWS:,}.")
        cells, faults = {}, []
        for label, column in frame.items():
            if (header := as_label(label)) in cells:
                faults.append(f'{name} has two columns named "{header}". Remove or rename one.')
            cells[header] = column.to_numpy(None if column.dtype.kind in "fiu" else object)
        raise_faults(faults)
        is_numbered = frame.index.dtype.kind in "iu"
        return cls(cells, np.array(frame.index) if is_numbered else np.arange(1, len(frame) + 1))

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, header: object) -> bool:
        return header in self.cells

    def __getitem__(self, header: str) -> Array:
        return self.cells[header]

    def take(self, rows: Array) -> Self:
        cells = {header: column[rows] for header, column in self.cells.items()}
        return replace(self, cells=cells, rows=self.rows[rows])

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.cells, index=self.rows, copy=True)


def distinct(labels: Array) -> list[Any]:
    """Return each label once, in the order of their first rows."""
    return list(dict.fromkeys(labels.tolist()))


def numbered(labels: Iterable[T]) -> tuple[Codes, tuple[T, ...]]:
    """Return each label's place among the distinct ones, and those."""
    places: dict[T, int] = defaultdict(itertools.count().__next__)
    return np.fromiter(map(places.__getitem__, labels), dtype=np.intp), tuple(places)


def grouped(*keys: Array) -> Codes:
    """Return one code for the rows that agree in every key."""
    return numbered(zip(*(key.tolist() for key in keys), strict=True))[0]


def among(labels: Iterable[str], chosen: Iterable[str]) -> Mask:
    """Return which labels are chosen. ``np.isin`` would compare every pair of them."""
    return np.fromiter(map(set(chosen).__contains__, labels), dtype=bool)
