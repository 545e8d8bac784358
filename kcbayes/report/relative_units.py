"""Relative figures are read in %, or in parts in 10⁶ or more where they are small."""

import re
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from kcbayes.results.provenance import settings_of
from kcbayes.wording.rounding import power_of_ten

_ON_THE_SCALE_OF_THE_DOE = re.compile(
    r"(?:expanded_)?(?:u_)?(?:doe|bilateral|coefficient|cut_off|own|tau|true_tau|instability|detectable)"
    r"(?:_\w+)?|u_(?:stated|least|quadrature|reference_of_doe)|(?:u_)?relative_reference_value"
)


class Shown(NamedTuple):
    """The unit in which some figures are shown, and the factor that takes them to it."""

    unit: str
    factor: float = 1.0

    @classmethod
    def of(cls, unit: str | None, u: Any) -> Self:
        """Return the unit to show. For ratios, whose ``unit`` is None, a typical ``u`` chooses one.

        >>> Shown.of(None, [0.002]).unit, Shown.of(None, [3e-5]).unit, Shown.of(None, [2e-8]).unit
        ('%', '10⁻⁶', '10⁻⁹')
        """
        if unit is not None:
            return cls(unit)
        u = np.asarray(u, dtype=float)
        u = u[(u > 0) & np.isfinite(u)]
        if not u.size or (typical := float(np.median(u))) >= 1e-4:
            return cls("%", 100.0)
        power = max(6, 3 * int(np.ceil(-np.log10(10 * typical) / 3)))
        return cls(power_of_ten(-power), 10.0**power)

    @classmethod
    def for_doe(cls, result: xr.Dataset) -> Self:
        """Return the unit in which a result's DoE are shown."""
        unit = None if settings_of(result).get("relative") else result["doe"].attrs["units"]
        return cls.of(unit, result["u_doe"])

    @property
    def in_words(self) -> str:
        return self.unit.replace("10⁻", "parts in 10") if self.factor != 1 else self.unit

    def applied_to(self, result: xr.Dataset) -> xr.Dataset:
        """Return a result with its DoE, and all that shares their unit, in this one."""
        if self.factor == 1:
            return result
        names = [name for name in map(str, result) if _ON_THE_SCALE_OF_THE_DOE.fullmatch(name)]
        scaled = {}
        for name in names:
            unit = self.unit + result[name].attrs["units"].removeprefix("1")
            scaled[name] = (self.factor * result[name]).assign_attrs(result[name].attrs, units=unit)
        return result.assign(scaled)
