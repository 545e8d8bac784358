"""The list of analyses: what each command computes for one measurand.

A command first prepares a job for each measurand, with every file read. Any process can run that.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeAlias, TypeVar

import pandas as pd
import xarray as xr

from kcbayes import sensitivity
from kcbayes.advice.advise import advise
from kcbayes.bayes.exact import exact_posterior
from kcbayes.bayes.sampling import sample_posterior, summarise
from kcbayes.errors import InputError, check_number, refusal
from kcbayes.evaluation import durations
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.protocol_file import to_reset
from kcbayes.evaluation.request import Request
from kcbayes.evaluation.supported import supporting
from kcbayes.finding import Finding, note
from kcbayes.linking.chain import Chain
from kcbayes.linking.linking import labelled_link
from kcbayes.linking.solution import Linked
from kcbayes.methods.catalogue import is_quick, method_of
from kcbayes.methods.fit import Fit, checked_draws, fit, labelled_fit, method_for
from kcbayes.methods.medians import median_reference
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.progress import Progress, divided, to_the_end
from kcbayes.montecarlo.running import Runner
from kcbayes.options import is_path
from kcbayes.rehearsal.rehearse import rehearse
from kcbayes.results.failures import on_left_out
from kcbayes.results.findings import stored_findings, with_findings
from kcbayes.results.labelling import Variable
from kcbayes.results.measurands import Measurand, as_if_skipped, each_measurand, require_room
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.usual_studies import main_component, usual_studies
from kcbayes.validation.given_fit import as_judged
from kcbayes.validation.reported import on_unreported
from kcbayes.validation.significance import FALSE_ALARMS
from kcbayes.validation.validate import validate

T = TypeVar("T")
Turn: TypeAlias = Measurand[Comparison]
"""One measurand of a request: its name and its comparison."""
Running: TypeAlias = dict[str, Any]
"""The keywords ``workers``, ``executor`` and ``progress``."""
Job: TypeAlias = Callable[[Running], Evaluation]
"""Computes one measurand's results. It can be pickled, and holds nothing of the others."""
Estimates: TypeAlias = tuple[dict[str, Variable], list[Finding]]

COPIES_AS_JSON, COPIES_TO_SAVE = 12, 3
"""The peak memory, in units of the joined result."""


def evaluate(request: Request, copies: int = 0) -> dict[str, Evaluation]:
    """Return the results for each measurand that has any, and add the others to the ``failed``.

    Each result then says which are missing. ``copies`` of all the results, joined into one, must
    fit in memory.
    """
    comparisons, failed = request.reading.comparisons, request.failed
    if request.command == "validate" and len(comparisons) > 1:
        # Most that will fail do so in the fit, and finding them now spares a second validation.
        comparisons = each_measurand(comparisons, _solvable, failed=failed)

    def of(kept: dict[str, Comparison], progress: Progress | None) -> dict[str, Evaluation]:
        return _evaluated(request.only(kept), copies, progress)

    with to_the_end(request.progress) as progress:
        if request.command in ("validate", "validate-link"):
            # Each measurand's share of the false alarms depends on how many they are.
            found = as_if_skipped(comparisons, of, failed, progress)
        else:
            found = of(comparisons, progress)
        missing = failed.missing([e.comparison for e in found.values()])
        return {name: e.carrying(missing) for name, e in found.items()}


def estimate(request: Request) -> dict[str, Estimates]:
    """Return each measurand's estimates and its findings, at half the cost of a whole fit."""
    with to_the_end(request.progress) as progress:
        return _each(request, partial(_fit, _estimates), progress)


def _solvable(turn: Turn) -> Comparison:
    """Return a measurand's comparison, once it is known that its method applies to it."""
    if turn.given.components is None:
        method_of(turn.given)
    return turn.given


def _evaluated(request: Request, copies: int, progress: Progress | None) -> dict[str, Evaluation]:
    """Return the command's results for each measurand that does not fail."""

    def check_room(first: Evaluation) -> None:
        if copies:
            require_room(first.result, request.reading.comparisons.values(), copies)

    if request.command == "validate" and is_path(request.options.get("reported")):
        _ = request.reported  # A fault of that file is no measurand's.
    return _each(request, _analysis, progress, check_room)


def _each(
    request: Request,
    prepare: Callable[[Request, Turn], Callable[[Running], T]],
    progress: Progress | None,
    check_first: Callable[[T], None] | None = None,
) -> dict[str, T]:
    """Prepare each measurand's job here, and return what the workers make of them."""
    jobs: dict[str, Callable[[Running], T]] = {}
    for name, c in request.reading.comparisons.items():
        try:
            jobs[name] = prepare(request, Measurand(name, c))
        except InputError as error:
            jobs[name] = partial(_fail, error)  # In its turn, so that errors keep their order.
    return each_measurand(jobs, _run, progress, request.who_runs, check_first, request.failed)


def _run(turn: Measurand[Callable[[Running], T]]) -> T:
    return turn.given(turn.running)


def _fail(error: InputError, _: Running) -> Any:
    raise error


