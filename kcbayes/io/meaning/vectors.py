"""The real and imaginary parts of a quantity are not two artefacts: they share no bias."""

import re

import pandas as pd

from kcbayes.io.meaning.column import Column
from kcbayes.model.labels import artefact_key
from kcbayes.wording.phrases import listing

_PAIRS = [
    [re.compile(rf"(?<![^\W\d_])(?:{words})(?![^\W\d_])", re.IGNORECASE) for words in pair]
    for pair in (
        ("re|real|realteil", "im|imag|imaginary|imaginärteil"),
        ("mag|magnitude|modulus|amplitude", "phase|arg|angle"),
    )
]


def with_parts_apart(
    frame: pd.DataFrame, units: dict[str, str], columns: list[Column], notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the table with each such part as a measurand, and the measurands' units."""
    if "artefact" not in frame or any(c.role == "artefact" and c.header.chosen for c in columns):
        return frame, units
    names = list(frame["artefact"].unique())
    for pair in _PAIRS:
        found = [[bool(part.search(name)) for part in pair] for name in names]
        if all(sum(hits) == 1 for hits in found) and all(map(any, zip(*found, strict=True))):
            break
    else:
        return frame, units
    notes.append(
        f"Warning: {listing(names)} are parts of a complex quantity, not artefacts. Each was "
        "evaluated as a measurand of its own, without any correlation between them."
    )
    whole = list(frame.get("measurand", [""] * len(frame)))
    parts = [f"{m} {part}".strip() for m, part in zip(whole, frame["artefact"], strict=True)]
    units = {artefact_key(p): units[artefact_key(m)] for m, p in zip(whole, parts, strict=True)}
    return frame.drop(columns="artefact").assign(measurand=parts), units
