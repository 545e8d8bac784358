"""A series of refits along one dimension, in which an impossible point does not lose the rest."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.errors import InputError
from kcbayes.limits import require_memory
from kcbayes.results.labelling import Variable, as_variables
from kcbayes.results.precise import difference
from kcbayes.results.quoted import as_quoted
from kcbayes.results.stacking import stack
from kcbayes.wording.phrases import listing

NO_YARDSTICK = "The stated uncertainty is infinite, so no shift can be measured by it."


def series(
    stated: xr.Dataset, dim: str, labels: Sequence[Any], refit: Callable[[Any], xr.Dataset]
) -> tuple[xr.Dataset, list[str]]:
    """Return the refits with the stated fit's labels, and a note for each that was impossible.

    The variable ``valid`` marks the others, and ``shift`` says how far each moves the results.
    """
    require_memory(
        3 * stated.nbytes / 8 * len(labels), f"{len(labels)} refits", "Study fewer points or rows."
    )
    blank = stated.map(
        lambda v: xr.full_like(v, False) if v.dtype == bool else xr.full_like(v, np.nan, float),
        keep_attrs=True,
    )
    results, failures = [], {}
    for label in labels:
        try:
            results.append(refit(label))
        except InputError as error:
            results.append(blank)
            failures[label] = str(error)
    if len(failures) == len(labels):
        raise InputError(f"With {dim} = {labels[0]}: {failures[labels[0]]}")
    joined = stack(results, dim, list(labels), like=stated)
    valid = Variable(dim, [label not in failures for label in labels], "the refit was possible")
    notes = [f"With {dim} = {label} the results are NaN. {why}" for label, why in failures.items()]
    u = as_quoted(stated)["u_reference_value"]
    moves = abs(difference(joined, stated, "reference_value")) / u.where((u > 0) & np.isfinite(u))
    shift = Variable(dim, moves.max("artefact"), "largest move of a reference value, over its u")
    return joined.assign(as_variables({"valid": valid, "shift": shift})), notes


def largest_shift(result: xr.Dataset) -> tuple[str, float]:
    """Return the point of a series that moves a reference value most, and by how much."""
    shift = result["shift"].fillna(0)
    return str(shift.idxmax().item()), float(shift.max())


def lacks_a_yardstick(stated: xr.Dataset) -> bool:
    return bool(np.isinf(stated["u_reference_value"]).all())


def on_flips(result: xr.Dataset, stated: xr.Dataset, dim: str) -> str:
    """Say whose |En| > 1 is not the same at every point as in the stated fit."""
    result, stated = as_quoted(result), as_quoted(stated)
    differs = ((abs(result["en"]) > 1) != (abs(stated["en"]) > 1)) & result["en"].notnull()
    names = result["participant"].values[differs.any(dim).values]
    if not len(names):
        return "No participant crosses |En| = 1."
    return f"{listing(names, 30)} {'crosses' if len(names) == 1 else 'cross'} |En| = 1."
