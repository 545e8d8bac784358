"""Values with more digits than a double holds. The oracle is exact arithmetic, or the same table
without its common digits."""

import csv
import io
from decimal import Decimal
from fractions import Fraction

import numpy as np
import openpyxl
import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.evaluation.measurand_results import summary_of
from tests.cases import FILES, single, warned
from tests.results.test_storage import every_kind

MANY = FILES / "awkward" / "many-digits.csv"
ORIGIN = 500123456789012
TAILS, U = ["0.59", "0.66", "0.71"], [0.03, 0.04, 0.05]
PRINTED = "500123456789012.633"


def whole(result, name):
    parts = (np.ravel(result[name + end]) for end in ("", "_remainder"))
    return [Fraction(x) + Fraction(rest) for x, rest in zip(*parts, strict=True)]


def table(origin, tails=TAILS):
    values = [str(origin + Decimal(tail)) for tail in tails]
    return pd.DataFrame({"participant": ["A", "B", "C"], "value": values, "u": U})


def test_the_fit_and_a_saved_one_are_right(tmp_path):
    kc.save(kc.fit(kc.read(MANY)), tmp_path / "a.nc")
    for fit in (kc.load(tmp_path / "a.nc"), kc.fit(kc.read(tmp_path / "a.nc").scaled())):
        assert fit["chi2_consistency"] == pytest.approx(4.882, abs=5e-4)
        np.testing.assert_allclose(fit["doe"], [-0.04295, 0.02705, 0.07705], atol=5e-6)
        mean = np.average(np.array(TAILS, float), weights=np.array(U) ** -2)
        assert float(whole(fit, "reference_value")[0] - ORIGIN) == pytest.approx(mean, abs=1e-14)
        assert fit["reference_value"].item() == ORIGIN + mean


def test_every_result_is_that_of_the_table_without_its_origin():
    large, small = (
        every_kind(kc.Comparison.from_frame(table(origin), dof=5), 1) for origin in (ORIGIN, 0)
    )
    for kind, expected in small.items():
        for name, values in expected.items():
            found = large[kind][name]
            # Among 50 draws several intervals are the shortest, and rounding picks one.
            is_tied = name.startswith("shortest") or (kind == "median" and name.endswith("er"))
            if values.dtype.kind != "f" or is_tied or name in ("statistic", "estimate_reported"):
                continue
            if f"{name}_remainder" in large[kind]:
                found = found - ORIGIN * (found > 1e6) + large[kind][f"{name}_remainder"]
            np.testing.assert_allclose(found, values, 1e-6, 1e-9, err_msg=f"{kind}, {name}")


@pytest.mark.parametrize(
    "command",
    ["fit", "validate --details", "rehearse", "sensitivity sweep", "sensitivity methods",
     "bayes --exact"],
)  # fmt: skip
def test_the_printed_value(run, command):
    status, out, _ = run(*command.split(), MANY)
    assert status == 0
    assert PRINTED in out


def test_the_csv_has_every_digit_and_validates(run, write, tmp_path):
    _, out, _ = run("fit", MANY, "--csv", "-o", tmp_path / "a.nc")
    assert next(csv.DictReader(io.StringIO(out)))["estimate"].startswith("500123456789012.63295")
    assert "remainder" not in out
    assert len(list(csv.DictReader(io.StringIO(out)))[1]["estimate"]) <= 21
    drawn = "--draws", 2000, "--seed", 1
    assert run("validate", tmp_path / "a.nc", "--reported", write(out), *drawn)[0] == 0
    for value, status in ((PRINTED, 0), ("500123456789012.630", 1)):
        path = write(f"kind,name,estimate,u\nartefact,,{value},0.022\n")
        assert run("validate", MANY, "--reported", path, *drawn)[0] == status


def test_a_wrong_remainder_fails_the_validation():
    c = kc.read(MANY)
    fit = kc.fit(c)
    fit["reference_value_remainder"] += 0.001
    assert not kc.validate(c, fit=fit, draws=2000, seed=1)["passed"].all()


def test_the_reports_show_every_digit(tmp_path):
    for name in ("a.html", "a.xlsx"):
        kc.write_report(kc.read(MANY), tmp_path / name, draws=500, seed=1, anonymise=True)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert f"the weighted mean, {PRINTED} Hz" in page
    assert ">500123456789012.59<" in page
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book["Reference values"]["B2"].value == PRINTED


def test_ratios_of_twenty_digits_in_two_units_and_two_sizes(write):
    path = write(
        "lab,artefact,value,u,unit\n"
        "A,X,1.2075070393433378482,8e-19,kHz\nB,X,1207.5070393433378502,8e-16,Hz\n"
        "A,Y,2.1628871275166637030,8e-19,kHz\nB,Y,2.162 887 127 516 663 705 0,8e-19,kHz\n"
    )
    fit = kc.fit(kc.read(path))
    np.testing.assert_allclose(fit["doe"], [-1e-18, 1e-18], rtol=1e-9)
    expected = map(Fraction, ["1.2075070393433378492", "2.1628871275166637040"])
    for found, right in zip(whole(fit, "reference_value"), expected, strict=True):
        assert abs(found - right) < 1e-27


