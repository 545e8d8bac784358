"""Every estimate of time, and how long a user can be asked to wait for each kind of work.

Costs are reckoned from sizes and never timed, so that one seed gives one result on any machine. The
constants are for one core. They were fitted to tables of 6 to 100 participants, and are good to a
factor of about two. Only a user's own function is timed, to the nearest power of ten.
"""

import math
import sys
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from kcbayes.errors import InputError, refusal
from kcbayes.model.comparison import Comparison
from kcbayes.model.selection import MAX_STEPS
from kcbayes.montecarlo.running import block_size, generator
from kcbayes.problems.no_bias import searches_by_trial
from kcbayes.problems.repeats import Repeats
from kcbayes.protocol.own_functions import OwnFunction
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.subset_search import STEPS_IN_A_BATCH, are_independent


class Budget(NamedTuple):
    """The seconds at which a series of fits aims, and those beyond which it is not made."""

    aim: float
    most: float


AGAINST_OTHERS = Budget(3, 40)
STUDY = Budget(6, 40)
UNASKED = Budget(4, 10)
"""For a study that comes with the usual ones, and that a report can do without."""
ONE_OF_THE_METHODS = Budget(2, 20)
FITS_A_TIPPING_POINT = 25
"""About how many fits the search for one participant's tipping point takes."""


class Patience(NamedTuple):
    """Multiples of the usual wait for a simulation: as a rule, and for the fewest draws."""

    usual: float
    longest: float


USUAL = Patience(1, 1)
WITH_A_SLOW_METHOD = Patience(2, 12)
FOR_A_CANDIDATE = Patience(0.2, 1.5)

_SECONDS = {50_000: 0.8, 20_000: 2, 10_000: 3, 5000: 4, 2000: 6, 1000: 8, 500: 8, 200: 10}
"""The usual wait for each number of simulated comparisons."""
_SECONDS_FOR_A_P_VALUE = 5
FEWEST_DRAWS = 200
ENOUGH_DRAWS = 20_000
"""So many give a coverage near 95 % to ±0.003."""


class Cost(NamedTuple):
    """What a method takes, beyond the least-squares solution from which it starts.

    Attributes:
        microseconds, numbers: the time and the memory for each data set of a batch.
        fit_seconds, draw_seconds: the time for one fit, and for each draw that it takes.
        usual_draws, fewest_draws: of one fit. The first is 0 for a method that takes none.
        patience: how long a simulation of the method may take.
        block: the most draws in a block, for a method whose time was measured.
        draws_serve_all: whether one run of draws gives every DoE against the others.
    """

    microseconds: float
    numbers: float
    fit_seconds: float
    draw_seconds: float = 0.0
    usual_draws: int = 0
    fewest_draws: int = 10_000
    patience: Patience = WITH_A_SLOW_METHOD
    block: int | None = None
    draws_serve_all: bool = False

    def seconds(self, draws: int) -> float:
        """Return the time for one fit with so many draws."""
        return self.fit_seconds + draws * self.draw_seconds

    def affordable(self, fits: int, budget: Budget) -> int:
        """Return the draws with which some fits take about the budget's aim, or else the fewest."""
        if not self.usual_draws:
            return 0
        draws = self.usual_draws * budget.aim / (fits * self.seconds(self.usual_draws))
        return min(self.usual_draws, max(1000 * int(draws / 1000), self.fewest_draws))

    def data_sets(self, budget: Budget) -> int:
        """Return how many simulated data sets take about the budget's aim, or else the fewest."""
        if not self.microseconds:
            return sys.maxsize
        return max(200 * int(1e6 * budget.aim / self.microseconds / 200), 2 * FEWEST_DRAWS)

    def exceeds(self, fits: int, draws: int, budget: Budget) -> bool:
        """Return whether some fits, each with so many draws, take longer than the budget allows."""
        return fits * self.seconds(draws) > budget.most


LEAST_SQUARES = Cost(0, 0, 0, patience=USUAL)


def least_squares(c: Comparison) -> Cost:
    """Return the cost of GLS. The coverage of a user's own rule is worth a longer wait."""
    return Cost(0, 0, 0) if c.settings.functions else LEAST_SQUARES


def direct(size: int, microseconds: float = 10, numbers: float = 10) -> Cost:
    """Return the cost of a method that takes no draws, from that for each parameter."""
    return Cost(microseconds * size, numbers * size, 0.005 + 1e-9 * size**3)


def knapp_hartung(size: int) -> Cost:
    return direct(size, 0.3, 4)


def algorithm_a(size: int) -> Cost:
    return direct(size)._replace(microseconds=3 + 0.6 * size)


