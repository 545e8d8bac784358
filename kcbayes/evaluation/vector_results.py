"""What is shown of a vector measurand beside its fit: the measured vectors, and ellipses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Codes, Matrix, Vector, dense, symmetric_root
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.tallies import PROBABILITY
from kcbayes.results.labelling import measured_values
from kcbayes.results.precise import Precise


class MeasuredVectors(NamedTuple):
    """The measurements, with NaN for a component that one lacks.

    Attributes:
        rows: measurements × components of the places among the listed rows, with −1 for a gap.
        covariance: from all the stated errors, and no dark uncertainty.
    """

    rows: Codes
    participant: Codes
    artefact: Codes
    values: Precise
    covariance: Array


def measured_vectors(c: Comparison) -> MeasuredVectors:
    """Return the listed rows of a vector measurand as one entry for each measurement."""
    assert c.components is not None
    places = c.components.by_measurement(np.arange(c.listed.rows))
    rows, gaps = np.nan_to_num(places, nan=-1).astype(np.intp), 0 * places
    V = dense(sum(source.factor @ source.factor.T for source in c.sources))
    covariance = V[rows[:, :, None], rows[:, None, :]] + gaps[:, :, None] + gaps[:, None, :]
    any_row, values = rows.max(axis=1), measured_values(c)[rows] + gaps
    who, artefact = c.listed.participant[any_row], c.listed.artefact[any_row]
    return MeasuredVectors(rows, who, artefact, values, covariance)


def outline(centre: Vector, covariance: Matrix, pair: Sequence[int], points: int = 121) -> Matrix:
    """Return x and y around the shadow of a vector's 95 % ellipsoid on the plane of two components.

    They are NaN if the vector lacks one of the two.
    """
    shadow, turn = covariance[np.ix_(pair, pair)], np.linspace(0, 2 * np.pi, points)
    if np.isnan(shadow).any():
        return np.full((2, points), np.nan)
    dof = max(np.count_nonzero(covariance.diagonal() > 0), 1)
    root = symmetric_root(shadow * special.chdtri(dof, 1 - PROBABILITY))
    return np.asarray(centre[pair, None] + root @ [np.cos(turn), np.sin(turn)])
