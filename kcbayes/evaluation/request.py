"""What is asked for: a command, a table, and the options that were given."""

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import pandas as pd
import xarray as xr

from kcbayes.errors import InputError, listing
from kcbayes.evaluation.options import COMPARISON, OPTIONS, RUN, STUDIES
from kcbayes.evaluation.protocol_file import parsed
from kcbayes.io.meaning.side_tables import read_reported
from kcbayes.io.reader import Reading, read_file, split_options
from kcbayes.model.comparison import Comparison
from kcbayes.model.settings import WEIGHT_MODES
from kcbayes.montecarlo.running import resolve_seed
from kcbayes.protocol.subset import largest_consistent_subset
from kcbayes.results.provenance import stored_comparisons
from kcbayes.results.storage import load


@dataclass(frozen=True)
class Request:
    """An option that is not given comes from the saved result, if the table was one.

    Attributes:
        options: as they were typed.
        primaries: for a link, what each measurand is linked to.
        running: what nobody can type: ``executor``, ``progress`` and ``progressbar``, and as
            ``validator`` an executor that validates whole measurands.
    """

    command: str
    reading: Reading
    options: Mapping[str, Any]
    primaries: Mapping[str, Comparison] = field(default_factory=dict)
    running: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, command: str, file: str, options: Mapping[str, Any]) -> Self:
        _refuse_median(command, options)
        # In Python, a study's option "weights" is the mode. When typed, it may be either.
        if command in STUDIES and options.get("weights") in WEIGHT_MODES:
            options = dict(options)
            options["weight_mode"] = options.pop("weights")
        reading = _read(file, options)
        kind = reading.stored.get("kind")
        if command == "fit" and options.get("median", kind == "median"):
            command = "median"
        if command == "bayes" and options.get("exact", kind == "exact posterior"):
            command = "exact"
        if command == "sweep-correlation" and "pair" not in options and kind != "correlation sweep":
            raise InputError("Name the two participants with --pair A,B.")
        return cls(command, reading, options)

    @classmethod
    def to_link(
        cls, primary: str, regional: str | None, options: Mapping[str, Any], own: Mapping[str, Any]
    ) -> Self:
        """``own`` are the regional comparison's options. Without one, repeat a saved link."""
        _refuse_median("link", options)
        reading = _read(primary, options)
        if regional is not None:
            shared = {k: v for k, v in options.items() if OPTIONS[k].describes_table}
            primaries, reading = reading.comparisons, _read(regional, {**shared, **own})
        elif reading.stored.get("kind") == "link":
            record = {k: reading.stored[f"primary_{k}"] for k in ("settings", "input_table")}
            primaries = stored_comparisons(reading.stored | record)
        else:
            raise InputError("Give two comparisons: kcbayes link PRIMARY REGIONAL.")
        regionals = reading.comparisons
        named = all("measurand" in c.table for c in (*primaries.values(), *regionals.values()))
        if not named and len(primaries) == len(regionals) == 1:
            primaries = dict(zip(regionals, primaries.values(), strict=True))
        if missing := [name for name in regionals if name not in primaries]:
            raise InputError(
                f"The primary comparison has no measurand {listing(missing)}. Choose one with "
                "--measurand."
            )
        return cls("link", reading, options, primaries)

    @property
    def runs_blocks(self) -> bool:
        """Whether the command has draws for workers. A fit has them only for the median."""
        return self.command != "fit" and self.command in ["median", *RUN["workers"].commands]

    def arguments(self, function: Callable[..., Any], kind: str, measurand: str) -> dict[str, Any]:
        """Return the keywords that anyone has set, of a function that gives this kind of result."""
        keywords = inspect.signature(function).parameters
        is_repeat = self.reading.stored.get("kind") == kind
        found = dict(self._saved[measurand]) if is_repeat else {}
        found |= {**parsed(self.options, RUN.keys() & keywords), **self.running}
        if "weight_mode" in self.options:
            found["weights"] = self.options["weight_mode"]
        if "seed" in keywords:
            found["seed"] = self._seed
        return {key: value for key, value in found.items() if key in keywords and value is not None}

    @cached_property
    def _saved(self) -> dict[str, dict[str, Any]]:
        options = json.loads(self.reading.stored.get("options", "{}"))
        several = "measurands" in self.reading.stored
        return {name: options[name] if several else options for name in self.reading.comparisons}

    @cached_property
    def _seed(self) -> int:
        """One seed serves every measurand, and that of a saved result serves any command."""
        return resolve_seed(self.options.get("seed", next(iter(self._saved.values())).get("seed")))

    def stored_fit(self, measurand: str) -> xr.Dataset | None:
        """Return a measurand's saved fit, unless the options have changed its comparison."""
        if self._stored_fit is None:
            return None
        fit, as_saved = self._stored_fit
        if as_saved[measurand].record != self.reading.comparisons[measurand].record:
            return None
        return fit.sel(measurand=measurand) if "measurand" in fit.dims else fit

    @cached_property
    def _stored_fit(self) -> tuple[xr.Dataset, dict[str, Comparison]] | None:
        stored, path = self.reading.stored, self.reading.path
        if path is None or stored.get("kind") != "fit":
            return None
        return load(path), stored_comparisons(stored)

    @cached_property
    def reported(self) -> dict[str, pd.DataFrame | None]:
        """The table of the option ``reported``, for each measurand that has rows in it."""
        path, comparisons = self.options["reported"], self.reading.comparisons
        file_options = split_options(parsed(self.options, COMPARISON))[0]
        in_unit = read_reported(path, [c.unit for c in comparisons.values()], file_options)
        frames = {name: in_unit[c.unit] for name, c in comparisons.items()}
        if len(frames) == 1:
            return frames
        named = set(next(iter(frames.values())).get("measurand", [None]))
        if not named <= set(comparisons):
            raise InputError(
                f'{path} needs a column "measurand" with one of {listing(comparisons)} on '
                "every row."
            )
        return {name: frame if name in named else None for name, frame in frames.items()}


def _refuse_median(command: str, options: Mapping[str, Any]) -> None:
    if options.get("median") and command not in ("fit", "check"):
        raise InputError(
            "The protocol asks for the median, which is no linear estimator, so only kcbayes "
            "fit can apply it. Leave it out here to work with the weighted mean."
        )


def _read(file: str, typed: Mapping[str, Any]) -> Reading:
    options = parsed(typed, COMPARISON)
    subset = options.pop("largest_consistent_subset", False)
    level = {"level": options.pop("level")} if "level" in options else {}
    if level and not subset:
        raise InputError("--level is that of --largest-consistent-subset. Give both or neither.")
    reading = read_file(file, **options)
    for name, c in reading.comparisons.items() if subset else ():
        reading.comparisons[name] = largest_consistent_subset(c, **level)
    return reading
