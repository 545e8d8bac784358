"""The changes between two drafts, as sentences and tables."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.evaluation.spelling import in_items
from kcbayes.finding import Finding
from kcbayes.model.settings import OF_METHODS
from kcbayes.report.fit_tables import en_column
from kcbayes.report.method_text import column_in_words, method_words, option_in_words
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import Column, Table, labels, quantity, without
from kcbayes.results.findings import answers_among, findings, notes_among
from kcbayes.results.labelling import K_EXPANDED
from kcbayes.results.precise import Precise
from kcbayes.wording.phrases import Spelling, listing

_OF_CELLS = ("input-changed", "result-added", "result-removed")
_IN_TABLES = (*_OF_CELLS, "option-changed", "en-crossed")
_DEFAULTS = {"weights": "inverse-variance", "estimator": "least squares", "bias": "free"}
_MOST_ROWS = 120


def change_items(
    changes: xr.Dataset, spelling: Spelling | None, everything: bool = False
) -> list[Table | str]:
    """Return what was changed, and what has moved.

    Without a ``spelling``, the options are in the participants' words. A long table is cut short,
    unless ``everything`` is wanted.
    """
    most = None if everything else _MOST_ROWS
    stored = findings(changes)
    found, (outcome,) = notes_among(stored), answers_among(stored)
    cells = [each for each in found if each.code in _OF_CELLS]
    options = [each for each in found if each.code == "option-changed"]
    rest = [each.message for each in found if each.code not in _IN_TABLES]
    if most and len(rest) > most:
        rest = [*rest[:most], f"There are {len(rest) - most:,} more changes of these kinds."]
    if outcome.data["doe"]:
        rest += _crossings([each for each in found if each.code == "en-crossed"], most)
    if "measurand" not in changes.dims:
        changes = changes.expand_dims(measurand=[""])
    tables = [
        _cells(cells),
        _options(options, spelling),
        *(_moved(changes, name, most) for name in ("reference_value", "doe")),
    ]
    shown = (_cut(without(table), most) for table in tables if table.columns[0].text)
    return [" ".join([outcome.message, *rest]), *shown]


def _crossings(found: list[Finding], most: int | None) -> list[str]:
    """Return the sentences on whose |En| has crossed 1, with the measurands where it has."""
    sentences = []
    for is_above, words in (True, "now above 1"), (False, "no longer above 1"):
        places: dict[str, list[str]] = {}
        for each in (each for each in found if (abs(each.data["new"]) > 1) == is_above):
            places.setdefault(each.where["participant"], []).extend(each.places("measurand"))
        names = [f"{who} ({listing(own)})" if own else who for who, own in places.items()]
        sentences += [f"|En| is {words} for {listing(names, most or len(names))}."] if names else []
    return sentences or ["Nobody's |En| has crossed 1."]


def _cut(table: Table, most: int | None) -> Table:
    if most is None or (rows := len(table.columns[0].text)) <= most:
        return table
    columns = [replace(x, values=x.values[:most], text=x.text[:most]) for x in table.columns]
    return Table(table.title, columns, f"{table.caption} {rows - most:,} more rows are not shown.")


def _measurands(found: list[Finding]) -> Column:
    """Return the column of the measurands that findings are about, or an empty one."""
    names = [listing(each.places("measurand")) for each in found]
    return labels("measurand", [name or ("all" if any(names) else "") for name in names])


def _cells(found: list[Finding]) -> Table:
    def texts(each: Finding) -> tuple[str, str, str]:
        if each.code == "input-changed":
            return column_in_words(each.where["column"]), each.data["old"], each.data["new"]
        if each.code == "result-added":
            return "result", "", each.data["value"]
        return "result", each.data["value"], "removed"

    is_numeric = all(each.data.get("is_number", True) for each in found)
    what, old, new = ([texts(each)[k] for each in found] for k in range(3))
    columns = [
        _measurands(found),
        *(
            labels(kind, [x.where.get(kind, "") for x in found])
            for kind in ("participant", "artefact")
        ),
        labels("entry", what),
        *(replace(labels(h, x), numeric=is_numeric) for h, x in (("before", old), ("now", new))),
    ]
    return Table("Changes to the reported results", columns)


def _options(found: list[Finding], spelling: Spelling | None) -> Table:
    def value(option: str, x: Any) -> str:
        if x is None:
            x = _DEFAULTS.get(option, "none") if spelling is None else "default"
        if x is True:
            return "yes"
        if spelling is None and option in OF_METHODS and isinstance(x, str):
            return method_words(x).label
        return listing(in_items(x), 100)

    names = [each.where["option"] for each in found]
    spelt = [spelling(name, None) if spelling else option_in_words(name) for name in names]
    columns = [_measurands(found), labels("choice", spelt)]
    for header, end in ("before", "old"), ("now", "new"):
        columns.append(labels(header, map(value, names, (each.data[end] for each in found))))
    return Table("Changes to the method", columns)


def _scales(changes: xr.Dataset, name: str, end: str) -> Iterator[Shown]:
    """Yield the unit in which each measurand's figures of one draft are shown."""
    u = np.fmin(changes[f"u_{name}_old"].values, changes[f"u_{name}_new"].values)
    units, relative = (changes[f"{x}_{end}"].values for x in ("unit", "relative"))
    for unit, is_relative, own in zip(units, relative, u, strict=True):
        yield Shown.of(None if is_relative and name == "doe" else str(unit), own)


