"""The one loop over measurands, and their results as one."""

import hashlib
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import closing
from functools import lru_cache, partial
from typing import Any, TypeAlias, TypeGuard, TypeVar

import xarray as xr

from kcbayes.errors import InputError, refusal
from kcbayes.limits import require_memory
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.progress import WHOLE, Progress, divided, to_the_end
from kcbayes.results.failures import Failures
from kcbayes.results.findings import (
    as_attributes,
    as_joint_attributes,
    findings_by_measurand,
    stored_findings,
)
from kcbayes.results.provenance import PER_MEASURAND
from kcbayes.results.stacking import numbers_in, stack
from kcbayes.results.workers import Loop, Workers
from kcbayes.results.workers import Measurand as Measurand

S = TypeVar("S")
T = TypeVar("T")
Comparisons: TypeAlias = Comparison | Mapping[str, Comparison]
"""What a public function takes: one comparison, or the mapping from ``kc.read_all``."""

_CHECKS_OF_OPTIONS = frozenset({
    "bad-option", "bad-pair", "bad-seed", "bad-student-law", "bayes-of-a-link",
    "law-far-from-zero", "law-not-frozen", "law-not-univariate", "law-only-in-python",
    "law-without-variance", "not-a-law", "not-a-number", "not-a-whole-number",
    "number-too-large", "number-too-small", "published-lacks-measurand-column",
    "reference-without-measurand", "too-many-digits-to-check", "unknown-choice",
})  # fmt: skip
"""The codes of an option's faults that every measurand would have."""
_OWN = "by_measurand"
"""The attribute with each measurand's labels, variables and units, where not all have the same."""
_CHOSEN_FROM_THE_TABLE = ("candidates", "component")
"""The options whose choices may differ between measurands."""


def each_measurand(
    inputs: Mapping[str, S],
    task: Callable[[Measurand[S]], T],
    progress: Progress | None = None,
    workers: Workers | None = None,
    check_first: Callable[[T], None] | None = None,
    failed: Failures | None = None,
    is_named: bool = False,
) -> dict[str, T]:
    """Return the task's result for each measurand. An error names the one that it is about.

    An option that no measurand could take stops the loop at once, and its error names none.

    Args:
        workers: those who may take whole measurands, and the draws of each.
        check_first: sees the first result, and can refuse to go on.
        failed: takes the error of each measurand that fails, and the loop goes on. Their errors
            are then raised only if all have failed.
        is_named: whether an error names even a lone measurand.
    """
    count = len(inputs)
    if not count:
        raise refusal("no-measurands")
    is_named = is_named or count > 1 or bool(failed and failed.errors)
    turns = [Measurand(str(name), given) for name, given in inputs.items()]
    loop = Loop(partial(_attempt, task), turns, workers or Workers(), progress)
    found: dict[str, T] = {}
    with closing(loop.results()) as results:
        for name, result in zip(inputs, results, strict=True):
            if not isinstance(result, InputError):
                found[name] = result
                if check_first is not None and len(found) == 1:
                    check_first(result)
            elif not is_named or _is_of_an_option(result):
                raise result
            elif failed is None:
                raise Failures({str(name): result}).error()
            else:
                failed.errors[name] = result
    if failed is not None and not found:
        raise failed.error()
    return found


def _attempt(task: Callable[[Measurand[S]], T], measurand: Measurand[S]) -> T | InputError:
    """Return the task's result or its error, so that a helper goes on with the other measurands."""
    try:
        return task(measurand)
    except InputError as error:
        # Its traceback would keep the arrays of every failed analysis alive.
        return InputError(*error.faults).with_earlier(error.earlier)


def _is_of_an_option(error: InputError) -> bool:
    """Return whether an error refuses an option's value, whatever the measurand."""
    return any(
        each.code in _CHECKS_OF_OPTIONS
        and "row" not in each.where
        and each.where.get("option") not in (None, *_CHOSEN_FROM_THE_TABLE)
        for each in error.faults
    )


