"""Tables beside the measurements: correlations, weights, reference values, reported results.

They are read by the same rules, and their notes are added to a list of findings.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kcbayes.errors import bad_option, with_findings_so_far
from kcbayes.files import PathLike
from kcbayes.finding import Finding, fault
from kcbayes.io.formats.grid import Row
from kcbayes.io.meaning.headers import (
    MEASUREMENTS,
    PARTICIPANT,
    UNCERTAINTIES,
    Header,
    less_usual,
    quoted,
    vocabulary,
)
from kcbayes.io.meaning.layout import best_score
from kcbayes.io.meaning.matrices import find_matrix, mirrored
from kcbayes.io.meaning.numbers import looks_numeric
from kcbayes.io.meaning.quantities import floats
from kcbayes.io.meaning.small_table import (
    RESULT,
    SmallTable,
    in_unit,
    load_small,
    results_of,
    score_of,
    shifted,
    usual_names,
)
from kcbayes.io.meaning.units import conversion, parse_unit
from kcbayes.io.options import FileOptions
from kcbayes.model.labels import artefact_key, as_label
from kcbayes.model.setting_checks import COMPONENT_COLUMNS, PAIR_COLUMNS
from kcbayes.model.table import LABEL_COLUMNS

_NAMES = ("participant", "lab", "laboratory", "nmi", "institute", "name")
CORRELATIONS = vocabulary(
    participant_1=" ".join(name + end for name in _NAMES for end in "1ai"),
    participant_2=" ".join(name + end for name in _NAMES for end in "2bj"),
    r="r rho ρ rij corr correlation correlationcoefficient",
)
VECTOR_CORRELATIONS = {
    **{k: x for k, x in MEASUREMENTS.items() if x in (*LABEL_COLUMNS, "date")},
    **{k: x for k, x in CORRELATIONS.items() if x == "r"},
    **vocabulary(
        component_1="component1 componenta part1 parta",
        component_2="component2 componentb part2 partb",
    ),
}
WEIGHTS = vocabulary(participant=f"{PARTICIPANT} name", weight="weight weights w wi")
REPORTED = UNCERTAINTIES | vocabulary(
    kind="kind type", name="name", estimate="estimate value result", measurand="measurand"
)
REFERENCE_VALUES = usual_names("measurand", "artefact", "unit") | vocabulary(
    estimate="value referencevalue reference ref xref kcrv assignedvalue", u="uref uxref ukcrv"
)


def read_correlations(
    path: PathLike, options: FileOptions, findings: list[Finding]
) -> pd.DataFrame:
    """Return a file's correlations, as a list of pairs or as a labelled square matrix."""

    def score(row: Row) -> int:
        corner = row[0] == "" and len(row.filled) > 1 and not any(map(looks_numeric, row.filled))
        if corner and score_of(row, WEIGHTS) == 0:
            return 3
        return score_of(row, CORRELATIONS)

    grid = load_small(path, options, score, findings)
    is_named = best_score(grid, lambda row: score_of(row, CORRELATIONS)) >= 3
    if not is_named and (found := find_matrix(grid, "r", options)) is not None:
        if not isinstance(found.index, pd.RangeIndex):
            return found
        # Three pairs of numbered participants are a square too, but not a symmetric one.
        if len(found) != 3 or np.allclose(mirrored(found), mirrored(found).T):
            raise grid.refusal_at(
                "matrix-without-labels",
                "the matrix has no labels. Put the participants' names above its columns and "
                "before its rows.",
                option="correlations",
            )
    table = SmallTable.of(grid, CORRELATIONS, PAIR_COLUMNS[:2], ["r"], options)
    return _with_r(table, PAIR_COLUMNS[:2])


def read_vector_correlations(
    path: PathLike, options: FileOptions, findings: list[Finding]
) -> pd.DataFrame:
    """Return each participant's correlations between components, by measurand if one is named."""
    grid = load_small(path, options, lambda row: score_of(row, VECTOR_CORRELATIONS), findings)
    table = SmallTable.of(grid, VECTOR_CORRELATIONS, COMPONENT_COLUMNS[:3], ["r"], options)
    for i, header in list(table.unused.items()):
        if (role := less_usual(header)[0]) in ("measurand", "artefact"):
            table.columns.setdefault(role, (i, table.unused.pop(i)))
    if unused := [header.text for header in table.unused.values()]:
        text = f"Columns of {grid.name} that were not used: {quoted(unused)}."
        grid.note("unused-correlation-columns", text, quotes_file=True, column=unused)
    return _with_r(table, [role for role in table.columns if role != "r"])


def _with_r(table: SmallTable, labels: list[str]) -> pd.DataFrame:
    """Return some columns of labels, and that of the correlation coefficients."""
    r = floats([number.value for number in table.numbers("r", required=True)])
    for i in np.flatnonzero(np.abs(r) > 1).tolist():
        complaint = fault("correlation-out-of-range", f"{r[i]:g} is not between -1 and 1.", r=r[i])
        table.cells.fault(table.rows, i, "r", table.columns["r"][1].text, complaint)
    frame = pd.DataFrame({role: table.labels(role) for role in labels} | {"r": r})
    table.cells.raise_any()
    return frame


