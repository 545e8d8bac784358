"""Complex and vector tables in files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kcbayes as kc
from tests.cases import DATA, finding, found, refused, warned
from tests.problems.test_vectors import complex_values

ROWS = """
A,0.10,0.002,-0.05,0.003,0.5
B,0.103,0.004,-0.052,0.002,-0.2
C,0.099,0.002,-0.051,0.003,0
"""
Z, U_RE, U_IM = (
    [0.10 - 0.05j, 0.103 - 0.052j, 0.099 - 0.051j],
    [2e-3, 4e-3, 2e-3],
    [3e-3, 2e-3, 3e-3],
)
POLAR = "lab,mag,u(mag),phase / °,u(phase) / °\nA,0.5,0.002,30,0.3\n"


def assert_as_typed(c, scale=1.0):
    typed = complex_values(Z, np.multiply(U_RE, scale), np.multiply(U_IM, scale), [0.5, -0.2, 0])
    for name in ("reference_value", "doe_covariance"):
        assert_allclose(kc.fit(c)[name], kc.fit(typed)[name], rtol=1e-12)


@pytest.mark.parametrize(
    "header",
    [
        "Re,u(Re),Im,u(Im),r",
        "Re,u,Im,u,r",
        "Re,uRe,Im,uIm,corr",
        'Re(S11),u(Re(S11)),Im(S11),u(Im(S11)),"r(Re,Im)"',
        "Re(S11),u(Re),Im(S11),u(Im),Correlation coefficient",
        "real,u_real,imag,u_imag,rho",
        "Re(Z) / Ω,u(Re) / Ω,Im(Z) / Ω,u(Im) / Ω,r",
        "R / Ω,u(R) / Ω,X / Ω,u(X) / Ω,r",
        "G / µS,u(G),B / µS,u(B),r",
        "x,u(x),y,u(y),r",
    ],
)
def test_the_usual_headers_of_a_complex_table(write, header):
    assert_as_typed(kc.read(write(f"lab,{header}{ROWS}"), vector="complex"))


def test_expanded_uncertainties_decimal_commas_and_a_summary_row(write):
    text = f"lab,Re,U(Re) (k=2),Im,U(Im) (k=2),r{ROWS}KCRV,0.1,0.001,-0.05,0.001,0\n"
    assert_as_typed(kc.read(write(text.replace(",", ";").replace(".", ",")), vector="complex"), 0.5)


@pytest.mark.parametrize(
    "headers",
    [
        "Re Ω,u(Re) mΩ,Im_ohm,u_Im_mΩ",
        "Re(Z) kΩ,u(Re(Z)) Ω,Im(Z) kΩ,u(Im) in Ω",
        "Re kV,u(Re) V,Im kV,u(Im) V",
        "Re V,u(Re) mV,Im V,u(Im) mV",
        "R / Ω,u_R / mΩ,X / Ω,uX / mΩ",
    ],
)
def test_a_unit_after_a_space_is_converted(write, headers):
    path = write(f"lab,{headers},r{ROWS}")
    assert_as_typed(kc.read(path, vector="complex"), 1e-3)


@pytest.mark.parametrize("units", [",GHz,,,,,", ",[GHz],[-],[-],[-],[-],[-]", ",GHz,1,1,1,1,1"])
def test_a_row_of_units_in_which_only_the_frequency_has_one(write, units):
    rows = "".join(f"\n{row[0]},2{row[1:]}" for row in ROWS.split())
    c = kc.read(write(f"lab,frequency,Re,u(Re),Im,u(Im),r\n{units}{rows}"), vector="complex")
    assert_as_typed(c)
    assert (c.origin.axis, c.unit) == ("frequency / GHz", "")


@pytest.mark.parametrize(
    "headers", ["Phase°,u(Phase)", "Phase (degrees),u(Phase)", "Phase_deg,u_Phase_deg"]
)
def test_other_words_for_degrees(write, headers):
    other = write(POLAR.replace("phase / °,u(phase) / °", headers), "other.csv")
    a, b = (kc.fit(kc.read(path, vector="polar")) for path in (other, write(POLAR)))
    assert a.equals(b)


@pytest.mark.parametrize("headers", ["Phase (radians),u(Phase) deg", "Phase°,u(Phase) rad"])
def test_a_phase_never_takes_another_unit_from_its_uncertainty(write, headers):
    with pytest.raises(kc.InputError, match="Only SI prefixes are converted"):
        kc.read(write(POLAR.replace("phase / °,u(phase) / °", headers)), vector="polar")


def test_the_r_of_a_resistance_does_not_make_its_uncertainty_relative(write):
    assert_as_typed(kc.read(write(f"lab,R,u_R,X,u_X,r{ROWS}"), vector="complex"))


def test_a_column_of_any_name_can_hold_r_but_only_for_a_vector(write):
    path = write(f"lab,Re,u(Re),Im,u(Im),Faktor{ROWS}")
    assert_as_typed(kc.read(path, vector="complex", columns={"r": "Faktor"}))
    with refused("r-without-vector"):
        kc.read(path, columns={"r": "Faktor"})


@pytest.mark.parametrize("column", ["part", "artefact"])
def test_a_long_complex_table(write, column):
    cells = [row.split(",") for row in ROWS.split()]
    rows = [f"{n},imag,{y},{uy},\n{n},real,{x},{ux},{r}\n" for n, x, ux, y, uy, r in cells]
    assert_as_typed(kc.read(write(f"lab,{column},value,u,r\n{''.join(rows)}"), vector="complex"))


def test_several_artefacts_one_u_for_both_parts_and_an_empty_part(write):
    text = "lab,artefact,Re,Im,u\nA,S,1,2,0.1\nB,S,1.2,2.4,0.1\nA,T,5,,0.1\nB,T,5.2,7.4,0.1\n"
    fit = kc.fit(kc.read(write(text), vector="complex", weights="equal"))
    assert_allclose(fit["reference_value"], [[1.1, 2.2], [5.1, 7.2]])
    assert finding(fit, "not-measured").where["row"] == 4


def test_each_faulty_cell_is_named_once_by_its_own_header(write):
    text = f"lab,Re,u(Re),Im,u(Im),r{ROWS}".replace("-0.2", "1.2").replace("0.003,0\n", "-1,0\n")
    with refused("correlation-out-of-range") as caught:
        kc.read(write(text), vector="complex")
    places = [(x.where["row"], x.where["column"]) for x in caught.value.faults]
    assert places == [(3, "r"), (4, "u(Im)")]


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (f"lab,Re,u(Re),Im,u(Im),r{ROWS}", "complex-parts"),
        ("lab,mag,u(mag),phase,u(phase)\nA,0.5,0.002,30,0.3\n", "complex-parts"),
        ((DATA / "berkey.csv").read_text(), "unused-labels"),
    ],
)
def test_without_the_option_a_warning_names_it(write, content, code):
    with warned(code):
        comparisons = kc.read_all(write(content))
    assert "vector=" in found(comparisons, code)[0].message


@pytest.mark.parametrize(
    ("content", "vector", "code"),
    [
        (POLAR, "complex", "no-complex-columns"),
        (f"lab,Re,u(Re),Im,u(Im),r{ROWS}", "polar", "no-complex-columns"),
        ("lab,Re S11,Im S11,Re S21,Im S21,u\nA,1,2,3,4,1\n", "complex", "no-complex-columns"),
        (POLAR.replace(" / °", ""), "polar", "phase-without-unit"),
        (POLAR.replace("mag,u(mag)", "mag / dB,u(mag) / dB"), "polar", "magnitude-in-decibels"),
        (POLAR.replace("u(", "u_random("), "polar", "polar-needs-combined-u"),
        (POLAR.replace("mag,", "Mag dB,"), "polar", "magnitude-in-decibels"),
        (POLAR.replace("mag,", "log mag,"), "polar", "magnitude-in-decibels"),
        ("lab,mag,phase / °,u\nA,0.5,30,0.002\n", "polar", "polar-needs-combined-u"),
        (f"lab,Re(S11),u,Im(S21),u,r{ROWS}", "complex", "parts-of-two-quantities"),
        (f"lab,Re,u Re 1e-3,Im,u Im 1e-3,r{ROWS}", "complex", "part-header-unclear"),
        (f"lab,Re,u_Re_95,Im,u_Im_95,r{ROWS}", "complex", "part-header-unclear"),
        (f"lab,R kohms,u(R) ohm,X kohms,u(X) ohm,r{ROWS}", "complex", "part-header-unclear"),
        (f"lab,Re,u_r,Im,u_i,r{ROWS}", "complex", "part-header-unclear"),
        (f"lab,Re(Z),u,Im(Y),u,r{ROWS}", "complex", "parts-of-two-quantities"),
        (f"lab,Re(S11),u(Re(S21)),Im(S11),u(Im),r{ROWS}", "complex", "parts-of-two-quantities"),
        (POLAR.replace("mag,", "Mag (decibels),"), "polar", "magnitude-in-decibels"),
        (POLAR.replace("/ °", "Grad"), "polar", "phase-without-unit"),
        (POLAR + "B,0.5,0.002,,\n", "polar", "polar-incomplete"),
        (POLAR + "B,0,0.002,1,1\n", "polar", "polar-incomplete"),
        ("lab,Re / Ω,Im / V,u\nA,1,2,1\n", "complex", "values-in-different-units"),
    ],
)
def test_what_cannot_be_read_as_complex_is_refused(write, content, vector, code):
    with refused(code):
        kc.read(write(content), vector=vector)


@pytest.mark.parametrize(
    ("unit", "size"), [("°", np.pi / 180), ("deg", np.pi / 180), ("mrad", 1e-3)]
)
def test_magnitude_and_phase_are_propagated_as_a_numerical_derivative_does(write, unit, size):
    text = f"lab,|S11|,U (k=2),phase / {unit},U (k=2),r\nA,0.5,0.004,130,0.6,0.4\n"
    fit = kc.fit(kc.read(write(text), vector="polar"))
    x, u = np.array([0.5, 130]), np.array([0.002, 0.3])

    def parts(x):
        z = x[0] * np.exp(1j * size * x[1])
        return np.array([z.real, z.imag])

    moves = np.array([(parts(x + step) - parts(x - step)) / 2e-3 for step in np.diag(1e-3 * u)])
    assert_allclose(fit["reference_value"][0], parts(x))
    assert_allclose(
        fit["reference_covariance"][0], moves.T @ [[1, 0.4], [0.4, 1]] @ moves, rtol=1e-7
    )
    assert finding(fit, "polar-converted")


@pytest.mark.parametrize("row", ["B,0.5,0.002,30,3", "B,0.01,0.003,30,1"])
def test_a_poor_first_order_gets_a_warning(write, row):
    with warned("polar-first-order-poor", row=3):
        kc.read(write(f"{POLAR}{row}\n"), vector="polar")


def test_correlations_by_measurand_and_a_participant_that_misses_one(write):
    rows = [f"{f},{n},{k},1,1" for f, names in ((1, "AB"), (2, "A")) for n in names for k in "xy"]
    table = write("\n".join(["frequency / GHz,lab,axis,value,u", *rows]))
    text = "frequency;lab;component 1;component 2;r\n1;A;x;y;0,1\n2;A;y;x;0,7\n;B;x;y;0,3\n"
    each = kc.read_all(table, vector="axis", vector_correlations=write(text, "r.csv"))
    assert [c.components.r[:, 0, 1].tolist() for c in each.values()] == [[0.1, 0.3], [0.7]]
    with refused("unknown-measurand"):
        kc.read_all(
            table, vector="axis", vector_correlations=write(text.replace("\n2;", "\n3;"), "r.csv")
        )
