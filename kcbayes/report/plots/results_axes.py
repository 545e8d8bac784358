"""Where the reported results lie on a plot's axes, whatever draws it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kcbayes.arrays import Codes, Vector
from kcbayes.errors import check_choice
from kcbayes.evaluation.reported_results import rows_of, u_of_reference
from kcbayes.model.comparison import Comparison
from kcbayes.report.plots import style
from kcbayes.report.relative_units import Shown
from kcbayes.results.labelling import K_EXPANDED
from kcbayes.results.precise import Precise

MOST_PANELS = 3
"""More artefacts share one panel, as differences from their reference values."""
APART = 0.2
"""Between one participant's rows, where the next participant is at least 1 away."""


class ResultsAxes:
    """The rows of a fit by panel. A panel is an artefact's index, or None where they share one."""

    def __init__(self, c: Comparison, fit: xr.Dataset, artefact: str | None = None) -> None:
        self.c, self.fit = c, fit
        self.rows, self.u_reference = rows_of(c, fit), u_of_reference(c, fit)
        chosen = range(len(c.artefacts)) if artefact is None else [place_of(artefact, c.artefacts)]
        self.artefacts: list[int | None] = [*chosen] if len(chosen) <= MOST_PANELS else [None]
        self.tau = float(fit.get("tau", 0.0))

    def rows_in(self, j: int | None) -> pd.DataFrame:
        return self.rows if j is None else self.rows[self.rows["artefact"] == j]

    def on_axis(self, j: int | None, difference: Any) -> tuple[Vector, Vector]:
        """Return where some differences lie, and the factor on their uncertainties there."""
        difference = np.asarray(difference, dtype=float)
        if j is None:
            return difference, np.ones_like(difference)
        (value,), size = self.origin(j)[0], self.fit["reference_value"].values[j]
        if self.c.settings.relative:
            return value + size * np.expm1(difference), size * np.exp(difference)
        return value + difference, np.ones_like(difference)

    def bars(self, j: int | None, rows: pd.DataFrame) -> tuple[Vector, Vector, Vector]:
        """Return where some rows lie, their U, and that with τ."""
        y, slope = self.on_axis(j, rows["difference"])
        U = K_EXPANDED * slope * rows["u"].to_numpy()
        return y, U, np.hypot(U, K_EXPANDED * slope * self.tau)

    def band(self, j: int | None, rows: pd.DataFrame) -> tuple[float, Vector]:
        """Return where the reference value lies, and its U: in a shared panel, for each row."""
        (centre,), (slope,) = self.on_axis(j, [0.0])
        return centre, K_EXPANDED * slope * self.u_reference[rows["artefact"] if j is None else [j]]

    def interval(self, j: int) -> Vector:
        """Return the ends of a reference value's 95 % interval, as they lie on its axis."""
        value, *ends = (
            Precise.of(self.fit, f"reference_value{end}") for end in ("", "_lower", "_upper")
        )
        return np.array([self.origin(j)[0][0] + end.less(value)[j] for end in ends])

    def origin(self, j: int) -> tuple[Vector, str]:
        """Return the reference value on its axis, and the words for what was taken off."""
        u = float(self.rows_in(j)["u"].median())
        u *= self.fit["reference_value"].values[j] if self.c.settings.relative else 1.0
        return style.from_origin(Precise.of(self.fit, "reference_value")[[j]], [u])

    def label(self, j: int | None, is_corrected: bool) -> tuple[str, Shown]:
        """Return the words of a panel's axis, and its unit."""
        text = "corrected result" if is_corrected else "result"
        if j is None:
            return f"{text} less\nits reference value", Shown.for_doe(self.fit)
        unit = "" if self.c.unit == "each artefact's own unit" else self.c.unit
        return text + self.origin(j)[1].replace(" less", "\nless"), Shown(unit)


def place_of(artefact: str, names: Sequence[str]) -> int:
    """Return the index of an artefact that a user has named."""
    return names.index(check_choice("artefact", artefact, names))


def side_by_side(rows: pd.DataFrame) -> tuple[Vector, Codes, Vector]:
    """Return each row's place along x, the participants in order, and the edges between them.

    The rows must be sorted by participant.
    """
    slot, who = pd.factorize(rows["participant"])
    count, rank = np.bincount(slot), rows.groupby("participant").cumcount().to_numpy()
    edges = np.r_[0, np.cumsum(np.maximum(1, APART * (count + 1)))]
    middle = (edges[1:] + edges[:-1]) / 2
    return middle[slot] + APART * (rank - (count[slot] - 1) / 2), who.to_numpy(), edges
