"""The page under a protocol with sections, and with a stored result that has them."""

import html
import json
import re
import tomllib

import pytest
import xarray as xr

import kcbayes as kc
from tests.cases import refused
from tests.cli.test_sections import PROTOCOL, TABLE
from tests.web.working import opened, page_of_stored

SEED = {"seed": "1", "draws": "200"}


@pytest.fixture
def table(write):
    return write(TABLE, "t.csv")


@pytest.fixture
def options(write, tmp_path):
    """The page's choices once it has taken up the protocol."""
    return opened(tmp_path, write(PROTOCOL, "p.toml"))["options"] | SEED


@pytest.fixture
def stored(page, table, options, run, tmp_path):
    run("fit", table, "--config", "p.toml", "--seed", 1, "--draws", 200, "--output", "all.nc")
    return tmp_path / "all.nc"


def test_the_page_gives_the_numbers_of_the_protocol(page, table, options, stored, tmp_path):
    xr.testing.assert_equal(page(table, **options).fit, kc.load(stored))
    xr.testing.assert_equal(page_of_stored(tmp_path, stored)[0].fit, kc.load(stored))


@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize("more", [{}, {"measurand": "Hg"}, {"drop": "Alder"}], ids=str)
def test_its_command_and_protocol_repeat_them(is_stored, more, page, table, options, stored, run):
    expected = (work := page(table, **options, **more)).fit
    if is_stored:
        work, _ = page_of_stored(work.folder, stored, **more)
    protocol = tomllib.loads(work.save("protocol").read_text())
    assert protocol["measurand"]["Hg"]["estimator"].lower() == "median"
    assert run(*work.commands()[0], "--output", "typed.nc")[0] == 0
    xr.testing.assert_equal(kc.load("typed.nc"), expected)


def test_the_page_lists_the_sections_of_the_measurands_shown(page, table, options):
    def listed(**view):
        markup = page(table, **options).markup(**view)
        return re.findall(r"<li>(\w+):", re.search(r'(?s)<div id="sections">.*?</div>', markup)[0])

    assert listed() == ["Cd", "Pb", "Hg"]
    assert (listed(measurand="Hg"), listed(measurand="Zn")) == (["Hg"], [])


@pytest.mark.parametrize("option", ["weights", "Reference", "correlations"])
def test_a_section_that_is_sent_names_no_path(option, page, table, write, tmp_path):
    with refused("path-sent"):
        opened(tmp_path, write(f'[measurand.Pb]\n{option} = "t.csv"', "p.toml"))
    with refused("path-sent"):
        page(table, sections={"Pb": {option: "t.csv"}}).choices.request("fit")


@pytest.mark.slow
@pytest.mark.parametrize("has_sections", [False, True])
def test_adopted_advice_changes_only_its_measurand(has_sections, page, table, options):
    options = options if has_sections else SEED
    told = page(table, **options, candidates="knapp-hartung").told("advise", measurand="Cd")
    adopted = json.loads(html.unescape(re.search("data-adopt='([^']*)'", told["results"])[1]))
    found = page(table, **options | adopted).choices.request("fit").reading.comparisons
    estimators = [c.settings.estimator for c in found.values()]
    assert estimators == ["knapp-hartung", "gls", "median" if has_sections else "gls", "gls"]
    assert found["Cd"].excluded == (("Birch",) if has_sections else ())
