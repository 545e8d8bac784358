"""Which rows enter the fit, and which give the degrees of equivalence."""

import numpy as np

from kcbayes.arrays import Mask
from kcbayes.errors import InputError
from kcbayes.model.columns import Columns, among, numbered
from kcbayes.model.design import Design
from kcbayes.wording.phrases import listing, row_list


def inclusion(table: Columns, exclude: list[str]) -> tuple[Mask, Mask]:
    """Return the rows that enter the fit, and the participants that may have weight."""
    who, names = numbered(table["participant"].tolist())
    wanted = table["include"] if "include" in table else np.ones(len(table), dtype=bool)
    partly = np.bincount(who, wanted, minlength=len(names)) > 0
    included = partly & ~among(names, exclude)
    if not included.any():
        raise InputError("Every participant is excluded or dropped. Include at least one.")
    return wanted | ~partly[who], included


def rows_for_doe(table: Columns, listed: Design, used: Mask) -> tuple[Mask, list[str]]:
    """Return a participant's marked rows, or without any its rows in the fit. Also notes."""
    if "use_for_doe" not in table:
        return used, []
    who, yes, no = listed.participant, table["use_for_doe"] == "yes", table["use_for_doe"] == "no"
    if (lost := yes & (listed.artefact < 0)).any():
        raise InputError(
            f"use_for_doe marks {row_list(table.rows[lost])}, whose artefact has no row in the "
            "fit, and so no reference value. Include a row of it, or take the mark away."
        )
    marked = np.bincount(who, yes) > 0
    rows, notes = np.where(marked[who], yes, used), []
    if names := listing(listed.names(np.bincount(who, rows != used) > 0)):
        notes.append(f'The DoE of {names} comes from the rows that "use_for_doe" marks.')
    if names := listing(listed.names(np.bincount(who, no & rows) > 0)):
        notes.append(f'"use_for_doe" marks no row of {names}, so the rows in the fit give the DoE.')
    return rows, notes
