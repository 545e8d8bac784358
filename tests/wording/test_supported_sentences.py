"""What a command says of the supported uncertainties, and of a star's one reference value."""

import kcbayes as kc
from tests.cases import EXAMPLES, comparison, finding


def words(table):
    return finding(kc.supported_uncertainty(comparison(table)), "supported-uncertainty").message


def test_an_inconclusive_result_is_not_counted_as_supported():
    table = {"participant": list("ABC"), "value": [0, 0, 9], "u_random": [0.1, 1, 2]}
    assert words(table | {"u_transfer": 1.0}) == (
        "By En with the stated uncertainties alone, the results support the u of 1 of 3 "
        "participants. The stated u is too small for C. The comparison is inconclusive for A: the "
        "uncertainty of the travelling standard is at least 2 times the participant's own u."
    )
    assert words(table | {"value": 0}).endswith("support the u of 3 of 3 participants.")


def test_the_two_uncertainties_of_the_pilot_are_told_apart(run):
    output = run("fit", EXAMPLES / "star.csv", "--config", EXAMPLES / "star.toml")[1]
    assert "Its u is not that of the DoE, by which the pilot is judged." in output
