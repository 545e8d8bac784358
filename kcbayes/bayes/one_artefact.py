"""Any random effects and uncertain variances for one artefact, on a grid of μ and τ.

Given the reference value μ and τ, the participants are independent. Each one's effect and error are
mixtures of normal laws, so its likelihood is a sum over the variances s of its effect and v of its
error. A participant's arrays have the axes μ, s and v, in that order.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import islice
from operator import add

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Mask, Matrix, Vector, chunks, diagonal
from kcbayes.bayes.nodes import Nodes, between
from kcbayes.bayes.scale_mixtures import EffectLaw, ErrorLaw, smooth_step
from kcbayes.bayes.specification import Specification
from kcbayes.bayes.summary import Summary, ends_of_density, log_half_cauchy, mixture_ends
from kcbayes.finding import Finding, fault
from kcbayes.limits import require_memory
from kcbayes.model.source import NOBODY
from kcbayes.montecarlo.progress import Progress, counted, divided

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
_MANY = 30
"""With more participants the coarse grid is a poor guide, so a middling one follows it."""
_FLOOR = 0.05
"""A τ below this share of every scale of the problem hardly changes the integrand."""
_IMPOSSIBLE = -1e4
"""Stands for the logarithm of a density that has underflowed, so that it can be subtracted."""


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


def _error_laws(spec: Specification, included: Mask, span: float) -> list[dict[str, ErrorLaw]]:
    """Return each participant's errors by the name of their σ, with the known ones under "".

    The included results lie within ``span``, and may have errors as large.
    """
    stated = diagonal(spec.free.reduction.effects_covariance)
    least = np.sqrt(stated[included].min(initial=np.inf))
    gain = (included.sum() + 1) * np.log(2 + span / least)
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
    """Nodes of μ and of ln τ. ``mixing`` is the probability of each s given τ."""

    of_mu: Nodes
    of_tau: Nodes
    s: Vector
    mixing: Matrix

    @property
    def mu(self) -> Vector:
        return self.of_mu.at

    @property
    def tau(self) -> Vector:
        return np.asarray(np.exp(self.of_tau.at))

    def part(self, mu: slice, tau: slice) -> "Grid":
        """Return some of the nodes, with those of s that they need."""
        mixing = self.mixing[:, tau]
        needed = mixing.any(axis=1)
        return Grid(self.of_mu.part(mu), self.of_tau.part(tau), self.s[needed], mixing[needed])

    def normal(self, x: float, v: Vector) -> Array:
        """Return a result's density at each μ, s and v."""
        precision = 1 / np.add.outer(self.s, v)
        density = np.multiply.outer(-((x - self.mu) ** 2) / 2, precision)
        density += np.log(precision) / 2
        return np.asarray(np.exp(density, out=density))


