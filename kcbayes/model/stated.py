"""Each row's stated standard uncertainties, whichever columns state them."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from kcbayes.arrays import Mask, Vector, standard_deviation
from kcbayes.errors import InputError, row_list
from kcbayes.model.columns import Columns, grouped
from kcbayes.model.settings import Settings
from kcbayes.model.table import Faults, Origin

_ROUNDING = 1e-9
_TYPED_ROUNDING = 0.1


@dataclass(frozen=True, eq=False)
class Stated:
    """Standard uncertainties by row. Empty degrees of freedom have become infinite."""

    random: Vector
    systematic: Vector
    round: Vector
    transfer: Vector
    dof_random: Vector
    dof_systematic: Vector
    only_combined: Mask

    def take(self, rows: Mask) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def stated_uncertainties(
    table: Columns, settings: Settings, origin: Origin, faults: Faults
) -> tuple[Stated, list[str]]:
    """Resolve ``u``, ``U`` and ``k``, and the two parts, into the parts. Also return notes."""
    notes: list[str] = []
    random, systematic = _column(table, "u_random"), _column(table, "u_systematic")
    combined = _combined(table, settings, origin, faults, notes)
    sound = ~faults.rows()
    if len(rows := table.rows[_disagree(combined, np.hypot(random, systematic))]):
        notes.append(
            f"In {row_list(rows)}, the combined uncertainty is not that of u_random and "
            "u_systematic in quadrature. The two parts were used."
        )
    only_combined = np.isnan(random) & np.isnan(systematic)
    for name, part, other in (
        ("u_systematic", systematic, random),
        ("u_random", random, systematic),
    ):
        excess = np.isnan(other) & (part > combined * (1 + _ROUNDING))
        faults.add(sound & excess, name, "{} exceeds the combined uncertainty, which contains it.")
    random, systematic = (
        np.where(np.isnan(random), _rest(combined, _or_zero(systematic)), random),
        np.where(np.isnan(systematic), _rest(combined, random), systematic),
    )
    if "u_systematic" in table and settings.random_covariance is None:
        complaint = "the cell is empty. Give the systematic uncertainty, or 0 if there is none."
        faults.add(np.isnan(systematic) & ~only_combined, "u_systematic", complaint)
    systematic = _or_zero(systematic)
    shared = {name: _optional(table, f"u_{name}", notes) for name in ("round", "transfer")}
    if "u_round" in table:
        unlabelled = (shared["round"] > 0) & (table["round"] == "")
        faults.add(unlabelled, "round", "the cell is empty, but u_round needs to know the round.")

    if settings.random_covariance is None:
        first = next(name for name in ("u_random", "u", "U") if name in table)
        faults.add(np.isnan(random), first, "the cell is empty. Every row needs an uncertainty.")
        nothing = (random == 0) & (systematic + shared["round"] + shared["transfer"] == 0)
        faults.add(sound & nothing, first, "the uncertainty is 0. It must be above zero.")
        if not random.all():
            who = grouped(table["participant"])
            faults.add(
                sound & (random == 0) & (np.bincount(who)[who] > 1),
                first,
                "the random part of the uncertainty is 0. It must be above zero for a participant "
                "with several rows.",
            )
    else:
        random = np.where(random > 0, random, _own_sd(table, settings))
    dofs = _degrees_of_freedom(table, settings, systematic, notes)
    return Stated(
        random, systematic, shared["round"], shared["transfer"], *dofs, only_combined
    ), notes


def _column(table: Columns, name: str) -> Vector:
    return table[name] if name in table else np.full(len(table), np.nan)


def _or_zero(u: Vector) -> Vector:
    return np.where(np.isnan(u), 0.0, u)


def _rest(combined: Vector, part: Vector) -> Vector:
    same = np.abs(combined - part) <= _ROUNDING * combined
    return np.where(same, 0.0, standard_deviation((combined - part) * (combined + part)))


def _disagree(typed: Vector, derived: Vector) -> Mask:
    return np.asarray(np.abs(typed - derived) > _TYPED_ROUNDING * np.maximum(typed, derived))


def _combined(
    table: Columns, settings: Settings, origin: Origin, faults: Faults, notes: list[str]
) -> Vector:
    u, U, k = (_column(table, name) for name in ("u", "U", "k"))
    if settings.coverage_factor is not None:
        if not (np.isnan(k) & ~np.isnan(U)).any():
            notes.append("coverage_factor was not used: no expanded uncertainty lacks its k.")
        k = np.where(np.isnan(k), settings.coverage_factor, k)
    elif "U" not in table and (k > 1).any():
        notes.append(
            'Warning: the column "k" was not used: "u" is a standard uncertainty. Name the column '
            '"U" if it is expanded.'
        )
    if "U" not in table:
        return u
    has_parts = ~np.isnan(_column(table, "u_random") + _column(table, "u_systematic"))
    lacks_k = ~np.isnan(U) & np.isnan(u) & np.isnan(k) & ~has_parts
    remedy = "with the option coverage_factor (--coverage-factor 2)"
    if lacks_k.any() and "k" not in table:
        raise InputError(
            f'{origin.name}, column "{origin.headers.get("U", "U")}": an expanded uncertainty '
            f'needs its coverage factor. Give it in a column "k", or {remedy}. If it is a '
            'standard uncertainty, name the column "u", in lower case.'
        )
    faults.add(lacks_k, "k", f"the coverage factor is missing. Give it here, or {remedy}.")
    expanded = U / np.where(k > 0, k, 1.0)
    conflict = _disagree(u, expanded) & ~np.isnan(k)
    if conflict.any():
        notes.append(f"In {row_list(table.rows[conflict])}, U / k is not u. u was used.")
    return np.where(np.isnan(u), expanded, u)


def _optional(table: Columns, name: str, notes: list[str]) -> Vector:
    if name not in table:
        return np.zeros(len(table))
    if np.isnan(u := table[name]).any():
        notes.append(f"Empty cells of {name} were taken as 0.")
    return _or_zero(u)


def _own_sd(table: Columns, settings: Settings) -> Vector:
    V0 = np.asarray(settings.random_covariance)
    if len(V0) != len(table):
        raise InputError(
            f"random_covariance has {len(V0)} rows, but the table has {len(table)}. Give one "
            "for each row of the table, in its order."
        )
    return np.asarray(np.sqrt(np.diag(V0)))


def _degrees_of_freedom(
    table: Columns, settings: Settings, systematic: Vector, notes: list[str]
) -> tuple[Vector, Vector]:
    both = _column(table, "dof")
    if (np.isfinite(both) & (systematic > 0)).any():
        notes.append(
            'The column "dof" applies to the random and to the systematic uncertainty alike. '
            "Use dof_random and dof_systematic to tell them apart."
        )
    both = np.where(np.isnan(both), settings.dof or np.inf, both)
    random, common = _column(table, "dof_random"), _column(table, "dof_systematic")
    return np.where(np.isnan(random), both, random), np.where(np.isnan(common), both, common)
