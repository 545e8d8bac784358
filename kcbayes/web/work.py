"""What passes between the server and a worker. The server loads no numerical library."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from kcbayes.files import Named


@dataclass(frozen=True)
class Work:
    """``task`` is a name in web/tasks.py, and ``folder`` is its own, until it ends.

    Attributes:
        files: by role: the table, a protocol, a primary, a key, or the option that names it.
        options: as the page holds them. An empty one has been cleared.
    """

    task: str
    files: Mapping[str, Named]
    options: Mapping[str, Any]
    folder: Path


class Share(NamedTuple):
    """How much of the work is done."""

    done: float


class Download(NamedTuple):
    name: str
    content: bytes


class Failure(NamedTuple):
    status: int
    message: str


class Finished(NamedTuple):
    """``further`` holds pickled calls, such as the drawing of a picture, for any worker."""

    further: list[bytes]


Message: TypeAlias = Mapping[str, Any] | Share | Download | Failure
"""A mapping goes to the page as it is."""
Tell: TypeAlias = Callable[[Message], None]
