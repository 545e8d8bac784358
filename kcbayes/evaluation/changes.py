"""``kc.changes``: what differs between two drafts of one comparison."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeGuard

import numpy as np
import xarray as xr

from kcbayes.errors import refusal
from kcbayes.evaluation.changed_inputs import changed_inputs, power_between
from kcbayes.evaluation.given_results import evaluations_in
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.files import PathLike, display_name
from kcbayes.finding import Finding, answer, merged, note, warning
from kcbayes.io.reader import is_saved_result
from kcbayes.linking.chain import Chain
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import artefact_key, participant_key
from kcbayes.results.findings import as_attributes
from kcbayes.results.labelling import Units, as_quoted, text_array
from kcbayes.results.precise import Precise
from kcbayes.results.storage import load
from kcbayes.version import FORMAT_VERSION, __version__

KIND = "changes"
_OF_A_DRAFT = ("fit", "validation", "link", "link validation")
_ROUNDING = 1e-6
"""A figure has not moved if it changes by less than this share of its uncertainty."""


@dataclass(frozen=True)
class Draft:
    """One measurand's table and protocol, with the estimates that were quoted from them."""

    source: Comparison | Chain
    estimates: xr.Dataset

    @classmethod
    def of(cls, e: Evaluation) -> Self:
        return cls(e.chain or e.comparison, as_quoted(e.estimates))

    @property
    def comparison(self) -> Comparison:
        """The comparison, which for a link is the last regional one."""
        return self.source.regionals[-1] if isinstance(self.source, Chain) else self.source


def changes(old: xr.Dataset | PathLike, new: xr.Dataset | PathLike) -> xr.Dataset:
    """Return what differs between two drafts, and how far the results have moved.

    The stored numbers are compared. ``kc.findings`` gives each changed input, option and
    exclusion, and ``kc.summary`` prints it all as tables.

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
    return {name: Draft.of(e) for name, e in evaluations_in(result).items()}


def compared(old: Mapping[str, Draft], new: Mapping[str, Draft]) -> xr.Dataset:
    """Return the changes between two drafts, which are given by measurand."""
    pairs = _paired(old, new)
    if not any(_everyone(a) & _everyone(b) for a, b in pairs.values()):
        raise refusal("drafts-unrelated", shared_measurands=len(pairs))
    parts = {name: _moved(a, b) for name, (a, b) in pairs.items()}
    each = {name: [*_findings(*pairs[name], part)] for name, part in parts.items()}
    found = merged(each) if len(old) + len(new) == 2 else [*_by_measurand(each)]
    paired = {id(draft) for pair in pairs.values() for draft in pair}
    for code, drafts in ("measurands-removed", old), ("measurands-added", new):
        if names := [name for name, draft in drafts.items() if id(draft) not in paired]:
            found.append(note(code, measurand=names))
    if len(old) + len(new) == 2:
        (result,) = parts.values()
    else:
        result = _stacked(parts)
    moved: dict[str, Any] = {x: int(result[f"{x}_moved"].sum()) for x in ("reference_value", "doe")}
    found.append(answer("changes", **moved, is_same=not found and not any(moved.values())))
    versions = {"kcbayes_version": __version__, "format_version": FORMAT_VERSION}
    return result.assign_attrs(kind=KIND, **versions, **as_attributes(found))


def _by_measurand(each: Mapping[str, list[Finding]]) -> Iterator[Finding]:
    """Yield equal findings as one, with the measurands that have it as its place."""
    owners: dict[Finding, list[str]] = {}
    for name, own in each.items():
        for found in own:
            owners.setdefault(found, []).append(name)
    for found, names in owners.items():
        is_of_all = len(names) == len(each) > 1
        yield found if is_of_all else found.at(measurand=names).under(", ".join(names))


def _paired(old: Mapping[str, Draft], new: Mapping[str, Draft]) -> dict[str, tuple[Draft, Draft]]:
    """Return the two drafts of each measurand. A lone one that has no name goes with any other."""
    both = [*old.values(), *new.values()]
    if len(both) == 2 and not all("measurand" in draft.comparison.table for draft in both):
        return {next(iter(new)): (both[0], both[1])}
    earlier = {artefact_key(name): draft for name, draft in old.items()}
    keys = {name: artefact_key(name) for name in new}
    return {name: (earlier[key], new[name]) for name, key in keys.items() if key in earlier}


def _everyone(draft: Draft) -> set[str]:
    return {*map(participant_key, draft.estimates["participant"].values)}


def _on_one_scale(old: Draft, new: Draft) -> tuple[bool, bool]:
    """Return whether the reference values can be subtracted, and whether the DoE can."""
    a, b = old.comparison, new.comparison
    is_alike = power_between(a, b) is not None
    return is_alike, a.settings.relative == b.settings.relative and (
        is_alike or a.settings.relative
    )


def _moved(old: Draft, new: Draft) -> xr.Dataset:
    """Return one measurand's figures in both drafts, on the labels of either."""
    variables: dict[str, Any] = {}
    labels, units = {}, Units(new.comparison)
    kinds = ("reference_value", "artefact", artefact_key), ("doe", "participant", participant_key)
    for (name, dim, key), is_alike in zip(kinds, _on_one_scale(old, new), strict=True):
        names = [[*d.estimates[dim].values] if name in d.estimates else [] for d in (old, new)]
        if dim == "artefact" and len(names[0]) == len(names[1]) == 1:
            names[0] = names[1]
        spelling = {key(x): x for x in names[1]}
        spelling |= {key(x): x for x in names[0] if key(x) not in spelling}
        labels[dim] = text_array(spelling.values())
        places = [{key(x): i for i, x in enumerate(own)} for own in names]
        at = [np.array([own.get(k, -1) for k in spelling], int) for own in places]
        x, u = ([*map(_taken, (old, new), [v] * 2, at)] for v in (name, f"u_{name}"))
        is_ratio = name == "doe" and old.comparison.settings.relative
        if is_alike and not is_ratio and (power := power_between(old.comparison, new.comparison)):
            x[0], u[0] = x[0].times_ten_to(power), u[0].times_ten_to(power)
        shift = x[1].less(x[0]) if is_alike else np.full(len(spelling), np.nan)
        with np.errstate(invalid="ignore"):
            change = np.fmax(np.abs(shift), np.abs(u[1].less(u[0])))
        is_moved = (change > _ROUNDING * np.fmin(u[0].nearest, u[1].nearest)) | (at[0] < 0)
        figures = {f"{name}_shift": shift}
        for end, value, spread, own in zip(("old", "new"), x, u, at, strict=True):
            figures |= {f"{name}_{end}": value.nearest, f"u_{name}_{end}": spread.nearest}
            if value.remainder is not None:
                figures[f"{name}_{end}_remainder"] = value.remainder
            if name == "doe":
                draft = old if end == "old" else new
                variables[f"en_{end}"] = dim, _taken(draft, "en", own).nearest, {"units": "1"}
        variables |= {k: (dim, v, {"units": units.of(name)}) for k, v in figures.items()}
        variables[f"{name}_moved"] = dim, is_moved | (at[1] < 0) | (not is_alike)
    before, after = (np.abs(variables[f"en_{end}"][1]) for end in ("old", "new"))
    variables["crossed"] = (
        "participant",
        ((before > 1) != (after > 1)) & np.isfinite(before + after),
    )
    for end, draft in ("old", old), ("new", new):
        variables[f"unit_{end}"] = (
            (),
            (new if _on_one_scale(old, new)[0] else draft).comparison.unit,
        )
        variables[f"relative_{end}"] = (), draft.comparison.settings.relative
    return xr.Dataset(variables, labels)


