"""The Monte Carlo check of a link."""

import json
from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from kcbayes.arrays import Matrix, Vector, ratio
from kcbayes.finding import Finding, answer, note
from kcbayes.linking.chain import Chain, stored_chains
from kcbayes.linking.linking import labelled_link
from kcbayes.linking.solution import Linked, inverse_root
from kcbayes.model.labels import participant_key
from kcbayes.montecarlo.running import Runner, block_size, generator
from kcbayes.montecarlo.tallies import Moments
from kcbayes.results.findings import as_attributes, findings
from kcbayes.results.labelling import Variable, as_variables, text_array
from kcbayes.results.provenance import selected
from kcbayes.validation.significance import (
    AGREEMENT,
    ROUNDING,
    USEFUL_RESOLUTION,
    Check,
    covariance_scores,
    largest_score,
    outcomes,
    resolution,
    yardstick,
)


def _chain_of(result: xr.Dataset) -> Chain:
    """Return the comparisons that one measurand's link carries."""
    return next(iter(selected(stored_chains(result.attrs), result).values()))


def _draws(
    linked: Linked, truth: Vector, maps: Matrix, rng: np.random.Generator, draws: int
) -> Moments:
    """Draw every comparison's errors, and give the linking participants their earlier ones."""
    z = rng.standard_normal((linked.errors.shape[1], draws))
    for step, correlations in zip(linked.steps, linked.among_carriers, strict=True):
        white = []
        for rows, R in zip((step.ours, step.theirs), correlations, strict=True):
            # Where two errors are one, fresh draws fill the direction that they leave empty.
            root, fresh = inverse_root(R), rng.standard_normal((len(R), draws))
            white.append(root @ rows @ z + fresh - root @ R @ root @ fresh)
        (ours, theirs), r = white, step.r[:, None]
        along = inverse_root(correlations[0]) @ step.ours
        z += along.T @ (r * theirs + np.sqrt(1 - r**2) * ours - ours)
    return Moments.of(maps @ (truth[:, None] + linked.errors @ z))


def _truth(
    linked: Linked, size: float, rng: np.random.Generator
) -> tuple[dict[str, float], Vector]:
    """Return a bias for each participant, and x for those with an offset for each regional."""
    bias, x = {key: size * rng.standard_normal() for key in linked.maps}, []
    for k, side in enumerate(linked.sides):
        drawn = size * rng.standard_normal()
        offset = drawn if k > 0 else 0.0
        x += [bias[participant_key(name)] + offset for name in side.participants]
    return bias, np.array(x)


def _as_stored(result: xr.Dataset, given: xr.Dataset, u: Vector) -> Check:
    """Check that a given link has the DoE and uncertainties of a new one, in units of ``u``."""
    given = given.reindex({dim: x for dim, x in result.indexes.items() if dim in given.indexes})
    names = "doe", "u_doe", "expanded_u_doe", "bilateral", "u_bilateral"
    gaps = [(abs(given[name] - result[name]).to_numpy().T / u).max() for name in names]
    return Check(float(np.max(gaps)), AGREEMENT)


def validate_link(given: xr.Dataset | Chain, draws: int, runner: Runner, rate: float) -> xr.Dataset:
    """Return the link with its checks. A result that is given must also equal a new one."""
    chain = given if isinstance(given, Chain) else _chain_of(given)
    linked = Linked(chain)
    result = labelled_link(linked)
    names, maps = linked.participants(slice(chain.earlier + 1, None))
    others, their_maps = linked.participants(slice(-1))
    n, u = len(names), result["u_doe"].to_numpy()
    scale = yardstick(result["covariance_doe"].to_numpy())
    bias, truth = _truth(linked, float(np.median(scale)), generator(runner.seed, 1))
    rows = np.vstack([maps, their_maps, *linked.disagreements])
    block = block_size(3 * linked.errors.shape[1] + len(rows))
    moments = runner.total(partial(_draws, linked, truth, rows), draws, block)

    sampled, level, m = moments.covariance, rate / 4, n + len(others)
    missed = moments.mean[:n] - [bias[participant_key(name)] for name in names]
    z = covariance_scores(result["covariance_doe"].to_numpy(), sampled[:n, :n], np.zeros(1), draws)
    stated = result["u_bilateral"].to_numpy() ** 2
    across = moments.sd[:n, None] ** 2 + moments.sd[n:m] ** 2 - 2 * sampled[:n, n:m]
    error = np.hypot(stated * np.sqrt(2 / (draws - 1)), ROUNDING * scale[:, None] ** 2)
    # GLS leaves nothing of a new participant's DoE that its links' disagreement could predict.
    step_of_row = np.repeat(range(len(linked.steps)), [len(D) for D in linked.disagreements])
    step_of_name = np.array([linked.first[participant_key(name)].side - 1 for name in names])
    left = (sampled[:n, m:] / scale[:, None])[step_of_name[:, None] == step_of_row]
    checks = {
        "unbiased": largest_score(missed / scale * np.sqrt(draws), draws, level),
        "covariance": largest_score(z, draws, level),
        "bilateral": largest_score(((across - stated) / error).ravel(), draws, level),
    }
    if left.size:
        checks["least variance"] = largest_score(left * np.sqrt(draws), draws, level)
    if not isinstance(given, Chain):
        checks["stored"] = _as_stored(result, given, scale)
    unit = result["doe"].attrs["units"]
    variables = outcomes(checks) | {
        "u_sampled": Variable("participant", moments.sd[:n], "sampled u of the DoE", unit),
        "u_ratio": Variable("participant", ratio(moments.sd[:n], u), "sampled over analytic u"),
    }
    run = {"draws": draws, "seed": runner.seed}
    return (
        result.assign(as_variables(variables))
        .assign_coords(check=text_array(checks))
        .assign_attrs(
            kind="link validation",
            **as_attributes([*findings(result), _calculation_answer(checks, draws)]),
            options=json.dumps(
                json.loads(result.attrs["options"]) | run | {"false_alarm_rate": rate}
            ),
            **run,
        )
    )


def _calculation_answer(checks: Mapping[str, Check], draws: int) -> Finding:
    """Return the answer "calculation" for the checks of a link."""
    resolved = resolution(checks["covariance"], draws)
    if failed := [name for name, check in checks.items() if not check.passed]:
        outcome, case = "no", "link-failed"
    elif resolved < USEFUL_RESOLUTION:
        outcome, case = "yes", "link-passed"
    else:
        outcome, case = "doubt", "link-too-few-draws"
    return answer(
        "calculation",
        answer=outcome,
        case=case,
        draws=draws,
        failed=failed,
        resolution=resolved,
        details=[note("only-link-arithmetic-checked")],
    )
