"""Run the validation's blocks, for a fixed number of draws or until the digits settle."""

from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from kcbayes.arrays import Matrix, Vector
from kcbayes.montecarlo.running import BATCH, Runner
from kcbayes.montecarlo.tallies import Moments
from kcbayes.validation.adaptive import Settling
from kcbayes.validation.trial import Sums, Trial


@dataclass
class Campaign:
    """The sums of all draws, and the sampled uncertainties each time the draws have doubled."""

    sums: Sums
    history: dict[int, Vector] = field(default_factory=dict)


def run_campaign(
    trial: Trial,
    runner: Runner,
    block: int,
    draws: int,
    *,
    kept: Matrix,
    settling: Settling | None,
    max_draws: int,
) -> Campaign:
    """With ``settling``, ``draws`` is the least number and ``max_draws`` the most."""
    most = draws if settling is None else max_draws
    campaign: Campaign | None = None
    with closing(replace(runner, progress=None).blocks(trial, most, block)) as blocks:
        for sums, errors in blocks:
            if campaign is None:
                # A block's counts are small integers, but those of a long run need not be.
                campaign = Campaign(replace(sums, histogram=sums.histogram.astype(np.int64)))
            else:
                campaign.sums += sums
            moments = campaign.sums.with_phi
            if errors is not None:
                kept[moments.count - errors.shape[1] : moments.count] = errors.T
            if moments.count >= 2 * max(campaign.history, default=1):
                campaign.history[moments.count] = moments.sd
            expected = most
            if settling is not None:
                settling.add(sums.with_phi, sums.histogram)
                expected = _draws_needed(moments, settling, draws, most)
            if runner.progress is not None:
                runner.progress(moments.count, expected)
            if moments.count >= expected:
                break
    assert campaign is not None
    campaign.history[campaign.sums.with_phi.count] = campaign.sums.with_phi.sd
    return campaign


def _draws_needed(moments: Moments, settling: Settling, least: int, most: int) -> int:
    """Standard errors fall with the root of the draws, which tells how many more it will take."""
    if settling.unsettled < 1:
        return min(max(least, moments.count), most)
    guess = moments.count * settling.unsettled**2
    return int(min(max(guess, moments.count + BATCH, least), most))
