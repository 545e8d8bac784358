"""Sweeps of the size of one error source, and of one correlation."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.arrays import Vector, ratio
from kcbayes.errors import InputError, check_choice, check_points
from kcbayes.model.comparison import Comparison
from kcbayes.model.error_model import INSTABILITY
from kcbayes.model.labels import as_names, find_participants, participant_key
from kcbayes.model.settings import WEIGHT_MODES
from kcbayes.model.source import Source, source_named
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.fitting import labelled_fit
from kcbayes.protocol.protocol import Protocol
from kcbayes.results.precise import difference
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.series import largest_shift, on_flips, series
from kcbayes.wording.phrases import listing

_USUAL = ("random", "round", "transfer", "specific", "systematic", "dark", "all")


def sweep(
    comparison: Comparison,
    *,
    component: str = "systematic",
    factors: Iterable[float] = (0.5, 1, 1.5, 2),
    participants: Iterable[str] | str | None = None,
    weights: str = "held",
) -> xr.Dataset:
    """Return the fit along ``factor``, with one source's uncertainties multiplied by it.

    Args:
        component: a source's name, or ``"all"`` for all the participants' own.
        participants: whose uncertainties change; by default everyone's.
        weights: ``"held"`` at those of the stated comparison, or ``"rederived"`` by its rule.
    """
    stated = Fitted.of(comparison)
    protocol = in_weight_mode(stated, weights)
    points = check_points("factors", factors, at_least=0)
    names = None
    if participants is not None:
        names = find_participants(as_names(participants), comparison.participants, "participants")
    chosen = np.array([names is None or name in names for name in comparison.participants])
    known = dict.fromkeys([*(source.name for source in stated.gls.sources), *_USUAL])
    component = source_named(component, stated.gls.sources) or component
    check_choice("component", component, known)
    _check_present(stated, component, chosen)
    if component == INSTABILITY or (component == "dark" and protocol.estimates_tau):
        protocol = replace(protocol, estimates_instability=False)

    def refit(factor: float) -> xr.Dataset:
        sources = scaled_sources(stated, component, np.where(chosen, factor, 1.0))
        dark = factor * stated.tau if component == "dark" else protocol.dark
        return labelled_fit(Fitted.of(comparison, replace(protocol, dark=dark), sources))

    notes = []
    if component == "systematic" and any(s.name == "specific" for s in comparison.sources):
        notes.append('Only φ was swept. The rest of u_systematic is the source "specific".')
    options = {"component": component, "factors": points, "participants": names, "weights": weights}
    return _result(stated, "sweep", "factor", points, refit, options, notes)


def sweep_correlation(
    comparison: Comparison,
    *,
    pair: Sequence[str],
    values: Iterable[float] = (0, 0.25, 0.5, 0.75, 0.9),
    weights: str = "held",
) -> xr.Dataset:
    """Return the fit along ``r``, the correlation between two participants' systematic errors."""
    stated = Fitted.of(comparison)
    protocol = in_weight_mode(stated, weights)
    points = check_points("values", values, at_least=-1, at_most=1)
    names = find_participants(as_names(pair), comparison.participants, "pair")
    if len(set(names)) != 2:
        raise InputError("pair: name two different participants.")
    has_phi = any(source.name == "systematic" for source in comparison.sources)
    if "u_systematic" in comparison.listed_table or has_phi:
        for name in names:
            _check_present(stated, "systematic", np.array(comparison.participants) == name)
    others = [
        entry
        for entry in comparison.settings.correlations
        if set(map(participant_key, entry[:2])) != set(map(participant_key, names))
    ]

    def refit(r: float) -> xr.Dataset:
        changed = comparison.replace(correlations=[*others, (*names, r)])
        return labelled_fit(Fitted.of(changed, protocol))

    if not has_phi and comparison.design.rows > len(comparison.participants):
        comparison.replace(correlations=[(*names, 0.5)])  # raises: there is nothing to correlate
    options = {"pair": names, "values": points, "weights": weights}
    return _result(stated, "correlation sweep", "r", points, refit, options, [])


