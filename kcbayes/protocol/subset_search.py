"""The exact search for the largest consistent subset of some results (Cox 2007)."""

import itertools

import numpy as np
from scipy import special

from kcbayes.arrays import Codes, Mask, Matrix, Vector, chunks
from kcbayes.errors import InputError


def consistent_subset(
    effects: Vector, covariance: Matrix, included: Mask, level: float, max_steps: int
) -> Mask:
    """Return those of the included that form the subset. Ties go to the smallest χ²."""
    members = np.flatnonzero(included)
    if len(members) == 1:
        return included
    search = _Search(effects[members], covariance[np.ix_(members, members)], max_steps)
    for size in range(len(members), 1, -1):
        subset = search.best(size, special.chdtri(size - 1, level))
        if subset is not None:
            return np.isin(np.arange(len(included)), members[subset])
    raise InputError(f"No two participants are consistent at the level {level:g}.")


class _Search:
    """Finds, for a given size, the subset with the smallest χ² if that is within a bound."""

    def __init__(self, x: Vector, covariance: Matrix, max_steps: int) -> None:
        self._x, self._covariance, self._steps_left = x, covariance, max_steps
        self._bound = np.inf
        self._found: list[int] | None = None
        independent = np.count_nonzero(covariance) == len(x) and np.diag(covariance).all()
        self._ranked = self._rankings() if independent else None

    def best(self, size: int, bound: float) -> Codes | None:
        if self._ranked is not None:
            chi2, subset = self._ranked[size - 1]
            return subset if chi2 <= bound else None
        self._bound, self._found = bound, None
        x, S = self._x, self._covariance
        order = np.argsort(np.diag(S))
        # A subset has a first member in this order, and χ² is that of the differences from it.
        for k, first in enumerate(order[: len(x) - size + 1]):
            rest = order[k + 1 :]
            differences = (
                S[np.ix_(rest, rest)] - S[first, rest] - S[rest, first, None] + S[first, first]
            )
            self._extend([first], rest, x[rest] - x[first], differences, 0.0, size)
        return None if self._found is None else np.array(self._found)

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
            self._spend(1)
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

    def _rankings(self) -> list[tuple[float, Codes]]:
        """For independent results, return the best subset of every size, with its χ².

        The best subset is the results nearest to its own mean in units of u. Their ranking
        changes only where two are equally near, so one trial mean between each such pair of
        points finds it.
        """
        x, u = self._x - np.median(self._x), np.sqrt(np.diag(self._covariance))
        self._spend(len(x) ** 2 // 2)
        i, j = np.triu_indices(len(x), 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            ties = [(x[i] * u[j] + s * x[j] * u[i]) / (u[j] + s * u[i]) for s in (1, -1)]
        points = np.unique(np.concatenate([*ties, x]))
        points = points[(points >= x.min()) & (points <= x.max())]
        trials = np.array([points[0], *((a + b) / 2 for a, b in itertools.pairwise(points))])
        best = [(np.inf, np.arange(0))] * len(x)
        for part in chunks(len(trials), len(x)):
            deviation = (x - trials[part, None]) / u
            order = np.argsort(np.abs(deviation), axis=1)
            d, g = np.take_along_axis(deviation, order, axis=1), 1 / u[order]
            chi2 = (d**2).cumsum(1) - (d * g).cumsum(1) ** 2 / (g**2).cumsum(1)
            for k, row in enumerate(chi2.argmin(axis=0)):
                if chi2[row, k] < best[k][0]:
                    best[k] = chi2[row, k], order[row, : k + 1].copy()
        return best

    def _spend(self, steps: int) -> None:
        self._steps_left -= steps
        if self._steps_left < 0:
            raise InputError(
                "The exact search for the largest consistent subset could not finish within "
                "max_steps. Raise it, exclude the plain outliers first, or use a dark uncertainty."
            )
