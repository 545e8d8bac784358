"""The page and its parts, as HTML in which every label is escaped."""

from functools import cache, partial
from typing import Any

import jinja2

from kcbayes.finding import as_note
from kcbayes.limits import MAX_FILE_BYTES
from kcbayes.report.templates import templates
from kcbayes.version import FORMAT_VERSION, __version__
from kcbayes.web.examples import EXAMPLES
from kcbayes.web.labels import as_control


@cache
def _environment() -> jinja2.Environment:
    environment = templates("kcbayes.web", "templates")
    environment.tests["warning"] = lambda finding: finding.level == "warning"
    environment.filters["worded"] = partial(as_note, spelling=as_control)
    return environment


def rendered(template: str, **values: Any) -> str:
    """Return the HTML of one of the templates, which is named without its suffix."""
    return _environment().get_template(f"{template}.html").render(values)


def first_page(token: str) -> str:
    """Return the page before it has a table."""
    values = {"largest": MAX_FILE_BYTES, "version": __version__, "format": FORMAT_VERSION}
    return rendered("page", token=token, examples=EXAMPLES, **values)
