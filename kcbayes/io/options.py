"""The options about a file: what it may leave open, and the user can settle."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from kcbayes.errors import bad_option, check_choice
from kcbayes.options import Options, always, items, one_of, option, pairs, switch


def _typed_columns(name: str, value: Any) -> Any:
    """Return items typed as ROLE=HEADER as a mapping, and any other value as it is."""
    return pairs(name, value, str.partition) if isinstance(value, list) else value


def _typed_units(name: str, value: Any) -> Any:
    """Return items typed as HEADER=UNIT as a mapping, and any other value as it is."""
    return pairs(name, value) if isinstance(value, list) else value


def _columns(name: str, value: Any) -> tuple[tuple[str, str], ...]:
    """Check the option columns, and return its pairs of a role and a header."""
    if not isinstance(value, Mapping):
        raise bad_option("columns", 'give a mapping such as {"value": "Messwert"}.')
    return tuple(value.items())


def _column_units(name: str, value: Any) -> tuple[tuple[str, str], ...]:
    """Check the option column_units, and return its pairs of a header and a unit."""
    if not isinstance(value, Mapping) or not all(isinstance(x, str) for x in value.values()):
        raise bad_option(name, 'give a mapping from header to unit, such as {"u": "µm"}.')
    return tuple((str(header), unit.strip()) for header, unit in value.items())


def _typed_cells(name: str, value: Any) -> Any:
    """Return items typed as ADDRESS=TEXT as a mapping, and any other value as it is."""
    if not isinstance(value, list):
        return value
    if not all("=" in str(item) for item in value):
        raise bad_option("cells", "write each as ADDRESS=TEXT, such as C7=1.25.")
    return dict(str(item).split("=", 1) for item in value)


def _cells(name: str, value: Any) -> tuple[tuple[str, str], ...]:
    """Check the option cells, and return its pairs of an address and a text."""
    if not isinstance(value, Mapping) or not all(isinstance(x, str | Real) for x in value.values()):
        raise bad_option("cells", 'give a mapping from address to text, such as {"C7": "1.25"}.')
    cells = {}
    for typed, text in value.items():
        address = str(typed).replace("$", "").strip().upper()
        if not re.fullmatch("[A-Z]{1,3}[1-9][0-9]{0,8}", address) or address in cells:
            complaint = f'write "{typed}" as an address such as C7, and each only once.'
            raise bad_option("cells", complaint, "bad-address", address=str(typed))
        cells[address] = str(text).strip()
    return tuple(cells.items())


def _letters(name: str, value: Any) -> tuple[str, ...]:
    """Check the option skip_columns, and return its letters as capitals, each once."""
    given = [
        str(x).strip().upper() for x in items(name, [*value] if type(value) is tuple else value)
    ]
    if not all(re.fullmatch("[A-Z]{1,3}", letters) for letters in given):
        raise bad_option("skip_columns", "name each column by its letter, such as D.")
    return tuple(dict.fromkeys(given))


def _labels(name: str, value: Any) -> tuple[str, ...]:
    """Check the option skip_measurands, and return its items as text.

    They are not split at commas here, because only the table tells whether 1,5 is one label.
    """
    given = [*value] if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    is_label = (isinstance(x, str | Real) and not isinstance(x, bool) for x in given)
    if isinstance(value, Mapping) or not all(is_label):
        raise bad_option(name, 'give a list of names, such as ["400", "410"].')
    return tuple(filter(None, (str(x).strip() for x in given)))


def _sections(name: str, value: Any) -> tuple[tuple[str, Mapping[str, Any]], ...]:
    """Check the form of the option sections, and return each name with its options."""
    if not isinstance(value, Mapping) or not all(isinstance(x, Mapping) for x in value.values()):
        raise bad_option(name, 'give a mapping such as {"Pb": {"dark": "reml"}}.')
    return tuple((str(measurand), own) for measurand, own in value.items())


def _decimal(name: str, value: Any) -> str:
    """Check the option decimal, which may be a mark or its name, and return the mark."""
    return check_choice(name, {"comma": ",", "point": "."}.get(str(value), value), [".", ","])


# fmt: off
@dataclass(frozen=True, eq=False)
class FileOptions(Options):
    """The checked options that tell how to read a file."""
    measurand: str | None = option(None, "Take only this measurand.", describes_table=True)
    skip_measurands: tuple[str, ...] = option(
        (), "Measurands to leave out, by name. As a flag: 400,410.", list[str], check=_labels,
        describes_table=True,
    )
    sections: tuple[tuple[str, Mapping[str, Any]], ...] = option(
        (), 'Options of single measurands, in place of the general ones: {"Pb": {"dark": "reml"}}.',
        check=_sections,
    )
    sheet: str | int | None = option(None, "The workbook's sheet, by name or by number from 1.")
    columns: tuple[tuple[str, str], ...] = option(
        (), "What a column is: from a role to its header. As a flag: value=Messwert.", list[str],
        parse=_typed_columns, check=_columns, flag={"name": "column"}, describes_table=True,
    )
    column_units: tuple[tuple[str, str], ...] = option(
        (), "A column's unit, in place of its header's: from a header to a unit, to which "
        "relative, absolute or (k = 2) may be added. As a flag: Uncertainty=µm.", list[str],
        parse=_typed_units, check=_column_units, flag={"name": "column-unit"},
    )
    cells: tuple[tuple[str, str], ...] = option(
        (), "Text to read in place of some cells, by address. As a flag: C7=1.25.", list[str],
        parse=_typed_cells, check=_cells, flag={"name": "cell"},
    )
    skip_columns: tuple[str, ...] = option(
        (), "Columns to leave out, by letter. As a flag: D,F.", list[str], parse=items,
        check=_letters,
    )
    decimal: str | None = option(
        None, "The decimal mark, a point or a comma, where the file does not settle it.",
        check=_decimal, choices=("point", "comma"), is_choice=always, describes_table=True,
    )
    date_order: str | None = option(
        None, "day-first or month-first, where the file does not settle it.",
        **one_of("day-first", "month-first"), describes_table=True,
    )
    encoding: str | None = option(
        None, "The code page of a text file that is not Unicode.", describes_table=True
    )
    hidden_rows: str = option(
        "keep", "keep (default, with a warning) or skip the rows that a sheet hides.",
        **one_of("keep", "skip"), describes_table=True,
    )
    summary_rows: str | None = option(
        None, "skip or keep the rows that look like a mean of the others.",
        **one_of("skip", "keep"), describes_table=True,
    )
    derived_columns: str = option(
        "skip", "skip (default) or keep the pairs of columns that look derived from another's.",
        **one_of("skip", "keep"), describes_table=True,
    )
    number_rows: bool = option(
        False, "Number the rows as participants, where no column names them.", bool,
        check=switch, describes_table=True,
    )
# fmt: on
