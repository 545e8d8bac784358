"""``kc.median_reference``: procedure B of Cox (2002), with errors of any distribution."""

from collections.abc import Mapping
from concurrent.futures import Executor

import numpy as np
import xarray as xr
from scipy import sparse

from kcbayes.arrays import Matrix
from kcbayes.errors import InputError, check_count
from kcbayes.estimators.drawn import summarised
from kcbayes.gls.differences import Differences
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.draws import DataMaker, as_recorded, shaped
from kcbayes.montecarlo.running import Progress, Runner, block_size, resolve_seed
from kcbayes.protocol.fitted import Fitted, FreeBias
from kcbayes.results.labelling import Scale, Variable, estimates, intervals, labelled
from kcbayes.results.provenance import provenance
from kcbayes.wording.rounding import to_match


class _Medians:
    """Draws the participants' own means around the observed ones, and takes their median."""

    def __init__(self, fitted: FreeBias, distribution: str | Mapping[str, str]) -> None:
        gls, self._included = fitted.gls, fitted.comparison.included
        sources, self.notes = shaped(gls.sources, distribution)
        self.maker, self._means = DataMaker(sources, gls.y), fitted.constrained.errors.own_means
        if isinstance(gls, Differences):
            in_fit = sparse.eye_array(len(gls.y), format="csr")[gls.in_fit]
            self._means = sparse.vstack([self._means @ in_fit, gls.own_means], "csr")

    def parameters(self, rng: np.random.Generator, draws: int) -> Matrix:
        x = np.hstack([self._means @ Y for _, _, Y in self.maker.batches(rng, draws)])
        median = np.median(x[: len(self._included)][self._included], axis=0)
        return np.vstack([median, x[-len(self._included) :] - median])


def median_reference(
    comparison: Comparison,
    *,
    draws: int = 1_000_000,
    seed: int | None = None,
    distribution: str | Mapping[str, str] = "normal",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the reference value and DoE from the median of the included participants.

    The results of one artefact are propagated through the median by Monte Carlo. The estimates are
    the means of the draws, and the intervals are the shortest 95 % ones. No weights enter.
    The options are those of ``simulate``.
    """
    draws, seed = check_count("draws", draws, at_least=2), resolve_seed(seed)
    comparison = require_comparison(comparison).estimator_aside()
    fitted = Fitted.of(comparison)
    if not isinstance(fitted, FreeBias):
        raise InputError(
            "The median is another way to the reference value, so it goes neither with a given one "
            'nor with bias="none". Leave that option out.'
        )
    gls = fitted.gls
    if not comparison.design.is_plain_mean:
        raise InputError(
            "The median is defined for one artefact, without covariates or drift. Evaluate each "
            'artefact apart, by naming its column "measurand".'
        )
    medians = _Medians(fitted, distribution)
    runner, size = Runner(seed, workers, executor, progress), block_size(comparison.design.rows * 4)
    found = summarised(medians.parameters, runner, draws, size, shortest=True)

    scale = Scale(comparison, gls.origin + found.estimate)
    values, lower, upper = (scale.values(gls.origin + x) for x in (found.estimate, *found[2:]))
    u = found.u * scale.slope
    own_means = (fitted.constrained.errors.own_means @ fitted.constrained.y)[comparison.included]
    plain = scale.values(gls.origin + np.median(own_means))[:1]
    variables = {
        **estimates(comparison, values, u),
        "plain_median": Variable("artefact", plain, "median of the results", comparison.unit),
        **intervals(comparison, lower, upper, "shortest 95 % interval"),
        "included": Variable("participant", comparison.included.copy(), "enters the median"),
    }
    options = {"draws": draws, "seed": seed, "distribution": as_recorded(distribution)}
    notes = [*medians.notes, "No weights enter a median."]
    mean_text, plain_text = (to_match(x[0].item(), u[0]) for x in (values, plain))
    verdict = (
        f"The reference value, {mean_text}, is the mean of {draws:,} simulated "
        f"medians (seed {seed}). The plain median of the results is {plain_text}."
    )
    attrs = provenance(comparison, "median", options, notes, verdict)
    return labelled(comparison, variables, attrs)
