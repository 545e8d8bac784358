"""The table of measurements: hold its columns, give each its type, and find every faulty cell."""

import datetime
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from kcbayes.arrays import Array, Codes, Mask, Vector
from kcbayes.errors import FAULTS_SHOWN, raise_faults, refusal
from kcbayes.finding import Finding, fault, note
from kcbayes.limits import MAX_ROWS
from kcbayes.model.labels import artefact_key, as_label, merge_spellings, participant_key
from kcbayes.model.settings import CORRELATION, Settings
from kcbayes.model.typed_cells import Typed
from kcbayes.wording.phrases import listing, mention, suggestion

T = TypeVar("T", bound=Hashable)
LABEL_COLUMNS = ("measurand", "participant", "artefact", "round")
U_COLUMNS = ("u", "U", "u_random", "u_systematic", "u_round", "u_transfer")
DOF_COLUMNS = ("dof", "dof_random", "dof_systematic")
NUMBER_COLUMNS = ("value", *U_COLUMNS, "k", *DOF_COLUMNS)
COLUMNS = (*LABEL_COLUMNS, *NUMBER_COLUMNS, "include", "use_for_doe", "date")
REASON = "reason"
"""The column that says in words why a result is excluded."""
REMAINDER = "value_remainder"
"""What is left of a value beyond its nearest double. A table has it only where that matters."""

TRUTH = {
    **dict.fromkeys(["1", "1.0", "true", "yes", "y", "t"], True),
    **dict.fromkeys(["0", "0.0", "false", "no", "n", "f"], False),
}
SMALLEST, LARGEST = 1e-60, 1e60
"""Fourth powers of numbers between these stay within double precision."""
_NO_TEXT = re.compile("[\0\ud800-\udfff]")


@dataclass(frozen=True, eq=False)
class Columns:
    """Arrays by their header, and the numbers by which the user knows the ``rows``.

    ``checked_for`` holds the settings for which every cell has its type and is sound, if any.
    """

    cells: Mapping[str, Array]
    rows: Array
    checked_for: object = None

    @classmethod
    def of(cls, frame: Any, name: str) -> Self:
        """Return a DataFrame's numbers as they are, and its other cells as objects."""
        if not isinstance(frame, pd.DataFrame):
            text = "Give the table as a pandas DataFrame, or read a file with kc.read."
            raise refusal("not-a-frame", text, kind=type(frame).__name__)
        if len(frame) > MAX_ROWS:
            text = f"{name} has {len(frame):,} rows. The limit is {MAX_ROWS:,}."
            raise refusal("too-many-rows", text, file=name, count=len(frame), limit=MAX_ROWS)
        cells, faults = {}, []
        for label, column in frame.items():
            if (header := as_label(label)) in cells:
                text = f'{name} has two columns named "{header}". Remove or rename one.'
                faults.append(fault("repeated-column", text, file=name, column=header))
            cells[header] = column.to_numpy(None if column.dtype.kind in "fiu" else object)
        raise_faults(faults)
        is_numbered = frame.index.dtype.kind in "iu"
        return cls(cells, np.array(frame.index) if is_numbered else np.arange(1, len(frame) + 1))

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, header: object) -> bool:
        return header in self.cells

    def __getitem__(self, header: str) -> Array:
        return self.cells[header]

    def take(self, rows: Array) -> Self:
        """Return the table with only some rows, given as a mask or as positions."""
        cells = {header: column[rows] for header, column in self.cells.items()}
        return replace(self, cells=cells, rows=self.rows[rows])

    def frame(self) -> pd.DataFrame:
        """Return a copy as a DataFrame, whose index is the row numbers."""
        return pd.DataFrame(self.cells, index=self.rows, copy=True)


def distinct(labels: Array) -> list[Any]:
    """Return each label once, in the order of their first rows."""
    return list(dict.fromkeys(labels.tolist()))


def numbered(labels: Iterable[T]) -> tuple[Codes, tuple[T, ...]]:
    """Return each label's place among the distinct ones, and those."""
    places: dict[T, int] = defaultdict(itertools.count().__next__)
    return np.fromiter(map(places.__getitem__, labels), dtype=np.intp), tuple(places)


def grouped(*keys: Array) -> Codes:
    """Return one code for the rows that agree in every key."""
    return numbered(zip(*(key.tolist() for key in keys), strict=True))[0]


