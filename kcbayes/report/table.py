"""A table that the terminal and each form of a report show in their own way."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np

from kcbayes.results.precise import Precise
from kcbayes.wording.rounding import formatted, printable, to_match, with_unit


@dataclass(frozen=True)
class Column:
    """One column of a table. ``values`` have full precision, and ``text`` is what people read."""

    header: str
    values: list[Any]
    text: list[str]
    numeric: bool = True
    bold: set[int] = field(default_factory=set)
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


@dataclass(frozen=True)
class Equation:
    """A line of formulas, which a document sets apart and numbers."""

    text: str


def without(table: Table, *headers: str) -> Table:
    """Return a table less some columns, and less those that are empty."""
    kept = [c for c in table.columns if c.header not in headers and any(c.text)]
    return replace(table, columns=kept)


def joined(title: str, parts: Mapping[str, list[Column]]) -> Table:
    """Return the measurands' tables one below another. A column that one lacks is empty there."""
    found: dict[str, Column] = {}
    rows = 0
    for name, columns in parts.items():
        count = len(columns[0].text)
        named = {c.header: c for c in (labels("measurand", [name] * count), *columns)}
        for header, column in named.items():
            whole = found.setdefault(header, Column(header, [], [], column.numeric))
            gap = [""] * (rows - len(whole.text))
            whole.values.extend(gap + column.values)
            whole.text.extend(gap + column.text)
            whole.bold.update(rows + i for i in column.bold)
        rows += count
    for whole in found.values():
        whole.values.extend(gap := [""] * (rows - len(whole.text)))
        whole.text.extend(gap)
    return without(Table(title, [*found.values()]))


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


def quantity(header: str, values: Any, u: Any, units: Sequence[str], digits: int = 2) -> Column:
    """Return a rounded column with its unit in the header, or in each cell if the units differ.

    A cell without a number is empty.
    """
    column = measured(header, values, u, digits)
    is_filled = [x == x for x in column.values]
    if len(found := {unit for unit, own in zip(units, is_filled, strict=True) if own}) < 2:
        header, units = in_unit(header, found.pop() if found else ""), [""] * len(units)
    cells = zip(column.text, units, is_filled, strict=True)
    texts = [with_unit(text, printable(unit)) if own else "" for text, unit, own in cells]
    return replace(column, header=header, text=texts)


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