class OneArtefact:
    """The posterior of one artefact's model, given the scale of τ's half-Cauchy prior."""

    def __init__(
        self,
        spec: Specification,
        tau_scale: float,
        scales_without: Sequence[float] = (),
        progress: Progress | None = None,
    ) -> None:
        """Given the prior's scale without each included result, it holds those posteriors too."""
        self._spec, self._scales = spec, [tau_scale, *scales_without]
        self._law = EffectLaw(spec.effects, spec.student_dof)
        self._included, effects = spec.comparison.included, spec.free.reduction.effects
        self._members = np.flatnonzero(self._included)
        self._middle = float(np.median(effects[self._included]))
        self._x, errors = effects - self._middle, spec.gls.errors
        self._own = errors.own_means @ spec.gls.y + errors.design.offset - self._middle
        stated = diagonal(spec.free.reduction.effects_covariance)
        # With repeats, the own mean may have more variance than the result.
        self._u, self._more = np.sqrt(stated[self._included]), diagonal(errors.C) - stated
        self._span, n = float(np.ptp(self._x[self._included])), len(self._members)
        self._fewest = n - 1 if len(scales_without) else n
        self._parts = _error_laws(spec, self._included, self._span)
        self.errors = [reduce(add, parts.values()) for parts in self._parts]

        # A coarse grid finds where the posterior lies. It can miss a peak by about n / 2.
        largest = max(self._span, *self._scales, self._u.max())
        largest *= np.exp(4 + 16 / max(self._fewest - 2, 1))
        least = min(min(self._scales) * self._law.narrowest, self._u.min()) * 1e-7
        grid = self._grid((-30 * largest, 30 * largest), (least, largest), coarse=True)
        of_coarse, of_middling, of_fine = divided(progress, 1, 1 if n > _MANY else 0, 2)
        grid = self._refined(grid, _DEPTH + n / 2, of_coarse)
        if n > _MANY:
            middling = grid.part(slice(None, None, 4), slice(None))
            grid = self._refined(middling, _DEPTH + 2, of_middling)
        by_s = self._densities(grid, of_fine)
        mu, tau = self._box(grid, by_s, _DEPTH)
        self.grid, needed = grid.part(mu, tau), grid.mixing[:, tau].any(axis=1)
        self._by_s = {i: density[mu, needed] for i, density in by_s.items()}

    def _refined(self, grid: Grid, depth: float, progress: Progress | None) -> Grid:
        """Return a fine grid over the part of another that holds the posterior."""
        mu, tau = self._box(grid, self._densities(grid, progress), depth)
        return self._grid(tuple(grid.mu[mu][[0, -1]]), tuple(grid.tau[tau][[0, -1]]), coarse=False)

    def _grid(self, mu: tuple[float, float], tau: tuple[float, float], coarse: bool) -> Grid:
        """Return a grid over ranges of μ and τ.

        The nodes of μ crowd around precise results, and thin out geometrically far from all. Those
        of τ crowd where it exceeds many uncertainties, as it is then well known.
        """
        x, u2, n = self._x[self._included], self._u**2, len(self._members)
        width2, least = u2 + (self._law.narrowest * tau[0]) ** 2, u2.min()

        def step_of_mu(mu: float) -> float:
            nearness = 1 / (width2 + (x - mu) ** 2)
            crowding = nearness.max() if coarse else nearness.sum() * (1 + 4 / n)
            return (_COARSE_STEP if coarse else _MU_STEP) / math.sqrt(crowding)

        def step_of_tau(tau: float) -> float:
            return _COARSE_STEP if coarse else 0.8 * smooth_step(np.sum(1 / (1 + u2 / tau**2)))

        def surprise(s: float) -> float:
            # Each bounds it: what the others allow, the least τ, and what the error leaves.
            bounds = n, 2 * self._span / tau[0], s * (self._span / (s + least)) ** 2
            return 0.0 if coarse else 1 / math.hypot(*(1 / (2 + bound) for bound in bounds))

        floor = _FLOOR * min(*self._scales, math.sqrt(least / n))
        of_mu = Nodes.walk(*mu, step_of_mu)
        if coarse:
            of_mu = of_mu._replace(spacing=np.gradient(of_mu.at))
        of_tau = Nodes.of_a_spread(*tau, 0.0 if coarse else floor, step_of_tau)
        reach = self._span + max(map(abs, mu))
        return Grid(of_mu, of_tau, *self._law.mixture(np.exp(of_tau.at), floor, reach, surprise))

    def _densities(self, grid: Grid, progress: Progress | None) -> dict[int, Matrix]:
        """Return each included result's density by μ and s."""
        numbers = 6 * max(len(law.weight) for law in self.errors) + 3 * len(self.errors)
        require_memory(numbers * len(grid.mu) * len(grid.s), "quadrature-too-large")

        def density(i: int) -> Matrix:
            return grid.normal(self._x[i], self.errors[i].variance) @ self.errors[i].weight

        reporting = counted(density, len(self._members), progress)
        return {i: reporting(i) for i in self._members.tolist()}

    def _log_weights(self, grid: Grid, by_s: dict[int, Matrix]) -> Iterator[Matrix]:
        """Yield the nodes' log weights with all the results, and then without each if asked."""
        with np.errstate(divide="ignore"):
            each = [np.maximum(np.log(d @ grid.mixing), _IMPOSSIBLE) for d in by_s.values()]
        whole = np.log(np.outer(grid.of_mu.spacing, grid.of_tau.spacing)) + sum(each)
        for scale, own in zip(self._scales, [0.0, *each], strict=False):
            yield whole - own + log_half_cauchy(grid.tau, scale)

    def log_weights(self) -> Iterator[Matrix]:
        """Yield the log weights by μ and τ of each posterior, less a constant that they share."""
        return self._log_weights(self.grid, self._by_s)

    @cached_property
    def weight(self) -> Matrix:
        """The posterior probability of each node of μ and τ."""
        return np.asarray(special.softmax(next(self.log_weights())))

    def _box(self, grid: Grid, by_s: dict[int, Matrix], depth: float) -> tuple[slice, slice]:
        """Return the nodes of μ and τ that hold each posterior, and its finite moments."""
        log_size = np.log(np.hypot(grid.mu[:, None], grid.tau))
        matters, count = np.zeros(log_size.shape, dtype=bool), len(self._members)
        for log_weight in self._log_weights(grid, by_s):
            for terms in (log_weight, log_weight + min(count - 1, 2) * log_size):
                matters |= terms > terms.max() - depth
            count = self._fewest

        def around(axis: int) -> slice:
            first, last = np.flatnonzero(matters.any(axis))[[0, -1]]
            return slice(max(first - 1, 0), last + 2)

        return around(1), around(0)

    def without_each(self) -> tuple[Vector, Vector]:
        """Return each included participant's unshrunk DoE and its u, were it excluded."""
        mu, tau, moments = self.grid.mu, self.grid.tau, []
        for log_weight in islice(self.log_weights(), 1, None):
            weight = special.softmax(log_weight)
            mean = weight.sum(axis=1) @ mu
            moments.append((mean, np.sum(weight * np.add.outer((mu - mean) ** 2, tau**2))))
        mean, variance = np.array(moments).T
        # Only its stated u then tells of its σ.
        stated = _error_laws(self._spec, np.zeros_like(self._included), self._span)
        error = self._more + [sum(p.weight @ p.variance for p in own.values()) for own in stated]
        return self._own[self._members] - mean, np.sqrt(variance + error[self._members])

    def summary(self, with_ends: Mask, progress: Progress | None = None) -> Summary:
        """Return the posterior means, uncertainties and some intervals, summed over the grid."""
        grid, count = self.grid, len(self._x)
        of_mu, of_tau = self.weight.sum(axis=1), self.weight.sum(axis=0)
        # A lone result's posterior is symmetric, and too wide for a sum to find its centre.
        mu = float(of_mu @ grid.mu) if len(self._members) > 1 else 0.0
        mu_variance, tau2 = of_mu @ (grid.mu - mu) ** 2, of_tau @ grid.tau**2
        index = np.arange(len(grid.mu), dtype=float)
        close = np.linspace(0, index[-1], 64 * len(index))
        places = ends_of_density(close, between(index, _logarithm(of_mu), close))
        mu_ends = between(index, grid.mu, places)

        given, (squares, error_variance) = (
            np.zeros((count + 1, *self.weight.shape)),
            np.zeros((2, count)),
        )
        given[0], ends = grid.mu[:, None], np.zeros((2, 2, count))
        for i, wanted in enumerate(with_ends[1:].reshape(2, count).T):
            part = self._participant(i, *wanted)
            given[i + 1], squares[i], error_variance[i], ends[:, :, i] = part
            if progress is not None:
                progress(i + 1, count)

        # Given μ and τ, the DoE are independent.
        flat, weight = given.reshape(count + 1, -1), self.weight.ravel()
        mean = flat @ weight if len(self._members) > 1 else np.r_[0.0, self._x]
        flat -= mean[:, None]
        covariance = (flat * weight) @ flat.T + np.diag(np.r_[0.0, squares])
        variance = np.r_[diagonal(covariance), mu_variance + tau2 + error_variance + self._more]
        shift = np.r_[self._middle, np.zeros(2 * count)]
        log_density = _logarithm(of_tau / grid.of_tau.spacing)
        return Summary(
            np.r_[mean, self._own - mu] + shift,
            np.sqrt(variance),
            np.column_stack([mu_ends, *ends]) + shift,
            covariance,
            grid.tau,
            of_tau,
            lambda tau: between(grid.of_tau.at, log_density, np.log(tau)),
        )

    def _participant(
        self, i: int, with_shrunk: bool, with_unshrunk: bool
    ) -> tuple[Matrix, float, float, Matrix]:
        """Return the DoE's mean by μ and τ, its mean variance about that, the error's variance, and
        the intervals of the DoE and of the unshrunk one, or NaN if they are not wanted.
        """
        grid, law = self.grid, self.errors[i]
        x, v, s = self._x[i] - grid.mu, law.variance, grid.s[:, None]
        if self._included[i]:
            likelihood = self._by_s[i] @ grid.mixing
            inverse = np.divide(1, likelihood, where=likelihood > 1e-300, out=0 * likelihood)
            joint, pull = grid.normal(self._x[i], v) * law.weight, s / (s + v)
            others = self.weight * inverse
            # A replicate has a new effect, but this participant's σ.
            by_tau = (grid.mixing.T @ joint) * others[..., None]
            # Moments are about the mean pull, as those of a gross outlier would lose their digits.
            of_s = others @ grid.mixing.T
            of_variances = np.einsum("msv,ms->sv", joint, of_s)
            centre = np.sum(of_variances * pull) / of_variances.sum()
            apart = x[:, None] * (np.einsum("msv,sv->ms", joint, pull - centre) @ grid.mixing)
            apart *= inverse
            joint *= of_s[..., None]
            second = x**2 @ joint.reshape(len(x), -1) @ ((pull - centre) ** 2).ravel()
            square = second - np.sum(self.weight * apart**2) + np.sum(of_variances * pull * v)
            mean = centre * x[:, None] + apart
        else:
            by_tau = self.weight[..., None] * law.weight
            joint, pull = by_tau.sum(axis=1, keepdims=True), np.ones((1, len(v)))
            mean, square = x[:, None] + 0 * grid.tau, law.weight @ v
        ends = np.full((2, 2), np.nan)
        if with_shrunk:
            ends[0] = self._ends(joint, x, pull, pull * v)
        if with_unshrunk:
            own = self._own[i] - grid.mu
            ends[1] = self._ends(
                grid.mixing @ by_tau, own, np.ones_like(s + v), s + v + self._more[i]
            )
        return mean, square, by_tau.sum(axis=(0, 1)) @ v, ends

    def _ends(self, weight: Array, x: Vector, pull: Matrix, variance: Matrix) -> Vector:
        """Return the interval of a mixture of normals whose means are x by μ times ``pull``."""
        m, rest = np.nonzero(weight.reshape(len(x), -1) > _NEGLIGIBLE / weight.size)
        weight = weight.reshape(len(x), -1)[m, rest]
        octave = np.frexp(weight / weight.min())[1]
        kept = np.bincount(octave, weight).cumsum()[octave] > _NEGLIGIBLE
        m, rest = m[kept], rest[kept]
        pulls, variances = pull.ravel()[rest], variance.ravel()[rest]
        blur = np.maximum((0.75 * pulls * self.grid.of_mu.spacing[m]) ** 2 - variances, 0.0)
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
