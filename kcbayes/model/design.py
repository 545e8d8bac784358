"""Who measured what: the design matrix X, and the vectors f and w that go with it."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from kcbayes.arrays import Codes, Mask, Matrix, Operator, Vector, dense
from kcbayes.errors import InputError
from kcbayes.limits import MAX_PARAMETERS
from kcbayes.model.columns import Columns, numbered
from kcbayes.model.digits import less_base
from kcbayes.model.given_reference import given_values
from kcbayes.model.settings import Settings
from kcbayes.model.table import days_since_1970

SOLE_ARTEFACT = "artefact"
DAYS_A_YEAR = 365.25
_DENSE_ELEMENTS = 200_000


class Kind(NamedTuple):
    """θ, Δ or κ: its name and dimension in a result, its place in β, and its labels."""

    name: str
    dim: str
    part: slice
    labels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Design:
    """The rows of a comparison as arrays. The parameters are β = (θ, Δ, κ), in that order.

    Attributes:
        y: the values less their artefact's base, or in a relative analysis the logarithms of
            their ratios to it.
        artefact: each row's artefact; −1 for one that has no row in the fit.
        participant: each row's participant.
        regressors: the columns of X that belong to κ.
        offset: the d of the constraint w′β = d.
        base: a value of each artefact, where doubles would lose digits; otherwise None.
        has_bias: whether the Δ are free, as in the paper, while θ and κ are estimated.
        given, u_given: the reference values, on the scale of ``y``, if they are not estimated.
    """

    artefacts: tuple[str, ...]
    participants: tuple[str, ...]
    covariates: tuple[str, ...]
    y: Vector
    artefact: Codes
    participant: Codes
    regressors: Operator
    reference_date: str | None
    offset: float
    base: Vector | None
    has_bias: bool
    given: Vector | None
    u_given: Vector | None

    @property
    def rows(self) -> int:
        return len(self.y)

    @cached_property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.artefacts) + len(self.participants) + len(self.covariates)

    @property
    def is_plain_mean(self) -> bool:
        """Whether there is one artefact, and no coefficient."""
        return len(self.artefacts) == 1 and not self.covariates

    @property
    def theta(self) -> slice:
        return slice(0, len(self.artefacts))

    @cached_property
    def delta(self) -> slice:
        return slice(len(self.artefacts), len(self.artefacts) + len(self.participants))

    @property
    def kappa(self) -> slice:
        return slice(self.delta.stop, self.size)

    @cached_property
    def kinds(self) -> list[Kind]:
        return [
            Kind("reference_value", "artefact", self.theta, self.artefacts),
            Kind("doe", "participant", self.delta, self.participants),
            Kind("coefficient", "covariate", self.kappa, self.covariates),
        ]

    @property
    def parameters(self) -> list[str]:
        return [f"{kind.name}[{label}]" for kind in self.kinds for label in kind.labels]

    @cached_property
    def X(self) -> Operator:
        """The design matrix: dense while it is small, because that is faster, and then sparse."""
        placed, count = self.artefact >= 0, len(self.artefacts)
        if self.rows * self.size > _DENSE_ELEMENTS:
            of_theta = indicator(self.artefact * placed, count, placed.astype(float))
            of_delta = indicator(self.participant, len(self.participants))
            return sparse.hstack([of_theta, of_delta, sparse.csr_array(self.regressors)], "csr")
        X, rows = np.zeros((self.rows, self.size)), np.arange(self.rows)
        X[rows, self.artefact * placed], X[rows, count + self.participant] = placed, 1.0
        X[:, self.kappa] = dense(self.regressors)
        return X

    @property
    def null_vector(self) -> Vector:
        """The f of X f = 0 (eq. 12): lower every θ and raise every Δ."""
        f = np.zeros(self.size)
        f[self.theta], f[self.delta] = -1.0, 1.0
        return f

    @property
    def estimated(self) -> Codes:
        """The places of the θ and κ that come from the rows."""
        places = np.flatnonzero(self.null_vector <= 0)
        return places if self.given is None else places[self.theta.stop :]

    def constraint(self, weights: Vector) -> Vector:
        """Return the participants' weights as the w of w′β = d."""
        w = np.zeros(self.size)
        w[self.delta] = weights
        return w

    def embed(self, between_participants: Matrix) -> Matrix:
        """Return a participants' matrix, such as A, as one over all parameters."""
        matrix = np.zeros((self.size, self.size))
        matrix[self.delta, self.delta] = between_participants
        return matrix

    def names(self, chosen: Mask) -> list[str]:
        """Return the names of some participants."""
        return list(itertools.compress(self.participants, chosen))

    def take(self, rows: Mask) -> Self:
        """Return some rows, with the participants that have any."""
        if rows.all():
            return self
        present = np.bincount(self.participant, rows) > 0
        return replace(
            self,
            participants=tuple(self.names(present)),
            y=self.y[rows],
            artefact=self.artefact[rows],
            participant=(present.cumsum() - 1)[self.participant[rows]],
            regressors=self.regressors[rows],
        )


