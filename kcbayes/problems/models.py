"""The one place that chooses the model of bias for a comparison."""

from collections.abc import Sequence

from kcbayes.errors import refusal
from kcbayes.model.comparison import Comparison
from kcbayes.model.source import Source
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.free_bias import FreeBias
from kcbayes.problems.no_bias import NoBias
from kcbayes.protocol.protocol import Protocol


def solve(
    c: Comparison, protocol: Protocol | None = None, sources: Sequence[Source] | None = None
) -> Fitted:
    """Return a comparison's least-squares solution, whichever estimator it names.

    A study may put in its own protocol for the same subset, or its own sources of error.
    """
    if c.origin.is_blank:
        raise refusal("no-values-to-fit", file=c.origin.name)
    model = FreeBias if c.require_scalar().settings.has_bias else NoBias
    return model.under(c, protocol or Protocol.of(c), c.errors(sources))