def read_weights(path: PathLike, options: FileOptions, findings: list[Finding]) -> dict[str, float]:
    """Return each participant's weight from a file."""
    grid = load_small(path, options, lambda row: 3 if score_of(row, WEIGHTS) == 2 else 0, findings)
    table = SmallTable.of(grid, WEIGHTS, ["participant"], ["weight"], options)
    names, numbers = table.labels("participant"), table.numbers("weight", required=True)
    table.cells.raise_any()
    if len(set(names)) < len(names) or len({number.unit for number in numbers}) > 1:
        text = "give each participant one weight, all in % or none."
        raise grid.refusal_at("inconsistent-weights", text)
    return {name: float(n.value) for name, n in zip(names, numbers, strict=True)}


def read_reported(
    path: PathLike, units: Collection[str], options: FileOptions
) -> dict[str, pd.DataFrame]:
    """Return ``kind, name, estimate, u`` (or ``U, k``) in each unit, with every digit as typed.

    Each frame has the notes and warnings on the file in ``attrs["findings"]``.
    """
    with with_findings_so_far() as findings:
        grid = load_small(path, options, lambda row: score_of(row, REPORTED) - 1, findings)
        table = SmallTable.of(grid, REPORTED, ["kind", "name"], RESULT, options)
        return {unit: in_unit(unit, table, grid) for unit in dict.fromkeys(units)}


def _relative_power(table: SmallTable, units: Collection[str], file: str) -> int | None:
    """Return the power of ten of a relative u, whose header then loses its unit."""
    own = table.columns["estimate"][1].unit
    for role in ("u", "U"):
        index, header = table.columns.get(role, (0, Header("", "")))
        unit, is_same = parse_unit(header.unit), header.unit in ([own] if own else units)
        if header.relative or (header.unit and unit.known and not unit.bases and not is_same):
            if header.unit not in ("", "%", "‰") and not header.relative:
                text = f'"{header.text}" may be relative. If so, name it u_rel.'
                raise bad_option(
                    "reference", text, "reference-u-may-be-relative", file=file, column=header.text
                )
            table.columns[role] = index, replace(header, unit="", relative=None)
            return unit.power
        if header.unit and not own and not is_same:
            text = f'beside "{header.text}", give the values their unit too.'
            raise bad_option(
                "reference", text, "reference-without-unit", file=file, column=header.text
            )
    return None


def _find_measurands(table: SmallTable, measurands: Collection[str]) -> None:
    """Let a column such as analyte name the measurands, as it does among the results."""
    for i, header in list(table.unused.items()):
        if less_usual(header)[0] == "measurand" and "measurand" not in table.columns:
            # Beside a reference value, a nominal one is often just that.
            names_one = any(artefact_key(as_label(row[i])) in measurands for row in table.rows)
            if any(measurands) and (names_one or "nominal" not in header.name.casefold()):
                table.columns["measurand"] = i, table.unused.pop(i)


def read_reference(
    path: PathLike,
    options: FileOptions,
    given_k: float | None,
    findings: list[Finding],
    units: Mapping[str, str],
) -> list[tuple[Any, ...]]:
    """Return the entries of the option ``reference``, in the ``units`` of their measurands."""
    grid = load_small(path, options, lambda row: score_of(row, REFERENCE_VALUES), findings)
    table, entries = SmallTable.of(grid, REFERENCE_VALUES, [], RESULT, options), []
    _find_measurands(table, units)
    if unused := [header.text for header in table.unused.values()]:
        text = f"Columns of {grid.name} that were not used: {quoted(unused)}."
        grid.note("unused-reference-columns", text, quotes_file=True, column=unused)
    relative = _relative_power(table, units.values(), grid.name)
    if relative is not None:
        text = "The u of the given reference values was taken as relative."
        grid.note("reference-u-relative", text, option="reference")
    only_unit = next(iter(units.values())) if len(units) == 1 else ""
    for number, row in results_of(table, grid, given_k).iterrows():
        measurand = row.get("measurand", "")
        unit = units.get(artefact_key(measurand), only_unit)
        power = conversion(row["unit"], unit, of_differences=False) if unit and row["unit"] else 0
        if power is None:
            text = f"{grid.name}, row {number} is in {row['unit']}, but the results are in {unit}."
            raise grid.refusal(
                "reference-in-another-unit", text, row=number, unit=row["unit"], value_unit=unit
            )
        value, u, U, k = floats([str(row.get(role, "")) for role in RESULT])
        u = U / (k if k > 0 else given_k or np.nan) if np.isnan(u) else u
        if np.isnan(value + u):
            text = "give a value with u, or with U and k."
            raise grid.refusal_at("incomplete-reference", text, row=number)
        u *= 10.0**power * (1 if relative is None else abs(value) * 10.0**relative)
        digits = shifted(str(row["estimate"]), power, as_float=False)
        entries.append((measurand, row.get("artefact", ""), digits, u))
    return entries
