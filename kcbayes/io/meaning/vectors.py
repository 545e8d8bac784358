"""A vector measurand in a file: the parts of a complex value, and their correlation."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from kcbayes.arrays import Array
from kcbayes.finding import note, warning
from kcbayes.io.formats.grid import Grid
from kcbayes.io.meaning.cells import Glimpse
from kcbayes.io.meaning.headers import (
    LABEL,
    MEASUREMENTS,
    NAMED,
    NUMERIC,
    SPREADS,
    Column,
    Header,
    key,
    parse_header,
)
from kcbayes.io.meaning.measurands import WORDS_FOR_PARTS
from kcbayes.io.meaning.numbers import looks_numeric
from kcbayes.io.meaning.qualifiers import coverage_in
from kcbayes.io.meaning.units import conversion, parse_unit
from kcbayes.io.meaning.wide_tables import splits
from kcbayes.model.complex_values import AS_REPORTED, from_polar, is_poorly_linear
from kcbayes.model.labels import as_label
from kcbayes.model.settings import COMPLEX, CORRELATION, PARTS, POLAR, Settings
from kcbayes.model.table import U_COLUMNS

Words: TypeAlias = Mapping[str, re.Pattern[str]]
"""How to find each part of a complex value in a header or a label, by the part's name."""

_NAMES = {COMPLEX: PARTS, POLAR: ("magnitude", "phase")}
_ALONE = r"(?<![^\W\d_]){}(?![^\W\d_])"
_SIGNS = {"magnitude": r"\|[^|]+\||" + _ALONE.format("abs"), "phase": "[φϕ∠]"}
_WORDS: Words = {
    name: re.compile("|".join(filter(None, [words.pattern, _SIGNS.get(name)])), re.IGNORECASE)
    for form, names in _NAMES.items()
    for name, words in zip(names, WORDS_FOR_PARTS[form], strict=True)
}
_SYMBOLS: list[Words] = [
    {part: re.compile(_ALONE.format(x)) for part, x in zip(PARTS, pair, strict=True)}
    for pair in ("RX", "GB", "xy", "XY")
]
"""The parts of an impedance, an admittance and any number, where no header says Re and Im."""
_OF_PHASE = dict.fromkeys(("°", "deg", "degs", "degree", "degrees", "degré", "degrés"), "°")
_OF_PHASE |= dict.fromkeys(("radian", "radians"), "rad")
_LOGARITHMIC = re.compile(
    r"dB|(?<![^\W_])(?:Np|(?i:db|log|lg|loss))(?![^\W_])|(?i:logmag|de[cz]ibel|neper)"
)
_OF_CORRELATION = re.compile(r"(?:r|(?i:rho|corr|correl\w*|korrel\w*)|ρ)(?![^\W_])")
_GLUED_U = re.compile("^[uU](?=[A-Z])")
_INNER_BRACKET = re.compile(r"([^()/]+?)\s*\(((?:[^()]|\([^()]*\))*)\),?\s+([^\s/(\[].*)")
_WORD = re.compile(r"[^\W_]+")
_FILLER = re.compile(r"of|the|in|part|[^\W\d_]\d\d|[^\W\d_aAbB]", re.IGNORECASE)
"""Words that say nothing of an uncertainty's kind: among them S11, and any letter but A and B."""
_QUANTITY = re.compile(r"(?<![^\W_])((?![uUkKxX])[^\W\d_]\d+)|(?:Re|Im)[({]([^\W\d_])[)}]")
"""Such as S11, or the Z of Re(Z)."""
_OF_COVARIANCE = re.compile("cov", re.IGNORECASE)


