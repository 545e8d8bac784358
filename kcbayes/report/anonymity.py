"""Replace the participants' names by codes before anything is computed, so none can leak."""

import re
import unicodedata
import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kcbayes.arrays import Array
from kcbayes.errors import FindingWarning, refusal
from kcbayes.evaluation.moved_figures import Draft
from kcbayes.finding import Finding, fault, note, warning
from kcbayes.linking.chain import Chain
from kcbayes.model.comparison import Comparison
from kcbayes.model.complex_values import AS_REPORTED
from kcbayes.model.design import SOLE_ARTEFACT
from kcbayes.model.labels import NO_LABEL, artefact_key, as_label, participant_key
from kcbayes.model.own_method import in_order
from kcbayes.model.settings import CORRELATION, Settings
from kcbayes.model.table import COLUMNS, REMAINDER, Origin
from kcbayes.model.typed_cells import of_rows
from kcbayes.report.key import key_for
from kcbayes.report.title_block import TitleBlock
from kcbayes.results.failures import SKIPPED, of_measurands, on_left_out
from kcbayes.results.labelling import text_array

_TELLING_LENGTH = 3
"""Within other labels, a shorter name such as A or 1 is more likely chance than a reference."""
_IDENTIFYING = {"row", "participant", "file"}
"""A finding with one of these facts could tell who is who, whatever its value."""
_WITHOUT_FACTS = {"stored-note", "input"}
"""The codes of findings that are mere text, which may quote anything."""


