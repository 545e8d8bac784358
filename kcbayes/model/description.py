"""What a comparison says of itself: notes on its settings, and its summary."""

import html
from typing import TYPE_CHECKING

import numpy as np

from kcbayes.errors import listing

if TYPE_CHECKING:
    from kcbayes.model.comparison import Comparison


def notes_on_settings(c: "Comparison", dropped: list[str]) -> list[str]:
    settings, notes = c.settings, []
    if dropped:
        notes.append(f"The rows of {listing(dropped)} were dropped.")
    if not c.used.all():
        rows = listing(c.listed_table.index[~c.used])
        notes.append(f'Row {rows}: "include" is false, so listed but left out of the fit.')
    if (c.listed.artefact < 0).any():
        names = listing(c.listed_table["artefact"][c.listed.artefact < 0].unique())
        notes.append(f"No row of {names} is in the fit, so it has no reference value.")
    weightless = ~c.included if c.given_weights is None else c.given_weights == 0
    if weightless.any() and (len(c.artefacts) > 1 or c.design.covariates):
        names = listing(np.array(c.participants, dtype=object)[weightless])
        notes.append(
            f"Weight 0 keeps the bias of {names} out of the reference values, but the rows "
            "still inform the differences between artefacts, and any coefficient. To remove "
            "the rows, use drop."
        )
    if settings.cut_off is not None and settings.weights != "cut-off":
        notes.append('cut_off has no effect, because the weights are not "cut-off".')
    if settings.drift:
        notes.append(
            f"The reference values hold on {c.design.reference_date}. Drift is per year "
            "of 365.25 days."
        )
    if settings.relative:
        notes.append(
            "The analysis is of logarithms. A DoE is the logarithm of a ratio, so 0.01 is "
            "about 1 %, and uncertainties are converted to first order."
        )
    return notes


def _summary(c: "Comparison") -> dict[str, str]:
    weights = c.settings.weights
    summary = {
        "table": f"{c.origin.name}, {c.listed.rows} measurements",
        "participants": f"{len(c.participants)} ({listing(c.participants, 6)})",
        "artefacts": f"{len(c.artefacts)} ({listing(c.artefacts, 6)})",
        "covariates": listing(c.design.covariates),
        "error sources": listing(dict.fromkeys(source.name for source in c.sources)),
        "dark": "" if c.settings.dark is None else str(c.settings.dark),
        "weights": weights if isinstance(weights, str) else "as given",
        "excluded": listing(c.excluded),
        "unit": c.unit,
        "notes": " ".join(c.notes),
    }
    return {name: text for name, text in summary.items() if text}


def as_text(c: "Comparison") -> str:
    lines = (f"  {name:<14}{text}" for name, text in _summary(c).items())
    return "\n".join(["<kcbayes.Comparison>", *lines])


def as_html(c: "Comparison") -> str:
    rows = "".join(
        f'<tr><th>{name}</th><td style="text-align: left">{html.escape(text)}</td></tr>'
        for name, text in _summary(c).items()
    )
    # These classes keep a notebook from typesetting a label's dollar signs.
    opening = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<caption>kcbayes.Comparison</caption>{rows}</table>"
