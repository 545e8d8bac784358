"""Any random effects and uncertain variances for one artefact, on a grid of μ and τ.

Given the reference value μ and τ, the participants are independent. Each one's effect and error are
mixtures of normal laws, so its likelihood is a sum over the variances s of its effect and v of its
error. A participant's arrays have the axes μ, s and v, in that order.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from kcbayes.arrays import Array, Matrix, Vector, chunks, diagonal
from kcbayes.bayes.scale_mixtures import EffectLaw, ErrorLaw, step_for
from kcbayes.bayes.specification import Specification
from kcbayes.bayes.summary import Summary, between, ends_of_density, log_half_cauchy, mixture_ends
from kcbayes.finding import Finding, fault
from kcbayes.limits import require_memory
from kcbayes.model.source import NOBODY
from kcbayes.montecarlo.running import Progress

MOST_PARTICIPANTS = 500
"""An outlier can cost about as much log likelihood as there are participants. This many stay within
the range of a double."""
_MOST_STUDENT_DOF = 1000
_MU_STEP = 0.3
"""In units of the posterior's local width."""
_COARSE_STEP = 0.7
_NEGLIGIBLE = 1e-6
_DEPTH = 18
"""How far below its peak the log density of the posterior counts."""


def obstacle(spec: Specification) -> Finding | None:
    """Return the fault that says why the grid does not apply to a model, or None if it does."""
    design, sources = spec.comparison.design, spec.gls.errors.sources
    if spec.effects == "skew-t":
        return fault("no-exact-posterior", obstacle="skew-t")
    if not design.is_plain_mean:
        return fault("no-exact-posterior", obstacle="design")
    if any(source.correlation is not None for source in sources):
        return fault("no-exact-posterior", obstacle="correlations")
    if any(NOBODY in source.owners(design.participant) for source in sources):
        return fault("no-exact-posterior", obstacle="shared-error")
    if spec.comparison.has_marks:
        return fault("no-exact-posterior", obstacle="marks")
    repeated = np.bincount(design.participant) > 1
    for sigma in spec.sigmas.values():
        if names := dict.fromkeys(design.participants[i] for i in sigma.owners if repeated[i]):
            return fault("no-exact-posterior", obstacle="repeats", participant=list(names))
    if len(design.participants) > MOST_PARTICIPANTS:
        return fault("no-exact-posterior", obstacle="participants", limit=MOST_PARTICIPANTS)
    if spec.effects == "student-t" and spec.student_dof > _MOST_STUDENT_DOF:
        return fault("no-exact-posterior", obstacle="student-dof", limit=_MOST_STUDENT_DOF)
    return None


def _error_laws(spec: Specification, span: float) -> list[dict[str, ErrorLaw]]:
    """Return each participant's errors by the name of their σ, with the known ones under ""."""
    included, stated = spec.comparison.included, diagonal(spec.free.reduction.effects_covariance)
    gain = (included.sum() + 1) * np.log(2 + span / np.sqrt(stated[included].min()))
    errors: list[dict[str, ErrorLaw]] = [{} for _ in stated]
    for sigma in spec.sigmas.values():
        for i, u, dof in zip(sigma.owners, sigma.u, sigma.dof, strict=True):
            own_gain = gain if included[i] else 0.0
            errors[i][sigma.name] = ErrorLaw.stated(u, dof, sigma.scale, span, own_gain)
    rest = np.zeros(len(stated))
    for source in spec.gls.errors.sources:
        owners = source.owners(spec.comparison.design.participant)
        rest += np.bincount(owners, source.group_u**2 * np.isinf(source.dof), len(rest))
    return [
        own | {"": ErrorLaw.known(rest[i] if own else stated[i])} for i, own in enumerate(errors)
    ]


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes of μ, with their spacing, and of τ. ``mixing`` is the probability of each s given τ."""

    mu: Vector
    spacing: Vector
    tau: Vector
    s: Vector
    mixing: Matrix

    def part(self, mu: slice, tau: slice) -> "Grid":
        return Grid(self.mu[mu], self.spacing[mu], self.tau[tau], self.s, self.mixing[:, tau])

    def normal(self, x: float, v: Vector) -> Array:
        """Return a result's density at each μ, s and v."""
        precision = 1 / np.add.outer(self.s, v)
        density = np.multiply.outer(-((x - self.mu) ** 2) / 2, precision)
        density += np.log(precision) / 2
        return np.asarray(np.exp(density, out=density))


