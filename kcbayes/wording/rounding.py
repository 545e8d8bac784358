"""Rounding as in the GUM, clause 7.2.6: two digits of the uncertainty, and the value to match."""

import math
import re
from decimal import ROUND_HALF_EVEN, Context, Decimal

ABSENT = "–"
_PLAIN_PLACES = range(-9, 7)
"""A last digit outside these powers of ten is written with an exponent."""
_EXACT = Context(prec=700, rounding=ROUND_HALF_EVEN)
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_EXPONENT = re.compile(r"(?<=[0-9.])[eE]([-+]?[0-9]+)")
_MINUS = re.compile(r"(?<![^ (])-(?=[0-9.∞])")


def to_match(value: float | Decimal | str, u: float, digits: int = 2) -> str:
    """Return a value, or u itself, rounded to the place of u's last digit.

    A finding holds a value of many digits as text.

    >>> to_match(10123.033, 10.385), to_match(0.0996, 0.0996), to_match(6.6743e-11, 3.79e-16)
    ('10123', '0.10', '6.674300e-11')
    """
    value = Decimal(value) if isinstance(value, str) else value
    if math.isnan(value):
        return ABSENT
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if not 0 < u < math.inf:
        return in_full(value)
    place = int(f"{u:.{digits - 1}e}".partition("e")[2]) - digits + 1
    rounded = Decimal(str(value)).quantize(Decimal(1).scaleb(place), context=_EXACT)
    if not rounded:
        return f"{abs(rounded):f}" if place in _PLAIN_PLACES else "0"
    return f"{rounded:f}" if place in _PLAIN_PLACES else f"{rounded:e}".removesuffix("e+0")


def in_full(value: float | Decimal) -> str:
    """Return a number that has no uncertainty to match: 12 digits, or all that it was given."""
    if isinstance(value, Decimal):
        return f"{value:f}" if -9 <= value.adjusted() < 31 else f"{value:e}"
    return f"{value + 0.0:.12g}"


def power_of_ten(power: int) -> str:
    """Return ten to a power, with that raised."""
    return f"10{str(power).translate(_RAISED)}"


def typeset(numbers: str) -> str:
    """Return numbers as they are printed: with true minus signs, and with powers of ten.

    >>> typeset("-0.88 ± 0.45"), typeset("6.67430e-11"), typeset("1e+06")
    ('−0.88 ± 0.45', '6.67430 × 10⁻¹¹', '1 × 10⁶')
    """
    return with_minus_signs(_EXPONENT.sub(lambda x: f" × {power_of_ten(int(x[1]))}", numbers))


def with_minus_signs(text: str) -> str:
    """Return text with a true minus sign for each hyphen that begins a number."""
    return _MINUS.sub("−", text)


def with_unit(number: str, unit: str) -> str:
    """Return a number with its unit, if it has one. A power of ten is written as a factor."""
    if unit in ("", "1"):
        return number
    return f"{number} × {unit}" if unit.startswith("10⁻") else f"{number} {unit}"


def with_uncertainty(value: float | Decimal | str, u: float, unit: str = "") -> str:
    shown = (with_unit(to_match(x, u), unit) for x in (value, u))
    return " with standard uncertainty ".join(shown)


def formatted(value: float, spec: str) -> str:
    """Return a pure number, without the sign of a zero."""
    if not math.isfinite(value):
        return to_match(value, 0)
    text = format(value, spec)
    return text.lstrip("-") if not float(text.rstrip("%")) else text


def printable(text: str) -> str:
    """Return text with control characters spelt out, so that a label cannot steer a terminal."""
    if text.isprintable():
        return text
    steering = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff"
    return "".join(
        repr(c)[1:-1] if c < " " or "\x7f" <= c <= "\x9f" or c in steering else c for c in text
    )
