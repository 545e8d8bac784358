"""``kc.validate``: every check in one labelled result."""

import os
from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from kcbayes.errors import check_count, check_number, refusal
from kcbayes.finding import Finding
from kcbayes.linking.chain import Chain
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import against_others
from kcbayes.methods.method import Method
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.laws import Distribution, as_recorded, checked_laws
from kcbayes.montecarlo.progress import Progress, to_the_end
from kcbayes.montecarlo.running import Runner, one_blas_thread, resolve_seed
from kcbayes.problems.vectors import VectorBias
from kcbayes.rehearsal.interval import Rehearsed, at_the_observed_spread
from kcbayes.rehearsal.plan import Plan
from kcbayes.results import posteriors
from kcbayes.results.findings import findings_by_measurand, with_findings
from kcbayes.results.labelling import (
    LONG_NAMES,
    Variable,
    labelled,
    text_array,
)
from kcbayes.results.measurands import (
    Comparisons,
    Measurand,
    analysed,
    each_measurand,
    is_several,
    stack_measurands,
)
from kcbayes.results.posteriors import is_posterior
from kcbayes.results.precise import SUFFIX
from kcbayes.results.provenance import by_measurand, is_link, provenance
from kcbayes.validation.agreement import agreement
from kcbayes.validation.calculation import Calculation, Given, Options, check_calculation
from kcbayes.validation.durations import Stages
from kcbayes.validation.link_check import validate_link
from kcbayes.validation.reported import on_unreported, reported_tables
from kcbayes.validation.significance import (
    FALSE_ALARMS,
    outcomes,
)
from kcbayes.validation.simulation import true_comparisons
from kcbayes.validation.vectors import of_a_vector


