"""The rule by which one rehearsed candidate is recommended, and its reason."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Mask, Vector
from kcbayes.montecarlo.tallies import PROBABILITY
from kcbayes.validation.coverage import Coverage
from kcbayes.validation.trust import TRUSTED

NONE = "none"
_AS_NARROW, _MOST_WITHOUT_RESULT = 1.03, 0.01


class Recommendation(NamedTuple):
    """The first eligible candidate that is about as narrow as any, or else the nearest to one.

    Attributes:
        eligible: shown to cover in the first two scenarios, with two standard errors to spare.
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
        sure = share - 2 * np.sqrt(
            PROBABILITY * (1 - PROBABILITY) / np.array([c.draws for c in results])
        )
        if (eligible := sure >= TRUSTED).any():
            near = eligible & (width <= _AS_NARROW * width[eligible].min())
            return cls(names[near.argmax()], eligible, width)
        nearest = np.where(share >= TRUSTED, sure, -np.inf).argmax()
        return cls(names[nearest] if share[nearest] >= TRUSTED else NONE, eligible, width)


def _least_share(found: Coverage) -> float:
    has_results = (found.without_result[:2] <= _MOST_WITHOUT_RESULT).all()
    return float(found.share[:2].min()) if has_results else 0.0


def reason(chosen: Recommendation, found: Mapping[str, Coverage], spread: str) -> str:
    """``spread`` names the second scenario."""
    test = f"at least {100 * TRUSTED:.0f} % both under the stated model and at the {spread}"
    if chosen.name == NONE:
        return (
            f"None, because no candidate's interval covered {test}. The calibrated interval of "
            "kcbayes rehearse is made to."
        )
    merits = (
        f"it covered {test}, though by no more than its Monte Carlo error, and no candidate was "
        "shown to do so more surely. More draws would tell",
        f"it is the only candidate shown to cover {test}",
        f"of the {chosen.eligible.sum()} candidates shown to cover {test}, it needs the narrowest "
        f"interval over the four scenarios, to within {100 * (_AS_NARROW - 1):.0f} %",
    )
    share = 100 * found[chosen.name].share.min(axis=1)
    return (
        f"{chosen.name}, because {merits[min(chosen.eligible.sum(), 2)]}. It covers {share[1]:.0f} "
        f"% at the {spread}, {share[2]:.0f} % with heavy tails and {share[3]:.0f} % with a gross "
        "outlier."
    )
