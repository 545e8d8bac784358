"""Each row's stated standard uncertainties, whichever columns or readings state them.

Also which rows share an error, and the table with its uncertainties multiplied.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from kcbayes.arrays import Array, Codes, Mask, Vector, ratio, standard_deviation
from kcbayes.errors import bad_option, check_number, refusal
from kcbayes.finding import Finding, note, warning
from kcbayes.model.given_covariance import notes_on_diagonal
from kcbayes.model.labels import BY_ROW, NO_LABEL, as_label
from kcbayes.model.settings import Settings
from kcbayes.model.stated_twice import U_ROUNDING, differ
from kcbayes.model.table import (
    LABEL_COLUMNS,
    REMAINDER,
    Columns,
    Faults,
    Origin,
    among,
    days_since_1970,
    distinct,
    grouped,
    has_scatter,
    states_random,
    uncertainty_columns,
)
from kcbayes.wording.phrases import mention

_ROUNDING = 1e-9
_USUAL_SHARING = {"u_round": ("participant", "round"), "u_transfer": ("participant", "artefact")}
SAME = 1e-9
"""Uncertainties within this share of each other are one, which a conversion of unit has blurred."""
_SERIES_KEYS = (*LABEL_COLUMNS, "include", "use_for_doe")


@dataclass(frozen=True, eq=False)
class Stated:
    """Standard uncertainties by row. Empty degrees of freedom have become infinite.

    ``components`` are by their column, and ``dof`` is that of the ones that ``shared`` names.
    """

    random: Vector
    systematic: Vector
    dof_random: Vector
    dof_systematic: Vector
    dof: Vector
    only_combined: Mask
    components: dict[str, Vector]

    def take(self, rows: Mask) -> Self:
        """Return the uncertainties of some rows."""
        columns = {name: x[rows] for name, x in vars(self).items() if name != "components"}
        return type(self)(**columns, components={k: u[rows] for k, u in self.components.items()})


def stated_uncertainties(
    table: Columns, settings: Settings, origin: Origin, faults: Faults
) -> tuple[Stated, list[Finding]]:
    """Return the parts of each row's uncertainty, and notes. Bad cells are added to ``faults``."""
    notes: list[Finding] = []
    combined = _combined(table, settings, origin, faults, notes)
    components = {name: _optional(table, name, notes) for name in sharing(table, settings)}
    budget = np.sqrt(sum(components[name] ** 2 for name, _ in settings.shared))
    random, systematic = _column(table, "u_random"), _column(table, "u_systematic")
    dof_scatter = np.full(len(table), np.nan)
    if has_scatter(table, settings):
        room = _rest(combined, np.hypot(budget, _or_zero(systematic)))
        random, dof_scatter = _from_scatter(table, random, room, faults, notes)
    sound = ~faults.rows()
    only_combined = np.isnan(random) & np.isnan(systematic)
    random, systematic = _parts(table, combined, random, systematic, budget, faults, notes)
    if "u_systematic" in table and settings.random_covariance is None:
        complaint = "the cell is empty. Give the systematic uncertainty, or 0 if there is none."
        faults.add("empty-cell", np.isnan(systematic) & ~only_combined, "u_systematic", complaint)
    systematic = _or_zero(systematic)
    if "u_round" in table and "u_round" not in dict(settings.shared):
        unlabelled = (components["u_round"] > 0) & (table["round"] == "")
        faults.add(
            "empty-cell",
            unlabelled,
            "round",
            "the cell is empty, but u_round needs to know the round.",
        )
    dofs = _degrees_of_freedom(table, settings, systematic, dof_scatter, notes)
    if (V0 := settings.random_covariance) is not None:
        # The matrix also replaces the errors of rounds and transfers, so it may include them.
        replaced = [u for name, u in components.items() if name not in dict(settings.shared)]
        more = np.sqrt(random**2 + sum(u**2 for u in replaced) + _beyond_least(table, systematic))
        stated_random = np.where(random > 0, random, np.nan)
        notes += notes_on_diagonal(V0, [stated_random, more], table.rows)
        random = np.where(random > 0, random, np.sqrt(np.diag(V0)))
    elif not states_random(table, settings):
        random = np.zeros(len(table))
    stated = Stated(random, systematic, *dofs, only_combined & (budget == 0), components)
    if settings.random_covariance is None:
        _check_positive(table, settings, stated, sound, faults)
    if (bare := ~np.isnan(dof_scatter) & (systematic + budget == 0)).any():
        names = distinct(table["participant"][bare])
        notes.append(warning("scatter-without-systematic", participant=names))
    return stated, notes


