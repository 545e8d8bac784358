"""How much the server takes on, beyond the limits on files that hold everywhere."""

from collections.abc import Mapping
from typing import Any

from kcbayes.errors import bad_option
from kcbayes.finding import Finding
from kcbayes.web.work import Failure

MAX_TEXT_BYTES = 1_000_000
"""The largest size of a protocol, or of the page's choices."""
MAX_UPLOADS, MAX_UPLOADED_BYTES, MAX_UPLOADS_AT_ONCE = 1000, 1_000_000_000, 16
MAX_JOBS = 16
"""The most jobs that may run or wait at one time."""
MAX_RESULTS, MAX_RESULT_BYTES, MAX_HELD_BYTES = 200, 200_000_000, 500_000_000
MAX_IDLE_WORKER_BYTES = 1_000_000_000
_LARGEST = {"draws": 10**7, "max_draws": 10**8, "tune": 10**5, "chains": 16, "workers": 8}


class Refused(Exception):
    """A request that is not served. It gets this HTTP status, and the faults as its error."""

    def __init__(self, status: int, *faults: Finding) -> None:
        super().__init__(status, *faults)
        self.failure = Failure(status, faults)


def check_effort(options: Mapping[str, Any]) -> None:
    """Refuse more than the page may ask for, be it typed or from a saved result."""
    for name, value in options.items():
        if name in _LARGEST and isinstance(value, int | float) and value > _LARGEST[name]:
            complaint = f"the limit here is {_LARGEST[name]:,}. For more, use the command line."
            raise bad_option(name, complaint, "too-much-for-the-server", limit=_LARGEST[name])
        if name == "posterior" and isinstance(value, dict):
            check_effort(value)
