"""Reference values and degrees of equivalence for key comparisons.

Each name is imported on first use, so that ``import kcbayes`` loads no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kcbayes.errors import InputError
from kcbayes.version import __version__

if TYPE_CHECKING:
    from kcbayes import bayes, gls, plot, sensitivity
    from kcbayes.bayes.exact import exact_posterior
    from kcbayes.bayes.sampling import sample_posterior
    from kcbayes.io.reader import read, read_all
    from kcbayes.model.comparison import Comparison
    from kcbayes.protocol.fitting import fit
    from kcbayes.protocol.linking import link
    from kcbayes.protocol.median import median_reference
    from kcbayes.protocol.subset import largest_consistent_subset
    from kcbayes.report.writing import write_report
    from kcbayes.results.storage import load, save
    from kcbayes.validation.compare_covariance import compare_covariance
    from kcbayes.validation.simulation import simulate
    from kcbayes.validation.validating import validate

__all__ = [
    "Comparison",
    "InputError",
    "__version__",
    "bayes",
    "compare_covariance",
    "exact_posterior",
    "fit",
    "gls",
    "largest_consistent_subset",
    "link",
    "load",
    "median_reference",
    "plot",
    "read",
    "read_all",
    "sample_posterior",
    "save",
    "sensitivity",
    "simulate",
    "validate",
    "write_report",
]

_HOMES = {
    "Comparison": "model.comparison",
    "compare_covariance": "validation.compare_covariance",
    "exact_posterior": "bayes.exact",
    "fit": "protocol.fitting",
    "largest_consistent_subset": "protocol.subset",
    "link": "protocol.linking",
    "load": "results.storage",
    "median_reference": "protocol.median",
    "read": "io.reader",
    "read_all": "io.reader",
    "sample_posterior": "bayes.sampling",
    "save": "results.storage",
    "simulate": "validation.simulation",
    "validate": "validation.validating",
    "write_report": "report.writing",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(f"kcbayes.{_HOMES[name]}"), name)
        if name in __all__:
            return import_module(f"kcbayes.{name}")
        raise AttributeError(f"module 'kcbayes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
