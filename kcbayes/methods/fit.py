"""``kc.fit``: the estimate of any method as a labelled dataset."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.arrays import Matrix, Vector, diagonal, ratio, standard_deviation
from kcbayes.errors import InputError, check_choice, check_count, refusal
from kcbayes.finding import Finding, note, warning
from kcbayes.gls.theorem import Solution
from kcbayes.methods import costs
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.consistency import (
    birge_variables,
    chi2_variables,
    consistency_answer,
    on_instability,
)
from kcbayes.methods.least_squares import ESTIMANDS, FORMULATIONS, LeastSquares
from kcbayes.methods.method import Dark, Estimate, Method, Others
from kcbayes.methods.pilot import relative_to_pilot
from kcbayes.methods.subset import step_variables
from kcbayes.methods.vector_fit import vector_fit
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.progress import Progress
from kcbayes.montecarlo.running import Runner, resolve_seed
from kcbayes.montecarlo.tallies import K_95
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.vectors import VectorBias
from kcbayes.protocol.instability import testable
from kcbayes.results.labelling import (
    K_EXPANDED,
    Scale,
    Units,
    Variable,
    covariance_variables,
    en_of,
    estimates,
    intervals,
    labelled,
)
from kcbayes.results.measurands import Comparisons, Measurand, analysed, is_several
from kcbayes.results.provenance import provenance
from kcbayes.results.workers import OnExecutor, Workers

_FEW_DRAWS = 1000
_ROUNDING = 1e-9


def fit(
    comparison: Comparisons,
    *,
    method: str = "augmented",
    estimand: str = "participant-effect",
    draws: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the reference values and degrees of equivalence, by the comparison's estimator.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
        method: the formulation of GLS: ``"augmented"``, ``"null-space"``, ``"reprojection"``,
            ``"sutton"``, ``"white"`` or ``"woolliams"``. All give the same results.
        estimand: with ``"total-systematic-error"``, the DoE of GLS stand for Δ + φ, so A is left
            out of the covariance. The weights are the same either way.
        draws: for an estimator that draws; by default up to 100,000.
        seed: one seed gives one result, on any workers. Without it, a new one is recorded.
        workers: the number of threads for the draws; by default one for each core, up to 8.
        executor: runs the blocks of draws in place of those threads, and whole measurands where
            their fits are slow. With a function of your own, every measurand stays in this thread.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> result = kc.fit(kc.read("examples/ccqm-k25.csv"))
    >>> print(f"{result['reference_value'].item():.2f} {result['u_reference_value'].item():.2f}")
    33.30 0.18
    """
    draws, seed = checked_draws(draws), resolve_seed(seed)
    # A user's function may not pickle, or may not bear being called from two threads.
    can_travel = is_several(comparison) and not any(
        require_comparison(c).settings.functions for c in comparison.values()
    )
    who = OnExecutor if executor is not None and can_travel else Workers
    task = partial(_labelled_fit, method, estimand, draws, seed)
    return analysed(comparison, task, progress, who(workers, executor))


def _labelled_fit(
    method: str, estimand: str, draws: int | None, seed: int, turn: Measurand[Comparison]
) -> xr.Dataset:
    return labelled_fit(turn.given, turn.runner(seed), draws, method=method, estimand=estimand)


def labelled_fit(
    c: Comparison, runner: Runner, draws: int | None = None, with_others: bool = True, **form: str
) -> xr.Dataset:
    """Return the fit of a scalar or a vector. ``form`` holds the keywords of ``method_for``."""
    if c.components is None:
        return Fit(method_for(c, **form), runner, draws, with_others).labelled()
    for name, choices in ("method", FORMULATIONS), ("estimand", ESTIMANDS):
        if check_choice(name, form.get(name, choices[0]), choices) != choices[0]:
            raise refusal("analysis-not-for-vectors", analysis="formulation", option=name)
    return vector_fit(VectorBias.of(c))


def fit_seconds(method: Method, draws: int | None = None) -> tuple[float, float]:
    """Return the seconds that a method's estimate should take, and its DoE against the others."""
    cost, count = method.cost(), int(method.comparison.included.sum())
    draws = (draws or cost.usual_draws) if cost.usual_draws else 0
    if (cost.draws_serve_all or not draws) and method.comparison.selection is None:
        return cost.seconds(draws), cost.seconds(draws) / 2  # Nobody needs a refit.
    each = min(draws, cost.affordable(count, costs.AGAINST_OTHERS))
    others = 0 if cost.exceeds(count, each, costs.AGAINST_OTHERS) else count * cost.seconds(each)
    return cost.seconds(draws), others


def checked_draws(draws: Any) -> int | None:
    """Return a number of draws that a user gave, or None for the usual number."""
    return None if draws is None else check_count("draws", draws, at_least=2)


def method_for(
    c: Comparison, method: str = FORMULATIONS[0], estimand: str = ESTIMANDS[0]
) -> Method:
    """Return a comparison's method, with the keywords ``method`` and ``estimand`` of ``fit``."""
    check_choice("estimand", estimand, ESTIMANDS)
    check_choice("method", method, FORMULATIONS)
    usual = method_of(c)
    if (method, estimand) == (FORMULATIONS[0], ESTIMANDS[0]):
        return usual
    usual.require_linear("formulation")
    return LeastSquares(c, usual.base, method, estimand)


