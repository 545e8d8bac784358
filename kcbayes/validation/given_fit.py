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
from kcbayes.methods.fit import Fit, method_for, plain_fit
from kcbayes.methods.least_squares import ESTIMANDS
from kcbayes.methods.method import Method
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Runner
from kcbayes.results.labelling import Scale
from kcbayes.results.precise import SUFFIX, Precise
from kcbayes.validation.significance import AGREEMENT, Check, yardstick

_MAY_BE_ABSENT = {"doe_others", "u_doe_others", "cut_off", "u_reference_value_pmm"}
_MAY_BE_ABSENT |= {"tau", "tau_lower", "tau_upper", "u_doe_without_tau"}
_MAY_BE_ABSENT |= {"relative_reference_value", "u_relative_reference_value", "pilot"}
_MAY_BE_ABSENT |= {"u_reference_of_doe"}
_MAY_BE_ABSENT |= {"u_doe_pmm", "expanded_u_doe_pmm", "en_pmm", "testable"}
_MAY_BE_ABSENT |= {"u_own", "u_own_systematic", "independent"}
_MAY_BE_ABSENT |= {"instability", "instability_lower", "instability_upper"}
_MAY_BE_ABSENT |= {"reference_value_lower", "reference_value_upper"}
_MAY_BE_ABSENT |= {"birge_ratio"}
"""What a fit lacks that is older, or was made with other options."""
_WITH_OTHER_DRAWS = 0.1
"""The share of u by which a fit may differ, since another NumPy may draw other numbers."""


class Judged:
    """A linear method's labelled fit: its numbers as its users see them.

    Attributes:
        fit: in the comparison's own order.
        differences: where a given fit differs from a new one, by check and by variable.
        is_logarithm: whether θ is that of a double, and so has the rounding error of 1.
        exact_check: the name of the check that needs no draws.
        scope: a note on what is judged, if that is not a new fit.
    """

    def __init__(self, method: Method, given: Any = None) -> None:
        self._comparison = c = method.comparison
        self.scope: list[Finding] = []
        self.exact_check = "unchanged" if c.settings.has_bias else "solution"
        self.differences: dict[str, dict[str, Check]] = defaultdict(dict)
        self.fit = plain_fit(method) if given is None else self._given(method, given)
        self.is_logarithm = c.settings.relative and c.design.base is None
        self._scale = Scale(c, method.base.gls.estimate)

    def _given(self, method: Method, given: Any) -> xr.Dataset:
        """Note where a given fit differs from a new one, and return the fit to judge."""
        estimand = str(options_of(given).get("estimand", ESTIMANDS[0]))
        new = Fit(method_for(method.comparison, estimand=estimand), Runner(seed=0)).labelled()
        ordered = aligned(given, new)
        for name in map(str, new):
            if not (difference := _difference(name, ordered, new)).passed:
                self.differences[_check_of(name) or self.exact_check][name] = difference
        if estimand == ESTIMANDS[0]:
            self.scope = [note("given-fit-judged")]
            return ordered
        self.scope = [note("given-fit-only-compared", estimand=estimand)]
        return Fit(method, Runner(seed=0)).labelled()

    def __getitem__(self, name: str) -> Array:
        return self.fit[name].to_numpy()

    def by_parameter(self, prefix: str = "") -> Vector:
        """Return the reference values, DoE and coefficients in one vector, or with "u_" their u."""
        return np.concatenate([self[prefix + kind.name] for kind in self._comparison.design.kinds])

    @property
    def estimate(self) -> Precise:
        """The reference values, DoE and coefficients in one vector, with every digit."""
        nearest, rest = self.by_parameter(), Precise.of(self.fit, "reference_value").remainder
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


def repeated(method: Method, given: xr.Dataset) -> Check:
    """Compare a fit's estimates, uncertainties and intervals with those of a new one."""
    options = options_of(given)
    new = plain_fit(method, options.get("seed", 0), options.get("draws"))
    limit = _WITH_OTHER_DRAWS if "seed" in new.attrs else max(method.grid_error, AGREEMENT)
    old, parts = aligned(given, new), {}
    for kind in ("reference_value", "doe", "coefficient", "bilateral"):
        lower, upper = f"{kind}_lower", f"{kind}_upper"
        u = new[f"u_{kind}"].values if lower not in new else (new[upper] - new[lower]).values / 4
        for name in (name for name in (kind, f"u_{kind}", lower, upper) if name in new):
            theirs, ours = old[name].values, new[name].values
            with np.errstate(divide="ignore", invalid="ignore"):
                gaps = np.where(theirs == ours, 0.0, np.abs(theirs - ours) / u)
            parts[name] = Check(float(gaps.max(initial=0.0)), limit)
    return Check.of(parts)


def as_judged(c: Comparison, given: xr.Dataset) -> xr.Dataset:
    """Return the fit to show beside the validation of a given one, with its own labels alone."""
    if (method := method_of(c)).linear is not None:
        return Judged(method, given).fit
    return given.sel({kind.dim: list(kind.labels) for kind in c.design.kinds})


def _check_of(variable: str) -> str:
    """Return the check that a wrong variable fails, or "" for the one that needs no draws."""
    if variable == "covariance_systematic":
        return "inflation"
    return "covariance" if variable.startswith(("u_", "expanded", "covariance")) else ""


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
    if "doe_others" in given and given["doe_others"].isnull().all():
        # An earlier release left them out of a large table.
        given = given.drop_vars(["doe_others", "u_doe_others"], errors="ignore")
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


def _difference(name: str, given: xr.Dataset, new: xr.Dataset) -> Check:
    """Check one variable of a given fit against a new one, in units of any u that it has."""
    theirs, ours = (fit[name].to_numpy().astype(float) for fit in (given, new))
    if name.endswith(SUFFIX):
        name = name.removesuffix(SUFFIX)
        theirs = ours + Precise.of(given, name).less(Precise.of(new, name))
    u = yardstick(new["covariance"].to_numpy())
    typical = np.median(u)
    if name.startswith("covariance"):
        scale = np.outer(u, u)
    elif name == "estimate" or f"u_{name}" in new:
        scale = u if name == "estimate" else new[f"u_{name}"].to_numpy()
    elif name.startswith("reference_value"):
        scale = new["u_reference_value"].to_numpy()
    elif name.startswith(("residual", "tau", "instability")):
        scale = np.maximum(np.abs(ours), new["u_doe"].max().item())
    else:
        scale = np.abs(ours) if name.startswith(("u_", "expanded", "cut")) else 1 + np.abs(ours)
    scale = np.where(scale > 0, scale, typical) + 4 * EPSILON / AGREEMENT * np.abs(ours)
    gap = np.where(np.isnan(theirs) & np.isnan(ours), 0.0, np.abs(theirs - ours) / scale)
    return Check(float(gap.max(initial=0.0)), AGREEMENT)
