"""How many repeats of a protocol a user can be asked to wait for.

The cost is reckoned from sizes and not timed, so that one seed gives one result on any machine. The
constants are microseconds of one core, fitted to tables of 6 to 100 participants, and are good to a
factor of about two.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from kcbayes.errors import InputError
from kcbayes.montecarlo.running import block_size, generator
from kcbayes.protocol.fitted import FreeBias
from kcbayes.protocol.others import NO_REPEATED_SELECTION
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.repeats import Repeats, evaluated
from kcbayes.protocol.subset_search import are_independent

_SECONDS = {50_000: 0.8, 20_000: 2, 10_000: 3, 5000: 4, 2000: 6, 1000: 8, 500: 8, 200: 10}
"""What each number of draws is worth."""
FEWEST_DRAWS, ENOUGH_DRAWS = 200, 20_000
"""The second gives a coverage near 95 % to ±0.003."""
_TAU_FOR_EACH = {"dersimonian-laird": 0.03, "mandel-paule": 0.08, "reml": 0.7}


class Effort(NamedTuple):
    """``cost`` is that of one draw."""

    cost: float
    block: int

    def within(self, patience: float) -> int:
        """Return the draws for a multiple of the usual wait, or 0 if even the fewest exceed it."""
        return next((d for d, s in _SECONDS.items() if d * self.cost <= 1e6 * s * patience), 0)

    def or_fewest(self, patience: float, longest: float) -> int:
        """Return the same, or else the fewest draws if those need no more than the longest wait."""
        return self.within(patience) or min(self.within(longest), FEWEST_DRAWS)

    @property
    def draws(self) -> int:
        return self.within(1)

    @classmethod
    def of(
        cls,
        repeats: Repeats,
        protocol: Protocol,
        true_tau: float,
        variants: int,
        subsets: int = 1,
        estimator: tuple[float, float] = (0, 0),
    ) -> Self:
        """Each draw serves several ``variants`` of its values, and ``subsets`` of participants.

        An ``estimator`` adds its cost to each of those, and the numbers that it holds.
        """
        n, size = len(protocol.included), repeats.fitted.comparison.design.size
        factorisation = (3 + 0.1 * n**2 + 0.0005 * n**3) * protocol.factorises
        each = 0.5 + 0.02 * size + n * _TAU_FOR_EACH.get(str(protocol.dark), 0)
        each += 0.1 * n * protocol.is_power_moderated
        own_matrix = protocol.selection or (protocol.is_minimum_variance and protocol.estimates_tau)
        if own_matrix:
            each += factorisation + _search(repeats, protocol, true_tau)
        numbers = repeats.numbers_a_draw + subsets * variants * (n**2 if own_matrix else size)
        cost = 0.01 * repeats.numbers_a_draw + subsets * variants * each
        of_variants = variants * repeats.numbers_a_variant
        numbers, cost = numbers + of_variants, cost + 0.005 * of_variants
        if (instability := repeats.fitted.instability) is not None:
            cost += 0.7 * int(instability.contrasts.dof) * (variants if of_variants else 1)
        if repeats.restates or instability is not None:
            numbers, cost = numbers + subsets * n**2, cost + subsets * factorisation
        block = block_size(
            max(
                12 * numbers + 3 * variants * estimator[1],
                100 * cost + 50 * variants * estimator[0],
            )
        )
        cost += variants * estimator[0]
        cost += 3 * subsets * factorisation / block
        return cls(cost, block)


def _search(repeats: Repeats, protocol: Protocol, true_tau: float) -> float:
    """The steps for correlated results depend on their spread, so a few draws try them out."""
    if protocol.selection is None:
        return 0.0
    if not isinstance(repeats.fitted, FreeBias):
        raise InputError(NO_REPEATED_SELECTION)
    if are_independent(repeats.fitted.reduction.effects_covariance):
        return float(5 + 0.06 * protocol.included.sum() ** 3)
    batch = repeats(generator(0), 4, np.array([true_tau]))
    for steps in (50, 150, 500, 1500, 5000):
        try:
            evaluated(
                replace(protocol, selection=protocol.selection._replace(max_steps=steps)), batch
            )
        except InputError:
            continue
        return 8.0 * steps
    return 1e6
