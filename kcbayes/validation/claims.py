"""Do the participants agree? That is: do their results bear out their uncertainties?"""

from contextlib import suppress

import numpy as np

from kcbayes.arrays import Array, Vector, ratio
from kcbayes.errors import InputError
from kcbayes.montecarlo.running import Runner
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.effort import FEWEST_DRAWS
from kcbayes.protocol.findings import before_selection, chi2_findings
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.fitting import chi2_tests
from kcbayes.protocol.residuals import residuals
from kcbayes.results.labelling import K_EXPANDED, Variable
from kcbayes.validation.block_sums import Sums
from kcbayes.validation.discrepancy import adjusted_p, consistency_p
from kcbayes.validation.rehearsal import Plan
from kcbayes.wording.phrases import listing

QUESTION = "Do the participants agree?"
_WHATEVER_THE_ESTIMATOR = " That test takes the others' weighted mean, whatever the estimator."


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
