"""The four scenarios in which each candidate is rehearsed, and the weight of each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kcbayes.arrays import Array, Vector, diagonal
from kcbayes.errors import check_choice, check_number, refusal
from kcbayes.problems.batches import Batch
from kcbayes.problems.fitted import Fitted
from kcbayes.rehearsal.coverage import Rehearsing

SCENARIOS = ("stated model", "observed spread", "heavy tails", "gross outlier")
TAIL_DOF, OUTLIER = 3, 10


def true_taus(fitted: Fitted, observed: float) -> Vector:
    """Return the true τ of each scenario.

    Heavy tails need a size even where no spread was observed, so theirs is at least the median u.
    """
    typical = np.sqrt(np.median(diagonal(fitted.of_doe.C)[fitted.comparison.included]))
    return np.array([0.0, observed, max(observed, typical), observed])


def in_words(name: Any) -> str:
    """Return a typed name in lower case, with spaces for its hyphens and underscores."""
    return str(name).strip().lower().replace("-", " ").replace("_", " ")


def checked_scenarios(given: Any) -> dict[str, float] | None:
    """Return the option ``scenarios`` as a weight by name. A name without one has the weight 1."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        are_several = isinstance(given, Iterable) and not isinstance(given, str)
        pairs = [(name, 1) for name in (given if are_several else [given])]
    weights = {}
    for typed, weight in pairs:
        # The tables call the observed spread "supposed" if the user gave it.
        name = check_choice("scenarios", in_words(typed).replace("supposed", "observed"), SCENARIOS)
        if name in weights:
            raise refusal("named-twice-for-advice", option="scenarios", name=name)
        weights[name] = check_number("scenarios", weight, at_least=0, at_most=1e60, part=name)
    if not weights:
        raise refusal("no-scenario-counts")
    return weights


def scenario_weights(given: Mapping[str, float] | None, are_consistent: bool) -> Vector:
    """Return the weight of each scenario.

    Those that are given replace the usual ones, unless all are 0: then they are taken out of them.
    """
    weights = dict.fromkeys(SCENARIOS, 1.0)
    if given and any(given.values()):
        weights = dict.fromkeys(SCENARIOS, 0.0)
    elif are_consistent:
        weights["gross outlier"] = 0.0
    weights.update(given or {})
    if not any(weights.values()):
        raise refusal("no-scenario-counts")
    return np.array(list(weights.values()))


class OfReferenceValues(Rehearsing):
    """The job that rehearses one block of comparisons without their DoE."""

    with_doe = False


@dataclass(frozen=True, eq=False)
class InScenarios(OfReferenceValues):
    """The job that rehearses one block of comparisons in each scenario, with its true τ."""

    def simulated(self, rng: np.random.Generator, draws: int) -> tuple[Batch, Array]:
        """Return data sets with the stated errors, and each scenario's unstated ones."""
        included, tau = self.protocol.included, self.true_tau
        shape = draws, len(included)
        normal = rng.standard_normal(shape)
        heavy = rng.standard_t(TAIL_DOF, shape) * np.sqrt(1 - 2 / TAIL_DOF)
        who = rng.choice(np.flatnonzero(included), (draws, 1)) == np.arange(len(included))
        size = OUTLIER * np.sqrt(diagonal(self.repeats.fitted.of_doe.C) + tau[3] ** 2)
        shifts = tau[:, None, None] * np.array([normal, normal, heavy, normal])
        shifts[3] += who * size * rng.choice([-1, 1], (draws, 1))
        return self.repeats.with_effects_apart(rng, draws)[0], shifts
