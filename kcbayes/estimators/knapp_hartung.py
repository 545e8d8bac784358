"""The mean with a dark uncertainty, with the adjustment of Knapp and Hartung (2003)."""

from dataclasses import replace

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Mask, standard_deviation
from kcbayes.estimators.estimator import Consensus, Dark, Estimator, Quoted
from kcbayes.gls.normal_equations import FreeBatch
from kcbayes.montecarlo.running import Runner
from kcbayes.montecarlo.tallies import TAILS
from kcbayes.protocol.dark_uncertainty import Contrasts, q_profile
from kcbayes.protocol.protocol import Protocol


class KnappHartung(Estimator):
    """Every variance is multiplied by max(1, q), and the intervals are Student's."""

    dark_rules = None

    @staticmethod
    def dark(given: float | str | None) -> float | str:
        return "dersimonian-laird" if given is None else given

    def fitted(self, draws: int, runner: Runner) -> Consensus:
        gls, tau, delta = self.base.gls, self.base.tau, self.design.delta
        contrasts = self.base.contrasts()
        q, k = _adjustment(contrasts, np.array(tau))
        widened = f"multiplies the uncertainties by {np.sqrt(q):.3g}, and " * bool(q > 1.001)
        note = (
            f"Knapp and Hartung's adjustment {widened}makes the 95 % intervals ±{k:.3g} u. U and "
            "En keep k = 2."
        )
        return Consensus(
            Quoted.symmetric(gls.deviation, gls.u * np.sqrt(q), k),
            q * gls.solution.covariance[delta, delta],
            Dark(tau, q_profile(contrasts), standard_deviation(gls.stated_variance[delta])),
            gls.weights,
            notes=[note],
        )

    def batch(
        self, batch: FreeBatch, included: Mask, rng: np.random.Generator, with_doe: bool
    ) -> Quoted:
        protocol = replace(Protocol.of(self.base.comparison), included=included)
        choices, (estimate, variance) = protocol.apply(batch)
        contrasts = Contrasts.among(included, batch.effects, batch.effects_covariance)
        q, k = _adjustment(contrasts, choices.tau)
        return Quoted.symmetric(estimate, standard_deviation(q[..., None] * variance), k[..., None])

    def cost(self, with_doe: bool) -> tuple[float, float]:
        return 0.3 * self.design.size, 4 * self.design.size


def _adjustment(contrasts: Contrasts, tau: Array) -> tuple[Array, Array]:
    """Return the factor on the variances, and the coverage factor."""
    q = np.maximum(contrasts.chi2(tau**2) / contrasts.dof, 1.0)
    return q, np.asarray(special.stdtrit(contrasts.dof, TAILS[1]))
