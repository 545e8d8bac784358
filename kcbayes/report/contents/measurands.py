"""Pieces that show a spectrum, or several named measurands, together."""

from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from kcbayes.errors import InputError
from kcbayes.evaluation.artefact_check import ArtefactCheck, could_check
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import FEW, Axis, Series
from kcbayes.finding import Finding
from kcbayes.report.contents import shared
from kcbayes.report.contents.comparison import results_picture
from kcbayes.report.contents.link import link_method
from kcbayes.report.contents.shared import MOST_DRAWN, picture
from kcbayes.report.document import Item
from kcbayes.report.finding_items import abridged
from kcbayes.report.fit_tables import steps_table
from kcbayes.report.known_table import known_tables
from kcbayes.report.method_equations import method_items
from kcbayes.report.pilot_table import pilot_tables, readable
from kcbayes.report.plots.across_measurands import doe_series, en_map
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import Heading, Table, in_unit, labels, without
from kcbayes.report.validation_tables import measurands_table
from kcbayes.wording.phrases import listing

_MOST_LISTED = 120


def series_notes(s: Series) -> list[Finding]:
    """Return the notes and warnings of all the measurands, abridged where they are many."""
    each = {name: e.findings for name, e in zip(s.axis.shown, s.evaluations, strict=True)}
    return abridged(each, in_report=True)


def methods_of(each: Mapping[str, Evaluation], axis: Axis | None = None) -> list[Item]:
    """Return the method of some measurands, which go by their names as the ``axis`` shows them.

    Where they have several methods, each stands once, below the names of its measurands.
    """
    any_excluded = any(e.comparison.excluded for e in each.values())
    groups: dict[tuple[Item, ...], list[str]] = {}
    for (shown, e), name in zip(each.items(), axis.names if axis else each, strict=True):
        own = link_method(e, name) if e.chain else method_items(e.comparison, any_excluded)
        groups.setdefault(tuple(own), []).append(shown)
    items: list[Item] = []
    for method, names in groups.items():
        if axis and len(groups) > 1:
            chosen = [name in {*names} for name in axis.shown]
            names = axis.stretches(chosen) if len(each) > FEW else names
            items.append(Heading(f"For {listing(names, len(names))}"))
        items += method
    return items


def checked_artefacts(s: Series) -> ArtefactCheck | None:
    """Return the check of the artefacts over all the measurands, or None if none can be made."""
    comparisons = {name: e.comparison for name, e in zip(s.axis.names, s.evaluations, strict=True)}
    if not s.is_link and any(map(could_check, comparisons.values())):
        with suppress(InputError):  # Without free biases, the artefacts need not be linked.
            return ArtefactCheck(comparisons, left_out=s.left_out)
    return None


def reference_values(s: Series) -> Table:
    """Return the table of every measurand's reference values."""
    table = measurands_table(dict(zip(s.axis.shown, s.evaluations, strict=True)))
    if not any(e.is_validated for e in s.evaluations):
        table = without(table, "coverage probability")
    if any("artefact" in e.comparison.table for e in s.evaluations):
        return without(table, "discrepant", "validation")
    return without(table, "discrepant", "validation", "artefact")


def series_results(s: Series) -> list[Item]:
    """Return the reference values and each measurand's picture, if the measurands are few."""
    relative = pilot_tables(dict(zip(s.axis.shown, map(readable, s.results), strict=True)))
    first = [shared.printed(table, _MOST_LISTED) for table in relative]
    if s.is_link or len(s.evaluations) > FEW:
        return first
    pictures = [
        results_picture(e.comparison, e.fit, f" for {name}")
        for name, e in zip(s.axis.shown, s.evaluations, strict=True)
        if len(e.comparison.participants) <= MOST_DRAWN
    ]
    own = [
        shared.printed(replace(table, title=f"{table.title}: {name}"))
        for name, e in zip(s.axis.shown, s.evaluations, strict=True)
        for table in known_tables(e.comparison, e.fit, readable(e.fit)) + steps_table(e.fit)
    ]
    return [*first, *own, shared.printed(reference_values(s), _MOST_LISTED), *pictures]


def series_doe(s: Series) -> list[Item]:
    """Return the pictures of the DoE along the measurands, and their table if those are few."""
    if len(s.evaluations) <= FEW and not s.axis.is_spectrum:
        s = copy(s)
        s.axis = s.axis.evenly_spaced()
    _, U, unit = s.common_scale()
    shown, found = Shown.of(unit, U / 2), list[Item]()
    is_divided = unit is None and not all(e.comparison.settings.relative for e in s.evaluations)
    scale = " The DoE are taken over the reference values." if is_divided else ""
    scale += shared.on_ratios(shown)
    if unit == "U":
        scale += " The units differ, so each DoE is taken over its U."
    if len(s.participants) <= MOST_DRAWN:
        gaps = " Grey marks no result." if np.isnan(s.en).any() or s.axis.gaps else ""
        dots = " A white dot marks a discrepant result." if s.discrepant.any() else ""
        found.append(picture(en_map, s, f"En, the DoE over its U (k = 2).{dots}{gaps}"))
        caption = f"Each participant's DoE, with its U as a band about 0, on common scales.{scale}"
        found += shared.by_participants(doe_series, s, s.participants, caption)
    if len(s.evaluations) <= FEW:
        units = [Shown.for_doe(result) for result in s.results]
        factors = np.array([[each.factor] for each in units])
        title, headers = in_unit(shared.DOE, units[0].unit), s.axis.shown
        if len({*units}) > 1:
            pairs = zip(headers, units, strict=True)
            title, headers = shared.DOE, [in_unit(f"{name}: DoE", x.unit) for name, x in pairs]
        cells = shared.with_U(headers, (factors * s.doe).T, (factors * s.U).T, np.isfinite(s.doe).T)
        caption = "Each DoE ± its U (k = 2). Bold ones exceed it."
        found.append(Table(title, [labels("participant", s.participants), *cells], caption))
    return found
