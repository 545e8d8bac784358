"""The sentences on the studies that have some logic of their own."""

from kcbayes.finding import answer, note


def test_a_sweep_speaks_of_weights_only_where_there_are_some():
    def message(case, shift, participant, artefacts):
        facts = {"case": case, "shift": shift, "participant": participant, "artefacts": artefacts}
        return answer("swept", **facts).message

    assert message("held", 0.0, ["A"], 1) == (
        "With the weights fixed, the reference value does not change. |En| crosses the limit of 1 "
        "for A."
    )
    again = message("estimator-reapplied", 0.0, [], 2)
    assert "weight" not in again
    assert "the reference values do not change. No participant's |En| crosses" in again
    moved = message("rederived", 0.254, ["A", "B"], 2)
    assert "a reference value moves by up to 0.25 times its standard uncertainty." in moved


def test_tipping_points_hold_weights_only_where_there_are_some():
    facts = {"participant": [], "change": 0.25}
    assert "weights" in answer("tipping-points", holds_weights=True, **facts).message
    assert "weights" not in answer("tipping-points", holds_weights=False, **facts).message


def test_a_missing_tipping_point_has_a_cause_only_for_a_linear_method():
    assert "is fixed" in note("no-tipping-point", participant=["A"], is_linear=True).message
    assert "is fixed" not in note("no-tipping-point", participant=["A"], is_linear=False).message


def test_the_power_of_an_estimator_gives_the_simulated_spread():
    def message(tau):
        return note("spread-simulated", tau=tau, unit="mg").message

    assert "a dark uncertainty of 1.5 mg" in message(1.5)
    assert message(0.0).endswith("their stated uncertainties only.")


def test_a_bias_that_is_never_found_is_told_apart():
    facts = {"unit": "mg", "largest_multiple": 100}
    some = answer("detectable-bias", sizes={"A": 1.234}, never=["B"], **facts).message
    assert "of 80 % is 1.23 mg (A)." in some
    assert "For B, no bias is detected with a probability of 80 %" in some
    assert "280 times" in some
    none = answer("detectable-bias", sizes={}, never=[], **facts).message
    assert none == "No bias can be detected."


def test_a_budget_names_a_component_only_if_there_are_several():
    facts = {"source": "random", "share": 1.0, "participant": "A", "share_of_participant": 0.4}
    one = answer("main-source", sources=1, artefacts=1, **facts).message
    assert one == "A contributes most to the variance of the reference value: 40 %."
    several = answer("main-source", sources=2, artefacts=3, **facts).message
    assert '40 % on average. The largest uncertainty component is "random"' in several
