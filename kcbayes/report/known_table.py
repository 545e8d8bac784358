"""The main table of a comparison in which each participant has an artefact of known value."""

import xarray as xr

from kcbayes.evaluation.reported_results import own_results
from kcbayes.model.comparison import Comparison
from kcbayes.report.fit_tables import estimate_tables
from kcbayes.report.table import Table, in_unit, labels, measured
from kcbayes.results.precise import Precise


def known_tables(c: Comparison, fit: xr.Dataset, shown: xr.Dataset | None = None) -> list[Table]:
    """Return one row for each participant, if each has one of several artefacts with given values.

    ``shown`` is the fit with its DoE in another unit.
    """
    if not c.settings.reference or len(c.artefacts) < 2 or (own := own_results(c, fit)) is None:
        return []
    known, which, results = Precise.of(fit, "reference_value"), own.artefact, own.x
    u = own.u * results.nearest if c.settings.relative else own.u
    u_known = fit["u_reference_value"].to_numpy()[which]
    of_doe = estimate_tables(fit if shown is None else shown)[1].columns
    columns = [
        labels("participant", c.participants),
        labels("artefact", [c.artefacts[j] for j in which]),
        measured(in_unit("known value", c.unit), known[which], u_known),
        measured(in_unit("u", c.unit), u_known),
        measured(in_unit("result", c.unit), results, u),
        measured(in_unit("own u", c.unit), u),
        *(x for x in of_doe if x.header.partition(" / ")[0] in ("DoE", "U", "En", "")),
    ]
    caption = "Each u is a standard uncertainty. U is that of the DoE (k = 2), and En = DoE / U."
    if c.doe_rows.sum() > len(which):
        caption += " Repeated results are given as their weighted mean."
    if c.design.covariates:
        caption += " The results are corrected by the fitted coefficients."
    return [Table("Results and known values", columns, caption)]
