"""The comparison repeated many times: draw the errors, build Y, apply the estimator."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.arrays import Matrix
from kcbayes.errors import InputError, check_count
from kcbayes.gls.estimator import estimator_of
from kcbayes.limits import require_memory
from kcbayes.model.comparison import Comparison
from kcbayes.model.source import Source
from kcbayes.montecarlo.draws import EXCESS_KURTOSIS, DataMaker, as_recorded, shaped
from kcbayes.montecarlo.running import Progress, Runner, block_size, one_blas_thread, resolve_seed
from kcbayes.montecarlo.tallies import Moments
from kcbayes.protocol.fitted import Fitted
from kcbayes.results.labelling import PARAMETER_PAIR, Scale, Units, Variable, labelled
from kcbayes.results.provenance import provenance


class Experiment:
    """The fitted values are the truth. The weights and τ are held at those of the fit.

    It holds arrays only, so it is cheap to send to another process.
    """

    def __init__(
        self, fitted: Fitted, truth: Comparison | None, distribution: str | Mapping[str, str]
    ) -> None:
        c, gls = fitted.comparison, fitted.gls
        stated = gls.sources if truth is None else _true_errors(fitted, truth)
        sources, self.notes = shaped(stated, distribution)
        self.true_values = gls.deviation
        self.maker = DataMaker(sources, gls.expected)
        self.estimator = estimator_of(gls)
        self.block = block_size(self.maker.loading.shape[1] + 4 * c.design.size)
        if truth is not None:
            self.notes.append("The errors were drawn from another error model than the stated one.")
        if isinstance(c.settings.dark, str):
            self.notes.append(
                f"The simulation of the covariance holds τ fixed at {fitted.tau:.4g}. A rehearsal "
                "estimates it again in each draw."
            )
        if fitted.instability is not None:
            self.notes.append(
                "The simulation of the covariance holds the instability fixed. A rehearsal "
                "estimates it again in each draw."
            )
        self.options: dict[str, Any] = {
            "distribution": as_recorded(distribution),
            "truth": None if truth is None else truth.record,
        }

    def errors(
        self,
        rng: np.random.Generator,
        draws: int,
        observer: Callable[[slice, Matrix], None] | None = None,
    ) -> Matrix:
        """Return the estimates less the true values, one draw a column.

        The observer sees each batch's standard draws.
        """
        estimates = np.empty((len(self.true_values), draws))
        for columns, z, Y in self.maker.batches(rng, draws):
            estimates[:, columns] = self.estimator(Y)
            if observer is not None:
                observer(columns, z)
        estimates -= self.true_values[:, None]
        return estimates

    @property
    def is_heavy_tailed(self) -> bool:
        return any(EXCESS_KURTOSIS[source.distribution] > 0 for source in self.maker.sources)

    def fourth_cumulant(self, of_A_alone: bool = False) -> Matrix:
        """Return κ(bᵢ, bᵢ, bⱼ, bⱼ), by which non-normal errors move a covariance's variance."""
        cumulant = np.zeros((len(self.true_values),) * 2)
        for source in self.maker.sources:
            if source.distribution != "normal" and (source.in_A or not of_A_alone):
                squares = (self.estimator.matrix() @ source.factor) ** 2
                cumulant += EXCESS_KURTOSIS[source.distribution] * squares @ squares.T
        return cumulant


def _true_errors(fitted: Fitted, truth: Comparison) -> tuple[Source, ...]:
    stated, gls = fitted.comparison, Fitted.of(truth).gls
    ours, theirs = fitted.gls.errors.design, gls.errors.design
    same = (
        (truth.participants, truth.artefacts) == (ours.participants, ours.artefacts)
        and np.array_equal(theirs.participant, ours.participant)
        and np.array_equal(theirs.artefact, ours.artefact)
        and truth.settings.relative == stated.settings.relative
        and (theirs.given is None) == (ours.given is None)
    )
    if not same:
        raise InputError(
            "truth: it must have the same rows in the same order, and differ only in its "
            "uncertainties. Make it with scaled() or replace()."
        )
    return gls.sources


@one_blas_thread()
def simulate(
    comparison: Comparison,
    *,
    draws: int = 100_000,
    seed: int | None = None,
    truth: Comparison | None = None,
    distribution: str | Mapping[str, str] = "normal",
    keep_draws: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Repeat the comparison around its fitted values, with new errors from every source.

    Args:
        seed: one seed gives one result, on any workers. Without it, a new one is recorded.
        truth: a comparison whose error model makes the errors; the stated one analyses them.
        distribution: ``"normal"``, ``"rectangular"``, ``"triangular"``, ``"arcsine"`` or
            ``"laplace"``, or a mapping from source to one of these.
        keep_draws: also return each draw's ``estimate``.
        workers: the number of threads; by default one for each core, up to 8.
        executor: runs the blocks of draws in place of those threads.
        progress: called with the draws done and the draws expected.
    """
    draws, seed = check_count("draws", draws, at_least=2), resolve_seed(seed)
    fitted = Fitted.of(comparison)
    kept = room_for_draws(draws if keep_draws else 0, comparison.design.size)
    experiment = Experiment(fitted, truth, distribution)
    job = partial(_block, experiment, keep_draws)
    moments = Moments.of(np.zeros((comparison.design.size, 0)))
    runner = Runner(seed, workers, executor, progress)
    with closing(runner.blocks(job, draws, experiment.block)) as blocks:
        for block, errors in blocks:
            if errors is not None:
                kept[moments.count : moments.count + block.count] = errors.T
            moments += block

    estimate = fitted.gls.estimate
    scale, units = Scale(comparison, estimate), Units(comparison)
    variables = {
        "mean": Variable(
            "parameter", scale.values(estimate + moments.mean), "sampled mean", units.parameter
        ),
        "covariance": Variable(
            PARAMETER_PAIR,
            scale.covariance(moments.covariance),
            "sampled covariance",
            units.covariance,
        ),
        "fourth_cumulant": Variable(
            PARAMETER_PAIR,
            scale.covariance(scale.covariance(experiment.fourth_cumulant())),
            "joint fourth cumulant of the estimates, from the distributions",
            units.covariance and f"({units.parameter})^4",
        ),
    }
    if keep_draws:
        variables |= kept_draws(kept, fitted)
    options = {"draws": draws, "seed": seed, "keep_draws": bool(keep_draws), **experiment.options}
    return labelled(
        comparison, variables, provenance(comparison, "simulation", options, experiment.notes)
    )


def _block(
    experiment: Experiment, keep: bool, rng: np.random.Generator, draws: int
) -> tuple[Moments, Matrix | None]:
    errors = experiment.errors(rng, draws)
    return Moments.of(errors), errors if keep else None


def room_for_draws(draws: int, size: int) -> Matrix:
    """Return an empty draws × parameters array, if it and one copy fit in memory."""
    require_memory(2 * draws * size, f"Keeping {draws:,} draws", "Keep fewer draws, or none.")
    return np.empty((draws, size))


def kept_draws(errors: Matrix, fitted: Fitted) -> dict[str, Variable]:
    """Return the variable ``estimate``. The errors are overwritten."""
    c, estimate = fitted.comparison, fitted.gls.estimate
    errors += estimate
    values, unit = Scale(c, estimate).values(errors), Units(c).parameter
    return {"estimate": Variable(("draw", "parameter"), values, "estimate in each draw", unit)}
