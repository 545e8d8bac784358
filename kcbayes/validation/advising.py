"""``kc.advise``: which protocol suits this comparison?"""

import json
import os
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kcbayes.errors import InputError, check_count, check_points, listing
from kcbayes.io.reader import read_planned
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.settings import Settings
from kcbayes.model.table import Origin
from kcbayes.montecarlo.running import Progress, Runner, generator, one_blas_thread, resolve_seed
from kcbayes.protocol.fitted import Fitted, FreeBias
from kcbayes.results.labelling import Scale, Units, Variable, labelled, text_array
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.methods import SUBSET, options_of, without_method
from kcbayes.validation.candidates import AS_GIVEN, Candidate, candidates
from kcbayes.validation.coverage import Coverage
from kcbayes.validation.decision_tree import LEVELS, Tests, on_their_power
from kcbayes.validation.recommendation import NONE, Recommendation, reason
from kcbayes.validation.scenarios import SCENARIOS, true_taus
from kcbayes.validation.spread import Spread

_ON_BLANKS = (
    "The table has no values, so each was taken as 1. A relative uncertainty is then that share "
    "of 1, and in a relative analysis every uncertainty is taken as relative."
)
_AFTERWARDS = (
    "Choosing a protocol once the results are known has a cost. These figures are for a protocol "
    "that was fixed in advance, so the interval of one that is chosen by the results can cover "
    "less, and the choice can be suspected of favouring someone. Fix the protocol before the "
    "results are opened, and report any change."
)
_BEFOREHAND = "No result has entered this advice. Fix the protocol now, before they are known."


