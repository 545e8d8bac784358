"""The method for each name of an estimator."""

from collections.abc import Sequence

from kcbayes.methods.algorithm_a import AlgorithmA
from kcbayes.methods.bootstrap import Bootstrap
from kcbayes.methods.hierarchical import Hierarchical
from kcbayes.methods.knapp_hartung import KnappHartung
from kcbayes.methods.least_squares import LeastSquares
from kcbayes.methods.linear_pool import LinearPool
from kcbayes.methods.medians import Median, WeightedMedian
from kcbayes.methods.method import Method
from kcbayes.methods.own_estimator import FromScatter, Simulated
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.own_method import declared
from kcbayes.model.source import Source
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.vectors import VectorBias
from kcbayes.protocol.protocol import Protocol

METHODS: dict[str, type[Method]] = {
    "gls": LeastSquares,
    "median": Median,
    "weighted-median": WeightedMedian,
    "algorithm-a": AlgorithmA,
    "linear-pool": LinearPool,
    "knapp-hartung": KnappHartung,
    "bootstrap": Bootstrap,
    "hierarchical-normal": Hierarchical,
    "hierarchical-laplace": Hierarchical,
    "hierarchical-student-t": Hierarchical,
    "hierarchical-skew-t": Hierarchical,
    "mean": FromScatter,
    "sample-median": FromScatter,
}


def kind_of(c: Comparison) -> type[Method]:
    """Return the class of a comparison's method."""
    estimator = c.settings.estimator
    if isinstance(estimator, str):
        return METHODS[estimator]
    return FromScatter if declared("estimator", estimator).from_scatter else Simulated


def method_of(
    c: Comparison, protocol: Protocol | None = None, sources: Sequence[Source] | None = None
) -> Method:
    """Return the method that a comparison names, ready to be applied to it.

    A study may put in its own protocol for the same subset, or its own sources of error.
    """
    return kind_of(require_comparison(c)).of(c, protocol, sources)


def linear_fit(c: Comparison, need: str) -> Fitted:
    """Return the linear map of a scalar or a vector. ``need`` is why an analysis asks for it."""
    if require_comparison(c).components is not None:
        return VectorBias.of(c)
    return method_of(c).require_linear(need)


def is_quick(c: Comparison) -> bool:
    """Return whether a comparison's method fits without draws, DoE against the others included."""
    return kind_of(c).is_quick
