"""Run the validation's blocks, for a fixed number of draws or until the digits settle."""

from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from kcbayes.arrays import Matrix, Vector
from kcbayes.montecarlo.running import BATCH, Runner
from kcbayes.montecarlo.tallies import Moments
from kcbayes.validation.block_sums import BlockSummer, Sums
from kcbayes.validation.jcgm101 import Settling


@dataclass
class Totals:
    """The sums of all draws, and the sampled uncertainties each time the draws have doubled."""

    sums: Sums
    history: dict[int, Vector] = field(default_factory=dict)


def draw_blocks(
    job: BlockSummer,
    runner: Runner,
    block: int,
    draws: int,
    *,
    kept: Matrix,
    settling: Settling | None,
    max_draws: int,
) -> Totals:
    """With ``settling``, ``draws`` is the least number and ``max_draws`` the most."""
    most = draws if settling is None else max_draws
    totals: Totals | None = None
    with closing(replace(runner, progress=None).blocks(job, most, block)) as blocks:
        for sums, errors in blocks:
            if totals is None:
                # A block's counts are small integers, but those of a long run need not be.
                totals = Totals(replace(sums, histogram=sums.histogram.astype(np.int64)))
            else:
                totals.sums += sums
            moments = totals.sums.with_phi
            if errors is not None:
                kept[moments.count - errors.shape[1] : moments.count] = errors.T
            if moments.count >= 2 * max(totals.history, default=1):
                totals.history[moments.count] = moments.sd
            expected = most
            if settling is not None:
                settling.add(sums.with_phi, sums.histogram)
                expected = _draws_needed(moments, settling, draws, most)
            if runner.progress is not None:
                runner.progress(moments.count, expected)
            if moments.count >= expected:
                break
    assert totals is not None
    totals.history[totals.sums.with_phi.count] = totals.sums.with_phi.sd
    return totals


def _draws_needed(moments: Moments, settling: Settling, least: int, most: int) -> int:
    """Standard errors fall with the root of the draws, which tells how many more it will take."""
    if settling.unsettled < 1:
        return min(max(least, moments.count), most)
    guess = moments.count * settling.unsettled**2
    return int(min(max(guess, moments.count + BATCH, least), most))
