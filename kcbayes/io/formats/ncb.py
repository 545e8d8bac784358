"""The NIST Consensus Builder's .ncb files, rewritten as grids with a header."""

import re

from kcbayes.errors import InputError
from kcbayes.io.formats.grid import Cell, Grid, Row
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
    return with_header(grid, rows, "lablabels" in lists, settings.get("units", ""))


def with_header(grid: Grid, rows: list[Row], labelled: bool, unit: str) -> Grid:
    """Name the columns [label,] value, u[, dof]. A minus sign before a label excludes it."""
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
