"""Sweeps of the size of one error source, and of one correlation."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.arrays import Mask, Vector, ratio
from kcbayes.errors import InputError, check_choice, check_points, refusal
from kcbayes.finding import Finding, answer, note, warning
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import checked_draws, plain_fit
from kcbayes.methods.method import Method
from kcbayes.model.comparison import Comparison
from kcbayes.model.error_model import DARK, INSTABILITY
from kcbayes.model.labels import as_names, find_participants, participant_key
from kcbayes.model.settings import WEIGHT_MODES
from kcbayes.model.source import Source, source_named
from kcbayes.montecarlo.progress import Progress, divided, finish
from kcbayes.montecarlo.running import resolve_seed
from kcbayes.problems.fitted import Fitted
from kcbayes.protocol.protocol import Protocol
from kcbayes.results.labelling import as_quoted
from kcbayes.results.measurands import Comparisons, Measurand, analysed
from kcbayes.results.precise import difference
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.refits import Sampling, largest_shift, refits_along, without_yardstick

FACTORS = (0.5, 1, 1.5, 2)
_USUAL = ("random", "round", "transfer", "specific", "systematic", DARK, "all")
_UNMOVED = 1e-6
"""The share of its u below which a move of an estimate is rounding error."""


def sweep(
    comparison: Comparisons,
    *,
    component: str = "systematic",
    factors: Iterable[float] = FACTORS,
    participants: Iterable[str] | str | None = None,
    weights: str = "held",
    draws: int | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the fit along ``factor``, with one source's uncertainties multiplied by it.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
        component: a source's name, or ``"all"`` for all the participants' own.
        factors: those by which its standard uncertainties are multiplied.
        participants: whose uncertainties change; by default everyone's.
        weights: ``"held"`` at those of the stated comparison, or ``"rederived"`` by its rule. An
            estimator that takes no weights from a rule is applied again at each point.
        draws: of each refit, for an estimator that draws. By default as many as a fit takes, or
            fewer where they would take more than some seconds in all.
        seed: for those draws. Without it, a new one is recorded.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> study = kc.sensitivity.sweep(kc.read("examples/ccqm-k25.csv"), component="all")
    >>> study["u_reference_value"].squeeze().round(2).values.tolist()
    [0.09, 0.18, 0.28, 0.37]
    """
    check_choice("weights", weights, WEIGHT_MODES)
    points = check_points("factors", factors, at_least=0)
    whose = None if participants is None else as_names(participants)
    draws, seed = checked_draws(draws), resolve_seed(seed)

    def of(measurand: Measurand[Comparison]) -> xr.Dataset:
        c = measurand.given
        method = method_of(c)
        sampling = Sampling.of(method, len(points) + 1, draws, seed)
        study = _Sweep(method, weights, points, sampling, measurand.progress)
        stated, protocol = method.base, in_weight_mode(method, weights)
        names = None if whose is None else find_participants(whose, c.participants, "participants")
        chosen = np.array([names is None or name in names for name in c.participants])
        known = dict.fromkeys([*(source.name for source in stated.gls.sources), *_USUAL])
        source = source_named(component, stated.gls.sources) or component
        check_choice("component", source, known)
        if source == DARK and protocol.dark is None and "tau" in study.stated:
            raise refusal("own-tau-is-no-source", estimator=method.name, option="component")
        _check_present(stated, source, chosen)
        if source == INSTABILITY or (source == DARK and protocol.estimates_tau):
            protocol = replace(protocol, estimates_instability=False)

        def changed(factor: float) -> Method:
            sources = scaled_sources(stated, source, np.where(chosen, factor, 1.0))
            dark = factor * stated.tau if source == DARK else protocol.dark
            return method_of(c, replace(protocol, dark=dark), sources)

        findings = []
        if source == "systematic" and any(s.name == "specific" for s in c.sources):
            findings.append(note("only-phi-swept"))
        options = {"component": source, "factors": points, "participants": names}
        return study.result("sweep", "factor", changed, options, findings)

    return analysed(comparison, of, progress)


