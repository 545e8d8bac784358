"""A tab of the page in Chromium, as its user handles it."""

import os
import shlex
from pathlib import Path


class Tab:
    """``problems`` gathers the console's messages, errors, dialogs and requests to anyone else."""

    def __init__(self, context, server, folder):
        self.page, self.folder, self.problems = context.new_page(), folder, []
        own = f"http://127.0.0.1:{server.port}/"
        self.page.set_default_timeout(90_000)
        self.page.on("console", lambda message: self.problems.append(message.text))
        self.page.on("pageerror", self.problems.append)
        self.page.on("dialog", self.problems.append)
        self.page.on(
            "request",
            lambda r: (
                r.url.startswith((own, f"blob:{own}", "data:")) or self.problems.append(r.url)
            ),
        )
        self.page.goto(server.address)

    def settled(self, panel="view"):
        """Wait for a panel's job, and return the text of its results."""
        self.page.wait_for_selector(f"#{panel}:not([data-busy])")
        return self.page.inner_text(f"#{panel}-results")

    def _opening(self, name, action):
        self.page.evaluate("document.getElementById('open').open = true")
        action()
        self.page.wait_for_selector("#open:not([open])")
        self.page.locator("#sheet b", has_text=name).wait_for()
        return self.settled()

    def open(self, path):
        return self._opening(path.name, lambda: self.page.set_input_files("#table-file", path))

    def example(self, name):
        return self._opening(name, lambda: self.page.click(f'[data-example="{name}"]'))

    def paste(self, text):
        def by_keyboard():
            self.page.evaluate("text => navigator.clipboard.writeText(text)", text)
            self.page.press("#pasted", "ControlOrMeta+v")

        return self._opening("pasted.txt", by_keyboard)

    def unfold(self):
        self.page.evaluate("document.querySelectorAll('#work details').forEach(x => x.open = true)")

    def set(self, name, value):
        """Change the control with this id, and return the results."""
        self.unfold()
        control = self.page.locator(f"#{name}")
        if isinstance(value, bool):
            control.set_checked(value)
        elif isinstance(value, Path):
            with self.page.expect_request(
                lambda r: '"task":"view"' in ((r.url.endswith("/jobs") and r.post_data) or "")
            ):
                control.set_input_files(value)
        elif control.evaluate("x => x.matches('select')"):
            control.select_option(value)
        else:
            control.fill(value)
            control.press("Enter")
        return self.settled()

    def tick(self, participant, is_in):
        self.page.get_by_role("checkbox", name=participant, exact=True).set_checked(is_in)
        return self.settled()

    def run(self, task):
        self.page.click(f'[data-task="{task}"]')
        return self.settled(task)

    def download(self, selector):
        with self.page.expect_download() as coming:
            self.page.click(selector)
        coming.value.save_as(path := self.folder / coming.value.suggested_filename)
        return path

    def table(self, title, panel="view"):
        found = self.page.locator(
            f"#{panel} table", has=self.page.locator(f"caption:text-is('{title}')")
        )
        return found.evaluate(
            "t => [...t.tBodies[0].rows].map(r => [...r.cells].map(c => c.textContent))"
        )

    def commands(self, panel="view"):
        """Return the arguments of each command that the panel shows."""
        lines = self.page.inner_text(f"#{panel} .command").splitlines()
        return [shlex.split(line)[1:] for line in lines]

    def photograph(self, name):
        """With SCREENSHOTS set to a folder, each step leaves its picture there."""
        if folder := os.environ.get("SCREENSHOTS"):
            self.page.screenshot(path=Path(folder) / f"{name}.png", full_page=True)