def _taken(draft: Draft, name: str, at: np.ndarray) -> Precise:
    """Return a draft's variable at some places, with NaN at the place −1."""
    if name not in draft.estimates:
        return Precise(np.full(len(at), np.nan))
    own = Precise.of(draft.estimates, name)
    rest = None if own.remainder is None else np.append(own.remainder, np.nan)
    return Precise(np.append(own.nearest, np.nan), rest)[at]


def _stacked(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Return the measurands' changes along one dimension. Their units are then variables only."""
    names = {name: x for part in parts.values() for name, x in part.items()}
    labels = {
        dim: [*dict.fromkeys(x for part in parts.values() for x in part[dim].values)]
        for dim in ("artefact", "participant")
    }
    place = {dim: {label: i for i, label in enumerate(own)} for dim, own in labels.items()}
    variables = {}
    for name, first in names.items():
        if not first.dims:
            values = [part[name].item() for part in parts.values()]
            variables[name] = "measurand", np.array(values, bool if first.dtype == bool else object)
            continue
        dim = str(first.dims[0])
        grid = np.full((len(parts), len(labels[dim])), False if first.dtype == bool else np.nan)
        for row, part in zip(grid, parts.values(), strict=True):
            if name in part:
                row[[place[dim][label] for label in part[dim].values]] = part[name].values
        variables[name] = ("measurand", dim), grid  # type: ignore[assignment]
    return xr.Dataset(
        variables, {k: text_array(x) for k, x in {"measurand": parts, **labels}.items()}
    )


def _findings(old: Draft, new: Draft, moved: xr.Dataset) -> Iterator[Finding]:
    """Yield what was changed for one measurand, and what that did to the exclusions and the En."""
    yield from changed_inputs(old.source, new.source)
    a, b = old.estimates.attrs, new.estimates.attrs
    if not all(_on_one_scale(old, new)):
        yield warning("drafts-on-other-scales")
    runs = [(attrs.get("seed"), attrs.get("draws")) for attrs in (a, b)]
    if a["kind"] == b["kind"] == "fit" and runs[0] != runs[1] and "seed" in a and "seed" in b:
        yield note("drafts-drew-apart")
    if a["kcbayes_version"] != b["kcbayes_version"]:
        yield note("version-changed", old=a["kcbayes_version"], new=b["kcbayes_version"])
    for name in moved["participant"].values[moved["crossed"].values]:
        own = moved.sel(participant=name)
        yield note(
            "en-crossed", participant=name, old=own["en_old"].item(), new=own["en_new"].item()
        )