def _parts(
    table: Columns,
    combined: Vector,
    random: Vector,
    systematic: Vector,
    budget: Vector | float,
    faults: Faults,
    notes: list[Finding],
) -> tuple[Vector, Vector]:
    """Return the random and the systematic part. A missing one is the rest of the combined u."""
    sound, any_budget = ~faults.rows(), bool(np.any(budget))
    whole = np.hypot(np.hypot(random, systematic), budget)
    if len(rows := table.rows[differ(combined, whole, U_ROUNDING)]):
        notes.append(warning("combined-differs-from-parts", row=rows, has_components=any_budget))
    for name, part, other in (
        ("u_systematic", systematic, random),
        ("u_random", random, systematic),
    ):
        excess = sound & np.isnan(other) & (part > combined * (1 + _ROUNDING))
        faults.add(
            "part-exceeds-combined",
            excess,
            name,
            "{} exceeds the combined uncertainty, which contains it.",
        )
    known = np.hypot(np.hypot(_or_zero(random), _or_zero(systematic)), budget)
    over = np.isnan(random + systematic) & (known > combined * (1 + _ROUNDING)) & ~faults.rows()
    if over.any():
        notes.append(note("components-above-combined", row=table.rows[over]))
        faults.add(
            "components-exceed-combined",
            over & (known > combined * (1 + U_ROUNDING / 2)),
            "u" if "u" in table else "U",
            "{} is less than its components in quadrature, which are parts of it. If they add to "
            'it, name this column "u_random". If they are all of it, leave this column out.',
        )
    rest = _rest(combined, known)
    systematic = np.where(
        np.isnan(systematic), np.where(np.isnan(random), 0 * rest, rest), systematic
    )
    return np.where(np.isnan(random), rest, random), systematic


def _from_scatter(
    table: Columns, random: Vector, room: Vector, faults: Faults, notes: list[Finding]
) -> tuple[Vector, Vector]:
    """Return u_random, with sd / √n where it is not stated, and there the degrees of freedom.

    ``room`` is what a combined uncertainty leaves for it.
    """
    sd, n = table["sd"], table["n"]
    wanted = np.isnan(random) & ~np.isnan(sd)
    faults.add(
        "empty-cell", wanted & np.isnan(n), "n", "the cell is empty. Give the number of readings."
    )
    complaint = "{} is not a whole number of at least 2, which a standard deviation needs."
    faults.add("bad-number-of-readings", wanted & ~((n >= 2) & (n == np.round(n))), "n", complaint)
    u = sd / np.sqrt(np.fmax(n, 2))
    if (both := ~np.isnan(random + sd)).any():
        notes.append(note("unused-scatter", row=table.rows[both], column=["sd", "n"]))
    if (excess := wanted & (u > room * (1 + _ROUNDING))).any():
        notes.append(warning("scatter-exceeds-combined", row=table.rows[excess], column="sd"))
    wanted &= ~excess
    return np.where(wanted, u, random), np.where(wanted, n - 1, np.nan)


def _check_positive(
    table: Columns, settings: Settings, stated: Stated, sound: Mask, faults: Faults
) -> None:
    """Record each row that lacks an uncertainty. A 0 counts only in a row that is ``sound``."""
    names = uncertainty_columns(table, settings)
    first = next(name for name in ("u_random", "u", "U", "sd", *names) if name in names)
    random = stated.random
    if settings.replicates and first == "sd":
        first, subject = "value", "the readings that begin here are all alike, so their uncertainty"
        missing = "this is the only reading of its series, so it has no scatter. Give a column u."
        faults.add("single-reading", np.isnan(random), first, missing)
    else:
        subject, missing = "the uncertainty", "the cell is empty. Every row needs an uncertainty."
        faults.add("empty-cell", np.isnan(random), first, missing)
    if random.all():
        return
    nothing = random + stated.systematic + sum(stated.components.values()) == 0
    faults.add(
        "zero-uncertainty", sound & nothing, first, f"{subject} is 0. It must be above zero."
    )
    keys = sharing(table, settings)
    for column in dict(settings.shared):
        group = groups(table, keys[column])
        random = random + stated.components[column] * (np.bincount(group)[group] == 1)
    who = groups(table, ("participant", settings.component_column))
    faults.add(
        "zero-random-uncertainty",
        sound & (random == 0) & (np.bincount(who)[who] > 1),
        first,
        "the random part of the uncertainty is 0. It must be above zero for a participant "
        "with several rows.",
    )


