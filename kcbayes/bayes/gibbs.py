"""Draw from the posterior without a compiler.

Given the standard deviations it is normal, and given the errors those have conjugate laws. Where a
quadrature applies, each draw starts from a node of its own, so the draws are independent; one sweep
then takes them off the nodes. Otherwise the sweeps form chains, in which τ also moves with t
integrated out. Given t, it could hardly leave a small value.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from kcbayes.arrays import Array, Codes, Matrix, Vector, chunks
from kcbayes.bayes.effect_laws import SHAPES, State, prior_term
from kcbayes.bayes.linear_model import Conditional, Normal, factorised, variable_name
from kcbayes.bayes.normal_effects import NormalEffects
from kcbayes.bayes.one_artefact import OneArtefact, obstacle
from kcbayes.bayes.scale_mixtures import step_for
from kcbayes.bayes.specification import Sigma, Specification
from kcbayes.bayes.summary import log_half_cauchy
from kcbayes.montecarlo.progress import Progress

INDEPENDENT, CHAINS = "independent draws", "collapsed Gibbs"
_WINDOW = 14
"""The range of ln τ that one step looks at."""
_SCOUTS, _SCOUTING = 16, 30
"""How many chains look for peaks, and the sweeps of each of their three stages."""
_APART = 1.5
"""Peaks differ by at least this in the logarithm of some standard deviation."""


Bar: TypeAlias = bool | Progress
"""Whether to draw a progress bar in the terminal, or whom to tell in its place."""


def run_gibbs(
    spec: Specification, seed: int, bar: Bar, *, draws: int, chains: int, tune: int, **_: Any
) -> tuple[xr.Dataset, xr.Dataset, str]:
    """Return the posterior with the PyMC model's variables, the statistics, and the algorithm."""
    rng, sampler = np.random.default_rng(seed), _Sampler(spec)
    if is_independent := has_independent_draws(spec):
        start = _nodes(spec, rng, draws * chains)
        found = sampler.independent(rng, start, draws * chains, bar)
    else:
        found = sampler.chains(rng, chains, tune, draws, bar)
    posterior = _variables(spec, {k: v.reshape(chains, draws, -1) for k, v in found.items()})
    stats = xr.zeros_like(posterior["z"].count("z_dim_0"), bool).to_dataset(name="diverging")
    return posterior, stats, INDEPENDENT if is_independent else CHAINS


def has_independent_draws(spec: Specification) -> bool:
    """Return whether the spreads are known, or have a quadrature from whose nodes to draw."""
    if spec.tau_scale is None:
        return not spec.sigmas
    if spec.comparison.settings.reference:
        return False
    # Each further σ of a participant multiplies the nodes to choose from.
    has_grid = len(spec.sigmas) <= 2 and not obstacle(spec)
    return has_grid or (spec.effects == "normal" and not spec.sigmas)


def _nodes(spec: Specification, rng: np.random.Generator, count: int) -> State:
    """Return independent states on the nodes of the model's quadrature."""
    scale, sigmas = spec.tau_scale, spec.sigmas.values()
    if scale is None:
        return {}
    if spec.effects == "normal" and not sigmas:
        nodes = NormalEffects(spec.free, scale)
        return {"tau": rng.choice(nodes.tau, (count, 1), p=nodes.weight) / scale}
    tau, variances = OneArtefact(spec, scale).draw(rng, count)
    state = {s.name: np.sqrt(variances[s.name][:, s.owners]) / s.u for s in sigmas}
    if spec.effects != "normal":
        state["mixing"] = variances["effects"][:, spec.comparison.included] / tau[:, None] ** 2
    return state | {"tau": tau[:, None] / scale}


def _shown(steps: Sequence[Any], bar: Bar) -> Iterator[Any]:
    """Yield the steps, and report the progress through them."""
    if bar is True:
        from rich.console import Console
        from rich.progress import track

        yield from track(steps, "Drawing", console=Console(stderr=True), transient=True)
        return
    for done, step in enumerate(steps, start=1):
        yield step
        if bar:
            bar(done, len(steps))


