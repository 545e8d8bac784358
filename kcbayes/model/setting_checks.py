"""The checks of the settings that need NumPy or pandas."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kcbayes.arrays import Matrix, correlation_of
from kcbayes.errors import InputError, check_number
from kcbayes.model.correlations import as_pairs
from kcbayes.model.given_reference import as_given
from kcbayes.model.labels import BY_ROW, as_label, as_names

correlations = as_pairs
exclude = drop = as_names
reference = as_given
_NO_COMPONENTS = ("u", "U", "u_random", "u_systematic")
_OUR_SOURCES = ("random", "systematic", "specific", "dark", "all")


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
