"""Sections of a protocol file. The measure is a separate run of each measurand, with flags."""

import csv
import io
import json
import re
import shlex
import tomllib
import zipfile

import pytest
import xarray as xr
from matplotlib.figure import Figure

import kcbayes as kc
from kcbayes.evaluation.given_results import evaluations_in
from kcbayes.evaluation.protocol_file import gathered
from kcbayes.report.measurand_options import options_table
from tests.cases import refused
from tests.cli.calling import call

TABLE = """measurand,lab,value,u
Cd,Alder,1.0,0.1
Cd,Birch,1.2,0.2
Cd,Cedar,0.9,0.1
Cd,Dogwood,1.1,0.3
Pb,Alder,10,1
Pb,Birch,11,1
Pb,Cedar,19,1
Pb,Dogwood,12,2
Pb,Elm,9,2
Hg,Alder,52,1
Hg,Birch,51,2
Hg,Cedar,56,1
Hg,Elm,55,1
Zn,Alder,5,1
Zn,Birch,9,1
Zn,Cedar,4,2
Zn,Elm,7,1
"""
PROTOCOL = """dark = "reml"
exclude = ["Elm"]
[measurand.Hg]
estimator = "Median"
exclude = []
reset = "dark"
[measurand."Pb"]
largest-consistent-subset = true
level = 0.01
reset = ["dark"]
[measurand.Cd]
weights = "power-moderated"
exclude = "Birch"
reset = ["dark"]
"""
FLAGS = {
    "Cd": "--weights power-moderated --exclude Birch",
    "Pb": "--largest-consistent-subset --level 0.01 --exclude Elm",
    "Hg": "--estimator median",
    "Zn": "--dark reml --exclude Elm",
}
SEED = "--seed", 1, "--draws", 200


@pytest.fixture(autouse=True)
def _files(write, tmp_path, monkeypatch):
    write(TABLE, "t.csv")
    write(PROTOCOL, "p.toml")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def rows(run):
    """Return the filled cells of a CSV, less those on its method, by measurand or by ""."""

    def rows(*arguments):
        status, out, err = run(*arguments, "--csv")
        assert status == 0, err
        found = {}
        for row in csv.DictReader(io.StringIO(out)):
            name = row.pop("measurand", "")
            own = {
                k: v for k, v in row.items() if v and k not in ("tau", "scale_factor", "options")
            }
            found.setdefault(name, []).append(own)
        return found

    return rows


def alone(name):
    return "t.csv", "--measurand", name, *shlex.split(FLAGS[name])


@pytest.mark.parametrize(
    "command",
    [
        "fit",
        pytest.param("rehearse", marks=pytest.mark.slow),
        pytest.param("validate", marks=pytest.mark.slow),
        pytest.param("sensitivity leave-one-out", marks=pytest.mark.slow),
    ],
)
def test_each_measurand_has_the_numbers_of_a_separate_run(command, rows):
    command = command.split()
    together = rows(*command, "t.csv", "--config", "p.toml", *SEED, "--output", "all.nc")
    assert together == {name: rows(*command, *alone(name), *SEED)[""] for name in FLAGS}
    assert rows(*command, "all.nc") == together


def test_a_saved_fit_comes_apart_into_the_separate_fits(run):
    run("fit", "t.csv", "--config", "p.toml", *SEED, "--output", "all.nc")
    whole = kc.load("all.nc")
    assert whole["tau"].notnull().values.tolist() == [False, False, False, True]
    for name, e in evaluations_in(whole).items():
        run("fit", *alone(name), *SEED, "--output", "one.nc")
        xr.testing.assert_equal(e.result, one := kc.load("one.nc"))
        assert json.loads(e.result.attrs["settings"]) == json.loads(one.attrs["settings"])


@pytest.mark.slow
def test_a_saved_fit_is_judged_without_the_variables_of_other_methods(rows):
    rows("fit", "t.csv", "--config", "p.toml", *SEED, "--output", "all.nc")
    for name, found in rows("validate", "all.nc", *SEED).items():
        rows("fit", *alone(name), *SEED, "--output", "one.nc")
        assert found == rows("validate", "one.nc", *SEED)[""]


@pytest.mark.parametrize("name", FLAGS)
def test_the_flag_takes_a_measurand_with_its_section(name, rows):
    chosen = rows("fit", "t.csv", "--config", "p.toml", "--measurand", name, *SEED)
    assert chosen == rows("fit", *alone(name), *SEED)


def test_the_key_measurand_still_chooses_one(rows, write):
    write('measurand = "Zn"\ndark = "reml"\nexclude = "Elm"', "p.toml")
    assert rows("fit", "t.csv", "--config", "p.toml") == rows("fit", *alone("Zn"))


