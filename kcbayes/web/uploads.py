"""The files that the page has sent. Each is kept under a name of ours, in a private folder."""

import re
import secrets
import shutil
import threading
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from kcbayes.files import Named, as_text
from kcbayes.web.bounds import MAX_UPLOADED_BYTES, MAX_UPLOADS, Refused

_LONGEST_NAME = 120


def plain_name(sent: str) -> str:
    """Return an upload's name without folders and control characters. It is only ever a label.

    >>> plain_name("../../results.csv"), plain_name("C:\\\\data\\\\a.xlsx"), plain_name("..")
    ('results.csv', 'a.xlsx', 'table')
    """
    name = "".join(filter(str.isprintable, as_text(re.split(r"[/\\]", sent)[-1]))).strip()
    return name[-_LONGEST_NAME:] if name.strip(".") else "table"


class Uploads:
    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._held: dict[str, tuple[Named, int]] = {}

    def add(self, name: str, content: BinaryIO, size: int) -> str:
        """Return the key of a new upload."""
        key = secrets.token_hex(16)
        file = Named(str(self._folder / key), plain_name(name))
        with self._lock:
            total = size + sum(size for _, size in self._held.values())
            if total > MAX_UPLOADED_BYTES or len(self._held) >= MAX_UPLOADS:
                raise Refused(
                    413,
                    f"The server holds up to {MAX_UPLOADS:,} uploads, of "
                    f"{MAX_UPLOADED_BYTES // 10**6:,} MB in all. Download what you need, and start "
                    "kcbayes serve again.",
                )
            self._held[key] = file, size
        try:
            with open(file, "wb") as target:
                shutil.copyfileobj(content, target)
        except OSError as error:
            self.remove(key)
            raise Refused(507, f"The upload cannot be kept: {error.strerror}.") from None
        return key

    def __getitem__(self, key: str) -> Named:
        if key not in self._held:
            raise Refused(404, "The server does not hold that file. Open it again.")
        return self._held[key][0]

    def remove(self, key: str) -> None:
        with self._lock, suppress(OSError):
            Path(self._held.pop(key)[0]).unlink()
