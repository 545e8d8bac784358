"""What a workbook holds: every table, in the result's own units, under names that never change."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from kcbayes.evaluation.artefact_check import ArtefactCheck
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import Series
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import Finding, as_note, note
from kcbayes.report.contents import artefacts, shared
from kcbayes.report.contents.appendix import appendix
from kcbayes.report.contents.comparison import findings
from kcbayes.report.contents.link import link_appendix, link_figures, link_findings, link_inputs
from kcbayes.report.contents.measurands import methods_of, series_notes
from kcbayes.report.document import Item, Section, sections
from kcbayes.report.fit_tables import estimate_tables, pair_table
from kcbayes.report.known_table import known_tables
from kcbayes.report.measurand_summary import describe_series, summary_items
from kcbayes.report.method_text import describe_figures, input_table
from kcbayes.report.pilot_table import pilot_tables
from kcbayes.report.table import Column, Table, in_unit, joined, labels, plain
from kcbayes.report.validation_tables import measurands_table

_MOST_PAIRS = 200_000


def sheets(e: Evaluation) -> list[Section]:
    """Return the sections of the workbook for one measurand."""
    c, v = e.comparison, e.result
    if e.chain is not None:
        first: dict[str, list[Item]] = {
            "Findings": link_findings(e),
            shared.DOE: [*estimate_tables(v)],
            shared.BILATERAL: [pair_table(v, "bilateral", "Across the link")],
        }
        further, inputs = link_appendix(e), link_inputs(e.chain)
    else:
        reference, doe, *others = estimate_tables(e.fit, v, details=True)
        first = {
            "Findings": [
                *findings(e),
                *pilot_tables(e.fit),
                reference,
                *known_tables(c, e.fit),
                *others,
            ],
            shared.DOE: [doe],
            shared.BILATERAL: [*_matrices(e.fit)],
        }
        further, inputs = appendix(e, everything=True), [input_table(c)]
    last: dict[str, Iterable[Item]] = {
        shared.METHOD: [
            *methods_of({"": e}),
            *(each.message for each in _figures(e)),
            *shared.notes_in_order(e.findings),
        ],
        "Input": [*inputs, shared.provenance_table(v)],
    }
    return [*sections(first), *further, *sections(last)]


def _figures(e: Evaluation) -> list[Finding]:
    """Return the sentences on what the method has made of one measurand's results."""
    if e.chain:
        return [note("link-applied", text) for text in link_figures(e)]
    return describe_figures(e.comparison, e.fit)


def _matrices(fit: xr.Dataset) -> list[Table]:
    """Return the bilateral DoE and their standard uncertainties, each as a square table."""
    names, unit = fit["participant"].values, fit["bilateral"].attrs["units"]
    first = labels(in_unit("row less column", unit), names)
    return [
        Table(title, [first, *map(plain, names, fit[name].values.T)])
        for name, title in (
            ("bilateral", "Bilateral DoE"),
            ("u_bilateral", "Bilateral standard uncertainty"),
        )
    ]


def series_sheets(
    evaluations: Mapping[str, Evaluation], s: Series, check: ArtefactCheck | None
) -> list[Section]:
    """Return the tables that have the rows of all the measurands."""
    each = dict(zip(s.axis.names, s.evaluations, strict=True))
    tables: list[Item] = [] if s.is_link else [measurands_table(evaluations)]
    tables += [_doe_table(s), *pilot_tables({name: e.estimates for name, e in each.items()})]
    known = {
        n: x for n, e in each.items() if not e.chain for x in known_tables(e.comparison, e.fit)
    }
    for table in [*known.values()][:1]:
        tables.append(joined(table.title, {name: own.columns for name, own in known.items()}))
    if sum(result["bilateral"].size for result in s.results) <= _MOST_PAIRS:
        pairs = {name: _pairs(e.estimates) for name, e in each.items()}
        tables.append(joined("Bilateral DoE at each point", pairs))
    else:
        tables.append("The bilateral DoE are too many for a sheet. Take one measurand at a time.")
    if check is not None and not check.rows.empty:
        table = artefacts.artefacts_table(check)
        caption = " ".join([table.caption, *(each.message for each in check.on_unchecked)])
        tables.append(Table(table.title, table.columns, caption))
    inputs = {name: input_table(e.comparison).columns for name, e in each.items()}
    tables.append(
        joined(
            "Input table",
            {
                n: [*own, labels("unit", [each[n].comparison.unit] * len(own[0].text))]
                for n, own in inputs.items()
            },
        )
    )
    if notes := _one_by_one({name: e.findings for name, e in each.items()}):
        tables.append(Table("Notes", [labels("note", [as_note(x, as_flag) for x in notes])]))
    validated = next(e for e in s.evaluations if e.is_validated)
    return sections(
        {
            "Summary": [describe_series(s), *summary_items(s)],
            "All the measurands": tables,
            shared.METHOD: [
                *methods_of(dict(zip(s.axis.shown, s.evaluations, strict=True)), s.axis),
                *(x.message for x in _one_by_one({n: _figures(e) for n, e in each.items()})),
                *shared.notes_in_order(series_notes(s)),
                shared.to_repeat(validated.result, with_hash=False),
            ],
        }
    )


def _one_by_one(each: Mapping[str, list[Finding]]) -> list[Finding]:
    """Return the findings that all measurands share, and then each one's own under its name.

    A heading that named thousands of measurands would not fit a cell.
    """
    of_all = set.intersection(*map(set, each.values()))
    common = [finding for finding in dict.fromkeys(next(iter(each.values()))) if finding in of_all]
    own = (x.under(name) for name, found in each.items() for x in found if x not in common)
    return [*common, *own]


def _doe_table(s: Series) -> Table:
    """Return a table with one row for each participant at each measurand."""
    at = point, who = np.nonzero(np.isfinite(s.doe))
    numbers = {"DoE": s.doe, "u": s.grid("u_doe"), "U": s.U, "En": s.en, "weight": s.grid("weight")}
    position = plain(in_unit("position", s.axis.unit), s.axis.positions[point], "g")
    units = np.array([result["doe"].attrs["units"] for result in s.results], object)
    columns = [
        labels("measurand", np.array(s.axis.names, object)[point]),
        *([position] if s.axis.is_numeric else []),
        labels("participant", np.array(s.participants, object)[who]),
        *(plain(header, x[at], "g") for header, x in numbers.items()),
        labels("unit", units[point]),
        plain("adjusted p", s.p[at], "g"),
        labels("excluded", np.where(s.grid("included")[at] == 0, "yes", "no")),
        labels("discrepant", np.where(s.discrepant[at], "yes", "no")),
    ]
    caption = "The adjusted p-value allows for the number of participants and of measurands."
    return Table("DoE at each point", columns, caption)


def _pairs(result: xr.Dataset) -> list[Column]:
    """Return the columns of a result's bilateral DoE, with one row for each ordered pair."""
    rows, columns = (result[dim].to_numpy() for dim in result["bilateral"].dims)
    at = i, j = np.nonzero(rows[:, None] != columns)
    return [
        labels("participant", rows[i]),
        labels("less", columns[j]),
        plain("DoE", result["bilateral"].values[at], "g"),
        plain("u", result["u_bilateral"].values[at], "g"),
        labels("unit", [result["bilateral"].attrs["units"]] * len(i)),
    ]
