"""Two readings of a result that lies far out: its own blunder, or a spread that all share.

The data cannot tell those apart, and the coverage of the quoted interval can differ greatly between
them. That is so whether a person, a rule or a robust estimator has set the result aside.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Mask, Vector
from kcbayes.errors import InputError
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.protocol import Protocol
from kcbayes.rehearsal.plan import Plan, Rehearsal, estimating


class Readings(NamedTuple):
    """What the quoted intervals cover in each reading, by parameter.

    Attributes:
        suspects: the participants that lie far out and are set aside.
        shared_tau: the spread of all the results, with theirs.
    """

    suspects: Mask
    if_blunder: Vector
    if_spread: Vector
    shared_tau: float

    @classmethod
    def of(cls, r: Rehearsal, discrepant: Mask | None = None) -> Self | None:
        """Return both readings, or None if no result that is set aside adds to the spread.

        A method that is not linear counts as setting aside the ``discrepant`` participants.
        """
        plan, c = r.plan, r.plan.fitted.comparison
        selected, resisted = plan.protocol.included & ~c.included, np.zeros_like(c.included)
        if discrepant is not None and plan.method.linear is None:
            resisted = c.included & discrepant
        by_hand = ~plan.protocol.included & (np.abs(plan.en) > 1)
        suspects, rest = selected | resisted | by_hand, c.included & ~resisted
        if not suspects.any() or rest.sum() < 2:
            return None
        own = r.coverage.share[r.at(plan.spread.observed)]
        try:
            of_rest, of_all = _spread_among(plan, rest), _spread_among(plan, rest | suspects)
            if (
                not of_all > of_rest
                or not plan.fitted.consistency_test(among=rest | suspects).p < LEVEL
            ):
                return None
            if_blunder = if_spread = own
            if (selected | resisted).any():
                blunders = np.where(resisted, plan.estimate.value[c.design.delta], 0.0)
                if_blunder = r.share_if(Protocol.of(c), of_rest, blunders)
            if by_hand.any() or plan.protocol.given_tau:
                if_spread = r.share_if(plan.protocol, of_all)
            else:
                of_all = plan.spread.observed
        except InputError:  # Their spread cannot be estimated, or its search cannot be repeated.
            return None
        return cls(suspects, if_blunder, if_spread, of_all)


def _spread_among(plan: Plan, among: Mask) -> float:
    """Return the τ that some participants show, which is at least any that the protocol gives."""
    protocol, fitted = replace(plan.protocol, included=among), plan.fitted
    if not protocol.estimates_tau and not fitted.consistency_test(among=among).p < LEVEL:
        return protocol.given_tau
    return max(protocol.given_tau, float(estimating(protocol).tau(fitted.problem, among)))
