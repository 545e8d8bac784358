"""Reference values that are given, such as gravimetric ones, and not estimated from the results."""

import re
from collections.abc import Mapping, Sequence
from decimal import Context, Decimal, InvalidOperation
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kcbayes.arrays import Vector
from kcbayes.errors import InputError, check_number
from kcbayes.model.labels import artefact_key, as_label
from kcbayes.wording.phrases import listing

_CONCISE = re.compile(r"([-+]?\d+(?:\.\d*)?|[-+]?\.\d+)\(([\d.]+)\)([eE][-+]?\d+)?")
_WIDE = Context(prec=120)
_NO_PATH = "Only kc.read takes a path."
_EXPECTED = (
    "reference: give a table with the columns artefact, value and u (or U and k), or for one "
    'artefact a result with its standard uncertainty, such as "4.70(4)".'
)


class Given(NamedTuple):
    """A given reference value, as text, which holds every digit. Its labels may be empty."""

    measurand: str
    artefact: str
    value: str
    u: float


def as_given(value: Any) -> tuple[Given, ...]:
    """Return a frame, a concise result or stored entries in the form that the settings keep."""
    if isinstance(value, str):
        value = [("", "", *_concise(value))]
    elif isinstance(value, pd.DataFrame | Mapping):
        value = _entries(value)
    if not isinstance(value, list | tuple) or any(np.shape(entry) != (4,) for entry in value):
        raise InputError(f"{_EXPECTED} {_NO_PATH}")
    given = tuple(_checked(*entry) for entry in value)
    labels = [(artefact_key(g.measurand), artefact_key(g.artefact)) for g in given]
    if len(set(labels)) < len(labels):
        raise InputError("reference: an artefact has two values. Name each, and give it one.")
    return given


def _concise(text: str) -> tuple[Decimal, float]:
    if not (found := _CONCISE.fullmatch("".join(text.replace("−", "-").split()))):
        remedy = "Write it with a decimal point, and no unit." if "(" in text else _NO_PATH
        raise InputError(f'{_EXPECTED} It was given "{text}". {remedy}')
    digits, u, power = found.groups("")
    places = 0 if "." in u else len(digits.partition(".")[2])
    return Decimal(digits + power), float(_decimal(u + power, "reference").scaleb(-places))


def _entries(columns: Any) -> list[tuple[Any, ...]]:
    try:
        frame = pd.DataFrame(columns)
        u = frame["u"] if "u" in frame else frame["U"].astype(float) / frame["k"].astype(float)
        labels = (frame.get(name, [""] * len(frame)) for name in ("measurand", "artefact"))
        entries = list(zip(*labels, frame["value"], u.astype(float), strict=True))
    except (KeyError, TypeError, ValueError):
        raise InputError(_EXPECTED) from None
    if not entries:
        raise InputError("reference: the table has no rows.")
    return entries


def _checked(measurand: Any, artefact: Any, value: Any, u: Any) -> Given:
    where = f"reference, {as_label(artefact)}".removesuffix(", ")
    u = check_number("reference", u, part=f"{where}, u", at_least=0, at_most=1e60)
    return Given(as_label(measurand), as_label(artefact), str(_decimal(value, where)), u)


def _decimal(value: Any, where: str) -> Decimal:
    try:
        if abs(number := Decimal(str(value))) <= Decimal("1e60"):
            return number
    except InvalidOperation:
        pass
    raise InputError(f'{where}: "{as_label(value)}" is not a finite number.')


def of_measurand(given: Sequence[Given], name: str, several: bool) -> list[Given]:
    """Return the entries that hold for a measurand."""
    if several and not all(g.measurand for g in given):
        raise InputError('reference: the table has several measurands. Add a column "measurand".')
    own = [g for g in given if not name or artefact_key(g.measurand) in ("", artefact_key(name))]
    if given and not own:
        raise InputError(f'reference: there is no value for the measurand "{name}".')
    return own


def given_values(
    given: Sequence[Given],
    measurand: str,
    artefacts: Sequence[str] | None,
    base: Vector | None,
    relative: bool,
) -> tuple[Vector, Vector]:
    """Return each artefact's given value and its u, on the scale of the analysis.

    ``artefacts`` is None for a table without that column.
    """
    given = of_measurand(given, measurand, several=False)
    by_name = {artefact_key(g.artefact): g for g in given}
    if len(given) == 1 and (artefacts is None or (len(artefacts) == 1 and "" in by_name)):
        chosen = given
    elif artefacts is None or len(by_name) < len(given):
        raise InputError("reference: it has several values for one artefact of the table.")
    elif lacking := [name for name in artefacts if artefact_key(name) not in by_name]:
        raise InputError(
            f"reference: there is no value for {listing(lacking)}. Give a table with the columns "
            "artefact, value and u, and a row for each artefact."
        )
    else:
        chosen = [by_name[artefact_key(name)] for name in artefacts]

    values, u = [Decimal(g.value) for g in chosen], np.array([g.u for g in chosen])
    origins = [Decimal(int(relative))] * len(u) if base is None else map(Decimal, base)
    if not relative:
        return np.array(list(map(_WIDE.subtract, values, origins)), dtype=float), u
    if min(values) <= 0:
        raise InputError("reference: a relative analysis takes logarithms, so it must be above 0.")
    logarithms = [_WIDE.ln(x) for x in map(_WIDE.divide, values, origins)]
    return np.array(logarithms, dtype=float), u / np.array(values, dtype=float)
