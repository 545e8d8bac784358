"""What is asked for: a command, a table, and the options that were given."""

import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import pandas as pd
import xarray as xr

from kcbayes.errors import InputError, check_number, refusal
from kcbayes.evaluation.options import COMPARISON, OPTIONS, RUN, STUDIES, SUBSET
from kcbayes.evaluation.protocol_file import (
    IN_A_SECTION,
    in_force,
    overridden,
    parsed,
    sections_of,
    set_by,
    to_reset,
)
from kcbayes.files import PathLike, display_name
from kcbayes.finding import Finding, fault
from kcbayes.io.meaning.side_tables import read_reported
from kcbayes.io.measurand_choice import Labels
from kcbayes.io.reader import (
    read_file,
    read_planned,
    read_primary,
    read_regional,
    split_options,
)
from kcbayes.io.reading import Reading, Sheet
from kcbayes.io.sections import SECTIONS, in_section
from kcbayes.linking.chain import Chain, stored_chains
from kcbayes.linking.linking import chain_to, measurand_of, regionals_by_measurand
from kcbayes.methods.catalogue import is_quick
from kcbayes.methods.subset import largest_consistent_subset
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import artefact_key
from kcbayes.model.settings import WEIGHT_MODES, Settings
from kcbayes.montecarlo.progress import Progress
from kcbayes.montecarlo.running import resolve_seed
from kcbayes.results.failures import Failures, are_named
from kcbayes.results.findings import findings_by_measurand, stored_findings
from kcbayes.results.measurands import Measurand, each_measurand, own_part
from kcbayes.results.netcdf import read_attributes
from kcbayes.results.posteriors import has_users_model
from kcbayes.results.provenance import is_link, stored_comparisons
from kcbayes.results.storage import load
from kcbayes.results.workers import Workers
from kcbayes.wording.phrases import listing, mention

WHICH = {"measurand", "skip_measurands"}
"""The options that choose among measurands, and change nothing in any of them."""
_OF_THE_SEARCH = (SUBSET, "level")


