"""A comparison: a checked table and the settings for its evaluation."""

import html
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from kcbayes.arrays import Mask, Vector
from kcbayes.errors import FindingWarning, InputError
from kcbayes.finding import Finding
from kcbayes.finding_text import as_note
from kcbayes.model.design import (
    Design,
    build_design,
    check_rank,
    given_weights,
    inclusion,
    rows_for_doe,
)
from kcbayes.model.digits import kept_digits, notes_on_distance
from kcbayes.model.earlier_formats import TEMPORARY
from kcbayes.model.error_model import ErrorModel
from kcbayes.model.error_sources import error_sources
from kcbayes.model.labels import find_participants, participant_key
from kcbayes.model.record import contents_of, record_of
from kcbayes.model.selection import Selection, less_selection, selection_note
from kcbayes.model.settings import Settings
from kcbayes.model.source import Source
from kcbayes.model.table import (
    Columns,
    Faults,
    Origin,
    among,
    check_one_measurand,
    distinct,
    typed_table,
)
from kcbayes.model.uncertainties import reduced, scaled_table, stated_uncertainties
from kcbayes.wording.phrases import listing

AnyComparison = TypeVar("AnyComparison", bound="Comparison")


class Comparison:
    """The results of one comparison, and the protocol for evaluating them.

    Build one with ``kc.read`` or ``Comparison.from_frame``. It never changes: ``replace`` and
    ``scaled`` return new ones.

    >>> frame = pd.DataFrame({"participant": ["A", "B"], "value": [1.0, 1.2], "u": [0.1, 0.2]})
    >>> Comparison.from_frame(frame, weights="equal").replace(exclude="B").excluded
    ('B',)

    The members that the manual does not name are for the analyses, and no public interface.
    """

    settings: Settings
    origin: Origin
    listed: Design
    """Every row that is not dropped."""
    used: Mask
    """Which of the listed rows enter the fit."""
    doe_rows: Mask
    """Which of them give the DoE: the same, unless ``use_for_doe`` marks others."""
    design: Design
    """The rows that enter the fit."""
    sources: tuple[Source, ...]
    """The stated errors of the listed rows; the first is ``random``."""
    findings: tuple[Finding, ...]
    included: Mask
    given_weights: Vector | None
    selection: Selection | None
    """How the subset was selected. It is forgotten once someone outside it is let in again."""

    def __init__(
        self,
        frame: pd.DataFrame | Columns,
        settings: Settings,
        origin: Origin,
        selection: Selection | None = None,
    ) -> None:
        self.settings, self.origin = settings, origin
        given = frame if isinstance(frame, Columns) else Columns.of(frame, origin.name)
        faults = Faults(given, origin)
        self._table, self._table_notes = typed_table(given, settings, origin, faults)
        table, notes = self._table, list[str]()
        if settings.replicates:
            table, notes = reduced(table, settings, faults)
            faults = Faults(table, Origin(origin.name, origin.headers))
        stated, on_uncertainties = stated_uncertainties(table, settings, origin, faults)
        faults.raise_any()
        check_one_measurand(table, origin)

        self._results, self._stated, V0 = table, stated, settings.random_covariance
        everyone = distinct(table["participant"])
        find_participants(
            (n for pair in settings.correlations for n in pair[:2]), everyone, "correlations"
        )
        if dropped := find_participants(settings.drop, everyone, "drop"):
            kept = ~among(table["participant"], dropped)
            table, stated = table.take(kept), stated.take(kept)
            V0 = None if V0 is None else V0[np.ix_(kept, kept)]
        self._listed_table = table
        excluded = find_participants(settings.exclude, everyone, "exclude")
        self.used, self.included = inclusion(table, excluded)
        self.selection = selection if selection and {*selection.excluded} <= {*excluded} else None
        if selection and not self.selection:
            self.origin = origin = replace(origin, findings=less_selection(origin.notes))
        self.listed = build_design(table, self.used, settings)
        self.design = self.listed.take(self.used)
        check_rank(self.design, self.included, origin.name)
        self.doe_rows, on_marks = rows_for_doe(table, self.listed, self.used)

        self.sources, on_sources = error_sources(
            table, stated, self.listed, self.used | self.doe_rows, V0, settings
        )
        u = stated.random / (table["value"] if settings.relative else 1.0)
        self._u_random = None if V0 is None else u
        self.given_weights, on_weights = given_weights(
            settings, everyone, self.participants, self.included
        )
        weighted = self.included if self.given_weights is None else self.given_weights != 0
        notes += on_uncertainties + on_sources + on_weights + on_marks
        notes += notes_on_distance(table, self.listed.y, settings)
        notes += notes_on_rows(table, self.listed, self.used, dropped)
        notes += notes_on_settings(settings, self.design, weighted)
        self.findings = tuple(
            dict.fromkeys(TEMPORARY([*origin.findings, *self._table_notes, *notes]))
        )
        self._frozen = True

    def __setattr__(self, name: str, value: Any) -> None:
        if self.__dict__.get("_frozen"):
            raise AttributeError("A Comparison never changes. Use replace() to get a new one.")
        super().__setattr__(name, value)

    @classmethod
    @Settings.document
    def from_frame(cls, frame: pd.DataFrame, **options: Any) -> Self:
        """Return the comparison in a table with one row for each measurement.

        Options:
        """
        settings, origin = Settings().updated(**options), Origin()
        c = cls(given := Columns.of(frame, origin.name), settings, origin)
        columns, notes = kept_digits(c._table, given["value"], settings)
        if columns or notes:
            c = c._rebuilt(c.table.assign(**columns), settings, None, *notes)
        return warn_if_risky(c)

    def replace(self, **options: Any) -> Self:
        """Return the same table with some options changed. None restores a default."""
        changed = self._rebuilt(self._table, self.settings.updated(**options), self.selection)
        return warn_if_risky(changed) if "varying_systematic" in options else changed

    def scaled(
        self, *, systematic: float = 1, random: float = 1, round: float = 1, transfer: float = 1
    ) -> Self:
        """Return the comparison with its stated standard uncertainties multiplied.

        ``random`` also scales a lone combined uncertainty, ``random_covariance``, and the
        components that are shared by row. For the other components, see ``sensitivity.sweep``.
        """
        factors = {"systematic": systematic, "random": random, "round": round, "transfer": transfer}
        table, notes = scaled_table(self._results, self._stated, self.settings, factors)
        V0 = self.settings.random_covariance
        settings = self.settings.updated(
            coverage_factor=None,
            replicates=None,
            random_covariance=None if V0 is None else V0 * random**2,
        )
        return self._rebuilt(table, settings, self.selection, *notes)

    def with_finding(self, note: Finding) -> Self:
        """Return the comparison with one more note, which every result then carries."""
        return self._rebuilt(self._table, self.settings, self.selection, note)

    def estimator_aside(self) -> Self:
        """Return the comparison for a function that has a method of its own."""
        if (name := self.settings.estimator) == "gls":
            return self
        note = f'The estimator "{name}" was set aside: only the options of this analysis hold.'
        return self.replace(estimator=None).with_finding(note)

    def selected(self, level: float, max_steps: int, outside: Sequence[str]) -> Self:
        """Return the comparison after a search for a subset, which left some participants out."""
        before = self.selection or Selection((), max_steps, ())
        selection = Selection(
            [*dict.fromkeys([*before.levels, level])],
            max(before.max_steps, max_steps),
            [*before.excluded, *outside],
        )
        settings = self.settings.updated(exclude=[*self.settings.exclude, *outside])
        notes = [selection_note(level, outside)] if outside else []
        return self._rebuilt(self._table, settings, selection, *notes)

    def unselected(self) -> Self:
        """Return the comparison with only the exclusions that no search has made."""
        outside = set(map(participant_key, self.selection.excluded if self.selection else ()))
        by_hand = [name for name in self.settings.exclude if participant_key(name) not in outside]
        origin = self._origin_with()
        origin = replace(origin, findings=less_selection(origin.notes))
        return type(self)(self._table, self.settings.updated(exclude=by_hand), origin)

    def _rebuilt(
        self,
        table: pd.DataFrame | Columns,
        settings: Settings,
        selection: Selection | None,
        *notes: str,
    ) -> Self:
        return type(self)(table, settings, self._origin_with(*notes), selection)

    def _origin_with(self, *notes: str) -> Origin:
        carried = tuple(
            dict.fromkeys(TEMPORARY([*self.origin.findings, *self._table_notes, *notes]))
        )
        return replace(self.origin, findings=carried, faults=())

    def errors(self, sources: Sequence[Source] | None = None) -> ErrorModel:
        """Return the errors of the listed rows: the stated ones, or these."""
        return ErrorModel(self.listed, tuple(sources or self.sources), self._u_random)

    @property
    def in_fit(self) -> Mask:
        """The listed rows that inform the reference values. Only a Δ keeps an excluded one in."""
        return self.used & (self.settings.has_bias | self.included[self.listed.participant])

    @property
    def marked(self) -> Mask:
        """The participants whose DoE comes from other rows than those in the fit."""
        return np.bincount(self.listed.participant, self.doe_rows != self.used) > 0

    @property
    def has_marks(self) -> bool:
        return self.doe_rows is not self.used and bool(self.marked.any())

    @property
    def table(self) -> pd.DataFrame:
        """A copy of the table as it was understood, indexed by the row numbers of its file."""
        return self._table.frame()

    @property
    def listed_table(self) -> pd.DataFrame:
        """The table without the dropped rows: one row for each ``measurement`` of a fit."""
        return self._listed_table.frame()

    @property
    def participants(self) -> tuple[str, ...]:
        return self.design.participants

    @property
    def artefacts(self) -> tuple[str, ...]:
        return self.design.artefacts

    @property
    def excluded(self) -> tuple[str, ...]:
        """The participants that the option ``exclude`` or the column ``include`` gives weight 0."""
        return tuple(self.design.names(~self.included))

    @property
    def unit(self) -> str:
        return self.settings.unit

    @property
    def notes(self) -> tuple[str, ...]:
        """The assumptions that were made about the table."""
        return tuple(dict.fromkeys(map(as_note, self.findings)))

    @cached_property
    def record(self) -> dict[str, str]:
        """The attributes from which ``from_record`` builds this comparison again."""
        return record_of(self._table, self.settings, self._origin_with(), self.selection)

    @classmethod
    def from_record(cls, record: Mapping[str, str]) -> Self:
        """Return the comparison that a result's attributes describe."""
        return cls(*contents_of(record))

    def __repr__(self) -> str:
        return _as_text(self._summary())

    def _repr_html_(self) -> str:
        return _as_html(self._summary())

    def _summary(self) -> dict[str, str]:
        weights, dark = self.settings.weights, self.settings.dark
        weights = weights if isinstance(weights, str) else "as given"
        is_gls = self.settings.estimator == "gls"
        summary = {
            "table": f"{self.origin.name}, {self.listed.rows} measurements",
            "participants": f"{len(self.participants)} ({listing(self.participants, 6)})",
            "artefacts": f"{len(self.artefacts)} ({listing(self.artefacts, 6)})",
            "covariates": listing(self.design.covariates),
            "error sources": listing(dict.fromkeys(source.name for source in self.sources)),
            "reference": "given" * bool(self.settings.reference),
            "estimator": "" if is_gls else self.settings.estimator,
            "dark": "" if dark is None else str(dark),
            "weights": (weights if self.settings.has_bias else "none: no free bias") * is_gls,
            "excluded": listing(self.excluded),
            "unit": self.unit,
            "notes": " ".join(self.notes),
        }
        return {name: text for name, text in summary.items() if text}


