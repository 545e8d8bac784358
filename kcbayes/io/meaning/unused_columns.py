"""A column without a role may still bear on the result. Say which could, and how to use it."""

import itertools
import re
from collections import defaultdict
from typing import Any

import numpy as np

from kcbayes.arrays import Vector
from kcbayes.finding import Finding, warning
from kcbayes.io.formats.grid import Cell, Grid, Row
from kcbayes.io.meaning.cells import TRUTH_WORDS, Glimpse, is_flags
from kcbayes.io.meaning.coverage import coverage_of_cells
from kcbayes.io.meaning.headers import (
    COMBINED,
    SPREADS,
    Column,
    Header,
    key,
    of_artefacts,
    other_spread,
)
from kcbayes.io.meaning.known_values import note_unused_pair
from kcbayes.io.meaning.numbers import is_missing, looks_numeric
from kcbayes.io.meaning.qualifiers import coverage_in
from kcbayes.io.meaning.row_marks import SET_ASIDE
from kcbayes.io.meaning.units import FRACTIONS, conversion, parse_unit
from kcbayes.model.coverage_factor import K_ROUNDING
from kcbayes.model.labels import as_label
from kcbayes.model.reference_columns import REFERENCE
from kcbayes.model.settings import Settings
from kcbayes.model.stated_twice import differ
from kcbayes.model.table import LABEL_COLUMNS
from kcbayes.wording.phrases import listing, mention

_REFERENCE = re.compile(
    r"(?<![a-z])(?:(?:x_?)?ref(?![rl])|x_?(?:r|pt|prep|grav)\b)|[ks]?crv|assigned|certified|gravimetric|consensus|"
    r"(?<![a-z])(?:true|soll|target|pilot)",
    re.IGNORECASE,
)
_UNCERTAINTY = re.compile(
    r"^[uU](?![a-z]{2})|[ _][uU]$|±|\+/-|σ|"
    r"(?i:(?<![a-z])(?:unc(?!o)|(?:r?sd|std|sem?|ci|cv|var|err|stat|syst?|mpe|tol|mu|s_[rl]|u(?:bb|hom|stab|char))(?![a-z]))|"
    r"incert|unsicher|onzeker|niepewn|неопредел|погрешн|不确定|不確か|error|erreur|fehler|sigma|"
    r"varian[cz]|std\.? ?dev|standard ?dev|standardabw|systemati|statisti|toleran|precision|"
    r"repeatab|reproducib|homogen|stability|half.?width|type ?[ab]\b)"
)
_NOT_STANDARD = re.compile(r"²|\^2|^U(?![a-z]{2})|(?i:varian|\berw|\bexp|élarg|toleran|\bmpe)")
_OF_THE_ROOM = re.compile(r"t|p|rh|(?:temp|press|humid)\w*")
_CORRELATION = re.compile(r"(?:r|rho|ρ|corr|correl\w*|cov|covar\w*)(?![^\W_])", re.IGNORECASE)
_WEIGHT = re.compile(r"w_?i?|weights?|weighting(?: factor)?|gewichtung", re.IGNORECASE)
_CORRECTION = re.compile(r"correction|korrektur|multipl|scal(?:e|ing)\b|exponent", re.IGNORECASE)
_IN_A_UNIT = re.compile(r"(?:^|\bin )([^\s,;]*[^\s,;.)])\W*$")
_REPEAT = re.compile(r"(?:replic|repeat|repetit|wiederhol)\w*|rep(?:no)?")
_MOST_COMPONENTS = 4
"""More labels than this are seldom those of a vector."""


