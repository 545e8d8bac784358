"""The sentences of a validation that choose or round what they say."""

import pytest

import kcbayes as kc
from kcbayes.finding import answer, fault, note
from tests.cases import EXAMPLES, case


@pytest.mark.parametrize(
    ("coverage", "shown"), [(0.281, "28 %"), (0.9299, "92.9 %"), (0.93, "93 %"), (0.9999, "99.9 %")]
)
def test_a_coverage_is_never_rounded_up_to_the_line_of_trust_nor_to_all(coverage, shown):
    found = note("coverage-with-ideal-errors", coverage=coverage, trusted=0.93)
    assert found.message.endswith(f"it would cover {shown}.")


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({}, "A second test, allowing for the number of participants, finds E and B discrepant."),
        ({"all_that_fail": True}, "finds both discrepant."),
        ({"participant": []}, "singles out nobody."),
        ({"borderline": ["C"]}, "finds E and B discrepant, and C borderline"),
        ({"excess": 1.4, "tau_is_estimated": True}, "that, the number of participants and their"),
    ],
)
def test_the_second_test_says_what_it_allows_for(facts, words):
    usual = {"participant": ["E", "B"], "borderline": [], "all_that_fail": False, "excess": 1.0}
    found = note("discrepant-participants", **usual | {"tau_is_estimated": False} | facts)
    assert words in found.message


def test_a_failure_names_its_checks_and_their_parts():
    parts = note("covariance-check-failed", parts=["sampled-covariance", "u_bilateral"])
    found = answer("calculation", case="failed", draws=1000, failed=["covariance"], reasons=[parts])
    assert found.message == (
        "No. On 1,000 simulated comparisons, the check “covariance” failed. The simulation does "
        "not bear out the covariance and u_bilateral."
    )


def test_a_mistyped_name_gets_a_suggestion():
    found = fault("reported-name-unknown", row=2, kind="doe", name="NSIT", known=["NIST", "NRC"])
    assert found.message.endswith('row 2: the comparison has no doe "NSIT". Did you mean "NIST"?')


@pytest.mark.parametrize("name", ["ccqm-k25", "ccqm-k30", "ccm-m-k8", "cct-k7", "sir", "loops"])
def test_a_verdict_is_short(name):
    validation = kc.validate(case(name), draws=2000, seed=1)
    assert len(validation.attrs["verdict"].split()) <= 170
    words = [len(f.message.split()) for f in kc.findings(validation) if f.level == "answer"]
    assert max(words) <= 60
    assert words[-1] <= 15


def test_the_rest_is_for_the_details(run):
    arguments = "validate", EXAMPLES / "ccqm-k25.csv", "--draws", 5000, "--seed", 1
    plain, detailed = run(*arguments)[1], run(*arguments, "--details")[1]
    for words in ("adjusted p", "Checks", "This tests the arithmetic"):
        assert words in detailed
        assert words not in plain
    assert "calibrated" not in detailed
    assert [line.split()[0] for line in plain.splitlines() if "|En| > 1, " in line] == [
        "NIST",
        "NMIJ",
        "NRC",
    ]
