"""What the reader has made of a table so far, for those who show it beside an error."""

from dataclasses import dataclass, field

from kcbayes.io.formats.grid import Row
from kcbayes.io.meaning.amounts import Scaled
from kcbayes.io.meaning.column import Column


@dataclass
class Sheet:
    """Each step of reading adds to it.

    Attributes:
        titles: of a workbook's sheets.
        rows: as they are in the file, before any cell is mended.
        header: the number of the header's row, or 0 for one that the reader has supplied.
        shift: how many columns the reader has put before the file's own.
        left_out: why, for the number of each row that is no measurement.
    """

    form: str = ""
    titles: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    header: int = 0
    shift: int = 0
    columns: list[Column] = field(default_factory=list)
    scaled: dict[int, Scaled] = field(default_factory=dict)
    left_out: dict[int, str] = field(default_factory=dict)
    participants: list[str] = field(default_factory=list)
    measurands: list[str] = field(default_factory=list)
