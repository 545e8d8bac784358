"""A table whose stated uncertainties are multiplied."""

from collections.abc import Mapping

import numpy as np

from kcbayes.errors import check_number
from kcbayes.model.columns import Columns
from kcbayes.model.labels import BY_ROW
from kcbayes.model.settings import Settings
from kcbayes.model.stated import Stated
from kcbayes.model.table import has_scatter


def scaled_table(
    results: Columns, stated: Stated, settings: Settings, factors: Mapping[str, float]
) -> tuple[Columns, list[str]]:
    """Return the table with a column for each part, in place of what they came from. Also notes."""
    scatter = ["sd", "n"] * has_scatter(results, settings)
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
            effect = "" if u.any() else ", but the table has none"
            notes.append(f"The stated {name} uncertainties were scaled by {factor:g}{effect}.")
    table |= {k: parts[k] * factors["random"] for k, keys in settings.shared if keys == BY_ROW}
    if stated.only_combined.all():
        table = {"u" if name == "u_random" else name: cells for name, cells in table.items()}
    return Columns(table, results.rows), notes
