"""Read a file within the size limit, and write one so that the old one survives any failure."""

import itertools
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from kcbayes.errors import InputError
from kcbayes.limits import MAX_FILE_BYTES

PathLike: TypeAlias = str | os.PathLike[str]
STANDARD_INPUT = "-"


class KeptAside(InputError):
    """An output was locked, so the result is under another name, which the message gives."""


@dataclass(frozen=True)
class Named:
    """A file that messages and results know by another name than its path's."""

    path: str
    name: str

    def __fspath__(self) -> str:
        return self.path

    def __str__(self) -> str:
        return self.name


def display_name(path: PathLike) -> str:
    """Return the file's own name: results are circulated, and folders are private."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    if isinstance(path, Named):
        return path.name
    name = "standard input" if path == STANDARD_INPUT else Path(path).name or str(path)
    return as_text(name)


def as_text(typed: str) -> str:
    """Return an argument with the bytes that the locale could not decode as letters."""

    def letters(found: re.Match[str]) -> str:
        data = bytes(ord(character) & 0xFF for character in found[0])
        try:
            return data.decode("utf-8")
        except UnicodeError:
            return data.decode("cp1252", "replace")

    return re.sub("[\ud800-\udfff]", "\ufffd", re.sub("[\udc80-\udcff]+", letters, typed))


def read_bytes(path: PathLike) -> bytes:
    """Return the contents of a file, or of standard input for ``-``."""
    name = display_name(path)
    try:
        with nullcontext(sys.stdin.buffer) if path == STANDARD_INPUT else open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", "no file can have that name here")
        remedy = "Close any program that has it open." if isinstance(error, PermissionError) else ""
        raise InputError(
            f"Cannot read {path}: {reason}. Check the path. {remedy}".strip()
        ) from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{name} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    if not data.strip():
        raise InputError(f"{name} is empty. Save it again.")
    return data


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any long run, an output that cannot be written or that is an input."""
    target = Path(path)
    _check_writable(path)
    if target.exists():
        if any(os.path.exists(source) and target.samefile(source) for source in inputs):
            raise InputError(f"The output {path} would overwrite an input. Choose another name.")
        try:
            # On Windows a program locks what it has open, which the permissions do not show.
            with open(target, "r+b"):
                pass
        except OSError:
            raise InputError(f"{_in_use(path)} Close it there, or choose another name.") from None
    with _reported(path):
        _create_beside(target.resolve()).unlink()


def check_folder(path: PathLike) -> None:
    """Make a folder for outputs, and refuse one that cannot take them."""
    with _reported(path):
        Path(path).mkdir(parents=True, exist_ok=True)
        _create_beside(Path(path) / "any").unlink()


def _check_writable(path: PathLike) -> None:
    if os.path.exists(path) and not (os.path.isfile(path) and os.access(path, os.W_OK)):
        raise InputError(f"Cannot write {path}: it is not a writable file. Choose another name.")


def _in_use(path: PathLike) -> str:
    return f"Cannot replace {path}: it may be open in another program, such as Excel."


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary file, which takes the place of ``path`` once it is whole and on disk.

    If ``path`` is locked by then, the file gets another name, and ``KeptAside`` is raised.
    """
    _check_writable(path)
    target = Path(path).resolve()
    with _reported(path):
        temporary = _create_beside(target)
        try:
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            try:
                os.replace(temporary, target)
            except PermissionError:
                names = (target.with_stem(f"{target.stem}-{n}") for n in itertools.count(2))
                spare = next(name for name in names if not name.exists())
                shutil.move(temporary, spare)
                raise KeptAside(
                    f"{_in_use(path)} The new result was kept as {spare.name}, beside it."
                ) from None
        finally:
            temporary.unlink(missing_ok=True)


def write_bytes(path: PathLike, data: bytes | memoryview) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def write_all(outputs: Mapping[Path, bytes]) -> None:
    """Write files in order. One that is locked is kept aside, and does not cost the others."""
    locked = []
    for path, data in outputs.items():
        try:
            write_bytes(path, data)
        except KeptAside as error:
            locked.append(str(error))
    if locked:
        raise KeptAside("\n".join(locked))


def _create_beside(target: Path) -> Path:
    temporary = target.with_name(f".kcbayes-{secrets.token_hex(6)}.tmp")
    temporary.touch(exist_ok=False)
    return temporary


@contextmanager
def _reported(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {path}: {reason}. An earlier file is unchanged.") from None
