"""What passes between the server and a worker. The server loads no numerical library."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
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
        files: by role: the table, a protocol, a primary, a key, or the option that names it.
        options: as the page holds them. An empty one has been cleared.
        folder: for this work's own files. It is removed when the work ends.
    """

    task: str
    files: Mapping[str, Named]
    options: Mapping[str, Any]
    folder: Path


class Share(NamedTuple):
    """How much of the work is done."""

    done: float


class Download(NamedTuple):
    """A file that a job has made."""

    name: str
    content: bytes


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
