"""A column of a table of measurements, as it was understood."""

from dataclasses import dataclass, replace

from kcbayes.io.meaning.headers import Header
from kcbayes.model.table import NUMBER_COLUMNS, REMAINDER, U_COLUMNS

SPREADS = (*U_COLUMNS, "unspecified", "plus-minus")
COMBINED = ("u", "U", "unspecified", "plus-minus")
NUMERIC = (*NUMBER_COLUMNS, *SPREADS, REMAINDER)
KNOWN_AS = {"unspecified": "u", "plus-minus": "U"}
"""The names by which the user knows the reader's own roles."""


@dataclass(frozen=True)
class Column:
    """``artefact`` is empty unless the column belongs to one artefact of a wide table.

    ``derived`` marks one that was computed from the values, and so has no role. The role
    "unit of another" is that of one whose unit has gone into the header of another.
    """

    index: int
    header: Header
    artefact: str = ""
    derived: bool = False

    @property
    def role(self) -> str:
        return self.header.role

    def as_role(self, role: str) -> "Column":
        return replace(self, header=self.header.as_role(role))