def _call(function: Callable[..., T], given: Any, options: dict[str, Any], running: Running) -> T:
    """Call a public function with its options, and with what it takes of ``running``."""
    keywords = inspect.signature(function).parameters
    return function(given, **options, **{k: x for k, x in running.items() if k in keywords})


def _analysis(request: Request, turn: Turn) -> Job:
    """Return the command's job for one measurand, with the supported uncertainties if asked."""
    job = _COMMANDS[request.command](request, turn)
    has_doe = request.command in ("fit", "quick fit", "median", "link", "validate-link")
    return partial(_supporting, job) if has_doe and request.adds_supported else job


def _supporting(job: Job, running: Running) -> Evaluation:
    return supporting(job(running))


def _plain(function: Callable[..., xr.Dataset], kind: str, request: Request, turn: Turn) -> Job:
    """Return the job of a public function. ``kind`` is that of the result that it gives."""
    return partial(_result, function, turn.given, request.arguments(function, kind, turn.name))


def _result(
    function: Callable[..., xr.Dataset], c: Comparison, options: dict[str, Any], running: Running
) -> Evaluation:
    return Evaluation(c, _call(function, c, options, running))


def _fit(make: Callable[..., T], request: Request, turn: Turn) -> Callable[[Running], T]:
    """Return the job that fits with the options of ``kc.fit``, by a function like ``labelled_fit``.

    A quick fit has no ``doe_others`` where that costs a whole fit for each participant.
    """
    c = turn.given
    with_others = request.command != "quick fit" or (is_quick(c) and c.selection is None)
    return partial(_fitted, make, c, request.arguments(fit, "fit", turn.name), with_others)


def _fitted(
    make: Callable[..., T],
    c: Comparison,
    options: dict[str, Any],
    with_others: bool,
    running: Running,
) -> T:
    draws = checked_draws(options.get("draws"))
    form = {name: options[name] for name in ("method", "estimand") if name in options}
    return make(c, Runner(options["seed"], **running), draws, with_others, **form)


def _labelled(c: Comparison, *arguments: Any, **form: Any) -> Evaluation:
    return Evaluation(c, labelled_fit(c, *arguments, **form))


def _estimates(c: Comparison, *arguments: Any, **form: str) -> Estimates:
    found = Fit(method_for(c, **form), *arguments)
    return found.variables, list(dict.fromkeys([*c.findings, *found.findings]))


def _link(request: Request, turn: Turn) -> Job:
    return partial(_linked, turn.given, request.chains[turn.name])


def _linked(c: Comparison, chain: Chain, _: Running) -> Evaluation:
    return Evaluation(c, labelled_link(Linked(chain)), chain=chain)


def _validate_link(request: Request, turn: Turn) -> Job:
    chain = request.chains[turn.name]
    options = request.arguments(validate, "link validation", turn.name)
    _share_false_alarms(request, options)
    return partial(_validated_link, turn.given, chain, request.stored_link(turn.name), options)


def _validated_link(
    c: Comparison,
    chain: Chain,
    stored: xr.Dataset | None,
    options: dict[str, Any],
    running: Running,
) -> Evaluation:
    result = validate(chain if stored is None else stored, **options, **running)
    return Evaluation(c, result, chain=chain).carrying(on_left_out(c.findings))


def _sweep(request: Request, turn: Turn) -> Job:
    sweep = partial(sensitivity.sweep, component=main_component(turn.given))
    return _plain(sweep, "sweep", request, turn)


@dataclass(frozen=True)
class _Validation:
    """One measurand's validation, with its files read.

    Attributes:
        options: the keywords of ``validate``.
        sampling: the keywords of ``sample_posterior``, or None if no posterior is to be checked.
        stored: the saved fit that is to be judged, unless the options have changed its comparison.
        findings: what the result is to say of the request, which ``validate`` cannot know.
    """

    comparison: Comparison
    options: dict[str, Any]
    sampling: dict[str, Any] | None
    stored: xr.Dataset | None
    findings: list[Finding]

    @classmethod
    def prepared(cls, request: Request, turn: Turn) -> Self:
        options = request.arguments(validate, "validation", turn.name)
        if isinstance(options.get("reported"), dict):
            options["reported"] = pd.DataFrame(options["reported"], dtype=object)
        elif "reported" in options:
            options["reported"] = request.reported[turn.name]
        if "truth" in options:
            options["truth"] = Comparison.from_record(options["truth"])
        earlier, sampling = options.pop("posterior", {}), None
        if request.options.get("bayes", bool(earlier)):
            method_of(turn.given.require_scalar("bayes")).require_linear("posterior")
            sampling = earlier | {"seed": options["seed"]}
        _share_false_alarms(request, options)
        stored, findings = request.stored_fit(turn.name), _on_unreported(request)
        if stored is None and request.reading.stored.get("kind") == "fit":
            findings.append(note("new-fit-judged"))
        return cls(turn.given, options, sampling, stored, findings)

    def __call__(self, running: Running) -> Evaluation:
        c, stored, posterior = self.comparison, self.stored, None
        if self.sampling is not None:
            posterior, running = sampled_first(c, self.sampling, self.options.get("draws"), running)
        result = validate(c, fit=stored, posterior=posterior, **self.options, **running)
        result.attrs = with_findings(result.attrs, self.findings)
        return Evaluation(c, result, judged=None if stored is None else as_judged(c, stored))


