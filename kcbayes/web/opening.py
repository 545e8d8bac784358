"""The task that looks into a file before it takes the place of anything in the work."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from kcbayes.errors import InputError, refusal
from kcbayes.evaluation.changes import drafts_in
from kcbayes.evaluation.options import OPTIONS
from kcbayes.evaluation.protocol_file import in_force, parsed
from kcbayes.evaluation.request import Request
from kcbayes.files import Named
from kcbayes.finding import Finding, as_note, note, warning
from kcbayes.io.formats.grid import Grid
from kcbayes.io.meaning.layout import best_score
from kcbayes.io.meaning.numbers import looks_numeric
from kcbayes.io.meaning.recogniser import Recogniser
from kcbayes.io.reader import is_saved_result
from kcbayes.io.sections import SECTIONS
from kcbayes.model.settings import Settings
from kcbayes.report.key import read_key
from kcbayes.results.netcdf import read_attributes
from kcbayes.results.provenance import is_link
from kcbayes.web.choices import Choices, from_afar, protocol_in
from kcbayes.web.controls import homes
from kcbayes.web.labels import LINK, NOT_OFFERED, as_control, text_of
from kcbayes.web.stored_work import (
    File,
    as_files,
    file_of,
    is_read_alike,
    options_of_stored,
    table_of,
)
from kcbayes.web.tables import TABLE, WorkTable
from kcbayes.web.work import Tell, Work, as_sent

PROTOCOL = "protocol"
_OF_ONE_TABLE = ("cells", "skip_columns", "sheet")
"""The options that would change another table's numbers unseen, so no protocol carries them."""
_GROUPS_OF_THE_METHOD = {"common", "method", "sampling", "validate", "advise", "bayes", "scores"}
_OF_THE_METHOD = ["exclude", SECTIONS, *(x for x in OPTIONS if _GROUPS_OF_THE_METHOD & {*homes(x)})]


def look_into(work: Work, tell: Tell) -> None:
    """Send what a file brings to the work, or refuse it. The view names its ``role``.

    A file that comes as the table may turn out to be a protocol or a key.
    """
    file, role = work.files[TABLE], str(work.view.get("role", TABLE))
    if role == TABLE and PurePath(file.name).suffix.lower() == ".toml":
        role = PROTOCOL
    elif role == TABLE and _is_a_key(file):
        role = "key"
    found: dict[str, Any] = {}
    if role == PROTOCOL:
        found = _of_a_protocol(file)
    elif role == "key":
        if not _is_a_key(file):
            raise refusal("upload-is-no-key", file=file.name, is_a_key=False)
    elif role == "previous":
        drafts_in(file)
    elif role == "primary" and is_saved_result(file):
        read_attributes(file)
    elif role == TABLE and is_saved_result(file):
        found = _of_a_stored_result(file, work)
    else:
        found = _of_a_table(
            WorkTable(role, file, replace(work, tables={role: work.tables.get(TABLE, {})}))
        )
    found["notes"] = [as_note(each, as_control) for each in found.get("notes", ())]
    found["files"] = {role: as_sent(*each) for role, each in found.get("files", {}).items()}
    tell({"opened": {"role": role, **found}})


def _is_a_key(file: Named) -> bool:
    with suppress(InputError), open(file, "rb") as start:
        return b"code" in start.read(20).lower() and bool(read_key(Path(file)))
    return False


def _of_a_table(table: WorkTable) -> dict[str, Any]:
    """Return a table's headers, if it is one. What is wrong in its cells can be mended later."""
    try:
        grid = table.grid
    except InputError as error:
        if error.faults[0].code == "which-sheet":
            return {}
        raise
    has_numbers = any(len(r.filled) > 1 and any(map(looks_numeric, r.filled)) for r in grid.rows)
    if not has_numbers and best_score(grid, Recogniser({}, Settings()).score) < 2:
        raise refusal("not-a-table", file=table.original.name)
    return {"headers": table.headers, "titles": table.titles} | _with_its_header(grid, table)