def among(labels: Iterable[str], chosen: Iterable[str]) -> Mask:
    """Return which labels are chosen. ``np.isin`` would compare every pair of them."""
    return np.fromiter(map(set(chosen).__contains__, labels), dtype=bool)


@dataclass(frozen=True)
class Origin:
    """Where a table came from, so that messages use the words that the user sees.

    ``headers`` maps our column names to the typed ones; in a wide table they are such as "u of G1".
    ``findings`` are the reader's notes.
    ``faults`` are those that the reader found, as the row's position, our column and a finding,
    which is None for a cell that another's fault explains. Row numbers are the table's index.
    ``unconverted`` are columns that the reader left as typed, perhaps in another unit.
    ``is_blank`` marks a table that had no values, whose values are mere placeholders.
    ``typed`` has the numbers as they were typed, by our column names.
    """

    name: str = "the table"
    headers: Mapping[str, str] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    faults: tuple[tuple[int, str, Finding | None], ...] = ()
    unconverted: tuple[str, ...] = ()
    is_blank: bool = False
    typed: Typed = field(default_factory=dict)

    def header(self, column: str) -> str:
        """Return the header of one of our columns, as the user typed it."""
        return self.headers.get(column, column)

    def fault(self, code: str, table: Columns, i: int, column: str, complaint: str) -> Finding:
        """Return the fault of the cell at position i of one of our columns.

        In the complaint, ``{}`` stands for the cell as typed, which is also the fact ``cell``.
        """
        cell = as_label(table[column][i]) if column in table else ""
        across = ("artefact", "participant", "component")
        pairs = (f"{column} of {table[kind][i]}" for kind in across if kind in table)
        key = next((pair for pair in pairs if pair in self.headers), column)
        row, header = table.rows[i], self.header(key)
        text = f'{self.name}, row {row}, column "{header}": {complaint.replace("{}", cell)}'
        return fault(code, text, file=self.name, row=row, column=header, cell=cell)

    def with_faults(
        self, code: str, table: Columns, rows: Mask, column: str, complaint: str
    ) -> Self:
        """Return the origin with a further fault in some rows of a column."""
        positions = np.flatnonzero(rows).tolist()
        found = ((i, column, self.fault(code, table, i, column, complaint)) for i in positions)
        return replace(self, faults=(*self.faults, *found))

    def with_typed_column(self, finding: Finding) -> Finding:
        """Return a finding that names our columns, with the user's headers as its place."""
        if "column" not in finding.where:
            return finding
        return finding.at(column=[self.header(name) for name in finding.places("column")])

    @property
    def axis(self) -> str:
        """The header of the measurands' column, if it says more than that."""
        header = self.headers.get("measurand", "")
        return "" if header.casefold() == "measurand" else header


class Faults:
    """Collects a table's faulty cells, to report them all at once and in row order."""

    def __init__(self, table: Columns, origin: Origin) -> None:
        self._table, self._origin = table, origin
        self._found: list[tuple[int, Finding]] = []
        self._faulty_rows: dict[str, Mask] = defaultdict(lambda: np.zeros(len(table), dtype=bool))
        for position, column, found in origin.faults:
            self._faulty_rows[column][position] = True
            if found:
                self._found.append((position, found))
        self._count = len(self._found)
        self._added: list[tuple[str, Mask, str, str]] = []

    def add(self, code: str, rows: Mask, column: str, complaint: str) -> None:
        """Record a fault of some cells, unless a cell has one already. See ``Origin.fault``."""
        if not np.count_nonzero(rows):
            return
        self._added.append((code, rows.copy(), column, complaint))
        earlier = self._faulty_rows[column]
        for i in np.flatnonzero(rows & ~earlier)[:FAULTS_SHOWN].tolist():
            self._found.append((i, self._origin.fault(code, self._table, i, column, complaint)))
        self._count += int((rows & ~earlier).sum())
        earlier |= rows

    def rows(self) -> Mask:
        """Return the rows that have a fault already, on which further checks would mislead."""
        return np.asarray(sum(self._faulty_rows.values(), np.zeros(len(self._table))) > 0)

    def has_any(self, column: str) -> bool:
        """Return whether a column has a faulty cell."""
        return bool(self._faulty_rows[column].any())

    def within(self, rows: Codes) -> "Faults":
        """Return the faults of only the rows at some positions."""
        places = {position: i for i, position in enumerate(rows.tolist())}
        read = tuple((places[i], name, x) for i, name, x in self._origin.faults if i in places)
        own = Faults(self._table.take(rows), replace(self._origin, faults=read))
        for code, faulty, column, complaint in self._added:
            own.add(code, faulty[rows], column, complaint)
        return own

    def raise_any(self) -> None:
        """Raise one ``InputError`` with the faults in row order, if there are any."""
        in_order = sorted(self._found, key=lambda entry: entry[0])
        # A cell that serves several columns of values is named once.
        found = [*dict.fromkeys(found for _, found in in_order)]
        raise_faults(found, self._count - (len(in_order) - len(found)))


