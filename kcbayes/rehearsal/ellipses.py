"""How often the 95 % ellipses of a vector measurand hold the truth, under its whole protocol."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from kcbayes.arrays import Array, Matrix, Vector, diagonal, symmetric_root
from kcbayes.finding import Finding, answer, note
from kcbayes.gls.estimator import Estimator
from kcbayes.gls.reduction import held_and_rest
from kcbayes.methods.vector_fit import MATRIX
from kcbayes.montecarlo.draws import DataMaker, fill, shaped
from kcbayes.montecarlo.laws import Distribution, as_recorded
from kcbayes.montecarlo.running import Runner, block_size
from kcbayes.montecarlo.tallies import PROBABILITY
from kcbayes.problems.vectors import JointTest, VectorBias
from kcbayes.protocol.chi_squared import LEVEL, wald_test
from kcbayes.rehearsal.interval import TRUSTED, Rehearsed
from kcbayes.results.labelling import Units, Variable, labelled, text_array
from kcbayes.results.provenance import provenance
from kcbayes.results.units import unit_attributes

_MOST_DRAWS, _FEWEST_DRAWS = 50_000, 500
_SECONDS, _LONGEST = 4.0, 60.0
"""The time that the usual draws may take, and that beyond which a validation takes none."""
_WIDEST_MARGIN = 0.025
_FEWEST_TO_TEST = 4
"""Fewer participants cannot show that there is no further spread."""


class _Rehearsing:
    """The job that simulates a block of comparisons at each of some true dark covariances.

    It returns how often each whole parameter's ellipse holds the truth. That of a DoE is 0.
    """

    def __init__(self, fitted: VectorBias, spreads: Array, distribution: Distribution) -> None:
        free, parts = fitted.reduction, fitted.parts
        (*stated, dark), self.notes = shaped(free.errors.with_dark(1.0).sources, distribution)
        self._maker, self._law = DataMaker(stated, 0 * free.y), dark.distribution
        self._estimator, self._effects = Estimator(fitted.gls), fitted.effects
        self._parts, self._roots = parts, symmetric_root(spreads)
        self._held = held_and_rest(free.errors)[0]
        # The covariance of the solution with those θ held, to which any weights can be applied.
        held = free.within_root @ free.within_root.T
        held += parts.design.embed(free.mean_covariance + free.errors.A)
        self._others = np.flatnonzero(parts.whole.null_vector <= 0)
        self._is_theta = parts.whole.null_vector[self._others, None] < 0
        self._own = parts.blocks(held)[self._others]
        self._cross = held[parts.places[self._others], parts.design.delta]

    def __call__(self, rng: np.random.Generator, draws: int) -> Array:
        parts, effects = self._parts, self._effects
        b = np.hstack([self._estimator(Y) for _, _, Y in self._maker.batches(rng, draws)])
        b = (b + parts.design.null_vectors @ b[self._held]).T
        fill(rng, self._law, z := np.empty((draws, effects.has.size)))
        x, others = effects.folded(b[:, parts.design.delta]), parts.folded(b)[:, self._others]
        unstated = (z.reshape(x.shape) @ root * effects.has for root in self._roots)
        return np.array([self._covered(x + errors, others) for errors in unstated])

    def _covered(self, x: Array, others: Array) -> Vector:
        """Count the draws for these effects, and the errors of the θ and κ with one θ held."""
        effects, whole, moves = self._effects, self._parts.whole, self._is_theta
        T = effects.tau_covariance(x, thorough=False)
        weights = effects.weights(T)
        W = effects.flat(weights.swapaxes(1, 2))
        level = (W @ effects.flat(x)[..., None]).mT
        of_level = W @ effects.covariance @ W.mT + (weights @ T[:, None] @ weights.mT).sum(axis=1)
        cross = self._cross @ W.mT[:, None]
        V = self._own + moves[..., None] * (cross + cross.mT + of_level[:, None])
        tests = (
            JointTest.of(others + moves * level, V, ~np.isnan(others[0])),
            effects.joint_tests(x, T),
        )
        covered = np.empty(whole.size)
        # A DoE without any uncertainty has no test, and so NaN.
        counts = ((test.chi2 <= test.limit).sum(axis=0) + 0 * test.chi2[0] for test in tests)
        covered[self._others], covered[whole.delta] = counts
        return covered


@dataclass(frozen=True, eq=False)
class _Coverage:
    """The shares of true dark covariances × whole parameters. The first is the ``observed`` one."""

    observed: Matrix
    share: Matrix
    draws: int
    notes: list[Finding]

    @classmethod
    def of(
        cls,
        fitted: VectorBias,
        true_tau: Sequence[float],
        distribution: Distribution,
        draws: int,
        runner: Runner,
    ) -> Self:
        observed = _observed_spread(fitted)
        spreads = np.array([observed, *(tau**2 * np.eye(len(observed)) for tau in true_tau)])
        job, size = _Rehearsing(fitted, spreads, distribution), fitted.parts.design.size
        is_estimated = fitted.whole.settings.dark == "reml"
        numbers = len(spreads) * (60 * size**2 if is_estimated else 50 * size + len(fitted.gls.y))
        covered = runner.total(job, draws, block_size(numbers))
        return cls(observed, covered / draws, draws, job.notes)

    def variables(self, fitted: VectorBias) -> dict[str, Variable]:
        """Return the variables of the observed spread."""
        whole, unit = fitted.parts.whole, Units(fitted.whole).covariance
        share = self.share[0]
        return {
            "observed_tau_covariance": Variable(
                MATRIX, self.observed, "dark covariance that the data show", unit
            ),
            "coverage_ellipse": Variable(
                "artefact", share[whole.theta], "share that the 95 % ellipse covers at that spread"
            ),
            "coverage_ellipse_doe": Variable(
                "participant", share[whole.delta], "share in which the DoE passes its joint test"
            ),
        }

    def answer(self, fitted: VectorBias) -> Finding:
        """Return the answer "interval", for the least covered reference value."""
        c, shares = fitted.whole, self.share[0, fitted.parts.whole.theta]
        share, dark = float(shares.min()), c.settings.dark
        margin = 2 * np.sqrt(max(share * (1 - share), PROBABILITY * (1 - PROBABILITY)) / self.draws)
        if share + margin < TRUSTED:
            outcome, case = "no", "undercovers"
        elif share - margin < TRUSTED:
            outcome, case = "doubt", "borderline" if margin < _WIDEST_MARGIN else "too-few-draws"
        elif fitted.residual_test().p < LEVEL:
            outcome, case = "doubt", "residuals-too-large"
        elif c.included.sum() < _FEWEST_TO_TEST:
            outcome, case = "doubt", "spread-untestable"
        else:
            outcome, case = "yes", "covers-at-given-tau" if dark and dark != "reml" else "covers"
        figures = {"coverage": share, "margin": margin, "trusted": TRUSTED}
        figures |= {"true_tau": np.sqrt(diagonal(self.observed).mean()), "offers_widened": False}
        figures["artefact"] = c.artefacts[shares.argmin()] if len(c.artefacts) > 1 else None
        has_spread, m = bool(self.observed.any()), len(self.observed)
        is_given = dark != "reml" and self.observed is fitted.tau_covariance
        spread: dict[str, Any] = {"has_spread": has_spread, "is_given": is_given, "components": m}
        reasons = [note("ellipse-coverage", **figures, **spread)]
        if case == "spread-untestable":
            reasons.append(note("too-few-to-test-spread", count=c.included.sum(), true_tau=0.0))
        elif outcome == "no" and dark == "reml":
            reasons.append(note("cause-estimated-dark-covariance", count=c.included.sum()))
        elif outcome == "no" and has_spread and not is_given:
            reasons.append(note("cause-unstated-vector-spread"))
        return answer(
            "interval", answer=outcome, case=case, draws=self.draws, **figures, reasons=reasons
        )


def _observed_spread(fitted: VectorBias) -> Matrix:
    """Return the protocol's own T, or an estimate if the results scatter beyond a given one."""
    effects, T = fitted.effects, fitted.tau_covariance
    if effects.dark == "reml" or not effects.shows_spread:
        return T
    covariance, included = effects.covariance + effects.of_all(T), fitted.comparison.included
    test = wald_test(covariance, included, fitted.reduction.effects, fitted.component)
    return np.asarray(effects.spread(fitted.values)[0]) if test.p < LEVEL else T


