"""How often the quoted intervals of a whole protocol hold the truth, at each true τ."""

from contextlib import closing
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Mask, Matrix, Vector, dot, roots, standard_deviation
from kcbayes.limits import require_memory
from kcbayes.methods.method import Estimate, Method
from kcbayes.montecarlo.running import Runner
from kcbayes.montecarlo.tallies import K_95, PROBABILITY, Bins, Tally
from kcbayes.problems.batches import Batch
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.repeats import Repeats
from kcbayes.protocol.protocol import Protocol

_BINS, _WIDTH = 1024, 0.003
"""Of ln(1 + ln(1 + |error| / u)). One is 0.02 wide at a ratio of 2, and the last ends at 1e9."""


@dataclass(frozen=True, eq=False)
class Coverage:
    """What the quoted intervals cover, as arrays of true τ × parameters.

    They are on the scale of the analysis. A parameter with u = 0 has NaN.

    Attributes:
        share: of the repeats, in which the quoted 95 % interval holds the true value.
        factor: the k for which ±k u would hold it in 95 %.
        bias, rms_error: the mean and the root mean square of the estimate's error.
        error: the Monte Carlo standard error of ``share``.
        without_result: by true τ, the share of draws that the protocol cannot evaluate. The other
            figures are for the rest.
        mean_u, half_width: the means of the quoted u, and of half the quoted interval.
        of_effects: by true τ and participant, the share in which the DoE's interval holds the
            participant's true effect, less the weighted mean of the true effects.
        draws: the number of repeats, or 0 for the closed form.
    """

    share: Matrix
    factor: Matrix
    bias: Matrix
    rms_error: Matrix
    error: Matrix
    without_result: Vector
    mean_u: Matrix
    half_width: Matrix
    of_effects: Matrix
    draws: int = 0

    @property
    def margin(self) -> float:
        """Two Monte Carlo standard errors of a simulated share near 95 %."""
        return float(2 * np.sqrt(PROBABILITY * (1 - PROBABILITY) / self.draws))

    @property
    def needed(self) -> Matrix:
        """The mean half-width of the intervals ±k u that cover 95 %."""
        return np.asarray(self.factor * self.mean_u)

    @classmethod
    def exact(cls, fitted: Fitted, true_tau: Vector) -> Self:
        """Return the closed form, for a linear protocol with normal errors of known variance."""
        gls, logs = fitted.gls, _are_logarithms(fitted)
        F, u = gls.response, np.where(gls.u > 0, fitted.scale_factor * gls.u, np.nan)
        sd = standard_deviation(gls.stated_variance + true_tau[:, None] ** 2 * dot(F, F)) + 0 * u

        def share(k: Array | float) -> Array:
            with np.errstate(divide="ignore"):
                ends = np.where(logs, np.log1p([k * u, -np.minimum(k * u, 1)]), [k * u, -k * u])
                return np.asarray(np.subtract(*special.ndtr(ends / sd)))

        most = np.where(logs, np.expm1(np.minimum(2 * sd, 700)), 2 * sd) / u
        factor = roots(lambda k: PROBABILITY - share(k), 0 * most, most, 0 * most)
        quoted = u + 0 * sd, K_95 * u + 0 * sd
        # An estimate less its true effect has the stated errors alone, whatever the spread.
        with np.errstate(divide="ignore"):
            reach = K_95 * u / standard_deviation(gls.stated_variance) + 0 * sd
        of_effects = 2 * special.ndtr(reach[:, fitted.comparison.design.delta]) - 1
        covered = share(np.full_like(sd, K_95))
        return cls(covered, factor, 0 * sd, sd, 0 * sd, 0 * true_tau, *quoted, of_effects)


@dataclass(frozen=True, eq=False)
class _Sums(Tally):
    """The sums over draws from which a ``Coverage`` is made, by true τ and parameter."""

    count: Array
    covered: Array
    errors: Array
    squares: Array
    u: Array
    half_width: Array
    effects_covered: Array


