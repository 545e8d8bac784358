"""The labelled fit that the checks judge: a new one, or one that was given."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.arrays import EPSILON, Array, Matrix, Vector
from kcbayes.errors import refusal
from kcbayes.finding import Finding, note
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import Fit, labelled_fit, method_for, plain_fit
from kcbayes.methods.least_squares import ESTIMANDS
from kcbayes.methods.method import Method
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Runner
from kcbayes.problems.fitted import Fitted
from kcbayes.results.labelling import Scale
from kcbayes.results.precise import SUFFIX, Precise
from kcbayes.validation.significance import AGREEMENT, Check, yardstick

_ENDS = ("reference_value_lower", "reference_value_upper")
_OTHERS = ("doe_others", "u_doe_others")
_MAY_BE_ABSENT = {*_OTHERS, "cut_off", "u_reference_value_pmm"}
_MAY_BE_ABSENT |= {"tau", "tau_lower", "tau_upper", "u_doe_without_tau"}
_MAY_BE_ABSENT |= {"relative_reference_value", "u_relative_reference_value", "pilot"}
_MAY_BE_ABSENT |= {"u_reference_of_doe"}
_MAY_BE_ABSENT |= {"u_doe_pmm", "expanded_u_doe_pmm", "en_pmm", "testable"}
_MAY_BE_ABSENT |= {"u_own", "u_own_systematic", "independent"}
_MAY_BE_ABSENT |= {"instability", "instability_lower", "instability_upper"}
_MAY_BE_ABSENT |= {*_ENDS, "birge_ratio"}
"""What a fit lacks that is older, or was made with other options."""
_WITH_OTHER_DRAWS, _MANY_DRAWS = 0.1, 100_000
"""The share of u by which a fit of many draws may differ, if another release or another NumPy drew
other numbers. With fewer it grows as their error does."""
_KINDS = ("reference_value", "doe", "coefficient")
_ESTIMATED = (*_KINDS, "estimate", "bilateral", "tau", "en", "u_", "expanded")
"""The beginnings of the names of the variables that draws or a quadrature can change."""


class Judged:
    """A linear method's labelled fit: its numbers as its users see them.

    Attributes:
        fit: in the comparison's own order.
        differences: where a given fit differs from a new one, by check and by variable.
        is_logarithm: whether θ is that of a double, and so has the rounding error of 1.
        exact_check: the name of the check that needs no draws.
        scope: a note on what is judged, if that is not a new fit.
    """

    def __init__(self, fitted: Fitted, new: xr.Dataset, given: Any = None) -> None:
        """Judge the ``new`` fit, or else a ``given`` one, which must not differ from it."""
        self._comparison = c = fitted.comparison
        self.scope: list[Finding] = []
        self.exact_check = "unchanged" if c.settings.has_bias else "solution"
        self.differences: dict[str, dict[str, Check]] = defaultdict(dict)
        self.is_logarithm = c.settings.relative and c.design.base is None
        self._scale, self.fit = Scale(c, fitted.gls.estimate), new
        if given is not None:
            options_of(given)  # It must be a fit, of one measurand.
            self.fit, self.scope = aligned(given, new), [note("given-fit-judged")]
            for name in map(str, new):
                if not (difference := _difference(name, self.fit, new)).passed:
                    self.differences[_check_of(name) or self.exact_check][name] = difference

    @staticmethod
    def of(method: Method, given: Any = None) -> "Judged":
        """Return what to judge of a method. A given fit of another estimand is only compared."""
        if given is None:
            return Judged(method.base, plain_fit(method))
        estimand = str(options_of(given).get("estimand", ESTIMANDS[0]))
        new = Fit(method_for(method.comparison, estimand=estimand), Runner(seed=0)).labelled()
        judged = Judged(method.base, new, given)
        if estimand != ESTIMANDS[0]:
            judged.scope = [note("given-fit-only-compared", estimand=estimand)]
            judged.fit = Fit(method, Runner(seed=0)).labelled()
        return judged

    def __getitem__(self, name: str) -> Array:
        return self.fit[name].to_numpy()

    def by_parameter(self, prefix: str = "") -> Vector:
        """Return the reference values, DoE and coefficients in one vector, or with "u_" their u."""
        return np.concatenate([self[prefix + kind.name] for kind in self._comparison.design.kinds])

    @property
    def estimate(self) -> Precise:
        """The reference values, DoE and coefficients in one vector, with every digit."""
        nearest, name = self.by_parameter(), f"reference_value{SUFFIX}"
        rest = self[name] if name in self.fit else None
        return Precise(
            nearest, None if rest is None else np.pad(rest, (0, len(nearest) - len(rest)))
        )

    @property
    def estimates(self) -> dict[str, Vector]:
        """The variable ``estimate`` and the estimates by kind, on the scale of the analysis."""
        forms = {"estimate": Precise.of(self.fit, "estimate"), "estimates": self.estimate}
        return {name: self._scale.analysed(values) for name, values in forms.items()}

    @property
    def u(self) -> Vector:
        """The standard uncertainty of each parameter, on the scale of the analysis."""
        return np.asarray(self.by_parameter("u_") / self._scale.slope)

    def covariance(self, part: str = "") -> Matrix:
        """Return the covariance, or a part such as "_random", on the scale of the analysis."""
        slope = self._scale.slope
        return np.asarray(self[f"covariance{part}"] / np.outer(slope, slope))


def repeated(method: Method, given: xr.Dataset) -> tuple[Check, list[Finding]]:
    """Return the check of a given fit against a new one, and the notes for a fit that passes.

    A method that draws is not asked for ``doe_others``, which may be from too few draws to compare.
    """
    options, usual = options_of(given), method.cost().usual_draws
    draws, limit = options.get("draws", usual), max(method.grid_error, AGREEMENT)
    with_others = not usual and _has_others(given)
    new = Fit(method, Runner(options.get("seed", 0)), draws, with_others).labelled()
    old, notes = aligned(given, new), [note("given-fit-repeated")]
    # Only the same random numbers give the very same end of an interval.
    if usual and not any(_difference(end, old, new).passed for end in _ENDS):
        limit = _WITH_OTHER_DRAWS * max(_MANY_DRAWS / draws, 1) ** 0.5
        notes = [note("given-fit-of-other-draws", share=limit)]
    if not with_others:
        notes.append(note("others-not-compared"))
    parts = {
        name: _difference(name, old, new, limit if name.startswith(_ESTIMATED) else AGREEMENT)
        for name in map(str, new)
    }
    return Check.of(parts), notes


def _has_others(fit: xr.Dataset) -> bool:
    """Return whether a fit has ``doe_others``. An earlier release gave NaN for a large table."""
    return any(fit[name].notnull().any() for name in _OTHERS if name in fit)


def as_judged(c: Comparison, given: xr.Dataset) -> xr.Dataset:
    """Return the fit to show beside the validation of a given one, with its own labels alone."""
    if c.components is not None:
        return aligned(given, labelled_fit(c, Runner(seed=0)))
    if (method := method_of(c)).linear is not None:
        return Judged.of(method, given).fit
    return given.sel({kind.dim: list(kind.labels) for kind in c.design.kinds})


def _check_of(variable: str) -> str:
    """Return the check that a wrong variable fails, or "" for the one that needs no draws."""
    if variable == "covariance_systematic":
        return "inflation"
    return (
        "covariance" if variable.startswith(("u_", "expanded")) or "covariance" in variable else ""
    )


def options_of(given: Any) -> dict[str, Any]:
    """Return the options with which a given fit was made."""
    if not isinstance(given, xr.Dataset) or given.attrs.get("kind", "fit") != "fit":
        raise refusal("given-fit-is-no-fit")
    if "measurand" in given.dims:
        raise refusal("given-fit-of-several")
    options = json.loads(given.attrs.get("options", "{}"))
    if "measurand" in given.coords:
        options = options.get(given["measurand"].item(), options)
    return dict(options)


def aligned(given: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """Return the new fit's labels with the given numbers."""
    if not _has_others(given):
        given = given.drop_vars(_OTHERS, errors="ignore")
    remainders = (name for name in map(str, new) if name.endswith(SUFFIX))
    absent = (
        name for name in remainders if name not in given and name.removesuffix(SUFFIX) in given
    )
    given = given.assign({name: xr.zeros_like(new[name]) for name in absent})
    missing = [
        name
        for name in new
        if name not in given and str(name).removesuffix(SUFFIX) not in _MAY_BE_ABSENT
    ]
    missing += [dim for dim in new.indexes if dim not in given.indexes]
    if missing:
        raise refusal("given-fit-incomplete", missing=missing)
    # One measurand of several has the others' labels too, with NaN.
    strangers = set(given["parameter"].values[given["estimate"].notnull().values])
    strangers -= set(new["parameter"].values)
    for dim, labels in new.indexes.items():
        strangers |= set(labels) - set(given.indexes[dim])
    if strangers:
        raise refusal("given-fit-of-another-table", labels=sorted(map(str, strangers)))
    ordered = given.sel({dim: labels.to_numpy() for dim, labels in new.indexes.items()})
    data = {
        name: ordered[name].broadcast_like(v).transpose(*v.dims) if name in given else v
        for name, v in new.items()
    }
    return new.copy(data={name: values.to_numpy() for name, values in data.items()})


