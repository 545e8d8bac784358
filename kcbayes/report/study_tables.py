"""One short table for each sensitivity study."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.report.method_text import method_words
from kcbayes.report.table import Column, Table, in_unit, labels, measured, plain
from kcbayes.results.labelling import as_quoted
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import has_bias
from kcbayes.wording.phrases import listing
from kcbayes.wording.rounding import printable


def choice_in_words(dim: str, label: str) -> str:
    """Name a point of a study of methods, or of leave-one-out."""
    return f"without {label}" if dim == "left_out" else method_words(label).label


def study_table(result: xr.Dataset) -> Table:
    """Return the table of a sensitivity study of any kind."""
    options, result = json.loads(result.attrs["options"]), as_quoted(result)
    mode, drawn = _mode(result, options), _drawn(options)
    match result.attrs["kind"]:
        case "sweep":
            whose = f" of {listing(options['participants'])}" if options["participants"] else ""
            title = f"Sweep of {options['component']} uncertainties{whose}, {mode}"
            return _series(result, plain("factor", result["factor"], "g"), title, drawn)
        case "correlation sweep":
            title = f"Sweep of the correlation of {listing(options['pair'])}, {mode}"
            return _series(result, plain("r", result["r"], "g"), title, drawn)
        case "leave one out":
            return _leave_one_out(result, options["how"])
        case "methods":
            table = _series(result, labels("method", result["method"]), "Other methods")
            tau = measured(in_unit("τ", result["tau"].attrs["units"]), result["tau"])
            return Table(table.title, [*table.columns, tau], table.caption)
        case "uncertain variances":
            return _uncertain_variances(result, f"Uncertain variances, {mode}", drawn)
        case "budget":
            return _budget(result)
        case "tipping point":
            columns = [
                labels("participant", result["participant"]),
                plain("En", result["en"]),
                plain("factor for |En| = 1", result["factor"], ".3g"),
            ]
            return Table("Tipping points", columns, drawn)
    unit = result["u_doe"].attrs["units"]
    columns = [
        labels("participant", result["participant"]),
        measured(in_unit("u of the DoE", unit), result["u_doe"]),
        *_if_any(plain("weight", result["weight"], ".3f")),
        measured(in_unit("detectable bias", unit), result["detectable_effect"]),
    ]
    return Table("Power", columns, "The bias that takes the DoE beyond ±1.96 u four times in five.")


def _mode(result: xr.Dataset, options: Mapping[str, Any]) -> str:
    """Return the words of a title for what a study did with the weights."""
    if not has_bias(result):
        return "no free bias"
    return f"weights {options['weights']}" if options.get("weights") else "estimator applied again"


def _drawn(options: Mapping[str, Any]) -> str:
    """Return the sentence on a study's draws and seed, or nothing if it took none."""
    return f"{options['draws']:,} draws, seed {options['seed']}." if options.get("draws") else ""


def _if_any(column: Column) -> list[Column]:
    """Return a list with the column, or without it if the estimator has no such figures."""
    return [] if np.isnan(column.values).all() else [column]


def shown_artefact(result: xr.Dataset) -> int:
    """Return the artefact that stands for all in a series: the best determined one."""
    u = result["u_reference_value"].transpose(..., "artefact").to_numpy()
    worst = 2 * u.max(where=np.isfinite(u), initial=0.0)
    return int(np.nan_to_num(u, nan=worst, posinf=worst).mean(axis=0).argmin())


def _series(result: xr.Dataset, points: Column, title: str, drawn: str = "") -> Table:
    """Return one reference value and the largest shift at each of a study's ``points``.

    ``drawn`` ends the caption.
    """
    one = result.isel(artefact=shown_artefact(result))
    unit, u = one["reference_value"].attrs["units"], one["u_reference_value"]
    outside = (abs(result["doe"]) > 2 * result["u_doe"]).sum("participant").where(result["valid"])
    columns = [
        points,
        measured(in_unit("reference value", unit), Precise.of(one, "reference_value"), u),
        measured(in_unit("u", unit), u),
        plain("largest shift / u", result["shift"]),
        plain("count of |En| > 1", outside, ".0f"),
    ]
    caption = "The shift is from the stated fit, in its standard uncertainty."
    if result.sizes["artefact"] > 1:
        caption = (
            f"The reference value is that of {one['artefact'].item()}, and the largest shift "
            f"is over all artefacts. {caption}"
        )
    return Table(title, columns, f"{caption} {drawn}".rstrip())


def _leave_one_out(result: xr.Dataset, how: str) -> Table:
    title = f"Leave one out ({'dropped' if how == 'drop' else 'excluded'})"
    table = _series(result, labels("left out", result["left_out"]), title)
    columns = [*table.columns, plain("p of consistency", result["p_consistency"], ".2g")]
    if how == "exclude":
        doe, u = (np.diag(result[name]) for name in ("doe", "u_doe"))
        columns += [measured("its DoE", doe, u), measured("u", u)]
    return Table(title, columns, table.caption)


def _uncertain_variances(result: xr.Dataset, title: str, caption: str) -> Table:
    flips = result["flip_probability"].to_series().rename(lambda name: f"doe[{name}]")
    columns = [
        labels("parameter", result["parameter"]),
        measured("u", result["u"]),
        measured("95 % of u from", result["u_quantile"][:, 0], result["u"]),
        measured("to", result["u_quantile"][:, -1], result["u"]),
        plain("±2u covers", result["coverage"], ".3f"),
        plain("k for 95 %", result["coverage_factor"]),
        *_if_any(plain("effective dof", result["effective_dof"], ".3g")),
        plain("verdict flips", flips.reindex(result["parameter"].values), ".3f"),
    ]
    return Table(title, columns, caption)


def _budget(result: xr.Dataset) -> Table:
    by_participant = result["variance"].sum("source").to_numpy()
    total = by_participant.sum(axis=1)
    largest = np.where(total > 0, result["participant"].values[by_participant.argmax(axis=1)], "")
    columns = [
        labels("parameter", result["parameter"]),
        measured("u", np.sqrt(total.clip(0))),
        *(
            plain(printable(source), result["share"].sel(source=source), ".0%")
            for source in result["source"].values
        ),
        labels("most from", largest),
    ]
    return Table("Budget", columns, "Each source's share of the variance.")