def sweep_correlation(
    comparison: Comparisons,
    *,
    pair: Sequence[str],
    values: Iterable[float] = (0, 0.25, 0.5, 0.75, 0.9),
    weights: str = "held",
    draws: int | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the fit along ``r``, the correlation between two participants' systematic errors.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
        pair: the two participants.
        values: the correlations, from −1 to 1.
        weights: ``"held"`` at those of the stated comparison, or ``"rederived"`` by its rule. An
            estimator that takes no weights from a rule is applied again at each point.
        draws: of each refit, for an estimator that draws. By default as many as a fit takes, or
            fewer where they would take more than some seconds in all.
        seed: for those draws. Without it, a new one is recorded.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> c = kc.read("examples/ccqm-k25.csv")
    >>> kc.sensitivity.sweep_correlation(c, pair=["NIST", "NRC"], values=[0, 0.5]).sizes["r"]
    2
    """
    check_choice("weights", weights, WEIGHT_MODES)
    points, typed = check_points("values", values, at_least=-1, at_most=1), as_names(pair)
    draws, seed = checked_draws(draws), resolve_seed(seed)

    def of(measurand: Measurand[Comparison]) -> xr.Dataset:
        c = measurand.given
        method = method_of(c)
        names = find_participants(typed, c.participants, "pair")
        if len(set(names)) != 2:
            raise refusal("pair-needs-two")
        has_phi = any(source.name == "systematic" for source in c.sources)
        if "u_systematic" in c.listed_table or has_phi:
            for name in names:
                _check_present(method.base, "systematic", np.array(c.participants) == name)
        if not has_phi and c.design.rows > len(c.participants):
            c.replace(correlations=[(*names, 0.5)])  # raises: there is nothing to correlate
        keys = set(map(participant_key, names))
        others = [x for x in c.settings.correlations if set(map(participant_key, x[:2])) != keys]
        protocol = in_weight_mode(method, weights)

        def changed(r: float) -> Method:
            return method_of(c.replace(correlations=[*others, (*names, r)]), protocol)

        # A correlation can make a method draw that otherwise needs no draws.
        correlated = _first_possible(changed, [r for r in points if r]) or method
        sampling, findings = Sampling.of(correlated, len(points) + 1, draws, seed), []
        if correlated.ignores_correlations:
            findings.append(warning("swept-correlation-ignored", estimator=method.name))
        options = {"pair": names, "values": points}
        study = _Sweep(method, weights, points, sampling, measurand.progress)
        return study.result("correlation sweep", "r", changed, options, findings)

    return analysed(comparison, of, progress)


def _first_possible(changed: Callable[[float], Method], points: list[float]) -> Method | None:
    """Return the method at the first of some points at which there is one."""
    for point in points:
        with suppress(InputError):
            return changed(point)
    return None


class _Sweep:
    """The refits of one comparison at some points.

    Attributes:
        stated: the fit of the comparison as it is.
    """

    def __init__(
        self,
        method: Method,
        mode: str,
        points: list[float],
        sampling: Sampling,
        progress: Progress | None,
    ) -> None:
        self.method, self._mode, self._points, self._sampling = method, mode, points, sampling
        self._stages = iter(divided(progress, *[1] * (len(points) + 1)))
        self.stated = self._fit(method)

    def _fit(self, method: Method) -> xr.Dataset:
        """Return the fit that is next in turn."""
        stage = next(self._stages)
        result = plain_fit(method, self._sampling.seed, self._sampling.draws, stage)
        finish(stage)
        return result

    def result(
        self,
        kind: str,
        dim: str,
        changed: Callable[[float], Method],
        options: dict[str, Any],
        findings: list[Finding],
    ) -> xr.Dataset:
        """Return the fits along ``dim``. ``changed`` gives the method at each point."""
        result, failures = refits_along(
            self.stated, dim, self._points, lambda point: self._fit(changed(point))
        )
        mode = recorded_mode(self.method, self._mode)
        options = {**options, "weights": mode, **self._sampling.options}
        findings = [
            *findings,
            *failures,
            without_yardstick(self.stated) or self._answer(result, dim),
        ]
        result.attrs = provenance(self.method.comparison, kind, options, findings)
        return result

    def _answer(self, result: xr.Dataset, dim: str) -> Finding:
        """Return what was held, how far the reference values move, and who crosses |En| = 1."""
        method, stated = self.method, self.stated
        u = np.concatenate([stated[f"u_{kind.name}"] for kind in method.design.kinds])
        shifts = ratio(abs(difference(result, stated, "estimate")).to_numpy(), u)
        if method.weights is None:
            case = "estimator-reapplied" if method.linear is None else "no-weights"
        elif self._mode == "rederived":
            case = "rederived"
        else:
            case = "held-and-moved" if (shifts > _UNMOVED).any() else "held"
        en, stated_en = as_quoted(result)["en"], as_quoted(stated)["en"]
        crosses = ((abs(en) > 1) != (abs(stated_en) > 1)) & en.notnull()
        shift = largest_shift(result)[1]
        return answer(
            "swept",
            details=[note("sweep-reweighs-rows")] if case == "held-and-moved" else [],
            case=case,
            artefacts=len(method.design.artefacts),
            shift=shift if shift >= _UNMOVED else 0.0,
            participant=result["participant"].values[crosses.any(dim).values],
        )


def in_weight_mode(method: Method, mode: str) -> Protocol:
    """Return a method's protocol, with any weights that it has ``"held"`` or ``"rederived"``."""
    if mode == "held" and method.weights is not None:
        return replace(method.base.protocol, weights=method.weights)
    return method.base.protocol


def recorded_mode(method: Method, mode: str) -> str | None:
    """Return the mode of the weights that a result records, or None for an estimator without."""
    return None if method.weights is None and method.linear is None else mode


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
        raise refusal("rows-left-without-u")
    return sources


def _check_present(stated: Fitted, component: str, chosen: Mask) -> None:
    """Refuse to sweep a source that the chosen participants do not have, or cannot change."""
    errors = stated.listed.take(stated.comparison.used | stated.comparison.doe_rows)
    errors = errors.with_dark(stated.tau)
    mine = chosen[errors.design.participant]
    present = list(dict.fromkeys(source.name for source in errors.sources if source.u[mine].any()))
    if not present:
        raise refusal("nobody-to-sweep")
    if component == DARK and not chosen.all():
        raise refusal("tau-is-for-everyone", option="participants")
    if any(s.name == component and s.kind == "given" for s in errors.sources) and not chosen.all():
        raise refusal("given-value-is-for-everyone", option="participants")
    if component != "all" and component not in present:
        whose = [] if chosen.all() else errors.design.names(chosen)
        raise refusal("no-such-source", participant=whose, source=component, sources=present)