@one_blas_thread()
def advise(
    comparison: Comparison | pd.DataFrame | str | os.PathLike[str],
    *,
    true_tau: float | None = None,
    draws: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> xr.Dataset:
    """Rehearse each candidate protocol on this design in four scenarios, and recommend one.

    The attribute ``protocol`` holds its options as JSON, and ``tree`` is the leaf of the NIST
    Decision Tree. The options that are not described here are those of ``simulate``.

    Args:
        comparison: or a frame or a file, with the ``options`` of ``from_frame`` or ``read``. Those
            two need no values.
        true_tau: a supposed spread, in place of the observed one. Without values it is needed.
        draws: for each candidate. By default up to 10,000, and fewer for the slow ones.
    """
    given, runner = (
        _comparison(comparison, options),
        Runner(resolve_seed(seed), workers, executor, progress),
    )
    wanted = None if draws is None else check_count("draws", draws, at_least=2)
    supposed, is_blank = _supposed(given, true_tau), given.origin.is_blank
    c = given
    if is_blank:
        c = Comparison(given.table, given.settings, replace(given.origin, is_blank=False))
    if c.settings.reference:
        raise InputError("The reference values are given, so there is no estimator to choose.")
    plain = Fitted.of(without_method(c.unselected()))
    assert isinstance(plain, FreeBias)
    if plain.comparison.included.sum() < 2:
        raise InputError("Advice needs at least two included participants.")
    rng = generator(runner.seed, 3)
    tests, power = Tests() if is_blank else Tests.of(plain, rng), on_their_power(plain, rng)
    tau = true_taus(plain, Spread.of(plain).observed if supposed is None else supposed)

    notes = [_ON_BLANKS] * is_blank
    found, taken = _rehearsed(dict(candidates(c, plain)), tau, wanted, runner, notes)
    chosen = Recommendation.among(found, taken)
    units, slope = Units(c), Scale(c, plain.gls.estimate).slope[c.design.theta]

    def of_all(figure: Any, text: str, unit: str | None = None) -> Variable:
        values = np.array([figure(each) for each in found.values()])
        dims = "candidate", "scenario", "artefact"
        return (
            Variable(dims, values, text)
            if unit is None
            else Variable(dims, values * slope, text, unit)
        )

    variables = {
        **{
            f"p_{name}": Variable((), getattr(tests, name), f"p-value of {name}") for name in LEVELS
        },
        "coverage": of_all(lambda x: x.share, "share that the quoted interval covers"),
        "coverage_error": of_all(lambda x: x.error, "Monte Carlo error of coverage"),
        "rms_error": of_all(lambda x: x.rms_error, "root mean square error", units.value),
        "half_width": of_all(lambda x: x.half_width, "mean half-width as quoted", units.value),
        "calibrated_half_width": of_all(
            lambda x: x.factor * x.mean_u, "mean half-width that 95 % needs", units.value
        ),
        "draws_taken": Variable("candidate", np.array(taken), "simulated comparisons"),
        "eligible": Variable(
            "candidate", chosen.eligible, "shown to cover in the first two scenarios"
        ),
        "relative_width": Variable("candidate", chosen.width, "width by which the rule ranks"),
        "true_tau": Variable("scenario", tau, "true unstated spread", units.doe),
    }
    spread = "observed spread" if supposed is None else "supposed spread"
    answers = {
        "What does the NIST Decision Tree choose?": f"{_on_the_leaf(c, tests, is_blank)} {power}",
        "Which protocol is recommended?": reason(chosen, found, spread),
        "When should it be chosen?": _BEFOREHAND if is_blank else _AFTERWARDS,
    }
    text = "\n".join(f"{question}\n{answer}" for question, answer in answers.items())
    recorded = {"true_tau": supposed, "draws": wanted, "seed": runner.seed}
    attrs = provenance(given, "advice", recorded, notes, text) | {
        "draws": max(taken),
        "tree": NONE if is_blank else tests.leaf,
        "recommended": chosen.name,
        "protocol": json.dumps(_protocol(chosen.name)),
    }
    return labelled(
        c, variables, attrs, candidate=text_array(found), scenario=text_array(SCENARIOS)
    )


def _comparison(given: Any, options: dict[str, Any]) -> Comparison:
    if isinstance(given, pd.DataFrame):
        if "value" in given and given["value"].notna().any():
            return Comparison.from_frame(given, **options)
        return Comparison(
            given.assign(value=1.0), Settings().updated(**options), Origin(is_blank=True)
        )
    if isinstance(given, str | os.PathLike):
        found = read_planned(given, **options).comparisons
        if len(found) > 1:
            raise InputError(f"Choose one of {listing(found)} with the option measurand.")
        return next(iter(found.values()))
    return require_comparison(given).replace(**options) if options else require_comparison(given)


def _supposed(c: Comparison, true_tau: Any) -> float | None:
    if true_tau is None and c.origin.is_blank:
        if not isinstance(c.settings.dark, float):
            raise InputError(
                f"{c.origin.name} has no values, so give a supposed spread between the "
                "participants as true_tau (--true-tau 0.5). If it has values, name their column "
                "(--column value=NAME)."
            )
        return c.settings.dark
    if true_tau is None:
        return None
    first, *more = check_points("true_tau", true_tau, at_least=0, at_most=1e60)
    if more:
        raise InputError("true_tau: advice is for one supposed spread. Give one number.")
    return first


def _rehearsed(
    comparisons: dict[str, Comparison],
    tau: Any,
    draws: int | None,
    runner: Runner,
    notes: list[str],
) -> tuple[dict[str, Coverage], list[int]]:
    """Return the candidates' results and their draws. One that fails is left out, with a note."""
    plans, found, left_out = {}, {}, dict[str, list[str]]()
    for name, c in comparisons.items():
        try:
            plans[name] = Candidate(c, tau, draws)
        except InputError as error:
            left_out.setdefault(str(error), []).append(name)
    done, total = 0, sum(plan.draws * plan.cost for plan in plans.values())
    for name, plan in plans.items():
        try:
            found[name] = plan.rehearsed(runner, done, total)
            notes += plan.notes
        except InputError as error:
            left_out.setdefault(str(error), []).append(name)
        done += plan.draws * plan.cost
    if not found:
        raise InputError(f"No candidate could be rehearsed. {next(iter(left_out))}")
    notes += [f"Left out: {listing(names, 30)}. {why}" for why, names in left_out.items()]
    return found, [plans[name].draws for name in found]


def _on_the_leaf(c: Comparison, tests: Tests, is_blank: bool) -> str:
    if is_blank:
        return "Nothing yet, as its tests need the values."
    if c.design.is_plain_mean:
        return f"Its leaf is {tests.leaf}."
    return (
        "It is made for one artefact, without covariates. With the participants' fitted effects "
        f"as their results, its leaf is {tests.leaf}."
    )


def _protocol(name: str) -> dict[str, Any] | None:
    """Return a candidate's options. Those of the protocol as given stay as they are."""
    if name in (NONE, AS_GIVEN):
        return None if name == NONE else {}
    subset = {"largest_consistent_subset": True} if name == SUBSET else {}
    return {"estimator": "gls", **options_of(name), **subset}
