"""With finite degrees of freedom, what does ±2u cover, and which k gives 95 %?"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from kcbayes.arrays import CHUNK_ELEMENTS, Array, Vector, ratio
from kcbayes.errors import check_choice, check_count, refusal
from kcbayes.finding import Finding, answer, note
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.method import Estimate, Method
from kcbayes.model.comparison import Comparison
from kcbayes.model.settings import WEIGHT_MODES
from kcbayes.model.source import Source
from kcbayes.montecarlo.draws import DataMaker
from kcbayes.montecarlo.running import Progress, Runner, block_size, one_blas_thread, resolve_seed
from kcbayes.montecarlo.tallies import BINS, PROBABILITY, Bins
from kcbayes.problems.repeats import fewest_dof, reported
from kcbayes.protocol.protocol import Protocol
from kcbayes.results.labelling import K_EXPANDED, Scale, Units, Variable, labelled
from kcbayes.results.measurands import Comparisons, Measurand, analysed
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.budget import contributions
from kcbayes.sensitivity.refits import (
    on_narrow_doe,
    on_the_spread,
    require_finite_u,
    spread_allowed_for,
)
from kcbayes.sensitivity.sweeps import in_weight_mode, recorded_mode

_FRAGILE = 0.1
"""The share of draws in which a participant's verdict must turn, to be named."""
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

    def __init__(self, method: Method, stated: Estimate, protocol: Protocol, tau: float) -> None:
        """``tau`` is a spread to simulate, where the method's base has none of its own."""
        gls, design = method.base.gls, method.design
        self._method, self._protocol = method, protocol
        self._solver = method.base.batch_solver(restates=True)
        self.numbers_a_draw = int(self._solver.numbers_a_draw + 2 * method.cost().numbers)
        self._observed = np.pad(gls.y, (0, len(gls.expected) - len(gls.y)))
        sources = gls.errors.with_dark(tau).sources if tau else gls.sources
        self._maker = DataMaker(sources, 0 * self._observed)
        self._u, self._delta, self._offset = stated.u, design.delta, design.offset
        self._outside = (np.abs(gls.origin + stated.value) > K_EXPANDED * self._u)[design.delta]
        ones = np.ones(design.size)
        self.score_bins = Bins(-ones, 8 * ones / BINS)
        self.size_bins = Bins(-8 * ones, 12 * ones / BINS)

    def __call__(self, rng: np.random.Generator, draws: int) -> _Counts:
        errors, u = np.empty((2, draws, len(self._u)))
        flipped = np.zeros(len(self._outside), dtype=np.int64)
        step = max(1, CHUNK_ELEMENTS // self.numbers_a_draw)
        for start in range(0, draws, step):
            count = min(step, draws - start)
            Y = np.hstack([Y for _, _, Y in self._maker.batches(rng, count)]).T
            stated = [reported(source, rng, count) for source in self._solver.errors.sources]
            data = np.stack([Y, np.broadcast_to(self._observed, Y.shape)])
            found = self._method.of_batch(self._solver(stated, data), self._protocol, rng)
            (error, estimate), (simulated_u, observed_u) = found.value, found.u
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
    comparison: Comparisons,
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
    the variances that might have been reported, and refits with those, τ included. The data have
    any spread between the participants that the reference value's u includes. ``flip_probability``
    refits the observed data with the same variances.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
        draws: the number of simulated comparisons. With an estimator that itself draws, some
            thousands take as long as the default does with GLS.
        seed: one seed gives one result, on any workers. Without it, a new one is recorded.
        weights: ``"rederived"`` from each draw's variances, as a pilot must do, or ``"held"``,
            which hides most of the loss of coverage. An estimator that takes no weights from a
            rule is applied again to each draw.
        workers: the number of threads; by default one for each core, up to 8.
        executor: runs the blocks of draws in place of those threads.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> c = kc.read("examples/ccm-m-k8.csv", dof=4)
    >>> study = kc.sensitivity.uncertain_variances(c, draws=2000, seed=1)
    >>> bool(study["coverage"][0] < 0.9)
    True
    """
    draws, seed = check_count("draws", draws, at_least=2), resolve_seed(seed)
    check_choice("weights", weights, WEIGHT_MODES)

    def of(measurand: Measurand[Comparison]) -> xr.Dataset:
        runner = Runner(seed, workers, executor, measurand.progress)
        return _study(method_of(measurand.given), weights, draws, runner)

    return analysed(comparison, of, progress)


def _study(method: Method, weights: str, draws: int, runner: Runner) -> xr.Dataset:
    comparison, base = method.comparison, method.base
    _check_degrees_of_freedom(base.gls.sources)
    cost = method.cost()
    seconds = cost.seconds(cost.usual_draws), 1e-6 * draws * (cost.microseconds + 5)
    fitting, simulating = runner.divided(*seconds)
    stated = method.bare_estimate(cost.usual_draws, fitting)
    require_finite_u(stated)
    tau = spread_allowed_for(method, stated)
    job = _Reports(method, stated, in_weight_mode(method, weights), 0.0 if base.tau else tau)
    counts = simulating.total(job, draws, block_size(job.numbers_a_draw))

    u, delta = stated.u, comparison.design.delta
    varies = np.where(u > 0, 1.0, np.nan)
    coverage, flips = varies * counts.covered / draws, varies[delta] * counts.flipped / draws
    k = varies * np.exp(job.score_bins.quantiles(counts.scores, [PROBABILITY])[:, 0])
    sizes = job.size_bins.quantiles(counts.sizes, _QUANTILES).T.clip(
        counts.smallest, counts.largest
    )
    stated_u = u * Scale(comparison, base.gls.origin + stated.value).slope
    unit = Units(comparison).parameter
    variables = {
        "coverage": Variable("parameter", coverage, "share of draws that ±2u covers"),
        "coverage_factor": Variable("parameter", k, "k for which ±k u covers 95 %"),
        "effective_dof": Variable("parameter", _effective_dof(method), "Welch–Satterthwaite dof"),
        "u": Variable("parameter", stated_u, "standard uncertainty as stated", unit),
        "u_quantile": Variable(
            ("parameter", "quantile"),
            (stated_u * np.exp(sizes)).T,
            "quantile of the refitted u",
            unit,
        ),
        "flip_probability": Variable("participant", flips, "share of draws that turn |En| > 1"),
    }
    findings = [*method.on_batches, _answer(method, coverage, k, flips, weights, tau)]
    if method.linear is None:
        findings.append(note("no-effective-dof", estimator=method.name))
    options = {"draws": draws, "seed": runner.seed, "weights": recorded_mode(method, weights)}
    attrs = provenance(comparison, "uncertain variances", options, findings)
    return labelled(comparison, variables, attrs, quantile=_QUANTILES)


def _check_degrees_of_freedom(sources: Sequence[Source]) -> None:
    fewest = fewest_dof(sources)
    if np.isinf(fewest):
        raise refusal("study-needs-dof")
    if fewest < _FEWEST_DOF:
        raise refusal("too-few-dof-to-study", dof=fewest, least=_FEWEST_DOF)


def _effective_dof(method: Method) -> Vector:
    """Return Welch and Satterthwaite's degrees of freedom, or NaN for a method with no budget."""
    if method.linear is None:
        return np.full(method.design.size, np.nan)
    gls = method.linear.gls
    scale = gls.u[:, None] ** 2
    terms = ((source, with_z * (G @ source.loading)) for source, with_z, G in contributions(gls))
    total = sum((ratio(term, scale) ** 2 / source.dof).sum(axis=1) for source, term in terms)
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.where(np.asarray(total) < 1e-20, 0.0, total))


def _answer(
    method: Method, coverage: Vector, k: Vector, flips: Vector, mode: str, tau: float
) -> Finding:
    """Return the coverage of the reference value that is covered least, and whose verdict turns.

    A given reference value holds by assumption, so then the DoE are judged.
    """
    design = method.design
    judged = design.kinds[0 if design.given is None else 1]
    place = int(np.nan_to_num(coverage[judged.part], nan=2.0).argmin())
    worst = judged.part.start + place
    if design.given is not None:
        mode = "none"
    elif method.weights is None:
        mode = "estimator-reapplied" if method.linear is None else "rederived"
    details = on_the_spread(method, tau) + on_narrow_doe(method, tau)
    if method.base.protocol.estimates_tau:
        details.append(note("tau-estimated-in-each-draw"))
    if method.base.instability is not None:
        details.append(note("instability-estimated-in-each-draw"))
    return answer(
        "coverage-with-uncertain-variances",
        details=details,
        participant=design.names(flips >= _FRAGILE),
        kind=judged.name,
        worst=judged.labels[place] if len(judged.labels) > 1 else None,
        coverage=coverage[worst],
        coverage_factor=k[worst],
        weights=mode,
    )
