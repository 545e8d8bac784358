"""The correlations between the components of a vector: from the option, or from the column r."""

from collections.abc import Collection, Sequence

import numpy as np

from kcbayes.arrays import Array, Codes
from kcbayes.errors import bad_option, refusal
from kcbayes.model.labels import artefact_key, find_participants, participant_key
from kcbayes.model.setting_checks import ComponentPair
from kcbayes.model.settings import CORRELATION, Settings
from kcbayes.model.table import Columns, Origin, distinct
from kcbayes.wording.phrases import suggestion

OPTION = "vector_correlations"
_SINGULAR = 1e-12
"""A correlation matrix with an eigenvalue below this gives some direction no uncertainty."""


def correlations_within(
    settings: Settings, whole: Columns, part: Columns
) -> tuple[ComponentPair, ...]:
    """Return the entries for a part of a table. Each must name only what the ``whole`` has."""
    entries, column = settings.vector_correlations, settings.component_column
    if not (entries and column):
        return entries
    known = {
        name: {artefact_key(x): x for x in distinct(whole[name])} if name in whole else {}
        for name in (column, "measurand")
    }
    everyone = find_participants(
        (entry.participant for entry in entries), distinct(whole["participant"]), OPTION
    )
    here = {name: {*part[name]} for name in ("participant", *known) if name in part}
    found = []
    for who, (_, a, b, r, measurand) in zip(everyone, entries, strict=True):
        a, b = (_spelt(x, known[column], "component") for x in (a, b))
        measurand = measurand and _spelt(measurand, known["measurand"], "measurand")
        is_here = who in here["participant"] and {a, b} <= here[column]
        if is_here and (not measurand or measurand in here["measurand"]):
            found.append(ComponentPair(who, a, b, r, measurand))
    return tuple(found)


def _spelt(label: str, known: dict[str, str], kind: str) -> str:
    """Return the table's own spelling of a component or a measurand."""
    if artefact_key(label) not in known:
        hint = suggestion(label, [*known.values()]) if known else "The table names none."
        raise bad_option(OPTION, f'"{label}" is no {kind}. {hint}', f"unknown-{kind}", label=label)
    return known[artefact_key(label)]


def stated_correlations(
    table: Columns,
    measurement: Codes,
    component: Codes,
    names: Sequence[str],
    settings: Settings,
    origin: Origin,
) -> Array:
    """Return measurements × components × components of r, with NaN where none is stated."""
    r = np.full((measurement.max() + 1, len(names), len(names)), np.nan)
    stated = table[CORRELATION] if settings.takes_r and CORRELATION in table else np.array(np.nan)
    if len(names) > 1 and not np.isnan(stated).all():
        header = origin.header(CORRELATION)
        if settings.vector_correlations or len(names) != 2:
            raise refusal("column-r-not-usable", column=header, components=names)
        np.fmax.at(r[:, 0, 1], measurement, stated)
        if (differs := stated < r[measurement, 0, 1]).any():
            raise refusal("r-differs-in-vector", row=table.rows[differs], column=header)
        r[:, 1, 0] = r[:, 0, 1]
    for who, a, b, value in _pairs(settings.vector_correlations, names):
        own = measurement[[participant_key(name) == who for name in table["participant"]]]
        r[own, a, b] = r[own, b, a] = value
    r[:, range(len(names)), range(len(names))] = 1.0

    has = np.zeros(r.shape[:2], dtype=bool)
    has[measurement, component] = True
    of_rows = np.where(has[:, :, None] & has[:, None, :], np.nan_to_num(r), np.eye(len(names)))
    if (singular := (np.linalg.eigvalsh(of_rows)[:, 0] < _SINGULAR)[measurement]).any():
        raise refusal(
            "impossible-vector-correlations",
            participant=distinct(table["participant"][singular]),
            components=len(names),
        )
    return r


def _pairs(
    entries: Collection[ComponentPair], names: Sequence[str]
) -> list[tuple[str, int, int, float]]:
    """Return each participant's key with the places of two components and their one r."""
    place = {artefact_key(name): k for k, name in enumerate(names)}
    found: dict[tuple[str, int, int], float] = {}
    for who, first, second, r, _ in entries:
        if {artefact_key(first), artefact_key(second)} <= place.keys():
            a, b = sorted(place[artefact_key(name)] for name in (first, second))
            if (earlier := found.setdefault((participant_key(who), a, b), r)) != r:
                complaint = (
                    f"{who}, {first} with {second}: given as both {earlier:g} and {r:g}. Keep one "
                    f'value, or tell them apart by a column "measurand".'
                )
                facts = {"participant": who, "r": [earlier, r]}
                raise bad_option(OPTION, complaint, "correlation-given-twice", **facts)
    return [(*key, r) for key, r in found.items()]
