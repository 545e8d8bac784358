"""How large a bias in one participant could this comparison detect?"""

from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from kcbayes.arrays import Array, Matrix, Vector, ratio
from kcbayes.errors import check_count
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Runner, one_blas_thread, resolve_seed
from kcbayes.protocol.effort import Effort
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.repeats import Repeats, evaluated
from kcbayes.results.labelling import Units, Variable, labelled
from kcbayes.results.provenance import provenance
from kcbayes.wording.phrases import listing
from kcbayes.wording.rounding import with_unit

_LEVEL, _POWER = 1.96, 0.84
"""The normal quantiles for a two-sided test at 5 %, and for a power of 80 %."""
_DRAWS = 10_000
_MULTIPLES = np.array([0.5, 1, 1.25, 1.6, 2.2, 3.2, 5, 10, 25, 100])
"""The biases to simulate, over the closed form's."""


@one_blas_thread()
def power(comparison: Comparison, *, draws: int | None = None, seed: int = 0) -> xr.Dataset:
    """Return the bias that takes a participant's DoE beyond ±1.96 u four times in five.

    That is 2.80 u_doe / (1 − w), because a bias also pulls the reference value along. Where it
    would change an estimated τ or power-moderated weights too, the comparison is simulated with
    each bias, by default for a few seconds. The result is infinite if no bias is found so often.
    """
    wanted = None if draws is None else check_count("draws", draws, at_least=2)
    seed, fitted, protocol = resolve_seed(seed), Fitted.of(comparison), Protocol.of(comparison)
    gls, design, unit = fitted.gls, comparison.design, Units(comparison).doe
    u, shown = fitted.quoted_u[design.delta], np.abs(gls.response[design.delta].diagonal())
    effect = ratio((_LEVEL + _POWER) * u, shown * (u > 0) * (shown > 1e-12))
    blind = design.names(np.isnan(effect))
    notes = [f"The DoE of {listing(blind)} is fixed, so it can show no bias."] if blind else []
    method, options = "", None
    if not protocol.is_linear:
        moved = "τ" if protocol.estimates_tau else "the weights"
        if not (protocol.estimates_tau or protocol.is_power_moderated):
            moved = "the estimated instability"
        repeats, biases = Repeats(fitted), np.outer(_MULTIPLES, np.nan_to_num(effect))
        effort = Effort.of(repeats, protocol, fitted.tau, biases.size)
        if draws := wanted or min(effort.draws, _DRAWS):
            job = partial(_found, repeats, protocol, fitted.tau, biases)
            effect = _four_in_five(biases, Runner(seed).total(job, draws, effort.block), draws)
            method = f" That allows for what the bias does to {moved}, by {draws:,} draws."
            options = {"draws": wanted, "seed": seed}
        else:
            method = (
                f" That holds {moved} fixed, as the table is too large to simulate quickly, so "
                "the true figures may be larger. Give draws to simulate them."
            )
    if comparison.selection:
        method += " The subset is held as it is."
    variables = {
        "detectable_effect": Variable("participant", effect, "bias found with 80 % power", unit),
        "u_doe": Variable("participant", u, "standard uncertainty of the DoE", unit),
        "weight": Variable("participant", gls.weights, "weight in the constraint"),
    }
    attrs = provenance(comparison, "power", options, notes, _verdict(comparison, effect) + method)
    return labelled(comparison, variables, attrs | ({"draws": draws} if options else {}))


def _found(
    repeats: Repeats,
    protocol: Protocol,
    tau: float,
    biases: Matrix,
    rng: np.random.Generator,
    draws: int,
) -> Array:
    """Count the draws that find each of multiples × participants biases."""
    batch, own = repeats(rng, draws, np.array([tau])), np.eye(biases.shape[1])[:, None]
    doe, u = evaluated(
        protocol, batch.shifted(biases[..., None, None] * own), repeats.fitted.has_own_u
    )
    beyond = (np.abs(doe) > _LEVEL * u)[..., batch.errors.design.delta]
    return np.asarray(beyond.diagonal(0, 1, 3).sum(axis=1))


def _four_in_five(biases: Matrix, counts: Array, draws: int) -> Vector:
    """Interpolate in normal scores, which for a linear protocol are linear in the bias."""
    scores = np.maximum.accumulate(special.ndtri((counts + 0.5) / (draws + 1)))
    found = [
        np.interp(_POWER, [-_LEVEL, *z], [0, *bias], right=np.inf)
        for z, bias in zip(scores.T, biases.T, strict=True)
    ]
    return np.where(biases[0] > 0, found, np.nan)


def _verdict(c: Comparison, effect: Vector) -> str:
    sentences, finite = [], np.where(np.isinf(effect), np.nan, effect)
    if not np.isnan(finite).all():
        ends = dict.fromkeys(int(pick(finite)) for pick in (np.nanargmin, np.nanargmax))
        sizes = (
            f"{with_unit(f'{finite[i]:.3g}', Units(c).doe)} for {c.participants[i]}" for i in ends
        )
        sentences.append(
            f"A bias is found four times in five once it reaches {', and '.join(sizes)}. "
            "A smaller one is missed more often."
        )
    if np.isinf(effect).any():
        sentences.append(
            f"For {listing(c.design.names(np.isinf(effect)), 30)}, no bias is found four times in "
            f"five, up to the largest that was tried: {_MULTIPLES[-1]:g} times 2.8 u / (1 − w)."
        )
    return " ".join(sentences) or "No bias can be detected."
