"""What a sheet shows beyond the bare values that python-calamine gives."""

import datetime
import operator
import re
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from kcbayes.errors import refusal
from kcbayes.finding import fault
from kcbayes.io.formats.grid import EPOCH_1900, Cell, Formatted, Padded, Percent, Raised, Unreadable
from kcbayes.limits import MAX_ROWS

NO_STORED_VALUE = Unreadable.of(
    fault(
        "no-stored-value",
        "the formula has no stored value. Open the workbook in a spreadsheet program and save it "
        "again.",
    )
)
ERROR_TEXT = re.compile(r"#(?:N/A|NV|DIV/0!|[^\W\d]{3,8}[!?])|Err:[0-9]{3}")
_MOST_CELLS = 50_000_000
_TOKEN = re.compile(r'"[^"]*"?|[\\_*].?|\[[^\]]*\]?|general|e[+-]|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*(-?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?)\]")
_HOLDS = dict(
    zip(
        ["<", "<=", "=", "<>", ">=", ">"],
        [operator.lt, operator.le, operator.eq, operator.ne, operator.ge, operator.gt],
        strict=True,
    )
)
_ORNAMENTS = " \u00a0\u202f±+-−()*†$€£¥'"

Place = tuple[int, int]


@dataclass
class Details:
    """What one sheet shows beyond its values. Places are (row, column), counted from 0.

    Attributes:
        texts: what stands in the place of a cell's value.
        formats: the codes of those number formats that show more than the number.
        merged: the corners of each merged cell, or None in a format where calamine finds them.
    """

    texts: dict[Place, Unreadable | Raised] = field(default_factory=dict)
    formats: dict[Place, str] = field(default_factory=dict)
    merged: list[tuple[Place, Place]] | None = None
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    struck_rows: set[int] = field(default_factory=set)
    epoch: datetime.datetime = EPOCH_1900
    rows: int = 0
    columns: int = 0

    def reach(self, row: int, column: int) -> None:
        """Refuse an extent that is too large, before its memory is taken."""
        self.rows, self.columns = max(self.rows, row + 1), max(self.columns, column + 1)
        if self.rows > MAX_ROWS + 1000 or self.rows * self.columns > _MOST_CELLS:
            raise refusal(
                "sheet-too-large",
                f"a sheet reaches row {self.rows:,} and column {self.columns:,}. The limits are "
                f"{MAX_ROWS:,} rows and {_MOST_CELLS:,} cells. Clear any stray cell far out.",
                rows=self.rows,
                columns=self.columns,
                most_rows=MAX_ROWS,
                most_cells=_MOST_CELLS,
            )

    def set_format(self, place: Place, code: str) -> None:
        """Record a cell's number format, if it shows more than the number."""
        if any(x.is_percent or x.text or x.decimals or x.misleads for x in _sections(code)):
            self.formats[place] = code


@lru_cache(maxsize=100)
def error_cell(shown: str) -> Unreadable:
    """Return the cell for a formula that shows an error, such as #DIV/0!."""
    text = f"the cell shows the error {shown or 'of its formula'}. Mend its formula."
    return Unreadable.of(fault("error-cell", text, cell=shown))


class _Section(NamedTuple):
    """One of a number format's parts, which semicolons separate."""

    condition: tuple[str, float] | None
    is_percent: bool
    text: str
    decimals: int
    misleads: bool
    """It shows the number in thousands, with the other sign, or not at all."""


@lru_cache(maxsize=1000)
def _sections(code: str) -> list[_Section]:
    """Return the parts of a number format that apply to numbers."""
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code or "general"):
        if token == ";":
            parts.append([])
        elif token[0] not in "_*":  # these only pad, by the width of the next character
            parts[-1].append(token)
    sections: list[_Section] = []
    for tokens in parts[:3]:
        digits, text, condition = "", "", None
        for token in tokens:
            if found := _CONDITION.fullmatch(token):
                condition = found[1], float(found[2])
            elif re.fullmatch(r"[0-9#?.,%/@]|general|e[+-]", token, re.IGNORECASE):
                digits += token
            elif token[0] != "[":
                text += token[1:].removesuffix('"') if token[0] in '"\\' else token
        misleads = not digits or bool(re.search("[0#?],+(?![0#?,])", digits))
        misleads |= not (sections or condition) and text.strip() in ("-", "−")
        zeros = re.search(r"\.(0+)[#?%]*$", digits)
        decimals, text = len(zeros[1]) if zeros else 0, text.strip(_ORNAMENTS)
        sections.append(_Section(condition, "%" in digits, text, decimals, misleads))
    return sections


def as_shown(number: float, code: str) -> Cell:
    """Return a number as its format presents it, but with all its digits.

    >>> as_shown(0.005, "0.0%"), as_shown(0.2, "0.00_%"), as_shown(2.0, '0.0" µm"').text
    ('5e-1 %', 0.2, 'µm')
    """
    sections = _sections(code)
    if sections[0].condition:
        holding = (s for s in sections if not s.condition or _holds(number, *s.condition))
        section = next(holding, sections[-1])
    else:
        position = 1 if number < 0 else 2 if number == 0 else 0
        section = sections[position if position < len(sections) else 0]
    if number == 1 and section.text and not re.search("[0#?]", code):
        return section.text  # a flag that is shown as yes or no
    if section.misleads and number:
        text = (
            f"the cell holds {number:.15g}, but its format {code} shows something else. Set the "
            "format to General, and check the number."
        )
        return Unreadable.of(fault("misleading-format", text, value=number, format=code))
    if section.is_percent:
        # With an exponent, the point cannot be taken for a mark between thousands.
        percent = Percent(f"{Decimal(f'{number:.15g}').scaleb(2):e} %")
        percent.decimals = section.decimals
        return percent
    has_text = section.text and not section.misleads
    cell = Formatted.of(number, section.text) if has_text else Padded(number)
    return cell.with_decimals(section.decimals)


def _holds(number: float, relation: str, bound: float) -> bool:
    return bool(_HOLDS[relation](number, bound))
