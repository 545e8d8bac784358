"""From what the page holds to a request, and to the command that makes the same one."""

import os
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

from kcbayes.errors import InputError
from kcbayes.evaluation.options import COMPARISON, OPTIONS
from kcbayes.evaluation.protocol_file import gathered, named_files
from kcbayes.evaluation.request import Request
from kcbayes.evaluation.saved_choices import Held, changes, saved_choices
from kcbayes.evaluation.spelling import as_command, as_protocol
from kcbayes.files import Named
from kcbayes.io.reader import is_saved_result
from kcbayes.io.reading import Reading, Sheet
from kcbayes.web.bounds import MAX_TEXT_BYTES, check_effort
from kcbayes.web.work import Work
from kcbayes.wording.phrases import listing, suggestion

PRIMARY_K = "primary_k"
"""The coverage factor of the primary comparison's table, which is not that of the regional one."""


def from_afar(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return options that came over HTTP, if they reach nothing beyond their request."""
    if "scheduler" in typed:
        raise InputError("scheduler: a protocol that is sent here cannot name one. Leave it out.")
    if paths := [name for name, value in typed.items() if named_files({name: value})]:
        raise InputError(
            f"{listing(paths)}: a protocol that is sent here cannot name a path, and this is read "
            "as one. Give the values themselves, or on the page upload the file."
        )
    check_effort(typed)
    return dict(typed)


def sent_protocol(file: Named | None) -> dict[str, Any]:
    if file is not None and os.path.getsize(file) > MAX_TEXT_BYTES:
        raise InputError(f"A protocol may have up to {MAX_TEXT_BYTES // 10**6} MB.")
    is_blank = file is None or not Path(file).read_bytes().strip()
    return {} if is_blank else from_afar(gathered(file, {})[0])


def bounded(request: Request) -> Request:
    for saved in request.saved.values():
        check_effort({name: x for name, x in saved.items() if name not in request.options})
    return request


class Choices:
    """The table, the further files and the options of one tab."""

    def __init__(self, work: Work) -> None:
        self.table, self._options = work.files["table"], work.options
        self.files = {"table": self.table}
        for role, file in work.files.items():
            # A command tells its files apart by their names.
            taken = {other.name.casefold() for other in self.files.values()}
            name = f"{role}-{file.name}" if file.name.casefold() in taken else file.name
            self.files.setdefault(role, Named(file.path, name))
        self.stem = PurePath(self.table.name).stem.lstrip("-") or "table"
        self.protocol_name = f"{self.stem}.toml"
        self.saved: dict[str, Any] = {}

    def open_saved(self) -> Reading | None:
        """Take up the choices of a saved result, if the table is one, and return it as it is."""
        if not is_saved_result(self.table):
            return None
        request = Request.of("check", self.table, {})
        self.saved = saved_choices(request)
        return request.reading

    @property
    def shown(self) -> dict[str, Any]:
        """Every choice that is not the default, unchecked. A file's is the file."""
        uploads = {role: file for role, file in self.files.items() if role != "table"}
        merged = self.saved | dict(self._options) | uploads
        # There is always a seed, so that the command gives the same numbers.
        spare = merged.pop("spare_seed", None)
        merged["seed"] = spare if merged.get("seed", "") == "" else merged["seed"]
        return {k: v for k, v in merged.items() if v is not False and v not in ("", [], {}, None)}

    @cached_property
    def _wanted(self) -> dict[str, Any]:
        own = {k: v for k, v in self.shown.items() if k not in ("primary", "key", PRIMARY_K)}
        for unknown in own.keys() - OPTIONS.keys():
            raise InputError(f'"{unknown}" is not an option. {suggestion(unknown, OPTIONS)}')
        kept = {k: v for k, v in own.items() if isinstance(v, Named) or v == self.saved.get(k)}
        typed = {k: _typed(k, v) for k, v in own.items() if k not in kept}
        return kept | from_afar(gathered(None, typed)[0])

    @cached_property
    def _changes(self) -> dict[str, Any]:
        return changes(self.saved, self._wanted)

    def _flags(self, command: str) -> dict[str, Any]:
        declared = {name: OPTIONS[name].commands for name in self._changes}
        return {k: v for k, v in self._changes.items() if command in (declared[k] or [command])}

    def is_link(self, command: str) -> bool:
        """Advice and posteriors are for the table alone."""
        return "primary" in self.files and command in ("fit", "validate", "report")

    def request(self, command: str, sheet: Sheet | None = None) -> Request:
        if not self.is_link(command):
            return bounded(Request.of(command, self.table, self._flags(command), sheet))
        flags = self._link_flags(command) | (
            self._own_flags(command) if command == "report" else {}
        )
        request = Request.to_link(self.files["primary"], [self.table], flags, self._regional)
        return bounded(request)

    def _link_flags(self, command: str) -> dict[str, Any]:
        flags = {k: v for k, v in self._flags("link").items() if k not in COMPARISON}
        if PRIMARY_K in self.shown:
            flags["coverage_factor"] = _typed("coverage_factor", self.shown[PRIMARY_K])
        return flags | ({"validate": True} if command == "validate" else {})

    def _own_flags(self, command: str) -> dict[str, Any]:
        return {k: v for k, v in self._flags(command).items() if k not in COMPARISON}

    @property
    def _regional(self) -> dict[str, Any]:
        own = {name: value for name, value in self._changes.items() if name in COMPARISON}
        if PRIMARY_K in self.shown and "coverage_factor" not in self._wanted:
            own["reset"] = [*own.get("reset", []), "coverage_factor"]
        return own

    def protocol(self) -> tuple[bytes, list[str]]:
        """Return the protocol file, and what its user must know. That is also at its top."""
        typed = self._wanted | self._changes | self._regional
        typed = {name: x.value if isinstance(x, Held) else x for name, x in typed.items()}
        lost = listing(name for name, value in typed.items() if value is None)
        files = listing(name for name, value in typed.items() if isinstance(value, Named))
        notes = {
            "Warning: this protocol is from a stored result, and lacks how its table was read or "
            "mended" + f", and its {lost}" * bool(lost) + ".": is_saved_result(self.table),
            f"The protocol names a file for {files}, which must stand beside it. To take it up on "
            "the page again, remove that line and upload the file.": files,
            "The protocol is for the table alone. Give the primary comparison again.": self.is_link(
                "fit"
            ),
        }
        remarks = [text for text, holds in notes.items() if holds]
        return as_protocol({k: v for k, v in typed.items() if v is not None}, remarks), remarks

    def command(self, command: str, output: str | None = None) -> str:
        """Return the lines to type. They name the protocol file where no flags can say the same."""
        written = ["--output", output] if output else []
        if not self.is_link(command):
            flags = self._flags(command)
            return as_command(command, [self.table.name], flags, self.protocol_name, *written)
        tables, stored = [self.files["primary"].name, self.table.name], f"{self.stem}-link.nc"
        more = ["--regional-config", self.protocol_name] * bool(self._regional)
        more += ["--output", stored] if command == "report" else written
        lines = [as_command("link", tables, self._link_flags(command), self.protocol_name, *more)]
        if command == "report":
            flags = self._own_flags(command)
            lines.append(as_command(command, [stored], flags, self.protocol_name, *written))
        return "\n".join(lines)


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
        raise InputError(f'{name}: "{value}" is not a number. Write it like 1.5 or 1e6.') from None
