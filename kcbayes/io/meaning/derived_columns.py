"""Columns that a report has computed from the values, such as their deviations from a mean."""

import itertools
import re
from collections import defaultdict
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from kcbayes.arrays import Vector
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.cells import Glimpse, Seen
from kcbayes.io.meaning.headers import COMBINED, SPREADS, Column, Header, key, less_usual, quoted
from kcbayes.io.meaning.summary_rows import names_a_summary
from kcbayes.wording.phrases import mention

_DOE = re.compile(r"(?:unilateral)?(?:doei?|degrees?ofequivalence\w*)|\w+(?:kcrv|xref|xr|crv)")
_DEVIATION = re.compile(r"[dδ][ix]?|en|ratio|bias|\w*(?:delta|dev|diff|abw|[ée]cart|resid)\w*")
_CHANCE = 0.03
_NEIGHBOURS = 30


class _Relation(NamedTuple):
    """One column is the other less a constant, times a factor, to within their rounding.

    Attributes:
        chance: roughly how often unrelated columns would agree so well.
        is_near: whether the constant is of the size of the values, as a reference value is.
    """

    chance: float
    is_near: bool


def is_doe(header: Header) -> bool:
    """Return whether a header names degrees of equivalence, as DoE and x - KCRV do."""
    name = key(header.name)
    is_difference = re.search("[-−–]", header.name) or name.startswith(("d", "unilateral"))
    return bool(_DOE.fullmatch(name) and is_difference)


class _Verdict(IntEnum):
    """How firmly a column is shown to be derived from another, from not at all to by name."""

    OWN = 0
    FOLLOWS = 1
    """It agrees with another column to the last digit, but is of the size of a measurement."""
    BY_NUMBERS = 2
    BY_NAME = 3


def without_derived(columns: list[Column], glimpse: Glimpse, grid: Grid) -> list[Column]:
    """Return the columns with the derived ones, and their uncertainties, out of use."""
    groups, found = _groups(columns, glimpse.rows), dict[int, Column]()
    values = [c for c in columns if (c.role or less_usual(c.header)[0]) == "value"]
    following, guessed = [], list[str]()
    for column in reversed(columns):
        is_candidate = column.artefact if column in values else not column.role
        if not is_candidate or column.header.chosen:
            continue
        sources = [c for c in values if c is not column and c.index not in found]
        sources = sorted(sources, key=lambda c: abs(c.index - column.index))[:_NEIGHBOURS]
        verdicts = [_verdict(column, source, glimpse, groups) for source in sources]
        verdict = max(verdicts, default=_Verdict.OWN)
        if verdict >= _Verdict.BY_NUMBERS:
            found[column.index] = sources[verdicts.index(verdict)]
        elif column.role and verdict == _Verdict.FOLLOWS:
            following.append((column, sources[verdicts.index(verdict)]))
        elif column.role and sources and _is_no_result(column, sources, columns, glimpse, groups):
            found[column.index], verdict = sources[0], _Verdict.BY_NUMBERS
        if column.role and verdict == _Verdict.BY_NUMBERS:
            guessed.insert(0, column.header.text)
    for column, source in following:
        if source.index < column.index and source.index not in found:
            grid.warn(
                "may-be-derived",
                f'the column "{column.header.text}" follows from "{source.header.text}" to the '
                "last digit, but was taken as an artefact of its own. Remove it if it is derived.",
                column=[column.header.text, source.header.text],
            )
    gone = {c.artefact for c in columns if c.index in found} - {""}
    gone -= {c.artefact for c in values if c.index not in found}
    derived = {c.index for c in columns if c.index in found or c.artefact in gone}
    for column in columns:
        if column.index - 1 in found and column.role in COMBINED and column.index not in derived:
            derived |= _if_spare(column, columns, found[column.index - 1], grid)
    if used := [c.header.text for c in columns if c.index in derived and c.role]:
        grid.note(
            "derived-columns-skipped",
            "Left out as derived from the values, like a reference value or the deviations from "
            f"one: the columns {quoted(used)}.",
            column=used,
        )
    if guessed:
        grid.warn(
            "derived-by-its-numbers",
            f"only its numbers show that {quoted(guessed)} is derived. If it was measured, "
            f"{mention('derived_columns', 'keep')} makes it an artefact.",
            column=guessed,
        )
    return [
        replace(c.as_role(""), artefact="", derived=True) if c.index in derived else c
        for c in columns
    ]


def _if_spare(column: Column, columns: list[Column], value: Column, grid: Grid) -> set[int]:
    """Return the index of an uncertainty that follows a deviation, if the value has another.

    It is then that deviation's. If the value has no other, it stays in use, with a warning.
    """
    if column.header.chosen or column.artefact or value.index > column.index:
        return set()
    if any(c.role in (*COMBINED, "u_random") and c.index < column.index for c in columns):
        return {column.index}
    grid.warn(
        "uncertainty-after-deviations",
        f'the column "{column.header.text}" follows one of deviations, but was taken as the '
        "uncertainty of the values. That of a degree of equivalence would be wrong here.",
        column=column.header.text,
    )
    return set()


