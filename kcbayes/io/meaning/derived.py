"""Columns that a report has computed from the values, such as their deviations from a mean."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kcbayes.errors import listing
from kcbayes.io.formats.grid import Row
from kcbayes.io.meaning.cells import Glimpse, Seen
from kcbayes.io.meaning.column import COMBINED, Column
from kcbayes.io.meaning.headers import Header, key, less_usual
from kcbayes.io.meaning.summaries import names_a_summary

_DOE = re.compile(r"(?:unilateral)?(?:doei?|degrees?ofequivalence\w*)|\w+(?:kcrv|xref|xr|crv)")
_DEVIATION = re.compile(r"[dδ][ix]?|en|ratio|bias|\w*(?:delta|dev|diff|abweich|[ée]cart|resid)\w*")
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
    name = key(header.name)
    is_difference = re.search("[-−–]", header.name) or name.startswith(("d", "unilateral"))
    return bool(_DOE.fullmatch(name) and is_difference)


def without_derived(columns: list[Column], glimpse: Glimpse, notes: list[str]) -> list[Column]:
    """Return the columns with the derived ones, and their uncertainties, out of use."""
    groups, found = _groups(columns, glimpse.rows), dict[int, Column]()
    values = [c for c in columns if (c.role or less_usual(c.header)[0]) == "value"]
    for column in reversed(columns):
        is_candidate = column.artefact if column in values else not column.role
        if not is_candidate or column.header.chosen:
            continue
        sources = [c for c in values if c is not column and c.index not in found]
        sources.sort(key=lambda c: abs(c.index - column.index))
        for source in sources[:_NEIGHBOURS]:
            if _is_derived(column, source, glimpse, groups, notes):
                found[column.index] = source
                break
    gone = {c.artefact for c in columns if c.index in found} - {""}
    gone -= {c.artefact for c in values if c.index not in found}
    derived = {c.index for c in columns if c.index in found or c.artefact in gone}
    for column in columns:
        if column.index - 1 in found and column.role in COMBINED and column.index not in derived:
            derived |= _if_spare(column, columns, found[column.index - 1], notes)
    if used := [f'"{c.header.text}"' for c in columns if c.index in derived and c.role]:
        notes.append(
            f"Left out as derived from the values, like deviations from a reference value: the "
            f"column {listing(used)}."
        )
    return [
        replace(c.as_role(""), artefact="", derived=True) if c.index in derived else c
        for c in columns
    ]


def _if_spare(column: Column, columns: list[Column], value: Column, notes: list[str]) -> set[int]:
    """An uncertainty that follows a deviation is that deviation's, if the value has another."""
    if column.header.chosen or column.artefact or value.index > column.index:
        return set()
    if any(c.role in (*COMBINED, "u_random") and c.index < column.index for c in columns):
        return {column.index}
    notes.append(
        f'Warning: the column "{column.header.text}" follows one of deviations, but was taken as '
        "the uncertainty of the values. That of a degree of equivalence would be wrong here."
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


def _is_derived(
    column: Column, source: Column, glimpse: Glimpse, groups: list[list[int]], notes: list[str]
) -> bool:
    if is_doe(column.header) or is_doe(source.header):
        return not is_doe(source.header)
    if _are_siblings(column.header.name, source.header.name):
        return False
    a, b = glimpse.numbers(source.index), glimpse.numbers(column.index)
    both = ~np.isnan(a.value + b.value)
    parts = [rows for group in groups if len(rows := [i for i in group if both[i]]) > 1]
    relations = [_relation(a.at(rows), b.at(rows)) for rows in parts]
    if not relations or any(relation is None for relation in relations):
        return False
    is_near = all(r.is_near for r in relations if r)
    named, source_named = (_DEVIATION.fullmatch(key(c.header.name)) for c in (column, source))
    if source_named and not named:
        return False
    if np.prod([r.chance for r in relations if r]) > _CHANCE:
        return bool(named) and is_near
    if column.role and not (named or is_near) and source.index < column.index:
        notes.append(
            f'Warning: the column "{column.header.text}" follows from "{source.header.text}" to '
            "the last digit, but was taken as an artefact of its own. Remove it if it is derived."
        )
    return bool(named) or is_near


def _are_siblings(name: str, other: str) -> bool:
    """G1 and G2, or C and D, are two artefacts whatever their numbers."""
    if len(name) == len(other) == 1:
        return abs(ord(name) - ord(other)) == 1 or {name, other} <= set("ABCDEFGH")
    return name != other and re.sub(r"\d+|\b[A-Z]$", "#", name) == re.sub(
        r"\d+|\b[A-Z]$", "#", other
    )


def _relation(source: Seen, column: Seen) -> _Relation | None:
    """The factor is a power of ten, or for a relative deviation that over the values' size."""
    a, b, size = source.centred, column.centred, abs(source.value.mean())
    width = np.ptp(a)
    if min(width, np.ptp(b)) < 1e-100:
        return None
    sign = np.sign(a @ b) or 1.0
    for scale, slack in ((1.0, 0.0), *([(1 / size, width / size)] if size > 5 * width else [])):
        factor = sign * scale * 10 ** np.round(np.log10(np.ptp(b) / width / scale))
        units = column.last_digit.min(), abs(factor) * source.last_digit.min()
        spread = np.ptp(b - factor * a)
        if spread <= 1.001 * sum(units) + (slack + 1e-9) * np.ptp(b):
            is_exact = spread <= 0.5 * min(units) + 1e-9 * np.ptp(b)
            reach = max(2 * width, 0.05 * size * is_exact)
            chance = min(1.0, (spread + min(units)) / np.ptp(b)) ** (len(a) - 1)
            return _Relation(chance, abs(column.value.mean() / factor) <= reach)
    return None
