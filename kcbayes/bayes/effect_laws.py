"""The laws of the participants' effects, as every Gibbs sampler here sees them.

Each has mean 0 and standard deviation τ, and is normal given some latent variables. A state has
one row for each chain, and τ is in units of its half-Cauchy prior's scale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Mask, Matrix, Vector, dot
from kcbayes.bayes.scale_mixtures import EffectLaw
from kcbayes.bayes.summary import log_half_cauchy

State: TypeAlias = dict[str, Matrix]
Shape: TypeAlias = tuple[int, ...]
SHAPES = ("slant", "tail_dof", "half_normal")
"""The variables of a state that scale no error."""
SLANT_SD, TAIL_SHAPE, TAIL_RATE, LEAST_TAIL_DOF = 4.0, 3.0, 0.25, 3.0
"""The priors of skew-t effects, after the NIST Decision Tree."""


class Given(NamedTuple):
    """Given the latent variables, an effect is τ · sd · (pull + a standard normal variable)."""

    sd: Any = 1.0
    pull: Any = 0.0


def prior_term(rng: np.random.Generator, ratio: Matrix, scale: Array | float) -> Matrix:
    """Draw what a half-Cauchy prior adds to a sum of squares, with one degree of freedom.

    The prior of scale A is conjugate once it is written as a mixture: 1/r² is Gamma(1/2, rate b),
    and b is Gamma(1/2, rate 1/A²). This is 2b.
    """
    return np.asarray(2 * rng.standard_exponential(ratio.shape) / (1 / scale**2 + 1 / ratio**2))


@dataclass(frozen=True)
class Symmetric:
    """Normal effects, or Laplace or Student ones, whose variances are τ² times ``mixing``."""

    name: str
    dof: float

    def latent(self, rng: np.random.Generator, state: State, shape: Shape) -> State:
        """Return the latent variables of new participants."""
        if self.name == "laplace":
            return {"mixing": rng.standard_exponential(shape)}
        if self.name == "student-t":
            return {"mixing": (self.dof - 2) / rng.chisquare(self.dof, shape)}
        return {}

    def start(self, rng: np.random.Generator, shape: Shape) -> State:
        """Return latent variables from which chains can start."""
        return self.latent(rng, {}, shape)

    def given(self, state: State) -> Given:
        """Return the normal law of each effect, given the latent variables."""
        return Given(np.sqrt(state.get("mixing", 1.0)))

    def log_mixing(self, state: State) -> Matrix:
        """Return the prior density of the logarithms of ``mixing``."""
        return EffectLaw(self.name, self.dof).log_mixing(np.log(state["mixing"]))

    def redrawn(
        self, rng: np.random.Generator, state: State, effects: Matrix, included: Mask
    ) -> State:
        """Return τ and the latent variables, given the effects. Those of the excluded are 0."""
        tau, new = state["tau"], {}
        size = np.abs(effects / tau)
        if self.name == "laplace":
            new["mixing"] = 1 / rng.wald(np.sqrt(2) / np.maximum(size, 1e-6), 2.0)
        elif self.name == "student-t":
            new["mixing"] = (self.dof - 2 + size**2) / rng.chisquare(self.dof + 1, size.shape)
        squares = dot(effects, effects / new.get("mixing", 1.0))[:, None] + prior_term(rng, tau, 1)
        count = included.sum(-1, keepdims=True)
        return new | {"tau": np.sqrt(squares / rng.chisquare(count + 1, tau.shape))}


@dataclass(frozen=True)
class SkewT:
    """Azzalini's skew-t law: ω((δ|Z₁| + √(1 − δ²) Z₂) / √G − bδ).

    The state has α as ``slant``, η as ``tail_dof``, |Z₁| as ``half_normal``, and 1/G as ``mixing``.

    Attributes:
        is_level_free: whether all the effects can move together, against the reference values.
        rounds: of Metropolis steps in one redraw. α and η move slowly, so where the rest of a
            sweep is dear, several pay.
    """

    is_level_free: bool = True
    rounds: int = 1

    def latent(self, rng: np.random.Generator, state: State, shape: Shape) -> State:
        """Return the latent variables of new participants."""
        dof = state["tail_dof"]
        mixing = dof / rng.chisquare(dof, shape)
        return {"mixing": mixing, "half_normal": np.abs(rng.standard_normal(shape))}

    def start(self, rng: np.random.Generator, shape: Shape) -> State:
        """Return α, η and latent variables from which chains can start."""
        each = *shape[:-1], 1
        dof = LEAST_TAIL_DOF + rng.gamma(TAIL_SHAPE - 1, 1 / TAIL_RATE, each)
        state = {"slant": rng.normal(0, SLANT_SD / 2, each), "tail_dof": dof}
        return state | self.latent(rng, state, shape)

    def given(self, state: State) -> Given:
        """Return the normal law of each effect, given the latent variables."""
        slant, dof, root = state["slant"], state["tail_dof"], np.sqrt(state["mixing"])
        b = _mean_size(dof)
        sd = _omega(slant, dof, b) / np.hypot(1, slant) * root
        return Given(sd, slant * (state["half_normal"] - b / root))

    def log_mixing(self, state: State) -> Matrix:
        """Return the log prior density of the logarithms of ``mixing``, less a constant."""
        mixing = state["mixing"]
        return np.asarray(-state["tail_dof"] / 2 * (np.log(mixing) + 1 / mixing))

    def redrawn(
        self, rng: np.random.Generator, state: State, effects: Matrix, included: Mask
    ) -> State:
        """Return τ, α, η and the latent variables, given the effects."""
        for _ in range(self.rounds):
            state, effects = self._round(rng, state, effects, included)
        return state

    def _round(
        self, rng: np.random.Generator, state: State, effects: Matrix, included: Mask
    ) -> tuple[State, Matrix]:
        """Return the state and the effects after one Metropolis step in each shared variable.

        τ, α and the level move with Z₁ integrated out, and then η with G integrated out.
        """
        dof, root, b = (
            state["tail_dof"],
            1 / np.sqrt(state["mixing"]),
            _mean_size(state["tail_dof"]),
        )
        weight = np.broadcast_to(included, effects.shape).astype(float)
        count = weight.sum(-1, keepdims=True)

        def standard(now: State, dof: Matrix, b: Matrix) -> tuple[Matrix, Matrix]:
            slant = now["slant"]
            omega = _omega(slant, dof, b) * np.exp(now["log_tau"])
            return (effects + now["level"]) / omega + b * slant / np.hypot(1, slant), omega

        def given_G(now: State) -> Vector:
            z, omega = standard(now, dof, b)
            z *= root
            prior = log_half_cauchy(np.exp(now["log_tau"]), 1) - (now["slant"] / SLANT_SD) ** 2 / 2
            terms = special.log_ndtr(now["slant"] * z) - z**2 / 2
            return np.asarray(dot(terms, weight)[:, None] - count * np.log(omega) + prior)

        now = {"log_tau": np.log(state["tau"]), "slant": state["slant"], "level": 0 * dof}
        steps = {"level": 1.5 * state["tau"] / np.sqrt(count)} if self.is_level_free else {}
        now = _walked(rng, now, steps | {"log_tau": 1.5 / np.sqrt(count), "slant": 4.0}, given_G)

        slant, stretch = now["slant"], np.hypot(1, now["slant"])
        lean = slant * standard(now, dof, b)[0] * root
        below = special.log_ndtr(lean) - rng.standard_exponential(lean.shape)
        size = (lean - special.ndtri_exp(below)) / (stretch * root)

        def squares(dof: Matrix) -> tuple[Matrix, Matrix]:
            z, omega = standard(now, dof, _mean_size(dof))
            return size**2 + (stretch * z - slant * size) ** 2, omega

        def given_size(tail: State) -> Vector:
            dof = LEAST_TAIL_DOF + np.exp(tail["log_excess"])
            Q, omega = squares(dof)
            prior = (TAIL_SHAPE - 1) * np.log(dof) - TAIL_RATE * dof + tail["log_excess"]
            terms = dot(np.log1p(Q / dof), weight)[:, None]
            return np.asarray(prior - (dof / 2 + 1) * terms - count * np.log(omega))

        tail = {"log_excess": np.log(dof - LEAST_TAIL_DOF)}
        tail = _walked(rng, tail, {"log_excess": 1.5}, given_size)
        dof = LEAST_TAIL_DOF + np.exp(tail["log_excess"])
        mixing = (dof + squares(dof)[0]) / rng.chisquare(dof + 2, size.shape)
        latent = {"mixing": mixing, "half_normal": size / np.sqrt(mixing)}
        shared = {"tau": np.exp(now["log_tau"]), "slant": slant, "tail_dof": dof}
        return latent | shared, effects + now["level"]


Law: TypeAlias = Symmetric | SkewT


def law_of(effects: str, student_dof: float, **skew: Any) -> Law:
    """Return the law that the option ``effects`` names. ``skew`` are fields of ``SkewT``."""
    return SkewT(**skew) if effects == "skew-t" else Symmetric(effects, student_dof)


def _mean_size(dof: Array) -> Array:
    """Return b, the mean of |Z₁| / √G."""
    return np.asarray(np.sqrt(dof / np.pi) / special.poch((dof - 1) / 2, 0.5))


def _omega(slant: Array, dof: Array, b: Array) -> Array:
    """Return ω / τ."""
    return np.asarray(1 / np.sqrt(dof / (dof - 2) - (b * slant) ** 2 / (1 + slant**2)))


def _walked(
    rng: np.random.Generator,
    state: State,
    steps: dict[str, Any],
    log_density: Callable[[State], Vector],
) -> State:
    """Return the state after one Metropolis step in each of some variables."""
    here = log_density(state)
    for name, step in steps.items():
        proposal = state[name] + step * rng.standard_normal(here.shape)
        there = log_density(state | {name: proposal})
        taken = there - here > -rng.standard_exponential(here.shape)
        state = state | {name: np.where(taken, proposal, state[name])}
        here = np.where(taken, there, here)
    return state
