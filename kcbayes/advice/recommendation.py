"""The rule by which one rehearsed candidate is recommended, and its reason."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Mask, Vector
from kcbayes.rehearsal.coverage import Coverage
from kcbayes.rehearsal.rehearse import TRUSTED

NONE = "none"
WITH_HEAVY_TAILS = 0.90
"""Few participants can hide a spread, and that scenario is the one that always has one."""
_AS_NARROW, _MOST_WITHOUT_RESULT = 1.03, 0.01


class Recommendation(NamedTuple):
    """The first eligible candidate that is about as narrow as any, or else the nearest to one.

    Attributes:
        eligible: covers in the first two scenarios with two standard errors to spare, and nearly
            so with heavy tails.
        width: the geometric mean, over scenarios and artefacts, of the wider of the quoted and the
            calibrated interval. It is relative to the least such mean.
    """

    name: str
    eligible: Mask
    width: Vector

    @classmethod
    def among(cls, found: Mapping[str, Coverage]) -> Self:
        names, results = list(found), found.values()
        logs = np.array([np.log(np.maximum(c.half_width, c.needed)).mean() for c in results])
        width = np.exp(logs - np.nanmin(logs))
        share = np.where(np.isfinite(width), [*map(_least_share, results)], 0.0)
        sure = share - [c.margin for c in results]
        if (eligible := sure >= TRUSTED).any():
            near = eligible & (width <= _AS_NARROW * width[eligible].min())
            return cls(names[near.argmax()], eligible, width)
        nearest = np.where(share >= TRUSTED, sure, -np.inf).argmax()
        return cls(names[nearest] if share[nearest] >= TRUSTED else NONE, eligible, width)


def _least_share(found: Coverage) -> float:
    """Return that of the first two scenarios, or 0 for a candidate that fails in another way."""
    has_results = (found.without_result[:2] <= _MOST_WITHOUT_RESULT).all()
    holds = has_results and found.share[2].min() >= WITH_HEAVY_TAILS
    return float(found.share[:2].min()) if holds else 0.0


def reason(chosen: Recommendation, found: Mapping[str, Coverage], spread: str) -> str:
    """``spread`` names the second scenario."""
    test = (
        f"at least {100 * TRUSTED:.0f} % under the stated model and at the {spread}, and "
        f"{100 * WITH_HEAVY_TAILS:.0f} % with heavy tails"
    )
    if chosen.name == NONE:
        return (
            f"None, because no candidate's interval covered {test}. For the spreads that the data "
            "allow, kcbayes rehearse gives a calibrated interval."
        )
    widths = dict(zip(found, chosen.width, strict=True))
    rivals = [
        n for n, is_in in zip(found, chosen.eligible, strict=True) if is_in and n != chosen.name
    ]
    if rival := min(rivals, key=widths.__getitem__, default=None):
        why = (
            f"its interval is the narrowest over the four scenarios, to within "
            f"{100 * (_AS_NARROW - 1):.0f} %, of the {len(rivals) + 1} that were shown to cover "
            f"{test}. Next is {rival}, at {widths[rival] / widths[chosen.name]:.2f} times the width"
        )
    elif chosen.eligible.any():
        why = f"it is the only candidate that was shown to cover {test}"
    else:
        why = (
            f"it covered {test}, and no other did so more surely. Its margin is within the Monte "
            "Carlo error, so more draws could tell against it"
        )
    share = 100 * found[chosen.name].share.min(axis=1)
    return (
        f"{chosen.name}, because {why}. Its reference value's interval covers {share[1]:.0f} % at "
        f"the {spread}, {share[2]:.0f} % with heavy tails and {share[3]:.0f} % with a gross "
        "outlier."
    )
