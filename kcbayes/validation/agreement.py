"""Do the participants agree? That is: do their results bear out their uncertainties?"""

from contextlib import suppress

import numpy as np

from kcbayes.arrays import Array, Mask, ratio
from kcbayes.errors import InputError
from kcbayes.finding import Finding, answer, note
from kcbayes.methods.consistency import (
    agreement_apart_from_given,
    chi2_variables,
    on_en,
    on_the_group,
    on_the_residuals,
)
from kcbayes.methods.costs import FEWEST_DRAWS
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Runner
from kcbayes.problems.fitted import Fitted
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.rehearsal.plan import Plan
from kcbayes.results.labelling import Variable
from kcbayes.validation.discrepancy import Discrepancy, PValues, consistency_p
from kcbayes.validation.draw_blocks import Sums

_MOST_THAT_PULL = 3


def agreement(
    own: Plan, tested: Plan, runner: Runner, draws: int, sums: Sums | None
) -> tuple[dict[str, Variable], Finding]:
    """Test the participants together and one by one. Return the variables, and the answer.

    Args:
        own: the plan of the comparison's own method, whose En people see.
        tested: that of the weighted mean against which the participants are tested.
        sums: of the draws that checked the calculation with the protocol held, if there were any.
    """
    of_each, of_all = runner.divided(2, 1 if tested.repeats.restates else 0)
    fitted, found = tested.fitted, Discrepancy.of(tested, of_each, draws, sums)
    c, test, whole = fitted.comparison, fitted.consistency_test(), fitted.test_before_selection()
    with_dof = PValues(np.full(1, np.nan), np.zeros(1), 0)
    if whole.p < LEVEL and tested.repeats.restates and draws >= FEWEST_DRAWS:
        with suppress(InputError):  # The answer then says that the test takes each u as exact.
            with_dof = consistency_p(tested, of_all, draws, whole.chi2)
    along, p_with_dof = "participant", float(with_dof.p[0])
    variables = {
        **({} if sums is None else _with_the_protocol_held(own.fitted, found, sums)),
        "p_doe_adjusted": Variable(along, found.tested.p, "p-value against the largest score"),
        "discrepant": Variable(along, found.discrepant, "p_doe_adjusted is below 0.05"),
        "borderline": Variable(
            along, found.tested.borderline, "p_doe_adjusted is within its error of 0.05"
        ),
        **chi2_variables(fitted, test),
        "birge_ratio": Variable(
            (), fitted.residual_test().birge_ratio, "Birge ratio of the residuals"
        ),
        **fitted.rescaled_test().variables(
            "consistency_rescaled", "for equal Δ, with V0 rescaled by the Birge ratio"
        ),
    }
    fails = np.abs(own.en) > 1
    reasons = [
        *on_the_group(fitted, test, own.estimate, p_with_dof, bool(with_dof.borderline[0])),
        *on_en(c, own.en, own.estimate),
        *on_the_residuals(fitted, test, ratio(*fitted.residuals()), p_with_dof),
        *_on_participants(tested, found, fails),
        *_what_to_do(fitted, found, fails),
    ]
    passes_with_dof = p_with_dof >= LEVEL or bool(with_dof.borderline[0])
    outcome, case = _outcome(tested, found, whole.p, passes_with_dof)
    return variables, answer(
        "agreement",
        answer=outcome,
        case=case,
        participant=c.design.names(found.discrepant),
        en_above_1=c.design.names(fails),
        only_excluded_fail=fails.any() and not fails[c.included].any(),
        **whole.figures,
        p_with_dof=p_with_dof,
        reasons=reasons,
        details=_on_the_method(tested, found, tested is not own),
    )


def _with_the_protocol_held(fitted: Fitted, found: Discrepancy, sums: Sums) -> dict[str, Variable]:
    """Return the simulated p-values if every Δ is equal."""

    def p(count: Array, defined: Array | bool) -> Array:
        # The observed data are one more draw under the null, so no p-value is 0.
        return np.where(defined, (count + 1) / (sums.with_phi.count + 1), np.nan)

    of_doe = p(sums.beyond, ~np.isnan(found.scores))
    # The χ² tests are of the stated uncertainties, and the draws have any scale factor.
    as_stated = fitted.scale_factor == 1
    of_fit = p(sums.beyond_chi2[0], as_stated and fitted.residual_test().dof > 0)
    of_consistency = p(sums.beyond_chi2[1], as_stated and not np.isnan(fitted.consistency_test().p))
    return {
        "p_doe": Variable("participant", of_doe, "p-value of the DoE"),
        "p_fit_sampled": Variable((), of_fit, "simulated p-value of chi2_fit"),
        "p_consistency_sampled": Variable(
            (), of_consistency, "simulated p-value of chi2_consistency"
        ),
    }


