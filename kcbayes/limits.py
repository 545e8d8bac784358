"""The sizes beyond which kcbayes refuses, before it takes the memory."""

from pathlib import Path

from kcbayes.errors import InputError

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 1_000_000
MAX_PARAMETERS = 5_000


def physical_memory() -> int:
    """Return the bytes of memory of the machine, or of its container."""
    import psutil

    memory = int(psutil.virtual_memory().total)
    try:
        return min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return memory


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse work whose double-precision numbers would take over half of the memory."""
    needed, memory = 8 * numbers, physical_memory()
    if needed > memory / 2:
        raise InputError(
            f"{what} would take {needed / 1e9:,.1f} GB of memory, which is more than half of "
            f"this machine's {memory / 1e9:,.1f} GB. {remedy}"
        )
