"""``kc.findings`` on each kind of source."""

import pytest
import xarray as xr

import kcbayes as kc
from kcbayes.finding import note
from tests.cases import refused, single

OWN = note("own", "A note of the table.", row=2)


def codes(source):
    return [(found.code, found.where.get("measurand")) for found in kc.findings(source)]


@pytest.fixture
def each():
    return {"Pb": single([1, 2], 1).with_finding(OWN), "Cd": single([1, 9], 1)}


def test_a_result_has_its_comparisons_findings_and_its_answer(each, tmp_path):
    assert kc.findings(each["Pb"]) == [OWN]
    kc.save(fit := kc.fit(each["Pb"]), tmp_path / "fit.nc")
    assert codes(fit) == [("own", None), ("consistency", None)]
    assert kc.findings(kc.load(tmp_path / "fit.nc")) == kc.findings(fit)


def test_a_mapping_and_a_joint_result_name_each_measurand(each):
    assert kc.findings(each) == [OWN.at(measurand="Pb")]
    joint = kc.fit(each)
    assert codes(joint) == [("own", "Pb"), ("consistency", "Pb"), ("consistency", "Cd")]
    assert kc.findings({name: kc.fit(c) for name, c in each.items()}) == kc.findings(joint)


@pytest.mark.parametrize("chosen", ["Cd", ["Cd"]])
def test_a_selected_measurand_has_only_its_own(each, chosen):
    (found,) = kc.findings(kc.fit(each).sel(measurand=chosen))
    assert (found.where, found.data["answer"]) == ({"measurand": "Cd"}, "no")


def test_an_error_has_the_notes_before_it_and_then_its_faults(write):
    with pytest.raises(kc.InputError) as caught:
        kc.read(write("lab,value,u\nSüd,1,1\nB,2,-1\n".encode("cp1252")))
    guess, fault = kc.findings(caught.value)
    assert (guess.code, guess.level) == ("encoding-guessed", "note")
    assert (fault.code, fault.level, fault.where["row"]) == ("negative-uncertainty", "error", 3)


@pytest.mark.sampler
def test_a_posterior_has_them_too(each):
    posterior = kc.sample_posterior(each["Pb"], seed=1)
    assert {("own", None), ("convergence", None)} <= {*codes(posterior)}


@pytest.mark.parametrize(
    "source", [None, "fit.nc", [OWN], ValueError("x"), xr.Dataset(), xr.DataArray(1), {"Pb": 1}]
)
def test_anything_else_is_refused(source):
    with refused("no-findings"):
        kc.findings(source)


def test_a_finding_on_the_file_is_given_once_and_to_no_measurand(write):
    rows = [
        "measurand,participant,value,u",
        "Pb,A,1,1",
        "Pb,B,2,1",
        "Cd,A,1,1",
        "Cd,B,2,1",
        "Cd,C,,",
    ]
    each = kc.read_all(write("\n".join(rows)))
    for source in (each, kc.fit(each), kc.fit(each).sel(measurand="Pb")):
        (left_out,) = (f for f in kc.findings(source) if f.code == "not-measured")
        assert left_out.where["row"] == 6
        assert "measurand" not in left_out.where
