"""Dividing a share among stages."""

import pytest

from kcbayes.montecarlo.progress import counted, divided, finish, to_the_end


class Shares(list):
    def __call__(self, done, total):
        assert (type(done), type(total)) == (int, int)
        self.append(done / total)


def test_each_stage_has_the_part_of_its_cost():
    first, second = divided(shares := Shares(), 1, 3)
    first(1, 2)
    finish(first)
    inner, _ = divided(second, 2, 1)
    inner(7, 7)
    finish(second)
    assert shares == pytest.approx([1 / 8, 1 / 4, 3 / 4, 1], abs=1e-6)


def test_a_skipped_stage_leaves_its_part_to_the_later_ones():
    first, _, third, fourth = divided(shares := Shares(), 1, 2, 0, 1)
    finish(first)
    finish(third)
    fourth(1, 3)
    assert shares == [0.25, 0.25, 0.5]


def test_a_total_that_grows_slows_the_share_and_does_not_turn_it_back():
    (stage,) = divided(shares := Shares(), 1)
    for step in (5, 10), (6, 105), (4, 105), (55, 105), (60, 60):
        stage(*step)
    assert shares == pytest.approx([0.5, 0.505, 0.75, 1])


def test_a_step_that_fails_counts_too():
    inverse = counted(lambda x: 1 / x, 2, shares := Shares())
    with pytest.raises(ZeroDivisionError):
        inverse(0)
    assert (inverse(4), shares) == (0.25, [0.5, 1])


def test_the_total_comes_once_at_the_end_and_in_the_unit_of_the_work():
    steps = []
    with to_the_end(lambda *step: steps.append(step)) as progress:
        for done in 3, 3, 2, 9, 10:
            progress(done, 10)
        assert steps == [(3, 10), (9, 10)]
    assert steps[2:] == [(10, 10)]


def test_work_that_fails_never_reaches_the_total():
    with pytest.raises(KeyError), to_the_end(shares := Shares()) as progress:
        raise KeyError(progress(1, 1))
    assert not shares
