"""The hierarchical models as estimators: the posterior mean, and the unshrunk DoE.

One data set takes the quadrature where there is one, then the chains over the participants' effects
where those are exact, and otherwise the sampler of the whole model.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kcbayes.arrays import Array, Mask, Matrix, Vector, diagonal, is_diagonal, standard_deviation
from kcbayes.bayes.effect_laws import Law, law_of
from kcbayes.bayes.exact import integrated, tau_variables
from kcbayes.bayes.hierarchy import NO_WEIGHTS, ON_MARKS, SHRUNK, own_reference, own_results
from kcbayes.bayes.one_artefact import obstacle
from kcbayes.bayes.predictive import ratios_of_all_groups
from kcbayes.bayes.sampling import draw_posterior
from kcbayes.bayes.specification import Specification
from kcbayes.estimators.estimator import Consensus, Dark, Estimator, Quoted
from kcbayes.estimators.means import effective_dof
from kcbayes.estimators.mixtures import Chains, Mixture, over_tau
from kcbayes.estimators.targets import Targets
from kcbayes.gls.normal_equations import FreeBatch
from kcbayes.limits import require_memory
from kcbayes.montecarlo.running import Runner, generator
from kcbayes.montecarlo.tallies import TAILS
from kcbayes.protocol.repeats import fewest_dof
from kcbayes.results import posteriors
from kcbayes.results.labelling import Scale
from kcbayes.results.precise import Precise

STUDENT_DOF = 4
_TUNE, _SWEEPS = 100, 200
"""Of each of the many chains of one data set."""
_WHOLE_CHAINS, _WHOLE_DRAWS = 16, 8000
_STUCK = 0.3
"""The share of a variance that lies between the chains' means, from which they have not mixed."""
_NARROW_PRIOR = 0.1
_LOOSE = 5
"""The Monte Carlo error of u, in %, that is worth a warning."""
_PREDICTIVE = (
    "A DoE is the participant's own mean less the reference value. Its uncertainty is predictive: "
    "that of the reference value, the participant's σ and τ, with nothing taken off for its own "
    "part in that value. Without τ it is the first two."
)


