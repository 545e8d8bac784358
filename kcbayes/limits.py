"""The sizes beyond which kcbayes refuses, before it takes the memory or the time."""

from pathlib import Path
from typing import Any

from kcbayes.errors import refusal
from kcbayes.finding import fault

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 1_000_000
MAX_PARAMETERS = 5_000
MAX_VISITS = 3000
"""From which an instability is estimated. The work grows with their cube."""
MAX_DENSE_ROWS = 2000
"""Of a model whose simulated data sets are solved with a matrix of rows × rows."""
MAX_LEFT_OUT_IN_TURN = 150
"""Participants, for a protocol that factorises a matrix without each: their number to the 4th."""
MAX_REFITTED_NUMBERS = 20_000_000
"""Participants × rows × parameters, where leaving each out takes a whole fit."""


def physical_memory() -> int:
    """Return the bytes of memory of the machine, or of its container."""
    import psutil

    memory = int(psutil.virtual_memory().total)
    try:
        return min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return memory


def require_memory(numbers: float, code: str, /, **facts: Any) -> None:
    """Refuse work whose double-precision numbers would take over half of the memory.

    The sentence for ``code`` says what is too large, and what to do. The sizes follow it.
    """
    needed, memory = 8 * numbers, physical_memory()
    if needed > memory / 2:
        sizes = fault("too-little-memory", needed=needed, memory=memory)
        raise refusal(code, reasons=[sizes], **facts)
