"""The thin layer that puts labels, units and provenance on arrays."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from kcbayes.arrays import Array, Matrix, Vector
from kcbayes.model.comparison import Comparison
from kcbayes.model.design import SOLE_ARTEFACT
from kcbayes.model.table import REMAINDER
from kcbayes.results.precise import SUFFIX, Precise
from kcbayes.results.units import coefficient_unit, unit_attributes

K_EXPANDED = 2.0
PARAMETER_PAIR = ("parameter", "parameter_other")
LONG_NAMES = {
    "reference_value": "reference value",
    "doe": "degree of equivalence",
    "coefficient": "coefficient",
}
_OWN = {name: f"{name}_pmm" for name in ("u_reference_value", "u_doe", "expanded_u_doe", "en")}


class Variable(NamedTuple):
    """One result variable. ``values`` may be ``Precise``. The default unit is a pure number's."""

    dims: str | tuple[str, ...]
    values: Any
    long_name: str
    units: str = "1"


class Units:
    """The units of a comparison's results. They are empty where the table states none."""

    def __init__(self, comparison: Comparison) -> None:
        self.value = comparison.unit
        self.doe = "1" if comparison.settings.relative else self.value
        settings = comparison.settings
        self.coefficient = coefficient_unit(
            self.doe, bool(settings.covariates), bool(settings.drift)
        )
        self.parameter = self.value
        self.covariance = self.value and f"({self.value})^2"

    def of(self, name: str) -> str:
        """Return a kind of parameter's unit. Errors and their spreads have that of the DoE."""
        return {"reference_value": self.value, "coefficient": self.coefficient}.get(name, self.doe)


class Scale:
    """Takes parameters from the scale of the analysis to that of the results.

    The two differ only for the reference values. They leave with their artefact's base, and in a
    relative analysis as exp(θ), with uncertainties to first order.
    """

    def __init__(self, comparison: Comparison, estimate: Vector) -> None:
        design = comparison.design
        self._logarithmic = design.theta if comparison.settings.relative else slice(0)
        self._base = None if design.base is None else np.zeros(design.size)
        if self._base is not None:
            self._base[design.theta] = design.base
        self.slope = np.ones(design.size)
        self.slope[self._logarithmic] = self.values(estimate).nearest[self._logarithmic]

    def values(self, parameters: Array) -> Precise:
        """Convert values whose last axis runs over the parameters, or over the θ alone."""
        converted, logs = np.array(parameters), (..., self._logarithmic)
        if self._base is None:
            converted[logs] = np.exp(converted[logs])
            return Precise(converted)
        base = self._base[: converted.shape[-1]]
        converted[logs] = base[logs] * np.expm1(converted[logs])
        return Precise(base, 0 * base) + converted

    def analysed(self, values: Precise) -> Array:
        """The inverse of ``values``."""
        logs = (..., self._logarithmic)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self._base is None:
                parameters = values.nearest.astype(float)
                parameters[logs] = np.log(parameters[logs])
                return parameters
            base = self._base[: values.nearest.shape[-1]]
            parameters = values.less(Precise(base))
            parameters[logs] = np.log1p(parameters[logs] / base[logs])
        return parameters

    def covariance(self, covariance: Matrix) -> Matrix:
        return np.asarray(covariance * np.outer(self.slope, self.slope))


def estimates(comparison: Comparison, values: Precise, u: Vector) -> dict[str, Variable]:
    """Return the parameters and their uncertainties under their own names and dimensions."""
    variables, units = {}, Units(comparison)
    for name, dim, part, _ in comparison.design.kinds:
        text, unit = LONG_NAMES[name], units.of(name)
        variables[name] = Variable(dim, _of_kind(name, values[part]), text, unit)
        variables[f"u_{name}"] = Variable(dim, u[part], f"standard uncertainty of the {text}", unit)
    return variables


def intervals(
    comparison: Comparison, lower: Precise, upper: Precise, interval: str
) -> dict[str, Variable]:
    """Return the ends of the parameters' intervals, such as ``doe_lower`` and ``doe_upper``."""
    variables, units = {}, Units(comparison)
    for name, dim, part, _ in comparison.design.kinds:
        for end, values in (("lower", lower), ("upper", upper)):
            text = f"{end} end of the {LONG_NAMES[name]}'s {interval}"
            ends = _of_kind(name, values[part])
            variables[f"{name}_{end}"] = Variable(dim, ends, text, units.of(name))
    return variables


def _of_kind(name: str, values: Precise) -> Precise:
    """Only a reference value has a base, and so a remainder."""
    return values if name == "reference_value" else Precise(values.nearest)


def text_array(labels: Iterable[str]) -> Array:
    """Return labels as an array of Python strings, so that a long one does not pad the rest."""
    return np.array(list(labels), dtype=object)


def measured_values(comparison: Comparison) -> Precise:
    """Return the value of each ``measurement`` with all its digits, and an angle as fitted."""
    table, listed = comparison.listed_table, comparison.listed
    rest = None if listed.base is None else table[REMAINDER].fillna(0.0).to_numpy()
    values = Precise(table["value"].to_numpy(float, copy=True), rest)
    if (period := comparison.settings.period) and listed.given is not None:
        fitted = listed.y if listed.base is None else listed.y + listed.base[listed.artefact]
        values += period * np.round((fitted - values.nearest) / period)
    return values


