"""Send results to the page: words and tables at once, and each picture when it has been drawn."""

import base64
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.request import Request
from kcbayes.report.contents.screen import on_screen
from kcbayes.report.document import Picture
from kcbayes.report.finding_items import abridged
from kcbayes.report.forms.figures import drawn
from kcbayes.results.failures import MISSING
from kcbayes.results.findings import findings, notes_among
from kcbayes.web.labels import as_control
from kcbayes.web.rendering import rendered
from kcbayes.web.work import Share, Tell

Drawing: TypeAlias = Callable[[Tell], None]
"""Draws one picture and sends it. Any worker can, so that several are drawn at a time."""
_SECONDS_BETWEEN_SHARES = 0.1


def with_progress(request: Request, tell: Tell) -> Request:
    """Return a request that tells the server of its progress, at most ten times a second."""
    last = 0.0

    def progress(done: int, total: int) -> None:
        nonlocal last
        if (now := time.monotonic()) > last + _SECONDS_BETWEEN_SHARES or done == total:
            last = now
            tell(Share(done / total))

    return replace(request, progress=progress)


def show(
    panel: str, evaluations: Mapping[str, Evaluation], command: str, tell: Tell, **more: Any
) -> list[Drawing]:
    """Send a panel its results and the command that repeats them. Return the pictures to draw.

    The reader's own notes stand beside the table, so here only its warnings are repeated.
    """
    items = on_screen(evaluations, as_control)
    own = {
        name: [
            x
            for x in notes_among(findings(e.result))
            if x.level == "warning" or x not in e.comparison.findings
        ]
        for name, e in evaluations.items()
    }
    notes = abridged(own, in_report=True)
    missing = [each for each in notes if each.code == MISSING]
    notes = [each for each in notes if each not in missing]
    has_failed = not all(e.passed for e in evaluations.values())
    values = {"items": items, "notes": notes, "command": command, "has_failed": has_failed}
    tell({"html": rendered("results", panel=panel, more=more, missing=missing, **values)})
    pictures = [item for item in items if isinstance(item, Picture)]
    return [partial(_draw, f"{panel}-picture-{k}", x) for k, x in enumerate(pictures)]


def _draw(name: str, picture: Picture, tell: Tell) -> None:
    svg = base64.b64encode(drawn(picture, "svg")[0]).decode()
    tell({"picture": {"name": name, "source": f"data:image/svg+xml;base64,{svg}"}})
