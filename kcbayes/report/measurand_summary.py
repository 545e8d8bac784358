"""The three answers for many measurands at once, in a report and in the terminal."""

from typing import Any

import numpy as np

from kcbayes.arrays import Array, Mask
from kcbayes.evaluation.measurand_series import Axis, Series
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import Finding, answer, note
from kcbayes.report.finding_items import answer_items, answers_of
from kcbayes.report.measurand_options import options_table
from kcbayes.report.table import Heading, Table, labels, plain
from kcbayes.wording.phrases import Spelling, counted, listing

_MOST_STRETCHES = 6
_IN_THE_SUMMARY = ("rehearsed-coverage", "cause-unstated-spread")


def describe_axis(axis: Axis) -> str:
    """Return the number of measurands, with their range or their names, as part of a sentence."""
    count = counted(len(axis.names), axis.noun)
    if axis.is_numeric:
        return f"{count}, from {axis.shown[0]} to {axis.shown[-1]}"
    return f"{count}: {listing(axis.shown)}"


def describe_series(s: Series) -> str:
    """Return the opening of a summary: how many measurements, participants and measurands."""
    rows = counted(sum(e.comparison.measurements for e in s.evaluations), "measurement")
    return (
        f"There are {rows} by {counted(len(s.participants), 'participant')}, for "
        f"{describe_axis(s.axis)}. Each was {'linked' if s.is_link else 'evaluated'} on its own."
    )


def summary_items(
    s: Series, spelling: Spelling = as_flag, details: bool = False
) -> list[Heading | str | Table]:
    """Return any options that differ, and the answers below their questions.

    The first answer has a table of who is discrepant.
    """
    agreement, *others = summary_answers(s)
    return [
        *options_table(s.comparisons),
        *answer_items([agreement], spelling, details),
        who_and_where(s),
        *answer_items(others, spelling, details),
    ]


def summary_answers(s: Series) -> list[Finding]:
    """Return the answer on agreement, and the others if anything was validated."""
    answers = [_agreement(s)]
    checked = np.array([e.is_validated for e in s.evaluations])
    if checked.any() and not s.is_link:
        answers.append(_interval(s, checked))
    if checked.any():
        answers.append(_calculation(s, checked))
    return answers


def _at(s: Series, chosen: Mask) -> dict[str, Any]:
    """Return the facts that say which measurands are meant: by name, and as stretches to show."""
    return {
        "measurand": [s.axis.names[k] for k in np.flatnonzero(chosen)],
        "stretches": s.axis.stretches(list(chosen)),
        "total": len(chosen),
        "is_numeric": s.axis.is_numeric,
    }


def _at_one(s: Series, k: int) -> dict[str, Any]:
    """Return the facts that name the measurand at one place along the axis."""
    return {"measurand": s.axis.names[k], "shown": s.axis.shown[k]}


def _agreement(s: Series) -> Finding:
    """Return the answer on whether the participants agree, allowing for all the tests."""
    tests, is_numeric = int(np.isfinite(s.p).sum()), s.axis.is_numeric
    outcome, case = _agreement_case(s) if tests else ("doubt", "untestable")
    reasons = [*_on_the_group(s), *_on_participants(s, tests)] if tests else []
    details = [note("measurands-not-independent", is_numeric=is_numeric)] if tests else []
    facts: dict[str, Any] = {"answer": outcome, "case": case, "is_numeric": is_numeric}
    return answer("measurands-agreement", **facts, reasons=reasons, details=details)


def _agreement_case(s: Series) -> tuple[str, str]:
    """Return yes, no or doubt, and the gravest thing that the tests show."""
    is_excluded = s.grid("included") == 0
    if (s.discrepant & ~is_excluded).any():
        return "no", "discrepant"
    if s.failing("p_consistency")[1].any():
        return ("doubt", "few-dof") if s.has_finite_dof else ("no", "inconsistent")
    if s.is_selected.any():
        return "no", "selected"
    if s.failing("p_fit")[1].any():
        return "doubt", "scatter"
    return "yes", "included-agree" if is_excluded.any() else "agree"


