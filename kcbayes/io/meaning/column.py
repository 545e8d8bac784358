"""A column of a table of measurements, as it was understood."""

from dataclasses import dataclass, replace

from kcbayes.io.meaning.headers import Header
from kcbayes.model.table import NUMBER_COLUMNS, REMAINDER, U_COLUMNS

COMPONENT, LABEL = "u_shared", "label"
"""The roles of the columns that the option shared names. Like covariates, they keep their names."""
NAMED = (COMPONENT, LABEL, "covariate")
SPREADS = (*U_COLUMNS, "unspecified", "plus-minus", "sd", COMPONENT)
COMBINED = ("u", "U", "unspecified", "plus-minus")
NUMERIC = (*NUMBER_COLUMNS, *SPREADS, REMAINDER, "n")
KNOWN_AS = {"unspecified": "u", "plus-minus": "U"}
"""The names by which the user knows the reader's own roles."""
UNIT_OF_ANOTHER = "unit of another"
"""The role of a column whose unit has gone into the header of another."""


@dataclass(frozen=True)
class Column:
    """``artefact`` is empty unless the column belongs to one artefact of a wide table.

    ``across`` is what that names: in a sheet of measurands down, it is the participant.
    ``derived`` marks one that was computed from the values, and so has no role.
    """

    index: int
    header: Header
    artefact: str = ""
    derived: bool = False
    across: str = "artefact"

    @property
    def role(self) -> str:
        return self.header.role

    @property
    def known_role(self) -> str:
        return KNOWN_AS.get(self.role, self.role)

    @property
    def name(self) -> str:
        """That of its column in the model's table."""
        return self.header.name if self.role in NAMED else self.known_role

    @classmethod
    def unnamed(cls, index: int) -> "Column":
        return cls(index, Header(f"#{index + 1}", ""))

    def as_role(self, role: str) -> "Column":
        return replace(self, header=self.header.as_role(role))


def of_artefacts(columns: list[Column]) -> list[int]:
    """Return where the labels stand that a reference value's rows have in common."""
    return [column.index for column in columns if column.role in ("artefact", "measurand")]