def _moved(changes: xr.Dataset, name: str, most: int | None) -> Table:
    """Return the reference values or the DoE that have moved. Of too many, the largest shifts."""
    at = k, j = np.nonzero(changes[f"{name}_moved"].values)
    u = {end: changes[f"u_{name}_{end}"].values for end in ("old", "new")}
    least = np.fmin(u["old"], u["new"])
    if most and len(k) > most:
        size = np.nan_to_num(np.abs(changes[f"{name}_shift"].values) / np.where(least, least, 1))
        size = np.where(changes["crossed"], np.inf, size) if name == "doe" else size
        order = np.argsort(-size[at], kind="stable")
        at = k, j = k[order], j[order]
    dim, symbol = ("participant", "D") if name == "doe" else ("artefact", "y")
    names = changes[dim].values[j]
    is_named = name == "doe" or changes[f"u_{name}_new"].count(dim).max() > 1 or len({*k}) < len(k)
    columns = [labels("measurand", changes["measurand"].values[k])]
    columns += [labels(dim, names)] if is_named else []
    scales = {end: np.array([*_scales(changes, name, end)], object)[k] for end in u}

    def column(header: str, x: Precise, digits: Any, end: str) -> Column:
        units, factor = scales[end][:, 0].tolist(), scales[end][:, 1].astype(float)
        x = x if (factor == 1).all() else Precise(x.nearest * factor)
        return quantity(header, x, digits * factor, units)

    ends = ("before", "old"), ("now", "new")
    for when, end in ends:
        x = Precise.of(changes, f"{name}_{end}")[at]
        columns.append(column(f"{symbol} {when}", x, least[at], end))
    columns.append(column("shift", Precise(changes[f"{name}_shift"].values[at]), least[at], "new"))
    for when, end in ends:
        U = K_EXPANDED * u[end][at]
        columns.append(column(f"U {when}", Precise(U), U, end))
    if name != "doe":
        caption = "y is the reference value, and U its expanded uncertainty (k = 2)."
        return Table("Reference values that have changed", columns, caption)
    crossed = {*np.flatnonzero(changes["crossed"].values[at]).tolist()}
    for when, end in ends:
        columns.append(
            replace(en_column(f"En {when}", changes[f"en_{end}"].values[at]), bold=crossed)
        )
    columns.append(labels("", ["crossed 1" if i in crossed else "" for i in range(len(k))]))
    caption = "D is the DoE, U its expanded uncertainty (k = 2), and En = D / U."
    return Table("Degrees of equivalence that have changed", columns, caption)
