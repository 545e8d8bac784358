"""Does any participant lie further out than chance takes one, under the whole protocol?

An outlier inflates an estimated τ, and so its own u: with n participants, DoE / u then stays below
about √n however far out it lies. So with such a τ, each is set against the others alone.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from kcbayes.arrays import Array, Vector, ratio, standard_deviation
from kcbayes.errors import InputError
from kcbayes.gls.normal_equations import FreeBatch
from kcbayes.montecarlo.running import Runner
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.effort import ENOUGH_DRAWS, Effort
from kcbayes.protocol.others import against_others, without_each
from kcbayes.protocol.protocol import Protocol, Solver
from kcbayes.protocol.repeats import Repeats
from kcbayes.validation.rehearsal import Plan

Statistic: TypeAlias = Callable[[Protocol, FreeBatch], Array]
_FEWEST_INCLUDED = 3
"""One is left out, and it takes two to estimate τ."""


def adjusted_p(plan: Plan, runner: Runner, draws: int) -> tuple[Vector, int]:
    """Return each participant's p-value against the largest score of a draw, and the draws."""
    protocol, free, gls = plan.protocol, plan.fitted.reduction, plan.fitted.gls
    if not protocol.estimates_tau:
        scores = np.abs(ratio(gls.deviation, gls.u))[free.errors.design.delta]
        return _p_values(plan, runner, draws, _of_the_fit, protocol, plan.fitted.tau, scores)

    # A second outlier could hide behind the first, so those found are set aside, and the rest
    # tested again. Honest data get no further than the first round in 95 % of comparisons.
    protocol, p = replace(protocol, selection=None), np.full(len(protocol.included), np.nan)
    left, floor = np.ones(len(p), dtype=bool), 0.0
    while True:
        tau = float(protocol.tau(protocol.included, free.effects, free.effects_covariance))
        scores = np.where(left, _of_the_others(protocol, free), np.nan)
        found, draws = _p_values(plan, runner, draws, _of_the_others, protocol, tau, scores)
        p = np.where(np.isnan(found), p, np.maximum(found, floor))
        out = left & (p < LEVEL)
        included = protocol.included & ~out
        if not _FEWEST_INCLUDED <= included.sum() < protocol.included.sum():
            return p, draws
        protocol, left, floor = replace(protocol, included=included), left & ~out, p[out].max()


def _of_the_fit(protocol: Protocol, batch: FreeBatch) -> Array:
    _, (errors, variance) = protocol.apply(batch)
    return np.abs(ratio(errors, standard_deviation(variance)))[..., batch.errors.design.delta]


def _of_the_others(protocol: Protocol, solver: Solver[object]) -> Array:
    choices = without_each(protocol, solver)
    return np.abs(ratio(*against_others(choices, solver.effects, solver.effects_covariance)))


def _p_values(
    plan: Plan,
    runner: Runner,
    draws: int,
    statistic: Statistic,
    protocol: Protocol,
    tau: float,
    scores: Vector,
) -> tuple[Vector, int]:
    subsets = len(scores) if statistic is _of_the_others else 1
    effort = Effort.of(plan.repeats, protocol, tau, 1, subsets)
    if not effort.draws:
        raise InputError("The table is too large.")
    job = partial(_beyond, plan.repeats, partial(statistic, protocol), tau, scores)
    draws = min(draws, effort.draws, ENOUGH_DRAWS)
    counts = runner.total(job, draws, effort.block)
    return np.where(np.isnan(scores), np.nan, (counts[1:] + 1) / (counts[0] + 1)), draws


def _beyond(
    repeats: Repeats,
    statistic: Callable[[FreeBatch], Array],
    tau: float,
    scores: Vector,
    rng: np.random.Generator,
    draws: int,
) -> Array:
    """Count the draws with a result, and then those whose largest score reaches each given one."""
    drawn = statistic(repeats(rng, draws, np.array([tau])))[0][:, ~np.isnan(scores)]
    largest = np.fmax.reduce(drawn, axis=1, initial=np.nan)
    return np.asarray((largest[:, None] >= np.r_[0.0, scores]).sum(axis=0))
