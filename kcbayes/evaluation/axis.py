"""Measurands that are numbers, such as wavelengths, lie along an ordered axis."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Vector
from kcbayes.io.meaning.headers import MEASUREMENTS, parse_header
from kcbayes.io.meaning.positions import positions


class Axis(NamedTuple):
    """The measurands in order. Named ones keep theirs, and are at 0, 1, 2 and so on.

    Attributes:
        shown: the names, with the unit of the header if they have none.

    >>> Axis.of(["1 kHz", "50 Hz", "0,2 kHz"], "frequency")[:2]
    (['50 Hz', '0,2 kHz', '1 kHz'], array([  50.,  200., 1000.]))
    """

    names: list[str]
    positions: Vector
    shown: list[str]
    is_numeric: bool
    quantity: str
    unit: str = ""

    @classmethod
    def of(cls, names: Sequence[str], header: str) -> Self:
        """``header`` is that of the measurands' column."""
        heading = parse_header(header or "measurand", MEASUREMENTS)
        named = cls([*names], np.arange(len(names), dtype=float), [*names], False, heading.name)
        found = positions(names, heading.unit)
        if found is None or len({*found[0]}) < len(names):
            return named
        order = np.argsort(x := np.array(found[0]))
        names = [names[i] for i in order]
        shown = [f"{name} {heading.unit * name[-1].isdigit()}".strip() for name in names]
        return cls(names, x[order], shown, True, heading.name, found[1])

    @property
    def noun(self) -> str:
        return "point" if self.is_numeric else "measurand"

    def stretches(self, chosen: Sequence[bool]) -> list[str]:
        """Return some measurands in words, with three or more neighbours as one range."""
        at = np.flatnonzero(chosen)
        words: list[str] = []
        for run in np.split(at, np.flatnonzero(np.diff(at) > 1) + 1):
            names = [self.shown[i] for i in run]
            words += [f"{names[0]} to {names[-1]}"] if self.is_numeric and len(run) > 2 else names
        return words
