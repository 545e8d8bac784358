"""Whole comparisons, simulated around 0 and solved, for a protocol to be applied to.

With a free bias, a dark error moves its participant's effect and nothing else. So each draw is
solved once, and serves every true τ.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from kcbayes.arrays import Array, Matrix, Vector, standard_deviation
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.estimator import Estimator
from kcbayes.gls.normal_equations import FreeBatch, NormalEquations
from kcbayes.model.error_model import DARK, sums
from kcbayes.model.source import Source
from kcbayes.montecarlo.draws import DataMaker, fill, shaped
from kcbayes.protocol.fitted import Fitted, FreeBias, NoBias
from kcbayes.protocol.protocol import Protocol, u_power_moderated
from kcbayes.protocol.refits import FreeRefits, NoBiasBatch, NoBiasRefits

LEAST_SHARE = 1e-4
"""No u is reported below this share of the true one, where normal equations lose their digits."""


Batch: TypeAlias = FreeBatch | NoBiasBatch
Refits: TypeAlias = NormalEquations | FreeRefits | NoBiasRefits


def refits(fitted: Fitted) -> Refits:
    """Return the solver for batches whose draws each state their own uncertainties."""
    if isinstance(fitted, NoBias):
        return NoBiasRefits(fitted)
    assert isinstance(fitted, FreeBias)
    return NormalEquations(fitted.reduction) if _is_plain(fitted) else FreeRefits(fitted)


def _is_plain(fitted: Fitted) -> bool:
    return isinstance(fitted.gls, Constrained) and fitted.instability is None


def evaluated(protocol: Protocol, batch: Batch, own_u: bool = False) -> tuple[Array, Array]:
    """Return the estimates less the origin, and their u: with ``own_u``, the method's own."""
    if isinstance(batch, NoBiasBatch):
        errors, variance = batch.evaluated(protocol)
        return errors, standard_deviation(variance)
    choices, (errors, variance) = protocol.apply(batch)
    u = u_power_moderated(batch, choices, batch.marks) if own_u else standard_deviation(variance)
    return errors, u


class Repeats:
    """The stated variances are the true ones, and so is an instability as it was estimated.

    Attributes:
        fewest_dof: of any uncertainty; infinite if the variances are ``known``.
    """

    def __init__(
        self, fitted: Fitted, distribution: str | Mapping[str, str] = "normal", known: bool = False
    ) -> None:
        self.fitted, stated = fitted, [s for s in fitted.gls.sources if s.name != DARK]
        dark = fitted.gls.errors.with_dark(1.0).sources[-1]
        (*sources, self._dark), self.notes = shaped([*stated, dark], distribution)
        self.is_normal = all(source.distribution == "normal" for source in (*sources, self._dark))
        self.fewest_dof = np.inf if known else fewest_dof(sources)
        self._maker = DataMaker(sources, np.zeros(len(sources[0].u)))

    @cached_property
    def _solve(self) -> Refits | Estimator:
        """Made on first use, since a closed form needs none and a huge round can refuse it."""
        if isinstance(gls := self.fitted.gls, Constrained) and _is_plain(self.fitted):
            return refits(self.fitted) if self.restates else Estimator(gls)
        return refits(self.fitted)

    @property
    def numbers_a_draw(self) -> int:
        varies = self.restates or self.fitted.instability is not None
        own = self._solve.numbers_a_draw if varies and not isinstance(self._solve, Estimator) else 0
        return int(own + sum(self._maker.loading.shape))

    @property
    def numbers_a_variant(self) -> int:
        """What each true τ adds to those, where it takes a solution of its own."""
        return self._solve.numbers_a_variant if isinstance(self._solve, NoBiasRefits) else 0

    @property
    def restates(self) -> bool:
        """Whether each draw reports uncertainties of its own."""
        return bool(np.isfinite(self.fewest_dof))

    @property
    def is_ideal(self) -> bool:
        return self.is_normal and not self.restates

    def __call__(self, rng: np.random.Generator, draws: int, true_tau: Vector) -> Batch:
        """Return a batch of true τ × draws."""
        Y = np.hstack([Y for _, _, Y in self._maker.batches(rng, draws)])
        dark = np.empty((draws, self._dark.groups))
        fill(rng, self._dark.distribution, dark)
        batch: Batch
        if isinstance(solve := self._solve, Estimator):
            assert isinstance(self.fitted, FreeBias)
            batch = FreeBatch.of(self.fitted.reduction, solve(Y).T)
        elif self.restates or isinstance(solve, NormalEquations):
            batch = solve([reported(s, rng, draws) for s in solve.errors.sources], Y.T[None])
        else:
            batch = solve(None, Y.T[None])
        if isinstance(batch, FreeBatch):
            batch = replace(batch, beyond=self._own_means(batch, Y) - batch.effects)
        return batch.shifted(true_tau[:, None, None] * dark)

    def _own_means(self, batch: FreeBatch, Y: Matrix) -> Matrix:
        """Where rows differ in more than their errors, their shares are held as stated."""
        gls, design = self.fitted.gls, batch.errors.design
        if isinstance(gls, Constrained) and design.is_plain_mean:
            return sums(batch.errors.share * Y.T, design.participant, len(design.participants))
        return np.asarray((gls.errors if isinstance(gls, Constrained) else gls).own_means @ Y).T


def fewest_dof(sources: Sequence[Source]) -> float:
    return float(min(source.dof[source.group_u > 0].min(initial=np.inf) for source in sources))


def reported(source: Source, rng: np.random.Generator, draws: int) -> Matrix:
    """Return draws × rows of uncertainties, each group's variance being scaled χ²."""
    finite = np.isfinite(source.dof)
    factors, dof = np.ones((draws, source.groups)), source.dof[finite]
    factors[:, finite] = np.sqrt(rng.chisquare(dof, (draws, len(dof))) / dof).clip(LEAST_SHARE)
    return np.asarray(factors[:, source.group] * source.u)
