"""A stored result as a work: its table as a file that can be edited, and its choices."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from kcbayes.errors import InputError
from kcbayes.evaluation.options import OPTIONS
from kcbayes.evaluation.protocol_file import IN_A_SECTION, sections_of
from kcbayes.evaluation.request import Request
from kcbayes.evaluation.saved_choices import Held, choices_of, saved_choices
from kcbayes.finding import Finding, warning
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.sections import SECTIONS
from kcbayes.linking.chain import stored_chains
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import as_label
from kcbayes.model.setting_checks import PAIR_COLUMNS, ComponentPair
from kcbayes.model.settings import CORRELATION
from kcbayes.model.table import COLUMNS, REASON, REMAINDER
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import is_link
from kcbayes.web.column_settings import LEFT_OUT
from kcbayes.web.table_files import as_file
from kcbayes.wording.rounding import in_full

File = tuple[str, bytes]
"""A name and a content."""
_HEADERS: dict[str, Sequence[str]] = {
    "correlations": PAIR_COLUMNS,
    "reference": ["measurand", "artefact", "value", "u"],
    "vector_correlations": ComponentPair._fields,
}


def file_of(stem: str, rows: Iterable[Sequence[Any]]) -> File:
    """Return some rows as a file, with every digit of their numbers."""
    texts = [Row(number, [*map(_as_text, row)]) for number, row in enumerate(rows, 1)]
    suffix, content = as_file(Grid(stem, texts, ","))
    return stem + suffix, content


def _as_text(cell: Any) -> str:
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    return (
        repr(float(cell)).removesuffix(".0")
        if isinstance(cell, float) and cell == cell
        else as_label(cell)
    )


def as_files(options: Mapping[str, Any]) -> dict[str, File]:
    """Return a file for each of the options that is a table of numbers, by the option's name."""
    files = {}
    for name, value in options.items():
        if name == "reported" and isinstance(value, dict):
            files[name] = file_of(name, [[*value], *zip(*value.values(), strict=True)])
        elif name == "random_covariance" and _is_table(value):
            files[name] = file_of("covariance", value)
        elif name in _HEADERS and _is_table(value, len(_HEADERS[name])):
            columns = [x for x in zip(_HEADERS[name], *value, strict=True) if set(x[1:]) != {""}]
            files[name] = file_of(name, zip(*columns, strict=True))
    return files


def _is_table(value: Any, width: int | None = None) -> bool:
    """Return whether a value is rows of plain cells, each of some width or as many as they are."""
    rows = value if isinstance(value, list | tuple) else ()
    are_whole = (isinstance(x, list | tuple) and len(x) == (width or len(rows)) for x in rows)
    return bool(rows) and all(are_whole) and all(np.isscalar(x) for row in rows for x in row)


def table_of(request: Request) -> tuple[File, list[dict[str, str]]]:
    """Return the tables of a stored result's measurands as one, and the settings of its columns."""
    each = request.reading.comparisons
    first, units = next(iter(each.values())), {c.unit for c in each.values()}
    parts = [_cells_of(c) for c in each.values()]
    for part, (name, c) in zip(parts, each.items(), strict=True):
        if len(each) > 1 or "measurand" in part:
            part["measurand"] = name
        if len(units) > 1:
            part["unit"] = c.unit
    frame = pd.concat(parts).fillna("")
    if frame.index.is_unique:
        frame = frame.sort_index()
    stem = PurePath(first.origin.name.partition(", ")[0]).stem
    headers = [first.origin.axis or x if x == "measurand" else x for x in frame]
    file = file_of("table" if stem == "the table" else stem, [headers, *frame.to_numpy().tolist()])
    s = first.settings
    by_name = {"unit", *dict(s.covariates), *dict(s.shared), *s.shared_by}
    by_name |= {s.component_column, CORRELATION} if s.vector else set()

    def role_of(name: str) -> str:
        if name in (*COLUMNS, REASON):
            return name
        return "" if name in by_name or (frame[name] == "").all() else LEFT_OUT

    return file, [{"role": role} if (role := role_of(name)) else {} for name in frame]


def _cells_of(c: Comparison) -> pd.DataFrame:
    """Return a comparison's rows as text. A number keeps the zeros with which it was typed."""
    table = c.table
    cells = table.drop(columns=REMAINDER, errors="ignore").astype(object).map(_as_text)
    if REMAINDER in table:
        cells["value"] = [*map(in_full, Precise.of(table, "value").tolist())]
    for name, typed in c.origin.typed.items():
        for k, text in enumerate(typed if name in cells and REMAINDER not in table else ()):
            if text and " " not in text and float(text) == table[name].iloc[k]:
                cells.iloc[k, cells.columns.get_loc(name)] = text
    return cells


def options_of_stored(request: Request) -> tuple[dict[str, Any], list[Finding]]:
    """Return a stored result's choices as the page holds them, and a warning if any is lost."""
    options, each = saved_choices(request), request.reading.comparisons
    sections, lost = sections_of(options), []
    for name, held in [(k, x) for k, x in options.items() if isinstance(x, Held)]:
        values = {measurand: _own_choice(c, name) for measurand, c in each.items()}
        if held.value is not None or len({*map(repr, values.values())}) == 1:
            options[name] = held.value or next(iter(values.values()))
        else:
            options[name] = None
            for measurand, value in values.items():
                if value is not None and name in IN_A_SECTION:
                    sections.setdefault(measurand, {})[name] = value
        if options[name] is None and name not in (*IN_A_SECTION, "unit"):
            lost.append(name)
    if is_link(request.reading.stored):
        chain = next(iter(stored_chains(request.reading.stored).values()))
        options |= {"correlation": chain.correlations[-1], "u_reference": None}
    options[SECTIONS] = sections
    kept = {k: x for k, x in options.items() if k in OPTIONS and x not in (None, {})}
    return kept, [warning("stored-choices-lost", option=lost)] if lost else []


def _own_choice(c: Comparison, option: str) -> Any:
    """Return one measurand's choice. A user's function goes by its name, which the page refuses."""
    if option in c.settings.functions:
        return c.settings.functions[option].name
    value = choices_of(c).get(option)
    return value.value if isinstance(value, Held) else value


def is_read_alike(stored: Mapping[str, Comparison], read: Mapping[str, Comparison]) -> bool:
    """Return whether comparisons have the same results, errors and exclusions as stored ones."""

    def contents(c: Comparison) -> list[Any]:
        errors: list[Any] = [(s.name, s.u.tolist(), s.group.tolist()) for s in c.sources]
        errors += [] if c.components is None else [repr(c.components.r.tolist())]
        return [c.participants, c.artefacts, c.excluded, c.unit, c.design.y.tolist(), errors]

    try:
        return [*map(contents, stored.values())] == [*map(contents, read.values())]
    except InputError:
        return False
