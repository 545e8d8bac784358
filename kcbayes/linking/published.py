"""A primary comparison of which only the table of degrees of equivalence is known."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from kcbayes.arrays import Vector, ratio
from kcbayes.errors import WITHHELD, InputError, check_number, raise_faults
from kcbayes.io.meaning.units import conversion, parse_unit
from kcbayes.model.labels import artefact_key, as_label, participant_key
from kcbayes.model.table import TRUTH
from kcbayes.wording.phrases import listing

_AMOUNTS = ("doe", "u", "u_own", "u_own_systematic")
ROUNDED = 0.02
"""How far from 1 the published weights of a whole table may add up."""


@dataclass(frozen=True)
class Published:
    """``columns`` are in the regional comparison's unit, as plain lists, which JSON holds.

    Among them, ``u_added`` is what the power-moderated mean states beyond the propagated u.
    """

    name: str
    columns: dict[str, list[Any]]
    u_reference: float | None
    notes: list[str]

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        measurand: str,
        unit: str,
        relative: bool,
        u_reference: float | None,
        coverage_factor: float | None,
    ) -> Self:
        """``unit`` is that of the regional DoE, and ``u_reference`` is in the table's own."""
        name = frame.attrs.get("name", "the published table")
        notes = list(frame.attrs.get("notes", ()))
        if "kind" in frame:
            frame = frame.rename(columns={"name": "participant", "estimate": "doe"})
        if not {"participant", "doe"} <= {*frame} or not {"u", "U"} & {*frame}:
            raise InputError(
                "A published table needs the columns participant, doe, and u (or U and k). For a "
                "table of results, give a Comparison."
            )
        if relative and "u_own" in frame and "unit" not in frame:
            raise InputError(
                f"{name} is of a fit that is not relative. Set relative on both or neither."
            )
        frame = _of_measurand(frame, measurand, name)
        kind = np.asarray(frame.get("kind", ["participant"] * len(frame)))
        rows, artefacts = frame[kind == "participant"], frame[kind == "artefact"]
        columns = _checked(rows, _standard(rows, name, coverage_factor, notes), name)
        stated = _numbers(rows, "u_reference")
        if len(artefacts) == 1:
            size = _numbers(artefacts, "doe") if relative else 1.0
            stated, own = (
                _numbers(artefacts, key) / size for key in ("u", "u_reference_value_pmm")
            )
            if own > stated:
                columns["u_added"] = np.repeat(np.sqrt(own**2 - stated**2), len(rows))
        if u_reference is not None:
            stated = np.array([check_number("u_reference", u_reference, at_least=0)])
        factor = _factor({*map(as_label, rows.get("unit", [""]))}, unit, relative, name, notes)
        columns |= {key: columns[key] * factor for key in (*_AMOUNTS, "u_added") if key in columns}
        known = None if np.isnan(stated).all() else float(np.nanmax(stated)) * factor
        return cls(name, {key: cells.tolist() for key, cells in columns.items()}, known, notes)

    @property
    def participants(self) -> tuple[str, ...]:
        return tuple(self.columns["participant"])

    def renamed(self, names: list[str]) -> Self:
        """Return it in the order of other names, without what else tells who is who."""
        order = np.argsort(names)
        columns = {
            key: [x[i] for i in order] for key, x in (self.columns | {"participant": names}).items()
        }
        notes = [WITHHELD] * any(note.startswith("Warning: ") for note in self.notes)
        return replace(self, name="the published table", columns=columns, notes=notes)


def _of_measurand(frame: pd.DataFrame, measurand: str, name: str) -> pd.DataFrame:
    keys = np.array([artefact_key(as_label(cell)) for cell in frame.get("measurand", [])])
    if len({*keys}) <= (not measurand):
        return frame
    if artefact_key(measurand) not in keys:
        raise InputError(
            f"{name} is of {listing(dict.fromkeys(keys))}. Name one of those in a column "
            '"measurand" of the regional table, or choose it with --measurand.'
        )
    return frame[keys == artefact_key(measurand)]


def _numbers(rows: pd.DataFrame, column: str) -> Vector:
    cells = rows.get(column, pd.Series(np.nan, rows.index))
    return np.array(pd.to_numeric(cells, errors="coerce"), dtype=float)


