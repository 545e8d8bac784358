"""The reported results beside a fit: what their tables and pictures need."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kcbayes.arrays import Codes, Vector, dense
from kcbayes.model.comparison import Comparison
from kcbayes.model.design import DAYS_A_YEAR
from kcbayes.model.reference_columns import FROM_COLUMNS, PAIR
from kcbayes.model.table import DOF_COLUMNS, U_COLUMNS, days_since_1970
from kcbayes.results.labelling import Scale, as_quoted
from kcbayes.results.precise import Precise


class OwnResults(NamedTuple):
    """Each participant's one result, or the mean of those that give its DoE.

    ``u`` is its own uncertainty, and ``u_whole`` adds the transfer and the instability. Both are on
    the scale of the DoE.
    """

    artefact: Codes
    x: Precise
    u: Vector
    u_whole: Vector


def used_columns(c: Comparison) -> list[str]:
    """Return the table's columns of labels and numbers that the evaluation uses, labels first."""
    s, table = c.settings, c.table
    names = ["participant", *(["artefact"] if len({*table.get("artefact", ())}) > 1 else [])]
    names += ["round", "date", *sorted(s.shared_by - {"artefact", "measurand", "row"})]
    names += [*dict(s.covariates), "value", "u", "U", *(["k"] if "U" in table else [])]
    names += [*U_COLUMNS, *dict(s.shared), *DOF_COLUMNS]
    names += ["sd", "n"] if {"sd", "n"} <= {*table} else []
    if any(found.code in FROM_COLUMNS for found in c.findings):
        names += PAIR
    return [name for name in dict.fromkeys(names) if name in table and name != s.component_column]


def columns_with_unit(c: Comparison) -> set[str]:
    """Return the names of the columns that are in the unit of the values."""
    return {"value", "sd", *U_COLUMNS, *dict(c.settings.shared), *PAIR}


def enter_as_means(c: Comparison) -> bool:
    """Return whether there is one artefact, and the fit sees only each participant's own mean.

    Of repeats that holds where each error is independent, or alike on all of a participant's rows.
    """
    if not c.design.is_plain_mean or c.design.rows == len(c.participants):
        return c.design.is_plain_mean
    who = c.listed.participant
    first = np.unique(who, return_index=True)[1][who]
    return c.settings.has_bias and all(
        (s.kind == "row" and s.correlation is None)
        or ((s.group == s.group[first]) & np.isclose(s.u, s.u[first], rtol=1e-9, atol=0)).all()
        for s in c.sources
    )


def are_independent(c: Comparison) -> bool:
    """Return whether no two participants share an error, but that of a given reference value."""
    C = c.errors().of_own_means([s for s in c.sources if s.kind != "given"])
    return bool(np.count_nonzero(C) == np.count_nonzero(C.diagonal()))


def own_results(c: Comparison, fit: xr.Dataset) -> OwnResults | None:
    """Return each participant's result, or None if its DoE is not of a single one.

    That takes one artefact, or given reference values and one artefact for each participant.
    """
    who, which = np.unique(
        [x[c.doe_rows] for x in (c.listed.participant, c.listed.artefact)], axis=1
    )
    if who.tolist() != [*range(len(c.participants))] or which.min() < 0:
        return None
    if not (c.settings.reference or enter_as_means(c)):
        return None
    errors = c.errors()
    if "instability" in fit:
        errors = errors.with_instability(float(fit["instability"]))
    errors = errors.take(c.doe_rows)
    means = (
        errors.own_means
        @ (c.listed.y - dense(c.listed.regressors) @ _coefficients(fit))[c.doe_rows]
    )
    x = Scale(c, np.zeros(c.design.size)).values(np.repeat(means[:, None], len(c.artefacts), 1))
    own = errors.participant_variance
    return OwnResults(which, x[who, which], np.sqrt(own), np.sqrt(own + errors.travel_variance))


def own_u_of_rows(c: Comparison) -> Vector:
    """Return the uncertainty that is stated for each listed row, on the scale of the DoE."""
    return np.asarray(np.sqrt(sum(s.u**2 for s in c.sources if s.is_own and s.kind != "repeats")))