class _Posterior(NamedTuple):
    """What the three routes give.

    Attributes:
        references: a covariance of what the own means would be with Δ = 0, for their differences.
        own_variance, tau, tau2: posterior means.
    """

    quoted: Quoted
    references: Matrix
    own_variance: Vector
    tau: float
    tau2: float
    tau_ends: tuple[float, float]
    draws: int = 0
    notes: tuple[str, ...] = ()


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
        return (self._spec.effects == "normal" and not self._spec.sigmas) or not obstacle(
            self._spec
        )

    def fitted(self, draws: int, runner: Runner) -> Consensus:
        if self._has_quadrature:
            found = self._integrated()
        elif self._effects_suffice:
            found = self._by_chains(draws, runner.seed)
        else:
            found = self._sampled(draws, runner.seed)
        delta, C = self.design.delta, self.base.of_doe.C
        unbounded = (self.design.null_vector < 0) & (self._everyone.sum() < 3)
        unbounded[delta] = self._spec.unbounded
        u = np.where(unbounded, np.inf, found.quoted.u)
        own = np.where(unbounded[delta], np.inf, found.own_variance + found.tau2)
        notes = [note for note in self._spec.notes if note not in (SHRUNK, NO_WEIGHTS, ON_MARKS)]
        typical = np.sqrt(np.median(diagonal(C)[self._everyone]))
        if (scale := self._spec.tau_scale or 0.0) < _NARROW_PRIOR * typical:
            notes.append(
                f"Warning: most results agree so closely that the prior of τ has the scale "
                f"{scale:.2g}, far below their median u of {typical:.2g}. That can hold τ and u "
                "too low. kcbayes bayes takes another, as --tau-scale."
            )
        return Consensus(
            found.quoted._replace(u=u),
            found.references + np.where(np.eye(len(C), dtype=bool), own, C),
            Dark(found.tau, found.tau_ends, standard_deviation(u[delta] ** 2 - found.tau2)),
            draws=found.draws,
            notes=[_PREDICTIVE, *notes, *found.notes],
        )

    def _integrated(self) -> _Posterior:
        found, design = integrated(self._spec), self.design
        places = np.arange(design.size)
        places[design.delta] = design.size + np.arange(len(self._everyone))
        figures = np.array([found.mean, found.u, *found.ends])[:, places]
        figures[[0, 2, 3], design.delta] -= design.offset
        R, tau2 = own_reference(self.base.of_doe), float(found.weight @ found.tau**2)
        references, of_tau = R @ found.covariance @ R.T, tau_variables(found, 2, "")[1]
        own = figures[1, design.delta] ** 2 - tau2 - diagonal(references)
        ends = of_tau["tau_lower"].values, of_tau["tau_upper"].values
        return _Posterior(Quoted(*figures), references, own, of_tau["tau"].values, tau2, ends)

    def _by_chains(self, draws: int, seed: int) -> _Posterior:
        design = self.design
        sweeps = min(_SWEEPS, -(-draws // _WHOLE_CHAINS))
        chains = max(-(-draws // sweeps), 2)
        numbers = 14 * chains * design.size * (sweeps + design.size * (not self._is_diagonal))
        require_memory(numbers, "This estimator", "Take fewer draws.")
        targets = Targets(
            self.base, self.observed, self._everyone, self._is_diagonal, with_doe=True
        )
        sampler = Chains(targets.copies(chains), self._law, self._dof)
        each = sampler.run(generator(seed, 2), _TUNE, sweeps, with_doe=True)
        found, scale = each.pooled(), targets.scale.item()
        tau, own = (
            scale * found.tau,
            diagonal(self.base.of_doe.C) * np.mean(found.error, axis=(0, 1)),
        )
        return _Posterior(
            targets.quoted(found),
            targets.references(found),
            own,
            *_of_tau(tau),
            chains * sweeps,
            _on_the_chains(each, design.theta, self._everyone.sum() > 2),
        )

    def _sampled(self, draws: int, seed: int) -> _Posterior:
        spec, design, errors = self._spec, self.design, self.base.of_doe
        each = max(-(-draws // _WHOLE_CHAINS), 4)
        run = {"draws": each, "chains": _WHOLE_CHAINS, "tune": min(_TUNE, each)}
        posterior = posteriors.group(draw_posterior(spec, seed, "auto", False, **run), "posterior")
        beta = np.zeros((_WHOLE_CHAINS, each, design.size))
        theta = Precise.of(posterior, "reference_value")
        beta[..., design.theta] = Scale(spec.comparison, spec.gls.estimate).analysed(theta)
        beta[..., design.delta] = posterior["doe_unshrunk"]
        beta[..., design.kappa] = posterior.get("coefficient", 0.0)
        beta = beta.reshape(-1, design.size) - spec.gls.origin
        R, tau = own_reference(errors), _of_tau(posterior["tau"].to_numpy())
        references, mean, u = np.cov(R @ beta.T), beta.mean(axis=0), beta.std(axis=0, ddof=1)

        ratios = ratios_of_all_groups(spec, posterior, generator(seed, 3))
        sources = (
            source.scaled(np.sqrt(np.mean(ratio**2, axis=(0, 1)))[source.group])
            for source, ratio in zip(self.base.listed.sources, ratios, strict=True)
        )
        rows = self.base.comparison.doe_rows
        own = diagonal(errors.of_own_means([source.take(rows) for source in sources]))
        mean[design.delta] = own_results(self.base)[1] - design.offset - R @ mean
        u[design.delta] = np.sqrt(diagonal(references) + own + tau[1])
        verdict = posterior.attrs["verdict"]
        note = verdict if posterior.attrs["converged"] else f"Warning: t{verdict[1:]}"
        quoted = Quoted(mean, u, *np.quantile(beta, TAILS, axis=0))
        return _Posterior(quoted, references, own, *tau, len(beta), (note,))

    def batch(
        self, batch: FreeBatch, included: Mask, rng: np.random.Generator, with_doe: bool
    ) -> Quoted:
        targets = Targets(self.base, batch, included, self._is_diagonal, with_doe)
        if self._is_normal:
            return targets.quoted(over_tau(targets.problems))
        sampler = Chains(targets.problems, self._law, self._dof)
        return targets.quoted(sampler.run(rng, self._sweeps // 5, self._sweeps, with_doe))

    @property
    def _law(self) -> Law:
        return law_of(self._spec.effects, STUDENT_DOF)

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
            return _WHOLE_DRAWS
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


def _of_tau(draws: Array) -> tuple[float, float, tuple[float, float]]:
    lower, upper = np.quantile(draws, TAILS)
    return float(draws.mean()), float(np.mean(draws**2)), (lower, upper)


def _on_the_chains(each: Mixture, theta: slice, has_variance: bool) -> tuple[str, ...]:
    """The chains are independent, so their differences give the Monte Carlo error."""
    if not has_variance:
        return ()
    mean, chains = each.mean[..., theta], each.mean.shape[1]
    variance = np.mean(each.variance[..., theta] + (mean - mean.mean(axis=(0, 1))) ** 2, axis=0)
    apart = mean.mean(axis=0).var(axis=0, ddof=1) / variance.mean(axis=0)
    of_u = variance.std(axis=0, ddof=1) / variance.mean(axis=0) / 2
    errors = [100 * x.max() / np.sqrt(chains) for x in (np.sqrt(apart), of_u)]
    note = "A reference value's Monte Carlo error is {:.1f} % of its u, and that of u is {:.1f} %."
    warning: tuple[str, ...] = ()
    if apart.max() > _STUCK:
        warning = ("Warning: the sampler's chains disagree, so do not rely on its results.",)
    elif errors[1] > _LOOSE:
        warning = ("Warning: a long tail leaves the sampled u uncertain. Quote the interval.",)
    return note.format(*errors), *warning