def _variables(spec: Specification, found: dict[str, Array]) -> xr.Dataset:
    """Return the draws as a posterior, with the names and dimensions of the PyMC model."""
    design, t = spec.comparison.design, found["t"]
    variables: dict[str, tuple[tuple[str, ...], Matrix]] = {
        name: ((f"{name}_dim_0",), found[name])
        for name in ("z", "mixing", "half_normal")
        if name in found
    }
    variables |= {
        name: ((), found[name][..., 0]) for name in ("slant", "tail_dof") if name in found
    }
    for sigma in spec.sigmas.values():
        variables[f"{sigma.name}_ratio"] = (sigma.dim,), found[sigma.name]
        variables[sigma.name] = (sigma.dim,), found[sigma.name] * sigma.u
    if spec.tau_scale is not None:
        variables["tau_ratio"] = (), found["tau"][..., 0]
        variables["tau"] = (), found["tau"][..., 0] * spec.tau_scale
    for name, dim, centre, slope, *_ in spec.outputs():
        values = t @ slope.T
        values += centre
        if name == "reference_value" and design.base is not None:
            name = "theta"
        elif name == "reference_value" and spec.comparison.settings.relative:
            values = np.exp(values)
        variables[name] = (dim,), values
    posterior = xr.Dataset({k: (("chain", "draw", *dims), v) for k, (dims, v) in variables.items()})
    labels = spec.coords
    return posterior.assign_coords(
        {
            dim: np.asarray(labels.get(str(dim), range(size)))
            for dim, size in posterior.sizes.items()
        }
    )


class Spreads:
    """The unknown standard deviations, and their laws given all the errors and effects.

    Each is held as its ratio to the stated one, with one row for each chain. A state has one for
    each ``Sigma``, by its name, and the variables of the effects' law.
    """

    def __init__(self, spec: Specification) -> None:
        self._spec, linear = spec, spec.linear
        rows, self._included = linear.observed, np.ones(spec.comparison.included.sum(), dtype=bool)
        self._shares = [(source.u[rows] / linear.sd) ** 2 for source in linear.noise]
        self._steps: list[_SigmaStep] = []
        places = [("y", source, source.group[rows]) for source in linear.noise]
        places += [(variable_name(k.source), k.source, k.groups) for k in linear.latents]
        for block, source, group_of_term in places:
            if source in spec.sigmas:
                decorrelate = linear.blocks[block].decorrelate
                self._steps.append(
                    _SigmaStep(spec.sigmas[source], block, group_of_term, decorrelate)
                )
        self.blocks = {step.block for step in self._steps} | {"effects"} & linear.blocks.keys()

    def dispersed(self, rng: np.random.Generator, chains: int) -> State:
        """Return starting points that differ, enough to lead to different peaks."""
        state = {s.sigma.name: rng.lognormal(0, 1.5, (chains, len(s.terms))) for s in self._steps}
        if self._spec.effects != "fixed":
            state["tau"] = rng.lognormal(0, 1.5, (chains, 1))
            state |= self._spec.law.start(rng, (chains, len(self._included)))
        return state

    def log_prior(self, state: State) -> Vector:
        """Return the density of the state's logarithms, given the stated uncertainties."""
        terms = [log_half_cauchy(state["tau"], 1.0)] if "tau" in state else []
        for sigma in self._spec.sigmas.values():
            ratio = state[sigma.name]
            stated = -sigma.dof * (np.log(ratio) + ratio**-2 / 2)
            terms.append(log_half_cauchy(ratio, sigma.scale / sigma.u) + stated)
        if "mixing" in state:
            terms.append(self._spec.law.log_mixing(state))
        return np.asarray(np.hstack(terms).sum(axis=1))

    def ratios(self, state: State) -> dict[str, Matrix]:
        """Return the real over the stated sd of each term, for every block in which it varies."""
        return self.of_errors(state) | self.of_effects(state)

    def of_errors(self, state: State) -> dict[str, Matrix]:
        """Return the ratio of each term, for the blocks that have an unknown σ."""
        ratios = {s.block: s.by_term(state) for s in self._steps if s.block != "y"}
        return ratios | ({"y": np.sqrt(sum(self._noise(state)))} if "y" in self.blocks else {})

    def of_effects(self, state: State) -> dict[str, Matrix]:
        """Return the ratio of each term of the block of effects, if the model has one."""
        return {"effects": state["tau"] * self._spec.law.given(state).sd} if "tau" in state else {}

    def pull(self, state: State) -> Matrix | float:
        """Return the mean of the effects, in units of their standard deviation."""
        return cast(Matrix | float, self._spec.law.given(state).pull)

    def _noise(self, state: State) -> list[Matrix]:
        """Return the variance that each source gives a row, over the row's stated one."""
        ratios = {s.sigma.source: s.by_term(state) for s in self._steps if s.block == "y"}
        pairs = zip(self._spec.linear.noise, self._shares, strict=True)
        return [ratios.get(source, 1.0) ** 2 * share for source, share in pairs]

    def redrawn(self, rng: np.random.Generator, state: State, t: Matrix) -> State:
        """Return the next state of the chains, given t."""
        terms = {name: self._spec.linear.blocks[name].terms(t) for name in self.blocks}
        parts = self._split(rng, state, terms["y"]) if "y" in terms else {}
        new = {
            s.sigma.name: s(rng, state[s.sigma.name], parts.get(s.sigma.name, terms[s.block]))
            for s in self._steps
        }
        if "tau" in state:
            new |= self._spec.law.redrawn(rng, state, terms["effects"], self._included)
        return new

    def _split(self, rng: np.random.Generator, state: State, total: Matrix) -> Mapping[str, Matrix]:
        """Draw each source's part of the rows' errors, in units of its stated u."""
        noise, sigmas = self._spec.linear.noise, self._spec.sigmas
        if len(noise) == 1:
            return {}
        variances = self._noise(state)
        parts = [np.sqrt(variance) * rng.standard_normal(total.shape) for variance in variances]
        lack = (total - sum(parts)) / sum(variances)
        return {
            sigmas[source].name: (part + variance * lack) / np.sqrt(np.where(share, share, 1.0))
            for source, part, variance, share in zip(
                noise, parts, variances, self._shares, strict=True
            )
            if source in sigmas
        }


