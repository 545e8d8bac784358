"""The report for the participants: of one measurand, of a few, or of many."""

import json
from collections.abc import Sequence
from dataclasses import replace

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import FEW, Axis, Series
from kcbayes.report.contents import shared, summary
from kcbayes.report.contents.cautions import caution_texts
from kcbayes.report.contents.comparison import doe_picture, results_pictures
from kcbayes.report.contents.link import (
    link_figures,
    link_picture,
    link_results,
    on_the_correlation,
)
from kcbayes.report.contents.measurands import methods_of, series_doe
from kcbayes.report.contents.reported import covariance_tables, reported_table
from kcbayes.report.contents.result_tables import (
    doe_table,
    overview,
    reference_tables,
    results_and_doe,
)
from kcbayes.report.contents.shared import MOST_DRAWN, picture
from kcbayes.report.document import Item, Picture, Points, Section, sections
from kcbayes.report.finding_items import as_paragraph
from kcbayes.report.fit_tables import coefficient_tables, steps_table
from kcbayes.report.measurand_summary import who_and_where
from kcbayes.report.pilot_table import pilot_tables, readable
from kcbayes.report.plots import fit as plots
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import Table, joined
from kcbayes.report.validation_tables import offers_widened
from kcbayes.wording.phrases import listing
from kcbayes.wording.references import cited_in
from kcbayes.wording.rounding import printable

_MOST_BEFORE_METHOD = 60
"""More reported results than this go to an appendix."""
_MOST_OF_MANY = 400
"""Of many measurands, a table with more rows is only in the workbook."""
_ON_WIDENING = (
    "The 95 % interval of a reference value is y ± 1.96 u(y), unless a table gives another. A "
    "widened interval is further information: it changes no reference value, U or DoE. It is y ± a "
    "coverage factor times the u that y has if the unexplained scatter is added to every "
    "participant's uncertainty, with the weights kept. That scatter is the method's own estimate, "
    "or else that of Paule and Mandel 1982. The factor was found by repeating the whole evaluation "
    "on simulated results, so that the interval holds the true value in at least 95 % of them, "
    "however much they scatter."
)
_ON_DISCREPANT = (
    "A result is called discrepant if it differs significantly from the others (5 % level), even "
    "when the number of participants and of measurands is allowed for (Bonferroni)."
)


def of_one(name: str, e: Evaluation, supported: Sequence[Item]) -> list[Section]:
    """Return the sections on one measurand. ``supported`` are the tables of that name, if any."""
    c, method = e.comparison, _method({name: e})
    reported: list[Item] = [*link_results(e)] if e.chain else _reported(e)
    reported, appendix = shared.all_printed(reported), list[Item]()
    if len(c.table) > _MOST_BEFORE_METHOD and isinstance(reported[0], Table):
        appendix = [item for item in reported if not isinstance(item, Picture)]
        pictures = [item for item in reported if isinstance(item, Picture)]
        reported = ["The appendix lists every result.", *pictures]
    references = [] if e.chain else [*pilot_tables(readable(e.fit)), *_references(e)]
    plural = "s" if len(c.artefacts) > 1 else ""
    return sections(
        {
            "Summary": [*summary.of_one(e), *_graph(e)],
            "Cautions": [Points(caution_texts({name: e}))],
            "Reported results": reported,
            shared.METHOD: [*method, " ".join(link_figures(e)) if e.chain else ""],
            f"Reference value{plural}": shared.all_printed(references),
            shared.DOE: [shared.printed(doe_table(e)), *(on_the_correlation(e) if e.chain else [])],
            shared.BILATERAL: _bilateral(e),
            shared.SUPPORTED: supported,
            shared.REFERENCES: _sources(method, [e]),
            "Appendix: the reported results": appendix,
        }
    )


def of_several(s: Series, supported: Sequence[Item]) -> list[Section]:
    """Return the sections on several measurands: one for each if they are few."""
    each = dict(zip(s.axis.shown, s.evaluations, strict=True))
    method, is_few = _method(each, s.axis), len(each) <= FEW
    tables = [] if s.is_link else _reference_values(each)
    first: dict[str, list[Item]] = {
        "Summary": [*summary.of_several(s), *(tables if is_few else [])],
        "Cautions": [Points(caution_texts(each))],
    }
    if is_few:
        own = [Section(printable(name), _measurand(name, e)) for name, e in each.items()]
        body = [*sections({shared.METHOD: method}), *own]
    else:
        first["Summary"] += [_ON_DISCREPANT, who_and_where(s), *series_doe(s)]
        body = sections({shared.METHOD: method, "Reference values": tables})
    last = {
        shared.SUPPORTED: supported,
        shared.REFERENCES: _sources(method, s.evaluations),
        "Appendix: the results and their DoE": [] if is_few else _all_rows(each),
    }
    return [*sections(first), *body, *sections(last)]


