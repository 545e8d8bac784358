"""Listen on loopback until a signal comes, and leave nothing behind."""

import asyncio
import ctypes
import errno
import os
import secrets
import shutil
import signal
import socket
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import uvicorn

from kcbayes.errors import InputError, bad_option, refusal
from kcbayes.web.guard import HOST, Guard
from kcbayes.web.jobs import Jobs
from kcbayes.web.routes import Routes
from kcbayes.web.uploads import Uploads

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_USUAL_PORT = 8742
"""A browser keeps unsaved work for one port, and finds it after a restart only on that one."""
_SECONDS_TO_ANSWER = 1.0
_CTRL_CLOSE_EVENT = 2
"""Windows' number for a console that is closed. Logging off and shutting down have higher ones."""


def run(port: int | None, opens_browser: bool) -> None:
    """Serve the page until a signal comes. Port 0 takes a free one, and None the usual one."""
    token = secrets.token_urlsafe(32)
    with _listening(port) as listener, tempfile.TemporaryDirectory(prefix="kcbayes-") as folder:
        port, jobs = listener.getsockname()[1], Jobs(Path(folder))
        app = Guard(Routes(Uploads(Path(folder)), jobs, token).app, port, token)
        server = _Server(app, jobs)
        for name in filter(vars(signal).__contains__, _SIGNALS):
            signal.signal(getattr(signal, name), server.stop)
        address = f"http://{HOST}:{port}/?token={token}"

        def clear_up() -> None:
            jobs.stop()
            shutil.rmtree(folder, ignore_errors=True)

        try:
            with _before_the_console_closes(clear_up):
                jobs.start()
                print(address, flush=True)
                if sys.stderr.isatty():
                    print("The page is at that address, until you press Ctrl-C.", file=sys.stderr)
                if opens_browser:
                    threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
                server.run([listener])
        finally:
            jobs.stop()


@contextmanager
def _before_the_console_closes(clear_up: Callable[[], None]) -> Iterator[None]:
    """On Windows, call a function in another thread when the console is closed.

    Windows ends the process as soon as the console's handlers return. That is before Python runs
    its own handler of SIGBREAK.
    """

    def handle(event: int) -> bool:
        if event >= _CTRL_CLOSE_EVENT:
            clear_up()
        return False

    with ExitStack() as stack:
        if sys.platform == "win32":
            handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(handle)
            set_handler = ctypes.windll.kernel32.SetConsoleCtrlHandler
            set_handler(handler, True)
            stack.callback(set_handler, handler, False)
        yield


def _listening(port: int | None) -> socket.socket:
    if port is None:
        try:
            return _listening(_USUAL_PORT)
        except InputError:
            return _listening(0)
    if not 0 <= port < 2**16:
        raise bad_option("port", f"{port} is not from 0 to 65535.", "no-such-port", value=port)
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        is_busy = error.errno in (errno.EADDRINUSE, getattr(errno, "WSAEADDRINUSE", None))
        cause = None if is_busy else os.strerror(error.errno or 0)
        raise refusal("unusable-port", port=port, cause=cause) from None
    # asyncio does this only for its own sockets. Without it, each answer waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Server(uvicorn.Server):
    def __init__(self, app: Guard, jobs: Jobs) -> None:
        # A log of the requests would hold the token.
        config = uvicorn.Config(
            app, lifespan="off", ws="none", log_level="error", access_log=False, workers=1,
            proxy_headers=False, server_header=False, timeout_graceful_shutdown=5,
        )  # fmt: skip
        super().__init__(config)
        self._jobs = jobs

    def run(self, sockets: list[socket.socket] | None = None) -> None:
        """Serve with the same kind of event loop on every system.

        Windows' default one closes the listener if a connection is reset before it is accepted.
        """
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(self.serve(sockets))

    def stop(self, *_: object) -> None:
        self.should_exit = True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """End the jobs first, so that those who wait for one get an answer."""
        self._jobs.stop()
        asyncio.get_running_loop().call_later(_SECONDS_TO_ANSWER, self._hang_up)
        await super().shutdown(sockets)

    def _hang_up(self) -> None:
        for connection in [*self.server_state.connections]:
            connection.transport.abort()
