import math

import pytest

from kcbayes.wording.rounding import to_match


@pytest.mark.parametrize(
    ("value", "u", "expected"),
    [
        (10.0578276, 0.027, ("10.058", "0.027")),
        (1.23456, 0.0996, ("1.23", "0.10")),
        (123456, 1234, ("123500", "1200")),
        (-0.0004, 0.12, ("0.00", "0.12")),
        (6.6743004e-11, 3.79e-16, ("6.674300e-11", "3.8e-16")),
        (1.5, 0, ("1.5", "0")),
        (math.nan, math.inf, ("–", "∞")),
    ],
)
def test_two_digits_of_the_uncertainty_and_the_value_to_match(value, u, expected):
    assert (to_match(value, u), to_match(u, u)) == expected
