"""The measurands of one file side by side: a spectrum, or some named ones."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from kcbayes.arrays import Mask, Matrix, Vector
from kcbayes.evaluation.measurand_results import Evaluation, evaluations_of
from kcbayes.finding import Finding
from kcbayes.io.meaning.headers import MEASUREMENTS, parse_header
from kcbayes.io.meaning.measurands import positions
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import participant_key
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.results.failures import names_left_out
from kcbayes.results.findings import stored_findings
from kcbayes.results.labelling import as_quoted
from kcbayes.validation import across_points

FEW = 12
"""Up to this many measurands are each validated and shown. More are summarised."""
_OF_CONSISTENCY = ("consistent-by-selection", "inconsistent")
_OF_A_SPECTRUM = re.compile(
    r"wave|welle|longueur d.onde|onda|lambda|λ|fr[eé][qc]|energ", re.IGNORECASE
)
_MOST_APART = 40


class Axis(NamedTuple):
    """The measurands in order. Those that are numbers, such as wavelengths, are sorted.

    Named ones keep the order of the file, and are at 0, 1, 2 and so on.

    Attributes:
        shown: the names, with the unit of the header if they have none.
        gaps: the positions, in order, of numeric measurands that were skipped or have failed.

    >>> Axis.of(["1 kHz", "50 Hz", "0,2 kHz"], "frequency")[:2]
    (['50 Hz', '0,2 kHz', '1 kHz'], array([  50.,  200., 1000.]))
    """

    names: list[str]
    positions: Vector
    shown: list[str]
    is_numeric: bool
    quantity: str
    unit: str = ""
    gaps: tuple[float, ...] = ()

    @classmethod
    def of(cls, names: Sequence[str], header: str, left_out: Sequence[str] = ()) -> Self:
        """Return the axis of some measurands, given their names and their column's header."""
        heading = parse_header(header or "measurand", MEASUREMENTS)
        named = cls([*names], np.arange(len(names), dtype=float), [*names], False, heading.name)
        found = positions(names, heading.unit)
        if found is None or len({*found[0]}) < len(names):
            return named
        every, unit = _with_left_out(names, left_out, heading.unit) or found
        order = np.argsort(x := np.array(every[: len(names)]))
        names = [names[i] for i in order]
        shown = [f"{x} {heading.unit}".strip() if x[-1].isdigit() else x.strip() for x in names]
        return cls(names, x[order], shown, True, heading.name, unit, tuple(sorted({*every} - {*x})))

    @property
    def is_spectrum(self) -> bool:
        """Whether the measurands are points of one curve, which a line may join.

        The sizes of separate artefacts are numbers too. So this takes a header such as
        "wavelength", a unit of frequency, or more points than a set of artefacts has.
        """
        is_named = _OF_A_SPECTRUM.search(self.quantity) or self.unit.endswith("Hz")
        return self.is_numeric and bool(is_named or len(self.names) > _MOST_APART)

    def evenly_spaced(self) -> Self:
        """Return the axis on which the measurands keep their order, but are mere names."""
        places = np.arange(len(self.names), dtype=float)
        return self._replace(positions=places, is_numeric=False, gaps=())

    @property
    def noun(self) -> str:
        return "point" if self.is_numeric else "measurand"

    def stretches(self, chosen: Sequence[bool]) -> list[str]:
        """Return some measurands in words, with three or more neighbours as one range."""
        at = np.flatnonzero(chosen)
        words: list[str] = []
        places = at + np.searchsorted(self.gaps, self.positions[at])
        for run in np.split(at, np.flatnonzero(np.diff(places) > 1) + 1):
            names = [self.shown[i] for i in run]
            words += [f"{names[0]} to {names[-1]}"] if self.is_numeric and len(run) > 2 else names
        return words

    @property
    def all_positions(self) -> Vector:
        """The positions with the gaps among them."""
        return np.sort(np.r_[self.positions, self.gaps])

    def with_gaps(self, values: Matrix) -> Matrix:
        """Return a row for each of ``all_positions``: a measurand's own, or NaN in a gap."""
        return np.insert(values, np.searchsorted(self.positions, self.gaps), np.nan, axis=0)


def _with_left_out(
    names: Sequence[str], left_out: Sequence[str], unit: str
) -> tuple[list[float], str] | None:
    """Return the positions of the names, and then of those left out that are numbers like them."""
    like_them = (name for name in left_out if positions([names[0], name], unit))
    return positions([*names, *left_out], unit) or positions([*names, *like_them], unit)