@dataclass(frozen=True, eq=False)
class Rehearsing:
    """The job that simulates one block of comparisons, and evaluates each by the method.

    It returns sums, and the bin of each |error| / u.

    Attributes:
        blunders: an error of each participant that is the same in every draw.
        judged: by true τ and parameter, the intervals whose coverage is wanted. The rest have NaN.
    """

    method: Method
    repeats: Repeats
    protocol: Protocol
    true_tau: Vector
    blunders: Vector | float = 0.0
    judged: Mask | bool = True
    with_doe: ClassVar[bool] = True
    judges_ratios: ClassVar[bool] = True

    def simulated(self, rng: np.random.Generator, draws: int) -> tuple[Batch, Array]:
        """Return data sets with the stated errors, and true τ × draws × participants' effects."""
        batch, effects = self.repeats.with_effects_apart(rng, draws)
        return batch, self.true_tau[:, None, None] * effects + self.blunders

    def evaluated(self, batch: Batch, rng: np.random.Generator) -> Estimate:
        """Return the estimates and the intervals that are to be judged."""
        method = self.method.with_intervals(np.atleast_2d(self.judged)[:, None])
        return method.of_batch(batch, self.protocol, rng, self.with_doe)

    def __call__(self, rng: np.random.Generator, draws: int) -> tuple[_Sums, Array]:
        batch, effects = self.simulated(rng, draws)
        found = self.evaluated(batch.shifted(effects), rng)
        effects_covered = self._effects_covered(found, effects)
        part = slice(None) if self.with_doe else self.method.design.theta
        errors, u, fitted = found.value[..., part], found.u[..., part], self.repeats.fitted
        ends = None if found.ends is None else [end[..., part] for end in found.ends]
        has_result = ~np.isnan(errors)
        logs = _are_logarithms(fitted)[part] & self.judges_ratios
        errors, size = np.nan_to_num(errors, copy=False), np.abs(errors)
        size[..., logs] = np.abs(np.expm1(np.minimum(-errors[..., logs], 100)))
        scores = size / np.fmax(u, 1e-200)
        bins = np.minimum(np.log1p(np.log1p(scores)) / _WIDTH, _BINS - 1).astype(np.int16)
        covered = scores <= K_95 if ends is None else (ends[0] <= 0) & (ends[1] >= 0)
        total_u = np.einsum("tdp->tp", np.where(has_result, u, 0.0))
        sums = _Sums(
            has_result.sum(axis=1),
            (covered & has_result).sum(axis=1),
            np.einsum("tdp->tp", errors),
            np.einsum("tdp,tdp->tp", errors, errors),
            total_u,
            K_95 * total_u if ends is None else ((ends[1] - ends[0]) * has_result).sum(axis=1) / 2,
            effects_covered,
        )
        return sums, np.where(has_result, bins, np.int16(_BINS))

    def _effects_covered(self, found: Estimate, effects: Array) -> Array:
        """Count the draws whose DoE's interval holds its true effect, or give NaN without those."""
        if found.held is None or not self.with_doe:
            return np.full((1, 1), np.nan)
        delta = self.method.design.delta
        truth, doe = found.held.response.to(effects)[..., delta], found.value[..., delta]
        if found.ends is None:
            return np.asarray((np.abs(doe - truth) <= K_95 * found.u[..., delta]).sum(axis=1))
        lower, upper = (end[..., delta] for end in found.ends)
        return np.asarray(((lower <= truth) & (truth <= upper) & ~np.isnan(doe)).sum(axis=1))


class Simulation:
    """The draws that a job has taken so far, to which more can be added.

    Attributes:
        draws: their number.
    """

    def __init__(self, job: Rehearsing, block: int, varies: Mask) -> None:
        """``varies`` marks those of the job's parameters that have u > 0."""
        self._job, self._block, self._varies, self.draws = job, block, varies, 0
        self._shape = len(job.true_tau), len(varies)
        rows = len(job.true_tau) * len(varies)
        require_memory(2 * rows * _BINS, "rehearsal-too-large")
        self._histogram = np.zeros((rows, _BINS + 1), dtype=np.int64)
        self._sums = _Sums(*np.zeros((7, 1, 1)))

    def draw(self, runner: Runner, draws: int) -> Coverage:
        """Take more draws, and return the coverage in all that have been taken."""
        first_bins = np.arange(len(self._histogram)).reshape(self._shape[0], 1, -1) * (_BINS + 1)
        with closing(runner.blocks(self._job, draws, self._block, after=self.draws)) as blocks:
            for sums, bins in blocks:
                self._sums += sums
                np.add.at(self._histogram.reshape(-1), (first_bins + bins).ravel(), 1)
        self.draws += draws
        return self._coverage()

    def _coverage(self) -> Coverage:
        sums, histogram = self._sums, self._histogram[:, :-1].copy()
        count = np.where(self._varies & (sums.count > 0), sums.count, np.nan)
        histogram[:, 0] += histogram.sum(axis=1) == 0
        scale = Bins(np.zeros(len(histogram)), np.full(len(histogram), _WIDTH))
        factor = np.expm1(np.expm1(scale.quantiles(histogram, [PROBABILITY])))
        judged = np.where(self._job.judged, count, np.nan)
        share = sums.covered / judged
        return Coverage(
            share,
            np.where(np.isinf(sums.u), np.nan, factor.reshape(self._shape)) + 0 * count,
            sums.errors / count,
            np.sqrt(sums.squares / count),
            np.sqrt(share * (1 - share) / count),
            1 - sums.count[:, 0] / self.draws,
            sums.u / count,
            sums.half_width / count,
            sums.effects_covered / judged[:, self._job.method.design.delta],
            self.draws,
        )


def _are_logarithms(fitted: Fitted) -> Mask:
    """Return which parameters are logarithms: the reference values of a relative analysis.

    That analysis quotes exp(θ)(1 ± k u), so that is the interval to judge.
    """
    c = fitted.comparison
    return (np.arange(c.design.size) < len(c.artefacts)) & c.settings.relative
