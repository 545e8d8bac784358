"""Numbers as people type them, and which decimal mark a file uses."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from kcbayes.finding import Finding, fault
from kcbayes.io.formats.grid import Cell, Formatted
from kcbayes.wording.phrases import mention

_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("−–—―‐‑‒﹣－", "-"),
        **dict.fromkeys("\u00a0\u2002\u2007\u2008\u2009\u200a\u202f\u3000", " "),
        **dict.fromkeys("\u200b\u200e\u200f\ufeff"),
        **dict(zip("０１２３４５６７８９．，＋％（）’", "0123456789.,+%()'", strict=True)),
    }
)
SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_MISSING = {
    "",
    "-",
    "--",
    "---",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "none",
    "null",
    "n.m.",
    "not measured",
}
_INFINITE = {"inf", "+inf", "infinity", "infinite", "∞", "+∞"}

_DIGITS = r"(?:[0-9][0-9 .,']*|[.,][0-9][0-9 ]*)"
_RAISED = r"(?:(?:\^|\*\*)\s*[+-]?[0-9]{1,3}|-[0-9]{1,3}|[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]{1,3})"
_POWER = rf"(?:[eEdD][+-]?[0-9]{{1,3}}|\s*[x×·⋅*]\s*10\s*{_RAISED})"
_PLUS_MINUS = r"\s*(?:±|\+/-|\+-)\s*"
_FORMS = [
    re.compile(form)
    for form in (
        rf"(?P<sign>[+\-±]?)\s*(?P<x>{_DIGITS})(?P<power>{_POWER})?\s*(?P<unit>%|‰|ppm)?",
        rf"(?P<sign>[+-]?)\s*(?P<x>{_DIGITS})\((?P<concise>{_DIGITS})\)(?P<power>{_POWER})?",
        rf"(?P<sign>[+-]?)\s*(?P<x>{_DIGITS})(?P<power>{_POWER})?{_PLUS_MINUS}(?P<U>{_DIGITS})(?P<U_power>{_POWER})?",
        rf"\((?P<sign>[+-]?)\s*(?P<x>{_DIGITS}){_PLUS_MINUS}(?P<U>{_DIGITS})\)(?P<both_power>{_POWER})?",
    )
]
_SIMPLE = re.compile(r"-?[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]{1,3})?")
_TWO_READINGS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_LONGEST = 100


class BadNumberError(ValueError):
    """A cell cannot be read as a number. The arguments are those of its fault."""

    def __init__(self, code: str, text: str, /, **facts: Any) -> None:
        super().__init__(text)
        self._code, self._text, self._facts = code, text, facts

    def complaint(self) -> Finding:
        """Return the fault, as yet without a place. Most callers only try a cell, and need none."""
        return fault(self._code, self._text, **self._facts)


class Number(NamedTuple):
    """A cell's numbers as Python would write them, but with every typed digit.

    Absent ones are empty. ``concise`` is the uncertainty in 1.25(30), and ``plus_minus`` that in
    1.2 ± 0.4. A ``signless`` number was typed after ±.
    """

    value: str = ""
    concise: str = ""
    plus_minus: str = ""
    unit: str = ""
    signless: bool = False


def is_missing(cell: Cell) -> bool:
    """Return whether a cell is empty, or says that there is no number, as n/a does."""
    if not isinstance(cell, str) or cell[-1:].isdigit():
        return False
    return cell.translate(_TYPOGRAPHY).casefold() in _MISSING


def is_infinite(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _INFINITE


def _match(text: str) -> dict[str, str] | None:
    """Return the parts of a text that has one of the forms of a number, or else None."""
    plain = text.translate(_TYPOGRAPHY).strip()
    for form in _FORMS if len(plain) <= _LONGEST else []:
        if found := form.fullmatch(plain):
            return {name: part.strip() for name, part in found.groupdict("").items()}
    return None


def looks_numeric(cell: Cell) -> bool:
    """Return whether a cell has the form of a number, with either decimal mark."""
    return isinstance(cell, float) or (isinstance(cell, str) and _match(cell) is not None)


def has_uncertainty(cell: Cell) -> bool:
    """Return whether a cell holds a value with its uncertainty, as 1.25(30) does."""
    parts = _match(cell) if isinstance(cell, str) else None
    return bool(parts and (parts.get("concise") or parts.get("U")))


def last_digit(number: str | float) -> float:
    """Return one unit of the last digit of a ``Number``'s value, or of a workbook's number."""
    digits, _, power = (
        (f"{number:.15g}" if isinstance(number, float) else number).lower().partition("e")
    )
    return float(f"1e{int(power or 0) - len(digits.partition('.')[2])}")


def _is_ambiguous(parts: dict[str, str], name: str) -> bool:
    """Return whether the mark in one part of a number could also stand between thousands."""
    scientific = parts.get("U_power" if name == "U" else "power") or parts.get("both_power")
    return bool(_TWO_READINGS.fullmatch(parts[name])) and not (scientific or parts.get("concise"))


def _evident_mark(digits: str) -> str:
    """Return the decimal mark that some digits with one reading show, if any."""
    marks = [character for character in digits if character in ".,"]
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return marks[-1] if marks else ""


@dataclass(frozen=True)
class NumberFormat:
    """How a file writes numbers.

    Attributes:
        mark: the decimal mark; empty where the file does not settle it.
        declared: whether the user named the mark.
    """

    mark: str
    declared: bool = False

    @classmethod
    def of(
        cls, cells: Iterable[Cell], separator: str | None, declared: str | None
    ) -> "NumberFormat":
        """Find the mark from the cells that have only one reading."""
        if declared:
            return cls(declared, declared=True)
        marks, open_marks = set(), set()
        for cell in {cell for cell in cells if isinstance(cell, str)}:
            if "." in marks and "," not in cell:
                continue
            parts = _match(cell) or {}
            for name in ("x", "U"):
                if name in parts and _is_ambiguous(parts, name):
                    open_marks.add(_evident_mark(parts[name]))
                elif name in parts:
                    marks.add(_evident_mark(parts[name]))
        marks.discard("")
        if not marks and open_marks <= {"."} and separator != ";":
            # A point is the default, but for the semicolons of countries that group with it.
            return cls(".")
        return cls(marks.pop() if len(marks) == 1 else "")

    def is_grouped(self, cell: Cell) -> bool:
        """Whether a cell such as ``1,234`` is read as thousands only on other cells' evidence."""
        other = {".": ",", ",": "."}.get(self.mark)
        if self.declared or not other or not isinstance(cell, str) or other not in cell:
            return False
        parts = _match(cell) or {}
        return any(other in parts.get(n, "") and _is_ambiguous(parts, n) for n in ("x", "U"))

    def are_plain(self, cells: Sequence[Cell]) -> bool:
        """Whether there are cells, and all are text that Python reads as we do."""
        is_text = set(map(type, cells)) == {str}
        return is_text and self.mark == "." and all(map(_SIMPLE.fullmatch, map(str, cells)))

    def parse(self, cell: Cell) -> Number:
        """Return the cell's numbers, or raise ``BadNumberError``."""
        if isinstance(cell, Formatted) and cell.text[0] in "<>≤≥":
            raise _not_a_number(f"{cell.text}{cell}")
        if isinstance(cell, float):
            return Number(repr(cell))
        if isinstance(cell, str) and self.mark == "." and _SIMPLE.fullmatch(cell):
            return Number(cell)
        if is_missing(cell):
            return Number()
        parts = _match(cell) if isinstance(cell, str) else None
        if parts is None:
            raise _not_a_number(cell)
        x = self._digits(parts, "x", str(cell))
        both = _exponent(parts.get("both_power", ""))
        power = _exponent(parts.get("power", "")) + both
        concise = plus_minus = ""
        if parts.get("concise"):
            # Digits alone count in the value's last place; with a mark they stand as they are.
            places = 0 if _evident_mark(parts["concise"]) else len(x.partition(".")[2])
            concise = _scaled(self._digits(parts, "concise", str(cell)), power - places)
        if parts.get("U"):
            if parts.get("U_power") and not parts.get("power"):
                raise BadNumberError(
                    "ambiguous-power",
                    f'in "{cell}" the power of ten may belong to both numbers or to the last. '
                    "Write (x ± U)e-3, or give each its own.",
                    cell=cell,
                )
            U_power = _exponent(parts.get("U_power", "")) + both
            plus_minus = _scaled(self._digits(parts, "U", str(cell)), U_power)
        value = parts["sign"].strip("+±") + _scaled(x, power)
        return Number(value, concise, plus_minus, parts.get("unit", ""), parts["sign"] == "±")

    def _digits(self, parts: dict[str, str], name: str, cell: str) -> str:
        """Return one part of a number with a decimal point, and no marks between its groups."""
        digits, mark = parts[name], _evident_mark(parts[name])
        if self.declared or _is_ambiguous(parts, name):
            mark = self.mark
            if not mark:
                raise two_readings(cell)
        whole, _, fraction = (
            digits.rpartition(mark) if mark and mark in digits else (digits, "", "")
        )
        groups = re.escape(" '.,".replace(mark or "\0", ""))
        if not (
            re.fullmatch(rf"[0-9]*|[1-9][0-9]{{0,2}}([{groups}])[0-9]{{3}}(?:\1[0-9]{{3}})*", whole)
            and re.fullmatch(r"[0-9]*|(?:[0-9]{3} )+[0-9]{1,4}", fraction)
        ):
            declared = mark if self.declared else ""
            reason = f' with the decimal mark "{declared}"' if declared else ""
            text = f'"{cell}" is not a number{reason}. Check its marks and spaces.'
            raise BadNumberError("misplaced-marks", text, cell=cell, decimal=declared)
        whole, fraction = (re.sub("[^0-9]", "", part) for part in (whole, fraction))
        return f"{whole or 0}.{fraction}".removesuffix(".")