class Codes:
    """Codes in a random order, which owes nothing to the table or to the report's seed.

    ``earlier`` is the path of a key that may exist. ``absent`` may name further participants, who
    get no code but whose names are hidden too.

    Attributes:
        key: the earlier key, with any new participants.
    """

    def __init__(
        self, comparisons: Iterable[Comparison | Chain], earlier: Path, absent: Iterable[str] = ()
    ) -> None:
        comparisons = [*comparisons]
        self._linking = {key for c in comparisons if isinstance(c, Chain) for key in _linking(c)}
        members = [m for c in comparisons for m in (c.members if isinstance(c, Chain) else [c])]
        everyone = (
            m.table["participant"] if isinstance(m, Comparison) else m.participants for m in members
        )
        names = {participant_key(n): n for own in everyone for n in dict.fromkeys(own)}
        self.key, self._names = key_for(names, earlier), names
        self._tables = [m for m in members if isinstance(m, Comparison)]
        self._owners = _owners(self._tables)
        self._numbers: dict[str, dict[str, int]] = defaultdict(dict)
        # A file may name others, who took no part in these measurands.
        read = {finding for c in self._tables for finding in c.origin.findings}
        others = {str(name) for finding in read for name in finding.places("participant")}
        others.update(absent)
        self._any_name = re.compile(_any_of({*names.values(), *others}))
        self._mention = re.compile(_telling({*names, *map(participant_key, others)}), re.IGNORECASE)

    def check_title(self, block: TitleBlock, tells_changes: bool = False) -> None:
        """Refuse a title block that names someone whom the report singles out. Warn of any other.

        The block stays as typed, since "pilot P06" would give that code away. A report that
        ``tells_changes`` can single out anyone.
        """
        texts = asdict(block)
        apart = {participant_key(name) for c in self._tables for name in _singled_out(c)}
        apart |= {*self._names} if tells_changes else self._linking
        has_code = any(entry.code in text for entry in self.key.values() for text in texts.values())
        for option, text in texts.items():
            found = {participant_key(name) for name in self._mention.findall(_plain(text))}
            named = [name for folded, name in self._names.items() if folded in found]
            if told := [name for name in named if has_code or participant_key(name) in apart]:
                raise refusal("title-tells-a-code", participant=told, option=option)
            if named:
                on_title = warning("title-holds-a-name", participant=named, option=option)
                warnings.warn(FindingWarning(on_title), stacklevel=1)

    def coded_drafts(self, drafts: Mapping[str, Draft]) -> dict[str, Draft]:
        """Return an earlier draft's tables with codes, beside its own numbers."""
        sources, coded = self.coded({name: x.source for name, x in drafts.items()}), {}
        for name, draft in drafts.items():
            shown = {"participant": self.of, "artefact": self._artefact}
            own = draft.estimates
            labels = {
                d: text_array(map(f, own[d].values)) for d, f in shown.items() if d in own.dims
            }
            coded[self.within(name)] = Draft(
                sources[name], own.assign_coords(labels).sortby("participant")
            )
        return coded

    def coded(self, tables: Mapping[str, Comparison | Chain]) -> dict[str, Comparison | Chain]:
        """Return the comparison or the link of each measurand, with codes for names.

        The measurands keep their names as keys, which ``within`` makes fit to be shown.
        """
        return {
            name: c.coded(self.applied_to, self.of) if isinstance(c, Chain) else self.applied_to(c)
            for name, c in tables.items()
        }

    def of(self, name: str) -> str:
        """Return a participant's code. Other text is returned as it is."""
        return self.key.get(participant_key(name), (name,))[0]

    def within(self, text: str) -> str:
        """Return another label, such as the artefact NIST-1, with any name in it hidden.

        The code cannot stand there, because whoever knows the label would learn it.
        """
        hidden, count = self._mention.subn(
            lambda name: f"‹name {self._number('name', participant_key(name[0]))}›", _plain(text)
        )
        return hidden if count else text

    def _artefact(self, label: str) -> str:
        """Return an artefact's label. One participant's own gets that code, and a number."""
        if (folded := artefact_key(label)) not in self._owners:
            return self.within(label)
        code = self.of(self._owners[folded])
        return f"{code}-{self._number(code, folded)}"

    def _number(self, kind: str, text: str) -> int:
        """Return a number for some text, which is the same in every measurand.

        They are given out in the order of the coded rows, so they tell nothing, and one key gives
        the same numbers to every form of a report.
        """
        numbers = self._numbers[kind]
        return numbers.setdefault(text, len(numbers) + 1)

    def _label(self, text: str) -> str:
        """Return what stands for a label by which rows share an error, such as a standard's."""
        return "" if text in NO_LABEL else f"group {self._number('group', participant_key(text))}"

    def _round(self, text: str) -> str:
        return text if text in NO_LABEL else str(self._number("round", text))

    def _table(self, table: pd.DataFrame, s: Settings) -> tuple[pd.DataFrame, dict[str, str]]:
        """Return the columns that the fit uses, with codes, and the headers that had to change."""
        plain = {*COLUMNS, REMAINDER, *dict(s.covariates), *dict(s.shared)}
        plain |= {"sd", "n"} if {"sd", "n"} <= {*table} else set()
        plain -= set() if s.drift else {"date"}
        plain |= {s.component_column, CORRELATION, *AS_REPORTED} if s.vector else set()
        # Dates tell the visits apart, and which components were measured together.
        keys = s.shared_by if s.instability is None and not s.vector else {*s.shared_by, "date"}
        labels = [name for name in table if name in keys and name not in plain]
        table = table[[name for name in table if name in (*plain, *labels)]].copy()
        table["participant"] = table["participant"].map(self.of)
        for column, shown in ("measurand", self.within), ("artefact", self._artefact):
            if column in table:
                table[column] = table[column].map(shown)
        for column in labels:
            table[column] = [self._label(as_label(cell)) for cell in table[column]]
        if "round" in table:
            table["round"] = table["round"].map(self._round)
        own = {*dict(s.shared), *dict(s.covariates), *labels} - {*COLUMNS}
        headers = {name: self.within(name) for name in table if name in own}
        return table.rename(columns=headers), headers

    def applied_to(self, c: Comparison) -> Comparison:
        """Return the comparison in the order of its codes, without what tells who is who."""
        given = c.table
        # The order of a pilot's rows would tell whose artefacts they are.
        owners = [self._owners.get(label, "") for label in _artefacts(given)]
        order = np.lexsort([[*map(self.of, names)] for names in (owners, given["participant"])])
        ordered = given.iloc[order].set_axis(range(1, len(order) + 1))
        table, headers = self._table(ordered, c.settings)
        if c.settings.drift:
            warnings.warn(FindingWarning(warning("dates-tell-who")), stacklevel=1)
        settings = self._settings(c, headers, order)
        selection = c.selection and c.selection._replace(
            excluded=[*map(self.of, c.selection.excluded)]
        )
        axis = {"measurand": self.within(c.origin.axis)} if c.origin.axis else {}
        typed = {headers.get(k, k): x for k, x in of_rows(c.origin.typed, order).items()}
        # A unit that only some rows have would tell whose they are.
        typed = {k: x for k, x in typed.items() if k in table and _has_one_unit(x, table[k])}
        origin = Origin(headers=axis, findings=self._without_names(c.origin.findings), typed=typed)
        return Comparison(table, settings, origin, selection)

    def _settings(self, c: Comparison, headers: Mapping[str, str], order: Array) -> Settings:
        """Return the settings with codes, for the table with these new headers and row order."""
        s, V0 = c.settings, c.settings.random_covariance
        own = {
            option: in_order(method, tuple(map(self.of, c.participants)), self.within(method.name))
            for option, method in s.functions.items()
        }
        weights: object = own.pop("weights", None)
        if isinstance(s.weights, str):
            weights = s.weights if c.given_weights is None else self.of(s.weights)
        elif isinstance(s.weights, tuple):
            weights = {self.of(name): weight for name, weight in s.weights}
        return s.updated(
            **own,
            weights=weights,
            pilot="",  # A value relative to the pilot is minus its DoE, and would tell its code.
            exclude=[*map(self.of, s.exclude)],
            drop=[*map(self.of, s.drop)],
            correlations=[(self.of(a), self.of(b), r) for a, b, r in s.correlations],
            vector_correlations=[(self.of(x[0]), *x[1:4]) for x in s.vector_correlations],
            shared={headers.get(u, u): [headers.get(k, k) for k in keys] for u, keys in s.shared},
            covariates={headers.get(name, name): origin for name, origin in s.covariates},
            reference=[(self.within(g[0]), self._artefact(g[1]), *g[2:]) for g in s.reference],
            random_covariance=None if V0 is None else V0[np.ix_(order, order)],
        )

    def _without_names(self, findings: Iterable[Finding]) -> tuple[Finding, ...]:
        """Return the findings on a file that tell nobody's name, and word of what is left out."""
        kept = []
        for finding in map(_without_file, findings):
            if finding.code == "subset-selected":
                kept.append(note("subset-selected", significance=finding.data["significance"]))
            elif on_left_out([finding]):
                kept.append(self.on_left_out(finding))
            elif self._is_harmless(finding):
                kept.append(finding)
            elif finding.level == "warning":
                kept.append(warning("warning-withheld"))
        return tuple(dict.fromkeys([*kept, note("participants-coded")]))

    def on_left_out(self, found: Finding) -> Finding:
        """Return a finding on skipped or failed measurands, with only what tells nobody's name."""
        names = [*map(self.within, found.places("measurand"))]
        if found.code == SKIPPED:
            return note("measurands-skipped", measurand=names)
        reasons = dict.fromkeys(map(self._reason, without_cells(found).reasons))
        return warning("measurands-missing", measurand=names, reasons=reasons)

    def _reason(self, found: Finding) -> Finding:
        """Return why some measurands failed, or that this is withheld."""
        data = dict(found.data)
        text = found.text.replace(data.pop("file"), "the table") if "file" in data else found.text
        plain = replace(found, data=data, text=text)
        if self._is_harmless(plain) and not self._holds_a_name(plain.message):
            return plain
        names = [*map(self.within, found.places("measurand"))]
        has_cell = found.code == "faulty-cell"
        return of_measurands(fault("faulty-cell") if has_cell else fault("reason-withheld"), names)

    def _is_harmless(self, finding: Finding) -> bool:
        """Return whether a finding's facts, and its reasons', show that it identifies nobody."""
        if finding.code in _WITHOUT_FACTS:
            return False
        facts = {
            name: x for name, x in {**finding.where, **finding.data}.items() if name != "option"
        }
        return (
            not facts.keys() & _IDENTIFYING
            and not any(map(self._holds_a_name, _labels_in(list(facts.values()))))
            and all(map(self._is_harmless, (*finding.reasons, *finding.details)))
        )

    def _holds_a_name(self, label: str) -> bool:
        """Return whether a label, such as the header u(NPL), has a participant's name in it."""
        return bool(self._any_name.search(_plain(label)))


