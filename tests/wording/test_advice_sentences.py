"""The words of the advice."""

import pytest

import kcbayes as kc
from kcbayes.model.settings import ESTIMATORS, RULES
from kcbayes.wording.advice import choice_still_open, method_in_brief
from tests.cases import case, finding


def test_the_recommendation_comes_first_and_its_figures_name_their_method():
    names = ["knapp-hartung", "linear-pool"]
    advice = kc.advise(case("ccqm-k25"), candidates=names, draws=4000, seed=1)
    words = finding(advice, "recommendation").message
    assert advice.attrs["verdict"].splitlines()[1] == words
    assert words.startswith("Use knapp-hartung. It is the weighted mean with a dark uncertainty")
    assert "The 95 % interval of knapp-hartung covers" in words
    assert "linear-pool" not in words
    assert len(words.split()) <= 50
    assert len(advice.attrs["verdict"].split()) <= 170


def test_every_usual_method_has_words_of_its_own():
    methods = [(name, RULES[0]) for name in ESTIMATORS[1:]] + [("gls", rule) for rule in RULES]
    words = {method_in_brief(*method, None, False, True) for method in methods}
    assert len(words) == len(methods)
    assert not any("the estimator" in each or "given weights" in each for each in words)


@pytest.mark.parametrize(
    ("names", "words"), [(["reml"], "reml"), (["reml", "median"], "reml or median")]
)
def test_an_open_choice_names_the_others(names, words):
    assert choice_still_open(names) == f"More draws could favour {words}."
