"""The paper's other formulations, each computed in its own way on the full design matrix.

They exist to be compared with the default, which is ``Constrained.solution``, so they share with it
nothing but the whitening of V0.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from kcbayes.arrays import Matrix, correlation_of, dense
from kcbayes.errors import check_choice, refusal
from kcbayes.finding import Finding, note
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.theorem import Solution, least_squares_gain, sandwich
from kcbayes.limits import require_memory

_ILL_CONDITIONED = 1e9


class _Problem:
    """The dense arrays, with y as deviations from the origin."""

    def __init__(self, gls: Constrained, A: Matrix) -> None:
        self.gls, self.design, self.A = gls, gls.errors.design, A
        self.X, self.y, self.w, self.F = dense(self.design.X), gls.y, gls.w[:, 0], gls.F
        self.Xw, self.yw = gls.whiten(self.X), gls.whiten(self.y)
        self.findings: list[Finding] = []

    def basis(self) -> Matrix:
        """Return the paper's S: orthonormal, orthogonal to w, and mixing only the Δ."""
        design = self.design
        return np.asarray(
            linalg.block_diag(
                np.eye(len(design.artefacts)),
                linalg.null_space(self.gls.weights[None]),
                np.eye(len(design.covariates)),
            )
        )

    def elimination(self) -> Matrix:
        """Return E with β = E β̃, where β̃ lacks the Δ of the largest weight."""
        k = int(np.abs(self.w).argmax())
        E = np.eye(len(self.w))
        E[k] = -self.w / self.w[k]
        return np.delete(E, k, axis=1)


def _null_space(p: _Problem) -> Solution:
    """Solve in a basis of the parameters that meet the constraint (eqs. 15 and 16)."""
    S = p.basis()
    gain = S @ least_squares_gain(p.Xw @ S)
    T = S.T @ p.F
    return Solution(
        gain @ p.yw, p.gls.random_part(gain), sandwich(S, sandwich(T, p.design.embed(p.A)))
    )


def _reprojection(p: _Problem) -> Solution:
    """Section 4: solve with one Δ held at 0, then apply F."""
    held = p.design.delta.start + int(np.diag(p.gls.errors.C).argmin())
    gain = p.F @ np.insert(least_squares_gain(np.delete(p.Xw, held, axis=1)), held, 0.0, axis=0)
    return Solution(gain @ p.yw, p.gls.random_part(gain), sandwich(p.F, p.design.embed(p.A)))


def _sutton(p: _Problem) -> Solution:
    """V = V0 + XAX′ throughout. Only the total covariance comes of it, so FAF′ is subtracted."""
    require_memory(4 * p.design.rows**2, "formulation-too-large", method="sutton")
    V = sandwich(p.X[:, p.design.delta], p.A)
    for source in p.gls.errors.V0_sources:
        V += dense(source.factor @ source.factor.T)
    u, correlation = correlation_of(V)
    root, failed = linalg.lapack.dpotrf(correlation * (u > 0), lower=True)
    condition = np.inf
    if not failed:
        condition = 1 / linalg.lapack.dpocon(root, np.abs(correlation).sum(0).max(), uplo="L")[0]
    if condition > _ILL_CONDITIONED:
        found = note("sutton-ill-conditioned", option="method", condition=condition)
        warnings.warn(found.message, linalg.LinAlgWarning, stacklevel=5)
        p.findings.append(found)
    if failed:
        raise refusal("sutton-singular", option="method")
    whitened = linalg.solve_triangular(root, np.column_stack([p.X, p.y]) / u[:, None], lower=True)
    E = p.elimination()
    gain = E @ least_squares_gain(whitened[:, :-1] @ E)
    systematic = p.gls.inflation(p.A)
    return Solution(gain @ whitened[:, -1], gain @ gain.T - systematic, systematic)


def _white(p: _Problem) -> Solution:
    """The constraint as one more observation with V0 alone, then the blocks of Theorem 2."""
    theta, delta, w = p.design.theta, p.design.delta, p.gls.weights
    size = np.linalg.norm(p.Xw[:, delta], axis=0).min()
    gain = least_squares_gain(np.vstack([p.Xw, size * p.w]))[:, :-1]
    centring = np.eye(len(w)) - w
    blocks = p.design.embed(sandwich(centring, p.A))
    blocks[theta, theta] = w @ p.A @ w
    blocks[theta, delta] = w @ p.A @ centring.T
    blocks[delta, theta] = blocks[theta, delta].T
    return Solution(gain @ p.yw, p.gls.random_part(gain), blocks)


def _woolliams(p: _Problem) -> Solution:
    """One Δ eliminated and V0 in the estimator G; then G V0 G′ and G XAX′ G′."""
    E = p.elimination()
    G = p.gls.whiten.transposed((E @ least_squares_gain(p.Xw @ E)).T).T
    random = np.sum([source.covariance_of(G) for source in p.gls.errors.V0_sources], axis=0)
    return Solution(G @ p.y, random, sandwich(G @ p.X[:, p.design.delta], p.A))


_FORMULATIONS: dict[str, Callable[[_Problem], Solution]] = {
    "null-space": _null_space,
    "reprojection": _reprojection,
    "sutton": _sutton,
    "white": _white,
    "woolliams": _woolliams,
}
METHODS = ("augmented", *_FORMULATIONS)


def solve_by(method: str, gls: Constrained, A: Matrix) -> tuple[Solution, list[Finding]]:
    """Return the solution by one of ``METHODS`` for a participants' block of A, and findings."""
    if check_choice("method", method, METHODS) == "augmented":
        if A is gls.errors.A:
            return gls.solution, []
        return replace(
            gls.solution, covariance_systematic=gls.systematic_part(gls.inflation(A))
        ), []
    design = gls.errors.design
    require_memory(6 * design.rows * design.size, "formulation-too-large", method=method)
    problem = _Problem(gls, A)
    return gls.settled(_FORMULATIONS[method](problem)), problem.findings
