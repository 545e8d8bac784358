"""From the stated uncertainties to the list of error sources."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from kcbayes.arrays import Codes, Mask, Matrix, Vector, correlation_of, ratio, standard_deviation
from kcbayes.errors import InputError
from kcbayes.model.design import Design
from kcbayes.model.error_model import INSTABILITY
from kcbayes.model.labels import BY_ROW, participant_key
from kcbayes.model.setting_checks import R_ROUNDING, Pairs
from kcbayes.model.settings import Settings
from kcbayes.model.source import NOBODY, Source, source_named
from kcbayes.model.table import Columns, grouped
from kcbayes.model.uncertainties import SAME, Stated, groups, is_alike, sharing, visits
from kcbayes.wording.phrases import listing

FULLY_CORRELATED_WARNING = (
    "Warning: a fully correlated systematic error that varies between rows is part of V0. GLS "
    "then estimates it from that variation, and can report less uncertainty than was stated."
)
_ALIKE = 0.1
"""Values within about this share of each other are of one size."""
_SLIGHT = 0.05


def error_sources(
    table: Columns,
    stated: Stated,
    design: Design,
    used: Mask,
    V0: Matrix | None,
    settings: Settings,
) -> tuple[tuple[Source, ...], list[str]]:
    """Return the sources on all rows of the table, those of V0 first, and notes on them.

    ``used`` are the rows that enter the fit or a DoE.
    """
    who, count = design.participant, len(design.participants)
    scale = 1 / table["value"] if settings.relative else np.ones(len(who))
    R = correlation_matrix(settings.correlations, design.participants)
    has_phi = "u_systematic" in table or bool(stated.systematic.any())

    rows = np.arange(len(who))
    random = Source("random", stated.random * scale, rows, stated.dof_random, kind="row")
    level = _levels(table["value"], stated.systematic, design, used) if settings.relative else 1.0
    systematic, notes = _systematic(
        stated.systematic / level, stated.dof_systematic, design, used, R, settings
    )
    if not has_phi and R is not None:
        random = _correlated(random, R, who, used, V0)
        if settings.shared:
            notes.append("Correlations apply to the part of u that no shared component takes.")
    components = [
        component(column, keys, table, stated, scale, design, settings, notes)
        for column, keys in sharing(table, settings).items()
        if V0 is None or column in dict(settings.shared)
    ]

    if V0 is not None:
        u, between_rows = correlation_of(V0 * np.outer(scale, scale))
        random = replace(random, u=u, correlation=between_rows)
        systematic = [source for source in systematic if source.name == "systematic"]
        notes.append(
            "random_covariance stands for every error but the participants' φ"
            f"{' and the components that shared names' * bool(components)}."
        )
    else:
        repeated = np.bincount(who[stated.only_combined & used], minlength=count) > 1
        if repeated.any():
            notes.append(
                f"Several rows of {listing(design.names(repeated))} have only a combined "
                "uncertainty, so they count as independent and average down. Give u_systematic if "
                "they share an error."
            )
    if R is not None and has_phi:
        idle = (np.count_nonzero(R, axis=0) > 1) & (np.bincount(who, stated.systematic) == 0)
        if idle.any():
            notes.append(
                f"Correlations apply to u_systematic, so those of {listing(design.names(idle))}, "
                "where it is 0, have no effect."
            )
    stated_sources = [source for source in (*components, *systematic) if source.u.any()]
    of_artefacts = of_the_artefacts(table, design, settings)
    for source in of_artefacts:
        if source_named(source.name, stated_sources):
            raise InputError(
                f"shared: the option {source.name} takes that name. Rename the column."
            )
    return (random, *sorted([*stated_sources, *of_artefacts], key=lambda s: s.in_A)), notes


def _statements(u: Vector) -> Codes:
    """Group equal uncertainties, which a conversion of unit leaves unequal in their last digits."""
    mantissa, exponent = np.frexp(u)
    return grouped(exponent, mantissa.round(10))


def _levels(values: Vector, u: Vector, design: Design, used: Mask) -> Vector:
    """Return the value to which each row's systematic uncertainty is relative.

    One statement about values of one size is one relative uncertainty, however the readings drift.
    So rows with the same u share their mean value: on one artefact, or on several alike in size.
    """
    statement = grouped(design.participant, _statements(u), used)
    cell = grouped(statement, design.artefact)
    level = _means(values, cell)
    order = np.lexsort((level, statement))
    starts = (np.diff(statement[order]) != 0) | (np.diff(np.log(level[order])) > _ALIKE)
    alike = np.r_[0, starts.cumsum()][np.argsort(order)]
    least, largest = (sign * _least(sign * level, alike, len(level))[alike] for sign in (1, -1))
    return np.where(np.log(largest / least) <= _ALIKE, _means(level, alike), level)


def _means(values: Vector, group: Codes) -> Vector:
    return np.asarray((np.bincount(group, values) / np.bincount(group))[group])


def _least(values: Vector, group: Codes, count: int) -> Vector:
    least = np.full(count, np.inf)
    np.minimum.at(least, group, values)
    return least


def _correlated(random: Source, R: Matrix, who: Codes, used: Mask, V0: Matrix | None) -> Source:
    """Without φ, correlations can only be between the participants' single results."""
    if used.sum() > len(R) or V0 is not None:
        raise InputError(
            "Correlations apply to u_systematic, which the table does not have. They can apply "
            "to u only where every participant has one row. Split u into u_random and u_systematic."
        )
    between_rows = np.eye(len(used))
    between_rows[np.ix_(used, used)] = R[np.ix_(who[used], who[used])]
    return replace(random, correlation=between_rows)