def has_scatter(table: Columns, settings: Settings) -> bool:
    """Whether the columns ``sd`` and ``n`` describe the readings behind each value."""
    if "sd" not in table or "n" not in table:
        return False
    return not {"sd", "n"} & {*dict(settings.covariates), *dict(settings.shared)}


def uncertainty_columns(table: Columns, settings: Settings) -> list[str]:
    """Return the names of the table's columns that hold an uncertainty of any kind."""
    names = [*U_COLUMNS, *dict(settings.shared)]
    if has_scatter(table, settings):
        names.append("sd")
    return [name for name in dict.fromkeys(names) if name in table]


def states_random(table: Columns, settings: Settings) -> bool:
    """Whether a column that is no component gives or includes the rows' random uncertainty."""
    return bool({"u", "U", "u_random", "sd"} & set(uncertainty_columns(table, settings)))


def _check_headers(table: Columns, settings: Settings, origin: Origin) -> None:
    """Refuse a table that lacks a column which the settings need, or that has no rows."""
    raise_faults(
        [*_missing_columns(table, settings, origin), *_misnamed_columns(table, settings, origin)]
    )
    if not len(table):
        text = f"{origin.name} has no measurements. Give one row for each."
        raise refusal("no-measurements", text, file=origin.name)


def _missing_columns(table: Columns, settings: Settings, origin: Origin) -> Iterator[Finding]:
    """Yield a fault for each of our own columns that is needed and absent."""
    file, headers = origin.name, list(table.cells)
    present = f"Its columns are {listing(headers, 20) or 'none'}."
    needed = ["participant", "value"]
    if settings.drift:
        needed.append("date")
    if "u_round" in table and "u_round" not in dict(settings.shared):
        needed.append("round")
    for name in needed:
        if name not in table:
            text = f'{file} has no column "{name}". {present}'
            yield fault("missing-column", text, file=file, column=name, headers=headers)
    if settings.random_covariance is None and not (
        states_random(table, settings) or settings.shared or settings.replicates
    ):
        text = (
            f'{file} has no column of uncertainties. Add "u", or "U" and "k", or both "u_random" '
            f'and "u_systematic", or "sd" and "n". For single readings, use '
            f"{mention('replicates', True)}. {present}"
        )
        if origin.headers:
            u, U, variance = (mention("columns", {r: "NAME"}) for r in ("u", "U", "variance"))
            text += (
                f" To name a column, give {u} for a whole standard uncertainty, {U} for an "
                f"expanded one, or {variance} for a variance."
            )
        yield fault("no-uncertainty-column", text, file=file, headers=headers)


def _misnamed_columns(table: Columns, settings: Settings, origin: Origin) -> Iterator[Finding]:
    """Yield a fault for each column that an option names and cannot use."""

    def absent(option: str, name: str) -> Finding:
        hint = suggestion(name, table.cells)
        text = f'{mention(option)}: {origin.name} has no column "{name}". {hint}'
        return fault("unknown-column", text, column=name, headers=list(table.cells))

    def reserved(option: str, name: str) -> Finding:
        text = f'{mention(option)}: the column "{name}" has its own meaning.'
        if option == "covariates" and name == "date":
            text += f" For a change with the date, use {mention('drift')}."
        return fault("reserved-column", text, option=option, column=origin.header(name))

    if (name := settings.component_column) in COLUMNS:
        yield reserved("vector", name)
    elif name and name not in table:
        yield absent("vector", name)
    for name, _ in settings.covariates:
        if name not in table:
            yield absent("covariates", name)
        elif name in COLUMNS:
            yield reserved("covariates", name)
    for column, keys in settings.shared:
        for name in (column, *(key for key in keys if key not in ("row", "artefact"))):
            if name not in table:
                yield absent("shared", name)
        if column in origin.unconverted:
            text = (
                f'{mention("shared")}: the column "{column}" has a unit or a factor, which only '
                f"the reader can apply. Give {mention('shared')} when the file is read."
            )
            yield fault("unconverted-component", text, column=origin.header(column))
        if column in (*COLUMNS, *dict(settings.covariates)) and column not in U_COLUMNS:
            yield reserved("shared", column)


