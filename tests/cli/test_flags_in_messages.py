"""On the command line, a finding names an option by its flag."""

import pytest

import kcbayes as kc
from kcbayes.evaluation.spelling import as_flag
from tests.cases import EXAMPLES


@pytest.mark.parametrize(
    ("option", "value", "typed"),
    [
        ("dark", "reml", "--dark reml"),
        ("coverage_factor", None, "--coverage-factor"),
        ("dof", 10.0, "--dof 10"),
        ("offset", -1, "--offset=-1"),
        ("relative", True, "--relative"),
        ("relative", False, "--no-relative"),
        ("columns", {"u": "NAME"}, "--column u=NAME"),
        ("covariates", {"t": 23}, "--covariate t=23"),
        ("exclude", ["A", "B"], "--exclude A,B"),
        ("exclude", ["A,B"], r"--exclude 'A\,B'"),
        ("correlations", [["A", "B", 0.5]], "--correlations"),
        ("config", None, "--config"),
        ("executor", None, "executor"),
    ],
)
def test_an_option_as_a_flag(option, value, typed):
    assert as_flag(option, value) == typed


def test_an_error_names_the_flag_where_python_names_the_keyword(run):
    path = EXAMPLES / "ccqm-k25.csv"
    with pytest.raises(kc.InputError) as caught:
        kc.read(path, cut_off=-1)
    (fault,) = caught.value.faults
    status, _, err = run("fit", path, "--cut-off=-1")
    assert (status, err) == (2, f"Error: {fault.worded(as_flag)}\n")
    assert "--cut-off" in err
    assert "--" not in fault.message
