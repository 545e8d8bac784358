"""The hierarchical models as estimators: the posterior mean, and the unshrunk DoE.

One data set takes the quadrature where there is one, then the chains over the participants' effects
where those are exact, and otherwise the sampler of the whole model.
"""

from functools import cached_property

import numpy as np

from kcbayes.arrays import Mask, Vector, diagonal, is_diagonal, standard_deviation
from kcbayes.bayes.effect_laws import law_of
from kcbayes.bayes.one_artefact import obstacle
from kcbayes.bayes.specification import Specification
from kcbayes.estimators.estimator import Consensus, Dark, Estimator, Quoted
from kcbayes.estimators.means import effective_dof
from kcbayes.estimators.mixtures import Chains, Problems, over_tau
from kcbayes.estimators.routes import by_effects, by_quadrature, by_whole_model
from kcbayes.estimators.targets import Targets
from kcbayes.gls.normal_equations import FreeBatch
from kcbayes.montecarlo.running import Runner
from kcbayes.protocol.repeats import fewest_dof

STUDENT_DOF = 4
_NARROW_PRIOR = 0.1
"""The scale of τ's prior, over the median u, that is worth a warning."""
_PREDICTIVE = (
    "A DoE is the participant's own mean less the reference value. Its uncertainty is predictive: "
    "that of the reference value, the participant's σ and τ, with nothing taken off for its own "
    "part in that value. Without τ it is the first two."
)