def _on_participants(s: Series, tests: int) -> list[Finding]:
    """Return who fails by En and who is discrepant, who may have pulled others, who has no test."""
    fails, counts, is_numeric = (
        (np.abs(s.en) > 1).sum(axis=0),
        s.discrepant.sum(axis=0),
        s.axis.is_numeric,
    )

    def most_often_first(counts: Array) -> dict[str, Any]:
        order = [i for i in np.argsort(-counts, kind="stable") if counts[i]]
        return {"participant": [s.participants[i] for i in order], "counts": counts[order]}

    results = np.isfinite(s.en).sum()
    found = [
        note("en-across-measurands", **most_often_first(fails), count=fails.sum(), results=results)
    ]
    if fails.any() or counts.any():
        found.append(note("discrepant-across-measurands", **most_often_first(counts), tests=tests))
    is_estimated = np.array([[not e.comparison.settings.reference] for e in s.evaluations])
    pulls = s.discrepant & (s.grid("included") != 0) & is_estimated
    if (crowded := pulls.sum(axis=1) > 1).any():
        furthest = np.where(pulls, np.abs(s.en), 0)[crowded].argmax(axis=1)
        names = list(dict.fromkeys(s.participants[i] for i in furthest))
        found.append(note("several-discrepant-at", participant=names, **_at(s, crowded)))
    if untested := [n for n, p in zip(s.participants, s.p.T, strict=True) if np.isnan(p).all()]:
        found.append(note("tested-at-no-measurand", participant=untested, is_numeric=is_numeric))
    return found


def _on_the_group(s: Series) -> list[Finding]:
    """Return where the χ² tests fail, and where a selection makes them void."""
    (alone, allowing), scatters = s.failing("p_consistency"), s.failing("p_fit")[1]
    found = []
    if tested := int(np.isfinite(s.p_of("p_consistency")).sum()):
        found.append(
            note(
                "consistency-across-measurands",
                tested=tested,
                failed=alone.sum(),
                is_link=s.is_link,
                **_at(s, allowing),
            )
        )
        found += _on_untested(s)
    if alone.any() and s.has_finite_dof:
        found.append(note("consistency-fails-too-often"))
    if s.is_selected.any():
        found.append(note("subset-selected-at", **_at(s, s.is_selected)))
    if scatters.any():
        found.append(note("results-scatter-at", **_at(s, scatters)))
    return found


def _on_untested(s: Series) -> list[Finding]:
    """Return where there is no test of consistency, though no subset was selected."""
    untested = np.isnan(s.p_of("p_consistency")) & ~s.is_selected
    if not untested.any():
        return []
    counts = (s.grid("linking" if s.is_link else "included") == 1).sum(axis=1)
    is_alone = (counts[untested] == 1).all()
    return [
        note("consistency-untested-at", is_alone=is_alone, is_link=s.is_link, **_at(s, untested))
    ]


def who_and_where(s: Series) -> Table:
    """Return one row for each participant: its largest En, and where it is discrepant."""
    size, everyone = np.nan_to_num(np.abs(s.en), nan=-1), np.arange(len(s.participants))
    at, excluded = size.argmax(axis=0), (s.grid("included") == 0).sum(axis=0)
    columns = [
        labels("participant", s.participants),
        plain("results", np.isfinite(s.doe).sum(axis=0), ".0f"),
    ]
    if excluded.any():
        columns.append(plain("number of exclusions", excluded, ".0f"))
    largest_at = [s.axis.shown[k] if size[k, i] >= 0 else "" for i, k in enumerate(at)]
    discrepant_at = (s.axis.stretches(list(own)) for own in s.discrepant.T)
    columns += [
        plain("with |En| > 1", (size > 1).sum(axis=0), ".0f"),
        plain("largest En", s.en[at, everyone]),
        labels(s.axis.quantity, largest_at),
        labels("discrepant at", [listing(own, _MOST_STRETCHES) or "none" for own in discrepant_at]),
    ]
    caption = (
        "En = DoE / U, with U = 2u. Here the test for discrepant results allows for the number of "
        f"{s.axis.noun}s too."
    )
    return Table("En and discrepancies of each participant", columns, caption)