def _standard(rows: pd.DataFrame, name: str, given_k: float | None, notes: list[str]) -> Vector:
    """Return the u of the DoE. Beside a U that is not its multiple, a u is the result's own."""
    u, U, k = (_numbers(rows, column) for column in ("u", "U", "k"))
    if given_k is not None:
        k[np.isnan(k)] = check_number("coverage_factor", given_k, above=0)
    differs = np.abs(U - np.nan_to_num(k, nan=2.0) * u) > 0.03 * U
    wanted = ~np.isnan(U) & (np.isnan(u) | differs.any())
    if np.isnan(k[wanted]).any():
        raise InputError(
            f'{name}: U needs its coverage factor. Give it in a column "k", or with the option '
            "coverage_factor (--coverage-factor 2)."
        )
    notes += [f"In {name}, u is not U / k. U was taken for that of the DoE."] * bool(differs.any())
    return np.where(wanted, ratio(U, k), u)


def _checked(rows: pd.DataFrame, u: Vector, name: str) -> dict[str, Any]:
    # CSV output guards a label that looks like a formula with an apostrophe.
    labels = [as_label(cell) for cell in rows["participant"]]
    labels = [x[1:] if x[:1] == "'" and x[1:2] in tuple("=+-@") else x for x in labels]
    columns: dict[str, Any] = {"participant": np.array(labels, dtype=object)}
    columns |= {key: _numbers(rows, key) for key in (*_AMOUNTS, "weight") if key in rows}
    columns["u"] = u
    if "weight" in columns:
        columns["weight"][[not as_label(cell) for cell in rows["weight"]]] = 0.0
    sound = {
        f"give a number for {key}": np.isfinite(x) & ((x >= 0) | (key in ("doe", "weight")))
        for key, x in columns.items()
        if key != "participant"
    }
    for key in sorted({"include", "independent"} & {*rows}):
        words = [as_label(cell).casefold() for cell in rows[key]]
        columns[key] = np.array([TRUTH.get(word, True) for word in words])
        sound[f"write yes or no for {key}"] = np.isin(words, list(TRUTH))
    keys = pd.Series(map(participant_key, labels), dtype=object)
    sound["name each participant, and once"] = ((keys != "") & ~keys.duplicated()).to_numpy()
    faults = [
        f'{name}, row {rows.index[i]} ("{labels[i]}"): {remedy}.'
        for remedy, is_sound in sound.items()
        for i in np.flatnonzero(~is_sound)
    ]
    if "weight" in columns and columns["weight"].sum() > 1 + ROUNDED:
        faults.append(f"{name}: the weights add up to more than 1. Give each as a share of all.")
    raise_faults(faults if labels else [f"{name} has no participants."])
    return columns


def _factor(units: set[str], wanted: str, relative: bool, name: str, notes: list[str]) -> float:
    """Return what takes the table's numbers to the regional comparison's unit."""
    (unit, *others), parsed = sorted(units), parse_unit(max(units))
    if others:
        raise InputError(f"{name} has several units. Give its DoE in one.")
    if relative and unit in ("", "1"):
        notes += ["The published DoE were taken as relative ones, where 0.01 is 1 %."] * (not unit)
        return 1.0
    if relative and parsed.known and not parsed.bases:
        return float(10.0**parsed.power)
    if not (relative or unit == "1" or (unit and wanted)):
        notes += [f"Only one table states a unit. Both were taken in {unit or wanted}."] * (
            unit != wanted
        )
        is_fraction = unit and parsed.known and not parsed.bases
        notes += [f"Warning: if the DoE in {unit} are relative, set relative."] * bool(is_fraction)
        return 1.0
    if relative or (power := conversion(unit, wanted)) is None:
        regional = "relative" if relative else f"in {wanted or 'no stated unit'}"
        published = "relative" if unit == "1" else f"in {unit}"
        raise InputError(
            f"The DoE of {name} are {published}, and the regional ones {regional}. Give both in "
            "the same unit, or set relative on both or neither."
        )
    notes += [f"The published DoE were converted from {unit} to {wanted}."] * bool(power)
    return float(10.0**power)
