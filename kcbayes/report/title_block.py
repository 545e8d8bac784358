"""What stands at the head of a report."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from kcbayes.errors import bad_option
from kcbayes.evaluation.measurand_series import FEW
from kcbayes.files import as_text
from kcbayes.model.comparison import Comparison
from kcbayes.model.table import Origin
from kcbayes.wording.phrases import listing


@dataclass(frozen=True)
class TitleBlock:
    """The texts of the options with these names. Each is empty unless it was given."""

    title: str = ""
    quantity: str = ""
    status: str = ""
    date: str = ""
    authors: str = ""

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> Self:
        """Return the block of some options, which then no longer hold its own."""
        given = {field.name: options.pop(field.name, None) for field in fields(cls)}
        return cls(**{name: _as_typed(name, x) for name, x in given.items() if x is not None})

    def facts(self, measurand: str = "") -> dict[str, str]:
        """Return the lines below the title. ``measurand`` is the name that the table gives it."""
        if self.quantity and measurand and measurand not in self.quantity:
            measurand = f"{self.quantity}: {measurand}"
        else:
            measurand = self.quantity or measurand
        lines = {"Measurand": measurand, "Status": self.status, "Date": self.date}
        return {name: text for name, text in (lines | {"Authors": self.authors}).items() if text}


def measurands_named(comparisons: Sequence[Comparison]) -> str:
    """Return the names that some tables give their measurands, unless those are too many."""
    tables = (c.table for c in comparisons if len(comparisons) <= FEW)
    return listing([table["measurand"].iloc[0] for table in tables if "measurand" in table], FEW)


def default_title(kind: str, comparisons: Sequence[Comparison]) -> str:
    """Return a kind of document with the file that was read, and with a lone measurand's name."""
    source = comparisons[0].origin.name.partition(", measurand ")[0]
    names = [] if source == Origin.name else [source]
    if len(comparisons) == 1 and (measurand := measurands_named(comparisons)):
        names.append(measurand)
    return f"{kind}: {', '.join(names)}" if names else kind


def _as_typed(name: str, value: Any) -> str:
    """Return an option as text. A protocol file may also hold a date, or a list of authors."""
    if name == "authors" and isinstance(value, Sequence) and not isinstance(value, str):
        separator = "; " if any("," in str(author) for author in value) else ", "
        return separator.join(_as_typed(name, author) for author in value)
    if isinstance(value, bool) or not isinstance(value, str | int | float | datetime.date):
        raise bad_option(name, "give it as text.", "not-text")
    return as_text(str(value)).strip()
