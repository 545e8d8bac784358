"""With finite degrees of freedom, what does ±2u cover, and which k gives 95 %?"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from kcbayes.arrays import CHUNK_ELEMENTS, Array, Vector, ratio
from kcbayes.errors import InputError, check_count
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.model.comparison import Comparison
from kcbayes.model.design import Design
from kcbayes.model.source import Source
from kcbayes.montecarlo.draws import DataMaker
from kcbayes.montecarlo.running import Progress, Runner, block_size, one_blas_thread, resolve_seed
from kcbayes.montecarlo.tallies import BINS, PROBABILITY, Bins
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.repeats import evaluated, fewest_dof, refits, reported
from kcbayes.results.labelling import K_EXPANDED, LONG_NAMES, Scale, Units, Variable, labelled
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.budget import contributions
from kcbayes.sensitivity.sweeps import in_weight_mode
from kcbayes.wording.phrases import listing

_QUANTILES = [0.025, 0.5, 0.975]
_FEWEST_DOF = 1.0
"""Below this, a χ² draw is so often near 0 that normal equations lose all their digits."""


@dataclass(frozen=True, eq=False)
class _Counts:
    """Draws covered and flipped, and histograms of ln |error / u| and of ln(u / stated u)."""

    covered: Array
    flipped: Array
    scores: Array
    sizes: Array
    smallest: Vector
    largest: Vector

    def __add__(self, other: Self) -> "_Counts":
        return _Counts(
            self.covered + other.covered,
            self.flipped + other.flipped,
            np.add(self.scores, other.scores, dtype=np.int64),
            np.add(self.sizes, other.sizes, dtype=np.int64),
            np.minimum(self.smallest, other.smallest),
            np.maximum(self.largest, other.largest),
        )


class _Reports:
    """The job of one block: simulate what the participants might have reported, and refit it."""

    def __init__(self, stated: Fitted, protocol: Protocol) -> None:
        gls, design = stated.gls, stated.comparison.design
        self.solve, self._protocol = refits(stated), protocol
        self._observed = np.pad(gls.y, (0, len(gls.expected) - len(gls.y)))
        self._maker = DataMaker(gls.sources, 0 * self._observed)
        self._u, self._has_own_u = stated.quoted_u, stated.has_own_u
        self._delta, self._offset = design.delta, design.offset
        self._outside = (np.abs(gls.estimate) > K_EXPANDED * self._u)[design.delta]
        ones = np.ones(design.size)
        self.score_bins = Bins(-ones, 8 * ones / BINS)
        self.size_bins = Bins(-8 * ones, 12 * ones / BINS)

    def __call__(self, rng: np.random.Generator, draws: int) -> _Counts:
        errors, u = np.empty((2, draws, len(self._u)))
        flipped = np.zeros(len(self._outside), dtype=np.int64)
        step = max(1, CHUNK_ELEMENTS // self.solve.numbers_a_draw)
        for start in range(0, draws, step):
            count = min(step, draws - start)
            Y = np.hstack([Y for _, _, Y in self._maker.batches(rng, count)]).T
            stated = [reported(source, rng, count) for source in self.solve.errors.sources]
            data = np.stack([Y, np.broadcast_to(self._observed, Y.shape)])
            found = evaluated(self._protocol, self.solve(stated, data), self._has_own_u)
            (error, estimate), (simulated_u, observed_u) = found
            errors[start : start + count], u[start : start + count] = error, simulated_u
            doe, U = estimate + self._offset, K_EXPANDED * observed_u
            flipped += ((np.abs(doe) > U)[:, self._delta] != self._outside).sum(axis=0)

        tiny = np.finfo(float).tiny
        with np.errstate(over="ignore"):
            scores = np.abs(errors.T) / np.maximum(u.T, tiny)
        sizes = np.log(np.maximum(u.T / np.where(self._u > 0, self._u, 1.0)[:, None], tiny))
        return _Counts(
            (scores <= K_EXPANDED).sum(axis=1),
            flipped,
            self.score_bins.count(np.log(np.maximum(scores, tiny))),
            self.size_bins.count(sizes),
            sizes.min(axis=1),
            sizes.max(axis=1),
        )


@one_blas_thread()
def uncertain_variances(
    comparison: Comparison,
    *,
    draws: int = 100_000,
    seed: int | None = None,
    weights: str = "rederived",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the real coverage of ±2u when each stated u is only an estimate.

    The stated variances are taken as true, and every Δ as equal. Each draw simulates the data and
    the variances that might have been reported, and refits with those, τ included.
    ``flip_probability`` refits the observed data with the same variances.

    Args:
        weights: ``"rederived"`` from each draw's variances, as a pilot must do, or ``"held"``,
            which hides most of the loss of coverage. The other options are those of ``simulate``.
    """
    draws, seed = check_count("draws", draws, at_least=2), resolve_seed(seed)
    stated = Fitted.of(comparison)
    _check_degrees_of_freedom(stated.gls.sources)
    job = _Reports(stated, in_weight_mode(stated, weights))
    size = block_size(job.solve.numbers_a_draw)
    counts = Runner(seed, workers, executor, progress).total(job, draws, size)

    u, delta = stated.quoted_u, comparison.design.delta
    varies = np.where(u > 0, 1.0, np.nan)
    coverage, flips = varies * counts.covered / draws, varies[delta] * counts.flipped / draws
    k = varies * np.exp(job.score_bins.quantiles(counts.scores, [PROBABILITY])[:, 0])
    sizes = job.size_bins.quantiles(counts.sizes, _QUANTILES).T.clip(
        counts.smallest, counts.largest
    )
    stated_u, unit = u * Scale(comparison, stated.gls.estimate).slope, Units(comparison).parameter
    variables = {
        "coverage": Variable("parameter", coverage, "share of draws that ±2u covers"),
        "coverage_factor": Variable("parameter", k, "k for which ±k u covers 95 %"),
        "effective_dof": Variable(
            "parameter", _effective_dof(stated.gls), "Welch–Satterthwaite dof"
        ),
        "u": Variable("parameter", stated_u, "standard uncertainty as stated", unit),
        "u_quantile": Variable(
            ("parameter", "quantile"),
            (stated_u * np.exp(sizes)).T,
            "quantile of the refitted u",
            unit,
        ),
        "flip_probability": Variable("participant", flips, "share of draws that turn |En| > 1"),
    }
    notes = (
        ["τ was estimated again in each draw."] if isinstance(comparison.settings.dark, str) else []
    )
    if stated.instability is not None:
        notes.append("The instability was estimated again in each draw.")
    options = {"draws": draws, "seed": seed, "weights": weights}
    mode = weights if comparison.settings.has_bias else "rederived"
    verdict = _verdict(comparison.design, coverage, k, flips, mode)
    attrs = provenance(comparison, "uncertain variances", options, notes, verdict)
    return labelled(comparison, variables, attrs, quantile=_QUANTILES)


