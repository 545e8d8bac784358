"""Gibbs chains over the participants' effects, one for each of many data sets."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from kcbayes.arrays import Array, Mask, Matrix, Vector, correlation_of, dot, symmetric_root, times
from kcbayes.bayes.effect_laws import Given, Law, Shape, State
from kcbayes.methods.mixtures import Mixture, Problems
from kcbayes.montecarlo.progress import Progress


class Chains(ABC):
    """The sweep that all designs share. A subclass draws the effects, given their variances."""

    def __init__(self, problems: Problems, law: Law) -> None:
        self._p, self._law = problems, law
        self._included: Array = problems.included
        self._error: Array = np.ones(problems.x.shape)
        """The factor on each stated variance."""
        self._precisions: Array = np.zeros(())
        """The sum over the kept sweeps of ``Mixture.precision``."""

    def run(
        self,
        rng: np.random.Generator,
        tune: int,
        sweeps: int,
        with_doe: bool,
        progress: Progress | None = None,
    ) -> Mixture:
        """Return the normal laws of some sweeps of every chain, after ``tune`` that are dropped."""
        rng, law, shape, kept = self._generator(rng), self._law, self._p.x.shape, []
        state = law.start(rng, shape) | {"tau": rng.lognormal(0, 0.5, (shape[0], 1))}
        for sweep in range(-tune, sweeps):
            sd, pull = law.given(state)
            sd, error = state["tau"] * sd, self._error
            delta, targets = self._given(rng, sd, sd * pull, is_kept=sweep >= 0)
            if targets is not None:
                new = law.given(state | law.latent(rng, state, shape)) if with_doe else Given()
                kept.append((*targets, state["tau"][:, 0], *new, error))
            state = self._redrawn(rng, state, delta * self._included)
            if progress is not None:
                progress(tune + sweep + 1, tune + sweeps)

        mean, variance, tau, sd, pull, error = map(_stacked, zip(*kept, strict=True))
        effect = Given(sd if sd.ndim > 1 else 1.0, pull if pull.ndim > 1 else 0.0)
        weight, precision = np.full(tau.shape, 1 / sweeps), self._precisions / sweeps
        return Mixture(weight, mean, variance, tau, effect, error, precision)

    def _generator(self, rng: np.random.Generator) -> np.random.Generator:
        return rng

    @abstractmethod
    def _given(
        self, rng: np.random.Generator, sd: Matrix, mean: Matrix, is_kept: bool
    ) -> tuple[Matrix, tuple[Matrix, Matrix] | None]:
        """Draw Δ, given its prior. If the sweep is kept, add the targets' means and variances."""

    @abstractmethod
    def _weighted(self, x: Matrix) -> Matrix:
        """Return x less its level, times the inverse covariance of the errors alone."""

    def _redrawn(self, rng: np.random.Generator, state: State, delta: Matrix) -> State:
        """Redraw τ twice: as the slope of x on Δ / τ, and as the spread of Δ (Yu and Meng 2011).

        The first moves freely where τ is small, and the second where it is large. The slope may
        change its sign, which only mirrors the law.
        """
        standard = delta / state["tau"]
        weighted = self._weighted(standard)
        prior = 2 * rng.standard_exponential(state["tau"].shape) / (1 + state["tau"] ** 2)
        precision = np.maximum(dot(weighted, standard)[:, None], 0.0) + prior
        noise = np.sqrt(precision) * rng.standard_normal(prior.shape)
        slope = (dot(weighted, self._p.x)[:, None] + noise) / precision
        mirrored = {"slant": state["slant"] * np.sign(slope)} if "slant" in state else {}
        state = state | mirrored | {"tau": np.abs(slope)}
        return self._law.redrawn(rng, state, slope * standard, self._included)


def _stacked(sweeps: tuple[Array, ...]) -> Array:
    """Return the arrays of the sweeps as one, with the chains side by side in memory."""
    stack = np.array([np.transpose(each) for each in sweeps])
    return stack.mT if stack.ndim == 3 else stack