def _outcome(plan: Plan, found: Discrepancy, p: float, passes_with_dof: bool) -> tuple[str, str]:
    """Return "yes", "no" or "doubt", and the case.

    ``p`` is that of the test of consistency, which takes each u as exact.
    """
    borderline = found.tested.borderline
    tested = plan.protocol.included & _can_single_out(plan.fitted.comparison)
    if p < LEVEL and not passes_with_dof:
        return "no", "inconsistent"
    if (found.discrepant & ~borderline)[tested].any():
        return "no", "some-discrepant"
    if p < LEVEL:
        return "doubt", "consistent-with-dof"
    if np.isnan(p):
        return "doubt", "untestable"
    if borderline[tested].any():
        return "doubt", "borderline"
    if plan.fitted.residual_test().p < LEVEL:
        return "doubt", "residuals-too-large"
    return "yes", "consistent"


def _can_single_out(c: Comparison) -> bool:
    """Return whether the test of each participant says more than that of the group."""
    return len(c.participants) > 2 or bool(c.settings.reference)


def _on_participants(plan: Plan, found: Discrepancy, fails: Mask) -> list[Finding]:
    """Return who is discrepant or borderline, unless nobody is and no En ``fails`` either."""
    c, (p, _, draws) = plan.fitted.comparison, found.tested
    tested, borderline = int(np.isfinite(p).sum()), found.tested.borderline
    if not _can_single_out(c):
        return []
    if not tested:
        return [note("nobody-testable-alone")]
    if not found.faults and (draws + 1) * LEVEL <= 1:
        return [note("too-few-draws-for-discrepancy", draws=draws)]
    sure, reasons = found.discrepant & ~borderline, []
    if sure.any() or fails.any() or borderline.any():
        order = sorted(np.flatnonzero(sure), key=lambda i: (p[i], -found.scores[i]))
        reasons.append(
            note(
                "discrepant-participants",
                participant=[c.participants[i] for i in order],
                p=p[order],
                borderline=c.design.names(borderline),
                all_that_fail=np.array_equal(sure, fails),
                tested=tested,
                excess=found.excess,
                tau_is_estimated=plan.protocol.estimates_tau,
            )
        )
    if found.faults:
        reasons.append(note("discrepancy-level-approximate", details=found.faults))
    return reasons


def _what_to_do(fitted: Fitted, found: Discrepancy, fails: Mask) -> list[Finding]:
    """Return whose results to review: those of any few that pull the others out, or else all."""
    c = fitted.comparison
    if not (out := (found.discrepant | fails) & c.included).any():
        return []
    if fitted.consistency_test().p < LEVEL <= agreement_apart_from_given(fitted).p:
        return []  # The given value is the one to review.
    rank = np.argsort(np.argsort(-np.where(out, np.nan_to_num(found.scores), -1)))
    others_out = (found.discrepant & c.included).sum() - 1
    for count in range(1, min(others_out, c.included.sum() // 3, _MOST_THAT_PULL) + 1):
        furthest = rank < count
        rest = fitted.consistency_test(among=c.included & ~furthest)
        if rest.p >= LEVEL and fitted.gls.weights[furthest].any():
            who = c.design.names(furthest)
            return [note("outlier-pulls-reference", participant=who, rest=rest.figures)]
    return [note("review-results", participant=c.design.names(out))]


def _on_the_method(plan: Plan, found: Discrepancy, has_another_estimator: bool) -> list[Finding]:
    """Return how each participant was tested."""
    if not plan.protocol.estimates_tau:
        return [note("tested-against-the-largest", excess=found.excess)]
    has_subset = bool(plan.protocol.selection)
    return [note("tested-stepwise", has_subset=has_subset, other_estimator=has_another_estimator)]
