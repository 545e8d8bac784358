"""The result of an estimator other than GLS, as a labelled fit."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from kcbayes.arrays import Vector
from kcbayes.errors import InputError
from kcbayes.estimators.catalogue import estimator_of
from kcbayes.estimators.estimator import Consensus, Estimator
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Runner, one_blas_thread
from kcbayes.protocol.estimates import against_others, dark_variables, instability_variables, scores
from kcbayes.protocol.findings import chi2_findings, on_instability
from kcbayes.protocol.fitting import bilateral, by_row, chi2_tests
from kcbayes.protocol.others import without_each
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.residuals import residuals
from kcbayes.results.labelling import Scale, Units, Variable, estimates, intervals, labelled
from kcbayes.results.provenance import provenance
from kcbayes.wording.phrases import listing

_SECONDS_FOR_OTHERS, _MOST_SECONDS = 3, 40
_FEW_DRAWS, _FAR_OUT = 1000, 3


@one_blas_thread()
def consensus_fit(
    c: Comparison, estimator: Estimator, draws: int | None, runner: Runner, with_others: bool
) -> xr.Dataset:
    found = estimator.fitted(draws or estimator.usual_draws, runner)
    base, delta = estimator.base, c.design.delta
    origin, units, notes = base.gls.origin, Units(c), [*found.notes, *on_instability(base)]
    scale = Scale(c, origin + found.quoted.estimate)
    estimate, lower, upper = (scale.values(origin + x) for x in found.quoted[:1] + found.quoted[2:])
    doe, u = estimate.nearest[delta], found.quoted.u * scale.slope
    weights = np.full(len(doe), np.nan) if found.weights is None else found.weights
    variables = {
        **estimates(c, estimate, u),
        **scores(
            c, doe, u[delta], Variable("participant", weights, "share in the reference value")
        ),
        **intervals(c, lower, upper, "95 % interval"),
        **instability_variables(base, units.doe),
    }
    if found.dark is not None:
        is_credible = estimator.name.startswith("hierarchical")
        variables |= dark_variables(
            *found.dark, units.doe, "credible" if is_credible else "Q-profile"
        )
    if with_others:
        others = partial(_others, c, estimator, found, replace(runner, progress=None), notes)
        variables |= against_others(c, others, notes)
        notes += _on_hiding(c, variables)
    if 0 < found.draws < _FEW_DRAWS:
        notes.append(
            f"Warning: {found.draws} draws are too few to rely on. Take {_FEW_DRAWS:,} or more."
        )
    if found.plain_median is not None:
        plain = scale.values(origin[:1] + found.plain_median)
        variables["plain_median"] = Variable(
            "artefact", plain, "median of the results", units.value
        )
    if found.robust_sd is not None:
        variables["robust_sd"] = Variable(
            (), found.robust_sd, "robust standard deviation", units.doe
        )
    test, (residual, normalised) = base.consistency_test(), residuals(base)
    variables |= {
        **bilateral(doe, found.between, units.doe),
        "estimate": Variable("parameter", estimate + 0.0, "estimate", units.parameter),
        **by_row(base, residual, normalised),
        **chi2_tests(base, test),
    }
    options = {"draws": found.draws, "seed": runner.seed} if found.draws else {}
    verdict = " ".join(chi2_findings(base, test, normalised))
    return labelled(c, variables, provenance(c, "fit", options, notes, verdict))


def _on_hiding(c: Comparison, variables: Mapping[str, Variable]) -> list[str]:
    """An outlier among few can widen its own U so much that its En never passes 1."""
    en, doe, u = (variables[name].values for name in ("en", "doe_others", "u_doe_others"))
    hidden = (np.abs(en) <= 1) & (np.abs(doe) > _FAR_OUT * u)
    return [
        f"A result's pull on the reference value and on U can keep its |En| below 1. Against the "
        f"others alone (doe_others), {listing(c.design.names(hidden))} would be out by over "
        f"{_FAR_OUT} u."
    ] * bool(hidden.any())


def _others(
    c: Comparison, estimator: Estimator, found: Consensus, runner: Runner, notes: list[str]
) -> tuple[Vector, Vector]:
    """Return each DoE, less the offset, by the whole protocol without its participant, and u."""
    protocol, delta = Protocol.whole(c), c.design.delta
    doe, u = found.quoted.estimate[delta].copy(), found.quoted.u[delta].copy()
    members = np.flatnonzero(protocol.included)
    draws = min(found.draws, estimator.affordable(len(members), _SECONDS_FOR_OTHERS))
    if len(members) * estimator.seconds(draws) > _MOST_SECONDS:
        raise InputError(
            "A fit for each participant would take too long. The study leave-one-out gives it, "
            "with --how exclude."
        )
    subsets = protocol.included & ~np.eye(len(doe), dtype=bool)
    if protocol.selection:
        subsets = without_each(replace(protocol, dark=None), estimator.base.reduction).included
    for i in members:
        doe[i] = u[i] = np.nan
        with suppress(InputError):  # The others give no result.
            other = estimator_of(c.replace(exclude=c.design.names(~subsets[i])))
            assert other is not None
            quoted = other.fitted(draws or other.usual_draws, runner).quoted
            doe[i], u[i] = quoted.estimate[delta][i], quoted.u[delta][i]
    if draws < found.draws:
        notes.append(f"Each doe_others took only {draws:,} draws.")
    return doe, u
