"""Units that differ by a power of ten. No other conversion is made, so no library is needed."""

import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from kcbayes.io.meaning.numbers import SUPERSCRIPTS

_PREFIXES = {
    **dict(zip("yzafpnμm", range(-24, 0, 3), strict=True)),
    **dict(zip("kMGTPE", range(3, 21, 3), strict=True)),
    **{"u": -6, "c": -2, "d": -1, "h": 2, "da": 1},
}
_BASES = {
    *"m g s A K mol cd Hz N Pa J W C V F Ω S Wb T H lm lx Bq Gy Sv kat L rad sr eV bar".split(),  # noqa: SIM905
}
_SPELLINGS = {"l": "L", "ohm": "Ω", "Ohm": "Ω", "°C": "K", "degC": "K", "sec": "s"}
_UNPREFIXED = {"h", "d", "min", "in", "ft", "psi", "dB", "deg", "°", "°F", "arcsec", "mmHg"}
FRACTIONS = {"%": -2, "percent": -2, "‰": -3, "ppm": -6, "ppb": -9}

_TEN = re.compile(r"(?:[x×]\s*)?(?:1[eE]|10\s*(?:\^|\*\*|(?=-)))([+-]?\d{1,2})")
_FACTOR = re.compile(r"([^\d^+-]+)\^?([+-]?\d)?")


class Unit(NamedTuple):
    """10 ** ``power`` times a product of bases. An unknown word is a base of its own."""

    power: int
    bases: frozenset[tuple[str, int]]
    known: bool


def parse_unit(text: str) -> Unit:
    """
    >>> parse_unit("mg/kg") == parse_unit("µg g⁻¹") == parse_unit("ppm")
    True
    """
    text = re.sub("[⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: "^" + m[0].translate(SUPERSCRIPTS), text)
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("**", "^")
    power, bases, known = 0, Counter[str](), True
    for i, side in enumerate(text.split("/")):
        sign = -1 if i else 1
        power += sign * sum(map(int, _TEN.findall(side)))
        for word in re.findall(r"[^\s·⋅*()]+", _TEN.sub(" ", side)):
            factor = _FACTOR.fullmatch(word)
            symbol, exponent = (factor[1], sign * int(factor[2] or 1)) if factor else (word, sign)
            prefix, base = _split(symbol)
            power += prefix * exponent
            if base not in ("", "1"):
                bases[base] += exponent
                known &= base in _BASES | _UNPREFIXED
    return Unit(power, frozenset(item for item in bases.items() if item[1]), known)


def _split(symbol: str) -> tuple[int, str]:
    if symbol.casefold() in FRACTIONS:
        return FRACTIONS[symbol.casefold()], ""
    for prefix, power in {"": 0, **_PREFIXES}.items():
        base = symbol.removeprefix(prefix)
        if symbol.startswith(prefix) and _SPELLINGS.get(base, base) in _BASES:
            return power, _SPELLINGS.get(base, base)
    return 0, symbol


def conversion(source: str, target: str, *, of_differences: bool = True) -> int | None:
    """Return the power of ten that takes numbers from one unit to the other, if there is one.

    A difference in °C is one in K, but a value is not.
    """
    a, b = parse_unit(source), parse_unit(target)
    celsius = {bool(re.search("°C|℃|degC", unit)) for unit in (source, target)}
    if a.bases != b.bases or (len(celsius) > 1 and not of_differences):
        return None
    return a.power - b.power


def relative_power(u_unit: str, value_unit: str, named_relative: bool) -> int | None:
    """Return the power of ten of an uncertainty that is relative to the value, or None if not.

    Raise ``ValueError`` where it could be either, as for ppm beside a value in mg/kg.
    """
    u, value = parse_unit(u_unit), parse_unit(value_unit)
    if named_relative and u.bases:
        raise ValueError("a relative uncertainty has no such unit")
    if named_relative:
        return u.power
    if u.bases or not u_unit or u_unit == value_unit:
        return None
    is_fraction = u_unit.casefold() in FRACTIONS
    if not value_unit and not is_fraction:
        raise ValueError("it may be relative to the value or not")
    if value.bases or not value_unit:
        return u.power
    if not is_fraction:
        return None
    if u.power != -2 or value.power == -2:
        raise ValueError("it may be relative to the value, or a fraction as the value is")
    return u.power
