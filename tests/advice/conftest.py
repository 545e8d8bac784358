"""What the tests of the advice share."""

import pytest

from kcbayes.advice import decision_tree


@pytest.fixture(autouse=True)
def few_trials_of_the_trees_tests(monkeypatch):
    """Their power, which no test here reads, would take most of the time of a small advice."""
    monkeypatch.setattr(decision_tree, "_TRIALS", 10)
