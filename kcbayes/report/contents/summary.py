"""The few sentences with which the participants' report opens."""

from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from kcbayes.arrays import Mask
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import FEW, Series
from kcbayes.finding import Finding
from kcbayes.report.contents.cautions import ON_CONSISTENCY, for_readers
from kcbayes.report.finding_items import answers_of
from kcbayes.report.method_text import describe_link, reference_kind
from kcbayes.report.pilot_table import readable, relative_in_words
from kcbayes.report.relative_units import Shown
from kcbayes.results.labelling import K_EXPANDED, as_quoted, en_of
from kcbayes.results.precise import Precise
from kcbayes.wording.interval import percent, widened_figures
from kcbayes.wording.phrases import chi_squared, counted, listing
from kcbayes.wording.rounding import to_match, typeset, with_minus_signs, with_unit

_VALUES_IN_A_SENTENCE, _MOST_NAMED = 4, 100
_WITHOUT_TAU = "With the same DoE, but τ left out of their uncertainties,"
_EN = (
    "A participant's degree of equivalence (DoE) is its difference from the reference value, and "
    "En is that difference divided by its expanded uncertainty."
)


def _amount(value: float | Decimal, u: float, unit: str) -> str:
    return with_unit(typeset(to_match(value, u)), unit)


def _reference(e: Evaluation, defines: bool) -> list[str]:
    """Return the sentences that state the reference values, or count them if they are many."""
    c, f, values = e.comparison, as_quoted(e.fit), []
    for j in range(min(len(c.artefacts), _VALUES_IN_A_SENTENCE)):
        lower, y, upper = (
            Precise.of(f, f"reference_value{x}")[j] for x in ("_lower", "", "_upper")
        )
        if np.isfinite(u := f["u_reference_value"].values[j]):
            value, standard, U = (
                _amount(x, digits, c.unit)
                for x, digits in [(y.item(), u), (u, u), (K_EXPANDED * u,) * 2]
            )
            values.append(f"{value} with u = {standard} and U = {U}")
        else:
            a, x, b = (
                _amount(x.item(), float(upper.less(lower)) / 2, c.unit) for x in (lower, y, upper)
            )
            values.append(f"{x} with the 95 % interval {a} to {b}")
    if len(c.artefacts) == 1:
        text = f"The reference value is {reference_kind(c)}, {values[0]}."
    elif len(c.artefacts) <= _VALUES_IN_A_SENTENCE:
        named = (f"{name}, {value}" for name, value in zip(c.artefacts, values, strict=True))
        text = f"The reference values are: for {'; for '.join(named)}."
    else:
        given = "a given" if c.settings.reference else "its own"
        text = f"Each artefact has {given} reference value, as listed in this report."
    if defines and len(c.artefacts) <= _VALUES_IN_A_SENTENCE and "U = " in values[0]:
        text += " Here u is the standard uncertainty, and U the expanded one (k = 2)."
    sentences = [text, *map(with_minus_signs, relative_in_words(e.fit))]
    if c.design.reference_date:
        sentences.append(
            f"A drift was fitted, and those figures are for {c.design.reference_date}."
        )
    return sentences


def _allowances(e: Evaluation) -> list[str]:
    """Return the sentences on who is excluded, and on what the uncertainties include."""
    c, f, sentences = e.comparison, readable(e.fit), []
    if c.excluded:
        verb = "is" if len(c.excluded) == 1 else "are"
        names = listing(c.excluded, _MOST_NAMED)
        sentences.append(f"{names} {verb} excluded from the reference value.")
    if tau := float(f.get("tau", 0)):
        sentences.append(
            "The uncertainties allow for a scatter between the participants beyond the stated "
            f"ones, the dark uncertainty τ = {_amount(tau, tau, f['tau'].attrs['units'])}."
        )
    if (factor := float(f.get("scale_factor", 1))) != 1:
        sentences.append(f"The stated uncertainties were multiplied by {factor:.3g}.")
    for each in (each for each in e.findings if each.code == "knapp-hartung-adjustment"):
        sentences.append(for_readers(each))
    return sentences


def _consistency(e: Evaluation) -> list[str]:
    """Return what the χ² tests find."""
    answer, *_ = answers_of(e.result)
    sentences = [for_readers(each) for each in answer.reasons if each.code in ON_CONSISTENCY]
    for each in (each for each in answer.reasons if each.code == "residuals-too-large"):
        sentences.append(
            f"The residuals of the fit are {each.data['birge_ratio']:.2f} times as large as the "
            f"random uncertainties explain ({chi_squared(each.data['test'])}). The uncertainties "
            "in this report do not allow for that."
        )
    return sentences


