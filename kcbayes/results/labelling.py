"""The thin layer that puts labels, units and provenance on arrays."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from kcbayes.arrays import Array, Matrix, Vector
from kcbayes.model.comparison import Comparison
from kcbayes.version import FORMAT_VERSION, __version__

K_EXPANDED = 2.0
PARAMETER_PAIR = ("parameter", "parameter_other")


class Variable(NamedTuple):
    """One result variable. The default unit is that of a pure number."""

    dims: str | tuple[str, ...]
    values: Any
    long_name: str
    units: str = "1"


class Units:
    """The units of a comparison's results. They are empty where the table states none."""

    def __init__(self, comparison: Comparison) -> None:
        self.value = comparison.unit
        self.doe = "1" if comparison.settings.relative else self.value
        names = comparison.design.covariates
        drift_only = bool(names) and not comparison.settings.covariates
        self.coefficient = f"{self.doe} per {'year' if drift_only else 'unit of the covariate'}"
        self.coefficient = self.coefficient.strip()
        self.parameter = self.value
        self.covariance = self.value and f"({self.value})^2"


class Scale:
    """Takes parameters from the scale of the analysis to that of the results.

    The two differ only for the reference values of a relative analysis, which leave as exp(θ),
    with uncertainties to first order.
    """

    def __init__(self, comparison: Comparison, estimate: Vector) -> None:
        design = comparison.design
        self._logarithmic = design.theta if comparison.settings.relative else slice(0)
        self.slope = np.ones(design.size)
        self.slope[self._logarithmic] = np.exp(estimate[self._logarithmic])

    def values(self, parameters: Array) -> Array:
        """Convert values whose last axis runs over the parameters."""
        converted = np.array(parameters)
        converted[..., self._logarithmic] = np.exp(converted[..., self._logarithmic])
        return converted

    def covariance(self, covariance: Matrix) -> Matrix:
        return np.asarray(covariance * np.outer(self.slope, self.slope))


def _kinds(comparison: Comparison) -> list[tuple[str, slice, str, str, str]]:
    """Return the name, place, dimension, description and unit of each kind of parameter."""
    design, units = comparison.design, Units(comparison)
    return [
        ("reference_value", design.theta, "artefact", "reference value", units.value),
        ("doe", design.delta, "participant", "degree of equivalence", units.doe),
        ("coefficient", design.kappa, "covariate", "coefficient", units.coefficient),
    ]


def estimates(comparison: Comparison, values: Vector, u: Vector) -> dict[str, Variable]:
    """Return the parameters and their uncertainties under their own names and dimensions."""
    variables = {}
    for name, part, dim, text, unit in _kinds(comparison):
        variables[name] = Variable(dim, values[part], text, unit)
        variables[f"u_{name}"] = Variable(dim, u[part], f"standard uncertainty of the {text}", unit)
    return variables


def intervals(
    comparison: Comparison, lower: Vector, upper: Vector, interval: str
) -> dict[str, Variable]:
    """Return the ends of the parameters' intervals, such as ``doe_lower`` and ``doe_upper``."""
    return {
        f"{name}_{end}": Variable(dim, values[part], f"{end} end of the {text}'s {interval}", unit)
        for name, part, dim, text, unit in _kinds(comparison)
        for end, values in (("lower", lower), ("upper", upper))
    }


def text_array(labels: Iterable[str]) -> Array:
    """Return labels as an array of Python strings, so that a long one does not pad the rest."""
    return np.array(list(labels), dtype=object)


def coordinate(comparison: Comparison, dim: str) -> Array | None:
    """Return the labels along one of the comparison's own dimensions."""
    design = comparison.listed
    match dim.removesuffix("_other"):
        case "artefact":
            return text_array(design.artefacts)
        case "participant":
            return text_array(design.participants)
        case "covariate":
            return text_array(design.covariates)
        case "parameter":
            return text_array(design.parameters)
        case "measurement":
            return np.arange(design.rows)
    return None


def provenance(
    comparison: Comparison,
    kind: str,
    options: Mapping[str, Any] | None = None,
    notes: Iterable[str] = (),
    verdict: str | None = None,
) -> dict[str, Any]:
    """Return the attributes that say what a result is, and let it be repeated."""
    attrs: dict[str, Any] = {
        "kind": kind,
        "kcbayes_version": __version__,
        "format_version": FORMAT_VERSION,
        "unit": comparison.unit,
        "notes": list(dict.fromkeys([*comparison.notes, *notes])),
        "options": json.dumps(dict(options or {})),
        **comparison.record,
    }
    if options and "seed" in options:
        attrs |= {"seed": options["seed"], "draws": options["draws"]}
    if comparison.design.reference_date:
        attrs["reference_date"] = comparison.design.reference_date
    if verdict is not None:
        attrs["verdict"] = verdict
    return attrs


def as_variables(variables: Mapping[str, Variable]) -> dict[str, xr.Variable]:
    return {
        name: xr.Variable(
            v.dims,
            np.asarray(v.values),
            {"long_name": v.long_name, "units": v.units},
            fastpath=True,
        )
        for name, v in variables.items()
    }


def labelled(
    comparison: Comparison,
    variables: Mapping[str, Variable],
    attrs: Mapping[str, Any],
    **coords: Any,
) -> xr.Dataset:
    """Return a result. The comparison labels every dimension that ``coords`` does not."""
    data = as_variables(variables)
    labels, indexes = {}, {}
    # Letting xarray infer the indexes would take several times as long as the fit itself.
    for dim in dict.fromkeys(str(dim) for variable in data.values() for dim in variable.dims):
        values = np.asarray(coords[dim]) if dim in coords else coordinate(comparison, dim)
        if values is not None:
            index = PandasIndex(
                pd.Index(values, values.dtype, name=dim), dim, values.dtype, fastpath=True
            )
            indexes[dim], labels[dim] = index, index.create_variables()[dim]
    return xr.Dataset(data, xr.Coordinates(labels, indexes), attrs)