def require_comparison(comparison: object) -> Comparison:
    if not isinstance(comparison, Comparison):
        raise InputError(
            f"Expected a Comparison, not a {type(comparison).__name__}. Make one with kc.read or "
            "kc.Comparison.from_frame, or take one measurand from kc.read_all."
        )
    return comparison


def warn_if_risky(comparison: AnyComparison) -> AnyComparison:
    """Pass a new comparison on, with a Python warning for each finding of that level."""
    for finding in comparison.findings:
        if finding.level == "warning":
            warnings.warn(FindingWarning(finding), stacklevel=3)
    return comparison


def notes_on_rows(table: Columns, listed: Design, used: Mask, dropped: list[str]) -> list[str]:
    notes = [f"The rows of {listing(dropped)} were dropped."] if dropped else []
    if not used.all():
        rows = listing(table.rows[~used])
        notes.append(f'Row {rows}: "include" is false, so listed but left out of the fit.')
    if (listed.artefact < 0).any():
        names = listing(distinct(table["artefact"][listed.artefact < 0]))
        notes.append(f"No row of {names} is in the fit, so it has no reference value.")
    return notes


def notes_on_settings(settings: Settings, design: Design, weighted: Mask) -> list[str]:
    notes = []
    if settings.reference:
        notes.append(
            "The reference values are given, and independent of every participant. The DoE are "
            "differences from them, so no weights enter, and Theorem 1 does not apply."
        )
    elif not settings.has_bias:
        notes.append(
            "No participant has a free bias, so the systematic uncertainties (A) move the "
            "estimates, and Theorem 1 does not apply. The weights follow from the covariance."
        )
    elif not weighted.all() and not design.is_plain_mean:
        names = listing(design.names(~weighted))
        notes.append(
            f"Weight 0 keeps the bias of {names} out of the reference values, but the rows "
            "still inform the differences between artefacts, and any coefficient. To remove "
            "the rows, use drop."
        )
    if settings.cut_off is not None and settings.weights != "cut-off":
        notes.append('cut_off has no effect, because the weights are not "cut-off".')
    if settings.drift:
        notes.append(
            f"The reference values hold on {design.reference_date}. Drift is per year "
            "of 365.25 days."
        )
    if settings.relative:
        notes.append(
            "The analysis is of logarithms. A DoE is the logarithm of a ratio, so 0.01 is "
            "about 1 %, and uncertainties are converted to first order."
        )
    return notes


def _as_text(summary: Mapping[str, str]) -> str:
    lines = (f"  {name:<14}{text}" for name, text in summary.items())
    return "\n".join(["<kcbayes.Comparison>", *lines])


def _as_html(summary: Mapping[str, str]) -> str:
    rows = "".join(
        f'<tr><th>{name}</th><td style="text-align: left">{html.escape(text)}</td></tr>'
        for name, text in summary.items()
    )
    # These classes keep a notebook from typesetting a label's dollar signs.
    opening = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<caption>kcbayes.Comparison</caption>{rows}</table>"
