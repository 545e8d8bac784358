"""From the stated uncertainties to the list of error sources."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from kcbayes.arrays import Codes, Mask, Matrix, Vector, correlation_of, ratio, standard_deviation
from kcbayes.errors import bad_option, refusal
from kcbayes.finding import Finding, note, warning
from kcbayes.model.design import Design
from kcbayes.model.error_model import INSTABILITY
from kcbayes.model.labels import BY_ROW, participant_key
from kcbayes.model.setting_checks import R_ROUNDING, Pairs
from kcbayes.model.settings import Settings
from kcbayes.model.source import NOBODY, Source, source_named
from kcbayes.model.table import Columns, grouped
from kcbayes.model.uncertainties import SAME, Stated, groups, is_alike, sharing, visits
from kcbayes.wording.phrases import mention

_ALIKE = 0.1
"""Values within about this share of each other are of one size."""
_SLIGHT = 0.05
"""A systematic uncertainty that varies by less than this share may be meant as one number."""


def error_sources(
    table: Columns,
    stated: Stated,
    design: Design,
    used: Mask,
    V0: Matrix | None,
    settings: Settings,
) -> tuple[tuple[Source, ...], list[Finding]]:
    """Return the sources on all rows of the table, those of V0 first, and notes on them.

    ``used`` are the rows that enter the fit or a DoE.
    """
    who = design.participant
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
            notes.append(note("correlations-apply-to-rest", option="correlations"))
    components = [
        _component(column, keys, table, stated, scale, design, settings, notes)
        for column, keys in sharing(table, settings).items()
        if V0 is None or column in dict(settings.shared)
    ]

    if V0 is not None:
        u, between_rows = correlation_of(V0 * np.outer(scale, scale))
        random = replace(random, u=u, correlation=between_rows)
        systematic = [source for source in systematic if source.name == "systematic"]
        notes.append(note("covariance-replaces-errors", has_components=bool(components)))
    if R is not None and has_phi:
        idle = (np.count_nonzero(R, axis=0) > 1) & (np.bincount(who, stated.systematic) == 0)
        if idle.any():
            names = design.names(idle)
            notes.append(note("idle-correlations", participant=names, option="correlations"))
    stated_sources = [source for source in (*components, *systematic) if source.u.any()]
    of_artefacts = _of_the_artefacts(table, design, settings)
    for source in of_artefacts:
        if source_named(source.name, stated_sources):
            complaint = f"{mention(source.name)} takes that name. Rename the column."
            raise bad_option("shared", complaint, "component-name-taken", name=source.name)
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
    """Return, for each value, the mean of its group."""
    return np.asarray((np.bincount(group, values) / np.bincount(group))[group])


def _least(values: Vector, group: Codes, count: int) -> Vector:
    """Return the smallest value of each of ``count`` groups, or infinity for an empty one."""
    least = np.full(count, np.inf)
    np.minimum.at(least, group, values)
    return least


def _correlated(random: Source, R: Matrix, who: Codes, used: Mask, V0: Matrix | None) -> Source:
    """Return the random source with the participants' correlations R, for a table without φ."""
    if used.sum() > len(R) or V0 is not None:
        raise refusal("correlations-need-systematic", option="correlations")
    between_rows = np.eye(len(used))
    between_rows[np.ix_(used, used)] = R[np.ix_(who[used], who[used])]
    return replace(random, correlation=between_rows)


def _systematic(
    u: Vector, dof: Vector, design: Design, used: Mask, R: Matrix | None, settings: Settings
) -> tuple[list[Source], list[Finding]]:
    """Split the stated systematic uncertainty into φ and whatever is not of the form Xφ."""
    who, count = design.participant, len(design.participants)
    smallest = _least(u[used], who[used], count)
    above = u > smallest[who] * (1 + SAME)
    varies = np.bincount(who[above & used], minlength=count) > 0
    phi_dof = _least(dof[used & ~above], who[used & ~above], count)
    phi = Source("systematic", smallest[who], who, phi_dof, R, kind="participant")
    if not above.any():
        return [phi], []
    varying, is_relative = design.names(varies), settings.relative

    if settings.varying_systematic == "fully-correlated" and varies.any():
        moved = varies
        if R is not None:
            # Theorem 1 needs φ independent of ε, so correlated participants move together.
            cluster = connected_components(R != 0, directed=False)[1]
            moved = np.isin(cluster, cluster[varies])
        in_V0 = Source("systematic", u * moved[who], who, phi_dof, R)
        return [in_V0, phi.scaled(~moved[who])], [
            note("systematic-fully-correlated", participant=varying, is_relative=is_relative),
            warning("fully-correlated-risk", option="varying_systematic"),
        ]

    rest = standard_deviation((u - smallest[who]) * (u + smallest[who])) * above
    specific = Source.by_groups(
        "specific", rest, grouped(who, design.artefact, _statements(u)), dof
    )
    if not varies.any():
        return [specific, phi], []
    slight = varies & (-_least(-u[used], who[used], count) < smallest * (1 + _SLIGHT))
    split = note(
        "systematic-varies",
        participant=varying,
        is_relative=is_relative,
        slight=design.names(slight),
        slight_share=_SLIGHT,
    )
    return [specific, phi], [split]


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
        raise refusal(
            "impossible-correlations",
            participant=involved,
            eigenvalue=values[0],
            option="correlations",
        )
    return matrix


def _component(
    column: str,
    keys: tuple[str, ...],
    table: Columns,
    stated: Stated,
    scale: Vector,
    design: Design,
    settings: Settings,
    notes: list[Finding],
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
    if np.bincount(group, u > 0).max() < 2 and dict(settings.shared)[column] != ("participant",):
        notes.append(note("component-not-shared", column=column, component=column))
    elif (source.owners(design.participant)[group[u > 0]] == NOBODY).any():
        notes.append(
            note("component-crosses-participants", column=column, component=column, by=keys)
        )
    if is_alike(u, group, design.participant).all():
        return replace(source, kind="participant")
    if design.given is None and is_alike(u, group, design.artefact).all():
        return replace(source, kind="artefact")
    if is_alike(absolute, group, group).all():
        return source
    if not is_alike(ratio(absolute, np.abs(table["value"])), group, group).all():
        notes.append(note("component-varies", column=column, component=column))
    elif not settings.relative:
        notes.append(warning("component-proportional", column=column, component=column))
    return source


def _of_the_artefacts(table: Columns, design: Design, settings: Settings) -> list[Source]:
    """Return the instability, which is 0 until it is estimated, and a given reference's error."""
    sources, exact = [], np.full(design.rows, np.inf)
    if (size := settings.instability) is not None:
        u = np.full(design.rows, 0.0 if isinstance(size, str) else size)
        sources.append(Source.by_groups(INSTABILITY, u, visits(table), exact, "transit"))
    if design.u_given is not None:
        u, group = design.u_given[design.artefact], design.artefact % len(design.artefacts)
        sources.append(Source.by_groups("reference", u, group, exact, "given"))
    return sources
