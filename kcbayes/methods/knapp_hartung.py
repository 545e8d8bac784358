"""The mean with a dark uncertainty, with the adjustment of Knapp and Hartung (2003)."""

from dataclasses import replace

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Vector, ratio, standard_deviation
from kcbayes.finding import note
from kcbayes.gls.normal_equations import FreeBatch
from kcbayes.methods import costs
from kcbayes.methods.method import Dark, Estimate, Others
from kcbayes.methods.of_effects import OfEffects
from kcbayes.montecarlo.running import Runner
from kcbayes.montecarlo.tallies import TAILS
from kcbayes.problems.effects import Effects
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.tau import Contrasts, q_profile


class KnappHartung(OfEffects):
    """The weighted mean with τ, each variance times max(1, χ² / dof), and Student's intervals."""

    dark_rules, has_formula = None, True

    @staticmethod
    def dark_of_base(given: float | str | None) -> float | str:
        return "dersimonian-laird" if given is None else given

    @property
    def weights(self) -> Vector:
        return self.base.gls.weights

    def estimate(self, draws: int, runner: Runner) -> Estimate:
        gls, tau, delta = self.base.gls, self.base.tau, self.design.delta
        contrasts = self.base.contrasts()
        q, k = _adjustment(contrasts, np.array(tau))
        return replace(
            Estimate.symmetric(gls.deviation, gls.u * np.sqrt(q), k),
            differences=(gls.deviation[delta], q * gls.solution.covariance[delta, delta]),
            weights=gls.weights,
            dark=Dark(tau, q_profile(contrasts), standard_deviation(gls.stated_variance[delta])),
            findings=[note("knapp-hartung-adjustment", factor=np.sqrt(q), coverage_factor=k)],
        )

    def of_effects(
        self, batch: FreeBatch, protocol: Protocol, rng: np.random.Generator, with_doe: bool
    ) -> Estimate:
        effects = Effects(batch.effects, batch.effects_covariance, batch.errors)
        choices = effects.choices(protocol)
        value, variance = batch.constrained(choices.weights, choices.tau)
        q, k = _adjustment(effects.contrasts(choices.included), choices.tau)
        u = standard_deviation(q[..., None] * variance)
        return replace(Estimate.symmetric(value, u, k[..., None]), weights=choices.weights)

    def against_others(self, estimate: Estimate, runner: Runner) -> Others:
        each, protocol = self.base.problem.without_each(Protocol.whole(self.base.comparison))
        choices = each.choices(protocol)
        doe, u = self.base.problem.against_others(choices, self.base.marks)
        q, _ = _adjustment(each.contrasts(choices.included), choices.tau)
        return Others(doe, u * np.sqrt(q))

    def cost(self, with_doe: bool = True) -> costs.Cost:
        return costs.knapp_hartung(self.design.size)


def _adjustment(contrasts: Contrasts, tau: Array) -> tuple[Array, Array]:
    """Return the factor on the variances, and the coverage factor."""
    q = np.maximum(ratio(contrasts.chi2(tau**2), contrasts.dof), 1.0)
    return q, np.asarray(special.stdtrit(contrasts.dof, TAILS[1]))
