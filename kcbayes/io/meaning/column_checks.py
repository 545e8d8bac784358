"""Refuse columns that leave a role open, or give it twice."""

from kcbayes.errors import raise_faults
from kcbayes.io.formats.grid import Grid
from kcbayes.io.meaning.column import SPREADS, UNIT_OF_ANOTHER, Column
from kcbayes.io.meaning.derived import is_doe
from kcbayes.io.meaning.headers import key
from kcbayes.io.options import FileOptions
from kcbayes.wording.phrases import listing

TO_LINK = "Such a table can be the primary of a link."


def check_columns(columns: list[Column], grid: Grid, header_row: int, options: FileOptions) -> None:
    faults, by_role = [], dict[tuple[str, str], list[Column]]()
    for column in columns:
        role = "include" if column.role == "exclude" else column.name
        by_role.setdefault((role, column.artefact), []).append(column)
    for (role, _), same in by_role.items():
        if role not in ("", UNIT_OF_ANOTHER) and len(same) > 1:
            texts = [f'"{column.header.text}"' for column in same]
            name = "NAME" if len(set(texts)) > 1 else f"#{same[0].index + 1}, by its number"
            faults.append(
                f"{grid.name}: the columns {listing(texts)} could each be the {role}. Rename "
                f"all but one, or choose with the option columns (--column {role}={name})."
            )
    across = {column.across for column in columns if column.artefact}
    roles = {column.role for column in columns} | across
    present = listing((f'"{column.header.text}"' for column in columns), 20) or "none"
    present = f"Row {header_row} names {present}. Rename one, or give the option columns"
    if "participant" in roles and options.number_rows:
        faults.append(f"{grid.name} has a column of participants, so leave out number_rows.")
    elif "participant" not in roles and not options.number_rows:
        faults.append(
            f'{grid.name} has no column "participant". {present} (--column participant=NAME). If '
            "each row is another participant, the option number_rows (--number-rows) numbers them."
            + " If the participants are across, name the measurands' column (--column "
            "measurand=NAME)." * bool(across)
        )
    if "value" not in roles:
        faults.append(f'{grid.name} has no column "value". {present} (--column value=NAME).')
        if any(is_doe(column.header) for column in columns):
            faults.append(f"It seems to hold degrees of equivalence, not results. {TO_LINK}")
        if not roles & set(SPREADS):
            faults.append(
                f'{grid.name} has no column of uncertainties. Every value needs one: add "u", or '
                '"U" and "k", or name it (--column u=NAME).'
            )
    by_key = {key(column.header.name): column for column in columns}
    if {"ur", "us"} <= set(by_key) and by_key["ur"].header.relative:
        faults.append(
            f"{grid.name}: u_r is a relative uncertainty by convention, but beside u_s it may be "
            "the random one. Name the columns u_random and u_systematic, or u_rel."
        )
    faults += [
        f"{grid.name} has a pair of columns for each {kind}, and also a column of {kind}s or "
        "values. Keep one form."
        for kind in across
        if (kind, "") in by_role or ("value", "") in by_role
    ]
    raise_faults(faults)
