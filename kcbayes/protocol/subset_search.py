"""The exact search for the largest consistent subset of some results (Cox 2007)."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Codes, Mask, Matrix, Vector, chunks, diagonal
from kcbayes.errors import refusal

STEPS_A_TRIAL, STEPS_IN_A_BATCH = 100, 25
"""What a subset that needs a fit of its own counts towards ``max_steps``. A batch's is quicker."""


def consistent_subset(
    effects: Array,
    covariance: Array,
    included: Mask,
    level: float,
    max_steps: int,
    u_given: float | None = None,
) -> Mask:
    """Return those of the included that form the subset, for each data set of a batch.

    Ties go to the smallest χ². Where no two are consistent, the subset is empty. With ``u_given``,
    the effects are independent, and must also agree with a value 0 that has this uncertainty.
    """
    shape = np.broadcast_shapes(effects.shape, covariance.shape[:-1], included.shape)
    n = shape[-1]
    x = np.broadcast_to(effects, shape).reshape(-1, n)
    S = np.broadcast_to(covariance, (*shape, n)).reshape(-1, n, n)
    subsets = np.broadcast_to(included, shape).reshape(-1, n).copy()
    sizes = subsets.sum(axis=1)
    for size in np.unique(sizes[sizes > 1]):
        sets = np.flatnonzero(sizes == size)[:, None]
        members = np.nonzero(subsets[sets[:, 0]])[1].reshape(-1, size)
        among = x[sets, members], S[sets[..., None], members[..., None], members[:, None]]
        dof = np.arange(1, size) if u_given is None else np.arange(2, size + 1)
        bounds = np.r_[-np.inf, special.chdtri(dof, level)]
        if not are_independent(among[1]):
            pairs = zip(*among, strict=True)
            subsets[sets, members] = [_Search(*pair, max_steps).largest(bounds) for pair in pairs]
        elif size**2 // 2 > max_steps:
            raise refusal("search-too-long")
        else:
            u = np.sqrt(diagonal(among[1]))
            subsets[sets, members] = _by_ranking(among[0], u, bounds, u_given)
    return subsets.reshape(shape)


def subset_by_trial(
    p_of: Callable[[Mask, Mask], Array],
    included: Mask,
    level: float,
    max_steps: int,
    steps_a_trial: int = STEPS_A_TRIAL,
) -> Mask:
    """Return the subsets of data sets × participants, by testing every one from the largest down.

    ``p_of`` takes a subset and a mask of data sets, and returns the p-value of each of those.
    Ties in size go to the largest p. Where no two are consistent, the subset is empty.
    """
    members, everyone = np.flatnonzero(included.any(axis=0)), np.arange(included.shape[1])
    found, searching, steps = np.zeros_like(included), included.sum(axis=1) > 0, 0
    for size in range(len(members), 1, -1):
        if (steps := steps + steps_a_trial * math.comb(len(members), size)) > max_steps:
            raise refusal("search-too-long")
        best = np.zeros(len(included))
        for chosen in itertools.combinations(members, size):
            subset, p = np.isin(everyone, chosen), np.zeros(len(included))
            if (wanted := searching & included[:, subset].all(axis=1)).any():
                p[wanted] = p_of(subset, wanted)
            is_better = (p > best) & (p >= level)
            found[is_better], best[is_better] = subset, p[is_better]
        if not (searching := searching & (best == 0)).any():
            break
    return found


def are_independent(covariance: Array) -> bool:
    """Return whether every matrix of a stack is diagonal, with no variance of 0."""
    variance = diagonal(covariance)
    return bool(np.count_nonzero(covariance) == variance.size and variance.all())


