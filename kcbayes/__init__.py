"""Reference values and degrees of equivalence for key comparisons.

Each name is imported on first use, so that ``import kcbayes`` loads no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kcbayes.errors import InputError as InputError
from kcbayes.finding import Finding as Finding
from kcbayes.version import __version__ as __version__

if TYPE_CHECKING:
    from kcbayes import bayes as bayes
    from kcbayes import gls as gls
    from kcbayes import plot as plot
    from kcbayes import sensitivity as sensitivity
    from kcbayes.advice.advise import advise as advise
    from kcbayes.bayes.exact import exact_posterior as exact_posterior
    from kcbayes.bayes.sampling import sample_posterior as sample_posterior
    from kcbayes.evaluation.changes import changes as changes
    from kcbayes.evaluation.scores import scores as scores
    from kcbayes.evaluation.supported import supported_uncertainty as supported_uncertainty
    from kcbayes.io.reader import read as read
    from kcbayes.io.reader import read_all as read_all
    from kcbayes.linking.linking import link as link
    from kcbayes.methods.fit import fit as fit
    from kcbayes.methods.medians import median_reference as median_reference
    from kcbayes.methods.subset import largest_consistent_subset as largest_consistent_subset
    from kcbayes.model.comparison import Comparison as Comparison
    from kcbayes.model.own_method import Method as Method
    from kcbayes.rehearsal.rehearse import rehearse as rehearse
    from kcbayes.report.summary import summary as summary
    from kcbayes.report.writing import write_report as write_report
    from kcbayes.results.findings import findings as findings
    from kcbayes.results.storage import load as load
    from kcbayes.results.storage import save as save
    from kcbayes.validation.compare_covariance import compare_covariance as compare_covariance
    from kcbayes.validation.simulation import simulate as simulate
    from kcbayes.validation.validate import validate as validate

_HOMES = {
    "Comparison": "model.comparison",
    "Method": "model.own_method",
    "advise": "advice.advise",
    "changes": "evaluation.changes",
    "compare_covariance": "validation.compare_covariance",
    "exact_posterior": "bayes.exact",
    "findings": "results.findings",
    "fit": "methods.fit",
    "largest_consistent_subset": "methods.subset",
    "link": "linking.linking",
    "load": "results.storage",
    "median_reference": "methods.medians",
    "read": "io.reader",
    "read_all": "io.reader",
    "rehearse": "rehearsal.rehearse",
    "sample_posterior": "bayes.sampling",
    "save": "results.storage",
    "scores": "evaluation.scores",
    "simulate": "validation.simulation",
    "summary": "report.summary",
    "supported_uncertainty": "evaluation.supported",
    "validate": "validation.validate",
    "write_report": "report.writing",
}

if not TYPE_CHECKING:
    __all__ = sorted(
        [*_HOMES, "Finding", "InputError", "__version__", "bayes", "gls", "plot", "sensitivity"]
    )

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(f"kcbayes.{_HOMES[name]}"), name)
        if name in __all__:
            return import_module(f"kcbayes.{name}")
        raise AttributeError(f"module 'kcbayes' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
