"""The page and its parts, as HTML in which every label is escaped."""

from functools import cache
from typing import Any

import jinja2

from kcbayes.evaluation.options import OPTIONS
from kcbayes.limits import MAX_FILE_BYTES
from kcbayes.report.templates import templates
from kcbayes.version import __version__
from kcbayes.web.examples import EXAMPLES


@cache
def _environment() -> jinja2.Environment:
    environment = templates("kcbayes.web", "templates")
    environment.tests["warning"] = lambda note: note.startswith("Warning: ")
    return environment


def rendered(template: str, **values: Any) -> str:
    return _environment().get_template(f"{template}.html").render(values)


def first_page(token: str) -> str:
    """Return the page before it has a table. It is told which options bear on which command."""
    commands = {name: option.commands for name, option in OPTIONS.items() if option.commands}
    commands |= dict.fromkeys(["correlation", "u_reference"], ("validate", "report", "fit"))
    return rendered(
        "page",
        token=token,
        examples=EXAMPLES,
        commands=commands,
        largest=MAX_FILE_BYTES,
        version=__version__,
    )
