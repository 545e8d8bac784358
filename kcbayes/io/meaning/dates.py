"""Dates in ISO, day-first, month-first and spreadsheet form."""

import datetime
import re
from collections.abc import Sequence

from kcbayes.finding import Finding, fault
from kcbayes.io.formats.grid import Cell, Grid, Unreadable
from kcbayes.wording.phrases import mention

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_TIME = r"(?:[ T,]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d))?\s*(?P<half>[ap]m)?)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})",
        rf"(?P<first>\d{{1,2}})(?P<mark>[-/.]) ?(?P<next>\d{{1,2}})(?P=mark) ?{_YEAR}",
        rf"(?P<day>\d{{1,2}})(?:st|nd|rd|th|\.)?[- ]?(?P<name>[a-z]{{3,9}})\.?,?[- ]?{_YEAR}",
        rf"(?P<name>[a-z]{{3,9}})\.? (?P<day>\d{{1,2}})(?:st|nd|rd|th)?,? {_YEAR}",
    )
]


def read_dates(
    cells: Sequence[Cell], order: str | None, grid: Grid, headers: Sequence[str]
) -> tuple[list[str], dict[int, Finding]]:
    """Return a column's dates in ISO form, and the complaints by position.

    Faulty cells stay as typed. ``order`` is the option date_order. What is assumed is noted on
    the grid, for the columns of dates with these ``headers``.
    """
    parts = {cell: _parts(cell) for cell in cells}
    numeric = [p for p in parts.values() if "first" in p]
    if order is None:
        evidence = {"day-first" for p in numeric if int(p["first"]) > 12}
        evidence |= {"month-first" for p in numeric if int(p["next"]) > 12}
        if not evidence and numeric and all(p["mark"] == "." for p in numeric):
            evidence = {"day-first"}
            text = f"Dates with points were read day first. {mention('date_order')} changes that."
            grid.note("dates-day-first", text, column=headers)
        order = evidence.pop() if len(evidence) == 1 else None
    if any(_as_number(cell, grid.epoch) for cell in parts):
        text = "Numbers in the date column were read as spreadsheet days, or as years."
        grid.note("dates-from-numbers", text, column=headers)

    dates, complaints, known = [], {}, dict[str, Finding]()
    for i, cell in enumerate(cells):
        date = _date(cell, parts[cell], order, grid.epoch)
        dates.append(str(cell) if date is None else date.isoformat().removesuffix("T00:00:00"))
        if isinstance(cell, Unreadable):
            complaints[i] = cell.complaint
        elif date is None and cell != "":
            if (typed := str(cell)) not in known:
                known[typed] = _complaint(typed, order is None and "first" in parts[cell])
            complaints[i] = known[typed]
    return dates, complaints


def _complaint(cell: str, is_ambiguous: bool) -> Finding:
    """Return the fault of a cell that gave no date, or could give two."""
    if not is_ambiguous:
        return fault("not-a-date", f'"{cell}" is not a date. Write it as 2024-03-31.', cell=cell)
    return fault(
        "ambiguous-date",
        f'"{cell}" may be day first or month first, and the column does not settle it. Give '
        f"{mention('date_order', 'day-first')} or {mention('date_order', 'month-first')}.",
        cell=cell,
    )


def _parts(cell: Cell) -> dict[str, str]:
    """Return the named parts of a date that is typed in a known form, or else none."""
    for form in _FORMS if isinstance(cell, str) else []:
        if found := form.fullmatch(str(cell)):
            return found.groupdict("")
    return {}


def _as_number(cell: Cell, epoch: datetime.datetime) -> datetime.datetime | None:
    """Return the date for a year or for a spreadsheet's day, or None for any other cell.

    The days count from ``epoch``, and begin in 1927 here, so that they cannot be taken for years.
    """
    if isinstance(cell, bool) or not re.fullmatch(r"[0-9]{4,5}([.,][0-9]+)?", str(cell)):
        return None
    number = float(str(cell).replace(",", "."))
    if 1900 <= number <= 2200:
        start, end = (datetime.datetime(int(number) + k, 1, 1) for k in (0, 1))
        return start + (end - start) * (number % 1)
    return epoch + datetime.timedelta(number) if number >= 10_000 else None


def _date(
    cell: Cell, p: dict[str, str], order: str | None, epoch: datetime.datetime
) -> datetime.date | None:
    """Return a cell's date from its parts ``p``, or None if it has no single one."""
    if isinstance(cell, datetime.date):
        return cell
    try:
        if not p:
            compact = str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
            return _as_number(cell, epoch) or datetime.datetime.fromisoformat(compact)
        if "first" in p:
            day, month = int(p["first"]), int(p["next"])
            if order is None and day != month:
                return None
            day, month = (month, day) if order == "month-first" else (day, month)
        else:
            day = int(p["day"])
            month = int(p["month"]) if "month" in p else _MONTHS.index(p["name"][:3].lower()) + 1
        year, hour = int(p["year"]), int(p["hour"] or 0)
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        hour = hour % 12 + 12 * (p["half"].lower() == "pm") if p["half"] else hour
        return datetime.datetime(
            year, month, day, hour, int(p["minute"] or 0), int(p["second"] or 0)
        )
    except ValueError:
        return None