def _by_ranking(x: Matrix, u: Matrix, bounds: Vector, u_given: float | None) -> Mask:
    """Search data sets × independent results. ``bounds`` is the largest χ² for each size.

    The best subset of a size is the results nearest to its own mean in units of u. Their ranking
    changes only where two are equally near, so one trial mean between each such pair of points
    finds it. A given value 0, with ``u_given``, is one more result that is in every subset.
    """
    if u_given is None:
        x = x - np.median(x, axis=1, keepdims=True)
    n = x.shape[1]
    i, j = np.triu_indices(n, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ties = [
            (x[:, i] * u[:, j] + s * x[:, j] * u[:, i]) / (u[:, j] + s * u[:, i]) for s in (1, -1)
        ]
    ends = x.min(axis=1, keepdims=True, initial=0.0), x.max(axis=1, keepdims=True, initial=0.0)
    points = np.sort(np.nan_to_num(np.hstack([*ties, *ends])).clip(*ends))
    trials = (points[:, 1:] + points[:, :-1]) / 2
    least, best_trial = np.full(x.shape, np.inf), np.zeros(x.shape)
    for part in chunks(trials.shape[1], 10 * x.size):
        deviation = (x[:, None] - trials[:, part, None]) / u[:, None]
        order = np.argsort(np.abs(deviation), kind="stable")
        d, g = (np.take_along_axis(a, order, axis=-1) for a in (deviation, 1 / u[:, None]))
        pull, precision = (d * g).cumsum(-1), (g**2).cumsum(-1)
        chi2 = (d**2).cumsum(-1) - pull**2 / precision
        if u_given is not None:
            mean = trials[:, part, None] + pull / precision
            chi2 += mean**2 / (u_given**2 + 1 / precision)
        found, trial = chi2.min(axis=1), np.take_along_axis(trials[:, part], chi2.argmin(axis=1), 1)
        least, best_trial = np.minimum(found, least), np.where(found < least, trial, best_trial)
    size = ((least <= bounds) * np.arange(1, n + 1)).max(axis=1, keepdims=True)
    distance = np.abs((x - np.take_along_axis(best_trial, size - 1, axis=1)) / u)
    return np.asarray(distance.argsort(kind="stable").argsort() < size)


class _Search:
    """Searches one data set of correlated results."""

    def __init__(self, x: Vector, covariance: Matrix, max_steps: int) -> None:
        self._x, self._covariance, self._steps_left = x, covariance, max_steps
        self._bound = np.inf
        self._found: list[int] = []

    def largest(self, bounds: Vector) -> Mask:
        for size in range(len(self._x), 1, -1):
            self._bound = bounds[size - 1]
            self._search(size)
            if self._found:
                break
        return np.isin(np.arange(len(self._x)), self._found)

    def _search(self, size: int) -> None:
        """Find the subset of this size with the smallest χ², if that is within the bound."""
        x, S = self._x, self._covariance
        order = np.argsort(np.diag(S))
        # A subset has a first member in this order, and χ² is that of the differences from it.
        for k, first in enumerate(order[: len(x) - size + 1]):
            rest = order[k + 1 :]
            differences = (
                S[np.ix_(rest, rest)] - S[first, rest] - S[rest, first, None] + S[first, first]
            )
            self._extend([first], rest, x[rest] - x[first], differences, 0.0, size)

    def _extend(
        self, chosen: list[int], rest: Codes, r: Vector, C: Matrix, chi2: float, size: int
    ) -> None:
        """Branch and bound, depth first. r and C are those of the rest, given the chosen.

        A new member adds r² / C to χ² and can never lower it, so any that would break the bound
        alone is out. Branching on the costliest reaches the bound soonest.
        """
        pending = [(chosen, rest, r, C, chi2)]
        while pending:
            chosen, rest, r, C, chi2 = pending.pop()
            self._steps_left -= 1
            if self._steps_left < 0:
                raise refusal("search-too-long")
            if len(chosen) == size:
                if chi2 <= self._bound:
                    self._bound, self._found = chi2, chosen
                continue
            cost = r**2 / np.diag(C)
            viable = chi2 + cost <= self._bound
            if len(chosen) + viable.sum() < size:
                continue
            j = int(np.where(viable, cost, -1.0).argmax())
            viable[j] = False
            others, slope = C[viable][:, viable], C[viable, j] / C[j, j]
            conditional = r[viable] - slope * r[j], others - np.outer(slope, C[viable, j])
            pending.append(([*chosen, rest[j]], rest[viable], *conditional, chi2 + cost[j]))
            pending.append((chosen, rest[viable], r[viable], others, chi2))
