"""Read a file within the size limit, and write one so that the old one survives any failure."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from kcbayes.errors import InputError
from kcbayes.limits import MAX_FILE_BYTES

PathLike: TypeAlias = str | os.PathLike[str]
STANDARD_INPUT = "-"


def display_name(path: PathLike) -> str:
    """Return the file's own name: results are circulated, and folders are private."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    name = "standard input" if path == STANDARD_INPUT else Path(path).name or str(path)
    return os.fsencode(name).decode("utf-8", "replace")


def read_bytes(path: PathLike) -> bytes:
    """Return the contents of a file, or of standard input for ``-``."""
    name = display_name(path)
    too_large = InputError(f"{name} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    try:
        if path == STANDARD_INPUT:
            data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        elif os.path.getsize(path) > MAX_FILE_BYTES:
            raise too_large
        else:
            with open(path, "rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise too_large
    if not data.strip():
        raise InputError(f"{name} is empty. Save the table again.")
    return data


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any long run, an output that cannot be written or that is an input."""
    target = Path(path)
    if target.exists():
        if any(os.path.exists(source) and target.samefile(source) for source in inputs):
            raise InputError(f"The output {path} would overwrite an input. Choose another name.")
        if not target.is_file() or not os.access(target, os.W_OK):
            raise InputError(
                f"Cannot write {path}: it is not a writable file. Choose another name."
            )
    with _reported(path):
        _create_beside(target.resolve()).unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary file, which takes the place of ``path`` once it is whole and on disk."""
    check_output(path)
    target = Path(path).resolve()
    with _reported(path):
        temporary = _create_beside(target)
        try:
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)


def write_bytes(path: PathLike, data: bytes | memoryview) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(data)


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
