"""What a link needs to know of one comparison."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np

from kcbayes.arrays import Mask, Matrix, Vector, dense, standard_deviation
from kcbayes.errors import InputError
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.estimator import gain_of
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import NO_LABEL, as_label, participant_key
from kcbayes.protocol.fitted import Fitted

Standard: TypeAlias = tuple[str, ...]
"""A source's name, and the labels of the rows that share one draw of it."""
_OF_ONE_COMPARISON = {"participant", "artefact", "round", "date", "measurand", "row"}


@dataclass(frozen=True, eq=False)
class Side:
    """A comparison's DoE. Each matrix takes its independent standard errors z to some of its own.

    Attributes:
        errors: those of the DoE.
        lasting: each participant's φ, which it may have in another comparison too.
        own: the whole stated error of its own mean, for which a table without φ must stand.
        standards: the z of errors that other comparisons share. The last two leave them out.
        has_phi, varies: who states a systematic error apart; and whose is no single φ.
    """

    participants: tuple[str, ...]
    doe: Vector
    errors: Matrix
    lasting: Matrix
    own: Matrix
    has_phi: Mask
    varies: Mask
    standards: dict[Standard, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, c: Comparison, shared: Collection[Standard]) -> Self:
        """``shared`` are the standards that more than one comparison of the link has."""
        if c.settings.estimator != "gls":
            raise InputError(
                f'{c.origin.name} has the estimator "{c.settings.estimator}", and a link needs '
                "linear ones. To link to its DoE, give them as a published table, such as that of "
                "fit --csv."
            )
        fitted, delta, count = Fitted.of(c), c.design.delta, len(c.participants)
        gls, G = fitted.gls, np.zeros((count, c.listed.rows))
        rows = c.used | (not isinstance(gls, Constrained))
        G[:, rows] = gain_of(gls)[delta, : rows.sum()]
        in_rows = {key: row for key, row in standards_of(c).items() if key in shared}
        blocks, standards, varies = list[Matrix](), {}, np.zeros(count, dtype=bool)
        for source in fitted.listed.with_dark(fitted.tau).sources:
            own = dense(fitted.of_doe.own_means @ source.factor[c.doe_rows])
            own *= source in fitted.listed.sources and source.is_own and source.kind != "artefact"
            for key in (key for key in in_rows if key[0] == source.name.casefold()):
                own[:, source.group[in_rows[key]]] = 0.0
                standards[key] = sum(b.shape[2] for b in blocks) + int(source.group[in_rows[key]])
            if source.name == "systematic" and not source.in_A:
                varies |= own.any(axis=1)
            blocks.append(np.array([G @ source.factor, own * (source.kind == "participant"), own]))
        errors, lasting, whole = np.concatenate(blocks, axis=2)
        has_phi, notes = fitted.of_doe.A.diagonal() > 0, _notes(fitted)
        doe = gls.estimate[delta]
        side = cls(c.participants, doe, errors, lasting, whole, has_phi, varies, standards, notes)
        return side.widened(float(standard_deviation(fitted.quoted_u[0] ** 2 - gls.u[0] ** 2)))

    def widened(self, u: float) -> Self:
        """Return it with one more error of its reference value, as the power-moderated mean has."""
        if not u:
            return self
        errors, lasting, own = (
            np.pad(x, [(0, 0), (0, 1)]) for x in (self.errors, self.lasting, self.own)
        )
        errors[:, -1] = -u
        return replace(self, errors=errors, lasting=lasting, own=own)


def standards_of(c: Comparison) -> dict[Standard, int]:
    """Return a listed row for each error of a component that goes by labels alone."""
    found, sources = {}, {source.name: source for source in c.sources}
    for column, keys in c.settings.shared:
        source = sources.get(column.removeprefix("u_"))
        if source and not _OF_ONE_COMPARISON & {*keys}:
            for row, cells in enumerate(c.listed_table[sorted(keys)].to_numpy()):
                labels = [participant_key(as_label(cell)) for cell in cells]
                if source.u[row] and not {*labels} & {*NO_LABEL}:
                    found[source.name.casefold(), *labels] = row
    return found


def _notes(fitted: Fitted) -> list[str]:
    notes, c = [], fitted.comparison
    if fitted.tau:
        notes.append("Dark errors are taken to be independent between the comparisons.")
    named = {column.removeprefix("u_") for column, _ in c.settings.shared}
    if passing := [s.name for s in c.sources if s.name in named and s.kind == "group"]:
        notes.append(
            f"Not being alike on all of a participant's rows, {', '.join(passing)} is taken to be "
            "independent between the comparisons, unless a standard's label joins them."
        )
    return notes
