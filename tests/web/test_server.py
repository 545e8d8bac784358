"""The HTTP interface, and what it refuses."""

import asyncio
import ctypes
import http.client
import io
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import uvicorn

import kcbayes as kc
from kcbayes.evaluation.spelling import as_flag
from kcbayes.files import Named
from kcbayes.finding import fault
from kcbayes.web import jobs, uploads
from kcbayes.web.bounds import Refused
from kcbayes.web.choices import from_afar, protocol_in
from kcbayes.web.labels import as_control
from kcbayes.web.server import _listening
from kcbayes.web.work import Download
from tests.cases import EXAMPLES, FILES, refused
from tests.cli.broken_library import BROKEN_LIBRARIES, with_broken_scipy
from tests.cli.calling import call
from tests.web.serving import MULTIPART, Server, form, part, until

pytestmark = pytest.mark.slow

K25, SIR = EXAMPLES / "ccqm-k25.csv", EXAMPLES / "sir.csv"
TABLE = part("file", K25.read_bytes(), K25.name)
PROTOCOL = 'exclude = ["NRC"]\ndark = "reml"\nseed = 3\ndraws = 2000\n'


def words_for(code, spelling=as_flag, **options):
    """Return the message for options that the server must refuse with this code."""
    with refused(code) as caught:
        from_afar(options)
    return caught.value.faults[0].worded(spelling)


def code_of(failure):
    (only,) = failure.faults
    return only.code


@pytest.mark.parametrize(
    ("command", "table", "protocol"),
    [
        ("fit", SIR, ""),
        ("fit", FILES / "two-workbook.xlsx", 'weights = "equal"'),
        ("fit", EXAMPLES / "spectrum.csv", ""),
        ("fit", K25, "median = true\n" + PROTOCOL.replace('dark = "reml"', "")),
        ("validate", K25, PROTOCOL),
    ],
)
def test_the_answer_is_that_of_json(server, run, write, command, table, protocol):
    config = ["--config", write(protocol, "protocol.toml")] if protocol else []
    answer = server.api(command, table, protocol)
    assert (answer.status, answer.headers["Content-Type"]) == (200, "application/json")
    assert answer.json == json.loads(run(command, table, "--json", *config)[1])


def test_the_report_is_the_command_lines(server, run, write, tmp_path):
    parts = TABLE, part("protocol", PROTOCOL, "p.toml")
    answer = server.ask("POST", "/api/report", form(*parts))
    run("report", K25, "--config", write(PROTOCOL, "p.toml"), "-o", tmp_path / "report.html")
    assert answer.body == (tmp_path / "report.html").read_bytes()
    assert "script-src" not in (policy := answer.headers["Content-Security-Policy"])
    assert policy.startswith("default-src 'none'")


@pytest.mark.parametrize("rows", ["lab,value,u\nA,1,0.1\nB,x,0.1\n", "lab,value,U\nA,1,1\nB,2,1\n"])
def test_bad_input_has_the_command_lines_message(server, run, write, rows):
    table = write(rows)
    answer = server.api("fit", table)
    assert (answer.status, f"Error: {answer.json['error']}\n") == (422, run("fit", table)[2])


def wrong_parts(*sent):
    return fault("wrong-form-parts", sent=sent, taken=["file", "protocol"]).message


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (form(part("protocol", "")), wrong_parts("protocol")),
        (form(part("file", "a", "a.csv"), part("file", "b", "b.csv")), wrong_parts("file", "file")),
        (
            form(part("file", "a", "a.csv"), part("weights", "equal")),
            wrong_parts("file", "weights"),
        ),
        (form(part("file", "", "a.csv")), "a.csv"),
        (form(part("file", b"\x89HDF and no more", "a.nc")), "a.nc"),
        (b"no form at all", fault("bad-request", "multipart").message),
        (form(TABLE, part("protocol", "weights = 'equal'"))[:-4], fault("form-cut-short").message),
        (form(TABLE, part("protocol", "dark = 1" + "0" * 400)), "--dark"),
        (form(TABLE, part("protocol", r'encoding = "a\u0000"')), "encoding"),
    ],
    ids=range(9),
)
def test_a_bad_request(server, body, message):
    answer = server.ask("POST", "/api/fit", body)
    assert answer.status == 422
    assert message in answer.json["error"]
    assert str(server.folder) not in answer.json["error"]


