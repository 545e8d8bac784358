"""The reference value relative to the pilot, as a table and in words."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from kcbayes.report.relative_units import Shown
from kcbayes.report.table import Table, in_unit, labels, measured
from kcbayes.results.labelling import K_EXPANDED
from kcbayes.wording.rounding import to_match, with_uncertainty, with_unit

_VALUE = "relative_reference_value"
_CAPTION = (
    "U = 2u. The value is minus the pilot's DoE: it says how far the reference value lies from the "
    "pilot's measurements. Its u is not that of the DoE, by which the pilot is judged. The errors "
    "that all the pilot's results share only set the origin, and count through its weight w alone. "
    "If they are the pilot's own and have the uncertainty s, then u² = u²(DoE) − (1 − 2w) s²."
)


def _pilot_in(fit: xr.Dataset) -> str | None:
    """Return the participant to whom one measurand's fit has a relative reference value."""
    names = fit["participant"].to_numpy()[fit["pilot"].to_numpy()] if "pilot" in fit else []
    return next(iter(names), None)


def pilot_tables(fits: xr.Dataset | Mapping[str, xr.Dataset]) -> list[Table]:
    """Return the table for one fit, or for those of several measurands, if any has a pilot."""
    named = {"": fits} if isinstance(fits, xr.Dataset) else fits
    if not (each := {name: fit for name, fit in named.items() if _pilot_in(fit)}):
        return []
    values, u = (np.array([float(f[n]) for f in each.values()]) for n in (_VALUE, f"u_{_VALUE}"))
    units = [fit[_VALUE].attrs["units"] for fit in each.values()]
    unit = units[0] if len({*units}) == 1 else ""
    digits = np.where(np.isfinite(u), u, np.abs(values))
    columns = [
        *([] if isinstance(fits, xr.Dataset) else [labels("measurand", [*each])]),
        labels("pilot", map(_pilot_in, each.values())),
        measured(in_unit("value", unit), values, digits),
        measured(in_unit("u", unit), u),
        measured(in_unit("U", unit), K_EXPANDED * u),
        *([labels("unit", units)] if len({*units}) > 1 else []),
    ]
    return [Table("Reference value relative to the pilot", columns, _CAPTION)]


def readable(fit: xr.Dataset) -> xr.Dataset:
    """Return a fit with its relative figures in the unit that a report shows."""
    return Shown.for_doe(fit).applied_to(fit)


def relative_in_words(fit: xr.Dataset) -> list[str]:
    """Return the sentence that states the relative reference value, if it has a finite u."""
    if (pilot := _pilot_in(fit)) is None or not np.isfinite(fit[f"u_{_VALUE}"]):
        return []
    f = readable(fit)
    x, u, unit = float(f[_VALUE]), float(f[f"u_{_VALUE}"]), f[_VALUE].attrs["units"]
    U = with_unit(to_match(K_EXPANDED * u, K_EXPANDED * u), unit)
    value = f"{with_uncertainty(x, u, unit)}, and U = {U} (k = 2)"
    return [f"Relative to the measurements of {pilot}, the reference value is {value}."]
