"""Where does each uncertainty come from?"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from kcbayes.arrays import Matrix, ratio
from kcbayes.finding import answer, note
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.gls.estimator import gain_of
from kcbayes.methods.catalogue import method_of
from kcbayes.model.comparison import Comparison
from kcbayes.model.design import indicator
from kcbayes.model.source import Source
from kcbayes.results.labelling import Scale, Units, Variable, labelled, text_array
from kcbayes.results.measurands import Comparisons, analysed
from kcbayes.results.provenance import provenance

_GIVEN = "(reference)"


def contributions(gls: Constrained | Differences) -> Iterator[tuple[Source, Matrix, Matrix]]:
    """Yield each source, with each parameter's covariance with its z, and with the rows' gain."""
    G = gain_of(gls)
    for source in gls.sources:
        M = G @ source.loading
        yield source, M if source.correlation is None else M @ source.correlation, G


def budget(comparison: Comparisons) -> xr.Dataset:
    """Return ``variance(parameter, source, participant)``, which sums to the fit's variance.

    The term of a correlation, or of an error that two participants share, is divided equally
    between them, and may be negative. Given reference values count as one more participant. Only
    an estimator that is linear in the results, as GLS is, has such a budget.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.

    >>> import kcbayes as kc
    >>> study = kc.sensitivity.budget(kc.read("examples/sir.csv"))
    >>> study["source"].values.tolist()
    ['random', 'systematic']
    """
    return analysed(comparison, lambda each: _budget(each.given))


def _budget(comparison: Comparison) -> xr.Dataset:
    fitted = method_of(comparison).require_linear("budget")
    gls, design = fitted.gls, comparison.design
    names = list(dict.fromkeys(s.name for s in gls.sources if s.u.any() or s is gls.sources[0]))
    owners = [*design.participants] if design.given is None else [*design.participants, _GIVEN]
    rows = np.full(len(gls.expected), len(owners) - 1)
    rows[: len(gls.y)] = gls.errors.design.participant
    variance = np.zeros((design.size, len(names), len(owners)))
    for source, with_z, G in (found for found in contributions(gls) if found[0].u.any()):
        by_row = G * with_z[:, source.group]
        variance[:, names.index(source.name)] += by_row @ indicator(rows, len(owners), source.u)
    share = ratio(variance.sum(axis=2), gls.u[:, None] ** 2)
    variance *= Scale(comparison, gls.estimate).slope[:, None, None] ** 2

    reasons = [note("budget-of-propagated-u")] if fitted.has_own_u else []
    if design.given is None:
        typical = np.nan_to_num(share[design.theta]).mean(0)
        of_each = ratio(variance.sum(1), variance.sum((1, 2))[:, None])[design.theta].mean(0)
        who = int(np.nan_to_num(of_each).argmax())
        verdict = answer(
            "main-source",
            reasons=reasons,
            source=names[typical.argmax()],
            share=typical.max(),
            participant=owners[who],
            share_of_participant=of_each[who],
            sources=np.count_nonzero(typical),
            artefacts=len(design.artefacts),
        )
    else:
        typical = np.nan_to_num(share[design.delta]).mean(0)
        verdict = answer("main-source-of-doe", source=names[typical.argmax()], share=typical.max())
    variables = {
        "variance": Variable(
            ("parameter", "source", "participant"),
            variance,
            "contribution to the variance",
            Units(comparison).covariance,
        ),
        "share": Variable(("parameter", "source"), share, "the source's share of the variance"),
    }
    attrs = provenance(comparison, "budget", None, [verdict])
    return labelled(
        comparison, variables, attrs, source=text_array(names), participant=text_array(owners)
    )
