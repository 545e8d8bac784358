"""The median, by procedure B of Cox (2002), and the weighted median."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from kcbayes.arrays import MAD_TO_SD, Array, Matrix, Operator, Vector, median_among
from kcbayes.errors import check_count, refusal
from kcbayes.finding import answer, note, warning
from kcbayes.methods import costs
from kcbayes.methods.method import Dark, Estimate
from kcbayes.methods.of_means import Drawn, Means
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.draws import DataMaker, shaped
from kcbayes.montecarlo.laws import Distribution, as_recorded, checked_laws
from kcbayes.montecarlo.running import Progress, Runner, block_size, resolve_seed
from kcbayes.problems.models import solve
from kcbayes.results.labelling import Scale, Variable, estimates, intervals, labelled
from kcbayes.results.measurands import Comparisons, Measurand, analysed
from kcbayes.results.provenance import provenance

_ROUNDING = 1e-12
"""Weights that were stated alike must still make exactly one half."""


class Median(Drawn):
    """The stated errors are propagated through the median, around the observed results."""

    inner_draws, propagates, sees_correlations = 799, True, True
    allows_for_spread, discards_uncertainties = False, True

    def centre(self, means: Means) -> Array:
        return median_among(means.x, means.included)

    def changes(self, means: Means, rng: np.random.Generator, draws: int) -> tuple[Array, Array]:
        errors, of_own = means.errors(rng, draws)
        x = means.x - self.centre(means)[..., None]
        return median_among(x[..., None, :] + errors, means.included[..., None, :]), of_own

    def drawn(self, means: Means, draws: int, runner: Runner) -> Estimate:
        found, c, origin = (
            super().drawn(means, draws, runner),
            self.comparison,
            self.base.gls.origin,
        )
        plain = Scale(c, origin + found.value).values(origin[:1] + float(self.centre(means)))
        variable = Variable("artefact", plain, "median of the results", c.unit)
        return replace(found, variables={"plain_median": variable})

    def without_each(self, draws: int, runner: Runner) -> tuple[Vector, Vector] | None:
        means = self.means
        if means.count < 3:
            return None
        block = block_size(40 * self.design.size)
        change, doe, square = runner.total(partial(_against_others, means), draws, block) / draws
        reference = _medians_without_each(means.x[means.included]) + change
        u = np.sqrt((square - doe**2) * draws / (draws - 1))
        return means.own[means.included] - reference, u

    def cost(self, with_doe: bool = True) -> costs.Cost:
        return super().cost(with_doe)._replace(draws_serve_all=True)


def _medians_without_each(x: Array) -> Array:
    """Return the median of the others along the last axis, from one sorting."""
    ordered, others = np.sort(x), x.shape[-1] - 1
    lower, upper = (
        np.where(x <= ordered[..., [k]], ordered[..., [k + 1]], ordered[..., [k]])
        for k in ((others - 1) // 2, others // 2)
    )
    return np.asarray((lower + upper) / 2)


def _against_others(means: Means, rng: np.random.Generator, draws: int) -> Matrix:
    """Return the sums of the changes in each median of the others, in the DoE, and its square."""
    errors, of_own = (e[:, means.included] for e in means.errors(rng, draws))
    x = means.x[means.included]
    x = x - np.median(x)
    change = _medians_without_each(x + errors) - _medians_without_each(x)
    doe = of_own - change
    return np.array([change.sum(axis=0), doe.sum(axis=0), (doe**2).sum(axis=0)])


class WeightedMedian(Drawn):
    """The median with inverse-variance weights, and a parametric bootstrap.

    That draws results around the value, with the stated errors and a robust τ. Resampling the
    participants would give a few distinct medians, and so a u that jumps with the data.
    """

    sees_correlations = True

    def centre(self, means: Means) -> Array:
        return _weighted_median(means.x, means.included / means.variance)

    def _tau(self, means: Means) -> Array:
        """Return the τ with which half of the results lie within 0.674 standard deviations."""
        excess = (MAD_TO_SD * (means.x - self.centre(means)[..., None])) ** 2 - means.variance
        return np.asarray(np.sqrt(np.maximum(median_among(excess, means.included), 0.0)))

    def changes(self, means: Means, rng: np.random.Generator, draws: int) -> tuple[Array, Array]:
        errors, of_own = means.errors(rng, draws)
        tau = self._tau(means)[..., None, None]
        dark, weights = tau * rng.standard_normal(errors.shape), means.included / means.variance
        return _weighted_median(errors + dark, weights[..., None, :]), of_own + dark

    def estimate(self, draws: int, runner: Runner) -> Estimate:
        means = self.means
        tau = float(self._tau(means))
        first, second = runner.divided(1, 1 if tau else 0)
        found = without_tau = self.drawn(means, draws, first)
        if tau:
            stated = _WithoutTau(self.comparison, self.base)
            without_tau = stated.drawn(means, draws, second)
        findings, weights = [], means.included / means.variance
        if weights.max() > weights.sum() * (0.5 + _ROUNDING):
            who, share = self.design.participants[weights.argmax()], weights.max() / weights.sum()
            findings.append(warning("dominant-weight", participant=who, weight=share))
        return self.completed(found, *findings, dark=Dark(tau, (np.nan, np.nan), without_tau.u[1:]))


class _WithoutTau(WeightedMedian):
    """The same bootstrap with the stated errors alone."""

    def _tau(self, means: Means) -> Array:
        return np.zeros(())


def _weighted_median(x: Array, weights: Array) -> Array:
    """Return the first x whose cumulated share passes one half, or the midpoint at exactly that."""
    order = x.argsort(-1)
    shares = np.broadcast_to(weights / weights.sum(-1, keepdims=True), x.shape)
    cumulated = np.take_along_axis(shares, order, -1).cumsum(-1)
    places = [(cumulated > 0.5 + side * _ROUNDING).argmax(-1) for side in (-1, 1)]
    both = np.take_along_axis(x, np.take_along_axis(order, np.stack(places, -1), -1), -1)
    return np.asarray((both[..., 0] + both[..., 1]) / 2)


@dataclass(frozen=True, eq=False)
class _MeansBySource(Means):
    """The results of one comparison, whose errors are drawn source by source, each by its own law.

    Attributes:
        to_x, to_own: take the rows to ``x``, and to the results that give the DoE.
    """

    maker: DataMaker
    to_x: Operator
    to_own: Operator

    @classmethod
    def of_median(cls, median: Median, maker: DataMaker) -> Self:
        base, plain = median.base, median.means
        to_x, to_own = base.means_in_fit, base.doe_means
        x, own = to_x @ base.gls.y, to_own @ base.gls.y
        return cls(**vars(replace(plain, x=x, own=own)), maker=maker, to_x=to_x, to_own=to_own)

    @property
    def numbers_a_draw(self) -> int:
        return int(4 * self.to_x.shape[1])

    def errors(self, rng: np.random.Generator, draws: int) -> tuple[Array, Array]:
        each = [(self.to_x @ Y, self.to_own @ Y) for _, _, Y in self.maker.batches(rng, draws)]
        of_x, of_own = (np.hstack(parts).T for parts in zip(*each, strict=True))
        return of_x, of_own


def median_reference(
    comparison: Comparisons,
    *,
    draws: int = 1_000_000,
    seed: int | None = None,
    distribution: Distribution = "normal",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the reference value and the DoE of the estimator ``"median"``, with errors of any law.

    The results of one artefact are propagated through the median of the included participants by
    Monte Carlo. The estimates are the means of the draws, and the intervals are the shortest 95 %
    ones. The comparison's weights and estimator are set aside. Any τ is drawn as an error.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
        draws: the number of simulated medians.
        seed: one seed gives one result, on any workers. Without it, a new one is recorded.
        distribution: of the errors, as in ``kc.simulate``: a name, one of SciPy's laws, or a
            mapping from source to these. Each error is added to its result.
        workers: the number of threads; by default one for each core, up to 8.
        executor: runs the blocks of draws in place of those threads.
        progress: called with the draws done and the draws expected.

    >>> import kcbayes as kc
    >>> result = kc.median_reference(kc.read("examples/ccqm-k25.csv"), draws=2000, seed=1)
    >>> print(f"{result['plain_median'].item():.2f}")
    33.60
    """
    draws, seed = check_count("draws", draws, at_least=2), resolve_seed(seed)
    laws = checked_laws(distribution)

    def of(measurand: Measurand[Comparison]) -> xr.Dataset:
        runner = Runner(seed, workers, executor, measurand.progress)
        return _median_alone(measurand.given.estimator_aside(), draws, laws, runner)

    return analysed(comparison, of, progress)


