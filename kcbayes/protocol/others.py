"""Each participant against the result of the same protocol without it, τ included."""

from dataclasses import replace

import numpy as np

from kcbayes.arrays import Array, diagonal, dot, is_diagonal, standard_deviation, times
from kcbayes.errors import InputError
from kcbayes.protocol.protocol import Choices, Protocol, Solver

MOST_PARTICIPANTS = 150
"""For a protocol that factorises a matrix for each, at a cost of their number to the fourth."""


def without_each(protocol: Protocol, solver: Solver[object]) -> Choices:
    """Return the choices with one more dimension, before the participants': who is excluded."""
    count, selection = len(protocol.included), protocol.selection
    if count > MOST_PARTICIPANTS and (protocol.factorises or selection):
        raise InputError(f"This protocol is repeated for at most {MOST_PARTICIPANTS} participants.")
    protocol = replace(
        protocol,
        included=protocol.included & ~np.eye(count, dtype=bool),
        selection=selection and selection._replace(max_steps=selection.max_steps // count),
    )
    S, C = map(_shared, (solver.effects_covariance, solver.errors.C))
    return protocol.choose(solver.effects[..., None, :], S, C)


def against_others(choices: Choices, effects: Array, covariance: Array) -> tuple[Array, Array]:
    """Return each effect less the weighted mean of the others', and its uncertainty."""
    return differences(
        np.eye(effects.shape[-1]), choices, effects[..., None, :], _shared(covariance)
    )


def differences(
    own: Array, choices: Choices, effects: Array, covariance: Array
) -> tuple[Array, Array]:
    """Return the DoE, less the offset, of those whom unit vectors pick out, and its uncertainty."""
    contrast = own - choices.weights
    independent = covariance.ndim == 2 and is_diagonal(covariance)
    product = contrast * diagonal(covariance) if independent else times(contrast, covariance)
    variance = dot(product, contrast) + choices.tau**2 * dot(contrast, contrast)
    return dot(contrast, effects), standard_deviation(variance)


def _shared(matrices: Array) -> Array:
    return matrices if matrices.ndim == 2 else matrices[..., None, :, :]