def as_if_skipped(
    inputs: Mapping[str, S],
    whole: Callable[[dict[str, S], Progress | None], T],
    failed: Failures | None,
    progress: Progress | None = None,
) -> T:
    """Return ``whole`` of the measurands, made again without any that fail in it.

    This is for results that depend on how many measurands there are.
    """
    kept, (steady,), before, so_far = dict(inputs), divided(progress, 1), 0, 0

    def must_repeat() -> bool:
        return failed is not None and not failed.errors.keys().isdisjoint(kept)

    def tell(done: int, total: int) -> None:
        nonlocal so_far
        assert steady is not None
        so_far = before + WHOLE * done // total
        steady(so_far, before + WHOLE * (2 if must_repeat() else 1))

    while True:
        result = whole(kept, None if steady is None else tell)
        if failed is None or not must_repeat():
            return result
        kept, before = failed.survivors(kept), so_far


def for_each(
    comparison: Comparisons,
    task: Callable[[Measurand[Comparison]], T],
    progress: Progress | None = None,
) -> T | dict[str, T]:
    """Return the task's result for one comparison, or a mapping of results for a mapping."""
    with to_the_end(progress) as told:
        if not is_several(comparison):
            return task(Measurand("", require_comparison(comparison), told))
        return each_measurand(_checked(comparison), task, told, is_named=True)


def analysed(
    comparison: Comparisons,
    analysis: Callable[[Measurand[Comparison]], xr.Dataset],
    progress: Progress | None = None,
    workers: Workers | None = None,
) -> xr.Dataset:
    """Return the analysis of one comparison, or those of a mapping along ``measurand``."""
    workers = workers or Workers()
    with to_the_end(progress) as told:
        if not is_several(comparison):
            c = require_comparison(comparison)
            return analysis(Measurand("", c, told, workers.threads, workers.executor))
        each = _checked(comparison)
        has_room = partial(require_room, comparisons=each.values())
        return stack_measurands(
            each_measurand(each, analysis, told, workers, has_room, is_named=True)
        )


def is_several(comparison: object) -> TypeGuard[Mapping[str, Any]]:
    """Return whether it is a mapping of measurands. A dataset is a mapping too, of variables."""
    return isinstance(comparison, Mapping) and not isinstance(comparison, xr.Dataset)


def _checked(comparisons: Mapping[str, Any]) -> dict[str, Comparison]:
    """Return a mapping of measurands, once each of its values is known to be a comparison."""
    each = {name: require_comparison(c) for name, c in comparisons.items()}
    require_one_kind(each)
    return each


def require_one_kind(each: Mapping[str, Comparison]) -> None:
    """Refuse scalars beside vectors, since their results have different dimensions."""
    scalars = [str(name) for name, c in each.items() if c.components is None]
    if 0 < len(scalars) < len(each):
        raise refusal("scalars-and-vectors", measurand=scalars)


def own_part(result: xr.Dataset, measurand: str, among: Collection[str]) -> xr.Dataset:
    """Return one measurand's numbers, where a result is to serve all of ``among``."""
    if "measurand" in result.dims:
        result = result.sel(measurand=measurand)
    elif len(among) > 1:
        raise refusal("measurand-label-dropped", measurands=list(among))
    return _as_alone(result, _lost(result.attrs.get(_OWN, "{}")).get(measurand, {}))


@lru_cache(maxsize=1)
def _lost(record: str) -> dict[str, Any]:
    """Return the record of what each measurand has lost. Thousands may ask for it in turn."""
    return dict(json.loads(record))


def _as_alone(part: xr.Dataset, lost: Mapping[str, Any]) -> xr.Dataset:
    """Return one measurand of a joint result, without what was filled in for the others' sake."""
    if not lost:
        return part
    part = part.drop_vars(lost.get("lacks", []), errors="ignore").copy()
    for dim, labels in lost.get("labels", {}).items():
        if dim in part.dims:
            part = part.sel({dim: [x for x in labels if x in part.indexes[dim]]})
    sizes = lost.get("sizes", {})
    part = part.isel({dim: slice(size) for dim, size in sizes.items() if dim in part.dims})
    part = part.assign({k: part[k].astype(int) for k in lost.get("whole", []) if k in part})
    for key, unit in lost.get("units", {}).items():
        if key in part.variables:
            part[key].attrs = {"long_name": part[key].attrs.get("long_name"), "units": unit}
    for key, name in lost.get("long_names", {}).items():
        if key in part.variables:
            part[key].attrs["long_name"] = name
    return part.assign_attrs(lost.get("attrs", {}))


