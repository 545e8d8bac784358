"""The short document of a proficiency test."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import xarray as xr

from kcbayes.evaluation.score_groups import as_shown
from kcbayes.report.contents.cautions import without_advice
from kcbayes.report.contents.shared import notes_in_order, on_warnings
from kcbayes.report.document import Document, Item, Picture, Points, Section, sections
from kcbayes.report.finding_items import answers_of, as_paragraph
from kcbayes.report.plots.scores import score_chart
from kcbayes.report.score_tables import describe_assigned, score_notes, score_table
from kcbayes.wording.rounding import printable

_SYMBOLS = (
    "A participant's result x has the standard uncertainty u and the expanded uncertainty U. The "
    "assigned value x_pt has the standard uncertainty u_pt, and σ_pt is the standard deviation for "
    "proficiency assessment."
)
_FORMULAS = [
    "z = (x − x_pt) / σ_pt",
    "z′ = (x − x_pt) / √(σ_pt² + u_pt²), which takes the place of z where u_pt > 0.3 σ_pt",
    "ζ = (x − x_pt) / √(u² + u_pt²)",
    "En = (x − x_pt) / √(U² + (2u_pt)²)",
]
_LIMITS = (
    "A z, z′ or ζ beyond ±2 is a warning signal, and from ±3 an action signal. The limit of En is "
    "±1. The tables have such scores in bold."
)
_ALGORITHM_A = (
    "Algorithm A clips the n results to m ± 1.5s, takes their mean as m and 1.1334 times their "
    "standard deviation as s, and repeats that until both settle. Where m is the assigned value, "
    "u_pt = 1.25 s / √n. No score allows for a participant's own share in m or s."
)
_CAPTION = "The z scores in rising order. The dotted lines are at ±2, and the dashed ones at ±3."
_OF_Z_PRIME = " The bars are z. Where a circle marks z′, read that: it gives the signal."


@dataclass(frozen=True)
class ScoresReport:
    """The scores of each measurand, and how they were found. The title may be left empty."""

    title: str
    parts: Mapping[str, xr.Dataset]

    def to_read(self) -> Document:
        """Return the document for a page or for Word."""
        attrs = next(iter(self.parts.values())).attrs
        method: list[Item] = [_SYMBOLS, Points(_FORMULAS), _LIMITS]
        if any(part["robust_sd"].notnull() for part in self.parts.values()):
            method.append(_ALGORITHM_A)
        notes = [*map(without_advice, score_notes(self.parts))]
        method += notes_in_order(notes)
        method.append(f"Evaluated by kcbayes {attrs['kcbayes_version']}.")
        file = json.loads(attrs["input_table"])["name"].partition(", measurand ")[0]
        title = "Proficiency test" if file == "the table" else f"Proficiency test: {file}"
        shown = as_shown(self.parts)
        results = [
            Section(printable(name) or "Results", results_of(name, part, on_warnings(notes)))
            for name, part in shown.items()
        ]
        if len(shown) > 1:
            lines = [f"{name}: {_signals(x) or 'No scores.'}" for name, x in shown.items()]
            results.insert(0, Section("Summary", [Points(lines)]))
        return Document(self.title or title, {"": [*results, *sections({"Method": method})]})

    def in_tables(self) -> Document:
        """Return the document for a workbook, which passes over the pictures."""
        return self.to_read()


def _signals(part: xr.Dataset) -> str:
    return as_paragraph(answers_of(part))


def results_of(
    name: str, part: xr.Dataset, pointer: str = "", with_chart: bool = True
) -> list[Item]:
    """Return one measurand's assigned value, signals, chart and table."""
    items: list[Item] = [describe_assigned(part) + pointer]
    items += filter(None, [_signals(part)])
    if with_chart and part["z"].notnull().any():
        caption = _CAPTION + (_OF_Z_PRIME if part["uses_z_prime"].any() else "")
        items.append(Picture("scores", partial(score_chart, part), caption))
    return [*items, score_table(part, name)]
