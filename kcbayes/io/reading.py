"""What reading a file gives: its comparisons, and how its cells were understood."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import pandas as pd

from kcbayes.files import PathLike
from kcbayes.io.formats.grid import Row
from kcbayes.io.meaning.headers import Column
from kcbayes.io.meaning.quantities import Scaled
from kcbayes.model.comparison import Comparison
from kcbayes.results.failures import Failures

Reference: TypeAlias = Callable[[Mapping[str, str]], Any]
"""Reads the file of given reference values, once the measurands' units are known."""


@dataclass
class Reading:
    """A file's comparisons by measurand, and how the file was understood.

    ``stored`` holds the attributes of a saved result, which is at ``path``. A table has neither.
    ``scaled`` is by a column's place, and ``left_out`` has each such row's number, text and reason.
    The primary of a link may have a ``published`` table of DoE in place of comparisons.
    ``measurands`` are all that the file knows of, also those that were skipped or have ``failed``.
    ``sections`` has, for each of them that has a section, the name under which that was given.
    """

    comparisons: dict[str, Comparison]
    form: str
    columns: list[Column] = field(default_factory=list)
    scaled: dict[tuple[int, str], Scaled] = field(default_factory=dict)
    left_out: list[tuple[int, str, str]] = field(default_factory=list)
    stored: dict[str, Any] = field(default_factory=dict)
    path: PathLike | None = None
    published: pd.DataFrame | None = None
    measurands: list[str] = field(default_factory=list)
    failed: Failures = field(default_factory=Failures)
    sections: dict[str, str] = field(default_factory=dict)

    def whole(self) -> Self:
        """Return the reading, or raise the errors of the measurands that have failed."""
        if self.failed.errors:
            raise self.failed.error().with_earlier(
                next(iter(self.comparisons.values())).origin.findings
            )
        return self


@dataclass
class Sheet:
    """What the reader has made of a table so far, to be shown even if reading then fails.

    Attributes:
        titles: of a workbook's sheets.
        rows: as they are in the file, before any cell is mended.
        header: the number of the header's row, or 0 for one that the reader has supplied.
        shift: how many columns the reader has put before the file's own.
        left_out: why, for the number of each row that is no measurement.
    """

    titles: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    header: int = 0
    shift: int = 0
    columns: list[Column] = field(default_factory=list)
    scaled: dict[tuple[int, str], Scaled] = field(default_factory=dict)
    left_out: dict[int, str] = field(default_factory=dict)
    participants: list[str] = field(default_factory=list)
    measurands: list[str] = field(default_factory=list)
