"""A rehearsal in plain arrays: the coverage at each true τ, and the calibrated interval."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from kcbayes.arrays import Array, Vector
from kcbayes.errors import InputError, check_count, check_points
from kcbayes.estimators.catalogue import estimator_of
from kcbayes.estimators.estimator import Consensus, Estimator
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.draws import as_recorded
from kcbayes.montecarlo.running import Progress, Runner, one_blas_thread, resolve_seed
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.effort import ENOUGH_DRAWS, FEWEST_DRAWS, Effort
from kcbayes.protocol.estimates import notes_on
from kcbayes.protocol.findings import on_instability
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.repeats import LEAST_SHARE, Repeats
from kcbayes.rehearsal.coverage import Coverage, Rehearsing
from kcbayes.rehearsal.spread import Spread
from kcbayes.results.labelling import Scale, Units, Variable, labelled
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import provenance
from kcbayes.wording.rounding import to_match, with_unit

_PATIENCE, _LONGEST = 2, 12
"""Multiples of the usual wait that an estimator may take: as a rule, and for the fewest draws."""
QUESTION = "Can the quoted interval be trusted?"
TRUSTED = 0.93
_A_LOSS = 0.01
"""The least loss of coverage that is worth a word."""


class Plan:
    """What a rehearsal will do.

    Attributes:
        fitted: by GLS: the base of any other ``estimator``, whose own result is ``found``.
        true_tau: holds 0, the observed spread, its grid and any that were ``asked`` for, in order.
    """

    def __init__(
        self,
        fitted: Fitted,
        distribution: str | Mapping[str, str],
        asked: Sequence[float] = (),
        estimator: Estimator | None = None,
        found: Consensus | None = None,
    ) -> None:
        self.fitted, self.estimator, self.found = fitted, estimator, found
        self.protocol = Protocol.whole(fitted.comparison)
        dark = None if found is None or self.protocol.selection else found.dark
        self.spread = Spread.of(fitted, None if dark is None else dark.tau)
        self.repeats = Repeats(fitted, distribution)
        self.true_tau = np.unique([0.0, self.spread.observed, *self.spread.grid, *asked])

    @classmethod
    def of(
        cls,
        c: Comparison,
        distribution: str | Mapping[str, str],
        runner: Runner,
        asked: Sequence[float] = (),
    ) -> Self:
        if (estimator := estimator_of(c)) is None:
            return cls(Fitted.of(c), distribution, asked)
        found = estimator.fitted(estimator.usual_draws, replace(runner, progress=None))
        return cls(estimator.base, distribution, asked, estimator, found)

    @cached_property
    def effort(self) -> Effort:
        own = (0, 0) if self.estimator is None else self.estimator.cost(with_doe=True)
        return Effort.of(self.repeats, self.protocol, self.true_tau[-1], len(self.true_tau), 1, own)

    @property
    def draws(self) -> int:
        """The usual draws, or 0 if even the fewest would take too long."""
        if self.estimator is None:
            return self.effort.draws
        return self.effort.or_fewest(_PATIENCE, _LONGEST)

    @property
    def on_the_draws(self) -> list[str]:
        """A note, if the size of the table limits the draws."""
        draws = self.draws or FEWEST_DRAWS
        if self.is_exact or draws >= ENOUGH_DRAWS:
            return []
        return [
            f"To keep the wait short, the rehearsal took only {draws:,} draws. kcbayes rehearse "
            "takes more with --draws."
        ]

    @property
    def notes(self) -> list[str]:
        """Those of the fit that is rehearsed."""
        if self.found is None:
            return notes_on(self.fitted)
        return [*self.found.notes, *on_instability(self.fitted)]

    @property
    def is_exact(self) -> bool:
        return self._has_closed_form(self.repeats)

    def _has_closed_form(self, repeats: Repeats) -> bool:
        # It is for the fit's own weights, which a selection has changed.
        return self.estimator is None and self.protocol.is_linear and repeats.is_ideal

    def coverage(
        self, protocol: Protocol, repeats: Repeats, true_tau: Vector, runner: Runner, draws: int
    ) -> Coverage:
        if self._has_closed_form(repeats):
            return Coverage.exact(self.fitted, true_tau)
        job = Rehearsing(repeats, protocol, true_tau, self.estimator)
        u = self.fitted.gls.u if self.found is None else self.found.quoted.u
        return Coverage.simulated(job, runner, draws, self.effort.block, u > 0)


class Rehearsal:
    """A plan that was carried out. ``draws`` is 0 for the closed form.

    Attributes:
        estimate, u: as they are quoted, on the scale of the results.
        calibrated: the largest coverage factor over the interval of τ.
    """

    def __init__(self, plan: Plan, runner: Runner, draws: int) -> None:
        fitted, c = plan.fitted, plan.fitted.comparison
        self.plan, self._runner = plan, replace(runner, progress=None)
        self.draws = 0 if plan.is_exact else draws
        self.coverage = plan.coverage(plan.protocol, plan.repeats, plan.true_tau, runner, draws)
        factors = self.coverage.factor[self.at(plan.spread.grid)]
        self.calibrated = np.fmax.reduce(factors, axis=0, initial=np.nan)

        estimate, u = fitted.gls.estimate, fitted.quoted_u
        if plan.found is not None:
            estimate, u = fitted.gls.origin + plan.found.quoted.estimate, plan.found.quoted.u
        self.scale = Scale(c, estimate)
        self.estimate, self.u = self.scale.values(estimate), u * self.scale.slope

    def at(self, true_tau: Array | Sequence[float] | float) -> Array:
        """Return the places of some true τ."""
        return np.asarray(np.searchsorted(self.plan.true_tau, true_tau))

    def if_ideal(self, protocol: Protocol, true_tau: Vector) -> Coverage:
        """Return what a protocol would cover with normal errors of known variance."""
        repeats, draws = Repeats(self.plan.fitted, known=True), min(self.draws, ENOUGH_DRAWS)
        return self.plan.coverage(protocol, repeats, true_tau, self._runner, draws)

    @property
    def notes(self) -> list[str]:
        plan, lost = self.plan, self.coverage.without_result
        notes = [*plan.repeats.notes, *(plan.estimator.on_batches if plan.estimator else ())]
        if lost.any():
            notes.append(
                f"In up to {100 * lost.max():.2g} % of the rehearsed comparisons, no subset was "
                "consistent or had any weight. The coverage is that of the others."
            )
        if plan.repeats.fewest_dof < 1:
            notes.append(
                f"No u was drawn below {LEAST_SHARE:g} of the stated one. With under 1 degree of "
                "freedom that can make the coverage factors too small."
            )
        if not plan.spread.grid.size:
            notes.append("The data give no interval of τ, so there is no calibrated interval.")
        elif not plan.spread.grid.any():
            notes.append(
                "The participants agree more closely than their uncertainties suggest, so the "
                "interval of τ holds 0 alone. The calibrated interval then allows for no spread, "
                "and can be narrower than the quoted one."
            )
        return notes


def calibrated_variables(rehearsal: Rehearsal | None, fitted: Fitted) -> dict[str, Variable]:
    """Return the calibrated interval, or NaN without a rehearsal."""
    k = u = np.full(fitted.comparison.design.size, np.nan)
    estimate = Precise(k)
    if rehearsal is not None:
        k, estimate, u = rehearsal.calibrated, rehearsal.estimate, rehearsal.u
    unit, text = Units(fitted.comparison).parameter, "end of the calibrated 95 % interval"
    return {
        "calibrated_factor": Variable("parameter", k, "largest k over the 95 % interval of tau"),
        "calibrated_lower": Variable("parameter", estimate + -k * u, f"lower {text}", unit),
        "calibrated_upper": Variable("parameter", estimate + k * u, f"upper {text}", unit),
    }


@one_blas_thread()
def rehearse(
    comparison: Comparison,
    *,
    true_tau: float | Iterable[float] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    distribution: str | Mapping[str, str] = "normal",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return what the quoted 95 % intervals really cover, and calibrated ones that cover 95 %.

    Each draw simulates a whole comparison, with the uncertainties that might have been reported,
    and applies the whole protocol to it again. A linear protocol needs no draws. The options
    that are not described here are those of ``simulate``.

    Args:
        true_tau: the standard deviation of an error of each participant that nobody stated. By
            default 0, the observed spread, and a grid over the 95 % interval of τ. The calibrated
            interval is for that grid in any case.
        draws: by default up to 50,000, and fewer where they would take more than a few seconds.
    """
    bounds = {"at_least": 0, "at_most": 1e100}
    asked = None if true_tau is None else check_points("true_tau", true_tau, **bounds)
    wanted = None if draws is None else check_count("draws", draws, at_least=2)
    runner = Runner(seed := resolve_seed(seed), workers, executor, progress)
    plan = Plan.of(comparison, distribution, runner, asked or ())
    rehearsal = Rehearsal(plan, runner, wanted or plan.draws or FEWEST_DRAWS)

    shown = plan.true_tau if asked is None else asked
    found, rows, grid = rehearsal.coverage, rehearsal.at(shown), ("true_tau", "parameter")
    slope, units = rehearsal.scale.slope, Units(comparison)
    unit, (lower, upper) = units.parameter, plan.spread.interval
    variables = {
        "coverage": Variable(grid, found.share[rows], "share that the quoted interval covers"),
        "coverage_error": Variable(grid, found.error[rows], "Monte Carlo error of coverage"),
        "coverage_factor": Variable(grid, found.factor[rows], "k for which ±k u covers 95 %"),
        "bias": Variable(grid, found.bias[rows] * slope, "mean error", unit),
        "rms_error": Variable(grid, found.rms_error[rows] * slope, "root mean square error", unit),
        "estimate": Variable("parameter", rehearsal.estimate, "estimate", unit),
        "u_quoted": Variable("parameter", rehearsal.u, "standard uncertainty as quoted", unit),
        **calibrated_variables(rehearsal, plan.fitted),
        "observed_tau": Variable((), plan.spread.observed, "spread that the data show", units.doe),
        "tau_lower": Variable((), lower, "lower end of the 95 % interval of tau", units.doe),
        "tau_upper": Variable((), upper, "upper end of the 95 % interval of tau", units.doe),
    }
    options = {
        "true_tau": asked,
        "draws": wanted,
        "seed": seed,
        "distribution": as_recorded(distribution),
    }
    notes = rehearsal.notes + plan.notes + ([] if wanted else plan.on_the_draws)
    verdict = f"{QUESTION}\n{on_the_interval(rehearsal)}"
    attrs = provenance(comparison, "rehearsal", options, notes, verdict)
    result = labelled(comparison, variables, attrs | {"draws": rehearsal.draws}, true_tau=shown)
    result["true_tau"].attrs |= {"long_name": "true unstated spread", "units": units.doe}
    return result


