"""One table of the work: its file as it was opened, and the file that is evaluated."""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

from kcbayes.errors import refusal
from kcbayes.files import Named
from kcbayes.finding import Finding
from kcbayes.io.formats.grid import Cell, Grid
from kcbayes.io.meaning.layout import load_grid
from kcbayes.io.meaning.recogniser import Recogniser
from kcbayes.io.options import FileOptions
from kcbayes.model.settings import Settings
from kcbayes.web.column_settings import as_options, header_texts, settings_in
from kcbayes.web.edits import edited
from kcbayes.web.further_files import KINDS, with_settings
from kcbayes.web.table_files import as_file
from kcbayes.web.work import Work

TABLE = "table"
"""The role of the table of measurements."""


def _contents(grid: Grid) -> list[tuple[int, list[Cell]]]:
    """Return the number and the cells of each filled row, less the empty cells at its end."""
    return [(row.number, row.cells[: row.width]) for row in grid.rows if row.filled]


class WorkTable:
    """A file of the work. Once it is edited, a new file is evaluated, which the user can save.

    So the reader knows nothing of edits, and the command line gives the same numbers.

    Attributes:
        original: the file as it was opened.
        settings: those of its columns, by their index.
        titles: of a workbook's sheets, once it has been read.
    """

    def __init__(self, role: str, original: Named, work: Work) -> None:
        self.role, self.original, self._folder = role, original, work.folder
        given = work.tables.get(role, {})
        if not isinstance(given, Mapping) or not isinstance(given.get("edits", []), list):
            raise refusal("damaged-work")
        self.settings, self._edits = settings_in(given.get("columns", [])), given.get("edits", [])
        own = {
            "sheet": given.get("sheet"),
            "decimal": (work.options if role == TABLE else given).get("decimal"),
            "encoding": work.options.get("encoding"),
        }
        self._reading = FileOptions().updated(**{k: x or None for k, x in own.items()})
        self.titles: list[str] = []

    @cached_property
    def _as_opened(self) -> Grid:
        kind = KINDS.get(self.role)
        score = kind.score if kind else Recogniser({}, Settings()).score
        self.titles.clear()
        return load_grid(self.original, self._reading, score, [], self.titles)

    @cached_property
    def grid(self) -> Grid:
        """The cells as they are shown: those of the file, after the edits."""
        return edited(self._as_opened, self._edits, self._reading.decimal)

    @cached_property
    def _to_write(self) -> Grid | None:
        """The cells to evaluate, or None if the file that was opened will do."""
        sheet, decimal = self._reading.sheet, self._reading.decimal
        if self.role in KINDS and (self.settings or sheet or decimal):
            return with_settings(self.grid, KINDS[self.role], self.settings, decimal)
        if not self._edits:
            return None
        return None if _contents(self._as_opened) == _contents(self.grid) else self.grid

    @property
    def is_edited(self) -> bool:
        return self._to_write is not None

    @cached_property
    def file(self) -> Named:
        """The file that is evaluated."""
        if self._to_write is None:
            return self.original
        # The option encoding holds for every file.
        suffix, content = as_file(self._to_write, as_workbook=bool(self._reading.encoding))
        (path := self._folder / f"{self.role}{suffix}").write_bytes(content)
        stem = PurePath(self.original.name).stem.removesuffix("-edited")
        return Named(str(path), f"{stem}-edited{suffix}")

    @cached_property
    def digest(self) -> str:
        """What is the same for the same cells, however the edits came to them."""
        if self._to_write is None:
            return hashlib.sha256(Path(self.original).read_bytes()).hexdigest()
        return hashlib.sha256(ascii(_contents(self._to_write)).encode()).hexdigest()

    @property
    def headers(self) -> list[str]:
        if kind := KINDS.get(self.role):
            return [kind.header(cell).text for cell in kind.header_in(self.grid).cells]
        return header_texts(self.grid)

    @cached_property
    def options(self) -> tuple[dict[str, Any], list[Finding]]:
        """The options with which the measurements are read, and any faults of the settings."""
        options, faults = as_options(self.settings, self.headers) if self.settings else ({}, [])
        options["sheet"] = None if self.is_edited else self._reading.sheet
        return {name: value for name, value in options.items() if value}, faults
