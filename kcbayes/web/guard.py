"""Let in only the holder of the token, from the page's own address, with a body of bounded size."""

import json
import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import fault
from kcbayes.limits import MAX_FILE_BYTES
from kcbayes.web.bounds import MAX_TEXT_BYTES, Refused
from kcbayes.web.work import Failure

HOST = "127.0.0.1"
TOO_LARGE = fault(
    "upload-too-large",
    f"The upload is larger than the limit of {MAX_FILE_BYTES // 10**6} MB.",
    limit=MAX_FILE_BYTES,
)
_TOO_MANY_CHOICES = fault(
    "too-many-choices", "The choices and the mended cells are too many to send."
)
_NO_TOKEN = fault(
    "wrong-token", "The token is missing or wrong. Use the address that kcbayes serve printed."
)
_NOWHERE = "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
OF_A_REPORT = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; {_NOWHERE}"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    f"img-src data:; connect-src 'self'; {_NOWHERE}",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """Stands before the routes. It refuses strangers, and gives every answer its headers."""

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app, self._token = app, token.encode()
        self._host = HOST if port == 80 else f"{HOST}:{port}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        request = HTTPConnection(scope)
        try:
            self._admit(request)
        except Refused as refusal:
            await answer_to(refusal.failure)(scope, receive, with_headers)
        else:
            await self._app(scope, _bounded(request, receive), with_headers)

    def _admit(self, request: HTTPConnection) -> None:
        headers, own = request.headers, f"http://{self._host}"
        if headers.getlist("host") != [self._host] or {*headers.getlist("origin")} - {own}:
            raise Refused(
                403, fault("foreign-page", f"kcbayes answers only its own page, at {own}.")
            )
        if not secrets.compare_digest(_token_of(request).encode(errors="replace"), self._token):
            raise Refused(401, _NO_TOKEN)


def _token_of(request: HTTPConnection) -> str:
    """Return the token in a request's header, or for the page and its files in the address.

    A browser sets no header for those, and a cookie would go to every other port.
    """
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    path: str = request.scope["path"]
    if path.startswith("/static/"):
        return path.split("/")[2]
    return request.query_params.get("token", "") if path == "/" else ""


def _bounded(request: HTTPConnection, receive: Receive) -> Receive:
    """Refuse a body by its stated length, or else as soon as too much of it has come."""
    if request.scope["path"] == "/jobs":
        most, too_large = MAX_TEXT_BYTES, _TOO_MANY_CHOICES
    else:
        most, too_large = MAX_FILE_BYTES + 2 * MAX_TEXT_BYTES, TOO_LARGE
    stated, count = int(request.headers.get("content-length", 0)), 0

    async def counted() -> Message:
        nonlocal count
        if stated <= most:
            part = await receive()
            count += len(part.get("body", b""))
            if count <= most:
                return part
        raise Refused(413, too_large)

    return counted


def answer_to(failure: Failure) -> Response:
    """Return the answer to a request that has failed. Its message is the command line's."""
    headers = {"WWW-Authenticate": "Bearer"} if failure.status == 401 else None
    content = json.dumps({"error": failure.worded(as_flag)})
    return Response(content, failure.status, headers, "application/json")
