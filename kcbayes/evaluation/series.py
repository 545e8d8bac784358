"""The measurands of one file side by side: a spectrum, or some named ones."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from kcbayes.arrays import Mask, Matrix, Vector, ratio
from kcbayes.evaluation.axis import Axis
from kcbayes.evaluation.evaluation import Evaluation, evaluations_of
from kcbayes.model.labels import participant_key
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.results.quoted import as_quoted
from kcbayes.validation import across_points

FEW = 12
"""Up to this many measurands are each validated and shown. More are summarised."""


class Series:
    """The arrays are measurands × participants, in the order of the axis, with NaN in the gaps."""

    def __init__(self, evaluations: Mapping[str, Evaluation]) -> None:
        first = next(iter(evaluations.values()))
        self.axis = Axis.of(list(evaluations), first.comparison.origin.axis)
        self.evaluations = [evaluations[name] for name in self.axis.names]
        self.is_link = first.chain is not None
        self.results = [as_quoted(e.estimates) for e in self.evaluations]
        spelling: dict[str, str] = {}
        own = [
            [spelling.setdefault(participant_key(name), name) for name in r["participant"].values]
            for r in self.results
        ]
        self.participants = list(spelling.values())
        place = {name: i for i, name in enumerate(self.participants)}
        self._places = [[place[name] for name in names] for names in own]
        self.doe, self.U, self.en = map(self.grid, ("doe", "expanded_u_doe", "en"))

    @classmethod
    def of(cls, result: xr.Dataset) -> Self:
        return cls(evaluations_of(result))

    def grid(self, name: str) -> Matrix:
        return self._laid_out([r[name].values if name in r else np.nan for r in self.results])

    def _laid_out(self, rows: list[Vector | float]) -> Matrix:
        found = np.full((len(rows), len(self.participants)), np.nan)
        for row, places, values in zip(found, self._places, rows, strict=True):
            row[places] = values
        return found

    @cached_property
    def p(self) -> Matrix:
        """The p-values, adjusted for the number of participants and measurands."""
        each = [
            across_points.tail(2 * r["en"].values)
            if self.is_link
            else across_points.p_of_each(e.comparison, e.fit)
            for e, r in zip(self.evaluations, self.results, strict=True)
        ]
        p = across_points.adjusted(self._laid_out([*each]))
        if all("p_doe_adjusted" in e.result for e in self.evaluations):
            # Where the degrees of freedom are few, the simulation is the less cautious.
            simulated = [e.result["p_doe_adjusted"].values for e in self.evaluations]
            p = np.fmin(p, np.minimum(len(p) * self._laid_out([*simulated]), 1.0))
        return p

    @property
    def discrepant(self) -> Mask:
        return self.p < LEVEL

    @cached_property
    def p_consistency(self) -> Vector:
        """That of each measurand's group, or of its linking participants. A subset has none."""
        return np.array(
            [
                np.nan
                if (subset := e.comparison.selection) and subset.excluded and not self.is_link
                else float(r["p_link" if self.is_link else "p_consistency"])
                for e, r in zip(self.evaluations, self.results, strict=True)
            ]
        )

    @property
    def inconsistent(self) -> tuple[Mask, Mask]:
        """Where that test fails on its own, and where it does so allowing for the number."""
        return self.p_consistency < LEVEL, across_points.adjusted(self.p_consistency) < LEVEL

    def common_scale(self) -> tuple[Matrix, Matrix, str | None]:
        """Return the DoE and U on one scale, and its unit, which is None for ratios.

        Absolute DoE of one artefact are taken over its reference value where the units differ, or
        where that evens out U at least twofold. Failing all else the scale is that of En.
        """
        comparisons = [e.comparison for e in self.evaluations]
        if all(c.settings.relative for c in comparisons):
            return self.doe, self.U, None
        units = {r["doe"].attrs["units"] for r in self.results}
        is_alike = len(units) == 1 and not any(c.settings.relative for c in comparisons)
        if not self.is_link and all(len(c.artefacts) == 1 for c in comparisons):
            size = np.array(
                [
                    [1.0 if c.settings.relative else abs(r["reference_value"].item())]
                    for c, r in zip(comparisons, self.results, strict=True)
                ]
            )
            U = ratio(self.U, size * np.ones_like(self.U))
            # Beside a value that is near 0, a ratio says nothing.
            is_clear = bool((size[:, 0] > 2 * _typical(self.U)).all())
            if is_clear and not (is_alike and _range(self.U) < 2 * _range(U)):
                return self.doe / size, U, None
        return (self.doe, self.U, units.pop()) if is_alike else (self.en, self.U / self.U, "U")


def _typical(U: Matrix) -> Vector:
    return np.array(
        [np.median(row[np.isfinite(row)]) if np.isfinite(row).any() else 0 for row in U]
    )


def _range(U: Matrix) -> float:
    typical = _typical(U)
    return float(typical.max() / typical[typical > 0].min()) if typical.any() else 1.0
