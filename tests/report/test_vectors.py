"""What the terminal, the report, the export and the plots show of vectors."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import kcbayes as kc
from tests.cases import DATA, EXAMPLES, refused
from tests.problems.test_vectors import C95, complex_values, vectors
from tests.vector_oracle import random_vectors

REFLECTION = EXAMPLES / "reflection.csv", "--vector", "complex"
BERKEY = (
    DATA / "berkey.csv",
    "--vector",
    "part",
    "--vector-correlations",
    DATA / "berkey-correlations.csv",
)
QUICK = "--draws", "500", "--seed", "1"


def axes():
    return Figure().subplots()


def rows_of(path):
    return {s.title: [*s.iter_rows(values_only=True)] for s in openpyxl.load_workbook(path)}


def test_the_terminal_and_the_csv_have_berkeys_figures(run):
    status, text, _ = run("fit", *BERKEY)
    (line,) = (line.split() for line in text.splitlines() if line.startswith("  T1"))
    assert (status, line[6:8]) == (0, ["0.18", "0.22"])
    table = pd.read_csv(io.StringIO(run("fit", *BERKEY, "--csv")[1])).set_index(
        ["name", "component"]
    )
    assert_allclose(table.loc["artefact", "estimate"], [0.3072186, -0.3943770], atol=5e-8)
    assert_allclose(table.loc["T1", "doe_magnitude_95"], 0.219827, atol=5e-7)
    assert_allclose(table.loc[("T1", "PD"), "covariance[PD]"], table.loc[("T1", "PD"), "u"] ** 2)


@pytest.mark.parametrize("command", ["fit", "validate", "rehearse"])
def test_a_saved_result_prints_as_its_command_did(run, tmp_path, command):
    first = run(command, *REFLECTION, *QUICK, "--output", path := tmp_path / "saved.nc")
    assert first[:2] == (0, run(command, path)[1])
    assert "Lab5" in str(kc.summary(kc.load(path), details=True))
    assert "Lab5" in run(command, path, "--csv")[1]


def test_a_sweep_is_summed_up_with_its_one_discrepant_result(run, write):
    rows = [
        f"{f},{n},{9 * (n == 'C' and f == 7)},1,0,1,0.5"
        for f in range(1, 21)
        for n in "ABCDEFGHIJKL"
    ]
    path = write("\n".join(["frequency / GHz,lab,Re,u(Re),Im,u(Im),r", *rows]))
    for command in ("fit", "validate"):
        status, text, _ = run(command, path, "--vector", "complex", *QUICK)
        assert (status, "for C (at 7 GHz)." in text) == (0, True)
    assert (
        run("report", path, "--vector", "complex", *QUICK, "-o", path.with_suffix(".html"))[0] == 0
    )
    assert "The least consistent point: 7 GHz" in path.with_suffix(".html").read_text(
        encoding="utf-8"
    )


def test_each_doe_ellipse_is_where_the_joint_test_has_its_limit():
    fit = kc.fit(complex_values([1, 2j, 3 + 1j], [1, 2, 3], 1.0, [0.9, -0.5, 0]))
    panels = kc.plot.doe_ellipses(fit, axes()).figure.axes
    for panel, d, V in zip(panels, fit["doe"].values, fit["doe_covariance"].values, strict=True):
        around = panel.lines[2].get_xydata() - d
        assert_allclose(np.einsum("ia,ab,ib->i", around, np.linalg.inv(V), around), C95)


def test_each_result_has_its_own_ellipse():
    ax = kc.plot.ellipses(
        kc.fit(complex_values([1, 2j], [1, 2], 3.0, [0.9, -0.5], dark=5.0)), axes()
    )
    around = ax.lines[2].get_xydata() - [0, 2]
    assert_allclose(
        np.einsum("ia,ab,ib->i", around, np.linalg.inv([[4, -3], [-3, 9]]), around), C95
    )


def test_the_magnitudes_are_drawn_against_frequency():
    fit = kc.fit(kc.read_all(REFLECTION[0], vector="complex"))
    line = kc.plot.doe_magnitudes(fit, axes(), participants=["Lab5"]).lines[1]
    assert_allclose(
        line.get_xydata().T, [[2, 6, 10, 14, 18], fit["doe_magnitude"].sel(participant="Lab5")]
    )


@pytest.mark.parametrize(
    "name", sorted({*kc.plot.__all__} - {"ellipses", "doe_ellipses", "doe_magnitudes"})
)
def test_a_plot_of_scalars_refuses_a_vectors_fit(name):
    each = kc.read_all(REFLECTION[0], vector="complex")
    for fit in (kc.fit(each), kc.fit(each["2"])):
        with pytest.raises(kc.InputError):
            getattr(kc.plot, name)(fit, axes())


def test_a_plot_of_vectors_refuses_a_scalars_fit():
    with refused("plot-needs-other-result", needed="vector"):
        kc.plot.ellipses(kc.fit(kc.read(EXAMPLES / "ccqm-k25.csv")))


@pytest.mark.parametrize("suffix", ["html", "docx"])
def test_a_report_of_three_components_with_gaps_and_odd_names(tmp_path, suffix):
    table, correlations = (
        x.replace({"L1": "<b>$L_1$", "w": "$w$"}) for x in random_vectors(1, artefacts=1)
    )
    c = vectors(table, correlations, dark="reml", exclude="L2", covariates={"t": 20})
    kc.write_report(c, path := tmp_path / f"r.{suffix}", draws=100, seed=1, full=True)
    content = (
        path.read_bytes() if suffix == "html" else zipfile.ZipFile(path).read("word/document.xml")
    )
    assert b"&lt;b&gt;$L_1$" in content
    assert all(text in content for text in (b"Dark uncertainty", b"Coefficients", b"ellipsoid"))


def test_an_anonymous_workbook_has_the_same_numbers_and_no_names(run, tmp_path):
    path = tmp_path / "r.xlsx"
    assert run("report", *BERKEY, *QUICK, "--anonymise", "-o", path)[0] == 0
    sheets = rows_of(path)
    assert not any(f"T{k}" in str(sheets) for k in range(1, 6))
    header, *rows = sheets["Degrees of equivalence"]
    radii = [row[header.index("95 % radius")] for row in rows[:5]]
    assert min(abs(np.array(radii) - 0.219827)) < 5e-7


def test_the_export_has_ellipses_and_magnitudes_as_charts_of_its_cells(run, tmp_path):
    path = tmp_path / "e.xlsx"
    assert run("export", *REFLECTION, "--not-in-graph", "Lab1", "-o", path)[0] == 0
    book, sheets = openpyxl.load_workbook(path), rows_of(path)
    assert [len(sheet._charts) for sheet in book] == [5, *[2] * 5, 0]
    assert "Lab1" not in str(sheets["Points of the graphs"])
    fit = kc.fit(kc.read(REFLECTION[0], vector="complex", measurand="18")).sel(participant="Lab6")
    around = (
        np.array([row[1:50] for row in sheets["Points of the graphs"][-2:]]).T - fit["doe"].values
    )
    inverse = np.linalg.inv(fit["doe_covariance"])
    assert_allclose(np.einsum("ia,ab,ib->i", around, inverse, around), C95)


@pytest.mark.parametrize("option", ["artefact_check", "supported", "bayes"])
def test_a_part_of_a_report_that_does_not_extend_is_refused(tmp_path, option):
    with refused("analysis-not-for-vectors"):
        kc.write_report(
            vectors(*random_vectors(0)), tmp_path / "r.html", draws=100, **{option: True}
        )


def test_a_report_of_converted_results_has_their_magnitudes_and_phases_and_its_exclusions(
    run, write
):
    path = write("lab,mag,u(mag),phase / °,u(phase) / °\nA,0.5,0.002,30,0.3\nB,0.51,0.002,31,0.3\n")
    options = "--vector", "polar", "--exclude", "B", "--anonymise"
    assert run("report", path, *options, *QUICK, "-o", path.with_suffix(".xlsx"))[0] == 0
    sheets = rows_of(path.with_suffix(".xlsx"))
    reference = dict(zip(*sheets["Reference value"][:2], strict=True))
    polar = [reference[x] for x in ("magnitude", "u(magnitude)", "phase / °", "u(phase) / °")]
    assert_allclose(polar, [0.5, 0.002, 30, 0.3])
    assert_allclose(sorted(row[3] for row in sheets["Reported results"][1:3]), [30, 31])
    assert "Excluded from the reference value" in str(sheets)


def test_a_measurand_with_one_part_is_its_scalar_fit_in_every_document(run, write):
    rows = "0,A,1,1,,,\n0,B,3,1,,,\n1,A,1,1,2,1,0.5\n1,B,2,1,1,1,0.5\n"
    path = write(f"frequency / Hz,lab,Re,u(Re),Im,u(Im),r\n{rows}")
    fit = kc.fit(kc.read_all(path, vector="complex", dark="reml")).sel(measurand="0")
    assert_allclose(fit["reference_value"][0], [2, np.nan])
    assert_allclose(fit["tau_covariance"][0, 0], 1)
    for command, suffix in ("report", ".html"), ("export", ".xlsx"):
        assert run(command, path, "--vector", "complex", "-o", path.with_suffix(suffix))[0] == 0
