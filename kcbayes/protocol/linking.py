"""Link a regional comparison to a primary one through the participants of both."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import linalg

from kcbayes.arrays import (
    Codes,
    Matrix,
    Vector,
    correlation_of,
    diagonal,
    ratio,
    standard_deviation,
    symmetric_root,
)
from kcbayes.errors import InputError, check_number, listing
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import find_participants, participant_key
from kcbayes.protocol.chi_squared import LEVEL, ChiSquared, white_contrasts
from kcbayes.protocol.fitted import Fitted
from kcbayes.results.labelling import K_EXPANDED, Units, Variable, labelled, text_array
from kcbayes.results.provenance import provenance


def link(
    primary: Comparison,
    regional: Comparison,
    *,
    correlation: float | Mapping[str, float] | None = None,
) -> xr.Dataset:
    """Return the regional participants' DoE against the primary comparison's reference value.

    A participant in both has the same Δ in both, and keeps its primary DoE. Nothing in the
    primary comparison changes, and the regional weights do not matter.

    Args:
        correlation: between a linking participant's φ in the two comparisons, for all or by
            name. The default is 1. A table with only ``u`` has no φ: then it must be given, and
            applies to ``u``.
    """
    first, second = Fitted.of(primary), Fitted.of(regional)
    notes = _check_alike(primary, regional)
    position = {participant_key(name): i for i, name in enumerate(primary.participants)}
    keys = [participant_key(name) for name in regional.participants]
    linking = np.array([key in position for key in keys])
    if not linking.any():
        raise InputError(
            "No participant took part in both comparisons, so nothing links them. Check that a "
            "linking participant has the same name in both tables."
        )
    here, there = np.flatnonzero(linking), np.array([position[k] for k in keys if k in position])
    names = [regional.participants[i] for i in here]

    # One vector holds the primary DoE and then the regional effects, whose zero is arbitrary.
    delta, n = primary.design.delta, len(primary.participants)
    x = np.concatenate([first.gls.estimate[delta], second.reduction.effects])
    shared = first.gls.F[delta, delta] @ _shared_error(
        first, second, there, here, correlation, notes
    )
    S = np.block(
        [
            [first.gls.solution.covariance[delta, delta], shared],
            [shared.T, second.reduction.effects_random + second.gls.errors.A],
        ]
    )
    identity = np.eye(len(x))
    offsets = identity[there] - identity[n + here]
    disagreement = white_contrasts(offsets @ S @ offsets.T, np.ones(len(here), bool), offsets)
    if np.isnan(disagreement).any():
        raise InputError(
            "With this correlation the linking participants' offsets have no uncertainty, so "
            "they cannot be combined. Lower the correlation."
        )
    # GLS: start from any one link, and take out what the links' disagreement predicts of it.
    linked = identity[n:] + offsets[0]
    linked -= (linked @ S @ disagreement.T) @ disagreement
    linked[here] = identity[there]

    covariance, cross = linked @ S @ linked.T, linked @ S[:, :n]
    doe, u = linked @ x, standard_deviation(diagonal(covariance))
    u_across = standard_deviation(u[:, None] ** 2 + diagonal(S)[:n] - 2 * cross)
    u_across[here, there] = 0.0
    test = ChiSquared(float(np.sum((disagreement @ x) ** 2)), len(here) - 1)
    unit, across = Units(primary).doe or Units(regional).doe, ("participant", "participant_other")
    variables = {
        "doe": Variable("participant", doe, "DoE against the primary reference value", unit),
        "u_doe": Variable("participant", u, "standard uncertainty of the DoE", unit),
        "expanded_u_doe": Variable(
            "participant", K_EXPANDED * u, "expanded uncertainty of the DoE (k = 2)", unit
        ),
        "en": Variable("participant", ratio(doe, K_EXPANDED * u), "DoE over its expanded u"),
        "linking": Variable("participant", linking, "participant took part in both"),
        "bilateral": Variable(across, doe[:, None] - x[:n], "regional less primary DoE", unit),
        "u_bilateral": Variable(across, u_across, "standard uncertainty of bilateral", unit),
        **test.variables("link", "for the agreement of the linking participants"),
    }
    notes += [f"Primary comparison: {note}" for note in primary.notes]
    given = dict(correlation) if isinstance(correlation, Mapping) else correlation
    options = json.loads(json.dumps({"correlation": given}, default=float))
    attrs = provenance(regional, "link", options, notes, _verdict(names, test))
    attrs |= {f"primary_{key}": value for key, value in primary.record.items()}
    return labelled(regional, variables, attrs, participant_other=text_array(primary.participants))


def _check_alike(primary: Comparison, regional: Comparison) -> list[str]:
    if primary.settings.relative != regional.settings.relative:
        raise InputError(
            "Only one of the comparisons is relative. Set relative on both or neither."
        )
    if primary.settings.relative or primary.unit == regional.unit:
        return []
    if primary.unit and regional.unit:
        raise InputError(
            f"The primary comparison is in {primary.unit} and the regional one in {regional.unit}. "
            "Give both in the same unit."
        )
    return [f"Only one table states a unit. Both were taken in {primary.unit or regional.unit}."]


def _shared_error(
    first: Fitted,
    second: Fitted,
    there: Codes,
    here: Codes,
    correlation: float | Mapping[str, float] | None,
    notes: list[str],
) -> Matrix:
    """Return the covariance between the participants' errors in the two comparisons."""
    sides = ((first.reduction, there), (second.reduction, here))
    for side, links in sides:
        varying = [s for s in side.errors.V0_sources if s.name == "systematic"]
        if varying and varying[0].group_u[links].any():
            raise InputError(
                'A linking participant has no single φ with varying_systematic="fully-correlated".'
                ' Use "common-part".'
            )
    names = [second.comparison.participants[i] for i in here]
    has_phi = np.all([diagonal(side.errors.A)[links] > 0 for side, links in sides], axis=0)
    if not has_phi.all() and correlation is None:
        raise InputError(
            f"A table gives no systematic uncertainty for {listing(np.array(names)[~has_phi])}, so "
            "it does not say how much of its error is the same in both comparisons. Give that as "
            "correlation (--correlation): 0 if none, near 1 if nearly all."
        )
    if not has_phi.all():
        notes.append("Without u_systematic, the correlation applies to the u of the own mean.")
    if first.tau or second.tau:
        notes.append("Dark errors are taken to be independent between the two comparisons.")

    reach = []
    for side, links in sides:
        whole = np.diag(diagonal(side.errors.A) == 0).astype(float)
        whole[links, links] = ~has_phi
        errors = side.errors.A + whole @ side.mean_covariance @ whole
        # Others' errors reach the other comparison only through the linking participants'.
        u, R = correlation_of(errors)
        reach.append(
            u[:, None] * R[:, links] @ linalg.pinvh(symmetric_root(R[np.ix_(links, links)]))
        )
    return np.asarray(reach[0] * _correlations(correlation, names) @ reach[1].T)


def _correlations(correlation: float | Mapping[str, float] | None, names: list[str]) -> Vector:
    if not isinstance(correlation, Mapping):
        correlation = dict.fromkeys(names, 1.0 if correlation is None else correlation)
    given = dict(
        zip(find_participants(correlation, names, "correlation"), correlation.values(), strict=True)
    )
    if len(given) < len(names):
        raise InputError(f"correlation: give one for each of {listing(names)}.")
    return np.array([check_number("correlation", given[n], at_least=-1, at_most=1) for n in names])


def _verdict(names: list[str], test: ChiSquared) -> str:
    if not test.dof:
        return f"{names[0]} alone links the comparisons, so the link cannot be tested."
    agree = "agree" if test.p >= LEVEL else "do not agree"
    finding = f"They {agree} on the offset between the two ({test})."
    return f"{listing(names)} link the comparisons. {finding}"
