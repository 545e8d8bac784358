import pickle

import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from tests.cases import case, comparison, frame, notes, random_case, single

TABLE = {"participant": list("ABC"), "value": [1.0, 2, 3], "u": [1.0, 1, 1]}


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"u": None}, {}, "no column of uncertainties"),
        ({"value": None}, {}, 'no column "value"'),
        ({"u": [1, -0.3, 1]}, {}, 'row 1, column "u": -0.3 is negative'),
        ({"u": [1, np.nan, 1]}, {}, 'row 1, column "u": the cell is empty'),
        ({"u": [1, 0, 1]}, {}, "must be above zero"),
        ({"value": [1, np.inf, "x"]}, {}, r'(?s)not a finite number.*"x" is not a number'),
        ({"participant": ["A", None, "C"]}, {}, "Name the participant"),
        ({"u_systematic": [0.5, 2, 0.5]}, {}, "exceeds the combined"),
        ({"u": None, "u_random": 1, "u_systematic": [1, None, 1]}, {}, "or 0 if there is none"),
        ({"participant": list("AAB"), "u_systematic": 1}, {}, "with several rows"),
        ({"u": None, "U": 2}, {}, "coverage factor"),
        ({"u_round": 1}, {}, 'no column "round"'),
        ({"dof": [1, 0, 1]}, {}, "not above zero"),
        ({"include": ["yes", "maybe", "no"]}, {}, "neither true nor false"),
        ({"include": ["yes", "", "yes"]}, {}, "Write yes or no"),
        ({"artefact": list("xxy")}, {}, r"x \(measured by A and B\); y \(measured by C\)"),
        ({"t": [1, 2, 3]}, {"covariates": {"t": 0}}, 'cannot separate the covariate "t"'),
        ({"value": [1, -1, 2]}, {"relative": True}, "logarithms"),
        ({}, {"weights": "Z"}, "neither a rule nor a participant"),
        ({}, {"weights": {"Z": 1}}, '"Z" is not a participant'),
        ({}, {"weights": {"A": -1, "B": 2}}, "negative"),
        ({}, {"weights": "A", "exclude": "A"}, "excluded or dropped"),
        ({}, {"exclude": list("ABC")}, "Include at least one"),
        ({}, {"drop": list("ABC")}, "Include at least one"),
        ({}, {"wieghts": "equal"}, 'Did you mean "weights"'),
        ({}, {"dark": -1}, "negative"),
        ({}, {"correlations": [("A", "B", 1.2)]}, "at most 1"),
        ({}, {"correlations": [("A", "B", 0.1), ("B", "A", 0.2)]}, "given as both"),
        (
            {},
            {"correlations": [("A", "B", 0.9), ("A", "C", 0.9), ("B", "C", -0.9)]},
            "semi-definite",
        ),
        ({"participant": list("AAB")}, {"correlations": [("A", "B", 0.5)]}, "one row"),
        ({}, {"random_covariance": np.ones((3, 3))}, "positive definite"),
        ({}, {"random_covariance": np.eye(2)}, "has 2 rows"),
    ],
)
def test_bad_input_is_named(columns, options, message):
    table = {name: cells for name, cells in (TABLE | columns).items() if cells is not None}
    with pytest.raises(kc.InputError, match=message):
        comparison(table, **options)


def test_covariates_that_imitate_each_other_are_refused_but_a_far_origin_is_not():
    table, options = random_case(1)
    with pytest.raises(kc.InputError, match='covariate "s"'):
        comparison(table.assign(s=2 * table.t + 1), covariates={"t": 0, "s": 0})
    near, far = (kc.fit(comparison(table.assign(t=table.t + x), **options)) for x in (0, 1e6))
    np.testing.assert_allclose(far["coefficient"], near["coefficient"], rtol=1e-6)


def test_it_never_changes():
    table = pd.DataFrame(TABLE)
    c = kc.Comparison.from_frame(table)
    own = c.table
    table.loc[0, "value"] = own.loc[0, "value"] = 99
    kc.fit(c.replace(weights="A").scaled(random=2))["weight"].values[:] = 7
    assert kc.fit(c)["reference_value"].item() == pytest.approx(2)
    with pytest.raises(AttributeError):
        c.settings = None
    assert pickle.loads(pickle.dumps(c)).participants == c.participants


def test_scaled_multiplies_the_stated_columns():
    table = (
        frame("sir-as-reported")
        .eval("u_systematic = 3 * u_systematic")
        .eval("u_random = u_random / 2")
    )
    scaled = case("sir-as-reported").scaled(systematic=3, random=0.5)
    np.testing.assert_allclose(
        kc.fit(scaled)["covariance"], kc.fit(comparison(table))["covariance"], atol=1e-10
    )
    np.testing.assert_allclose(
        kc.fit(case("codata-g").scaled(random=2))["u_doe"], 2 * kc.fit(case("codata-g"))["u_doe"]
    )


def test_replace_can_bring_back_what_was_dropped_and_change_k():
    c = comparison(
        {"participant": list("AB"), "value": [1, 3], "U": 2}, coverage_factor=2, drop="B"
    )
    fit = kc.fit(c.replace(drop=None, coverage_factor=4))
    assert fit["u_reference_value"].item() == pytest.approx(0.5 / np.sqrt(2))


def test_u_beside_u_systematic_leaves_the_rest_as_random():
    fit = kc.fit(
        comparison({"participant": ["A", "A"], "value": [1, 2], "u": 5, "u_systematic": 3})
    )
    assert fit["u_reference_value"].item() ** 2 == pytest.approx(3**2 + 4**2 / 2)


def test_a_labelled_matrix_of_correlations():
    matrix = pd.DataFrame([[1, 0.5], [0.5, 1]], ["B", "A"], ["B", "A"])
    fit = kc.fit(single([1, 2], [1, 1], correlations=matrix))
    assert fit["u_reference_value"].item() ** 2 == pytest.approx(0.75)


def test_assumptions_are_noted():
    assert "count as independent" in notes(comparison(TABLE | {"participant": list("AAB")}))
    assert "smallest is taken as common" in notes(case("sir-as-reported"))
    assert "still inform the differences" in notes(case("sir", exclude="PTB"))
    assert "identical" in notes(comparison({"participant": list("AAB"), "value": 1, "u": 1}))
    assert "kept apart" in notes(comparison(TABLE | {"participant": ["A", "A.", "B"]}))
    assert not case("sir").notes


def test_the_repr_is_useful_and_keeps_labels_as_text():
    c = comparison(TABLE | {"participant": ["<b>", "B", "C"]}, exclude="C")
    assert "3 (<b>, B and C)" in repr(c)
    assert "&lt;b&gt;" in c._repr_html_()


def test_too_many_parameters_or_rows():
    with pytest.raises(kc.InputError, match="limit is 5,000"):
        comparison({"participant": np.arange(5000), "value": 1.0, "u": 1.0})
    with pytest.raises(kc.InputError, match="limit is 1,000,000"):
        comparison({"participant": 1, "value": np.zeros(1_000_001), "u": 1.0})
