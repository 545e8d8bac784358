"""The flags that commands share. None means "not given", so that a protocol file can speak."""

from dataclasses import dataclass
from typing import Annotated

from cyclopts import Parameter

File = Annotated[
    str,
    Parameter(
        allow_leading_hyphen=True,
        help="A table (CSV, text, xlsx, xls, ods, ncb), a saved result (.nc), or - for "
        "standard input.",
    ),
]


@Parameter(name="*", group="The comparison")
@dataclass(frozen=True, kw_only=True)
class Protocol:
    config: str | None = None
    """A TOML file whose keys are these flags. Flags override it."""
    weights: str | None = None
    """inverse-variance (default), equal, minimum-variance, cut-off, power-moderated, a
    participant, A=2,B=1, or a file."""
    exclude: list[str] | None = None
    """Participants that get weight 0: A,B or the flag repeated."""
    drop: list[str] | None = None
    """Participants whose rows are removed."""
    largest_consistent_subset: bool | None = None
    """Exclude everyone outside the largest consistent subset."""
    level: float | None = None
    """The subset's level of significance (default 0.05)."""
    correlations: str | None = None
    """A file of correlations between participants: pairs or a matrix."""
    covariate: list[str] | None = None
    """COLUMN=ORIGIN, such as temperature=23."""
    offset: float | None = None
    """The d of the constraint (default 0)."""
    dark: str | None = None
    """Dark uncertainty: a number, dersimonian-laird, mandel-paule or reml."""
    cut_off: float | None = None
    """The least uncertainty in cut-off weights."""
    drift: str | None = None
    """common or per-artefact, from the column date."""
    reference_date: str | None = None
    """The date on which drifting reference values hold (default: the mean date)."""
    relative: bool | None = None
    """Analyse logarithms, for artefacts of very different size."""
    varying_systematic: str | None = None
    """common-part (default) or fully-correlated."""
    random_covariance: str | None = None
    """A file with V0 as a square matrix of numbers, in row order."""
    dof: float | None = None
    """Degrees of freedom for the uncertainties that state none."""
    coverage_factor: float | None = None
    """k for expanded uncertainties that state none."""
    unit: str | None = None
    """The unit of the values."""
    measurand: str | None = None
    """Take only this measurand."""
    sheet: str | None = None
    """The workbook's sheet, by name or number."""
    column: list[str] | None = None
    """ROLE=HEADER, such as value=Messwert."""
    decimal: str | None = None
    """The decimal mark, a point or a comma, where the file does not settle it."""
    date_order: str | None = None
    """day-first or month-first, where the file does not settle it."""
    encoding: str | None = None
    """The code page of a text file that is not Unicode."""


@Parameter(name="*", group="Output", negative=())
@dataclass(frozen=True, kw_only=True)
class Output:
    json: bool = False
    """Print the whole result as JSON, at full precision."""
    csv: bool = False
    """Print one row for each parameter, at full precision."""
    output: Annotated[str | None, Parameter(alias="-o")] = None
    """Also save the result to this .nc file."""


@Parameter(name="*", group="Monte Carlo")
@dataclass(frozen=True, kw_only=True)
class Sampling:
    draws: float | None = None
    """The number of draws, such as 1e6."""
    seed: int | None = None
    """One seed gives one result. Without it, a new one is recorded."""
    workers: int | None = None
    """The number of threads (default: one for each core, up to 8)."""
    scheduler: str | None = None
    """The address of a Dask scheduler to run the draws on."""


PROTOCOL, OUTPUT, SAMPLING = Protocol(), Output(), Sampling()