def covariance_variables(random: Matrix, systematic: Matrix, units: Units) -> dict[str, Variable]:
    """Return the covariance of a fit's estimates, and its two parts."""
    parts = {
        "covariance": (random + systematic, "covariance of the estimates"),
        "covariance_random": (random, "part of the covariance due to V0"),
        "covariance_systematic": (systematic, "part of the covariance due to A: FAF′"),
    }
    return {name: Variable(PARAMETER_PAIR, *x, units.covariance) for name, x in parts.items()}


def measurement_coordinates(comparison: Comparison) -> dict[str, xr.Variable]:
    """Return who made each ``measurement``, on which artefact, and its row in the table.

    The names ``participant`` and ``artefact`` are taken, by the labels of those dimensions.
    """
    table = comparison._listed_table  # Its DataFrame would add a tenth to the time of a fit.
    artefacts = table["artefact"] if "artefact" in table else [SOLE_ARTEFACT] * len(table)
    labels = {
        "measurement_participant": (text_array(table["participant"]), "participant that measured"),
        "measurement_artefact": (text_array(artefacts), "artefact that was measured"),
        "row": (np.array(table.rows, np.int64), "row of the table"),
    }
    if column := comparison.settings.component_column:
        labels["measurement_component"] = text_array(table[column]), "component that was measured"
    return {
        name: xr.Variable("measurement", values, {"long_name": text}, fastpath=True)
        for name, (values, text) in labels.items()
    }


def _index(comparison: Comparison, dim: str) -> PandasIndex | None:
    """Return the index along one of the comparison's own dimensions."""
    design = comparison.listed
    if dim == "measurement":
        return _new_index(dim, np.arange(design.rows))
    labels = {kind.dim: kind.labels for kind in design.kinds}
    own = dim.removesuffix("_other")
    if own == "parameter":
        return _shared_index(dim, tuple(comparison.stacked.listed.parameters))
    if own == "component" and comparison.components is not None:
        return _shared_index(dim, comparison.components.names)
    return _shared_index(dim, labels[own]) if own in labels else None


@lru_cache(maxsize=32)
def _shared_index(dim: str, labels: tuple[str, ...]) -> PandasIndex:
    """The measurands of a table, and the refits of a study, mostly have the same labels."""
    values = text_array(labels)
    values.flags.writeable = False
    return _new_index(dim, values)


def _new_index(dim: str, values: Array) -> PandasIndex:
    return PandasIndex(
        pd.Index(values, values.dtype, copy=False, name=dim), dim, values.dtype, fastpath=True
    )


def as_variables(variables: Mapping[str, Variable]) -> dict[str, xr.Variable]:
    data = {}
    for name, (dims, values, text, units) in variables.items():
        parts = {name: (values, text)}
        if isinstance(values, Precise):
            parts = {name: (values.nearest, text)}
            if values.remainder is not None:
                parts[name + SUFFIX] = values.remainder, f"what {name} lacks, being a double"
        for key, (numbers, long_name) in parts.items():
            attrs = {"long_name": long_name, **unit_attributes(key, units)}
            data[key] = xr.Variable(dims, np.asarray(numbers), attrs, fastpath=True)
    return data


def labelled(
    comparison: Comparison,
    variables: Mapping[str, Variable],
    attrs: Mapping[str, Any],
    **coords: Any,
) -> xr.Dataset:
    """Return a result. The comparison labels every dimension that ``coords`` does not."""
    data = as_variables(variables)
    sizes = {d: n for v in data.values() for d, n in zip(v.dims, v.shape, strict=True)}
    labels: dict[str, xr.Variable] = {}
    indexes = {}
    # Letting xarray infer the indexes would take several times as long as the fit itself.
    for dim in map(str, sizes):
        given = dim in coords
        index = _new_index(dim, np.asarray(coords[dim])) if given else _index(comparison, dim)
        if index is not None:
            indexes[dim], labels[dim] = index, index.create_variables()[dim]
    if "measurement" in sizes and "measurement" not in coords:
        labels |= measurement_coordinates(comparison)
    try:
        # So would its search for something to align. This way round it is not public.
        return xr.Dataset._construct_direct(
            variables={**data, **labels},
            coord_names={*labels},
            dims=sizes,
            attrs=dict(attrs),
            indexes={**indexes},
        )
    except (AttributeError, TypeError):
        return xr.Dataset(data, xr.Coordinates(labels, indexes), attrs)


def en_of(doe: Array, u: Array) -> Array:
    """Return each DoE over its expanded uncertainty. One that is 0 or infinite gives no En."""
    return np.asarray(doe / np.where((u > 0) & (u < np.inf), K_EXPANDED * u, np.nan))


def is_quoted_apart(result: xr.Dataset) -> bool:
    """Return whether a result has the power-moderated mean's own uncertainties."""
    return "u_doe_pmm" in result and bool(result["u_doe_pmm"].notnull().any())


def as_quoted(result: xr.Dataset) -> xr.Dataset:
    """Return a result for showing, with any power-moderated uncertainties in place of its u."""
    if not is_quoted_apart(result):
        return result
    own = {name: result[pmm].fillna(result[name]) for name, pmm in _OWN.items() if name in result}
    return result.assign({name: x.assign_attrs(result[name].attrs) for name, x in own.items()})
