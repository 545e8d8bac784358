"""A vector measurand in a file: the parts of a complex value, and their correlation."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from kcbayes.arrays import Array
from kcbayes.finding import note, warning
from kcbayes.io.formats.grid import Grid
from kcbayes.io.meaning.cells import Glimpse
from kcbayes.io.meaning.headers import LABEL, NAMED, NUMERIC, SPREADS, Column
from kcbayes.io.meaning.measurands import WORDS_FOR_PARTS
from kcbayes.io.meaning.units import conversion, parse_unit
from kcbayes.io.meaning.wide_tables import splits
from kcbayes.model.complex_values import from_polar, is_poorly_linear
from kcbayes.model.labels import as_label
from kcbayes.model.settings import COMPLEX, CORRELATION, PARTS, POLAR, Settings
from kcbayes.model.table import U_COLUMNS

_NAMES = {COMPLEX: PARTS, POLAR: ("magnitude", "phase")}
_SYMBOLS = {"magnitude": r"\|[^|]+\||(?<![^\W\d_])[aA]bs(?![^\W\d_])", "phase": "[φϕ∠]"}
_OF_CORRELATION = re.compile(r"(?:r|(?i:rho|corr|correl\w*|korrel\w*)|ρ)(?![^\W_])")
_GLUED_U = re.compile("^[uU](?=[A-Z])")
_OF_COVARIANCE = re.compile("cov", re.IGNORECASE)


def _parts_in(text: str) -> list[str]:
    """Return the parts of a complex value that a header or a label speaks of."""
    return [
        name
        for form, names in _NAMES.items()
        for name, words in zip(names, WORDS_FOR_PARTS[form], strict=True)
        if words.search(text) or re.search(_SYMBOLS.get(name, "(?!)"), text)
    ]


def has_a_part(text: str) -> bool:
    """Return whether a header speaks of a part of a complex value."""
    return bool(_parts_in(text))


def with_correlation(columns: list[Column], grid: Grid, settings: Settings) -> list[Column]:
    """Return the columns with that of the correlation between a vector's two components."""
    if any(column.role == CORRELATION for column in columns):
        if not settings.vector:
            raise grid.refusal("r-without-vector", option="vector")
        return columns
    own = {*_NAMES.get(settings.vector or "", PARTS)}

    def holds_r(column: Column) -> bool:
        text = column.header.text
        return not column.role and bool(_OF_CORRELATION.match(text)) and {*_parts_in(text)} <= own

    return [c.as_role(CORRELATION) if settings.takes_r and holds_r(c) else c for c in columns]


def with_complex_parts(
    columns: list[Column], glimpse: Glimpse, grid: Grid, settings: Settings
) -> list[Column]:
    """Return the columns of a complex table: a group for each part, or one that names the parts.

    The parts in the other form, such as a magnitude beside Re and Im, are not used.
    """
    wanted = _NAMES[str(settings.vector)]
    found = [_of_a_part(column, wanted) for column in columns]
    if sorted(c.artefact for c in found if c.role == "value") == sorted(wanted):
        return _by_position(found)
    for column in columns if settings.vector == COMPLEX else ():
        labels = {as_label(row[column.index]).casefold() for row in glimpse.rows} - {""}
        if sorted(map(_parts_in, labels)) == sorted([part] for part in wanted):
            named = replace(column.header, role=LABEL, name=settings.component_column)
            return [replace(c, header=named) if c is column else c for c in columns]
    raise grid.refusal("no-complex-columns", is_polar=settings.vector == POLAR, option="vector")


def _of_a_part(column: Column, wanted: tuple[str, ...]) -> Column:
    """Return a column as the values of a part, or as an uncertainty of those, if it names one."""
    header = replace(column.header, name=_GLUED_U.sub(r"\g<0> ", column.header.name))
    parts = _parts_in(column.artefact or _GLUED_U.sub(r"\g<0> ", header.text))
    is_other = column.role in (*NAMED, CORRELATION) or _OF_COVARIANCE.match(header.text)
    if len(parts) != 1 or is_other or (column.role and column.role not in NUMERIC):
        return column
    if parts[0] not in wanted:
        return replace(column.as_role(""), artefact="", derived=True)
    if not column.artefact:
        header = next((h for h, name in splits(header) if _parts_in(name)), header)
    if (
        header.role in ("", "value")
        and not parse_unit(header.unit).known
        and f"({header.unit})" in header.text
    ):
        header = replace(header, unit="")  # the bracket of Re(S11)
    return Column(
        column.index, header.as_role(header.role or "value"), parts[0], across="component"
    )


