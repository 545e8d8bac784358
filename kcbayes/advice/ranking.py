"""The rule by which one rehearsed candidate is chosen, and what Monte Carlo error leaves open."""

from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

import numpy as np

from kcbayes.advice.candidates import NONE
from kcbayes.arrays import Vector
from kcbayes.rehearsal.coverage import Coverage
from kcbayes.rehearsal.interval import TRUSTED

LEAST_COVERAGE = np.array([TRUSTED, TRUSTED, 0.90, 0.0])
"""By scenario. That of heavy tails has a spread even if the data hide theirs."""
_NEARLY = 0.005
"""So much less still rounds to the least coverage, and is no reason to give up a formula."""
NARROWER, NARROWER_WITHOUT_FORMULA = 4 / 5, 2 / 3
"""The ratios of widths at which a candidate displaces one that is preferred to it."""
SHOWN = 2
"""The Monte Carlo standard errors with which a condition counts as met."""
_SURELY_NOT, _SURELY = -3, 4
"""Between these numbers of standard errors, more draws could change the outcome."""
_MOST_WITHOUT_RESULT = 0.01


class Standing(NamedTuple):
    """What the rule needs to know of one candidate, in the scenarios that have a weight.

    Attributes:
        covers: the standard errors by which its coverage exceeds the least that is asked for, in
            the scenario and for the artefact where they are fewest.
        nearly_covers: the same, for a limit that is lower by half a percent.
        log_width: the weighted mean of the logarithm of the quoted half-width, or of that which
            95 % needs if it is larger.
    """

    covers: float
    nearly_covers: float
    log_width: float
    draws: int
    has_formula: bool

    @classmethod
    def of(cls, found: Coverage, weights: Vector, has_formula: bool) -> Self:
        """Return the standing of a candidate with this coverage by scenario and artefact."""
        counts = weights > 0
        logs = np.log(np.maximum(found.half_width, found.needed)[counts]).mean(axis=1)
        log_width = float(np.average(logs, weights=weights[counts]))
        is_lost = (found.without_result[:2] > _MOST_WITHOUT_RESULT) & counts[:2]
        if is_lost.any() or not np.isfinite(log_width):
            return cls(-np.inf, -np.inf, log_width, found.draws, has_formula)
        is_tested = counts & (LEAST_COVERAGE > 0)
        least, share = LEAST_COVERAGE[is_tested], found.share[is_tested].min(axis=1)
        error = np.sqrt(least * (1 - least) / found.draws)
        covers, nearly = (
            ((share - x) / error).min(initial=np.inf) for x in (least, least - _NEARLY)
        )
        return cls(float(covers), float(nearly), log_width, found.draws, has_formula)

    def narrower_than(self, leader: Self) -> float:
        """Return the standard errors by which it is narrower than it must be to take the lead."""
        is_harder = leader.has_formula and not self.has_formula
        ratio = NARROWER_WITHOUT_FORMULA if is_harder else NARROWER
        # The 95 % point of N normal errors has the relative standard error 0.95 / √N.
        error = np.sqrt(1 / self.draws + 1 / leader.draws)
        return float((leader.log_width + np.log(ratio) - self.log_width) / error)


class Ranking(NamedTuple):
    """The outcome of the rule.

    Attributes:
        name: of the candidate that is chosen, or ``NONE``.
        rivals: the other outcomes that more draws could well give, perhaps with ``NONE``.
        undecided: the candidates whose further draws would tell.
    """

    name: str
    rivals: list[str]
    undecided: list[str]

    @classmethod
    def of(cls, standings: Mapping[str, Standing], set_aside: Collection[str] = ()) -> Self:
        """Apply the rule to candidates in their order of preference, less those set aside."""
        running = {name: own for name, own in standings.items() if name not in set_aside}
        (name,) = _leaders(running, SHOWN, SHOWN)
        if name == NONE:
            (name,) = _leaders(running, 0, 0)
        possible = _leaders(running, _SURELY_NOT, _SURELY)
        doubts = set().union(*possible.values()) if len(possible) > 1 else set()
        rivals = [other for other in _leaders(running, -SHOWN, _SURELY) if other != name]
        return cls(name, rivals, [other for other in running if other in doubts])


def _turns(standings: Mapping[str, Standing]) -> list[tuple[str, Standing]]:
    """Return the candidates in the order in which they try for the lead.

    Those with a formula come first. Each has a second turn, in which it need only nearly cover, but
    displaces nobody. So the last of them does not lose to a slow method by lying on the limit.
    """
    first = [(name, own) for name, own in standings.items() if own.has_formula]
    again = [
        (name, own._replace(covers=own.nearly_covers, log_width=np.inf)) for name, own in first
    ]
    last = [(name, own) for name, own in standings.items() if not own.has_formula]
    return [*first, *again, *last]


def _leaders(standings: Mapping[str, Standing], no: float, yes: float) -> dict[str, set[str]]:
    """Go through the candidates in turn, and return each that could lead at the end.

    A candidate takes the lead if it covers, and is enough narrower than any leader so far. Each
    condition fails up to ``no`` standard errors, and holds above ``yes``. In between, both outcomes
    are followed. Each leader comes with the candidates whose figures were in doubt on its way.
    """
    leaders: dict[str, set[str]] = {NONE: set()}
    for name, own in _turns(standings):
        if own.covers <= no:
            continue
        for leader, doubts in list(leaders.items()):
            narrower = np.inf if leader == NONE else own.narrower_than(standings[leader])
            if narrower <= no:
                continue
            if own.covers <= yes:
                doubts.add(name)
            if narrower <= yes:
                doubts.add(name if own.draws <= standings[leader].draws else leader)
            leaders.setdefault(name, set()).update(doubts)
            if min(own.covers, narrower) > yes:
                del leaders[leader]
    return leaders