class Fit:
    """A method's estimate for its comparison, and the labels for it.

    Attributes:
        variables: those that have at most one number for each parameter, which are all that a
            table of results needs.
        findings: the notes and warnings that the comparison itself does not have.
    """

    def __init__(
        self, method: Method, runner: Runner, draws: int | None = None, with_others: bool = True
    ) -> None:
        """Without the others, the fit has no ``doe_others``, which can take a fit for each."""
        c, base = method.comparison, method.base
        self.method, self._seed, self._units = method, runner.seed, Units(c)
        seconds = fit_seconds(method, draws) if with_others and runner.progress else (1, 0)
        own, of_refits = runner.divided(*seconds)
        self.estimate = estimate = method.estimate(draws or method.cost().usual_draws, own)
        self._scale = Scale(c, base.gls.origin + estimate.value)
        self._values = self._scale.values(base.gls.origin + estimate.value)
        self.findings = findings_of(method, estimate)
        u = estimate.propagated_u * self._scale.slope
        self.variables = {
            **estimates(c, self._values, u),
            **self._scores(self._values.nearest[c.design.delta], u[c.design.delta]),
            **self._intervals(),
            **_dark_variables(estimate.dark, self._units.doe),
            **_instability_variables(base, self._units.doe),
            **_scale_variables(c, estimate.scale_factor),
            **step_variables(c),
            **estimate.variables,
        }
        if with_others:
            of_others, on_others = against_others(method, estimate, of_refits)
            self.variables |= of_others
            self.findings += on_others
        of_pilot, on_pilot = relative_to_pilot(method, estimate)
        self.variables |= of_pilot
        self.findings += on_pilot

    def labelled(self) -> xr.Dataset:
        """Return the whole result, with its matrices, its residuals and its verdict."""
        method, estimate, units = self.method, self.estimate, self._units
        c, base = method.comparison, method.base
        assert estimate.differences is not None
        residual, u_residual = base.residuals()
        normalised = ratio(residual, u_residual)
        # A test that leaves out stated uncertainties gives no verdict on the participants.
        findings, test = list(self.findings), method.consistency_test()
        if test is None:
            test = base.consistency_test()
            findings.append(consistency_answer(base, test, estimate, normalised))
        variables = {
            **self.variables,
            **bilateral(*estimate.differences, units.doe),
            "estimate": Variable("parameter", self._values + 0.0, "estimate", units.parameter),
            **({} if estimate.linear is None else self._of_the_linear_map(estimate.linear)),
            "residual": Variable("measurement", residual, "value less the fitted value", units.doe),
            "normalised_residual": Variable(
                "measurement", normalised, "residual over its standard deviation"
            ),
            "in_fit": Variable("measurement", c.in_fit.copy(), "row enters the fit"),
            **chi2_variables(base, test),
            **birge_variables(c, test),
        }
        options: dict[str, Any] = method.options
        if estimate.draws:
            options |= {"draws": estimate.draws, "seed": self._seed}
        return labelled(c, variables, provenance(c, "fit", options, findings))

    def _scores(self, doe: Vector, u_doe: Vector) -> dict[str, Variable]:
        """Return U, En, the weights and who is included. An infinite uncertainty gives no En."""
        U, en, weights = K_EXPANDED * u_doe, en_of(doe, u_doe), self.estimate.weights
        along, included = "participant", self.method.comparison.included
        return {
            "expanded_u_doe": Variable(
                along, U, "expanded uncertainty of the DoE (k = 2)", self._units.doe
            ),
            "en": Variable(along, en, "DoE over its expanded uncertainty"),
            "weight": weight_variable(weights, len(doe)),
            "included": Variable(along, included.copy(), "participant is not excluded"),
        }

    def _intervals(self) -> dict[str, Variable]:
        """Return the ends of the method's own intervals, or ±1.96 u for the reference values."""
        c, origin = self.method.comparison, self.method.base.gls.origin
        if self.estimate.ends is not None:
            lower, upper = (self._scale.values(origin + end) for end in self.estimate.ends)
            return intervals(c, lower, upper, "95 % interval")
        half_width = K_95 * (self.estimate.u * self._scale.slope)
        ends = intervals(c, self._values + -half_width, self._values + half_width, "95 % interval")
        return {name: ends[name] for name in ("reference_value_lower", "reference_value_upper")}

    def _of_the_linear_map(self, solution: Solution) -> dict[str, Variable]:
        """Return the covariances, and the DoE on each artefact."""
        base, design, units = self.method.linear, self.method.design, self._units
        assert base is not None
        random = self._scale.covariance(solution.covariance_random)
        systematic = self._scale.covariance(solution.covariance_systematic)
        doe, u_doe = self._values.nearest[design.delta], self.variables["u_doe"].values
        of_cells, variance = base.doe_of_cells(doe, u_doe)
        value, u = np.full((2, len(design.participants), len(design.artefacts)), np.nan)
        value.flat[base.cells.places], u.flat[base.cells.places] = of_cells, np.sqrt(variance)
        cell = ("participant", "artefact")
        return {
            **covariance_variables(random, systematic, units),
            "doe_by_artefact": Variable(
                cell, value, "own mean less the reference value", units.doe
            ),
            "u_doe_by_artefact": Variable(
                cell, u, "standard uncertainty of doe_by_artefact", units.doe
            ),
        }