def _seconds_a_draw(fitted: VectorBias) -> float:
    """Return the time to reckon for one draw at one spread. It is from sizes, so a seed repeats."""
    count = len(fitted.component)
    if fitted.whole.settings.dark == "reml":
        return 3e-4 + 2e-6 * count**2 + 1e-8 * count**3
    return 2e-7 * (fitted.parts.design.size + len(fitted.gls.y)) + 1e-9 * count**2


def _usual_draws(fitted: VectorBias, spreads: int) -> int:
    affordable = _SECONDS / (spreads * _seconds_a_draw(fitted))
    return int(np.clip(affordable // _FEWEST_DRAWS * _FEWEST_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS))


def at_the_observed_spread(
    fitted: VectorBias, distribution: Distribution, most_draws: int, runner: Runner
) -> Rehearsed:
    """Rehearse for a validation, unless that would take too long."""
    draws = min(most_draws, _usual_draws(fitted, 1))
    if draws * _seconds_a_draw(fitted) > _LONGEST:
        why_not = [note("too-large-to-rehearse-quickly")]
        untested = answer(
            "interval",
            answer="doubt",
            case="not-rehearsed",
            draws=0,
            coverage=np.nan,
            true_tau=np.nan,
            offers_widened=False,
            reasons=why_not,
        )
        return Rehearsed({}, untested, [], 0)
    found = _Coverage.of(fitted, (), distribution, draws, runner)
    return Rehearsed(found.variables(fitted), found.answer(fitted), found.notes, draws)


def rehearse_vector(
    fitted: VectorBias,
    asked: list[float] | None,
    wanted: int | None,
    distribution: Distribution,
    runner: Runner,
) -> xr.Dataset:
    """Return the labelled rehearsal, at any true τ and draws that were given."""
    c = fitted.whole
    typical = float(np.sqrt(np.nanmedian(diagonal(fitted.effects.own))))
    true_tau = asked or [float(f"{k * typical:.2g}") for k in (0, 0.5, 1, 2)]
    draws = wanted or _usual_draws(fitted, 1 + len(true_tau))
    found = _Coverage.of(fitted, true_tau, distribution, draws, runner)
    share, grid = found.share[1:], ("true_tau", "parameter")
    error = np.sqrt(share * (1 - share) / draws)
    variables = {
        "coverage": Variable(grid, share, "share that the 95 % ellipse covers"),
        "coverage_error": Variable(grid, error, "Monte Carlo error of coverage"),
        **found.variables(fitted),
    }
    options: dict[str, Any] = {"true_tau": asked, "draws": wanted, "seed": runner.seed}
    options["distribution"] = as_recorded(distribution)
    attrs = provenance(c, "rehearsal", options, [*found.notes, found.answer(fitted)])
    coords = {"true_tau": true_tau, "parameter": text_array(c.design.parameters)}
    result = labelled(c, variables, attrs | {"draws": draws}, **coords)
    described = {"long_name": "true unstated spread of each component"}
    result["true_tau"].attrs |= described | dict(unit_attributes("true_tau", c.unit))
    return result
