"""The checks of the settings that need NumPy or pandas.

Each public function has its option's name, and returns the value in the form that is kept.
"""

from collections.abc import Mapping
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from kcbayes.arrays import Matrix, correlation_of
from kcbayes.errors import InputError, check_number
from kcbayes.model.given_reference import as_given
from kcbayes.model.labels import BY_ROW, as_label, as_names, participant_key
from kcbayes.wording.phrases import listing

exclude = drop = as_names
reference = as_given
_NO_COMPONENTS = ("u", "U", "u_random", "u_systematic")
_OUR_SOURCES = ("random", "systematic", "specific", "dark", "all")
Pairs: TypeAlias = tuple[tuple[str, str, float], ...]

PAIR_COLUMNS = ["participant_1", "participant_2", "r"]
R_ROUNDING = 1e-12
"""How far rounding alone can move a correlation coefficient."""


def covariates(value: Any) -> tuple[tuple[str, float], ...]:
    return _numbers_by_name("covariates", value, 'column to origin, such as {"temperature": 23}')


def _numbers_by_name(option: str, value: Any, expected: str) -> tuple[tuple[str, float], ...]:
    if not isinstance(value, Mapping | pd.Series):
        raise InputError(f"{option}: give a mapping from {expected}.")
    return tuple(
        (as_label(name), check_number(option, number, part=str(name)))
        for name, number in value.items()
    )


def weights(value: Any) -> str | tuple[tuple[str, float], ...]:
    if isinstance(value, str):
        return value
    pairs = _numbers_by_name("weights", value, "participant to weight, a rule or a participant")
    for name, weight in pairs:
        check_number("weights", weight, part=name, at_least=0)
    if not any(weight for _, weight in pairs):
        raise InputError("weights: they are all 0. Give at least one participant a weight above 0.")
    return pairs


def shared(value: Any) -> tuple[tuple[str, tuple[str, ...]], ...]:
    if not isinstance(value, Mapping):
        raise InputError(
            "shared: give a mapping from a column of uncertainties to the columns that share it, "
            'such as {"u_lamp": ["participant", "artefact"], "u_noise": "row"}.'
        )
    components: dict[str, tuple[str, tuple[str, ...]]] = {}
    for column, by in zip(map(as_label, value), value.values(), strict=True):
        keys = as_names(by.split("+") if isinstance(by, str) else by)
        if column in _NO_COMPONENTS:
            raise InputError(
                f'shared: the column "{column}" has its own meaning. To share it in another way, '
                "give it another name, such as u_scale."
            )
        if (name := column.removeprefix("u_").casefold()) in ("", *_OUR_SOURCES, *components):
            raise InputError(f'shared: the name "{name}" is taken. Rename the column "{column}".')
        if not keys or "" in keys:
            raise InputError(f'shared, {column}: name the columns that share it, or "row".')
        components[name] = column, BY_ROW if "row" in keys else keys
    return tuple(components.values())


def reference_date(value: Any) -> str:
    try:
        return str(pd.to_datetime(str(value), format="ISO8601").tz_localize(None).isoformat())
    except ValueError:
        raise InputError(f'reference_date: write "{value}" as YYYY-MM-DD.') from None


def random_covariance(value: Any) -> Matrix:
    try:
        V0 = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError("random_covariance: give a square matrix of numbers.") from None
    if V0.ndim != 2 or V0.shape[0] != V0.shape[1] or not V0.size or not np.isfinite(V0).all():
        raise InputError("random_covariance: give a square matrix of finite numbers.")
    u, correlation = correlation_of(V0)
    if np.abs(correlation - correlation.T).max() > 1e-10:
        raise InputError("random_covariance: the matrix is not symmetric. Fill both triangles.")
    try:
        np.linalg.cholesky(correlation * (u > 0))
    except np.linalg.LinAlgError:
        raise InputError(
            "random_covariance: the matrix is not positive definite. Every row needs some error "
            "of its own; an error that all of a participant's rows share goes in u_systematic."
        ) from None
    V0.flags.writeable = False
    return V0


def correlations(value: Any) -> Pairs:
    """Return correlations in any accepted form as ``(participant, participant, r)``."""
    if value is None:
        return ()
    if isinstance(value, str | PathLike):
        raise InputError("correlations: only kc.read takes a path. Give a DataFrame here.")
    if isinstance(value, pd.DataFrame):
        value = _entries(value)
    try:
        entries = [(as_label(a), as_label(b), r) for a, b, r in value]
    except (TypeError, ValueError):
        raise InputError(
            f"correlations: give a DataFrame with the columns {listing(PAIR_COLUMNS)}, or a "
            "square one with the participants as its index and its columns."
        ) from None
    pairs: dict[frozenset[str], tuple[str, str, float]] = {}
    for a, b, typed in entries:
        where = f"correlations, {a} with {b}"
        r = check_number(where, typed, at_least=-1 - R_ROUNDING, at_most=1 + R_ROUNDING)
        key = frozenset(map(participant_key, (a, b)))
        if len(key) == 1 and abs(r - 1) > R_ROUNDING:
            raise InputError(f"{where}: a participant's correlation with itself is 1, not {r:g}.")
        earlier = pairs.setdefault(key, (a, b, r))[2]
        if abs(earlier - r) > R_ROUNDING:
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
