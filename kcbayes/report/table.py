"""A table that the terminal and each form of a report show in their own way."""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from kcbayes.results.precise import Precise
from kcbayes.wording.rounding import formatted, printable, to_match


@dataclass(frozen=True)
class Column:
    """One column of a table. ``values`` have full precision, and ``text`` is what people read."""

    header: str
    values: list[Any]
    text: list[str]
    numeric: bool = True
    bold: Container[int] = ()
    """The rows that stand out in a document."""


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[Column]
    caption: str = ""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.text for column in self.columns), strict=True))


@dataclass(frozen=True)
class Heading:
    text: str


def _as_list(values: Any) -> list[Any]:
    if isinstance(values, list) and any(isinstance(x, Decimal) for x in values):
        return values
    return (values if isinstance(values, Precise) else Precise(np.asarray(values))).tolist()


def labels(header: str, names: Iterable[Any]) -> Column:
    """Return a column of text."""
    values = [str(name) for name in getattr(names, "values", names)]
    return Column(header, values, [printable(name) for name in values], numeric=False)


def measured(header: str, values: Any, u: Any = None, digits: int = 2) -> Column:
    """Return a column rounded to match ``u``; by default it holds uncertainties itself."""
    numbers = _as_list(values)
    spreads = numbers if u is None else _as_list(u)
    text = [to_match(x, abs(s), digits) for x, s in zip(numbers, spreads, strict=True)]
    return Column(header, numbers, text)


def plain(header: str, values: Any, spec: str = ".2f") -> Column:
    """Return a column of pure numbers, written with a format specification."""
    numbers = _as_list(values)
    return Column(header, numbers, [formatted(x, spec) for x in numbers])


def as_given(header: str, values: Precise) -> Column:
    """Return a column of numbers with all the digits that they were given."""
    numbers = values.tolist()
    return Column(header, numbers, [to_match(x, 0) for x in numbers])


def in_unit(header: str, unit: str) -> str:
    """Return a heading as the SI Brochure writes it: the quantity over its unit."""
    if unit in ("", "1"):
        return header
    return (
        f"{header} / ({printable(unit)})"
        if set(unit) & set("/ ")
        else f"{header} / {printable(unit)}"
    )
