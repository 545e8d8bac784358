"""Let in only the holder of the token, from the page's own address, with a body of bounded size."""

import json
import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from kcbayes.limits import MAX_FILE_BYTES
from kcbayes.web.bounds import MAX_TEXT_BYTES, Refused

HOST = "127.0.0.1"
TOO_LARGE = f"The upload is larger than the limit of {MAX_FILE_BYTES // 10**6} MB."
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
            await answer_to(request, refusal)(scope, receive, with_headers)
        else:
            await self._app(scope, _bounded(request, receive), with_headers)

    def _admit(self, request: HTTPConnection) -> None:
        headers, own = request.headers, f"http://{self._host}"
        if headers.getlist("host") != [self._host] or {*headers.getlist("origin")} - {own}:
            raise Refused(403, f"kcbayes answers only its own page, at {own}.")
        if not secrets.compare_digest(_token_of(request).encode(errors="replace"), self._token):
            raise Refused(
                401, "The token is missing or wrong. Use the address that kcbayes serve printed."
            )


def _token_of(request: HTTPConnection) -> str:
    """A browser sets no header for a page or its files. A cookie would go to every other port."""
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
        most, message = MAX_TEXT_BYTES, "The choices and the mended cells are too many to send."
    else:
        most, message = MAX_FILE_BYTES + 2 * MAX_TEXT_BYTES, TOO_LARGE
    stated, count = int(request.headers.get("content-length", 0)), 0

    async def counted() -> Message:
        nonlocal count
        if stated <= most:
            part = await receive()
            count += len(part.get("body", b""))
            if count <= most:
                return part
        raise Refused(413, message)

    return counted


def answer_to(_: HTTPConnection, refusal: Refused) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else None
    return Response(
        json.dumps({"error": refusal.message}), refusal.status, headers, "application/json"
    )
