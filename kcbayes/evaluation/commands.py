"""What each command computes."""

from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from kcbayes import sensitivity
from kcbayes.advice.advise import advise
from kcbayes.bayes.exact import exact_posterior
from kcbayes.bayes.sampling import sample_posterior, summarise
from kcbayes.errors import InputError, check_number
from kcbayes.estimators.fitting import checked_draws, fit, plain_fit
from kcbayes.estimators.median_reference import median_reference
from kcbayes.evaluation.measurand_results import Evaluation, about, require_gls_for_bayes
from kcbayes.evaluation.protocol_file import to_reset
from kcbayes.evaluation.request import Request
from kcbayes.finding import Finding, note
from kcbayes.linking.linking import labelled_link
from kcbayes.linking.solution import Linked
from kcbayes.model.comparison import Comparison
from kcbayes.model.earlier_formats import TEMPORARY
from kcbayes.montecarlo.running import in_order
from kcbayes.protocol.estimates import Estimates
from kcbayes.protocol.fitted import Fitted
from kcbayes.rehearsal.rehearse import rehearse
from kcbayes.results.findings import with_findings
from kcbayes.results.labelling import Variable
from kcbayes.results.measurands import require_room
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.usual_studies import main_component, usual_studies
from kcbayes.validation.given_fit import Judged
from kcbayes.validation.significance import FALSE_ALARMS
from kcbayes.validation.validate import validate

T = TypeVar("T")
COPIES_AS_JSON, COPIES_TO_SAVE = 12, 3
"""The peak memory, in units of the joined result."""
_OF_GLS = ("method", "estimand")


def evaluate(request: Request, copies: int = 0) -> dict[str, Evaluation]:
    """Return the results for each measurand. An error names the one that it is about.

    ``copies`` of all the results, joined into one, must fit in memory.
    """
    comparisons, evaluations = request.reading.comparisons, dict[str, Evaluation]()
    pool, progress = request.running.get("validator"), request.running.get("progress")
    command = _COMMANDS[request.command]
    if pool is None and progress is not None:

        def of_all(done: int, total: int) -> None:
            progress(len(evaluations) * total + done, len(comparisons) * total)

        request = replace(request, running={**request.running, "progress": of_all})
    with closing(_in_turn(request, command) if pool is None else _spread(request, pool)) as results:
        for name, evaluation in zip(comparisons, results, strict=True):
            evaluations[name] = evaluation
            if copies and len(evaluations) == 1:
                require_room(evaluation.result, comparisons.values(), copies)
            if pool is not None and progress is not None:
                progress(len(evaluations), len(comparisons))
    return evaluations


def estimate(request: Request) -> dict[str, tuple[dict[str, Variable], list[Finding]]]:
    """Return each measurand's GLS fit by parameter and its notes, at half the whole's cost."""

    def one(
        request: Request, name: str, c: Comparison
    ) -> tuple[dict[str, Variable], list[Finding]]:
        options = request.arguments(fit, "fit", name)
        found = Estimates.of(Fitted.of(c), **{k: options[k] for k in options.keys() & _OF_GLS})
        return found.variables, list(dict.fromkeys([*c.findings, *TEMPORARY(found.notes)]))

    return dict(zip(request.reading.comparisons, _in_turn(request, one), strict=True))


def _in_turn(
    request: Request, command: Callable[[Request, str, Comparison], T]
) -> Generator[T, None, None]:
    comparisons = request.reading.comparisons
    for name, c in comparisons.items():
        yield about(name, partial(command, request, name, c), is_alone=len(comparisons) == 1)


def _spread(request: Request, pool: Executor) -> Generator[Evaluation, None, None]:
    """Validate each measurand whole, in one worker. Files are read here."""
    alone = replace(request, running={"workers": 1})
    tasks = (
        partial(about, name, about(name, partial(_validation, alone, name, c)))
        for name, c in request.reading.comparisons.items()
    )
    # The pool ends with the command, and loky fails to shut down once a task has been cancelled.
    return in_order(pool, tasks, cancel=False)


def _plain(
    function: Callable[..., xr.Dataset], kind: str, request: Request, name: str, c: Comparison
) -> Evaluation:
    return Evaluation(c, function(c, **request.arguments(function, kind, name)))


def _quick_fit(request: Request, name: str, c: Comparison) -> Evaluation:
    """With a subset or another estimator, ``doe_others`` costs a whole fit for each participant."""
    if c.selection is None and c.settings.estimator == "gls":
        return _plain(fit, "fit", request, name, c)
    options = request.arguments(plain_fit, "fit", name)
    return Evaluation(c, plain_fit(c, draws=checked_draws(options.pop("draws", None)), **options))


def _link(request: Request, name: str, c: Comparison) -> Evaluation:
    chain = request.chains[name]
    return Evaluation(c, labelled_link(Linked(chain)), chain=chain)