def test_sections_change_a_saved_result_as_they_do_its_table(rows):
    rows("fit", "t.csv", "--largest-consistent-subset", "--output", "subset.nc")
    more = "--config", "p.toml", *SEED
    rows("fit", "subset.nc", "--no-largest-consistent-subset", "--output", "plain.nc")
    assert rows("fit", "plain.nc", *more) == rows("fit", "t.csv", *more)


def test_a_section_gives_up_the_general_subset(rows, write):
    write(
        "largest_consistent_subset = true\nlevel = 0.1\n"
        "[measurand.Pb]\nlargest_consistent_subset = false",
        "p.toml",
    )
    found = rows("fit", "t.csv", "--config", "p.toml")
    assert float(found["Pb"][0]["estimate"]) == pytest.approx((40 + 21 / 4) / 3.5)
    subset = "--largest-consistent-subset", "--level", 0.1
    assert found["Hg"] == rows("fit", "t.csv", *subset)["Hg"]


def test_a_flag_overrides_the_sections_with_a_warning(rows):
    (warning,) = gathered("p.toml", {"exclude": ["Alder"], "seed": 1})[1]
    assert (warning.code, warning.level) == ("flag-overrides-sections", "warning")
    assert warning.where == {"option": "exclude", "measurand": ("Hg", "Cd")}
    found = rows("fit", "t.csv", "--config", "p.toml", "--exclude", "Alder", *SEED)
    assert found["Hg"] == rows("fit", *alone("Hg"), "--exclude", "Alder", *SEED)[""]
    assert gathered("p.toml", {"reset": ["weights"]})[1][0].where["measurand"] == "Cd"
    general = rows("fit", "t.csv", "--dark", "reml", "--exclude", "Elm")
    assert rows("fit", "t.csv", "--config", "p.toml", "--reset", "sections") == general


def test_a_number_names_its_measurand_in_any_form(rows, write):
    write("length / mm,lab,value,u\n6,A,1,1\n6,B,3,1\n0.5,A,1,1\n0.5,B,3,1\n", "t.csv")
    write('columns = {measurand = "length / mm"}\n[measurand."0.50 mm"]\nexclude = "A"', "p.toml")
    found = rows("fit", "t.csv", "--config", "p.toml")
    assert [float(own[0]["estimate"]) for own in found.values()] == pytest.approx([2, 3])


def test_paths_in_a_section_are_relative_to_the_file(rows, write, tmp_path):
    (tmp_path / "in").mkdir()
    write("participant,weight\nAlder,1\nBirch,3\n", "in/w.csv")
    write("value,u\n50,0.5\n", "in/r.csv")
    write('[measurand.Pb]\nweights = "w.csv"\n[measurand.Hg]\nreference = "r.csv"', "in/p.toml")
    found = rows("fit", "t.csv", "--config", "in/p.toml")
    assert [float(found[x][0]["estimate"]) for x in ("Pb", "Hg")] == pytest.approx([10.75, 50])
    with pytest.raises(kc.InputError):
        call("fit", "t.csv", "--config", "in/p.toml", "--output", "in/w.csv")


def test_one_measurand_drifts_and_another_is_an_angle(rows, write):
    write(
        "measurand,lab,value,u,date\nx,A,1,1,2020-01-01\nx,B,5,1,2020-06-01\nx,A,4,1,2021-01-01\n"
        "y,A,359,1,2020-01-01\ny,B,3,1,2020-06-01\n",
        "t.csv",
    )
    write('[measurand.x]\ndrift = "common"\n[measurand.y]\nperiod = 360', "p.toml")
    assert rows("fit", "t.csv", "--config", "p.toml") == {
        "x": rows("fit", "t.csv", "--measurand", "x", "--drift", "common")[""],
        "y": rows("fit", "t.csv", "--measurand", "y", "--period", 360)[""],
    }


@pytest.mark.parametrize(
    ("protocol", "code", "facts"),
    [
        ("[measurand.Pbb]", "unknown-measurand", {"measurand": "Pbb"}),
        ('[measurand.Pb]\n[measurand."Pb "]', "two-sections", {"other": "Pb"}),
        ("[measurand.Pb]\n[measurand.Pb]", "invalid-toml", {}),
        ('measurand = "Pb"\n[measurand.Pb]', "invalid-toml", {"option": "measurand"}),
        ("[measurand]\ndark = 1", "not-a-section", {"name": "dark"}),
        ("[measurand.0.5]\ndark = 1", "section-name-not-quoted", {"name": "0.5"}),
        *(
            (f"[measurand.Pb]\n{lines}", code, {"measurand": "Pb"})
            for lines, code in {
                "drak = 1": "unknown-option",
                "dark = 1\nDark = 1": "option-given-twice",
                'dark = "x"': "unknown-choice",
                'dark = 1\nreset = "dark"': "section-sets-and-resets",
                'exclude = "Zed"': "unknown-participant",
                "level = 0.1": "level-without-subset",
                "largest_consistent_subset = true\nlevel = 5": "number-too-large",
                "seed = 1": "option-not-by-measurand",
                "relative = true": "option-not-by-measurand",
                'sheet = "a"': "option-not-by-measurand",
                'reset = "unit"': "option-not-by-measurand",
                "[measurand.Pb.measurand.Cd]": "option-not-by-measurand",
            }.items()
        ),
    ],
)
def test_a_faulty_section_stops_everything(protocol, code, facts, write):
    write(protocol, "p.toml")
    with refused(code, **facts):
        call("check", "t.csv", "--config", "p.toml", "--measurand", "Cd")


