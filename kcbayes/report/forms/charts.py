"""The export as a workbook: a sheet for each measurand, with a chart of the spreadsheet's own."""

import io
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import xlsxwriter
from xlsxwriter.utility import quote_sheetname, xl_range_abs

from kcbayes.arrays import Vector
from kcbayes.errors import refusal
from kcbayes.report.contents.equivalence import Equivalence, Graph
from kcbayes.report.forms.workbook import new_sheet, write_cell
from kcbayes.report.plots.style import COLOURS
from kcbayes.report.table import Table
from kcbayes.wording.phrases import listing
from kcbayes.wording.rounding import printable, to_match

_COLUMNS, _WIDTH, _WIDEST = 6, 17, 70
"""Text and the chart span so many columns, each of so many characters."""
_CHART, _ROW_PIXELS, _ROW_POINTS = {"width": 740, "height": 360}, 20, 15
_SQUARE = {"width": 740, "height": 560}
_PLANE = {"x": 0.13, "y": 0.1, "width": 420 / 740, "height": 420 / 560}
"""The place of a square plot in such a chart, with room for the legend on its right."""
_SHAPES = ("circle", "square", "triangle", "diamond")
_MOST_STEPS = 8
_BLUE, _GREY = "#0072B2", "#555555"


def render_charts(title: str, facts: Mapping[str, str], sheets: Sequence[Equivalence]) -> bytes:
    """Return the content of an .xlsx file. ``facts`` are the lines of the title block."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        style = cache(lambda **properties: book.add_format(properties))
        pages = [
            _Page(new_sheet(book, x.measurand or "Degrees of equivalence"), style) for x in sheets
        ]
        points = _Points(book) if any(each.graphs for each in sheets) else None
        for page, each in zip(pages, sheets, strict=True):
            page.line(title, bold=True, font_size=13)
            for label, text in {**facts, "Measurand": _measurand(facts, each)}.items():
                page.line(text and f"{label}: {text}")
            page.row += 1
            page.line(each.opening)
            for table in each.references:
                page.table(table)
            top = page.table(each.participants)
            if each.drawn:
                page.chart(_chart(book, page.sheet.get_name(), each, top))
            for graph in each.graphs:
                assert points is not None
                page.chart(
                    points.chart(graph, each.measurand), _SQUARE if graph.is_plane else _CHART
                )
            for table in each.results:
                page.table(table)
            for heading, lines in ("Cautions", each.cautions), ("Method", each.method):
                page.line(heading if lines else "", bold=True)
                for text in lines:
                    page.line(text)
    return buffer.getvalue()


def _measurand(facts: Mapping[str, str], sheet: Equivalence) -> str:
    return ": ".join(dict.fromkeys(filter(None, [facts.get("Measurand"), sheet.measurand])))


class _Page:
    """A sheet that is filled from the top down, and prints one page wide."""

    def __init__(self, sheet: Any, style: Any) -> None:
        self.sheet, self._style, self.row = sheet, style, 0
        self._widths = dict.fromkeys(range(_COLUMNS), _WIDTH)
        sheet.set_column(0, _COLUMNS - 1, _WIDTH)
        sheet.set_paper(9)  # A4
        sheet.fit_to_pages(1, 0)
        sheet.hide_gridlines(2)

    def line(self, text: str, **look: Any) -> None:
        """Write a paragraph across the page. A merged cell does not find its own height."""
        if text:
            style = self._style(text_wrap=True, valign="top", **look)
            self.sheet.merge_range(self.row, 0, self.row, _COLUMNS - 1, "", style)
            self.sheet.write_string(self.row, 0, text, style)
            lines = 1 + len(text) // (_WIDTH * _COLUMNS)
            self.sheet.set_row(self.row, _ROW_POINTS * lines + 3)
            self.row += 1

    def table(self, table: Table) -> int:
        """Write a table with its caption, and return the row of its headers."""
        self.row += 1
        self.line(table.title, bold=True)
        top, status = self.row, 0
        for j, column in enumerate(table.columns):
            side = {"align": "right"} if column.numeric else {"align": "left", "indent": min(j, 1)}
            header = self._style(bold=True, bottom=1, text_wrap=True, **side)
            self.sheet.write_string(top, j, column.header, header)
            # A number in too narrow a cell loses its first digits.
            longest = max(map(len, [column.header, *column.text])) + 4
            self._widths[j] = max(self._widths.get(j, _WIDTH), min(longest, _WIDEST))
            self.sheet.set_column(j, j, self._widths[j])
            for i, (value, text) in enumerate(
                zip(column.values, column.text, strict=True), top + 1
            ):
                code = _number_format(text) if column.numeric else "@"
                status |= write_cell(
                    self.sheet, i, j, value, text, self._style(num_format=code, **side)
                )
        if status:
            raise refusal("table-too-large-for-sheet", title=table.title)
        self.row = top + 1 + len(table.columns[0].text)
        self.line(table.caption, italic=True)
        return top

    def chart(self, chart: Any, size: Mapping[str, int] = _CHART) -> None:
        chart.set_size(size)
        self.sheet.insert_chart(self.row + 1, 0, chart)
        self.row += 2 + size["height"] // _ROW_PIXELS


class _Points:
    """The last sheet, whose rows hold the points of the further graphs."""

    def __init__(self, book: Any) -> None:
        self._book, self._sheet, self._row = book, new_sheet(book, "Points of the graphs"), 0
        self._sheet.set_column(0, 0, _WIDEST)

    def _cells(self, label: str, values: Vector) -> list[Any]:
        """Write a row of numbers, and return its range."""
        status = self._sheet.write_string(self._row, 0, label)
        for j, x in enumerate(values.tolist(), 1):
            status |= write_cell(self._sheet, self._row, j, x, "")
        if status:
            raise refusal("table-too-large-for-sheet", title=self._sheet.get_name())
        self._row += 1
        return [self._sheet.get_name(), self._row - 1, 1, self._row - 1, len(values)]

    def chart(self, graph: Graph, measurand: str) -> Any:
        """Write a graph's points, and return the chart that takes them from their cells."""
        chart = self._book.add_chart({"type": "scatter"})
        self._sheet.write_string(self._row, 0, ": ".join(filter(None, [measurand, graph.title])))
        self._row += 1
        for curve in graph.curves:
            colour = {"color": COLOURS[curve.colour % len(COLOURS)]}
            shape = _SHAPES[(curve.colour + curve.colour // len(COLOURS)) % len(_SHAPES)]
            marker = {"type": shape, "size": 6, "fill": colour, "border": colour}
            self._sheet.write_string(self._row, 0, curve.name or "its ellipse")
            name, self._row = [self._sheet.get_name(), self._row, 0], self._row + 1
            chart.add_series(
                {
                    "name": name,
                    "categories": self._cells(graph.x, curve.x),
                    "values": self._cells(graph.y, curve.y),
                    "line": colour | {"width": 1} if curve.is_line else {"none": True},
                    "marker": {"type": "none"} if curve.is_line else marker,
                }
            )
        self._row += 1
        y = np.concatenate([np.zeros(1), *(curve.y for curve in graph.curves)])
        x = np.concatenate([curve.x for curve in graph.curves])
        scales = [{}, _scale(y)]
        if graph.is_plane:
            scales = [_scale(np.r_[x, y, -x, -y])] * 2
            chart.set_plotarea({"layout": _PLANE})
        plain = {"label_position": "low", "major_gridlines": {"visible": False}}
        chart.set_x_axis({"name": _as_text(graph.x), **plain, **scales[0]})
        chart.set_y_axis({"name": _as_text(graph.y), **plain, **scales[1]})
        chart.set_title({"name": _as_text(graph.title), "name_font": {"size": 11}})
        chart.set_legend({"delete_series": [k for k, x in enumerate(graph.curves) if not x.name]})
        return chart


def _as_text(label: str) -> str:
    """Return a chart's text in a form that cannot be taken for the address of a cell."""
    return printable(label).replace("!", "! ")


def _number_format(rounded: str) -> str:
    """Return the format that shows a number with the digits of its rounded text.

    >>> [*map(_number_format, ["0.120", "130", "6.6743e-11"])]
    ['0.000', '0', '0.0000E+00']
    """
    if rounded.startswith("<"):
        return "0.0E+00"
    digits, _, power = rounded.partition("e")
    decimals = len(digits.partition(".")[2])
    return ("0." + "0" * decimals).rstrip(".") + ("E+00" if power else "")


def _chart(book: Any, sheet: str, each: Equivalence, top: int) -> Any:
    """Return the graph of equivalence, which takes its names, points and bars from the cells."""

    def cells(column: int) -> str:
        return (
            f"={quote_sheetname(sheet)}!{xl_range_abs(top + 1, column, top + each.drawn, column)}"
        )

    D, U = (np.array(x.values[: each.drawn]) for x in each.participants.columns[each.at_doe :][:2])
    U, line = np.where(np.isfinite(U), U, 0.0), {"color": _BLUE}  # An infinite U has no bar.
    bars: dict[str, Any] = {"type": "custom", "line": line | {"width": 1.25}}
    for side in ("plus", "minus"):
        bars |= {f"{side}_values": cells(each.at_doe + 1), f"{side}_data": U.tolist()}
    chart = book.add_chart({"type": "line"})
    chart.add_series(
        {
            "name": [sheet, top, each.at_doe],
            "categories": cells(0),
            "values": cells(each.at_doe),
            "line": {"none": True},
            "marker": {"type": "circle", "size": 6, "fill": line, "border": line},
            "y_error_bars": bars,
        }
    )
    of = f" for {printable(each.measurand)}" if each.measurand else ""
    # Not every spreadsheet shows a marker of its own for one point.
    key = f". Not in the reference value: {listing(each.excluded)}" if each.excluded else ""
    chart.set_title(
        {
            "name": f"Degrees of equivalence{of}, with {each.bars}{printable(key)}",
            "name_font": {"size": 11},
        }
    )
    chart.set_x_axis({"label_position": "low", "interval_unit": 1, "line": {"color": _GREY}})
    grid = {"visible": True, "line": {"color": "#DDDDDD"}}
    label = {"name": [sheet, top, each.at_doe]}
    chart.set_y_axis({**label, "major_gridlines": grid, **_scale(np.r_[D - U, D + U, 0.0])})
    chart.set_legend({"none": True})
    return chart


def _scale(ends: Vector) -> dict[str, float | str]:
    """Return round limits around some bars' ends. Not every spreadsheet makes room for bars.

    >>> _scale(np.array([-0.9, 3.2]))
    {'min': -1.0, 'max': 4.0, 'major_unit': 1.0, 'num_format': '0'}
    """
    low, high = np.nanmin(ends), np.nanmax(ends)
    if low == high:
        return {}
    power = 10 ** np.floor(np.log10((high - low) / _MOST_STEPS))
    step = next(x * power for x in (1, 2, 5, 10) if high - low <= _MOST_STEPS * x * power)
    limits = {"min": np.floor(low / step), "max": np.ceil(high / step), "major_unit": 1}
    code = _number_format(to_match(step, step, 1)).replace("0E", "0.0E")
    return {**{name: float(f"{n * step:.12g}") for name, n in limits.items()}, "num_format": code}
