"""The NIST Consensus Builder's files, rewritten as grids with a header.

In both forms, a minus sign before a label excludes that participant.
"""

import re

from kcbayes.errors import InputError
from kcbayes.io.grid import Cell, Grid, Row
from kcbayes.io.layout import is_comment
from kcbayes.io.numbers import is_infinite, is_missing, looks_numeric
from kcbayes.model.labels import as_label

_SETTING = re.compile(r"^\s*(\w+)\s*=(.*)$", re.MULTILINE)


def from_settings_file(text: str, name: str) -> Grid | None:
    """Return the table in an .ncb file, or None if the text is not one."""
    settings = {key: value.strip() for key, value in _SETTING.findall(text.replace("\r", "\n"))}
    if not {"mean", "se"} <= set(settings):
        return None
    lists = {
        key: [item.strip().strip("\"'") for item in settings[key].rstrip(", ").split(",")]
        for key in ("lablabels", "mean", "se", "df")
        if settings.get(key)
    }
    if len({len(items) for items in lists.values()}) > 1 or not {"mean", "se"} <= set(lists):
        lengths = ", ".join(f"{key} has {len(items)}" for key, items in lists.items())
        raise InputError(f"{name}: mean, se and the other lists need one entry each: {lengths}.")
    rows = [Row(i, [*cells]) for i, cells in enumerate(zip(*lists.values(), strict=True), start=1)]
    grid = Grid(name, rows, ",", "NIST Consensus Builder settings")
    grid.notes.append("Only the data of the .ncb file were read, not its choice of method.")
    return _with_header(grid, rows, "lablabels" in lists, settings.get("units", ""))


def from_headerless(grid: Grid) -> Grid | None:
    """Return a table of [label,] value, u[, dof] with a header, or None if it is not one."""
    rows = [row for row in grid.rows if not is_comment(row)]
    if not rows:
        return None
    width = max(max(i for i, cell in enumerate(row.cells) if cell != "") + 1 for row in rows)
    labelled = width == 4 or 2 * sum(looks_numeric(row[0]) for row in rows) <= len(rows)
    numbers = rows[0].cells[labelled:width]
    if not (
        2 + labelled <= width <= 3 + labelled
        and len(numbers) > 1
        and all(map(looks_numeric, numbers[:2]))
    ):
        return None
    if not all(looks_numeric(cell) or is_infinite(cell) or is_missing(cell) for cell in numbers):
        return None
    if (
        width == 3
        and not labelled
        and all(re.fullmatch("-?[0-9]+", as_label(row[0])) for row in rows)
    ):
        whole_dof = all(
            re.fullmatch("[0-9]*", as_label(row[2])) or is_infinite(row[2]) for row in rows
        )
        if not whole_dof or [as_label(row[0]) for row in rows] == [
            str(i + 1) for i in range(len(rows))
        ]:
            raise InputError(
                f"{grid.name} has no header, and its first column may be names or values. Add a "
                "first row such as participant,value,u."
            )
    names = ["participant", "value", "u", "dof"][not labelled :][:width]
    grid.notes.append(
        f"{grid.name} has no header. As in the NIST Consensus Builder, its columns were taken as "
        f"{', '.join(names)}, where u is a standard uncertainty."
    )
    return _with_header(
        grid, [Row(row.number, [row[i] for i in range(width)]) for row in rows], labelled, ""
    )


def _with_header(grid: Grid, rows: list[Row], labelled: bool, unit: str) -> Grid:
    table = []
    for i, row in enumerate(rows, start=1):
        label = as_label(row[0]) if labelled else str(i)
        include = "no" if label.startswith(("-", "−")) else "yes"
        name = label[1:].strip() if include == "no" else label
        table.append(Row(row.number, [include, name, *row.cells[labelled:]]))
    header: list[Cell] = [
        "include",
        "participant",
        f"value [{unit}]" if unit else "value",
        "u",
        "dof",
    ]
    head = Row(0, header[: len(table[0].cells)])
    return Grid(grid.name, [head, *table], grid.separator, grid.form, grid.notes)