def test_a_general_option_that_a_section_cannot_take_is_pointed_out(write):
    write('dark = "reml"\n[measurand.Hg]\nestimator = "median"', "p.toml")
    with refused("general-option-in-section", measurand="Hg", option="dark"):
        call("fit", "t.csv", "--config", "p.toml")


def test_python_takes_sections():
    sections = {"Hg": {"estimator": "median", "dark": None, "exclude": None}}
    given = kc.read_all("t.csv", dark="reml", exclude="Elm", sections=sections)
    by_hand = kc.read_all("t.csv", dark="reml", exclude="Elm")
    by_hand["Hg"] = by_hand["Hg"].replace(**sections["Hg"])
    xr.testing.assert_equal(*(kc.fit(each, seed=1, draws=200) for each in (given, by_hand)))
    with refused("option-not-by-measurand", measurand="Hg", option="unit"):
        kc.read_all("t.csv", sections={"Hg": {"unit": "g"}})
    with refused("unknown-option", measurand="Hg", option="drak"):
        kc.read_all("t.csv", sections={"Hg": {"drak": 1}})
    with refused("bad-option", option="sections"):
        kc.read_all("t.csv", sections={"dark": 1})


@pytest.mark.parametrize("name", ["Cd", "Pb", "Hg"])
def test_a_plot_of_one_measurand_is_that_of_its_separate_fit(name):
    sections = {"Cd": {"weights": "power-moderated"}, "Hg": {"estimator": "median"}}
    each = kc.read_all("t.csv", sections=sections)
    fits = (
        kc.fit(each, seed=1, draws=200).sel(measurand=name),
        kc.fit(each[name], seed=1, draws=200),
    )
    of_all, separate = (kc.plot.doe(fit, Figure().subplots()) for fit in fits)
    assert (of_all.get_ylabel(), of_all.get_ylim()) == (separate.get_ylabel(), separate.get_ylim())


def test_rules_and_scale_factors_differ_by_measurand(rows, write):
    write(
        'select = "largest-en"\n[measurand.Pb]\nselect = "birge"\n'
        '[measurand.Cd]\nestimator = "mean"\n'
        '[measurand.Hg]\nreset = "select"\nscale_factor = "birge"',
        "p.toml",
    )
    flags = {
        "Cd": "--select largest-en --estimator mean",
        "Pb": "--select birge",
        "Hg": "--scale-factor birge",
        "Zn": "--select largest-en",
    }
    expected = {x: rows("fit", "t.csv", "--measurand", x, *flags[x].split())[""] for x in flags}
    assert rows("fit", "t.csv", "--config", "p.toml", "--output", "all.nc") == expected
    assert rows("fit", "all.nc") == expected


def test_the_table_of_options_is_there_only_where_protocols_differ(write):
    assert options_table(kc.read_all("t.csv", exclude="Elm", drop="Dogwood", dark="reml")) == []
    assert options_table(kc.largest_consistent_subset(kc.read_all("t.csv"))) == []
    write(
        "measurand,lab,value,u\n" + "".join(f"{k},A,1,1\n{k},B,2,1\n" for k in range(20)), "t.csv"
    )
    (table,) = options_table(kc.read_all("t.csv", sections={7: {"exclude": "A"}}))
    assert [column.text for column in table.columns] == [
        ["7", "the other 19"],
        ["default", "default"],
        ["A", "nobody"],
    ]


