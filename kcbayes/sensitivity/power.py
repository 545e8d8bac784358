"""How large a bias in one participant could this comparison detect?"""

from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from kcbayes.arrays import Array, Matrix, Vector, ratio
from kcbayes.errors import refusal
from kcbayes.finding import Finding, answer, note
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.costs import Effort, Patience
from kcbayes.methods.fit import checked_draws, weight_variable
from kcbayes.methods.method import Method
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.progress import Progress
from kcbayes.montecarlo.running import Runner, one_blas_thread, resolve_seed
from kcbayes.problems.repeats import Repeats
from kcbayes.results.labelling import Units, Variable, labelled
from kcbayes.results.measurands import Comparisons, analysed
from kcbayes.results.provenance import provenance
from kcbayes.sensitivity.refits import (
    on_narrow_doe,
    on_the_spread,
    require_finite_u,
    spread_allowed_for,
)

_LEVEL, _POWER = 1.96, 0.84
"""The normal quantiles for a two-sided test at 5 %, and for a power of 80 %."""
_MOST_DRAWS = 10_000
SECONDS_TO_SIMULATE = 4
"""About what the usual draws take, since their number is chosen to fit a wait."""
_MULTIPLES = np.array([0.5, 1, 1.25, 1.6, 2.2, 3.2, 5, 10, 25, 100])
"""The biases to simulate, over the closed form's."""


def power(
    comparison: Comparisons,
    *,
    draws: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the bias that takes a participant's DoE beyond ±1.96 u four times in five.

    With fixed weights that is 2.80 u_doe / (1 − w), because a bias also pulls the reference value
    along. Where it would change τ or the weights too, and for any estimator other than GLS, the
    comparison is simulated with each bias, and with any spread between the participants that the
    reference value's u includes. Where a u has finite degrees of freedom, it is drawn too. The
    result is infinite if no bias is found so often.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
        draws: the simulated comparisons for each bias; by default as many as take some seconds.
        seed: for those draws.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> study = kc.sensitivity.power(kc.read("examples/ccqm-k25.csv"))
    >>> study["detectable_effect"].dims
    ('participant',)
    """
    draws, seed = checked_draws(draws), resolve_seed(seed)
    return analysed(
        comparison, lambda each: power_of(method_of(each.given), draws, each.runner(seed)), progress
    )


@one_blas_thread()
def power_of(
    method: Method, wanted: int | None, runner: Runner, patience: Patience | None = None
) -> xr.Dataset:
    """Return the study for one comparison. A ``patience`` is for one that was not asked for."""
    c, design = method.comparison, method.design
    protocol, cost = method.base.protocol, method.cost()
    fitting, simulating = runner.divided(cost.seconds(cost.usual_draws), SECONDS_TO_SIMULATE)
    estimate = method.estimate(cost.usual_draws, fitting)
    require_finite_u(estimate)
    # Without a linear map, the closed form only places the biases that are simulated.
    u, shown = estimate.u[design.delta], np.ones(len(design.participants))
    if method.linear is not None:
        shown = np.abs(method.linear.gls.response[design.delta].diagonal())
    effect = ratio((_LEVEL + _POWER) * u, np.where((u > 0) & (shown > 1e-12), shown, 0.0))
    findings, reasons, details, options, draws, unit = [], [], [], None, 0, Units(c).doe
    if blind := design.names(np.isnan(effect)):
        findings.append(note("doe-is-fixed", participant=blind))

    if method.linear is None or not protocol.is_linear:
        tau, moved = spread_allowed_for(method, estimate), _what_a_bias_moves(method)
        repeats, biases = Repeats(method.base), np.outer(_MULTIPLES, np.nan_to_num(effect))
        effort = Effort.of(repeats, protocol, tau, biases.size, method=cost)
        if draws := wanted or min(effort.draws(patience or cost.patience), _MOST_DRAWS):
            job = partial(_found, method, repeats, tau, biases)
            effect = _four_in_five(biases, simulating.total(job, draws, effort.block), draws)
            reasons += on_narrow_doe(method, tau)
            details += [note("power-simulated", moved=moved, draws=draws)]
            details += on_the_spread(method, tau)
            if repeats.restates:
                details.append(note("power-with-drawn-u"))
            findings += method.on_batches
            options = {"draws": wanted, "seed": runner.seed}
        elif method.linear is None:
            code = "power-too-slow" if patience is None else "study-too-slow"
            raise refusal(code, estimator=method.name)
        else:
            reasons.append(note("power-with-choices-held", moved=moved))
    if c.selection:
        reasons.append(note("subset-held"))
    findings.append(_answer(c, effect, reasons, details))
    variables = {
        "detectable_effect": Variable("participant", effect, "bias found with 80 % power", unit),
        "u_doe": Variable("participant", u, "standard uncertainty of the DoE", unit),
        "weight": weight_variable(estimate.weights, len(u)),
    }
    attrs = provenance(c, "power", options, findings)
    return labelled(c, variables, attrs | ({"draws": draws} if draws else {}))


def _what_a_bias_moves(method: Method) -> str:
    protocol = method.base.protocol
    if method.linear is None:
        return "estimator"
    if protocol.estimates_tau:
        return "tau"
    if protocol.estimates_factor:
        return "scale_factor"
    return "weights" if protocol.is_power_moderated else "instability"


def _found(
    method: Method,
    repeats: Repeats,
    tau: float,
    biases: Matrix,
    rng: np.random.Generator,
    draws: int,
) -> Array:
    """Count the draws that find each of multiples × participants biases."""
    batch, own = repeats(rng, draws, np.array([tau])), np.eye(biases.shape[1])[:, None]
    biased = batch.shifted(biases[..., None, None] * own)
    found = method.of_batch(biased, method.base.protocol, rng)
    beyond = (np.abs(found.value) > _LEVEL * found.u)[..., method.design.delta]
    return np.asarray(beyond.diagonal(0, 1, 3).sum(axis=1))


def _four_in_five(biases: Matrix, counts: Array, draws: int) -> Vector:
    """Return each participant's bias that is found in 80 % of the draws.

    It is interpolated in normal scores, which with fixed weights are linear in the bias.
    """
    scores = np.maximum.accumulate(special.ndtri((counts + 0.5) / (draws + 1)))
    found = [
        np.interp(_POWER, [-_LEVEL, *z], [0, *bias], right=np.inf)
        for z, bias in zip(scores.T, biases.T, strict=True)
    ]
    return np.where(biases[0] > 0, found, np.nan)


def _answer(
    c: Comparison, effect: Vector, reasons: list[Finding], details: list[Finding]
) -> Finding:
    """Return the smallest and the largest detectable bias, and whose cannot be detected."""
    finite, sizes = np.where(np.isinf(effect), np.nan, effect), {}
    if not np.isnan(finite).all():
        ends = (int(pick(finite)) for pick in (np.nanargmin, np.nanargmax))
        sizes = {c.participants[i]: finite[i] for i in ends}
    return answer(
        "detectable-bias",
        reasons=reasons,
        details=details,
        sizes=sizes,
        unit=Units(c).doe,
        never=c.design.names(np.isinf(effect)),
        largest_multiple=_MULTIPLES[-1],
    )