def sampled_first(
    c: Comparison, sampling: dict[str, Any], draws: int | None, running: Running
) -> tuple[Any, Running]:
    """Return the posterior that a validation is to check, and the progress left for that."""
    seconds = durations.of_posterior(c), durations.of_validation(c, draws)
    first, rest = divided(running["progress"], *seconds)
    return sample_posterior(c, **sampling, progress=first), running | {"progress": rest}


def _on_unreported(request: Request) -> list[Finding]:
    """Return the warning on the measurands that a reported table lacks, be it typed or saved."""
    if is_path(request.options.get("reported")):
        covered = {name for name, table in request.reported.items() if table is not None}
    elif not (covered := {name for name, own in request.saved.items() if own.get("reported")}):
        return []
    return on_unreported(covered, request.reading.comparisons)


def _share_false_alarms(request: Request, options: dict[str, Any]) -> None:
    """Change the rate of false alarms in ``options`` from the file's to one measurand's share."""
    # A saved validation holds each measurand's share already.
    if "false_alarm_rate" in request.options or "false_alarm_rate" not in options:
        rate = check_number("false_alarm_rate", options.get("false_alarm_rate", FALSE_ALARMS))
        options["false_alarm_rate"] = rate / len(request.reading.comparisons)


def _with_priors(request: Request, options: dict[str, Any]) -> dict[str, Any]:
    """Return a posterior's keywords, with the typed scales in place of the saved ``priors``."""
    scales = {key: request.options.get(f"{key}_scale") for key in ("tau", "sigma")}
    reset = to_reset(request.options)
    priors = {k: v for k, v in options.get("priors", {}).items() if f"{k}_scale" not in reset}
    priors |= {k: scale for k, scale in scales.items() if scale is not None}
    if "distribution" in priors.values():
        raise refusal("priors-only-in-python")
    return options | {"priors": priors}


def _bayes(request: Request, turn: Turn) -> Job:
    options = request.arguments(sample_posterior, "posterior", turn.name)
    options["progressbar"] = request.progressbar
    return partial(_sampled, turn.given, _with_priors(request, options))


def _sampled(c: Comparison, options: dict[str, Any], running: Running) -> Evaluation:
    posterior = _call(sample_posterior, c, options, running)
    return Evaluation(c.estimator_aside(), summarise(posterior), posterior=posterior)


def _exact(request: Request, turn: Turn) -> Job:
    options = request.arguments(exact_posterior, "exact posterior", turn.name)
    return partial(_integrated, turn.given, _with_priors(request, options))


def _integrated(c: Comparison, options: dict[str, Any], running: Running) -> Evaluation:
    return Evaluation(c.estimator_aside(), _call(exact_posterior, c, options, running))


def _usual_studies(request: Request, turn: Turn) -> Job:
    options = {"draws": 100_000} | request.arguments(usual_studies, "sensitivity", turn.name)
    return partial(_studied, turn.given, options)


def _studied(c: Comparison, options: dict[str, Any], running: Running) -> Evaluation:
    """Return the usual studies, and one result whose variables begin with their study's name."""
    studies, skipped = usual_studies(c, **options, **running)
    findings = [each for study in studies.values() for each in stored_findings(study.attrs)]
    findings += skipped
    attrs = provenance(c, "sensitivity", {k: options[k] for k in ("draws", "seed")}, findings)
    variables = {f"{key}_{v}": study[v] for key, study in studies.items() for v in study}
    return Evaluation(c, xr.Dataset(variables, attrs=attrs), studies)


_COMMANDS: dict[str, Callable[[Request, Turn], Job]] = {
    "fit": partial(_plain, fit, "fit"),
    "quick fit": partial(_fit, _labelled),
    "median": partial(_plain, median_reference, "median"),
    "link": _link,
    "validate-link": _validate_link,
    "validate": _Validation.prepared,
    "rehearse": partial(_plain, rehearse, "rehearsal"),
    "advise": partial(_plain, advise, "advice"),
    "bayes": _bayes,
    "exact": _exact,
    "sensitivity": _usual_studies,
    "sweep": _sweep,
    "sweep-correlation": partial(_plain, sensitivity.sweep_correlation, "correlation sweep"),
    "uncertain-variances": partial(_plain, sensitivity.uncertain_variances, "uncertain variances"),
    "leave-one-out": partial(_plain, sensitivity.leave_one_out, "leave one out"),
    "budget": partial(_plain, sensitivity.budget, "budget"),
    "tipping-point": partial(_plain, sensitivity.tipping_point, "tipping point"),
    "power": partial(_plain, sensitivity.power, "power"),
    "methods": partial(_plain, sensitivity.methods, "methods"),
}
