"""Single readings, reduced to their mean, standard deviation and number."""

import numpy as np
import pandas as pd

from kcbayes.arrays import Array, Codes, Vector, ratio
from kcbayes.errors import InputError
from kcbayes.model.columns import Columns, grouped
from kcbayes.model.settings import Settings
from kcbayes.model.table import (
    LABEL_COLUMNS,
    REMAINDER,
    Faults,
    days_since_1970,
    has_scatter,
    uncertainty_columns,
)

_KEYS = (*LABEL_COLUMNS, "include", "use_for_doe")


def series_of(table: Columns) -> Codes:
    """Return one code for the readings that make one result."""
    return grouped(*(table[name] for name in _KEYS if name in table))


def scatter(values: Vector, series: Codes) -> tuple[Vector, Vector, Vector]:
    """Return each series' mean, its standard deviation (NaN for one reading) and its length."""
    n = np.bincount(series).astype(float)
    mean = np.bincount(series, values) / n
    return mean, np.sqrt(ratio(np.bincount(series, (values - mean[series]) ** 2), n - 1)), n


def reduced(table: Columns, settings: Settings, faults: Faults) -> tuple[Columns, list[str]]:
    """Return a row for each series, under the number of its first reading, and notes."""
    if (
        "u_random" in table
        or has_scatter(table, settings)
        or settings.random_covariance is not None
    ):
        raise InputError(
            "replicates: the scatter of the readings gives the random uncertainty, so it cannot "
            'also be stated by "u_random", by "sd" and "n", or by random_covariance.'
        )
    if {"sd", "n"} & {*dict(settings.covariates), *dict(settings.shared)}:
        raise InputError('replicates: the names "sd" and "n" are needed. Rename that column.')
    series = series_of(table)
    first = np.unique(series, return_index=True)[1]
    for name in settings.shared_by & set(table.cells):
        complaint = '"{}" is not that of the first reading of its series. Give each its "round".'
        label = pd.factorize(table[name])[0]
        faults.add("label-varies-in-series", label != label[first][series], name, complaint)
    faults.raise_any()

    cells = {name: _typical(column, series, first) for name, column in table.cells.items()}
    start = table["value"][first]
    rest = np.nan_to_num(table[REMAINDER]) if REMAINDER in table else 0.0
    shift, cells["sd"], cells["n"] = scatter(table["value"] - start[series] + rest, series)
    cells["value"] = start + shift
    if REMAINDER in table:
        cells[REMAINDER] = shift - (cells["value"] - start)
    if settings.drift:
        days = scatter(days_since_1970(table["date"]), series)[0]
        moments = pd.to_datetime(np.round(days * 86400), unit="s")
        cells["date"] = np.array([t.isoformat().removesuffix("T00:00:00") for t in moments], object)
    note = (
        f"The {len(table)} readings were reduced to {len(first)} means, one for each participant, "
        "artefact and round."
    )
    if uncertainty_columns(table, settings):
        note += " A stated uncertainty is taken to be that of the mean."
    return Columns(cells, table.rows[first]), [note]


def _typical(column: Array, series: Codes, first: Codes) -> Array:
    """Numbers are averaged over the cells that are filled, and text is the first reading's."""
    if column.dtype != float:
        return np.asarray(column[first])
    return np.asarray(pd.Series(column).groupby(series).mean())
