"""The participants' report: what it gives back, what it states, and what it keeps from them."""

import ast
import datetime
import re
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import kcbayes as kc
from kcbayes.model.settings import ESTIMATORS
from kcbayes.wording import cautions
from tests.cases import DATA, EXAMPLES, case, comparison, mixed_case, refused, single, warned
from tests.report.reading import QUICK, page_of, printed, tables, texts, words_of

pytestmark = pytest.mark.filterwarnings("ignore::kcbayes.errors.FindingWarning")
PILOT = DATA / "pilot"
PRIVATE = r"--[a-z]|\w=\S|\b[a-z]+_[a-z]+|kcbayes [a-z]|FAF|ehears|blunder|V0|\bnan\b|None|\binf\b"


def test_the_title_block_comes_from_a_protocol_file(run, write, tmp_path):
    protocol = write(
        'title = "K25 <b>"\nquantity = "PCB 28 in sediment"\nstatus = "Draft </style>A"\n'
        'date = 2027-01-15\nauthors = ["Pilot, first", "Pilot, second"]\ndraws = 200',
        "protocol.toml",
    )
    lines = ["PCB 28 in sediment", "Draft </style>A", "2027-01-15", "Pilot, first; Pilot, second"]
    for name in "a.html", "a.docx":
        table = EXAMPLES / "ccqm-k25.csv"
        assert run("report", table, "--config", protocol, "-o", tmp_path / name)[0] == 0
    page = (tmp_path / "a.html").read_text("utf-8")
    assert (texts(page, "h1"), texts(page, "dd")) == (["K25 <b>"], lines)
    assert "</style>A" not in page
    word = docx.Document(tmp_path / "a.docx")
    assert [p.text.partition("\t")[2] for p in word.paragraphs[1:5]] == lines
    assert word.sections[0].header.paragraphs[0].text == lines[1]


def test_one_measurand_of_several_is_named_in_the_title(tmp_path):
    c = kc.read(PILOT / "analytes.csv", measurand="Pb")
    assert "Pb" in texts(page_of(c, tmp_path), "h1")[0]
    titled = page_of(c, tmp_path, title="K1", date=datetime.date(2027, 1, 2))
    assert texts(titled, "dd") == ["Pb", "2027-01-02"]


def test_an_author_can_tell_a_code_as_a_title_can(tmp_path):
    c = case("ccqm-k25", exclude="NRC")
    with refused("title-tells-a-code", option="authors"):
        page_of(c, tmp_path, anonymise=True, authors=["The pilot (NRC)"])
    with warned("title-holds-a-name", option="authors"):
        page_of(c, tmp_path, anonymise=True, authors="The pilot (NIST)")


TYPED = """lab;value;unit;u / %;include;reason
A;1,200;g;0,10;yes;
B;1210,0;mg;0,2;yes;
C;-1,50;g;0,30;no;a leak <b>
"""


@pytest.mark.parametrize("is_stored", [False, True])
def test_the_results_are_as_typed_with_the_reason_for_an_exclusion(write, tmp_path, is_stored):
    c = kc.read(write(TYPED))
    if is_stored:
        kc.save(kc.fit(c), tmp_path / "a.nc")
        c = kc.read(tmp_path / "a.nc").replace(dark=0.1)
    assert tables(page_of(c, tmp_path))["Reported results"].to_dict("list") == {
        "value": ["1.200 g", "1210.0 mg", "−1.50 g"],
        "u / %": ["0.10", "0.2", "0.30"],
        "remark": ["", "", "excluded: a leak <b>"],
    }


def test_an_anonymous_report_has_no_reason_and_no_unit_that_tells_who(write, tmp_path):
    page = page_of(kc.read(write(TYPED)), tmp_path, anonymise=True)
    table = tables(page)["Reported results"]
    assert dict(zip(table["value / g"], table["u / %"], strict=True)) == {
        "1.2": "0.10", "1.21": "0.2", "−1.5": "0.30"
    }  # fmt: skip
    assert "leak" not in page


def test_each_row_keeps_its_own_zeros_in_a_wide_table_of_measurands(write, tmp_path):
    table = write("nm,A,u(A),B,u(B)\n500,2.0,0.1,2.00,0.10\n400,1.000,0.100,1,0.1\n")
    found = tables(page_of(kc.read_all(table), tmp_path))
    assert [found[f"{x}: Results and DoE"]["value"].tolist() for x in (400, 500)] == [
        ["1.000", "1"],
        ["2.0", "2.00"],
    ]


