"""The sources that rows share by their labels: a budget's components, and the artefacts' own."""

from dataclasses import replace

import numpy as np

from kcbayes.arrays import Vector, ratio
from kcbayes.model.columns import Columns
from kcbayes.model.design import Design
from kcbayes.model.error_model import INSTABILITY
from kcbayes.model.labels import BY_ROW
from kcbayes.model.settings import Settings
from kcbayes.model.sharing import groups, is_alike, visits
from kcbayes.model.source import NOBODY, Source
from kcbayes.model.stated import Stated
from kcbayes.wording.phrases import listing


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
