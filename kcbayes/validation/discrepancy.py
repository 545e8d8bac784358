"""Do participants lie further out than chance takes them, under the whole protocol?

An outlier inflates an estimated τ, and so its own u: with n participants, DoE / u then stays below
about √n however far out it lies. So with such a τ, each is set against the others alone. How far
chance takes that score depends on the true τ, so its p-value is the largest over several.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from kcbayes.arrays import Array, Vector, ratio
from kcbayes.errors import InputError
from kcbayes.gls.normal_equations import FreeBatch, Marks
from kcbayes.montecarlo.running import Runner
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.dark_uncertainty import Contrasts
from kcbayes.protocol.effort import ENOUGH_DRAWS, Effort
from kcbayes.protocol.fitted import FreeBias
from kcbayes.protocol.others import NO_REPEATED_SELECTION, against_others, without_each
from kcbayes.protocol.protocol import Protocol, Solver
from kcbayes.protocol.repeats import Batch, Repeats, evaluated
from kcbayes.validation.rehearsal import Plan
from kcbayes.validation.spread import allowed_spreads

Statistic: TypeAlias = Callable[[Protocol, Batch], Array]
_FEWEST_INCLUDED = 3
"""One is left out, and it takes two to estimate τ."""
_SPREADS = 4


def adjusted_p(plan: Plan, runner: Runner, draws: int) -> tuple[Vector, int]:
    """Return each participant's p-value against the largest score of a draw, and the draws."""
    protocol, fitted, gls = plan.protocol, plan.fitted, plan.fitted.gls
    if not (protocol.estimates_tau and isinstance(fitted, FreeBias)):
        scores = np.abs(ratio(gls.deviation, gls.u))[fitted.comparison.design.delta]
        tau = np.array([fitted.tau])
        if protocol.estimates_tau:
            tau = np.union1d(tau, allowed_spreads(fitted.contrasts(), _SPREADS))
        return _p_values(plan, runner, draws, _of_the_fit, protocol, tau, scores)

    # A second outlier could hide behind the first, so those found are set aside, and the rest
    # tested again. Honest data get no further than the first round in 95 % of comparisons.
    protocol, p = replace(protocol, selection=None), np.full(len(protocol.included), np.nan)
    free, left, floor = fitted.reduction, np.ones(len(p), dtype=bool), 0.0
    while True:
        among = protocol.included, free.effects, free.effects_covariance
        tau = np.unique([protocol.tau(*among), *allowed_spreads(Contrasts.among(*among), _SPREADS)])
        scores = np.where(left, _scores(protocol, free, fitted.marks), np.nan)
        found, draws = _p_values(plan, runner, draws, _of_the_others, protocol, tau, scores)
        p = np.where(np.isnan(found), p, np.maximum(found, floor))
        out = left & (p < LEVEL)
        included = protocol.included & ~out
        if not _FEWEST_INCLUDED <= included.sum() < protocol.included.sum():
            return p, draws
        protocol, left, floor = replace(protocol, included=included), left & ~out, p[out].max()


def consistency_p(plan: Plan, runner: Runner, draws: int, chi2: float) -> float:
    """Return the p-value of the χ² of consistency, when each u is itself an estimate."""
    if plan.protocol.selection and not isinstance(plan.fitted, FreeBias):
        raise InputError(NO_REPEATED_SELECTION)
    bare = replace(plan.protocol, selection=None, dark=None)
    p, _ = _p_values(plan, runner, draws, _of_the_group, bare, np.zeros(1), np.array([chi2]))
    return float(p[0])


def _of_the_group(protocol: Protocol, batch: Batch) -> Array:
    if not isinstance(batch, FreeBatch):
        return batch.chi2()[..., None]
    contrasts = Contrasts.among(protocol.included, batch.effects, batch.effects_covariance)
    return contrasts.chi2(0.0)[..., None]


def _of_the_fit(protocol: Protocol, batch: Batch) -> Array:
    return np.abs(ratio(*evaluated(protocol, batch)))[..., batch.errors.design.delta]


def _of_the_others(protocol: Protocol, batch: Batch) -> Array:
    assert isinstance(batch, FreeBatch)
    return _scores(protocol, batch, batch.marks)


def _scores(protocol: Protocol, solver: Solver[object], marks: Marks | None) -> Array:
    choices = without_each(protocol, solver)
    return np.abs(ratio(*against_others(choices, solver.effects, solver.effects_covariance, marks)))


def _p_values(
    plan: Plan,
    runner: Runner,
    draws: int,
    statistic: Statistic,
    protocol: Protocol,
    tau: Vector,
    scores: Vector,
) -> tuple[Vector, int]:
    subsets = len(scores) if statistic is _of_the_others else 1
    effort = Effort.of(plan.repeats, protocol, tau[-1], len(tau), subsets)
    if not effort.draws:
        raise InputError("The table is too large.")
    job = partial(_beyond, plan.repeats, partial(statistic, protocol), tau, scores)
    draws = min(draws, effort.draws, ENOUGH_DRAWS)
    counts = runner.total(job, draws, effort.block)
    p = (counts[:, 1:] + 1) / (counts[:, :1] + 1)
    return np.where(np.isnan(scores), np.nan, p.max(axis=0)), draws


def _beyond(
    repeats: Repeats,
    statistic: Callable[[Batch], Array],
    tau: Vector,
    scores: Vector,
    rng: np.random.Generator,
    draws: int,
) -> Array:
    """Count by τ the draws with a result, and then those whose largest score reaches each given."""
    drawn = statistic(repeats(rng, draws, tau))[..., ~np.isnan(scores)]
    largest = np.fmax.reduce(drawn, axis=-1, initial=np.nan)
    return np.asarray((largest[..., None] >= np.r_[0.0, scores]).sum(axis=1))
