"""What every estimator other than GLS does, for one data set and for a batch.

Each starts from the paper's solution without its constraint. Its numbers are deviations from that
solution's origin, on the scale of the analysis, with the parameters on the last axis.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from kcbayes.arrays import Array, Mask, Matrix, Vector, is_diagonal
from kcbayes.bayes.hierarchy import own_results
from kcbayes.gls.normal_equations import FreeBatch
from kcbayes.montecarlo.running import Runner
from kcbayes.montecarlo.tallies import K_95
from kcbayes.protocol.fitted import FreeBias


class Quoted(NamedTuple):
    """Estimates with their standard uncertainties, and the ends of their 95 % intervals."""

    estimate: Array
    u: Array
    lower: Array
    upper: Array

    @classmethod
    def symmetric(cls, estimate: Array, u: Array, k: Array | float = K_95) -> Self:
        return cls(*np.broadcast_arrays(estimate, u, estimate - k * u, estimate + k * u))


class Dark(NamedTuple):
    """An estimator's τ, the ends of its 95 % interval, and the u of the DoE without it."""

    tau: float
    ends: tuple[float, float]
    u_without: Vector


@dataclass(frozen=True, eq=False)
class Consensus:
    """An estimator's result for one data set.

    Attributes:
        between: a covariance of the DoE that is right for their differences.
        weights: the participants' shares in the reference value, where it is a weighted mean.
        draws: 0 if the estimator took none.
        plain_median, robust_sd: the figures that some estimators have of their own.
    """

    quoted: Quoted
    between: Matrix
    dark: Dark | None = None
    weights: Vector | None = None
    draws: int = 0
    notes: list[str] = field(default_factory=list)
    plain_median: float | None = None
    robust_sd: float | None = None


class Estimator(ABC):
    """``base`` is the GLS fit of the same comparison.

    Attributes:
        dark_rules: the values of the option ``dark`` that it takes; None for any.
    """

    dark_rules: ClassVar[tuple[str, ...] | None] = ()
    needs_one_artefact: ClassVar[bool] = True
    ignores_correlations: ClassVar[bool] = False

    def __init__(self, base: FreeBias, name: str) -> None:
        self.base, self.name, self.design = base, name, base.comparison.design

    @staticmethod
    def dark(given: float | str | None) -> float | str | None:
        """Return the option ``dark`` of its base."""
        return None

    @abstractmethod
    def fitted(self, draws: int, runner: Runner) -> Consensus:
        """Return the result for the comparison itself."""

    @abstractmethod
    def batch(
        self, batch: FreeBatch, included: Mask, rng: np.random.Generator, with_doe: bool
    ) -> Quoted:
        """Return the results of many data sets. Without the DoE, only the θ are needed."""

    @abstractmethod
    def cost(self, with_doe: bool) -> tuple[float, float]:
        """Return the microseconds that a data set of a batch takes, and the numbers it holds."""

    @property
    def usual_draws(self) -> int:
        """0 where it takes none."""
        return 0

    @property
    def fewest_draws(self) -> int:
        return 10_000

    def seconds(self, draws: int) -> float:
        """Return about how long ``fitted`` takes. It is reckoned from sizes, like ``Effort``."""
        return 0.005 + 1e-9 * self.design.size**3

    def affordable(self, refits: int, seconds: float) -> int:
        """Return the draws with which some refits take about so long, or else the fewest."""
        draws = self.usual_draws * seconds / (refits * self.seconds(self.usual_draws))
        return min(self.usual_draws, max(1000 * int(draws / 1000), self.fewest_draws))

    @property
    def on_batches(self) -> list[str]:
        """Notes on where ``batch`` only approximates ``fitted``."""
        return []

    @property
    def is_correlated(self) -> bool:
        return not is_diagonal(self.base.reduction.errors.C)

    @property
    def observed(self) -> FreeBatch:
        """The comparison itself, as a batch without leading dimensions."""
        free, own = self.base.reduction, own_results(self.base)[1] - self.design.offset
        return replace(
            FreeBatch.of(free, free.free), marks=self.base.marks, beyond=own - free.effects
        )
