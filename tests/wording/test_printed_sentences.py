"""Words that are put together where they are used: suggestions, hints, and the method applied."""

import numpy as np
import pytest

import kcbayes as kc
from kcbayes.finding import fault
from kcbayes.model.settings import RULES
from kcbayes.report.method_equations import describe_errors, method_items
from kcbayes.report.method_text import describe_weights
from tests.cases import EXAMPLES, case

K25 = EXAMPLES / "ccqm-k25.csv"


@pytest.mark.parametrize(
    ("options", "meant"), [({"wieghts": "equal"}, "weights"), ({"covariates": {"dfo": 1}}, "dof")]
)
def test_a_misspelt_name_gets_a_suggestion(options, meant):
    with pytest.raises(kc.InputError, match=f'Did you mean "{meant}"'):
        kc.read(K25, **options)


def test_so_does_one_on_the_command_line(run, write):
    assert 'Did you mean "dark"?' in run("fit", K25, "--reset", "drak")[2]
    assert 'Did you mean "weights"?' in run("fit", K25, "--config", write("wieghts = 1"))[2]


def test_a_missing_extra_comes_with_the_command_that_installs_it():
    assert 'pip install ".[cluster]"' in fault("dask-not-installed").message


def test_a_fraction_is_said_not_to_be_a_whole_number(run):
    assert "--seed: it is not a whole number" in run("validate", K25, "--seed", 1.5)[2]


def test_the_check_begins_with_the_size_and_the_unit(run, tmp_path):
    run("template", path := tmp_path / "start.csv")
    assert "6 measurements of 2 artefacts by 4 participants, in mm" in run("check", path)[1]


@pytest.mark.parametrize("weights", [*RULES, "NIST"])
def test_the_weights_are_said_to_include_tau_where_it_changes_them(run, weights):
    plain, dark = (kc.fit(case("ccqm-k25", weights=weights, dark=d))["weight"] for d in (None, 3))
    command = "fit", K25, "--weights", weights
    assert "dark uncertainty" not in run(*command)[1]
    assert ("dark uncertainty" in run(*command, "--dark", 3)[1]) != np.allclose(plain, dark)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dark": 0.5}, "It was given"),
        ({"instability": "reml"}, "instability was estimated"),
        ({"exclude": "Lab1"}, "has the weight 0"),
    ],
)
def test_the_method_says_what_was_given_and_what_was_estimated(options, words):
    c = case("two-loops", **options)
    assert words in " ".join(map(str, method_items(c, bool(c.excluded))))


@pytest.mark.parametrize(
    ("name", "options", "is_so"),
    [
        ("ccqm-k25", {}, True),
        ("ccqm-k25", {"offset": 1}, False),
        ("ccqm-k25", {"relative": True}, False),
        ("two-loops", {}, False),
    ],
)
def test_only_a_weighted_mean_is_called_one(name, options, is_so):
    assert ("is the weighted mean" in describe_weights(case(name, **options))) == is_so


@pytest.mark.parametrize(
    ("name", "options", "is_so"),
    [
        ("ccqm-k25", {}, True),
        ("ccqm-k25", {"correlations": [("NIST", "NRC", 0.5)]}, False),
        ("ccqm-k25", {"random_covariance": np.eye(6) + 0.1}, False),
        ("two-loops", {}, False),
    ],
)
def test_only_independent_results_are_called_so(name, options, is_so):
    c = case(name, **options)
    assert ("taken as independent" in describe_errors(c)) == is_so


def test_the_check_of_one_artefact_lists_the_participants_in_a_sentence(run, write):
    table = write("participant,value,u\nA,1,1\nA,2,1\nB,3,1\nC,4,1\n")
    assert (
        "Participants: A (2 rows), B and C (excluded)." in run("check", table, "--exclude", "C")[1]
    )