def _parts_in(text: str, words: Words = _WORDS) -> list[str]:
    """Return the parts of a complex value that a header or a label speaks of."""
    return [name for name, pattern in words.items() if pattern.search(text)]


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
    form = str(settings.vector)
    wanted = _NAMES[form]
    for words in [_WORDS, *(_SYMBOLS if form == COMPLEX else ())]:
        found = [_of_a_part(column, wanted, words) for column in columns]
        values = [column for column in found if column.role == "value"]
        if sorted(column.artefact for column in values) == sorted(wanted):
            _check_one_quantity(found, grid)
            if words is not _WORDS:
                headers, parts = zip(*((c.header.text, c.artefact) for c in values), strict=True)
                grid.note("symbols-as-parts", "", column=[*headers], parts=[*parts])
            found = _by_position([_by_own_words(c, values, words, grid) for c in found])
            found = [_in_unit_of_its_u(c, found, words, grid) for c in found]
            return found if form == COMPLEX else _checked_polar(found, grid)
    for column in columns if form == COMPLEX else ():
        labels = {as_label(row[column.index]).casefold() for row in glimpse.rows} - {""}
        if sorted(map(_parts_in, labels)) == sorted([part] for part in wanted):
            named = replace(column.header, role=LABEL, name=settings.component_column)
            return [replace(c, header=named) if c is column else c for c in columns]
    seen = {part for column in columns for part in _parts_in(column.header.text)}
    has = next((each for each in (form, *_NAMES) if {*_NAMES[each]} <= seen), None)
    raise grid.refusal("no-complex-columns", form=form, has=has, option="vector")


def _of_a_part(column: Column, wanted: tuple[str, ...], words: Words) -> Column:
    """Return a column as the values of a part, or as an uncertainty of those, if it names one."""
    header = column.header
    parts = _parts_in(column.artefact or _GLUED_U.sub(r"\g<0> ", header.text), words)
    is_other = column.role in (*NAMED, CORRELATION) or _OF_COVARIANCE.match(header.text)
    if len(parts) != 1 or is_other or (column.role and column.role not in NUMERIC):
        return column
    if parts[0] not in wanted:
        return replace(column.as_role(""), artefact="", derived=True)
    header = _without_inner_bracket(header)
    header = _with_unit_at_end(replace(header, name=_GLUED_U.sub(r"\g<0> ", header.name)), words)
    if not column.artefact:
        header = next((h for h, name in splits(header) if _parts_in(name, words)), header)
    header = replace(header, unit=_OF_PHASE.get(header.unit.casefold(), header.unit))
    is_unit = parse_unit(header.unit).known or header.unit == "°"
    if header.role in ("", "value") and not is_unit and f"({header.unit})" in header.text:
        header = replace(header, name=header.text, unit="")  # the bracket of Re(S11)
    if re.fullmatch("[uU][_ ]?R", header.name):  # R is the part here, and does not say "relative"
        header = replace(header.as_role(header.name[0]), relative=False)
    return Column(
        column.index, header.as_role(header.role or "value"), parts[0], across="component"
    )


def _without_inner_bracket(header: Header) -> Header:
    """Read "u(Re) mΩ" as "u mΩ", and "Re(Z) kΩ" as "Re kΩ". Unknown last words are a unit."""
    found = _INNER_BRACKET.fullmatch(header.text)
    if not found or parse_unit(found[2]).known or coverage_in(found[2])[0] != found[2]:
        return header
    plain = parse_header(f"{found[1]} {found[3]}", MEASUREMENTS)
    if not plain.role and not plain.unit:
        plain = parse_header(f"{found[1]} / {found[3]}", MEASUREMENTS)
    plain = replace(plain, text=header.text, chosen=header.chosen)
    return plain.as_role(header.role) if header.chosen else plain


def _with_unit_at_end(header: Header, words: Words) -> Header:
    """Return a header such as "Re mΩ" or "phase_deg" with its last word as its unit."""
    if header.unit or not (found := re.fullmatch(r"(.+?)(?:[\s_]+|(?=°))([^\s_]+)", header.name)):
        return header
    name, last = found.groups()
    is_unit = last.casefold() in _OF_PHASE or (parse_unit(last).known and not looks_numeric(last))
    # A lone Latin letter, as in "Re C", is more often the quantity.
    if is_unit and not re.fullmatch("[A-Za-z]", last) and _parts_in(name, words):
        return replace(header, name=name, unit=last)
    return header


