"""Put a report together from its results."""

import warnings
from collections.abc import Mapping
from functools import cached_property

from kcbayes.errors import FindingWarning, refusal
from kcbayes.evaluation.artefact_check import ArtefactCheck
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import FEW, Series
from kcbayes.finding import warning
from kcbayes.report.contents import artefacts, shared
from kcbayes.report.contents.appendix import appendix, posterior
from kcbayes.report.contents.comparison import body
from kcbayes.report.contents.link import link_appendix, link_body
from kcbayes.report.contents.measurands import checked_artefacts, reference_values, series_body
from kcbayes.report.contents.sheets import series_sheets, sheets
from kcbayes.report.document import Document, Item, Section, sections


class Report:
    """One set of results as a document to read, and as one of tables for a workbook."""

    def __init__(self, title: str, evaluations: Mapping[str, Evaluation], full: bool) -> None:
        self._title, self._evaluations, self._full = title, evaluations, full

    @cached_property
    def _series(self) -> tuple[Series, ArtefactCheck | None]:
        series = Series(self._evaluations)
        return series, checked_artefacts(series)

    def to_read(self) -> Document:
        """Return the document for a page or for Word."""
        if len(self._evaluations) == 1:
            (e,) = self._evaluations.values()
            parts = {"": _body(e), "Appendix": _appendix(e) if self._full else posterior(e)}
        else:
            s = self._series[0]
            parts = {"": series_body(*self._series)}
            if len(s.evaluations) <= FEW:
                for name, e in zip(s.axis.shown, s.evaluations, strict=True):
                    own = [*_body(e), *_appendix(e)] if self._full else posterior(e)
                    parts[f"Measurand {name}"] = own
            elif self._full and not s.is_link:
                parts["Appendix"] = sections({"Results": [shared.printed(reference_values(s))]})
        return Document(self._title, {name: own for name, own in parts.items() if own})

    def in_tables(self) -> Document:
        """Return the document for a workbook."""
        if len(self._evaluations) == 1:
            return Document(self._title, {"": sheets(*self._evaluations.values())})
        parts = {"": series_sheets(self._evaluations, *self._series)}
        if self._full or len(self._evaluations) <= FEW:
            parts |= {f"Measurand {name}": sheets(e) for name, e in self._evaluations.items()}
        return Document(self._title, parts)


def _body(e: Evaluation) -> list[Section]:
    return link_body(e) if e.chain else body(e)


def _appendix(e: Evaluation) -> list[Section]:
    return link_appendix(e) if e.chain else appendix(e)


class ArtefactReport:
    """The check of the artefacts alone. It has no result, no note and no input that tells a DoE."""

    def __init__(self, title: str, check: ArtefactCheck) -> None:
        if check.rows.empty:
            raise refusal("no-artefact-to-check")
        if check.may_scale:
            warnings.warn(FindingWarning(warning("scale-error-may-show")), stacklevel=1)
        self._title, self._check = title, check

    def to_read(self) -> Document:
        table = artefacts.artefacts_table(self._check, is_printed=True)
        return self._with(shared.printed(table, most=200))

    def in_tables(self) -> Document:
        return self._with(artefacts.artefacts_table(self._check))

    def _with(self, table: Item) -> Document:
        items = [*artefacts.on_the_artefacts(self._check), table]
        return Document(
            self._title,
            {"": [Section("Results relative to each participant's mean offset", items)]},
        )