def typed_table(
    table: Columns, settings: Settings, origin: Origin, faults: Faults
) -> tuple[Columns, list[Finding]]:
    """Return the table with labels as text and numbers as floats, and notes on what was assumed."""
    covariates = dict(settings.covariates)
    has_V0, drift = settings.random_covariance is not None, settings.drift
    s = settings
    purpose = covariates, drift, s.relative, has_V0, s.shared, s.replicates, s.vector
    if table.checked_for == purpose:
        return table, []
    _check_headers(table, settings, origin)
    columns: dict[str, Array] = {}
    notes: list[Finding] = []
    spreads = uncertainty_columns(table, settings)
    numbers = {*NUMBER_COLUMNS, REMAINDER, *covariates, *spreads}
    if "sd" in spreads:
        numbers.add("n")
    if settings.takes_r:
        numbers.add(CORRELATION)
    labels = {*LABEL_COLUMNS, *settings.shared_by} - {"date"}
    for name, cells in table.cells.items():
        if name in numbers:
            columns[name] = as_numbers(name, cells, faults, is_u=name in spreads)
        elif name == "use_for_doe":
            columns[name] = _marks(cells, faults)
        elif name == "include":
            columns[name] = _include(cells, origin, faults, notes)
        elif name == "date" and settings.drift:
            columns[name] = _dates(cells, faults)
        elif settings.vector and name == settings.component_column:
            columns[name] = _labels("component", cells, faults, notes, name)
        elif name in labels:
            columns[name] = _labels(name, cells, faults, notes, name)
        elif cells.dtype.kind in "fiu":
            columns[name] = cells.astype(float)
        else:
            columns[name] = _each(cells, _iso if name == "date" else as_label)
    for name in ["value", *covariates]:
        other = (
            ", or remove the row if that was not measured"
            if settings.vector and name == "value"
            else ""
        )
        complaint = f"the cell is empty. Give a number{other}."
        faults.add("empty-cell", np.isnan(columns[name]), name, complaint)
    if settings.takes_r and CORRELATION in columns:
        complaint = "{} is not between -1 and 1, so it is no correlation coefficient."
        faults.add(
            "correlation-out-of-range", abs(columns[CORRELATION]) > 1, CORRELATION, complaint
        )
    if settings.relative:
        complaint = "{} is not above zero, and a relative analysis takes logarithms."
        faults.add("value-not-positive", columns["value"] <= 0, "value", complaint)
    # As bits, two empty cells are equal.
    whole = (c.view(np.int64) if c.dtype == float else c for c in columns.values())
    rows = list(zip(*(column.tolist() for column in whole), strict=True))
    if len(set(rows)) < len(rows) and not settings.replicates:
        repeated = np.delete(table.rows, np.unique(numbered(rows)[0], return_index=True)[1])
        notes.append(note("identical-rows", row=repeated))
    return Columns(columns, table.rows, purpose), notes


def _each(cells: Array, convert: Callable[[Any], Any]) -> Array:
    """Return the converted cells as an array of objects."""
    return np.array([convert(cell) for cell in cells.tolist()], dtype=object)


def _labels(kind: str, cells: Array, faults: Faults, notes: list[Finding], name: str) -> Array:
    """Return a column as text, with one spelling of each label of some kind."""
    codes, typed = numbered(map(as_label, cells.tolist()))
    if kind in ("measurand", "participant", "artefact", "component") and "" in typed:
        complaint = f"the cell is empty. Name the {kind} on every row."
        faults.add("empty-cell", codes == typed.index(""), name, complaint)
    if _NO_TEXT.search("".join(typed)):
        complaint = "the name holds a character that is not text. Type it again."
        faults.add(
            "name-not-text",
            np.array([bool(_NO_TEXT.search(x)) for x in typed])[codes],
            name,
            complaint,
        )
    keeps_case = kind in ("measurand", "artefact", "round", "component")
    merged, mergers = merge_spellings(typed, artefact_key if keeps_case else participant_key, kind)
    notes += mergers
    return np.array(merged, dtype=object)[codes]


