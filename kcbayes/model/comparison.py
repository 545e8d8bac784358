"""A comparison: a checked table and the settings for its evaluation."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypeVar, Unpack

import numpy as np
import pandas as pd

from kcbayes.arrays import Mask, Vector
from kcbayes.errors import FindingWarning, refusal
from kcbayes.finding import Finding, as_note, note, warning
from kcbayes.model import display, earlier_formats
from kcbayes.model.angles import on_one_branch
from kcbayes.model.complex_values import with_parts_as_rows
from kcbayes.model.components import Components
from kcbayes.model.coverage_factor import check_coverage_factor
from kcbayes.model.design import (
    Design,
    build_design,
    check_rank,
    given_weights,
    inclusion,
    rows_for_doe,
)
from kcbayes.model.digits import kept_digits, notes_on_distance
from kcbayes.model.error_model import ErrorModel
from kcbayes.model.error_sources import error_sources
from kcbayes.model.given_covariance import in_row_order
from kcbayes.model.keywords import ComparisonOptions
from kcbayes.model.labels import NO_LABEL, find_participants, participant_key
from kcbayes.model.record import contents_of, record_of
from kcbayes.model.reference_columns import less_reference_columns, with_reference_of_frame
from kcbayes.model.repeats import with_repeats
from kcbayes.model.selection import Selection, less_selection
from kcbayes.model.settings import COMPLEX, CUT_OFF_RULES, POLAR, SUBSET, Settings
from kcbayes.model.source import Source
from kcbayes.model.stated_twice import (
    as_typed,
    cross_checked,
    rounding_of,
    with_variance_as_u,
)
from kcbayes.model.table import (
    NUMBER_COLUMNS,
    REASON,
    Columns,
    Faults,
    Origin,
    among,
    check_one_measurand,
    distinct,
    typed_table,
)
from kcbayes.model.typed_cells import worth_keeping
from kcbayes.model.uncertainties import reduced, scaled_table, stated_uncertainties
from kcbayes.model.vector_correlations import correlations_within
from kcbayes.wording.phrases import listing

AnyComparison = TypeVar("AnyComparison", bound="Comparison")
_AFTER_SELECTION = ("estimator", "dark", "scale_factor", "tau_scale")
"""The options that change nothing that the rule of ``select`` sees."""


class Comparison:
    """The results of one comparison, and the protocol for evaluating them.

    Build one with ``kc.read`` or ``Comparison.from_frame``, which describe its options. It never
    changes: ``replace`` and ``scaled`` return new ones. ``kc.findings`` gives what was assumed.
    The members that the manual does not name are for the analyses, and no public interface.

    Args:
        frame: the table, with one row for each measurement.
        settings: the checked options.
        origin: the table's name and headers, and what its reader found.
        selection: how the exclusions were chosen from the data, if they were.

    >>> import kcbayes as kc
    >>> c = kc.read("examples/ccqm-k25.csv", exclude="NRC")
    >>> len(c.participants), c.excluded
    (6, ('NRC',))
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
    components: Components | None
    """Those of a vector measurand. Its ``design`` only says who measured what: see ``stacked``."""
    sources: tuple[Source, ...]
    """The stated errors of the listed rows; the first is ``random``."""
    findings: tuple[Finding, ...]
    """The notes and warnings on the table and the settings, the reader's first."""
    included: Mask
    """Which participants may have weight."""
    given_weights: Vector | None
    """The weights that the settings name outright, or None where a rule derives them."""
    selection: Selection | None
    """How the subset was selected. It is forgotten once someone outside it is let in again."""

    def __init__(
        self,
        frame: pd.DataFrame | Columns,
        settings: Settings,
        origin: Origin,
        selection: Selection | None = None,
    ) -> None:
        settings.refuse_clashes()
        given = frame if isinstance(frame, Columns) else Columns.of(frame, origin.name)
        faults = Faults(given, origin)
        self._table, self._table_notes = typed_table(given, settings, origin, faults)
        settings, on_order = in_row_order(settings, self._table)
        self._table_notes += on_order
        self.settings, self.origin = settings, origin
        table, notes = self._table, list[Finding]()
        if not settings.vector:
            table, notes = on_one_branch(table, settings, origin)
        if settings.replicates:
            table, on_readings = reduced(table, settings, faults)
            notes += on_readings
            faults = Faults(table, Origin(origin.name, origin.headers))
        stated, on_uncertainties = stated_uncertainties(table, settings, origin, faults)
        faults.raise_any()
        check_one_measurand(table, origin)

        self._results, self._stated, V0 = table, stated, settings.random_covariance
        everyone = distinct(table["participant"])
        find_participants(
            (n for pair in settings.correlations for n in pair[:2]), everyone, "correlations"
        )
        find_participants(filter(None, [settings.pilot]), everyone, "pilot")
        correlations_within(settings, table, table)  # An unknown name is refused.
        if dropped := find_participants(settings.drop, everyone, "drop"):
            kept = ~among(table["participant"], dropped)
            table, stated = table.take(kept), stated.take(kept)
            V0 = None if V0 is None else V0[np.ix_(kept, kept)]
        self._listed_table = table
        excluded = find_participants(settings.exclude, everyone, "exclude")
        if settings.select is not None:
            if selection and selection.levels and settings.select != SUBSET:
                raise refusal("two-selections")
            selection = selection or self._selection_by_rule()
            excluded = [*excluded, *selection.excluded]
        self.used, self.included = inclusion(table, excluded)
        self.selection = selection if selection and {*selection.excluded} <= {*excluded} else None
        if selection and not self.selection:
            self.origin = origin = replace(origin, findings=less_selection(origin.findings))
        self.listed = build_design(table, self.used, settings)
        self.design = self.listed.take(self.used)
        check_rank(self.design, self.included, origin.name)
        self.components = parts = (
            Components.of(table, self.listed, self.used, settings, origin)
            if settings.vector
            else None
        )
        self.doe_rows, on_marks = rows_for_doe(table, self.listed, self.used, origin)

        self.sources, on_sources = error_sources(
            table,
            stated,
            parts.design if parts else self.listed,
            self.used | self.doe_rows,
            V0,
            settings,
        )
        u = stated.random / (table["value"] if settings.relative else 1.0)
        self._u_random = None if V0 is None else u
        if parts is None:
            self.sources, on_repeats = with_repeats(
                self.errors(), stated, self.used, self.doe_rows, self.included, settings
            )
        else:
            self.sources = tuple(parts.correlated(source, table.rows) for source in self.sources)
            on_repeats = parts.findings(stated.only_combined & self.used, self.sources)
        self.given_weights, on_weights = given_weights(
            settings, everyone, self.participants, self.included
        )
        weighted = self.included if self.given_weights is None else self.given_weights != 0
        if parts is not None:
            parts.check_weights(weighted, self.has_marks)
        notes += on_uncertainties + on_sources + on_repeats + on_weights + on_marks
        notes += notes_on_distance(table, (parts.design if parts else self.listed).y, settings)
        notes += _notes_on_rows(table, self.listed, self.used, dropped)
        notes += _notes_on_reasons(table, self.used & self.included[self.listed.participant])
        if settings.select is not None and selection is not None:
            notes += selection.findings(settings.select, self.design.names(self.included))
        notes += _notes_on_settings(settings, self.design, weighted)
        placed = map(origin.with_typed_column, notes)
        self.findings = tuple(dict.fromkeys([*origin.findings, *self._table_notes, *placed]))
        self._frozen = True

    def _selection_by_rule(self) -> Selection:
        """Return whom the option ``select`` excludes."""
        # The rule sees the participants' effects, which only a solution gives.
        from kcbayes.problems.exclusion import selection_by

        plain = self.settings.updated(select=None, **dict.fromkeys(_AFTER_SELECTION))
        return selection_by(self.settings, Comparison(self._table, plain, self.origin))

    def __setattr__(self, name: str, value: Any) -> None:
        if self.__dict__.get("_frozen"):
            raise AttributeError("A Comparison never changes. Use replace() to get a new one.")
        super().__setattr__(name, value)

    @classmethod
    @Settings.document
    def from_frame(cls, frame: pd.DataFrame, **options: Unpack[ComparisonOptions]) -> Self:
        """Return the comparison in a table with one row for each measurement.

        >>> import kcbayes as kc
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"participant": ["A", "B"], "value": [1.0, 1.2], "u": [0.1, 0.2]})
        >>> kc.Comparison.from_frame(frame, weights="equal").participants
        ('A', 'B')

        Args:
            frame: a DataFrame with the columns ``participant``, ``value`` and an uncertainty, such
                as ``u``, and any of the other columns that the manual lists. Its headers are taken
                as they are. An index of whole numbers gives the row numbers in messages.
        """
        settings = Settings().updated(**options)
        given, origin = with_parts_as_rows(Columns.of(frame, Origin.name), settings, Origin())
        given, origin = with_variance_as_u(given, settings, origin)
        given, settings, origin = with_reference_of_frame(given, settings, origin)
        texts = {k: x for k, x in given.cells.items() if k in NUMBER_COLUMNS and x.dtype == object}
        typed = worth_keeping(texts)
        c = cls(given, settings, origin := replace(origin, typed=typed))
        is_twice = "u" in given and "U" in given
        rounding = {name: rounding_of(as_typed(given[name])) for name in "uU" if is_twice}
        if (checked := cross_checked(c._table, rounding, settings, origin)) != origin:
            c = cls(given, settings, checked)
        columns, notes = kept_digits(c._table, given["value"], c.settings)
        if columns or notes:
            c = c._rebuilt(c.table.assign(**columns), c.settings, None, *notes)
        return warn_if_risky(c)

    @Settings.document
    def replace(self, **options: Unpack[ComparisonOptions]) -> Self:
        """Return the same table with some options changed. None restores an option's default.

        >>> import kcbayes as kc
        >>> c = kc.read("examples/ccqm-k25.csv").replace(exclude=["NARL", "NRC"], weights="equal")
        >>> c.excluded, c.replace(exclude=None).excluded
        (('NARL', 'NRC'), ())

        Args:
        """
        changed = self.under(options)
        is_risky = options.keys() & {"varying_systematic", "random_covariance", "period", "select"}
        return warn_if_risky(changed) if is_risky else changed

    def under(self, options: Mapping[str, Any]) -> Self:
        """Return what ``replace`` does, without a Python warning: for options that are tried."""
        settings = self.settings.updated(**options)
        if (self.settings.vector == COMPLEX) != (
            settings.vector == COMPLEX
        ) or settings.vector == POLAR:
            raise refusal("complex-only-when-read", option="vector")
        if "coverage_factor" in options:
            check_coverage_factor(settings.coverage_factor)
        is_settled = self.settings.select is None or options.keys() <= {*_AFTER_SELECTION}
        origin = self._origin_with()
        if settings.reference != self.settings.reference:
            origin = less_reference_columns(origin)
        return type(self)(self._table, settings, origin, self.selection if is_settled else None)

    def scaled(
        self, *, systematic: float = 1, random: float = 1, round: float = 1, transfer: float = 1
    ) -> Self:
        """Return the comparison with its stated standard uncertainties multiplied.

        For the other components of a budget, see ``kc.sensitivity.sweep``.

        Args:
            systematic: the factor for ``u_systematic``. No factor may be negative.
            random: the factor for ``u_random``. It also scales a lone combined uncertainty,
                ``random_covariance``, and the components that are shared by row.
            round: the factor for ``u_round``.
            transfer: the factor for ``u_transfer``.

        >>> import kcbayes as kc
        >>> c = kc.read("examples/ccqm-k25.csv")
        >>> (c.scaled(random=2).table["u"] / c.table["u"]).unique().tolist()
        [2.0]
        """
        factors = {"systematic": systematic, "random": random, "round": round, "transfer": transfer}
        table, notes = scaled_table(self._results, self._stated, self.settings, factors)
        V0 = self.settings.random_covariance
        settings = self.settings.updated(
            coverage_factor=None,
            replicates=None,
            random_covariance=None if V0 is None else V0 * random**2,
        )
        selection = None if settings.select else self.selection
        return type(self)(table, settings, replace(self._origin_with(*notes), typed={}), selection)

    def with_finding(self, finding: Finding) -> Self:
        """Return the comparison with one more finding, which every result then carries."""
        return self._rebuilt(self._table, self.settings, self.selection, finding)

    def estimator_aside(self) -> Self:
        """Return the comparison without its estimator, for an analysis with a method of its own."""
        if self.settings.is_default("estimator"):
            return self
        name = str(self.settings.estimator)
        aside = note("estimator-set-aside", option="estimator", estimator=name)
        settings = self.settings.updated(estimator=None)
        return self._rebuilt(self._table, settings, self.selection, aside)

    def selected(self, level: float, max_steps: int, outside: Sequence[str]) -> Self:
        """Return the comparison after a search for a subset, which left some participants out."""
        before = self.selection or Selection((), max_steps, ())
        selection = Selection(
            [*dict.fromkeys([*before.levels, level])],
            max(before.max_steps, max_steps),
            [*before.excluded, *outside],
        )
        settings = self.settings.updated(exclude=[*self.settings.exclude, *outside])
        notes = (
            [note("subset-selected", participant=outside, significance=level)] if outside else []
        )
        return self._rebuilt(self._table, settings, selection, *notes)

    def unselected(self) -> Self:
        """Return the comparison with only the exclusions that no rule has made."""
        outside = set(map(participant_key, self.selection.excluded if self.selection else ()))
        by_hand = [name for name in self.settings.exclude if participant_key(name) not in outside]
        origin = self._origin_with()
        origin = replace(origin, findings=less_selection(origin.findings))
        return type(self)(self._table, self.settings.updated(exclude=by_hand, select=None), origin)

    def _rebuilt(
        self,
        table: pd.DataFrame | Columns,
        settings: Settings,
        selection: Selection | None,
        *notes: Finding,
    ) -> Self:
        """Return the comparison of a table and settings, with the findings that last, and more."""
        return type(self)(table, settings, self._origin_with(*notes), selection)

    def _origin_with(self, *notes: Finding) -> Origin:
        """Return the origin with the findings that a checked table no longer gives, and more."""
        carried = tuple(dict.fromkeys([*self.origin.findings, *self._table_notes, *notes]))
        return replace(self.origin, findings=carried, faults=())

    def errors(self, sources: Sequence[Source] | None = None) -> ErrorModel:
        """Return the errors of the listed rows: the stated ones, or these."""
        return ErrorModel(self.listed, tuple(sources or self.sources), self._u_random)

    @cached_property
    def stacked(self) -> Self:
        """The comparison as the solver sees it, with a parameter for each component of each.

        A scalar one is its own.
        """
        if (parts := self.components) is None:
            return self
        twin, weights = copy.copy(self), self.given_weights
        twin.__dict__.update(
            listed=parts.design,
            design=parts.design.take(self.used),
            included=self.included[parts.participant],
            given_weights=None if weights is None else weights[parts.participant],
            stacked=twin,
        )
        return twin

    def require_scalar(self, analysis: str = "") -> Self:
        """Return the comparison, or refuse a vector with the reason that an analysis has."""
        if self.components is not None:
            raise refusal("analysis-not-for-vectors", analysis=analysis, option="vector")
        return self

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
        """Whether anyone's DoE comes from other rows than those in the fit."""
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
    def measurements(self) -> int:
        """The number of listed results. The components of a vector are one."""
        return self.listed.rows if self.components is None else len(self.components.r)

    @property
    def participants(self) -> tuple[str, ...]:
        """The names of those who are not dropped, in the order of their first rows."""
        return self.design.participants

    @property
    def artefacts(self) -> tuple[str, ...]:
        """The names of the artefacts that have a row in the fit."""
        return self.design.artefacts

    @property
    def excluded(self) -> tuple[str, ...]:
        """Those whom ``exclude``, ``select`` or the column ``include`` gives weight 0."""
        return tuple(self.design.names(~self.included))

    @property
    def unit(self) -> str:
        """The unit of the values, which is empty if none was stated."""
        return self.settings.unit

    @property
    def notes(self) -> tuple[str, ...]:
        """The assumptions that were made about the table: its findings, in words."""
        return tuple(dict.fromkeys(map(as_note, self.findings)))

    @cached_property
    def record(self) -> dict[str, str]:
        """The attributes from which ``from_record`` builds this comparison again."""
        return record_of(self._table, self.settings, self._origin_with(), self.selection)

    @classmethod
    def from_record(cls, record: Mapping[str, str]) -> Self:
        """Return the comparison that a result's attributes describe."""
        frame, settings, origin, selection = contents_of(record)
        c = cls(frame, settings, origin, selection)
        kept = earlier_formats.less_repeated(origin.findings, c.findings)
        if len(kept) == len(origin.findings):
            return c
        return cls(frame, settings, replace(origin, findings=kept), selection)

    def __repr__(self) -> str:
        return display.as_text(self._summary())

    def _repr_html_(self) -> str:
        return display.as_html(self._summary(), self.table)

    def _summary(self) -> dict[str, str]:
        """Return the lines of the comparison's repr, by their headings."""
        s = self.settings
        if not s.is_default("estimator"):
            method = {"estimator": str(s.estimator)}
        elif not s.has_bias:
            method = {"weights": "none: no free bias"}
        else:
            method = {"weights": "as given" if isinstance(s.weights, tuple) else str(s.weights)}
        summary = {
            "table": f"{self.origin.name}, {self.measurements} measurements",
            "participants": f"{len(self.participants)} ({listing(self.participants, 6)})",
            "artefacts": f"{len(self.artefacts)} ({listing(self.artefacts, 6)})",
            "components": listing(self.components.names if self.components else ()),
            "covariates": listing(self.design.covariates),
            "error sources": listing(dict.fromkeys(source.name for source in self.sources)),
            "reference": "given" if s.reference else "",
            **method,
            "dark": "" if s.dark is None else str(s.dark),
            "scale of τ": "" if s.tau_scale is None else f"{s.tau_scale:g}",
            "scale factor": "" if s.scale_factor is None else str(s.scale_factor),
            "select": str(s.select or ""),
            "excluded": listing(self.excluded),
            "unit": self.unit,
            "notes": " ".join(self.notes),
        }
        return {name: text for name, text in summary.items() if text}