def _nobody(is_link: bool) -> str:
    return "No new participant" if is_link else "No participant"


def _on_en(e: Evaluation) -> str:
    """Return who has |En| > 1, and who would have without τ."""
    f = as_quoted(e.estimates)
    names, en = f["participant"].to_numpy(), np.abs(f["en"].to_numpy())
    is_judged = ~f["linking"].to_numpy() if e.chain else np.ones(len(en), bool)
    if np.isnan(en[is_judged]).all():
        return ""
    beyond, text = is_judged & (en > 1), f"{_nobody(bool(e.chain))} has |En| > 1."
    if beyond.any():
        text = f"|En| > 1 for {listing(names[beyond], _MOST_NAMED)}."
    if (earlier := ~is_judged & (en > 1)).any():
        whom = listing(names[earlier], _MOST_NAMED)
        text += f" Of the linking participants, {whom} had |En| > 1 in the earlier comparison."
    if "u_doe_without_tau" in f:
        bare = np.abs(en_of(f["doe"].to_numpy(), f["u_doe_without_tau"].to_numpy())) > 1
        if (bare != beyond).any():
            text += f" {_WITHOUT_TAU} |En| > 1 for {listing(names[bare], _MOST_NAMED) or 'nobody'}."
    return text


def _interval_answer(e: Evaluation) -> Finding | None:
    """Return the answer on the quoted interval, if that was found to be too narrow, or may be."""
    failures = "undercovers", "depends-on-blunder", "given-tau-too-small"
    found = (each for each in answers_of(e.result) if each.code == "interval")
    return next((each for each in found if each.data["case"] in failures), None)


def on_the_interval(e: Evaluation) -> str:
    """Return the sentence that the quoted interval fails, with the widened one, or nothing."""
    if (answer := _interval_answer(e)) is None:
        return ""
    reasons = {each.code: each for each in answer.reasons}
    artefact = answer.where.get("artefact")
    text = f"The 95 % interval of the reference value{f' of {artefact}' if artefact else ''}"
    if both := reasons.get("blunder-or-spread"):
        alone, shared = (
            percent(both.data[x], both.data["trusted"]) for x in ("if_blunder", "if_spread")
        )
        shown = Shown.for_doe(e.fit)
        tau = shown.factor * both.data["tau"]
        text += (
            f" has a coverage probability of {alone} if there is no outlier but "
            f"{listing(both.places('participant'))}, and of {shared} if all the participants "
            f"share an unstated scatter of {_amount(tau, tau, shown.unit)}"
        )
    elif answer.data["case"] == "given-tau-too-small":
        text += " is too narrow, because the results scatter more than the given τ allows"
    else:
        data = reasons["rehearsed-coverage"].data
        scatter = "the observed scatter" if data["true_tau"] else "the stated uncertainties"
        text += (
            f" is too narrow: in simulations with {scatter}, its coverage probability is only "
            f"{percent(data['coverage'], data['trusted'])}"
        )
    if widened := reasons.get("widened-interval"):
        facts = {name: widened.data[name] for name in ("value", "half_width", "unit")}
        text += f", so a widened 95 % interval is given too, {widened_figures(**facts)}"
    others = (
        " Those of the other artefacts are listed with their reference values."
        if widened and artefact
        else ""
    )
    return with_minus_signs(f"{text}.{others}")


def on_the_widening(e: Evaluation) -> str:
    """Return the two figures whose product is the half-width of the widened interval, if any."""
    answer = _interval_answer(e)
    for each in answer.all_details if answer and answer.data["offers_widened"] else ():
        if each.code == "how-widened" and answer:
            u = _amount(each.data["u"], each.data["u"], e.comparison.unit)
            whose = f" of {answer.where['artefact']}" if "artefact" in answer.where else ""
            return f"The widened interval{whose} is y ± {each.data['factor']:.2f} × {u}."
    return ""


def _paragraphs(*groups: Iterable[str]) -> list[str]:
    return [text for group in groups if (text := " ".join(filter(None, group)))]


