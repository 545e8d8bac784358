"""``kc.changes``: what differs between two drafts of one comparison."""

import json
import os
from collections.abc import Iterator, Mapping
from typing import Any, TypeGuard

import xarray as xr

from kcbayes.errors import refusal
from kcbayes.evaluation.changed_inputs import changed_inputs
from kcbayes.evaluation.given_results import evaluations_in
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.moved_figures import Draft, moved_figures, powers_between, stacked
from kcbayes.files import PathLike, display_name
from kcbayes.finding import Finding, answer, merged, note, warning
from kcbayes.io.reader import is_saved_result
from kcbayes.model.labels import artefact_key, participant_key
from kcbayes.results.findings import as_attributes
from kcbayes.results.storage import load
from kcbayes.version import FORMAT_VERSION, __version__

KIND = "changes"
_OF_A_DRAFT = ("fit", "validation", "link", "link validation")


def changes(old: xr.Dataset | PathLike, new: xr.Dataset | PathLike) -> xr.Dataset:
    """Return what differs between two drafts, and how far the results have moved.

    The stored numbers are compared, except that a validation's table is fitted again.
    ``kc.findings`` gives each changed input, option and exclusion, and ``kc.summary`` prints it all
    as tables.

    Args:
        old: the earlier fit, validation or link, or the path of its file.
        new: the later one.

    Returns:
        ``reference_value`` and ``doe``, each as ``_old``, ``_new`` and ``_shift`` (new less old);
        their standard uncertainties and ``en`` as ``_old`` and ``_new``; and ``crossed``, which
        marks those whose |En| went from one side of 1 to the other. They are NaN where a draft
        lacks the figure. Several measurands add the dimension ``measurand``.

    >>> import kcbayes as kc
    >>> c = kc.read("examples/ccqm-k25.csv")
    >>> moved = kc.changes(kc.fit(c), kc.fit(c.replace(exclude="NRC")))
    >>> round(moved["reference_value_shift"].item(), 2)
    -0.77
    """
    return compared(drafts_in(old), drafts_in(new))


def is_changes(result: Any) -> TypeGuard[xr.Dataset]:
    return isinstance(result, xr.Dataset) and result.attrs.get("kind") == KIND


def drafts_in(given: xr.Dataset | PathLike) -> dict[str, Draft]:
    """Return each measurand's draft in a result, or in the file of one."""
    result: Any = given
    file = None
    if isinstance(given, str | os.PathLike):
        file = display_name(given)
        if os.path.isfile(given) and not is_saved_result(given):
            raise refusal("not-a-draft", kind="table", file=file)
        result = load(given)
    if (kind := getattr(result, "attrs", {}).get("kind", type(result).__name__)) not in _OF_A_DRAFT:
        raise refusal("not-a-draft", kind=kind, file=file)
    return as_drafts(evaluations_in(result), is_named="measurands" in result.attrs)


def as_drafts(evaluations: Mapping[str, Evaluation], is_named: bool = False) -> dict[str, Draft]:
    """Return the drafts by measurand. A lone one has no name, unless its table gives it one."""
    first, *others = evaluations.values()
    if not (others or is_named or "measurand" in first.comparison.table):
        return {"": Draft.of(first)}
    return {name: Draft.of(e) for name, e in evaluations.items()}


def compared(old: Mapping[str, Draft], new: Mapping[str, Draft]) -> xr.Dataset:
    """Return the changes between two drafts, which are given by measurand."""
    earlier_names = _earlier_names(old, new)
    pairs = {name: (old[earlier], new[name]) for name, earlier in earlier_names.items()}
    if not any(_everyone(a) & _everyone(b) for a, b in pairs.values()):
        raise refusal("drafts-unrelated", shared_measurands=len(pairs))
    parts = {name: moved_figures(a, b) for name, (a, b) in pairs.items()}
    each = {name: [*_findings(*pairs[name], part)] for name, part in parts.items()}
    if len(old) == len(new) == 1:
        (result,), (found,) = parts.values(), each.values()
    else:
        result, found = stacked(parts), _by_measurand(each)
    if removed := [name for name in old if name not in earlier_names.values()]:
        found.append(note("measurands-removed", measurand=removed))
    if added := [name for name in new if name not in pairs]:
        found.append(note("measurands-added", measurand=added))
    moved: dict[str, Any] = {x: int(result[f"{x}_moved"].sum()) for x in ("reference_value", "doe")}
    found.append(answer("changes", **moved, is_same=not found and not any(moved.values())))
    versions = {"kcbayes_version": __version__, "format_version": FORMAT_VERSION}
    return result.assign_attrs(kind=KIND, **versions, **as_attributes(found))


def _earlier_names(old: Mapping[str, Draft], new: Mapping[str, Draft]) -> dict[str, str]:
    """Return the name that each new measurand had. One without a name goes with a lone other."""
    if len(old) == len(new) == 1 and "" in (*old, *new):
        return dict(zip(new, old, strict=True))
    earlier = {artefact_key(name): name for name in old}
    return {name: earlier[key] for name in new if (key := artefact_key(name)) in earlier}


def _everyone(draft: Draft) -> set[str]:
    return {*map(participant_key, draft.labels("participant"))}


def _by_measurand(each: Mapping[str, list[Finding]]) -> list[Finding]:
    """Return equal findings as one, with its measurands as its place unless those are all."""
    if len(each) > 1:
        return merged(each)
    return [found.at(measurand=name).under(name) for name, own in each.items() for found in own]


def _findings(old: Draft, new: Draft, moved: xr.Dataset) -> Iterator[Finding]:
    """Yield what was changed for one measurand, and what that did to the exclusions and the En."""
    yield from changed_inputs(old.source, new.source)
    a, b = old.estimates.attrs, new.estimates.attrs
    before, after = (json.loads(x["options"]).get("estimand") for x in (a, b))
    if before and after and before != after:
        yield note("option-changed", option="estimand", old=before, new=after)
    if None in powers_between(old, new).values():
        yield warning("drafts-on-other-scales")
    if all(x["kind"] == "fit" and "seed" in x for x in (a, b)) and moved["doe_moved"].any():
        yield note("drafts-drew-apart")
    if a["kcbayes_version"] != b["kcbayes_version"]:
        yield note("version-changed", old=a["kcbayes_version"], new=b["kcbayes_version"])
    crossed = moved.isel(participant=moved["crossed"].to_numpy())
    for name, x, y in zip(
        *(crossed[k].values for k in ("participant", "en_old", "en_new")), strict=True
    ):
        yield note("en-crossed", participant=name, old=x, new=y)
