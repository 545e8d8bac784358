"""Which Bayesian model is meant: the checked options, without importing PyMC."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from kcbayes.arrays import Codes
from kcbayes.bayes.hierarchy import check_hierarchical, default_tau_scale
from kcbayes.bayes.linear import LinearModel
from kcbayes.errors import InputError, check_choice, check_number
from kcbayes.model.comparison import Comparison
from kcbayes.model.source import Source
from kcbayes.protocol.fitted import Fitted

EFFECTS = ("fixed", "normal", "laplace", "student-t")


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
        fitted = Fitted.of(comparison)
        self.comparison, self.gls, self.centre = comparison, fitted.gls, fitted.reduction.centre
        self.effects = check_choice("effects", effects, EFFECTS)
        self.variances = check_choice("variances", variances, ["known", "uncertain"])
        self.student_dof = check_number("student_dof", student_dof, above=2)
        self.priors = self._checked_priors(dict(priors or {}))
        self.notes = [] if effects == "fixed" else check_hierarchical(comparison)
        self.tau_scale = None
        if effects != "fixed":
            given = self.priors.get("tau")
            self.tau_scale = given if isinstance(given, float) else default_tau_scale(fitted)
        sources = self.gls.errors.sources
        if variances == "uncertain" and not any(len(self.uncertain(s)) for s in sources):
            raise InputError(
                'variances="uncertain" needs degrees of freedom, and no uncertainty has any. Add '
                'a column "dof", or give the option dof (--dof 10).'
            )
        self.linear = LinearModel(self.gls, comparison.included, self.tau_scale)
        if any(k.is_singular and len(self.uncertain(k.source)) for k in self.linear.latents):
            raise InputError(
                "Perfectly correlated errors cannot have uncertain variances of their own. Lower "
                'the correlation, or use variances="known".'
            )
        if fitted.tau:
            self.notes.append(f"The dark uncertainty is held fixed at τ = {fitted.tau:.4g}.")
        if variances == "uncertain" and effects == "fixed":
            self.notes.append("The weights are held at those of the stated uncertainties.")
        if not self.linear.observed.all():
            self.notes.append("A row with no random error is a condition, with no log likelihood.")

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

    def uncertain(self, source: Source) -> Codes:
        """Return the groups of a source whose σ is unknown."""
        unknown = np.isfinite(source.dof) & (source.group_u > 0) & (self.variances == "uncertain")
        return np.flatnonzero(unknown)

    @property
    def options(self) -> dict[str, Any]:
        priors = {k: v if isinstance(v, float) else "distribution" for k, v in self.priors.items()}
        return {
            "effects": self.effects,
            "variances": self.variances,
            "priors": priors,
            "student_dof": self.student_dof,
        }
