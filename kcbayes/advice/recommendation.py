"""The answer "recommendation": the chosen candidate, its figures, and cautions about it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kcbayes.advice.candidates import FEW, NONE, Candidate
from kcbayes.advice.contest import FIRST_DRAWS, Contest, Trial
from kcbayes.advice.ranking import (
    LEAST_COVERAGE,
    NARROWER,
    NARROWER_WITHOUT_FORMULA,
    SHOWN,
    Ranking,
)
from kcbayes.advice.scenarios import OfReferenceValues
from kcbayes.errors import InputError
from kcbayes.finding import Finding, answer, note
from kcbayes.methods.catalogue import method_of
from kcbayes.montecarlo.running import Runner
from kcbayes.rehearsal.coverage import Rehearsing
from kcbayes.rehearsal.interval import TRUSTED
from kcbayes.rehearsal.plan import FEWEST_FOR_A_SPREAD


def recommendation_answer(
    contest: Contest, ranking: Ranking, spread_is_supposed: bool, cautions: Sequence[Finding]
) -> Finding:
    """Return the answer "recommendation", with any cautions about the chosen candidate."""
    name, standings = ranking.name, contest.standings
    eligible = [other for other, standing in standings.items() if standing.covers > SHOWN]
    rule = {
        "coverage": TRUSTED,
        "with_heavy_tails": LEAST_COVERAGE[2],
        "narrower": NARROWER,
        "narrower_without_formula": NARROWER_WITHOUT_FORMULA,
    }
    facts: dict[str, Any] = {
        "recommended": name,
        "protocol": None if name == NONE else contest.candidates[name].options,
        "eligible": eligible,
        "spread_is_supposed": spread_is_supposed,
        "rule": rule,
    }
    details = [note("rule-of-advice", rule=rule)]
    if set_aside := [other for other in standings if other in contest.set_aside]:
        details.append(note("candidates-set-aside", candidates=set_aside, fewest=FEW))
    still_open = []
    if rivals := [other for other in ranking.rivals if other != NONE]:
        still_open.append(note("choice-still-open", candidates=rivals))
    if name == NONE:
        reasons = still_open
        if next(iter(contest.candidates.values())).comparison.included.sum() >= FEWEST_FOR_A_SPREAD:
            reasons = [*still_open, note("validate-for-widened-interval")]
        return answer(
            "recommendation", case="none-covers", **facts, reasons=reasons, details=details
        )

    case = "preferred" if name in eligible else "nearest"
    if others := [other for other in eligible if other != name and other not in set_aside]:
        other = min(others, key=lambda other: standings[other].log_width)
        ratio = np.exp(standings[other].log_width - standings[name].log_width)
        facts |= {"runner_up": other, "width_ratio": ratio}
        details.append(note("narrowest-other", candidate=other, recommended=name, ratio=ratio))
    _, at_spread, with_heavy_tails, with_outlier = contest.found[name].share.min(axis=1)
    coverage = note(
        "recommended-coverage",
        recommended=name,
        at_spread=at_spread,
        with_heavy_tails=with_heavy_tails,
        with_outlier=with_outlier,
        counted=contest.weights[1:3] > 0,
        is_borderline=case == "nearest" or NONE in ranking.rivals,
        spread_is_supposed=spread_is_supposed,
    )
    reasons = [_in_brief(contest.candidates[name]), coverage, *cautions, *still_open]
    return answer("recommendation", case=case, **facts, reasons=reasons, details=details)


def _in_brief(candidate: Candidate) -> Finding:
    """Return the note that says what a candidate's method is."""
    c, s = candidate.comparison, candidate.comparison.settings
    return note(
        "method-in-brief",
        estimator=str(s.estimator),
        weights=s.weights if isinstance(s.weights, str) else None,
        dark=s.dark,
        has_subset=bool(c.selection and c.selection.levels),
        select=None if s.select is None else str(s.select),
        scale_factor=s.scale_factor,
        has_bias=s.has_bias,
        functions={option: method.name for option, method in s.functions.items()},
    )


def cautions(
    candidate: Candidate, tau: float, largest: float, draws: int | None, runner: Runner
) -> list[Finding]:
    """Return what the rule does not see in the protocol that it chose.

    That is the coverage at the ``largest`` τ that the data allow, that of the DoE at ``tau``, and
    any correlations that the estimator ignores. Only weights give a DoE a true value to cover.
    """
    method, notes = method_of(candidate.comparison), []
    job = OfReferenceValues if method.weights is None else Rehearsing
    try:
        trial = Trial(candidate, job, np.unique([tau, largest]), draws)
        found = trial.simulation.draw(runner, min(trial.first_draws, FIRST_DRAWS))
    except InputError:
        return [note("recommended-doe-not-rehearsed")]
    enough = TRUSTED - found.margin
    if (least := found.share[-1, method.design.theta].min()) < enough and largest > tau:
        notes.append(note("recommended-at-largest-spread", true_tau=largest, coverage=least))
    if job.with_doe and (least := np.fmin.reduce(found.of_effects[0])) < enough:
        notes.append(note("recommended-doe-undercovered", true_tau=tau, coverage=least))
    if method.ignores_correlations:
        notes.append(note("recommended-ignores-correlations"))
    return notes