class Series:
    """The results of several measurands, as arrays of measurands × participants.

    The measurands are in the order of the axis. NaN stands where a participant has no result.
    ``findings`` may name measurands that are left out, beside those that the comparisons know of.
    Only scalars have ``doe``, ``U`` and ``en``.
    """

    def __init__(
        self, evaluations: Mapping[str, Evaluation], findings: Iterable[Finding] = ()
    ) -> None:
        first = next(iter(evaluations.values()))
        self.left_out = names_left_out([*first.comparison.findings, *findings])
        self.axis = Axis.of(list(evaluations), first.comparison.origin.axis, self.left_out)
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
        self.is_of_vectors = first.is_vector
        if not self.is_of_vectors:
            self.doe, self.U, self.en = map(self.grid, ("doe", "expanded_u_doe", "en"))

    @classmethod
    def of(cls, result: xr.Dataset) -> Self:
        """Return the series in a fit or a link of several measurands."""
        return cls(evaluations_of(result))

    @property
    def comparisons(self) -> dict[str, Comparison]:
        """Each measurand's comparison, under the name that is shown."""
        return {x: e.comparison for x, e in zip(self.axis.shown, self.evaluations, strict=True)}

    def grid(self, name: str) -> Matrix:
        """Return one of the results' variables for every measurand and participant."""
        return self._laid_out([r[name].values if name in r else np.nan for r in self.results])

    def _laid_out(self, rows: list[Vector | float]) -> Matrix:
        """Return each measurand's figures, given in its own order of participants, as one array."""
        found = np.full((len(rows), len(self.participants)), np.nan)
        for row, places, values in zip(found, self._places, rows, strict=True):
            row[places] = values
        return found

    @cached_property
    def p(self) -> Matrix:
        """The p-values, adjusted for the number of participants and measurands."""
        if self.is_of_vectors:
            return across_points.adjusted(self.grid("p_doe_joint"))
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

    def p_of(self, test: str) -> Vector:
        """Return ``p_fit`` or ``p_consistency``, which for a link is that of those who link it.

        A subset that was selected to agree has no test of consistency.
        """
        name = "p_link" if self.is_link and test == "p_consistency" else test
        p = np.array([float(result.get(name, np.nan)) for result in self.results])
        return np.where(self.is_selected & (name == "p_consistency"), np.nan, p)

    @cached_property
    def is_selected(self) -> Mask:
        """Where the search for a consistent subset left someone out."""
        subsets = (e.comparison.selection for e in self.evaluations)
        return np.array([bool(own and own.excluded) and not self.is_link for own in subsets])

    @property
    def has_finite_dof(self) -> bool:
        sources = (source for e in self.evaluations for source in e.comparison.sources)
        return any(np.isfinite(source.dof).any() for source in sources)

    def failing(self, test: str) -> tuple[Mask, Mask]:
        """Return where a test fails on its own, and where it does so allowing for the number."""
        p = self.p_of(test)
        return p < LEVEL, across_points.adjusted(p) < LEVEL

    @property
    def least_consistent(self) -> int:
        """The place of the measurand with the least p of consistency, before any selection."""
        p = self.p_of("p_consistency")
        for k in np.flatnonzero(self.is_selected):
            own = stored_findings(self.results[k].attrs)
            tests = (x for answer in own for x in answer.reasons if x.code in _OF_CONSISTENCY)
            p[k] = next((x.data["test"]["p"] for x in tests), 0.0)
        return int(np.nan_to_num(p, nan=2).argmin())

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
            if reads_better_relative(_typical(self.U), size[:, 0], is_alike):
                return self.doe / size, self.U / size, None
        return (self.doe, self.U, units.pop()) if is_alike else (self.en, self.U / self.U, "U")


def reads_better_relative(U: Vector, size: Vector, have_one_unit: bool) -> bool:
    """Whether to take figures over their values, given a typical U and value of each measurand.

    Beside a value that is near 0, a ratio says nothing.
    """
    if not ((size > 2 * U) & (U > 0)).all():
        return False
    return not have_one_unit or bool(np.ptp(np.log(U)) - np.ptp(np.log(U / size)) >= np.log(2))


def _typical(U: Matrix) -> Vector:
    """Return each measurand's median U, or 0 where it has none."""
    return np.array(
        [np.median(row[np.isfinite(row)]) if np.isfinite(row).any() else 0 for row in U]
    )