def test_a_relative_analysis():
    c = kc.read(MANY, relative=True)
    fit = kc.fit(c)
    np.testing.assert_allclose(fit["doe"] * ORIGIN, [-0.04295, 0.02705, 0.07705], atol=5e-6)
    assert float(whole(fit, "reference_value")[0] - ORIGIN) == pytest.approx(0.63295, abs=5e-6)
    assert kc.validate(c, draws=2000, seed=1)["passed"].all()


def test_one_measurand_needs_a_remainder_and_another_does_not(run, write):
    path = write(
        f"measurand,lab,value,u\nf,A,{ORIGIN}.59,0.03\nf,B,{ORIGIN}.67,0.03\nm,A,1,1\nm,B,2,1\n"
    )
    status, out, _ = run("validate", path, "--draws", 2000, "--seed", 1)
    assert status == 0
    assert f"{ORIGIN}.630" in out
    assert "1.50" in out


@pytest.mark.parametrize("kind", [Decimal, Fraction, str])
def test_a_frame_of_exact_numbers(kind):
    c = kc.Comparison.from_frame(table(ORIGIN).assign(value=lambda t: t["value"].map(kind)))
    assert c.notes == ()
    for same in (c, kc.Comparison.from_frame(c.table)):
        assert kc.fit(same)["chi2_consistency"] == pytest.approx(4.882, abs=5e-4)


def test_integers_beyond_doubles():
    fit = kc.fit(single([2**60 + 1, 2**60 + 3], [1, 1]))
    np.testing.assert_allclose(fit["doe"], [-1, 1])


@pytest.mark.parametrize(("origin", "dtype"), [(ORIGIN, float), (100_000, np.float32)])
def test_a_frame_that_has_lost_digits_warns(origin, dtype):
    with warned("digits-lost", row=(0, 1, 2), holder="float"):
        kc.Comparison.from_frame(table(origin).astype({"value": dtype}))


def test_a_workbook_warns_unless_it_holds_text(tmp_path):
    table(ORIGIN).to_excel(tmp_path / "text.xlsx", index=False)
    assert kc.read(tmp_path / "text.xlsx").notes == ()
    table(ORIGIN).assign(value=float(ORIGIN), u=1.0).to_excel(tmp_path / "cut.xlsx", index=False)
    with warned("digits-lost", holder="workbook"):
        kc.read(tmp_path / "cut.xlsx")


def test_beyond_31_digits_there_is_a_warning(write):
    with warned("digits-lost", holder="kcbayes"):
        kc.read(write(f"lab,value,u\nA,1.{'3' * 40},1e-39\n"))


def test_ordinary_values_get_no_remainder():
    c = single([1000.00012, 1000.00015], [1e-5, 2e-5])
    assert list(c.table) == ["participant", "value", "u"]
    assert c.notes == ()
    assert not [name for name in kc.fit(c) if "remainder" in name]


@pytest.mark.sampler
def test_the_posterior():
    c = kc.read(MANY)
    posterior = kc.sample_posterior(c, seed=1, draws=1000)
    summary = summary_of(posterior)
    error = 4 * 0.0216 / np.sqrt(posterior.attrs["effective_sample_size"])
    assert float(whole(summary, "reference_value")[0] - ORIGIN) == pytest.approx(0.633, abs=error)
    assert summary["u_reference_value"].item() == pytest.approx(0.0216, abs=error)
    assert kc.validate(c, posterior=posterior, draws=2000, seed=1)["passed"].all()


@pytest.mark.parametrize(("stray", "relative"), [(f"{ORIGIN}650.00", True), ("0.00", False)])
def test_a_stray_value_warns_until_it_is_dropped(write, stray, relative):
    path = write(f"{MANY.read_text().strip()}\nElm,{stray},0.04\n")
    with warned("value-far-from-median", row=5):
        kc.read(path, exclude="Elm", relative=relative)
    fit = kc.fit(kc.read(path, drop="Elm", relative=relative))
    assert fit["chi2_consistency"] == pytest.approx(4.882, abs=5e-4)


def test_a_table_goes_through_a_csv_file(write):
    c = kc.read(write(kc.read(MANY).table.to_csv(index=False)))
    assert c.notes == ()
    assert kc.fit(c)["chi2_consistency"] == pytest.approx(4.882, abs=5e-4)


def test_text_that_a_spreadsheet_has_rounded_warns(write):
    with warned("value-rounded", row=2):
        kc.read(write("lab,value,u\nA,5.00123456789013E+14,0.03\n"))
