"""The real server, on loopback, and requests to it."""

import http.client
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.cases import ROOT

BOUNDARY = "between-the-parts"
MULTIPART = {"Content-Type": f"multipart/form-data; boundary={BOUNDARY}"}


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def part(field, content, name=None):
    named = "" if name is None else f'; filename="{name}"'
    head = f'--{BOUNDARY}\r\nContent-Disposition: form-data; name="{field}"{named}\r\n\r\n'
    return head.encode() + (content.encode() if isinstance(content, str) else content)


def form(*parts):
    return b"\r\n".join([*parts, f"--{BOUNDARY}--\r\n".encode()])


def until(condition, seconds=60):
    """Wait for something that another process does. This is no test of its speed."""
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end
        time.sleep(0.05)
    return found


class Server:
    """``folder`` is its working directory, and takes its temporary files."""

    def __init__(self, folder, *arguments, errors=None, **environment):
        self.folder = folder
        self.process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "kcbayes",
                "serve",
                *(arguments or ["--no-browser", "--port", "0"]),
            ],
            stdout=subprocess.PIPE,
            stderr=errors,
            start_new_session=True,
            text=True,
            cwd=folder,
            env=os.environ | {"TMPDIR": str(folder), "PYTHONPATH": str(ROOT)} | environment,
        )
        self.address = self.process.stdout.readline().removesuffix("\n")
        port, self.token = re.fullmatch(
            r"http://127.0.0.1:(\d+)/\?token=([\w-]{32,})", self.address
        ).groups()
        self.port = int(port)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        if self.process.returncode is None:
            self.process.terminate()
            self.process.communicate()

    def ask(self, method, path, body=None, **headers):
        """A header of None is left out."""
        headers = {"Authorization": f"Bearer {self.token}", **MULTIPART} | headers
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            connection.request(method, path, body, {k: v for k, v in headers.items() if v})
            answer = connection.getresponse()
            return Answer(answer.status, answer.headers, answer.read())
        finally:
            connection.close()

    def api(self, command, path, protocol=None, name=None):
        parts = [part("file", Path(path).read_bytes(), name or Path(path).name)]
        parts += [] if protocol is None else [part("protocol", protocol)]
        return self.ask("POST", f"/api/{command}", form(*parts))

    def upload(self, path):
        return self.ask("POST", "/uploads", form(part("file", path.read_bytes(), path.name))).json[
            "key"
        ]

    def begin(self, task, table, **options):
        job = {"task": task, "files": {"table": table}, "options": options}
        return self.ask("POST", "/jobs", json.dumps(job))

    def news(self, job):
        return self.ask("GET", f"/jobs/{job}/after/0").json

    @property
    def workers(self):
        children = psutil.Process(self.process.pid).children()
        return [child for child in children if "spawn_main" in " ".join(child.cmdline())]

    def processor_seconds(self):
        return {worker.pid: worker.cpu_times().user for worker in self.workers}

    @property
    def files(self):
        return [path for path in self.folder.rglob("*") if path.is_file()]