class _SigmaStep:
    """Redraws one source's σ. Each of its groups is one term of a block.

    With a = u / σ, the density of ln a is aᵏ exp(−A a² / 2 − B a), where B comes from correlated
    terms. A gamma law of a² with the same peak and curvature is exact for B = 0, and otherwise the
    proposal of a Metropolis step. Correlated terms take turns.
    """

    def __init__(self, sigma: Sigma, block: str, groups: Codes, decorrelate: Matrix | None) -> None:
        self.sigma, self.block, self._size = sigma, block, len(groups)
        order = np.argsort(groups)
        self.terms = order[np.searchsorted(groups[order], sigma.groups)]
        self._precision = None
        if decorrelate is not None and sigma.source.correlation is not None:
            self._precision = decorrelate.T @ decorrelate
            linked = sigma.source.correlation[np.ix_(groups, groups)] != 0
            cluster = connected_components(linked, directed=False)[1][self.terms]
            turn = np.tril(cluster[:, None] == cluster, -1).sum(axis=1)
            self._turns = [np.flatnonzero(turn == k) for k in range(turn.max() + 1)]

    def by_term(self, state: State) -> Matrix:
        """Return σ / u for each term of the block. It is 1 where σ is known."""
        ratio = np.ones((len(state[self.sigma.name]), self._size))
        ratio[:, self.terms] = state[self.sigma.name]
        return ratio

    def __call__(self, rng: np.random.Generator, ratio: Matrix, errors: Matrix) -> Matrix:
        sigma = self.sigma
        squares, dof = sigma.dof + prior_term(rng, ratio, sigma.scale / sigma.u), sigma.dof + 2
        if self._precision is None:
            squares = squares + errors[:, self.terms] ** 2
            return np.asarray(np.sqrt(squares / rng.chisquare(dof, ratio.shape)))
        a = 1 / self.by_term({sigma.name: ratio})
        for turn in self._turns:
            terms, k = self.terms[turn], dof[turn]
            e, own, old = errors[:, terms], self._precision[terms, terms], a[:, terms]
            A = squares[:, turn] + own * e**2
            B = e * ((errors * a) @ self._precision[:, terms] - own * e * old)
            peak = (np.sqrt(B**2 + 4 * A * k) - B) / (2 * A)
            shape = (k + A * peak**2) / 4
            new = peak * np.sqrt(rng.standard_gamma(shape) / shape)
            gain = (k - 2 * shape) * np.log(new / old) - B * (new - old)
            gain += (shape / peak**2 - A / 2) * (new**2 - old**2)
            a[:, terms] = np.where(gain > -rng.standard_exponential(gain.shape), new, old)
        return 1 / a[:, self.terms]


