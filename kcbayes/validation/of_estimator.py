"""The validation of an estimator other than GLS, to which the theorem's checks do not apply."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from kcbayes.arrays import ratio
from kcbayes.estimators.fitting import plain_fit
from kcbayes.finding import Finding, answer, note
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.draws import as_recorded
from kcbayes.montecarlo.running import Runner
from kcbayes.protocol.fitted import Fitted
from kcbayes.rehearsal.rehearse import Plan, at_the_observed_spread
from kcbayes.results.labelling import labelled, text_array
from kcbayes.results.provenance import provenance
from kcbayes.validation.agreement import agreement
from kcbayes.validation.given_fit import aligned, options_of
from kcbayes.validation.significance import AGREEMENT, Check, outcomes

_WITH_OTHER_DRAWS = 0.1
"""The share of u by which a fit may differ, since another NumPy may draw other numbers."""


def validate_estimator(
    c: Comparison,
    draws: int,
    runner: Runner,
    distribution: str | Mapping[str, str],
    given: xr.Dataset | None,
) -> xr.Dataset:
    """Test the agreement, rehearse the estimator, and compare any ``given`` fit with a new one."""
    checks = {} if given is None else {"repeated": _repeated(c, given)}
    plan, design = Plan.of(c, distribution, runner), c.design
    assert plan.found is not None
    quoted, base = plan.found.quoted, plan.fitted.comparison
    dark = "mandel-paule" if base.settings.dark is None else base.settings.dark
    of_test = Plan(Fitted.of(base.replace(dark=dark)), distribution)
    scores, quiet = ratio(quoted.estimate, quoted.u)[design.delta], replace(runner, progress=None)
    of_agreement, on_agreement = agreement(of_test, quiet, draws, scores, None)
    of_coverage, on_interval, notes = at_the_observed_spread(plan, runner, draws)
    discrepant = design.names(of_agreement["discrepant"].values & c.included)
    if discrepant and plan.spread.observed:
        unfair = note("spread-may-be-outliers", participant=discrepant)
        on_interval = replace(on_interval, reasons=(*on_interval.reasons, unfair))
    answers = [on_agreement, on_interval, _calculation_answer(c, checks.get("repeated"))]
    options = {"draws": draws, "seed": runner.seed, "distribution": as_recorded(distribution)}
    attrs = provenance(c, "validation", options, notes + plan.notes + answers)
    used = (
        min(draws, plan.draws) if np.isfinite(of_coverage["coverage_protocol"].values).any() else 0
    )
    variables = outcomes(checks) | of_agreement | of_coverage
    return labelled(c, variables, attrs | {"draws": used}, check=text_array(checks))


def _repeated(c: Comparison, given: xr.Dataset) -> Check:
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
    return Check.of(parts)


def _calculation_answer(c: Comparison, repeated: Check | None) -> Finding:
    """Return the answer "calculation", which is in doubt unless a given fit is found wrong."""
    reasons, failed = [note("theorem-needs-linear-estimator", estimator=c.settings.estimator)], []
    if repeated is not None and repeated.passed:
        reasons.append(note("given-fit-repeated"))
    elif repeated is not None:
        reasons.append(note("given-fit-differs", variables=repeated.faults))
        failed = ["repeated"]
    return answer(
        "calculation",
        answer="no" if failed else "doubt",
        case="not-simulated",
        draws=0,
        failed=failed,
        reasons=reasons,
    )
