"""``kc.simulate``: the comparison repeated many times, with its weights and τ held."""

from collections.abc import Callable, Collection
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.arrays import Array, Matrix, dense
from kcbayes.errors import check_count, refusal
from kcbayes.finding import note, warning
from kcbayes.gls.estimator import estimator_of
from kcbayes.limits import require_memory
from kcbayes.methods.catalogue import linear_fit
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.source import Source
from kcbayes.montecarlo.draws import DataMaker, shaped
from kcbayes.montecarlo.laws import Distribution, as_recorded, checked_laws, excess_kurtosis
from kcbayes.montecarlo.running import Progress, Runner, block_size, one_blas_thread, resolve_seed
from kcbayes.montecarlo.tallies import Moments
from kcbayes.problems.fitted import Fitted
from kcbayes.results.labelling import PARAMETER_PAIR, Scale, Units, Variable, labelled, text_array
from kcbayes.results.measurands import (
    Comparisons,
    Measurand,
    analysed,
    is_several,
)
from kcbayes.results.provenance import provenance
from kcbayes.validation.kept_measurements import (
    Keep,
    KeptMeasurements,
    errors_of_rows,
    what_to_keep,
)

_SPARSE_COST = 8
"""An element of a sparse matrix takes as long to apply as this many of a dense one."""


class Experiment:
    """The comparison repeated: it draws the errors, builds the data and applies the estimator.

    The fitted values are the truth, and the weights and τ are held at those of the fit. It is cheap
    to send to another process, since it holds no comparison.
    """

    def __init__(
        self, fitted: Fitted, truth: Comparison | None, distribution: Distribution
    ) -> None:
        c, gls = fitted.comparison, fitted.gls
        stated = gls.sources if truth is None else _true_errors(fitted, truth)
        sources, self.notes = shaped(stated, distribution)
        self.true_values = gls.deviation
        self.maker = DataMaker(sources, gls.expected)
        self.estimator = estimator_of(gls)
        self._response = self._response_to_draws() if isinstance(c.design.X, np.ndarray) else None
        self.block = block_size(self.maker.loading.shape[1] + 4 * c.design.size)
        if np.isinf(self.excess_kurtosis):
            self.notes.append(note("sampled-u-settles-slowly"))
        if truth is not None:
            self.notes.append(note("drawn-from-other-errors", option="truth"))
        if isinstance(c.settings.dark, str) and c.components is not None:
            self.notes.append(note("simulation-holds-dark-covariance"))
        elif isinstance(c.settings.dark, str):
            self.notes.append(note("simulation-holds-tau", tau=fitted.tau))
        if isinstance(c.settings.scale_factor, str):
            self.notes.append(note("simulation-holds-scale-factor"))
        if fitted.instability is not None:
            self.notes.append(note("simulation-holds-instability"))
        self.options: dict[str, Any] = {
            "distribution": as_recorded(distribution),
            "truth": None if truth is None else truth.record,
        }

    def _response_to_draws(self) -> Matrix | None:
        """Return the matrix from the standard draws to the errors, if that is the quicker way.

        It is the estimator's gain times the sources' loadings. Its last column is the error of the
        estimates from data that have none.
        """
        loading = self.maker.loading
        rows, columns = loading.shape
        if len(self.true_values) * (columns - rows) > _SPARSE_COST * loading.nnz:
            return None
        bias = self.estimator(dense(loading[:, -1:])) - self.true_values[:, None]
        return np.hstack([self.estimator.matrix() @ loading[:, :-1], bias])

    def errors(
        self,
        rng: np.random.Generator,
        draws: int,
        observer: Callable[[slice, Matrix], None] | None = None,
        quickly: bool = False,
    ) -> Matrix:
        """Return the estimates less the true values, one draw a column.

        The observer sees each batch's standard draws. ``quickly`` takes other normal numbers from
        the seed, so it is not for a validation, which must repeat the verdict of a stored one.
        """
        errors = np.empty((len(self.true_values), draws))
        for columns, z in self.maker.standard_draws(rng, draws, quickly):
            if self._response is not None:
                np.matmul(self._response, z, out=errors[:, columns])
            else:
                estimates = self.estimator(self.maker.loading @ z)
                np.subtract(estimates, self.true_values[:, None], out=errors[:, columns])
            if observer is not None:
                observer(columns, z)
        return errors

    @property
    def excess_kurtosis(self) -> float:
        """The most that any source has, or 0. No sum of independent errors has more."""
        return max(0.0, *(excess_kurtosis(source.distribution) for source in self.maker.sources))

    def fourth_cumulant(self, of_A_alone: bool = False) -> Matrix:
        """Return κ(bᵢ, bᵢ, bⱼ, bⱼ), by which non-normal errors move a covariance's variance."""
        cumulant = np.zeros((len(self.true_values),) * 2)
        for source in self.maker.sources:
            if source.distribution != "normal" and (source.in_A or not of_A_alone):
                squares = (self.estimator.matrix() @ source.factor) ** 2
                if np.isfinite(kurtosis := excess_kurtosis(source.distribution)):
                    cumulant += kurtosis * squares @ squares.T
                else:
                    cumulant[(squares > 0) @ (squares > 0).T] = np.inf
        return cumulant


