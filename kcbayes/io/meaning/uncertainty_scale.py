"""The factor that takes a column of uncertainties to the unit of the values.

Every part of its header must be accounted for. What is not becomes a question, which the option
``columns`` answers.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from kcbayes.errors import InputError
from kcbayes.io.meaning.headers import KNOWN_AS, Header, key
from kcbayes.io.meaning.units import (
    FRACTIONS,
    conversion,
    is_bare_power,
    parse_unit,
    without_words,
)

_OWN = "the values' unit"
_BASIS = re.compile(
    r"dry|wet|fresh|mass|weight|wt|matter|basis|on|a|as|received|d\.?[mw]\.?|rms", re.I
)


class Factor(NamedTuple):
    """10 ** ``power``, and also the size of the value if it is ``relative``."""

    power: int
    relative: bool = False

    def __str__(self) -> str:
        parts = [f"{10.0**self.power:g}"] * bool(self.power) + ["|value|"] * self.relative
        return " × ".join(parts) or "1"


def _is_small_u(header: Header) -> bool:
    """A coverage factor for a column that is named u can only be the answer to a question."""
    return header.name == "u"


@dataclass
class Spread:
    """A column of uncertainties, in ``unit``, beside values in ``value_unit``.

    ``given_k`` is the option coverage_factor. ``around_zero`` says that an artefact has values of
    both signs.
    """

    file: str
    header: Header
    unit: str
    value: Header
    value_unit: str
    given_k: float | None
    around_zero: bool
    notes: list[str] = field(default_factory=list)

    def factor(self) -> Factor:
        unit, value_unit = self.unit, self.value_unit
        if conversion(unit, value_unit) is not None:
            words = ""
        else:
            (unit, words), value_unit = without_words(unit), without_words(value_unit)[0]
            if not parse_unit(unit).known and conversion(unit, value_unit) is None:
                if self.header.chosen and self.header.relative is False and value_unit:
                    raise self._error(self._mismatch())  # the user's own word for its unit
                unit, words = "", self.unit
        self._account_for(f"{self.header.aside} {words}", unit)
        found = self._relative(unit) if self.header.relative else self._unnamed(unit, value_unit)
        if found.relative and not self.header.relative and (doubt := self._against_relative()):
            if not value_unit:
                return self._either(0, f"it may not be relative: {doubt}")
            self._note(f"was taken as relative to the value, although {doubt}.", warning=True)
        elif found.relative:
            self._note("was taken as relative to the value.")
        elif found.power:
            target = self.value_unit or _OWN
            self._note(f"was converted from {self.unit} to {target}.")
        return found

    def _against_relative(self) -> str:
        if re.match("dB|°[CF]|℃|degC", self.value_unit):
            return f"the zero of {self.value_unit} is a convention"
        return "the values lie on both sides of zero" * self.around_zero

    def _account_for(self, text: str, unit: str) -> None:
        """Words may repeat the value's own, or name the basis of a content."""
        of_value = {*map(key, re.split(r"[\s,;()]+", f"{self.value.name} {self.value_unit}"))}
        own_basis = bool(without_words(self.value_unit)[1])
        strange = " ".join(
            word
            for word in text.replace("mass fraction", "mass").split()
            if key(word) not in of_value - {""} and (own_basis or not _BASIS.fullmatch(word))
        )
        if not strange:
            return
        header = self.header
        # Beside values in mm, the word in "U (lines)" may well be a unit, which no k explains.
        may_be_unit = self.value_unit and not (unit or header.expanded or _is_small_u(header))
        if not header.chosen and (not self.given_k or may_be_unit or header.k):
            raise self._question(
                f'"{strange}" in its header is not understood', unit or _OWN, anything=True
            )
        self._note(f'has "{strange}" in its header, which was passed over.', warning=True)

    def _relative(self, unit: str) -> Factor:
        if parse_unit(unit).bases:
            if not self.header.chosen:
                raise self._question(f"it is relative, so it cannot be in {unit}", unit)
            self._note(f"has {unit} in its header, which was passed over.", warning=True)
            unit = ""
        # No relative uncertainty comes in millions: u_r × 10⁶ and u_r / 10⁻⁶ say the same.
        powers = (parse_unit(text).power for text in (unit, self.header.multiplier))
        return Factor(-sum(map(abs, powers)), relative=True)

    def _unnamed(self, unit: str, value_unit: str) -> Factor:
        """The header does not call it relative, but its unit may."""
        self._check_multipliers()
        u, value, power = parse_unit(unit), parse_unit(value_unit), conversion(unit, value_unit)
        if self.header.over_itself:
            if value_unit and power is None:
                return Factor(0, relative=True)
            return self._either(power or 0, "its last symbol may be the quantity or a unit")
        if not unit:
            if value.power and re.search("10|1[eE]", value_unit):
                self._note(f"states no unit, and was taken in the values' {self.value_unit}.")
            return Factor(0)
        if (
            re.search(r"×|\bx ?1", unit)
            and (power or 0) > 0
            and (u.bases or is_bare_power(value_unit))
        ):
            return self._either(power or 0, "its numbers may have been multiplied, or need to be")
        if u.bases:
            if power is None and not value_unit and self.header.chosen:
                return self._either(0, "the values state no unit")
            if power is None:
                raise self._error(self._mismatch())
            return Factor(power)
        if unit == value_unit:
            if "/" not in unit and self.header.relative is None:
                self._note(
                    f"is in the values' own {unit}, so it was taken as absolute. Name it u_rel if "
                    "it is relative."
                )
            return Factor(0)
        return self._pure_number(unit, value_unit)

    def _pure_number(self, unit: str, value_unit: str) -> Factor:
        """A unit such as %, 10⁻³ or µV/V, which is not the value's own."""
        u, value = parse_unit(unit), parse_unit(value_unit)
        is_fraction, doubt = (
            unit.casefold().replace(" ", "") in FRACTIONS,
            "it may be relative to the value or not",
        )
        if is_bare_power(unit):
            if is_bare_power(value_unit):
                return Factor(u.power - value.power)
            return self._either(0 if u == value else u.power, doubt)
        if any(word in value_unit for word in FRACTIONS) and value.bases:  # such as wt%
            return self._either(0, doubt)
        if (
            is_fraction
            and u.power < -3
            and (per_litre := conversion("g/L", value_unit)) is not None
        ):
            return self._either(
                u.power + 3 + per_litre, "it may be relative, or stand for a content"
            )
        if not value_unit or value.bases:
            is_ratio = value_unit and parse_unit(re.split(r"[/\s·]", unit)[0]).bases == value.bases
            if self.header.relative is None and (is_fraction or is_ratio or "part" in unit):
                return Factor(u.power, relative=True)
            if not value_unit:
                return self._either(0, doubt)
            raise self._error(self._mismatch())
        if not is_fraction or self.header.relative is False:
            return Factor(u.power - value.power)
        if u.power == -2 and value.power != -2:
            return Factor(u.power, relative=True)
        doubt = "it may be relative to the value, or a fraction as the value is"
        return self._either(u.power - value.power, doubt)

    def _check_multipliers(self) -> None:
        """In u × 10³ the numbers may have been multiplied, or be meant to be."""
        ours, theirs = self.header.multiplier, self.value.multiplier
        if parse_unit(ours) == parse_unit(theirs):
            return
        doubt = (
            f"it has {f'the factor {ours}' if ours else 'no factor'} and the values have "
            f"{theirs or 'none'}, which can be read in two ways"
        )
        if not self.header.chosen:
            raise self._question(doubt, _OWN, anything=True)
        self._note(f"was taken on the scale of the values, although {doubt}.", warning=True)

    def _either(self, power: int, doubt: str) -> Factor:
        """Return the absolute reading, if the header or the user has chosen it."""
        if self.header.relative is None and not self.header.chosen:
            stated = f"it is in {self.unit} and the values are in {self.value_unit or 'no unit'}"
            scaled = f" once multiplied by {Factor(power)}" if power else ""
            raise self._question(f"{stated}, so {doubt}", _OWN + scaled)
        if self.header.relative is None:
            self._note(f"was taken as absolute, although {doubt}.", warning=True)
        return Factor(power)

    def _mismatch(self) -> str:
        if self.value_unit:
            return f"is in {self.unit}, but the values are in {self.value_unit}"
        return f"is in {self.unit}, but the values state no unit (--unit {self.unit} gives one)"

    @property
    def _role(self) -> str:
        return KNOWN_AS.get(self.header.role, self.header.role)

    def _question(self, doubt: str, unit: str, *, anything: bool = False) -> InputError:
        """``unit`` is what the plain answer gives. With ``anything``, it may be expanded too."""
        role, flag = self._role, self.header.flag
        is_relative = self.header.relative or (unit in FRACTIONS and unit != self.value_unit)
        answers = [f"{flag(role)} if it is {'relative' if is_relative else f'in {unit}'}"]
        if not is_relative:
            answers.append(f"{flag(f'{role}_rel')} if it is relative to the value")
        answers.append(f"{flag(f'{role} / UNIT')} if it is in another unit")
        if anything and role == "u":
            answers.append(f"{flag('U')} --coverage-factor 2 if it is expanded")
        return InputError(
            f'{self.file}, column "{self.header.text}": {doubt}. Mend the header, or say what the '
            "column is with the option columns:" + "".join(f"\n  {answer}" for answer in answers)
        )

    def _error(self, fault: str) -> InputError:
        is_known = parse_unit(without_words(self.value_unit)[0]).known
        role, header = (self._role, self.header) if is_known else ("value", self.value)
        return InputError(
            f'{self.file}, column "{self.header.text}" {fault}. Only SI prefixes are converted. '
            "Give both in one unit, or name the right one with the option columns "
            f"({header.flag(f'{role} / UNIT')})."
        )

    def _note(self, text: str, warning: bool = False) -> None:
        opening = "Warning: the" if warning else "The"
        self.notes.append(f'{opening} column "{self.header.text}" {text}')
