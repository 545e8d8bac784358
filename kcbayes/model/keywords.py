"""The types of the keywords of ``read``, ``from_frame`` and ``replace``, for editors.

The options themselves are declared in model/settings.py and io/options.py, and a test keeps the
names and the choices alike.
"""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from os import PathLike
from typing import Any, Literal, TypeAlias, TypedDict

import pandas as pd
from numpy.typing import ArrayLike

from kcbayes.model.own_method import Method

Function: TypeAlias = Callable[..., Any] | Method
File: TypeAlias = str | PathLike[str]
Names: TypeAlias = str | int | Iterable[str | int]
Rule: TypeAlias = Literal[
    "inverse-variance", "equal", "minimum-variance", "cut-off", "power-moderated", "cut-off-own"
]
Tau: TypeAlias = Literal["dersimonian-laird", "mandel-paule", "reml", "mandel-paule-95"]
Estimator: TypeAlias = Literal[
    "gls", "median", "weighted-median", "algorithm-a", "linear-pool", "knapp-hartung", "bootstrap",
    "hierarchical-normal", "hierarchical-laplace", "hierarchical-student-t", "hierarchical-skew-t",
    "mean", "sample-median",
]  # fmt: skip


class ComparisonOptions(TypedDict, total=False):
    """The options of a comparison. None restores a default."""

    weights: Rule | File | Mapping[str, float] | pd.Series | Function | None
    offset: float | None
    correlations: File | pd.DataFrame | Iterable[tuple[str, str, float]] | None
    covariates: Mapping[str, float] | None
    exclude: Names | None
    drop: Names | None
    varying_systematic: Literal["common-part", "fully-correlated"] | None
    dof: float | None
    coverage_factor: float | None
    random_covariance: File | pd.DataFrame | ArrayLike | None
    unit: str | None
    dark: float | Tau | str | None
    cut_off: float | None
    drift: Literal["common", "per-artefact"] | None
    reference_date: str | date | None
    relative: bool | None
    shared: Mapping[str, str | Iterable[str]] | None
    bias: Literal["free", "none"] | None
    instability: float | Literal["reml"] | None
    reference: File | pd.DataFrame | None
    period: float | None
    replicates: bool | None
    repeats: Literal["independent", "one-result"] | None
    pilot: str | int | None
    estimator: Estimator | str | Function | None
    select: Literal["largest-consistent-subset", "largest-en", "birge"] | str | Function | None
    scale_factor: float | Literal["birge", "pdg"] | None
    tau_scale: float | None
    vector: Literal["complex", "polar"] | str | None
    vector_correlations: File | pd.DataFrame | Iterable[tuple[str, str, str, float]] | None


class ReadOptions(ComparisonOptions, total=False):
    """Those, and the options that tell how to read a file."""

    measurand: str | None
    skip_measurands: str | float | Iterable[str | float] | None
    sections: Mapping[str, ComparisonOptions] | None
    sheet: str | int | None
    columns: Mapping[str, str] | None
    column_units: Mapping[str, str] | None
    cells: Mapping[str, str | float] | None
    skip_columns: str | Iterable[str] | None
    decimal: Literal["point", "comma", ".", ","] | None
    date_order: Literal["day-first", "month-first"] | None
    encoding: str | None
    hidden_rows: Literal["keep", "skip"] | None
    summary_rows: Literal["skip", "keep"] | None
    derived_columns: Literal["skip", "keep"] | None
    number_rows: bool | None
