"""Send results to the page: words and tables at once, and each picture when it has been drawn."""

import base64
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.request import Request
from kcbayes.finding import Finding
from kcbayes.report.document import Item, Picture
from kcbayes.report.finding_items import abridged
from kcbayes.report.forms.figures import drawn
from kcbayes.report.plots.sketches import Sketch
from kcbayes.results.failures import MISSING
from kcbayes.results.findings import findings, notes_among
from kcbayes.web.rendering import rendered
from kcbayes.web.work import Share, Tell

Drawing: TypeAlias = Callable[[Tell], None]
"""Draws one picture and sends it. Any worker can, so that several are drawn at a time."""
_SECONDS_BETWEEN_SHARES = 0.1
_SET_ASIDE = "estimator-set-aside"


def with_progress(request: Request, tell: Tell) -> Request:
    """Return a request that tells the server of its progress, at most ten times a second."""
    last = 0.0

    def progress(done: int, total: int) -> None:
        nonlocal last
        if (now := time.monotonic()) > last + _SECONDS_BETWEEN_SHARES or done == total:
            last = now
            tell(Share(done / total))

    return replace(request, progress=progress)


def notes_of(evaluations: Mapping[str, Evaluation]) -> list[Finding]:
    """Return the notes and warnings of some results. The reader's notes are beside the table."""
    own = {
        name: [
            x
            for x in notes_among(findings(e.result))
            if x.level == "warning" or x.code == _SET_ASIDE or x not in e.comparison.findings
        ]
        for name, e in evaluations.items()
    }
    return abridged(own, in_report=True)


def show(
    panel: str,
    items: Iterable[Item | Sketch],
    notes: Sequence[Finding],
    command: str,
    tell: Tell,
    **more: Any,
) -> list[Drawing]:
    """Send a panel its results and the command that repeats them. Return the pictures to draw.

    ``more`` has what only some panels show, as the template results.html names it.
    """
    items = [item for item in items if item]
    first = [x for x in notes if x.code in (MISSING, _SET_ASIDE)]
    notes = [x for x in notes if x not in first]
    values = {"items": items, "first": first, "notes": notes, "command": command, "more": more}
    tell({"results": rendered("results", panel=panel, **values)})
    pictures = [item for item in items if isinstance(item, Picture)]
    return [partial(_draw, f"{panel}-picture-{k}", x) for k, x in enumerate(pictures)]


def _draw(name: str, picture: Picture, tell: Tell) -> None:
    svg = base64.b64encode(drawn(picture, "svg")[0]).decode()
    tell({"picture": {"name": name, "source": f"data:image/svg+xml;base64,{svg}"}})