def note_unused(
    grid: Grid,
    columns: list[Column],
    rows: list[Row],
    glimpse: Glimpse,
    settings: Settings,
    has_reference: bool,
) -> None:
    """Note the columns that have no role, and warn of each that could bear on the result.

    ``has_reference`` says that the option reference is given.
    """
    named = {column.index for column in columns}
    others = sorted(set(range(max(len(row.cells) for row in rows))) - named) if rows else []
    unnamed = [Column.unnamed(i) for i in others if any(row[i] != "" for row in rows)]
    unused = [column for column in columns if not column.role]
    listed = [f'"{column.header.text}"' for column in unused]
    listed += [f"number {column.index + 1}, which has no header" for column in unnamed]
    if listed:
        headers = [column.header.text for column in [*unused, *unnamed]]
        text = f"Columns that were not used: {listing(listed)}."
        grid.note("unused-columns", text, column=headers)
    pair = note_unused_pair(columns, glimpse, grid, has_reference)
    doubts = _Doubts(grid.name, columns, rows, glimpse, settings)
    for column in [*unused, *unnamed]:
        if not (column.derived or column in pair) and (doubt := doubts.about(column)):
            grid.findings.append(doubt)


def _names_uncertainties(header: Header) -> bool:
    """Return whether a header speaks of an uncertainty of any kind. "Total" alone need not."""
    return bool(
        _UNCERTAINTY.search(header.name)
        or header.k
        or other_spread(header) not in ("", "n", "total")
    )