def plain_fit(
    method: Method, seed: int = 0, draws: int | None = None, progress: Progress | None = None
) -> xr.Dataset:
    """Return a method's labelled fit without ``doe_others``. The seed is for one that draws."""
    return Fit(method, Runner(seed, progress=progress), draws, with_others=False).labelled()


def findings_of(method: Method, estimate: Estimate) -> list[Finding]:
    """Return the notes and warnings on a method's estimate for its comparison."""
    findings = [*on_instability(method.base), *estimate.findings]
    if (settings := method.comparison.settings).tau_scale is not None and not settings.has_prior:
        findings.append(note("unused-tau-scale"))
    if 0 < estimate.draws < _FEW_DRAWS:
        findings.append(warning("too-few-draws", draws=estimate.draws, enough=_FEW_DRAWS))
    return findings


def weight_variable(weights: Vector | None, count: int) -> Variable:
    """Return the variable ``weight``, which is NaN for a value that is no weighted mean."""
    values = np.full(count, np.nan) if weights is None else weights
    return Variable("participant", values, "weight in the reference values")


def bilateral(effects: Vector, covariance: Matrix, unit: str) -> dict[str, Variable]:
    """Return the difference of each pair of participants, and its standard uncertainty."""
    variance, apart = diagonal(covariance), covariance.copy()
    np.fill_diagonal(apart, 0.0)
    u = standard_deviation(variance[:, None] + variance - apart - apart.T)
    np.fill_diagonal(u, 0.0)
    pair = ("participant", "participant_other")
    return {
        "bilateral": Variable(pair, effects[:, None] - effects, "DoE, row less column", unit),
        "u_bilateral": Variable(pair, u, "standard uncertainty of the bilateral DoE", unit),
    }


def against_others(
    method: Method, estimate: Estimate, runner: Runner
) -> tuple[dict[str, Variable], list[Finding]]:
    """Return the variables of the DoE against the others, and the findings on them.

    They are NaN, with the reason, if they cannot be had. A warning names those who pass only by
    their own part in the reference value and in U.
    """
    design, unit = method.design, Units(method.comparison).doe
    try:
        others = method.against_others(estimate, runner)
    except InputError as error:
        unknown = np.full(len(design.participants), np.nan)
        others = Others(unknown, unknown, [note("others-not-computed", reasons=error.faults)])
    doe, findings = (
        np.where(np.isnan(others.u), np.nan, others.doe + design.offset),
        [*others.findings],
    )
    plain = en_of(estimate.value[design.delta] + design.offset, estimate.u[design.delta])
    apart = en_of(doe, others.u)
    if (hidden := (np.abs(plain) <= 1) & (np.abs(apart) > 1 + _ROUNDING)).any():
        both = {"en": plain[hidden], "en_others": apart[hidden]}
        findings.append(warning("hidden-outlier", participant=design.names(hidden), **both))
    along = "participant"
    return {
        "doe_others": Variable(along, doe, "DoE by the protocol without it", unit),
        "u_doe_others": Variable(along, others.u, "standard uncertainty of doe_others", unit),
    }, findings


def _dark_variables(dark: Dark | None, unit: str) -> dict[str, Variable]:
    if dark is None:
        return {}
    text = f"end of the 95 % {dark.interval} interval of tau"
    return {
        "tau": Variable((), dark.tau, "dark uncertainty", unit),
        "tau_lower": Variable((), dark.ends[0], f"lower {text}", unit),
        "tau_upper": Variable((), dark.ends[1], f"upper {text}", unit),
        "u_doe_without_tau": Variable(
            "participant", dark.u_without, "standard uncertainty of the DoE without tau", unit
        ),
    }


def _scale_variables(c: Comparison, factor: float) -> dict[str, Variable]:
    if c.settings.scale_factor is None:
        return {}
    return {"scale_factor": Variable((), factor, "factor on every stated uncertainty")}


def _instability_variables(fitted: Fitted, unit: str) -> dict[str, Variable]:
    if fitted.comparison.settings.instability is None:
        return {}
    size = next(source.u[0] for source in fitted.listed.sources if source.kind == "transit")
    lower, upper = fitted.instability.interval if fitted.instability else (np.nan, np.nan)
    text = "end of the instability's 95 % interval"
    can_test = testable(fitted.of_doe)
    return {
        "instability": Variable((), size, "standard deviation of an artefact at a visit", unit),
        "instability_lower": Variable((), lower, f"lower {text}", unit),
        "instability_upper": Variable((), upper, f"upper {text}", unit),
        "testable": Variable("participant", can_test, "own u is over half of its instability"),
    }
