"""A vector measurand: its components as one design, and the correlations between their errors.

Each component is a scalar comparison of its own rows. Side by side they make a design with one null
vector for each. Only the sources of error tie them together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kcbayes.arrays import Array, Codes, Mask, dense, diagonal
from kcbayes.errors import refusal
from kcbayes.finding import Finding, note, warning
from kcbayes.limits import MAX_PARAMETERS, require_memory
from kcbayes.model.design import Design, build_design, check_rank
from kcbayes.model.settings import COMPLEX, PARTS, Settings
from kcbayes.model.source import NOBODY, Source
from kcbayes.model.table import Columns, Origin, grouped, numbered
from kcbayes.model.vector_correlations import stated_correlations

_OF_A_MEASUREMENT = ("participant", "artefact", "round", "date")


@dataclass(frozen=True, eq=False)
class Components:
    """The components of a comparison's listed rows.

    Attributes:
        of_row: each row's component.
        measurement: one code for the rows that are the components of one measured vector.
        r: measurements × components × components of correlations; NaN where none is stated.
        whole: the design whose artefacts and participants are those of the table.
        design: that with a parameter for each component of each of the ``whole`` one's.
        parameter, component: which those are, for each parameter of ``design``.
    """

    names: tuple[str, ...]
    of_row: Codes
    measurement: Codes
    r: Array
    whole: Design
    design: Design
    parameter: Codes
    component: Codes

    @classmethod
    def of(
        cls, table: Columns, whole: Design, used: Mask, settings: Settings, origin: Origin
    ) -> Self:
        """Return the components of a table's rows, of which the ``used`` enter the fit."""
        labels = table[settings.component_column].tolist()
        first = [part for part in PARTS if part in labels] if settings.vector == COMPLEX else []
        codes, names = numbered([*first, *labels])
        of_row = codes[len(first) :]
        if settings.vector == COMPLEX and len(names) > len(first):
            raise refusal("parts-not-complex", components=names[len(first) :])
        # One of several measurands may lack all but one, as a direct current has no Im.
        if len(names) < 2 and "measurand" not in table:
            raise refusal("one-component", component=names[0])
        if "unit" in table and len(units := {*table["unit"]} - {""}) > 1:
            raise refusal(
                "components-in-several-units", units=sorted(map(str, units)), column="unit"
            )
        require_memory(12 * len(table) ** 2, "vector-too-large")
        measurement = _measurements(table, of_row)
        if (split := np.bincount(measurement, used) % np.bincount(measurement) > 0).any():
            rows = table.rows[split[measurement]]
            raise refusal("vector-partly-included", row=rows, column=origin.header("include"))

        dated = replace(settings, reference_date=whole.reference_date)
        parts = [
            _of_component(table.take(rows), used[rows], dated, f"{origin.name}, component {name}")
            for k, name in enumerate(names)
            for rows in [of_row == k]
        ]
        if (size := sum(part.size for part in parts)) > MAX_PARAMETERS:
            raise refusal("vector-too-large", parameters=size)
        place = {label: i for i, label in enumerate(whole.parameters)}
        pairs = [
            (place[label], k)
            for kind in range(len(whole.kinds))
            for k, part in enumerate(parts)
            for label in part.parameters[part.kinds[kind].part]
        ]
        r = stated_correlations(table, measurement, of_row, names, settings, origin)
        design = _side_by_side(parts, names, of_row)
        return cls(names, of_row, measurement, r, whole, design, *np.array(pairs).T)

    @property
    def participant(self) -> Codes:
        """The participant of each Δ."""
        return np.asarray(self.parameter[self.design.delta] - self.whole.delta.start)

    def folded(self, values: Array) -> Array:
        """Return the parameters on the last axis as whole ones × components, with NaN for gaps."""
        grid = np.full((*values.shape[:-1], self.whole.size, len(self.names)), np.nan)
        grid[..., self.parameter, self.component] = values
        return grid

    @cached_property
    def places(self) -> Codes:
        """Whole parameters × components of their places in ``design``, with −1 for gaps."""
        return np.nan_to_num(self.folded(np.arange(self.design.size)), nan=-1).astype(np.intp)

    def blocks(self, covariance: Array) -> Array:
        """Return the covariance of each whole parameter's components, with NaN for gaps."""
        rows, columns = self.places[:, :, None], self.places[:, None, :]
        return np.where((rows >= 0) & (columns >= 0), covariance[..., rows, columns], np.nan)

    def correlated(self, source: Source, rows: Array) -> Source:
        """Return a source of ``design`` whose errors have their participants' correlations.

        Its groups on one measurement are the components of one error. ``rows`` are for messages.
        """
        live, who, m = source.u > 0, self.whole.participant, len(self.names)
        if (source.take(live).owners(who[live]) == NOBODY).any():
            raise refusal("vector-error-of-several", source=source.name, option="shared")
        tie = (who if source.kind == "participant" else self.measurement)[live]
        group, k, nodes = source.group[live], self.of_row[live], source.groups + len(live)
        graph = sparse.coo_array((np.ones(len(tie)), (group, source.groups + tie)), (nodes, nodes))
        error, labels = numbered(connected_components(graph, directed=False)[1][group].tolist())

        least, most = np.full((2, len(labels), m, m), np.nan)
        np.fmin.at(least, error, self.r[self.measurement[live]])
        np.fmax.at(most, error, self.r[self.measurement[live]])
        if (differs := (most > least).any(axis=(1, 2))).any():
            raise refusal(
                "shared-error-needs-one-r",
                source=source.name,
                participant=self.whole.names(np.bincount(who[live], differs[error]) > 0),
            )
        r, member = np.nan_to_num(most), np.full((len(labels), m), NOBODY)
        member[error, k] = group
        if (
            unpaired := (member[error, k] != group) & (r[error] * (1 - np.eye(m))).any((1, 2))
        ).any():
            raise refusal("errors-not-paired", source=source.name, row=rows[live][unpaired])
        a, b = np.broadcast_arrays(member[:, :, None], member[:, None, :])
        if not (pairs := (a != NOBODY) & (b != NOBODY) & (a != b) & (r != 0)).any():
            return source
        between = np.eye(source.groups)
        between[a[pairs], b[pairs]] = r[pairs]
        return replace(source, correlation=between)

    def check_weights(self, weighted: Mask, has_marks: bool) -> None:
        """Refuse a component that no weighted participant has, and DoE from marked rows."""
        if has_marks:
            raise refusal("marks-not-for-vectors", column="use_for_doe")
        has = (self.places[self.whole.delta] >= 0)[weighted].any(axis=0)
        if not has.all():
            raise refusal("component-without-weight", components=np.array(self.names)[~has])

    def findings(self, only_combined: Mask, sources: Sequence[Source]) -> list[Finding]:
        """Return notes on what is assumed. ``only_combined`` marks the rows with just one u."""
        whole, who, found = self.whole, self.whole.participant, []
        has = ~np.isnan(self.by_measurement(np.zeros(whole.rows)))
        unstated = (np.isnan(self.r) & has[:, :, None] & has[:, None, :]).sum(axis=(1, 2))
        if (lack_r := np.bincount(who, unstated[self.measurement]) > 0).any():
            everyone = lack_r[self.places[whole.delta].min(axis=1) >= 0].all()
            found.append(
                note(
                    "components-uncorrelated",
                    participant=whole.names(lack_r),
                    everyone=everyone,
                )
            )
        if len(self.names) == 1:
            found.append(note("one-component-only", component=self.names[0]))
        cells = who, grouped(who, whole.artefact)
        if names := whole.names(np.any([self._never_together(has, x) for x in cells], axis=0)):
            found.append(warning("components-measured-apart", participant=names))
        if (lacks := self.places[whole.delta].min(axis=1) < 0).any():
            found.append(note("components-missing", participant=whole.names(lacks)))
        repeats = np.bincount(self.design.participant, only_combined) > 1
        if names := whole.names(np.bincount(self.participant, repeats) > 0):
            found.append(note("rows-taken-as-independent", participant=names))
        if any(np.isfinite(source.dof).any() for source in sources):
            found.append(note("vector-ignores-dof"))
        return found

    def _never_together(self, has: Mask, cell: Codes) -> Mask:
        """Return who states an r for two components in a cell where no measurement has both.

        ``has`` marks the components of each measurement, and ``cell`` groups the rows.
        """
        whole, m, own = self.whole, len(self.names), self.measurement
        stated, together = np.zeros((2, cell.max() + 1, m, m), dtype=bool)
        np.logical_or.at(stated, cell, np.nan_to_num(self.r[own]) != 0)
        np.logical_or.at(together, cell, has[own, :, None] & has[own, None, :])
        measured = diagonal(together)
        apart = stated & ~together & measured[:, :, None] & measured[:, None, :]
        return np.bincount(whole.participant, apart.sum(axis=(1, 2))[cell]) > 0

    def by_measurement(self, of_rows: Array) -> Array:
        """Return one number of each row as measurements × components, with NaN for gaps."""
        grid = np.full((len(self.r), len(self.names)), np.nan)
        grid[self.measurement, self.of_row] = of_rows
        return grid


