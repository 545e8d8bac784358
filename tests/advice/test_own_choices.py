"""The options ``candidates`` and ``scenarios``, and what holds without them."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kcbayes as kc
from kcbayes.advice import candidates
from kcbayes.report.advice_tables import advice_contents
from kcbayes.report.table import Heading, Table
from kcbayes.wording.catalogue import QUESTIONS
from kcbayes.wording.phrases import as_keyword
from tests.cases import DATA, EXAMPLES, finding, found, refused, single

CONSISTENT, SPREAD = single([0, 0.1, 0.2], 1.0), single([0, 5, 10], 1.0)
QUICKLY = {"draws": 20, "seed": 1}


@pytest.mark.parametrize(
    ("c", "options", "weights"),
    [
        (SPREAD, {}, [1, 1, 1, 1]),
        (CONSISTENT, {}, [1, 1, 1, 0]),
        (CONSISTENT, {"true_tau": 1}, [1, 1, 1, 1]),
        (CONSISTENT, {"scenarios": {"Gross_outlier": 2, "stated-model": 0.5}}, [0.5, 0, 0, 2]),
        (CONSISTENT, {"scenarios": {"heavy tails": 0}}, [1, 1, 0, 0]),
        (SPREAD, {"scenarios": ["supposed spread", "heavy tails"]}, [0, 1, 1, 0]),
    ],
)
def test_the_weights_of_the_scenarios(c, options, weights):
    advice = kc.advise(c, candidates="equal", **options, **QUICKLY)
    assert advice["scenario_weight"].values.tolist() == weights
    assert advice["coverage"].notnull().all()


@pytest.mark.parametrize(
    ("count", "named", "aside"),
    [(11, None, ["equal", "algorithm-a", "as given"]), (12, None, []), (11, ["equal"], [])],
)
def test_few_participants_keep_their_stated_uncertainties(count, named, aside, monkeypatch):
    monkeypatch.setattr(candidates, "METHODS", ("equal", "mandel-paule", "algorithm-a"))
    c = single(np.arange(13.0), 1.0)
    c = c.replace(exclude=c.participants[count:], weights="equal", dark=9)
    advice = kc.advise(c, candidates=named, **QUICKLY)
    assert advice["candidate"][advice["set_aside"]].values.tolist() == aside
    assert advice.attrs["recommended"] not in aside


def test_named_candidates_keep_their_order_and_have_no_last_resort():
    names = ["Inverse_variance", "as-given", "cut off"]
    advice = kc.advise(single([0, 5, 10, 15], 1.0), candidates=names, draws=200, seed=1)
    assert advice["candidate"].values.tolist() == ["inverse-variance", "as given", "cut-off"]
    assert (advice.attrs["recommended"], advice.attrs["protocol"]) == ("none", "null")
    assert found(advice, "validate-for-widened-interval")


def test_a_candidates_options_are_those_that_are_simulated_and_recommended():
    """Without A, the mean of two results with u = 1 and τ = 30 has u² = 901 / 2."""
    own = {"wide": {"dark": np.int64(30), "exclude": "A"}}
    advice = kc.advise(SPREAD.replace(estimator="median"), candidates=own, draws=200, seed=1)
    np.testing.assert_allclose(advice["half_width"], 1.959964 * np.sqrt(901 / 2), rtol=1e-6)
    assert json.loads(advice.attrs["protocol"]) == {
        "estimator": "gls",
        "dark": 30,
        "exclude": ["A"],
    }


def test_a_named_method_that_does_not_apply_is_left_out():
    advice = kc.advise(
        EXAMPLES / "two-loops.csv", candidates=["median", "inverse-variance"], **QUICKLY
    )
    assert finding(advice, "candidates-left-out").data == {"candidates": ["median"]}


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"candidates": "mediam"}, "unknown-choice"),
        ({"candidates": 3}, "unknown-choice"),
        ({"candidates": []}, "no-candidate-named"),
        ({"candidates": ["cut-off", "cut_off"]}, "named-twice-for-advice"),
        ({"candidates": {"a": "median"}}, "candidate-needs-options"),
        ({"candidates": {"none": {}}}, "candidate-name-taken"),
        ({"candidates": {"as given": {"dark": 1}}}, "candidate-name-taken"),
        ({"candidates": {"a": {"drak": 1}}}, "unknown-option"),
        ({"candidates": {"a": {"dark": -1}}}, "number-too-small"),
        ({"candidates": {"a": {"level": 0.1}}}, "candidate-level-without-subset"),
        ({"candidates": {"a": {"exclude": "Nobody"}}}, "bad-candidate"),
        ({"candidates": {"a": {"correlations": "r.csv"}}}, "bad-candidate"),
        ({"candidates": {"a": {"unit": "kg"}}}, "candidate-not-comparable"),
        ({"candidates": {"median": {"weights": "equal"}}}, "estimator-has-own-weights"),
        ({"scenarios": {"tails": 1}}, "unknown-choice"),
        ({"scenarios": {"heavy tails": -1}}, "number-too-small"),
        ({"scenarios": {"heavy tails": np.nan}}, "not-a-number"),
        ({"scenarios": ["heavy tails", "heavy-tails"]}, "named-twice-for-advice"),
        ({"scenarios": {}}, "no-scenario-counts"),
        (
            {"scenarios": {"stated model": 0, "observed spread": 0, "heavy tails": 0}},
            "no-scenario-counts",
        ),
    ],
)
def test_bad_choices_are_refused(options, code):
    with refused(code):
        kc.advise(CONSISTENT, **options, **QUICKLY)


def test_the_flags_are_stored_and_repeated(run, tmp_path):
    flags = "--candidates", "equal,reml", "--scenarios", "heavy-tails=2,stated_model"
    first, second = tmp_path / "first.nc", tmp_path / "second.nc"
    assert run("advise", EXAMPLES / "ccqm-k25.csv", *flags, "--draws", 20, "-o", first)[0] == 0
    assert run("advise", first, "-o", second)[0] == 0
    assert kc.load(first)["candidate"].values.tolist() == ["equal", "reml"]
    assert kc.load(first)["scenario_weight"].values.tolist() == [1, 0, 2, 0]
    xr.testing.assert_equal(kc.load(first), kc.load(second))


def test_a_protocol_file_holds_candidates_and_gets_the_winners_options(run, tmp_path):
    given, written = tmp_path / "given.toml", tmp_path / "written.toml"
    given.write_text(
        'exclude = "IRMM"\nweights = "equal"\ndof = 9\ndraws = 200\nseed = 1\n'
        "[scenarios]\nstated-model = 1\n"
        '[candidates.ours]\ndark = "9"\nexclude = "NRC,NIST"\nlargest-consistent-subset = true\n'
        "level = 0.001\n"
    )
    assert run("advise", EXAMPLES / "ccqm-k25.csv", "--config", given, "-o", written)[0] == 0
    assert tomllib.loads(written.read_text("utf-8")) == {
        "estimator": "gls",
        "dark": 9,
        "exclude": ["NRC", "NIST"],
        "largest_consistent_subset": True,
        "level": 0.001,
        "dof": 9,
    }


def test_a_table_without_values_keeps_its_outlier():
    frame = pd.DataFrame({"participant": list("ABC"), "u": 1.0})
    advice = kc.advise(frame, candidates="equal", true_tau=0, **QUICKLY)
    assert advice["scenario_weight"].values.tolist() == [1, 1, 1, 1]


@pytest.mark.parametrize(("details", "tables"), [(False, 1), (True, 4)])
def test_the_output_leads_with_the_recommendation(details, tables):
    new = kc.advise(SPREAD, candidates="equal", **QUICKLY)
    for advice in (new, kc.load(DATA / "format-2" / "advice.nc")):
        items = advice_contents(advice, as_keyword, details)
        assert items[0] == Heading(QUESTIONS["recommendation"])
        assert sum(isinstance(item, Table) for item in items) == tables
