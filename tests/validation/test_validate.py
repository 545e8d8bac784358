"""The three answers, and the validation and simulation of several measurands."""

import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.results.measurands import stack_measurands
from tests.cases import case, finding, found, refused, single
from tests.validation.joint import assert_joins

MEASURANDS = "measurand,lab,value,u\na,A,1,1\na,B,2,1\na,C,3,1\nb,D,6,1\nb,C,7,2\nb,B,5,1\n"
RUN = {"draws": 300, "seed": 1}
HALF = {"false_alarm_rate": 1e-3 / 2}


@pytest.fixture
def each(write):
    return kc.read_all(write(MEASURANDS))


def answers(result, code):
    return {f.where["measurand"]: f.data["answer"] for f in found(result, code)}


@pytest.mark.parametrize("estimator", ["gls", "knapp-hartung"])
def test_there_are_three_answers_and_each_rests_on_notes(estimator):
    validation = kc.validate(case("ccqm-k25", estimator=estimator), **RUN)
    three = [f for f in kc.findings(validation) if f.level == "answer"]
    assert [f.code for f in three] == ["agreement", "interval", "calculation"]
    assert {reason.level for f in three for reason in f.reasons} == {"note"}


def test_without_the_checks_of_gls_only_a_wrong_fit_settles_the_calculation():
    c = case("ccqm-k25", estimator="knapp-hartung")
    fit = kc.fit(c)
    for given, answer in ((None, "doubt"), (fit, "doubt"), (fit.assign(doe=fit["doe"] + 1), "no")):
        assert finding(kc.validate(c, fit=given, **RUN), "calculation").data["answer"] == answer
    with refused("needs-linear-map", need="checks", estimator="knapp-hartung"):
        kc.validate(c, digits=1)


def test_each_measurand_has_its_own_validation_with_a_share_of_the_false_alarms(each, tmp_path):
    each["b"] = each["b"].replace(estimator="knapp-hartung")
    alone = {name: kc.validate(c, **RUN, **HALF) for name, c in each.items()}
    assert_joins(kc.validate(each, **RUN), alone, tmp_path)


def test_one_new_seed_serves_every_measurand(each):
    assert "seed" in kc.validate(each, draws=10).attrs


def test_measurands_can_keep_different_numbers_of_draws(tmp_path):
    each = {"a": single([1, 2], 0.15), "b": single([1, 2], 0.9)}
    options = {"digits": 1, "keep_draws": True, "max_draws": 300_000, **RUN}
    alone = {name: kc.validate(c, **options, **HALF) for name, c in each.items()}
    assert alone["a"].sizes["draw"] < alone["b"].sizes["draw"]
    assert_joins(kc.validate(each, **options), alone, tmp_path)


def test_a_joint_fit_is_judged_by_measurand(each):
    fit = kc.fit(each)
    fit["u_doe"].loc["b", "D"] *= 1.01
    assert answers(kc.validate(each, fit=fit, **RUN), "calculation") == {"a": "yes", "b": "no"}
    for partial in (kc.fit(each["a"]), fit.sel(measurand=["a"])):
        with refused("joint-result-needed", option="fit"):
            kc.validate(each, fit=partial)


@pytest.mark.sampler
def test_a_joint_posterior_is_judged_by_measurand(each, tmp_path):
    alone = {
        name: kc.validate(c, posterior=kc.sample_posterior(c, seed=1), **RUN, **HALF)
        for name, c in each.items()
    }
    posterior = kc.sample_posterior(each, seed=1)
    joint = kc.validate(each, posterior=posterior, **RUN)
    assert_joins(joint, alone, tmp_path)
    assert joint["passed"].sel(check="posterior").all()
    with refused("draws-of-several-measurands"):
        kc.validate(each["a"], posterior=posterior, **RUN)


@pytest.mark.parametrize("function", [kc.validate, kc.simulate])
def test_the_truth_is_given_by_measurand(function, each, tmp_path):
    truth, share = {"b": each["b"].scaled(random=3)}, HALF if function is kc.validate else {}
    alone = {n: function(c, truth=truth.get(n), **RUN, **share) for n, c in each.items()}
    assert_joins(function(each, truth=truth, **RUN), alone, tmp_path)
    for wrong in (truth["b"], {"c": truth["b"]}):
        with refused("truth-needs-measurands", option="truth"):
            function(each, truth=wrong)


@pytest.mark.parametrize("as_file", [False, True])
def test_a_reported_table_names_its_measurands(as_file, each, write):
    def validated(*rows):
        table = pd.DataFrame(rows, columns=["measurand", "kind", "name", "estimate", "u"])
        given = write(table.to_csv(index=False), "reported.csv") if as_file else table
        return kc.validate(each, reported=given, **RUN)

    # The mean of 1, 2 and 3, each with u = 1, is 2 with u = 0.58, and A's DoE is -1 with u = 0.82.
    right, wrong = ("a", "doe", "A", "-1.00", "0.82"), ("b", "doe", "D", "9.00", "0.75")
    assert len(found(validated(right), "reported-table-agrees")) == 1
    assert answers(validated(right, wrong), "calculation") == {"a": "yes", "b": "no"}
    with refused("reported-needs-measurands", measurands=["a", "b"]):
        validated(right, ("c", *wrong[1:]))
    with refused("reported-name-unknown", measurand="b", name="A"):
        validated(("b", *right[1:]))


def test_a_joint_link_is_validated_along_its_measurands(tmp_path):
    links = {
        "a": kc.link(single([1, 2, 3], 1.0), single([1, 2, 2, 3, 4], 1.0), correlation=0.5),
        "b": kc.link(single([1, 2], 2.0), single([5, 7, 6], 1.0), correlation=0.5),
    }
    joint = kc.validate(stack_measurands(links), **RUN)
    assert_joins(joint, {n: kc.validate(x, **RUN, **HALF) for n, x in links.items()}, tmp_path)
    assert answers(joint, "calculation") == {"a": "yes", "b": "yes"}


def test_what_is_neither_comparisons_nor_a_link_is_refused(each):
    with refused("nothing-to-validate"):
        kc.validate(kc.fit(each))
    with refused("no-measurands"):
        kc.validate({})
