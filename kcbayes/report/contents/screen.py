"""What a screen shows of some results: the answers first, then pictures, then tables."""

from collections.abc import Mapping

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import Series
from kcbayes.report.command_output import for_people, is_a_series
from kcbayes.report.contents import comparison, shared
from kcbayes.report.contents.link import link_method, linked_doe
from kcbayes.report.contents.series import series_doe, series_results
from kcbayes.report.contents.shared import MOST_DRAWN, picture
from kcbayes.report.document import Item, Picture
from kcbayes.report.method_text import describe_link, describe_weights
from kcbayes.report.plots.advice import advice
from kcbayes.report.plots.fit import posterior
from kcbayes.report.plots.sketches import MOST_ROWS, Sketch, doe_chart, results_charts
from kcbayes.report.ratios import Shown
from kcbayes.report.series_text import describe_series, series_findings
from kcbayes.report.table import Heading, Table, paragraphs


def on_screen(evaluations: Mapping[str, Evaluation]) -> list[Item | Sketch]:
    first, *others = evaluations.values()
    if not others:
        items = _of_one(first)
    elif is_a_series(evaluations):
        s = Series(evaluations)
        items = [describe_series(s), *series_findings(s)]
        items += [] if first.is_validated else [*series_results(s), *series_doe(s)]
    else:
        items = [x for name, e in evaluations.items() for x in (Heading(name), *for_people(e))]
    return [shared.printed(x) if isinstance(x, Table) else x for x in items if x]


def _of_one(e: Evaluation) -> list[Item | Sketch]:
    c, verdict = e.comparison, paragraphs(e.result.attrs.get("verdict", ""))
    is_drawn = len(c.participants) <= MOST_DRAWN
    match e.result.attrs["kind"]:
        case "fit":
            reference, doe, *others = comparison.tables(e)
            return [
                f"{comparison.opening(e)} {describe_weights(c) * (c.settings.estimator == 'gls')}",
                *verdict,
                *(_pictures(e) if is_drawn else []),
                doe,
                reference,
                *others,
                shared.on_plain_ratios(Shown.for_doe(e.fit)),
            ]
        case "link" if e.chain:
            return [describe_link(e), *verdict, *linked_doe(e), " ".join(link_method(e.chain))]
        case "validation" | "link validation":
            return [*verdict, *_tables(e)]
        case "advice":
            caption = "What each candidate's interval covers. The recommended one is shaded."
            return [*verdict, picture(advice, e.result, caption), *_tables(e)]
        case "posterior" | "exact posterior" if "doe" in e.result:
            caption = "The posterior's DoE beside those of GLS."
            return [*for_people(e), *[picture(posterior, e.result, caption)] * is_drawn]
    return [*for_people(e)]


def _tables(e: Evaluation) -> list[Table]:
    return [item for item in for_people(e) if isinstance(item, Table)]


def _pictures(e: Evaluation) -> list[Picture | Sketch]:
    c, f = e.comparison, e.fit
    results, doe = comparison.results_picture(c, f), comparison.doe_picture(f)
    if c.listed.rows > MOST_ROWS:
        return [results, doe]
    caption = doe.caption + " Open ones are excluded." * bool(c.excluded)
    return [
        Sketch(results.name, results_charts(c, f), results.caption),
        Sketch(doe.name, [doe_chart(c, f)], caption),
    ]
