"""Draw from the posterior without a compiler.

Given the standard deviations it is normal, and given the errors those have conjugate laws. Where a
quadrature applies, each draw starts from a node of its own, so the draws are independent; one sweep
then takes them off the nodes. Otherwise the sweeps form chains, in which τ also moves with t
integrated out. Given t, it could hardly leave a small value.
"""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from kcbayes.arrays import Array, Matrix, Vector, chunks
from kcbayes.bayes.conditional import Conditional, Normal, factorised
from kcbayes.bayes.effect_laws import State
from kcbayes.bayes.normal_effects import NormalEffects
from kcbayes.bayes.one_artefact import OneArtefact, obstacle
from kcbayes.bayes.peaks import Peaks
from kcbayes.bayes.scale_mixtures import step_for
from kcbayes.bayes.specification import Specification
from kcbayes.bayes.spreads import Spreads
from kcbayes.bayes.summary import log_half_cauchy
from kcbayes.montecarlo.running import Progress

INDEPENDENT, CHAINS = "independent draws", "collapsed Gibbs"
_WINDOW = 14
"""The range of ln τ that one step looks at."""
_SCOUTS, _SCOUTING = 16, 30
"""How many chains look for peaks, and the sweeps of each of their three stages."""


Bar: TypeAlias = bool | Progress
"""Whether to draw a progress bar in the terminal, or whom to tell in its place."""


def run_gibbs(
    spec: Specification, seed: int, bar: Bar, *, draws: int, chains: int, tune: int, **_: Any
) -> tuple[xr.Dataset, xr.Dataset, str]:
    """Return the posterior with the PyMC model's variables, the statistics, and the algorithm."""
    rng, sampler = np.random.default_rng(seed), _Sampler(spec)
    if (start := _nodes(spec, rng, draws * chains)) is not None:
        found = sampler.independent(rng, start, draws * chains, bar)
    else:
        found = sampler.chains(rng, chains, tune, draws, bar)
    posterior = _variables(spec, {k: v.reshape(chains, draws, -1) for k, v in found.items()})
    stats = xr.zeros_like(posterior["z"].count("z_dim_0"), bool).to_dataset(name="diverging")
    return posterior, stats, CHAINS if start is None else INDEPENDENT


def _nodes(spec: Specification, rng: np.random.Generator, count: int) -> State | None:
    """Return independent states on a quadrature's nodes, or None where there is no quadrature."""
    scale, sigmas = spec.tau_scale, spec.sigmas.values()
    if scale is None:
        return None if sigmas else {}
    if spec.comparison.settings.reference:
        return None
    if spec.effects == "normal" and not sigmas:
        nodes = NormalEffects(spec.free, scale)
        return {"tau": rng.choice(nodes.tau, (count, 1), p=nodes.weight) / scale}
    # Each further σ of a participant multiplies the nodes to choose from.
    if obstacle(spec) or len(sigmas) > 2:
        return None
    tau, variances = OneArtefact(spec, scale).draw(rng, count)
    state = {s.name: np.sqrt(variances[s.name][:, s.owners]) / s.u for s in sigmas}
    if spec.effects != "normal":
        state["mixing"] = variances["effects"][:, spec.comparison.included] / tau[:, None] ** 2
    return state | {"tau": tau[:, None] / scale}


class _Sampler:
    def __init__(self, spec: Specification) -> None:
        self._spreads = Spreads(spec)
        self._conditional = Conditional(spec.linear, self._spreads.blocks)
        self._size, self._count = spec.linear.T.shape[1], int(spec.comparison.included.sum())
        self._terms = sum(len(block.target) for block in spec.linear.blocks.values())

    def _normal(self, state: State) -> Normal:
        if list(state) == ["tau"]:
            return self._conditional.by_tau(state["tau"][:, 0])
        ratios, pull = self._spreads.ratios(state), self._spreads.pull(state)
        return factorised(self._conditional.products(ratios, pull))

    def _with_t(self, rng: np.random.Generator, state: State, normal: Normal) -> State:
        z = rng.standard_normal(normal.half_way.shape)
        return state | {"z": z, "t": normal.at(z)}

    def independent(self, rng: np.random.Generator, start: State, count: int, bar: Bar) -> State:
        if not start:
            t = self._conditional.fixed(rng.standard_normal((count, self._size)))
            return {"z": t, "t": t}
        parts = []
        numbers = self._terms * (1 if list(start) == ["tau"] else self._size)
        for rows in _shown(list(chunks(count, numbers)), bar):
            state = {name: values[rows] for name, values in start.items()}
            t = self._with_t(rng, state, self._normal(state))["t"]
            state = self._spreads.redrawn(rng, state, t)
            parts.append(self._with_t(rng, state, self._normal(state)))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def chains(
        self, rng: np.random.Generator, chains: int, tune: int, draws: int, bar: Bar
    ) -> State:
        peaks, scouts = self._scouted(rng, max(chains, _SCOUTS), min(tune, _SCOUTING))
        # The chains start in different peaks, so that R-hat shows it if they cannot cross.
        state, kept = {name: v[peaks.scouts[:chains]] for name, v in scouts.items()}, []
        for sweep in _shown(range(-tune, draws), bar):
            whole, state = self._sweep(rng, peaks.jumped(rng, state, self._log_density))
            if sweep >= 0:
                kept.append(whole)
        return {name: np.stack([part[name] for part in kept], axis=1) for name in kept[0]}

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
        """Return that of the state's logarithms, with t integrated out."""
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


def _shown(steps: Sequence[Any], bar: Bar) -> Iterator[Any]:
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
    for name, dim, centre, slope in spec.outputs():
        values = centre + t @ slope.T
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