def two_readings(cell: Cell) -> BadNumberError:
    """Return the error for a cell such as 1,234, in a file that does not settle its mark."""
    return BadNumberError(
        "ambiguous-decimal-mark",
        f'"{cell}" has two readings: its mark may be a decimal one, or stand between thousands. '
        f"Name the decimal mark with {mention('decimal', 'comma')} or "
        f"{mention('decimal', 'point')}.",
        cell=str(cell),
    )


def _exponent(power: str) -> int:
    """Return the exponent in a text such as e-3 or × 10⁻³, and 0 for an empty one."""
    if not power:
        return 0
    digits = power[1:] if power[0] in "eEdD" else power.partition("10")[2]
    return int(digits.translate(SUPERSCRIPTS).strip("^* "))


def _scaled(digits: str, power: int) -> str:
    """Return a number times a power of ten, as text with all its digits."""
    return f"{Decimal(f'{digits}e{power}'):e}" if power else digits


def _not_a_number(cell: Cell) -> BadNumberError:
    """Return the error for a cell that has none of the forms of a number."""
    shown = str(cell) if len(str(cell)) <= 40 else f"{str(cell)[:40]}..."
    if re.search(r"[0-9)]\s*(?:[⁰¹²³⁴⁵⁶⁷⁸⁹*†‡]+|\^\D+)\)?$", shown):
        text = f'"{shown}" is not a number: it ends in a superscript or footnote mark. Remove that.'
        return BadNumberError("footnote-on-number", text, cell=shown)
    if shown[:1] in "<>≤≥":
        text = f'"{shown}" is a limit, not a number. Give the measured one, or remove the row.'
        return BadNumberError("limit-not-number", text, cell=shown)
    text = f'"{shown}" is not a number. Give the number alone, with any unit in the header.'
    return BadNumberError("not-a-number", text, cell=shown)
