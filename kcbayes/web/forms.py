"""Receive multipart forms: whole, with the expected parts, and not too many at a time."""

import io
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager

from python_multipart.multipart import parse_options_header
from starlette.datastructures import FormData, UploadFile
from starlette.requests import Request
from starlette.types import Message

from kcbayes.limits import MAX_FILE_BYTES
from kcbayes.web.bounds import MAX_TEXT_BYTES, MAX_UPLOADS_AT_ONCE, Refused
from kcbayes.web.guard import TOO_LARGE
from kcbayes.wording.phrases import listing

_TAIL = 1000


class Forms:
    def __init__(self) -> None:
        self._receiving = 0

    @asynccontextmanager
    async def parts(
        self, request: Request, fields: Collection[str]
    ) -> AsyncIterator[dict[str, UploadFile]]:
        """Yield a form's parts, whether they came as files or as text. One is ``file``."""
        if self._receiving >= MAX_UPLOADS_AT_ONCE:
            raise Refused(429, f"{self._receiving} uploads are under way. Wait for one to end.")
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
                    raise Refused(
                        422, "The multipart form is cut short: its last boundary is missing."
                    )
                yield _checked(form, fields)
        finally:
            self._receiving -= 1


def _checked(form: FormData, fields: Collection[str]) -> dict[str, UploadFile]:
    sent = [field for field, _ in form.multi_items()]
    if "file" not in sent or len(sent) > len({*sent} & {*fields}):
        raise Refused(
            422,
            "Send a multipart form with one part named file"
            + ", and perhaps one named protocol" * ("protocol" in fields)
            + f". This has {listing(map(ascii, sent)) or 'no part'}.",
        )
    parts = {field: _as_file(field, part) for field, part in form.items()}
    if (parts["file"].size or 0) > MAX_FILE_BYTES:
        raise Refused(413, TOO_LARGE)
    return parts


def _as_file(field: str, part: UploadFile | str) -> UploadFile:
    if not isinstance(part, str):
        return part
    content = part.encode()
    return UploadFile(io.BytesIO(content), size=len(content), filename=f"the {field}")
