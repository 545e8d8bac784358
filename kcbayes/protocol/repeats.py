"""Whole comparisons, simulated around 0 and solved, for a protocol to be applied to.

A dark error moves its participant's effect and nothing else. So each draw is solved once, and
serves every true τ.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from kcbayes.arrays import Matrix, Vector
from kcbayes.gls.estimator import Estimator
from kcbayes.gls.normal_equations import FreeBatch, NormalEquations
from kcbayes.model.source import Source
from kcbayes.montecarlo.draws import DataMaker, fill, shaped
from kcbayes.protocol.fitted import Fitted

LEAST_SHARE = 1e-4
"""No u is reported below this share of the true one, where normal equations lose their digits."""


class Repeats:
    """The stated variances are the true ones. It holds arrays only, to be sent to other processes.

    Attributes:
        fewest_dof: of any uncertainty; infinite if the variances are ``known``.
    """

    def __init__(
        self, fitted: Fitted, distribution: str | Mapping[str, str] = "normal", known: bool = False
    ) -> None:
        self.stated = stated = fitted.reduction
        shapes, self.notes = shaped(stated.errors.with_dark(1.0).sources, distribution)
        *sources, self._dark = shapes
        self.is_normal = all(source.distribution == "normal" for source in shapes)
        self.fewest_dof = np.inf if known else fewest_dof(sources)
        self._maker = DataMaker(sources, np.zeros(stated.errors.design.rows))
        self._gls = fitted.gls

    @cached_property
    def _solve(self) -> NormalEquations | Estimator:
        """Made on first use, since a closed form needs none and a huge round can refuse it."""
        return NormalEquations(self.stated) if self.restates else Estimator(self._gls)

    @property
    def numbers_a_draw(self) -> int:
        own = self._solve.numbers_a_draw if isinstance(self._solve, NormalEquations) else 0
        return int(own + sum(self._maker.loading.shape))

    @property
    def restates(self) -> bool:
        """Whether each draw reports uncertainties of its own."""
        return bool(np.isfinite(self.fewest_dof))

    @property
    def is_ideal(self) -> bool:
        return self.is_normal and not self.restates

    def __call__(self, rng: np.random.Generator, draws: int, true_tau: Vector) -> FreeBatch:
        """Return a batch whose effects are true τ × draws × participants."""
        Y = np.hstack([Y for _, _, Y in self._maker.batches(rng, draws)])
        dark = np.empty((draws, self._dark.groups))
        fill(rng, self._dark.distribution, dark)
        if isinstance(self._solve, NormalEquations):
            u = [reported(source, rng, draws) for source in self._maker.sources]
            batch = self._solve(u, Y.T[None])
        else:
            batch = FreeBatch.of(self.stated, self._solve(Y).T)
        return replace(batch, effects=batch.effects + true_tau[:, None, None] * dark)


def fewest_dof(sources: Sequence[Source]) -> float:
    return float(min(source.dof[source.group_u > 0].min(initial=np.inf) for source in sources))


def reported(source: Source, rng: np.random.Generator, draws: int) -> Matrix:
    """Return draws × rows of uncertainties, each group's variance being scaled χ²."""
    finite = np.isfinite(source.dof)
    factors, dof = np.ones((draws, source.groups)), source.dof[finite]
    factors[:, finite] = np.sqrt(rng.chisquare(dof, (draws, len(dof))) / dof).clip(LEAST_SHARE)
    return np.asarray(factors[:, source.group] * source.u)
