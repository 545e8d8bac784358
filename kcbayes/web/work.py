"""What passes between the server and a worker. The server loads no numerical library."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from kcbayes.files import Named
from kcbayes.finding import Finding
from kcbayes.wording.phrases import Spelling


@dataclass(frozen=True)
class Work:
    """What a worker is asked to do, and all that it needs for it.

    Attributes:
        task: one of the names in web/tasks.py.
        files: by role: the table, a protocol, a primary, a link, a key, or else an option.
        options: as the page holds them. An empty one has been cleared.
        folder: for this work's own files. It is removed when the work ends.
        tables: for each role of a table, its ``sheet``, its ``edits``, the settings of its
            ``columns`` and its ``decimal`` mark, as far as the user has given those.
        view: what the user is looking at, such as one ``measurand``. It is no part of the work.
    """

    task: str
    files: Mapping[str, Named]
    options: Mapping[str, Any]
    folder: Path
    tables: Mapping[str, Any] = field(default_factory=dict)
    view: Mapping[str, Any] = field(default_factory=dict)


class Share(NamedTuple):
    """How much of the work is done."""

    done: float


class Download(NamedTuple):
    """A file that a job has made."""

    name: str
    content: bytes


def as_sent(name: str, content: bytes) -> dict[str, str]:
    """Return a file in the form in which the page keeps it with the work."""
    return {"name": name, "content": base64.b64encode(content).decode()}


class Failure(NamedTuple):
    """Why a job has no result, and its HTTP status. The server words it for whoever asked."""

    status: int
    faults: Sequence[Finding]

    def worded(self, spelling: Spelling) -> str:
        """Return the faults in words, each on a line."""
        return "\n".join(fault.worded(spelling) for fault in self.faults)


class Finished(NamedTuple):
    """The end of a call. ``further`` holds pickled calls for any worker, such as to draw a plot."""

    further: list[bytes]


Message: TypeAlias = Mapping[str, Any] | Share | Download | Failure
"""What a worker tells the server during a call. A mapping goes to the page as it is."""
Tell: TypeAlias = Callable[[Message], None]
