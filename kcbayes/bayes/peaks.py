"""Jumps between the peaks of a posterior.

A gross outlier can be explained by a large τ, or by a large σ of any of its errors. Each
explanation is a peak, and Gibbs sweeps stay in the one where they start.
"""

from collections.abc import Callable, Sequence

import numpy as np

from kcbayes.arrays import Codes, Matrix, Vector
from kcbayes.bayes.effect_laws import SHAPES, State

_APART = 1.5
"""Peaks differ by at least this in the logarithm of some standard deviation."""


class Peaks:
    """The places where short chains have settled.

    Attributes:
        scouts: those chains, first one for each peak.
    """

    def __init__(self, history: Sequence[State]) -> None:
        places = np.mean([_logarithms(state) for state in history], axis=0)
        chosen = [0]
        while (distance := _distances(places, places[chosen]).min(axis=1)).max() > _APART:
            chosen.append(int(distance.argmax()))
        nearest = _distances(places, places[chosen]).argmin(axis=1)
        self._centres = np.array([places[nearest == k].mean(axis=0) for k in range(len(chosen))])
        self.scouts = list(dict.fromkeys([*chosen, *range(len(places))]))

    def _nearest(self, state: State) -> Codes:
        return np.asarray(_distances(_logarithms(state), self._centres).argmin(axis=1))

    def jumped(
        self, rng: np.random.Generator, state: State, log_density: Callable[[State], Vector]
    ) -> State:
        """Return the chains after a Metropolis step from the nearest peak to any other.

        The step back is as likely, so the posterior is kept however poorly the peaks are known.
        """
        if (count := len(self._centres)) == 1:
            return state
        here = self._nearest(state)
        there = (here + rng.integers(1, count, len(here))) % count
        shift = self._centres[there] - self._centres[here]
        # The small differences are noise, and many of them would spoil every jump.
        factors = np.exp(shift * (np.abs(shift) > _APART / 3))
        proposal, start = dict(state), 0
        for name in _scales(state):
            end = start + state[name].shape[1]
            proposal[name], start = state[name] * factors[:, start:end] ** _power(name), end
        proposal = _where(self._nearest(proposal) == there, proposal, state)
        gain = log_density(proposal) - log_density(state)
        return _where(gain > -rng.standard_exponential(len(gain)), proposal, state)


def _scales(state: State) -> list[str]:
    return sorted(state.keys() - SHAPES)


def _power(name: str) -> int:
    """``mixing`` is a variance, and the others are standard deviations."""
    return 2 if name == "mixing" else 1


def _logarithms(state: State) -> Matrix:
    return np.hstack([np.log(state[name]) / _power(name) for name in _scales(state)])


def _distances(places: Matrix, centres: Matrix) -> Matrix:
    return np.asarray(np.abs(places[:, None] - centres).max(axis=-1))


def _where(taken: Vector, new: State, old: State) -> State:
    return {name: np.where(taken[:, None], new[name], old[name]) for name in old}
