"""Links to published tables, to earlier links, and of several regional comparisons."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kcbayes as kc
from kcbayes.evaluation.request import Request
from kcbayes.evaluation.spelling import as_flag
from kcbayes.linking import solution
from kcbayes.wording.rounding import printable
from tests.cases import DATA, EXAMPLES, comparison, finding, found, refused
from tests.linking.test_linking import PRIMARY, REGIONAL
from tests.oracle import General, Oracle
from tests.report.reading import texts

THIRD = pd.DataFrame(
    {
        "participant": list("EGH"),
        "artefact": "q",
        "value": [3.0, 3.6, 2.1],
        "u_random": [0.2, 0.1, 0.3],
        "u_systematic": [0.5, 0.3, 0.2],
    }
)
WEIGHTS = {"A": 1, "B": 2, "C": 3, "D": 1}
ONE = PRIMARY.assign(artefact="x", value=[1.0, 1.2, 1.4, 1.1, 0.7, 0.6])
U_ONLY = ONE[[True, False, True, False, True, True]][["participant", "value"]].assign(
    u=[0.3, 0.2, 0.5, 0.25]
)


def assert_same(a, b, names=("doe", "u_doe", "bilateral", "u_bilateral", "chi2_link")):
    for name in names:
        np.testing.assert_allclose(a[name], b[name], atol=1e-7)


def test_a_chain_is_gls_on_all_three_tables(tmp_path):
    primary, regional, third = (
        comparison(PRIMARY, weights=WEIGHTS),
        *map(comparison, (REGIONAL, THIRD)),
    )
    joint = Oracle(pd.concat([PRIMARY, REGIONAL, THIRD]), WEIGHTS)
    kc.save(first := kc.link(primary, regional), tmp_path / "link.nc")
    for earlier in (first, tmp_path / "link.nc"):
        second = kc.link(earlier, third).sel(participant=["G", "H"])
        np.testing.assert_allclose(second["doe"], joint.estimate[-2:])
        np.testing.assert_allclose(second["u_doe"], joint.u[-2:])
    new = list("EFGH")
    both = kc.link(primary, [regional, third]).sel(participant=new, participant_regional=new)
    np.testing.assert_allclose(both["covariance_doe"], joint.covariance[-4:, -4:])


def test_a_common_standard_is_carried_across_the_link():
    tables = [
        t.assign(u_standard=0.4, traced=t.participant.map({"C": "N", "F": "N"}).fillna(""))
        for t in (PRIMARY, REGIONAL)
    ]
    shared = {"u_standard": ["traced"]}
    linked = kc.link(
        comparison(tables[0], shared=shared, weights=WEIGHTS), comparison(tables[1], shared=shared)
    )
    joint = General(pd.concat(tables), shared=shared, weights=WEIGHTS | {"E": 0, "F": 0})
    np.testing.assert_allclose(linked["u_doe"][-2:] ** 2, np.diag(joint.covariance)[-2:])


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        (ONE, []),
        (ONE, ["--weights", "equal", "--exclude", "C,D", "--dark", "0.2"]),
        (ONE, ["--weights", "A", "--offset", "1", "--instability", "0.1"]),
        (ONE, ["--relative", "--weights", "power-moderated"]),
        (U_ONLY, ["--weights", "cut-off", "--exclude", "B", "--unit", "mK"]),
        (U_ONLY, ["--bias", "none", "--dark", "reml"]),
        (U_ONLY, ["--reference", "1.00(5)"]),
    ],
)
def test_the_csv_of_a_fit_links_as_its_raw_table_does(table, flags, run, write):
    raw, regional = write(table.to_csv(index=False)), write(REGIONAL.to_csv(index=False), "r.csv")
    published = write(run("fit", raw, *flags, "--csv")[1], "published.csv")
    common = ["--correlation", "0.7", "--json", *[flag for flag in flags if flag == "--relative"]]
    results = []
    for arguments in (
        (raw, regional, *[f for f in flags if f != "--relative"]),
        (published, regional),
    ):
        status, out, err = run("link", *arguments, *common)
        assert status == 0, err
        results.append(xr.Dataset.from_dict(json.loads(out)))
    assert_same(*results)
    assert "warning" not in {each.level for each in kc.findings(results[1])}
    as_frame = kc.link(
        pd.read_csv(published), kc.read(regional, relative="--relative" in flags), correlation=0.7
    )
    assert_same(as_frame, results[0])


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("with_u", [True, False])
def test_a_whole_inverse_variance_table_needs_nothing_more(weighted, with_u):
    fit, regional = kc.fit(primary := comparison(U_ONLY)), comparison(REGIONAL)
    table = pd.DataFrame(
        {"participant": list("ABCD"), "doe": fit["doe"], "U": 2 * fit["u_doe"], "k": 2}
    )
    u_reference = fit["u_reference_value"].item() if with_u else None
    table = table.assign(weight=fit["weight"]) if weighted else table
    linked = kc.link(table, regional, correlation=0.5, u_reference=u_reference)
    assert_same(linked, kc.link(primary, regional, correlation=0.5))
    guesses = {
        "u-reference-from-weights": weighted and not with_u,
        "weights-from-u-reference": with_u and not weighted,
        "weights-from-published-doe": not (weighted or with_u),
        "published-taken-as-independent": False,
    }
    assert {code: bool(found(linked, code)) for code in guesses} == guesses


def test_a_table_headed_with_the_symbols_of_a_report_is_linked_to(write):
    """Four equal results with u(D) = 0.3 each have w = 1/4, and u² = 0.3² / (1 - w) = 0.12."""
    primary = write("Lab i,Di,Ui\nA,0.2,0.6\nB,-0.3,0.6\nC,0.4,0.6\nD,-0.3,0.6\n")
    regional = kc.read(write("lab,value,u\nA,5.0,0.4\nE,5.5,0.2\n", "regional.csv"))
    linked = kc.link(primary, regional, correlation=0.5, coverage_factor=2)
    assert found(linked, "read-as-doe")
    # D(E) = D(A) + y(E) - y(A), and D(A) holds the share 1 - w of A's primary error.
    covariance = 0.5 * (1 - 1 / 4) * np.sqrt(0.12) * 0.4
    u = np.sqrt(0.3**2 + 0.2**2 + 0.4**2 - 2 * covariance)
    both = linked.sel(participant=["A", "E"])
    np.testing.assert_allclose(both["doe"], [0.2, 0.2 + 5.5 - 5.0])
    np.testing.assert_allclose(both["u_doe"], [0.3, u])


def test_a_published_table_is_not_centred_again(run, write, tmp_path):
    regional = write("participant,value / mK,u / mK\nA,5,0.3\nZ,7,0.4\n", "regional.csv")
    for text in (
        "participant,doe,u\nA,1,0.5\nB,3,0.5\n",
        "Lab;D / µK;U(D) / µK (k = 2)\nA;1000;1000\nB;3000;1000\n",
        "participant,D,u(D)\nA,1,0.5\nB,3,0.5\n",
    ):
        _, out, err = run(
            "link", write(text), regional, "--correlation", 0, "--csv", "-o", tmp_path / "link.nc"
        )
        z = pd.read_csv(io.StringIO(out)).iloc[-1]
        assert [z.estimate, z.u**2] == pytest.approx([3, 0.5])
        guess = finding(kc.load(tmp_path / "link.nc"), "published-taken-as-independent")
        assert guess.worded(as_flag) in err


@pytest.mark.parametrize(
    ("columns", "code", "facts"),
    [
        ({"U": 1.0}, "published-needs-coverage-factor", {"option": "coverage_factor"}),
        ({"u": [1, -1]}, "published-bad-number", {"row": 1, "participant": "B", "role": "u"}),
        ({"u": 1, "include": ["yes", "?"]}, "published-bad-flag", {"row": 1, "role": "include"}),
        ({"u": 1, "participant": ["A", "a"]}, "published-bad-name", {"row": 1}),
        ({"u": 1, "weight": [1, 2]}, "published-weights-above-one", {"total": 3}),
        ({"u": 1, "unit": "kg"}, "published-unit-differs", {"unit": "kg", "regional_unit": "K"}),
        ({}, "published-lacks-columns", {}),
    ],
)
def test_bad_published_tables(columns, code, facts):
    table = pd.DataFrame({"participant": ["A", "B"], "doe": [1.0, 2.0]} | columns)
    with refused(code, **facts):
        kc.link(table, comparison(REGIONAL, unit="K"), correlation=0)


def test_a_saved_link_stays_a_link(run, tmp_path):
    tables = EXAMPLES / "link-published.csv", EXAMPLES / "link-regional.csv"
    saved, page = tmp_path / "link.nc", tmp_path / "link.html"
    linked = run("link", *tables, "--correlation", 0.8, "--csv", "-o", saved)[1]
    assert run("fit", saved, "--csv")[1] == linked
    assert "stored" in run("validate", saved, "--draws", 500, "--seed", 1, "--details")[1]
    with refused("command-takes-no-link") as error:
        Request.of("rehearse", saved, {})
    assert error.value.faults[0].worded(as_flag) in run("rehearse", saved)[2]
    assert run("report", saved, "--draws", 500, "--seed", 1, "--anonymise", "-o", page)[0] == 0
    text = page.read_text("utf-8")
    assert f">{kc.load(saved)['doe'].sel(participant='Reg3'):.2f}<".replace("-", "−") in text
    assert "Reg3" not in text
    assert "Lab7" not in text
    assert finding(kc.load(saved), "u-reference-from-weights").message.split(" If ")[0] in text
    assert finding(kc.load(saved), "link").details[0].code == "bilateral-across-link"
    with pytest.warns(UserWarning) as caught:  # noqa: PT030  (its words are a finding's)
        regional = kc.read(saved)
    assert finding(regional, "link-not-read").message in [str(each.message) for each in caught]


def test_the_bilateral_doe_across_a_link_can_depend_on_the_primary_weights():
    regional = comparison(REGIONAL)
    links = [kc.link(comparison(PRIMARY, weights=w), regional, correlation=0.3) for w in "AB"]
    assert abs(links[0]["bilateral"] - links[1]["bilateral"]).max() > 0.01


def test_the_monte_carlo_check_passes_a_chain_and_fails_a_wrong_one(monkeypatch):
    tables = (
        comparison(PRIMARY),
        [comparison(REGIONAL), comparison(THIRD.assign(participant=list("EAH")))],
    )
    linked = kc.link(*tables, correlation={"A": 0.9, "B": -0.3, "E": 0.6})
    assert kc.validate(linked, draws=20_000, seed=1)["passed"].all()
    altered = kc.validate(linked.assign(doe=linked["doe"] + 0.01), draws=100, seed=1)
    assert not altered["passed"].sel(check="stored")

    def forgetful(self, errors):
        steps, self.steps = self.steps, [step._replace(r=0 * step.r) for step in self.steps]
        covariance, self.steps = honest(self, errors), steps
        return covariance

    honest = solution.Linked._tied
    monkeypatch.setattr(solution.Linked, "_tied", forgetful)
    wrong = kc.validate(kc.link(*tables, correlation=0.9), draws=20_000, seed=1)
    assert not wrong["passed"].sel(check=["covariance", "bilateral"]).any()


def test_a_link_of_format_1_is_a_link():
    stored = kc.load(DATA / "format-1" / "link.nc")
    assert kc.validate(stored, draws=200, seed=1)["passed"].all()


def test_a_published_tables_findings_are_stored_and_come_back_in_a_longer_link(tmp_path):
    table = pd.DataFrame({"participant": ["A", "B"], "doe": [1.0, 2.0], "u": 300, "unit": "µK"})
    first = kc.link(table, comparison(REGIONAL, unit="mK"), correlation=0)
    kc.save(first, tmp_path / "link.nc")
    second = kc.link(tmp_path / "link.nc", comparison(THIRD, unit="mK"))
    assert finding(second, "published-converted").data == {"unit": "µK", "regional_unit": "mK"}


def test_the_notes_of_a_published_table_of_format_2_keep_their_level():
    table = pd.DataFrame({"participant": ["A", "B"], "doe": [1.0, 2.0], "u": 0.3})
    first = kc.link(table, comparison(REGIONAL), correlation=0)
    links = json.loads(first.attrs["links"])
    del links["published"]["findings"]
    links["published"]["notes"] = ["A note.", "Warning: a doubt."]
    second = kc.link(first.assign_attrs(links=json.dumps(links)), comparison(THIRD))
    stored = [(each.level, each.message) for each in found(second, "stored-note")]
    assert stored == [("note", "A note."), ("warning", "a doubt.")]


PLAIN = "participant,value / mK,u / mK\nA,5,0.3\nZ,7,0.4\n"


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("Lab,DoE,U / µK (k=2)\nA,1000,1000\nB,3000,1000\n", []),
        ("Lab,DoE,U (k=2)\n,µK,µK\nA,1000,1000\nB,3000,1000\nC,-,-\nKCRV,0,200\n", []),
        ("Lab,u(x),DoE,U(DoE) (k=2)\nA,0.6,1,1\nB,0.6,3,1\n", []),
        ("Lab,x - xref,U(x - xref)\nA,1,1\nB,3,1\n", ["--coverage-factor", 2]),
        ("Wer,Δ,u(Δ)\nA,1,0.5\nB,3,0.5\n", ["--column", "doe=Δ", "--column", "participant=Wer"]),
        ("measurand,Lab,DoE,u\nGa,A,1,0.5\nSn,A,9,0.5\n", ["--measurand", "Ga"]),
    ],
)
def test_published_tables_as_they_are_typed(text, flags, run, write, tmp_path):
    flags = [*flags, "-o", tmp_path / "link.nc"]
    status, out, err = run(
        "link", write(text), write(PLAIN, "r.csv"), "--correlation", 0, "--csv", *flags
    )
    assert status == 0, err
    z = pd.read_csv(io.StringIO(out)).iloc[-1]
    assert [z.estimate, z.u**2] == pytest.approx([3, 0.5])
    assert not found(kc.load(tmp_path / "link.nc"), "unused-coverage-factor")


@pytest.mark.parametrize(
    ("text", "regional", "status", "code", "facts"),
    [
        (
            "Lab,DoE × 10^-6,u × 10^-6\nA,1,1\n",
            PLAIN,
            2,
            "multiplied-or-not",
            {"column": "DoE × 10^-6"},
        ),
        ("All values in µK\nLab,DoE,u\nA,1,1\n", PLAIN, 2, "unit-only-in-remark", {"row": 1}),
        (
            "Lab,Deviation,u(Deviation)\nA,1,1\nB,2,1\n",
            PLAIN,
            0,
            "values-may-be-doe",
            {"column": "Deviation"},
        ),
        (
            "Lab,DoE,u\nA,1,1\nZ*,2,1\n",
            PLAIN,
            0,
            "similar-names-not-linked",
            {"participant": ("Z", "Z*")},
        ),
        (
            "Lab,DoE,u\nA,1,1\n",
            "measurand,lab,value,u\na,A,1,1\nb,A,1,1\n",
            2,
            "published-lacks-measurand-column",
            {"option": "measurand"},
        ),
        (
            "Lab,value,u\nA,1,1\n",
            "measurand,lab,value,u\na,A,1,1\nb,A,1,1\n",
            2,
            "primary-lacks-measurand",
            {"measurand": "a"},
        ),
        ("Lab,DoE,u\nA,1,0.301\nZ,2,0.399\n", PLAIN, 2, "link-correlation-too-high", {}),
        ("Lab,value,u\nA,1,0.29\nZ,2,0.41\n", PLAIN + "Y,1,1\n", 0, "negative-link-weight", {}),
    ],
)
def test_a_doubtful_link_says_so(text, regional, status, code, facts, run, write):
    primary, regional = write(text), write(regional, "r.csv")
    try:
        outcome = kc.link(primary, kc.read_all(regional), correlation=1)
    except kc.InputError as error:
        outcome = error
    doubt = finding(outcome, code)
    assert facts.items() <= {**doubt.where, **doubt.data}.items()
    ended, _, err = run("link", primary, regional, "--correlation", 1)
    assert ended == status
    assert doubt.worded(as_flag) in err


def test_a_link_keeps_the_uncertainty_that_the_power_moderated_mean_states():
    primary = comparison(U_ONLY.assign(value=[0, 3, -2, 1]), weights="power-moderated")
    linked = kc.link(primary, comparison(REGIONAL), correlation=0.5)
    np.testing.assert_allclose(linked["u_doe"][:2], kc.fit(primary)["u_doe_pmm"][:2])


def test_the_command_links_to_a_saved_link_and_to_several_regionals(run, write, tmp_path):
    tables = PRIMARY, REGIONAL, THIRD
    first, second, third = (write(t.to_csv(index=False), f"{i}.csv") for i, t in enumerate(tables))
    saved, joint = tmp_path / "link.nc", Oracle(pd.concat(tables), {"A": 1})
    primary = tmp_path / "primary.nc"
    assert run("fit", first, "--weights", "A", "-o", primary)[0] == 0
    assert run("link", primary, second, "-o", saved)[0] == 0
    for files in ([saved, third], [primary, second, third]):
        out = run("link", *files, "--csv")[1]
        rows = pd.read_csv(io.StringIO(out), index_col="name").loc[["G", "H"]]
        np.testing.assert_allclose(rows["estimate"], joint.estimate[-2:])
        np.testing.assert_allclose(rows["u"], joint.u[-2:])


def test_a_linking_name_with_a_line_break_is_reported(tmp_path):
    tables = (comparison(t.replace({"A": "A\nof x"})) for t in (PRIMARY, REGIONAL))
    kc.write_report(linked := kc.link(*tables), tmp_path / "link.html", draws=300, seed=1)
    (verdict,) = (each for each in kc.findings(linked) if each.level == "answer")
    assert verdict.places("participant") == ["A\nof x", "B"]
    assert printable(verdict.text) in texts((tmp_path / "link.html").read_text("utf-8"), "p")[1]