def _column(table: Columns, name: str) -> Vector:
    """Return a column of numbers, which is all NaN if the table lacks it."""
    return table[name] if name in table else np.full(len(table), np.nan)


def _or_zero(u: Vector) -> Vector:
    return np.where(np.isnan(u), 0.0, u)


def _rest(combined: Vector, part: Vector) -> Vector:
    """Return what a combined uncertainty leaves beside a part of it, in quadrature."""
    same = np.abs(combined - part) <= _ROUNDING * combined
    return np.where(same, 0.0, standard_deviation((combined - part) * (combined + part)))


def _combined(
    table: Columns, settings: Settings, origin: Origin, faults: Faults, notes: list[Finding]
) -> Vector:
    """Return each row's combined standard uncertainty: u, else U / k, else NaN."""
    u, U, k = (_column(table, name) for name in ("u", "U", "k"))
    if settings.coverage_factor is not None:
        is_applied = any(found.code == "divided-by-k" for found in origin.findings)
        if not (is_applied or (np.isnan(k) & ~np.isnan(U)).any()):
            notes.append(note("unused-coverage-factor"))
        k = np.where(np.isnan(k), settings.coverage_factor, k)
    elif "U" not in table and (k > 1).any():
        notes.append(warning("k-beside-standard-uncertainty", column="k"))
    if "U" not in table:
        return u
    has_parts = ~np.isnan(_column(table, "u_random") + _column(table, "u_systematic"))
    lacks_k = ~np.isnan(U) & np.isnan(u) & np.isnan(k) & ~has_parts & ~faults.rows()
    remedy = f"with {mention('coverage_factor', 2)}"
    if lacks_k.any() and "k" not in table:
        header = origin.header("U")
        text = (
            f'{origin.name}, column "{header}": an expanded uncertainty needs its coverage '
            f'factor. Give it in a column "k", or {remedy}. If it is a standard uncertainty, call '
            'it "u" in the header, in lower case.'
        )
        raise refusal("missing-coverage-factor", text, file=origin.name, column=header)
    faults.add(
        "missing-coverage-factor",
        lacks_k,
        "k",
        f"the coverage factor is missing. Give it here, or {remedy}.",
    )
    return np.where(np.isnan(u), U / np.where(k > 0, k, 1.0), u)


def _optional(table: Columns, name: str, notes: list[Finding]) -> Vector:
    """Return a component's column, with 0 for its empty cells."""
    if np.isnan(u := table[name]).any():
        notes.append(note("empty-component-cells", column=name, component=name))
    return _or_zero(u)


def _beyond_least(table: Columns, systematic: Vector) -> Vector:
    """Return each row's systematic variance, less the smallest of its participant."""
    least = pd.Series(systematic).groupby(table["participant"]).transform("min").to_numpy()
    return np.asarray(systematic**2 - least**2)


def _degrees_of_freedom(
    table: Columns, settings: Settings, systematic: Vector, of_scatter: Vector, notes: list[Finding]
) -> tuple[Vector, Vector, Vector]:
    """Return the degrees of freedom of the random part, the systematic part and the components."""
    both = _column(table, "dof")
    if (np.isfinite(both) & (systematic > 0)).any():
        notes.append(note("dof-for-both-parts", column="dof"))
    both = np.where(np.isnan(both), settings.dof or np.inf, both)
    random, common = _column(table, "dof_random"), _column(table, "dof_systematic")
    random = np.where(np.isnan(random), of_scatter, random)
    return np.where(np.isnan(random), both, random), np.where(np.isnan(common), both, common), both


def sharing(table: Columns, settings: Settings) -> dict[str, tuple[str, ...]]:
    """Return the columns of components, each with the columns whose labels share it.

    The parts of a vector have an error each, which a correlation then ties together.
    """
    usual = {name: keys for name, keys in _USUAL_SHARING.items() if name in table}
    apart = (settings.component_column,) if settings.vector else ()
    each = usual | dict(settings.shared)
    return {name: keys if keys == BY_ROW else keys + apart for name, keys in each.items()}