def _systematic(
    u: Vector, dof: Vector, design: Design, used: Mask, R: Matrix | None, settings: Settings
) -> tuple[list[Source], list[str]]:
    """Split the stated systematic uncertainty into φ and whatever is not of the form Xφ."""
    who, count = design.participant, len(design.participants)
    smallest = _least(u[used], who[used], count)
    above = u > smallest[who] * (1 + SAME)
    varies = np.bincount(who[above & used], minlength=count) > 0
    phi_dof = _least(dof[used & ~above], who[used & ~above], count)
    phi = Source("systematic", smallest[who], who, phi_dof, R, kind="participant")
    if not above.any():
        return [phi], []
    varying = listing(design.names(varies))
    quantity = "The relative u_systematic" if settings.relative else "u_systematic"

    if settings.varying_systematic == "fully-correlated" and varies.any():
        moved = varies
        if R is not None:
            # Theorem 1 needs φ independent of ε, so correlated participants move together.
            cluster = connected_components(R != 0, directed=False)[1]
            moved = np.isin(cluster, cluster[varies])
        in_V0 = Source("systematic", u * moved[who], who, phi_dof, R)
        note = f"{quantity} varies between the rows of {varying}, and is fully correlated."
        return [in_V0, phi.scaled(~moved[who])], [note, FULLY_CORRELATED_WARNING]

    rest = standard_deviation((u - smallest[who]) * (u + smallest[who])) * above
    specific = Source.by_groups(
        "specific", rest, grouped(who, design.artefact, _statements(u)), dof
    )
    note = (
        f"{quantity} varies between the rows of {varying}. For each, the smallest is taken as "
        'common to all its rows (φ), and the rest, in quadrature, as the source "specific".'
    )
    slight = varies & (-_least(-u[used], who[used], count) < smallest * (1 + _SLIGHT))
    if slight.any():
        note += (
            f" That of {listing(design.names(slight))} varies by under {100 * _SLIGHT:g} %, but "
            "even 1 % leaves a rest of 14 %, which can hide a misfit. If it is meant as one "
            "uncertainty, give the same number in each row."
        )
    return [specific, phi], [note] if varies.any() else []


def correlation_matrix(pairs: Pairs, participants: Sequence[str]) -> Matrix | None:
    """Return the participants' correlation matrix, or None where it is the identity."""
    if not pairs:
        return None
    position = {participant_key(name): i for i, name in enumerate(participants)}
    cells = [
        (position[participant_key(a)], position[participant_key(b)], r)
        for a, b, r in pairs
        if r and participant_key(a) in position and participant_key(b) in position
    ]
    if not cells:
        return None
    matrix = np.eye(len(participants))
    for i, j, r in cells:
        matrix[i, j] = matrix[j, i] = r
    linked = np.flatnonzero(np.count_nonzero(matrix, axis=0) > 1)
    values, vectors = np.linalg.eigh(matrix[np.ix_(linked, linked)])
    if values[0] < -R_ROUNDING * len(linked):
        involved = [participants[i] for i in linked[np.abs(vectors[:, 0]) > 1e-6]]
        raise InputError(
            f"The correlations between {listing(involved)} cannot all hold at once: their matrix "
            f"is not positive semi-definite (it has the eigenvalue {values[0]:.3g}). Check their "
            "signs and sizes, and whether a pair is missing."
        )
    return matrix


def component(
    column: str,
    keys: tuple[str, ...],
    table: Columns,
    stated: Stated,
    scale: Vector,
    design: Design,
    settings: Settings,
    notes: list[str],
) -> Source:
    """Return a column's source. One that ``shared`` names belongs to A if it has the form Xφ."""
    name, absolute = column.removeprefix("u_"), stated.components[column]
    u = absolute * scale
    if column not in dict(settings.shared):
        group = groups(table, keys, empty=[""])  # u_round needs a round, so a dash names one
        return Source.by_groups(name, u, group, np.full(len(u), settings.dof or np.inf))
    group = groups(table, keys)
    source = Source.by_groups(name, u, group, stated.dof)
    if keys == BY_ROW:
        return replace(source, kind="row")
    if np.bincount(group, u > 0).max() < 2 and keys != ("participant",):
        notes.append(f"No two rows share {column}: it is 0, or their labels differ.")
    elif (source.owners(design.participant)[group[u > 0]] == NOBODY).any():
        notes.append(
            f"{column} is one error for all rows with the same {listing(keys)}, whichever "
            'participant has them. If each has its own, add "participant".'
        )
    if is_alike(u, group, design.participant).all():
        return replace(source, kind="participant")
    if design.given is None and is_alike(u, group, design.artefact).all():
        return replace(source, kind="artefact")
    if is_alike(absolute, group, group).all():
        return source
    if not is_alike(ratio(absolute, np.abs(table["value"])), group, group).all():
        notes.append(
            f"{column} varies between rows that share it. GLS learns of that error from the "
            "variation, which is sound only if the error really is in proportion to it."
        )
    elif not settings.relative:
        notes.append(
            f"Warning: {column} is in proportion to the values that share it, so GLS can take "
            "their scatter for that error, and pull the results towards 0. Set relative."
        )
    return source


def of_the_artefacts(table: Columns, design: Design, settings: Settings) -> list[Source]:
    """Return the instability, which is 0 until it is estimated, and a given reference's error."""
    sources, exact = [], np.full(design.rows, np.inf)
    if (size := settings.instability) is not None:
        u = np.full(design.rows, 0.0 if isinstance(size, str) else size)
        sources.append(Source.by_groups(INSTABILITY, u, visits(table), exact, "transit"))
    if design.u_given is not None:
        u, group = design.u_given[design.artefact], design.artefact % len(design.artefacts)
        sources.append(Source.by_groups("reference", u, group, exact, "given"))
    return sources
