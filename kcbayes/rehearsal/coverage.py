"""How often the quoted intervals of a whole protocol hold the truth, at each true τ."""

from contextlib import closing
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Mask, Matrix, Vector, dot, roots, standard_deviation
from kcbayes.limits import require_memory
from kcbayes.methods.method import Method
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
        F, u = gls.response, np.where(gls.u > 0, gls.u, np.nan)
        sd = standard_deviation(gls.stated_variance + true_tau[:, None] ** 2 * dot(F, F)) + 0 * u

        def share(k: Array | float) -> Array:
            with np.errstate(divide="ignore"):
                ends = np.where(logs, np.log1p([k * u, -np.minimum(k * u, 1)]), [k * u, -k * u])
                return np.asarray(np.subtract(*special.ndtr(ends / sd)))

        most = np.where(logs, np.expm1(np.minimum(2 * sd, 700)), 2 * sd) / u
        factor = roots(lambda k: PROBABILITY - share(k), 0 * most, most, 0 * most)
        quoted = u + 0 * sd, K_95 * u + 0 * sd
        return cls(share(np.full_like(sd, K_95)), factor, 0 * sd, sd, 0 * sd, 0 * true_tau, *quoted)

    @classmethod
    def simulated(
        cls, job: "Rehearsing", runner: Runner, draws: int, block: int, varies: Mask
    ) -> Self:
        """Return the coverage in draws of a job. ``varies`` marks the parameters with u > 0."""
        shape = len(job.true_tau), len(varies)
        rows = shape[0] * shape[1]
        require_memory(2 * rows * _BINS, "rehearsal-too-large")
        histogram, sums = np.zeros((rows, _BINS + 1), dtype=np.int64), _Sums(*np.zeros((6, 1, 1)))
        with closing(runner.blocks(job, draws, block)) as blocks:
            for found, bins in blocks:
                sums += found
                places = np.arange(rows).reshape(shape[0], 1, -1) * (_BINS + 1) + bins
                np.add.at(histogram.reshape(-1), places.ravel(), 1)
        count = np.where(varies & (sums.count > 0), sums.count, np.nan)
        histogram[:, 0] += histogram[:, :-1].sum(axis=1) == 0
        scale = Bins(np.zeros(rows), np.full(rows, _WIDTH))
        factor = np.expm1(np.expm1(scale.quantiles(histogram[:, :-1], [PROBABILITY])))
        share = sums.covered / count
        return cls(
            share,
            np.where(np.isinf(sums.u), np.nan, factor.reshape(shape)) + 0 * count,
            sums.errors / count,
            np.sqrt(sums.squares / count),
            np.sqrt(share * (1 - share) / count),
            1 - sums.count[:, 0] / draws,
            sums.u / count,
            sums.half_width / count,
            draws,
        )


@dataclass(frozen=True, eq=False)
class _Sums(Tally):
    """The sums over draws from which a ``Coverage`` is made, by true τ and parameter."""

    count: Array
    covered: Array
    errors: Array
    squares: Array
    u: Array
    half_width: Array


@dataclass(frozen=True, eq=False)
class Rehearsing:
    """The job that simulates one block of comparisons, and evaluates each by the method.

    It returns sums, and the bin of each |error| / u.
    """

    method: Method
    repeats: Repeats
    protocol: Protocol
    true_tau: Vector
    with_doe: ClassVar[bool] = True

    def simulated(self, rng: np.random.Generator, draws: int) -> Batch:
        """Return simulated data sets: ``draws`` of them at each true τ."""
        return self.repeats(rng, draws, self.true_tau)

    def __call__(self, rng: np.random.Generator, draws: int) -> tuple[_Sums, Array]:
        found = self.method.of_batch(self.simulated(rng, draws), self.protocol, rng, self.with_doe)
        part = slice(None) if self.with_doe else self.method.design.theta
        errors, u, fitted = found.value[..., part], found.u[..., part], self.repeats.fitted
        ends = None if found.ends is None else [end[..., part] for end in found.ends]
        has_result, logs = ~np.isnan(errors[..., :1]), _are_logarithms(fitted)[part]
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
        )
        return sums, np.where(has_result, bins, np.int16(_BINS))


def _are_logarithms(fitted: Fitted) -> Mask:
    """Return which parameters are logarithms: the reference values of a relative analysis.

    That analysis quotes exp(θ)(1 ± k u), so that is the interval to judge.
    """
    c = fitted.comparison
    return (np.arange(c.design.size) < len(c.artefacts)) & c.settings.relative