class OneArtefact:
    """The posterior of one artefact's model, given the scale of τ's half-Cauchy prior.

    ``weight`` is the posterior probability of each node of μ and τ.
    """

    def __init__(self, spec: Specification, tau_scale: float) -> None:
        self._spec, self._tau_scale = spec, tau_scale
        self._law, self._included = (
            EffectLaw(spec.effects, spec.student_dof),
            spec.comparison.included,
        )
        self._members, effects = np.flatnonzero(self._included), spec.free.reduction.effects
        self._middle = float(np.median(effects[self._included]))
        self._x = effects - self._middle
        self._u = np.sqrt(diagonal(spec.free.reduction.effects_covariance)[self._included])
        self._span, n = float(np.ptp(self._x[self._included])), len(self._members)
        self._parts = _error_laws(spec, self._span)
        self.errors = [reduce(add, parts.values()) for parts in self._parts]

        # A coarse grid finds where the posterior lies. It can miss a peak by about n / 2.
        largest = max(self._span, tau_scale, self._u.max()) * np.exp(4 + 16 / max(n - 2, 1))
        least = min(tau_scale * self._law.narrowest, self._u.min()) * 1e-7
        coarse = self._grid((-30 * largest, 30 * largest), (least, largest), coarse=True)
        box = coarse.part(*self._box(coarse, self._evaluate(coarse)[1], _DEPTH + n / 2))
        fine = self._grid(tuple(box.mu[[0, -1]]), tuple(box.tau[[0, -1]]), coarse=False)
        by_s, log_weight = self._evaluate(fine)
        mu, tau = self._box(fine, log_weight, _DEPTH)
        self.grid, self._by_s = fine.part(mu, tau), {i: d[mu] for i, d in by_s.items()}
        weight = np.exp(log_weight[mu, tau] - log_weight.max())
        self.weight: Matrix = weight / weight.sum()

    def _grid(self, mu: tuple[float, float], tau: tuple[float, float], coarse: bool) -> Grid:
        """Return a grid over ranges of μ and τ.

        The nodes of μ crowd around precise results, and thin out geometrically far from all.
        """
        x, n = self._x[self._included], len(self._members)
        width2 = self._u**2 + (self._law.narrowest * tau[0]) ** 2

        walk = [mu[0]]
        while walk[-1] < mu[1]:
            nearness = 1 / (width2 + (x - walk[-1]) ** 2)
            crowding = nearness.max() if coarse else nearness.sum() * (1 + 4 / n)
            walk.append(walk[-1] + (_COARSE_STEP if coarse else _MU_STEP) / np.sqrt(crowding))
        # The trapezoidal rule is over the nodes' index, of which μ is a smooth function.
        nodes, index = np.array(walk), np.arange(len(walk))
        slope = (between(nodes, index + 1e-3) - between(nodes, index - 1e-3)) / 2e-3
        spacing = np.gradient(nodes) if coarse else slope
        low, high = np.log(tau)
        taus = np.exp(np.arange(low, high, _COARSE_STEP if coarse else 0.8 * step_for(n)))
        reach = self._span + max(map(abs, mu))
        surprise = 0.0 if coarse else min(n + 2, 2 * self._span / tau[0] + 2)
        return Grid(nodes, spacing, taus, *self._law.mixture(taus, reach, surprise))

    def _evaluate(self, grid: Grid) -> tuple[dict[int, Matrix], Matrix]:
        """Return each included result's density by μ and s, and the log weights of the nodes."""
        numbers = 6 * max(len(law.weight) for law in self.errors) + 3 * len(self.errors)
        require_memory(numbers * len(grid.mu) * len(grid.s), "quadrature-too-large")
        by_s = {
            i: grid.normal(self._x[i], self.errors[i].variance) @ self.errors[i].weight
            for i in self._members.tolist()
        }
        with np.errstate(divide="ignore"):
            likelihood = sum(np.log(density @ grid.mixing) for density in by_s.values())
        return by_s, self._log_prior(grid) + likelihood

    def _log_prior(self, grid: Grid) -> Matrix:
        """Return the log prior weight of each node, less a constant."""
        return np.log(grid.spacing)[:, None] + log_half_cauchy(grid.tau, self._tau_scale)

    def _box(self, grid: Grid, log_weight: Matrix, depth: float) -> tuple[slice, slice]:
        """Return the nodes of μ and τ that hold the posterior, and its finite moments."""
        power = min(len(self._members) - 1, 2)
        moment = log_weight + power * np.log(np.hypot(grid.mu[:, None], grid.tau))
        matters = (log_weight > log_weight.max() - depth) | (moment > moment.max() - depth)

        def around(kept: Array) -> slice:
            first, last = np.flatnonzero(kept)[[0, -1]]
            return slice(max(first - 1, 0), last + 2)

        return around(matters.any(axis=1)), around(matters.any(axis=0))

    def summary(self, progress: Progress | None = None) -> Summary:
        """Return the posterior means, uncertainties and intervals, summed over the grid."""
        grid, gls, count = self.grid, self._spec.gls, len(self._x)
        of_mu, of_tau = self.weight.sum(axis=1), self.weight.sum(axis=0)
        # A lone result's posterior is symmetric, and too wide for a sum to find its centre.
        mu = float(of_mu @ grid.mu) if len(self._members) > 1 else 0.0
        mu_variance, tau2 = of_mu @ (grid.mu - mu) ** 2, of_tau @ grid.tau**2
        index = np.linspace(0, len(grid.mu) - 1, 64 * len(grid.mu))
        mu_ends = between(grid.mu, ends_of_density(index, between(_logarithm(of_mu), index)))

        errors, design = gls.errors, gls.errors.design
        own = errors.own_means @ gls.y + design.offset - self._middle
        more = diagonal(errors.C) - diagonal(self._spec.free.reduction.effects_covariance)
        given, squares, error_variance = (
            np.zeros((count + 1, *self.weight.shape)),
            *np.zeros((2, count)),
        )
        given[0], ends = grid.mu[:, None], np.zeros((2, 2, count))
        for i in range(count):
            part = self._participant(i, own[i], more[i])
            given[i + 1], squares[i], error_variance[i], ends[:, :, i] = part
            if progress is not None:
                progress(i + 1, count)

        # Given μ and τ, the DoE are independent.
        flat, weight = given.reshape(count + 1, -1), self.weight.ravel()
        mean = flat @ weight if len(self._members) > 1 else np.r_[0.0, self._x]
        flat -= mean[:, None]
        covariance = (flat * weight) @ flat.T + np.diag(np.r_[0.0, squares])
        variance = np.r_[diagonal(covariance), mu_variance + tau2 + error_variance + more]
        shift = np.r_[self._middle, np.zeros(2 * count)]
        first, step = np.log(grid.tau[0]), np.log(grid.tau[1] / grid.tau[0])
        return Summary(
            np.r_[mean, own - mu] + shift,
            np.sqrt(variance),
            np.column_stack([mu_ends, *ends]) + shift,
            covariance,
            grid.tau,
            of_tau,
            lambda tau: between(_logarithm(of_tau), (np.log(tau) - first) / step),
        )

    def _participant(self, i: int, own: float, more: float) -> tuple[Matrix, float, float, Matrix]:
        """Return the DoE's mean by μ and τ, its mean variance about that, the error's variance, and
        the intervals of the DoE and of the unshrunk one.

        The latter is from the ``own`` mean, whose variance is ``more`` than that of the result.
        """
        grid, law = self.grid, self.errors[i]
        x, v, s = self._x[i] - grid.mu, law.variance, grid.s[:, None]
        if self._included[i]:
            likelihood = self._by_s[i] @ grid.mixing
            inverse = np.divide(1, likelihood, where=likelihood > 1e-300, out=0 * likelihood)
            joint, pull = grid.normal(self._x[i], v) * law.weight, s / (s + v)
            by_s, others = np.einsum("msv,sv->ms", joint, pull), self.weight * inverse
            mean = x[:, None] * (by_s @ grid.mixing) * inverse
            # A replicate has a new effect, but this participant's σ.
            by_tau = (grid.mixing.T @ joint) * others[..., None]
            joint *= (others @ grid.mixing.T)[..., None]
            second = np.einsum("msv,sv,m", joint, pull**2, x**2, optimize=True)
            square = second + np.sum(joint.sum(axis=0) * pull * v) - np.sum(self.weight * mean**2)
        else:
            by_tau = self.weight[..., None] * law.weight
            joint, pull = by_tau.sum(axis=1, keepdims=True), np.ones((1, len(v)))
            mean, square = x[:, None] + 0 * grid.tau, law.weight @ v
        replicate = grid.mixing @ by_tau
        ends = [
            self._ends(joint, x, pull, pull * v),
            self._ends(replicate, own - grid.mu, np.ones_like(s + v), s + v + more),
        ]
        return mean, square, by_tau.sum(axis=(0, 1)) @ v, np.array(ends)

    def _ends(self, weight: Array, x: Vector, pull: Matrix, variance: Matrix) -> Vector:
        """Return the interval of a mixture of normals whose means are x by μ times ``pull``."""
        m, rest = np.nonzero(weight.reshape(len(x), -1) > _NEGLIGIBLE / weight.size)
        weight = weight.reshape(len(x), -1)[m, rest]
        octave = np.frexp(weight / weight.min())[1]
        kept = np.bincount(octave, weight).cumsum()[octave] > _NEGLIGIBLE
        m, rest = m[kept], rest[kept]
        pulls, variances = pull.ravel()[rest], variance.ravel()[rest]
        blur = np.maximum((0.75 * pulls * self.grid.spacing[m]) ** 2 - variances, 0.0)
        columns = (x[m] * pulls)[:, None], variances[:, None], blur[:, None]
        return mixture_ends(weight[kept], *columns)[:, 0]

    def draw(self, rng: np.random.Generator, draws: int) -> tuple[Vector, dict[str, Matrix]]:
        """Return nodes of τ, and the variances that go with them: ``effects``, and each σ²."""
        grid, chosen = self.grid, rng.choice(self.weight.size, draws, p=self.weight.ravel())
        m, t = np.unravel_index(chosen, self.weight.shape)
        variances: dict[str, Matrix] = defaultdict(lambda: np.zeros((draws, len(self._x))))
        for i, parts in enumerate(self._parts):
            nodes = np.reshape(np.meshgrid(*(p.variance for p in parts.values())), (len(parts), -1))
            prior = np.prod(np.meshgrid(*(p.weight for p in parts.values())), axis=0).ravel()
            for rows in chunks(draws, max(len(grid.s), len(prior))):
                weight = np.broadcast_to(prior, (len(m[rows]), len(prior)))
                if self._included[i]:
                    s = grid.s[_choose(rng, self._by_s[i][m[rows]] * grid.mixing.T[t[rows]])]
                    total, x = s[:, None] + nodes.sum(axis=0), self._x[i] - grid.mu[m[rows], None]
                    weight = weight * np.exp(-(x**2) / (2 * total)) / np.sqrt(total)
                    variances["effects"][rows, i] = s
                for name, values in zip(parts, nodes[:, _choose(rng, weight)], strict=True):
                    variances[name][rows, i] = values
        return grid.tau[t], variances


def _choose(rng: np.random.Generator, weights: Matrix) -> Array:
    """Return one column of each row, with a probability in proportion to its weight."""
    sums = weights.cumsum(axis=1)
    return np.asarray((sums > rng.random((len(sums), 1)) * sums[:, -1:]).argmax(axis=1))


def _logarithm(probabilities: Vector) -> Vector:
    return np.asarray(np.log(probabilities + 1e-30))
