"""Replace the participants' names by codes before anything is computed, so none can leak."""

import csv
import random
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from kcbayes.errors import FindingWarning, InputError
from kcbayes.finding import warning
from kcbayes.finding_text import as_note
from kcbayes.linking.chain import Chain
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import NO_LABEL, as_label, participant_key
from kcbayes.model.table import COLUMNS, REMAINDER, Origin
from kcbayes.report.csv_json import as_csv

_KEY_HEADER = ["code", "participant"]
_TELLING_LENGTH = 3
"""Within other labels, a shorter name such as A or 1 is more likely chance than a reference."""


def key_path(report: Path) -> Path:
    return report.with_name(f"{report.stem}.key.csv")


class Codes:
    """Codes in a random order, which owes nothing to the table or to the report's seed.

    The codes of an earlier key are kept, so that successive drafts agree and no key is lost.
    """

    def __init__(self, comparisons: Iterable[Comparison | Chain], earlier: Path) -> None:
        members = (m for c in comparisons for m in (c.members if isinstance(c, Chain) else [c]))
        everyone = (
            m.table["participant"] if isinstance(m, Comparison) else m.participants for m in members
        )
        names = {participant_key(n): n for own in everyone for n in dict.fromkeys(own)}
        self._labels: dict[str, str] = {}
        self._rounds: dict[str, str] = {}
        self._entries = _read_key(earlier) if earlier.exists() else {}
        new = [key for key in names if key not in self._entries]
        random.SystemRandom().shuffle(new)
        prefix = "P"
        while any(re.fullmatch(rf"{prefix.lower()}\d+", key) for key in names):
            prefix += "X"
        taken, digits = {code for code, _ in self._entries.values()}, max(2, len(str(len(names))))
        codes = (f"{prefix}{n:0{digits}}" for n in range(1, len(new) + len(taken) + 1))
        for key, code in zip(new, (code for code in codes if code not in taken), strict=False):
            self._entries[key] = code, names[key]
        telling = sorted(
            (key for key in names if len(key) >= _TELLING_LENGTH), key=len, reverse=True
        )
        spaced = "|".join(r"\s*".join(map(re.escape, key)) for key in telling) or "(?!)"
        self._mention = re.compile(rf"(?<![^\W\d_])(?:{spaced})(?![^\W\d_])", re.IGNORECASE)
        # A note is dropped for a name of any length.
        exact = "|".join(map(re.escape, names.values()))
        self._any_name = re.compile(rf"(?<![^\W_])(?:{exact})(?![^\W_])")

    def key_file(self) -> bytes:
        return as_csv(_KEY_HEADER, sorted(self._entries.values())).encode("utf-8-sig")

    def coded(self, tables: Mapping[str, Comparison | Chain]) -> dict[str, Comparison | Chain]:
        return {
            self.within(name): c.coded(self.applied_to, self.of)
            if isinstance(c, Chain)
            else self.applied_to(c)
            for name, c in tables.items()
        }

    def of(self, name: str) -> str:
        return self._entries.get(participant_key(name), (name,))[0]

    def within(self, text: str) -> str:
        """Return another label, such as the artefact NIST-1, with any name in it replaced."""
        plain = unicodedata.normalize("NFKC", text)
        return (
            self._mention.sub(lambda m: self.of(m[0]), plain)
            if self._mention.search(plain)
            else text
        )

    def _label(self, text: str) -> str:
        """A label by which rows share an error, such as a standard's owner, becomes a code."""
        if text in NO_LABEL:
            return ""
        return self._labels.setdefault(
            participant_key(text), f"{random.SystemRandom().getrandbits(32):08x}"
        )

    def _round(self, text: str) -> str:
        """A round has the same number in every measurand."""
        return (
            text if text in NO_LABEL else self._rounds.setdefault(text, f"{len(self._rounds) + 1}")
        )

    def _table(self, c: Comparison) -> tuple[pd.DataFrame, dict[str, str]]:
        """Return the columns that the fit uses, with codes, and the headers that had to change."""
        s, table = c.settings, c.table
        plain = {*COLUMNS, REMAINDER, *dict(s.covariates), *dict(s.shared)}
        plain |= {"sd", "n"} if {"sd", "n"} <= {*table} else set()
        plain -= set() if s.drift else {"date"}
        keys = [key for _, keys in s.shared for key in keys] + ["date"] * (
            s.instability is not None
        )
        labels = [name for name in table if name in keys and name not in plain]
        table = table[[name for name in table if name in (*plain, *labels)]].copy()
        table["participant"] = table["participant"].map(self.of)
        for column in {"artefact", "measurand"} & set(table):
            table[column] = table[column].map(self.within)
        for column in labels:
            table[column] = [self._label(as_label(cell)) for cell in table[column]]
        headers = {
            name: self.within(name)
            for name in {*dict(s.shared), *dict(s.covariates), *labels} - {*COLUMNS}
        }
        return table.rename(columns=headers), headers

    def applied_to(self, c: Comparison) -> Comparison:
        """Return the comparison in the order of its codes, without what tells who is who."""
        s, (table, headers) = c.settings, self._table(c)
        order = np.argsort(table["participant"].to_numpy(dtype=object), kind="stable")
        table = table.iloc[order].set_axis(range(1, len(table) + 1))
        if "round" in table:
            table["round"] = table["round"].map(self._round)
        if s.drift:
            warnings.warn(FindingWarning(warning("dates-tell-who")), stacklevel=1)
        V0 = s.random_covariance
        named = c.given_weights is not None
        settings = s.updated(
            weights=(self.of(s.weights) if named else s.weights)
            if isinstance(s.weights, str)
            else {self.of(name): weight for name, weight in s.weights},
            exclude=[*map(self.of, s.exclude)],
            drop=[*map(self.of, s.drop)],
            correlations=[(self.of(a), self.of(b), r) for a, b, r in s.correlations],
            shared={headers.get(u, u): [headers.get(k, k) for k in keys] for u, keys in s.shared},
            covariates={headers.get(name, name): origin for name, origin in s.covariates},
            reference=[(self.within(g[0]), self.within(g[1]), *g[2:]) for g in s.reference],
            random_covariance=None if V0 is None else V0[np.ix_(order, order)],
        )
        notes = [
            note
            for note in c.origin.notes
            if self.within(note) == note
            and not self._any_name.search(note)
            and not re.search(r"\b[Rr]ows? \d|subset", note)
            and c.origin.name.split(",")[0] not in note
        ]
        if any(note.startswith("Warning: ") and note not in notes for note in c.origin.notes):
            notes.append(as_note(warning("warning-withheld")))
        notes += [
            f"{note.partition(' excludes ')[0]} was taken."
            for note in c.origin.notes
            if note.startswith("The largest consistent subset")
        ]
        notes.append(
            "The participants are coded and the rows reordered. Unused columns, and notes on the "
            "file that could tell who is who, are left out."
        )
        selection = c.selection and c.selection._replace(
            excluded=[*map(self.of, c.selection.excluded)]
        )
        origin = Origin(headers={"measurand": self.within(c.origin.axis)}, findings=tuple(notes))
        return Comparison(table, settings, origin, selection)


def _read_key(path: Path) -> dict[str, tuple[str, str]]:
    try:
        header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines(keepends=True))
        names = {code: re.sub(r"^'(?=[=+@-])", "", name) for code, name in rows}
    except (OSError, ValueError, csv.Error):
        header = []
    if header != _KEY_HEADER:
        raise InputError(f"{path} is in the way of the key, and is not one. Move it.")
    return {participant_key(name): (code, name) for code, name in names.items()}
