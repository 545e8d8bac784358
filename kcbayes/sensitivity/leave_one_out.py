"""Who moves the reference values?"""

from typing import Any

import numpy as np
import xarray as xr

from kcbayes.errors import check_choice, refusal
from kcbayes.finding import answer
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import checked_draws
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.progress import Progress, counted
from kcbayes.montecarlo.running import resolve_seed
from kcbayes.results.measurands import Comparisons, analysed
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.refits import Sampling, largest_shift, refits_along, without_yardstick


def leave_one_out(
    comparison: Comparisons,
    *,
    how: str = "drop",
    draws: int | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the fit along ``left_out``, with the protocol applied again each time.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
        how: ``"drop"`` removes the participant's rows, and gives NaN for what is then undefined.
            ``"exclude"`` gives it weight 0, so that it keeps a DoE against the others.
        draws: of each refit, for an estimator that draws. By default as many as a fit takes, or
            fewer where they would take more than some seconds in all.
        seed: for those draws. Without it, a new one is recorded.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> study = kc.sensitivity.leave_one_out(kc.read("examples/ccqm-k25.csv"))
    >>> study["shift"].idxmax().item()
    'NRC'
    """
    check_choice("how", how, ["drop", "exclude"])
    draws, seed = checked_draws(draws), resolve_seed(seed)
    return analysed(
        comparison,
        lambda each: _without_each(each.given, how, draws, seed, each.progress),
        progress,
    )


def _without_each(
    c: Comparison, how: str, draws: int | None, seed: int, progress: Progress | None
) -> xr.Dataset:
    if len(c.participants) < 2:
        raise refusal("nobody-to-leave-out")
    method = method_of(c)
    sampling = Sampling.of(method, len(c.participants), draws, seed)
    stated = sampling.fit(method)

    def refit(name: str) -> xr.Dataset:
        without: dict[str, Any] = {how: [*getattr(c.settings, how), name]}
        changed = c.replace(**without, reference_date=c.design.reference_date)
        result = sampling.fit(method_of(changed))
        if how == "exclude":
            return result
        rows = np.flatnonzero(c.listed.participant != c.participants.index(name))
        return result.assign_coords(measurement=rows)

    reporting = counted(refit, len(c.participants), progress)
    result, findings = refits_along(stated, "left_out", c.participants, reporting)
    who, shift = largest_shift(result)
    if c.settings.reference:
        findings.append(answer("given-values-do-not-move"))
    else:
        moves_most = answer(
            "moves-most", participant=who, shift=shift, how=how, artefacts=len(c.artefacts)
        )
        findings.append(without_yardstick(stated) or moves_most)
    result.attrs = provenance(c, "leave one out", {"how": how, **sampling.options}, findings)
    return result
