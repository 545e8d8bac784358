"""The sentences on the studies that have some logic of their own."""

from kcbayes.finding import answer, note


def test_a_sweep_speaks_of_weights_only_where_there_are_some():
    held = answer("swept", case="held", shift=0.0, participant=["A"]).message
    assert held.startswith("With the weights held, the estimates stay")
    assert held.endswith("A crosses |En| = 1.")
    again = answer("swept", case="estimator-reapplied", shift=0.0, participant=[]).message
    assert "weight" not in again
    assert again.endswith("The reference values do not move. No participant crosses |En| = 1.")
    moved = answer("swept", case="estimator-reapplied", shift=0.254, participant=["A", "B"]).message
    assert moved.endswith("move by up to 0.25 of their uncertainty. A and B cross |En| = 1.")


def test_tipping_points_hold_weights_only_where_there_are_some():
    facts = {"participant": [], "change": 0.25}
    assert "the weights" in answer("tipping-points", holds_weights=True, **facts).message
    assert "the weights" not in answer("tipping-points", holds_weights=False, **facts).message


def test_a_missing_tipping_point_has_a_cause_only_for_a_linear_method():
    assert "constraint" in note("no-tipping-point", participant=["A"], is_linear=True).message
    assert "constraint" not in note("no-tipping-point", participant=["A"], is_linear=False).message


def test_the_power_of_an_estimator_gives_the_simulated_spread():
    def message(tau):
        return note("spread-simulated", tau=tau, unit="mg").message

    assert "a further spread of 1.5 mg" in message(1.5)
    assert message(0.0).endswith("only their stated errors.")


def test_a_bias_that_is_never_found_is_told_apart():
    facts = {"unit": "mg", "largest_multiple": 100}
    some = answer("detectable-bias", sizes={"A": 1.234}, never=["B"], **facts).message
    assert "once it reaches 1.23 mg for A." in some
    assert "For B, no bias is found four times in five" in some
    assert "280 u" in some
    none = answer("detectable-bias", sizes={}, never=[], **facts).message
    assert none == "No bias can be detected."
