"""Who moves the reference values?"""

import numpy as np
import xarray as xr

from kcbayes.errors import InputError, check_choice
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.protocol.fitting import plain_fit
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.series import largest_shift, series


def leave_one_out(comparison: Comparison, *, how: str = "drop") -> xr.Dataset:
    """Return the fit along ``left_out``, with the weight rule applied again each time.

    Args:
        how: ``"drop"`` removes the participant's rows, and gives NaN for what is then undefined.
            ``"exclude"`` gives it weight 0, so that it keeps a DoE against the others.
    """
    c = require_comparison(comparison)
    check_choice("how", how, ["drop", "exclude"])
    if len(c.participants) < 2:
        raise InputError("With one participant there is nobody to leave out.")
    stated = plain_fit(c)

    def refit(name: str) -> xr.Dataset:
        without = {how: [*getattr(c.settings, how), name]}
        result = plain_fit(c.replace(**without, reference_date=c.design.reference_date))
        if how == "exclude":
            return result
        rows = np.flatnonzero(c.listed.participant != c.participants.index(name))
        return result.assign_coords(measurement=rows)

    result, notes = series(stated, "left_out", c.participants, refit)
    who, shift = largest_shift(result)
    verdict = (
        f"{'Dropping' if how == 'drop' else 'Excluding'} {who} moves a reference "
        f"value most: by {shift:.2g} times its standard uncertainty."
    )
    if c.settings.reference:
        verdict = "The reference values are given, so nobody moves them."
    result.attrs = provenance(c, "leave one out", {"how": how}, notes, verdict)
    return result
