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
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.source import Source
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
}


def method_of(
    c: Comparison, protocol: Protocol | None = None, sources: Sequence[Source] | None = None
) -> Method:
    """Return the method that a comparison names, ready to be applied to it.

    A study may put in its own protocol for the same subset, or its own sources of error.
    """
    return METHODS[require_comparison(c).settings.estimator].of(c, protocol, sources)


def is_quick(c: Comparison) -> bool:
    """Return whether a comparison's method fits without draws, DoE against the others included."""
    return METHODS[c.settings.estimator].is_quick