def require_room(first: xr.Dataset, comparisons: Collection[Comparison], copies: int = 2) -> None:
    """Refuse to go on from the first measurand's result, if all of them will not fit in one."""
    labels: dict[str, set[str]] = {}
    for c in comparisons:
        for kind in c.design.kinds:
            labels.setdefault(kind.dim, set()).update(kind.labels)
    counts = {dim: len(found) for dim, found in labels.items()}
    counts["parameter"] = parameters = sum(counts.values())
    sizes = {d: counts.get(str(d).removesuffix("_other"), n) for d, n in first.sizes.items()}
    numbers = copies * len(comparisons) * numbers_in(first.variables.values(), sizes)
    require_memory(numbers, "joint-result-too-large", parameters=parameters, count=len(comparisons))


def stack_measurands(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Return one result with the dimension ``measurand``, and every measurand's provenance."""
    names = [str(name) for name in results]
    parts = dict(zip(names, (result.attrs for result in results.values()), strict=True))
    joined = stack(list(results.values()), "measurand", names)
    first = parts[names[0]]
    attrs = {k: v for k, v in first.items() if all(p.get(k) == v for p in parts.values())}
    for key in (key for key in PER_MEASURAND if key in first):
        attrs[key] = json.dumps({name: json.loads(part[key]) for name, part in parts.items()})
    hashes = "".join(part["input_hash"] for part in parts.values())
    attrs |= {"measurands": names, "input_hash": hashlib.sha256(hashes.encode()).hexdigest()}
    attrs |= as_joint_attributes({name: stored_findings(part) for name, part in parts.items()})
    own = {
        name: _lost_in(joined, attrs, part)
        for name, part in zip(names, results.values(), strict=True)
    }
    joined.attrs = attrs | ({_OWN: json.dumps(own)} if any(own.values()) else {})
    return joined


def _lost_in(joined: xr.Dataset, attrs: Mapping[str, Any], part: xr.Dataset) -> dict[str, Any]:
    """Return what a joint result with these attributes no longer tells of one measurand's."""
    labels = {str(dim): index.tolist() for dim, index in part.indexes.items()}
    whole, own = joined.variables, part.variables
    lost = {
        "lacks": [name for name in whole if name not in own and name != "measurand"],
        "labels": {dim: x for dim, x in labels.items() if x != whole[dim].values.tolist()},
        "sizes": {d: n for d, n in part.sizes.items() if d not in labels and n < joined.sizes[d]},
        "whole": [k for k, v in own.items() if v.dtype.kind == "i" != whole[k].dtype.kind],
        "long_names": {
            name: v.attrs.get("long_name", "")
            for name, v in own.items()
            if v.attrs.get("long_name") != whole[name].attrs.get("long_name")
        },
        "units": {
            name: v.attrs.get("units", "")
            for name, v in own.items()
            if v.attrs.get("units") != whole[name].attrs.get("units")
        },
        "attrs": {
            key: value
            for key, value in part.attrs.items()
            if key not in attrs and isinstance(value, str | int | float)
        },
    }
    return {key: value for key, value in lost.items() if value}


def unstack_measurands(joined: xr.Dataset, names: Iterable[str]) -> Iterator[xr.Dataset]:
    """Yield the results that ``stack_measurands`` has joined, for some of the measurands."""
    found, lost = findings_by_measurand(joined.attrs), json.loads(joined.attrs.get(_OWN, "{}"))
    records = {key: json.loads(joined.attrs[key]) for key in PER_MEASURAND if key in joined.attrs}
    shared = {k: v for k, v in joined.attrs.items() if k not in ("measurands", "verdict", _OWN)}
    for name in names:
        part, own = joined, lost.get(name, {})
        if "measurand" in joined.dims:
            part = joined.sel(measurand=name)
        part = _as_alone(part.drop_vars("measurand", errors="ignore").copy(), own)
        if joined.attrs["format_version"] < 3:
            part = _without_gaps(part)
        part.attrs = shared | {key: json.dumps(each[name]) for key, each in records.items()}
        part.attrs |= own.get("attrs", {}) | as_attributes(found[name])
        yield part


def _without_gaps(part: xr.Dataset) -> xr.Dataset:
    """Return a measurand of an earlier format, less the labels at which it has no number."""
    for dim in part.indexes:
        numbers = [k for k, v in part.items() if dim in v.dims and v.dtype.kind == "f"]
        if numbers:
            part = part.dropna(dim, how="all", subset=numbers)
    return part