@dataclass(frozen=True)
class Request:
    """A command, its table as it was read, and its options.

    An option that is not given comes from the saved result, if the table was one.

    Attributes:
        options: as they were typed.
        chains: for a link, each measurand's. ``reading`` is then of the last regional comparison.
        workers: those who may take its measurands and their draws, in place of ``--workers``.
        progress: takes the progress of the whole command.
        progressbar: whether NUTS, which reports to nobody, may draw its own bar.
    """

    command: str
    reading: Reading
    options: Mapping[str, Any]
    chains: Mapping[str, Chain] = field(default_factory=dict)
    workers: Workers | None = None
    progress: Progress | None = None
    progressbar: bool = False

    @classmethod
    def of(
        cls, command: str, file: PathLike, options: Mapping[str, Any], sheet: Sheet | None = None
    ) -> Self:
        """Read a table or a saved result, and return the request to run a command on it.

        ``sheet`` is filled as far as the table is understood, also if there is an error.
        """
        options = in_force(options)
        _refuse_median(command, options)
        # In Python, a study's option "weights" is the mode. When typed, it may be either.
        if command in STUDIES and options.get("weights") in WEIGHT_MODES:
            options = dict(options)
            options["weight_mode"] = options.pop("weights")
        reading = _read(file, options, read_planned if command == "advise" else read_file, sheet)
        kind = reading.stored.get("kind")
        if is_link(reading.stored) and command != "check":
            return cls._of_a_saved_link(command, file, reading, options)
        if command in ("bayes", "validate") and has_users_model(reading.stored):
            raise refusal("command-takes-no-users-model", file=str(file), command=command)
        if command == "export":
            return cls("fit", reading, options)
        if command == "fit" and options.get("median", kind == "median"):
            command = "median"
        if command == "bayes" and options.get("exact", kind == "exact posterior"):
            command = "exact"
        if command == "sweep-correlation" and "pair" not in options and kind != "correlation sweep":
            text = f"Name the two participants with {mention('pair', ['A', 'B'])}."
            raise refusal("pair-missing", text)
        return cls(command, reading, options)

    @classmethod
    def _of_a_saved_link(
        cls, command: str, file: PathLike, reading: Reading, options: Mapping[str, Any]
    ) -> Self:
        """Return the request to repeat a saved link, with any options that have changed."""
        if command not in ("link", "fit", "validate", "report", "export") or options.get("median"):
            raise refusal(
                "command-takes-no-link",
                f"{file} is a link, which only fit, validate, report, export and link take. For "
                "this, give the regional comparison's own table.",
                file=str(file),
                command=command,
            )
        if "u_reference" in options:
            text = f"{mention('u_reference')} is part of a saved link. Link again from the table."
            raise refusal("part-of-saved-link", text)
        chains, is_changed = {}, options.keys() & COMPARISON.keys() - WHICH
        for name, chain in stored_chains(reading.stored).items():
            if is_changed and len(chain.regionals) - chain.earlier > 1:
                raise refusal(
                    "saved-link-has-several-regionals",
                    "This link has several regional comparisons. To change options, link again.",
                )
            if name in reading.comparisons:
                chain = replace(chain, regionals=(*chain.regionals[:-1], reading.comparisons[name]))
                given = parsed(options, ["correlation"])
                chains[name] = chain.correlated(**given) if given else chain
        if command != "report":
            is_checked = command == "validate" or options.get("validate")
            command = "validate-link" if is_checked else "link"
        return cls(command, reading, options, chains)

    @classmethod
    def to_link(
        cls,
        primary: PathLike,
        regionals: Sequence[PathLike],
        options: Mapping[str, Any],
        own: Mapping[str, Any],
    ) -> Self:
        """Read the comparisons, and return the request to link the regional ones to the primary.

        ``own`` holds the regional comparisons' options. Without ``regionals``, the primary must be
        a saved link, which is repeated.
        """
        options = in_force(options)
        _refuse_median("link", options)
        if "skip_measurands" in own:
            # What is left out of one comparison cannot be linked, and so is left out of all.
            skipped = [name for typed in (options, own) for name in _skipped_by(typed)]
            options, own = ({**typed, "skip_measurands": skipped} for typed in (options, own))
        first = _read(primary, options, read_primary)
        if not regionals and not is_link(first.stored):
            raise refusal(
                "regional-missing", "Give two comparisons: kcbayes link PRIMARY REGIONAL."
            )
        if not regionals:
            _require_known(options, [first], primary)
            return cls._of_a_saved_link("link", primary, first, options)
        is_settled = first.published is not None or is_link(first.stored)
        shared = dict(options) if is_settled else _of_any_table(options)
        if first.published is not None and "columns" in shared:
            used, columns = first.published.attrs["roles"], parsed(shared, ["columns"])["columns"]
            shared["columns"] = {role: text for role, text in columns.items() if role not in used}
        readings = [_read(path, overridden(shared, own), read_regional) for path in regionals]
        if any(is_link(reading.stored) for reading in readings):
            text = "A saved link can only be the primary. Give the regional tables."
            raise refusal("saved-link-as-regional", text)
        given = parsed(options, ["correlation", "u_reference", "coverage_factor"])
        _require_known(overridden(options, in_force(own)), [first, *readings], regionals[-1])
        failed = _failures_of_a_link(first, readings, last_name := str(regionals[-1]))
        sound = [failed.survivors(each.comparisons) for each in readings]
        tables = regionals_by_measurand(sound, last_name)
        by_name = len(tables) + len(failed.errors) > 1 or any(
            map(measurand_of, first.comparisons.values())
        )
        chains = each_measurand(
            tables,
            lambda turn: chain_to(first, turn.given, by_name=by_name, **given),
            failed=failed,
        )
        command = "validate-link" if options.get("validate") else "link"
        return cls(command, readings[-1], options, chains).only(failed.survivors(sound[-1]))

    def in_place_of_regional(self, link: PathLike) -> Self:
        """Return the request to repeat a saved link, with this table as its last regional one."""
        stored, own = stored_chains(read_attributes(link)), self.reading.comparisons
        if len(stored) == len(own) == 1:
            stored = dict(zip(own, stored.values(), strict=True))
        correlation = parsed(self.options, ["correlation"]).get("correlation")

        def relinked(turn: Measurand[Comparison]) -> Chain:
            if (chain := stored.get(turn.name)) is None:
                raise refusal("primary-lacks-measurand", measurand=turn.name)
            chain = replace(chain, regionals=(*chain.regionals[:-1], turn.given))
            return chain.correlated(correlation)

        chains = each_measurand(own, relinked, failed=self.failed)
        command = "validate-link" if self.options.get("validate") else "link"
        return replace(self, command=command, chains=chains).only(self.failed.survivors(own))

    @property
    def failed(self) -> Failures:
        """The measurands that have failed so far. Each step of the evaluation adds its own."""
        return self.reading.failed

    def only(self, comparisons: dict[str, Comparison]) -> Self:
        """Return the request for some of its measurands."""
        if comparisons.keys() == self.reading.comparisons.keys():
            return self
        return replace(self, reading=replace(self.reading, comparisons=comparisons))

    def failure(self) -> InputError | None:
        """Return the error of any measurands that have failed, with how to leave them out."""
        if not (names := list(self.failed.errors)):
            return None
        typed = ",".join([*_skipped_by(self.options), *names])
        remedy = fault("measurands-failed", measurand=names, typed=typed)
        return InputError(*self.failed.faults(), *self._on_general_options(), remedy)

    def _on_general_options(self) -> list[Finding]:
        """Return how to undo each general option that fails beside a measurand's own."""
        return [
            fault("general-option-in-section", measurand=name, option=option)
            for name, error in self.failed.errors.items()
            if (own := sections_of(self.options).get(self.section_of(name)))
            for option in dict.fromkeys(x for each in error.faults for x in each.places("option"))
            if option in self.options and option in IN_A_SECTION and option not in set_by(own)
        ]

    def section_of(self, measurand: str) -> str:
        """Return the name that a measurand's section has, or would have."""
        return self.reading.sections.get(measurand, measurand)

    @property
    def is_quick_fit(self) -> bool:
        """Whether the command is a fit that takes no draws and no refits."""
        return self.command == "fit" and all(map(is_quick, self.reading.comparisons.values()))

    @property
    def runs_nuts(self) -> bool:
        """Whether the command samples by NUTS, which has its own workers and its own bar."""
        if self.command != "bayes":
            return False
        samplers = (self.options.get("sampler", own.get("sampler")) for own in self.saved.values())
        return any(sampler not in (None, "auto") for sampler in samplers)

    @property
    def who_runs(self) -> Workers:
        """The ``workers``, or else the threads that were asked for."""
        return self.workers or Workers(parsed(self.options, ["workers"]).get("workers"))

    def arguments(self, function: Callable[..., Any], kind: str, measurand: str) -> dict[str, Any]:
        """Return the keywords that anyone has set, of a function that gives this kind of result.

        Those that say where it runs are left to the loop over measurands.
        """
        keywords = inspect.signature(function).parameters
        is_repeat = self.reading.stored.get("kind") == kind
        found = dict(self.saved[measurand]) if is_repeat else {}
        found |= parsed(self.options, (RUN.keys() & keywords) - {"workers"})
        if "weight_mode" in self.options:
            found["weights"] = self.options["weight_mode"]
        if "seed" in keywords:
            found["seed"] = self._seed
        return {key: value for key, value in found.items() if key in keywords and value is not None}

    @cached_property
    def saved(self) -> dict[str, dict[str, Any]]:
        """Each measurand's options in the saved result, less those that are reset."""
        options = json.loads(self.reading.stored.get("options", "{}"))
        several, reset = "measurands" in self.reading.stored, to_reset(self.options)
        each = {name: options[name] if several else options for name in self.reading.comparisons}
        if _has_supported(self.reading.stored):
            each = {name: own | {"supported": True} for name, own in each.items()}
        return {name: {k: own[k] for k in own if k not in reset} for name, own in each.items()}

    @cached_property
    def adds_supported(self) -> bool:
        """Whether the supported uncertainties are asked for, or were saved and can be repeated."""
        is_saved = any(own.get("supported") for own in self.saved.values())
        can_repeat = self.command != "median" and not self.options.get("artefact_check")
        return bool(self.options.get("supported", is_saved and can_repeat))

    @cached_property
    def _seed(self) -> int:
        """The one seed for every measurand: that given, that of a saved result, or a new one."""
        saved = next((own["seed"] for own in self.saved.values() if "seed" in own), None)
        return resolve_seed(self.options.get("seed", saved))

    def stored_link(self, measurand: str) -> xr.Dataset | None:
        """Return a measurand's saved link, unless the options have changed it."""
        if self.reading.path is None or not is_link(self.reading.stored):
            return None
        if self.options.keys() & {*COMPARISON, "correlation"} - WHICH:
            return None
        return own_part(self._stored_result, measurand, self.reading.comparisons)

    @cached_property
    def _stored_result(self) -> xr.Dataset:
        """The saved result that was given in place of a table."""
        assert self.reading.path is not None
        return load(self.reading.path)

    def stored_fit(self, measurand: str) -> xr.Dataset | None:
        """Return a measurand's saved fit, unless the options have changed its comparison."""
        if self._stored_fit is None:
            return None
        fit, as_saved = self._stored_fit
        if _contents(as_saved[measurand]) != _contents(self.reading.comparisons[measurand]):
            return None
        return own_part(fit, measurand, self.reading.comparisons)

    @cached_property
    def _stored_fit(self) -> tuple[xr.Dataset, dict[str, Comparison]] | None:
        """The saved fit and the comparisons in it, or None if the table was not a saved fit."""
        stored, path = self.reading.stored, self.reading.path
        if path is None or stored.get("kind") != "fit":
            return None
        return self._stored_result, stored_comparisons(stored)

    @cached_property
    def reported(self) -> dict[str, pd.DataFrame | None]:
        """The table of the option ``reported``, for each measurand that has rows in it."""
        path, comparisons = self.options["reported"], self.reading.comparisons
        file_options = split_options(parsed(self.options, COMPARISON))[0]
        in_unit = read_reported(path, [c.unit for c in comparisons.values()], file_options)
        frames = {name: in_unit[c.unit] for name, c in comparisons.items()}
        if not (self.failed.errors or are_named(comparisons.values())):
            return frames
        named = set(next(iter(frames.values())).get("measurand", [None]))
        if not named <= set(self.reading.measurands):
            raise refusal(
                "reported-needs-measurands",
                f'{path} needs a column "measurand" with one of {listing(comparisons)} on '
                "every row.",
                file=str(path),
                measurands=list(comparisons),
            )
        return {name: frame if name in named else None for name, frame in frames.items()}