def _validated_link(request: Request, name: str, c: Comparison) -> Evaluation:
    chain, options = request.chains[name], request.arguments(validate, "link validation", name)
    _share_false_alarms(request, options)
    stored = request.stored_link(name)
    result = validate(chain if stored is None else stored, **options)
    return Evaluation(c, result, chain=chain)


def _sweep(request: Request, name: str, c: Comparison) -> Evaluation:
    return _plain(
        partial(sensitivity.sweep, component=main_component(c)), "sweep", request, name, c
    )


def _validation(request: Request, name: str, c: Comparison) -> Callable[[], Evaluation]:
    """Return the work in a form that can be sent to another process."""
    options = request.arguments(validate, "validation", name)
    if isinstance(options.get("reported"), dict):
        options["reported"] = pd.DataFrame(options["reported"], dtype=object)
    elif "reported" in options:
        options["reported"] = request.reported[name]
    if "truth" in options:
        options["truth"] = Comparison.from_record(options["truth"])
    earlier = options.pop("posterior", {})
    if request.options.get("bayes", bool(earlier)):
        require_gls_for_bayes(c)
        options["posterior"] = sample_posterior(c, **earlier | {"seed": options["seed"]})
    _share_false_alarms(request, options)
    is_saved_fit = request.reading.stored.get("kind") == "fit"
    return partial(_validated, c, request.stored_fit(name), is_saved_fit, options)


def _share_false_alarms(request: Request, options: dict[str, Any]) -> None:
    # A saved validation holds each measurand's share already.
    if "false_alarm_rate" in request.options or "false_alarm_rate" not in options:
        rate = check_number("false_alarm_rate", options.get("false_alarm_rate", FALSE_ALARMS))
        options["false_alarm_rate"] = rate / len(request.reading.comparisons)


def _validated(
    c: Comparison, stored: xr.Dataset | None, is_saved_fit: bool, options: dict[str, Any]
) -> Evaluation:
    result = validate(c, fit=stored, **options)
    if stored is not None and c.settings.estimator != "gls":
        # One measurand of several has the others' labels too.
        labels = {kind.dim: list(kind.labels) for kind in c.design.kinds}
        return Evaluation(c, result, judged=stored.sel(labels))
    if stored is not None:
        return Evaluation(c, result, judged=Judged(Fitted.of(c), stored).fit)
    if is_saved_fit:
        text = "The options are not those of the saved fit, so the checks judge a new one."
        result.attrs = with_findings(result.attrs, [note("new-fit-judged", text)])
    return Evaluation(c, result)


def _with_priors(request: Request, options: dict[str, Any]) -> dict[str, Any]:
    scales = {key: request.options.get(f"{key}_scale") for key in ("tau", "sigma")}
    reset = to_reset(request.options)
    priors = {k: v for k, v in options.get("priors", {}).items() if f"{k}_scale" not in reset}
    priors |= {k: scale for k, scale in scales.items() if scale is not None}
    if "distribution" in priors.values():
        raise InputError("The saved posterior has priors that only Python can give again.")
    return options | {"priors": priors}


def _bayes(request: Request, name: str, c: Comparison) -> Evaluation:
    options = _with_priors(request, request.arguments(sample_posterior, "posterior", name))
    posterior = sample_posterior(c, **options)
    return Evaluation(c.estimator_aside(), summarise(posterior), posterior=posterior)


def _exact(request: Request, name: str, c: Comparison) -> Evaluation:
    options = _with_priors(request, request.arguments(exact_posterior, "exact posterior", name))
    return Evaluation(c.estimator_aside(), exact_posterior(c, **options))


def _usual_studies(request: Request, name: str, c: Comparison) -> Evaluation:
    """The result's variables begin with the name of their study."""
    options = request.arguments(usual_studies, "sensitivity", name)
    options.setdefault("draws", 100_000)
    studies, skipped = usual_studies(c, **options)
    notes = [*(note for study in studies.values() for note in study.attrs["notes"]), *skipped]
    verdict = "\n".join(study.attrs["verdict"] for study in studies.values())
    attrs = provenance(c, "sensitivity", {k: options[k] for k in ("draws", "seed")}, notes, verdict)
    variables = {f"{key}_{v}": study[v] for key, study in studies.items() for v in study}
    return Evaluation(c, xr.Dataset(variables, attrs=attrs), studies)


_COMMANDS: dict[str, Callable[[Request, str, Comparison], Evaluation]] = {
    "fit": partial(_plain, fit, "fit"),
    "quick fit": _quick_fit,
    "median": partial(_plain, median_reference, "median"),
    "link": _link,
    "validate-link": _validated_link,
    "validate": lambda request, name, c: _validation(request, name, c)(),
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
