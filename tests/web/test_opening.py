"""A stored result opens as a work that gives its numbers, and whose table can be edited."""

import json

import numpy as np
import pytest

import kcbayes as kc
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.measurand_results import joined
from kcbayes.evaluation.request import Request
from tests.cases import DATA, EXAMPLES, FILES, case, single
from tests.web.working import faulty_controls, opened, page_of_stored

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
K25 = EXAMPLES / "ccqm-k25.csv"


def assert_same_doe(found, expected):
    for name in "doe", "u_doe":
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-12)
    assert found["participant"].values.tolist() == expected["participant"].values.tolist()


@pytest.fixture
def reopened(tmp_path):
    def reopened(result, **more):
        kc.save(result, path := tmp_path / "stored.nc")
        return page_of_stored(tmp_path, path, **more)

    return reopened


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("format-*/**/*.nc")), ids=lambda p: str(p.relative_to(DATA))
)
def test_every_stored_kind_opens_with_the_fit_of_its_table(path, tmp_path):
    work, warnings = page_of_stored(tmp_path, path, seed="1", draws="200")
    expected = joined(evaluate(Request.of("fit", path, {"seed": 1, "draws": 200, "median": False})))
    assert_same_doe(work.fit, expected)
    assert (warnings, "results" in work.told()) == ([], True)


@pytest.mark.parametrize(
    "make",
    [
        lambda: case("loops"),
        lambda: case("two-loops", drift="per-artefact", weights="equal"),
        lambda: case("ccqm-k25", reference="33.1(2)", drop="NRC"),
        lambda: case("ccqm-k25", select="largest-en", dof=7, unit="W/(m K)"),
        lambda: kc.largest_consistent_subset(case("ccqm-k25"), level=0.001),
        lambda: case("star", relative=True, shared={"u_noise": "row", "u_standard": "traced_to"}),
        lambda: single(
            [1, 2, 4], [1, 1, 1], random_covariance=[[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
        ),
        lambda: kc.read_all(DATA / "pilot" / "analytes.csv", sections={"Pb": {"dark": "reml"}}),
        lambda: kc.read(FILES / "awkward" / "many-digits.csv"),
        lambda: kc.read(
            FILES / "awkward" / "minus-label.csv", columns={"participant": "Laboratory"}
        ),
        lambda: kc.read(FILES / "awkward" / "summary-row.csv", summary_rows="keep"),
        lambda: kc.read(FILES / "labels.csv"),
        lambda: kc.read(FILES / "two-wide.csv"),
    ],
    ids=range(13),
)
def test_a_fit_is_repeated(make, reopened):
    work, warnings = reopened(fit := kc.fit(make()))
    assert_same_doe(work.fit, fit)
    assert warnings == []


def test_typed_zeros_stay(reopened, write):
    work, _ = reopened(kc.fit(kc.read(write("lab,value,u\nA,1.50,0.10\nB,2,1e-1\n"))))
    rows = work.told()["grids"]["table"]["rows"]
    assert [rows[n]["cells"] for n in (2, 3)] == [["A", "1.50", "0.10"], ["B", "2", "1e-1"]]


def test_the_regional_table_of_a_stored_link_is_edited(reopened, write):
    primary = write("participant,doe,u\nA,0.5,0.3\nC,-0.5,0.3\n", "primary.csv")
    regional = kc.read(write("lab,value,u\nA,1.0,0.3\nB,3.0,0.4\n"))
    work, _ = reopened(kc.link(primary, regional, correlation=1))
    # A's error cancels, so B has its own result less A's, plus A's DoE in the primary.
    assert work.edit(["set", 3, 1, [["7"]]]).fit["doe"].sel(participant="B") == pytest.approx(6.5)
    assert work.options["correlation"] == "1"


@pytest.mark.parametrize("option", ["estimator", "weights"])
def test_a_users_function_is_not_replaced_in_silence(option, reopened):
    def mine(x, u, *_):
        return (x.mean(), 1.0) if option == "estimator" else 1 / u

    work, _ = reopened(kc.fit(case("ccqm-k25", **{option: mine}), draws=200, seed=1))
    told = work.told()
    assert ("results" in told, faulty_controls(told)) == (False, [option])


@pytest.mark.parametrize("own", [["equal", "as given"], {"ours": {"dark": 1.0}}])
def test_a_saved_advice_keeps_its_candidates_and_scenarios(own, reopened):
    options = {"candidates": own, "scenarios": {"heavy tails": 2.0}}
    request = reopened(kc.advise(K25, **options, draws=2, seed=1))[0].choices.request("advise")
    assert options.items() <= request.arguments(kc.advise, "advice", "ccqm-k25").items()


def test_a_stored_subset_is_searched_again(reopened, run):
    work, _ = reopened(kc.fit(kc.largest_consistent_subset(case("ccqm-k25"))), exclude=["IRMM"])
    typed = run("fit", K25, "--exclude", "IRMM", "--largest-consistent-subset", "--json")[1]
    assert work.fit["weight"].values.tolist() == json.loads(typed)["data_vars"]["weight"]["data"]


def test_an_ncb_file_becomes_a_table(page, tmp_path):
    found = opened(tmp_path, FILES / "one-nicob.ncb")
    assert_same_doe(page(found["files"]["table"]).fit, kc.fit(kc.read(FILES / "one-nicob.ncb")))


@pytest.mark.parametrize("path", sorted(FILES.glob("refused/*.csv")), ids=lambda path: path.name)
def test_a_table_that_can_be_mended_is_opened(path, tmp_path):
    assert opened(tmp_path, path)["role"] == "table"
