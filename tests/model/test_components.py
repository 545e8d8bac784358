"""What a vector's table may hold, and what does not extend to vectors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kcbayes as kc
from tests.cases import finding, refused, single, warned
from tests.problems.test_vectors import complex_values, vectors

PAIRS = ["participant", "component_1", "component_2", "r"]
TABLE = pd.DataFrame(
    {"participant": [*"AABBCC"], "part": [*"xyxyxy"], "value": [1.0, 5, 2, 7, 4, 6], "u": 1.0}
)
REPEATED = pd.concat([TABLE, TABLE[:2].assign(value=[1.5, 5.5])], ignore_index=True)


def pairs(*rows):
    return pd.DataFrame(rows, columns=PAIRS)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "median"},
        {"select": "largest-en"},
        {"weights": "cut-off"},
        {"weights": "power-moderated"},
        {"weights": lambda x, u: 1 / u},
        {"dark": "mandel-paule"},
        {"scale_factor": "birge"},
        {"bias": "none"},
        {"reference": "1.0(1)"},
        {"instability": 0.1},
        {"relative": True},
        {"period": 360},
        {"offset": 1.0},
        {"pilot": "A"},
        {"correlations": [("A", "B", 0.5)]},
        {"random_covariance": np.eye(6)},
        {"replicates": True},
        {"repeats": "one-result"},
        {"varying_systematic": "fully-correlated"},
    ],
)
def test_an_option_that_does_not_extend_is_refused(options):
    with refused("option-not-for-vectors", option=(*options, "vector")):
        vectors(TABLE, None, **options)


ANALYSES = {
    "advise": kc.advise,
    "median": kc.median_reference,
    "subset": kc.largest_consistent_subset,
    "exact": kc.exact_posterior,
    "effects": kc.bayes.compare_effects,
    "scores": kc.scores,
    "supported": kc.supported_uncertainty,
    "link": lambda c: kc.link(c, c),
    "changes": lambda c: kc.changes(kc.fit(c), kc.fit(c)),
    "formulation": lambda c: kc.fit(c, method="sutton"),
    "estimand": lambda c: kc.fit(c, estimand="total-systematic-error"),
    "artefacts": kc.plot.artefact_check,
    "sweep_correlation": lambda c: kc.sensitivity.sweep_correlation(c, pair=("A", "B")),
    **{x: getattr(kc.sensitivity, x) for x in kc.sensitivity.__all__ if x != "sweep_correlation"},
}


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_that_does_not_extend_is_refused(name):
    with refused("analysis-not-for-vectors"):
        ANALYSES[name](vectors(TABLE, None))


@pytest.mark.parametrize(
    ("table", "correlations", "options", "code"),
    [
        (TABLE.assign(part="x"), None, {}, "one-component"),
        (TABLE.assign(part=[*"xyxyx", ""]), None, {}, "empty-cell"),
        (TABLE.drop(columns="part"), None, {}, "unknown-column"),
        (TABLE, pairs(("D", "x", "y", 0.5)), {}, "unknown-participant"),
        (TABLE, pairs(("A", "x", "z", 0.5)), {}, "unknown-component"),
        (TABLE, pairs(("A", "x", "x", 0.5)), {}, "self-correlation"),
        (TABLE, pairs(("A", "x", "y", 1.5)), {}, "number-too-large"),
        (TABLE, pairs(("A", "x", "y", 0.5), ("a", "y", "x", 0.4)), {}, "correlation-given-twice"),
        (TABLE, pairs(("A", "x", "y", 0.5)).assign(artefact="T"), {}, "r-by-artefact"),
        (TABLE, pairs(("A", "x", "y", 0.5)).assign(measurand="M"), {}, "unknown-measurand"),
        (TABLE, pd.DataFrame({"r": [0.5]}), {}, "bad-option"),
        (TABLE.assign(r=0.5), pairs(("A", "x", "y", 0.5)), {}, "column-r-not-usable"),
        (TABLE.assign(r=[0.5, 0.4, 0, 0, 0, 0]), None, {}, "r-differs-in-vector"),
        (TABLE.assign(r=2.0), None, {}, "correlation-out-of-range"),
        (TABLE.assign(unit=["mm", "°"] * 3), None, {}, "components-in-several-units"),
        (REPEATED[:-1], None, {}, "components-not-paired"),
        (TABLE.assign(include=[1, 0, 1, 1, 1, 1]), None, {}, "vector-partly-included"),
        (REPEATED.assign(use_for_doe=["yes"] * 6 + [""] * 2), None, {}, "marks-not-for-vectors"),
        (TABLE[:3], None, {"exclude": "A"}, "component-without-weight"),
        (TABLE.assign(artefact=[*"SSSSST"]), None, {}, "unlinked-groups"),
        (
            TABLE.assign(u_lamp=0.5),
            None,
            {"shared": {"u_lamp": "artefact"}},
            "vector-error-of-several",
        ),
        (
            REPEATED.assign(u_systematic=0.5, r=[0.1] * 6 + [0.2] * 2),
            None,
            {},
            "shared-error-needs-one-r",
        ),
    ],
)
def test_a_faulty_table_is_refused(table, correlations, options, code):
    with refused(code):
        vectors(table, correlations, **options)


def test_correlations_that_are_impossible_together_are_refused():
    table = pd.DataFrame({"participant": "A", "part": [*"xyz"], "value": 1.0, "u": 1.0})
    with refused("impossible-vector-correlations", participant="A"):
        vectors(table, pairs(("A", "x", "y", 0.9), ("A", "x", "z", 0.9), ("A", "y", "z", -0.9)))


def test_correlations_need_the_option_vector():
    with refused("correlations-without-vector"):
        kc.Comparison.from_frame(TABLE, vector_correlations=pairs(("A", "x", "y", 0.5)))


def test_the_dark_covariance_needs_two_participants_in_each_component():
    with refused("dark-covariance-needs-two"):
        kc.fit(vectors(TABLE[:3], None, dark="reml"))


def test_the_parts_of_a_complex_value_never_become_repeats():
    with refused("complex-only-when-read"):
        complex_values([1, 2j], 1.0, 1.0, 0.5).replace(vector=None)


def test_a_column_r_and_the_option_agree_and_a_dropped_participant_may_have_an_r():
    given = pairs(("A", "x", "y", 0.5), ("b", "y", "x", -0.3), ("C", "x", "y", 0.9))
    in_rows = TABLE.assign(r=[0.5, np.nan, -0.3, -0.3, 0, 0])
    assert kc.fit(vectors(TABLE, given, drop="C")).equals(kc.fit(vectors(in_rows, None, drop="C")))


def test_whose_correlation_is_taken_as_zero_is_said():
    c = vectors(TABLE, pairs(("A", "x", "y", 0.5)), dof=5)
    assert finding(c, "components-uncorrelated").where["participant"] == ("B", "C")
    assert finding(c, "vector-ignores-dof")


def test_a_repeat_that_is_not_included_is_left_out_whole():
    given = pairs(("A", "x", "y", 0.5))
    fit = kc.fit(vectors(REPEATED.assign(include=[1] * 6 + [0] * 2), given))
    assert_allclose(fit["doe"], kc.fit(vectors(TABLE, given))["doe"])
    assert_allclose(fit["residual"][-2:], 0.5)


def test_scaling_the_uncertainties_keeps_the_correlations():
    c = complex_values([1, 2j, 3], 1.0, 2.0, [0.5, -0.5, 0.8])
    assert_allclose(kc.fit(c.scaled(random=2))["chi2_doe"], kc.fit(c)["chi2_doe"] / 4)


def test_an_r_that_different_dates_leave_unused_gets_a_warning():
    dates = ["2024-01-01"] * 5 + ["2024-01-02"]
    with warned("components-measured-apart", participant="C"):
        vectors(TABLE.assign(r=0.5, date=dates), None)


def test_an_r_that_different_artefacts_leave_unused_gets_a_warning():
    with warned("components-measured-apart", participant=("A", "B", "C")):
        vectors(TABLE.assign(r=0.5, artefact=["G1", "G2"] * 3), None)


def test_scalars_beside_vectors_are_refused(tmp_path):
    mixed = {"a": single([1, 2], [1, 1]), "b": vectors(TABLE, None)}
    for analysis in kc.fit, lambda each: kc.write_report(each, tmp_path / "r.html"):
        with refused("scalars-and-vectors", measurand="a"):
            analysis(mixed)