def _measurements(table: Columns, component: Codes) -> Codes:
    """Return one code for the rows of each measured vector. Repeats pair up in their order."""
    visit = grouped(*(table[name] for name in _OF_A_MEASUREMENT if name in table))
    cell = grouped(visit, component)
    counts, order = np.bincount(cell), np.argsort(cell, kind="stable")
    repeat = np.empty_like(cell)
    repeat[order] = np.arange(len(cell)) - (counts.cumsum() - counts)[cell[order]]
    most = np.zeros(visit.max() + 1, dtype=np.intp)
    np.maximum.at(most, visit, counts[cell])
    if (uneven := np.bincount(visit, counts[cell] < most[visit])[visit] > 0).any():
        raise refusal("components-not-paired", row=np.unique(table.rows[uneven]))
    return grouped(visit, repeat)


def _of_component(table: Columns, used: Mask, settings: Settings, name: str) -> Design:
    """Return the design of one component's rows, once it is known to fix its parameters."""
    unused = np.bincount(who := grouped(table["participant"]), used)[who] == 0
    if unused.any():
        raise refusal("vector-partly-included", row=table.rows[unused], column="include")
    design = build_design(table, used, settings)
    check_rank(design.take(used), np.ones(len(design.participants), dtype=bool), name)
    return design


