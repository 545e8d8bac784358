"""How long the page takes to follow a change for sir.csv, beside a whole kcbayes fit.

It needs Chromium. A time runs from the change to the frame that has the new plots and tables.
With a file's name, it also saves the README's picture there.
"""

import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

KCBAYES = [sys.executable, "-m", "kcbayes"]
SIR = Path(__file__).parents[1] / "examples" / "sir.csv"
REPEATS = 9
CHANGES = {
    "a participant is ticked out": ("participant-1", False),
    "equal weights": ("common-weights", "equal"),
    "power-moderated weights": ("common-weights", "power-moderated"),
    "τ by REML": ("common-dark", "reml"),
    "hierarchical-normal": ("common-estimator", "hierarchical-normal"),
    "hierarchical-skew-t": ("common-estimator", "hierarchical-skew-t"),
    "the largest consistent subset": ("common-select", "largest-consistent-subset"),
}
CHANGE = """async ([id, value]) => {
    const [control, view] = [document.getElementById(id), document.getElementById("view")];
    const property = control.type === "checkbox" ? "checked" : "value";
    const [before, began] = [control[property], performance.now()];
    control[property] = value;
    control.dispatchEvent(new Event("change", { bubbles: true }));
    const until = async (selector) => {
        while (view.matches(selector)) await new Promise((done) => setTimeout(done, 5));
    };
    await until(":has(.pending)");
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    const seconds = (performance.now() - began) / 1000;
    await until("[data-busy]");
    return [seconds, before];
}"""


def whole_command() -> float:
    began = time.perf_counter()
    subprocess.run([*KCBAYES, "fit", SIR], check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    command = statistics.median(whole_command() for _ in range(3))
    print(f"kcbayes fit: {command:.2f} s")
    began = time.perf_counter()
    server = subprocess.Popen(
        [*KCBAYES, "serve", "--no-browser", "--port", "0"], stdout=subprocess.PIPE, text=True
    )
    try:
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1280, "height": 1000})
            page.goto(address := server.stdout.readline())
            page.click('[data-example="sir.csv"]')
            page.wait_for_selector("#view figure")
            print(f"from the start to the first plot: {time.perf_counter() - began:.1f} s")
            for name, (control, value) in CHANGES.items():
                times = []
                for _ in range(REPEATS):
                    seconds, before = page.evaluate(CHANGE, [control, value])
                    times.append(seconds)
                    page.evaluate(CHANGE, [control, before])
                middle = statistics.median(times)
                print(f"{name}: {middle:.2f} s ({middle / command:.2f}), worst {max(times):.2f} s")
            for path in sys.argv[1:]:
                page = browser.new_page(viewport={"width": 1280, "height": 800})
                page.goto(address)
                page.click('[data-example="ccqm-k25.csv"]')
                page.wait_for_selector("#view figure")
                for change in ["column-C-unit", "ng/g"], ["common-dark", "reml"]:
                    page.evaluate(CHANGE, change)
                page.screenshot(path=path)
    finally:
        server.terminate()


if __name__ == "__main__":
    main()
