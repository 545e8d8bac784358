"""Each participant against the result of the same protocol without it, τ included."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from kcbayes.arrays import Array, Vector, diagonal, dot, is_diagonal, standard_deviation, times
from kcbayes.errors import InputError
from kcbayes.gls.normal_equations import Marks
from kcbayes.protocol.fitted import Fitted, FreeBias
from kcbayes.protocol.protocol import Choices, Protocol, Solver

MOST_PARTICIPANTS = 150
"""For a protocol that factorises a matrix for each, at a cost of their number to the fourth."""
NO_REPEATED_SELECTION = "Without a free bias, the search for a subset is too slow to be repeated."
_MOST_REFITTED = 20_000_000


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


def against_others(
    choices: Choices, effects: Array, covariance: Array, marks: Marks | None
) -> tuple[Array, Array]:
    """Return each DoE, less the offset, against the others' weighted mean, and its uncertainty."""
    contrast, covariance = np.eye(effects.shape[-1]) - choices.weights, _shared(covariance)
    independent = covariance.ndim == 2 and is_diagonal(covariance)
    product = contrast * diagonal(covariance) if independent else times(contrast, covariance)
    variance = dot(product, contrast) + choices.tau**2 * dot(contrast, contrast)
    doe = dot(contrast, effects[..., None, :])
    if marks is not None:
        doe, variance = doe + marks.gap, variance + marks.added_variance(choices.weights)
    return doe, standard_deviation(variance)


def doe_others(fitted: Fitted, with_phi: bool) -> tuple[Vector, Vector]:
    """Return each participant's DoE, less the offset, by the protocol without it, and its u."""
    c, protocol = fitted.comparison, Protocol.whole(fitted.comparison)
    if isinstance(fitted, FreeBias):
        choices, free = without_each(protocol, fitted.reduction), fitted.reduction
        if not with_phi:
            choices = choices._replace(tau=0 * choices.tau)
        covariance = free.effects_covariance if with_phi else free.effects_random
        return against_others(choices, free.effects, covariance, fitted.marks)
    if protocol.selection:
        raise InputError(NO_REPEATED_SELECTION)
    if c.included.sum() * c.listed.rows * c.design.size > _MOST_REFITTED:
        raise InputError("Without a free bias it takes a fit for each, and the table is too large.")
    doe, u = fitted.gls.deviation[c.design.delta].copy(), fitted.gls.u[c.design.delta].copy()
    for i in (
        np.flatnonzero(c.included) if len(c.design.estimated) or not protocol.is_linear else ()
    ):
        doe[i] = u[i] = np.nan
        if (included := c.included & (np.arange(len(doe)) != i)).any():
            with suppress(InputError):  # Without it, some reference value is open.
                gls = Fitted.of(c, replace(protocol, included=included)).gls
                doe[i], u[i] = gls.deviation[c.design.delta][i], gls.u[c.design.delta][i]
    return doe, u


def _shared(matrices: Array) -> Array:
    return matrices if matrices.ndim == 2 else matrices[..., None, :, :]
