"""Which Bayesian model is meant: the checked options, without importing PyMC."""

import numbers
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from kcbayes.arrays import Codes, Mask, Matrix, Vector
from kcbayes.bayes.effect_laws import law_of
from kcbayes.bayes.hierarchy import check_hierarchical, default_tau_scale
from kcbayes.bayes.linear_model import LinearModel, variable_name
from kcbayes.errors import check_choice, check_number, refusal
from kcbayes.finding import Finding, note, warning
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.error_model import ErrorModel
from kcbayes.model.source import NOBODY, Source
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.free_bias import FreeBias
from kcbayes.problems.models import solve
from kcbayes.protocol.protocol import Protocol

EFFECTS = ("fixed", "normal", "laplace", "student-t", "skew-t")
_PRIORS = ("tau", "sigma", "reference_value", "coefficient", "effect")
MEAN_TERM = "mean_term"
"""The variable that holds what a user's function adds to the mean of each listed row."""
IN_THE_MODEL = object()
"""Stands for a prior distribution that only a PyMC model holds."""
_SHOWN = {"systematic": "phi", "dark": "dark"}


@dataclass(frozen=True, eq=False)
class Sigma:
    """The groups of a source whose σ is unknown, as the variable ``name`` along ``dim``.

    ``scale`` is that of the half-Cauchy prior.
    """

    source: Source
    groups: Codes
    owners: Codes
    scale: float
    dim: str
    labels: list[str]

    @property
    def name(self) -> str:
        return f"sigma_{variable_name(self.source)}"

    @cached_property
    def u(self) -> Vector:
        return self.source.group_u[self.groups]

    @cached_property
    def dof(self) -> Vector:
        return self.source.dof[self.groups]


class Output(NamedTuple):
    """A variable of the posterior that is ``centre + slope @ t + shift @ e``.

    ``in_rows`` is the slope of the observed rows' means on it.
    """

    name: str
    dim: str
    centre: Vector
    slope: Matrix
    shift: Matrix
    in_rows: Matrix | None


class ModelOptions(NamedTuple):
    """The options that choose a Bayesian model, in the order that ``Specification`` takes."""

    effects: str
    variances: str
    priors: dict[str, Any]
    student_dof: float

    @classmethod
    def checked(
        cls, effects: str, variances: str, priors: Mapping[str, Any] | None, student_dof: float
    ) -> Self:
        """Return the options, after every check that needs no comparison."""
        check_choice("effects", effects, EFFECTS)
        check_choice("variances", variances, ["known", "uncertain"])
        student_dof = check_number("student_dof", student_dof, above=2)
        has_scale = {"tau": effects != "fixed", "sigma": variances == "uncertain"}
        priors = dict(priors or {})
        for name, prior in priors.items():
            check_choice("priors", name, _PRIORS)
            if name in has_scale and not has_scale[name]:
                raise refusal("prior-without-parameter", parameter=name)
            if name in has_scale and isinstance(prior, numbers.Real):
                priors[name] = check_number("priors", prior, part=name, above=0)
            elif prior is not IN_THE_MODEL and getattr(prior, "owner", None) is None:
                raise refusal("prior-not-a-distribution", parameter=name)
        return cls(effects, variances, priors, student_dof)

    @property
    def distributions(self) -> dict[str, Any]:
        """The priors that were given as PyMC distributions."""
        return {name: prior for name, prior in self.priors.items() if not isinstance(prior, float)}

    @property
    def recorded(self) -> dict[str, Any]:
        """The options as a result records them."""
        priors = self.priors | dict.fromkeys(self.distributions, "distribution")
        return self._asdict() | {"priors": priors}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """Return recorded options, for a PyMC model that holds the distributions itself."""
        priors = {
            k: IN_THE_MODEL if v == "distribution" else v for k, v in record["priors"].items()
        }
        return cls(**{**record, "priors": priors})


