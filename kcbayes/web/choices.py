"""From what the page holds to a request, and to the command that makes the same one."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

from kcbayes.errors import bad_option, raise_faults, refusal
from kcbayes.evaluation.options import COMPARISON, OPTIONS
from kcbayes.evaluation.protocol_file import gathered, named_files, parsed
from kcbayes.evaluation.request import Request
from kcbayes.evaluation.spelling import as_command, as_flags, as_protocol, beside_protocol
from kcbayes.files import Named
from kcbayes.io.reading import Sheet
from kcbayes.web.bounds import MAX_TEXT_BYTES, check_effort
from kcbayes.web.further_files import KINDS
from kcbayes.web.labels import ASSIGNED, LINK, default_of
from kcbayes.web.tables import TABLE, WorkTable
from kcbayes.web.work import Work
from kcbayes.wording.phrases import listing, mention, suggestion

_ON_A_LINK = ("fit", "validate", "report", "export")
_NO_OPTIONS = (TABLE, "primary", LINK, "key", ASSIGNED)


def from_afar(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return options that came over HTTP, if they reach nothing beyond their request."""
    if "scheduler" in typed:
        text = "scheduler: a protocol that is sent here cannot name one. Leave it out."
        raise refusal("scheduler-sent", text, option="scheduler")
    if paths := [name for name, value in typed.items() if named_files({name: value})]:
        raise refusal(
            "path-sent",
            f"{listing(map(mention, paths))}: a protocol that is sent here cannot name a path, and "
            "this is read as one. Give the values themselves, or on the page choose the file.",
        )
    check_effort(typed)
    return dict(typed)


def protocol_in(file: Named | None) -> dict[str, Any]:
    """Return the unchecked options in an uploaded protocol file, which may be missing or blank."""
    if file is not None and os.path.getsize(file) > MAX_TEXT_BYTES:
        text = f"A protocol may have up to {MAX_TEXT_BYTES // 10**6} MB."
        raise refusal("protocol-too-large", text, limit=MAX_TEXT_BYTES)
    is_blank = file is None or not Path(file).read_bytes().strip()
    return {} if is_blank else gathered(file, {})[0]


def bounded(request: Request) -> Request:
    """Return a request, unless its saved result asks for more effort than the server gives."""
    for saved in request.saved.values():
        check_effort({name: x for name, x in saved.items() if name not in request.options})
    return request


def _without_empty(options: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in options.items() if v is not False and v not in ("", [], {}, None)}


