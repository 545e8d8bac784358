"""The covariances of a published table of degrees of equivalence, as far as it implies them.

Each DoE is taken for an independent result less a weighted mean of such results. So
u²(DoE) = (1 − 2w) u²(result) + u²(reference), from which every covariance follows.
"""

import numpy as np

from kcbayes.arrays import Mask, Vector, ratio, roots, standard_deviation
from kcbayes.linking.published import ROUNDED, Published
from kcbayes.linking.side import Side
from kcbayes.wording.phrases import listing

_CENTRED = 0.2
"""Within this share of its u, the weighted mean of rounded DoE is taken for 0."""


def rebuilt(table: Published) -> Side:
    c = {key: np.array(cells) for key, cells in table.columns.items()}
    u, notes = c["u"], list(table.notes)
    if "weight" in c:
        w, r = _with_weights(c["weight"], u, table.u_reference, notes)
    else:
        inside = c.get("include", np.ones(len(u), dtype=bool))
        w, r = _without_weights(c["doe"], u, inside, table.u_reference, notes)
    variance = _own_variances(u, w, r, c.get("u_own"))
    if names := listing(c["participant"][variance < -1e-9 * (u**2 + r)]):
        notes.append(
            f"Warning: the published u of {names} is less than the weights and the reference "
            "value's u allow, so the covariances are in doubt. Check those."
        )
    if not np.all(c.get("independent", True)):
        notes.append(
            "Warning: this fit has several artefacts, correlations or marked rows, whose "
            "covariances its table lacks. They were rebuilt as for independent results. For "
            "the exact link, use the fit's saved result (-o primary.nc)."
        )
    variance = np.maximum(variance, 0.0)
    stated = c.get("u_own", np.sqrt(variance))
    own = np.nan_to_num(ratio(np.minimum(variance, stated**2), stated))
    phi = np.minimum(c.get("u_own_systematic", 0 * u), own)
    parts = phi, standard_deviation(own**2 - phi**2), standard_deviation(variance - own**2)
    results = np.hstack([*map(np.diag, parts), np.zeros((len(u), 1))])
    errors = results - w @ results
    errors[:, -1] = -standard_deviation(r - w**2 @ variance)  # from results that are not listed
    errors *= np.nan_to_num(ratio(u, np.linalg.norm(errors, axis=1)))[:, None]
    lasting, whole = (results * (np.arange(results.shape[1]) < k * len(u)) for k in (1, 2))
    side = Side(table.participants, c["doe"], errors, lasting, whole, phi > 0, u < 0, {}, notes)
    return side.widened(c.get("u_added", 0 * u)[0])


def _with_weights(
    w: Vector, u: Vector, u_reference: float | None, notes: list[str]
) -> tuple[Vector, float]:
    """Return the weights and the variance of the reference value."""
    is_whole = w.sum() > 1 - ROUNDED
    w = w / w.sum() if is_whole else w
    if u_reference is not None:
        return w, u_reference**2
    system = np.diag(1 - 2 * w) + w**2
    if (
        is_whole
        and np.linalg.cond(system) < 1e3
        and (r := w**2 @ np.linalg.solve(system, u**2)) > 0
    ):
        how = "as for a weighted mean of these results, if they are independent"
    elif (partly := (w > 0) & (w < 1)).any():
        r = np.median(u[partly] ** 2 * w[partly] / (1 - w[partly]))
        how = "as for inverse-variance weights"
    else:
        r, how = 0.0, "since the table does not tell it"
    notes.append(f"Without u_reference, the reference value's u was taken as {r**0.5:.3g}, {how}.")
    return w, float(r)


def _without_weights(
    doe: Vector, u: Vector, inside: Mask, u_reference: float | None, notes: list[str]
) -> tuple[Vector, float]:
    """An inverse-variance mean with the variance r gives a result the weight r / (u² + r)."""

    def weights(r: Vector) -> Vector:
        return np.nan_to_num(ratio(r * inside, u**2 + r))

    if u_reference is not None:
        r, w = u_reference**2, weights(np.array(u_reference**2))
        if w.sum() <= 1 + 5 * ROUNDED:
            notes.append(
                "Without weights, the reference value was taken as an inverse-variance mean."
            )
            return w / max(w.sum(), 1.0), r
        notes.append(
            "Warning: u_reference is too large for an inverse-variance mean of these results, so "
            'the reference value was taken as independent of them. If it is not, add "weight".'
        )
        return 0 * u, r
    if inside.sum() > 2 and u[inside].all():
        top = u.max(keepdims=True) ** 2
        r = roots(lambda r: 1 - weights(r).sum(keepdims=True), 0 * top, top, 0 * top).item()
        if abs((w := weights(np.array(r))) @ doe) <= _CENTRED * r**0.5:
            notes.append(
                "Without weights or u_reference, the reference value was taken as the inverse-"
                "variance mean of these results, which their DoE bear out. Its u is then "
                f"{r**0.5:.3g}."
            )
            return w, r
    notes.append(
        "Without weights or u_reference, the published DoE were taken as independent of each "
        "other, as if the reference value had no uncertainty. Give u_reference (--u-reference) and "
        'a column "weight" to allow for it.'
    )
    return 0 * u, 0.0


def _own_variances(u: Vector, w: Vector, r: float, stated: Vector | None) -> Vector:
    """Near a weight of ½ the u of a DoE says little of its result's, which r then has to give."""
    blind = np.abs(1 - 2 * w) < (0.1 if stated is None else 1e-5)
    guess = u**2 + r if stated is None else stated**2
    variance = np.where(blind, guess, (u**2 - r) / np.where(blind, 1.0, 1 - 2 * w))
    if blind.any() and w.sum() > 1 - ROUNDED:
        variance += blind * (r - w**2 @ variance) / (w**2 @ blind)
    return variance
