"""How often the quoted intervals of a whole protocol hold the truth, at each true τ."""

from contextlib import closing
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Mask, Matrix, Vector, dot, roots, standard_deviation
from kcbayes.limits import require_memory
from kcbayes.montecarlo.running import Runner
from kcbayes.montecarlo.tallies import K_95, PROBABILITY, Bins, Tally
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.repeats import Repeats, evaluated

_BINS, _WIDTH = 1024, 0.003
"""Of ln(1 + ln(1 + |error| / u)). One is 0.02 wide at a ratio of 2, and the last ends at 1e9."""


@dataclass(frozen=True, eq=False)
class Coverage:
    """True τ × parameters, on the scale of the analysis. A parameter with u = 0 has NaN.

    Attributes:
        error: the Monte Carlo standard error of ``share``.
        without_result: by true τ, the share of draws that the protocol cannot evaluate. The other
            figures are for the rest.
    """

    share: Matrix
    factor: Matrix
    bias: Matrix
    rms_error: Matrix
    error: Matrix
    without_result: Vector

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
        return cls(share(np.full_like(sd, K_95)), factor, 0 * sd, sd, 0 * sd, 0 * true_tau)

    @classmethod
    def simulated(
        cls, job: "Rehearsing", runner: Runner, draws: int, block: int, varies: Mask
    ) -> Self:
        shape = len(job.true_tau), len(varies)
        rows = shape[0] * shape[1]
        require_memory(2 * rows * _BINS, "This rehearsal", "Give fewer values of true_tau.")
        histogram, sums = np.zeros((rows, _BINS + 1), dtype=np.int64), _Sums(*np.zeros((4, 1, 1)))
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
            factor.reshape(shape) + 0 * count,
            sums.errors / count,
            np.sqrt(sums.squares / count),
            np.sqrt(share * (1 - share) / count),
            1 - sums.count[:, 0] / draws,
        )


@dataclass(frozen=True, eq=False)
class _Sums(Tally):
    count: Array
    covered: Array
    errors: Array
    squares: Array


class Rehearsing:
    """The job of one block. It returns sums, and the bin of each |error| / u."""

    def __init__(
        self, fitted: Fitted, repeats: Repeats, protocol: Protocol, true_tau: Vector
    ) -> None:
        self._repeats, self._protocol, self.true_tau = repeats, protocol, true_tau
        self._logs, self._has_own_u = _are_logarithms(fitted), fitted.has_own_u

    def __call__(self, rng: np.random.Generator, draws: int) -> tuple[_Sums, Array]:
        batch = self._repeats(rng, draws, self.true_tau)
        errors, u = evaluated(self._protocol, batch, self._has_own_u)
        has_result = ~np.isnan(errors[..., :1])
        errors, size = np.nan_to_num(errors, copy=False), np.abs(errors)
        size[..., self._logs] = np.abs(np.expm1(np.minimum(-errors[..., self._logs], 100)))
        scores = size / np.fmax(u, 1e-200)
        bins = np.minimum(np.log1p(np.log1p(scores)) / _WIDTH, _BINS - 1).astype(np.int16)
        sums = _Sums(
            has_result.sum(axis=1),
            ((scores <= K_95) & has_result).sum(axis=1),
            np.einsum("tdp->tp", errors),
            np.einsum("tdp,tdp->tp", errors, errors),
        )
        return sums, np.where(has_result, bins, np.int16(_BINS))


def _are_logarithms(fitted: Fitted) -> Mask:
    """A relative analysis quotes exp(θ)(1 ± k u), so that is the interval to judge."""
    c = fitted.comparison
    return (np.arange(c.design.size) < len(c.artefacts)) & c.settings.relative
