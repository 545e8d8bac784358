"""Do the participants agree? That is: do their results bear out their uncertainties?"""

from collections.abc import Callable
from contextlib import suppress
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
from kcbayes.protocol.effort import ENOUGH_DRAWS, FEWEST_DRAWS, Effort
from kcbayes.protocol.findings import before_selection, chi2_findings
from kcbayes.protocol.fitted import Fitted, FreeBias
from kcbayes.protocol.fitting import chi2_tests
from kcbayes.protocol.others import NO_REPEATED_SELECTION, against_others, without_each
from kcbayes.protocol.protocol import Protocol, Solver
from kcbayes.protocol.repeats import Batch, Repeats, evaluated
from kcbayes.protocol.residuals import residuals
from kcbayes.rehearsal.rehearse import Plan
from kcbayes.rehearsal.spread import allowed_spreads
from kcbayes.results.labelling import K_EXPANDED, Variable
from kcbayes.validation.draw_blocks import Sums
from kcbayes.wording.phrases import listing

QUESTION = "Do the participants agree?"
_WHATEVER_THE_ESTIMATOR = " That test takes the others' weighted mean, whatever the estimator."
Statistic: TypeAlias = Callable[[Protocol, Batch], Array]
_FEWEST_INCLUDED = 3
"""One is left out, and it takes two to estimate τ."""
_SPREADS = 4


def claims(plan: Plan, sums: Sums, runner: Runner) -> tuple[dict[str, Variable], str]:
    """Return the p-values under "every Δ is equal", and what they say."""
    fitted, draws = plan.fitted, sums.with_phi.count
    score = ratio(fitted.gls.deviation, fitted.gls.u)[fitted.comparison.design.delta]
    of_fit, test = fitted.residual_test(), fitted.consistency_test()

    def p(count: Array, defined: Array | bool) -> Array:
        # The observed data are one more draw under the null, so no p-value is 0.
        return np.where(defined, (count + 1) / (draws + 1), np.nan)

    quoted = ratio(fitted.gls.deviation, fitted.quoted_u)[fitted.comparison.design.delta]
    held = p(sums.beyond_largest, ~np.isnan(score))
    variables, words = agreement(plan, runner, draws, quoted, held)
    return {
        "p_doe": Variable("participant", p(sums.beyond, ~np.isnan(score)), "p-value of the DoE"),
        **variables,
        "p_fit_sampled": Variable(
            (), p(sums.beyond_chi2[0], of_fit.dof > 0), "simulated p-value of chi2_fit"
        ),
        "p_consistency_sampled": Variable(
            (),
            p(sums.beyond_chi2[1], not np.isnan(test.p)),
            "simulated p-value of chi2_consistency",
        ),
    }, words


def agreement(
    plan: Plan, runner: Runner, draws: int, quoted: Vector, held: Vector | None
) -> tuple[dict[str, Variable], str]:
    """``quoted`` are the DoE over their u, as people see them.

    ``held`` are the adjusted p-values with the protocol held. They are None where the plan is only
    for this test, and the DoE are by another estimator.
    """
    fitted = plan.fitted
    score = ratio(fitted.gls.deviation, fitted.gls.u)[fitted.comparison.design.delta]
    test, used, method = fitted.consistency_test(), draws, ""
    adjusted = np.nan * score if held is None else held
    if plan.repeats.restates or not plan.protocol.is_linear:
        try:
            adjusted, used = adjusted_p(plan, runner, draws)
        except InputError as error:
            method = (
                "That test holds the uncertainties, the weights, any τ and the subset as they are, "
                f"so its level is only approximate. It could not repeat the protocol: {error}"
            )
        else:
            method = _on_the_method(plan) + _WHATEVER_THE_ESTIMATOR * (held is None)
    whole, with_dof = before_selection(fitted), np.nan
    if whole.p < LEVEL and plan.repeats.restates and draws >= FEWEST_DRAWS:
        with suppress(InputError):  # The verdict then says that the test takes each u as exact.
            with_dof = consistency_p(plan, runner, draws, whole.chi2)
    variables = {
        "p_doe_adjusted": Variable("participant", adjusted, "p-value against the largest score"),
        "discrepant": Variable("participant", adjusted < LEVEL, "p_doe_adjusted is below 0.05"),
        **chi2_tests(fitted, test),
        "birge_ratio": Variable(
            (), fitted.residual_test().birge_ratio, "Birge ratio of the residuals"
        ),
        **fitted.rescaled_test().variables(
            "consistency_rescaled", "for equal Δ, with V0 rescaled by the Birge ratio"
        ),
    }
    sentences = [
        _answer(plan, adjusted, whole.p, with_dof),
        *_on_participants(fitted, score, quoted, adjusted, used, method),
        _on_the_pull(fitted, score, adjusted),
        *chi2_findings(fitted, test, residuals(fitted)[1], with_dof),
    ]
    if test.p >= LEVEL and (adjusted[fitted.comparison.included] < LEVEL).any():
        sentences.append(
            "The test of consistency pools them all, so a single participant can stand out while "
            "it passes."
        )
    return variables, " ".join(filter(None, sentences))


