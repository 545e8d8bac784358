"""Which errors of a regional comparison are correlated with which of the earlier ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kcbayes.arrays import Matrix, Vector
from kcbayes.errors import InputError
from kcbayes.linking.chain import Correlation
from kcbayes.linking.side import Side
from kcbayes.model.labels import bare, find_participants, participant_key
from kcbayes.wording.phrases import listing


class Place(NamedTuple):
    """A participant in one of the comparisons."""

    side: int
    row: int


class Step(NamedTuple):
    """How a regional comparison is tied to those before it.

    Attributes:
        here: its linking participants.
        ours, theirs: pairs of standardised errors, as rows over the z of all the comparisons.
            They have the correlations ``r``. Other errors are correlated only through these.
    """

    here: list[int]
    ours: Matrix
    theirs: Matrix
    r: Vector


def _stem(name: str) -> str:
    return bare(name.partition("(")[0] or name)


class Ties:
    """An error is tied to the one of the ``first`` comparison that has its participant or label."""

    def __init__(self, sides: Sequence[Side]) -> None:
        self._sides, self.notes = sides, list[str]()
        self._starts = np.cumsum([0, *(side.errors.shape[1] for side in sides)])
        self.first: dict[str, Place] = {}
        self._links: list[dict[int, Place]] = []
        for k, side in enumerate(sides):
            places = enumerate(map(participant_key, side.participants))
            found = {i: self.first.setdefault(key, Place(k, i)) for i, key in places}
            self._links.append({i: place for i, place in found.items() if place.side < k})

    def step(self, k: int, correlation: Correlation, name: str) -> Step:
        self._note_near_names(k)
        if not (links := self._links[k]):
            raise InputError(
                f"No participant took part in both {name} and a comparison before it, so nothing "
                "links them. Check that a linking participant has the same name in both tables."
            )
        ends = [(Place(k, i), earlier) for i, earlier in links.items()]
        if any(self._sides[j].varies[i] for pair in ends for j, i in pair):
            raise InputError(
                'A linking participant has no single φ with varying_systematic="fully-correlated".'
                ' Use "common-part".'
            )
        names = [self._sides[k].participants[i] for i in links]
        has_phi = np.array([all(self._sides[j].has_phi[i] for j, i in pair) for pair in ends])
        if (lacking := listing(np.array(names)[~has_phi])) and correlation is None:
            raise InputError(
                f"A table gives no systematic uncertainty for {lacking}, so it does not say how "
                "much of its error is the same in both comparisons. Give that as "
                "correlation (--correlation): 0 if none, near 1 if nearly all."
            )
        if lacking:
            self.notes.append(
                "Without u_systematic, the correlation applies to the u of the own mean."
            )
        own = [
            [self._own(end, phi) for end in pair] for pair, phi in zip(ends, has_phi, strict=True)
        ]
        common = self._standards(k)
        ours, theirs = np.swapaxes([*own, *common], 0, 1)
        r = np.array([*self._correlations(correlation, names), *[1.0] * len(common)])
        return Step(list(links), ours, theirs, r)

    def _note_near_names(self, k: int) -> None:
        earlier = {_stem(n): n for side in self._sides[:k] for n in side.participants}
        for i, name in enumerate(self._sides[k].participants):
            if i not in self._links[k] and _stem(name) in earlier:
                self.notes.append(
                    f'Warning: "{name}" and "{earlier[_stem(name)]}" were kept apart, so they do '
                    "not link. If they are one participant, type them alike."
                )

    def _own(self, place: Place, has_phi: bool) -> Vector:
        side, start = self._sides[place.side], self._starts[place.side]
        error = (side.lasting if has_phi else side.own)[place.row]
        after = self._starts[-1] - start - len(error)
        return np.pad(error / (np.linalg.norm(error) or 1.0), (start, after))

    def _standards(self, k: int) -> list[list[Vector]]:
        pairs = []
        for key in self._sides[k].standards:
            if (
                first := next(j for j, side in enumerate(self._sides) if key in side.standards)
            ) < k:
                places = (self._starts[j] + self._sides[j].standards[key] for j in (k, first))
                pairs.append([np.eye(1, self._starts[-1], place)[0] for place in places])
                self.notes.append(f"Equal labels share one {key[0]} error across the comparisons.")
        return pairs

    def _correlations(self, correlation: Correlation, names: list[str]) -> list[float]:
        if not isinstance(correlation, dict):
            return [1.0 if correlation is None else correlation] * len(names)
        everyone = zip(self._sides, self._links, strict=True)
        linking = [side.participants[i] for side, links in everyone for i in links]
        found = map(participant_key, find_participants(correlation, linking, "correlation"))
        given = dict(zip(found, correlation.values(), strict=True))
        if not given.keys() >= {*map(participant_key, names)}:
            raise InputError(f"correlation: give one for each of {listing(names)}.")
        return [given[participant_key(name)] for name in names]
