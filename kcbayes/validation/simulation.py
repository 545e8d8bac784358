"""``kc.simulate``: the sampled mean and covariance of the estimates."""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial

import numpy as np
import xarray as xr

from kcbayes.arrays import Matrix
from kcbayes.errors import check_count
from kcbayes.limits import require_memory
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Progress, Runner, one_blas_thread, resolve_seed
from kcbayes.montecarlo.tallies import Moments
from kcbayes.protocol.fitted import Fitted
from kcbayes.results.labelling import PARAMETER_PAIR, Scale, Units, Variable, labelled
from kcbayes.results.provenance import provenance
from kcbayes.validation.experiment import Experiment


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
