"""Who measured what: the rows in the fit, the design matrix X, its rank, and given weights w."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from kcbayes.arrays import Array, Codes, Mask, Matrix, Operator, Vector, dense
from kcbayes.errors import InputError, bad_option, refusal
from kcbayes.finding import Finding, note
from kcbayes.limits import MAX_PARAMETERS
from kcbayes.model.digits import less_base
from kcbayes.model.given_reference import given_values
from kcbayes.model.labels import find_participants, participant_key
from kcbayes.model.own_method import Method, installed, is_installed
from kcbayes.model.settings import RULES, Settings, refuse_misplaced
from kcbayes.model.table import Columns, Origin, among, days_since_1970, numbered
from kcbayes.wording.phrases import suggestion

SOLE_ARTEFACT = "artefact"
DAYS_A_YEAR = 365.25
_DENSE_ELEMENTS = 200_000
_GROUPS_NAMED = 8
_CONFOUNDED = 1e-10
"""The share of a covariate's variance below which what is its own is rounding error."""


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
        stacked: for a vector measurand, the places in β of each component's θ and Δ. Its
            ``artefacts`` and ``participants`` then have one entry for each component of each.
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
    stacked: tuple[tuple[slice, slice], ...] = ()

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
    def components(self) -> tuple[tuple[slice, slice], ...]:
        """The places in β of each component's θ and Δ. A scalar has one component."""
        return self.stacked or ((self.theta, self.delta),)

    @property
    def null_vectors(self) -> Matrix:
        """The null vector of each component, as a column. Their sum is ``null_vector``."""
        f = np.zeros((self.size, len(self.components)))
        for k, (theta, delta) in enumerate(self.components):
            f[theta, k], f[delta, k] = -1.0, 1.0
        return f

    @property
    def estimated(self) -> Codes:
        """The places of the θ and κ that come from the rows."""
        places = np.flatnonzero(self.null_vector <= 0)
        return places if self.given is None else places[self.theta.stop :]

    def constraints(self, weights: Array) -> Matrix:
        """Return the participants' weights, with a row for each component, as the w of w′β = d."""
        w = np.zeros((self.size, len(self.components)))
        w[self.delta] = np.atleast_2d(weights).T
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
        complaint = "a column has the name of the drift's coefficient. Rename it."
        taken = [name for name, _ in settings.covariates if names.count(name) > 1]
        raise bad_option("covariates", complaint, "reserved-column", column=taken)

    size = len(artefacts) + len(participants) + len(names)
    if size > MAX_PARAMETERS:
        text = (
            f"The comparison has {size:,} parameters ({len(artefacts):,} artefacts, "
            f"{len(participants):,} participants, {len(names):,} coefficients). The limit is "
            f"{MAX_PARAMETERS:,}. Check that these columns hold names, not row numbers."
        )
        raise refusal(
            "too-many-parameters",
            text,
            count=size,
            limit=MAX_PARAMETERS,
            artefacts=len(artefacts),
            participants=len(participants),
            coefficients=len(names),
        )
    y, base = less_base(table, listed, settings.relative)
    base = None if base is None else base[in_fit]
    given: tuple[Vector | None, Vector | None] = None, None
    if settings.reference:
        measurand = table["measurand"][0] if "measurand" in table else ""
        named = artefacts if "artefact" in table else None
        given = given_values(settings.reference, measurand, named, base, settings.relative)
        if settings.period:  # a given angle decides the branch
            y = y - settings.period * np.round((y - given[0][artefact]) / settings.period)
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


def inclusion(table: Columns, exclude: list[str]) -> tuple[Mask, Mask]:
    """Return the rows that enter the fit, and the participants that may have weight."""
    who, names = numbered(table["participant"].tolist())
    wanted = table["include"] if "include" in table else np.ones(len(table), dtype=bool)
    partly = np.bincount(who, wanted, minlength=len(names)) > 0
    included = partly & ~among(names, exclude)
    if not included.any():
        raise refusal("nobody-included")
    return wanted | ~partly[who], included


def rows_for_doe(
    table: Columns, listed: Design, used: Mask, origin: Origin
) -> tuple[Mask, list[Finding]]:
    """Return the rows that give the DoE, and notes: those marked, or else those in the fit."""
    if "use_for_doe" not in table:
        return used, []
    who, yes, no = listed.participant, table["use_for_doe"] == "yes", table["use_for_doe"] == "no"
    header = origin.header("use_for_doe")
    if (lost := yes & (listed.artefact < 0)).any():
        raise refusal("marked-row-without-reference", row=table.rows[lost], column=header)
    marked = np.bincount(who, yes) > 0
    rows, notes = np.where(marked[who], yes, used), []
    if names := listed.names(np.bincount(who, rows != used) > 0):
        notes.append(note("doe-from-marked-rows", participant=names, column="use_for_doe"))
    if names := listed.names(np.bincount(who, no & rows) > 0):
        notes.append(note("no-row-marked", participant=names, column="use_for_doe"))
    return rows, notes


