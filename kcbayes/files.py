"""Read a file within the size limit, and write one so that the old one survives any failure."""

import io
import itertools
import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias, TypeVar

from kcbayes.errors import InputError, refusal
from kcbayes.finding import Finding, fault
from kcbayes.limits import MAX_FILE_BYTES

PathLike: TypeAlias = str | os.PathLike[str]
Contents: TypeAlias = bytes | memoryview | Callable[[io.RawIOBase], None]
"""The bytes of a file, or a function that writes them, and may seek and read as it does so."""
STANDARD_INPUT = "-"
_Path = TypeVar("_Path", bound=PathLike)
_TEMPORARY = re.compile(r"\.kcbayes-[0-9a-f]{12}\.tmp")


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
        kind = type(path).__name__
        raise refusal("not-a-path", f"Expected the path of a file, not a {kind}.", kind=kind)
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
        text = f"Cannot read {path}: {reason}. Check the path."
        if is_denied := isinstance(error, PermissionError):
            text += " Close any program that has it open."
        raise refusal(
            "cannot-read", text, file=name, path=str(path), cause=reason, denied=is_denied
        ) from None
    if len(data) > MAX_FILE_BYTES:
        text = f"{name} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB."
        raise refusal("file-too-large", text, file=name, limit=MAX_FILE_BYTES)
    if not data.strip():
        raise refusal("empty-file", f"{name} is empty. Save it again.", file=name)
    return data


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any long run, an output that cannot be written or that is an input."""
    target = Path(path)
    _check_writable(path)
    if target.exists():
        if any(os.path.exists(source) and target.samefile(source) for source in inputs):
            text = f"The output {path} would overwrite an input. Choose another name."
            raise refusal("output-is-input", text, path=str(path))
        try:
            # On Windows a program locks what it has open, which the permissions do not show.
            with open(target, "r+b"):
                pass
        except OSError:
            text = f"{_in_use(path)} Close it there, or choose another name."
            raise refusal("output-in-use", text, path=str(path)) from None
    with _reported(path), _temporary_beside(target.resolve()):
        pass


def check_folder(path: PathLike) -> None:
    """Make a folder for outputs, and refuse one that cannot take them."""
    with _reported(path):
        Path(path).mkdir(parents=True, exist_ok=True)
        with _temporary_beside(Path(path) / "any"):
            pass


def _check_writable(path: PathLike) -> None:
    if os.path.exists(path) and not (os.path.isfile(path) and os.access(path, os.W_OK)):
        text = f"Cannot write {path}: it is not a writable file. Choose another name."
        raise refusal("output-not-writable", text, path=str(path))


def _in_use(path: PathLike) -> str:
    return f"Cannot replace {path}: it may be open in another program, such as Excel."


def write_bytes(path: PathLike, data: Contents) -> None:
    """Write a file whole or not at all. If it is locked, ``KeptAside`` is raised."""
    write_all({path: data})


def write_all(outputs: Mapping[_Path, Contents]) -> None:
    """Write files in order. One that is locked is kept aside, and does not cost the others."""
    for folder in {os.path.dirname(os.path.realpath(Path(path))) for path in outputs}:
        _remove_abandoned(Path(folder))
    locked: list[Finding] = []
    for path, data in outputs.items():
        _check_writable(path)
        with _reported(path):
            kept_as = _write(Path(path).resolve(), data)
        if kept_as is not None:
            text = f"{_in_use(path)} The new result was kept as {kept_as}, beside it."
            locked.append(fault("output-kept-aside", text, path=str(path), kept_as=kept_as))
    if locked:
        raise KeptAside(*locked)


def _write(target: Path, data: Contents) -> str | None:
    """Write a temporary file, which takes the target's place once it is whole and on disk.

    Return the name that the file got instead, if the target is locked by then.
    """
    with _temporary_beside(target) as (temporary, file):
        if callable(data):
            with open(file.fileno(), "r+b", buffering=0, closefd=False) as raw:
                data(unfailing := _Unfailing(raw))
            if unfailing.error is not None:
                raise unfailing.error
        else:
            file.write(data)
        file.flush()
        os.fsync(file.fileno())
        if sys.platform == "win32":
            file.close()  # Windows renames no open file.
        with suppress(FileNotFoundError):
            shutil.copymode(target, temporary)
        try:
            os.replace(temporary, target)
        except PermissionError:
            names = (target.with_stem(f"{target.stem}-{n}") for n in itertools.count(2))
            spare = next(name for name in names if not name.exists())
            shutil.move(temporary, spare)
            return spare.name
        except FileNotFoundError:
            # Another write took it for abandoned, in an instant in which it was not held.
            return _write(target, data)
    return None


class _Unfailing(io.RawIOBase):
    """A file for a library that does not survive a failed write, as HDF5 on a full disk.

    After a failure it goes on in memory, and keeps the ``error`` for when the library has finished.
    """

    def __init__(self, file: io.FileIO) -> None:
        self._file: io.FileIO | io.BytesIO = file
        self.error: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer) or 0

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while rest:
            try:
                rest = rest[self._file.write(rest) :]
            except OSError as error:
                self._go_on_in_memory(error)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self._go_on_in_memory(error)
            return self._file.truncate(size)

    def _go_on_in_memory(self, error: OSError) -> None:
        place = self._file.tell()
        self._file.seek(0)
        self._file, self.error = io.BytesIO(self._file.read()), error
        self._file.seek(place)


@contextmanager
def _temporary_beside(target: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """Yield the path of a new file in the target's folder, and that file, open and held."""
    temporary = target.with_name(f".kcbayes-{secrets.token_hex(6)}.tmp")
    try:
        with open(temporary, "x+b") as file:
            # Where a file system has no locks, no other write gets one either.
            with suppress(OSError):
                _hold(file)
            yield temporary, file
    finally:
        temporary.unlink(missing_ok=True)


def _hold(file: BinaryIO) -> None:
    """Lock a file until it is closed or the process ends. Raise ``OSError`` if another has it.

    Windows needs no lock, because it removes no file that is open.
    """
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_abandoned(folder: Path) -> None:
    """Remove the temporary files that killed writes have left: those that nobody holds."""
    with suppress(OSError):
        for name in filter(_TEMPORARY.fullmatch, os.listdir(folder)):
            with suppress(OSError):
                if stat.S_ISREG((folder / name).lstat().st_mode):
                    with open(folder / name, "r+b") as file:
                        _hold(file)
                    (folder / name).unlink()


@contextmanager
def _reported(path: PathLike) -> Iterator[None]:
    """Turn an ``OSError`` into an ``InputError`` that names the output."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error)
        text = f"Cannot write {path}: {reason}. An earlier file is unchanged."
        raise refusal("cannot-write", text, path=str(path), cause=reason) from None
