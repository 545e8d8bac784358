"""What to say of many measurands at once, in a report and in the terminal."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from kcbayes.arrays import Mask
from kcbayes.evaluation.measurand_series import Axis, Series
from kcbayes.evaluation.spelling import as_flag
from kcbayes.report.table import Heading, Table, answers, labels, plain
from kcbayes.wording.phrases import Spelling, counted, listing

NOT_INDEPENDENT = (
    "Neighbouring points are not independent as a rule: where they share their errors, a run of "
    "them counts for little more than one."
)
_NAMED_NOT_INDEPENDENT = "A participant's measurands may share errors, so they are not independent."
_FIGURE = re.compile(r"(?<!\w)(?:\d+\.\d+|(?<== )\d+|\d+(?=e[+-]))(?:e[+-]\d+)?")
_ROWS = re.compile(r"\b[Rr]ows? \d+(?:(?:, | and )\d+)*")


def gathered(texts: Mapping[str, Iterable[str]]) -> list[str]:
    """Return the measurands' sentences or notes, with those that differ only in figures as one.

    >>> gathered({"a": ["Same.", "τ = 0.1."], "b": ["Same.", "τ = 0.2.", "Warning: odd."]})
    ['Same.', 'For a: τ = 0.1. The like holds for b, with other figures.', 'Warning: For b: odd.']
    """
    groups: dict[str, dict[str, str]] = {}
    for name, own in texts.items():
        for text in own:
            pattern = _FIGURE.sub("", text if text.startswith("Warning: ") else _ROWS.sub("", text))
            # Two of one measurand's own are never one.
            groups.setdefault(text if name in groups.get(pattern, ()) else pattern, {})[name] = text
    found = []
    for group in groups.values():
        first = next(iter(group.values()))
        same = [name for name, text in group.items() if text == first]
        others = [name for name, text in group.items() if text != first]
        warning = "Warning: " * first.startswith("Warning: ")
        whose = f"For {listing(same, 5)}: " * (len(same) < len(texts))
        more = f" The like holds for {listing(others, 5)}, with other figures." * bool(others)
        found.append(warning + whose + first.removeprefix(warning) + more)
    return found


def describe_axis(axis: Axis) -> str:
    extent = (
        f", from {axis.shown[0]} to {axis.shown[-1]}"
        if axis.is_numeric
        else f": {listing(axis.shown)}"
    )
    return counted(len(axis.names), axis.noun) + extent


def describe_series(s: Series) -> str:
    rows = counted(sum(e.comparison.listed.rows for e in s.evaluations), "measurement")
    return (
        f"There are {rows} by {counted(len(s.participants), 'participant')}, for "
        f"{describe_axis(s.axis)}. Each was {'linked' if s.is_link else 'evaluated'} on its own."
    )


def series_findings(s: Series, spelling: Spelling = as_flag) -> list[Heading | str | Table]:
    """Return the three answers, or the first alone if nothing was validated."""
    found: list[Heading | str | Table] = [Heading("Do the participants agree?"), _agreement(s)]
    found.append(_who_and_where(s))
    checked = np.array([e.is_validated for e in s.evaluations])
    if checked.any() and not s.is_link:
        found += [Heading("Can the quoted intervals be trusted?"), _trust(s, checked)]
    if checked.any():
        found += [Heading("Is the calculation right?"), _calculation(s, checked)]
    return found


def _where(s: Series, chosen: Mask, most: int = 6) -> str:
    return listing(s.axis.stretches(list(chosen)), most)


def _agreement(s: Series) -> str:
    noun, tests, out = s.axis.noun, int(np.isfinite(s.p).sum()), s.discrepant
    (alone, allowing), scatters = s.failing("p_consistency"), s.failing("p_fit")[1]
    if not tests:
        return "That cannot be told: no participant can be tested."
    counts = out.sum(axis=0)
    order = [i for i in np.argsort(-counts, kind="stable") if counts[i]]
    names = listing((f"{s.participants[i]} (at {counted(counts[i], noun)})" for i in order), 30)
    candidates = {
        "No.": out & (s.grid("included") != 0),
        "That is in doubt." if s.has_finite_dof else "Not as a group.": allowing,
        f"Not at every {noun} without a selection.": s.is_selected,
        "On average they do, but single results scatter more than stated.": scatters,
        "The included do, as far as tests show.": s.grid("included") == 0,
    }
    sentences = [
        next(
            (text for text, holds in candidates.items() if holds.any()),
            "Yes, as far as tests show.",
        ),
        f"{names or 'No single participant'} {'are' if len(order) > 1 else 'is'} discrepant at the "
        f"5 % level, allowing for all {tests:,} tests of a participant at a {noun}.",
    ]
    if (crowded := out.sum(axis=1) > 1).any():
        furthest = np.where(out, np.abs(s.en), 0)[crowded].argmax(axis=1)
        sentences.append(
            f"Several are so at {_where(s, crowded)}. There the furthest out "
            f"({listing(dict.fromkeys(s.participants[i] for i in furthest), 6)}) may have pulled "
            "the reference value away from the rest."
        )
    if untested := [n for n, p in zip(s.participants, s.p.T, strict=True) if np.isnan(p).all()]:
        sentences.append(f"{listing(untested)} could not be tested at any {noun}.")
    if tested := int(np.isfinite(s.p_of("p_consistency")).sum()):
        group = "linking participants" if s.is_link else "included participants"
        sentences.append(
            f"Taken together, the {group} fail the χ² test of consistency at "
            f"{alone.sum() or 'none'} of the {counted(tested, noun)}, where chance gives 1 in 20 "
            "on average."
            + f" Allowing for that number, they fail at {_where(s, allowing) or 'none'}."
            * bool(alone.any())
        )
    if alone.any() and s.has_finite_dof:
        sentences.append(
            "That test takes each u as exact, so with few degrees of freedom it fails too often."
        )
    if s.is_selected.any():
        sentences.append(
            f"At {_where(s, s.is_selected)} a subset was selected to agree, so its agreement is no "
            "finding, and is not counted."
        )
    if scatters.any():
        sentences.append(
            f"Allowing for the number of {noun}s, the results scatter more than their random "
            f"uncertainties at {_where(s, scatters)}. An artefact may have changed."
        )
    return " ".join([*sentences, NOT_INDEPENDENT if s.axis.is_numeric else _NAMED_NOT_INDEPENDENT])


def _who_and_where(s: Series) -> Table:
    size, everyone = np.nan_to_num(np.abs(s.en), nan=-1), np.arange(len(s.participants))
    at, excluded = size.argmax(axis=0), (s.grid("included") == 0).sum(axis=0)
    columns = [
        labels("participant", s.participants),
        plain(f"{s.axis.noun}s", np.isfinite(s.doe).sum(axis=0), ".0f"),
        *[plain("excluded at", excluded, ".0f")] * bool(excluded.any()),
        plain("|En| > 1 at", (size > 1).sum(axis=0), ".0f"),
        plain("largest En", s.en[at, everyone]),
        labels("which is at", [s.axis.shown[k] * bool(size[k, i] >= 0) for i, k in enumerate(at)]),
        labels("discrepant at", [_where(s, own) or "none" for own in s.discrepant.T]),
    ]
    caption = "En is the DoE over its U (k = 2). By chance, |En| > 1 about 1 time in 20."
    return Table("Who is discrepant where", columns, caption)


def _extent(s: Series, checked: Mask) -> str:
    count, noun = len(checked), s.axis.noun
    if checked.all():
        return f"all {counted(count, noun)}"
    return f"{checked.sum()} of the {counted(count, noun)} ({_where(s, checked)})"


def _trust(s: Series, checked: Mask) -> str:
    texts, shares = {}, np.full(len(checked), np.nan)
    for k in np.flatnonzero(checked):
        e = s.evaluations[k]
        texts[k] = answers(e.result.attrs["verdict"])[1]
        shares[k] = np.fmin.reduce(e.result["coverage_protocol"].values[e.comparison.design.theta])
    openings = {k: text.partition(". ")[0] for k, text in texts.items()}
    failing = np.isin(range(len(checked)), [k for k, first in openings.items() if first == "No"])
    worst = min(texts, key=lambda k: (not failing[k], texts[k].startswith("Yes"), shares[k]))
    answer, detail = f"That varies with the {s.axis.noun}.", texts[worst]
    if len({*openings.values()}) == 1:
        answer, detail = f"{openings[worst]}.", detail.removeprefix(f"{openings[worst]}. ")
    sentences = [answer]
    if (found := np.isfinite(shares)).any():
        ends = dict.fromkeys(f"{100 * f(shares[found]):.1f} %" for f in (np.min, np.max))
        sentences.append(
            f"The whole evaluation was rehearsed at {_extent(s, found)}. With the spread that the "
            "data show there, the 95 % interval of a reference value would hold the true value in "
            f"{' to '.join(ends)} of the repeats."
        )
    if 0 < failing.sum() < checked.sum():
        sentences.append(f"The answer is no at {_where(s, failing)}.")
    alone, allowing = s.failing("p_consistency")
    if alone[worst] and not allowing[worst]:
        sentences.append(f"Among so many, the spread at {s.axis.shown[worst]} may be chance.")
    return " ".join([*sentences, f"In detail, at {s.axis.shown[worst]}: {detail}"])


def _calculation(s: Series, checked: Mask) -> str:
    done = {s.axis.shown[k]: s.evaluations[k] for k in np.flatnonzero(checked)}
    texts = {name: e.result.attrs["verdict"].rsplit("\n", 1)[-1] for name, e in done.items()}
    if failed := [name for name, e in done.items() if not e.passed]:
        opening = f"No. The validation of the calculation failed for {listing(failed, 30)}."
        return f"{opening} At {failed[0]}: {texts[failed[0]]}"
    (name, text), *_ = texts.items()
    if not any(e.result.sizes["check"] for e in done.values()):
        return str(text)
    answer = "Yes. " * all(own.startswith("Yes") for own in texts.values())
    rest = " The others were solved in the same way, but not simulated." * (not checked.all())
    passed = f"The calculation was validated at {_extent(s, checked)}, and passed at each.{rest}"
    return f"{answer}{passed} At {name}: {text.removeprefix('Yes. ')}"
