"""``kc.advise``: which protocol suits this comparison?"""

import json
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kcbayes.advice.candidates import (
    FEW,
    FIXED_TAU,
    NONE,
    as_recorded,
    checked_candidates,
    named_candidates,
    usual_candidates,
    with_fixed_tau,
)
from kcbayes.advice.contest import Contest
from kcbayes.advice.decision_tree import Tests, tree_answer
from kcbayes.advice.ranking import SHOWN
from kcbayes.advice.recommendation import cautions, recommendation_answer
from kcbayes.advice.scenarios import SCENARIOS, checked_scenarios, scenario_weights, true_taus
from kcbayes.errors import check_count, check_points, refusal
from kcbayes.finding import answer, note
from kcbayes.io.reader import read_planned
from kcbayes.model.comparison import Comparison
from kcbayes.model.keywords import Function
from kcbayes.model.settings import Settings
from kcbayes.model.table import Origin
from kcbayes.montecarlo.running import Progress, Runner, generator, one_blas_thread, resolve_seed
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.free_bias import FreeBias
from kcbayes.problems.models import solve
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.rehearsal.plan import Spread
from kcbayes.results.labelling import Scale, Units, Variable, labelled, text_array
from kcbayes.results.measurands import (
    Comparisons,
    Measurand,
    analysed,
    for_each,
)
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.methods import without_method

Named: TypeAlias = str | Function
Options: TypeAlias = Mapping[str, Any]


class _Asked(NamedTuple):
    """The checked options of ``advise`` that bear on its result, each None if it was not given."""

    candidates: dict[str, dict[str, Any]] | None
    scenarios: dict[str, float] | None
    true_tau: float | None
    draws: int | None


