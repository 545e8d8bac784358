"""What a comparison says of itself: notes on its settings, and its summary."""

import html
from collections.abc import Mapping

from kcbayes.arrays import Mask
from kcbayes.model.columns import Columns, distinct
from kcbayes.model.design import Design
from kcbayes.model.settings import Settings
from kcbayes.wording.phrases import listing


def notes_on_rows(table: Columns, listed: Design, used: Mask, dropped: list[str]) -> list[str]:
    notes = [f"The rows of {listing(dropped)} were dropped."] if dropped else []
    if not used.all():
        rows = listing(table.rows[~used])
        notes.append(f'Row {rows}: "include" is false, so listed but left out of the fit.')
    if (listed.artefact < 0).any():
        names = listing(distinct(table["artefact"][listed.artefact < 0]))
        notes.append(f"No row of {names} is in the fit, so it has no reference value.")
    return notes


def notes_on_settings(settings: Settings, design: Design, weighted: Mask) -> list[str]:
    notes = []
    if settings.reference:
        notes.append(
            "The reference values are given, and independent of every participant. The DoE are "
            "differences from them, so no weights enter, and Theorem 1 does not apply."
        )
    elif not settings.has_bias:
        notes.append(
            "No participant has a free bias, so the systematic uncertainties (A) move the "
            "estimates, and Theorem 1 does not apply. The weights follow from the covariance."
        )
    elif not weighted.all() and not design.is_plain_mean:
        names = listing(design.names(~weighted))
        notes.append(
            f"Weight 0 keeps the bias of {names} out of the reference values, but the rows "
            "still inform the differences between artefacts, and any coefficient. To remove "
            "the rows, use drop."
        )
    if settings.cut_off is not None and settings.weights != "cut-off":
        notes.append('cut_off has no effect, because the weights are not "cut-off".')
    if settings.drift:
        notes.append(
            f"The reference values hold on {design.reference_date}. Drift is per year "
            "of 365.25 days."
        )
    if settings.relative:
        notes.append(
            "The analysis is of logarithms. A DoE is the logarithm of a ratio, so 0.01 is "
            "about 1 %, and uncertainties are converted to first order."
        )
    return notes


def as_text(summary: Mapping[str, str]) -> str:
    lines = (f"  {name:<14}{text}" for name, text in summary.items())
    return "\n".join(["<kcbayes.Comparison>", *lines])


def as_html(summary: Mapping[str, str]) -> str:
    rows = "".join(
        f'<tr><th>{name}</th><td style="text-align: left">{html.escape(text)}</td></tr>'
        for name, text in summary.items()
    )
    # These classes keep a notebook from typesetting a label's dollar signs.
    opening = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<caption>kcbayes.Comparison</caption>{rows}</table>"
