"""Links of mappings of measurands, which are matched by name."""

import pandas as pd
import pytest
import xarray as xr

import kcbayes as kc
from tests.cases import finding, found, refused, single

HEADER = "measurand,lab,value,u\n"
PRIMARY = HEADER + "Pb,A,1,0.3\nPb,B,1.2,0.2\nPb,C,0.7,0.4\nCd,A,5,0.1\nCd,B,5.5,0.3\nCd,D,4,0.5\n"
REGIONAL = HEADER + "Cd,A,2,0.2\nCd,X,2.4,0.3\nPb,A,7,0.3\nPb,B,7.1,0.3\nPb,Y,7.7,0.2\n"
THIRD = HEADER + "Pb,Y,3,0.2\nPb,Z,3.3,0.3\nCd,X,9,0.3\nCd,Z,8.1,0.3\n"
PUBLISHED = pd.DataFrame(
    {"measurand": ["Pb", "Pb", "Cd"], "participant": list("ABA"), "doe": [0.1, 0.3, 2], "u": 0.4}
)


@pytest.fixture
def paths(write):
    return [write(text, f"{k}.csv") for k, text in enumerate([PRIMARY, REGIONAL, THIRD])]


@pytest.fixture
def tables(paths):
    return [kc.read_all(path) for path in paths]


def assert_is_part(joint, name, own):
    part = joint.sel(measurand=name, drop=True).sel(own.indexes)
    xr.testing.assert_equal(part, own)


@pytest.mark.parametrize("count", [1, 2])
def test_each_measurand_is_linked_as_in_its_own_call(tables, count):
    primary, *regionals = tables[: count + 1]
    joint = kc.link(primary, regionals, correlation=0.5)
    assert list(joint["measurand"].values) == list(regionals[-1])
    for name, c in primary.items():
        assert_is_part(joint, name, kc.link(c, [own[name] for own in regionals], correlation=0.5))


def test_each_measurand_has_its_verdict(tables):
    joint = kc.link(*tables[:2], correlation=0.5)
    answers = {each.where["measurand"]: each.data["answer"] for each in found(joint, "link")}
    assert answers == {"Cd": "doubt", "Pb": "yes"}


def test_the_command_gives_the_same(paths, tables, run, tmp_path):
    assert run("link", *paths, "--correlation", 0.5, "-o", tmp_path / "link.nc")[0] == 0
    joint = kc.link(tables[0], tables[1:], correlation=0.5)
    xr.testing.assert_equal(kc.load(tmp_path / "link.nc"), joint)


def test_the_primary_may_be_a_path_a_fit_a_link_or_a_published_table(paths, tables):
    primary, regional, third = tables
    joint = kc.link(primary, regional, correlation=0.5)
    for given in (paths[0], kc.fit(primary)):
        xr.testing.assert_equal(kc.link(given, regional, correlation=0.5), joint)
    for given, last in ((joint, third), (PUBLISHED, regional)):
        further = kc.link(given, last, correlation=0.5)
        for name, c in last.items():
            assert_is_part(further, name, kc.link(given, c, correlation=0.5))


def test_a_mappings_own_keys_are_the_names():
    primary = {"a": single([0, 1], [1, 1]), "b": single([0, 3], [1, 2])}
    regional = {"b": single([0, 2, 4], [1, 1, 1]), "a": single([1, 2, 3], [1, 2, 1])}
    joint = kc.link(primary, regional, correlation=0)
    for name in "ab":
        assert_is_part(joint, name, kc.link(primary[name], regional[name], correlation=0))


def test_mappings_of_one_have_the_dimension_too(tables):
    primary, regional = ({"Pb": own["Pb"]} for own in tables[:2])
    for pair in ((primary, regional), (primary["Pb"], regional), (primary, regional["Pb"])):
        assert list(kc.link(*pair, correlation=0.5)["measurand"].values) == ["Pb"]


def test_a_measurand_without_a_partner_is_refused(tables):
    primary, regional, third = tables
    for lead in ({"Pb": primary["Pb"]}, primary["Pb"]):
        with refused("primary-lacks-measurand", measurand="Cd"):
            kc.link(lead, regional, correlation=0.5)
    with refused("primary-measurand-not-linked", measurand="Cd"):
        kc.link(primary, {"Pb": regional["Pb"]}, correlation=0.5)
    with refused("regional-lacks-measurand", measurand="Cd"):
        kc.link(primary, [regional, {"Pb": third["Pb"]}], correlation=0.5)
    with refused("published-lacks-measurand", measurand="Cd"):
        kc.link(PUBLISHED[:2], regional, correlation=0.5)
    with refused("published-lacks-measurand-column"):
        kc.link(PUBLISHED[:2].drop(columns="measurand"), regional, correlation=0.5)
    with refused("no-measurands"):
        kc.link({}, regional, correlation=0.5)


def test_an_error_names_its_measurand_unless_it_is_of_an_option(tables):
    with refused("link-needs-correlation", measurand="Cd", participant="A"):
        kc.link(*tables[:2])
    with refused("number-too-large", option="correlation") as caught:
        kc.link(*tables[:2], correlation=2)
    assert "measurand" not in finding(caught.value, "number-too-large").where