def _own_answers(s: Series, checked: Mask, code: str) -> dict[int, Finding]:
    """Return each validated measurand's answer of one code, by its place along the axis."""
    return {
        int(k): own
        for k in np.flatnonzero(checked)
        for own in answers_of(s.evaluations[k].result)
        if own.code == code
    }


def _interval(s: Series, checked: Mask) -> Finding:
    """Return the answer on the quoted intervals, with the worst measurand's own in detail."""
    each, shares = _own_answers(s, checked, "interval"), np.full(len(checked), np.nan)
    for k in each:
        e = s.evaluations[k]
        shares[k] = np.fmin.reduce(e.result["coverage_protocol"].values[e.comparison.design.theta])
    gravity = {k: ("no", "doubt", "yes").index(own.data["answer"]) for k, own in each.items()}
    worst = min(each, key=lambda k: (gravity[k], shares[k]))
    failing, doubtful = (
        np.array([gravity.get(k) == g for k in range(len(checked))]) for g in (0, 1)
    )

    reasons = []
    if (rehearsed := np.isfinite(shares)).any():
        ends = {"least": shares[rehearsed].min(), "most": shares[rehearsed].max()}
        reasons.append(note("coverage-across-measurands", **ends, **_at(s, rehearsed)))
    if 0 < failing.sum() < checked.sum():
        reasons.append(note("interval-fails-at", **_at(s, failing)))
    elif 0 < doubtful.sum() < checked.sum():
        reasons.append(note("interval-in-doubt-at", **_at(s, doubtful)))
    place = _at_one(s, worst)
    alone, allowing = s.failing("p_consistency")
    if alone[worst] and not allowing[worst]:
        reasons.append(note("spread-may-be-chance-at", **place))

    # The coverage has been given, but not what follows from it.
    if further := [x for x in each[worst].reasons if x.code not in _IN_THE_SUMMARY]:
        reasons.append(note("in-detail-at", **place, reasons=further))
    # An opening that all the measurands have is the summary's too.
    varies = len({own.data["case"] for own in each.values()}) > 1
    return answer(
        "measurands-interval",
        "" if varies else each[worst].text,
        answer=each[worst].data["answer"],
        varies=varies,
        is_numeric=s.axis.is_numeric,
        reasons=reasons,
    )


def _calculation(s: Series, checked: Mask) -> Finding:
    """Return the answer on the calculation, with that of the first failure or simulation."""
    each = _own_answers(s, checked, "calculation")
    failed = [k for k in each if not s.evaluations[k].passed]
    simulated = np.array([e.is_simulated for e in s.evaluations])
    k = min(each, key=lambda k: (k not in failed, not simulated[k], each[k].data["answer"]))
    own, place = each[k], _at_one(s, k)
    if failed:
        outcome = "no"
        names = [s.axis.names[k] for k in failed]
        reasons = [
            note("calculation-failed-at", measurand=names, shown=[s.axis.shown[k] for k in failed]),
            note("in-detail-at", **place, reasons=[own]),
        ]
    elif simulated.any():
        outcome = "yes" if all(x.data["answer"] == "yes" for x in each.values()) else "doubt"
        reasons = [note("calculation-passed-at", count=simulated.sum(), **_at(s, simulated))]
        if further := own.reasons if own.data["case"] == "passed" else (own,):
            reasons.append(note("in-detail-at", **place, reasons=further))
    elif len({e.comparison.settings.estimator for e in s.evaluations}) == 1:
        return answer("measurands-calculation", answer="doubt", reasons=[own])
    else:
        outcome, reasons = "doubt", []
    if (others := checked & ~simulated).any():
        reasons.append(note("calculation-untested-at", **_at(s, others)))
    reasons += s.evaluations[k].on_unreported
    return answer("measurands-calculation", answer=outcome, reasons=reasons)
