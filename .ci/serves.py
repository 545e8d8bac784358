"""An installed kcbayes, given as the argument, shows one of its examples on the page."""

import shutil
import subprocess
import sys

from playwright.sync_api import sync_playwright

chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])))
server = subprocess.Popen([sys.argv[1], "serve", "--no-browser"], stdout=subprocess.PIPE, text=True)
try:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_default_timeout(120_000)
        page.goto(server.stdout.readline())
        page.click('[data-example="ccqm-k25.csv"]')
        page.locator("#view").get_by_text("The reference value is 33.30").wait_for()
        page.set_input_files(
            "#table-file", {"name": "a", "mimeType": "", "buffer": b"A,1,1\nB,3,1"}
        )
        page.locator("#view").get_by_text("The reference value is 2.00").wait_for()
finally:
    server.terminate()
sys.exit(server.wait())
