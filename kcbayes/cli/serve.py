"""``kcbayes serve``."""

from typing import Annotated

from cyclopts import Parameter


def serve(
    *,
    port: Annotated[int, Parameter(help="The port to listen on (default 0: a free one).")] = 0,
    no_browser: Annotated[bool, Parameter(negative=(), help="Only print the address.")] = False,
) -> None:
    from kcbayes.web.server import run

    run(port, opens_browser=not no_browser)
