"""A unit, a pair or a cell that the user gives changes only what it says."""

import pytest

import kcbayes as kc
from tests.cases import refused

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WIDE = "lab,G1,u(G1),G2,u(G2)\nA,1,3,10,30\nB,3,4,30,40\n"


def rows_of(c, *columns):
    return sorted(c.table[[*columns]].to_numpy().tolist())


@pytest.mark.parametrize(
    ("header", "given", "u"),
    [
        ("u", "mg", 0.005),
        ("u / kg", "mg", 0.005),
        ("u", "%", 10),
        ("u (ppm)", "ppm", 0.001),
        ("u_rel", "%", 10),
        ("u_rel × 10⁶", "ppm", 0.001),
        ("u", "relative", 1000),
        ("u", "‰ relative", 1),
        ("u_rel", "absolute", 5),
        ("u / %", "g", 5),
        ("u / µg (k = 2)", "mg", 0.0025),
        ("U", "mg (k = 2.5)", 0.002),
        ("uncertainty / mg", "(k = 2)", 0.0025),
    ],
)
def test_the_unit_of_a_column(header, given, u, write):
    path = write(f"lab,value / g,{header}\nA,200,5\nB,200,5\n")
    fit = kc.fit(kc.read(path, column_units={header: given}))
    assert fit["u_reference_value"].item() == pytest.approx(u / 2**0.5)


def test_a_unit_settles_no_coverage_factor(write):
    path = write("Expanded uncertainties\nlab,value / g,uncertainty\nA,1,2\nB,3,2\n")
    with refused("standard-or-expanded"):
        kc.read(path, column_units={"uncertainty": "mg"})
    c = kc.read(path, column_units={"#3": "mg"}, coverage_factor=2)
    assert kc.fit(c)["u_reference_value"].item() == pytest.approx(0.001 / 2**0.5)


@pytest.mark.parametrize("options", [{"column_units": {"u": "mg"}}, {"columns": {"u / mg": "u"}}])
def test_a_unit_keeps_the_k_of_a_row_of_units(options, write):
    c = kc.read(write("lab,value,u\n,g,kg (k=2)\nA,1,2\nB,3,2\n"), **options)
    assert kc.fit(c)["u_reference_value"].item() == pytest.approx(0.001 / 2**0.5)


def test_the_flag_of_a_unit_and_a_column_that_is_not_there(write, run):
    path = write("lab,value,u\nA,1,1000\nB,3,1000\n")
    assert "0.71" in run("fit", path, "--column-unit", "value=g", "--column-unit", "u=mg")[1]
    with refused("unknown-column", option="column_units"):
        kc.read(path, column_units={"unc": "mg"})


@pytest.mark.parametrize("unit", ["W/(m K)", "(mg/kg)/d", "mg/kg", "J/(kg·K)"])
def test_a_unit_keeps_its_brackets(unit, write):
    path = write("lab,x,u\nA,1,1\nB,3,1\n")
    assert kc.read(path, columns={f"value / {unit}": "x"}).unit == unit
    assert kc.read(path, column_units={"x": unit}).unit == unit


def test_a_role_in_one_pair_leaves_the_others(write):
    c = kc.read(write(WIDE), columns={"U of G2": "u(G2)"}, coverage_factor=2)
    # With each participant's bias free, the DoE of A and B differ by a weighted mean of 2 and 20.
    weights = 1 / (3**2 + 4**2), 1 / (15**2 + 20**2)
    difference = (2 * weights[0] + 20 * weights[1]) / sum(weights)
    assert kc.fit(c)["doe"].diff("participant").item() == pytest.approx(difference)


def test_pairs_are_made_of_unknown_and_missing_headers(write):
    path = write("lab,first,,second,spread\nA,1,3,10,30\nB,3,4,30,40\n")
    c = kc.read(path, columns={"u of first": "#3", "u of #4": "spread"})
    expected = [["first", 1, 3], ["first", 3, 4], ["second", 10, 30], ["second", 30, 40]]
    assert rows_of(c, "artefact", "value", "u") == expected


def test_a_further_pair_does_not_take_the_u_of_a_long_table(write):
    path = write("lab,value,u,second\nA,1,3,10\nB,3,4,30\n")
    with pytest.raises(kc.InputError):
        kc.read(path, columns={"value of second": "second"})


@pytest.mark.parametrize(
    ("others", "typed", "value"),
    [
        ("100,01", "100.016", 100.016),
        ("100,01", "-100.016", -100.016),
        ("100.01", "100,016", 100.016),
        ("1233,5", "1.234", 1234),
        ("1233.5", "1,234", 1234),
        ("1233,5", "1234.5", 1234.5),
        ("1,233.5", "1,238", 1238),
        ("1.233,5", "1.238", 1238),
    ],
)
def test_a_mended_cell_with_the_other_decimal_mark(others, typed, value, write):
    mark = others.rstrip("0123456789")[-1]
    c = kc.read(write(f"lab;value;u\nA;{others};0{mark}5\nB;0;1\n"), cells={"B3": typed})
    assert c.table["value"].iloc[1] == value
