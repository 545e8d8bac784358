"""The results for one measurand, and those of several as one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import xarray as xr

from kcbayes.bayes.sampling import sample_posterior, stack_posteriors, summarise
from kcbayes.errors import InputError
from kcbayes.estimators.fitting import fit
from kcbayes.linking.chain import Chain
from kcbayes.model.comparison import Comparison
from kcbayes.results.posteriors import is_posterior
from kcbayes.results.stacking import stack_measurands
from kcbayes.sensitivity.usual_studies import usual_studies
from kcbayes.validation.compare_covariance import compare_covariance
from kcbayes.validation.significance import FALSE_ALARMS
from kcbayes.validation.validating import validate


@dataclass(frozen=True, eq=False)
class Evaluation:
    """``result`` is what was asked for; of a sampled ``posterior``, it is the summary."""

    comparison: Comparison
    result: xr.Dataset
    studies: dict[str, xr.Dataset] = field(default_factory=dict)
    posterior: Any = None
    notes: list[str] = field(default_factory=list)
    judged: xr.Dataset | None = None
    """The stored fit that a validation judged, which is then the one to show."""
    chain: Chain | None = None
    """That of a link, whose last regional comparison is ``comparison``."""

    @cached_property
    def fit(self) -> xr.Dataset:
        if self.judged is not None:
            return self.judged
        attrs = self.result.attrs
        return (
            self.result if attrs["kind"] == "fit" else fit(self.comparison, seed=attrs.get("seed"))
        )

    @property
    def agreement(self) -> xr.Dataset:
        """How the posterior's covariance compares with the fit's."""
        return compare_covariance(self.fit, self.posterior)

    @property
    def passed(self) -> bool:
        """Whether every check has passed, and the sampler has converged."""
        checked = "passed" not in self.result or self.result["passed"].all()
        return bool(checked and self.result.attrs.get("converged", True))


def summary_of(posterior: Any) -> Any:
    """Return a posterior's means and intervals, whether it is sampled or exact."""
    return summarise(posterior) if is_posterior(posterior) else posterior


def require_gls_for_bayes(c: Comparison) -> None:
    if c.settings.estimator != "gls":
        raise InputError(
            "bayes adds the posterior that confirms GLS. Leave it or the estimator out."
        )


def in_full(
    c: Comparison | Chain, measurands: int, *, seed: int, bayes: bool = False, **sampling: Any
) -> Evaluation:
    """Return all that a report shows of one of its measurands.

    ``sampling`` holds ``draws``, and where to run them.
    """
    rate = FALSE_ALARMS / measurands
    if isinstance(c, Chain):
        if bayes:
            raise InputError("A link has no Bayesian model. Leave bayes out.")
        checked = validate(c, seed=seed, false_alarm_rate=rate, **sampling)
        return Evaluation(c.regionals[-1], checked, notes=checked.attrs["notes"], chain=c)
    if bayes:
        require_gls_for_bayes(c)
    posterior = sample_posterior(c, seed=seed) if bayes else None
    validation = validate(c, seed=seed, posterior=posterior, false_alarm_rate=rate, **sampling)
    studies, skipped = usual_studies(c, seed=seed, **sampling)
    results = [validation, *studies.values(), *([] if posterior is None else [posterior])]
    notes = [*(note for result in results for note in result.attrs["notes"]), *skipped]
    return Evaluation(c, validation, studies, posterior, list(dict.fromkeys(notes)))


def joined(evaluations: Mapping[str, Evaluation]) -> xr.Dataset:
    results = {name: e.result for name, e in evaluations.items()}
    return stack_measurands(results) if len(results) > 1 else next(iter(results.values()))


def to_store(evaluations: Mapping[str, Evaluation], whole: xr.Dataset | None) -> Any:
    """Return the results as one, with a posterior's draws in place of its summary.

    ``whole`` holds them if they have been joined already.
    """
    draws = {name: e.posterior for name, e in evaluations.items() if e.posterior is not None}
    if draws:
        return stack_posteriors(draws)
    return joined(evaluations) if whole is None else whole