def _with_its_header(grid: Grid, table: WorkTable) -> dict[str, Any]:
    """Return a file in place of an .ncb file, whose cells and header have no rows to edit."""
    if grid.rows[0].number:
        return {}
    file = file_of(PurePath(table.original.name).stem, (row.cells for row in grid.rows))
    return {"files": {table.role: file}, "notes": grid.findings}


def _of_a_stored_result(file: Named, work: Work) -> dict[str, Any]:
    """Return the whole work that gives a stored result's numbers again."""
    stored = Request.of("check", file, {})
    table, columns = table_of(stored)
    options, notes = options_of_stored(stored)
    files: dict[str, File] = {TABLE: table, **as_files(options)}
    options = _as_held({name: x for name, x in options.items() if name not in files})
    paths = {role: Named(str(work.folder / role), name) for role, (name, _) in files.items()}
    for role, path in paths.items():
        Path(path).write_bytes(files[role][1])

    def is_alike(options: Mapping[str, Any], columns: list[dict[str, str]]) -> bool:
        tried = replace(work, files=paths, options=options, tables={TABLE: {"columns": columns}})
        with suppress(InputError):
            read = Choices(tried).request("check").reading.whole().comparisons
            return is_read_alike(stored.reading.comparisons, read)
        return False

    # The reader is told more only where it would otherwise guess another table.
    if is_alike(options, []):
        columns = []
    else:
        options |= {"summary_rows": "keep"}
        notes += [] if is_alike(options, columns) else [warning("stored-table-differs")]
    if is_link(stored.reading.stored):
        files[LINK] = file.name, Path(file).read_bytes()
    notes.insert(0, note("stored-result-opened", file=file.name))
    return {"files": files, "options": options, "columns": columns, "notes": notes}


def _of_a_protocol(file: Named) -> dict[str, Any]:
    """Return a protocol's options, and the names of those that it takes the place of."""
    typed = in_force(protocol_in(file))
    if typed.get("median"):
        text = 'median: for the page, write estimator = "median" instead.'
        raise refusal("median-on-the-page", text, option="median")
    named = {k: PurePath(x).name for k, x in typed.items() if OPTIONS[k].is_file(x)}
    from_afar({name: value for name, value in typed.items() if name not in named})
    typed |= parsed(typed, ["columns", "column_units", "shared"])
    roles, units = (_as_pairs(typed.get(name)) for name in ("columns", "column_units"))
    by_number = {"columns": [*roles, *roles.values()], "column_units": units}
    passed_over = [name for name in _OF_ONE_TABLE if name in typed]
    passed_over += [name for name, own in by_number.items() if any("#" in x for x in own)]
    kept = {k: x for k, x in typed.items() if k not in (*NOT_OFFERED, *passed_over)}
    notes: list[Finding] = [note("protocol-opened", file=file.name)]
    notes += [warning("protocol-is-of-a-table", keys=passed_over)] if passed_over else []
    files = as_files(kept)
    options = _as_held({name: x for name, x in (kept | named).items() if name not in files})
    if of_reading := {k: x for k, x in options.items() if "reading" in homes(k) and k != "shared"}:
        notes.append(warning("protocol-says-how-to-read", options=of_reading))
    return {
        "options": options,
        "files": files,
        "named": named,
        "replaced": _OF_THE_METHOD,
        "notes": notes,
    }


def _as_pairs(value: Any) -> dict[str, str]:
    return {str(k): str(x) for k, x in value.items()} if isinstance(value, dict) else {}


def _as_held(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return options as the page holds them. Numbers are text: JavaScript rounds a long seed."""
    plain = {
        k: x if isinstance(x, bool | list | tuple | dict) else text_of(k, x)
        for k, x in options.items()
    }
    return dict(json.loads(json.dumps(plain, default=str), parse_constant=str))
