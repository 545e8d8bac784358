"""Which rows share an error: those with equal labels in some columns."""

from collections.abc import Sequence

import numpy as np

from kcbayes.arrays import Array, Codes, Mask, Vector
from kcbayes.model.columns import Columns, among, grouped
from kcbayes.model.labels import BY_ROW, as_label
from kcbayes.model.settings import Settings

_USUAL = {"u_round": ("participant", "round"), "u_transfer": ("participant", "artefact")}
NO_LABEL = ("", "-", "–", "—")
SAME = 1e-9
"""Uncertainties within this share of each other are one, which a conversion of unit has blurred."""


def sharing(table: Columns, settings: Settings) -> dict[str, tuple[str, ...]]:
    """Return the columns of components, each with the columns whose labels share it."""
    return {name: keys for name, keys in _USUAL.items() if name in table} | dict(settings.shared)


def groups(table: Columns, keys: Sequence[str], empty: Sequence[str] = NO_LABEL) -> Codes:
    """Return each row's group. A row with an ``empty`` label shares with nobody."""
    rows = np.arange(len(table))
    if tuple(keys) == BY_ROW:
        return rows
    labels = {key: _labels(table, key) for key in keys if key in table}
    alone = np.zeros(len(table), dtype=bool)
    for key in labels.keys() - {"participant", "artefact"}:
        alone |= among(labels[key], empty)
    return grouped(np.where(alone, rows, -1), *labels.values())


def visits(table: Columns) -> Codes:
    """Return each row's visit of an artefact to a participant: its round, else its date."""
    when = np.arange(len(table)).astype(object)
    for key in (key for key in ("date", "round") if key in table):
        labels = _labels(table, key)
        when = np.where(among(labels, NO_LABEL), when, key + labels)
    return grouped(groups(table, _USUAL["u_transfer"]), when)


def _labels(table: Columns, key: str) -> Array:
    cells = table[key]
    return cells if cells.dtype == object else np.array([*map(as_label, cells.tolist())], object)


def is_alike(u: Vector, group: Codes, within: Codes) -> Mask:
    """Return which rows have the very error of the first row with their code ``within``."""
    _, first, place = np.unique(within, return_index=True, return_inverse=True)
    like = first[place]
    return np.asarray((np.abs(u - u[like]) <= SAME * u) & ((group == group[like]) | (u == 0)))