def _as_float(cell: Any) -> float:
    """Return a cell as a float, or NaN if it is no plain number."""
    try:
        return np.nan if isinstance(cell, bool) or "_" in str(cell) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def as_numbers(name: str, cells: Array, faults: Faults, is_u: bool) -> Vector:
    """Return a column as floats, and record each cell that its kind of column cannot have."""
    if cells.dtype.kind in "fiu":
        numbers: Vector = cells.astype(float)
    else:
        numbers = _each(cells, _as_float).astype(float)
        unread = np.isnan(numbers) & (_each(cells, as_label) != "")
        faults.add("not-a-number", unread, name, '"{}" is not a number. Give the number alone.')
    if name in DOF_COLUMNS:
        faults.add(
            "dof-not-positive",
            numbers <= 0,
            name,
            "{} is not above zero. Leave it empty for infinity.",
        )
        return numbers
    faults.add("infinite-number", np.isinf(numbers), name, "{} is not a finite number.")
    huge = np.abs(numbers) > LARGEST
    faults.add("number-too-large", huge, name, "{} is too large. Use a larger unit.")
    if is_u:
        faults.add(
            "negative-uncertainty",
            numbers < 0,
            name,
            "{} is negative. An uncertainty must be above zero.",
        )
        tiny = (numbers > 0) & (numbers < SMALLEST)
        faults.add("number-too-small", tiny, name, "{} is too small. Use a smaller unit.")
    if name == "k":
        faults.add(
            "coverage-factor-not-positive",
            numbers <= 0,
            name,
            "{} is not above zero, so it is no coverage factor.",
        )
    return np.where(huge, np.nan, numbers)


def _yes_or_no(name: str, cells: Array, faults: Faults) -> list[str]:
    """Return the cells in lower case, and record each that is neither empty, true nor false."""
    words = [as_label(cell).casefold() for cell in cells.tolist()]
    unknown = np.array([bool(word) and word not in TRUTH for word in words])
    faults.add("not-yes-or-no", unknown, name, '"{}" is neither true nor false. Write yes or no.')
    return words


def _marks(cells: Array, faults: Faults) -> Array:
    """Return the column ``use_for_doe`` as "yes", "no" or empty."""
    words = _yes_or_no("use_for_doe", cells, faults)
    return np.array([word and ("yes" if TRUTH.get(word) else "no") for word in words], object)


def _include(cells: Array, origin: Origin, faults: Faults, notes: list[Finding]) -> Mask:
    """Return the column ``include`` as a mask, in which an empty cell is true."""
    words = _yes_or_no("include", cells, faults)
    if "" in words and any(words) and all(TRUTH.get(word, True) for word in words):
        # Where only "yes" is ever written, an empty cell may well mean "no".
        faults.add(
            "empty-cell", np.array(words) == "", "include", "the cell is empty. Write yes or no."
        )
    elif "" in words:
        notes.append(note("empty-include-cells", column=origin.header("include")))
    return np.array([TRUTH.get(word, True) for word in words])


def _iso(cell: Any) -> str:
    """Return a date as ISO text, and any other cell as it was typed."""
    if isinstance(cell, datetime.date) and not pd.isna(cell):
        return cell.isoformat().removesuffix("T00:00:00")
    return as_label(cell)


def _dates(cells: Array, faults: Faults) -> Array:
    """Return dates as ISO text, which is the same in every pandas and in a stored result."""
    text = _each(cells, _iso)
    complaint = '"{}" is not a date. Drift needs one on every row, such as 2024-03-31.'
    faults.add("not-a-date", np.isnan(days_since_1970(text)), "date", complaint)
    return text


def days_since_1970(iso_dates: Any) -> Vector:
    """Return ISO dates as days, with NaN for other text."""
    # On its own, pandas would take 2024.5 for May.
    whole = [text if re.match(r"\d{4}-\d\d-\d\d", text) else None for text in iso_dates]
    dates = pd.to_datetime(
        pd.Index(whole, dtype=object), format="ISO8601", errors="coerce", utc=True
    )
    return np.asarray((dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1), dtype=float)


def check_one_measurand(table: Columns, origin: Origin) -> None:
    """Refuse a table that holds more than one measurand."""
    if "measurand" in table and len(names := distinct(table["measurand"])) > 1:
        text = (
            f"{origin.name} holds several measurands ({listing(names)}), "
            "and each is a comparison of its own. Use kc.read_all, or choose one measurand."
        )
        raise refusal("several-measurands", text, file=origin.name, measurand=names)
