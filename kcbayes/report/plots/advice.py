"""The plot of the advice."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from kcbayes.errors import check_choice
from kcbayes.report.advice_tables import least_covered, scenario_names, scenario_weights
from kcbayes.report.plots import style
from kcbayes.report.plots.style import BLUE, GREY, PALE, VERMILION

_MEASURES = {
    "coverage": "the 95 % interval covers",
    "rms_error": "root mean square error",
    "calibrated_half_width": "half-width that 95 % needs",
}
_MARKS = (
    ("o", GREY, "white"),
    ("o", BLUE, BLUE),
    ("^", "#009E73", "white"),
    ("x", VERMILION, "white"),
)


def advice(result: xr.Dataset, ax: Axes | None = None, *, measure: str = "coverage") -> Axes:
    """Draw how each candidate protocol does in each scenario.

    The recommended one is shaded. A coverage has bars of two Monte Carlo standard errors.

    Args:
        result: the result of ``kc.advise``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.
        measure: ``"coverage"``, ``"rms_error"`` or ``"calibrated_half_width"``.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> c = kc.read("examples/ccqm-k25.csv")
    >>> result = kc.advise(c, draws=20, seed=1)
    >>> ax = kc.plot.advice(result)
    >>> pyplot.close(ax.figure)
    """
    result = style.needs(result, "calibrated_half_width", "advice")
    shown, text = least_covered(result), _MEASURES[check_choice("measure", measure, _MEASURES)]
    ax, y = style.named_rows(ax, shown["candidate"], row_height=0.26)
    for row in y[shown["candidate"].values == result.attrs.get("recommended")]:
        ax.axhspan(row - 0.5, row + 0.5, color=PALE, linewidth=0, label="recommended")
    is_coverage = measure == "coverage"
    for k, (name, (marker, colour, face)) in enumerate(zip(_legend(result), _MARKS, strict=True)):
        x = shown[measure].values[:, k] * (100 if is_coverage else 1)
        error = 200 * shown["coverage_error"].values[:, k]
        bars = np.array([error, np.minimum(error, 100 - x)]) if is_coverage else None
        ax.errorbar(
            x, y + 0.16 * (k - 1.5), xerr=bars, fmt=marker, color=colour, mfc=face, ms=4,
            elinewidth=0.8, label=name,
        )  # fmt: skip
    if is_coverage:
        # What matters lies near 95 %, so the scale stretches towards 100 %.
        ax.set_xscale(
            "function",
            functions=(lambda x: -np.log(103 - np.minimum(x, 102)), lambda t: 103 - np.exp(-t)),
        )
        ax.set_xticks([0, 50, 70, 80, 90, 95, 100])
        ax.set_xlim(max(min(100 * float(shown["coverage"].min()) - 8, 78), -5), 100.3)
        ax.axvline(95, color="black", ls=":", linewidth=1)
    else:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    if is_coverage:
        text += " (±2 standard errors)"
    if result.sizes["artefact"] > 1:
        artefact = style.shortened([shown["artefact"].item()])[0]
        text += ", at least" if is_coverage else f" for {artefact}"
    style.label(ax.xaxis, text, "%" if is_coverage else shown[measure].attrs["units"])
    style.legend(ax)
    return ax


def _legend(result: xr.Dataset) -> list[str]:
    """Return the scenarios' names with their τ, and say of any that it has no weight."""
    names, taus = scenario_names(result), result["true_tau"].values
    names[1:] = [f"{name}, τ = {tau:.3g}" for name, tau in zip(names[1:], taus[1:], strict=True)]
    pairs = zip(names, scenario_weights(result), strict=True)
    return [name if weight else f"{name} (not counted)" for name, weight in pairs]


def advice_figure(result: xr.Dataset) -> Figure:
    """Return a figure with the advice's three measures side by side."""
    figure = Figure((11, 1.4 + 0.26 * result.sizes["candidate"]), layout="constrained")
    for ax, measure in zip(figure.subplots(1, 3, sharey=True), _MEASURES, strict=True):
        advice(result, ax, measure=measure).legend().remove()
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return figure