def _artefacts(table: pd.DataFrame) -> list[str]:
    """Return each row's artefact, in the form by which labels are matched."""
    return [*map(artefact_key, table.get("artefact", [SOLE_ARTEFACT] * len(table)))]


def _owners(comparisons: Iterable[Comparison]) -> dict[str, str]:
    """Return the owner of each artefact that only one participant measured, besides a pilot.

    A pilot is anyone who measured over half of the artefacts.
    """
    measurers = defaultdict(set)
    for table in (c.table for c in comparisons):
        for label, name in zip(_artefacts(table), table["participant"], strict=True):
            measurers[label].add(name)
    counts = Counter(name for names in measurers.values() for name in names)
    pilots = {name for name, count in counts.items() if count > len(measurers) / 2}
    others = {label: names - pilots for label, names in measurers.items() if len(names) <= 2}
    return {label: names.pop() for label, names in others.items() if len(names) == 1}


def _has_one_unit(typed: Array, cells: pd.Series) -> bool:
    """Return whether all of a column's numbers were typed in the same unit."""
    return len({text.partition(" ")[2] for text in typed[cells.notna().to_numpy()]}) < 2


def _linking(chain: Chain) -> list[str]:
    """Return the folded names of those who are in several of a link's comparisons."""
    counts = Counter(participant_key(name) for m in chain.members for name in m.participants)
    return [key for key, count in counts.items() if count > 1]


