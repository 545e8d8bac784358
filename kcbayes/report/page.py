"""The report as one self-contained HTML page."""

import io
import itertools
import re
import warnings
from collections.abc import Mapping
from typing import Any

import jinja2
import matplotlib
import xarray as xr
from markupsafe import Markup

from kcbayes.report.contents import Picture, Section
from kcbayes.report.plots.style import Sized
from kcbayes.results.labelling import K_EXPANDED
from kcbayes.results.rounding import printable, to_match

_PRINTED_CHARACTERS = 105
"""What fits across a sheet of A4 in the matrix's type."""
_LARGEST_MATRIX = 100


def render_page(title: str, parts: Mapping[str, list[Section]]) -> bytes:
    """``parts`` holds each measurand's sections. One with an empty name has no heading."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kcbayes.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    numbers = itertools.count(1)
    environment.filters |= {
        "printable": printable,
        "kind": lambda item: type(item).__name__,
        "svg": lambda picture: _svg(picture, next(numbers)),
        "matrix_blocks": _matrix_blocks,
    }
    return environment.get_template("page.html").render(title=title, parts=parts).encode()


def _svg(picture: Picture, number: int) -> Markup:
    """Return the figure as inline SVG, whose text matplotlib has escaped."""
    text = io.StringIO()
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": f"figure {number}"})
        # The browser draws the text, with whichever fonts it has.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Sized(layout="constrained")
        picture.draw(figure.add_subplot())
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    svg = text.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    return Markup(re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg, count=2))


def _matrix_blocks(fit: xr.Dataset) -> list[dict[str, Any]]:
    """Cut the bilateral matrix into blocks of columns that fit a printed page."""
    names = [printable(name) for name in fit["participant"].values]
    if len(names) > _LARGEST_MATRIX:
        return []
    cells = [
        [
            (to_match(d, U), to_match(U, U), abs(d) > U) if i != j else None
            for j, (d, U) in enumerate(zip(differences, K_EXPANDED * u, strict=True))
        ]
        for i, (differences, u) in enumerate(
            zip(fit["bilateral"].values, fit["u_bilateral"].values, strict=True)
        )
    ]
    widest = max(
        (len(cell[0]) + len(cell[1]) + 5 for row in cells for cell in row if cell), default=1
    )
    name_width = min(max(map(len, names)), 14)
    step = max(1, (_PRINTED_CHARACTERS - name_width) // max(widest, name_width))
    return [
        {
            "names": names[k : k + step],
            "rows": list(zip(names, (row[k : k + step] for row in cells), strict=True)),
        }
        for k in range(0, len(names), step)
    ]
