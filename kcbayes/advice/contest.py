"""Rehearse the candidates, and spend further draws where the choice between them is open."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from kcbayes.advice.candidates import Candidate
from kcbayes.advice.ranking import Ranking, Standing
from kcbayes.advice.scenarios import InScenarios
from kcbayes.arrays import Vector
from kcbayes.errors import FunctionError, InputError, refusal
from kcbayes.finding import Finding, note
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.costs import FOR_A_CANDIDATE, SECONDS_TO_SETTLE, Effort
from kcbayes.montecarlo.running import Runner
from kcbayes.problems.repeats import Repeats
from kcbayes.protocol.protocol import Protocol
from kcbayes.rehearsal.coverage import Coverage, Rehearsing, Simulation

FIRST_DRAWS = 10_000
_FIRST_WITHOUT_FORMULA, _MOST_DRAWS, _LARGEST_BLOCK = 500, 1_000_000, 2000
_LIKELY_FURTHER = 0.25
"""The draws to settle a choice over the first draws, until those have shown what is open."""


class Trial:
    """The rehearsal of one candidate, ready to draw.

    Attributes:
        first_draws: those that were asked for, or else what a short wait allows.
        cost: of one draw, in microseconds as they are reckoned.
    """

    def __init__(
        self, candidate: Candidate, job: type[Rehearsing], true_tau: Vector, draws: int | None
    ) -> None:
        self.method = method = method_of(candidate.comparison)
        repeats, protocol = Repeats(method.base), Protocol.whole(method.base.comparison)
        cost = method.cost(job.with_doe)
        effort = Effort.of(repeats, protocol, true_tau.max(), len(true_tau), method=cost)
        # A user's function is what the advice was asked about, so it is never too slow.
        patience = FOR_A_CANDIDATE
        if candidate.comparison.settings.functions:
            patience = patience._replace(usual=1, longest=math.inf)
        most = FIRST_DRAWS if candidate.has_formula else _FIRST_WITHOUT_FORMULA
        self.first_draws = draws or min(effort.draws(patience), most)
        if not self.first_draws:
            raise refusal("candidate-too-slow")
        self.cost = 1 + int(effort.microseconds)
        varies = np.ones(method.design.size if job.with_doe else method.design.theta.stop, bool)
        block = min(effort.block, _LARGEST_BLOCK)
        self.simulation = Simulation(job(method, repeats, protocol, true_tau), block, varies)


class Contest:
    """The rehearsals of all the candidates in the scenarios.

    Attributes:
        candidates: by name, in the order of preference.
        found: the coverage of each that could be rehearsed.
    """

    def __init__(
        self,
        true_tau: Vector,
        weights: Vector,
        set_aside: Collection[str],
        draws: int | None,
        runner: Runner,
    ) -> None:
        """Those ``set_aside`` cannot win. With ``draws``, each gets just so many."""
        self.true_tau, self.weights, self.set_aside = true_tau, weights, set_aside
        self.candidates: dict[str, Candidate] = {}
        self.found: dict[str, Coverage] = {}
        self._draws, self._runner = draws, runner
        self._trials: dict[str, Trial] = {}
        self._left_out: dict[tuple[Finding, ...], list[str]] = {}
        self._spent = self._first = 0
        self._budget = 0 if draws else int(1e6 * SECONDS_TO_SETTLE)

    @property
    def standings(self) -> dict[str, Standing]:
        """How each candidate stands after the draws so far."""
        return {
            name: Standing.of(found, self.weights, self.candidates[name].has_formula)
            for name, found in self.found.items()
        }

    @property
    def notes(self) -> list[Finding]:
        """The notes on how the candidates were rehearsed, and on those that could not be."""
        notes = [each for name in self.found for each in self._trials[name].method.on_batches]
        for name, found in self.found.items():
            if not self._draws and found.draws < FIRST_DRAWS:
                notes += self._trials[name].method.on_fewer_draws
        for faults, names in self._left_out.items():
            notes.append(note("candidates-left-out", candidates=names, reasons=faults))
        return notes

    def enter(self, candidates: Mapping[str, Candidate]) -> Ranking:
        """Rehearse further candidates, and return the ranking of all, as settled as time allows.

        The draws of an undecided candidate are doubled, and those of the cheapest first.
        """
        self.candidates |= candidates
        new = {}
        for name, candidate in candidates.items():
            try:
                new[name] = Trial(candidate, InScenarios, self.true_tau, self._draws)
            except FunctionError:
                raise
            except InputError as error:
                self._left_out.setdefault(error.faults, []).append(name)
        self._trials |= new
        self._first = self._first or sum(each.first_draws * each.cost for each in new.values())
        expected = sum(each.first_draws * each.cost for each in new.values())
        expected = self._spent + expected + min(int(_LIKELY_FURTHER * expected), self._budget)
        for name, trial in new.items():
            self._draw(name, trial.first_draws, expected)
        while self.found:
            ranking = Ranking.of(self.standings, self.set_aside)
            affordable = [name for name in ranking.undecided if self._can_double(name)]
            if not affordable:
                return ranking
            name = min(affordable, key=self._spent_on)
            # Each that is open is taken to need two more doublings.
            likely = self._spent + 3 * sum(map(self._spent_on, affordable))
            self._draw(name, self.found[name].draws, min(likely, self._first + self._budget))
        raise refusal("no-candidate-rehearsed", reasons=next(iter(self._left_out)))

    def _spent_on(self, name: str) -> int:
        return self.found[name].draws * self._trials[name].cost

    def _can_double(self, name: str) -> bool:
        has_time = self._spent + self._spent_on(name) <= self._first + self._budget
        return has_time and self.found[name].draws < _MOST_DRAWS

    def _draw(self, name: str, draws: int, expected: int) -> None:
        """Take more draws of one candidate, or leave it out if that fails.

        ``expected`` is what the whole contest now seems likely to cost.
        """
        trial = self._trials[name]

        def tell(done: int, _: int) -> None:
            if self._runner.progress is not None:
                self._runner.progress(self._spent + done * trial.cost, expected)

        try:
            self.found[name] = trial.simulation.draw(replace(self._runner, progress=tell), draws)
        except FunctionError:
            raise
        except InputError as error:
            self.found.pop(name, None)
            self._left_out.setdefault(error.faults, []).append(name)
        self._spent += draws * trial.cost
