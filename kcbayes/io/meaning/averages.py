"""Which rows equal an average of other rows, with about that average's uncertainty?"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from kcbayes.arrays import Array, Codes, Mask, Vector
from kcbayes.model.settings import Settings
from kcbayes.model.table import REMAINDER, grouped

CLOSE, EXACT = 1, 2
"""How well a row matches. A laboratory is close to a mean far more often than it is exact."""
_ABOUT = 0.1
_OUTLYING = 4
_TAIL = 3
"""How many summaries may stand below a table."""
_BLOCKS = 20
"""How many subtotals are looked for among one artefact's rows."""


@dataclass(frozen=True, eq=False)
class Results:
    """A table's rows, with one combined standard uncertainty each.

    Attributes:
        y: the values less the first of their group, which is a measurand's artefact.
        last_digit: one unit of each value's last typed digit.
        present, wanted: the rows that are not dropped; and that are not excluded either.
    """

    y: Vector
    u: Vector
    last_digit: Vector
    group: Codes
    present: Mask
    wanted: Mask

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        last_digit: Vector,
        settings: Settings,
        present: Mask,
        wanted: Mask,
    ) -> Self:
        def column(name: str, absent: float = np.nan) -> Vector:
            found = np.asarray(frame.get(name, np.full(len(frame), absent)), dtype=float)
            return np.where(np.isnan(found), absent, found)

        kinds = [frame[name].to_numpy() for name in ("measurand", "artefact") if name in frame]
        group = grouped(*kinds or [np.zeros(len(frame))])
        with np.errstate(all="ignore"):
            y = column("value") - _of_groups(group, column("value"), "first") + column(REMAINDER, 0)
            u = column("U") / column("k", settings.coverage_factor or 2)
            u = np.where(np.isnan(column("u")), u, column("u"))
            u = np.where(np.isnan(u), np.hypot(column("u_random"), column("u_systematic", 0)), u)
        present = present & np.isfinite(y) & (u > 0)
        return cls(y, u, last_digit, group, present, wanted & present)

    def against_all(self, named: Mask) -> Array:
        """Match the rows with the means of the rest. ``named`` ones need no particular u."""
        first, last = _ranks(self.group, self.present)
        found = np.zeros(len(self.y), dtype=int)
        # An excluded row has no weight in a reference value, but may be in a plain mean.
        for pool in [self.present] + [self.wanted] * bool((self.present != self.wanted).any()):
            pool = pool & ~named
            matches = self._match(self.group, pool, named, last == 0)
            found = np.maximum(found, matches * ((last == 0) | named))
            found = np.maximum(found, (matches == EXACT) * (first == 0) * CLOSE)
            weighted = self._match(self.group, pool, named, last == 0, kinds=1)
            found = np.maximum(found, (weighted == EXACT) * np.where(first == 0, EXACT, CLOSE))
            for tail in range(2, _TAIL + 1):
                below = last < tail
                exact = below & (self._match(self.group, pool & ~below, named, False) == EXACT)
                several = np.bincount(self.group, exact)[self.group] > 1
                found = np.maximum(found, exact * several * EXACT)
        pool = self.wanted & ~named
        median = _of_groups(self.group, np.where(pool, self.y, np.nan), "median")
        distance = np.where(pool, np.abs(self.y - median), 0)
        # A pilot may have left the outliers out of its mean, or just the farthest result.
        if (outlier := distance > _OUTLYING * self.u).any():
            matches = self._match(self.group, pool & ~outlier, named, False)
            found = np.maximum(found, matches * ((last == 0) | named))
        for size in (distance, distance / np.where(pool, self.u, 1)):
            is_nearer = size < _of_groups(self.group, size, "max")
            matches = self._match(self.group, pool & is_nearer, named, False, kinds=1)
            found = np.maximum(found, (matches == EXACT) * (last == 0) * EXACT)
        return np.asarray(np.maximum(found, self._against_blocks()) * self.present)

    def _against_blocks(self) -> Array:
        """Match each row with the rows above it, back to the last one that matched."""
        block, ends = self.group, np.zeros(len(self.y), dtype=bool)
        for _ in range(_BLOCKS):
            matches = self._match(block, self.present & ~ends, ends, False, kinds=1, above=True)
            exact = (matches == EXACT) & self.present & ~ends
            if not exact.any():
                break
            ends |= exact & (_ranks(block, exact)[0] == 0)
            place = _ranks(self.group, ends)[0] - ends
            block = pd.MultiIndex.from_arrays([self.group, place]).factorize()[0]
        return np.asarray(ends * np.minimum(np.bincount(self.group, ends)[self.group], EXACT))

    def against_own(self, who: Codes, named: Mask) -> Array:
        """Match the last row of each run of one participant's rows with their mean."""
        follows = self.follows_run(who)
        run = self._runs(who) - follows
        is_last = _ranks(run, self.present)[1] == 0
        found = self._match(run, self.present & ~is_last & ~named, named, True) * (is_last | named)
        # A row under another name than its run's is a subtotal only if it is exact.
        found = np.where(follows & ~named, found // EXACT, found)
        runs = (np.bincount(run) > 2).sum()
        return np.asarray(found * (named | (2 * (found > 0).sum() >= runs)) * self.present)

    def _runs(self, who: Codes) -> Codes:
        order = np.argsort(self.group, kind="stable")
        starts = (np.diff(who[order]) != 0) | (np.diff(self.group[order]) != 0)
        return np.asarray(np.r_[0, starts.cumsum()][np.argsort(order)])

    def follows_run(self, who: Codes) -> Mask:
        """Whether a row stands alone, after several rows of one participant on its artefact."""
        run = self._runs(who)
        length, group = np.bincount(run), np.zeros(run.max() + 1, dtype=int)
        group[run] = self.group
        return np.asarray(
            (length[run] == 1) & (run > 0) & (length[run - 1] > 1) & (group[run - 1] == self.group)
        )

    def _match(
        self,
        group: Codes,
        pool: Mask,
        named: Mask,
        of_two: Mask | bool,
        kinds: int | None = None,
        above: bool = False,
    ) -> Array:
        """Return how well each row matches the other rows of its group that are in the pool.

        Many a result lies midway between two others, so only rows marked ``of_two`` may match
        so few, and then to the digits of their u. ``kinds`` is how many averages to try.
        With ``above``, only earlier rows count.
        """

        def total(terms: Vector) -> Vector:
            own = np.where(pool, terms, 0.0)
            if above:
                return np.asarray(_of_groups(group, own, "cumsum") - own)
            return np.asarray(np.bincount(group, own)[group] - own)

        y, u, found = self.y, self.u, np.zeros(len(self.y), dtype=int)
        with np.errstate(all="ignore"):
            n, weight = total(np.ones(len(y))), total(u**-2)
            mean, weighted = total(y) / n, total(y / u**2) / weight
            sd = np.sqrt((total(y**2) - n * mean**2) / (n - 1))
            birge = np.sqrt((total((y / u) ** 2) - weight * weighted**2) / (n - 1))
            averages = [
                (weighted, weight**-0.5),
                (mean, np.sqrt(total(u**2)) / n),
                (mean, sd / np.sqrt(n)),
                (weighted, birge * weight**-0.5),
                (mean, sd),
                (weighted, 2 * weight**-0.5),  # its U in a column of u,
                (weighted, weight**-0.5 / 2),  # or the reverse
            ]
            second_digit = 10 ** np.floor(np.log10(u) - 1 + 1e-9)
            is_round = np.abs(u / second_digit / 10 - np.round(u / second_digit / 10)) < 1e-6
            for kind, (centre, spread) in enumerate(averages[:kinds]):
                gap, off = np.abs(y - centre) - 1e-6 * u, np.abs(u - spread)
                to_its_digits = off <= 0.51 * second_digit
                enough = (n > 2) | (n == 2) & of_two & to_its_digits & ~is_round
                alike = enough & (to_its_digits | (off < _ABOUT * spread) & (kind < 2))
                close = alike & (gap <= np.minimum(self.last_digit, u) / 2)
                exact = close & (gap <= 0.05 * u) & (~is_round | (self.last_digit < 0.15 * u))
                # The mean may be that of the results before they were rounded.
                close |= (
                    alike & to_its_digits & (gap <= np.minimum(1.5 * self.last_digit, 0.15 * u))
                )
                close |= named & (n >= 2) & (gap <= np.maximum(self.last_digit, 0.1 * u))
                found = np.maximum(found, np.where(exact, EXACT, close * CLOSE))
        if found.any():
            # Laboratories share round uncertainties, which a computed one does not.
            alike = grouped(group, np.nan_to_num(u))
            twins = np.bincount(alike, pool)[alike] - pool
            by_chance = (twins == 1) & ~is_round & (found == EXACT)
            found = np.where(named | (twins == 0), found, by_chance * CLOSE)
        return found


def _of_groups(group: Codes, values: Array, how: str) -> Array:
    """Return for each row the "median", "max", "first" or "cumsum" of its group, without NaN."""
    if group.any() or np.isnan(values).all():
        return np.asarray(pd.Series(values).groupby(group).transform(how))
    # Most tables have one group, and for them pandas would take most of the time of reading.
    if how == "cumsum":
        return values.cumsum()
    present = values[~np.isnan(values)]
    return np.full(len(values), present[0] if how == "first" else getattr(np, how)(present))


def _ranks(group: Codes, counted: Mask) -> tuple[Array, Array]:
    """Return each row's place in its group, from the start and from the end."""
    from_start = _of_groups(group, counted, "cumsum")
    return from_start - 1, np.bincount(group, counted)[group] - from_start
