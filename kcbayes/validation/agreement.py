"""Do the participants agree? That is: do their results bear out their uncertainties?

A participant is discrepant if it lies further out than chance takes any, under the whole protocol.
An outlier inflates an estimated τ, and so its own u: with n participants, DoE / u then stays below
about √n however far out it lies. So with such a τ, each is set against the others alone. How far
chance takes that score depends on the true τ, so its p-value is the largest over several.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from kcbayes.arrays import Array, Mask, Vector, ratio
from kcbayes.errors import InputError, refusal
from kcbayes.finding import Finding, answer, note
from kcbayes.gls.normal_equations import Marks
from kcbayes.methods.consistency import chi2_findings, chi2_variables
from kcbayes.methods.costs import ENOUGH_DRAWS, FEWEST_DRAWS, Effort
from kcbayes.montecarlo.running import Runner
from kcbayes.problems.batches import Batch
from kcbayes.problems.effects import Effects, EffectsBatch
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.free_bias import FreeBias
from kcbayes.problems.repeats import Repeats
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.protocol import Protocol
from kcbayes.rehearsal.plan import Plan, allowed_spreads
from kcbayes.results.labelling import K_EXPANDED, Variable
from kcbayes.validation.draw_blocks import Sums

Statistic: TypeAlias = Callable[[Protocol, Batch], Array]
_FEWEST_INCLUDED = 3
"""One is left out, and it takes two to estimate τ."""
_SPREADS = 4


def agreement(
    own: Plan, tested: Plan, runner: Runner, draws: int, sums: Sums | None
) -> tuple[dict[str, Variable], Finding]:
    """Test the participants together and one by one. Return the variables, and the answer.

    Args:
        own: the plan of the comparison's own method, whose DoE people see.
        tested: that of the weighted mean against which the participants are tested.
        sums: of the draws that checked the calculation with the protocol held, if there were any.
    """
    plan, fitted, delta = tested, tested.fitted, tested.method.design.delta
    score = ratio(fitted.gls.deviation, fitted.gls.u)[delta]
    quoted = ratio(own.estimate.value, own.estimate.u)[delta]
    test, used, method = fitted.consistency_test(), draws, list[Finding]()
    held, adjusted = dict[str, Variable](), np.nan * score
    if sums is not None:
        held, adjusted = _with_the_protocol_held(fitted, score, sums)
    if plan.repeats.restates or not plan.protocol.is_linear:
        try:
            adjusted, used = adjusted_p(plan, runner, draws)
        except InputError as error:
            method = [note("discrepancy-level-approximate", reasons=error.faults)]
        else:
            method = _on_the_method(plan)
            if tested is not own:
                method.append(note("judged-by-weighted-mean"))
    whole, with_dof = fitted.test_before_selection(), np.nan
    if whole.p < LEVEL and plan.repeats.restates and draws >= FEWEST_DRAWS:
        with suppress(InputError):  # The answer then says that the test takes each u as exact.
            with_dof = consistency_p(plan, runner, draws, whole.chi2)
    variables = {
        **held,
        "p_doe_adjusted": Variable("participant", adjusted, "p-value against the largest score"),
        "discrepant": Variable("participant", adjusted < LEVEL, "p_doe_adjusted is below 0.05"),
        **chi2_variables(fitted, test),
        "birge_ratio": Variable(
            (), fitted.residual_test().birge_ratio, "Birge ratio of the residuals"
        ),
        **fitted.rescaled_test().variables(
            "consistency_rescaled", "for equal Δ, with V0 rescaled by the Birge ratio"
        ),
    }
    reasons = [
        *_on_participants(fitted, score, quoted, adjusted, used, method),
        *_on_the_pull(fitted, score, adjusted),
        *chi2_findings(fitted, test, ratio(*fitted.residuals()), with_dof),
    ]
    if test.p >= LEVEL and (adjusted[fitted.comparison.included] < LEVEL).any():
        reasons.append(note("consistency-pools-all"))
    outcome, case = _outcome(plan, adjusted, whole.p, with_dof)
    return variables, answer(
        "agreement",
        answer=outcome,
        case=case,
        participant=fitted.comparison.design.names(adjusted < LEVEL),
        **whole.figures,
        p_with_dof=with_dof,
        reasons=reasons,
    )


def _with_the_protocol_held(
    fitted: Fitted, score: Vector, sums: Sums
) -> tuple[dict[str, Variable], Vector]:
    """Return the simulated p-values if every Δ is equal, and those against the largest score."""

    def p(count: Array, defined: Array | bool) -> Array:
        # The observed data are one more draw under the null, so no p-value is 0.
        return np.where(defined, (count + 1) / (sums.with_phi.count + 1), np.nan)

    of_fit = p(sums.beyond_chi2[0], fitted.residual_test().dof > 0)
    of_consistency = p(sums.beyond_chi2[1], not np.isnan(fitted.consistency_test().p))
    variables = {
        "p_doe": Variable("participant", p(sums.beyond, ~np.isnan(score)), "p-value of the DoE"),
        "p_fit_sampled": Variable((), of_fit, "simulated p-value of chi2_fit"),
        "p_consistency_sampled": Variable(
            (), of_consistency, "simulated p-value of chi2_consistency"
        ),
    }
    return variables, p(sums.beyond_largest, ~np.isnan(score))


def _outcome(plan: Plan, adjusted: Vector, p: float, p_with_dof: float) -> tuple[str, str]:
    """Return "yes", "no" or "doubt", and the case.

    ``p`` is that of the test of consistency, and ``p_with_dof`` that of the same test once the
    degrees of freedom are allowed for, or NaN.
    """
    discrepant = adjusted < LEVEL
    if p < LEVEL and not p_with_dof >= LEVEL:
        return "no", "inconsistent" if discrepant.any() else "inconsistent-as-a-group"
    if discrepant[plan.protocol.included].any():
        return "no", "some-discrepant"
    if p < LEVEL:
        return "doubt", "consistent-with-dof"
    if np.isnan(p):
        return "doubt", "untestable"
    if plan.fitted.residual_test().p < LEVEL:
        return "doubt", "residuals-too-large"
    return "yes", "consistent" if plan.protocol.included.all() else "included-consistent"


def _on_the_method(plan: Plan) -> list[Finding]:
    """Return how the test of each participant dealt with an estimated τ, if there is one."""
    if not plan.protocol.estimates_tau:
        return []
    if not plan.fitted.comparison.settings.has_bias:
        return [note("judged-with-own-spread")]
    return [note("set-against-the-others", has_subset=bool(plan.protocol.selection))]


def _on_the_pull(fitted: Fitted, score: Vector, adjusted: Vector) -> list[Finding]:
    """Return a note if one outlier may have dragged the reference value away from the others."""
    c, discrepant = fitted.comparison, fitted.comparison.included & (adjusted < LEVEL)
    if discrepant.sum() < 2:
        return []
    furthest = np.arange(len(score)) == np.where(discrepant, np.abs(score), 0).argmax()
    rest = fitted.consistency_test(among=c.included & ~furthest)
    if not (rest.p >= LEVEL and fitted.gls.weights[furthest].any()):
        return []
    (name,) = c.design.names(furthest)
    return [note("outlier-pulls-reference", participant=name, rest=rest.figures)]


def _on_participants(
    fitted: Fitted,
    score: Vector,
    quoted: Vector,
    adjusted: Vector,
    draws: int,
    method: list[Finding],
) -> list[Finding]:
    """Return who is discrepant, the ``method`` of that test, and who else lies beyond k = 2."""
    c, tested, discrepant = fitted.comparison, int((~np.isnan(adjusted)).sum()), adjusted < LEVEL

    def furthest_first(chosen: Mask) -> dict[str, Any]:
        order = sorted(np.flatnonzero(chosen), key=lambda i: -abs(score[i]))
        return {
            "participant": [c.participants[i] for i in order],
            "excluded": [c.participants[i] for i in order if not c.included[i]],
            "p": adjusted[order],
        }

    if not tested:
        return [note("nobody-testable-alone")]
    if (draws + 1) * LEVEL <= 1:
        return [note("too-few-draws-for-discrepancy", draws=draws)]
    allowed_for: dict[str, Any] = {
        "tested": tested,
        "tau": fitted.tau,
        "tau_is_estimated": isinstance(c.settings.dark, str),
    }
    if discrepant.any():
        found = [note("discrepant-participants", **furthest_first(discrepant), **allowed_for)]
    else:
        found = [note("nobody-discrepant", **allowed_for)]
    found += method
    if (marginal := (np.abs(quoted) > K_EXPANDED) & (adjusted >= LEVEL)).any():
        found.append(note("beyond-k-by-chance", **furthest_first(marginal)))
    return found


def adjusted_p(plan: Plan, runner: Runner, draws: int) -> tuple[Vector, int]:
    """Return each participant's p-value against the largest score of a draw, and the draws."""
    protocol, fitted, gls = plan.protocol, plan.fitted, plan.fitted.gls
    if not (protocol.estimates_tau and isinstance(fitted, FreeBias)):
        scores = np.abs(ratio(gls.deviation, gls.u))[fitted.comparison.design.delta]
        tau = np.array([fitted.tau])
        if protocol.estimates_tau:
            tau = np.union1d(tau, allowed_spreads(fitted.contrasts(), _SPREADS))
        statistic = partial(_of_the_fit, fitted.comparison.design.delta)
        return _p_values(plan, runner, draws, statistic, protocol, tau, scores)

    # A second outlier could hide behind the first, so those found are set aside, and the rest
    # tested again. Honest data get no further than the first round in 95 % of comparisons.
    protocol, p = replace(protocol, selection=None), np.full(len(protocol.included), np.nan)
    effects, left, floor = fitted.problem, np.ones(len(p), dtype=bool), 0.0
    while True:
        allowed = allowed_spreads(effects.contrasts(protocol.included), _SPREADS)
        tau = np.unique([protocol.tau(effects, protocol.included), *allowed])
        scores = np.where(left, _scores(protocol, effects, fitted.marks), np.nan)
        found, draws = _p_values(plan, runner, draws, _of_the_others, protocol, tau, scores)
        p = np.where(np.isnan(found), p, np.maximum(found, floor))
        out = left & (p < LEVEL)
        included = protocol.included & ~out
        if not _FEWEST_INCLUDED <= included.sum() < protocol.included.sum():
            return p, draws
        protocol, left, floor = replace(protocol, included=included), left & ~out, p[out].max()


