"""The options about a file: what it may leave open, and the user can settle."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kcbayes.errors import InputError, check_choice
from kcbayes.options import Options, always, one_of, option, pairs, switch


def _typed_columns(name: str, value: Any) -> Any:
    return pairs(name, value, str.partition) if isinstance(value, list) else value


def _columns(name: str, value: Any) -> tuple[tuple[str, str], ...]:
    if not isinstance(value, Mapping):
        raise InputError('columns: give a mapping such as {"value": "Messwert"}.')
    return tuple(value.items())


def _decimal(name: str, value: Any) -> str:
    return check_choice(name, {"comma": ",", "point": "."}.get(str(value), value), [".", ","])


# fmt: off
@dataclass(frozen=True, eq=False)
class FileOptions(Options):
    measurand: str | None = option(None, "Take only this measurand.", describes_table=True)
    sheet: str | int | None = option(None, "The workbook's sheet, by name or by number from 1.")
    columns: tuple[tuple[str, str], ...] = option(
        (), "What a column is: from a role to its header. As a flag: value=Messwert.", list[str],
        parse=_typed_columns, check=_columns, flag={"name": "column"}, describes_table=True,
    )
    decimal: str | None = option(
        None, "The decimal mark, a point or a comma, where the file does not settle it.",
        check=_decimal, is_choice=always, describes_table=True,
    )
    date_order: str | None = option(
        None, "day-first or month-first, where the file does not settle it.",
        check=one_of("day-first", "month-first"), is_choice=always, describes_table=True,
    )
    encoding: str | None = option(
        None, "The code page of a text file that is not Unicode.", describes_table=True
    )
    hidden_rows: str = option(
        "keep", "keep (default, with a warning) or skip the rows that a sheet hides.",
        check=one_of("keep", "skip"), is_choice=always, describes_table=True,
    )
    summary_rows: str | None = option(
        None, "skip or keep the rows that look like a mean of the others.",
        check=one_of("skip", "keep"), is_choice=always, describes_table=True,
    )
    derived_columns: str = option(
        "skip", "skip (default) or keep the pairs of columns that look derived from another's.",
        check=one_of("skip", "keep"), is_choice=always, describes_table=True,
    )
    number_rows: bool = option(
        False, "Number the rows as participants, where no column names them.", bool,
        check=switch, describes_table=True,
    )
# fmt: on
