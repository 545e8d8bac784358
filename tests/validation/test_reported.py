import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from tests.cases import DATA, case, finding, found, frame, refused, single
from tests.oracle import Oracle


def rounded(table, digits=2):
    magnitude = np.floor(np.log10(table.u)).astype(int)
    # A zero that is written counts as a digit, up to the second.
    places = np.maximum(digits - 1 - magnitude, np.minimum(0, 1 - magnitude))
    return table.assign(
        **{
            n: [round(x, k) for x, k in zip(table[n], places, strict=True)]
            for n in ("estimate", "u")
        }
    )


def expected(name):
    return pd.read_csv(DATA / "expected" / f"{name}.inverse-variance.csv")


def check(name, reported):
    validation = kc.validate(case(name), draws=100, seed=1, reported=reported)
    return bool(validation["passed"].sel(check="reported")), validation


@pytest.mark.parametrize("name", ["sir", "loops", "ccqm-k25"])
@pytest.mark.parametrize("digits", [1, 2, 12])
def test_a_correct_table_passes(name, digits):
    assert check(name, rounded(expected(name), digits))[0]


def test_any_subset_from_a_file_with_U_and_k(write):
    text = (
        "Draft A\nKind;Name;Estimate;U (k=2)\nparticipant;nist;−0,88;0,45\nartefact;PCB 28;33,30;\n"
    )
    passed, validation = check("ccqm-k25", write(text))
    assert passed
    assert validation["u_reported"].sel(parameter="doe[NIST]") == 0.225


@pytest.mark.parametrize(
    ("typed", "passes"),
    [("0.2", True), ("0.20", False), ("0.19", True), ("0.184", True), ("0.186", False)],
)
def test_one_unit_of_the_last_digit_typed(write, typed, passes):
    assert (
        check("ccqm-k25", write(f"kind,name,estimate,u\nartefact,PCB 28,33.3,{typed}\n"))[0]
        == passes
    )


@pytest.mark.parametrize(
    ("typed", "right", "passes"),
    [
        (10, 0.5, False),
        (10, 8.9, False),
        (10, 10.9, True),
        (20, 17, False),
        (100, 0.5, False),
        (120, 127, True),
        (1000, 1110, False),
        (1, 0.01, False),
        (1, 0.6, True),
        (0.1, 0.01, False),
    ],
)
@pytest.mark.parametrize("form", [str, float])
def test_zeros_up_to_the_second_digit_count(typed, right, passes, form):
    table = pd.DataFrame({"kind": ["artefact"], "name": "", "estimate": None, "u": form(typed)})
    validation = kc.validate(single([5.0], [right]), draws=100, seed=1, reported=table)
    assert validation["passed"].sel(check="reported") == passes


@pytest.mark.parametrize(
    ("estimate", "right", "passes"), [("10", 0.4, True), ("10", 0.6, False), ("10.0", 0.4, False)]
)
def test_a_u_of_0_agrees_only_with_what_rounds_to_it(estimate, right, passes):
    table = pd.DataFrame({"kind": ["artefact"], "name": "", "estimate": estimate, "u": "0"})
    v = kc.validate(single([10], right), reported=table, draws=100, seed=1)
    assert v["passed"].sel(check="reported") == passes


def test_an_estimate_is_good_to_the_last_digit_of_its_uncertainty():
    table = pd.DataFrame({"kind": ["artefact"], "name": "", "estimate": "100", "u": "10"})
    for value, passes in ((100.9, True), (105, False)):
        validation = kc.validate(single([value], [10]), draws=100, seed=1, reported=table)
        assert validation["passed"].sel(check="reported") == passes


def mistaken(name):
    table = frame("sir")
    o = Oracle(table, "inverse-variance")
    independent = table.assign(
        u_random=np.hypot(table.u_random, table.u_systematic), u_systematic=0.0
    )
    return {
        "no-inflation": np.sqrt(np.diag(o.G @ o.V0 @ o.G.T)),
        "no-correlation": np.r_[o.u[:17], np.sqrt(np.diag(o.C) + o.weights @ o.C @ o.weights)],
        "averaged-down": Oracle(independent, "inverse-variance").u,
        "expanded-as-standard": 2 * o.u,
        "standard-as-expanded": o.u / 2,
    }[name]


@pytest.mark.parametrize(
    ("name", "released_words"),
    [
        ("no-inflation", "FAF′ was left out"),
        ("no-correlation", "correlation between a participant"),
        ("averaged-down", "averaged down"),
        ("expanded-as-standard", "expanded uncertainty was given as a standard"),
        ("standard-as-expanded", "standard uncertainty was given as an expanded"),
    ],
)
def test_each_classic_mistake_is_named_and_no_other(name, released_words):
    table = expected("sir")
    passed, validation = check(
        "sir", rounded(table.assign(u=mistaken(name))).assign(estimate=table.estimate)
    )
    assert not passed
    assert {f.data["mistake"] for f in found(validation, "reported-u-differs")} - {None} == {name}
    (mistake,) = set(validation["reported_mistake"].values) - {""}
    assert released_words in mistake


def test_a_wrong_row_is_listed():
    table = rounded(expected("loops"))
    table.loc[table["name"] == "Lab03", "estimate"] += 2
    passed, validation = check("loops", table)
    assert not passed
    assert finding(validation, "reported-estimate-differs").data == {"parameter": ["doe[Lab03]"]}


@pytest.mark.parametrize(
    ("rows", "code", "facts"),
    [
        ("participant,NSIT,1,1", "reported-name-unknown", {"row": 2, "name": "NSIT"}),
        ("lab,NIST,1,1", "reported-kind-unknown", {"row": 2, "kind": "lab"}),
        ("participant,NIST,1,x", "not-a-number", {"row": 2}),
        ("participant,NIST,,", "reported-row-empty", {"row": 2}),
        ("participant,NIST,1,1\ndoe,NIST,1,1", "reported-twice", {"row": 3, "first_row": 2}),
    ],
)
def test_a_faulty_table_is_refused(write, rows, code, facts):
    with refused(code, **facts):
        check("ccqm-k25", write(f"kind,name,estimate,u\n{rows}\n"))
