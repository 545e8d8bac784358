"""log p(a participant's results, given the others'), in a model with random effects.

The participant's own effect and errors are integrated out, and so are all the parameters.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from kcbayes.arrays import Array, Matrix, Vector, chunks, dense, diagonal
from kcbayes.bayes.diagnostics import effective_size
from kcbayes.bayes.gibbs import run_gibbs
from kcbayes.bayes.one_artefact import OneArtefact, obstacle
from kcbayes.bayes.scale_mixtures import step_for
from kcbayes.bayes.specification import Specification
from kcbayes.bayes.summary import log_half_cauchy
from kcbayes.gls.theorem import column_norms
from kcbayes.limits import require_memory
from kcbayes.montecarlo.running import generator

_LOG_ROOT_2PI = np.log(2 * np.pi) / 2
_CHAINS, _TUNE, _OWN_DRAWS = 4, 300, 64


class LeftOut(NamedTuple):
    """For each participant, the log density and its Monte Carlo error; NaN where there is none.

    ``predicted`` counts the combinations of its rows that the others can predict.
    """

    elpd: Vector
    error: Vector
    predicted: Array


def left_out(spec: Specification, draws: int, seed: int) -> LeftOut:
    """Return each included participant's density, by a quadrature if there is one."""
    included = spec.comparison.included
    elpd, error = np.full(len(included), np.nan), np.zeros(len(included))
    is_normal = spec.effects == "normal" and not spec.sigmas
    if not spec.comparison.settings.reference and not obstacle(spec):
        elpd[included] = _on_a_grid(spec) + list(_of_repeats(spec))
        predicted = np.bincount(spec.errors.design.participant) * included
    else:
        contrasts = _Contrasts(spec)
        predicted, some = contrasts.predicted, contrasts.predicted > 0
        if some.any() and is_normal:
            elpd[some] = contrasts.over_tau()
        elif some.any():
            elpd[some], error[some] = contrasts.over_draws(draws, seed)
    return LeftOut(elpd, error + 0 * elpd, predicted)


def _on_a_grid(spec: Specification) -> Vector:
    """Return the density of each included participant's mean: a ratio of two evidences."""
    assert spec.tau_scale is not None
    held = [spec.tau_scale] * spec.comparison.included.sum()
    whole, *without = map(special.logsumexp, OneArtefact(spec, spec.tau_scale, held).log_weights())
    return np.asarray(whole - np.array(without) - _LOG_ROOT_2PI)


def _of_repeats(spec: Specification) -> Iterator[float]:
    """Yield the log density of each included participant's rows, given their mean."""
    errors, who = spec.errors, spec.errors.design.participant
    for i in np.flatnonzero(spec.comparison.included):
        rows = np.flatnonzero(who == i)
        V = sum(np.outer(s.u[rows], s.u[rows]) * s.between(rows) for s in errors.sources)
        # The change from the rows to their mean and their differences from the first has det 1.
        less_first = np.eye(len(rows))[1:] - np.eye(len(rows))[0]
        yield float(_log_normal(less_first @ spec.gls.y[rows], less_first @ V @ less_first.T))


def _log_normal(error: Array, covariance: Array) -> Array:
    """Return the log density of a batch of normal errors."""
    square = (error * np.linalg.solve(covariance, error[..., None])[..., 0]).sum(axis=-1)
    volume = np.linalg.slogdet(covariance)[1]
    return np.asarray(-(square + volume) / 2 - error.shape[-1] * _LOG_ROOT_2PI)


