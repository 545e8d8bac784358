"""Can the quoted interval be trusted? What a rehearsal found, in plain words."""

from dataclasses import replace

import numpy as np

from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.validation.rehearsal import Rehearsal
from kcbayes.wording.rounding import to_match, with_unit

QUESTION = "Can the quoted interval be trusted?"
TRUSTED = 0.93
_A_LOSS = 0.01
"""The least loss of coverage that is worth a word."""


def on_the_interval(r: Rehearsal) -> str:
    """Judge the reference value that is covered least, at the observed spread."""
    c, spread = r.plan.fitted.comparison, r.plan.spread
    shares = r.coverage.share[r.at(spread.observed)]
    of_theta = shares[c.design.theta]
    if np.isnan(of_theta).all():
        return "That cannot be told: the reference value has no uncertainty, or no draw had one."
    j = int(np.nanargmin(of_theta.round(9)))
    share, margin = shares[j], _margin(shares[j], r.draws)
    is_sure = margin <= max(_A_LOSS, abs(share - TRUSTED))

    scatter, subject = "no other errors", "the true value"
    if spread.observed:
        scatter = f"a further spread of {_tau(r, spread.observed)} between the participants"
    if len(of_theta) > 1:
        alike = np.ptp(of_theta) < _A_LOSS / 10
        subject += " of each artefact" if alike else f" of {c.artefacts[j]}, the least covered,"
    whose_u = ", with the power-moderated mean's own u" * r.plan.fitted.has_own_u
    whose = f"of {r.plan.estimator.name}" if r.plan.estimator else f"(±1.96 u{whose_u})"
    sentences = [
        _answer(r, share) if is_sure else f"{r.draws:,} draws are too few to tell.",
        "If the comparison and its whole evaluation were repeated, with the stated uncertainties "
        f"and {scatter}, the 95 % interval {whose} would hold {subject} in "
        f"{_percent(share, margin)} of the repeats.",
    ]
    if (lost := float(r.coverage.without_result[r.at(spread.observed)])) > _A_LOSS:
        sentences.append(f"That leaves out the {_percent(lost)} that would have no result.")
    if is_sure and share < TRUSTED and r.plan.estimator is None:
        sentences += _causes(r, j, max(_A_LOSS, 1.5 * margin))
    if not spread.grid.size:
        sentences += ["The data cannot test whether there is more spread."] * bool(share >= TRUSTED)
    elif share >= TRUSTED or _given_too_small(r):
        sentences += _other_spreads(r, margin, with_remedy=share >= TRUSTED)
    if share < TRUSTED:
        sentences += _remedy(r, j)
    setting = _tau(r, spread.observed) if spread.observed else "no further spread"
    for part, finding in (
        (c.design.delta, "the interval of a participant's DoE would hold"),
        (c.design.kappa, "a coefficient's interval would hold"),
    ):
        least = np.fmin.reduce(shares[part], initial=np.nan)
        if least + _margin(least, r.draws) < TRUSTED:
            sentences.append(
                f"With {setting}, {finding} in as few as {_percent(least)} of the repeats."
            )
    return " ".join(sentences + _assumptions(r))


def _assumptions(r: Rehearsal) -> list[str]:
    sentences = []
    if r.plan.fitted.instability is not None:
        sentences.append(
            "The repeats have the instability as it was estimated, and estimate it anew."
        )
    if not r.plan.protocol.included.all():
        sentences.append("This takes the exclusions by hand as made before the values were seen.")
    if r.plan.fitted.residual_test().p < LEVEL:
        sentences.append("All this trusts the random uncertainties, which the residuals exceed.")
    return sentences


def _answer(r: Rehearsal, share: float) -> str:
    if share < TRUSTED:
        return "No."
    if r.plan.fitted.comparison.settings.reference:
        return "Only if the given value's u is right, which no repeat can test."
    if _given_too_small(r):
        return "Only if the given τ is right, which the data contradict."
    if r.plan.fitted.residual_test().p < LEVEL:
        return "Only if the random uncertainties are right, which the data contradict."
    if not r.plan.spread.grid.size:
        return "Only if the uncertainties are complete."
    if not isinstance(dark := r.plan.protocol.dark, float):
        return "Yes, at the spread that the data show."
    if dark > r.plan.spread.interval[1]:
        return "Yes, at the given τ, which is more than the data allow."
    return "Yes, at the given τ."


def _given_too_small(r: Rehearsal) -> bool:
    dark = r.plan.protocol.dark
    return isinstance(dark, float) and dark < r.plan.spread.interval[0]


def _margin(share: float, draws: int) -> float:
    """Two standard errors. Agresti and Coull's four more draws keep a few from looking certain."""
    centre = (share * draws + 2) / (draws + 4)
    return float(2 * np.sqrt(centre * (1 - centre) / (draws + 4))) if draws else 0.0


def _percent(share: float, margin: float = 0.0) -> str:
    """Rounding must not take a share across the line of trust, nor up to all."""
    digits = int(TRUSTED - 0.005 <= share < TRUSTED or not 0.01 < share < 0.99)
    shown = np.floor(1000 * share) / 10 if digits else 100 * share
    return f"{shown:.{digits}f}" + (f" ± {100 * margin:.0f} %" if margin > _A_LOSS else " %")


