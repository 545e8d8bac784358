"""``kc.advise``: which protocol suits this comparison?"""

import json
import os
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kcbayes.advice.candidates import (
    FIXED_TAU,
    SCENARIOS,
    candidates,
    cautions,
    rehearsed,
    true_taus,
    with_fixed_tau,
)
from kcbayes.advice.decision_tree import Tests, on_their_power
from kcbayes.advice.recommendation import NONE, Recommendation, reason
from kcbayes.errors import InputError, check_count, check_points
from kcbayes.io.reader import read_planned
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.settings import Settings
from kcbayes.model.table import Origin
from kcbayes.montecarlo.running import Progress, Runner, generator, one_blas_thread, resolve_seed
from kcbayes.protocol.fitted import Fitted, FreeBias
from kcbayes.rehearsal.coverage import Coverage
from kcbayes.rehearsal.spread import Spread
from kcbayes.results.labelling import Scale, Units, Variable, labelled, text_array
from kcbayes.results.provenance import as_verdict, provenance
from kcbayes.sensitivity.methods import without_method
from kcbayes.wording.phrases import listing

_ON_BLANKS = {
    False: "The table has no values. They were taken as 1, which changes none of these figures.",
    True: "The table has no values, so every uncertainty, error and width here is relative.",
}
_TOO_LITTLE = "The supposed τ = {:g} is below the observed spread, so that was rehearsed instead."
_AFTERWARDS = (
    "Choosing a protocol once the results are known has a cost. These figures are for a protocol "
    "that was fixed in advance, so the interval of one that is chosen by the results can cover "
    "less, and the choice can be suspected of favouring someone. Fix the protocol before the "
    "results are opened, and report any change."
)
_LAST_RESORT = (
    "As no usual candidate covered enough, fixed-tau was added: the weighted mean with a dark "
    "uncertainty of {:g}, held fixed. It is made for spreads up to that one."
)
_BEFOREHAND = "No result has entered this advice. Fix the protocol now, before any is known."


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
        true_tau: a supposed spread, in place of a smaller observed one. Without values it is
            needed.
        draws: for each candidate. By default up to 10,000, and fewer for the slow ones.
    """
    given, seed = _comparison(comparison, options), resolve_seed(seed)
    runner = Runner(seed, workers, executor, progress)
    wanted = None if draws is None else check_count("draws", draws, at_least=2)
    c, supposed = given, _supposed(given, true_tau)
    if is_blank := given.origin.is_blank:
        c = Comparison(given.table, given.settings, replace(given.origin, is_blank=False))
    plain, rng = _plain(c), generator(seed, 3)
    tests, power = Tests() if is_blank else Tests.of(plain, rng), on_their_power(plain, rng)

    spread, notes = Spread.of(plain), [_ON_BLANKS[c.settings.relative]] * is_blank
    if supposed is not None and supposed < spread.observed:
        notes, supposed = [_TOO_LITTLE.format(supposed)], None
    tau = true_taus(plain, spread.observed if supposed is None else supposed)
    largest = tau[1] if is_blank else np.fmax(tau[1], spread.interval[1])
    protocols, quiet = candidates(c, plain), replace(runner, progress=None)
    found, on_candidates = rehearsed(protocols, tau, wanted, runner)
    if (chosen := Recommendation.among(found)).name == NONE:
        protocols |= (last := with_fixed_tau(plain, max(largest, tau[2])))
        found |= rehearsed(last, tau, wanted, quiet)[0]
        chosen = Recommendation.among(found)
        notes.append(_LAST_RESORT.format(last[FIXED_TAU].options["dark"]))

    why = [reason(chosen, found, "observed spread" if supposed is None else "supposed spread")]
    if chosen.name != NONE:
        why += cautions(protocols[chosen.name].comparison, tau[1], largest, wanted, quiet)
    answers = {
        "What does the NIST Decision Tree choose?": f"{_on_the_leaf(c, tests, is_blank)} {power}",
        "Which protocol is recommended?": " ".join(why),
        "When should it be chosen?": _BEFOREHAND if is_blank else _AFTERWARDS,
    }
    recorded = {"true_tau": supposed, "draws": wanted, "seed": seed}
    attrs = provenance(given, "advice", recorded, notes + on_candidates, as_verdict(answers)) | {
        "draws": max(each.draws for each in found.values()),
        "tree": NONE if is_blank else tests.leaf,
        "recommended": chosen.name,
        "protocol": json.dumps(None if chosen.name == NONE else protocols[chosen.name].options),
    }
    variables = {
        **{
            f"p_{name}": Variable((), p, f"p-value of {name}")
            for name, p in tests._asdict().items()
        },
        **_by_candidate(plain, list(found.values()), chosen),
        "true_tau": Variable("scenario", tau, "true unstated spread", Units(c).doe),
    }
    labels = {"candidate": text_array(found), "scenario": text_array(SCENARIOS)}
    return labelled(c, variables, attrs, **labels)


def _plain(c: Comparison) -> FreeBias:
    if c.settings.reference:
        raise InputError("The reference values are given, so there is no estimator to choose.")
    plain = Fitted.of(without_method(c.unselected()))
    if plain.comparison.included.sum() < 2:
        raise InputError("Advice needs at least two included participants.")
    assert isinstance(plain, FreeBias)
    return plain


def _by_candidate(
    plain: Fitted, found: list[Coverage], chosen: Recommendation
) -> dict[str, Variable]:
    c, dims = plain.comparison, ("candidate", "scenario", "artefact")
    slope = Scale(c, plain.gls.estimate).slope[c.design.theta]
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
        "eligible": Variable("candidate", chosen.eligible, "shown to cover, as the rule asks"),
        "relative_width": Variable("candidate", chosen.width, "width by which the rule ranks"),
    }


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


def _on_the_leaf(c: Comparison, tests: Tests, is_blank: bool) -> str:
    if is_blank:
        return "Nothing yet, as its tests need the values."
    if c.design.is_plain_mean:
        return f"Its leaf is {tests.leaf}."
    return (
        "It is made for one artefact, without covariates. With the participants' fitted effects "
        f"as their results, its leaf is {tests.leaf}."
    )