class Hierarchical(Estimator):
    needs_one_artefact = False

    @cached_property
    def _spec(self) -> Specification:
        c, effects = self.base.comparison, self.name.removeprefix("hierarchical-")
        has_dof = np.isfinite(fewest_dof(self.base.reduction.errors.sources))
        return Specification(c, effects, "uncertain" if has_dof else "known", None, STUDENT_DOF)

    @cached_property
    def _is_diagonal(self) -> bool:
        return self.design.is_plain_mean and is_diagonal(self.base.reduction.effects_covariance)

    @cached_property
    def _dof(self) -> Vector | None:
        """Those that the chains over the effects allow for."""
        has_dof = self._is_diagonal and self._spec.sigmas
        return effective_dof(self.base.reduction.errors) if has_dof else None

    @property
    def _effects_suffice(self) -> bool:
        """Uncertain variances need the rows, unless each effect is one row with one error."""
        stated = sum(source.u.any() for source in self.base.listed.sources)
        is_simple = self._is_diagonal and self.base.comparison.listed.rows == len(self._everyone)
        return not self._spec.sigmas or (is_simple and stated == 1)

    @property
    def _everyone(self) -> Mask:
        return self.base.comparison.included

    @property
    def _is_normal(self) -> bool:
        return self._spec.effects == "normal" and self._dof is None

    @property
    def _has_quadrature(self) -> bool:
        spec = self._spec
        return (spec.effects == "normal" and not spec.sigmas) or not obstacle(spec)

    def fitted(self, draws: int, runner: Runner) -> Consensus:
        if self._has_quadrature:
            found = by_quadrature(self._spec)
        elif self._effects_suffice:
            targets = self._targets(self.observed, self._everyone, with_doe=True)
            found = by_effects(self._spec, targets, self._chains, draws, runner.seed)
        else:
            found = by_whole_model(self._spec, draws, runner.seed)
        delta, C = self.design.delta, self.base.of_doe.C
        unbounded = (self.design.null_vector < 0) & (self._everyone.sum() < 3)
        unbounded[delta] = self._spec.unbounded
        u = np.where(unbounded, np.inf, found.quoted.u)
        own = np.where(unbounded[delta], np.inf, found.own_variance + found.tau2)
        return Consensus(
            found.quoted._replace(u=u),
            found.references + np.where(np.eye(len(C), dtype=bool), own, C),
            Dark(found.tau, found.tau_ends, standard_deviation(u[delta] ** 2 - found.tau2)),
            draws=found.draws,
            notes=[_PREDICTIVE, *self._on_the_model, *found.notes],
        )

    @property
    def _on_the_model(self) -> list[str]:
        unused = "shrunk-doe", "no-weights-in-hierarchy", "marks-in-hierarchy"
        notes = [each for each in self._spec.findings if each.code not in unused]
        typical = np.sqrt(np.median(diagonal(self.base.of_doe.C)[self._everyone]))
        if (scale := self._spec.tau_scale or 0.0) < _NARROW_PRIOR * typical:
            notes.append(
                "Warning: most results agree so closely that the prior of τ has the scale "
                f"{scale:.2g}, far below their median u of {typical:.2g}. That can hold τ and u "
                "too low. kcbayes bayes takes another, as --tau-scale."
            )
        return notes

    def batch(
        self, batch: FreeBatch, included: Mask, rng: np.random.Generator, with_doe: bool
    ) -> Quoted:
        targets = self._targets(batch, included, with_doe)
        if self._is_normal:
            return targets.quoted(over_tau(targets.problems))
        sampler = self._chains(targets.problems)
        return targets.quoted(sampler.run(rng, self._sweeps // 5, self._sweeps, with_doe))

    def _targets(self, batch: FreeBatch, included: Mask, with_doe: bool) -> Targets:
        return Targets(self.base, batch, included, self._is_diagonal, with_doe)

    def _chains(self, problems: Problems) -> Chains:
        return Chains(problems, law_of(self._spec.effects, STUDENT_DOF), self._dof)

    @property
    def _sweeps(self) -> int:
        """For each data set of a batch. The more participants, the less one sweep's law varies."""
        return 150 if len(self._everyone) < 15 else 80

    @property
    def _a_sweep(self) -> float:
        """Its microseconds."""
        n = len(self._everyone)
        each = 0.11 + 0.07 * (self._dof is not None) + 0.6 * (self._spec.effects == "skew-t")
        return float(n * each + (2 + 0.04 * n**2 + 2e-4 * n**3) * (not self._is_diagonal))

    def cost(self, with_doe: bool) -> tuple[float, float]:
        n, targets = len(self._everyone), self.design.size if with_doe else self.design.theta.stop
        components = 40 if self._is_normal else self._sweeps
        sweeps = 0 if self._is_normal else 1.2 * components
        start = (5 + 0.2 * n**2) * (self._is_normal or not self._is_diagonal)
        numbers = components * (4 * targets + n * (1 + 2 * with_doe)) + 6 * n**2 * bool(start)
        return start + sweeps * self._a_sweep + 0.25 * components * targets, numbers

    @property
    def usual_draws(self) -> int:
        if self._has_quadrature:
            return 0
        if not self._effects_suffice:
            return 8000
        return 100_000 if self._a_sweep < 15 else 20_000 if self._a_sweep < 150 else 4000

    @property
    def fewest_draws(self) -> int:
        return 3200 if self._effects_suffice else 1600

    def seconds(self, draws: int) -> float:
        n, is_skew = len(self._everyone), self._spec.effects == "skew-t"
        if self._has_quadrature:
            return super().seconds(0) + (0.2 + 0.0002 * n**2) * (not self._is_normal)
        if self._effects_suffice:
            return 0.1 + 0.15 * is_skew + 1e-6 * draws * (1.5 * self._a_sweep + self.design.size)
        size = int(self._spec.linear.T.shape[1])
        each = 150 * (1 + is_skew) + 1e-4 * size**2 * (self.design.rows + 4 * size)
        return (2000 + 1.3 * draws) * 1e-6 * each

    @property
    def on_batches(self) -> list[str]:
        if self._effects_suffice:
            return []
        how = (
            "gave each participant one σ, with the Welch–Satterthwaite degrees of freedom"
            if self._is_diagonal
            else "took the reported uncertainties as exact"
        )
        return [f"Unlike a fit, the rehearsed hierarchical posteriors {how}."]
