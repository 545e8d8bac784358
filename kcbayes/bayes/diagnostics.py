"""R-hat, effective sample size and divergences, and what to do about a poor run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.arrays import Array, Vector, chunks
from kcbayes.finding import Finding, answer, note, warning
from kcbayes.montecarlo.progress import Progress
from kcbayes.results.posteriors import arviz

_R_HAT = 1.01
_EFFECTIVE_SIZE = 400
"""The customary limits, which PyMC's own warnings use for four chains."""
_COPIES = 8
"""About how many copies of the draws ArviZ makes for a diagnostic."""


@dataclass(frozen=True)
class Diagnostics:
    """The worst R-hat and effective sample size of a run's variables, and its divergences."""

    r_hat: float
    effective_sample_size: float
    divergences: int
    chains: int

    @property
    def figures(self) -> dict[str, Any]:
        """The three diagnostics, by the names that they have as attributes and as data."""
        return {
            "r_hat": self.r_hat,
            "effective_sample_size": self.effective_sample_size,
            "divergences": self.divergences,
        }

    @property
    def problems(self) -> list[Finding]:
        """A finding for each diagnostic that is beyond its limit. A sound run has none."""
        problems, size = [], self.effective_sample_size
        if self.chains == 1:
            problems.append(note("one-chain", option="chains"))
        elif not self.r_hat < _R_HAT:
            problems.append(note("chains-disagree", option="draws", r_hat=self.r_hat, limit=_R_HAT))
        if not size >= _EFFECTIVE_SIZE:
            problems.append(
                note(
                    "small-effective-sample",
                    option="draws",
                    effective_sample_size=size,
                    limit=_EFFECTIVE_SIZE,
                )
            )
        if self.divergences:
            problems.append(note("sampler-diverged", divergences=self.divergences))
        return problems

    @property
    def findings(self) -> list[Finding]:
        """The answer to whether the sampler converged, and a warning if it did not."""
        if not (problems := self.problems):
            reasons = [note("convergence-figures", **self.figures)]
            return [answer("convergence", answer="yes", reasons=reasons, **self.figures)]
        return [
            warning("poor-run", reasons=problems, **self.figures),
            answer("convergence", answer="no", reasons=problems, **self.figures),
        ]


def diagnose(
    posterior: xr.Dataset, sample_stats: xr.Dataset, progress: Progress | None
) -> Diagnostics:
    """Return the diagnostics of those variables of a posterior that vary."""
    chains, r_hats, sizes = posterior.sizes["chain"], [], []
    done, total = 0, sum(variable.size for variable in posterior.values())
    for draws in _standardised(posterior):
        r_hats.append(_r_hat(draws).max() if chains > 1 else np.nan)
        sizes += [effective_size(draws, method).min() for method in ("bulk", "tail")]
        if progress is not None:
            progress(done := done + draws.size, total)
    r_hat, size = (np.max(r_hats), np.min(sizes)) if sizes else (np.inf, 0.0)
    return Diagnostics(float(r_hat), float(size), int(sample_stats["diverging"].sum()), chains)


def _standardised(posterior: xr.Dataset) -> Iterator[Array]:
    """Yield the series that vary, as chain × draw × series, a few at a time to save memory."""
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    for variable in posterior.values():
        series = variable.to_numpy().reshape(*shape, -1)
        for part in chunks(series.shape[-1], _COPIES * math.prod(shape)):
            draws = np.subtract(series[..., part], series[0, 0, part], dtype=float)
            if (draws := draws[..., draws.any(axis=(0, 1))]).size:
                yield draws / draws.std(axis=(0, 1))


def _series(draws: Array) -> xr.Dataset:
    return xr.Dataset({"x": (("chain", "draw", "k"), draws)})


def effective_size(draws: Array, method: str = "mean") -> Vector:
    """Return the effective sample size of each series in chain × draw × series."""
    tails = {"prob": (0.05, 0.95)} if method == "tail" else {}
    size: Vector = arviz().ess(_series(draws), method=method, **tails)["x"].to_numpy()
    return size


def _r_hat(draws: Array) -> Vector:
    value: Vector = arviz().rhat(_series(draws))["x"].to_numpy()
    return value