def of_function(count: int, microseconds: float, calls: float, block: int) -> Cost:
    """Return the cost of a user's estimator, from that of a call and the calls for a data set."""
    a_draw, draws = 1e-6 * microseconds, int(min(max(1e6 / microseconds, FEWEST_DRAWS), 100_000))
    each, fit_seconds = calls * (microseconds + 0.05 * count), direct(count).fit_seconds
    return Cost(each, 10 * count, fit_seconds, a_draw, draws, min(draws, 1000), block=block)


_NANOSECONDS = {"median": 22, "weighted-median": 55, "bootstrap": 60}
"""For one result of one draw. Another method that draws is taken to be as slow as the slowest."""


def drawn(name: str, size: int, inner_draws: int, with_doe: bool) -> Cost:
    """Return the cost of a method that takes ``inner_draws`` for each data set of a batch."""
    nanoseconds, numbers = _NANOSECONDS.get(name, 60), inner_draws * size
    return Cost(
        1e-3 * numbers * (nanoseconds + (15 if with_doe else 0)),
        4 * numbers,
        direct(size).fit_seconds,
        2e-9 * size * (nanoseconds + 20 + 0.03 * size),
        usual_draws=100_000,
    )


class Hierarchy(NamedTuple):
    """What the time of a hierarchical posterior depends on.

    Attributes:
        is_normal: the effects are normal and the variances known, so a batch needs no chains.
        is_diagonal: the participants' effects are independent.
        has_dof: the chains allow for degrees of freedom.
        sweeps: of the chain for each data set of a batch.
    """

    participants: int
    size: int
    is_normal: bool
    is_diagonal: bool
    is_skew: bool
    has_dof: bool
    sweeps: int

    @property
    def _sweep_microseconds(self) -> float:
        n, each = self.participants, 0.11
        if self.has_dof:
            each += 0.07
        if self.is_skew:
            each += 0.6
        return n * each if self.is_diagonal else n * each + (2 + 0.04 * n**2 + 2e-4 * n**3)

    def in_a_batch(self, targets: int, with_doe: bool) -> tuple[float, float]:
        """Return the microseconds and the numbers for each data set, with so many parameters."""
        n, components = self.participants, 40 if self.is_normal else self.sweeps
        microseconds = 0.2 * components * targets
        numbers = components * (2 * targets + n * (1.5 if with_doe else 1))
        if self.is_normal or not self.is_diagonal:
            microseconds, numbers = microseconds + 5 + 0.2 * n**2, numbers + 6 * n**2
        if not self.is_normal:
            microseconds += 1.2 * components * self._sweep_microseconds
        return microseconds, numbers

    def by_quadrature(self, in_a_batch: tuple[float, float]) -> Cost:
        grid = (
            0.0 if self.is_normal else 0.03 + (0.015 if self.has_dof else 0.003) * self.participants
        )
        return Cost(*in_a_batch, direct(self.size).fit_seconds + grid)

    def by_effects(self, in_a_batch: tuple[float, float]) -> Cost:
        sweep = self._sweep_microseconds
        usual = 100_000 if sweep < 15 else 20_000 if sweep < 150 else 4000
        a_draw = 1e-6 * (1.5 * sweep + self.size)
        return Cost(*in_a_batch, 0.25 if self.is_skew else 0.1, a_draw, usual, 3200)

    def by_whole_model(self, in_a_batch: tuple[float, float], rows: int, unknowns: int) -> Cost:
        microseconds = (300 if self.is_skew else 150) + 1e-4 * unknowns**2 * (rows + 4 * unknowns)
        return Cost(*in_a_batch, 2000e-6 * microseconds, 1.3e-6 * microseconds, 8000, 1600)


def is_large(c: Comparison) -> bool:
    """Return whether a study that refits for each participant is too slow to be made unasked."""
    return len(c.participants) > 100 or c.design.rows > 5000


_TAU_MICROSECONDS = {
    "dersimonian-laird": 0.03,
    "mandel-paule": 0.08,
    "reml": 0.7,
    "mandel-paule-95": 0.08,
}
"""For each participant."""
_STEPS_TO_A_ROOT = 15
_UNENDING = 1e6
"""The microseconds of a search that did not end when it was tried out."""


