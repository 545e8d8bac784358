"""One source of error. Every analysis in the package works from a list of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kcbayes.arrays import Codes, Mask, Matrix, Operator, Vector, dense, symmetric_root

SOURCE_NAMES = ("random", "round", "transfer", "specific", "systematic", "dark")


@dataclass(frozen=True, eq=False)
class Source:
    """Row i has the error ``u[i] * z[group[i]]``, where each z has variance 1.

    Attributes:
        u: the standard uncertainty of each row.
        group: for each row, the draw that it shares.
        owner: the participant of each group.
        dof: the degrees of freedom of each group's uncertainty.
        correlation: between the groups; None where they are independent.
        in_A: whether the error is of the form Xφ. Its groups are then the participants.
        distribution: the shape of z.
    """

    name: str
    u: Vector
    group: Codes
    owner: Codes
    dof: Vector
    correlation: Matrix | None = None
    in_A: bool = False
    distribution: str = "normal"

    @property
    def groups(self) -> int:
        return len(self.owner)

    @property
    def is_diagonal(self) -> bool:
        """Whether every row's error is independent of all others."""
        return self.groups == len(self.group) and self.correlation is None

    @property
    def group_u(self) -> Vector:
        """The largest standard uncertainty in each group."""
        u = np.zeros(self.groups)
        np.maximum.at(u, self.group, self.u)
        return u

    @cached_property
    def loading(self) -> Operator:
        """The sparse rows × groups matrix that takes the z to the errors."""
        rows = len(self.u)
        matrix = sparse.csr_array(
            (self.u, self.group, np.arange(rows + 1)), shape=(rows, self.groups), copy=True
        )
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def mixing(self) -> Operator:
        """The sparse root of the correlation, which takes independent draws to the z."""
        if self.correlation is None:
            return sparse.eye_array(self.groups, format="csr")
        root = np.eye(self.groups)
        count, cluster = connected_components(sparse.csr_array(self.correlation), directed=False)
        for k in np.flatnonzero(np.bincount(cluster, minlength=count) > 1):
            block = np.ix_(cluster == k, cluster == k)
            root[block] = symmetric_root(self.correlation[block])
        return sparse.csr_array(root)

    @property
    def factor(self) -> Operator:
        """A sparse L such that L L′ is the covariance between the rows."""
        return self.loading if self.correlation is None else self.loading @ self.mixing

    def covariance_of(self, functionals: Operator) -> Matrix:
        """Return the covariance that this source gives some linear functions of the rows."""
        M = functionals @ self.loading
        return dense(M @ M.T if self.correlation is None else M @ self.correlation @ M.T)

    def take(self, rows: Mask) -> Self:
        """Return the source on some of its rows, without the groups that are left empty."""
        if rows.all():
            return self
        kept, group = np.unique(self.group[rows], return_inverse=True)
        R = None if self.correlation is None else self.correlation[np.ix_(kept, kept)]
        return replace(
            self,
            u=self.u[rows],
            group=group,
            owner=self.owner[kept],
            dof=self.dof[kept],
            correlation=R,
        )

    def scaled(self, factors: Vector) -> Self:
        """Return the source with each participant's uncertainties multiplied by its factor."""
        return replace(self, u=self.u * factors[self.owner[self.group]])
