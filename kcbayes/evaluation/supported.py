"""``kc.supported_uncertainty``: a fit or a link, with the uncertainty that each result supports."""

from dataclasses import replace

import xarray as xr

from kcbayes.errors import InputError, refusal
from kcbayes.evaluation.given_results import evaluations_in
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.linking.solution import Linked
from kcbayes.linking.supported import evidence_of
from kcbayes.methods.fit import fit
from kcbayes.methods.supported import Evidence, with_supported
from kcbayes.model.comparison import Comparison
from kcbayes.results.measurands import Comparisons, is_several, stack_measurands
from kcbayes.results.posteriors import is_posterior

_KINDS = ("fit", "link", "link validation")


def supported_uncertainty(result: xr.Dataset | Comparisons) -> xr.Dataset:
    """Return a fit or a link with the uncertainty that each participant's result supports.

    Committees differ on the rule, so three are given along ``participant``. With the participant's
    own u, its DoE d, and the u_d of that DoE without τ:

    - ``u_least`` is √(u² + max(0, d²/4 − u_d²)).
    - ``u_quadrature`` is u if the size of d is at most 2 u_d, and otherwise √(u² + d²).
    - ``conformance_probability`` is Φ((d + 2u)/u_ref) − Φ((d − 2u)/u_ref).

    ``u_stated``, ``u_doe_stated`` and ``u_reference_of_doe`` are u, u_d and u_ref. Where
    ``conclusive`` is false, the comparison cannot test that u at all.

    Args:
        result: a fit by any estimator or a link, new or loaded, of one measurand or of several. A
            comparison, or a mapping of them, is fitted first.

    >>> import kcbayes as kc
    >>> supported = kc.supported_uncertainty(kc.fit(kc.read("examples/ccqm-k25.csv")))
    >>> print(f"{supported['u_least'].sel(participant='NIST').item():.2f}")
    0.48
    """
    if isinstance(result, Comparison) or (is_several(result) and not is_posterior(result)):
        result = fit(result)
    if not isinstance(result, xr.Dataset) or result.attrs.get("kind") not in _KINDS:
        kind = getattr(result, "attrs", {}).get("kind", type(result).__name__)
        raise refusal("supported-needs-fit", kind=kind)
    try:
        each = {name: supporting(e).result for name, e in evaluations_in(result).items()}
    except KeyError as error:
        raise refusal("needs-whole-fit") from error
    except InputError as error:
        if error.faults[0].code == "summary-needs-whole-result":
            raise refusal("needs-whole-fit") from None
        raise
    return stack_measurands(each) if "measurand" in result.dims else next(iter(each.values()))


def supporting(e: Evaluation) -> Evaluation:
    """Return one measurand's fit or link with the uncertainties that its results support."""
    if (kind := e.result.attrs["kind"]) not in _KINDS:
        raise refusal("supported-needs-fit", kind=kind)
    e.comparison.require_scalar("supported")
    if e.chain is None:
        return replace(e, result=with_supported(e.result, Evidence.of_fit(e.comparison, e.result)))
    linked = Linked(e.chain)
    names, _ = linked.participants(slice(e.chain.earlier + 1, None))
    if "participant" not in e.result.dims:
        raise refusal("needs-whole-fit")
    return replace(e, result=with_supported(e.result.sel(participant=names), evidence_of(linked)))
