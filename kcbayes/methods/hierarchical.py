"""The hierarchical models as estimators: the posterior mean, and the unshrunk DoE.

One data set takes the quadrature where there is one, then the chains over the participants' effects
where those are exact, and otherwise the sampler of the whole model.
"""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Array, Mask, Matrix, Vector, diagonal, is_diagonal, standard_deviation
from kcbayes.bayes.effect_laws import law_of
from kcbayes.bayes.exact import integrated, integrated_without_each, tau_variables
from kcbayes.bayes.hierarchy import own_reference
from kcbayes.bayes.one_artefact import obstacle
from kcbayes.bayes.predictive import ratios_of_all_groups
from kcbayes.bayes.sampling import draw_posterior
from kcbayes.bayes.specification import Specification
from kcbayes.bayes.summary import EXACT
from kcbayes.finding import Finding, note, warning
from kcbayes.gls.normal_equations import FreeBatch
from kcbayes.limits import require_memory
from kcbayes.methods import costs
from kcbayes.methods.chains import Chains, Correlated, Independent
from kcbayes.methods.method import Dark, Estimate
from kcbayes.methods.mixtures import Mixture, Problems, Targets, over_tau
from kcbayes.methods.of_effects import OfEffects
from kcbayes.methods.of_means import effective_dof
from kcbayes.montecarlo.running import Progress, Runner, generator, one_blas_thread
from kcbayes.montecarlo.tallies import TAILS
from kcbayes.problems.repeats import fewest_dof
from kcbayes.protocol.protocol import Protocol
from kcbayes.results import posteriors
from kcbayes.results.findings import stored_findings
from kcbayes.results.labelling import Scale, Units, Variable
from kcbayes.results.precise import Precise

STUDENT_DOF = 4
_NARROW_PRIOR = 0.1
"""The scale of τ's prior, over the median u, that is worth a warning."""
_ONLY_OF_A_POSTERIOR = ("shrunk-doe", "no-weights-in-hierarchy", "marks-in-hierarchy")
"""The model's notes on variables that a fit does not have."""
_TUNE, _MOST_SWEEPS, _FEWEST_CHAINS = 100, 200, 16
_IN_A_SHORT_CHAIN = 2e-4
"""The tolerance in the probability of a tail. It is far below such a chain's own error."""
_STUCK = 0.3
"""The share of a variance that lies between the chains' means, from which they have not mixed."""
_LOOSE = 0.05
"""The Monte Carlo error of u, as a share of it, that is worth a warning."""


