"""The algebra of a link: the joint covariance of the comparisons, and GLS for each offset."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from kcbayes.arrays import Codes, Matrix, Vector, ratio, symmetric_root
from kcbayes.errors import InputError, listing
from kcbayes.linking.chain import Chain, Correlation
from kcbayes.model.labels import find_participants, participant_key
from kcbayes.protocol.chi_squared import ChiSquared, white_contrasts


class Place(NamedTuple):
    """A participant, by the comparison that first has it."""

    side: int
    index_there: int


@dataclass(frozen=True, eq=False)
class Step:
    """How a regional comparison is tied to those before it.

    Attributes:
        here, there: its linking participants, in it and where each first took part.
        ours, theirs: pairs of standardised errors, as rows over the z of all the comparisons.
            They have the correlations ``r``. Other errors are correlated only through these.
    """

    here: Codes
    there: list[Place]
    ours: Matrix
    theirs: Matrix
    r: Vector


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
        self.chain, self.sides, self.notes = chain, chain.sides(), list[str]()
        ends = np.cumsum([0, *(side.errors.shape[1] for side in self.sides)])
        self.z_of = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.errors = linalg.block_diag(*(side.errors for side in self.sides))
        self.x = np.concatenate([side.doe for side in self.sides])
        self.first: dict[str, Place] = {}
        for k, side in enumerate(self.sides):
            for i, name in enumerate(side.participants):
                self.first.setdefault(participant_key(name), Place(k, i))
        self.steps = [self._step(k, r) for k, r in enumerate(chain.correlations, start=1)]
        self.among_carriers: list[list[Matrix]] = []
        self.S = self._covariance()
        self.maps: dict[str, Vector] = {}
        self.disagreements: list[Matrix] = []
        self._solve()

    def links(self, k: int) -> list[str]:
        """Return the participants that link the k-th regional comparison, counted from 0."""
        return [self.sides[k + 1].participants[i] for i in self.steps[k].here]

    def _standardised(self, k: int, error: Vector) -> Vector:
        row = np.zeros(self.errors.shape[1])
        row[self.z_of[k]] = np.nan_to_num(ratio(error, np.asarray(np.linalg.norm(error))))
        return row

    def _step(self, k: int, correlation: Correlation) -> Step:
        side, keys = self.sides[k], [*map(participant_key, self.sides[k].participants)]
        here = np.flatnonzero([self.first[key].side < k for key in keys])
        if not len(here):
            raise InputError(
                f"No participant took part in both {self.chain.names[k]} and a comparison before "
                "it, so nothing links them. Check that a linking participant has the same name in "
                "both tables."
            )
        there, names = [self.first[keys[i]] for i in here], [side.participants[i] for i in here]
        pairs, lacking = [], []
        for name, place, earlier in zip(names, here.tolist(), there, strict=True):
            ends = Place(k, place), earlier
            if any(self.sides[j].varies[i] for j, i in ends):
                raise InputError(
                    "A linking participant has no single φ with varying_systematic="
                    '"fully-correlated". Use "common-part".'
                )
            has_phi = all(self.sides[j].has_phi[i] for j, i in ends)
            lacking += [name] * (not has_phi)
            errors = (
                (j, (self.sides[j].lasting if has_phi else self.sides[j].own)[i]) for j, i in ends
            )
            pairs.append([self._standardised(*error) for error in errors])
        if lacking and correlation is None:
            raise InputError(
                f"A table gives no systematic uncertainty for {listing(lacking)}, so it does not "
                "say how much of its error is the same in both comparisons. Give that as "
                "correlation (--correlation): 0 if none, near 1 if nearly all."
            )
        if lacking:
            self.notes.append(
                "Without u_systematic, the correlation applies to the u of the own mean."
            )
        for key in side.standards:
            if (j := next(j for j, s in enumerate(self.sides) if key in s.standards)) < k:
                units = (
                    np.eye(1, self.sides[m].errors.shape[1], self.sides[m].standards[key])[0]
                    for m in (k, j)
                )
                pairs.append(
                    [self._standardised(m, unit) for m, unit in zip((k, j), units, strict=True)]
                )
                self.notes.append(f"Equal labels share one {key[0]} error across the comparisons.")
        r = np.pad(
            self._correlations(correlation, names), (0, len(pairs) - len(names)), constant_values=1
        )
        ours, theirs = np.swapaxes(pairs, 0, 1)
        return Step(here, there, ours, theirs, r)

    def _correlations(self, correlation: Correlation, names: list[str]) -> Vector:
        if not isinstance(correlation, dict):
            return np.full(len(names), 1.0 if correlation is None else correlation)
        keys = [participant_key(name) for side in self.sides for name in side.participants]
        twice = [
            n for s in self.sides for n in s.participants if keys.count(participant_key(n)) > 1
        ]
        found = map(
            participant_key, find_participants(correlation, [*dict.fromkeys(twice)], "correlation")
        )
        given = dict(zip(found, correlation.values(), strict=True))
        if not given.keys() >= {*map(participant_key, names)}:
            raise InputError(f"correlation: give one for each of {listing(names)}.")
        return np.array([given[participant_key(name)] for name in names])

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
            if np.isnan(disagreement).any():
                raise InputError(
                    "With this correlation the linking participants' offsets have no uncertainty, "
                    "so they cannot be combined. Lower the correlation."
                )
            # GLS: start from any one link, and take out what the links' disagreement predicts.
            linked = rows + offsets[0]
            linked -= (linked @ self.S @ disagreement.T) @ disagreement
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
        D = np.vstack(self.disagreements[steps])
        inverse, dof = (
            linalg.pinvh(D @ self.S @ D.T, atol=1e-9, return_rank=True) if len(D) else (D @ D.T, 0)
        )
        return ChiSquared(float(D @ self.x @ inverse @ D @ self.x), int(dof))
