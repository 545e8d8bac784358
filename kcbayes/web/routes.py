"""The addresses. Those under /api are public; the others are the page's own, and may change."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, Response
from starlette.routing import Route

from kcbayes.finding import fault
from kcbayes.web.bounds import Refused
from kcbayes.web.examples import EXAMPLES, FOLDER
from kcbayes.web.guard import OF_A_REPORT, answer_to
from kcbayes.web.jobs import CANCELLED, Jobs
from kcbayes.web.rendering import first_page
from kcbayes.web.uploads import Forms, Uploads
from kcbayes.web.work import Failure, as_sent

_STATIC = {path.name: path for path in (Path(__file__).parent / "static").iterdir()}
# Python asks Windows for these, where other programs may have changed them.
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_BYTES = "application/octet-stream"


class Routes:
    """The handler of each address. ``app`` is the application that has them all."""

    def __init__(self, uploads: Uploads, jobs: Jobs, token: str) -> None:
        self._uploads, self._jobs, self._page = uploads, jobs, first_page(token)
        self._forms = Forms()
        routes = [
            *(
                Route(f"/api/{name}", self.api, methods=["POST"])
                for name in ("fit", "validate", "report")
            ),
            Route("/", self.page),
            Route("/static/{token}/{name}", self.static),
            Route("/alive", self.alive),
            Route("/examples/{name}", self.example, methods=["POST"]),
            Route("/uploads", self.upload, methods=["POST"]),
            Route("/jobs", self.begin, methods=["POST"]),
            Route("/jobs/{key}", self.cancel, methods=["DELETE"]),
            Route("/jobs/{key}/after/{seen:int}", self.news),
            Route("/jobs/{key}/downloads/{index:int}", self.download),
        ]
        handlers = dict.fromkeys([Refused, HTTPException, ClientDisconnect], _refusal)
        self.app = Starlette(routes=routes, exception_handlers=handlers)

    async def api(self, request: Request) -> Response:
        """Run a command on the form's table and protocol, and answer when it has ended."""
        task = f"api-{request.scope['path'].removeprefix('/api/')}"
        with ExitStack() as stack:
            files = {}
            async with self._forms.parts(request, ["file", "protocol"]) as parts:
                for field, part in parts.items():
                    key = await self._keep(part)
                    stack.callback(self._uploads.remove, key)
                    files["table" if field == "file" else field] = self._uploads[key]
            job = self._jobs.add(task, files, {})
            stack.callback(self._jobs.remove, job.key)
            while not (await run_in_threadpool(job.news, len(job.events)))["over"]:
                if await request.is_disconnected():
                    job.tell(CANCELLED)
        if job.failure:
            return answer_to(job.failure)
        if task == "api-report":
            return HTMLResponse(
                job.downloads[0].content, headers={"Content-Security-Policy": OF_A_REPORT}
            )
        return Response(job.downloads[0].content, media_type="application/json")

    async def page(self, request: Request) -> Response:
        return HTMLResponse(self._page)

    async def static(self, request: Request) -> Response:
        if (path := _STATIC.get(request.path_params["name"])) is None:
            raise HTTPException(404)
        return FileResponse(path, media_type=_TYPES[path.suffix])

    async def alive(self, request: Request) -> Response:
        return _json({})

    def example(self, request: Request) -> Response:
        if (example := EXAMPLES.get(table := request.path_params["name"])) is None:
            raise HTTPException(404)
        names = {"table": table, **example.files}
        files = {role: as_sent(name, (FOLDER / name).read_bytes()) for role, name in names.items()}
        about = {"options": example.options, "source": example.source, "part": example.part}
        return _json({"files": files, **about})

    async def upload(self, request: Request) -> Response:
        async with self._forms.parts(request, ["file"]) as parts:
            return _json({"key": await self._keep(parts["file"])})

    async def begin(self, request: Request) -> Response:
        try:
            asked = await request.json()
        except (ValueError, RecursionError):
            asked = None
        match asked:
            case {"task": str(task), "files": dict(keys), "options": dict(options)} if (
                "table" in keys
            ):
                files = {role: self._uploads[str(key)] for role, key in keys.items()}
                more = {k: asked[k] for k in ("tables", "view") if isinstance(asked.get(k), dict)}
                return _json({"key": self._jobs.add(task, files, options, **more).key})
        raise Refused(
            422, fault("incomplete-job", "A job needs its task, its table and its options.")
        )

    async def cancel(self, request: Request) -> Response:
        self._jobs.remove(request.path_params["key"])
        return _json({})

    def news(self, request: Request) -> Response:
        return _json(self._jobs[request.path_params["key"]].news(request.path_params["seen"]))

    async def download(self, request: Request) -> Response:
        downloads = self._jobs[request.path_params["key"]].downloads
        if (index := request.path_params["index"]) >= len(downloads):
            raise HTTPException(404)
        return Response(downloads[index].content, media_type=_BYTES)

    async def _keep(self, part: UploadFile) -> str:
        return await run_in_threadpool(
            self._uploads.add, part.filename or "", part.file, part.size or 0
        )


def _json(content: Any) -> Response:
    """Return JSON in ASCII, in which any text can be sent, even half of a surrogate pair."""
    return Response(json.dumps(content), media_type="application/json")


def _refusal(request: Request, error: Exception) -> Response:
    """Return the answer to a request that we or Starlette refused, or whose sender has gone."""
    if isinstance(error, HTTPException):
        # Starlette gives 400 to a form that it cannot read.
        status = 422 if error.status_code == 400 else error.status_code
        return answer_to(Failure(status, [fault("bad-request", error.detail or str(status))]))
    return answer_to(error.failure if isinstance(error, Refused) else CANCELLED)
