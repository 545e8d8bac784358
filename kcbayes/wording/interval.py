"""Sentences on a rehearsal: can the quoted interval be trusted?"""

import math

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import counted, listing, mention
from kcbayes.wording.rounding import to_match, with_unit

_OPENINGS = {
    "undercovers": "No.",
    "covers": "Yes, at the spread that the data show.",
    "covers-at-given-tau": "Yes, at the given τ.",
    "covers-at-generous-tau": "Yes, at the given τ, which is more than the data allow.",
    "rests-on-given-reference": "Only if the given value's u is right, which no repeat can test.",
    "given-tau-too-small": "Only if the given τ is right, which the data contradict.",
    "residuals-too-large": "Only if the random uncertainties are right, which the data contradict.",
    "spread-untestable": "Only if the uncertainties are complete.",
    "too-few-draws": "{draws:,} draws are too few to tell.",
    "no-uncertainty": (
        "That cannot be told: the reference value has no uncertainty, or no draw had one."
    ),
    "not-rehearsed": "That was not tested: the rehearsal was left out.",
}
_LEAST_MARGIN_SHOWN = 0.01


def _percent(share: float, trusted: float, margin: float = 0.0) -> str:
    """Write a share in percent, never rounded up to the least ``trusted`` share, nor to 100."""
    if trusted - 0.005 <= share < trusted or not 0.01 < share < 0.99:
        shown = f"{math.floor(1000 * share) / 10:.1f}" if math.isfinite(share) else str(share)
    else:
        shown = f"{100 * share:.0f}"
    return f"{shown} ± {100 * margin:.0f} %" if margin > _LEAST_MARGIN_SHOWN else f"{shown} %"


def _as_a_spread(numbers: str, unit: str, relative: bool) -> str:
    return f"{numbers} relative" if relative else with_unit(numbers, unit)


def _tau(tau: float, unit: str, relative: bool) -> str:
    return "τ = " + _as_a_spread(f"{tau:.3g}", unit, relative)


@sentence
def interval(case: str, draws: int) -> str:
    return _OPENINGS[case].format(draws=draws)


@sentence
def rehearsed_coverage(
    coverage: float,
    margin: float,
    trusted: float,
    true_tau: float,
    unit: str,
    relative: bool,
    artefact: str | None,
    artefacts_alike: bool,
    estimator: str | None,
    has_own_u: bool,
) -> str:
    scatter = "no other errors"
    if true_tau:
        scatter = f"a further spread of {_tau(true_tau, unit, relative)} between the participants"
    subject = "the true value"
    if artefact is not None:
        subject += " of each artefact" if artefacts_alike else f" of {artefact}, the least covered,"
    if estimator:
        whose = f"of {estimator}"
    elif has_own_u:
        whose = "(±1.96 u, with the power-moderated mean's own u)"
    else:
        whose = "(±1.96 u)"
    return (
        "If the comparison and its whole evaluation were repeated, with the stated uncertainties "
        f"and {scatter}, the 95 % interval {whose} would hold {subject} in "
        f"{_percent(coverage, trusted, margin)} of the repeats."
    )


@sentence
def repeats_left_out(share: float, trusted: float) -> str:
    return f"That leaves out the {_percent(share, trusted)} that would have no result."


@sentence
def further_spread_untestable() -> str:
    return "The data cannot test whether there is more spread."


@sentence
def coverage_at_another_spread(
    coverage: float,
    trusted: float,
    true_tau: float,
    least_tau: float,
    given_too_small: bool,
    unit: str,
    relative: bool,
    artefact: str | None,
) -> str:
    opening = "But the data allow"
    if given_too_small:
        opening = f"The data need at least {_tau(least_tau, unit, relative)}, and allow"
    whose = "" if artefact is None else f" for {artefact}"
    return (
        f"{opening} {_tau(true_tau, unit, relative)}, where it would be "
        f"{_percent(coverage, trusted)}{whose}."
    )


def _as_few_as(
    subject: str, coverage: float, trusted: float, tau: float, unit: str, relative: bool
) -> str:
    setting = _tau(tau, unit, relative) if tau else "no further spread"
    return (
        f"With {setting}, {subject} would hold in as few as {_percent(coverage, trusted)} of the "
        "repeats."
    )


@sentence
def doe_undercovered(
    coverage: float, trusted: float, true_tau: float, unit: str, relative: bool
) -> str:
    subject = "the interval of a participant's DoE"
    return _as_few_as(subject, coverage, trusted, true_tau, unit, relative)


@sentence
def coefficient_undercovered(
    coverage: float, trusted: float, true_tau: float, unit: str, relative: bool
) -> str:
    return _as_few_as("a coefficient's interval", coverage, trusted, true_tau, unit, relative)


