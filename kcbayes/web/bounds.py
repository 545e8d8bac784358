"""How much the server takes on, beyond the limits on files that hold everywhere."""

from collections.abc import Mapping
from typing import Any

from kcbayes.errors import InputError

MAX_TEXT_BYTES = 1_000_000
"""Of a protocol, or of the page's choices."""
MAX_UPLOADS, MAX_UPLOADED_BYTES, MAX_UPLOADS_AT_ONCE = 1000, 1_000_000_000, 16
MAX_JOBS = 16
"""Those that run or wait."""
MAX_RESULTS, MAX_RESULT_BYTES, MAX_HELD_BYTES = 200, 200_000_000, 500_000_000
MAX_IDLE_WORKER_BYTES = 1_000_000_000
_LARGEST = {"draws": 10**7, "max_draws": 10**8, "tune": 10**5, "chains": 16, "workers": 8}


class Refused(Exception):
    """A request that gets this HTTP status, and the message as its error."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = status, message


def check_effort(options: Mapping[str, Any]) -> None:
    """Refuse more than the page may ask for, be it typed or from a saved result."""
    for name, value in options.items():
        if name in _LARGEST and isinstance(value, int | float) and value > _LARGEST[name]:
            raise InputError(
                f"{name}: the limit here is {_LARGEST[name]:,}. For more, use the command line."
            )
        if name == "posterior" and isinstance(value, dict):
            check_effort(value)