def test_a_workbooks_numbers_have_the_zeros_of_their_formats(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["lab", "value", "u_rel"])
        for i, (x, code) in enumerate([(1.5, "0.00"), (1.2345, "0.00"), (2, "General")], 1):
            sheet.write(i, 0, f"L{i}")
            sheet.write(i, 1, x, book.add_format({"num_format": code}))
            sheet.write(i, 2, 0.005, book.add_format({"num_format": "0.00%"}))
    table = tables(page_of(kc.read(path), tmp_path))["Reported results"]
    assert table.to_dict("list") == {"value": ["1.50", "1.2345", "2"], "u / %": ["0.50"] * 3}


def test_scaled_uncertainties_are_not_shown_as_they_were_typed(write, tmp_path):
    c = kc.read(write("lab,value,u\nA,1,0.10\nB,2,0.20")).scaled(random=3)
    assert tables(page_of(c, tmp_path))["Reported results"]["u"].tolist() == ["0.3", "0.6"]


def test_a_reason_alone_excludes_nobody(write):
    table = write("lab,value,u,comment\nA,1,1,\nB,2,1,late\nC,6,1,-")
    with warned("reason-but-included", participant="B"):
        assert not kc.read(table, columns={"reason": "comment"}).excluded
    assert not kc.read(table, columns={"reason": "comment"}, exclude="B").findings


def test_a_number_among_mixed_units_is_said_to_be_in_the_first(write):
    with warned("option-in-first-unit", option="dark", units=["g"]):
        kc.read(write(TYPED), dark=0.5)


def test_the_summary_has_the_value_the_test_the_en_and_the_widened_interval(tmp_path):
    """The figures are those of procedures.md: 0.75279 × 2.96 is 2.2."""
    kc.write_report(case("ccqm-k25", unit="ng/g"), tmp_path / "a.html", seed=1)
    page = (tmp_path / "a.html").read_text("utf-8")
    summary = words_of(page).partition("Reported results")[0]
    for words in "33.30 ng/g", "U = 0.37 ng/g", "not consistent", "NIST, NMIJ and NRC", "± 2.2":
        assert words in summary
    assert page.index("<figure") < page.index("<table")
    row = tables(page)["Reference value"].iloc[0]
    assert (row["χ²"], row["Birge ratio"]) == ("68.22", "3.69")
    assert "widened" not in page_of(case("ccm-m-k8"), tmp_path)


def numbers(column):
    return np.array([float(text.replace("−", "-")) for text in column])


def assert_rounded(column, expected):
    last_digit = np.array([10.0 ** -len(text.partition(".")[2]) for text in column])
    assert (np.abs(numbers(column) - expected) <= 0.501 * last_digit).all(), (column, expected)


def below_the_median(u):
    return u[u <= np.median(u)].mean()


X, U = np.array([-3.1, 0.4, 1.9, -0.7, 5.2]), np.array([0.6, 0.9, 0.5, 1.3, 0.8])
V = U**2 + 1.5**2


@pytest.mark.parametrize(
    ("options", "formula", "weights"),
    [
        ({}, "wᵢ ∝ 1/uᵢ²", U**-2),
        ({"weights": "equal", "exclude": "E"}, "wᵢ = 1/n", np.r_[1, 1, 1, 1, 0]),
        ({"dark": 1.5, "exclude": "B"}, "wᵢ ∝ 1/(uᵢ² + τ²)", np.r_[1, 0, 1, 1, 1] / V),
        ({"weights": "cut-off"}, "max(uᵢ², c²)", np.fmax(U, below_the_median(U)) ** -2),
        (
            {"weights": "cut-off", "dark": 1.5},
            "max(uᵢ² + τ², c²)",
            1 / np.fmax(V, below_the_median(np.sqrt(V)) ** 2),
        ),
        (
            {"weights": "cut-off-own", "dark": 1.5},
            "(max(aᵢ², c²) + uᵢ² − aᵢ² + τ²)",
            1 / (np.fmax(U, below_the_median(U)) ** 2 + 1.5**2),
        ),
    ],
)
def test_the_printed_equations_give_the_printed_figures(tmp_path, options, formula, weights):
    page = page_of(single(X, U, **options), tmp_path)
    found, tau, w = tables(page), options.get("dark", 0), weights / weights.sum()
    assert formula in words_of(page)
    x, u = (numbers(found["Reported results"][name]) for name in ("value", "u"))
    doe, v = found["Degrees of equivalence"], u**2 + tau**2
    assert_rounded(found["Reference value"].index, w @ x)
    assert_rounded(found["Reference value"]["U(y)"], 2 * np.sqrt(w**2 @ v))
    assert_rounded(doe["D"], x - w @ x)
    assert_rounded(doe["U(D)"], 2 * np.sqrt((1 - 2 * w) * v + w**2 @ v))
    if tau:
        bare = 2 * np.sqrt((1 - 2 * w) * u**2 + w**2 @ u**2)
        assert_rounded(doe["U(D) without τ"], bare)
        assert_rounded(doe["En without τ"], (x - w @ x) / bare)


