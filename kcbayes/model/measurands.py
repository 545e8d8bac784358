"""A table with several measurands is several comparisons, each with its part of the settings."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kcbayes.errors import InputError
from kcbayes.model.comparison import Comparison
from kcbayes.model.given_covariance import in_row_order, notes_on_measurands
from kcbayes.model.given_reference import of_measurand
from kcbayes.model.labels import artefact_key, as_names, find_participants
from kcbayes.model.settings import Settings
from kcbayes.model.table import Columns, Faults, Origin, distinct, numbered, typed_table
from kcbayes.model.typed_cells import of_rows
from kcbayes.model.vector_correlations import correlations_within


class MeasurandTable:
    """A table with a column ``measurand``, from which each one's comparison can be taken.

    Only a fault that belongs to no measurand is raised at once. The settings may name anyone in
    the table, whether or not they took part in every measurand.

    Attributes:
        rows: the positions of each measurand's rows.
        participants: everyone in the table.
    """

    def __init__(
        self, frame: pd.DataFrame, settings: Settings, origin: Origin, units: Mapping[str, str]
    ) -> None:
        given = Columns.of(frame, origin.name)
        self._faults = Faults(given, origin)
        self._table, notes = typed_table(given, settings, origin, self._faults)
        if self._faults.has_any("measurand"):
            self._faults.raise_any()
        self._is_faulty = self._faults.rows()
        settings, on_order = in_row_order(settings, self._table)
        notes += on_order + notes_on_measurands(settings.random_covariance, self._table)
        self._settings, self._units = settings, units
        self._origin = replace(origin, findings=(*origin.findings, *notes), faults=())
        self.participants = [name for name in distinct(self._table["participant"]) if name]
        self._settings_of(settings, set(self.participants))  # An unknown name is no measurand's.

        codes, names = numbered(self._table["measurand"].tolist())
        in_order = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        self.rows = dict(zip(names, in_order, strict=True))

    def comparison(
        self, name: str, is_one_of_several: bool, section: Mapping[str, Any]
    ) -> Comparison:
        """Return a measurand's comparison, with the options of its ``section`` above the general.

        Its faults do not name it, so that equal ones merge.
        """
        s = self._settings.updated(**section)
        rows, V0 = self.rows[name], s.random_covariance
        may_be_of_others = is_one_of_several and "reference" not in section
        if self._is_faulty[rows].any():
            self._faults.within(rows).raise_any()
        part = self._table.take(rows)
        own = self._settings_of(
            s,
            set(part["participant"]),
            vector_correlations=correlations_within(s, self._table, part),
            unit=self._units[artefact_key(name)],
            reference=of_measurand(s.reference, name, may_be_of_others),
            random_covariance=None if V0 is None else V0[np.ix_(rows, rows)],
        )
        origin = replace(self._origin, typed=of_rows(self._origin.typed, rows))
        named = replace(origin, name=f"{origin.name}, measurand {name}")
        with suppress(InputError):
            return Comparison(part, own, named)
        return Comparison(part, own, origin)  # This fails too, in the words of the file.

    def _settings_of(self, s: Settings, takers: set[str], **more: Any) -> Settings:
        """Return the settings with only the names of those who took part, and ``more`` options."""
        here = partial(_here, self.participants, takers)
        if isinstance(s.weights, tuple):
            more["weights"] = {name: w for name, w in s.weights if here([name], "weights")}
        if s.pilot and not here([s.pilot], "pilot"):
            more["pilot"] = ""
        return s.updated(
            exclude=here(s.exclude, "exclude"),
            drop=here(s.drop, "drop"),
            correlations=[p for p in s.correlations if len(here(p[:2], "correlations")) == 2],
            **more,
        )


def _here(everyone: list[str], here: set[str], names: Iterable[str], option: str) -> list[str]:
    """Return those of the names that took part in one measurand."""
    return [name for name in find_participants(names, everyone, option) if name in here]


def participants_of(comparisons: Iterable[Comparison]) -> list[str]:
    """Return everyone in the tables of some comparisons, each once."""
    return list(dict.fromkeys(name for c in comparisons for name in c.table["participant"]))


def replaced(c: Comparison, options: Mapping[str, Any], everyone: list[str]) -> Comparison:
    """Return one measurand's comparison with some options changed.

    Whoever is excluded or dropped need only be among ``everyone``.
    """
    takers = set(participants_of([c]))
    named = {
        key: _here(everyone, takers, as_names(options[key]), key)
        for key in ("exclude", "drop")
        if options.get(key) is not None
    }
    if options.get("pilot") and not _here(everyone, takers, [options["pilot"]], "pilot"):
        options = {**options, "pilot": ""}
    return c.replace(**{**options, **named})