def _true_errors(fitted: Fitted, truth: Comparison) -> tuple[Source, ...]:
    """Return the error sources of ``truth``, once it is known to have the fit's own rows."""
    stated, gls = fitted.comparison, linear_fit(truth, "simulation").gls
    truth = truth.stacked
    ours, theirs = fitted.gls.errors.design, gls.errors.design
    same = (
        (truth.participants, truth.artefacts) == (ours.participants, ours.artefacts)
        and np.array_equal(theirs.participant, ours.participant)
        and np.array_equal(theirs.artefact, ours.artefact)
        and truth.settings.relative == stated.settings.relative
        and (theirs.given is None) == (ours.given is None)
    )
    if not same:
        raise refusal("truth-of-another-table")
    return gls.sources


@one_blas_thread()
def simulate(
    comparison: Comparisons,
    *,
    draws: int = 100_000,
    seed: int | None = None,
    truth: Comparisons | None = None,
    distribution: Distribution = "normal",
    keep_draws: bool = False,
    keep_errors: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Repeat the comparison around its fitted values, with new errors from every source.

    Return the sampled ``mean`` and ``covariance`` of the estimates. The weights and τ are held.
    A seed gives other draws here than in ``kc.validate``.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
        draws: the number of simulated comparisons.
        seed: one seed gives one result, on any workers, and serves every measurand. Without it, a
            new one is recorded.
        truth: a comparison whose error model makes the errors; the stated one analyses them. For
            a mapping of comparisons, give a mapping for any of its measurands.
        distribution: of the errors: ``"normal"``, ``"rectangular"``, ``"triangular"``,
            ``"arcsine"``, ``"laplace"``, ``"student-t(5)"`` or any of SciPy's laws with a finite
            variance, such as ``scipy.stats.gamma(2)``; or a mapping from source to one of these.
            Each is shifted to the mean 0 and scaled to the stated u.
        keep_draws: also return each draw's ``estimate``, its measurements ``y``, and
            ``y_true``, around which those are drawn. A row that takes no part has NaN. If the
            measurements would not fit in memory, they are left out, with a warning among the
            findings.
        keep_errors: return all that, and ``error(draw, source, measurement)``. Their sum is
            ``y − y_true``, or in a relative analysis ``ln(y / y_true)``. The draws of a given
            reference value are its ``estimate``.
        workers: the number of threads; by default one for each core, up to 8.
        executor: runs the blocks of draws in place of those threads.
        progress: called with the draws done and the draws expected.

    >>> import kcbayes as kc
    >>> simulation = kc.simulate(kc.read("examples/ccqm-k25.csv"), draws=2000, seed=1)
    >>> round(float(simulation["mean"][0]), 1)
    33.3
    >>> from scipy import stats
    >>> c, skewed = kc.read("examples/sir.csv"), {"systematic": stats.gamma(2)}
    >>> kept = kc.simulate(c, draws=100, seed=1, distribution=skewed, keep_errors=True)
    >>> bool(abs(kept["y"] - kept["y_true"] - kept["error"].sum("source")).max() < 1e-9)
    True
    """
    draws = check_count("draws", draws, at_least=2)
    runner, laws = Runner(resolve_seed(seed), workers, executor), checked_laws(distribution)
    truths = true_comparisons(truth, comparison) if is_several(comparison) else {"": truth}
    each = comparison.values() if is_several(comparison) else [comparison]
    keep = what_to_keep([*map(require_comparison, each)], draws, keep_draws, keep_errors)

    def of(measurand: Measurand[Comparison]) -> xr.Dataset:
        own, true = replace(runner, progress=measurand.progress), truths.get(measurand.name)
        return _simulated(measurand.given, true, laws, draws, keep, own)

    return analysed(comparison, of, progress)


def true_comparisons(truth: Any, measurands: Collection[str]) -> dict[str, Any]:
    """Return the option ``truth`` for each of several measurands that has one."""
    if truth is None:
        return {}
    if not is_several(truth) or not set(truth) <= set(measurands):
        raise refusal("truth-needs-measurands", measurands=list(measurands))
    return {str(name): own for name, own in truth.items()}


def _simulated(
    comparison: Comparison,
    truth: Any,
    distribution: Distribution,
    draws: int,
    keep: Keep,
    runner: Runner,
) -> xr.Dataset:
    """Return the labelled simulation of one comparison."""
    fitted = linear_fit(comparison, "simulation")
    comparison = fitted.comparison
    kept = room_for_draws(draws if keep.estimates else 0, comparison.design.size)
    experiment = Experiment(fitted, truth, distribution)
    measured = KeptMeasurements(fitted, experiment.maker, draws * keep.measurements, keep.errors)
    job = partial(_block, experiment, keep, len(fitted.gls.y))
    moments = Moments.of(np.zeros((comparison.design.size, 0)))
    with closing(runner.blocks(job, draws, experiment.block)) as blocks:
        for block, errors, of_rows in blocks:
            own = slice(moments.count, moments.count + block.count)
            if errors is not None:
                kept[own] = errors.T
            if of_rows is not None:
                measured.add(own, of_rows)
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
    findings = list(experiment.notes)
    if keep.estimates:
        variables |= kept_draws(kept, fitted)
    if keep.measurements:
        variables |= measured.variables()
    elif keep.estimates:
        findings.append(warning("too-many-measurements-to-keep", draws=draws, option="keep_draws"))
    options = {"draws": draws, "seed": runner.seed, "keep_draws": keep.estimates}
    options |= {"keep_errors": keep.errors, **experiment.options}
    attrs = provenance(comparison, "simulation", options, findings)
    return labelled(comparison, variables, attrs, source=text_array(measured.sources))


def _block(
    experiment: Experiment, keep: Keep, rows: int, rng: np.random.Generator, draws: int
) -> tuple[Moments, Matrix | None, Array | None]:
    """Return the moments of one block's errors, and those errors and the rows' if they are kept."""
    of_rows = []

    def observe(columns: slice, z: Matrix) -> None:
        of_rows.append(errors_of_rows(experiment.maker, z, rows, keep.errors))

    errors = experiment.errors(rng, draws, observe if keep.measurements else None, quickly=True)
    return (
        Moments.of(errors),
        errors if keep.estimates else None,
        np.concatenate(of_rows) if of_rows else None,
    )


def room_for_draws(draws: int, size: int) -> Matrix:
    """Return an empty draws × parameters array, if it and one copy fit in memory."""
    require_memory(2 * draws * size, "too-many-draws-to-keep", draws=draws, option="keep_draws")
    return np.empty((draws, size))


def kept_draws(errors: Matrix, fitted: Fitted) -> dict[str, Variable]:
    """Return the variable ``estimate``. The errors are overwritten."""
    c, estimate = fitted.comparison, fitted.gls.estimate
    errors += estimate
    values, unit = Scale(c, estimate).values(errors), Units(c).parameter
    return {"estimate": Variable(("draw", "parameter"), values, "estimate in each draw", unit)}
