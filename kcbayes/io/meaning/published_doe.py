"""A published table of degrees of equivalence, or the output of ``fit --csv``."""

import re
from collections.abc import Mapping

import pandas as pd

from kcbayes.io.formats.grid import Cell, Grid, Row
from kcbayes.io.meaning.cells import TRUTH_WORDS
from kcbayes.io.meaning.coverage import remarks
from kcbayes.io.meaning.derived_columns import is_doe
from kcbayes.io.meaning.headers import (
    MEASUREMENTS,
    Column,
    key,
    less_usual,
    parse_header,
    vocabulary,
)
from kcbayes.io.meaning.numbers import is_missing
from kcbayes.io.meaning.quantities import floats
from kcbayes.io.meaning.recogniser import names
from kcbayes.io.meaning.small_table import (
    RESULT,
    SmallTable,
    results_of,
    usual_names,
)
from kcbayes.io.meaning.summary_rows import names_a_summary
from kcbayes.io.options import FileOptions
from kcbayes.wording.phrases import mention, row_list

_DOE = "doe doei d di degreeofequivalence degreesofequivalence unilateraldoe relativedoe"
PUBLISHED = usual_names("measurand", "participant", "unit", "include") | vocabulary(
    estimate=_DOE,
    u=" ".join(f"u{name}" for name in _DOE.split()),
    weight="weight weights w wi",
    u_reference="uref uxref ukcrv ureference",
)
_OF_A_FIT = vocabulary(
    kind="kind", participant="name", estimate="estimate", u="u", weight="weight", unit="unit",
    u_own="uown", u_own_systematic="uownsystematic", independent="independent",
    measurand="measurand", u_reference_value_pmm="ureferencevaluepmm",
)  # fmt: skip
_MAY_BE_DOE = re.compile(r"δ\w{0,2}|delta\w*|deviation\w*|difference\w*|bias")


def is_of_a_fit(grid: Grid) -> bool:
    """Return whether a grid has the header with which the results of a fit are written as CSV."""
    return any(
        {"kind", "name", "estimate", "u", "weight"} <= {*row.filled} for row in grid.rows[:1]
    )


def _vocabulary(cells: list[Cell], chosen: Mapping[str, str]) -> tuple[dict[str, str], list[str]]:
    """Return the names that a header of DoE may have, and the roles that the user gave in it."""
    known, taken = dict(PUBLISHED), []
    for i, header in enumerate(parse_header(cell, PUBLISHED) for cell in cells):
        own = [role for role, text in chosen.items() if names(text, header, i)]
        if own == ["doe"] or (is_doe(header) and not header.name.startswith(("u", "U"))):
            known |= {key(header.name): "estimate", f"u{key(header.name)}": "u"}
        elif own:
            known[key(header.name)] = own[0]
        taken += own
    if "participant" not in {parse_header(cell, known).role for cell in cells}:
        headers = (parse_header(cell, known) for cell in cells)
        who = next((h for h in headers if less_usual(h)[0] == "participant"), None)
        known |= {key(who.name): "participant"} if who else {}
    return known, taken


def as_published(grid: Grid, options: FileOptions, given_k: float | None) -> pd.DataFrame | None:
    """Return a table of DoE, or None for one that has the results themselves.

    Its ``attrs`` hold its ``name``, its ``findings``, and the ``roles`` of the option ``columns``
    that it has used.
    """
    for row in grid.rows[:50]:
        cells = list(row.cells[:200])
        known, taken = (
            (_OF_A_FIT, []) if is_of_a_fit(grid) else _vocabulary(cells, dict(options.columns))
        )
        roles = [parse_header(cell, known).role for cell in cells]
        if {"participant", "estimate"} <= {*roles}:
            break
    else:
        return None
    others = (parse_header(c, MEASUREMENTS) for c, r in zip(cells, roles, strict=True) if not r)
    has_values = any((h.role or less_usual(h)[0]) == "value" for h in others)
    if "value" in taken or (has_values and "doe" not in taken):
        return None
    table = SmallTable.of(grid, known, ["participant"], [*RESULT, "weight"], options)
    grid.note(
        "read-as-doe",
        f"{grid.name} was read as a table of degrees of equivalence.",
        quotes_file=True,
    )
    if "kind" not in table.columns:
        table.rows = _of_participants(table, grid)
    frame = results_of(table, grid, given_k).rename(columns={"estimate": "doe"})
    further = {*_OF_A_FIT.values(), "u_reference"} - {*frame, "estimate", "u"}
    for role in table.columns.keys() & further:
        numbers, unit = table.numbers(role), table.columns[role][1].unit
        if role == "u_reference" and unit not in ("", *frame["unit"]):
            text = f"{grid.name}: give the reference value's u in the unit of the DoE."
            header = table.columns[role][1].text
            raise grid.refusal("reference-u-in-another-unit", text, column=header, unit=unit)
        percent = [100 if role == "weight" and "%" in (unit, n.unit) else 1 for n in numbers]
        frame[role] = floats([number.value for number in numbers]) / percent
    if "include" in frame:
        frame["include"] = [TRUTH_WORDS.get(word.casefold(), word) for word in frame["include"]]
    table.cells.raise_any()
    findings = list(dict.fromkeys(grid.findings))
    frame.attrs = {"name": grid.name, "findings": findings, "roles": taken}
    return frame


def _of_participants(table: SmallTable, grid: Grid) -> list[Row]:
    """Return the rows of a table of DoE without the empty ones and the summaries."""
    who = table.columns["participant"][0]
    numbers = [table.columns[r][0] for r in RESULT if r in table.columns]
    empty = [row for row in table.rows if all(is_missing(row[i]) for i in numbers)]
    summaries = [row for row in table.rows if names_a_summary(row[who]) and row not in empty]
    if skipped := [row.number for row in empty]:
        grid.note("no-doe", f"Skipped as having no DoE: {row_list(skipped)}.", row=skipped)
    if skipped := [row.number for row in summaries]:
        grid.note(
            "doe-summary-skipped",
            f"Skipped as a summary, not a participant: {row_list(skipped)}. The u of a reference "
            f"value goes in {mention('u_reference')}.",
            row=skipped,
        )
    return [row for row in table.rows if row not in (*empty, *summaries)]


def note_possible_doe(grid: Grid, columns: list[Column], rows: list[Row]) -> None:
    """Warn if a primary's values may be deviations from its reference value, and so DoE."""
    is_titled = any(remarks(grid, rows, re.compile(r"degrees? of equivalence|\bDoE\b", re.I)))
    for header in (c.header for c in columns if c.role == "value" and not c.header.chosen):
        if is_titled or _MAY_BE_DOE.fullmatch(key(header.name)):
            grid.warn(
                "values-may-be-doe",
                f'"{header.text}" was taken for measured results, whose mean is the reference '
                f"value. If they are degrees of equivalence, give {header.mention_as('doe')}.",
                column=header.text,
            )