class Hierarchical(OfEffects):
    """The effects are drawn from one law, which the estimator's name gives, with a prior on τ."""

    needs_one_artefact, fewest_included, grid_error = False, 3, 0.002
    _wanted: Mask | bool = True

    @cached_property
    def _spec(self) -> Specification:
        base, effects = self.base, self.name.removeprefix("hierarchical-")
        has_dof = np.isfinite(fewest_dof(base.reduction.errors.sources))
        variances = "uncertain" if has_dof else "known"
        return Specification(base.comparison, effects, variances, None, STUDENT_DOF, base)

    @cached_property
    def _is_diagonal(self) -> bool:
        return self.design.is_plain_mean and is_diagonal(self.base.reduction.effects_covariance)

    @cached_property
    def _dof(self) -> Vector | None:
        """The participants' degrees of freedom, if the chains over the effects allow for any."""
        has_dof = self._is_diagonal and self._spec.sigmas
        return effective_dof(self.base.reduction.errors) if has_dof else None

    @property
    def _effects_suffice(self) -> bool:
        """Whether the effects hold all that the rows say.

        With uncertain variances that is so only if each effect is one row with one error.
        """
        stated = sum(source.u.any() for source in self.base.listed.sources)
        has_one_row_each = self.comparison.listed.rows == len(self.design.participants)
        return not self._spec.sigmas or (self._is_diagonal and has_one_row_each and stated == 1)

    @property
    def _is_normal(self) -> bool:
        """Whether a batch has normal effects and known variances, and so needs no chains."""
        return self._spec.effects == "normal" and self._dof is None

    @property
    def _has_quadrature(self) -> bool:
        spec = self._spec
        return (spec.effects == "normal" and not spec.sigmas) or not obstacle(spec)

    @property
    def _sweeps(self) -> int:
        """The sweeps for each data set of a batch. With more participants, fewer suffice."""
        return 150 if len(self.design.participants) < 15 else 80

    def with_intervals(self, wanted: Mask | bool) -> Self:
        other = copy(self)
        other._wanted = wanted
        return other

    @one_blas_thread()
    def without_each(self, draws: int, runner: Runner) -> tuple[Vector, Vector] | None:
        included = self.comparison.included
        if not self._has_quadrature or included.sum() < 3:
            return None
        doe, u = integrated_without_each(self._spec, runner.progress)
        unbounded = self._spec.unbounded(left_out=True)[included]
        return doe - self.design.offset, np.where(unbounded, np.inf, u)

    @one_blas_thread()
    def estimate(self, draws: int, runner: Runner) -> Estimate:
        with_ends = bool(np.any(self._wanted))
        included, delta, C = self.comparison.included, self.design.delta, self.base.of_doe.C
        if self._has_quadrature:
            found = _by_quadrature(self._spec, with_ends, runner.progress)
        elif self._effects_suffice:
            targets = self._targets(self.base.observed, included, with_doe=True)
            found = _by_effects(self._spec, targets, self._chains, draws, runner, with_ends)
        else:
            found = _by_whole_model(self._spec, draws, runner)
        unbounded = (self.design.null_vector < 0) & (included.sum() < self.fewest_included)
        unbounded[delta] = self._spec.unbounded()
        u = np.where(unbounded, np.inf, found.estimate.u)
        own = np.where(unbounded[delta], np.inf, found.own_variance + found.tau2)
        between = found.references + np.where(np.eye(len(C), dtype=bool), own, C)
        without_tau = standard_deviation(u[delta] ** 2 - found.tau2)
        rest = np.where(unbounded[0], np.inf, without_tau**2 - found.own_variance)
        text, unit = "u of the reference value behind the DoE", Units(self.comparison).doe
        of_references = Variable("participant", standard_deviation(rest), text, unit)
        return replace(
            found.estimate,
            u=u,
            differences=(found.estimate.value[delta], between),
            dark=Dark(found.tau, found.tau_ends, without_tau, "credible"),
            draws=found.draws,
            findings=[note("predictive-doe"), *self._on_the_model(), *found.findings],
            variables={} if self.design.is_plain_mean else {"u_reference_of_doe": of_references},
        )

    def _on_the_model(self) -> list[Finding]:
        findings = [each for each in self._spec.findings if each.code not in _ONLY_OF_A_POSTERIOR]
        typical = np.sqrt(np.median(diagonal(self.base.of_doe.C)[self.comparison.included]))
        is_default = self.comparison.settings.tau_scale is None
        if is_default and (scale := self._spec.tau_scale or 0.0) < _NARROW_PRIOR * typical:
            findings.append(warning("narrow-prior", scale=scale, median_u=typical))
        return findings

    def of_effects(
        self, batch: FreeBatch, protocol: Protocol, rng: np.random.Generator, with_doe: bool
    ) -> Estimate:
        targets = self._targets(batch, protocol.included, with_doe)
        if self._is_normal:
            found, tolerance = over_tau(targets.problems), EXACT
        else:
            variants = math.prod(batch.effects.shape[:-2])
            sampler, tolerance = self._chains(targets.problems, variants), _IN_A_SHORT_CHAIN
            found = sampler.run(rng, self._sweeps // 5, self._sweeps, with_doe)
        return targets.estimates(found, self._wanted, tolerance)

    def _targets(self, batch: FreeBatch, included: Mask, with_doe: bool) -> Targets:
        return Targets(self.base, batch, included, self._is_diagonal, with_doe)

    def _chains(self, problems: Problems, variants: int = 1) -> Chains:
        law = law_of(self._spec.effects, STUDENT_DOF)
        if problems.is_diagonal:
            return Independent(problems, law, self._dof, variants)
        return Correlated(problems, law)

    def cost(self, with_doe: bool = True) -> costs.Cost:
        design = self.design
        model = costs.Hierarchy(
            participants=len(design.participants),
            size=design.size,
            is_normal=self._is_normal,
            is_diagonal=self._is_diagonal,
            is_skew=self._spec.effects == "skew-t",
            has_dof=self._dof is not None,
            sweeps=self._sweeps,
        )
        in_a_batch = model.in_a_batch(design.size if with_doe else design.theta.stop, with_doe)
        if self._has_quadrature:
            return model.by_quadrature(in_a_batch)
        if self._effects_suffice:
            return model.by_effects(in_a_batch)
        return model.by_whole_model(in_a_batch, design.rows, int(self._spec.linear.T.shape[1]))

    @property
    def on_batches(self) -> list[Finding]:
        if self._effects_suffice:
            return []
        return [note("simpler-hierarchy-in-batches", has_dof=self._is_diagonal)]


class _Posterior(NamedTuple):
    """What each of the three routes gives for one data set. The DoE are the unshrunk ones.

    Attributes:
        references: a covariance of what the own means would be with Δ = 0, for their differences.
        own_variance, tau, tau2: posterior means.
    """

    estimate: Estimate
    references: Matrix
    own_variance: Vector
    tau: float
    tau2: float
    tau_ends: tuple[float, float]
    draws: int = 0
    findings: Sequence[Finding] = ()


def _by_quadrature(spec: Specification, with_ends: bool, progress: Progress | None) -> _Posterior:
    """Integrate the posterior, without any draws."""
    design = spec.comparison.design
    places, entries = np.arange(design.size), np.arange(design.size + len(design.participants))
    places[design.delta] = entries[design.size :]
    found = integrated(spec, np.isin(entries, places) & with_ends, progress)
    mean, u, lower, upper = (x[places] for x in (found.mean, found.u, *found.ends))
    offset = np.where(design.null_vector > 0, design.offset, 0.0)
    R, tau2 = own_reference(spec.fitted.of_doe), float(found.weight @ found.tau**2)
    references, of_tau = R @ found.covariance @ R.T, tau_variables(found, 2, "")[1]
    own = u[design.delta] ** 2 - tau2 - diagonal(references)
    ends = of_tau["tau_lower"].values, of_tau["tau_upper"].values
    estimate = Estimate(mean - offset, u, (lower - offset, upper - offset))
    return _Posterior(estimate, references, own, of_tau["tau"].values, tau2, ends)


def _by_effects(
    spec: Specification,
    targets: Targets,
    chains: Callable[[Problems], Chains],
    draws: int,
    runner: Runner,
    with_ends: bool,
) -> _Posterior:
    """Run many short chains over the participants' effects, side by side."""
    c, size = spec.comparison, spec.comparison.design.size
    sweeps = min(_MOST_SWEEPS, -(-draws // _FEWEST_CHAINS))
    count = max(-(-draws // sweeps), 2)
    numbers = 14 * count * size * (sweeps if targets.problems.is_diagonal else sweeps + size)
    require_memory(numbers, "too-many-chain-draws")
    rng = generator(runner.seed, 2)
    each = chains(targets.copies(count)).run(rng, _TUNE, sweeps, True, runner.progress)
    found = each.pooled()
    return _Posterior(
        targets.estimates(found, with_ends, EXACT),
        targets.references(found),
        diagonal(spec.fitted.of_doe.C) * np.mean(found.error, axis=(0, 1)),
        *_of_tau(targets.scale.item() * found.tau),
        count * sweeps,
        _on_the_chains(each, c.design.theta) if c.included.sum() > 2 else (),
    )


def _by_whole_model(spec: Specification, draws: int, runner: Runner) -> _Posterior:
    """Sample the whole model.

    The draws give the DoE's intervals. Their moments are sums of parts, which have less noise.
    """
    c, design, errors = spec.comparison, spec.comparison.design, spec.fitted.of_doe
    each = max(-(-draws // _FEWEST_CHAINS), 4)
    run = {"draws": each, "chains": _FEWEST_CHAINS, "tune": min(_TUNE, each)}
    drawn = draw_posterior(spec, runner.seed, "auto", runner.progress or False, **run)
    posterior = posteriors.group(drawn, "posterior")
    beta = np.zeros((_FEWEST_CHAINS, each, design.size))
    theta = Precise.of(posterior, "reference_value")
    beta[..., design.theta] = Scale(c, spec.gls.estimate).analysed(theta)
    beta[..., design.delta] = posterior["doe_unshrunk"]
    beta[..., design.kappa] = posterior.get("coefficient", 0.0)
    beta = beta.reshape(-1, design.size) - spec.gls.origin
    R, tau = own_reference(errors), _of_tau(posterior["tau"].to_numpy())
    references, mean, u = np.cov(R @ beta.T), beta.mean(axis=0), beta.std(axis=0, ddof=1)

    ratios = ratios_of_all_groups(spec, posterior, generator(runner.seed, 3))
    sources = [
        source.scaled(np.sqrt(np.mean(ratio**2, axis=(0, 1)))[source.group]).take(c.doe_rows)
        for source, ratio in zip(spec.fitted.listed.sources, ratios, strict=True)
    ]
    own = diagonal(errors.of_own_means(sources))
    mean[design.delta] = spec.fitted.doe_means @ spec.fitted.gls.y - R @ mean
    u[design.delta] = np.sqrt(diagonal(references) + own + tau[1])
    of_run = {each.code: each for each in stored_findings(posterior.attrs)}
    on_run = of_run.get("poor-run") or replace(of_run["convergence"], level="note")
    lower, upper = np.quantile(beta, TAILS, axis=0)
    return _Posterior(Estimate(mean, u, (lower, upper)), references, own, *tau, len(beta), [on_run])


def _of_tau(draws: Array) -> tuple[float, float, tuple[float, float]]:
    """Return the mean of τ's draws, that of τ², and the 95 % interval."""
    lower, upper = np.quantile(draws, TAILS)
    return float(draws.mean()), float(np.mean(draws**2)), (lower, upper)


def _on_the_chains(each: Mixture, theta: slice) -> list[Finding]:
    """Return the Monte Carlo error, which the differences between independent chains give."""
    mean, chains = each.mean[..., theta], each.mean.shape[1]
    variance = np.mean(each.variance[..., theta] + (mean - mean.mean(axis=(0, 1))) ** 2, axis=0)
    apart = mean.mean(axis=0).var(axis=0, ddof=1) / variance.mean(axis=0)
    spread_of_u = variance.std(axis=0, ddof=1) / variance.mean(axis=0) / 2
    of_value, of_u = (x.max() / np.sqrt(chains) for x in (np.sqrt(apart), spread_of_u))
    findings = [note("monte-carlo-error", of_value=of_value, of_u=of_u)]
    if apart.max() > _STUCK:
        findings.append(warning("chains-not-mixed"))
    elif of_u > _LOOSE:
        findings.append(warning("long-tail"))
    return findings