class Peaks:
    """The peaks of a posterior, found where short chains have settled, and jumps between them.

    A gross outlier can be explained by a large τ, or by a large σ of any of its errors. Each
    explanation is a peak, and Gibbs sweeps stay in the one where they start.

    Attributes:
        scouts: the indices of the short chains, beginning with one for each peak.
    """

    def __init__(self, history: Sequence[State]) -> None:
        places = np.mean([_logarithms(state) for state in history], axis=0)
        chosen = [0]
        while (distance := _distances(places, places[chosen]).min(axis=1)).max() > _APART:
            chosen.append(int(distance.argmax()))
        nearest = _distances(places, places[chosen]).argmin(axis=1)
        self._centres = np.array([places[nearest == k].mean(axis=0) for k in range(len(chosen))])
        self.scouts = list(dict.fromkeys([*chosen, *range(len(places))]))

    def _nearest(self, state: State) -> Codes:
        return np.asarray(_distances(_logarithms(state), self._centres).argmin(axis=1))

    def jumped(
        self, rng: np.random.Generator, state: State, log_density: Callable[[State], Vector]
    ) -> State:
        """Return the chains after a Metropolis step from the nearest peak to any other.

        The step back is as likely, so the posterior is kept however poorly the peaks are known.
        """
        if (count := len(self._centres)) == 1:
            return state
        here = self._nearest(state)
        there = (here + rng.integers(1, count, len(here))) % count
        shift = self._centres[there] - self._centres[here]
        # The small differences are noise, and many of them would spoil every jump.
        factors = np.exp(shift * (np.abs(shift) > _APART / 3))
        proposal, start = dict(state), 0
        for name in _scales(state):
            end = start + state[name].shape[1]
            proposal[name], start = state[name] * factors[:, start:end] ** _power(name), end
        proposal = _where(self._nearest(proposal) == there, proposal, state)
        gain = log_density(proposal) - log_density(state)
        return _where(gain > -rng.standard_exponential(len(gain)), proposal, state)


def _scales(state: State) -> list[str]:
    return sorted(state.keys() - SHAPES)


def _power(name: str) -> int:
    """Return 2 for ``mixing``, which is a variance, and 1 for a standard deviation."""
    return 2 if name == "mixing" else 1


def _logarithms(state: State) -> Matrix:
    return np.hstack([np.log(state[name]) / _power(name) for name in _scales(state)])


def _distances(places: Matrix, centres: Matrix) -> Matrix:
    return np.asarray(np.abs(places[:, None] - centres).max(axis=-1))


def _where(taken: Vector, new: State, old: State) -> State:
    """Return the new state for the chains that have taken a step, and the old for the rest."""
    return {name: np.where(taken[:, None], new[name], old[name]) for name in old}