def check_rank(design: Design, included: Mask, name: str) -> None:
    """Refuse a design whose rows leave a parameter open: the rank condition (eq. 9).

    ``included`` marks the participants that may have weight, and ``name`` is that of the table.
    """
    if design.has_bias:
        _check_linked(design, name)
        return _check_separable(design)
    fitted = design.take(included[design.participant])
    unmeasured = np.bincount(fitted.artefact, minlength=len(design.artefacts)) == 0
    if design.given is None and unmeasured.any():
        artefacts = itertools.compress(design.artefacts, unmeasured)
        raise refusal("only-excluded-measured", artefact=artefacts)
    return _check_separable(fitted)


def _check_linked(design: Design, name: str) -> None:
    """Refuse a comparison whose artefacts are not all linked through participants."""
    # A few steps from one row usually reach all, in less time than it takes to build the graph.
    reached = design.artefact == design.artefact[0]
    for codes in (design.participant, design.artefact) * 3:
        reached = np.bincount(codes, reached)[codes] > 0
        if reached.all():
            return
    artefacts, nodes = len(design.artefacts), design.delta.stop
    edges = (design.artefact, artefacts + design.participant)
    graph = sparse.coo_array((np.ones(design.rows), edges), shape=(nodes, nodes))
    count, group = connected_components(graph, directed=False)
    if count == 1:
        return
    labels = np.array(design.artefacts + design.participants, dtype=object)
    groups = [
        {
            "artefacts": labels[:artefacts][group[:artefacts] == k],
            "participants": labels[artefacts:][group[artefacts:] == k],
        }
        for k in range(min(count, _GROUPS_NAMED))
    ]
    raise refusal("unlinked-groups", file=name, count=count, groups=groups)


def _check_separable(design: Design) -> None:
    """Refuse a covariate or drift that the other columns that are fitted can imitate."""
    if not design.covariates:
        return
    has_theta = design.given is None
    fitted = (
        slice(1, design.delta.stop) if design.has_bias else slice(design.theta.stop * has_theta)
    )
    indicators = sparse.csr_array(design.X[:, fitted])
    # A change of origin within an artefact is absorbed by its θ. Centring keeps the digits.
    columns = sparse.coo_array(design.regressors, copy=True)
    cells = np.unique(columns.col * design.size + design.artefact[columns.row], return_inverse=True)
    full = np.bincount(cells[1]) == np.bincount(design.artefact)[cells[0] % design.size]
    typical = np.zeros(len(full))
    typical[cells[1]] = columns.data
    columns.data -= (typical * full * has_theta)[cells[1]]

    cross = dense(indicators.T @ columns)
    gram = dense(columns.T @ columns)
    own = gram - cross.T @ linalg.solve(dense(indicators.T @ indicators), cross, assume_a="pos")
    for k, name in enumerate(design.covariates):
        if own[k, k] <= _CONFOUNDED * gram[k, k]:
            raise _confounded(name, design)
        own -= np.outer(own[k], own[k] / own[k, k])


def _confounded(name: str, design: Design) -> InputError:
    """Return the error for a coefficient that the design cannot determine."""
    if not design.has_bias:
        return refusal("confounded-with-reference", covariate=name)
    if design.reference_date is not None and name.split()[0] == "drift":
        return refusal("confounded-drift", covariate=name, option="drift")
    return refusal("confounded-covariate", covariate=name, option="covariates")


def given_weights(
    settings: Settings, in_table: Sequence[str], participants: Sequence[str], included: Mask
) -> tuple[Vector | None, list[Finding]]:
    """Return the weights that the settings name outright, or None for a rule, and notes."""
    weights = settings.weights
    if not settings.has_bias:
        _refuse_a_constraint(settings)
    if isinstance(weights, Method):
        is_a_participant = participant_key(weights.name) in map(participant_key, in_table)
        if is_a_participant and is_installed(weights):
            raise refusal("method-or-participant", name=weights.name)
        return None, []
    if isinstance(weights, str):
        if weights in RULES:
            return None, []
        if participant_key(weights) not in map(participant_key, in_table):
            refuse_misplaced("weights", weights, "unknown-weights")
            hint = suggestion(weights, [*RULES, *installed("weights"), *in_table])
            complaint = f'"{weights}" is neither a rule nor a participant. {hint}'
            raise bad_option("weights", complaint, "unknown-weights", value=weights)
        weights = ((weights, 1.0),)
    names = find_participants((name for name, _ in weights), in_table, "weights")
    if len(set(names)) < len(names):
        twice = sorted({name for name in names if names.count(name) > 1})
        complaint = "a participant is named twice. Give each one weight."
        raise bad_option("weights", complaint, "weight-given-twice", participant=twice)
    by_name = {name: weight for name, (_, weight) in zip(names, weights, strict=True) if weight}
    w = np.array([by_name.get(name, 0.0) for name in participants]) * included
    lost = sorted(set(by_name) - set(np.array(participants, dtype=object)[included]))
    if not w.any():
        raise refusal("all-weight-excluded", participant=lost)
    notes = [note("weight-excluded", participant=lost, option="weights")] if lost else []
    return w / w.sum(), notes


def _refuse_a_constraint(settings: Settings) -> None:
    """Refuse weights or an offset in a model without a free bias, which has no constraint."""
    rules = ["minimum-variance", RULES[0]]
    unwanted = {"weights": settings.weights not in rules, "offset": settings.offset}
    if names := [name for name, is_set in unwanted.items() if is_set]:
        raise refusal("no-constraint", option=names, is_given=bool(settings.reference))