def _tau(r: Rehearsal, tau: float) -> str:
    return "τ = " + _as_a_spread(r, f"{tau:.3g}")


def _as_a_spread(r: Rehearsal, numbers: str) -> str:
    c = r.plan.fitted.comparison
    return f"{numbers} relative" if c.settings.relative else with_unit(numbers, c.unit)


def _other_spreads(r: Rehearsal, margin: float, with_remedy: bool) -> list[str]:
    """Another artefact may be the least covered at another spread."""
    c, grid = r.plan.fitted.comparison, r.plan.spread.grid
    shares = r.coverage.share[r.at(grid), c.design.theta]
    if not np.fmin.reduce(shares, axis=None) + margin < TRUSTED:
        return []
    worst, j = divmod(int(np.nanargmin(shares.round(9))), len(c.artefacts))
    opening = "But the data allow"
    if _given_too_small(r):
        opening = f"The data need at least {_tau(r, grid[0])}, and allow"
    share = _percent(shares[worst, j]) + f" for {c.artefacts[j]}" * (len(c.artefacts) > 1)
    doubt = f"{opening} {_tau(r, grid[worst])}, where it would be {share}."
    return [doubt, *_remedy(r, j)] if with_remedy else [doubt]


def _causes(r: Rehearsal, j: int, loss: float) -> list[str]:
    """Name a cause only if the coverage is better without it."""
    plan, protocol, repeats = r.plan, r.plan.protocol, r.plan.repeats
    true_tau, short = np.array([0.0, plan.spread.observed]), 0.95 - loss
    real = r.coverage.share[r.at(true_tau), j]
    ideal = real if repeats.is_ideal else r.if_ideal(protocol, true_tau).share[:, j]
    causes, whole = [], ideal
    if protocol.selection:
        whole = r.if_ideal(replace(protocol, selection=None), true_tau).share[:, j]
        if ((ideal < short) & (whole - ideal > loss)).any():
            causes.append("The subset is chosen to agree, and u does not allow for that choice.")
    if max(ideal[1], whole[1]) < short and whole[0] - whole[1] > loss:
        if protocol.estimates_tau or plan.fitted.has_own_u:
            causes.append(
                f"The spread is estimated from {'at most' if protocol.selection else 'only'} "
                f"{protocol.included.sum()} participants, and ±1.96 u takes that estimate as exact."
            )
        elif protocol.dark is None:
            causes.append(
                "With that τ the participants scatter more than they state, and u leaves that out."
            )
    if (instability := plan.fitted.instability) is not None and whole[0] < short:
        dof = int(instability.contrasts.dof)
        causes.append(
            f"The instability is estimated with {dof} degree{'s' * (dof != 1)} of freedom, and "
            "±1.96 u takes that estimate as exact."
        )
    losses = np.where(real < short, ideal - real, 0.0)
    if losses.max() > loss:
        if not repeats.is_normal:
            causes.append("Some errors are not normal.")
        if repeats.restates:
            causes.append(
                f"Some uncertainties have few degrees of freedom (down to {repeats.fewest_dof:g}), "
                "so they can come out too small by chance."
            )
        causes.append(
            f"So even with no spread, the coverage would be {_percent(real[0])}."
            if losses[0] > losses[1]
            else f"Without that, the coverage would be {_percent(ideal[1])}."
        )
    return causes


def _remedy(r: Rehearsal, j: int) -> list[str]:
    plan, c, k = r.plan, r.plan.fitted.comparison, r.calibrated[j]
    if np.isnan(k):
        needed = r.coverage.factor[r.at(plan.spread.observed), j]
        return [f"At that spread, 95 % needs ±{needed:.3g} u."] * bool(np.isfinite(needed))
    half, (lower, upper) = k * r.u[j], plan.spread.interval
    ends = (to_match((r.estimate[j] + sign * half).item(), half / 2) for sign in (-1, 1))
    allowed = _as_a_spread(r, f"{lower:.3g} to {upper:.3g}" if upper else "0")
    data = "the data allow" + " before the subset is selected" * bool(plan.protocol.selection)
    whose = f" of {c.artefacts[j]}" if len(c.artefacts) > 1 else ""
    sentences = [
        f"The calibrated interval{whose}, {with_unit(' to '.join(ends), c.unit)} (±{k:.3g} u), "
        f"is sized to cover 95 % across the spreads that {data} ({allowed})."
    ]
    if plan.estimator is not None:
        return [*sentences, "The other estimators can be rehearsed too (kcbayes advise)."]
    lacks_tau = (plan.protocol.dark is None or _given_too_small(r)) and not plan.fitted.has_own_u
    changes = ["a dark uncertainty (--dark mandel-paule)"] * lacks_tau
    changes += ["without the subset"] * (plan.protocol.selection is not None)
    if plan.spread.observed and changes:
        sentences.append(f"For a u that needs less widening, try {' '.join(changes)}.")
    return sentences
