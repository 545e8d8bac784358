"""The report of vector measurands, and what a screen shows of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from kcbayes.arrays import Codes
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import FEW, Series
from kcbayes.evaluation.spelling import as_flag
from kcbayes.evaluation.vector_results import measured_vectors
from kcbayes.finding import Finding, merged
from kcbayes.model.comparison import Comparison
from kcbayes.model.complex_values import AS_REPORTED
from kcbayes.model.table import U_COLUMNS
from kcbayes.report import vector_tables as tables
from kcbayes.report.contents import shared
from kcbayes.report.contents.cautions import caution_texts, for_readers
from kcbayes.report.contents.reported import reported_table
from kcbayes.report.contents.vector_method import vector_method
from kcbayes.report.document import Item, Picture, Points, Section, sections
from kcbayes.report.finding_items import abridged, answer_items, answers_of
from kcbayes.report.measurand_summary import describe_series
from kcbayes.report.method_text import column_in_words, describe_weights, input_table
from kcbayes.report.plots import vectors as plots
from kcbayes.report.table import Column, Heading, Table, in_unit, joined, measured, plain, without
from kcbayes.report.validation_tables import validation_tables
from kcbayes.results.precise import Precise
from kcbayes.wording.interval import percent
from kcbayes.wording.phrases import Spelling, counted, listing
from kcbayes.wording.references import cited_in
from kcbayes.wording.rounding import printable, with_minus_signs, with_uncertainty
from kcbayes.wording.vectors import region

_PANELS_A_PAGE, _MOST_PANELS, _MOST_PAIRS = 12, 96, 200_000
_ON_THE_DOE = (
    "A degree of equivalence (DoE) is a participant's deviation from the reference value. It is "
    "tested as one vector, with the correlation between its components."
)


def reported_vectors(c: Comparison) -> Table:
    """Return the reported results with the components of each measurement side by side."""
    assert c.components is not None
    by_row, found = reported_table(c), measured_vectors(c)
    names, any_row = [*map(printable, c.components.names)], found.rows.max(axis=1)
    is_converted = tables.was_polar(c)
    u = np.sqrt(found.covariance.diagonal(0, 1, 2))

    def taken(column: Column, rows: Iterable[int], header: str) -> Column:
        values, texts = [*column.values, np.nan], [*column.text, ""]
        return Column(header, [values[i] for i in rows], [texts[i] for i in rows], column.numeric)

    def of_component(column: Column, k: int) -> Column:
        symbol, slash, unit = column.header.partition(" / ")
        is_value = symbol == column_in_words("value")
        header = (names[k] if is_value else f"{symbol}({names[k]})") + slash + unit
        own = taken(column, found.rows[:, k], header)
        return measured(header, own.values, u[:, k], digits=3) if is_converted else own

    def differs(column: Column) -> bool:
        texts = np.array(column.text, object)
        return bool(((texts[found.rows] != texts[any_row, None]) & (found.rows >= 0)).any())

    spreads = {*U_COLUMNS, *dict(c.settings.shared)}
    of_each = {printable(column_in_words(name)) for name in ("value", *spreads)}
    numbers = [x for x in by_row.columns if x.numeric and (differs(x) or _symbol(x) in of_each)]
    common = [
        taken(x, any_row, x.header) for x in by_row.columns if not any(x is y for y in numbers)
    ]
    first = [x for x in common if not x.numeric and x.header != "remark"]
    columns = [
        *first,
        *(_as_reported(c, any_row) if is_converted else []),
        *(of_component(column, k) for k in range(len(names)) for column in numbers),
        *tables.correlation_columns(names, c.components.r, "" if is_converted else ".10g"),
        *(x for x in common if not any(x is y for y in first)),
    ]
    caption = f"{by_row.caption} r is the correlation coefficient between the components."
    if np.isnan(c.components.r).any():
        caption += " Where none is given, it is taken as 0."
    if is_converted:
        caption += (
            " The real and imaginary parts were converted from magnitude and phase, to first order."
        )
    return without(replace(by_row, columns=columns, caption=caption.strip()))


def _as_reported(c: Comparison, rows: Codes) -> list[Column]:
    """Return some rows' magnitudes and phases, with their standard uncertainties."""
    table, units = c.listed_table.iloc[rows], [c.unit, c.unit, "", "", ""]
    columns = (
        plain(in_unit(x, unit), table[x], ".10g")
        for x, unit in zip(AS_REPORTED, units, strict=True)
    )
    return [column for column in columns if not np.isnan(column.values).all()]


def _symbol(column: Column) -> str:
    return column.header.partition(" / ")[0].removeprefix("relative ")


