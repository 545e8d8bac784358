"""What the export has for vector measurands: a sheet for each, and one across them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import Series
from kcbayes.evaluation.vector_results import outline
from kcbayes.model.labels import participant_key
from kcbayes.report import vector_tables as tables
from kcbayes.report.contents.cautions import caution_texts, for_readers
from kcbayes.report.contents.equivalence import Curve, Equivalence, Graph, with_references
from kcbayes.report.contents.vector_method import vector_method
from kcbayes.report.contents.vectors import reported_vectors
from kcbayes.report.finding_items import answers_of
from kcbayes.report.plots.vectors import MOST_COMPONENTS
from kcbayes.report.table import Column, in_unit, labels, without

_POINTS, _MOST_CURVES = 49, 100


def vector_sheets(
    each: Mapping[str, Evaluation], s: Series, not_drawn: Collection[str]
) -> list[Equivalence]:
    """Return the sheets. ``not_drawn`` are the folded names to keep out of the graphs."""
    own = [_of_one(name, e, not_drawn) for name, e in each.items()]
    return own if len(own) == 1 else [_across(each, s, not_drawn), *own]


def _of_one(measurand: str, e: Evaluation, not_drawn: Collection[str]) -> Equivalence:
    c, table = e.comparison, tables.doe_table(e)
    is_hidden = np.array([participant_key(name) in not_drawn for name in c.participants])
    order, drawn = np.argsort(is_hidden, kind="stable"), np.flatnonzero(~is_hidden)
    columns = [*table.columns, labels("graph", np.where(is_hidden, "not in the graph", ""))]
    in_order = [
        Column(x.header, [x.values[i] for i in order], [x.text[i] for i in order], x.numeric)
        for x in columns
    ]
    reasons = (for_readers(x) for answer in answers_of(e.fit) for x in answer.reasons)
    return Equivalence(
        measurand,
        " ".join(reasons),
        [tables.reference_table(e), *tables.further_tables(e)],
        without(replace(table, columns=in_order)),
        at_doe=[x.header for x in columns].index(in_unit("|D|", c.unit)),
        drawn=len(drawn),
        excluded=[c.participants[i] for i in drawn if not c.included[i]],
        results=[reported_vectors(c)],
        cautions=caution_texts({measurand: e}),
        method=with_references(vector_method({measurand: e})),
        bars=f"their {tables.RADIUS}",
        graphs=_ellipses(e, drawn.tolist()) if 0 < len(drawn) <= _MOST_CURVES else [],
    )


def _ellipses(e: Evaluation, drawn: Sequence[int]) -> list[Graph]:
    """Return the DoE with their 95 % ellipses, in the plane of each pair of components."""
    c, names, graphs = e.comparison, tables.components_of(e.fit), []
    d, V = e.fit["doe"].to_numpy(), e.fit["doe_covariance"].to_numpy()
    what = "95 % ellipses" if len(names) == 2 else "the shadows of their 95 % ellipsoids"
    for pair in map(list, combinations(range(min(len(names), MOST_COMPONENTS)), 2)):
        curves = []
        for i in (i for i in drawn if not np.isnan(d[i, pair]).any()):
            centre, around = d[i, pair, None], outline(d[i], V[i], pair, _POINTS)
            curves.append(Curve(c.participants[i], centre[0], centre[1], colour=i))
            curves.append(Curve("", around[0], around[1], colour=i, is_line=True))
        x, y = (in_unit(f"D({names[k]})", c.unit) for k in pair)
        graphs += (
            [Graph(f"Degrees of equivalence, with {what}", x, y, curves, True)] if curves else []
        )
    return graphs


def _across(each: Mapping[str, Evaluation], s: Series, not_drawn: Collection[str]) -> Equivalence:
    """Return the sheet with every DoE, and each participant's lengths along the measurands."""
    units, axis, graphs = {e.comparison.unit for e in s.evaluations}, s.axis, []
    size, radius = s.grid("doe_magnitude"), s.grid("doe_magnitude_95")
    for i, name in enumerate(s.participants if axis.is_numeric and len(units) == 1 else ()):
        if participant_key(name) not in not_drawn:
            curves = [
                Curve("|D|", axis.positions, size[:, i], colour=0),
                Curve(tables.RADIUS, axis.positions, radius[:, i], colour=1, is_line=True),
            ]
            x, y = in_unit(axis.quantity, axis.unit), in_unit("|D|", next(iter(units)))
            graphs.append(Graph(f"The length of the DoE of {name}", x, y, curves))
    return Equivalence(
        "All",
        tables.on_the_series(s),
        [tables.overview(each)],
        tables.as_one({name: tables.doe_table(e) for name, e in each.items()}),
        at_doe=0,
        drawn=0,
        excluded=[],
        results=[],
        cautions=caution_texts(each),
        method=with_references(vector_method(each)),
        graphs=graphs,
    )