def test_repeats_and_a_transfer_enter_as_the_x_and_u_that_are_printed(tmp_path):
    """A's mean is (1/1 + 6/4) / (5/4) = 2, with the variance 4/5 + 1 + 1/4."""
    table = {"participant": [*"AAB"], "value": [1, 6, 4], "u_random": [1, 2, 1]}
    page = page_of(comparison(table | {"u_systematic": 1.0, "u_transfer": 0.5}), tmp_path)
    doe, v = tables(page)["Degrees of equivalence"], np.array([2.05, 2.25])
    assert_rounded(doe["xᵢ"], [2, 4])
    assert_rounded(doe["uᵢ"], np.sqrt(v))
    assert_rounded(doe["D"], [2, 4] - np.average([2, 4], weights=1 / v))
    assert "Σ wᵢxᵢ" in page


def test_the_matrix_equations_give_the_figures_of_several_artefacts(tmp_path):
    who, what = np.array([0, 0, 1, 1, 2, 2, 0]), np.array([0, 1, 0, 1, 1, 1, 0])
    x, u = np.array([1.0, 5.3, 1.6, 5.5, 4.2, 4.6, 0.8]), np.linspace(0.1, 0.4, 7)
    systematic = np.array([0.2, 0.3, 0.1])
    table = {"participant": who, "artefact": what, "value": x, "u_random": u}
    page = page_of(comparison(table | {"u_systematic": systematic[who]}), tmp_path)
    assert "cov(b) = P⁻¹X′V⁻¹X P⁻¹" in page
    X = np.c_[np.eye(2)[what], np.eye(3)[who]]
    inverse = np.linalg.inv(np.diag(u**2) + (who[:, None] == who) * systematic[who] ** 2)
    weights = 1 / (1 / np.bincount(who, u**-2) + systematic**2)
    w, N = np.r_[0, 0, weights / weights.sum()], X.T @ inverse @ X
    P = np.linalg.inv(N + np.outer(w, w))
    b, u_b, found = P @ X.T @ inverse @ x, np.sqrt(np.diag(P @ N @ P)), tables(page)
    assert_rounded([*found["Reference values"]["y"], *found["Degrees of equivalence"]["D"]], b)
    assert_rounded(found["Degrees of equivalence"]["u(D)"], u_b[2:])


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        *({"estimator": name} for name in ESTIMATORS),
        *({"weights": name, "dark": "reml"} for name in ("power-moderated", "cut-off-own", "NIST")),
        {"select": "birge", "scale_factor": "birge"},
        {"select": "largest-consistent-subset", "dark": "mandel-paule-95", "relative": True},
        {"reference": "33(1)", "exclude": "NRC"},
        {"bias": "none", "correlations": [("NIST", "NRC", -0.5)], "drop": "IRMM"},
        {"random_covariance": np.eye(6) + 0.1, "offset": -1, "instability": 0.1},
        {"estimator": lambda x, u, dof, rng: (x.mean(), 1.0)},
    ],
    ids=lambda options: "+".join(options),
)
def test_no_method_brings_a_flag_a_private_word_or_a_hyphen_for_a_minus(tmp_path, options):
    kc.write_report(case("ccqm-k25", **options), path := tmp_path / "a.html", draws=50, seed=1)
    text = words_of(path.read_text("utf-8")).replace("<lambda>", "")
    assert not re.findall(rf"{PRIVATE}|\s-\d", text)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_nor_does_any_design(tmp_path, seed):
    table, options = mixed_case(seed)
    page = page_of(comparison(table, **options), tmp_path, supported=True)
    assert not re.findall(rf"{PRIVATE}|\s-\d", words_of(page))
    assert len(tables(page)["Reported results"]) == len(table)


def test_a_warning_on_a_result_stays_without_its_advice_and_the_readers_go(write, tmp_path):
    page = page_of(kc.read(PILOT / "pilot-repeats.csv"), tmp_path)
    assert texts(page, "li")[0].startswith("The repeated results of Pilot")
    assert not re.findall(PRIVATE, words_of(page))
    c = kc.read(write("lab,value,u,flag\nA,1,1,yes\nB,2,1,no"))
    assert "flag" not in words_of(page_of(c, tmp_path))
    assert '"flag"' in words_of(page_of(c, tmp_path, pilot_notes=True))


