"""Receive a multipart form, and keep each file under a name of ours, in a private folder."""

import io
import re
import secrets
import shutil
import threading
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from python_multipart.multipart import parse_options_header
from starlette.datastructures import FormData, UploadFile
from starlette.requests import Request
from starlette.types import Message

from kcbayes.files import Named, as_text
from kcbayes.finding import fault
from kcbayes.limits import MAX_FILE_BYTES
from kcbayes.web.bounds import (
    MAX_TEXT_BYTES,
    MAX_UPLOADED_BYTES,
    MAX_UPLOADS,
    MAX_UPLOADS_AT_ONCE,
    Refused,
)
from kcbayes.web.guard import TOO_LARGE

_LONGEST_NAME = 120
_TAIL = 1000
"""How many of a form's last bytes are searched for its last boundary."""


def plain_name(sent: str) -> str:
    """Return an upload's name without folders and control characters. It is only ever a label.

    >>> plain_name("../../results.csv"), plain_name("C:\\\\data\\\\a.xlsx"), plain_name("..")
    ('results.csv', 'a.xlsx', 'table')
    """
    name = "".join(filter(str.isprintable, as_text(re.split(r"[/\\]", sent)[-1]))).strip()
    return name[-_LONGEST_NAME:] if name.strip(".") else "table"


class Uploads:
    """The files that have been sent, by the keys that the page holds for them."""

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
                full = fault("uploads-full", count=MAX_UPLOADS, size=MAX_UPLOADED_BYTES)
                raise Refused(413, full)
            self._held[key] = file, size
        try:
            with open(file, "wb") as target:
                shutil.copyfileobj(content, target)
        except OSError as error:
            self.remove(key)
            raise Refused(507, fault("upload-not-kept", cause=error.strerror)) from None
        return key

    def __getitem__(self, key: str) -> Named:
        if key not in self._held:
            raise Refused(404, fault("upload-gone"))
        return self._held[key][0]

    def remove(self, key: str) -> None:
        with self._lock, suppress(OSError):
            Path(self._held.pop(key)[0]).unlink()


class Forms:
    """Receives multipart forms: whole, with the expected parts, and not too many at a time."""

    def __init__(self) -> None:
        self._receiving = 0

    @asynccontextmanager
    async def parts(
        self, request: Request, fields: Collection[str]
    ) -> AsyncIterator[dict[str, UploadFile]]:
        """Yield a form's parts, whether they came as files or as text. One is ``file``."""
        if self._receiving >= MAX_UPLOADS_AT_ONCE:
            raise Refused(429, fault("too-many-uploads", count=self._receiving))
        tail = b""

        async def receive() -> Message:
            nonlocal tail
            message = await request.receive()
            tail = (tail + message.get("body", b""))[-_TAIL:]
            return message

        self._receiving += 1
        try:
            async with Request(request.scope, receive).form(
                max_files=4, max_fields=4, max_part_size=2 * MAX_TEXT_BYTES
            ) as form:
                # The parser passes over a last part that has no end.
                boundary = parse_options_header(request.headers.get("content-type"))[1].get(
                    b"boundary"
                )
                if boundary and b"--%s--" % boundary not in tail:
                    raise Refused(422, fault("form-cut-short"))
                yield _checked(form, fields)
        finally:
            self._receiving -= 1


def _checked(form: FormData, fields: Collection[str]) -> dict[str, UploadFile]:
    """Return a form's parts, if one is ``file`` and each is one of ``fields``, sent once."""
    sent = [field for field, _ in form.multi_items()]
    if "file" not in sent or len(sent) > len({*sent} & {*fields}):
        raise Refused(422, fault("wrong-form-parts", sent=sent, taken=fields))
    parts = {field: _as_file(field, part) for field, part in form.items()}
    if (parts["file"].size or 0) > MAX_FILE_BYTES:
        raise Refused(413, TOO_LARGE)
    return parts


def _as_file(field: str, part: UploadFile | str) -> UploadFile:
    if not isinstance(part, str):
        return part
    content = part.encode()
    return UploadFile(io.BytesIO(content), size=len(content), filename=f"the {field}")
