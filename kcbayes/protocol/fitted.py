"""One comparison under its protocol, in plain arrays: what every labelled result starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kcbayes.arrays import Mask
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.reduction import Reduction
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.source import Source
from kcbayes.protocol.chi_squared import ChiSquared, white_contrasts
from kcbayes.protocol.dark_uncertainty import Contrasts
from kcbayes.protocol.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Fitted:
    """The three stages of a fit.

    Attributes:
        listed_sources: the stated errors, also of the rows that are left out of the fit.
        reduction: what the data say before anything is chosen, with the stated errors.
        gls: the solution for the chosen weights, with τ among its errors.
    """

    comparison: Comparison
    listed_sources: Sequence[Source]
    reduction: Reduction
    tau: float
    gls: Constrained

    @classmethod
    def of(
        cls,
        c: Comparison,
        protocol: Protocol | None = None,
        sources: Sequence[Source] | None = None,
    ) -> Self:
        """A study may put in its own sources, or its own protocol for the same subset."""
        reduction = Reduction.of(require_comparison(c).errors(sources))
        choices, gls = (protocol or Protocol.of(c)).apply(reduction)
        return cls(c, sources or c.sources, reduction, float(choices.tau), gls)

    def contrasts(self) -> Contrasts:
        """Return the contrasts between the included participants, as they were stated."""
        free = self.reduction
        return Contrasts.among(self.comparison.included, free.effects, free.effects_covariance)

    def residual_test(self) -> ChiSquared:
        return ChiSquared(self.reduction.chi2, self.reduction.dof)

    def consistency_test(
        self, random: float = 1.0, systematic: float = 1.0, among: Mask | None = None
    ) -> ChiSquared:
        """Return Wald's test for equal Δ among the included, with factors on the stated u."""
        free, included = self.reduction, self.comparison.included if among is None else among
        covariance = random**2 * free.effects_random + systematic**2 * free.errors.A
        contrasts = white_contrasts(covariance, included, free.effects[:, None])
        return ChiSquared(float(np.sum(contrasts**2)), len(contrasts))

    def rescaled_test(self) -> ChiSquared:
        """Return that test with V0 rescaled by the Birge ratio, where that is above 0."""
        birge = self.residual_test().birge_ratio
        if birge > 0:
            return self.consistency_test(random=birge)
        return ChiSquared(np.nan, int(self.comparison.included.sum()) - 1)
