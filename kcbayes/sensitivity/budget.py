"""Where does each uncertainty come from?"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from kcbayes.arrays import Matrix, ratio
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.estimator import Estimator
from kcbayes.model.comparison import Comparison
from kcbayes.model.design import indicator
from kcbayes.model.source import Source
from kcbayes.protocol.fitted import Fitted
from kcbayes.results.labelling import Scale, Units, Variable, labelled, text_array
from kcbayes.results.provenance import provenance


def contributions(gls: Constrained) -> Iterator[tuple[Source, Matrix]]:
    """Yield each source with the variance that each of its groups gives to each parameter."""
    G = Estimator(gls).matrix() * (gls.u > 0)[:, None]
    for source in gls.errors.sources:
        M = G @ source.loading
        yield source, M * (M if source.correlation is None else M @ source.correlation)


def budget(comparison: Comparison) -> xr.Dataset:
    """Return ``variance(parameter, source, participant)``, which sums to the fit's variance.

    A correlation's term is shared equally between its two participants, and may be negative.
    """
    gls, design = Fitted.of(comparison).gls, comparison.design
    names = list(dict.fromkeys(source.name for source in gls.errors.sources))
    variance = np.zeros((design.size, len(names), len(design.participants)))
    for source, terms in contributions(gls):
        variance[:, names.index(source.name)] += terms @ indicator(source.owner, variance.shape[2])
    share = ratio(variance.sum(axis=2), gls.u[:, None] ** 2)
    variance *= Scale(comparison, gls.estimate).slope[:, None, None] ** 2

    typical = np.nan_to_num(share[design.theta]).mean(0)
    by_participant = ratio(variance.sum(1), variance.sum((1, 2))[:, None])[design.theta].mean(0)
    main, who = int(typical.argmax()), int(np.nan_to_num(by_participant).argmax())
    verdict = (
        f"On average, {100 * typical[main]:.0f} % of a reference value's variance comes from the "
        f"{names[main]} errors. The participant that gives most is {design.participants[who]}, "
        f"with {100 * by_participant[who]:.0f} %."
    )
    variables = {
        "variance": Variable(
            ("parameter", "source", "participant"),
            variance,
            "contribution to the variance",
            Units(comparison).covariance,
        ),
        "share": Variable(("parameter", "source"), share, "the source's share of the variance"),
    }
    attrs = provenance(comparison, "budget", verdict=verdict)
    return labelled(comparison, variables, attrs, source=text_array(names))