def consistency_p(plan: Plan, runner: Runner, draws: int, chi2: float) -> float:
    """Return the p-value of the χ² of consistency, when each u is itself an estimate."""
    bare = replace(plan.protocol, selection=None, dark=None)
    p, _ = _p_values(plan, runner, draws, _of_the_group, bare, np.zeros(1), np.array([chi2]))
    return float(p[0])


def _of_the_group(protocol: Protocol, batch: Batch) -> Array:
    """Return the χ² of consistency of each data set."""
    return batch.chi2(protocol.included)[..., None]


def _of_the_fit(delta: slice, protocol: Protocol, batch: Batch) -> Array:
    """Return each participant's |DoE / u| in each data set, under the whole protocol."""
    return np.abs(ratio(*batch.solved(protocol)[:2]))[..., delta]


def _of_the_others(protocol: Protocol, batch: Batch) -> Array:
    """Return each participant's score against the others, in each data set."""
    assert isinstance(batch, EffectsBatch)
    return _scores(protocol, batch, batch.free.marks)


def _scores(protocol: Protocol, effects: Effects, marks: Marks | None) -> Array:
    """Return each participant's |DoE / u| where the protocol is applied to the others alone."""
    return np.abs(ratio(*effects.against_others(effects.choices_without_each(protocol), marks)))


def _p_values(
    plan: Plan,
    runner: Runner,
    draws: int,
    statistic: Statistic,
    protocol: Protocol,
    tau: Vector,
    scores: Vector,
) -> tuple[Vector, int]:
    """Return how often a draw's largest statistic reaches each observed score, and the draws.

    Each p-value is the largest over the true spreads ``tau``.
    """
    subsets = len(scores) if statistic is _of_the_others else 1
    effort = Effort.of(plan.repeats, protocol, tau[-1], len(tau), subsets)
    if not effort.draws():
        raise refusal("too-large-to-test-discrepancy")
    job = partial(_beyond, plan.repeats, partial(statistic, protocol), tau, scores)
    draws = min(draws, effort.draws(), ENOUGH_DRAWS)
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
