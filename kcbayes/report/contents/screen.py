"""What a screen shows of some results: the answers first, then pictures, then tables."""

from collections.abc import Mapping
from dataclasses import replace

from kcbayes.evaluation.measurand_results import Evaluation, is_by_measurand
from kcbayes.evaluation.measurand_series import FEW, Series
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import note
from kcbayes.report.command_output import for_all, for_people, is_a_series
from kcbayes.report.contents import comparison, shared
from kcbayes.report.contents.link import link_method, linked_doe
from kcbayes.report.contents.measurands import series_doe, series_results
from kcbayes.report.contents.shared import MOST_DRAWN, picture
from kcbayes.report.contents.vectors import vectors_on_screen
from kcbayes.report.document import Item, Picture
from kcbayes.report.finding_items import answer_items, answers_of, as_paragraph
from kcbayes.report.measurand_summary import describe_series, summary_items
from kcbayes.report.method_text import (
    describe_link,
    describe_weights,
    estimator_words,
    method_words,
)
from kcbayes.report.pilot_table import pilot_tables, readable
from kcbayes.report.plots.advice import advice
from kcbayes.report.plots.fit import posterior
from kcbayes.report.plots.sketches import MOST_ROWS, Sketch, doe_chart, results_charts
from kcbayes.report.relative_units import Shown
from kcbayes.report.supported_tables import other_answers, supported_items
from kcbayes.report.table import Heading, Table
from kcbayes.wording.phrases import Spelling
from kcbayes.wording.rounding import printable


def on_screen(
    evaluations: Mapping[str, Evaluation], spelling: Spelling = as_flag
) -> list[Item | Sketch]:
    """Return what a page shows of some measurands' results, with options in its spelling."""
    first, *others = evaluations.values()
    items: list[Item | Sketch] = []
    if first.is_vector and first.result.attrs["kind"] == "fit":
        items += vectors_on_screen(evaluations, spelling)
    elif first.is_vector and others:
        items += for_all(evaluations, spelling=spelling)
    elif not others:
        if is_by_measurand(evaluations):
            items.append(note("one-measurand-left", measurand=next(iter(evaluations))).message)
        items = [*_of_one(first, spelling), *items]
    elif is_a_series(evaluations):
        s = Series(evaluations)
        items += [describe_series(s), *summary_items(s, spelling)]
        if not first.is_validated:
            items += [*series_results(s), *series_doe(s)]
    else:
        for name, e in evaluations.items():
            items += [Heading(name), *for_people(e, spelling=spelling)]
    is_few = len(evaluations) <= FEW
    items += supported_items(evaluations, spelling, is_few, not is_few, readable)
    return [shared.printed(x) if isinstance(x, Table) else x for x in items if x]


def _of_one(e: Evaluation, spelling: Spelling) -> list[Item | Sketch]:
    c, answers = e.comparison, answer_items(other_answers(e.result), spelling)
    is_drawn = len(c.participants) <= MOST_DRAWN
    match e.result.attrs["kind"]:
        case "fit":
            reference, doe, *others = comparison.tables(e)
            weights = "" if estimator_words(c).description else describe_weights(c)
            return [
                comparison.reference_in_words(c, e.fit),
                f"{comparison.opening(e, with_reference=False)} {weights}",
                *answers,
                *(_pictures(e) if is_drawn else []),
                doe,
                *pilot_tables(readable(e.fit)),
                reference,
                *others,
                shared.on_plain_ratios(Shown.for_doe(e.fit)),
            ]
        case "link" if e.chain:
            return [
                describe_link(e),
                *answers,
                *linked_doe(e),
                link_method(e)[0],
            ]
        case "validation" | "link validation":
            return [*answers, *_tables(e, spelling), *_details(e, spelling)]
        case "advice":
            caption = "What each candidate's interval covers. The recommended one is shaded."
            question, recommendation, table, *rest = for_people(e, spelling=spelling)
            graph = picture(advice, e.result, caption)
            items: list[Item] = [table, graph, *rest, *_details(e, spelling)]
            return [question, recommendation, *map(_with_methods_in_words, items)]
        case "posterior" | "exact posterior" if "doe" in e.result and is_drawn:
            caption = "The posterior's DoE beside those of GLS."
            return [*for_people(e, spelling=spelling), picture(posterior, e.result, caption)]
    return [*for_people(e, spelling=spelling)]


def _with_methods_in_words(item: Item) -> Item:
    """Return an item, with people's words for the methods if it is a table of candidates."""
    if not isinstance(item, Table) or item.columns[0].header != "candidate":
        return item
    first, *others = item.columns
    words = [printable(method_words(name).label) for name in first.values]
    return replace(item, columns=[replace(first, text=words), *others])


def _tables(e: Evaluation, spelling: Spelling, details: bool = False) -> list[Table]:
    return [item for item in for_people(e, details, spelling) if isinstance(item, Table)]


def _details(e: Evaluation, spelling: Spelling) -> list[Item]:
    """Return the details of the answers, and the tables that only the details have."""
    paragraphs = [as_paragraph(each.all_details, spelling) for each in answers_of(e.result)]
    shown = {table.title for table in _tables(e, spelling)}
    further = _tables(e, spelling, details=True)
    return [Heading("Details"), *paragraphs, *(x for x in further if x.title not in shown)]


def _pictures(e: Evaluation) -> list[Picture | Sketch]:
    """Return the plots of the results and of the DoE: as quick sketches, unless rows are many."""
    c, f = e.comparison, e.fit
    results, doe = comparison.results_picture(c, f), comparison.doe_picture(f)
    if c.listed.rows > MOST_ROWS:
        return [results, doe]
    caption = f"{doe.caption} Open ones are excluded." if c.excluded else doe.caption
    return [
        Sketch(results.name, results_charts(c, f), results.caption),
        Sketch(doe.name, [doe_chart(c, f)], caption),
    ]