def require_comparison(comparison: object) -> Comparison:
    """Return the argument if it is a comparison, and refuse anything else."""
    if not isinstance(comparison, Comparison):
        raise refusal("not-a-comparison", kind=type(comparison).__name__)
    return comparison


def warn_if_risky(comparison: AnyComparison) -> AnyComparison:
    """Pass a new comparison on, with a Python warning for each finding of that level."""
    for finding in comparison.findings:
        if finding.level == "warning":
            warnings.warn(FindingWarning(finding), stacklevel=3)
    return comparison


def _notes_on_rows(table: Columns, listed: Design, used: Mask, dropped: list[str]) -> list[Finding]:
    """Return notes on the rows that are not in the fit."""
    notes = [note("rows-dropped", participant=dropped, option="drop")] if dropped else []
    if not used.all():
        notes.append(note("rows-not-included", row=table.rows[~used], column="include"))
    if (listed.artefact < 0).any():
        names = distinct(table["artefact"][listed.artefact < 0])
        notes.append(note("artefact-not-in-fit", artefact=names))
    return notes


def _notes_on_reasons(table: Columns, counts: Mask) -> list[Finding]:
    """Return a warning if a row has a reason for its exclusion, and yet ``counts``."""
    if REASON not in table or table[REASON].dtype != object:
        return []
    if not (rows := counts & ~among(table[REASON], NO_LABEL)).any():
        return []
    names = distinct(table["participant"][rows])
    return [warning("reason-but-included", participant=names, row=table.rows[rows], column=REASON)]


def _notes_on_settings(settings: Settings, design: Design, weighted: Mask) -> list[Finding]:
    """Return notes on what the settings imply. ``weighted`` marks who may have weight."""
    notes = []
    if settings.reference:
        notes.append(note("reference-given", option="reference"))
    elif not settings.has_bias:
        notes.append(note("no-free-bias", option="bias"))
    elif not weighted.all() and not design.is_plain_mean:
        notes.append(note("unweighted-rows-inform", participant=design.names(~weighted)))
    if settings.cut_off is not None and settings.weights not in CUT_OFF_RULES:
        notes.append(note("unused-cut-off"))
    if settings.drift:
        notes.append(note("reference-date", date=design.reference_date, option="drift"))
    if settings.functions and design.base is not None and len(design.artefacts) == 1:
        notes.append(note("function-sees-differences", relative=settings.relative))
    if settings.relative:
        notes.append(note("relative-analysis", option="relative"))
    return notes