@pytest.mark.parametrize("command", ["fit", "check"])
@pytest.mark.parametrize("count", [2, 20])
def test_the_terminal_has_the_table_of_options(command, count, run, write):
    lines = (f"{k},A,1,1\n{k},B,2,1\n" for k in range(count))
    write("measurand,lab,value,u\n" + "".join(lines), "t.csv")
    write('[measurand.1]\nweights = "equal"\nexclude = "A"', "p.toml")
    out = run(command, "t.csv", "--config", "p.toml")[1]
    assert len(re.findall(r"\n +1 +weights: equal +A\n", out)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("form", ["html", "docx", "xlsx"])
def test_an_anonymous_report_has_each_measurands_options_and_no_name(form, run, write, tmp_path):
    write(PROTOCOL + '[measurand.Zn]\nweights = "Alder"\ndrop = "Cedar"', "p.toml")
    status, _, err = run(
        "report",
        "t.csv",
        "--config",
        "p.toml",
        *SEED,
        "--anonymise",
        "--pilot-notes",
        "--output",
        f"r.{form}",
    )
    assert status == 0, err
    if form == "html":
        text = (tmp_path / "r.html").read_text("utf-8")
    else:
        with zipfile.ZipFile(f"r.{form}") as file:
            text = "".join(file.read(x).decode() for x in file.namelist() if x.endswith(".xml"))
    key = csv.reader((tmp_path / "r.key.csv").read_text("utf-8-sig").splitlines())
    code = {name: code for code, name in key}
    assert f"weights: {code['Alder']}; drop: {code['Cedar']}; dark uncertainty: reml" in text
    assert "estimator: median" in text
    assert not re.search(r"\b(Alder|Birch|Cedar|Dogwood|Elm)\b", text)


def test_a_link_takes_the_sections_of_each_of_its_protocols(rows, write):
    write("measurand,lab,value,u\nPb,Alder,3,1\nPb,Birch,2,1\nPb,Oak,4,1\n", "r.csv")
    write('[measurand.Pb]\nexclude = "Cedar"\n[measurand.Hg]\nexclude = "Elm"', "p.toml")
    write('[measurand.Pb]\ndrop = "Birch"', "own.toml")
    write('drop = "Birch"', "plain.toml")
    link = "link", "t.csv", "r.csv", "--correlation", 0, "--regional-config"
    expected = rows(*link, "plain.toml", "--exclude", "Cedar")
    assert rows(*link, "own.toml", "--config", "p.toml") == expected
    assert rows(*link, "own.toml") != expected

    write("lab,value,u\nAlder,3,1\nBirch,2,1\nOak,4,1\n", "r.csv")
    assert rows(*link, "own.toml", "--config", "p.toml", "--measurand", "Pb") == expected
    with refused("section-for-unnamed-table", measurand="Pb"):
        call(*link, "own.toml")
    write("[measurand.Cu]", "own.toml")
    for protocols in ["own.toml"], ["plain.toml", "--config", "own.toml"]:
        with refused("unknown-measurand", measurand="Cu"):
            call(*link, *protocols, "--measurand", "Pb")


@pytest.mark.slow
def test_advice_is_written_into_the_sections(run, rows, tmp_path):
    advise = "advise", "t.csv", "--config", "p.toml", "--candidates", "knapp-hartung", *SEED
    assert run(*advise, "--measurand", "Cd", "--output", "new.toml")[0] == 0
    before = rows("fit", "t.csv", "--config", "p.toml", *SEED)
    assert run("advise", *alone("Cd"), *advise[4:], "--output", "one.toml")[0] == 0
    assert "knapp-hartung" in tomllib.loads((tmp_path / "one.toml").read_text()).values()
    advised = {"Cd": rows("fit", "t.csv", "--config", "one.toml")[""]}
    assert rows("fit", "t.csv", "--config", "new.toml", *SEED) == before | advised

    assert run(*advise, "--output", "new.toml")[0] == 0
    for name, found in rows("fit", "t.csv", "--config", "new.toml").items():
        run("advise", *alone(name), *advise[4:], "--output", "one.toml")
        assert found == rows("fit", "t.csv", "--config", "one.toml")[""]


@pytest.mark.slow
def test_a_posterior_takes_the_sections(rows, write):
    write('[measurand.Pb]\nexclude = "Cedar"', "p.toml")
    bayes = "bayes", "t.csv", "--exact", "--effects", "normal"
    found = rows(*bayes, "--config", "p.toml")
    assert found == rows(*bayes) | {"Pb": rows(*bayes, "--exclude", "Cedar")["Pb"]}


def test_the_csv_of_fits_by_several_methods_can_be_linked_to(run, write, tmp_path):
    rows = [
        f"{m},{lab},{x},0.1"
        for m in ("Cd", "Pb")
        for lab, x in zip("ABC", (1, 1.1, 1.5), strict=True)
    ]
    table = write("\n".join(["measurand,lab,value,u", *rows]))
    (regional := tmp_path / "regional.csv").write_text(
        "measurand,lab,value,u\nCd,A,5,0.1\nCd,R,5.3,0.1\nPb,A,5,0.1\nPb,R,5.3,0.1"
    )
    (protocol := tmp_path / "mean.toml").write_text('[measurand."Cd"]\nestimator = "mean"')
    run("fit", table, "--config", protocol, "-o", fits := tmp_path / "f.csv")
    linked = kc.link(fits, kc.read_all(regional), correlation=0)
    assert linked["doe"].sel(participant="R").values == pytest.approx([0.1, 0.1])