@one_blas_thread()
def advise(
    comparison: Comparisons | pd.DataFrame | str | os.PathLike[str],
    *,
    candidates: Named | Iterable[Named] | Mapping[str, Options | Function | None] | None = None,
    scenarios: str | Iterable[str] | Mapping[str, float] | None = None,
    true_tau: float | None = None,
    draws: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> xr.Dataset:
    """Rehearse each candidate protocol on this design in four scenarios, and recommend one.

    The attribute ``recommended`` names it, ``protocol`` holds its options as JSON, and ``tree`` is
    the leaf of the NIST Decision Tree. Several measurands have those attributes only where all
    agree. The answers ``"recommendation"`` and ``"decision-tree"`` have them for each measurand.

    Args:
        comparison: one comparison; or a mapping of them, which adds the dimension ``measurand``;
            or a frame or a file of one measurand. A frame or a file needs no values.
        candidates: the protocols to choose between, in the order of preference: names such as
            ``"median"`` and ``"as given"``, or a mapping from any name to options. Those are the
            options of ``Comparison.replace``, and ``largest_consistent_subset`` with its ``level``.
            A function, or a ``kc.Method``, stands for the options that make it the estimator.
            By default all the usual ones are rehearsed, and for fewer than 12 participants none is
            recommended that discards the stated uncertainties.
        scenarios: a weight for those that count, of ``"stated model"``, ``"observed spread"``,
            ``"heavy tails"`` and ``"gross outlier"``. A mapping of zeros alone takes those out of
            the usual ones. By default all count alike, but the outlier not for consistent results.
        true_tau: a supposed spread, in place of a smaller observed one. Without values it is
            needed.
        draws: for each candidate. By default up to 10,000, and then more for the leaders until
            their order is settled.
        seed: one seed gives one result, on any workers, and serves every measurand. Without it, a
            new one is recorded.
        workers: the number of threads; by default one for each core, up to 8.
        executor: runs the blocks of draws in place of those threads.
        progress: called with the work done and the work expected.
        **options: the options of the comparison, as ``kc.read`` takes them. They replace those of
            a comparison that is given.

    >>> import kcbayes as kc
    >>> advice = kc.advise("examples/ccqm-k25.csv", draws=20, seed=1)
    >>> advice.attrs["tree"], advice["coverage"].dims
    ('hierarchical-normal', ('candidate', 'scenario', 'artefact'))
    """
    given = _comparisons(comparison, options)
    runner = Runner(resolve_seed(seed), workers, executor)
    asked = _Asked(
        checked_candidates(candidates),
        checked_scenarios(scenarios),
        _checked_spread(true_tau),
        None if draws is None else check_count("draws", draws, at_least=2),
    )

    def of(measurand: Measurand[Comparison]) -> xr.Dataset:
        return _advice(measurand.given, asked, replace(runner, progress=measurand.progress))

    return analysed(given, of, progress)


def _advice(given: Comparison, asked: _Asked, runner: Runner) -> xr.Dataset:
    """Return the labelled advice for one comparison."""
    c, supposed, notes = given, asked.true_tau, []
    if is_blank := given.origin.is_blank:
        c = Comparison(given.table, given.settings, replace(given.origin, is_blank=False))
        notes.append(note("advice-without-values", relative=c.settings.relative))
        if supposed is None:
            supposed = _given_tau(given)
    plain, rng = _plain(c), generator(runner.seed, 3)
    tests = Tests() if is_blank else Tests.of(plain, rng)
    on_the_tree = tree_answer(None if is_blank else tests, plain, rng)

    spread = Spread.of(plain)
    if supposed is not None and supposed < spread.observed:
        too_small = note("supposed-spread-too-small", supposed=supposed, observed=spread.observed)
        notes, supposed = [too_small], None
    tau = true_taus(plain, spread.observed if supposed is None else supposed)
    largest = tau[1] if is_blank else np.fmax(tau[1], spread.interval[1])
    weights = scenario_weights(asked.scenarios, tests.homogeneity >= LEVEL and not tau[1])

    set_aside = []
    if asked.candidates is not None:
        protocols = named_candidates(c, plain, asked.candidates)
    else:
        protocols = usual_candidates(c, plain)
        if plain.comparison.included.sum() < FEW:
            set_aside = [name for name, each in protocols.items() if each.discards_uncertainties]
    of_contest, of_winner = runner.divided(len(protocols), 0.5)
    contest = Contest(tau, weights, set_aside, asked.draws, of_contest)
    ranking = contest.enter(protocols)
    if ranking.name == NONE and asked.candidates is None:
        last_resort = with_fixed_tau(plain, max(largest, tau[2]))
        ranking = contest.enter({FIXED_TAU: last_resort})
        notes.append(note("fixed-tau-added", dark=last_resort.options["dark"]))
    unseen = []
    if ranking.name != NONE:
        unseen = cautions(contest.candidates[ranking.name], tau[1], largest, asked.draws, of_winner)

    recommendation = recommendation_answer(contest, ranking, supposed is not None, unseen)
    timing = answer("timing", case="before-results" if is_blank else "after-results")
    findings = [*notes, *contest.notes, recommendation, on_the_tree, timing]
    recorded = {
        "candidates": as_recorded(asked.candidates),
        "scenarios": asked.scenarios,
        "true_tau": supposed,
        "draws": asked.draws,
        "seed": runner.seed,
    }
    attrs = provenance(given, "advice", recorded, findings) | {
        "draws": max(each.draws for each in contest.found.values()),
        "tree": NONE if is_blank else tests.leaf,
        "recommended": ranking.name,
        "protocol": json.dumps(recommendation.data["protocol"]),
    }
    variables = {
        **{
            f"p_{name}": Variable((), p, f"p-value of {name}")
            for name, p in tests._asdict().items()
        },
        **_by_candidate(plain, contest),
        "true_tau": Variable("scenario", tau, "true unstated spread", Units(c).doe),
        "scenario_weight": Variable("scenario", weights, "weight in the choice"),
    }
    labels = {"candidate": text_array(contest.found), "scenario": text_array(SCENARIOS)}
    return labelled(c, variables, attrs, **labels)


def _plain(c: Comparison) -> FreeBias:
    """Return the fit by the plain weighted mean, from which every candidate is made."""
    if c.settings.reference:
        raise refusal("no-estimator-to-choose", option="reference")
    plain = solve(without_method(c.unselected()))
    if plain.comparison.included.sum() < 2:
        raise refusal("too-few-for-advice")
    assert isinstance(plain, FreeBias)
    return plain


def _by_candidate(plain: Fitted, contest: Contest) -> dict[str, Variable]:
    """Return the variables along ``candidate``, in the unit of the results."""
    c, dims = plain.comparison, ("candidate", "scenario", "artefact")
    slope = Scale(c, plain.gls.estimate).slope[c.design.theta]
    found, standings = contest.found.values(), contest.standings.values()
    logs = np.array([x.log_width for x in standings])
    width = np.exp(logs - min(logs[np.isfinite(logs)], default=0))
    is_set_aside = [name in contest.set_aside for name in contest.found]
    sizes = {
        "rms_error": ([x.rms_error for x in found], "root mean square error"),
        "half_width": ([x.half_width for x in found], "mean half-width as quoted"),
        "calibrated_half_width": ([x.needed for x in found], "mean half-width that 95 % needs"),
    }
    return {
        "coverage": Variable(
            dims, [x.share for x in found], "share that the quoted interval covers"
        ),
        "coverage_error": Variable(dims, [x.error for x in found], "Monte Carlo error of coverage"),
        **{name: Variable(dims, x * slope, text, c.unit) for name, (x, text) in sizes.items()},
        "draws_taken": Variable("candidate", [x.draws for x in found], "simulated comparisons"),
        "eligible": Variable("candidate", [x.covers > SHOWN for x in standings], "shown to cover"),
        "set_aside": Variable("candidate", is_set_aside, "cannot win, as it discards the stated u"),
        "relative_width": Variable("candidate", width, "width by which the rule compares"),
    }


def _comparisons(given: Any, options: dict[str, Any]) -> Comparisons:
    """Return what was given as comparisons. A table without values gets placeholders."""
    if isinstance(given, pd.DataFrame):
        if "value" in given and given["value"].notna().any():
            return Comparison.from_frame(given, **options)
        return Comparison(
            given.assign(value=1.0), Settings().updated(**options), Origin(is_blank=True)
        )
    if isinstance(given, str | os.PathLike):
        found = read_planned(given, **options).comparisons
        if len(found) > 1:
            raise refusal("advice-for-which-measurand", measurands=list(found))
        return next(iter(found.values()))
    return for_each(given, lambda each: each.given.replace(**options) if options else each.given)


def _checked_spread(true_tau: Any) -> float | None:
    """Return the option ``true_tau`` as one number, or None if it was not given."""
    if true_tau is None:
        return None
    first, *more = check_points("true_tau", true_tau, at_least=0, at_most=1e60)
    if more:
        raise refusal("several-supposed-spreads")
    return first


def _given_tau(c: Comparison) -> float:
    """Return the dark uncertainty of a table without values, to stand for its spread."""
    if not isinstance(c.settings.dark, float):
        raise refusal("supposed-spread-needed", table=c.origin.name)
    return c.settings.dark