def _reference_values(each: dict[str, Evaluation]) -> list[Item]:
    """Return the table of all the measurands' reference values, after any relative to a pilot."""
    elsewhere = "The reference values are in the workbook form of this report."
    if len(each) > _MOST_OF_MANY:
        return [elsewhere]
    relative = pilot_tables({name: readable(e.fit) for name, e in each.items()})
    rows = sum(len(e.comparison.artefacts) for e in each.values())
    return [*relative, overview(each) if rows <= _MOST_OF_MANY else elsewhere]


def _measurand(name: str, e: Evaluation) -> list[Item]:
    """Return all that is said of one of a few measurands, with its name in each caption."""
    if e.chain:
        items: list[Item] = [doe_table(e), *_graph(e), " ".join(link_figures(e))]
        items += link_results(e)
    else:
        c, f = e.comparison, e.fit
        items = [*results_and_doe(e), *_graph(e), *covariance_tables(c), *steps_table(f)]
        items += coefficient_tables(readable(f))

    def named(item: Item) -> Item:
        if isinstance(item, Picture):
            return replace(item, caption=f"{name}: {item.caption}")
        return replace(item, title=f"{name}: {item.title}") if isinstance(item, Table) else item

    items = shared.all_printed(map(named, [*items, *_bilateral(e)]))
    return [*summary.of_one(e, defines=False), *items]


def _all_rows(each: dict[str, Evaluation]) -> list[Item]:
    """Return the reported results and the DoE of many measurands, in tables by their unit."""
    if (rows := sum(len(e.comparison.listed.y) for e in each.values())) > _MOST_OF_MANY:
        return [f"The {rows:,} results and their DoE are in the workbook form of this report."]
    alike: dict[tuple[str, ...], dict[str, Table]] = {}
    for name, e in each.items():
        for table in results_and_doe(e):
            units = e.comparison.unit, Shown.for_doe(e.estimates).unit
            alike.setdefault((table.title, *units), {})[name] = table
    tables = (
        replace(
            joined(title, {name: table.columns for name, table in own.items()}),
            caption=max((table.caption for table in own.values()), key=len),
        )
        for (title, *_), own in alike.items()
    )
    return [*tables, "The bilateral DoE are in the workbook form of this report."]


def _graph(e: Evaluation) -> list[Item]:
    """Return the graph of equivalence, unless the participants are too many to draw."""
    if e.chain:
        return [link_picture(e)]
    return [doe_picture(e.fit)] if len(e.comparison.participants) <= MOST_DRAWN else []


def _reported(e: Evaluation) -> list[Item]:
    c = e.comparison
    is_as_doe = c.settings.reference and c.listed.rows == len(c.participants)
    pictures = results_pictures(e) if len(c.participants) <= MOST_DRAWN and not is_as_doe else []
    return [reported_table(c), *covariance_tables(c), *pictures]


def _references(e: Evaluation) -> list[Item]:
    return [
        *reference_tables(e),
        summary.on_the_widening(e),
        *coefficient_tables(readable(e.fit)),
        *steps_table(e.fit),
    ]


def _bilateral(e: Evaluation) -> list[Item]:
    """Return the matrix of the bilateral DoE, or a picture where that would be too large."""
    items = shared.bilateral(e)
    if not e.chain and shared.LARGEST_MATRIX < len(e.comparison.participants) <= MOST_DRAWN:
        items.insert(0, picture(plots.bilateral, e.fit, "Which pairs differ by more than their U."))
    return items


def _method(each: dict[str, Evaluation], axis: Axis | None = None) -> list[Item]:
    is_widened = any(
        e.is_validated and not e.chain and offers_widened(e.result) for e in each.values()
    )
    return [*methods_of(each, axis), _ON_WIDENING if is_widened else ""]


def _sources(method: Sequence[Item], evaluations: Sequence[Evaluation]) -> list[Item]:
    """Return the publications that the method cites, and the program with its random seed."""
    attrs = next(e for e in evaluations if e.is_validated).result.attrs
    program = f"Software: kcbayes {attrs['kcbayes_version']}, with the random seed {attrs['seed']}."
    if draws := {
        e.fit.attrs["draws"] for e in evaluations if not e.chain and "seed" in e.fit.attrs
    }:
        program += f" The estimator took {listing(f'{x:,}' for x in sorted(draws))} draws."
    if any(not e.chain and e.is_validated and summary.on_the_interval(e) for e in evaluations):
        most = json.loads(attrs["options"])["draws"]
        program += f" The intervals were tried on up to {most:,} simulated comparisons."
    laws = (x for e in evaluations for x in e.findings if x.code == "errors-drawn-from")
    if on_laws := as_paragraph(dict.fromkeys(laws)):
        program += f" The simulations did not take all errors as normal. {on_laws}"
    if len(evaluations) == 1 and not evaluations[0].chain:
        program += f" The SHA-256 checksum of the input is {attrs['input_hash']}."
    cited = cited_in(" ".join(item for item in method if isinstance(item, str)))
    return [Points(cited), program]