def _pages(names: Sequence[str], panels_each: int) -> list[list[str]]:
    """Return names in as many equal parts as their panels take pages, or none if too many."""
    if not 0 < len(names) * panels_each <= _MOST_PANELS:
        return []
    pages = -(-len(names) // max(_PANELS_A_PAGE // panels_each, 1))
    return [[*own] for own in np.array_split(np.array(names, object), pages)]


def ellipse_pictures(e: Evaluation) -> tuple[list[Item], list[Item]]:
    """Return the pictures of the results in the plane, and those of the DoE."""
    c, count = e.comparison, e.fit.sizes["component"]
    drawn = min(count, plots.MOST_COMPONENTS)
    of_results = "The results and the reference value, each with its 95 % ellipse."
    of_doe = (
        "Each DoE with its 95 % ellipse. It differs significantly from 0 if that misses the origin."
    )
    if count > 2:
        shadow = " An ellipse is the shadow of a 95 % ellipsoid on the plane of two components."
        shadow += f" The first {drawn} components are drawn." if drawn < count else ""
        of_results = f"The results and the reference value.{shadow}"
        of_doe = f"The DoE.{shadow} A shadow can hold the origin though the ellipsoid does not."
    if tables.has_tau(e.fit):
        of_results += " Only that of the reference value includes τ."
    pairs, is_legible = drawn * (drawn - 1) // 2, len(c.participants) <= 28
    artefacts = _pages(c.artefacts, pairs) if is_legible else []
    return (
        [shared.picture(plots.ellipses, e, of_results, artefacts=own) for own in artefacts],
        [
            shared.picture(plots.doe_ellipses, e, of_doe, participants=own)
            for own in _pages(c.participants, pairs)
        ],
    )


def magnitude_pictures(s: Series) -> list[Item]:
    """Return the lengths of the DoE: of one measurand in one picture, or along several."""
    caption = "The length |D| of each DoE. The grey area reaches its 95 % radius."
    if len(s.participants) > shared.MOST_DRAWN:
        return []
    if len(s.evaluations) == 1:
        return [shared.picture(plots.doe_magnitudes, s, caption)]
    return shared.by_participants(plots.doe_magnitudes, s, s.participants, caption)


def _reference_in_words(e: Evaluation) -> str:
    c, f = e.comparison, e.fit
    if len(c.artefacts) > 1:
        return ""
    values, u = Precise.of(f, "reference_value")[0].tolist(), f["u_reference_value"].values[0]
    each = zip(tables.components_of(f), values, u, strict=True)
    figures = listing((f"{k} = {with_uncertainty(x, s, c.unit)}" for k, x, s in each), len(u))
    return with_minus_signs(f"The reference value has {figures}.")


def vectors_on_screen(evaluations: Mapping[str, Evaluation], spelling: Spelling) -> list[Item]:
    """Return what a page shows of the fits of one measurand or of several."""
    s = Series(evaluations)
    if len(evaluations) > 1:
        each = dict(zip(s.axis.shown, s.evaluations, strict=True))
        hint = "Choose one measurand above to see its ellipses."
        tables_of_all = [tables.overview(each), _all_doe(each)]
        return [
            f"{describe_series(s)} {hint}",
            tables.on_the_series(s),
            *magnitude_pictures(s),
            *tables_of_all,
        ]
    (e,) = s.evaluations
    of_results, of_doe = ellipse_pictures(e)
    return [
        _reference_in_words(e),
        describe_weights(e.comparison),
        *answer_items(answers_of(e.result), spelling),
        *of_results,
        *of_doe,
        tables.doe_table(e),
        *magnitude_pictures(s),
        tables.reference_table(e),
        *tables.further_tables(e),
    ]


def _all_doe(each: Mapping[str, Evaluation]) -> Table:
    return tables.as_one({name: tables.doe_table(e) for name, e in each.items()})


def _findings(e: Evaluation) -> str:
    """Return for the participants whether they agree, and whether the ellipse is too small."""
    sentences = [for_readers(x) for answer in answers_of(e.fit) for x in answer.reasons]
    for x in answers_of(e.result):
        if x.code == "interval" and x.data["answer"] == "no":
            whose = f" of {x.where['artefact']}" if "artefact" in x.where else ""
            shape, share = region(e.fit.sizes["component"]), x.data["coverage"]
            scatter = "the observed scatter" if x.data["true_tau"] else "the stated uncertainties"
            sentences.append(
                f"In simulations with {scatter}, the 95 % {shape} of the reference value{whose} "
                f"has a coverage probability of only {percent(share, x.data['trusted'])}."
            )
            if x.data["true_tau"]:
                sentences.append("In them, each result has that scatter besides its stated errors.")
    return " ".join(sentences)


class VectorContents:
    """The sections of each document on some vector measurands."""

    def __init__(self, s: Series) -> None:
        self._s, self._each = s, dict(zip(s.axis.shown, s.evaluations, strict=True))
        self._method = vector_method(self._each)
        self._validated = {name: e for name, e in self._each.items() if e.is_validated}

    def _summary(self) -> list[Item]:
        s, (first, *others) = self._s, self._s.evaluations
        components = listing(dict.fromkeys(k for r in s.results for k in tables.components_of(r)))
        opening = f"The results are vectors, and their components are {components}."
        if others:
            return [f"{describe_series(s)} {opening} {_ON_THE_DOE}", tables.on_the_series(s)]
        c = first.comparison
        size = counted(len(c.participants), "participant")
        size += f" measured {counted(len(c.artefacts), 'artefact')}"
        return [
            f"In this comparison, {size}. {opening} {_reference_in_words(first)}".strip(),
            " ".join(filter(None, [_ON_THE_DOE, tables.on_exclusions(s), _findings(first)])),
        ]

    def _repeat(self) -> str:
        return shared.to_repeat(next(iter(self._validated.values())).result, len(self._each) == 1)

    def for_participants(self) -> list[Section]:
        s, each = self._s, self._each
        opening: dict[str, list[Item]] = {
            "Summary": [*self._summary(), *magnitude_pictures(s)],
            "Cautions": [Points(caution_texts(each))],
        }
        cited = cited_in(" ".join(item for item in self._method if isinstance(item, str)))
        sources = sections({shared.REFERENCES: [Points(cited), self._repeat()]})
        if len(each) == 1:
            (e,) = s.evaluations
            of_results, of_doe = ellipse_pictures(e)
            reference = tables.reference_table(e)
            body: dict[str, list[Item]] = {
                "Reported results": [reported_vectors(e.comparison), *of_results],
                shared.METHOD: self._method,
                reference.title: [reference, *tables.further_tables(e)],
                shared.DOE: [tables.doe_table(e), *of_doe],
                shared.BILATERAL: shared.bilateral(e),
            }
            return [
                *sections(opening | {k: shared.all_printed(x) for k, x in body.items()}),
                *sources,
            ]
        opening |= {
            shared.METHOD: self._method,
            "Reference values": [shared.printed(tables.overview(each))],
        }
        if len(each) <= FEW:
            return [*sections(opening), *(self._of_one(name, name) for name in each), *sources]
        worst = s.axis.shown[s.least_consistent]
        reported = tables.as_one({name: reported_vectors(e.comparison) for name, e in each.items()})
        rows = {
            "Appendix: the results and their DoE": shared.all_printed([reported, _all_doe(each)])
        }
        least = self._of_one(worst, f"The least consistent {s.axis.noun}: {worst}")
        return [*sections(opening), least, *sources, *sections(rows)]

    def _of_one(self, name: str, title: str) -> Section:
        """Return the section on one of several measurands, with its name in each caption."""
        e = self._each[name]
        of_results, of_doe = ellipse_pictures(e)
        items = [reported_vectors(e.comparison), *of_results, *tables.further_tables(e)]
        items += [tables.doe_table(e), *of_doe, *shared.bilateral(e)]

        def named(item: Item) -> Item:
            if isinstance(item, Picture):
                return replace(item, caption=f"{name}: {item.caption}")
            return replace(item, title=f"{name}: {item.title}") if isinstance(item, Table) else item

        opening = f"{_reference_in_words(e)} {_findings(e)}".strip()
        return Section(printable(title), [opening, *shared.all_printed(map(named, items))])

    def _checks(self) -> list[Item]:
        """Return the three answers and the tables of each validation."""
        items: list[Item] = []
        for name, e in self._validated.items():
            if len(self._each) > 1:
                items.append(Heading(name))
            answers = (answer_items([x], as_flag, details=True) for x in answers_of(e.result))
            for question, *texts in answers:
                asked = question.text if isinstance(question, Heading) else question
                items.append(" ".join([asked, *map(str, texts)]))
            items += validation_tables(e.result)
        return items

    def _notes(self, is_abridged: bool) -> list[Finding]:
        each = {name: e.findings for name, e in self._each.items()}
        return abridged(each, in_report=True) if is_abridged else merged(each, most=FEW)

    def for_pilot(self) -> list[Section]:
        return sections(
            {
                "Summary": self._summary(),
                "Validation": shared.all_printed(self._checks()),
                "Notes on the input": [*shared.notes_in_order(self._notes(True)), self._repeat()],
            }
        )

    def sheets(self) -> list[Section]:
        each = self._each
        further: dict[str, dict[str, Table]] = {}
        for name, e in each.items():
            for table in tables.further_tables(e):
                further.setdefault(table.title, {})[name] = table
        pairs: Item = "The bilateral DoE are too many for a sheet. Take one measurand at a time."
        if sum(len(e.comparison.participants) ** 2 for e in each.values()) <= _MOST_PAIRS:
            pairs = tables.as_one(
                {n: Table("Bilateral DoE", tables.pair_columns(e)) for n, e in each.items()}
            )
        references = (
            tables.overview(each) if len(each) > 1 else tables.reference_table(*each.values())
        )
        named = (
            joined(title, {n: x.columns for n, x in own.items()})
            if len(each) > 1
            else tables.as_one(own)
            for title, own in further.items()
        )
        return sections(
            {
                "Findings": [*self._summary(), references, *named],
                shared.DOE: [_all_doe(each)],
                shared.BILATERAL: [pairs] if len(self._s.participants) > 1 else [],
                "Validation": self._checks(),
                shared.METHOD: [*self._method, *shared.notes_in_order(self._notes(False))],
                "Input": [
                    tables.as_one(
                        {name: reported_vectors(e.comparison) for name, e in each.items()}
                    ),
                    tables.as_one({name: input_table(e.comparison) for name, e in each.items()}),
                    self._repeat(),
                ],
            }
        )
