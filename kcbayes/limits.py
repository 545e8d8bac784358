"""The sizes beyond which kcbayes refuses, before it takes the memory or the time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kcbayes.errors import refusal
from kcbayes.finding import fault

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 1_000_000
MAX_PARAMETERS = 5_000
MAX_VISITS = 3000
"""From which an instability is estimated where no blocks divide the work, which is their cube."""
MAX_DENSE_ROWS = 2000
"""Of a model whose simulated data sets are solved with a matrix of rows × rows."""
MAX_LEFT_OUT_IN_TURN = 150
"""Participants, for a protocol that factorises a matrix without each: their number to the 4th."""
MAX_REFITTED_NUMBERS = 20_000_000
"""Participants × rows × parameters, where leaving each out takes a whole fit."""
MAX_LEFT_OUT_AT_ONCE = 2_000_000
"""Rows × participants, and rows × (artefacts and coefficients)², where one pass leaves each out."""
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def physical_memory() -> int:
    """Return the bytes of memory of the machine, or of its container or batch job if fewer."""
    import psutil

    return min([int(psutil.virtual_memory().total), *_group_limits()])


def _group_limits() -> Iterator[int]:
    """Yield the memory limit of each of Linux's control groups that this process is inside.

    Slurm puts the limit on a group above the process's own. A container may show its own group as
    the top one, and the others not at all.
    """
    for line in _text_of(_OWN_GROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:  # version 2
            top, name = _GROUPS, "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            top, name = _GROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        own = Path(path.lstrip("/"))
        for group in [own, *own.parents]:
            if (limit := _text_of(top / group / name).strip()).isdecimal():
                yield int(limit)


def _text_of(path: Path) -> str:
    """Return the text of one of the system's files, which is empty if there is no such file."""
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""


def fits_in_memory(numbers: float) -> bool:
    """Return whether so many double-precision numbers take at most half of the memory."""
    return 8 * numbers <= physical_memory() / 2


def require_memory(numbers: float, code: str, /, **facts: Any) -> None:
    """Refuse work whose double-precision numbers would take over half of the memory.

    The sentence for ``code`` says what is too large, and what to do. The sizes follow it.
    """
    if not fits_in_memory(numbers):
        sizes = fault("too-little-memory", needed=8 * numbers, memory=physical_memory())
        raise refusal(code, reasons=[sizes], **facts)
