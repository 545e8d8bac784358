"""The unknown standard deviations, and their laws given all the errors and effects.

Each is held as its ratio to the stated one, with one row for each chain. A state has one for each
``Sigma``, by its name, and those of the effects' law.
"""

from collections.abc import Mapping
from typing import cast

import numpy as np
from scipy.sparse.csgraph import connected_components

from kcbayes.arrays import Codes, Matrix, Vector
from kcbayes.bayes.effect_laws import State, prior_term
from kcbayes.bayes.linear import variable_name
from kcbayes.bayes.specification import Sigma, Specification
from kcbayes.bayes.summary import log_half_cauchy


class Spreads:
    def __init__(self, spec: Specification) -> None:
        self._spec, linear = spec, spec.linear
        rows, self._included = linear.observed, np.ones(spec.comparison.included.sum(), dtype=bool)
        self._shares = [(source.u[rows] / linear.sd) ** 2 for source in linear.noise]
        self._steps: list[_SigmaStep] = []
        places = [("y", source, source.group[rows]) for source in linear.noise]
        places += [(variable_name(k.source), k.source, k.groups) for k in linear.latents]
        for block, source, group_of_term in places:
            if source in spec.sigmas:
                decorrelate = linear.blocks[block].decorrelate
                self._steps.append(
                    _SigmaStep(spec.sigmas[source], block, group_of_term, decorrelate)
                )
        self.blocks = {step.block for step in self._steps} | {"effects"} & linear.blocks.keys()

    def dispersed(self, rng: np.random.Generator, chains: int) -> State:
        """Return starting points that differ, enough to lead to different peaks."""
        state = {s.sigma.name: rng.lognormal(0, 1.5, (chains, len(s.terms))) for s in self._steps}
        if self._spec.effects != "fixed":
            state["tau"] = rng.lognormal(0, 1.5, (chains, 1))
            state |= self._spec.law.start(rng, (chains, len(self._included)))
        return state

    def log_prior(self, state: State) -> Vector:
        """Return the density of the state's logarithms, given the stated uncertainties."""
        terms = [log_half_cauchy(state["tau"], 1.0)] if "tau" in state else []
        for sigma in self._spec.sigmas.values():
            ratio = state[sigma.name]
            stated = -sigma.dof * (np.log(ratio) + ratio**-2 / 2)
            terms.append(log_half_cauchy(ratio, sigma.scale / sigma.u) + stated)
        if "mixing" in state:
            terms.append(self._spec.law.log_mixing(state))
        return np.asarray(np.hstack(terms).sum(axis=1))

    def ratios(self, state: State) -> dict[str, Matrix]:
        return self.of_errors(state) | self.of_effects(state)

    def of_errors(self, state: State) -> dict[str, Matrix]:
        """Return the ratio of each term, for the blocks that have an unknown σ."""
        ratios = {s.block: s.by_term(state) for s in self._steps if s.block != "y"}
        return ratios | ({"y": np.sqrt(sum(self._noise(state)))} if "y" in self.blocks else {})

    def of_effects(self, state: State) -> dict[str, Matrix]:
        return {"effects": state["tau"] * self._spec.law.given(state).sd} if "tau" in state else {}

    def pull(self, state: State) -> Matrix | float:
        """Return the mean of the effects, in units of their standard deviation."""
        return cast(Matrix | float, self._spec.law.given(state).pull)

    def _noise(self, state: State) -> list[Matrix]:
        """Return the variance that each source gives a row, over the row's stated one."""
        ratios = {s.sigma.source: s.by_term(state) for s in self._steps if s.block == "y"}
        pairs = zip(self._spec.linear.noise, self._shares, strict=True)
        return [ratios.get(source, 1.0) ** 2 * share for source, share in pairs]

    def redrawn(self, rng: np.random.Generator, state: State, t: Matrix) -> State:
        """Return the next state of the chains, given t."""
        terms = {name: self._spec.linear.blocks[name].terms(t) for name in self.blocks}
        parts = self._split(rng, state, terms["y"]) if "y" in terms else {}
        new = {
            s.sigma.name: s(rng, state[s.sigma.name], parts.get(s.sigma.name, terms[s.block]))
            for s in self._steps
        }
        if "tau" in state:
            new |= self._spec.law.redrawn(rng, state, terms["effects"], self._included)
        return new

    def _split(self, rng: np.random.Generator, state: State, total: Matrix) -> Mapping[str, Matrix]:
        """Draw each source's part of the rows' errors, in units of its stated u."""
        noise, sigmas = self._spec.linear.noise, self._spec.sigmas
        if len(noise) == 1:
            return {}
        variances = self._noise(state)
        parts = [np.sqrt(variance) * rng.standard_normal(total.shape) for variance in variances]
        lack = (total - sum(parts)) / sum(variances)
        return {
            sigmas[source].name: (part + variance * lack) / np.sqrt(np.where(share, share, 1.0))
            for source, part, variance, share in zip(
                noise, parts, variances, self._shares, strict=True
            )
            if source in sigmas
        }


class _SigmaStep:
    """Redraws one source's σ. Each of its groups is one term of a block.

    With a = u / σ, the density of ln a is aᵏ exp(−A a² / 2 − B a), where B comes from correlated
    terms. A gamma law of a² with the same peak and curvature is exact for B = 0, and otherwise the
    proposal of a Metropolis step. Correlated terms take turns.
    """

    def __init__(self, sigma: Sigma, block: str, groups: Codes, decorrelate: Matrix | None) -> None:
        self.sigma, self.block, self._size = sigma, block, len(groups)
        order = np.argsort(groups)
        self.terms = order[np.searchsorted(groups[order], sigma.groups)]
        self._precision = None
        if decorrelate is not None and sigma.source.correlation is not None:
            self._precision = decorrelate.T @ decorrelate
            linked = sigma.source.correlation[np.ix_(groups, groups)] != 0
            cluster = connected_components(linked, directed=False)[1][self.terms]
            turn = np.tril(cluster[:, None] == cluster, -1).sum(axis=1)
            self._turns = [np.flatnonzero(turn == k) for k in range(turn.max() + 1)]

    def by_term(self, state: State) -> Matrix:
        ratio = np.ones((len(state[self.sigma.name]), self._size))
        ratio[:, self.terms] = state[self.sigma.name]
        return ratio

    def __call__(self, rng: np.random.Generator, ratio: Matrix, errors: Matrix) -> Matrix:
        sigma = self.sigma
        squares, dof = sigma.dof + prior_term(rng, ratio, sigma.scale / sigma.u), sigma.dof + 2
        if self._precision is None:
            squares = squares + errors[:, self.terms] ** 2
            return np.asarray(np.sqrt(squares / rng.chisquare(dof, ratio.shape)))
        a = 1 / self.by_term({sigma.name: ratio})
        for turn in self._turns:
            terms, k = self.terms[turn], dof[turn]
            e, own, old = errors[:, terms], self._precision[terms, terms], a[:, terms]
            A = squares[:, turn] + own * e**2
            B = e * ((errors * a) @ self._precision[:, terms] - own * e * old)
            peak = (np.sqrt(B**2 + 4 * A * k) - B) / (2 * A)
            shape = (k + A * peak**2) / 4
            new = peak * np.sqrt(rng.standard_gamma(shape) / shape)
            gain = (k - 2 * shape) * np.log(new / old) - B * (new - old)
            gain += (shape / peak**2 - A / 2) * (new**2 - old**2)
            a[:, terms] = np.where(gain > -rng.standard_exponential(gain.shape), new, old)
        return 1 / a[:, self.terms]
