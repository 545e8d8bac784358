"""The page's tasks, called as the server calls them, without a server or a browser."""

import base64
import html
import re
import shlex
import tempfile
from pathlib import Path

from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.measurand_results import joined
from kcbayes.files import Named
from kcbayes.web.choices import Choices
from kcbayes.web.tasks import perform
from kcbayes.web.work import Download, Work


class Page:
    """A work. An option that is a path is a further file, and ``folder`` takes the jobs' files."""

    def __init__(self, folder, table, tables=None, **options):
        paths = {"table": table} | {k: v for k, v in options.items() if isinstance(v, Path)}
        self.files = {role: Named(str(file), file.name) for role, file in paths.items()}
        self.options = {k: v for k, v in options.items() if k not in paths}
        self.folder, self.tables = folder, tables or {}

    def work(self, task="view", **view):
        folder = Path(tempfile.mkdtemp(dir=self.folder)) / "job"
        return Work(task, self.files, self.options, folder, self.tables, view)

    @property
    def choices(self):
        (work := self.work()).folder.mkdir()
        return Choices(work)

    @property
    def fit(self):
        return joined(evaluate(self.choices.request("fit")))

    def told(self, task="view", **view):
        """Return a task's messages as one mapping, with its download under "file"."""
        messages, found = [], {}
        perform(self.work(task, **view), messages.append)
        for message in messages:
            if isinstance(message, Download):
                found["file"] = message
            elif isinstance(message, dict):
                found |= message
        return found

    def markup(self, **view):
        told = self.told(**view)
        return html.unescape(told["html"] + told.get("results", ""))

    def save(self, task, **view):
        """Put a download into the folder, and return its path."""
        name, content = self.told(task, **view)["file"]
        (path := self.folder / name).write_bytes(content)
        return path

    def commands(self, task="view", **view):
        """Save the files that a result offers, and return the arguments of its commands."""
        results = self.told(task, **view)["results"]
        for role in re.findall(r'data-role="(\w+)"', results):
            self.save("file", role=role)
        lines = html.unescape(re.search(r"(?s)<code>(.*)</code>", results)[1])
        return [shlex.split(line)[1:] for line in lines.splitlines()]

    def edit(self, *edits, role="table"):
        self.tables.setdefault(role, {}).setdefault("edits", []).extend(edits)
        return self

    def set_columns(self, role="table", **settings):
        """Give the columns, by their letters, their settings."""
        self.tables.setdefault(role, {})["columns"] = [*map(settings.get, "ABCDEFGHIJKLMNOP")]
        return self


def opened(folder, path, role="table"):
    """Return what a file brings, with the paths of any files that come of it."""
    found = Page(folder, path).told("open", role=role)["opened"]
    own = Path(tempfile.mkdtemp(dir=folder))
    for key, file in found["files"].items():
        found["files"][key] = own / file["name"]
        found["files"][key].write_bytes(base64.b64decode(file["content"]))
    return found


def page_of_stored(folder, path, **more):
    """Return the work that a stored result opens as, and any warnings on it."""
    found = opened(folder, path)
    page = Page(folder, **found["files"] | found["options"] | more)
    page.tables = {"table": {"columns": found["columns"]}}
    return page, found["notes"][1:]


def faulty_cells(told, role="table"):
    rows = told["grids"][role]["rows"].items()
    return [f"{'ABCDEFGH'[i]}{number}" for number, row in rows for i in row.get("faults", ())]


def asked_columns(told, role="table"):
    return [head["header"] for head in told["grids"][role]["heads"] if head["isAsked"]]


def asked_controls(told):
    return re.findall(r'id="asked-(\w+)-control"', told["html"])


def faulty_controls(told):
    pattern = r'id="\w+-(\w+)-control">(?:(?!-control">).)*?class="fault error"'
    return sorted({*re.findall(pattern, told["html"], re.DOTALL)})