class Effort(NamedTuple):
    """The microseconds for one simulated comparison, and how many make a block of draws."""

    microseconds: float
    block: int

    def draws(self, patience: Patience = USUAL) -> int:
        """Return the draws that a user will wait for, or 0 if even the fewest take too long."""
        return self._within(patience.usual) or min(self._within(patience.longest), FEWEST_DRAWS)

    def to_settle(self, taken: int) -> int:
        """Return the further draws for a decision that those taken have left open."""
        return min(
            9 * taken,
            self.block * int(1e6 * _SECONDS_FOR_A_P_VALUE / self.microseconds / self.block),
        )

    def _within(self, waits: float) -> int:
        affordable = (d for d, s in _SECONDS.items() if d * self.microseconds <= 1e6 * s * waits)
        return next(affordable, 0)

    @classmethod
    def of(
        cls,
        repeats: Repeats,
        protocol: Protocol,
        true_tau: float,
        variants: int,
        method: Cost = LEAST_SQUARES,
    ) -> Self:
        """Return the effort of applying a protocol, and then a method, to simulated comparisons.

        Each draw serves several ``variants`` of its values. ``true_tau`` is the largest spread that
        is simulated.
        """
        n, size = len(protocol.included), repeats.fitted.comparison.design.size
        factorisation = 3 + 0.1 * n**2 + 0.0005 * n**3 if protocol.factorises else 0.0
        each = 0.5 + 0.02 * size + n * _TAU_MICROSECONDS.get(str(protocol.dark), 0)
        each += _of_rules(repeats, protocol)
        own_matrix = (
            protocol.selection
            or (protocol.is_minimum_variance and protocol.estimates_tau)
            or protocol.weighs_for_tau
        )
        apart = None
        if protocol.selection and not repeats.fitted.comparison.settings.has_bias:
            apart = _Subsets.of(repeats, protocol, true_tau, variants)
            each += apart.each
        elif own_matrix:
            each += factorisation + _search(repeats, protocol, true_tau)
        numbers = repeats.numbers_a_draw + variants * (n**2 if own_matrix else size)
        cost = 0.01 * repeats.numbers_a_draw + variants * each
        of_variants = variants * repeats.solver.numbers_a_variant
        numbers, cost = numbers + of_variants, cost + 0.005 * of_variants
        if (instability := repeats.fitted.instability) is not None:
            cost += 0.7 * int(instability.contrasts.dof) * (variants if of_variants else 1)
        if repeats.restates or instability is not None:
            numbers, cost = numbers + n**2, cost + factorisation
        memory = 12 * numbers + 3 * variants * method.numbers
        block = block_size(max(memory, 100 * cost + 25 * variants * method.microseconds))
        if measured := [*filter(None, [method.block]), *(f.block for f in protocol.functions)]:
            # The blocks decide which numbers a seed draws, so no timing may size them.
            block = min(block_size(memory), *measured)
        cost += variants * method.microseconds
        cost += 3 * factorisation / block
        if apart is not None:
            cost += apart.of_block(block) / block
        return cls(cost, block)

    @classmethod
    def stepwise(cls, repeats: Repeats, variants: int, steps: int) -> Self:
        """Return the effort of the stepwise test of each participant, at several true τ."""
        fitted, n = repeats.fitted, len(repeats.fitted.comparison.participants)
        a_product = 2e-5 * n**2
        numbers = repeats.numbers_a_draw + variants * 2 * n
        if repeats.restates or fitted.instability is not None:
            a_product, numbers = 0.1 + 4e-4 * n**2, numbers + n**2
        a_step = 3 * (0.15 + 0.02 * n + a_product)
        cost = 0.01 * repeats.numbers_a_draw + variants * (steps + 1) * a_step
        return cls(cost, block_size(max(12 * numbers, 500 * cost)))


def _of_rules(repeats: Repeats, protocol: Protocol) -> float:
    """Return the microseconds of a protocol's functions, and of the tests that its rules repeat."""
    fitted, n = repeats.fitted, len(protocol.included)
    a_test = 0.1 + 0.03 * n
    if not are_independent(fitted.covariance_of_results):
        a_test += 1 + 0.03 * n**2 + 1e-4 * n**3
    a_weighing = 0.1 * n if protocol.is_power_moderated else 0.0
    if isinstance(protocol.weights, OwnFunction):
        a_weighing = protocol.microseconds(protocol.weights, fitted.problem)
    total = a_test if protocol.estimates_factor else 0.0
    weighings = 1.0
    if protocol.weighs_for_tau:
        weighings += _STEPS_TO_A_ROOT
        total += _STEPS_TO_A_ROOT * (a_test + 0.005 * n**2)
    if protocol.selection and (select := protocol.select):
        steps = n / 2 if select.declared.stepwise else 1
        a_step = protocol.microseconds(select, fitted.problem) + a_test * len(select.requested) / 2
        total += steps * a_step
        weighings += steps if "en" in select.requested else 0
    return total + weighings * a_weighing