def _singled_out(c: Comparison) -> list[str]:
    """Return those who are left out, and anyone who alone has the most rows or given weight."""
    names = [*c.excluded, *c.settings.drop]
    for sizes in np.bincount(c.listed.participant), c.given_weights:
        if sizes is not None and (most := sizes == sizes.max()).sum() == 1:
            names += c.design.names(most)
    return names


def without_cells(found: Finding) -> Finding:
    """Return a finding on failed measurands without those reasons that quote a row of the table."""
    of_rows = [each for each in found.reasons if "row" in each.where]
    if not of_rows:
        return found
    names = dict.fromkeys(name for each in of_rows for name in each.places("measurand"))
    others = (each for each in found.reasons if each not in of_rows)
    return replace(found, reasons=(of_measurands(fault("faulty-cell"), names), *others))


def _without_file(finding: Finding) -> Finding:
    """Return a finding of the reader without its file's name, unless its words quote that."""
    if finding.data.get("quotes_file", True):
        return finding
    return replace(finding, data={name: x for name, x in finding.data.items() if name != "file"})


def _plain(text: str) -> str:
    """Return text with the plain form of each character, such as 2 for ²."""
    return unicodedata.normalize("NFKC", text)


def _spaced(key: str) -> str:
    """Return a pattern for a name, however it is spaced."""
    return r"\s*".join(map(re.escape, key))


def _telling(keys: Iterable[str]) -> str:
    """Return a pattern for the longer ones of some folded names, where no letter adjoins them."""
    telling = sorted((key for key in keys if len(key) >= _TELLING_LENGTH), key=len, reverse=True)
    spaced = "|".join(map(_spaced, telling)) or "(?!)"
    return rf"(?<![^\W\d_])(?:{spaced})(?![^\W\d_])"


def _any_of(names: Collection[str]) -> str:
    """Return a pattern for names of any length. A short one must be a word of its own.

    The case of a lone letter counts, so that a participant G is not taken for the gram.
    """
    keys = {participant_key(name) for name in names}
    words = [re.escape(_plain(name)) for name in names if name]
    words += [f"(?i:{_spaced(key)})" for key in keys if len(key) > 1]
    return rf"(?i:{_telling(keys)})|(?<![^\W_])(?:{'|'.join(words)})(?![^\W_])"


def _labels_in(fact: Any) -> Iterator[str]:
    """Yield every piece of text in a fact, however deep it lies in lists and mappings."""
    if isinstance(fact, str):
        yield fact
    elif isinstance(fact, Mapping):
        yield from _labels_in(list(fact.items()))
    elif isinstance(fact, list | tuple):
        for item in fact:
            yield from _labels_in(item)
