"""How far the reference values and the DoE have moved between two drafts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from kcbayes.arrays import Codes
from kcbayes.evaluation.changed_inputs import power_between
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.linking.chain import Chain
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import artefact_key, participant_key
from kcbayes.results.labelling import Units, as_quoted, text_array
from kcbayes.results.precise import SUFFIX, Precise

_ROUNDING = 1e-6
"""A figure has not moved if it changes by less than this share of its uncertainty."""


@dataclass(frozen=True)
class Draft:
    """One measurand's table and protocol, with the estimates that were quoted from them."""

    source: Comparison | Chain
    estimates: xr.Dataset

    @classmethod
    def of(cls, e: Evaluation) -> Self:
        return cls(e.chain or e.comparison.require_scalar("changes"), as_quoted(e.estimates))

    @property
    def comparison(self) -> Comparison:
        """The comparison, which for a link is the last regional one."""
        return self.source.regionals[-1] if isinstance(self.source, Chain) else self.source

    def labels(self, dim: str) -> list[str]:
        return [*self.estimates[dim].values] if dim in self.estimates.dims else []

    def taken(self, name: str, at: Codes) -> Precise:
        """Return a variable at some places, with NaN at the place −1."""
        if name not in self.estimates:
            return Precise(np.full(len(at), np.nan))
        own = Precise.of(self.estimates, name)
        rest = None if own.remainder is None else np.append(own.remainder, np.nan)
        return Precise(np.append(own.nearest, np.nan), rest)[at]


class _Aligned(NamedTuple):
    """The labels of either draft, and the place of each in the old and in the new one, or −1."""

    labels: list[str]
    old: Codes
    new: Codes

    @classmethod
    def of(cls, old: list[str], new: list[str], key: Callable[[str], str]) -> Self:
        before, after = ({key(label): i for i, label in enumerate(own)} for own in (old, new))
        labels = [*new, *(label for label in old if key(label) not in after)]
        places = (np.array([own.get(key(x), -1) for x in labels], int) for own in (before, after))
        return cls(labels, *places)


def powers_between(old: Draft, new: Draft) -> dict[str, int | None]:
    """Return the power of ten that takes each kind of figure to the new unit, if there is one."""
    a, b = old.comparison, new.comparison
    of_values = of_doe = power_between(a, b)
    if a.settings.relative or b.settings.relative:
        of_doe = 0 if a.settings.relative == b.settings.relative else None
    return {"reference_value": of_values, "doe": of_doe}


def moved_figures(old: Draft, new: Draft) -> xr.Dataset:
    """Return one measurand's figures in both drafts, on the labels of either."""
    artefacts = [draft.labels("artefact") for draft in (old, new)]
    if len(artefacts[0]) == len(artefacts[1]) == 1:  # A lone one may have another label.
        artefacts[0] = artefacts[1]
    what = _Aligned.of(artefacts[0], artefacts[1], artefact_key)
    who = _Aligned.of(old.labels("participant"), new.labels("participant"), participant_key)
    before, after = old.taken("en", who.old).nearest, new.taken("en", who.new).nearest
    crossed = ((np.abs(before) > 1) != (np.abs(after) > 1)) & np.isfinite(before + after)
    is_converted = powers_between(old, new)["reference_value"] is not None
    variables = {
        **_variables("reference_value", "artefact", old, new, what),
        **_variables("doe", "participant", old, new, who),
        "en_old": ("participant", before),
        "en_new": ("participant", after),
        "crossed": ("participant", crossed),
        "unit_old": (new if is_converted else old).comparison.unit,
        "unit_new": new.comparison.unit,
        "relative_old": old.comparison.settings.relative,
        "relative_new": new.comparison.settings.relative,
    }
    labels = {"artefact": text_array(what.labels), "participant": text_array(who.labels)}
    return xr.Dataset(variables, labels)


def _variables(name: str, dim: str, old: Draft, new: Draft, at: _Aligned) -> dict[str, Any]:
    """Return one kind of figure and its u in both drafts, its shift, and whether it has moved."""
    x_old, u_old = old.taken(name, at.old), old.taken(f"u_{name}", at.old)
    x_new, u_new = new.taken(name, at.new), new.taken(f"u_{name}", at.new)
    if power := powers_between(old, new)[name]:
        x_old, u_old = x_old.times_ten_to(power), u_old.times_ten_to(power)
    shift = np.full(len(at.labels), np.nan) if power is None else x_new.less(x_old)
    if period := new.comparison.settings.period:
        shift -= period * np.round(shift / period)
    with np.errstate(invalid="ignore"):
        change = np.fmax(np.abs(shift), np.abs(u_new.less(u_old)))
    has_moved = np.isnan(shift) | (change > _ROUNDING * np.fmin(u_old.nearest, u_new.nearest))

    units = [Units(draft.comparison).of(name) for draft in (old, new)]
    of_old, of_new = {"units": units[0] if power is None else units[1]}, {"units": units[1]}
    variables = {f"{name}_shift": (dim, shift, of_new), f"{name}_moved": (dim, has_moved)}
    for end, x, u, attrs in ("old", x_old, u_old, of_old), ("new", x_new, u_new, of_new):
        variables[f"{name}_{end}"] = dim, x.nearest, attrs
        variables[f"u_{name}_{end}"] = dim, u.nearest, attrs
        if x.remainder is not None:
            variables[f"{name}_{end}{SUFFIX}"] = dim, x.remainder, attrs
    return variables


def stacked(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Return the measurands' figures along one dimension. Their units are then variables only."""
    labels = {
        dim: [*dict.fromkeys(x for part in parts.values() for x in part[dim].values)]
        for dim in ("artefact", "participant")
    }
    place = {dim: {label: i for i, label in enumerate(own)} for dim, own in labels.items()}
    variables: dict[Any, Any] = {}
    for name, like in {name: x for part in parts.values() for name, x in part.items()}.items():
        if not like.dims:
            values = [part[name].item() for part in parts.values()]
            variables[name] = "measurand", np.array(values, bool if like.dtype == bool else object)
            continue
        dim = str(like.dims[0])
        grid = np.full((len(parts), len(labels[dim])), False if like.dtype == bool else np.nan)
        for row, part in zip(grid, parts.values(), strict=True):
            if name in part:
                row[[place[dim][label] for label in part[dim].values]] = part[name].values
        variables[name] = ("measurand", dim), grid
    labels = {"measurand": [*parts], **labels}
    return xr.Dataset(variables, {dim: text_array(own) for dim, own in labels.items()})
