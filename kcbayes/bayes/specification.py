"""Which Bayesian model is meant: the checked options, without importing PyMC."""

import numbers
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kcbayes.arrays import Codes, Mask, Matrix, Vector
from kcbayes.bayes.hierarchy import check_hierarchical, default_tau_scale
from kcbayes.bayes.linear import LinearModel, variable_name
from kcbayes.errors import InputError, check_choice, check_number, listing
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.source import Source
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.protocol import Protocol

EFFECTS = ("fixed", "normal", "laplace", "student-t")


@dataclass(frozen=True, eq=False)
class Sigma:
    """The groups of a source whose σ is unknown, as the variable ``name`` along ``dim``.

    ``scale`` is that of the half-Cauchy prior.
    """

    source: Source
    groups: Codes
    scale: float
    dim: str
    labels: list[str]

    @property
    def name(self) -> str:
        return f"sigma_{variable_name(self.source)}"

    @property
    def owners(self) -> Codes:
        return self.source.owner[self.groups]

    @cached_property
    def u(self) -> Vector:
        return self.source.group_u[self.groups]

    @cached_property
    def dof(self) -> Vector:
        return self.source.dof[self.groups]


class Output(NamedTuple):
    """A variable of the posterior that is ``centre + slope @ t``."""

    name: str
    dim: str
    centre: Vector
    slope: Matrix


class Specification:
    """A comparison's Bayesian model, as arrays and options."""

    def __init__(
        self,
        comparison: Comparison,
        effects: str,
        variances: str,
        priors: Mapping[str, Any] | None,
        student_dof: float,
    ) -> None:
        self.comparison = c = require_comparison(comparison)
        self.effects = check_choice("effects", effects, EFFECTS)
        self.variances = check_choice("variances", variances, ["known", "uncertain"])
        self.student_dof = check_number("student_dof", student_dof, above=2)
        self.priors = self._checked_priors(dict(priors or {}))
        self.notes, self.tau_scale = [], None
        if effects == "fixed":
            self.fitted = Fitted.of(c)
        else:
            self.notes = check_hierarchical(c)
            # Any weights give the same posterior. These keep the most digits.
            self.fitted = Fitted.of(c, replace(Protocol.of(c), weights="inverse-variance"))
            self.tau_scale = self._scale("tau", default_tau_scale(self.fitted))
        self.gls, self.centre = self.fitted.gls, self.fitted.reduction.centre
        self.sigmas = {sigma.source: sigma for sigma in self._sigmas()}
        if variances == "uncertain" and not self.sigmas:
            raise InputError(
                'variances="uncertain" needs degrees of freedom, and no uncertainty has any. Add '
                'a column "dof", or give the option dof (--dof 10).'
            )
        if effects != "fixed" and c.included.sum() > 2 and self.unbounded.any():
            self.notes.append(
                f"The DoE of {listing(c.design.names(self.unbounded))} has an infinite variance, "
                "being excluded with at most one degree of freedom. Quote its interval."
            )
        if self.fitted.tau:
            self.notes.append(f"The dark uncertainty is held fixed at τ = {self.fitted.tau:.4g}.")
        if variances == "uncertain" and effects == "fixed":
            self.notes.append("The weights are held at those of the stated uncertainties.")

    def _checked_priors(self, priors: dict[str, Any]) -> dict[str, Any]:
        present = {
            "tau": self.effects != "fixed",
            "sigma": self.variances == "uncertain",
            "reference_value": True,
            "coefficient": bool(self.comparison.design.covariates),
        }
        for name, prior in priors.items():
            if not present[check_choice("priors", name, present)]:
                raise InputError(f'priors: this model has no "{name}".')
            if isinstance(prior, numbers.Real) and name in ("tau", "sigma"):
                priors[name] = check_number(f"priors, {name}", prior, above=0)
            elif getattr(prior, "owner", None) is None:
                raise InputError(
                    f"priors, {name}: give a PyMC distribution, such as pm.Normal.dist(0, 1). "
                    "For tau and sigma, a number is the scale of the half-Cauchy."
                )
        return priors

    def _scale(self, name: str, default: float) -> float:
        given = self.priors.get(name)
        return given if isinstance(given, float) else default

    def _sigmas(self) -> Iterator[Sigma]:
        participants = self.comparison.design.participants
        for source in self.gls.errors.sources if self.variances == "uncertain" else ():
            u = source.group_u
            groups = np.flatnonzero(np.isfinite(source.dof) & (u > 0))
            owners = [participants[i] for i in source.owner[groups]]
            dim = (
                "participant" if tuple(owners) == participants else f"{variable_name(source)}_group"
            )
            if owners:
                scale = self._scale("sigma", float(np.median(u[u > 0])))
                yield Sigma(source, groups, scale, dim, _numbered(owners))

    @property
    def unbounded(self) -> Mask:
        """The participants whose DoE has an infinite variance under random effects."""
        included = self.comparison.included
        unbounded = np.full(len(included), included.sum() < 3)
        # Nothing but its stated u bounds the error of an excluded participant's only row.
        alone = (np.bincount(self.comparison.design.participant) == 1) & ~included
        for sigma in self.sigmas.values():
            unbounded[sigma.owners[(sigma.dof <= 1) & alone[sigma.owners]]] = True
        return unbounded

    @property
    def distributions(self) -> dict[str, Any]:
        """The priors that were given as PyMC distributions."""
        return {name: prior for name, prior in self.priors.items() if not isinstance(prior, float)}

    @cached_property
    def linear(self) -> LinearModel:
        linear = LinearModel(self.gls, self.comparison.included, self.tau_scale)
        if any(k.is_singular and k.source in self.sigmas for k in linear.latents):
            raise InputError(
                "Perfectly correlated errors cannot have uncertain variances of their own. Lower "
                'the correlation, or use variances="known".'
            )
        return linear

    def outputs(self) -> Iterator[Output]:
        """Yield the parameters as they are analysed, the errors of A, and the rows' means."""
        design, linear = self.comparison.design, self.linear

        def output(name: str, dim: str, of_x: Matrix, origin: Any = 0.0) -> Output:
            return Output(name, dim, origin + of_x @ linear.centre, of_x @ linear.T)

        x = np.eye(len(linear.centre))
        for name, dim, part, _ in (kind for kind in design.kinds if kind.labels):
            yield output(name, dim, x[part], self.gls.origin[part])
        for k in (k for k in linear.latents if k.source.in_A):
            errors = np.diag(k.source.group_u)[:, k.groups] @ k.basis @ x[k.columns]
            yield output(k.source.name.replace("systematic", "phi"), "participant", errors)
        if (rows := linear.observed).any():
            yield output(
                "fitted", "measurement", linear.fitted[rows], self.centre[design.artefact][rows]
            )

    @property
    def coords(self) -> dict[str, Any]:
        """The labels along each dimension of the posterior."""
        return {
            **{kind.dim: kind.labels for kind in self.comparison.design.kinds if kind.labels},
            **{sigma.dim: sigma.labels for sigma in self.sigmas.values()},
            "measurement": np.flatnonzero(self.comparison.used)[self.linear.observed],
        }

    @property
    def options(self) -> dict[str, Any]:
        return {
            "effects": self.effects,
            "variances": self.variances,
            "priors": self.priors | dict.fromkeys(self.distributions, "distribution"),
            "student_dof": self.student_dof,
        }


def _numbered(owners: list[str]) -> list[str]:
    total, seen, labels = Counter(owners), Counter[str](), []
    for owner in owners:
        seen[owner] += 1
        labels.append(owner if total[owner] == 1 else f"{owner} ({seen[owner]})")
    return labels
