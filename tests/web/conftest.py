from functools import partial

import pytest

from tests.web.serving import Server
from tests.web.tab import Tab
from tests.web.working import Page


@pytest.fixture
def page(tmp_path, monkeypatch):
    """Return the maker of a work without a browser. Its commands are run where its files go."""
    monkeypatch.chdir(tmp_path)
    return partial(Page, tmp_path)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def new_tab(browser, server, tmp_path, monkeypatch):
    """The commands that the page shows are run where its downloads go."""
    monkeypatch.chdir(tmp_path)
    context = browser.new_context(
        permissions=["clipboard-read", "clipboard-write"], viewport={"width": 1280, "height": 800}
    )
    tabs = []

    def new(of=server, script=None):
        tabs.append(Tab(context.new_page(), of, tmp_path, script))
        return tabs[-1]

    yield new
    context.close()
    assert [problem for tab in tabs for problem in tab.problems] == []


@pytest.fixture
def tab(new_tab):
    return new_tab()