def _has_supported(stored: Mapping[str, Any]) -> bool:
    """Return whether a saved result has the supported uncertainties, as its findings tell."""
    if "findings" not in stored:
        return False
    several = "measurands" in stored
    each = findings_by_measurand(stored).values() if several else [stored_findings(stored)]
    return any(found.code == "supported-uncertainty" for own in each for found in own)


def _contents(c: Comparison) -> tuple[object, ...]:
    """Return all of a comparison that bears on its numbers."""
    return c.record["input_hash"], c.record["settings"], c.selection


def _skipped_by(typed: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the items of the option skip_measurands among some typed options."""
    return split_options(parsed(in_force(typed), ["skip_measurands"]))[0].skip_measurands


def _require_known(typed: Mapping[str, Any], readings: Sequence[Reading], file: PathLike) -> None:
    """Refuse to name a measurand that none of a link's files has. ``file`` is the last of them."""
    known = dict.fromkeys(name for reading in readings for name in reading.measurands)
    labels = Labels(known, next(iter(readings[-1].comparisons.values())).origin.axis)
    for name in labels.split(_skipped_by(typed)):
        labels.require(name, "skip_measurands", display_name(file))
    applied = {name for reading in readings for name in reading.sections.values()}
    for name in (name for name in sections_of(typed) if name not in applied):
        with in_section(name):
            labels.require(name, SECTIONS, display_name(file))


def _of_any_table(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a primary's typed options that hold for the regional tables too."""
    sections = {}
    for name, own in sections_of(typed).items():
        reset = [option for option in to_reset(own) if OPTIONS[option].describes_table]
        if kept := _of_any_table(own) | ({"reset": reset} if reset else {}):
            sections[name] = kept
    general = {name: value for name, value in typed.items() if OPTIONS[name].describes_table}
    return general | ({SECTIONS: sections} if sections else {})


def _failures_of_a_link(primary: Reading, regionals: Sequence[Reading], last_name: str) -> Failures:
    """Return the last regional table's failures, with the measurands that fail in another table."""
    *earlier, last = regionals
    failed = last.failed
    is_named = any(map(measurand_of, last.comparisons.values()))
    own = {artefact_key(name): name for name in last.comparisons}
    for reading in (primary, *earlier):
        if not is_named:  # It could be of any measurand, so also of one that has failed.
            reading.whole()
        for name, error in reading.failed.errors.items():
            if reading is not primary or artefact_key(name) in own:
                failed.errors.setdefault(own.get(artefact_key(name), name), error)
        failed.participants += reading.failed.participants
    if primary.published is not None:
        failed.participants += list(primary.published["participant"])
    for name, c in (item for reading in earlier for item in reading.comparisons.items()):
        if len(last.measurands) > 1 and measurand_of(c) and name not in last.measurands:
            failed.errors[name] = refusal(
                "regional-lacks-measurand", file=last_name, measurand=name
            )
    if not failed.survivors(last.comparisons):
        raise failed.error()
    return failed


def _refuse_median(command: str, options: Mapping[str, Any]) -> None:
    if options.get("median") and command not in ("fit", "check"):
        raise refusal(
            "median-only-in-fit",
            "The protocol asks for the median, which is no linear estimator, by an option that "
            f"only kcbayes fit can apply. Give {mention('estimator', 'median')} instead, or "
            'estimator = "median" in a protocol file.',
            command=command,
        )


def _read(
    file: PathLike, typed: Mapping[str, Any], reader: Callable[..., Reading], *sheet: Sheet | None
) -> Reading:
    """Read a file under the typed options, and search for a consistent subset or undo that."""
    general, sections = _as_keywords(typed), {}
    for name, own in sections_of(in_force(typed)).items():
        with in_section(name):
            sections[name] = _as_keywords(own)
            _require_subset(sections[name], [general | sections[name]])
    _require_subset(general, [general, *sections.values()])
    for_reader = _less_search(general)
    if sections:
        for_reader[SECTIONS] = {name: _less_search(own) for name, own in sections.items()}
    reading = reader(file, *sheet, **for_reader)

    def selected(turn: Measurand[Comparison]) -> Comparison:
        c, options = turn.given, general
        if turn.name in reading.sections:
            options = general | sections[reading.sections[turn.name]]
        if options.get(SUBSET) and not c.origin.is_blank:
            level = {} if options.get("level") is None else {"level": options["level"]}
            return largest_consistent_subset(c, **level)
        if SUBSET in options and not options[SUBSET] and c.selection and c.settings.select is None:
            plain = c.unselected()
            return plain.replace(exclude=c.settings.exclude) if "exclude" in options else plain
        return c

    # A published table has no comparisons.
    if reading.comparisons:
        reading.comparisons = each_measurand(reading.comparisons, selected, failed=reading.failed)
    return reading


def _as_keywords(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return the comparison's typed options as Python takes them, with None for each reset one."""
    options = parsed(in_force(typed), COMPARISON.keys() - {"reset", SECTIONS})
    return options | dict.fromkeys({*Settings.declared(), *_OF_THE_SEARCH} & {*to_reset(typed)})


def _less_search(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that the reader takes."""
    return {name: value for name, value in options.items() if name not in _OF_THE_SEARCH}


def _require_subset(options: Mapping[str, Any], users: Sequence[Mapping[str, Any]]) -> None:
    """Refuse a level that is none, or that none of its ``users`` needs for a subset."""
    if options.get("level") is None:
        return
    if not any(own.get(SUBSET) for own in users):
        text = f"{mention('level')} is that of {mention(SUBSET)}. Give both or neither."
        raise refusal("level-without-subset", text)
    check_number("level", options["level"], above=0, at_most=1 - 1e-9)
