"""Refits of one comparison along a dimension, where an impossible point does not lose the rest."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from kcbayes.errors import InputError, refusal
from kcbayes.finding import Finding, answer, note
from kcbayes.limits import require_memory
from kcbayes.methods import costs
from kcbayes.methods.fit import plain_fit
from kcbayes.methods.method import Estimate, Method
from kcbayes.montecarlo.running import Runner
from kcbayes.results.labelling import Units, Variable, as_quoted, as_variables
from kcbayes.results.precise import difference
from kcbayes.results.stacking import stack


class Sampling(NamedTuple):
    """The draws and the seed of every refit in a study. ``draws`` is 0 if the method takes none.

    With one seed for all, the refits differ by what the study changes, and hardly by chance.
    """

    draws: int
    seed: int

    @classmethod
    def of(cls, method: Method, fits: int, draws: int | None, seed: int) -> Self:
        """Return the draws that were asked for, or as many as so many fits can afford."""
        cost = method.cost()
        return cls((draws or cost.affordable(fits, costs.STUDY)) if cost.usual_draws else 0, seed)

    def fit(self, method: Method) -> xr.Dataset:
        """Return a method's labelled fit."""
        return plain_fit(method, self.seed, self.draws)

    def estimate(self, method: Method) -> Estimate:
        """Return a method's values and their u, without labels."""
        return method.bare_estimate(self.draws or method.cost().usual_draws, Runner(self.seed))

    @property
    def options(self) -> dict[str, int]:
        """What a result records of them."""
        return self._asdict() if self.draws else {}


def refits_along(
    stated: xr.Dataset, dim: str, labels: Sequence[Any], refit: Callable[[Any], xr.Dataset]
) -> tuple[xr.Dataset, list[Finding]]:
    """Return the refits with the stated fit's labels, and a note for each that was impossible.

    The variable ``valid`` marks the others, and ``shift`` says how far each moves the results.
    """
    require_memory(3 * stated.nbytes / 8 * len(labels), "too-many-refits", count=len(labels))
    blank = stated.map(
        lambda v: xr.full_like(v, False) if v.dtype == bool else xr.full_like(v, np.nan, float),
        keep_attrs=True,
    )
    results, failures = [], {}
    for label in labels:
        try:
            results.append(refit(label))
        except InputError as error:
            results.append(blank)
            failures[label] = error.faults
    if len(failures) == len(labels):
        raise refusal("no-refit-possible", reasons=failures[labels[0]], along=dim, point=labels[0])
    joined = stack(results, dim, list(labels), like=stated)
    valid = Variable(dim, [label not in failures for label in labels], "the refit was possible")
    findings = [_impossible(dim, label, why) for label, why in failures.items()]
    u = as_quoted(stated)["u_reference_value"]
    moves = abs(difference(joined, stated, "reference_value")) / u.where((u > 0) & np.isfinite(u))
    shift = Variable(dim, moves.max("artefact"), "largest move of a reference value, over its u")
    return joined.assign(as_variables({"valid": valid, "shift": shift})), findings


def _impossible(dim: str, label: Any, faults: Sequence[Finding]) -> Finding:
    """Return the note on one refit that was refused.

    The refusal of unlinked artefacts tells how to mend the table, which here needs no mending.
    """
    if [each.code for each in faults] == ["unlinked-groups"]:
        reasons = [note("refit-unlinked")]
        return note("refit-impossible", reasons=reasons, details=faults, along=dim, point=label)
    return note("refit-impossible", reasons=faults, along=dim, point=label)


def largest_shift(result: xr.Dataset) -> tuple[str, float]:
    """Return the point of some refits that moves a reference value most, and by how much."""
    shift = result["shift"].fillna(0)
    return str(shift.idxmax().item()), float(shift.max())


def without_yardstick(stated: xr.Dataset) -> Finding | None:
    """Return the answer for a fit whose uncertainty is infinite, so that no shift has a size."""
    return answer("no-yardstick") if np.isinf(stated["u_reference_value"]).all() else None


def require_finite_u(estimate: Estimate) -> None:
    """Refuse to study the intervals ±k u of an estimate that has an infinite u."""
    if np.isinf(estimate.u).any():
        raise refusal("infinite-u")


def spread_allowed_for(method: Method, estimate: Estimate) -> float:
    """Return the spread between participants that a method's u include, for a study to simulate.

    That is its own τ, or Mandel and Paule's if it takes its u from the scatter, and otherwise 0.
    """
    if estimate.dark is not None:
        return estimate.dark.tau
    return method.weighted_mean.base.tau if method.u_follows_scatter else 0.0


def on_the_spread(method: Method, tau: float) -> list[Finding]:
    """Return a note on the simulated spread, for a method that finds it in its own way."""
    if method.linear is not None:
        return []
    return [note("spread-simulated", tau=tau, unit=Units(method.comparison).doe)]


def on_narrow_doe(method: Method, tau: float) -> list[Finding]:
    """Return a note if the method's DoE have uncertainties that lack the simulated spread."""
    lacks_spread = method.linear is None and tau and method.u_follows_scatter
    return [note("spread-not-in-doe")] if lacks_spread else []
