"""A tab of the page in Chromium, as its user handles it."""

import os
import shlex
from contextlib import contextmanager
from pathlib import Path

PASTED = "Lab\tResult / mm\tU / µm\nAsh\t10.010\t20\nBirch, Inc\t10.040\t40\nCedar\t10.200\t20\n"
DOE = "Degrees of equivalence"
_PLACE = """x => [
    x.closest("[data-of-step]")?.dataset.ofStep.split(" "), x.closest("[data-of-check]")?.id
]"""
_UNFOLD = "x => { while ((x = x.parentElement.closest('details'))) x.open = true }"


def assert_printed(rows, out):
    printed = [" ".join(line.split()) for line in out.splitlines()]
    assert rows
    assert [row for row in rows if " ".join(" ".join(row).split()) not in printed] == []


class Tab:
    """``problems`` gathers the console's messages, errors and requests to anyone else.

    ``dialogs`` has the kind of each question that the browser has asked. All are answered with yes.
    """

    def __init__(self, page, server, folder, script=None):
        self.page, self.folder, self.problems, self.dialogs = page, folder, [], []
        own = f"http://127.0.0.1:{server.port}/"
        page.set_default_timeout(90_000)
        page.on(
            "console", lambda x: "net::ERR_CONNECTION" in x.text or self.problems.append(x.text)
        )
        page.on("pageerror", self.problems.append)
        page.on("dialog", lambda dialog: (self.dialogs.append(dialog.type), dialog.accept()))
        page.on(
            "request",
            lambda r: (
                r.url.startswith((own, f"blob:{own}", "data:")) or self.problems.append(r.url)
            ),
        )
        if script:
            page.add_init_script(script)
        page.goto(server.address)
        self.ready()

    def ready(self):
        self.page.wait_for_selector("body[data-at]")

    def reload(self):
        self.page.reload()
        self.ready()
        return self.settled()

    def settled(self, panel="view"):
        """Wait for a panel's job, and return the text of its results."""
        self.page.wait_for_selector(f"#{panel}:not([data-busy])", state="attached")
        return " ".join(self.page.text_content(f"#{panel}-results").split())

    def reach(self, selector):
        """Go to the step and open the folds that hold something, and return it."""
        found = self.page.locator(selector).first
        steps, check = found.evaluate(_PLACE)
        if steps and self.page.get_attribute("body", "data-at") not in steps:
            self.page.click("#go-start" if steps == ["start"] else f"#step-{steps[0]}")
        if check and self.page.is_hidden(f"#{check}"):
            self.page.click(f'.check:visible [data-check="{check}"]')
        found.evaluate(_UNFOLD)
        return found

    @contextmanager
    def changing(self):
        """Wait for a change that comes only once the server has looked into a file."""
        with self.page.expect_request(
            lambda r: '"task":"view"' in ((r.url.endswith("/jobs") and r.post_data) or "")
        ):
            yield

    def open(self, path):
        return self.set("table-file", path)

    def refused(self, name, path):
        """Give a file to the control with this id, and return the message that refuses it."""
        self.reach(f"#{name}").set_input_files(path)
        return self.page.inner_text(f"#notice .error:has-text('{path.name}')")

    def example(self, name):
        with self.changing():
            self.reach(f'[data-example="{name}"]').click()
        return self.settled()

    def paste(self, text, into="pasted"):
        self.page.evaluate("text => navigator.clipboard.writeText(text)", text)
        with self.changing():
            self.reach(f"#{into}").press("ControlOrMeta+v")
        return self.settled()

    def type(self, *keys):
        """Press keys such as Tab, and type any other text."""
        for key in keys:
            is_named = key.startswith(("Tab", "Enter", "Arrow", "Escape", "Shift+", "Control+"))
            (self.page.keyboard.press if is_named else self.page.keyboard.type)(key)
        return self.settled()

    def set(self, name, value):
        """Change the control with this id, and return the results."""
        control = self.reach(f"#{name}")
        if isinstance(value, bool):
            control.set_checked(value)
        elif isinstance(value, Path):
            with self.changing():
                control.set_input_files(value)
        elif control.evaluate("x => x.matches('select')"):
            control.select_option(value)
        else:
            control.fill(value)
            control.press("Enter")
        return self.settled()

    def click(self, selector):
        self.reach(selector).click()
        return self.settled()

    def tick(self, participant, is_in):
        self.reach(".boxes").get_by_role("checkbox", name=participant, exact=True).set_checked(
            is_in
        )
        return self.settled()

    def run(self, task):
        self.reach(f'[data-task="{task}"]').click()
        return self.settled(task)

    def download(self, selector):
        found = self.reach(selector)
        with self.page.expect_download() as coming:
            found.click()
        coming.value.save_as(path := self.folder / coming.value.suggested_filename)
        return path

    def document(self, task):
        path = self.download(f'[data-task="{task}"]')
        self.settled("download")
        self.settled()
        return path

    def chosen(self, name):
        """Return the words that a list shows."""
        return self.page.locator(f"#{name}").evaluate("x => x.selectedOptions[0].text")

    def is_in_view(self, selector):
        """Return whether the top of something can be seen without scrolling."""
        script = """x => {
            const { left, top } = x.getBoundingClientRect();
            return x.contains(document.elementFromPoint(left + 8, top + 8));
        }"""
        return self.page.locator(selector).first.evaluate(script)

    def is_outdated(self, panel):
        return self.page.get_attribute(f"#{panel} .outdated", "hidden") is None

    @property
    def grid(self):
        """The texts of the rows that have any, without their empty ends."""
        script = "all => all.map(r => [...r.querySelectorAll('input')].map(x => x.value).join('|'))"
        rows = self.page.locator("#grid tbody tr").evaluate_all(script)
        return [row.rstrip("|") for row in rows if row.strip("|")]

    @property
    def question(self):
        return self.page.text_content("#question").strip()

    def table(self, title, panel="view"):
        return self.page.locator(f'#{panel} table[aria-label="{title}"]').evaluate(
            "t => [...t.tBodies[0].rows].map(r => [...r.cells].map(c => c.textContent))"
        )

    def commands(self, panel="view"):
        """Save the files that the panel's commands need, and return the arguments of each."""
        for k in range(self.page.locator(f"#{panel} .same [data-get]").count()):
            self.download(f"#{panel} .same [data-get] >> nth={k}")
        lines = self.page.text_content(f"#{panel} .command").splitlines()
        return [shlex.split(line)[1:] for line in lines]

    def photograph(self, name):
        """With SCREENSHOTS set to a folder, each step leaves its picture there, wide and narrow."""
        if folder := os.environ.get("SCREENSHOTS"):
            size = self.page.viewport_size
            for width in 1280, 400:
                self.page.set_viewport_size({"width": width, "height": 800})
                self.page.screenshot(path=Path(folder) / f"{name}-{width}.png")
            self.page.set_viewport_size(size)