class Independent(Chains):
    """Chains for independent results, which may have finite ``dof``.

    Their σ then have half-Cauchy priors, whose scale is the median u. NumPy is slow along a short
    axis, so every array has the chains side by side in memory, and not the participants.
    """

    def __init__(self, problems: Problems, law: Law, dof: Vector | None, variants: int) -> None:
        """The problems are so many ``variants`` of the same data sets, one after another."""
        self._variants = variants
        arrays = {name: np.asfortranarray(x) for name, x in vars(problems).items()}
        super().__init__(p := Problems(**arrays), law)
        self._dof, self._error, u = dof, np.ones_like(p.x), np.sqrt(p.covariance)
        self._prior_rate = (u / np.median(u, axis=-1, keepdims=True)) ** 2
        self._included, self._excluded = 1.0 * p.included, 1.0 * ~p.included
        self._dominant = np.arange(len(u)), (p.included / u).argmax(-1)

    def _generator(self, rng: np.random.Generator) -> np.random.Generator:
        return cast(np.random.Generator, _ByColumns(rng, self._variants))

    def _given(
        self, rng: np.random.Generator, sd: Matrix, mean: Matrix, is_kept: bool
    ) -> tuple[Matrix, tuple[Matrix, Matrix] | None]:
        p, spread = self._p, sd**2
        x, S = p.x - mean, p.covariance * self._error
        weights = self._included / (S + spread)
        total = weights.sum(-1, keepdims=True)
        level = dot(weights, x)[:, None] / total
        targets = None
        if is_kept:
            slope = p.level[:, None]
            targets = p.start + (slope * level.T).T, p.variance + (slope**2 / total.T).T

        # Given the level, what is left of a result is divided between its effect and its error.
        residual = weights * (x - (level + rng.standard_normal(total.shape) / np.sqrt(total)))
        noise = np.sqrt(S * (spread * weights + self._excluded)) * rng.standard_normal(x.shape)
        if self._dof is not None:
            self._error = self._factors(rng, self._dof, S * residual + noise)
        return mean + spread * residual - noise, targets

    def _factors(self, rng: np.random.Generator, dof: Vector, e: Matrix) -> Matrix:
        """Draw the factors on the stated variances, given the errors e."""
        finite = np.isfinite(dof)
        dof = np.where(finite, dof, 1.0)
        # This is ``prior_term``, without its roots.
        squares = 2 * rng.standard_exponential(e.shape) / (self._prior_rate + 1 / self._error)
        squares += dof + e**2 / self._p.covariance
        squares /= rng.chisquare(dof + 2, e.shape)
        squares[:, ~finite] = 1.0
        return squares

    def _weighted(self, x: Matrix) -> Matrix:
        weights = self._included / (self._p.covariance * self._error)
        # A dominant participant's difference from the level would otherwise be rounding error.
        x = x - x[self._dominant][:, None]
        x -= (dot(weights, x) / weights.sum(-1))[:, None]
        return np.asarray(weights * x)


class _ByColumns:
    """A generator whose matrices lie in memory column after column.

    The variants of a data set share its errors, so their chains may share random numbers too.
    """

    def __init__(self, rng: np.random.Generator, variants: int) -> None:
        self._rng, self._variants = rng, variants

    def __getattr__(self, name: str) -> Any:
        return getattr(self._rng, name)

    def _shared(self, draw: Callable[[Shape], Array], shape: Shape) -> Array:
        chains, width = shape
        return np.concatenate([draw((width, chains // self._variants))] * self._variants, 1).T

    def standard_normal(self, shape: Shape) -> Array:
        return self._shared(self._rng.standard_normal, shape)

    def standard_exponential(self, shape: Shape) -> Array:
        return self._shared(self._rng.standard_exponential, shape)

    def chisquare(self, dof: Array | float, shape: Shape) -> Array:
        draw: Any = partial(self._rng.chisquare, np.atleast_2d(dof).T)
        # Degrees of freedom that are a matrix differ between the chains.
        return draw(shape[::-1]).T if np.ndim(dof) == 2 else self._shared(draw, shape)

    def wald(self, mean: Array, scale: float) -> Array:
        return self._rng.wald(mean.T, scale).T


class _Precision:
    """The inverse covariance of the included results, with their level integrated out."""

    def __init__(self, covariance: Array, included: Mask) -> None:
        both = included[:, :, None] & included[:, None, :]
        self.inverse = np.linalg.inv(np.where(both, covariance, np.eye(both.shape[-1]))) * both
        self.row_sums = np.einsum("sij->si", self.inverse)
        self.total = np.einsum("si->s", self.row_sums)[:, None]

    def level(self, x: Matrix) -> Matrix:
        return np.asarray(dot(self.row_sums, x)[:, None] / self.total)

    def __call__(self, x: Matrix) -> Matrix:
        # A dominant participant's difference from the level would otherwise be rounding error.
        x = x - x[np.arange(len(x)), self.row_sums.argmax(-1), None]
        return times(x - self.level(x), self.inverse)

    def matrix(self) -> Array:
        outer = self.row_sums[:, :, None] * self.row_sums[:, None, :]
        return np.asarray(self.inverse - outer / self.total[..., None])


class Correlated(Chains):
    """Chains for results with any known covariance."""

    def __init__(self, problems: Problems, law: Law) -> None:
        super().__init__(problems, law)
        u, correlation = correlation_of(problems.covariance)
        self._root = symmetric_root(correlation) * u[:, None, :]
        self._stated = _Precision(problems.covariance, problems.included)

    def _given(
        self, rng: np.random.Generator, sd: Matrix, mean: Matrix, is_kept: bool
    ) -> tuple[Matrix, tuple[Matrix, Matrix] | None]:
        p, x, targets = self._p, self._p.x - mean, None
        P = _Precision(p.covariance + (sd**2)[..., None] * np.eye(x.shape[1]), p.included)
        if is_kept:
            explained = np.einsum("sit,sit->st", P.inverse @ p.cross, p.cross)
            slope = p.level + times(P.row_sums, p.cross)
            targets = (
                p.start + P.level(x) * p.level - times(P(x), p.cross),
                p.variance - explained + slope**2 / P.total,
            )
            self._precisions = self._precisions + P.matrix()

        # A draw from the priors is moved to the posterior by the regression on its own x.
        z = rng.standard_normal((2, *x.shape))
        delta = sd * z[0]
        return mean + delta + sd**2 * P(x - delta - times(z[1], self._root)), targets

    def _weighted(self, x: Matrix) -> Matrix:
        return self._stated(x)
