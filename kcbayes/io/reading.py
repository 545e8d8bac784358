"""What reading a file gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from kcbayes.files import PathLike
from kcbayes.io.meaning.amounts import Scaled
from kcbayes.io.meaning.column import Column
from kcbayes.model.comparison import Comparison

Reference: TypeAlias = Callable[[Mapping[str, str]], Any]
"""Reads the file of given reference values, once the measurands' units are known."""


@dataclass
class Reading:
    """A file's comparisons by measurand, and how the file was understood.

    ``stored`` holds the attributes of a saved result, which is at ``path``. A table has neither.
    ``scaled`` is by a column's index, and ``left_out`` has each such row's number, text and reason.
    The primary of a link may have a ``published`` table of DoE in place of comparisons.
    """

    comparisons: dict[str, Comparison]
    form: str
    columns: list[Column] = field(default_factory=list)
    scaled: dict[int, Scaled] = field(default_factory=dict)
    left_out: list[tuple[int, str, str]] = field(default_factory=list)
    stored: dict[str, Any] = field(default_factory=dict)
    path: PathLike | None = None
    published: pd.DataFrame | None = None
