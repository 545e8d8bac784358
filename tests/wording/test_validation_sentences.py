"""The sentences of a validation that choose or round what they say."""

import pytest

import kcbayes as kc
from kcbayes.finding import answer, fault, note
from tests.cases import case, finding


@pytest.mark.parametrize(
    ("coverage", "shown"), [(0.281, "28 %"), (0.9299, "92.9 %"), (0.93, "93 %"), (0.9999, "99.9 %")]
)
def test_a_coverage_is_never_rounded_up_to_the_line_of_trust_nor_to_all(coverage, shown):
    found = note("coverage-with-ideal-errors", coverage=coverage, trusted=0.93)
    assert found.message == f"Without that, the coverage would be {shown}."


def test_the_discrepant_are_listed_with_what_the_test_allows_for():
    facts = {"tested": 5, "tau": 0.25, "tau_is_estimated": False}
    found = note("discrepant-participants", participant=["E", "B"], excluded=["E"], **facts)
    assert found.message == (
        "E (excluded) and B are discrepant at the 5 % level, allowing for the 5 participants "
        "tested and for τ = 0.25."
    )


def test_a_failure_names_its_checks_and_their_parts():
    parts = note("covariance-check-failed", parts=["sampled-covariance", "u_bilateral"])
    found = answer("calculation", case="failed", draws=1000, failed=["covariance"], reasons=[parts])
    assert found.message == (
        "The validation failed on 1,000 simulated comparisons, in the check covariance. The "
        "simulation does not bear out the covariance and u_bilateral."
    )


def test_a_mistyped_name_gets_a_suggestion():
    found = fault("reported-name-unknown", row=2, kind="doe", name="NSIT", known=["NIST", "NRC"])
    assert found.message.endswith('row 2: the comparison has no doe "NSIT". Did you mean "NIST"?')


def test_an_answers_own_text_is_only_its_opening():
    validation = kc.validate(case("loops"), draws=5000, seed=1)
    assert finding(validation, "agreement").text == "Not all of them."
    assert finding(validation, "calculation").text == "Yes."
    opening = "Do the participants agree?\nNot all of them. Lab07 is discrepant"
    assert validation.attrs["verdict"].startswith(opening)
