"""From any finished result, new or loaded, back to what its command had for each measurand."""

import json
from typing import Any

import xarray as xr

from kcbayes.bayes.sampling import summarise
from kcbayes.errors import refusal
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.linking.chain import stored_chains
from kcbayes.model.comparison import Comparison
from kcbayes.results import posteriors
from kcbayes.results.findings import as_attributes
from kcbayes.results.measurands import unstack_measurands
from kcbayes.results.provenance import is_link, selected, stored_comparisons
from kcbayes.sensitivity.usual_studies import usual_options


def evaluations_in(result: Any) -> dict[str, Evaluation]:
    """Return a result of any kind by measurand, each with its own labels, units and findings."""
    is_sampled = posteriors.is_posterior(result)
    if not (is_sampled or isinstance(result, xr.Dataset)) or "input_table" not in result.attrs:
        raise refusal("nothing-to-summarise", kind=type(result).__name__)
    attrs = result.attrs
    whole = posteriors.group(result, "posterior").assign_attrs(attrs) if is_sampled else result
    chains = stored_chains(attrs) if is_link(attrs) else {}
    comparisons = stored_comparisons(attrs)
    parts = [whole]
    if "measurands" in attrs:
        comparisons = selected(comparisons, whole)
        if "measurand" not in whole.coords and len(comparisons) > 1:
            raise refusal("measurand-label-dropped", measurands=list(comparisons))
        parts = list(unstack_measurands(whole, comparisons))
    found = {}
    for (name, c), part in zip(comparisons.items(), parts, strict=True):
        if is_sampled:
            posterior = posteriors.assemble({"posterior": part}, part.attrs)
            found[name] = Evaluation(c, summarise(posterior), posterior=posterior)
        elif chains:
            found[name] = Evaluation(c, part, chain=chains[name])
        elif attrs["kind"] == "sensitivity":
            found[name] = Evaluation(c, part, _studies_in(c, part))
        else:
            found[name] = Evaluation(c, _in_order(c, part))
    return found


def _in_order(c: Comparison, result: xr.Dataset) -> xr.Dataset:
    """Return a result with its labels in the comparison's order, or refuse a selection of them."""
    own = {kind.dim: list(kind.labels) for kind in c.design.kinds}
    # A vector's rehearsal has one coverage for all the components of a parameter.
    own["parameter"] = (c if result.attrs["kind"] == "rehearsal" else c.stacked).design.parameters
    if c.components is not None:
        own["component"] = list(c.components.names)
    for dim in map(str, result.coords):
        if (labels := own.get(dim.removesuffix("_other"))) is not None:
            if dim not in result.dims or not {*labels} <= {*result.indexes[dim]}:
                raise refusal("summary-needs-whole-result")
            # A budget counts given reference values as one more participant.
            if result.attrs["kind"] != "budget":
                result = result.sel({dim: labels})
    return result


def _studies_in(c: Comparison, result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the usual studies in one result, whose variables begin with their study's name."""
    studies, rest = {}, set(map(str, result))
    described = usual_options(c)
    for key in sorted(described, key=len, reverse=True):
        names = {name: name.removeprefix(f"{key}_") for name in rest if name.startswith(f"{key}_")}
        rest -= names.keys()
        if names:
            kind, options = described[key]
            attrs = (
                result.attrs | as_attributes([]) | {"kind": kind, "options": json.dumps(options)}
            )
            attrs.pop("draws", None)  # Each study took its own number.
            study = result[sorted(names)].rename(names)
            study.attrs = attrs
            studies[key] = _in_order(c, study)
    return {key: studies[key] for key in described if key in studies}