def _on_the_method(plan: Plan) -> str:
    if not plan.protocol.estimates_tau:
        return ""
    if not plan.fitted.comparison.settings.has_bias:
        return "τ was estimated with it, so one that lies far out can hide behind that spread."
    when = ", before any subset was selected" if plan.protocol.selection else ""
    return (
        f"Each was set against the others{when}, with τ estimated without it, so that it cannot "
        "hide behind the spread that it causes. Two that both lie far out can still hide each "
        "other."
    )


def _answer(plan: Plan, adjusted: Vector, p: float, p_with_dof: float) -> str:
    discrepant = adjusted < LEVEL
    if p < LEVEL and not p_with_dof >= LEVEL:
        return "No." if discrepant.any() else "Not as a group."
    if discrepant[plan.protocol.included].any():
        return "Not all of them."
    if p < LEVEL:
        return "That is in doubt."
    if np.isnan(p):
        return "That cannot be told."
    if plan.fitted.residual_test().p < LEVEL:
        return "On average they do, but single results scatter more than stated."
    return f"{'Yes' if plan.protocol.included.all() else 'The included do'}, as far as tests show."


def _on_the_pull(fitted: Fitted, score: Vector, adjusted: Vector) -> str:
    """One outlier can drag the reference value away from all the others."""
    c, discrepant = fitted.comparison, fitted.comparison.included & (adjusted < LEVEL)
    if discrepant.sum() < 2:
        return ""
    furthest = np.arange(len(score)) == np.where(discrepant, np.abs(score), 0).argmax()
    rest = fitted.consistency_test(among=c.included & ~furthest)
    if not (rest.p >= LEVEL and fitted.gls.weights[furthest].any()):
        return ""
    return (
        f"Without {listing(c.design.names(furthest))}, the rest give {rest}, so its pull on the "
        "reference value may be all that puts others out."
    )


def _on_participants(
    fitted: Fitted, score: Vector, quoted: Vector, adjusted: Vector, draws: int, method: str
) -> list[str]:
    c, tested, discrepant = fitted.comparison, int((~np.isnan(adjusted)).sum()), adjusted < LEVEL

    def named(chosen: Array) -> str:
        order = sorted(np.flatnonzero(chosen), key=lambda i: -abs(score[i]))
        names = [c.participants[i] + ("" if c.included[i] else " (excluded)") for i in order]
        return listing(names, 30)

    if not tested:
        return ["No participant can be tested on its own."]
    if (draws + 1) * LEVEL <= 1:
        return [f"{draws} draws are too few to tell whether any participant is discrepant."]
    allowance = f"allowing for the {tested} participants tested" if tested > 1 else "tested alone"
    if isinstance(c.settings.dark, str):
        allowance += " and for their spread"
    elif fitted.tau:
        allowance += f" and for τ = {fitted.tau:.3g}"
    subject = named(discrepant) or "No single participant"
    verb = "are" if discrepant.sum() > 1 else "is"
    sentences = [f"{subject} {verb} discrepant at the 5 % level, {allowance}.", method]
    marginal = (np.abs(quoted) > K_EXPANDED) & (adjusted >= LEVEL)
    if marginal.any():
        verb = "lies" if marginal.sum() == 1 else "lie"
        sentences.append(
            f"{named(marginal)} {verb} beyond k = 2, but that test cannot rule out chance."
        )
    return sentences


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