@one_blas_thread()
def validate(
    comparison: Comparisons | xr.Dataset | Chain,
    *,
    draws: int = 100_000,
    seed: int | None = None,
    fit: xr.Dataset | None = None,
    truth: Comparisons | None = None,
    distribution: Distribution = "normal",
    digits: int | None = None,
    max_draws: int = 100_000_000,
    reported: pd.DataFrame | str | os.PathLike[str] | None = None,
    posterior: Any = None,
    false_alarm_rate: float = FALSE_ALARMS,
    keep_draws: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Do the participants agree? Can the quoted interval be trusted? Is the calculation right?

    ``kc.findings`` gives the answers, with the codes ``"agreement"``, ``"interval"`` and
    ``"calculation"``. The last is judged by the checks ``unchanged``, ``unbiased``,
    ``covariance``, ``inflation`` and ``coverage``, which hold the weights. Without a free bias,
    ``solution`` takes the place of ``unchanged``. They need an estimator that is linear.

    Chance has no known limit in a check with Student's or SciPy's laws. With those, the last four
    checks take normal errors of the same uncertainties, and all else takes the law.

    Args:
        comparison: one comparison; or a mapping of them, which adds the dimension ``measurand``;
            or the result of ``kc.link``, which has checks of its own.
        draws: the number of simulated comparisons, for each measurand.
        seed: one seed gives one result, on any workers, and serves every measurand. Without it, a
            new one is recorded.
        fit: the result of ``kc.fit`` to judge, in place of a new one. For a mapping, it is a
            result along ``measurand``.
        truth: a comparison whose error model makes the errors; the stated one analyses them. For
            a mapping of comparisons, give a mapping for any of its measurands.
        distribution: of the errors: ``"normal"``, ``"rectangular"``, ``"triangular"``,
            ``"arcsine"``, ``"laplace"``, ``"student-t(5)"`` or any of SciPy's laws with a finite
            variance, such as ``scipy.stats.gamma(2)``; or a mapping from source to one of these.
            Each is shifted to the mean 0 and scaled to the stated u.
        digits: adds the check ``interval`` of JCGM 101, to 1 or 2 digits of u. Drawing then goes
            on beyond ``draws`` until those digits settle.
        max_draws: the most draws to take for ``digits``.
        reported: adds the check ``reported``, of a table or file ``kind, name, estimate, u``. For
            a mapping it also needs the column ``measurand``, and a warning names any that it lacks.
        posterior: adds the check ``posterior``, of a result of ``sample_posterior``. For a
            mapping, it is a result along ``measurand``.
        false_alarm_rate: how often, at most, correct fits fail any check. The measurands of a
            mapping share it equally.
        keep_draws: also return each draw's ``estimate``.
        workers: the number of threads; by default one for each core, up to 8.
        executor: runs the blocks of draws in place of those threads.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> validation = kc.validate(kc.read("examples/ccqm-k25.csv"), draws=2000, seed=1)
    >>> bool(validation["passed"].all())
    True
    >>> [f.data["answer"] for f in kc.findings(validation) if f.code == "agreement"]
    ['no']
    """
    draws = check_count("draws", draws, at_least=2)
    runner = Runner(resolve_seed(seed), workers, executor, progress)
    max_draws = check_count("max_draws", max_draws, at_least=2)
    distribution = checked_laws(distribution)
    rate = check_number("false_alarm_rate", false_alarm_rate, at_least=1e-12, at_most=0.05)
    if digits is not None and (digits := check_count("digits", digits, at_least=1)) > 2:
        raise refusal("too-many-digits-to-check", value=digits)
    if posterior is not None and not (is_posterior(posterior) and "converged" in posterior.attrs):
        raise refusal("not-a-sampled-posterior")
    if posterior is not None and posteriors.has_users_model(posterior.attrs):
        raise refusal("users-model-checks-no-fit", option="posterior")
    if isinstance(comparison, xr.Dataset | Chain):
        unwanted = (fit, truth, digits, reported, posterior, keep_draws or None)
        if distribution != "normal" or any(option is not None for option in unwanted):
            raise refusal("link-check-takes-no-options")
        with to_the_end(progress) as told:
            return _of_links(comparison, draws, replace(runner, progress=told), rate)

    given = {"": Given(fit, truth, reported, posterior)}
    unreported: list[Finding] = []
    if is_several(comparison):
        given = _for_each_measurand(given[""], comparison)
        if covered := [name for name, own in given.items() if own.reported is not None]:
            unreported = on_unreported(covered, {str(k): c for k, c in comparison.items()})
    options = Options(draws, distribution, digits, max_draws, rate / len(given), keep_draws)

    def of(measurand: Measurand[Comparison]) -> xr.Dataset:
        own = replace(runner, progress=measurand.progress)
        result = _validated(measurand.given, given[measurand.name], options, own)
        return result.assign_attrs(with_findings(result.attrs, unreported))

    return analysed(comparison, of, progress)


def _of_links(link: xr.Dataset | Chain, draws: int, runner: Runner, rate: float) -> xr.Dataset:
    """Return the validation of a link, along its measurands if it has several."""
    if isinstance(link, xr.Dataset) and not is_link(link.attrs):
        raise refusal("nothing-to-validate")
    if isinstance(link, Chain) or "measurand" not in link.dims:
        return validate_link(link, draws, runner, rate)
    links = {name: link.sel(measurand=name) for name in link["measurand"].values}

    def of(measurand: Measurand[xr.Dataset]) -> xr.Dataset:
        own = replace(runner, progress=measurand.progress)
        return validate_link(measurand.given, draws, own, rate / len(links))

    return stack_measurands(each_measurand(links, of, runner.progress))


def _for_each_measurand(whole: Given, comparisons: Mapping[str, Any]) -> dict[str, Given]:
    """Return each measurand's part of what was given for all."""
    if not comparisons:
        raise refusal("no-measurands")
    truths = true_comparisons(whole.truth, comparisons)
    named = {str(name): require_comparison(c) for name, c in comparisons.items()}
    fits, draws = dict.fromkeys(named, whole.fit), dict.fromkeys(named, whole.posterior)
    tables = reported_tables(whole.reported, named)
    if whole.fit is not None and _is_joint("fit", whole.fit, named):
        fits = {name: whole.fit.sel(measurand=name) for name in named}
    if whole.posterior is not None:
        group = posteriors.group(whole.posterior, "posterior")
        if _is_joint("posterior", group, named):
            draws = {name: _own_posterior(whole.posterior, name) for name in named}
    return {
        name: Given(fits[name], truths.get(name), tables.get(name), draws[name]) for name in named
    }


def _is_joint(option: str, result: Any, measurands: Collection[str]) -> bool:
    """Return whether a result is along these measurands. Only that of a lone one need not be."""
    is_joint = isinstance(result, xr.Dataset) and "measurand" in result.dims
    is_whole = (
        set(measurands) <= set(result["measurand"].values) if is_joint else len(measurands) == 1
    )
    if not is_whole:
        raise refusal("joint-result-needed", option=option, measurands=list(measurands))
    return is_joint


def _own_posterior(joint: Any, measurand: str) -> Any:
    """Return one measurand's draws of the parameters, without the labels that only others have."""
    draws = posteriors.group(joint, "posterior").sel(measurand=measurand, drop=True)
    for kind in LONG_NAMES:
        if kind in draws:
            draws = draws.dropna(draws[kind].dims[-1], how="all", subset=[kind])
    if (remainder := f"reference_value{SUFFIX}") in draws:
        draws = draws.assign({remainder: draws[remainder].fillna(0.0)})
    converged = any(
        each.code == "convergence" and each.data["answer"] == "yes"
        for each in findings_by_measurand(joint.attrs)[measurand]
    )
    attrs = by_measurand(joint.attrs, measurand)
    attrs["converged"] = converged or joint.attrs["converged"]
    return posteriors.assemble({"posterior": draws}, attrs)


def plans_of(method: Method, distribution: Distribution, runner: Runner) -> tuple[Plan, Plan]:
    """Return a method's own plan, and that of the weighted mean against which all are tested."""
    own = Plan(method, distribution, runner)
    if method.weighted_mean is method:
        return own, own
    return own, Plan(method.weighted_mean, distribution, replace(runner, progress=None))


def _of_a_scalar(
    method: Method, given: Given, options: Options, runner: Runner
) -> tuple[Calculation, Rehearsed, dict[str, Variable], Finding]:
    """Return the checks of the calculation, the rehearsal, and whether the participants agree.

    The rehearsal's variables and notes include those of the DoE against the others.
    """
    laws = options.distribution
    stages = Stages.of(*plans_of(method, laws, runner), options.draws, options.digits)
    checking, fitting, testing, rehearsing, refitting = runner.divided(*stages)
    calculation = check_calculation(method, given, options, checking)
    plan, tested = plans_of(method, laws, fitting)
    estimate = plan.estimate
    of_agreement, on_agreement = agreement(
        plan, tested, testing, calculation.draws or options.draws, calculation.sums
    )
    discrepant = of_agreement["discrepant"].values
    rehearsed = at_the_observed_spread(plan, rehearsing, options.draws, discrepant)
    of_others, on_others = against_others(method, estimate, refitting)
    rehearsed = rehearsed._replace(
        variables=of_others | rehearsed.variables, notes=[*rehearsed.notes, *plan.notes, *on_others]
    )
    return calculation, rehearsed, of_agreement, on_agreement


def _validated(c: Comparison, given: Given, options: Options, runner: Runner) -> xr.Dataset:
    """Return the three answers for one comparison, with the figures behind them."""
    if c.components is None:
        found = _of_a_scalar(method_of(c), given, options, runner)
    else:
        found = of_a_vector(VectorBias.of(c), given, options, runner)
    calculation, rehearsed, of_agreement, on_agreement = found
    findings = [*calculation.notes, *rehearsed.notes]
    findings += [on_agreement, rehearsed.answer, calculation.answer]
    variables = calculation.variables | of_agreement | rehearsed.variables
    recorded = {
        "draws": options.draws,
        "seed": runner.seed,
        "distribution": as_recorded(options.distribution),
        **calculation.options,
    }
    attrs = provenance(c, "validation", recorded, findings)
    return labelled(
        c,
        outcomes(calculation.checks) | variables,
        attrs | {"draws": calculation.draws or rehearsed.draws},
        check=text_array(calculation.checks),
        draws_so_far=calculation.draws_so_far,
    )
