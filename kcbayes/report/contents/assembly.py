"""Put a report together from its results."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import xarray as xr

from kcbayes.errors import FindingWarning, refusal
from kcbayes.evaluation.artefact_check import ArtefactCheck
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import FEW, Series
from kcbayes.evaluation.spelling import as_flag
from kcbayes.evaluation.supported import supporting
from kcbayes.finding import Finding, note, warning
from kcbayes.report.anonymity import without_cells
from kcbayes.report.change_tables import change_items
from kcbayes.report.contents import artefacts, participants, pilot_notes, shared
from kcbayes.report.contents.appendix import appendix, posterior
from kcbayes.report.contents.cautions import for_readers
from kcbayes.report.contents.link import link_appendix
from kcbayes.report.contents.measurands import checked_artefacts
from kcbayes.report.contents.sheets import series_sheets, sheets
from kcbayes.report.contents.vectors import VectorContents
from kcbayes.report.document import Document, Item, Points, Section, sections
from kcbayes.report.pilot_table import readable
from kcbayes.report.supported_tables import supported_items

_MISSING, _CHANGES = "Missing measurands", "Changes since the previous draft"


@dataclass(frozen=True)
class Wanted:
    """Which documents are asked for, and what is added to them. These are options of the report."""

    pilot_notes: bool = False
    full: bool = False
    supported: bool = False

    @property
    def has_report(self) -> bool:
        return self.full or not self.pilot_notes

    @property
    def has_notes(self) -> bool:
        return self.full or self.pilot_notes


class Report:
    """One set of results as a document to read, and as one of tables for a workbook.

    ``left_out`` are the findings on the measurands that were skipped or have failed. ``changes``
    are those since an earlier draft.
    """

    def __init__(
        self,
        title: str,
        evaluations: Mapping[str, Evaluation],
        wanted: Wanted,
        left_out: Sequence[Finding],
        changes: xr.Dataset | None = None,
    ) -> None:
        self._supporting = {
            name: supporting(replace(e, result=e.estimates))
            for name, e in evaluations.items()
            if wanted.supported
        }
        self._title, self._evaluations, self._wanted = title, evaluations, wanted
        self._left_out, self._changes = left_out, changes

    def _supported(self, to_read: bool, only: str | None = None, each: bool = True) -> list[Item]:
        """Return any supported uncertainties: of ``only`` one measurand or of all.

        Those of all are for ``each``, or as an overview.
        """
        if not self._supporting:
            return []
        own = self._supporting if only is None else {only: self._supporting[only]}
        return [
            *supported_items(own, as_flag, each, not each, readable if to_read else lambda x: x)
        ]

    def _on_changes(self, everything: bool = False) -> list[Section]:
        if self._changes is None:
            return []
        return sections({_CHANGES: change_items(self._changes, None, everything)})

    @cached_property
    def _series(self) -> Series:
        return Series(self._evaluations, self._left_out)

    def _for_participants(self) -> list[Section]:
        """Return the report, with the measurands that it lacks and any changes."""
        (name, first), *others = self._evaluations.items()
        supported = self._supported(True, each=len(self._evaluations) <= FEW)
        if first.is_vector:
            summary, *body = VectorContents(self._series).for_participants()
        elif others:
            summary, *body = participants.of_several(self._series, supported)
        else:
            summary, *body = participants.of_one(name, first, supported)
        lacking = sections({_MISSING: [*map(for_readers, map(_bare, self._left_out))]})
        at = max(k for k, section in enumerate(body) if section.title == shared.REFERENCES)
        return [summary, *lacking, *body[:at], *self._on_changes(), *body[at:]]

    def _for_pilot(self) -> list[Section]:
        (name, first), *others = self._evaluations.items()
        if first.is_vector:
            notes = VectorContents(self._series).for_pilot()
        elif others:
            notes = pilot_notes.of_several(self._series, checked_artefacts(self._series))
        else:
            notes = pilot_notes.of_one(name, first)
        notes = [*_on_left_out(self._left_out, list(self._evaluations)), *notes]
        if self._wanted.has_report:
            return notes
        supported = self._supported(True, each=len(self._evaluations) <= FEW)
        return [*notes, *sections({shared.SUPPORTED: supported}), *self._on_changes()]

    def to_read(self) -> Document:
        """Return the document for a page or for Word."""
        wanted, each = self._wanted, self._evaluations
        parts = {"": self._for_participants() if wanted.has_report else self._for_pilot()}
        if wanted.full:
            parts["Notes for the pilot"] = self._for_pilot()
        if next(iter(each.values())).is_vector:
            return Document(self._title, parts)
        if len(each) == 1:
            (e,) = each.values()
            parts["Appendix"] = _appendix(e) if wanted.full else posterior(e)
        elif len(each) <= FEW:
            s = self._series
            for name, shown, e in zip(s.axis.names, s.axis.shown, s.evaluations, strict=True):
                own = [*pilot_notes.of_one(name, e), *_appendix(e)] if wanted.full else posterior(e)
                parts[f"Appendix for {shown}"] = own
        return Document(self._title, {name: own for name, own in parts.items() if own})

    def _with_supported(self, part: list[Section], only: str | None, each: bool) -> list[Section]:
        """Return a part of the workbook with any supported uncertainties, before its method."""
        at = [section.title for section in part].index(shared.METHOD)
        own = sections({shared.SUPPORTED: self._supported(False, only, each)})
        return [*part[:at], *own, *part[at:]]

    def in_tables(self) -> Document:
        """Return the document for a workbook."""
        each, parts = self._evaluations, {}
        if next(iter(each.values())).is_vector:
            first = VectorContents(self._series).sheets()
        elif len(each) == 1:
            first = self._with_supported(sheets(*each.values()), None, True)
        else:
            of_all = series_sheets(each, self._series, checked_artefacts(self._series))
            first = self._with_supported(of_all, None, False)
            for name, e in each.items() if self._wanted.full or len(each) <= FEW else ():
                parts[f"Measurand {name}"] = self._with_supported(sheets(e), name, True)
        opening = _on_left_out(self._left_out, list(each))
        return Document(self._title, {"": [*opening, *first, *self._on_changes(True)], **parts})


def _bare(found: Finding) -> Finding:
    return replace(found, reasons=())


def _on_left_out(found: Sequence[Finding], kept: Sequence[str]) -> list[Section]:
    """Return the section that says which measurands a report lacks and why, if it lacks any."""
    items: list[Item] = []
    for each in found:
        items.append(_bare(each).worded(as_flag))
        if each.reasons:
            items.append(Points([reason.worded(as_flag) for reason in each.reasons]))
    if found and len(kept) == 1:
        items.append(note("one-measurand-left", measurand=kept[0]).message)
    return sections({_MISSING: items})


def _appendix(e: Evaluation) -> list[Section]:
    return link_appendix(e) if e.chain else appendix(e)


class ArtefactReport:
    """The check of the artefacts alone. It has no result, no note and no input that tells a DoE."""

    def __init__(self, title: str, check: ArtefactCheck, left_out: Sequence[Finding]) -> None:
        if check.rows.empty:
            raise refusal("no-artefact-to-check")
        if check.may_scale:
            warnings.warn(FindingWarning(warning("scale-error-may-show")), stacklevel=1)
        for each in check.on_unchecked:
            warnings.warn(FindingWarning(each), stacklevel=1)
        self._title, self._check = title, check
        self._opening = _on_left_out([*map(without_cells, left_out)], check.axis.names)

    def to_read(self) -> Document:
        table = artefacts.artefacts_table(self._check, is_printed=True)
        return self._with(shared.printed(table, most=200))

    def in_tables(self) -> Document:
        return self._with(artefacts.artefacts_table(self._check))

    def _with(self, table: Item) -> Document:
        items = [*artefacts.on_the_artefacts(self._check), table]
        return Document(
            self._title,
            {
                "": [
                    *self._opening,
                    Section("Results relative to each participant's mean offset", items),
                ]
            },
        )
