"""Four ways in which a comparison can go, for every candidate protocol to be rehearsed in."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kcbayes.arrays import Vector, diagonal
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.repeats import Batch
from kcbayes.validation.coverage import Rehearsing

SCENARIOS = ("stated model", "observed spread", "heavy tails", "gross outlier")
TAIL_DOF, OUTLIER = 3, 10


def true_taus(fitted: Fitted, observed: float) -> Vector:
    """Without an observed spread, heavy tails still need a size: that of the median u."""
    typical = np.sqrt(np.median(diagonal(fitted.of_doe.C)[fitted.comparison.included]))
    return np.array([0.0, observed, max(observed, typical), observed])


@dataclass(frozen=True, eq=False)
class InScenarios(Rehearsing):
    """The job of one block, with a true τ for each scenario."""

    with_doe: ClassVar[bool] = False

    def simulated(self, rng: np.random.Generator, draws: int) -> Batch:
        included, tau = self.protocol.included, self.true_tau
        shape = draws, len(included)
        normal = rng.standard_normal(shape)
        heavy = rng.standard_t(TAIL_DOF, shape) * np.sqrt(1 - 2 / TAIL_DOF)
        who = rng.choice(np.flatnonzero(included), (draws, 1)) == np.arange(len(included))
        size = OUTLIER * np.sqrt(diagonal(self.repeats.fitted.of_doe.C) + tau[3] ** 2)
        shifts = tau[:, None, None] * np.array([normal, normal, heavy, normal])
        shifts[3] += who * size * rng.choice([-1, 1], (draws, 1))
        return self.repeats(rng, draws, np.zeros(1)).shifted(shifts)
