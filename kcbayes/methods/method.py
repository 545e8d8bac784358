"""What every method is, from data sets to estimates, and what it returns.

A method starts from the least-squares solution of the same data. Its numbers are deviations from
that solution's origin, on the scale of the analysis, with the parameters on the last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np

from kcbayes.arrays import Array, Mask, Matrix, Vector, standard_deviation
from kcbayes.errors import refusal
from kcbayes.finding import Finding
from kcbayes.gls.theorem import Solution
from kcbayes.methods import costs
from kcbayes.model.comparison import Comparison
from kcbayes.model.source import Source
from kcbayes.montecarlo.running import Runner
from kcbayes.montecarlo.tallies import K_95
from kcbayes.problems.batches import Batch
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.held import Held
from kcbayes.problems.models import solve
from kcbayes.protocol.chi_squared import ChiSquared
from kcbayes.protocol.protocol import Protocol
from kcbayes.results.labelling import Variable


class Dark(NamedTuple):
    """A method's τ, the ends of its 95 % interval of some kind, and the u of the DoE without it."""

    tau: float
    ends: tuple[float, float]
    u_without: Vector
    interval: str = "Q-profile"


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a method returns. For a batch it has ``value``, ``u``, ``ends`` and ``held``.

    Attributes:
        value, u: the estimates, less the origin, and their standard uncertainties as quoted.
        ends: those of the method's own 95 % intervals. None stands for ±1.96 u on the scale of
            the results.
        differences: values whose differences are the bilateral DoE, and their covariance.
        weights: the participants' shares in the reference value, where it is a weighted mean.
        linear: the solution with its covariance, where the estimates are linear in the rows.
        scale_factor: that which the uncertainties have been multiplied by.
        held: what a further spread would do to the estimates of a batch.
        draws: 0 if the method took none.
        variables: the result variables that only this method has.
    """

    value: Array
    u: Array
    ends: tuple[Array, Array] | None = None
    differences: tuple[Vector, Matrix] | None = None
    weights: Vector | None = None
    dark: Dark | None = None
    linear: Solution | None = None
    scale_factor: float = 1.0
    held: Held | None = None
    draws: int = 0
    findings: Sequence[Finding] = ()
    variables: Mapping[str, Variable] = field(default_factory=dict)

    @classmethod
    def symmetric(cls, value: Array, u: Array, k: Array | float = K_95) -> Self:
        """Return estimates with the intervals ±k u on the scale of the analysis."""
        value, u, lower, upper = np.broadcast_arrays(value, u, value - k * u, value + k * u)
        return cls(value, u, (lower, upper))

    @property
    def propagated_u(self) -> Vector:
        """The u that follow from the covariance, where there is one, or else those quoted."""
        return self.u if self.linear is None else standard_deviation(self.linear.variance)


class Others(NamedTuple):
    """Each DoE, less the offset, by the whole protocol without its participant, and its u."""

    doe: Vector
    u: Vector
    findings: Sequence[Finding] = ()


class Method(ABC):
    """One way to evaluate a comparison. An analysis asks what it has, and never which it is.

    Attributes:
        base: the least-squares solution of the same data, which gives the origin, the residuals
            and the tests of consistency.
        needs_one_artefact: whether it is defined only for a plain mean of one artefact.
        fewest_included: the fewest participants with which its uncertainties are finite.
        is_quick: whether a fit takes no draws, and its DoE against the others hardly any time.
        u_follows_scatter: whether its uncertainties grow with the results' scatter, without a τ.
        has_formula: whether a participant can repeat a fit without Monte Carlo or a posterior.
        discards_uncertainties: whether a precise result counts no more than a rough one.
        grid_error: the share of u by which two quadratures of one fit may differ.
    """

    needs_one_artefact: ClassVar[bool] = False
    fewest_included: ClassVar[int] = 1
    is_quick: ClassVar[bool] = False
    u_follows_scatter: ClassVar[bool] = False
    has_formula: ClassVar[bool] = False
    discards_uncertainties: ClassVar[bool] = False
    grid_error: ClassVar[float] = 0.0

    def __init__(self, comparison: Comparison, base: Fitted) -> None:
        self.comparison, self.base, self.design = comparison, base, comparison.design
        self.name = str(comparison.settings.estimator)

    @classmethod
    def comparison_of_base(cls, c: Comparison) -> Comparison:
        """Return the comparison to solve by least squares, or refuse one that it cannot take."""
        return c

    @classmethod
    def of(
        cls,
        c: Comparison,
        protocol: Protocol | None = None,
        sources: Sequence[Source] | None = None,
    ) -> Self:
        """Return the method for a comparison. A study may put in other rules or uncertainties."""
        return cls(c, solve(cls.comparison_of_base(c), protocol, sources))

    @abstractmethod
    def estimate(self, draws: int, runner: Runner) -> Estimate:
        """Return the estimate for the comparison itself, with so many draws if it takes any."""

    @abstractmethod
    def of_batch(
        self, batch: Batch, protocol: Protocol, rng: np.random.Generator, with_doe: bool = True
    ) -> Estimate:
        """Return the estimates for simulated data sets, to each of which a protocol is applied.

        A data set without a result has NaN. Without the DoE, only the θ need be there.
        """

    @abstractmethod
    def against_others(self, estimate: Estimate, runner: Runner) -> Others:
        """Return each participant's DoE by the same method and protocol without it."""

    @abstractmethod
    def held(self, estimate: Estimate) -> Held:
        """Return what a further spread would do to the estimate for the comparison itself."""

    def bare_estimate(self, draws: int, runner: Runner) -> Estimate:
        """Return at least the values and their u, for a study that refits many times."""
        return self.with_intervals(False).estimate(draws, runner)

    def with_intervals(self, wanted: Mask | bool) -> "Method":
        """Return the method for one who needs only some intervals. The others may be NaN."""
        return self

    def cost(self, with_doe: bool = True) -> costs.Cost:
        """Return the time and memory that the method takes, beyond those of its base."""
        return costs.direct(self.design.size)

    def consistency_test(self) -> ChiSquared | None:
        """Return the test of consistency that goes with the estimate, if not that of ``base``."""
        return None

    @property
    def options(self) -> dict[str, str]:
        """The keywords of ``kc.fit`` that a result must record to be made again."""
        return {}

    @property
    def linear(self) -> Fitted | None:
        """The linear map from the rows to the estimates, with the choices held, if there is one."""
        return None

    def require_linear(self, need: str) -> Fitted:
        """Return the linear map, or refuse. ``need`` is the code for why an analysis needs it."""
        if self.linear is None:
            facts = {"estimator": self.name, "file": self.comparison.origin.name}
            raise refusal("needs-linear-map", need=need, option="estimator", **facts)
        return self.linear

    @property
    def weights(self) -> Vector | None:
        """The weights that a study can hold, where the protocol's weights give the estimates."""
        return None

    @property
    @abstractmethod
    def weighted_mean(self) -> "Method":
        """The linear method against which each participant is tested for a discrepancy."""

    @property
    def ignores_correlations(self) -> bool:
        """Whether the results are correlated, and its uncertainties do not allow for that."""
        return False

    @property
    def for_a_rehearsal(self) -> "Method":
        """The method to repeat. It may save time by giving NaN for some data sets' DoE."""
        return self

    @property
    def on_fewer_draws(self) -> list[Finding]:
        """Notes on the user's functions that make each simulated data set slow."""
        functions = Protocol.whole(self.comparison).functions
        return [each for function in functions for each in function.on_fewer_draws]

    @property
    def on_batches(self) -> list[Finding]:
        """Notes on where ``of_batch`` only approximates ``estimate``."""
        return []
