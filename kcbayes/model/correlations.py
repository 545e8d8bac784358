"""Correlations between participants, from a list of pairs or a labelled matrix."""

from collections.abc import Sequence
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from kcbayes.arrays import Matrix
from kcbayes.errors import InputError, check_number
from kcbayes.model.labels import as_label, participant_key
from kcbayes.wording.phrases import listing

Pairs: TypeAlias = tuple[tuple[str, str, float], ...]

PAIR_COLUMNS = ["participant_1", "participant_2", "r"]
_ROUNDING = 1e-12


def as_pairs(correlations: Any) -> Pairs:
    """Return correlations in any accepted form as ``(participant, participant, r)``."""
    if correlations is None:
        return ()
    if isinstance(correlations, str | PathLike):
        raise InputError("correlations: only kc.read takes a path. Give a DataFrame here.")
    if isinstance(correlations, pd.DataFrame):
        correlations = _entries(correlations)
    try:
        entries = [(as_label(a), as_label(b), r) for a, b, r in correlations]
    except (TypeError, ValueError):
        raise InputError(
            f"correlations: give a DataFrame with the columns {listing(PAIR_COLUMNS)}, or a "
            "square one with the participants as its index and its columns."
        ) from None
    pairs: dict[frozenset[str], tuple[str, str, float]] = {}
    for a, b, typed in entries:
        where = f"correlations, {a} with {b}"
        r = check_number(where, typed, at_least=-1 - _ROUNDING, at_most=1 + _ROUNDING)
        key = frozenset(map(participant_key, (a, b)))
        if len(key) == 1 and abs(r - 1) > _ROUNDING:
            raise InputError(f"{where}: a participant's correlation with itself is 1, not {r:g}.")
        earlier = pairs.setdefault(key, (a, b, r))[2]
        if abs(earlier - r) > _ROUNDING:
            raise InputError(f"{where}: given as both {earlier:g} and {r:g}. Keep one value.")
    return tuple(pair for key, pair in pairs.items() if len(key) == 2)


def _entries(frame: pd.DataFrame) -> Any:
    if set(PAIR_COLUMNS) <= set(frame.columns):
        return frame[PAIR_COLUMNS].itertuples(index=False)
    rows, columns = ([participant_key(as_label(name)) for name in axis] for axis in frame.axes)
    if sorted(rows) != sorted(columns):
        return None
    cells = {(a, b): r for a, row in frame.iterrows() for b, r in row.items()}
    # One triangle may be left empty, but not both cells of a pair.
    return [
        (a, b, r)
        for (a, b), r in cells.items()
        if not pd.isna(r) or (a != b and pd.isna(cells.get((b, a), 0.0)))
    ]


def correlation_matrix(pairs: Pairs, participants: Sequence[str]) -> Matrix | None:
    """Return the participants' correlation matrix, or None where it is the identity."""
    if not pairs:
        return None
    position = {participant_key(name): i for i, name in enumerate(participants)}
    cells = [
        (position[participant_key(a)], position[participant_key(b)], r)
        for a, b, r in pairs
        if r and participant_key(a) in position and participant_key(b) in position
    ]
    if not cells:
        return None
    matrix = np.eye(len(participants))
    for i, j, r in cells:
        matrix[i, j] = matrix[j, i] = r
    linked = np.flatnonzero(np.count_nonzero(matrix, axis=0) > 1)
    values, vectors = np.linalg.eigh(matrix[np.ix_(linked, linked)])
    if values[0] < -_ROUNDING * len(linked):
        involved = [participants[i] for i in linked[np.abs(vectors[:, 0]) > 1e-6]]
        raise InputError(
            f"The correlations between {listing(involved)} cannot all hold at once: their matrix "
            f"is not positive semi-definite (it has the eigenvalue {values[0]:.3g}). Check their "
            "signs and sizes, and whether a pair is missing."
        )
    return matrix