def test_a_warning_on_a_row_names_the_participant_at_its_own_measurand_only(write, tmp_path):
    rows = "Cd,A,1,1.0,2.0,2\nCd,B,2,1.0,2.0,2\nPb,A,1,1.0,2.0,2\nPb,B,2,1.0,5.0,2"
    page = page_of(kc.read_all(write(f"measurand,lab,value,u,U,k\n{rows}")), tmp_path)
    assert [text[:10] for text in texts(page, "li") if "U / k" in text] == ["Pb: For B,"]


def test_every_warning_of_an_evaluation_is_worded_for_participants_or_kept_from_them():
    package, codes = Path(kc.__file__).parent, set()
    for folder in "model", "methods", "linking", "problems", "protocol":
        for path in {*(package / folder).glob("*.py")} - {package / "methods" / "scores.py"}:
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "warning":
                    codes.add(node.args[0].value)
    assert len(codes) > 40
    assert codes - {*cautions.REWORDED, *cautions.AS_THEY_ARE, *cautions.FOR_THE_PILOT} == {
        "stored-note"
    }


def test_each_analyte_has_its_table_and_its_graph_after_one_summary_table(tmp_path):
    page = page_of(kc.read_all(PILOT / "analytes.csv", dark="dersimonian-laird"), tmp_path)
    found, reported = tables(page), pd.read_csv(PILOT / "analytes.csv", dtype=str)
    assert [*next(iter(found.values())).index] == ["Cd", "Pb", "Hg"]
    assert [text.split()[2] for text in texts(page, "figcaption")] == ["Cd:", "Pb:", "Hg:"]
    for analyte, rows in reported.groupby("analyte"):
        own = found[f"{analyte}: Results and DoE"]
        assert own[f"value / ({rows.unit.iloc[0]})"].tolist() == rows.value.tolist()
        assert ("En without τ" in own) == (analyte != "Cd")


def test_the_least_consistent_block_is_judged_before_its_subset(tmp_path):
    """All ten give χ² = 27.3 at 100 mm, and 20.4 at 6 mm."""
    blocks = kc.read_all(PILOT / "blocks.csv", select="largest-consistent-subset")
    assert "100 mm, the least consistent" in page_of(blocks, tmp_path, pilot_notes=True)


def test_only_the_points_of_a_spectrum_are_joined():
    def style(each):
        lines = kc.plot.doe_series(kc.fit(each)).get_lines()
        return next(line.get_linestyle() for line in lines if line.get_label() == "DoE")

    assert style(kc.read_all(PILOT / "blocks.csv")) == "None"
    assert style(kc.read_all(EXAMPLES / "spectrum.csv")) == "-"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "pages"),
    [("analytes", {"dark": "reml"}, 8), ("blocks", {"select": "birge", "dark": "reml"}, 12)],
)
def test_a_few_measurands_print_on_few_pages(tmp_path, browser, name, options, pages):
    kc.write_report(kc.read_all(PILOT / f"{name}.csv", **options), tmp_path / "a.html", **QUICK)
    assert len(printed(browser, tmp_path / "a.html")) <= pages


def test_a_concise_uncertainty_is_shown_in_the_unit_of_its_value(write, tmp_path):
    page = page_of(kc.read(write("lab,value\nA,-1.25(30)\nB,10.0(12)")), tmp_path)
    assert tables(page)["Reported results"].to_dict("list") == {
        "value": ["−1.25", "10.0"],
        "u": ["0.30", "1.2"],
    }


def test_many_measurands_have_one_table_of_results_for_each_unit(tmp_path):
    each = {f"M{k}": single([1, 2], [1, 1], unit="gK"[k % 2]) for k in range(14)}
    appendix = page_of(each, tmp_path).partition("<h2>Appendix")[2]
    assert [x for x in texts(appendix, "th") if x.startswith("D /")] == ["D / g", "D / K"]
    assert "" not in texts(appendix, "td")


def test_no_x_is_said_to_enter_the_equations_where_the_doe_is_of_other_rows(tmp_path):
    table = {"participant": [*"AAB"], "value": [1, 5, 2], "u": 1, "include": [True, False, True]}
    page = page_of(comparison(table | {"use_for_doe": ["no", "yes", ""]}), tmp_path)
    doe = tables(page)["Degrees of equivalence"]
    assert "xᵢ" not in doe
    assert "u²(x*) + u²(y) − 2 cov(x*, y)" in page
    assert_rounded(doe["u(D)"], np.sqrt([1 + 0.5, 1 - 0.5]))