def _check_one_quantity(columns: list[Column], grid: Grid) -> None:
    """Refuse the parts of two quantities, such as Re(S11) and Im(S21), and u_r beside u_i."""
    named = {
        "".join(found).casefold(): c.header.text
        for c in columns
        if c.role and c.across == "component"
        for found in _QUANTITY.findall(c.header.text.replace(c.header.unit, ""))[:1]
    }
    if len(named) > 1:
        raise grid.refusal("parts-of-two-quantities", column=[*named.values()][:2])
    by_key = {key(c.header.name): c.header.text for c in columns if c.role and not c.artefact}
    if {"ur", "ui"} <= {*by_key}:
        raise grid.refusal("part-header-unclear", column=by_key["ur"], example="u(Re)")


def _in_unit_of_its_u(column: Column, columns: list[Column], words: Words, grid: Grid) -> Column:
    """Return a part's values with any unit that their u's unit shows, as "Re V" by "u(Re) mV".

    Values without a unit take that of their u. So a word that may be another unit is refused.
    """
    header = column.header
    own = (c.header for c in columns if c.role in SPREADS and c.artefact in (column.artefact, ""))
    of_u = next((h for h in own if h.unit and parse_unit(h.unit).bases), None)
    if column.role != "value" or header.unit or of_u is None:
        return column
    _, *after = words[column.artefact].split(header.name, maxsplit=1)
    for word in _WORD.findall("".join(after))[-1:]:
        if conversion(word, of_u.unit) is not None:
            return replace(column, header=replace(header, unit=word))
        if not _FILLER.fullmatch(word):
            example = f"{column.artefact} / {of_u.unit}"
            raise grid.refusal("part-header-unclear", column=header.text, example=example)
    return column


def _by_own_words(column: Column, values: list[Column], words: Words, grid: Grid) -> Column:
    """Return a part's uncertainty with the role that its other words give it, as in u_Re_sys."""
    header = column.header
    if header.role not in SPREADS or not column.artefact or header.chosen:
        return column
    of_values = {word for c in values for word in _WORD.findall(c.header.text.casefold())}
    first, *rest = _WORD.findall(words[column.artefact].sub(" ", header.name)) or [""]
    own = [word for word in rest if not _FILLER.fullmatch(word)]
    plain = " ".join(word for word in [first, *own] if word.casefold() not in of_values)
    if " " not in plain:
        return column
    alone = parse_header(plain, MEASUREMENTS)
    if alone.role not in SPREADS or alone.name != plain:
        raise grid.refusal(
            "part-header-unclear", column=header.text, example=f"u({column.artefact})"
        )
    return column.as_role(alone.role)


def _checked_polar(columns: list[Column], grid: Grid) -> list[Column]:
    """Return the columns, if the magnitude is linear and each part has its own uncertainty."""
    for column in columns:
        if column.artefact == _NAMES[POLAR][0] and _LOGARITHMIC.search(column.header.text):
            raise grid.refusal("magnitude-in-decibels")
        if column.role in SPREADS and not column.artefact:
            raise grid.refusal("polar-needs-combined-u", column=column.header.text)
    return columns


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
    if any(_LOGARITHMIC.search(unit) for unit in units[is_first]):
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
    as_given = size, u_size, np.degrees(phase), np.degrees(u_phase), r
    converted[[*AS_REPORTED]] = np.column_stack(as_given).repeat(2, axis=0)
    return converted.assign(
        **{column: np.tile(PARTS, len(rows)), " typed": values, CORRELATION: between.repeat(2)},
        value=values,
        u=np.column_stack([u_real, u_imaginary]).ravel(),
    )


def _in_radians(unit: str, grid: Grid) -> float:
    """Return the size of a phase's unit."""
    unit = _OF_PHASE.get(unit.casefold(), unit)
    if unit == "°":
        return np.pi / 180
    # Grad is German for degree, and is never meant as 10⁹ rad.
    if unit and (power := conversion(unit, "rad")) is not None and power <= 0:
        return float(10.0**power)
    raise grid.refusal("phase-without-unit")
