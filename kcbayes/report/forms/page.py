"""The report as one self-contained HTML page."""

import re

from markupsafe import Markup

from kcbayes.report.document import Document, Picture
from kcbayes.report.forms.figures import drawn
from kcbayes.report.forms.layout import blocks
from kcbayes.report.templates import templates
from kcbayes.wording.rounding import printable


def render_page(document: Document) -> bytes:
    """Return a document as the content of an HTML file."""
    environment = templates("kcbayes.report.forms", ".")
    environment.filters |= {"svg": _svg, "blocks": blocks, "css": _css}
    return environment.get_template("page.html").render(document=document).encode()


def _css(text: str) -> str:
    """Return text for a string of CSS, with every character as its code."""
    return "".join(f"\\{ord(character):06x}" for character in printable(text))


def _svg(picture: Picture, number: int) -> Markup:
    """Return the figure as inline SVG, whose text matplotlib has escaped."""
    svg = drawn(picture, "svg", salt=str(number))[0].decode()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    return Markup(re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg, count=2))
