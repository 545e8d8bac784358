"""The rule by which one rehearsed candidate is recommended, and its reason."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Mask, Vector
from kcbayes.montecarlo.tallies import PROBABILITY
from kcbayes.validation.coverage import Coverage
from kcbayes.validation.trust import TRUSTED

NONE = "none"
_AS_NARROW, _MOST_WITHOUT_RESULT = 1.03, 0.01


class Recommendation(NamedTuple):
    """The first eligible candidate that is about as narrow as any.

    Attributes:
        width: the geometric mean, over scenarios and artefacts, of the wider of the quoted and the
            calibrated interval. It is relative to the least such mean.
    """

    name: str
    eligible: Mask
    width: Vector

    @classmethod
    def among(cls, found: Mapping[str, Coverage], draws: Iterable[int]) -> Self:
        eligible = np.array([*map(_holds, found.values(), draws)])
        logs = np.array(
            [np.log(np.maximum(c.half_width, c.factor * c.mean_u)).mean() for c in found.values()]
        )
        width = np.exp(logs - np.nanmin(logs))
        eligible &= np.isfinite(width)
        if not eligible.any():
            return cls(NONE, eligible, width)
        near = eligible & (width <= _AS_NARROW * width[eligible].min())
        return cls(list(found)[near.argmax()], eligible, width)


def _holds(found: Coverage, draws: int) -> bool:
    """Judge the first two scenarios, with two standard errors of a coverage of 95 % to spare."""
    error = 2 * np.sqrt(PROBABILITY * (1 - PROBABILITY) / draws)
    has_results = (found.without_result[:2] <= _MOST_WITHOUT_RESULT).all()
    return bool(has_results and (found.share - error >= TRUSTED)[:2].all())


def reason(chosen: Recommendation, found: Mapping[str, Coverage], spread: str) -> str:
    """``spread`` names the second scenario."""
    test = f"at least {100 * TRUSTED:.0f} % both under the stated model and at the {spread}"
    if chosen.name == NONE:
        return (
            f"None: no candidate's interval was shown to cover {test}. More draws may show it "
            "for one. Otherwise quote the calibrated interval of kcbayes rehearse."
        )
    share, count = 100 * found[chosen.name].share.min(axis=1), chosen.eligible.sum()
    merit = (
        f"of the {count} candidates shown to cover {test}, it needs the narrowest interval over "
        f"the four scenarios, to within {100 * (_AS_NARROW - 1):.0f} %"
        if count > 1
        else f"it is the only candidate shown to cover {test}"
    )
    return (
        f"{chosen.name}, because {merit}. It covers {share[1]:.0f} % at the {spread}, "
        f"{share[2]:.0f} % with heavy tails and {share[3]:.0f} % with a gross outlier."
    )
