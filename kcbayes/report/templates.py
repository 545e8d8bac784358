"""Jinja as the report and the page use it: all text is escaped, and no name may be missing."""

import jinja2

from kcbayes.wording.rounding import printable


def templates(package: str, folder: str) -> jinja2.Environment:
    """Return the Jinja environment for the templates in a folder of a package."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package, folder),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"printable": printable, "kind": lambda item: type(item).__name__}
    return environment
