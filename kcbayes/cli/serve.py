"""``kcbayes serve``."""

from typing import Annotated

from cyclopts import Parameter

_PORT = "The port to listen on (default 8742, or a free one if that is taken). 0 takes a free one."


def serve(
    *,
    port: Annotated[int | None, Parameter(help=_PORT)] = None,
    no_browser: Annotated[bool, Parameter(negative=(), help="Only print the address.")] = False,
) -> None:
    from kcbayes.web.server import run

    run(port, opens_browser=not no_browser)
