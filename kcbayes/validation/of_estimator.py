"""The validation of an estimator other than GLS: the two findings, without the theorem's checks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from kcbayes.arrays import ratio
from kcbayes.estimators.fitting import plain_fit
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.draws import as_recorded
from kcbayes.montecarlo.running import Runner
from kcbayes.protocol.fitted import Fitted
from kcbayes.rehearsal.rehearse import QUESTION, Plan, at_the_observed_spread
from kcbayes.results.labelling import labelled, text_array
from kcbayes.results.provenance import as_verdict, provenance
from kcbayes.validation import agreement as claims
from kcbayes.validation import calculation_checks as verdict
from kcbayes.validation.given_fit import aligned, options_of
from kcbayes.validation.significance import AGREEMENT, Check, outcomes
from kcbayes.wording.phrases import listing

_WITH_OTHER_DRAWS = 0.1
"""The share of u by which a fit may differ, since another NumPy may draw other numbers."""


def validate_estimator(
    c: Comparison,
    draws: int,
    runner: Runner,
    distribution: str | Mapping[str, str],
    given: xr.Dataset | None,
) -> xr.Dataset:
    checks, on_given = ({}, "") if given is None else _repeated(c, given)
    plan, design = Plan.of(c, distribution, runner), c.design
    assert plan.found is not None
    quoted, base = plan.found.quoted, plan.fitted.comparison
    dark = "mandel-paule" if base.settings.dark is None else base.settings.dark
    of_test = Plan(Fitted.of(base.replace(dark=dark)), distribution)
    scores, quiet = ratio(quoted.estimate, quoted.u)[design.delta], replace(runner, progress=None)
    on_claims, agreement = claims.agreement(of_test, quiet, draws, scores, None)
    on_coverage, trustworthiness, notes = at_the_observed_spread(plan, runner, draws)
    discrepant = design.names(on_claims["discrepant"].values & c.included)
    if discrepant and plan.spread.observed:
        trustworthiness += (
            f" The spread that was rehearsed may come from {listing(discrepant)} alone, but "
            "the repeats give it to everyone, which is no fair test of a robust estimator."
        )
    calculation = (
        "That was not tested by simulation. The five checks of Theorem 1 are for a linear "
        f'estimator with its weights held, so they do not apply to "{c.settings.estimator}".'
    )
    answers = {
        claims.QUESTION: agreement,
        QUESTION: trustworthiness,
        verdict.QUESTION: calculation + on_given,
    }
    options = {"draws": draws, "seed": runner.seed, "distribution": as_recorded(distribution)}
    attrs = provenance(c, "validation", options, notes + plan.notes, as_verdict(answers))
    used = (
        min(draws, plan.draws) if np.isfinite(on_coverage["coverage_protocol"].values).any() else 0
    )
    variables = outcomes(checks) | on_claims | on_coverage
    return labelled(c, variables, attrs | {"draws": used}, check=text_array(checks))


def _repeated(c: Comparison, given: xr.Dataset) -> tuple[dict[str, Check], str]:
    """Compare a fit's estimates, uncertainties and intervals with those of a new one."""
    options = options_of(given)
    new = plain_fit(c, options.get("seed", 0), options.get("draws"))
    old, limit = aligned(given, new), _WITH_OTHER_DRAWS if "seed" in new.attrs else AGREEMENT
    parts = {}
    for kind in ("reference_value", "doe", "coefficient", "bilateral"):
        lower, upper = f"{kind}_lower", f"{kind}_upper"
        u = new[f"u_{kind}"].values if lower not in new else (new[upper] - new[lower]).values / 4
        for name in (name for name in (kind, f"u_{kind}", lower, upper) if name in new):
            theirs, ours = old[name].values, new[name].values
            with np.errstate(divide="ignore", invalid="ignore"):
                gaps = np.where(theirs == ours, 0.0, np.abs(theirs - ours) / u)
            parts[name] = Check(float(gaps.max(initial=0.0)), limit)
    check = Check.of(parts)
    outcome = f"differs from a new one in {', '.join(check.faults)}"
    if check.passed:
        outcome = "has the estimates, uncertainties and intervals of a new one"
    return {"repeated": check}, f" The given fit {outcome}."
