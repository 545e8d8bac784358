"""Which labels are one measurand, such as 400 and 400.0, and which artefacts are several."""

import math
import re
from collections.abc import Sequence

import pandas as pd

from kcbayes.io.formats.grid import Grid
from kcbayes.io.meaning.headers import Column
from kcbayes.io.meaning.units import conversion
from kcbayes.model.labels import artefact_key
from kcbayes.model.settings import COMPLEX, POLAR
from kcbayes.wording.phrases import listing, mention

_LABEL = re.compile(
    r"([+-]?(?:\d+(?:\s\d{3})*(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?)"
    r"\s*((?:[^\W\d_]|[°%]).{0,20})?"
)
_PERHAPS_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
WORDS_FOR_PARTS = {
    form: [re.compile(rf"(?<![^\W\d_])(?:{words})(?![^\W\d_])", re.IGNORECASE) for words in pair]
    for form, pair in (
        (COMPLEX, ("re|real|realteil", "im|imag|imaginary|imaginärteil")),
        (POLAR, ("mag|magnitude|modulus|amplitude", "phase|arg|angle")),
    )
}


def positions(labels: Sequence[str], unit: str = "") -> tuple[list[float], str] | None:
    """Return the labels' numbers in the smallest of their units, or None if some have none.

    ``unit`` is for those that state none. 1,125 has a decimal comma only if another label shows it.

    >>> positions(["1,125 µm", "0,5µm", "1 550"], "nm"), positions(["1,000", "500"])
    (([1125.0, 500.0, 1550.0], 'nm'), None)
    """
    typed = [found for label in labels if (found := _LABEL.fullmatch(label.replace("−", "-")))]
    commas = [found[1] for found in typed if "," in found[1]]
    if (
        not typed
        or len(typed) < len(labels)
        or (commas and all(map(_PERHAPS_THOUSANDS.fullmatch, commas)))
    ):
        return None
    usual = unit or next((found[2] for found in typed if found[2]), "")
    units = [found[2] or usual for found in typed]
    powers = [p for own in units if (p := conversion(own, usual, of_differences=False)) is not None]
    if len(powers) < len(labels):
        return None
    numbers = (float("".join(found[1].split()).replace(",", ".")) for found in typed)
    least = min(powers)
    x = [float(f"{n * 10.0 ** (p - least):.15g}") for n, p in zip(numbers, powers, strict=True)]
    return (x, units[powers.index(least)]) if all(map(math.isfinite, x)) else None


def same_number(a: str, b: str, unit: str) -> bool:
    """Return whether two labels are one number. ``unit`` is for a label that states none."""
    found = positions([a, b], unit)
    return found is not None and found[0][0] == found[0][1]


def merge_positions(frame: pd.DataFrame, unit: str, grid: Grid) -> None:
    """Give measurands such as 400 and 400.0 one spelling, in place.

    If one participant has both, they are two, as the items 1.1 and 1.10 are.
    """
    labels = [label for label in frame["measurand"].unique() if label]
    spellings: dict[float, list[str]] = {}
    for label, x in zip(labels, (positions(labels, unit) or [[]])[0], strict=False):
        spellings.setdefault(x, []).append(label)
    if not (several := [own for own in spellings.values() if len(own) > 1]):
        return
    who = frame.groupby("measurand")["participant"].agg(set)
    merged = [own for own in several if len(set().union(*who[own])) == sum(map(len, who[own]))]
    if merged:
        first = {label: own[0] for own in merged for label in own}
        frame["measurand"] = [first.get(label, label) for label in frame["measurand"]]
        same = listing((" = ".join(own) for own in merged), 3)
        text = f"Measurands that are the same number were taken as one: {same}."
        grid.note("measurands-merged", text, spellings=merged)


def complex_form(names: Sequence[str]) -> str:
    """Return the value of the option vector for labels that are parts of complex values, or ""."""
    for form, pair in WORDS_FOR_PARTS.items():
        found = [[bool(part.search(name)) for part in pair] for name in names]
        if (
            found
            and all(sum(hits) == 1 for hits in found)
            and all(map(any, zip(*found, strict=True)))
        ):
            return form
    return ""


def as_one_vector(form: str) -> str:
    """Return the advice to give the option vector, if there is a value for it."""
    return form and f"To evaluate them as one complex value, give {mention('vector', form)}."


def with_parts_apart(
    frame: pd.DataFrame, units: dict[str, str], columns: list[Column], grid: Grid
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the table with the parts of a complex quantity as measurands, and their units.

    The real and imaginary parts, or the magnitude and the phase, are not two artefacts: they share
    no bias. Any other table is returned as it is.
    """
    if "artefact" not in frame or any(c.role == "artefact" and c.header.chosen for c in columns):
        return frame, units
    names = list(frame["artefact"].unique())
    if not (form := complex_form(names)):
        return frame, units
    grid.warn(
        "complex-parts",
        f"{listing(names)} are parts of a complex quantity, not artefacts. Each was evaluated as "
        "a measurand of its own, without any correlation between them. "
        f"{as_one_vector(form)}",
        parts=names,
    )
    whole = list(frame.get("measurand", [""] * len(frame)))
    parts = [f"{m} {part}".strip() for m, part in zip(whole, frame["artefact"], strict=True)]
    units = {artefact_key(p): units[artefact_key(m)] for m, p in zip(whole, parts, strict=True)}
    return frame.drop(columns="artefact").assign(measurand=parts), units