def in_weight_mode(stated: Fitted, mode: str) -> Protocol:
    """Return the comparison's protocol, with its weights ``"held"`` or ``"rederived"``."""
    protocol = Protocol.of(stated.comparison)
    held = check_choice("weights", mode, WEIGHT_MODES) == "held"
    return replace(protocol, weights=stated.gls.weights) if held else protocol


def scaled_sources(stated: Fitted, component: str, factors: Vector) -> list[Source]:
    """Return the sources, with one or ``"all"`` own ones times each participant's factor."""
    c, sources = stated.comparison, list(stated.listed.sources)
    for k, source in enumerate(sources):
        if component == source.name or (component == "all" and source.is_own):
            sources[k] = source.scaled(factors[c.listed.participant])
            if source.kind == "artefact" and np.ptp(factors):
                sources[k] = replace(sources[k], kind="group")
    errors, who = c.errors(sources).take(c.used), c.design.participant
    if stated.instability is not None:
        errors = errors.with_instability(0.0)  # which its estimate may be
    first, *others = errors.V0_sources
    no_random = sum((source.u * source.alone for source in others), first.u) == 0
    nothing = sum(source.u for source in errors.sources if source.kind != "given") == 0
    singular = first.correlation is not None and len(who) > len(factors) and not first.u.all()
    if np.any(nothing) or singular or (no_random & (np.bincount(who)[who] > 1)).any():
        raise InputError("That leaves rows without the uncertainty that a fit needs.")
    return sources


def _check_present(stated: Fitted, component: str, chosen: Any) -> None:
    errors = stated.listed.take(stated.comparison.used | stated.comparison.doe_rows)
    errors = errors.with_dark(stated.tau)
    mine = chosen[errors.design.participant]
    present = list(dict.fromkeys(source.name for source in errors.sources if source.u[mine].any()))
    if not present:
        raise InputError("participants: name at least one.")
    if component == "dark" and not chosen.all():
        raise InputError("τ is one spread for everyone, so it cannot be swept for some alone.")
    if any(s.name == component and s.kind == "given" for s in errors.sources) and not chosen.all():
        raise InputError("A given value is the same for everyone, so it cannot be swept for some.")
    if component != "all" and component not in present:
        where = (
            "in this comparison" if chosen.all() else f"for {listing(errors.design.names(chosen))}"
        )
        raise InputError(
            f"There is no {component} uncertainty {where}, so "
            f"a sweep would be flat and only look robust. The sources are {listing(present)}."
        )


def _result(
    stated: Fitted,
    kind: str,
    dim: str,
    points: list[float],
    refit: Any,
    options: dict[str, Any],
    notes: list[str],
) -> xr.Dataset:
    fit = labelled_fit(stated)
    result, failures = series(fit, dim, points, refit)
    _, largest = largest_shift(result)
    u = np.sqrt(np.diag(fit["covariance"]))
    shifts = ratio(abs(difference(result, fit, "estimate")).to_numpy(), u)
    if not stated.comparison.settings.has_bias:
        explanation = "Without a free bias there are no weights to hold: the covariance sets them."
    elif options["weights"] == "rederived":
        explanation = (
            "The weight rule was applied again at each point, which can move the estimates."
        )
    elif not (shifts > 1e-6).any():
        explanation = (
            "With the weights held, the estimates stay as they are and only the uncertainties "
            "change. Rederived weights could move them."
        )
    else:
        explanation = "The weights were held, but this changes V0, which weighs the rows."
    moves = f" The reference values move by up to {largest:.2g} of their uncertainty."
    verdict = f"{explanation}{moves if largest >= 1e-6 else ''} {on_flips(result, fit, dim)}"
    result.attrs = provenance(stated.comparison, kind, options, notes + failures, verdict)
    return result
