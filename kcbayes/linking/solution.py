"""The algebra of a link: the joint covariance of the comparisons, and GLS for each offset."""

import numpy as np
from scipy import linalg

from kcbayes.arrays import Matrix, Vector, symmetric_root
from kcbayes.errors import InputError
from kcbayes.linking.chain import Chain
from kcbayes.linking.published import Published
from kcbayes.linking.ties import Ties
from kcbayes.model.labels import participant_key
from kcbayes.protocol.chi_squared import ChiSquared, white_contrasts

_MOST_GAIN = 300
"""The factor by which a correlation may lower the variance of the links' disagreement."""


def inverse_root(correlation: Matrix) -> Matrix:
    return np.asarray(linalg.pinvh(symmetric_root(correlation), atol=1e-6))


class Linked:
    """x holds the DoE of every comparison in turn, and each regional one's zero is arbitrary.

    Attributes:
        S: the covariance of x.
        among_carriers: for each step, the correlations within its ``ours`` and its ``theirs``.
        maps: by participant's key, the row that takes x to its DoE against the primary.
        disagreements: for each step, rows that take x to the whitened differences of its links.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain, self.sides = chain, chain.sides()
        self.errors = linalg.block_diag(*(side.errors for side in self.sides))
        self.x = np.concatenate([side.doe for side in self.sides])
        ties = Ties(self.sides)
        pairs = enumerate(zip(chain.correlations, chain.names[1:], strict=True), start=1)
        self.steps = [ties.step(k, correlation, name) for k, (correlation, name) in pairs]
        self.first, self.notes = ties.first, ties.notes
        self.among_carriers: list[list[Matrix]] = []
        self.S = self._covariance()
        self.maps: dict[str, Vector] = {}
        self.disagreements: list[Matrix] = []
        self._solve()

    @property
    def _is_rounded(self) -> bool:
        primary = self.chain.primary
        return isinstance(primary, Published) and "u_own" not in primary.columns

    def links(self, k: int) -> list[str]:
        """Return the participants that link the k-th regional comparison, counted from 0."""
        return [self.sides[k + 1].participants[i] for i in self.steps[k].here]

    def _covariance(self) -> Matrix:
        """Start from independent comparisons, and tie each to those before it."""
        parts = [self.errors, *(x for step in self.steps for x in (step.ours, step.theirs))]
        rows, ends = np.vstack(parts), np.cumsum([len(part) for part in parts])
        S = rows @ rows.T
        for k, step in enumerate(self.steps):
            pair = slice(*ends[2 * k : 2 * k + 2]), slice(*ends[2 * k + 1 : 2 * k + 3])
            self.among_carriers.append([S[part, part] for part in pair])
            ours, theirs = (S[:, part] @ inverse_root(S[part, part]) for part in pair)
            cross = theirs * step.r @ ours.T
            S = S + cross + cross.T
        return np.asarray(S[: ends[0], : ends[0]])

    def _solve(self) -> None:
        own = np.split(np.eye(len(self.x)), np.cumsum([len(side.doe) for side in self.sides])[:-1])
        self.maps |= zip(map(participant_key, self.sides[0].participants), own[0], strict=True)
        for side, rows, step in zip(self.sides[1:], own[1:], self.steps, strict=True):
            keys = [*map(participant_key, side.participants)]
            offsets = np.array([self.maps[keys[i]] for i in step.here]) - rows[step.here]
            everyone = np.ones(len(offsets), dtype=bool)
            disagreement = white_contrasts(offsets @ self.S @ offsets.T, everyone, offsets)
            # A rounded table cannot tell a tiny difference of two u from none.
            gain = ((disagreement @ self.errors) ** 2).sum(axis=1).max(initial=0.0)
            if np.isnan(gain) or (gain > _MOST_GAIN and self._is_rounded):
                raise InputError(
                    "With this correlation the linking participants' offsets have next to no "
                    "uncertainty, so they cannot be combined. Lower the correlation."
                )
            # GLS: start from any one link, and take out what the links' disagreement predicts.
            linked = rows + offsets[0]
            linked -= (linked @ self.S @ disagreement.T) @ disagreement
            if (linked @ rows[step.here].T > 0.25)[
                np.isin(range(len(keys)), step.here, invert=True)
            ].any():
                self.notes.append(
                    "Warning: a linking participant has a large negative weight, as a high "
                    "correlation can give it. The link then leans on the exact sizes of the "
                    "uncertainties. Try a lower correlation."
                )
            self.maps = dict(zip(keys, linked, strict=True)) | self.maps
            self.disagreements.append(disagreement)

    def participants(self, sides: slice) -> tuple[list[str], Matrix]:
        """Return those of some comparisons, each once, and the rows that give their DoE."""
        names: dict[str, str] = {}
        for side in self.sides[sides]:
            for name in side.participants:
                names.setdefault(participant_key(name), name)
        return list(names.values()), np.array([self.maps[key] for key in names])

    def test(self, steps: slice) -> ChiSquared:
        """Return the test that the linking participants of some steps agree."""
        if not len(D := np.vstack(self.disagreements[steps])):
            return ChiSquared(0.0, 0)
        inverse, dof = linalg.pinvh(D @ self.S @ D.T, atol=1e-9, return_rank=True)
        return ChiSquared(float(D @ self.x @ inverse @ D @ self.x), int(dof))
