"""What is said of several measurands is true of each, and short where they are many."""

import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import note, warning
from kcbayes.report.finding_items import abridged
from tests.cases import DATA, single
from tests.report.reading import QUICK, page_of, tables, texts

PILOT = DATA / "pilot"
NAMES = [f"{400 + k} nm" for k in range(200)]


def dersimonian_laird(x, u):
    w = np.asarray(u) ** -2.0
    Q = w @ (x - np.average(x, weights=w)) ** 2
    return np.sqrt(max(0, (Q - len(w) + 1) / (w.sum() - w @ w / w.sum())))


def test_a_warning_of_one_measurand_stays_a_warning(run):
    path = PILOT / "dominant.csv"
    fit = kc.fit(kc.read_all(path, estimator="weighted-median"), draws=2000, seed=1)
    (found,) = (f for f in kc.findings(fit) if f.level == "warning")
    assert found.where["measurand"] == "Pb"
    err = run("fit", path, "--estimator", "weighted-median", "--draws", 2000, "--seed", 1)[2]
    assert f"Warning: Pb: {found.worded(as_flag)}" in err.splitlines()
    assert err.count("Warning") == 1


def test_each_point_has_its_own_exclusion(run):
    path = PILOT / "coded-labels.csv"
    outliers = pd.read_csv(path).query("value > 11")
    lines = run("fit", path, "--largest-consistent-subset")[2].splitlines()
    assert len(outliers) == 13
    for point, lab in zip(outliers.measurand, outliers.participant, strict=True):
        (line,) = (line for line in lines if point in line)
        assert [name for name in outliers.participant.unique() if name in line] == [lab]


def test_each_analyte_has_its_own_tau(run, tmp_path):
    path, flags = PILOT / "analytes.csv", ["--draws", 200, "--seed", 1]
    run("report", path, "--dark", "dersimonian-laird", "-o", tmp_path / "a.html", *flags)
    (table, *_) = tables((tmp_path / "a.html").read_text("utf-8")).values()
    included = pd.read_csv(path).query("`in KCRV` == 'yes'")
    for analyte, rows in included.groupby("analyte"):
        tau = dersimonian_laird(rows.value, rows.u)
        assert float(table.loc[analyte, "τ"]) == pytest.approx(tau, rel=5e-3)
        assert table.loc[analyte, "unit"] == rows.unit.iloc[0]


def sized(make, size, **places):
    return make("sized", f"The size is {size}.", size=size, **places)


def test_twelve_variants_are_all_shown():
    each = {name: [sized(note, k)] for k, name in enumerate(NAMES[:12])}
    shown = [(f.where["measurand"], f.data["size"], f.reasons) for f in abridged(each)]
    assert shown == [(name, k, ()) for k, name in enumerate(NAMES[:12])]


def test_more_variants_give_the_first_and_count_the_other_measurands():
    """Each size is that of two measurands, and the last ten have no such note."""
    each = {name: [sized(note, k // 2)] if k < 190 else [] for k, name in enumerate(NAMES)}
    (first,) = abridged(each)
    (more,) = first.reasons
    assert (first.places("measurand"), first.data["size"]) == (NAMES[:2], 0)
    assert (more.code, more.data["count"]) == ("more-of-this-kind", 188)
    assert more.places("measurand") == NAMES[2:190]
    assert "--details" in first.worded(as_flag)


@pytest.mark.parametrize("sizes", [range(200), [1] * 199])
def test_a_warning_names_all_its_measurands(sizes):
    each = {name: [] for name in NAMES}
    each |= {name: [sized(warning, size)] for name, size in zip(NAMES, sizes, strict=False)}
    (line,) = abridged(each)
    assert line.level == "warning"
    assert [name for name in NAMES if name in line.message] == NAMES[: len(sizes)]


def test_findings_about_different_participants_are_never_one():
    each = {name: [sized(note, k, participant="ABC"[k % 3])] for k, name in enumerate(NAMES)}
    lines = abridged(each)
    assert [line.where["participant"] for line in lines] == [*"ABC"]
    for i, line in enumerate(lines):
        assert [name for name in NAMES if name in line.message] == NAMES[i::3]


def test_notes_without_data_are_not_said_to_differ_only_in_figures():
    each = {name: [note("stored-note", f"Lab {k} is excluded.")] for k, name in enumerate(NAMES)}
    assert len(abridged(each)) == len(NAMES)


@pytest.fixture(scope="module")
def spectrum():
    """200 points, each with a τ of its own."""
    values = np.outer(2 + np.arange(200) / 100, [-1, 0, 1])
    return pd.DataFrame(
        {"measurand": np.repeat(NAMES, 3), "lab": [*"ABC"] * 200, "value": values.ravel(), "u": 1}
    )


def test_the_summary_of_200_points_with_their_own_figures_is_short(run, write, spectrum):
    line = "fit", write(spectrum.to_csv(index=False)), "--dark", "dersimonian-laird"
    status, out, err = run(*line)
    assert status == 0
    assert len((out + err).splitlines()) < 40


@pytest.mark.slow
def test_the_report_of_200_points_is_short_and_its_workbook_has_each_figure(tmp_path, spectrum):
    comparisons = {
        name: single(rows.value, rows.u, dark="dersimonian-laird").with_finding(sized(note, k))
        for k, (name, rows) in enumerate(spectrum.groupby("measurand"))
    }
    page = page_of(comparisons, tmp_path, pilot_notes=True)
    points = texts(page, "li")
    assert len(points) < 12
    others = {"measurand": NAMES[1:], "count": 199, "names_all": False, "in_report": True}
    assert (
        sum(note("more-of-this-kind", **others).message in text for text in points) >= 2
    )  # the sizes, and τ
    kc.write_report(comparisons, tmp_path / "a.xlsx", **QUICK)
    book = pd.read_excel(tmp_path / "a.xlsx", ["Report", "Notes"], engine="openpyxl")
    lines = book["Report"].iloc[:, 0].dropna()
    for k, (name, rows) in enumerate(spectrum.groupby("measurand")):
        assert sized(note, k).under(name).message in book["Notes"]["note"].values
        tau = f" {dersimonian_laird(rows.value, rows.u):.4g}."
        assert any(line.startswith(f"{name}: ") and tau in line for line in lines)
