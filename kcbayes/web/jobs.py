"""The jobs and their results, which the server holds so that a page that is reloaded finds them."""

import secrets
import shutil
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from kcbayes.files import Named
from kcbayes.finding import fault
from kcbayes.web.bounds import MAX_HELD_BYTES, MAX_JOBS, MAX_RESULT_BYTES, MAX_RESULTS, Refused
from kcbayes.web.labels import as_control
from kcbayes.web.pool import Pool
from kcbayes.web.work import Download, Failure, Message, Share, Work

_URGENT = ("view", "open", "file", "protocol", "api-fit")
"""Someone waits for these, so they have workers of their own."""
_SECONDS_TO_WAIT = 0.4
CANCELLED = Failure(409, [fault("job-cancelled")])
_TOO_LARGE = Failure(422, [fault("result-too-large-to-hold", limit=MAX_RESULT_BYTES)])


class Job:
    """What the workers have told of one task so far.

    Attributes:
        events: for the page. The list only grows, so it can ask for those that it has not seen.
        size: of all that the job holds, in bytes.
        calls: how many calls to workers have yet to end, such as those that draw its pictures.
    """

    def __init__(self) -> None:
        self.key, self._began = secrets.token_hex(16), time.monotonic()
        self.events: list[Mapping[str, Any]] = []
        self.downloads: list[Download] = []
        self.failure: Failure | None = None
        self.size, self.calls = 0, 1
        self._share: float | None = None
        self._changed = threading.Condition()

    def is_over(self) -> bool:
        return self.failure is not None or not self.calls

    def tell(self, message: Message) -> None:
        with self._changed:
            if self.is_over():
                return
            if isinstance(message, Share):
                self._share = message.done
                return
            size = len(message.content if isinstance(message, Download) else str(message))
            if self.size + size > MAX_RESULT_BYTES:
                message, size = _TOO_LARGE, 0
            self.size += size
            if isinstance(message, Failure):
                self.failure = message
            elif isinstance(message, Download):
                self.events.append(
                    {"download": {"name": message.name, "index": len(self.downloads)}}
                )
                self.downloads.append(message)
            else:
                self.events.append(message)
            self._changed.notify_all()

    def count_calls(self, more: int) -> None:
        with self._changed:
            self.calls += more
            self._changed.notify_all()

    def news(self, seen: int) -> dict[str, Any]:
        """Return what has happened after the first events, waiting a moment for something to."""
        with self._changed:
            self._changed.wait_for(
                lambda: self.is_over() or len(self.events) > seen, _SECONDS_TO_WAIT
            )
            return {
                "events": self.events[seen:],
                "over": self.is_over(),
                "error": None if self.failure is None else self.failure.worded(as_control),
                "share": self._share,
                "seconds": time.monotonic() - self._began,
            }


class Jobs:
    """Every job by its key, and the two pools of workers: for urgent tasks, and for the rest."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._held: dict[str, Job] = {}
        self._pools = {True: Pool(folder, 2, 3, True), False: Pool(folder, 1, 3, False)}
        self._threads = {key: ThreadPoolExecutor(pool.most) for key, pool in self._pools.items()}
        self._is_stopped = False

    def start(self) -> None:
        for pool in self._pools.values():
            pool.start()

    def add(
        self,
        task: str,
        files: Mapping[str, Named],
        options: Mapping[str, Any],
        **more: Mapping[str, Any],
    ) -> Job:
        """Queue a job. The arguments are those of its ``Work``."""
        job, is_urgent = Job(), task in _URGENT
        with self._lock:
            if self._is_stopped:
                raise Refused(503, fault("server-stopping"))
            # The last few places are for the urgent ones.
            most = MAX_JOBS if is_urgent else MAX_JOBS - self._pools[True].most
            if sum(not each.is_over() for each in self._held.values()) >= most:
                raise Refused(429, fault("too-many-jobs", count=most))
            self._held[job.key] = job
            work = Work(task, files, options, self._folder / job.key, **more)
            self._threads[is_urgent].submit(self._make, job, work, is_urgent)
        return job

    def __getitem__(self, key: str) -> Job:
        if (job := self._held.get(key)) is None:
            raise Refused(404, fault("result-gone"))
        return job

    def remove(self, key: str) -> None:
        with self._lock:
            if (job := self._held.pop(key, None)) is not None:
                job.tell(CANCELLED)

    def stop(self) -> None:
        with self._lock:
            self._is_stopped = True
            for job in self._held.values():
                job.tell(Failure(503, [fault("server-stopped")]))
        for key, pool in self._pools.items():
            pool.stop()
            self._threads[key].shutdown()

    def _make(self, job: Job, call: Work | bytes, is_urgent: bool) -> None:
        """Have a worker make one call of a job, and queue the further calls that it returns."""
        further: list[bytes] = []
        try:
            further = self._pools[is_urgent].make(call, job.tell, job.is_over)
        except OSError as error:
            job.tell(Failure(503, [fault("no-worker", cause=error.strerror)]))
        if isinstance(call, Work):
            shutil.rmtree(call.folder, ignore_errors=True)
        with self._lock:
            further = [] if job.is_over() else further
            job.count_calls(len(further) - 1)
            for each in further:
                self._threads[is_urgent].submit(self._make, job, each, is_urgent)
            self._make_room(job)

    def _make_room(self, latest: Job) -> None:
        """Forget the oldest results, other than the latest, while too much is held."""
        for job in [job for job in self._held.values() if job.is_over() and job is not latest]:
            size = sum(each.size for each in self._held.values())
            if size > MAX_HELD_BYTES or len(self._held) > MAX_RESULTS:
                del self._held[job.key]