@pytest.mark.parametrize(
    ("protocol", "code"),
    [
        ("=", "invalid-toml"),
        ("drak=1", "unknown-option"),
        ("offset = 1e308", "number-too-large"),
        ("#" * 1_000_001, "protocol-too-large"),
    ],
    ids=range(4),
)
def test_a_bad_protocol(server, write, protocol, code):
    with refused(code) as caught:
        kc.read(K25, **from_afar(protocol_in(Named(str(write(protocol)), "the protocol"))))
    answer = server.ask("POST", "/api/fit", form(TABLE, part("protocol", protocol)))
    assert (answer.status, answer.json["error"]) == (422, caught.value.faults[0].worded(as_flag))
    assert str(server.folder) not in answer.json["error"]


def test_the_server_words_a_finding_without_a_numerical_library():
    script = """
import sys
import kcbayes.web.server
from kcbayes.finding import fault
from kcbayes.web.guard import answer_to
from kcbayes.web.labels import as_control
from kcbayes.web.work import Failure
from kcbayes.wording.phrases import mention
text = mention("dark", "reml") + mention("columns", {"u": "x"}) + mention("relative", True)
failure = Failure(422, [fault("job-killed"), fault("any", text)])
answer_to(failure), failure.worded(as_control)
print(*{"numpy", "scipy", "pandas", "xarray", "matplotlib"} & sys.modules.keys())
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == []


def test_it_listens_on_loopback_alone(server):
    process = psutil.Process(server.process.pid)
    sockets = getattr(process, "net_connections", None) or process.connections
    assert [tuple(s.laddr) for s in sockets() if s.status == "LISTEN"] == [
        ("127.0.0.1", server.port)
    ]


@pytest.mark.parametrize("token", [None, "Bearer", "Bearer wrong", "Bearer é", "Basic TOKEN"])
def test_every_request_needs_the_token(server, token):
    token = token and token.replace("TOKEN", server.token)
    gets = ["/", "/?token=", "/?token=wrong", "/static/wrong/main.js", "/static/", "/nowhere"]
    gets += ["/alive", f"/alive?token={server.token}", "/jobs/any/downloads/0"]
    posts = ["/api/fit", "/api/validate", "/api/report", "/uploads", "/jobs", "/examples/sir.csv"]
    for method, paths in ("GET", gets), ("POST", posts), ("DELETE", ["/jobs/any"]):
        for path in paths:
            answer = server.ask(method, path, Authorization=token)
            assert (path, answer.status, [*answer.json]) == (path, 401, ["error"])


@pytest.mark.parametrize(
    ("header", "value", "status"),
    [
        ("Host", "127.0.0.1:PORT", 200),
        ("Host", "example.org:PORT", 403),
        ("Host", "127.0.0.1.example.org:PORT", 403),
        ("Host", "127.0.0.1", 403),
        ("Origin", "http://127.0.0.1:PORT", 200),
        ("Origin", "http://127.0.0.1:1", 403),
        ("Origin", "https://example.org", 403),
        ("Origin", "null", 403),
    ],
)
def test_another_host_or_origin_is_refused(server, header, value, status):
    sent = {header: value.replace("PORT", str(server.port))}
    body = form(TABLE)
    for answer in server.ask("GET", "/", **sent), server.ask("POST", "/api/fit", body, **sent):
        assert answer.status == status
        assert "Access-Control-Allow-Origin" not in answer.headers


def test_the_policy_is_strict(server):
    answer = server.ask("GET", f"/?token={server.token}", Authorization=None)
    policy = dict(
        x.strip().split(" ", 1) for x in answer.headers["Content-Security-Policy"].split(";")
    )
    assert {policy[name] for name in ("default-src", "frame-ancestors", "base-uri")} == {"'none'"}
    assert {*policy.values()} == {"'none'", "'self'", "data:"}
    assert [name for name, sources in policy.items() if sources == "data:"] == ["img-src"]
    assert (answer.headers["Cache-Control"], answer.headers["Set-Cookie"]) == ("no-store", None)


@pytest.mark.parametrize(
    "key", ["correlations", "weights", "reference", "random-covariance", "REPORTED"]
)
def test_a_protocol_names_no_path(server, write, key):
    path = write("participant,weight\nNRC,1\n", "private.csv")
    name = key.lower().replace("-", "_")
    sent = {name: str(path)}
    for named in path, "private.csv":
        answer = server.api("validate", K25, f"{key} = '{named}'")
        assert (answer.status, answer.json["error"]) == (422, words_for("path-sent", **sent))
    job = server.begin("validate", server.upload(K25), **sent).json["key"]
    assert until(lambda: server.news(job)["error"]) == words_for("path-sent", as_control, **sent)


def test_a_protocol_names_no_scheduler(server):
    with socket.create_server(("127.0.0.1", 0)) as own:
        own.setblocking(False)
        answer = server.api(
            "validate", K25, f'scheduler = "tcp://127.0.0.1:{own.getsockname()[1]}"'
        )
        assert (answer.status, answer.json["error"]) == (
            422,
            words_for("scheduler-sent", scheduler=""),
        )
        with pytest.raises(BlockingIOError):
            own.accept()


def test_an_uploads_name_is_no_path(server, tmp_path):
    for name in tmp_path / "out.csv", "../../out.csv", "..\\..\\out.csv":
        answer = server.api("fit", K25, name=str(name))
        assert json.loads(answer.json["attrs"]["input_table"])["name"] == "out.csv"
    assert server.api("fit", K25, name="-").status == 200
    assert not [*tmp_path.parent.rglob("out.csv")]
    assert server.ask("GET", f"/static/{server.token}/..%2Fguard.py").status == 404
    assert server.ask("POST", "/examples/..%2Fpyproject.toml").status == 404


def test_a_large_upload_is_refused_before_it_ends(server):
    headers = {"Authorization": f"Bearer {server.token}", **MULTIPART}
    answer = server.ask("POST", "/api/fit", b"", **{"Content-Length": str(10**10)})
    assert (answer.status, "100 MB" in answer.json["error"]) == (413, True)

    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    connection.request("POST", "/uploads", headers=headers | {"Transfer-Encoding": "chunked"})
    for chunk in part("file", "", "large.csv"), *[b"1" * 10**6] * 103:
        connection.send(b"%x\r\n%s\r\n" % (len(chunk), chunk))
    assert connection.getresponse().status == 413
    connection.close()
    assert not [file for file in server.files if file.stat().st_size > 10**7]


@pytest.mark.parametrize(
    "line", ["draws = 1e12", "draws = inf", "max_draws = 1e9", "workers = 1000"]
)
def test_the_effort_is_bounded(server, line):
    answer = server.api("validate", K25, line)
    expected = words_for("too-much-for-the-server", **tomllib.loads(line))
    assert (answer.status, answer.json["error"]) == (422, expected)


def test_the_effort_in_a_saved_result_is_bounded_too(server, tmp_path):
    result = kc.validate(kc.read(K25), draws=1000, seed=1)
    result.attrs["options"] = result.attrs["options"].replace('"draws": 1000', '"draws": 1e12')
    kc.save(result, path := tmp_path / "long.nc")
    expected = words_for("too-much-for-the-server", draws=1e12)
    assert server.api("validate", path).json["error"] == expected
    assert server.api("validate", path, "draws = 1000").status == 200


def test_jobs_are_bounded_and_one_that_is_killed_costs_no_other(tmp_path):
    with Server(tmp_path) as server:
        table = server.upload(SIR)
        first = server.begin("validate", table, draws="1e7").json["key"]
        until(lambda: server.news(first)["share"])
        for worker in server.workers:
            worker.kill()
        assert fault("job-killed").message == until(lambda: server.news(first)["error"])

        answers = [server.begin("validate", table, draws="1e7") for _ in range(14)]
        assert [answer.status for answer in answers] == [200] * 13 + [429]
        assert answers.pop().json["error"] == fault("too-many-jobs", count=13).message
        assert server.api("fit", K25).status == 200
        for answer in answers:
            server.ask("DELETE", f"/jobs/{answer.json['key']}")
        assert server.api("validate", K25, PROTOCOL).status == 200


def test_a_fault_of_our_own_leaves_the_server_running(server, tmp_path):
    result = kc.validate(kc.read(K25), draws=1000, seed=1)
    result.attrs["options"] = json.dumps({"figures": str(tmp_path / "figures")})
    kc.save(result, path := tmp_path / "odd.nc")
    answer = server.api("report", path)
    crash = fault("job-crashed", exception="TypeError")
    assert (answer.status, answer.json["error"]) == (500, crash.message)
    assert not (tmp_path / "figures").exists()
    assert server.api("fit", K25).status == 200


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has other signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_nothing_is_left_when_it_stops(tmp_path, name):
    server = Server(tmp_path, errors=subprocess.STDOUT)
    server.begin("validate", server.upload(SIR), draws="1e7")
    workers = server.workers
    assert [file.read_bytes() for file in server.files] == [SIR.read_bytes()]
    assert server.files[0].parent.stat().st_mode & 0o077 == 0
    with socket.create_connection(("127.0.0.1", server.port)) as halfway:
        headers = f"Host: 127.0.0.1:{server.port}\r\nAuthorization: Bearer {server.token}\r\n"
        headers += f"Content-Type: {MULTIPART['Content-Type']}\r\nContent-Length: 9999\r\n"
        halfway.sendall(f"POST /api/fit HTTP/1.1\r\n{headers}\r\n".encode() + TABLE)
        # A terminal's signals go to the workers too, which are still starting.
        send = os.killpg if name in ("SIGINT", "SIGHUP") else os.kill
        send(server.process.pid, getattr(signal, name))
        server.process.wait(60)
    # The workers share its output, so this waits for them too.
    assert server.process.communicate(timeout=60)[0] == ""
    assert server.process.returncode == (-9 if name == "SIGKILL" else 0)
    assert (len(workers), [*tmp_path.iterdir()]) == (3, [])


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for a browser is a shell's")
def test_the_browser_is_opened_at_the_address(tmp_path):
    opened = tmp_path / "opened"
    with Server(tmp_path, "--port", "0", BROWSER=f"sh -c 'echo $0 > {opened}' %s") as server:
        assert until(lambda: opened.exists() and opened.read_text()) == f"{server.address}\n"


def test_a_busy_port(run):
    with socket.create_server(("127.0.0.1", 0)) as own:
        status, out, err = run("serve", "--port", port := own.getsockname()[1], "--no-browser")
    assert (status, out) == (2, "")
    assert err == f"Error: {fault('unusable-port', port=port, cause=None).worded(as_flag)}\n"
    assert "65535" in run("serve", "--port", 70000)[2]


def test_the_usual_port_is_taken_if_it_is_free(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as own:
        monkeypatch.setattr("kcbayes.web.server._USUAL_PORT", usual := own.getsockname()[1])
        with _listening(None) as other:
            assert other.getsockname()[1] != usual
    with _listening(None) as listener:
        assert listener.getsockname()[1] == usual


def test_the_uploads_are_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(uploads, "MAX_UPLOADED_BYTES", 10)
    held = uploads.Uploads(tmp_path)
    first = held.add("a", io.BytesIO(b"123456"), 6)
    with pytest.raises(Refused) as caught:
        held.add("b", io.BytesIO(b"123456"), 6)
    assert code_of(caught.value.failure) == "uploads-full"
    assert Path(held[first]).read_bytes() == b"123456"
    held.remove(first)
    assert [Path(held[held.add("b", io.BytesIO(b"123456"), 6)])] == [*tmp_path.iterdir()]


def test_the_memory_for_results_is_bounded(tmp_path, monkeypatch):
    def make(pool, work, tell, is_over):
        tell(Download("result", bytes(work.options["size"])))
        return []

    def ended(size):
        job = held.add("validate", {}, {"size": size})
        until(job.is_over)
        return job

    monkeypatch.setattr(jobs.Pool, "make", make)
    monkeypatch.setattr(jobs, "MAX_RESULT_BYTES", 50)
    monkeypatch.setattr(jobs, "MAX_HELD_BYTES", 100)
    held = jobs.Jobs(tmp_path)
    oldest, *others, large = [ended(size) for size in (40, 40, 40, 51)]
    held.stop()
    assert (large.downloads, code_of(large.failure)) == ([], "result-too-large-to-hold")
    assert [held[job.key] for job in others] == others
    with pytest.raises(Refused) as caught:
        held[oldest.key]
    assert code_of(caught.value.failure) == "result-gone"


def test_the_uploads_at_once_are_bounded(server):
    headers = {"Authorization": f"Bearer {server.token}", "Content-Length": "9999", **MULTIPART}
    halfway = [http.client.HTTPConnection("127.0.0.1", server.port) for _ in range(16)]
    try:
        for connection in halfway:
            connection.request("POST", "/uploads", TABLE, headers)
        assert server.ask("GET", "/").status == 200  # By now it has seen the others.
        busy = fault("too-many-uploads", count=16)
        assert server.ask("POST", "/uploads", b"").json["error"] == busy.message
    finally:
        for connection in halfway:
            connection.close()
    until(lambda: server.ask("POST", "/uploads", form(TABLE)).status == 200)


@pytest.mark.parametrize(("line", "expected"), BROKEN_LIBRARIES)
def test_a_worker_that_cannot_load_a_library_says_so(tmp_path, line, expected):
    with Server(tmp_path, PYTHONPATH=with_broken_scipy(tmp_path, line)) as server:
        answers = [server.api(command, K25) for command in ("fit", "validate")]
    assert [(a.status, a.json["error"]) for a in answers] == [(500, expected.message)] * 2


def test_closing_a_console_of_windows_removes_the_uploads(tmp_path, monkeypatch):
    handlers, left = {}, []
    kernel = SimpleNamespace(SetConsoleCtrlHandler=lambda handler, _: handlers.update(own=handler))

    def serve(*_):
        (folder,) = tmp_path.iterdir()
        (folder / "upload").touch()
        for event in (0, 1, 2):  # Ctrl-C, Ctrl-Break, and closing
            assert not handlers["own"](event)
            left.append(folder.exists())

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.setattr(
        "kcbayes.web.server.sys", SimpleNamespace(platform="win32", stderr=sys.stderr)
    )
    monkeypatch.setattr("kcbayes.web.server._SIGNALS", ())
    monkeypatch.setattr("kcbayes.web.server._Server.run", serve)
    monkeypatch.setattr(jobs.Jobs, "start", lambda _: None)
    call("serve", "--no-browser")
    assert left == [True, True, False]


def test_the_event_loop_is_not_the_default_one(monkeypatch):
    class Default(asyncio.SelectorEventLoop):
        """Stands for the loop of Windows that can lose its listener."""

    async def serve(*_, **__):
        loops.append(type(asyncio.get_running_loop()))

    loops = []
    monkeypatch.setattr(uvicorn.Config, "get_loop_factory", lambda _: Default, raising=False)
    monkeypatch.setattr(uvicorn.Server, "serve", serve)
    monkeypatch.setattr("kcbayes.web.server._SIGNALS", ())
    monkeypatch.setattr(jobs.Jobs, "start", lambda _: None)
    call("serve", "--no-browser")
    assert loops == [asyncio.SelectorEventLoop]
