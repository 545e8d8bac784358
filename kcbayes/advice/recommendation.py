"""The rule by which one rehearsed candidate is recommended, and its reason."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from kcbayes.arrays import Mask, Vector
from kcbayes.finding import Finding, answer, note
from kcbayes.rehearsal.coverage import Coverage
from kcbayes.rehearsal.interval import TRUSTED

NONE = "none"
WITH_HEAVY_TAILS = 0.90
"""The least coverage with heavy tails. That scenario has a spread even if the data hide theirs."""
_AS_NARROW, _MOST_WITHOUT_RESULT = 1.03, 0.01


class Recommendation(NamedTuple):
    """The first eligible candidate that is about as narrow as any, or else the nearest to one.

    Attributes:
        name: of that candidate, or ``NONE``.
        eligible: by candidate, whether it covers under the stated model and at the spread with two
            standard errors to spare, and nearly so with heavy tails.
        width: the geometric mean, over scenarios and artefacts, of the wider of the quoted and the
            calibrated interval. It is relative to the least such mean.
    """

    name: str
    eligible: Mask
    width: Vector

    @classmethod
    def among(cls, found: Mapping[str, Coverage]) -> Self:
        """Apply the rule to the candidates' coverages, each of them by scenario and artefact."""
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
    """Return a candidate's least coverage under the stated model and at the spread.

    It is 0 for one that too often has no result, or that covers too little with heavy tails.
    """
    has_results = (found.without_result[:2] <= _MOST_WITHOUT_RESULT).all()
    holds = has_results and found.share[2].min() >= WITH_HEAVY_TAILS
    return float(found.share[:2].min()) if holds else 0.0


def recommendation_answer(
    chosen: Recommendation,
    found: Mapping[str, Coverage],
    protocol: Mapping[str, Any] | None,
    spread_is_supposed: bool,
    cautions: Sequence[Finding],
) -> Finding:
    """Return the answer "recommendation". ``protocol`` holds the chosen candidate's options."""
    eligible = [name for name, is_in in zip(found, chosen.eligible, strict=True) if is_in]
    facts: dict[str, Any] = {
        "recommended": chosen.name,
        "protocol": protocol,
        "eligible": eligible,
        "spread_is_supposed": spread_is_supposed,
        "rule": {
            "coverage": TRUSTED,
            "with_heavy_tails": WITH_HEAVY_TAILS,
            "as_narrow": _AS_NARROW,
        },
    }
    if chosen.name == NONE:
        instead = note("rehearse-for-calibration")
        return answer("recommendation", case="none-covers", **facts, reasons=[instead])
    widths = dict(zip(found, chosen.width, strict=True))
    if rivals := [name for name in eligible if name != chosen.name]:
        case, rival = "narrowest", min(rivals, key=widths.__getitem__)
        facts |= {"runner_up": rival, "width_ratio": widths[rival] / widths[chosen.name]}
    else:
        case = "only-eligible" if eligible else "nearest"
    _, at_spread, with_heavy_tails, with_outlier = found[chosen.name].share.min(axis=1)
    coverage = note(
        "recommended-coverage",
        at_spread=at_spread,
        with_heavy_tails=with_heavy_tails,
        with_outlier=with_outlier,
        spread_is_supposed=spread_is_supposed,
    )
    return answer("recommendation", case=case, **facts, reasons=[coverage, *cautions])