class Specification:
    """A comparison's Bayesian model, as arrays and options.

    Attributes:
        tau_scale: the scale of τ's half-Cauchy prior, or None for fixed effects.
        distributions: the priors that were given as PyMC distributions.
        options: the model's options, as a result records them.
        rows: the listed rows that are in the likelihood, whose error model is ``errors``.
        sigmas: the unknown standard deviations, by source.
        findings: what a reader of the posterior should know of the model.
    """

    def __init__(
        self,
        comparison: Comparison,
        effects: str,
        variances: str,
        priors: Mapping[str, Any] | None,
        student_dof: float,
        fitted: Fitted | None = None,
    ) -> None:
        """``fitted`` is the least-squares solution to start from, if it is at hand."""
        self.comparison = c = (
            require_comparison(comparison).require_scalar("bayes").estimator_aside()
        )
        options = ModelOptions.checked(effects, variances, priors, student_dof)
        self.effects, self.variances, self.priors, self.student_dof = options
        self.distributions, self.options = options.distributions, options.recorded
        for name, places in self.flat.items():
            if name in self.priors and not places.size:
                raise refusal("prior-without-parameter", parameter=name)
        self.law = law_of(
            self.effects, self.student_dof, is_level_free=c.settings.has_bias, rounds=3
        )
        self.findings: list[Finding] = []
        self.tau_scale: float | None = None
        if effects == "fixed":
            stated = fitted or solve(c)
            self.fitted = stated.scaled
            if c.settings.is_scaled:
                self.findings = [note("scale-factor-included", factor=stated.scale_factor)]
        else:
            self.findings = check_hierarchical(c)
            if "effect" in self.priors:  # An excluded result then bears on the reference value.
                self.findings = [f for f in self.findings if f.code != "excluded-in-hierarchy"]
            # Any weights give the same posterior. These keep the most digits.
            self.fitted = fitted or solve(c, replace(Protocol.of(c), weights="inverse-variance"))
            self.tau_scale = self._scale(
                "tau", c.settings.tau_scale or float(default_tau_scale(self.fitted, c.included))
            )
        self.gls = self.fitted.constrained if isinstance(self.fitted, FreeBias) else self.fitted.gls
        self.centre = self.gls.origin - c.design.offset * c.design.null_vector
        self.rows = c.in_fit if effects == "fixed" else c.used
        self.errors = self._of_the_rows()
        self.sigmas = {sigma.source: sigma for sigma in self._sigmas()}
        if variances == "uncertain" and not self.sigmas:
            raise refusal("uncertain-variances-need-dof")
        self.findings += self._assumptions()

    def _assumptions(self) -> Iterator[Finding]:
        """Yield the notes on what the model holds fixed, and on what its DoE are."""
        c, is_fixed = self.comparison, self.effects == "fixed"
        if not is_fixed and c.included.sum() > 2 and self.unbounded().any():
            yield note("infinite-doe-variance", participant=c.design.names(self.unbounded()))
        if self.fitted.tau:
            yield note("dark-fixed-in-posterior", option="dark", tau=self.fitted.tau)
        if (instability := self.fitted.instability) is not None:
            yield note(
                "instability-fixed-in-posterior", option="instability", instability=instability.size
            )
        if self.variances == "uncertain" and is_fixed and c.settings.has_bias:
            yield note("weights-fixed-in-posterior")
        if self.replicates_doe:
            yield note("replicated-doe")
        if self.replicates_doe and self.priors.keys() & self.flat.keys():
            yield warning("doe-against-least-squares")

    @cached_property
    def flat(self) -> dict[str, Codes]:
        """The places in β of the parameters with a flat prior by default, by that prior's name."""
        c, design = self.comparison, self.comparison.design
        places, is_fixed = np.arange(design.size), self.effects == "fixed"
        has_no_law = np.full(len(c.included), design.has_bias) if is_fixed else ~c.included
        return {
            "reference_value": places[design.theta if design.given is None else slice(0)],
            "coefficient": places[design.kappa],
            "effect": places[design.delta][has_no_law],
        }

    def _of_the_rows(self) -> ErrorModel:
        """Return the error model of the likelihood's rows.

        Every participant keeps its Δ, even where none of its rows is among them.
        """
        if isinstance(self.gls, Constrained):
            return self.gls.errors
        errors, listed = self.gls.errors.take(self.rows), self.comparison.listed
        who = listed.participant[self.rows]
        design = replace(errors.design, participants=listed.participants, participant=who)
        return replace(errors, design=design)

    @property
    def free(self) -> FreeBias:
        """The fit, for the quadratures, which are all for the paper's design."""
        assert isinstance(self.fitted, FreeBias)
        return self.fitted

    @property
    def replicates_doe(self) -> bool:
        """Whether the DoE are differences of rows, and so no parameters of the model."""
        return self.effects == "fixed" and isinstance(self.fitted.gls, Differences)

    def _scale(self, name: str, default: float) -> float:
        """Return the scale of a half-Cauchy prior: the number in ``priors``, or the default."""
        given = self.priors.get(name)
        return given if isinstance(given, float) else default

    def _sigmas(self) -> Iterator[Sigma]:
        """Yield the unknown σ of each source that has finite degrees of freedom."""
        participants = self.comparison.design.participants
        for source in self.errors.sources if self.variances == "uncertain" else ():
            u = source.group_u
            groups = np.flatnonzero(np.isfinite(source.dof) & (u > 0))
            who = source.owners(self.errors.design.participant)[groups]
            owners = ["shared" if i == NOBODY else participants[i] for i in who]
            dim = (
                "participant" if tuple(owners) == participants else f"{variable_name(source)}_group"
            )
            if owners:
                scale = self._scale("sigma", float(np.median(u[u > 0])))
                yield Sigma(source, groups, who, scale, dim, _numbered(owners))

    def unbounded(self, left_out: bool = False) -> Mask:
        """Return the participants whose DoE has an infinite variance under random effects.

        With ``left_out``, each is taken as excluded for its own DoE.
        """
        included = self.comparison.included
        unbounded: Mask = included.sum() - (included & left_out) < 3
        # Nothing but its stated u bounds the error of an excluded participant's only row.
        alone = (np.bincount(self.comparison.design.participant) == 1) & (~included | left_out)
        for sigma in self.sigmas.values():
            owners = sigma.owners[(sigma.dof <= 1) & (sigma.owners != NOBODY)]
            unbounded[owners[alone[owners]]] = True
        return unbounded

    @cached_property
    def linear(self) -> LinearModel:
        """The model's normal layer, which every sampler works on."""
        return self.linear_without(())

    def linear_without(self, priors: Collection[str]) -> LinearModel:
        """Return the normal layer, given the parameters that have some priors of the user's."""
        c, apart = self.comparison, np.zeros(self.comparison.design.size, dtype=bool)
        for name in priors:
            apart[self.flat[name]] = True
        y = self.gls.y if isinstance(self.gls, Constrained) else self.gls.y[self.rows]
        linear = LinearModel(self.errors, y, self.gls, c.included, self.tau_scale, apart)
        if any(k.is_singular and k.source in self.sigmas for k in linear.latents):
            raise refusal("perfect-correlation-with-uncertain-variances")
        return linear

    def outputs(self, linear: LinearModel | None = None) -> Iterator[Output]:
        """Yield the parameters as they are analysed, the errors of A, and the rows' means.

        They are in the coordinates of ``linear``, which is by default the whole normal layer.
        """
        design, layer = self.errors.design, linear or self.linear
        x, rows = np.eye(len(layer.centre)), layer.observed

        def output(name: str, dim: str, of_x: Matrix, origin: Any, in_rows: Any) -> Output:
            centre = origin + of_x @ layer.centre
            return Output(name, dim, centre, of_x @ layer.T, of_x @ layer.S, in_rows)

        for name, dim, part, _ in (kind for kind in design.kinds if kind.labels):
            if name == "doe" and self.replicates_doe:
                name = "delta"
            if name != "delta" or design.has_bias:
                yield output(name, dim, x[part], self.gls.origin[part], layer.fitted[rows, part])
        for k in (k for k in layer.latents if k.source.in_A and k.source.name in _SHOWN):
            if k.source.groups == len(design.participants):
                errors = np.diag(k.source.group_u)[:, k.groups] @ k.basis @ x[k.columns]
                in_rows = layer.fitted[rows, design.delta]
                yield output(_SHOWN[k.source.name], "participant", errors, 0.0, in_rows)
        if rows.any():
            centre = self.centre[design.artefact][rows]
            yield output("fitted", "measurement", layer.fitted[rows], centre, None)

    @property
    def coords(self) -> dict[str, Any]:
        """The labels along each dimension of the posterior."""
        return {
            **{kind.dim: kind.labels for kind in self.comparison.design.kinds if kind.labels},
            **{sigma.dim: sigma.labels for sigma in self.sigmas.values()},
            "measurement": np.flatnonzero(self.rows)[self.linear.observed],
        }


def _numbered(owners: list[str]) -> list[str]:
    """Return the names as unique labels: one that repeats becomes "A (1)", "A (2)" and so on."""
    total, seen, labels = Counter(owners), Counter[str](), []
    for owner in owners:
        seen[owner] += 1
        labels.append(owner if total[owner] == 1 else f"{owner} ({seen[owner]})")
    return labels