def _side_by_side(parts: Sequence[Design], names: Sequence[str], of_row: Codes) -> Design:
    """Return the components' designs as one, with the θ of all, then the Δ, and then the κ."""
    counts = np.array([[len(kind.labels) for kind in part.kinds] for part in parts])
    starts, rows = counts.cumsum(axis=0) - counts, len(of_row)
    y, regressors = np.zeros(rows), np.zeros((rows, counts[:, 2].sum()))
    artefact, participant = np.zeros((2, rows), dtype=np.intp)
    stacked = []
    for k, (part, (theta, delta, kappa)) in enumerate(zip(parts, starts.tolist(), strict=True)):
        own = of_row == k
        y[own], participant[own] = part.y, part.participant + delta
        artefact[own] = np.where(part.artefact < 0, -1, part.artefact + theta)
        regressors[own, kappa : kappa + len(part.covariates)] = dense(part.regressors)
        delta += int(counts[:, 0].sum())
        stacked.append(
            (
                slice(theta, theta + len(part.artefacts)),
                slice(delta, delta + len(part.participants)),
            )
        )

    def labels(kind: str) -> tuple[str, ...]:
        each = zip(parts, names, strict=True)
        return tuple(f"{label} ({name})" for part, name in each for label in getattr(part, kind))

    bases = [part.base for part in parts if part.base is not None]
    return replace(
        parts[0],
        artefacts=labels("artefacts"),
        participants=labels("participants"),
        covariates=labels("covariates"),
        y=y,
        artefact=artefact,
        participant=participant,
        regressors=regressors,
        base=np.concatenate(bases) if bases else None,
        stacked=tuple(stacked),
    )
