"""Results with more digits than a double holds: the variable NAME, plus NAME_remainder."""

from dataclasses import dataclass
from decimal import Context, Decimal
from typing import Any, Self

import numpy as np

from kcbayes.arrays import Array

SUFFIX = "_remainder"
_BOTH = Context(prec=31)


@dataclass(frozen=True, eq=False)
class Precise:
    """Numbers as their nearest doubles and the rest, which is None where doubles suffice.

    >>> (Precise(np.array([5e14]), np.zeros(1)) + 0.01).tolist()[0].quantize(Decimal("0.001"))
    Decimal('500000000000000.010')
    """

    nearest: Array
    remainder: Array | None = None

    @classmethod
    def of(cls, result: Any, name: str) -> Self:
        """Return a variable of a result, or a column of a table."""
        rest = result.get(name + SUFFIX)
        return cls(np.asarray(result[name]), None if rest is None else np.asarray(rest))

    def __getitem__(self, index: Any) -> Self:
        rest = None if self.remainder is None else self.remainder[index]
        return type(self)(self.nearest[index], rest)

    def __add__(self, other: Any) -> Self:
        """Knuth's two-sum, whose remainder is exact."""
        if self.remainder is None:
            return type(self)(self.nearest + other)
        small = other + self.remainder
        with np.errstate(invalid="ignore"):
            total = self.nearest + small
            taken = total - self.nearest
            rest = (self.nearest - (total - taken)) + (small - taken)
        return type(self)(total, np.where(np.isinf(total), 0.0, rest))

    def times_ten_to(self, power: int) -> Self:
        """Return the numbers in a unit with another prefix."""
        exact = [Decimal(x).scaleb(power, _BOTH) for x in self.tolist()]
        nearest = np.array(exact, float)
        if self.remainder is None:
            return type(self)(nearest)
        rest = (_BOTH.subtract(x, Decimal(y)) for x, y in zip(exact, nearest.tolist(), strict=True))
        return type(self)(nearest, np.array([*rest], float))

    def less(self, other: "Precise") -> Array:
        ours, theirs = (
            0 if x.remainder is None else np.nan_to_num(x.remainder) for x in (self, other)
        )
        return np.asarray((self.nearest - other.nearest) + (ours - theirs))

    def tolist(self) -> list[float | Decimal]:
        """A remainder is NaN for a measurand that needs none, beside one that does."""
        nearest: list[Any] = np.ravel(self.nearest).astype(float).tolist()
        if self.remainder is None:
            return nearest
        return list(map(_whole, nearest, np.ravel(self.remainder).tolist()))

    def item(self) -> float | Decimal:
        (number,) = self.tolist()
        return number


def _whole(nearest: float, rest: float) -> float | Decimal:
    whole = _BOTH.add(Decimal(nearest), Decimal(rest)) if np.isfinite(nearest + rest) else None
    # A DoE has no remainder, and the endless decimals of its double mean nothing.
    return nearest if whole is None or (not rest and whole != nearest) else whole.normalize(_BOTH)


def names_of(result: Any, *names: str) -> list[str]:
    """Return some variables' names, with those of the remainders that a result has for them."""
    return [name + end for name in names for end in ("", SUFFIX) if name + end in result]


def difference(result: Any, other: Any, name: str) -> Any:
    """Return a variable of one result less that of another, by their labels."""
    rests = result.get(name + SUFFIX, 0) - other.get(name + SUFFIX, 0)
    return (result[name] - other[name]) + rests
