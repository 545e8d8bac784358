"""Weights that the settings name outright, so that no rule has to derive them from the data."""

from collections.abc import Sequence

import numpy as np

from kcbayes.arrays import Mask, Vector
from kcbayes.errors import InputError
from kcbayes.model.labels import find_participants, participant_key
from kcbayes.model.settings import RULES, Settings
from kcbayes.wording.phrases import listing, suggestion


def given_weights(
    settings: Settings, in_table: Sequence[str], participants: Sequence[str], included: Mask
) -> tuple[Vector | None, list[str]]:
    """Return the weights that the settings name outright, or None for a rule, and notes."""
    weights = settings.weights
    if not settings.has_bias:
        _refuse_a_constraint(settings)
    if isinstance(weights, str):
        if weights in RULES:
            return None, []
        if participant_key(weights) not in map(participant_key, in_table):
            raise InputError(
                f'weights: "{weights}" is neither a rule nor a participant. '
                f"{suggestion(weights, [*RULES, *in_table])}"
            )
        weights = ((weights, 1.0),)
    names = find_participants((name for name, _ in weights), in_table, "weights")
    if len(set(names)) < len(names):
        raise InputError("weights: a participant is named twice. Give each one weight.")
    by_name = {name: weight for name, (_, weight) in zip(names, weights, strict=True) if weight}
    w = np.array([by_name.get(name, 0.0) for name in participants]) * included
    lost = listing(sorted(set(by_name) - set(np.array(participants, dtype=object)[included])))
    if not w.any():
        raise InputError(f"weights: all the weight is on {lost}, which is excluded or dropped.")
    return w / w.sum(), [f"The weight given to {lost} is 0: excluded or dropped."] if lost else []


def _refuse_a_constraint(settings: Settings) -> None:
    rules = ["minimum-variance", RULES[0]]
    unwanted = {"weights": settings.weights not in rules, "offset": settings.offset}
    if names := listing(name for name, is_set in unwanted.items() if is_set):
        cause = (
            "the reference values are given"
            if settings.reference
            else ('with bias="none" the covariance alone decides the reference values')
        )
        raise InputError(f"{names}: there is no constraint to set, because {cause}. Leave it out.")
