"""Who remains discrepant once the number of participants is allowed for?

Each participant's score is set against the largest of each simulated comparison of honest ones.
Where τ is estimated, the scores are stepwise, and a p-value is the largest over several true τ.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Mask, Matrix, Vector, diagonal, ratio
from kcbayes.errors import InputError, refusal
from kcbayes.finding import Finding
from kcbayes.methods.costs import ENOUGH_DRAWS, Effort
from kcbayes.montecarlo.running import Runner
from kcbayes.problems.batches import Batch
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.models import solve
from kcbayes.problems.repeats import Repeats
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.protocol import Protocol
from kcbayes.rehearsal.plan import Plan, allowed_spreads
from kcbayes.validation.draw_blocks import Sums
from kcbayes.validation.stepwise import count_of_steps, shares_of_level, stepwise_scores

Statistic: TypeAlias = Callable[[Batch], Array]
"""Returns the largest score of each data set, in each part of a test."""
_SPREADS = 4
_BORDERLINE, _UNSETTLED = 2, 3.5
"""Within so many standard errors of the level, a p-value is borderline, or gets more draws."""


class PValues(NamedTuple):
    """Simulated p-values, with the standard error that each would have at the level of the test."""

    p: Vector
    error: Vector
    draws: int

    @classmethod
    def of(cls, counts: Array, shares: Vector) -> Self:
        """Return them from the counts of ``_beyond``, for parts that share the level.

        The observed data are one more draw under the null, so no p-value is 0.
        """
        p = ((counts[..., 1:] + 1) / (counts[..., :1] + 1)).max(axis=0) / shares[:, None]
        draws, level = int(counts[..., 0].min()), LEVEL * shares
        error = np.sqrt(level * (1 - level) / max(draws, 1)) / shares
        return cls(np.minimum(p.min(axis=0), 1.0), error[p.argmin(axis=0)], draws)

    def near_the_level(self, errors: float) -> Mask:
        """Return which p-values are within some standard errors of the level.

        The square root of a count has the same error on either side.
        """
        return np.asarray(2 * np.abs(np.sqrt(self.p * LEVEL) - LEVEL) < errors * self.error)

    @property
    def borderline(self) -> Mask:
        """Which p-values are within their Monte Carlo error of the level."""
        return self.near_the_level(_BORDERLINE)


class Discrepancy(NamedTuple):
    """The test of every participant.

    Attributes:
        scores: each |DoE / u| by the weighted mean, allowing for any excess of the residuals.
        excess: the factor on the random uncertainties that the residuals ask for, or 1.
        faults: why the protocol could not be repeated, if it could not. The p-values are then
            Bonferroni's, with the uncertainties, the weights, τ and the subset held.
    """

    tested: PValues
    scores: Vector
    excess: float
    faults: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, plan: Plan, runner: Runner, draws: int, sums: Sums | None) -> Self:
        """Test by the plan of a weighted mean. ``sums`` are of any draws with its protocol held."""
        fitted, excess = allowing_for_residuals(plan.fitted)
        scores, repeats, counted = held_scores(fitted, plan.fitted), plan.repeats, None
        if excess > 1:
            repeats = Repeats(fitted, plan.distribution)
        elif sums is not None and plan.protocol.is_linear and not repeats.restates:
            counted = np.r_[sums.with_phi.count, sums.beyond_largest][None, None]
        try:
            if plan.protocol.estimates_tau:
                tested = _stepwise(repeats, plan.protocol, runner, draws)
            else:
                tested = _all_at_once(repeats, plan.protocol, scores, runner, draws, counted)
        except InputError as error:
            p = np.minimum(2 * special.ndtr(-scores) * np.isfinite(scores).sum(), 1.0)
            return cls(PValues(p, np.zeros_like(p), 0), scores, excess, error.faults)
        return cls(tested, scores, excess)

    @property
    def discrepant(self) -> Mask:
        return self.tested.p < LEVEL


def allowing_for_residuals(fitted: Fitted) -> tuple[Fitted, float]:
    """Return the fit by which to judge participants, and its factor on the random uncertainties.

    Where the residuals reject those, the whole protocol is applied with them scaled to fit.
    """
    c, residuals = fitted.comparison, fitted.residual_test()
    if not residuals.p < LEVEL or fitted.instability is not None:
        return fitted, 1.0
    excess = residuals.birge_ratio
    sources = [s if s.in_A or s.kind == "given" else s.scaled(excess) for s in c.sources]
    rescaled, whole = solve(c, sources=sources), Protocol.whole(c)
    if whole.selection and (subset := whole.subset(rescaled.problem)).any():
        rescaled = solve(c, replace(whole, included=subset, selection=None), sources)
    return rescaled, excess


def held_scores(fitted: Fitted, stated: Fitted) -> Vector:
    """Return each |DoE / u| of a fit by ``allowing_for_residuals``, as a normal score.

    A factor from the residuals is an estimate, and gives u the degrees of freedom of Welch and
    Satterthwaite.
    """
    gls, delta = fitted.gls, fitted.comparison.design.delta
    scores = np.abs(ratio(gls.deviation, gls.u))[delta]
    if fitted is stated:
        return scores
    random = ratio(diagonal(gls.solution.covariance_random), gls.u**2)[delta]
    dof = stated.residual_test().dof / np.fmax(random, 1e-4) ** 2
    return np.asarray(np.minimum(-special.ndtri(special.stdtr(dof, -scores)), scores))


def consistency_p(plan: Plan, runner: Runner, draws: int, chi2: float) -> PValues:
    """Return the p-value of the χ² of consistency, when each u is itself an estimate."""
    bare = replace(plan.protocol, selection=None, dark=None)
    job = partial(
        _beyond, plan.repeats, partial(_chi2, bare.included), np.zeros(1), np.array([[chi2]])
    )
    return _simulated(job, Effort.of(plan.repeats, bare, 0.0, 1), runner, draws)


def _chi2(included: Mask, batch: Batch) -> Array:
    return batch.chi2(included)[..., None]


def _all_at_once(
    repeats: Repeats,
    protocol: Protocol,
    scores: Vector,
    runner: Runner,
    draws: int,
    counted: Array | None,
) -> PValues:
    """Return the p-values of each |DoE / u|, at the τ that the protocol gives."""
    tau, has_score = protocol.given_tau, ~np.isnan(scores)
    largest = partial(_largest_doe, protocol, repeats.fitted.comparison.design.delta, has_score)
    job = partial(_beyond, repeats, largest, np.array([tau]), scores[None])
    try:
        found = _simulated(
            job, Effort.of(repeats, protocol, tau, 1), runner, draws, counted=counted
        )
    except InputError:
        if counted is None:
            raise
        found = PValues.of(counted, np.ones(1))
    return found._replace(p=np.where(has_score, found.p, np.nan))


def _largest_doe(protocol: Protocol, delta: slice, has_score: Mask, batch: Batch) -> Array:
    """Return the largest |DoE / u| of each data set, under the whole protocol."""
    value, u, _ = batch.solved(protocol)
    scores = np.abs(ratio(value, u))[..., delta][..., has_score]
    return np.asarray(np.fmax.reduce(scores, axis=-1, initial=np.nan, keepdims=True))


def _stepwise(repeats: Repeats, protocol: Protocol, runner: Runner, draws: int) -> PValues:
    """Return the p-values of the stepwise scores, before any subset is selected."""
    fitted, included = repeats.fitted, protocol.included
    allowed = allowed_spreads(fitted.contrasts(included), _SPREADS)
    tau = np.unique([protocol.tau(fitted.problem, included), *allowed])
    scores = stepwise_scores(fitted.stated_doe(), included)
    job = partial(_beyond, repeats, partial(_largest_stepwise, included), tau, scores)
    effort = Effort.stepwise(repeats, len(tau), count_of_steps(included))
    found = _simulated(job, effort, runner, draws, shares_of_level(included))
    return found._replace(p=np.where(included & (included.sum() < 3), np.nan, found.p))


def _largest_stepwise(included: Mask, batch: Batch) -> Array:
    return np.asarray(stepwise_scores(batch.stated_doe(), included).max(axis=-1))


def _simulated(
    job: Callable[[np.random.Generator, int], Array],
    effort: Effort,
    runner: Runner,
    draws: int,
    shares: Vector | None = None,
    counted: Array | None = None,
) -> PValues:
    """Return the p-values from a job's counts, with more draws if any is near the level.

    ``counted`` are the counts of any draws that have been taken already.
    """
    shares = np.ones(1) if shares is None else shares
    first, further = runner.divided(2, 1)  # Few tests need further draws, but then they need many.
    if counted is None:
        if not (draws := min(draws, effort.draws(), ENOUGH_DRAWS)):
            raise refusal("too-large-to-test-discrepancy")
        counted = first.total(job, draws, effort.block)
    found = PValues.of(counted, shares)
    if found.near_the_level(_UNSETTLED).any() and (more := effort.to_settle(draws)):
        return PValues.of(counted + further.total(job, more, effort.block, after=draws), shares)
    return found


def _beyond(
    repeats: Repeats,
    statistic: Statistic,
    tau: Vector,
    scores: Matrix,
    rng: np.random.Generator,
    draws: int,
) -> Array:
    """Count by τ and part the draws with a result, and then those that reach each score."""
    largest = statistic(repeats(rng, draws, tau))
    return np.asarray((largest[..., None] >= np.pad(scores, ((0, 0), (1, 0)))).sum(axis=1))