def _search(repeats: Repeats, protocol: Protocol, true_tau: float) -> float:
    """Return the microseconds that a search among one result of each participant takes."""
    if (selection := protocol.selection) is None or not selection.levels:
        return 0.0
    fitted = repeats.fitted
    if fitted.comparison.settings.reference or are_independent(fitted.covariance_of_results):
        return float(5 + 0.06 * protocol.included.sum() ** 3)
    # The steps for correlated results depend on their spread, so a few draws try them out.
    batch = repeats(generator(0), 4, np.array([true_tau]))
    for steps in (50, 150, 500, 1500, 5000):
        try:
            batch.solved(replace(protocol, selection=selection._replace(max_steps=steps)))
        except InputError:
            continue
        return 8.0 * steps
    return _UNENDING


_PILOT_DRAWS = 8
_PILOT_SECONDS, _LONGEST_SECONDS = 2, 30
"""For trying out a search by trial, and for its fewest draws. Both grow with ``max_steps``."""


class _Subsets(NamedTuple):
    """The microseconds to find and solve subsets without a free bias, where each has its own fit.

    Attributes:
        each: for one data set.
        trials: for the subsets that a block tries, whichever of its data sets need them.
        a_solution: for each subset that is chosen in a block.
        chosen, possible: how many subsets ``_PILOT_DRAWS`` draws chose, and how many there are.
    """

    each: float
    trials: float = 0
    a_solution: float = 0
    chosen: int = 0
    possible: int = 0

    def of_block(self, draws: int) -> float:
        """Return the microseconds that a block takes beyond those for its data sets."""
        # Ever more of the data sets choose a subset that another has chosen.
        chosen = min(self.chosen * (draws / _PILOT_DRAWS) ** 0.75, self.possible)
        return float(self.trials + chosen * self.a_solution)

    @classmethod
    def of(cls, repeats: Repeats, protocol: Protocol, true_tau: float, variants: int) -> Self:
        """Return the times, from how far the search goes in a few draws, or refuse a slow one."""
        assert protocol.selection is not None
        fitted, selection, n = repeats.fitted, protocol.selection, int(protocol.included.sum())
        rows, patience = fitted.comparison.listed.rows, max(selection.max_steps / MAX_STEPS, 1)
        a_matrix = 1 + 0.01 * rows**2 + 1.5e-4 * rows**3
        a_trial, a_test, each = 100 + 1.5 * a_matrix, 0.1 + 0.01 * rows, 0.0
        if repeats.restates or fitted.instability is not None:
            a_test, each = a_matrix, 5 * a_matrix
        # A few subsets are set up once, and serve every block.
        a_solution = (700 if n < 10 else 2000) + 5 * a_matrix

        if (select := protocol.select) and select.requested and searches_by_trial(fitted):
            a_solution *= 1 + (n / 2 if select.declared.stepwise else 1) * len(select.requested)
            if 1e-6 * _PILOT_DRAWS * variants * a_solution > patience * _LONGEST_SECONDS:
                raise refusal("search-too-long-to-repeat")

        if by_trial := bool(selection.levels) and searches_by_trial(fitted):
            in_the_pilot = a_trial + 200 + _PILOT_DRAWS * variants * a_test / 4
            steps = STEPS_IN_A_BATCH * patience * 1e6 * _PILOT_SECONDS / in_the_pilot
            selection = selection._replace(max_steps=min(selection.max_steps, int(steps)))
        elif (each := each + _search(repeats, protocol, true_tau)) >= _UNENDING:
            return cls(each)
        # The rehearsed spreads lie closer together near 0.
        batch = repeats(generator(0), _PILOT_DRAWS, true_tau * np.linspace(1, 0, variants) ** 2)
        found = replace(protocol, selection=selection).subset(batch)
        found = found.reshape(-1, found.shape[-1])
        chosen = len(np.unique(found, axis=0))
        if not by_trial:
            return cls(each, 0, a_solution, chosen, 2**n)

        # The trials until a subset of each size is found. Of many draws, some go one size further.
        trials = list(accumulate(math.comb(n, size) for size in range(n, -1, -1)))[::-1]
        sizes = found.sum(axis=1)
        each += a_test * float(np.mean([trials[size] for size in sizes]))
        if 1e-6 * FEWEST_DRAWS * variants * each > patience * _LONGEST_SECONDS:
            raise refusal("search-too-long-to-repeat")
        return cls(each, a_trial * trials[max(sizes.min() - 1, 0)], a_solution, chosen, 2**n)


SECONDS_TO_SETTLE = 25
"""For the further draws with which advice decides between its leading candidates."""
