"""The protocols that advice chooses between, each rehearsed in every scenario."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kcbayes.arrays import Vector, is_diagonal
from kcbayes.errors import InputError
from kcbayes.estimators.catalogue import KINDS, estimator_of
from kcbayes.model.comparison import Comparison
from kcbayes.model.selection import MAX_STEPS
from kcbayes.montecarlo.running import Runner
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.effort import FEWEST_DRAWS, Effort
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.repeats import Repeats
from kcbayes.sensitivity.methods import METHODS, SUBSET, options_of
from kcbayes.validation.coverage import Coverage
from kcbayes.validation.scenarios import InScenarios

AS_GIVEN = "as given"
_PATIENCE, _LONGEST, _MOST_DRAWS = 0.2, 1.5, 10_000
"""Multiples of a rehearsal's wait for one candidate: as a rule, and for the fewest draws."""


def candidates(c: Comparison, plain: Fitted) -> Iterator[tuple[str, Comparison]]:
    """Yield the methods that apply, and last the comparison's own protocol, if it is another."""
    base, seen = plain.comparison, set()
    for name in METHODS:
        if name == "minimum-variance" and is_diagonal(plain.gls.errors.C):
            continue
        if name in KINDS and not (
            base.design.is_plain_mean if KINDS[name].needs_one_artefact else base.included.sum() > 2
        ):
            continue
        other = (
            base.selected(LEVEL, MAX_STEPS, [])
            if name == SUBSET
            else base.replace(**options_of(name))
        )
        seen.add(_method(other))
        yield name, other
    if _method(c) not in seen:
        yield AS_GIVEN, c


def _method(c: Comparison) -> tuple[object, ...]:
    s = c.settings
    return s.weights, s.dark, s.bias, s.estimator, c.selection and tuple(c.selection.levels)


class Candidate:
    """``draws`` are those that were asked for, or else what the wait allows."""

    def __init__(self, c: Comparison, true_tau: Vector, draws: int | None) -> None:
        estimator = estimator_of(c)
        fitted = Fitted.of(c) if estimator is None else estimator.base
        protocol = Protocol.whole(fitted.comparison)
        self._job = InScenarios(repeats := Repeats(fitted), protocol, true_tau, estimator)
        own = (0, 0) if estimator is None else estimator.cost(with_doe=False)
        self._effort = effort = Effort.of(repeats, protocol, true_tau.max(), len(true_tau), 1, own)
        usual = min(effort.within(_PATIENCE), _MOST_DRAWS)
        self.draws = draws or usual or min(effort.within(_LONGEST), FEWEST_DRAWS)
        if not self.draws:
            raise InputError("It would take too long. Giving draws rehearses it all the same.")
        self.cost = 1 + int(effort.cost)
        self.notes = [] if estimator is None else estimator.on_batches

    def rehearsed(self, runner: Runner, done: int, total: int) -> Coverage:
        """Progress is told in units of cost, of which ``done`` are behind."""
        if (progress := runner.progress) is not None:
            runner = replace(runner, progress=lambda n, _: progress(done + n * self.cost, total))
        varies = np.ones(len(self._job.repeats.fitted.comparison.artefacts), dtype=bool)
        return Coverage.simulated(
            self._job, runner, self.draws, min(self._effort.block, 2000), varies
        )
