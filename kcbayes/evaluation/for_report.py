"""Compute what a report shows, and no more: a spectrum cannot wait for every study everywhere."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kcbayes.errors import refusal
from kcbayes.evaluation import durations
from kcbayes.evaluation.commands import sampled_first
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import FEW, Series
from kcbayes.finding import Finding
from kcbayes.linking.chain import Chain
from kcbayes.linking.linking import labelled_link
from kcbayes.linking.solution import Linked
from kcbayes.methods.catalogue import is_quick, method_of
from kcbayes.methods.fit import labelled_fit
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.laws import Distribution, checked_laws
from kcbayes.montecarlo.progress import Progress, divided
from kcbayes.results.failures import Failures
from kcbayes.results.findings import notes_among, stored_findings
from kcbayes.results.measurands import Measurand, each_measurand
from kcbayes.results.workers import Workers
from kcbayes.sensitivity.usual_studies import usual_studies
from kcbayes.validation.significance import FALSE_ALARMS
from kcbayes.validation.validate import validate

_SPREAD_OUT = 4
"""How many points along a long axis are validated, besides the least consistent."""
OF_THE_NOTES = ("methods", "leave_one_out", "budget")
"""The studies in the pilot's notes."""


def seconds_in_full(
    comparisons: Mapping[str, Comparison | Chain],
    studies: Collection[str] | None,
    every_point: bool,
    bayes: bool,
    draws: int | None,
) -> tuple[float, float, float]:
    """Return the seconds that the fits, the validations and the studies of ``in_full`` should take.

    The first measurand stands for all.
    """
    first, count = next(iter(comparisons.values())), len(comparisons)
    validated = count if every_point or count <= FEW else min(count, _SPREAD_OUT + 1)
    one = durations.of_validation(first, draws) + (durations.of_posterior(first) if bayes else 0)
    of_studies = durations.of_studies(first, studies)
    return (
        count * durations.of_fit(first),
        validated * one,
        of_studies * (validated if studies is None else 1),
    )


def in_full(
    comparisons: Mapping[str, Comparison | Chain],
    *,
    seed: int,
    studies: Collection[str] | None,
    every_point: bool,
    bayes: bool = False,
    distribution: Distribution = "normal",
    of_fits: Mapping[str, int | None] | None = None,
    failed: Failures | None = None,
    workers: Workers,
    progress: Progress | None = None,
    **sampling: Any,
) -> dict[str, Evaluation]:
    """Return each measurand's results. ``sampling`` holds any ``draws`` of the validations.

    ``of_fits`` has the draws of any saved fits, so that those come out as they were saved.

    Unless ``every_point`` is set, many measurands are validated only at the least consistent and
    at a few along the axis. The ``studies`` are made at the least consistent, and None makes every
    study wherever there is a validation. A measurand that fails goes to ``failed``, if that is
    given. The results are then unfinished, since what is looked into depends on which there are.
    """
    of_validation = sampling | {"distribution": checked_laws(distribution)}
    is_one_of_many = len(comparisons) > FEW
    seconds = seconds_in_full(comparisons, studies, every_point, bayes, sampling.get("draws"))
    fitting, validating, studying = divided(progress, *seconds)
    fit = partial(_fitted, seed, of_fits or {}, bayes, is_one_of_many)
    fitted = each_measurand(comparisons, fit, fitting, workers, failed=failed)
    if len(fitted) < len(comparisons):
        return fitted
    series = Series(fitted)
    names = series.axis.names
    worst = names[series.least_consistent]
    if is_one_of_many and not every_point:
        along = np.linspace(0, len(names) - 1, _SPREAD_OUT).round().astype(int)
        names = list(dict.fromkeys([*(names[i] for i in along), worst]))
    check = partial(_validated, seed, bayes, FALSE_ALARMS / len(names), of_validation)
    chosen = {name: fitted[name] for name in names}
    found = each_measurand(chosen, check, validating, workers, failed=failed)
    wanted = found if studies is None else [worst] if studies else []
    chosen = {
        name: e for name, e in found.items() if not (e.chain or e.is_vector) and name in wanted
    }
    if chosen and len(found) == len(names):
        study = partial(_studied, seed, studies, sampling)
        found |= each_measurand(chosen, study, studying, workers, failed=failed)
    return fitted | found


def _fitted(
    seed: int,
    draws: Mapping[str, int | None],
    bayes: bool,
    is_one_of_many: bool,
    turn: Measurand[Comparison | Chain],
) -> Evaluation:
    """Return the fit or the link. ``bayes`` is refused here, before any draws, if it must be."""
    if isinstance(c := turn.given, Chain):
        if bayes:
            raise refusal("bayes-of-a-link")
        linked = labelled_link(Linked(c))
        return Evaluation(c.regionals[-1], linked, findings=_notes_of(linked), chain=c)
    if bayes:
        method_of(c.require_scalar("bayes")).require_linear("posterior")
    # Each of a few measurands is validated, and gets its DoE against the others from that.
    with_others = is_one_of_many and is_quick(c)
    result = labelled_fit(c, turn.runner(seed), draws.get(turn.name), with_others)
    return Evaluation(c, result, findings=_notes_of(result))


def _validated(
    seed: int, bayes: bool, rate: float, sampling: Mapping[str, Any], turn: Measurand[Evaluation]
) -> Evaluation:
    """Return an evaluation with its validation, at this rate of false alarms, as its result."""
    e, posterior, running = turn.given, None, turn.running
    c = e.comparison
    if bayes:
        posterior, running = sampled_first(c, {"seed": seed}, sampling.get("draws"), running)
    result = validate(
        e.chain or c, seed=seed, posterior=posterior, false_alarm_rate=rate, **sampling, **running
    )
    notes = _notes_of(result) if posterior is None else _notes_of(result, posterior)
    notes = list(dict.fromkeys([*e.findings, *notes]))
    return replace(
        e, result=result, judged=None if e.chain else e.fit, posterior=posterior, findings=notes
    )


def _studied(
    seed: int,
    only: Collection[str] | None,
    sampling: Mapping[str, Any],
    turn: Measurand[Evaluation],
) -> Evaluation:
    """Return an evaluation with the usual studies, or with ``only`` some of them."""
    e = turn.given
    studies, skipped = usual_studies(e.comparison, seed=seed, only=only, **sampling, **turn.running)
    of_studies = dict.fromkeys([*_notes_of(*studies.values()), *skipped])
    further = [finding for finding in of_studies if finding not in e.findings]
    return replace(e, studies=studies, study_findings=further)


def _notes_of(*results: Any) -> list[Finding]:
    """Return the notes and warnings of some results of one measurand."""
    return [finding for result in results for finding in notes_among(stored_findings(result.attrs))]
