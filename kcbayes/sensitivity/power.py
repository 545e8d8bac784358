"""How large a bias in one participant could this comparison detect?"""

import numpy as np
import xarray as xr

from kcbayes.arrays import ratio
from kcbayes.errors import listing
from kcbayes.model.comparison import Comparison
from kcbayes.protocol.fitted import Fitted
from kcbayes.results.labelling import Units, Variable, labelled
from kcbayes.results.provenance import provenance

_LEVEL_AND_POWER = 1.96 + 0.84
"""The normal quantiles for a two-sided test at 5 %, and for a power of 80 %."""


def power(comparison: Comparison) -> xr.Dataset:
    """Return the bias that each participant's own test at 5 % would find four times in five.

    That is 2.80 u_doe / (1 − w), because a bias also pulls the reference value along.
    """
    gls = Fitted.of(comparison).gls
    u, unit = gls.u[comparison.design.delta], Units(comparison).doe
    effect = ratio(_LEVEL_AND_POWER * u, np.abs(1 - gls.weights) * (u > 0))
    blind = comparison.design.names(np.isnan(effect))
    notes = [f"The DoE of {listing(blind)} is fixed, so it can show no bias."] if blind else []
    verdict = "No bias can be detected."
    if not np.isnan(effect).all():
        low, high = (
            f"{x:.3g} {unit}".removesuffix(" 1").strip()
            for x in (np.nanmin(effect), np.nanmax(effect))
        )
        verdict = (
            f"A bias is found four times in five once it reaches {low} for "
            f"{comparison.participants[np.nanargmin(effect)]}, and {high} for "
            f"{comparison.participants[np.nanargmax(effect)]}. Agreement rules out no smaller bias."
        )
    variables = {
        "detectable_effect": Variable("participant", effect, "bias found with 80 % power", unit),
        "u_doe": Variable("participant", u, "standard uncertainty of the DoE", unit),
        "weight": Variable("participant", gls.weights, "weight in the constraint"),
    }
    return labelled(comparison, variables, provenance(comparison, "power", None, notes, verdict))
