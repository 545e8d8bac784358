"""The options that, with the table, define a comparison."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from kcbayes.arrays import Matrix, correlation_of
from kcbayes.errors import InputError, check_choice, check_number, suggestion
from kcbayes.model.correlations import Pairs, as_pairs
from kcbayes.model.labels import as_label, as_names

RULES = ("inverse-variance", "equal", "minimum-variance", "cut-off", "power-moderated")
TAU_ESTIMATORS = ("dersimonian-laird", "mandel-paule", "reml")


@dataclass(frozen=True, eq=False)
class Settings:
    """Checked options in immutable form. Build them with ``Settings().updated(...)``."""

    weights: str | tuple[tuple[str, float], ...] = "inverse-variance"
    offset: float = 0.0
    correlations: Pairs = ()
    covariates: tuple[tuple[str, float], ...] = ()
    exclude: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    varying_systematic: str = "common-part"
    dof: float | None = None
    coverage_factor: float | None = None
    random_covariance: Matrix | None = None
    unit: str = ""
    dark: float | str | None = None
    cut_off: float | None = None
    drift: str | None = None
    reference_date: str | None = None
    relative: bool = False

    def updated(self, **options: Any) -> Self:
        """Return these settings with some changed. None restores an option's default."""
        defaults = {field.name: field.default for field in fields(self)}
        values = {name: getattr(self, name) for name in defaults}
        for name, value in options.items():
            if name not in defaults:
                raise InputError(f'"{name}" is not an option. {suggestion(name, defaults)}')
            values[name] = defaults[name] if value is None else _checked(name, value)
        return type(self)(**values)

    def as_options(self) -> dict[str, Any]:
        """Return the settings in plain types, as ``updated`` takes them and JSON holds them."""
        options = {field.name: getattr(self, field.name) for field in fields(self)}
        V0 = self.random_covariance
        return options | {
            "weights": self.weights if isinstance(self.weights, str) else dict(self.weights),
            "covariates": dict(self.covariates),
            "random_covariance": None if V0 is None else V0.tolist(),
        }


def _checked(name: str, value: Any) -> Any:
    match name:
        case "weights":
            return _weights(value)
        case "offset":
            return check_number(name, value)
        case "correlations":
            return as_pairs(value)
        case "covariates":
            return _numbers_by_name(name, value, 'column to origin, such as {"temperature": 23}')
        case "exclude" | "drop":
            return as_names(value)
        case "varying_systematic":
            return check_choice(name, value, ["common-part", "fully-correlated"])
        case "dof" if isinstance(value, float) and value == math.inf:
            return None
        case "dof" | "coverage_factor":
            return check_number(name, value, above=0)
        case "random_covariance":
            return _positive_definite(value)
        case "dark" if isinstance(value, str):
            return check_choice(name, value, TAU_ESTIMATORS)
        case "dark" | "cut_off":
            return check_number(name, value, at_least=0)
        case "drift":
            return check_choice(name, value, ["common", "per-artefact"])
        case "reference_date":
            return _iso_date(value)
        case "relative":
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"relative: {value!r} is neither True nor False.")
            return bool(value)
    return str(value)


def _numbers_by_name(option: str, value: Any, expected: str) -> tuple[tuple[str, float], ...]:
    if not isinstance(value, Mapping | pd.Series):
        raise InputError(f"{option}: give a mapping from {expected}.")
    return tuple(
        (as_label(name), check_number(f"{option}, {name}", number))
        for name, number in value.items()
    )


def _weights(value: Any) -> str | tuple[tuple[str, float], ...]:
    if isinstance(value, str):
        return value
    pairs = _numbers_by_name("weights", value, "participant to weight, a rule or a participant")
    for name, weight in pairs:
        check_number(f"weights, {name}", weight, at_least=0)
    if not any(weight for _, weight in pairs):
        raise InputError("weights: they are all 0. Give at least one participant a weight above 0.")
    return pairs


def _iso_date(value: Any) -> str:
    try:
        return str(pd.to_datetime(str(value), format="ISO8601").tz_localize(None).isoformat())
    except ValueError:
        raise InputError(f'reference_date: write "{value}" as YYYY-MM-DD.') from None


def _positive_definite(value: Any) -> Matrix:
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