class _Sampler:
    """Draws all the variables of a model, independently or in chains."""

    def __init__(self, spec: Specification) -> None:
        self._spreads = Spreads(spec)
        self._conditional = Conditional(spec.linear, self._spreads.blocks)
        self._size, self._count = spec.linear.T.shape[1], int(spec.comparison.included.sum())
        self._terms = sum(len(block.target) for block in spec.linear.blocks.values())

    def _normal(self, state: State) -> Normal:
        """Return the normal law of t, given each row of a state."""
        if list(state) == ["tau"]:
            return self._conditional.by_tau(state["tau"][:, 0])
        ratios, pull = self._spreads.ratios(state), self._spreads.pull(state)
        return factorised(self._conditional.products(ratios, pull))

    def _with_t(self, rng: np.random.Generator, state: State, normal: Normal) -> State:
        z = rng.standard_normal(normal.half_way.shape)
        return state | {"z": z, "t": normal.at(z)}

    def independent(self, rng: np.random.Generator, start: State, count: int, bar: Bar) -> State:
        """Return ``count`` independent draws, each one sweep away from its row of ``start``."""
        if not start:
            t = self._conditional.fixed(rng.standard_normal((count, self._size)))
            if callable(bar):
                bar(1, 1)
            return {"z": t, "t": t}
        found: State = {}
        numbers = self._terms * (1 if list(start) == ["tau"] else self._size)
        for rows in _shown(list(chunks(count, numbers)), bar):
            state = {name: values[rows] for name, values in start.items()}
            t = self._with_t(rng, state, self._normal(state))["t"]
            state = self._spreads.redrawn(rng, state, t)
            whole = self._with_t(rng, state, self._normal(state))
            found = found or {name: np.empty((count, v.shape[1])) for name, v in whole.items()}
            for name, values in whole.items():
                found[name][rows] = values
        return found

    def chains(
        self, rng: np.random.Generator, chains: int, tune: int, draws: int, bar: Bar
    ) -> State:
        """Return each variable as chain × draw × element, without the sweeps of tuning."""
        peaks, scouts = self._scouted(rng, max(chains, _SCOUTS), min(tune, _SCOUTING))
        # The chains start in different peaks, so that R-hat shows it if they cannot cross.
        state = {name: v[peaks.scouts[:chains]] for name, v in scouts.items()}
        kept: State = {}
        for sweep in _shown(range(-tune, draws), bar):
            whole, state = self._sweep(rng, peaks.jumped(rng, state, self._log_density))
            if sweep >= 0:
                kept = kept or {n: np.empty((chains, draws, v.shape[1])) for n, v in whole.items()}
                for name, values in whole.items():
                    kept[name][:, sweep] = values
        return kept

    def _sweep(
        self, rng: np.random.Generator, state: State, hold_tau: bool = False
    ) -> tuple[State, State]:
        """Return a draw of all the variables, and the state that follows it."""
        moves = "tau" in state and not hold_tau
        state, normal = self._moved(rng, state) if moves else (state, self._normal(state))
        whole = self._with_t(rng, state, normal)
        held = {"tau": state["tau"]} if "tau" in state and hold_tau else {}
        return whole, self._spreads.redrawn(rng, state, whole["t"]) | held

    def _scouted(self, rng: np.random.Generator, count: int, sweeps: int) -> tuple[Peaks, State]:
        """Run short chains. Most hold τ at first, which leaves any outlier to the errors."""
        free, state = (self._spreads.dispersed(rng, n) for n in (count // 4, count - count // 4))
        for _ in range(sweeps):
            state = self._sweep(rng, state, hold_tau=True)[1]
        history = [{name: np.vstack([state[name], free[name]]) for name in state}]
        for _ in range(2 * sweeps):
            history.append(self._sweep(rng, history[-1])[1])
        return Peaks(history[-sweeps:]), history[-1]

    def _log_density(self, state: State) -> Vector:
        """Return the log posterior density of the state's logarithms, with t integrated out."""
        spreads = self._spreads
        evidence = self._conditional.log_evidence(spreads.ratios(state), spreads.pull(state))
        return np.asarray(spreads.log_prior(state) + evidence)

    def _moved(self, rng: np.random.Generator, state: State) -> tuple[State, Normal]:
        """Redraw τ with t integrated out, and return the law of t there.

        τ is drawn among nodes that are evenly spaced in its logarithm. Its present value is one of
        them, at a random place, so the step keeps the posterior exactly.
        """
        conditional, spreads, tau = self._conditional, self._spreads, state["tau"]
        rest, effects = conditional.products(spreads.of_errors(state)), spreads.of_effects(state)
        step, pull = 2 * step_for(self._count), spreads.pull(state)
        nodes = np.arange(round(_WINDOW / step))
        factors = np.exp(step * (nodes - rng.choice(nodes, tau.shape)))
        present = factorised(conditional.products(effects, pull, rest))
        log_weight = conditional.log_likelihood(present, effects["effects"], pull, factors)
        log_weight += log_half_cauchy(tau * factors, 1.0) + rng.gumbel(size=factors.shape)
        state = state | {"tau": tau * np.take_along_axis(factors, log_weight.argmax(1)[:, None], 1)}
        return state, factorised(conditional.products(spreads.of_effects(state), pull, rest))