class _Contrasts:
    """Any design, by the combinations K′y of the rows that no flat parameter enters.

    Given all the variances these are normal, and so is each participant's part given the rest. A
    state has the real over the stated sd of each source's groups, and then each effect's sd.

    Attributes:
        predicted: for each participant, the number of combinations of its rows that enter K′y.
    """

    def __init__(self, spec: Specification) -> None:
        self._spec, errors, included = spec, spec.errors, spec.comparison.included
        design, sd = errors.design, errors.row_u[:, None]
        require_memory(8 * design.rows**2, "bayesian-model-too-large")
        X = dense(design.X)
        self._Z = X[:, design.delta][:, included]
        flat = np.hstack([X[:, design.estimated], X[:, design.delta][:, ~included]]) / sd
        flat = flat[:, flat.any(axis=0)]
        K = linalg.null_space((flat / column_norms(flat)).T) if flat.size else np.eye(len(X))
        self._axes: dict[int, Matrix] = {}
        self.predicted = np.zeros(len(included), int)
        for i in np.flatnonzero(included).tolist():
            rows = design.participant == i
            U, size, _ = np.linalg.svd(K[rows], full_matrices=False)
            self.predicted[i] = count = (size > 1e-9).sum()
            if count:
                self._axes[i] = np.zeros((len(X), count))
                self._axes[i][rows] = np.linalg.qr(U[:, :count] / sd[rows])[0]
        self._K = K / sd
        self._y = spec.gls.y if len(spec.gls.y) == len(X) else spec.gls.y[spec.rows]

    def _given(self, state: list[Matrix]) -> tuple[Vector, list[tuple[Matrix, Array]]]:
        """Return the log likelihood of each row of a state, and each participant's prediction.

        That is its errors as standard normal variables, and the upper root of their precision.
        """
        K, (*ratios, effects) = self._K, state
        factors = [(K.T @ self._Z) * effects[:, None]]
        for source, ratio in zip(self._spec.errors.sources, ratios, strict=True):
            factor = (K.T @ source.loading) * ratio[:, None]
            factors.append(factor if source.correlation is None else factor @ dense(source.mixing))
        root = np.asarray(np.linalg.qr(np.concatenate(factors, axis=-1).mT, mode="r")).mT
        right = K.T @ np.column_stack([self._y, *self._axes.values()])
        ends = np.cumsum([1, *(axes.shape[1] for axes in self._axes.values())])[:-1]
        y, *parts = np.split(np.linalg.solve(root, right[None]), ends, axis=-1)
        likelihood = -np.log(np.abs(diagonal(root))).sum(axis=-1) - (y**2).sum(axis=(1, 2)) / 2
        return likelihood, [((Q.mT @ y)[..., 0], R) for Q, R in map(np.linalg.qr, parts)]

    def _in_parts(self, state: list[Matrix]) -> Iterator[list[Matrix]]:
        columns = sum(part.shape[1] for part in state)
        numbers = len(self._K) * max(3 * columns, _OWN_DRAWS * int(self.predicted.max()))
        return ([part[rows] for part in state] for rows in chunks(len(state[0]), numbers))

    def over_tau(self) -> Vector:
        """Return the densities for normal effects and known variances, by a quadrature in ln τ."""
        spec, count = self._spec, self._Z.shape[1]
        assert spec.tau_scale is not None
        scales = np.r_[spec.tau_scale, spec.errors.row_u]
        largest = max(scales.max(), np.abs(self._y).max()) * np.exp(4 + 20 / (count - 1))
        tau = np.exp(np.arange(np.log(scales.min()) - 20, np.log(largest), step_for(count) / 2))
        state = [np.ones((len(tau), source.groups)) for source in spec.errors.sources]
        found = []
        for part in self._in_parts([*state, np.outer(tau, np.ones(count))]):
            likelihood, each = self._given(part)
            own = [
                (np.log(np.abs(diagonal(R))) - z**2 / 2 - _LOG_ROOT_2PI).sum(-1) for z, R in each
            ]
            found.append([likelihood, *(likelihood - density for density in own)])
        log_weights = np.hstack(found) + log_half_cauchy(tau, spec.tau_scale)
        evidence = special.logsumexp(log_weights, axis=1)
        return np.asarray(evidence[0] - evidence[1:])

    def over_draws(self, draws: int, seed: int) -> tuple[Vector, Vector]:
        """Return the densities and their Monte Carlo errors, from the posterior's variances.

        1 / p is the posterior mean of 1 / p given the variances. A participant's own variances
        would make that mean unstable, so its density is first averaged over them.
        """
        spec, rng, each = self._spec, generator(seed, 2), -(-draws // _CHAINS)
        run = {"draws": each, "chains": _CHAINS, "tune": _TUNE}
        drawn = run_gibbs(spec, int(rng.integers(2**31)), False, **run)[0]
        found = {name: x.to_numpy().reshape(_CHAINS * each, -1) for name, x in drawn.items()}
        state = [np.ones((_CHAINS * each, source.groups)) for source in spec.errors.sources]
        for source, ratio in zip(spec.errors.sources, state, strict=True):
            if sigma := spec.sigmas.get(source):
                ratio[:, sigma.groups] = found[sigma.name] / sigma.u
        state.append(found["tau"] * np.sqrt(found.get("mixing", np.ones(self._Z.shape[1]))))
        log_p = []
        for *part, tau in self._in_parts([*state, found["tau"]]):
            given = zip(self._axes, self._given(part)[1], strict=True)
            log_p.append([self._averaged(i, *own, part, tau, rng) for i, own in given])
        log_inverse = -np.hstack(log_p).T.reshape(_CHAINS, each, -1)
        largest = log_inverse.max(axis=(0, 1))
        inverse = np.exp(log_inverse - largest)
        mean = inverse.mean(axis=(0, 1))
        error = inverse.std(axis=(0, 1)) / mean / np.sqrt(effective_size(inverse))
        return -np.log(mean) - largest, error

    def _averaged(
        self,
        i: int,
        z: Matrix,
        R: Array,
        state: list[Matrix],
        tau: Matrix,
        rng: np.random.Generator,
    ) -> Vector:
        """Return a participant's log density, averaged over draws of its own variances.

        The state's own values are one of them, which leaves the inverse of the mean without bias.
        """
        spec, axes, shape = self._spec, self._axes[i], (len(z), _OWN_DRAWS)
        k = int(spec.comparison.included[:i].sum())
        mixing = spec.law.latent(rng, {}, shape).get("mixing", np.ones(shape))
        loadings, changes = [self._Z[:, k] @ axes], [tau**2 * mixing - state[-1][:, [k]] ** 2]
        for source, ratio in zip(spec.errors.sources, state, strict=False):
            if (sigma := spec.sigmas.get(source)) is None:
                continue
            for j in np.flatnonzero(sigma.owners == i):
                group = sigma.groups[j]
                if source.correlation is None or np.count_nonzero(source.correlation[group]) == 1:
                    new = _stated_ratios(sigma.scale / sigma.u[j], sigma.dof[j], rng.random(shape))
                    loadings.append((source.u * (source.group == group)) @ axes)
                    changes.append(new**2 - ratio[:, [group]] ** 2)
        change, root = np.stack(changes, axis=-1), np.linalg.inv(R)
        change[:, 0] = 0.0
        L = np.array(loadings)
        covariance = (root @ root.mT)[:, None] + (L.T * change[..., None, :]) @ L
        log_p = _log_normal((root @ z[..., None]).mT, covariance)
        return np.asarray(special.logsumexp(log_p, axis=1) - np.log(_OWN_DRAWS))


def _stated_ratios(scale: float, dof: float, probabilities: Array) -> Array:
    """Return quantiles of σ / u given the stated u alone, for a half-Cauchy prior of that scale."""
    reach = np.sqrt(20 / dof)
    t = np.linspace(-min(reach, 6), reach + min(40 / dof, 20 + abs(np.log(scale))), 2001)
    log_mass = log_half_cauchy(np.exp(t), scale) - dof * (t + np.expm1(-2 * t) / 2)
    mass = np.exp(log_mass - log_mass.max())
    return np.asarray(np.exp(np.interp(probabilities, (mass.cumsum() - mass / 2) / mass.sum(), t)))