def groups(table: Columns, keys: Sequence[str], empty: Sequence[str] = NO_LABEL) -> Codes:
    """Return each row's group. A row with an ``empty`` label shares with nobody."""
    rows = np.arange(len(table))
    if tuple(keys) == BY_ROW:
        return rows
    labels = {key: _labels(table, key) for key in keys if key in table}
    alone = np.zeros(len(table), dtype=bool)
    for key in labels.keys() - {"participant", "artefact"}:
        alone |= among(labels[key], empty)
    return grouped(np.where(alone, rows, -1), *labels.values())


def visits(table: Columns) -> Codes:
    """Return each row's visit of an artefact to a participant: its round, else its date."""
    when = np.arange(len(table)).astype(object)
    for key in (key for key in ("date", "round") if key in table):
        labels = _labels(table, key)
        when = np.where(among(labels, NO_LABEL), when, key + labels)
    return grouped(groups(table, _USUAL_SHARING["u_transfer"]), when)


def _labels(table: Columns, key: str) -> Array:
    """Return a column as text, even if it holds numbers."""
    cells = table[key]
    return cells if cells.dtype == object else np.array([*map(as_label, cells.tolist())], object)


def is_alike(u: Vector, group: Codes, within: Codes) -> Mask:
    """Return which rows have the very error of the first row with their code ``within``."""
    _, first, place = np.unique(within, return_index=True, return_inverse=True)
    like = first[place]
    return np.asarray((np.abs(u - u[like]) <= SAME * u) & ((group == group[like]) | (u == 0)))


def series_of(table: Columns) -> Codes:
    """Return one code for the readings that make one result."""
    return grouped(*(table[name] for name in _SERIES_KEYS if name in table))


def scatter(values: Vector, series: Codes) -> tuple[Vector, Vector, Vector]:
    """Return each series' mean, its standard deviation (NaN for one reading) and its length."""
    n = np.bincount(series).astype(float)
    mean = np.bincount(series, values) / n
    return mean, np.sqrt(ratio(np.bincount(series, (values - mean[series]) ** 2), n - 1)), n


def reduced(table: Columns, settings: Settings, faults: Faults) -> tuple[Columns, list[Finding]]:
    """Return a row for each series, under the number of its first reading, and notes."""
    if (
        "u_random" in table
        or has_scatter(table, settings)
        or settings.random_covariance is not None
    ):
        complaint = (
            "the scatter of the readings gives the random uncertainty, so it cannot also be "
            f'stated by "u_random", by "sd" and "n", or by {mention("random_covariance")}.'
        )
        raise bad_option("replicates", complaint, "random-stated-twice")
    if taken := sorted({"sd", "n"} & {*dict(settings.covariates), *dict(settings.shared)}):
        complaint = 'the names "sd" and "n" are needed. Rename that column.'
        raise bad_option("replicates", complaint, "reserved-column", column=taken)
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
    reduction = note(
        "readings-reduced",
        readings=len(table),
        means=len(first),
        has_stated_u=bool(uncertainty_columns(table, settings)),
    )
    return Columns(cells, table.rows[first]), [reduction]


def _typical(column: Array, series: Codes, first: Codes) -> Array:
    """Return a cell for each series: the mean of its filled numbers, or its first text."""
    if column.dtype != float:
        return np.asarray(column[first])
    return np.asarray(pd.Series(column).groupby(series).mean())


def scaled_table(
    results: Columns, stated: Stated, settings: Settings, factors: Mapping[str, float]
) -> tuple[Columns, list[Finding]]:
    """Return the table with its uncertainties multiplied by the factor for each part, and notes.

    It has a column for each part, in place of the columns that the parts came from.
    """
    scatter = ["sd", "n"] if has_scatter(results, settings) else []
    table = {k: x for k, x in results.cells.items() if k not in ("u", "U", "k", *scatter)}
    table |= {"dof_random": stated.dof_random} if scatter else {}
    parts = {"u_random": stated.random, "u_systematic": stated.systematic} | stated.components
    notes = []
    for name, factor in factors.items():
        check_number(name, factor, at_least=0)
        u = parts.get(f"u_{name}", np.zeros(len(results)))
        if u.any() or f"u_{name}" in table or name == "random":
            table[f"u_{name}"] = u * factor
        if factor != 1:
            notes.append(
                note("uncertainties-scaled", part=name, factor=float(factor), is_stated=u.any())
            )
    table |= {k: parts[k] * factors["random"] for k, keys in settings.shared if keys == BY_ROW}
    if stated.only_combined.all():
        table = {"u" if name == "u_random" else name: cells for name, cells in table.items()}
    return Columns(table, results.rows), notes