def _check_degrees_of_freedom(sources: Sequence[Source]) -> None:
    fewest = fewest_dof(sources)
    if np.isinf(fewest):
        raise InputError(
            "No uncertainty has finite degrees of freedom, so the variances count as known. Add a "
            'column "dof", or give the option dof (--dof 10).'
        )
    if fewest < _FEWEST_DOF:
        raise InputError(f"This study needs at least 1 degree of freedom, but one is {fewest:g}.")


def _effective_dof(gls: Constrained | Differences) -> Vector:
    """Welch–Satterthwaite over the terms of the budget, which holds the weights."""
    scale = gls.u[:, None] ** 2
    terms = ((source, with_z * (G @ source.loading)) for source, with_z, G in contributions(gls))
    total = sum((ratio(term, scale) ** 2 / source.dof).sum(axis=1) for source, term in terms)
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.where(np.asarray(total) < 1e-20, 0.0, total))


def _verdict(design: Design, coverage: Vector, k: Vector, flips: Vector, weights: str) -> str:
    judged = design.kinds[design.given is not None]  # a given value holds by assumption
    place = int(np.nan_to_num(coverage[judged.part], nan=2.0).argmin())
    where = f" of {judged.labels[place]}, the worst," if len(judged.labels) > 1 else ""
    worst, subject = judged.part.start + place, LONG_NAMES[judged.name]
    fragile = design.names(flips >= 0.1)
    mode = (
        "The weights were derived from each draw's reported variances, as a pilot has to."
        if weights == "rederived"
        else "The weights were held, which no pilot can do, and which can hide much of the loss."
    )
    mode *= design.given is None
    turns = (
        f"The verdict on {listing(fragile, 30)} turns in at least one draw in ten."
        if fragile
        else "No participant's verdict turns in as many as one draw in ten."
    )
    return (
        f"±2u covers the {subject}{where} with probability {coverage[worst]:.3f}, and 95 % "
        f"needs k = {k[worst]:.2f}. That is with the same participants included, and no spread "
        f"between them that the fit leaves out. {' '.join(filter(None, [mode, turns]))}"
    )