def _by_position(columns: list[Column]) -> list[Column]:
    """Give a repeated column, such as u, to the part before it. A lone one serves both parts."""
    counts = Counter(c.role for c in columns if c.role in NUMERIC and not c.artefact)
    result = columns[:1]
    for column in columns[1:]:
        before = result[-1]
        if before.derived and column.role in SPREADS and not column.artefact:
            column = replace(column.as_role(""), derived=True)
        elif counts[column.role] > 1 and not column.artefact and column.role != CORRELATION:
            column = replace(column, artefact=before.artefact, across=before.across)
        result.append(column)
    return result


def with_parts_named(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return a complex table whose parts are called Re and Im, however they were typed."""
    names = {label: _parts_in(label) for label in frame[column].unique()}
    known = {label: parts[0] for label, parts in names.items() if len(parts) == 1}
    return frame.assign(**{column: [known.get(label, label) for label in frame[column]]})


def as_complex(frame: pd.DataFrame, grid: Grid, settings: Settings) -> pd.DataFrame:
    """Return a table of magnitudes and phases as one of real and imaginary parts.

    It has the reader's own columns for each row's unit and typed value. Other texts are dropped.
    """
    column = settings.component_column
    is_first = (frame[column] == _NAMES[POLAR][0]).to_numpy()
    if {*U_COLUMNS, "sd", *dict(settings.shared)} & {*frame} - {"u", "U"} or not {"u", "U"} & {
        *frame
    }:
        raise grid.refusal("polar-needs-combined-u")
    if (lone := ~frame.index.duplicated(keep=False)).any():
        raise grid.refusal("polar-incomplete", row=frame.index[lone])

    def numbers(name: str) -> Array:
        return frame[name].to_numpy(float) if name in frame else np.full(len(frame), np.nan)

    k = np.nan_to_num(numbers("k"), nan=settings.coverage_factor or np.nan)
    if (np.isnan(numbers("u")) & np.isnan(k) & ~np.isnan(numbers("U"))).any():
        raise grid.refusal("polar-needs-combined-u", option="coverage_factor")
    u = np.where(np.isnan(numbers("u")), numbers("U") / np.where(k > 0, k, np.nan), numbers("u"))
    value, r, units = numbers("value"), numbers(CORRELATION)[is_first], frame[" unit"].to_numpy()
    if any(re.search("dB|Np", unit) for unit in units[is_first]):
        raise grid.refusal("magnitude-in-decibels")
    radians = np.array([_in_radians(unit, grid) for unit in units[~is_first]])
    size, u_size = value[is_first], u[is_first]
    phase, u_phase = value[~is_first] * radians, u[~is_first] * radians
    rows = frame.index[is_first]
    if (faulty := ~((size > 0) & (u_size > 0) & (u_phase > 0)) | (np.abs(r) >= 1)).any():
        raise grid.refusal("polar-incomplete", row=rows[faulty])

    real, u_real, imaginary, u_imaginary, between = from_polar(
        size, u_size, phase, u_phase, np.nan_to_num(r)
    )
    grid.findings.append(note("polar-converted", has_r=not np.isnan(r).all(), option="vector"))
    if (poor := is_poorly_linear(size, u_size, u_phase)).any():
        grid.findings.append(warning("polar-first-order-poor", row=rows[poor]))
    kept = [name for name in frame if name not in ("U", "k") and not name.startswith(" ")]
    converted = frame[is_first].loc[rows.repeat(2), [*kept, " unit"]]
    values = np.column_stack([real, imaginary]).ravel()
    return converted.assign(
        **{column: np.tile(PARTS, len(rows)), " typed": values, CORRELATION: between.repeat(2)},
        value=values,
        u=np.column_stack([u_real, u_imaginary]).ravel(),
    )


def _in_radians(unit: str, grid: Grid) -> float:
    """Return the size of a phase's unit."""
    for known, size in ("rad", 1.0), ("°", np.pi / 180), ("deg", np.pi / 180):
        if unit and (power := conversion(unit, known)) is not None:
            return float(size * 10.0**power)
    raise grid.refusal("phase-without-unit")