def _groups(columns: list[Column], rows: list[Row]) -> list[list[int]]:
    """Return the positions of the rows that would share one reference value."""
    kinds = [c for c in columns if (c.role or less_usual(c.header)[0]) in ("artefact", "measurand")]
    groups = defaultdict(list)
    for i, row in enumerate(rows):
        if not names_a_summary(row.filled[0]):
            groups[tuple(row[c.index] for c in kinds)].append(i)
    return [group for group in groups.values() if len(group) > 1][:_NEIGHBOURS]


def _verdict(column: Column, source: Column, glimpse: Glimpse, groups: list[list[int]]) -> _Verdict:
    """Return how firmly the headers and the numbers show a column as derived from a source."""
    if is_doe(column.header) or is_doe(source.header):
        return _Verdict.OWN if is_doe(source.header) else _Verdict.BY_NAME
    named, source_named = (_DEVIATION.fullmatch(key(c.header.name)) for c in (column, source))
    if _are_siblings(column.header.name, source.header.name) or (source_named and not named):
        return _Verdict.OWN
    a, b = glimpse.numbers(source.index), glimpse.numbers(column.index)
    both = ~np.isnan(a.value + b.value)
    parts = [rows for group in groups if len(rows := [i for i in group if both[i]]) > 1]
    relations = [found for rows in parts if (found := _relation(a.at(rows), b.at(rows)))]
    if not relations or len(relations) < len(parts):
        return _Verdict.OWN
    is_near = all(relation.is_near for relation in relations)
    is_telling = np.prod([relation.chance for relation in relations]) <= _CHANCE
    if named and (is_near or is_telling):
        return _Verdict.BY_NAME
    if not is_telling:
        return _Verdict.OWN
    return _Verdict.BY_NUMBERS if is_near else _Verdict.FOLLOWS


def _is_no_result(
    column: Column,
    sources: list[Column],
    columns: list[Column],
    glimpse: Glimpse,
    groups: list[list[int]],
) -> bool:
    """Whether it is the same for everyone, or the mean or difference of the artefacts before it."""
    if any(_are_siblings(column.header.name, source.header.name) for source in sources):
        return False
    own, others = glimpse.numbers(column.index), [glimpse.numbers(c.index) for c in sources]
    spreads = [c for c in columns if c.artefact == column.artefact and c.role in SPREADS]
    pair = [own.value, *(glimpse.numbers(c.index).value for c in spreads)]
    if groups and all(_is_constant(x[rows]) for x in pair for rows in groups):
        return any(_has_among_it(other.value, own.value, groups) for other in others)
    if len(others) < 2 or any(source.index > column.index for source in sources):
        return False
    tolerance = 1.001 * np.fmax.reduce(np.concatenate([x.last_digit for x in (own, *others)]))
    formulas = [np.mean([other.value for other in others], axis=0)]
    formulas += [a.value - b.value for a, b in itertools.permutations(others[:4], 2)]
    for formula in formulas:
        rows = ~np.isnan(own.value + formula)
        if rows.sum() > 2 and (np.abs(own.value - formula)[rows] <= tolerance).all():
            return bool((np.ptp(own.value[rows]) / tolerance) ** min(rows.sum(), 9) > 1 / _CHANCE)
    return False


def _is_constant(numbers: Vector) -> bool:
    return bool((numbers == numbers[0]).all())


def _has_among_it(values: Vector, constant: Vector, groups: list[list[int]]) -> bool:
    """Whether values scatter about a constant, as they do about their reference value."""
    deviations = [d[~np.isnan(d)] for d in ((values - constant)[rows] for rows in groups)]
    return all(d.size > 1 and abs(d.mean()) < 2 * np.ptp(d) for d in deviations)


def _are_siblings(name: str, other: str) -> bool:
    """Return whether two names are of one series, such as G1 and G2, or C and D.

    Those are two artefacts, whatever their numbers.
    """
    if len(name) == len(other) == 1:
        return abs(ord(name) - ord(other)) == 1 or {name, other} <= set("ABCDEFGH")
    return name != other and re.sub(r"\d+|\b[A-Z]$", "#", name) == re.sub(
        r"\d+|\b[A-Z]$", "#", other
    )


def _relation(source: Seen, column: Seen) -> _Relation | None:
    """Return how a column follows from a source by a constant and a factor, or else None.

    The factor is a power of ten, or for a relative deviation that over the values' size.
    """
    a, b, size = source.centred, column.centred, abs(source.value.mean())
    width = np.ptp(a)
    if min(width, np.ptp(b)) < 1e-100:
        return None
    sign = np.sign(a @ b) or 1.0
    for scale, slack in ((1.0, 0.0), *([(1 / size, width / size)] if size > 5 * width else [])):
        factor = sign * scale * 10 ** np.round(np.log10(np.ptp(b) / width / scale))
        units = column.last_digit.min(), abs(factor) * source.last_digit.min()
        spread = np.ptp(b - factor * a)
        if spread <= 1.001 * (sum if slack else max)(units) + (slack + 1e-9) * np.ptp(b):
            is_exact = spread <= 0.5 * min(units) + 1e-9 * np.ptp(b)
            straddles = column.value.min() <= 0 <= column.value.max()
            reach = max(2 * width, 0.05 * size) if is_exact else np.inf if straddles else 0.0
            chance = min(1.0, (spread + min(units)) / np.ptp(b)) ** (len(a) - 1)
            return _Relation(chance, abs(column.value.mean() / factor) < min(reach, size))
    return None
