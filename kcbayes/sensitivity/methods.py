"""The reference values and DoE under every method that the committees use."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import xarray as xr

from kcbayes.errors import InputError, check_count, refusal
from kcbayes.finding import Finding, answer, note
from kcbayes.methods import costs
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import plain_fit
from kcbayes.methods.method import Method
from kcbayes.model.comparison import Comparison
from kcbayes.model.settings import ESTIMATORS, RULES, SELECTIONS, SUBSET, TAU_ESTIMATORS
from kcbayes.montecarlo.progress import Progress, divided, finish
from kcbayes.montecarlo.running import resolve_seed
from kcbayes.results.labelling import Units, Variable, as_quoted, as_variables
from kcbayes.results.measurands import Comparisons, analysed
from kcbayes.results.precise import names_of
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.refits import largest_shift, refits_along, without_yardstick

_SHOWN = ["reference_value", "u_reference_value", "doe", "u_doe", "included", "weight"]
_FIRST = (
    "inverse-variance", "equal", "minimum-variance", "cut-off", "power-moderated",
    "dersimonian-laird", "mandel-paule", "reml", SUBSET, *ESTIMATORS[1:],
)  # fmt: skip
"""Programs may go by the places of these."""
_OPTIONS: dict[str, dict[str, Any]] = {
    **{name: {"weights": name} for name in RULES},
    **{name: {"dark": name} for name in TAU_ESTIMATORS},
    **{name: {"select": name} for name in SELECTIONS},
    **{name: {"estimator": name} for name in ESTIMATORS[1:]},
    "birge-scale-factor": {"scale_factor": "birge"},
    "pdg": {"scale_factor": "pdg"},
}
METHODS = {name: _OPTIONS[name] for name in (*_FIRST, *_OPTIONS)}
"""The options of each method that has a name."""
SECONDS_A_REFIT = 0.01
"""For a changed comparison, its least squares and its labels."""
ALWAYS = "median"
"""Every study has this estimator, with the draws that were asked for."""


def without_method(c: Comparison) -> Comparison:
    """Return the comparison with the plain weighted mean in place of its own method."""
    options = "weights", "dark", "scale_factor", "bias", "reference", "estimator"
    return c.under(dict.fromkeys(options))


def methods(
    comparison: Comparisons,
    *,
    draws: int = 100_000,
    seed: int = 0,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the results along ``method``: each rule and estimator that has a name.

    The comparison's own weights, dark uncertainty, scale factor, selected subset, estimator, bias
    and given reference are set aside; its other options hold. τ, the scale factors and the rules of
    exclusion go with inverse-variance weights.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
        draws: for the estimators that draw. A slow one takes fewer, with a note.
        seed: for those draws.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> study = kc.sensitivity.methods(kc.read("examples/ccm-m-k8.csv"), draws=2000)
    >>> print(f"{study['weight'].sel({'method': 'equal'}).max().item():.1f}")
    0.1
    """
    draws, seed = check_count("draws", draws, at_least=2), resolve_seed(seed)
    return analysed(
        comparison,
        lambda each: some_methods(each.given, [*METHODS], draws, seed, each.progress),
        progress,
    )


def _method(plain: Comparison, name: str) -> Method:
    """Return one of ``METHODS`` for a comparison that has no method of its own."""
    return method_of(plain.under(METHODS[name]))


def _draws_of(cost: costs.Cost, name: str, draws: int) -> int:
    """Return the draws that a method takes of those that were asked for."""
    return draws if name == ALWAYS else min(draws, cost.affordable(1, costs.ONE_OF_THE_METHODS))


def _seconds(plain: Comparison, name: str, draws: int) -> float:
    """Return the seconds that one of ``METHODS`` should take. Only an estimator can be slow."""
    with suppress(InputError):
        if name in ESTIMATORS[1:]:
            cost = _method(plain, name).cost()
            if not cost.exceeds(1, taken := _draws_of(cost, name, draws), costs.ONE_OF_THE_METHODS):
                return SECONDS_A_REFIT + cost.seconds(taken)
    return SECONDS_A_REFIT


def some_methods(
    c: Comparison, names: Sequence[str], draws: int, seed: int, progress: Progress | None = None
) -> xr.Dataset:
    """Return the study ``methods`` of one comparison, for some of ``METHODS``."""
    try:
        plain = without_method(c.unselected())
    except InputError as error:
        if error.faults[0].code != "unlinked-groups":
            raise
        raise refusal("no-other-method", is_given=bool(c.settings.reference)) from None
    unit, remarks = Units(c).doe, list[Finding]()
    own, own_method = str(c.settings.estimator), method_of(c)
    repeated = own if c.settings.dark is None and not c.selection else None
    seconds = [
        _seconds(plain, name, draws) if progress and name != repeated else 0 for name in names
    ]
    cost = own_method.cost()
    of_own, *of_each = divided(progress, cost.seconds(_draws_of(cost, own, draws)), *seconds)
    stages = dict(zip(names, of_each, strict=True))

    def fitted(method: Method, name: str, stage: Progress | None) -> xr.Dataset:
        cost, budget = method.cost(), costs.ONE_OF_THE_METHODS
        taken = _draws_of(cost, name, draws)
        if cost.exceeds(1, taken, budget) and name not in (ALWAYS, own):
            raise refusal("method-too-slow", estimator=name)
        if 0 < taken < draws:
            remarks.append(note("method-took-fewer-draws", estimator=name, draws=taken))
        if method.ignores_correlations:
            remarks.append(note("method-ignores-correlations", estimator=name))
        result = plain_fit(method, seed, taken, stage)
        finish(stage)
        tau = Variable((), float(result.get("tau", 0.0)), "dark uncertainty", unit)
        return as_quoted(result)[names_of(result, *_SHOWN)].assign(as_variables({"tau": tau}))

    def refit(name: str) -> xr.Dataset:
        return stated if name == repeated else fitted(_method(plain, name), name, stages[name])

    stated = fitted(own_method, own, of_own)
    result, findings = refits_along(stated, "method", names, refit)
    name, shift = largest_shift(result)
    moves_most = answer("method-moves-most", method=name, shift=shift, artefacts=len(c.artefacts))
    verdict = without_yardstick(stated) or moves_most
    options = {"draws": draws, "seed": seed}
    result.attrs = provenance(c, "methods", options, [*findings, *remarks, verdict])
    return result