@sentence
def cause_subset() -> str:
    return "The subset is chosen to agree, and u does not allow for that choice."


@sentence
def cause_estimated_spread(count: int, has_subset: bool) -> str:
    return (
        f"The spread is estimated from {'at most' if has_subset else 'only'} {count} "
        "participants, and ±1.96 u takes that estimate as exact."
    )


@sentence
def cause_unstated_spread() -> str:
    return "With that τ the participants scatter more than they state, and u leaves that out."


@sentence
def cause_estimated_instability(dof: int) -> str:
    return (
        f"The instability is estimated with {counted(dof, 'degree')} of freedom, and ±1.96 u "
        "takes that estimate as exact."
    )


@sentence
def cause_not_normal() -> str:
    return "Some errors are not normal."


@sentence
def cause_few_dof(dof: float) -> str:
    return (
        f"Some uncertainties have few degrees of freedom (down to {dof:g}), so they can come out "
        "too small by chance."
    )


@sentence
def coverage_without_spread(coverage: float, trusted: float) -> str:
    return f"So even with no spread, the coverage would be {_percent(coverage, trusted)}."


@sentence
def coverage_with_ideal_errors(coverage: float, trusted: float) -> str:
    return f"Without that, the coverage would be {_percent(coverage, trusted)}."


@sentence
def coverage_factor_needed(factor: float) -> str:
    return f"At that spread, 95 % needs ±{factor:.3g} u."


@sentence
def calibrated_interval(
    lower: float | str,
    upper: float | str,
    half_width: float,
    factor: float,
    tau_lower: float,
    tau_upper: float,
    has_subset: bool,
    unit: str,
    relative: bool,
    artefact: str | None,
) -> str:
    ends = with_unit(" to ".join(to_match(end, half_width / 2) for end in (lower, upper)), unit)
    spreads = f"{tau_lower:.3g} to {tau_upper:.3g}" if tau_upper else "0"
    when = " before the subset is selected" if has_subset else ""
    whose = "" if artefact is None else f" of {artefact}"
    return (
        f"The calibrated interval{whose}, {ends} (±{factor:.3g} u), is sized to cover 95 % across "
        f"the spreads that the data allow{when} ({_as_a_spread(spreads, unit, relative)})."
    )


@sentence
def try_other_estimators() -> str:
    return "The other estimators can be rehearsed too (kcbayes advise)."


@sentence
def try_another_protocol(lacks_tau: bool, has_subset: bool) -> str:
    changes = []
    if lacks_tau:
        changes.append(f"a dark uncertainty ({mention('dark', 'mandel-paule')})")
    if has_subset:
        changes.append("without the subset")
    return f"For a u that needs less widening, try {' '.join(changes)}."


@sentence
def assumes_instability() -> str:
    return "The repeats have the instability as it was estimated, and estimate it anew."


@sentence
def assumes_blind_exclusions() -> str:
    return "This takes the exclusions by hand as made before the values were seen."


@sentence
def assumes_random_uncertainties() -> str:
    return "All this trusts the random uncertainties, which the residuals exceed."


@sentence
def spread_may_be_outliers(participant: list[str]) -> str:
    return (
        f"The spread that was rehearsed may come from {listing(participant)} alone, but the "
        "repeats give it to everyone, which is no fair test of a robust estimator."
    )


@sentence
def too_large_to_rehearse_quickly() -> str:
    return "The table is too large to do it quickly, but kcbayes rehearse will."


@sentence
def few_rehearsed_draws(draws: int) -> str:
    return (
        f"To keep the wait short, the rehearsal took only {draws:,} draws. kcbayes rehearse "
        f"takes more with {mention('draws')}."
    )


@sentence
def repeats_without_subset(share: float) -> str:
    return (
        f"In up to {100 * share:.2g} % of the rehearsed comparisons, no subset was consistent, "
        "or the subset gave no result. The coverage is that of the others."
    )


@sentence
def drawn_u_bounded(share: float) -> str:
    return (
        f"No u was drawn below {share:g} of the stated one. With under 1 degree of freedom that "
        "can make the coverage factors too small."
    )


@sentence
def no_calibrated_interval() -> str:
    return "The data give no interval of τ, so there is no calibrated interval."


@sentence
def calibrated_without_spread() -> str:
    return (
        "The participants agree more closely than their uncertainties suggest, so the interval of "
        "τ holds 0 alone. The calibrated interval then allows for no spread, and can be narrower "
        "than the quoted one."
    )


@sentence
def rehearsal_too_large() -> str:
    return f"This rehearsal is too large. Give fewer values of {mention('true_tau')}."