def rows_of(c: Comparison, fit: xr.Dataset) -> pd.DataFrame:
    """Return the rows whose artefact has a reference value, on the scale of the DoE.

    ``difference`` is from that value, once covariates and ``drift`` are taken out. ``u`` is the
    participant's own, and ``day`` counts from 1970.
    """
    listed, table, fit = c.listed, c.listed_table, as_quoted(fit)
    theta = Scale(c, np.zeros(listed.size)).analysed(Precise.of(fit, "reference_value"))
    kappa, stated = _coefficients(fit), len(c.settings.covariates)
    terms = dense(listed.regressors) * kappa
    rows = pd.DataFrame(
        {
            "participant": listed.participant,
            "artefact": listed.artefact,
            "difference": listed.y - theta[listed.artefact] - terms.sum(axis=1),
            "drift": terms[:, stated:].sum(axis=1),
            "u": own_u_of_rows(c),
            "counts": c.used & c.included[listed.participant],
            "gives_doe": c.doe_rows,
            "day": days_since_1970(table["date"].astype(str)) if "date" in table else np.nan,
        }
    )
    return rows[listed.artefact >= 0]


def _coefficients(fit: xr.Dataset) -> Vector:
    """Return the fitted coefficients of the covariates, and then those of any drift."""
    return np.asarray(fit["coefficient"].values if "coefficient" in fit else [], dtype=float)


def u_of_reference(c: Comparison, fit: xr.Dataset) -> Vector:
    """Return the quoted u of each reference value, on the scale of the DoE."""
    u = as_quoted(fit)["u_reference_value"].to_numpy()
    return u / fit["reference_value"].to_numpy() if c.settings.relative else u


def trend(c: Comparison, fit: xr.Dataset, artefact: int, days: Vector) -> tuple[Vector, Vector]:
    """Return how far a reference value has drifted on some days, and its u there.

    Away from the reference date, that u needs the covariance, which only GLS gives.
    """
    u = u_of_reference(c, fit)[artefact] * np.ones(len(days))
    if not c.settings.drift:
        return np.zeros(len(days)), u
    k = len(c.settings.covariates) + (0 if c.settings.drift == "common" else artefact)
    years = (days - days_since_1970([c.design.reference_date])) / DAYS_A_YEAR
    drifted = _coefficients(fit)[k] * years
    if "covariance" not in fit:
        return drifted, u * np.nan
    pair = [c.design.parameters[i] for i in (artefact, c.design.kappa.start + k)]
    S = fit["covariance"].sel(parameter=pair, parameter_other=pair).to_numpy()
    cross = S[0, 1] / (fit["reference_value"].values[artefact] if c.settings.relative else 1.0)
    return drifted, np.sqrt((u**2 + 2 * years * cross + years**2 * S[1, 1]).clip(0))


def repeater(rows: pd.DataFrame) -> int | None:
    """Return the pilot: whoever came back to an artefact on another day most often."""
    visits = rows.groupby(["participant", "artefact"])["day"].nunique()
    returns = (visits - 1).clip(lower=0).groupby("participant").sum()
    return int(returns.idxmax()) if returns.max() > 0 else None


def own_means(c: Comparison, fit: xr.Dataset) -> tuple[Vector, Vector]:
    """Return the DoE of each participant on each artefact, and their u where the fit has them."""
    if "doe_by_artefact" in fit:
        return fit["doe_by_artefact"].to_numpy(), fit["u_doe_by_artefact"].to_numpy()
    rows = rows_of(c, fit).query("gives_doe")
    weight = c.errors().precision[rows.index]
    sums, weights = np.zeros((2, len(c.participants), len(c.artefacts)))
    cells = rows["participant"].to_numpy(), rows["artefact"].to_numpy()
    np.add.at(sums, cells, weight * rows["difference"].to_numpy())
    np.add.at(weights, cells, weight)
    return sums / np.where(weights > 0, weights, np.nan), np.nan * sums