def indicator(codes: Codes, count: int, values: Vector | None = None) -> Operator:
    """Return the sparse matrix with one entry in each row, in the column of its code."""
    entries = np.ones(len(codes)) if values is None else values
    pointers = np.arange(len(codes) + 1)
    return sparse.csr_array((entries, codes, pointers), shape=(len(codes), count), copy=True)


def build_design(table: Columns, used: Mask, settings: Settings) -> Design:
    """Return the design of all the table's rows, with the parameters that the used rows have."""
    participant, participants = numbered(table["participant"].tolist())
    labels = table["artefact"].tolist() if "artefact" in table else [SOLE_ARTEFACT] * len(table)
    listed, appearing = numbered(labels)
    in_fit = np.bincount(listed, used) > 0
    artefacts = tuple(itertools.compress(appearing, in_fit.tolist()))
    artefact = np.where(in_fit, in_fit.cumsum() - 1, -1)[listed]

    names = [name for name, _ in settings.covariates]
    columns = [table[name] - origin for name, origin in settings.covariates]
    regressors = np.reshape(columns, (-1, len(table))).T
    reference_date = None
    if settings.drift:
        days = days_since_1970(table["date"])
        mean_day = pd.Timestamp(round(days[used].mean()), unit="D").isoformat()
        reference_date = (settings.reference_date or mean_day).removesuffix("T00:00:00")
        years = (days - days_since_1970([reference_date])) / DAYS_A_YEAR
        if settings.drift == "common":
            names.append("drift")
            regressors = np.column_stack([regressors, years])
        else:
            names += [f"drift {name}" for name in artefacts]
            placed = artefact >= 0
            drifts = indicator(artefact * placed, len(artefacts), years * placed)
            regressors = sparse.hstack([sparse.csr_array(regressors), drifts], "csr")
    if len(set(names)) < len(names):
        raise InputError("covariates: a column has the name of the drift's coefficient. Rename it.")

    size = len(artefacts) + len(participants) + len(names)
    if size > MAX_PARAMETERS:
        raise InputError(
            f"The comparison has {size:,} parameters ({len(artefacts):,} artefacts, "
            f"{len(participants):,} participants, {len(names):,} coefficients). The limit is "
            f"{MAX_PARAMETERS:,}. Check that these columns hold names, not row numbers."
        )
    y, base = less_base(table, listed, settings.relative)
    base = None if base is None else base[in_fit]
    given: tuple[Vector | None, Vector | None] = None, None
    if settings.reference:
        measurand = table["measurand"][0] if "measurand" in table else ""
        named = artefacts if "artefact" in table else None
        given = given_values(settings.reference, measurand, named, base, settings.relative)
    return Design(
        artefacts,
        participants,
        tuple(names),
        y,
        artefact,
        participant,
        regressors,
        reference_date,
        settings.offset,
        base,
        settings.has_bias,
        *given,
    )