def of_one(e: Evaluation, defines: bool = True) -> list[str]:
    """Return the paragraphs on one measurand. They ``define`` the terms unless that was done."""
    c, en = e.comparison, [_EN if defines else "", _on_en(e)]
    if e.chain:
        on_link = (for_readers(each) for each in answers_of(e.result) if each.code != "calculation")
        return _paragraphs([describe_link(e), *on_link], en)
    artefacts = f"{len(c.artefacts)} artefacts"
    if len(c.artefacts) == 1:
        artefacts = f"one artefact ({c.artefacts[0]})" if "artefact" in c.table else "one artefact"
    size = (
        f"In this comparison, {counted(len(c.participants), 'participant')} measured {artefacts}."
        if defines
        else ""
    )
    opening, tests = [size, *_reference(e, defines), *_allowances(e)], _consistency(e)
    if defines:
        return _paragraphs(opening, [*tests, on_the_interval(e)], en)
    return _paragraphs([*opening, *tests, on_the_interval(e), on_the_widening(e), *en])


def of_several(s: Series) -> list[str]:
    """Return the paragraphs on all the measurands together."""
    axis, count = s.axis, len(s.evaluations)

    def at(chosen: Iterable[bool]) -> str:
        chosen = [*chosen]
        if all(chosen):
            return "every measurand"
        names = axis.stretches(chosen) if count > FEW else np.array(axis.shown)[chosen]
        return listing(names, 2 * FEW)

    which = f", from {axis.shown[0]} to {axis.shown[-1]}" if axis.is_numeric else ""
    opening = [
        f"This report has the results of {counted(len(s.participants), 'participant')} for "
        f"{count:,} measurands{which}.",
        f"Each measurand was {'linked' if s.is_link else 'evaluated'} on its own.",
    ]
    p = s.p_of("p_consistency")
    fails, whose = s.failing("p_consistency")[0], "linking participants" if s.is_link else "results"
    if not s.is_link and (s.grid("included")[~s.is_selected] == 0).any():
        whose = "included results"
    tests = []
    if (passes := np.isfinite(p) & ~fails).any():
        where = at(passes) if count <= FEW or passes.all() else f"{passes.sum():,} of them"
        tests.append(f"The {whose} are consistent for {where} (χ² test, 5 % level).")
    if fails.any():
        where = "any measurand" if fails.all() else at(fails)
        tests.append(f"The {whose} are not consistent for {where}.")
        if count > FEW:
            tests.append("By chance alone, that happens for about 1 measurand in 20.")
    if s.is_selected.any():
        tests.append(
            f"For {at(s.is_selected)}, the results did not pass the method's test together, so "
            "some were excluded from the reference value."
        )
    if (untested := np.isnan(p) & ~s.is_selected).any():
        tests.append(f"Consistency cannot be tested for {at(untested)}.")
    if (scatters := s.failing("p_fit")[1]).any():
        tests.append(
            f"For {at(scatters)}, the participants' own results scatter more than their random "
            "uncertainties explain."
        )
    if any(narrow := [_interval_answer(e) is not None for e in s.evaluations]):
        tests.append(
            f"For {at(narrow)}, simulations show that the 95 % interval of the reference value "
            "may be too narrow."
        )
        if (checked := sum(e.is_validated for e in s.evaluations)) < count:
            tests.append(
                f"Only {checked} measurands were simulated, and the same may hold for any other "
                "whose results are not consistent."
            )
    return _paragraphs(opening, tests, [_EN, _en_across(s)])


def _en_across(s: Series) -> str:
    """Return who has |En| > 1, and for which measurands or for how many."""
    if np.isnan(s.en).all():
        return ""
    beyond = (np.abs(s.en) > 1) & (s.grid("linking") != 1)
    text = f"|En| > 1 for {_who_and_where(s, beyond)}."
    if not beyond.any():
        text = f"{_nobody(s.is_link)} has |En| > 1."
    if (s.grid("tau") > 0).any():
        u = s.grid("u_doe_without_tau")
        bare = np.where(np.isnan(u), beyond, np.abs(en_of(s.doe, u)) > 1)
        text += (
            " That allows for a scatter between the participants beyond their stated "
            "uncertainties, the dark uncertainty τ."
        )
        if (bare != beyond).any():
            text += f" {_WITHOUT_TAU} |En| > 1 for {_who_and_where(s, bare) or 'nobody'}."
    return text


def _who_and_where(s: Series, beyond: Mask) -> str:
    shown, whom = np.array(s.axis.shown), []
    for name, own in zip(s.participants, beyond.T, strict=True):
        if own.any():
            where = listing(shown[own]) if own.sum() <= 3 else f"{own.sum():,} measurands"
            whom.append(f"{name} ({where})")
    return listing(whom, _MOST_NAMED)
