"""Who moves the reference values?"""

import numpy as np
import xarray as xr

from kcbayes.errors import InputError, check_choice, check_count
from kcbayes.estimators.catalogue import estimator_of
from kcbayes.estimators.fitting import plain_fit
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.running import resolve_seed
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.series import NO_YARDSTICK, lacks_a_yardstick, largest_shift, series

_SECONDS = 6


def leave_one_out(
    comparison: Comparison, *, how: str = "drop", draws: int | None = None, seed: int | None = None
) -> xr.Dataset:
    """Return the fit along ``left_out``, with the protocol applied again each time.

    Args:
        how: ``"drop"`` removes the participant's rows, and gives NaN for what is then undefined.
            ``"exclude"`` gives it weight 0, so that it keeps a DoE against the others.
        draws, seed: for an estimator that draws. By default each refit takes the fit's draws, or
            fewer where they would take more than some seconds in all.
    """
    c = require_comparison(comparison)
    check_choice("how", how, ["drop", "exclude"])
    if len(c.participants) < 2:
        raise InputError("With one participant there is nobody to leave out.")
    seed = resolve_seed(seed)
    draws = None if draws is None else check_count("draws", draws, at_least=2)
    if (estimator := estimator_of(c)) is not None:
        draws = draws or estimator.affordable(len(c.participants), _SECONDS)
    stated = plain_fit(c, seed, draws)

    def refit(name: str) -> xr.Dataset:
        without = {how: [*getattr(c.settings, how), name]}
        result = plain_fit(
            c.replace(**without, reference_date=c.design.reference_date), seed, draws
        )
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
    verdict = NO_YARDSTICK if lacks_a_yardstick(stated) else verdict
    if c.settings.reference:
        verdict = "The reference values are given, so nobody moves them."
    drawn = {key: stated.attrs[key] for key in ("draws", "seed") if key in stated.attrs}
    result.attrs = provenance(c, "leave one out", {"how": how, **drawn}, notes, verdict)
    return result
