"""The simulated measurements of ``kc.simulate``, and their errors source by source."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from kcbayes.arrays import Array, Matrix
from kcbayes.limits import fits_in_memory, require_memory
from kcbayes.model.comparison import Comparison
from kcbayes.model.source import Source
from kcbayes.montecarlo.draws import DataMaker
from kcbayes.problems.fitted import Fitted
from kcbayes.results.labelling import Units, Variable, measured_values
from kcbayes.results.precise import Precise

_COPIES = 3
"""Of what is kept: the blocks on their way or the measurands apart, the result, and its file."""


class Keep(NamedTuple):
    """What a simulation keeps of each draw."""

    estimates: bool = False
    measurements: bool = False
    errors: bool = False


def what_to_keep(
    comparisons: Collection[Comparison], draws: int, keep_draws: bool, keep_errors: bool
) -> Keep:
    """Return what to keep. Errors that do not fit in memory are refused, and y alone left out."""
    if not (keep_draws or keep_errors):
        return Keep()
    parameters = len({name for c in comparisons for name in c.stacked.design.parameters})
    rows = max((c.listed.rows for c in comparisons), default=0)
    a_row = 1 + any(c.design.base is not None for c in comparisons)
    if keep_errors:
        # τ is one more.
        a_row += len({source.name for c in comparisons for source in c.sources}) + 1
    numbers = _COPIES * len(comparisons) * draws * (parameters + a_row * rows)
    if keep_errors:
        require_memory(numbers, "too-many-draws-to-keep", draws=draws, option="keep_errors")
    return Keep(True, fits_in_memory(numbers), bool(keep_errors))


def source_names(sources: Sequence[Source], rows: int) -> list[str]:
    """Return the names of the sources that act on the measurements. The parts of one share it."""
    return list(dict.fromkeys(s.name for s in sources if s.u[:rows].any()))


def errors_of_rows(maker: DataMaker, z: Matrix, rows: int, by_source: bool) -> Array:
    """Return draws × sources × rows of the errors that some standard draws give, or their sum."""
    names = source_names(maker.sources, rows)
    errors = np.zeros((z.shape[1], len(names) if by_source else 1, rows))
    for source, own in zip(maker.sources, maker.rows_of, strict=True):
        if source.name in names:
            errors[:, names.index(source.name) * by_source] += (source.factor @ z[own])[:rows].T
    return errors


class KeptMeasurements:
    """Gathers the blocks' errors. A row that the solution does not take has NaN in each draw.

    Attributes:
        sources: the labels of the errors, if those are kept.
    """

    def __init__(self, fitted: Fitted, maker: DataMaker, draws: int, by_source: bool) -> None:
        c, gls = fitted.comparison, fitted.gls
        self._comparison, self._rows, self._by_source = c, fitted.rows, by_source
        self._values = measured_values(c)[self._rows]
        self._true = gls.expected[: len(gls.y)] - gls.y
        self.sources = source_names(maker.sources, len(gls.y)) if by_source else []
        self._errors = np.full((draws, len(self.sources), c.listed.rows), np.nan)
        self._y = self._blank(draws)

    def _blank(self, *shape: int) -> Precise:
        blank = np.full((*shape, len(self._rows)), np.nan)
        return Precise(blank, None if self._values.remainder is None else blank.copy())

    def _write(self, target: Precise, change: Array) -> None:
        """Write the table's values into ``target``, changed on the scale of the analysis."""
        if self._comparison.settings.relative:
            change = self._values.nearest * np.expm1(change)
        values = self._values + change
        target.nearest[..., self._rows] = values.nearest
        if target.remainder is not None:
            target.remainder[..., self._rows] = values.remainder

    def add(self, draws: slice, errors: Array) -> None:
        """Take in one block, as ``errors_of_rows`` gives it."""
        self._write(self._y[draws], self._true + errors.sum(axis=1))
        if self._by_source:
            self._errors[draws, :, self._rows] = errors

    def variables(self) -> dict[str, Variable]:
        """Return ``y``, ``y_true`` and any ``error``."""
        units, true = Units(self._comparison), self._blank()
        self._write(true, self._true)
        variables = {
            "y": Variable(("draw", "measurement"), self._y, "simulated measurement", units.value),
            "y_true": Variable("measurement", true, "y without any error", units.value),
        }
        if self._by_source:
            dims = "draw", "source", "measurement"
            variables["error"] = Variable(dims, self._errors, "simulated error", units.doe)
        return variables
