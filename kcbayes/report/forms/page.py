"""The report as one self-contained HTML page."""

import re

import jinja2
from markupsafe import Markup

from kcbayes.report.document import Document, Picture
from kcbayes.report.forms.figures import drawn
from kcbayes.report.forms.layout import blocks
from kcbayes.results.rounding import printable


def render_page(document: Document) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kcbayes.report.forms", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "printable": printable,
        "kind": lambda item: type(item).__name__,
        "svg": _svg,
        "blocks": blocks,
    }
    return environment.get_template("page.html").render(document=document).encode()


def _svg(picture: Picture, number: int) -> Markup:
    """Return the figure as inline SVG, whose text matplotlib has escaped."""
    svg = drawn(picture, "svg", salt=str(number))[0].decode()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    return Markup(re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg, count=2))