def _difference(name: str, given: xr.Dataset, new: xr.Dataset, limit: float = AGREEMENT) -> Check:
    """Check one variable of a given fit against a new one, in units of any u that it has."""
    theirs, ours = (fit[name].to_numpy().astype(float) for fit in (given, new))
    if name.endswith(SUFFIX):
        name = name.removesuffix(SUFFIX)
        theirs = ours + Precise.of(given, name).less(Precise.of(new, name))
    scale = _scale_of(name, np.abs(ours), new) + 4 * EPSILON / AGREEMENT * np.abs(ours)
    with np.errstate(invalid="ignore"):
        gap = np.abs(theirs - ours) / scale
    are_same = (theirs == ours) | np.isnan(theirs) & np.isnan(ours)
    return Check(float(np.where(are_same, 0.0, gap).max(initial=0.0)), limit)


def _scale_of(name: str, size: Array, new: xr.Dataset) -> Array:
    """Return the unit in which to count the differences in a variable of some size."""
    if "covariance" in new:
        u = yardstick(new["covariance"].to_numpy())
    else:
        u = np.concatenate([_u_of(kind, new) for kind in _KINDS])
    kind = name.removesuffix("_lower").removesuffix("_upper")
    if name.startswith("covariance"):
        scale = np.outer(u, u)
    elif name == "estimate" or f"u_{kind}" in new:
        scale = u if name == "estimate" else _u_of(kind, new)
    elif name.endswith(("_covariance", "_magnitude", "_95")):
        scale = np.nanmax(size)
    elif name.startswith(("residual", "tau", "instability")):
        scale = np.maximum(size, np.nanmax(_u_of("doe", new)))
    else:
        scale = size if name.startswith(("u_", "expanded", "cut")) else 1 + size
    return np.asarray(np.where((scale > 0) & (scale < np.inf), scale, np.median(u)))


def _u_of(kind: str, fit: xr.Dataset) -> Array:
    """Return a variable's u, or a quarter of its interval, which is finite even where u is not."""
    if "covariance" in fit or f"{kind}_lower" not in fit:
        return np.asarray(fit[f"u_{kind}"])
    return np.asarray((fit[f"{kind}_upper"] - fit[f"{kind}_lower"]) / 4)