class _Doubts:
    """The checks of an unused column. Each takes it and its distinct cells, and may warn."""

    def __init__(
        self,
        file: str,
        columns: list[Column],
        rows: list[Row],
        glimpse: Glimpse,
        settings: Settings,
    ) -> None:
        self._file, self._replicates = file, settings.replicates
        self._components = settings.component_column
        self._columns, self._rows, self._glimpse = columns, rows, glimpse
        self._roles = {column.role for column in columns}
        self._values = [column for column in columns if column.role == "value"]

    def about(self, column: Column) -> Finding | None:
        """Return the first warning that any check has about a column, or None."""
        cells = {row[column.index] for row in self._rows}
        counts_rows = column.header.text == "#1" and all(
            as_label(row[0]) == str(i) for i, row in enumerate(self._rows)
        )
        if counts_rows or all(map(is_missing, cells)):
            return None
        if _names_uncertainties(column.header) and any(map(looks_numeric, cells)):
            return self._uncertainties(column)
        if column.header.overruled:
            return None
        checks = self._flags, self._as_numbers, self._units, self._tells_apart, self._remarks
        found = (check(column, cells) for check in (*checks, self._like_uncertainties))
        return next(filter(None, found), None)

    def _warning(self, code: str, column: Column, doubt: str, /, **facts: Any) -> Finding:
        """Return the warning that a column was not used, with the reason for doubt."""
        header = column.header.text
        text = f'the column "{header}" was not used, but {doubt}'
        return warning(code, text, file=self._file, quotes_file=False, column=header, **facts)

    def _uncertainties(self, column: Column) -> Finding | None:
        """Return the warning for a column whose header speaks of an uncertainty.

        One that only repeats the uncertainties in use gets none, nor does that of a deviation or a
        room temperature.
        """
        header = column.header
        of = key(re.sub(r"^[uU]", "", header.text.partition("/")[0]))
        owners = [
            c for c in self._columns if key(c.header.name) == of and c.role in ("", "covariate")
        ]
        if any(c.derived or _OF_THE_ROOM.fullmatch(of) for c in owners) or self._restates(column):
            return None
        return self._unused_uncertainties(column, "it seems to hold uncertainties")

    def _restates(self, column: Column) -> bool:
        """Whether a column is a whole uncertainty that is in use, as U, relative or squared."""
        header, seen = column.header, self._glimpse.numbers(column.index)
        is_square = other_spread(header) == "variance"
        if not (is_square or header.relative or header.overruled or header.unit in FRACTIONS):
            return False
        size = np.abs(self._glimpse.numbers(self._values[0].index).value)
        with np.errstate(all="ignore"):
            own = np.sqrt(seen.value) if is_square else seen.value
            for used in (c for c in self._columns if c.role in COMBINED and not c.slot):
                u = self._glimpse.numbers(used.index)
                rounding = (seen.last_digit / seen.value + u.last_digit / u.value) / 2 + K_ROUNDING
                for x, k in itertools.product((own, own * size, own / size), (1, 2, 0.5)):
                    ratios = (k * x / u.value)[(both := np.isfinite(x / u.value))]
                    scale = 10 ** np.round(np.log10(np.median(ratios))) if both.any() else np.nan
                    if scale > 0 and not differ(ratios, scale, rounding[both]).any():
                        return True
        return False

    def _like_uncertainties(self, column: Column, cells: set[Cell]) -> Finding | None:
        """Return a warning if a column stands right after uncertainties, and has their size."""
        used = [c for c in self._columns if c.index == column.index - 1 and c.role in SPREADS]
        if not used or used[0].slot or column.header.unit not in ("", used[0].header.unit):
            return None
        own, u = (self._glimpse.numbers(c.index).value for c in (column, used[0]))
        own, u = own[~np.isnan(own)], u[u > 0]
        if not (own.size and u.size and own.min() > 0 and (own % 1).any()):
            return None
        is_room = _OF_THE_ROOM.fullmatch(key(column.header.name))
        is_score = key(column.header.name) in ("en", "z", "zeta")
        if is_room or is_score or not 0.1 <= np.median(own) / np.median(u) <= 10:
            return None
        return self._unused_uncertainties(column, "its numbers look like uncertainties")

    def _unused_uncertainties(self, column: Column, doubt: str) -> Finding:
        """Return the warning on a column that may hold uncertainties, with what to do."""
        is_other = other_spread(column.header) in ("variance", "sd", "sd_rel")
        if is_other or column.header.overruled or _NOT_STANDARD.search(column.header.name):
            advice = "Check that those which were used are the right ones."
        elif self._roles & set(COMBINED):
            # A part beside a combined uncertainty would be taken out of it, and not added.
            used = next(c.header for c in self._columns if c.role in COMBINED)
            parts = {"u_random": used.text, "u_systematic": column.header.text}
            is_plain = used.role == "u" and not (used.squared or self._values[0].artefact)
            remedy = f"give {mention('columns', parts)}" if is_plain else "combine the two"
            advice = f'If they are standard uncertainties that add to "{used.text}", {remedy}.'
        else:
            advice = (
                f"If they are not part of those that were used, name it in {mention('shared')}."
            )
        return self._warning("unused-uncertainties", column, f"{doubt}. {advice}")

    def _flags(self, column: Column, cells: set[Cell]) -> Finding | None:
        """Return a warning if a column says yes of some rows, and no of others."""
        meanings = {
            TRUTH_WORDS.get(as_label(cell).casefold(), not is_missing(cell)) for cell in cells
        }
        if not is_flags(cells) or (len(meanings) < 2 and not ("" in cells and len(cells) > 1)):
            return None
        given_as = column.header.mention_as
        return self._warning(
            "unused-flags",
            column,
            "it holds flags. If they say who is in the reference value, give "
            f"{given_as('include')}, or {given_as('exclude')} for the opposite.",
        )

    def _as_numbers(self, column: Column, cells: set[Cell]) -> Finding | None:
        """Return a warning if a column's header or numbers suggest a role for it."""
        numbers, text = self._glimpse.numbers(column.index).value, column.header.text
        given = numbers[~np.isnan(numbers)]
        if not given.size:
            return None
        if _CORRELATION.match(text) and (np.abs(given) <= 1).all():
            within = f"needs {mention('vector')}, and the header r"
            if self._components:
                within = "needs the header r, and a covariance must first be divided by both u"
            return self._warning(
                "unused-correlations",
                column,
                "it may hold correlations, which were then taken as 0. Those between participants "
                f"go in {mention('correlations')}. One between the two components of a vector "
                f"{within}.",
                option="correlations",
            )
        if REFERENCE not in self._roles and (
            _REFERENCE.search(text) or self._is_reference(numbers)
        ):
            return self._warning(
                "unused-reference-value",
                column,
                "it may hold a reference value. The degrees of equivalence here are from the "
                f"participants' own mean, not from that, unless {mention('reference')} gives it, "
                'or two columns "reference" and "u_reference".',
            )
        if _WEIGHT.fullmatch(text) and ((given >= 0) & (given <= 1)).all():
            doubt = (
                f"it may hold the participants' weights. {mention('weights')} takes such a table."
            )
            return self._warning("unused-weights", column, doubt)
        is_across = any(value.across == "participant" for value in self._values)
        if is_across and self._is_like(numbers):
            doubt = "it may hold a participant's results. Give it a column of uncertainties."
            return self._warning("unused-results", column, doubt)
        if self._values[0].is_reading and self._is_like(numbers):
            doubt = "it may hold further readings. If so, give it a header like theirs."
            return self._warning("unused-results", column, doubt)
        if _CORRECTION.search(text) and set(given) not in ({0}, {1}):
            doubt = "it may hold corrections or factors. The values were taken as they stand."
            return self._warning("unused-corrections", column, doubt)
        is_k = ((given >= 1.96) & (given <= 4.31)).all() and np.abs(np.median(given) - 2) < 0.1
        has_k = "k" in self._roles or any(c.header.k for c in self._columns if c.role in SPREADS)
        is_count = re.fullmatch(r"n|no|nr|.*(?:number|count|rep\w*)", key(column.header.name))
        if is_k and not (has_k or is_count):
            doubt = f"it may hold coverage factors. If so, give {column.header.mention_as('k')}."
            return self._warning("unused-coverage-factors", column, doubt)
        return None

    def _is_like(self, numbers: Vector) -> bool:
        """Whether a column lies about as near to the first participant's values as the others'."""
        first, *others = (self._glimpse.numbers(value.index).value for value in self._values)
        own, usual = (np.abs(np.subtract(x, first)) for x in (numbers, others))
        own, usual = own[~np.isnan(own)], usual[~np.isnan(usual)]
        return bool(own.size and np.median(own) <= 10 * usual.max(initial=0.0))

    def _is_reference(self, numbers: Vector) -> bool:
        """Whether a column is one number for each artefact, and lies among its values."""
        kinds = of_artefacts(self._columns)
        groups = defaultdict(list)
        for i, row in enumerate(self._glimpse.rows):
            groups[tuple(row[index] for index in kinds)].append(i)

        def lies_among(values: Vector, rows: list[int]) -> bool:
            own, given = (x[rows][~np.isnan(x[rows])] for x in (values, numbers))
            if len(own) < 2 or not given.size or np.ptp(given):
                return False
            return bool(abs(given[0] - np.median(own)) <= min(np.ptp(own), abs(given[0]) / 4))

        return any(
            all(
                lies_among(self._glimpse.numbers(value.index).value, rows)
                for rows in groups.values()
            )
            for value in self._values
        )

    def _units(self, column: Column, cells: set[Cell]) -> Finding | None:
        """Return a warning if a column's cells speak of other units or coverage factors."""
        texts = [as_label(cell) for cell in cells if cell != ""]
        if len(texts) > 50:
            return None
        said = coverage_of_cells(column, cells)
        if said and len(cells) > 1 and "k" not in self._roles:
            doubt = f'its rows differ, and one says "{said}". A column "k" gives each row its own.'
            return self._warning("unused-levels", column, doubt, cell=said)
        if any(map(looks_numeric, texts)):
            return None
        units = list(map(parse_unit, texts))
        if len({unit.power for unit in units}) > 1 and len({unit.bases for unit in units}) == 1:
            as_unit = column.header.mention_as("unit")
            doubt = f"it holds different units. If they are the values', give {as_unit}."
            return self._warning("unused-units", column, doubt)
        used = {c.header.unit for c in self._columns if c.role in ("value", *SPREADS)} - {""}
        for text in sorted(texts):
            found = _IN_A_UNIT.search(text)
            if found and used and all(conversion(found[1], unit) for unit in used):
                doubt = f'it says "{text}", and the numbers were taken in {listing(sorted(used))}.'
                return self._warning(
                    "unused-other-unit", column, doubt, cell=text, units=sorted(used)
                )
        factors = {coverage_in(text).k for text in texts} - {None, 1.0}
        if factors and "k" not in self._roles:
            k = max(filter(None, factors))
            doubt = f"it speaks of k = {k:g}. Check the coverage factors."
            return self._warning("unused-stated-k", column, doubt, k=k)
        return None

    def _tells_apart(self, column: Column, cells: set[Cell]) -> Finding | None:
        """Return a warning if a column's labels differ within a participant's repeated rows.

        The participants must share these labels, as they would those of artefacts.
        """
        kinds = (*LABEL_COLUMNS, *filter(None, [self._components]))
        labels = [c.index for c in self._columns if c.name in kinds]
        who = next((c.index for c in self._columns if c.role == "participant"), None)
        across = [c.artefact for c in self._values if c.across == "participant"]
        is_repeat = _REPEAT.fullmatch(key(column.header.name))
        if (who is None and not across) or len(cells) < 2 or is_repeat:
            return None
        repeats, users, names = defaultdict(list), defaultdict(set), list[Cell](across or [""])
        for row, label in zip(self._rows, self._as_labels(column), strict=False):
            names = [row[who]] if who is not None and row[who] != "" else names
            repeats[names[0], *(row[i] for i in labels if i != who)].append(label)
            users[label].update(names)
        repeated = [own for own in repeats.values() if len(own) > 1]
        shared = sum(len(names) > 1 for label, names in users.items() if label != "")
        # A temperature takes many more values than anyone has rows.
        if not repeated or len(users) > 2 * min(shared, max(map(len, repeated))):
            return None
        if 2 * sum(len(set(own)) > 1 for own in repeated) < len(repeated):
            return None
        given_as = column.header.mention_as
        doubt = (
            "it tells a participant's rows apart, which were taken as repeats of one measurement. "
            f"If they are not, give {given_as('measurand')} to evaluate each alone, or "
            f"{given_as('artefact')} to give each participant one bias for all."
        )
        if not self._replicates:
            doubt += f" If they are, give {given_as('round')}."
        if len(cells) <= _MOST_COMPONENTS and not (
            self._components or any(map(looks_numeric, cells))
        ):
            vector = mention("vector", column.header.text)
            doubt += f" If it names the components of a vector, give {vector}."
        facts = {"option": "columns", "replicates": self._replicates}
        return self._warning("unused-labels", column, doubt, **facts)

    def _as_labels(self, column: Column) -> list[Any]:
        """Return a label for each row. Set points such as 532.08 and 532.11 share one if close."""
        x = self._glimpse.numbers(column.index).value
        ordered = np.unique(x)
        gaps = np.diff(ordered)
        is_wide = gaps > np.ptp(x) / 20
        if np.isfinite(x).all() and gaps[~is_wide].sum() < np.ptp(x) / 10:
            return list(ordered[1:][is_wide].searchsorted(x, side="right"))
        return [row[column.index] for row in self._rows[:20_000]]

    def _remarks(self, column: Column, cells: set[Cell]) -> Finding | None:
        """Return a warning if a cell sets its row aside, as "withdrawn" or "<" does."""
        telling = {
            cell
            for cell in cells
            if isinstance(cell, str) and (SET_ASIDE.search(cell) or cell in ("<", ">", "≤", "≥"))
        }
        if not telling or self._roles & {"include", "exclude"}:
            return None
        row = next(row for row in self._rows if row[column.index] in telling)
        cell = row[column.index]
        doubt = f'in row {row.number} it says "{cell}". To act on that, use {mention("exclude")}.'
        return self._warning("unused-remark", column, doubt, row=row.number, cell=cell)
