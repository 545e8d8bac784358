import gc
import shutil

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from kcbayes.cli import main
from kcbayes.montecarlo.running import one_blas_thread

matplotlib.use("Agg")
# Searching the libraries' many objects for garbage is slow, and finds little.
gc.set_threshold(100_000)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Every test that needs a browser or a sampler is slow."""
    for item in items:
        if "browser" in item.fixturenames or item.get_closest_marker("sampler"):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True, scope="session")
def _parallel_tests_share_the_cores():
    with one_blas_thread():
        yield


@pytest.fixture(scope="module")
def browser():
    """Return Chromium. Only the tests that ask for it need Playwright."""
    from playwright.sync_api import sync_playwright

    names = "chromium", "chromium-browser", "google-chrome"
    if (found := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("no Chromium is on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture
def run(capsys):
    """Run a command, and return its status, output and error output."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