def at_the_observed_spread(
    plan: Plan, runner: Runner, most_draws: int
) -> tuple[dict[str, Variable], str, list[str]]:
    """Return a validation's part of the rehearsal, in numbers and in words, and notes."""
    c, observed = plan.fitted.comparison, plan.spread.observed
    rehearsal, why = None, "The table is too large to do it quickly, but kcbayes rehearse will."
    try:
        if plan.is_exact or plan.draws:
            rehearsal = Rehearsal(plan, runner, min(most_draws, plan.draws))
    except InputError as error:
        why = str(error)
    share, factor = np.full((2, c.design.size), np.nan)
    words, notes = f"That was not tested: the rehearsal was left out. {why}", list[str]()
    if rehearsal is not None:
        found, row = rehearsal.coverage, rehearsal.at(observed)
        share, factor, words = found.share[row], found.factor[row], on_the_interval(rehearsal)
        notes = rehearsal.notes + (plan.on_the_draws if rehearsal.draws < most_draws else [])
    variables = {
        "true_tau": Variable((), observed, "spread that the data show", Units(c).doe),
        "coverage_protocol": Variable("parameter", share, "coverage of the whole protocol"),
        "coverage_factor_protocol": Variable("parameter", factor, "k that it needs for 95 %"),
        **calibrated_variables(rehearsal, plan.fitted),
    }
    return variables, words, notes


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
