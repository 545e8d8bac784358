"""The results for one measurand, and those of several as one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import xarray as xr

from kcbayes.bayes.sampling import stack_posteriors, summarise
from kcbayes.errors import refusal
from kcbayes.finding import Finding
from kcbayes.linking.chain import Chain, stored_chains
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import fit, plain_fit
from kcbayes.model.comparison import Comparison
from kcbayes.results import posteriors
from kcbayes.results.failures import are_named
from kcbayes.results.findings import stored_findings
from kcbayes.results.labelling import Units
from kcbayes.results.measurands import own_part, stack_measurands
from kcbayes.results.provenance import is_link, selected, stored_comparisons, with_table_findings
from kcbayes.validation.compare_covariance import compare_covariance


@dataclass(frozen=True, eq=False)
class Evaluation:
    """All that a command or a report has computed for one measurand.

    Attributes:
        result: what was asked for. Of a sampled ``posterior``, it is the summary.
        studies: the sensitivity studies, by name.
        findings: for a report, the notes and warnings of the fit, the validation and the posterior.
        study_findings: for a report, the further notes and warnings of the studies, and those on
            the studies that were not made.
        judged: the fit that goes with a validation, if that is not to be made anew.
        chain: the comparisons of a link, whose last regional one is ``comparison``.
    """

    comparison: Comparison
    result: xr.Dataset
    studies: dict[str, xr.Dataset] = field(default_factory=dict)
    posterior: Any = None
    findings: list[Finding] = field(default_factory=list)
    study_findings: list[Finding] = field(default_factory=list)
    judged: xr.Dataset | None = None
    chain: Chain | None = None

    @cached_property
    def fit(self) -> xr.Dataset:
        """The fit of the comparison. It is made when first needed, unless the result has it."""
        c, result = self.comparison, self.result
        if result.attrs["kind"] == "fit":
            return result
        if "doe_others" not in result:
            return fit(c, seed=result.attrs.get("seed")) if self.judged is None else self.judged
        # A validation has the DoE against the others, which can take a fit for each participant.
        own = plain_fit(method_of(c), result.attrs["seed"]) if self.judged is None else self.judged
        return own if "doe_others" in own else own.merge(result[["doe_others", "u_doe_others"]])

    @property
    def estimates(self) -> xr.Dataset:
        """The result that has the DoE."""
        return self.result if self.chain else self.fit

    @property
    def is_vector(self) -> bool:
        return self.comparison.components is not None

    @property
    def is_validated(self) -> bool:
        return "passed" in self.result

    @property
    def is_simulated(self) -> bool:
        """Whether the calculation was checked by simulation, which takes least squares."""
        return self.is_validated and "u_sampled" in self.result

    @property
    def agreement(self) -> xr.Dataset:
        """How the posterior's covariance compares with the fit's."""
        return compare_covariance(self.fit, self.posterior)

    @property
    def passed(self) -> bool:
        """Whether every check has passed, and the sampler has converged."""
        checked = not self.is_validated or self.result["passed"].all()
        return bool(checked and self.result.attrs.get("converged", True))

    @property
    def on_unreported(self) -> list[Finding]:
        """Any warning that a reported table lacks some of the file's measurands."""
        found = stored_findings(self.result.attrs)
        return [each for each in found if each.code == "reported-lacks-measurands"]

    def carrying(self, more: Sequence[Finding]) -> "Evaluation":
        """Return the evaluation with further findings, which its stored table keeps too."""
        if not more:
            return self
        result, posterior = _carrying(self.result, more), self.posterior
        if posterior is not None:
            parts = posteriors.groups(posterior)
            parts["posterior"] = _carrying(parts["posterior"], more)
            posterior = posteriors.assemble(parts, with_table_findings(posterior.attrs, more))
        c = reduce(Comparison.with_finding, more, self.comparison)
        return replace(self, comparison=c, result=result, posterior=posterior)


def _carrying(result: xr.Dataset, more: Sequence[Finding]) -> xr.Dataset:
    """Return a result with further findings on its table."""
    return result.assign_attrs(with_table_findings(result.attrs, more))


def summary_of(posterior: Any) -> Any:
    """Return a posterior's means and intervals, whether it is sampled or exact."""
    return summarise(posterior) if posteriors.is_posterior(posterior) else posterior


def evaluations_of(result: xr.Dataset) -> dict[str, Evaluation]:
    """Take a fit or a link apart by measurand, each with its own labels and units."""
    attrs, found = result.attrs, {}
    chains = stored_chains(attrs) if is_link(attrs) else {}
    comparisons = selected(stored_comparisons(attrs), result)
    for name, c in comparisons.items():
        own = own_part(result, name, comparisons)
        kinds = [] if chains else [kind for kind in c.design.kinds if kind.labels]
        if any(k.dim not in own.dims or not {*k.labels} <= {*own[k.dim].values} for k in kinds):
            raise refusal("needs-whole-fit")
        if "measurand" in own.coords:
            labels = {kind.dim: list(kind.labels) for kind in kinds}
            own = own.dropna("participant", subset=["doe"]) if chains else own.sel(labels)
            own["doe"] = own["doe"].assign_attrs(units=Units(c).doe)
        found[name] = Evaluation(c, own, chain=chains.get(name))
    return found


def is_by_measurand(evaluations: Mapping[str, Evaluation]) -> bool:
    """Return whether the results are of several measurands, or of the last one that is left."""
    return are_named([e.comparison for e in evaluations.values()])


def joined(evaluations: Mapping[str, Evaluation]) -> xr.Dataset:
    """Return the result of the only measurand, or those of several along ``measurand``."""
    results = {name: e.result for name, e in evaluations.items()}
    return (
        stack_measurands(results) if is_by_measurand(evaluations) else next(iter(results.values()))
    )


def to_store(evaluations: Mapping[str, Evaluation], whole: xr.Dataset | None) -> Any:
    """Return the results as one, with a posterior's draws in place of its summary.

    ``whole`` holds them if they have been joined already.
    """
    draws = {name: e.posterior for name, e in evaluations.items() if e.posterior is not None}
    if draws:
        return (
            stack_posteriors(draws) if is_by_measurand(evaluations) else next(iter(draws.values()))
        )
    return joined(evaluations) if whole is None else whole
