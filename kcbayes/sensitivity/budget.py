"""Where does each uncertainty come from?"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from kcbayes.arrays import Matrix, ratio
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.gls.estimator import gain_of
from kcbayes.model.comparison import Comparison
from kcbayes.model.design import indicator
from kcbayes.model.source import Source
from kcbayes.protocol.fitted import Fitted
from kcbayes.results.labelling import Scale, Units, Variable, labelled, text_array
from kcbayes.results.provenance import provenance

_GIVEN = "(reference)"


def contributions(gls: Constrained | Differences) -> Iterator[tuple[Source, Matrix, Matrix]]:
    """Yield each source, with each parameter's covariance with its z, and with the rows' gain."""
    G = gain_of(gls)
    for source in gls.sources:
        M = G @ source.loading
        yield source, M if source.correlation is None else M @ source.correlation, G


def budget(comparison: Comparison) -> xr.Dataset:
    """Return ``variance(parameter, source, participant)``, which sums to the fit's variance.

    The term of a correlation, or of an error that two participants share, is divided equally
    between them, and may be negative. Given reference values count as one more participant.
    """
    fitted = Fitted.of(comparison)
    gls, design = fitted.gls, comparison.design
    names = list(dict.fromkeys(s.name for s in gls.sources if s.u.any() or s is gls.sources[0]))
    owners = [*design.participants, *[_GIVEN] * (design.given is not None)]
    rows = np.full(len(gls.expected), len(owners) - 1)
    rows[: len(gls.y)] = gls.errors.design.participant
    variance = np.zeros((design.size, len(names), len(owners)))
    for source, with_z, G in (found for found in contributions(gls) if found[0].u.any()):
        by_row = G * with_z[:, source.group]
        variance[:, names.index(source.name)] += by_row @ indicator(rows, len(owners), source.u)
    share = ratio(variance.sum(axis=2), gls.u[:, None] ** 2)
    variance *= Scale(comparison, gls.estimate).slope[:, None, None] ** 2

    typical = np.nan_to_num(share[design.theta]).mean(0)
    by_participant = ratio(variance.sum(1), variance.sum((1, 2))[:, None])[design.theta].mean(0)
    main, who = int(typical.argmax()), int(np.nan_to_num(by_participant).argmax())
    verdict = (
        f"On average, {100 * typical[main]:.0f} % of a reference value's variance comes from the "
        f"{names[main]} errors. The participant that gives most is {owners[who]}, "
        f"with {100 * by_participant[who]:.0f} %."
    )
    if design.given is not None:
        of_doe = np.nan_to_num(share[design.delta]).mean(0)
        verdict = (
            f"The reference values are given. On average, {100 * of_doe.max():.0f} % of a DoE's "
            f"variance comes from the {names[of_doe.argmax()]} errors."
        )
    verdict += (
        " The budget is of the propagated u, not of the power-moderated mean's own."
        * fitted.has_own_u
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
    attrs = provenance(comparison, "budget", None, (), verdict)
    return labelled(
        comparison, variables, attrs, source=text_array(names), participant=text_array(owners)
    )
