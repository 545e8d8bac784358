"""The methods that start from the participants' effects, in place of τ and the weights."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from kcbayes.arrays import Mask, Vector, is_diagonal
from kcbayes.errors import FunctionError, InputError, refusal
from kcbayes.finding import note
from kcbayes.gls.normal_equations import FreeBatch
from kcbayes.methods import costs
from kcbayes.methods.least_squares import LeastSquares
from kcbayes.methods.method import Estimate, Method, Others
from kcbayes.model.comparison import Comparison
from kcbayes.model.settings import RULES
from kcbayes.montecarlo.running import Runner
from kcbayes.problems.batches import Batch
from kcbayes.problems.effects import EffectsBatch
from kcbayes.problems.free_bias import FreeBias
from kcbayes.problems.held import ByWeights, Held
from kcbayes.protocol.protocol import Protocol


class OfEffects(Method):
    """A method that takes the subset from the protocol, and finds the reference value its own way.

    Attributes:
        dark_rules: the values of the option ``dark`` that it takes; None for any.
        allows_for_spread: whether its uncertainties grow with the spread of the results.
    """

    base: FreeBias
    dark_rules: ClassVar[tuple[str, ...] | None] = ()
    allows_for_spread: ClassVar[bool] = True
    needs_one_artefact: ClassVar[bool] = True
    fewest_included: ClassVar[int] = 2

    @classmethod
    def comparison_of_base(cls, c: Comparison) -> Comparison:
        s, name = c.settings, str(c.settings.estimator)
        cls.check_design(c, name)
        if s.weights != RULES[0]:
            raise refusal("estimator-has-own-weights", estimator=name, usual=RULES[0])
        if s.dark and cls.dark_rules is not None and s.dark not in cls.dark_rules:
            raise refusal("estimator-has-own-tau", estimator=name)
        if c.included.sum() < 2:
            raise refusal("estimator-needs-two", estimator=name, option="estimator")
        return c.replace(estimator=None, dark=cls.dark_of_base(s.dark))

    @classmethod
    def check_design(cls, c: Comparison, name: str) -> None:
        """Refuse a comparison for which the method of that name is not defined."""
        if not c.settings.has_bias:
            clash = "reference" if c.settings.reference else "bias"
            raise refusal("estimator-needs-free-bias", estimator=name, option=clash)
        if cls.needs_one_artefact and not c.design.is_plain_mean:
            raise refusal("estimator-needs-one-artefact", estimator=name, option="estimator")

    @staticmethod
    def dark_of_base(given: float | str | None) -> float | str | None:
        """Return the option ``dark`` for its least-squares base, from that of the comparison."""
        return None

    @abstractmethod
    def of_effects(
        self, batch: FreeBatch, protocol: Protocol, rng: np.random.Generator, with_doe: bool
    ) -> Estimate:
        """Return the estimates for a batch. The protocol says who is included in each data set."""

    def of_batch(
        self, batch: Batch, protocol: Protocol, rng: np.random.Generator, with_doe: bool = True
    ) -> Estimate:
        assert isinstance(batch, EffectsBatch)
        # A data set that keeps fewer than two is evaluated whole, and its estimates are struck out.
        included = protocol.subset(batch)
        has_subset = included.sum(axis=-1, keepdims=True) > 1
        included = np.where(has_subset, included, protocol.included)
        settled = replace(protocol, included=included, selection=None)
        found = self.of_effects(batch.with_own_means(), settled, rng, with_doe)
        held = self._held(found, included, protocol.selection is not None)
        return replace(found, value=np.where(has_subset, found.value, np.nan), held=held)

    def held(self, estimate: Estimate) -> Held:
        return self._held(estimate, self.comparison.included, self.comparison.selection is not None)

    def _held(self, found: Estimate, included: Mask, is_selected: bool) -> Held:
        """Return the response of the weighted mean, or of the plain one for a method without it.

        The u of a subset that was selected to agree follow no spread.
        """
        weights = found.weights
        if weights is None or self.weights is None:
            weights = included / included.sum(axis=-1, keepdims=True)
        tau = np.inf if self.allows_for_spread and not is_selected else 0.0
        return Held(found.u, tau, ByWeights(self.design, weights))

    def against_others(self, estimate: Estimate, runner: Runner) -> Others:
        delta, cost, protocol = self.design.delta, self.cost(), Protocol.whole(self.comparison)
        c, included = self.comparison.unselected(), self.comparison.included
        subsets = self._subsets_without_each(protocol)
        doe, u = estimate.value[delta].copy(), estimate.u[delta].copy()
        to_refit = (subsets != included).any(axis=1)
        # Only a selection leaves any to refit once they have been found at once.
        at_once, in_turn = runner.divided(1, 0.01 if protocol.selection is None else 1)
        if (found := self.without_each(estimate.draws, at_once)) is not None:
            is_alone = (subsets == included & ~np.eye(len(u), dtype=bool)).all(axis=1) & to_refit
            doe[is_alone], u[is_alone] = (x[is_alone[included]] for x in found)
            to_refit &= ~is_alone
        members = np.flatnonzero(to_refit)
        draws = min(estimate.draws, cost.affordable(max(len(members), 1), costs.AGAINST_OTHERS))
        if cost.exceeds(len(members), draws, costs.AGAINST_OTHERS):
            raise refusal("too-slow-to-fit-for-each")
        quiet = replace(runner, progress=None)
        for done, i in enumerate(members, start=1):
            try:
                other = self.of(c.replace(exclude=self.design.names(~subsets[i])))
                refit = other.bare_estimate(draws or other.cost().usual_draws, quiet)
                doe[i], u[i] = refit.value[delta][i], refit.u[delta][i]
            except FunctionError:
                raise
            except InputError:  # The others give no result.
                doe[i] = u[i] = np.nan
            if in_turn.progress is not None:
                in_turn.progress(done, len(members))
        findings = []
        if draws < estimate.draws:
            findings.append(note("fewer-draws-against-others", draws=draws))
        return Others(doe, u, findings)

    def without_each(self, draws: int, runner: Runner) -> tuple[Vector, Vector] | None:
        """Return each included participant's DoE and u were it excluded, if no refit is needed."""
        return None

    def _subsets_without_each(self, protocol: Protocol) -> Mask:
        """Return who is included, in rows, when each participant in turn is left out."""
        if protocol.selection is None:
            return protocol.without(np.eye(len(protocol.included), dtype=bool)).included
        return self.base.problem.choices_without_each(replace(protocol, dark=None)).included

    @cached_property
    def weighted_mean(self) -> Method:
        """The weighted mean with the method's own rule for τ, or else Mandel and Paule's."""
        c = self.base.comparison
        if c.settings.dark is None:
            return LeastSquares.of(c.replace(dark="mandel-paule"))
        return LeastSquares(c, self.base)

    @property
    def is_correlated(self) -> bool:
        """Whether the participants' own means are correlated."""
        return not is_diagonal(self.base.reduction.errors.C)