def _median_alone(
    c: Comparison, draws: int, distribution: Distribution, runner: Runner
) -> xr.Dataset:
    Median.check_design(c, "median")
    if c.settings.is_scaled:
        raise refusal("scale-factor-clash", option="scale_factor", other="median")
    median = Median(c, solve(c.require_scalar("median")))
    gls = median.base.gls
    sources, findings = shaped(gls.sources, distribution)
    means = _MeansBySource.of_median(median, DataMaker(sources, 0 * gls.y))
    found = median.drawn(means, draws, runner)
    assert found.ends is not None
    scale = Scale(c, gls.origin + found.value)
    values, lower, upper = (scale.values(gls.origin + x) for x in (found.value, *found.ends))
    u = found.u * scale.slope
    variables = {
        **estimates(c, values, u),
        **found.variables,
        **intervals(c, lower, upper, "shortest 95 % interval"),
        "included": Variable("participant", c.included.copy(), "enters the median"),
    }
    plain = found.variables["plain_median"].values.item()
    run: dict[str, Any] = {"draws": draws, "seed": runner.seed}
    findings += [
        note("no-weights-in-median"),
        answer("median-value", value=values[0].item(), u=u[0], plain_median=plain, **run),
    ]
    options = run | {"distribution": as_recorded(distribution)}
    return labelled(c, variables, provenance(c, "median", options, findings))