class Choices:
    """The table, the further files and the options of one work.

    Attributes:
        tables: every file by its role.
        shown: every choice that is not the default, unchecked. A file is the value of its option.
    """

    def __init__(self, work: Work) -> None:
        self.tables: dict[str, WorkTable] = {}
        for role in dict.fromkeys([TABLE, *work.files]):
            # A command tells its files apart by their names.
            taken = {PurePath(x.original.name).stem.casefold() for x in self.tables.values()}
            file = work.files[role]
            name = (
                f"{role}-{file.name}" if PurePath(file.name).stem.casefold() in taken else file.name
            )
            if role not in (TABLE, LINK, "key", "previous", *KINDS):
                raise refusal("damaged-work")
            self.tables[role] = WorkTable(role, Named(file.path, name), work)
        self.table = self.tables[TABLE]
        self.stem = PurePath(self.table.original.name).stem.lstrip("-") or "table"
        self.options_name = f"{self.stem}-options.toml"
        given = dict(work.options) | {role: x.original for role, x in self.tables.items()}
        # There is always a seed, so that the command gives the same numbers.
        spare = given.pop("spare_seed", None)
        given["seed"] = spare if given.get("seed", "") == "" else given["seed"]
        given["anonymise"] = given.get("anonymise") or "key" in given
        self.shown = _without_empty(given)

    @cached_property
    def wanted(self) -> dict[str, Any]:
        """The choices as checked options, with the files as they are evaluated."""
        own = {k: v for k, v in self.shown.items() if k not in _NO_OPTIONS}
        files = {role: self.tables[role].file for role in own if role in self.tables}
        typed = checked({k: v for k, v in own.items() if k not in files})
        of_table, faults = self.table.options
        raise_faults(faults)
        of_protocol = parsed(typed, of_table.keys() & {"columns", "column_units"})
        return typed | files | of_table | {k: x | of_table[k] for k, x in of_protocol.items()}

    def flags(self, command: str, **more: Any) -> dict[str, Any]:
        """Return the options that a command takes, and ``more`` in their place."""
        own = {
            k: v for k, v in self.wanted.items() if command in (OPTIONS[k].commands or [command])
        }
        if command != "report":  # On the page, this option is the report's alone.
            own.pop("supported", None)
        return _without_empty(own | more)

    def digest(self, command: str) -> str:
        """Return what stays the same as long as a command's result does."""
        flags = self.flags(command)
        roles = [TABLE, *(role for role in flags if role in self.tables)]
        if self.is_link(command):
            flags = self._link_flags(command) | flags
            roles += [role for role in ("primary", LINK) if role in self.tables]
        own = {k: x for k, x in flags.items() if k not in roles and x != default_of(k, self.shown)}
        own = parsed(own, own) | {role: self.tables[role].digest for role in roles}
        for name in own.keys() & {"exclude", "drop"}:
            own[name] = sorted(own[name])
        return hashlib.sha256(ascii(sorted(own.items())).encode()).hexdigest()

    def is_link(self, command: str) -> bool:
        """Return whether a command runs on a link. Advice and posteriors never do."""
        return command in _ON_A_LINK and not self.tables.keys().isdisjoint(["primary", LINK])

    def request(self, command: str, sheet: Sheet | None = None, **more: Any) -> Request:
        """Read the files, and return a command's request. ``sheet`` is filled as reading goes."""
        if not self.is_link(command):
            return bounded(Request.of(command, self.table.file, self.flags(command, **more), sheet))
        flags = self._link_flags(command) | self._own_flags(command, more)
        if "primary" in self.tables:
            primary = self.tables["primary"].file
            return bounded(Request.to_link(primary, [self.table.file], flags, self._regional))
        request = Request.of("check", self.table.file, self._regional)
        return replace(request, options=flags).in_place_of_regional(self.tables[LINK].file)

    def _link_flags(self, command: str) -> dict[str, Any]:
        """Return the options of the link itself, on which a command is to run."""
        flags = {k: v for k, v in self.flags("link").items() if k not in COMPARISON}
        return flags | ({"validate": True} if command == "validate" else {})

    def _own_flags(self, command: str, more: Mapping[str, Any]) -> dict[str, Any]:
        """Return the options of a document, or else just ``more``."""
        own = self.flags(command, **more) if command in ("report", "export") else more
        return {k: v for k, v in own.items() if k not in COMPARISON or k == "measurand"}

    @property
    def _regional(self) -> dict[str, Any]:
        """The options of the table, which in a link is the regional comparison."""
        return {name: value for name, value in self.wanted.items() if name in COMPARISON}

    def options_file(self) -> bytes:
        """Return the file of options that a command names where no flags can say the same."""
        own = self._regional if self.is_link("fit") else self.wanted
        return as_protocol(own, [])

    def command(self, command: str, *words: str, **more: Any) -> str:
        """Return the lines to type, which end in some ``words``. A stored link has none."""
        table, config = self.table.file.name, self.options_name
        if not self.is_link(command):
            flags, own = self.flags(command, **dict.fromkeys(more)), _without_empty(more)
            return as_command(command, [table], flags, config, *as_flags(own), *words)
        if "primary" not in self.tables:
            return ""
        tables, stored = [self.tables["primary"].file.name, table], f"{self.stem}-link.nc"
        regional = ["--regional-config", config] if self._regional else []
        regional += beside_protocol(self._regional)
        link, own = self._link_flags(command), self._own_flags(command, more)
        if command not in ("report", "export"):
            return as_command("link", tables, link | own, config, *regional, *words)
        first = as_command("link", tables, link, config, *regional, "--output", stored)
        return f"{first}\n{as_command(command, [stored], own, config, *words)}"

    def named_in(self, command: str) -> dict[str, str]:
        """Return the names of the files that some lines need, by their roles."""
        files = {role: table.file.name for role, table in self.tables.items()}
        if self.options_name in command:
            return files | {"options": self.options_name}
        return {role: name for role, name in files.items() if role == TABLE or name in command}


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of some controls as typed options, if they are such as may be sent."""
    for unknown in options.keys() - OPTIONS.keys():
        text = f'"{unknown}" is not an option. {suggestion(unknown, OPTIONS)}'
        raise refusal("unknown-option", text, option=unknown)
    return from_afar(gathered(None, {k: _typed(k, v) for k, v in options.items()})[0])


def _typed(name: str, value: Any) -> Any:
    """Return a control's text as its flag would give it."""
    kind = OPTIONS[name].type
    if not isinstance(value, str) or kind not in (int, float, list[str]):
        return value
    if kind not in (int, float):
        return [value]
    try:
        number = Decimal(value.replace("−", "-"))
        is_whole = number.is_finite() and number.adjusted() < 40 and number == int(number)
        return int(number) if is_whole else float(number)
    except (InvalidOperation, ValueError):
        complaint = f'"{value}" is not a number. Write it like 1.5 or 1e6.'
        raise bad_option(name, complaint, "not-a-number") from None
