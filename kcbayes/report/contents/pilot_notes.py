"""The pilot's own document: the three answers, what other choices give, and every note."""

from collections.abc import Mapping
from dataclasses import replace

from kcbayes.evaluation.artefact_check import ArtefactCheck
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import FEW, Series
from kcbayes.evaluation.saved_choices import Held, as_typed
from kcbayes.evaluation.spelling import as_flag, in_items
from kcbayes.finding import Finding, note
from kcbayes.io.sections import SECTIONS
from kcbayes.report.contents import artefacts, shared
from kcbayes.report.contents.appendix import budget_items, methods_table
from kcbayes.report.contents.choices import on_the_choices
from kcbayes.report.contents.comparison import findings
from kcbayes.report.contents.link import link_findings
from kcbayes.report.contents.measurands import reference_values, series_doe, series_notes
from kcbayes.report.document import Item, Points, Section, sections
from kcbayes.report.finding_items import answers_of, as_paragraph
from kcbayes.report.fit_tables import estimate_tables
from kcbayes.report.measurand_summary import describe_series, summary_items
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import without

_NOTES, _TO_REPEAT = "Notes on the input and the evaluation", "To repeat this evaluation"
_ON_THE_REHEARSAL = (
    "A rehearsal repeats the whole evaluation on simulated results, and counts how often the "
    "quoted 95 % interval holds the true value."
)
_ON_THE_TEST = (
    "To find who is discrepant, each participant is set against {1} at each {0}, with any τ "
    "estimated without the most extreme results. Each p-value is multiplied by the number of tests "
    "(Bonferroni), which holds however the {0}s are correlated, and is cautious where they are."
)
_MOST_LISTED = 120


def of_one(name: str, e: Evaluation) -> list[Section]:
    """Return the notes on one comparison or link."""
    shown = Shown.for_doe(e.estimates)
    last: dict[str, list[Item]] = {
        _NOTES: [shared.on_plain_ratios(shown), *shared.notes_in_order(e.findings)],
        _TO_REPEAT: _to_repeat({name: e}),
    }
    if e.chain:
        return sections({"Findings": link_findings(e), **last})
    details = {each.code: _in_detail(each) for each in answers_of(e.result)}
    fit, validation = shown.applied_to(e.fit), shown.applied_to(e.result)
    reference, doe, *_ = estimate_tables(fit, validation, details=True)
    if "artefact" not in e.comparison.table:
        reference = without(reference, "artefact")
    doe = replace(doe, caption=doe.caption + shared.on_ratios(shown))
    return sections(
        {
            "Findings": [*findings(e), details.get("calculation", "")],
            "Agreement in detail": [details.get("agreement", ""), shared.printed(doe)],
            "The rehearsal": [
                f"{_ON_THE_REHEARSAL} {details.get('interval', '')}".rstrip(),
                shared.printed(reference),
            ],
            shared.CHOICES: [*on_the_choices(e), *methods_table(e)],
            "The budget": budget_items(e),
            **last,
        }
    )


def of_several(s: Series, check: ArtefactCheck | None) -> list[Section]:
    """Return the notes on several measurands, with any check of the artefacts."""
    name = s.least_consistent
    notes, worst = series_notes(s), s.evaluations[name]
    whose = f"This is for {s.axis.shown[name]}, the least consistent."
    choices = [] if s.is_link else [*on_the_choices(worst), *methods_table(worst)]
    budget = [] if s.is_link else budget_items(worst)
    given = [bool(e.comparison.settings.reference) for e in s.evaluations]
    against = "the others, or against a given value," if any(given) else "the others"
    on_the_test = _ON_THE_TEST.format(s.axis.noun, "its given value" if all(given) else against)
    together = note("measurands-not-independent", is_numeric=s.axis.is_numeric)
    rehearsed = [] if s.is_link else [shared.printed(reference_values(s), _MOST_LISTED)]
    return sections(
        {
            "Findings": [describe_series(s) + shared.on_warnings(notes), *summary_items(s)],
            "Agreement in detail": [
                "" if s.is_link else f"{on_the_test} {together.message}",
                *(series_doe(s) if len(s.evaluations) <= FEW else []),
            ],
            "The rehearsal": [_ON_THE_REHEARSAL, *rehearsed] if rehearsed else [],
            artefacts.TITLE: [] if check is None else artefacts.on_the_artefacts(check),
            shared.CHOICES: [whose, *choices] if choices else [],
            "The budget": [whose, *budget] if budget else [],
            _NOTES: [
                max(shared.on_plain_ratios(Shown.for_doe(result)) for result in s.results),
                *shared.notes_in_order(notes),
            ],
            _TO_REPEAT: _to_repeat(dict(zip(s.axis.names, s.evaluations, strict=True))),
        }
    )


def _in_detail(answer: Finding) -> str:
    """Return an answer's own details, and then those of its reasons."""
    return as_paragraph(dict.fromkeys([*answer.details, *answer.all_details]))


def _to_repeat(each: Mapping[str, Evaluation]) -> list[Item]:
    """Return the program with its seed, and the options of the comparison that are not default."""
    validated = next(e for e in each.values() if e.is_validated)
    opening = shared.to_repeat(validated.result, with_hash=len(each) == 1 and not validated.chain)
    typed = as_typed({name: e.comparison for name, e in each.items()})
    own = typed.pop(SECTIONS, {})
    typed = {name: x for name, x in typed.items() if x != "" and (name, x) != ("unit", Held())}
    options = [_spelt(name, value) for name, value in typed.items()]
    for name, section in own.items():
        options.append(f"For {name}: {' '.join(_spelt(*item) for item in section.items())}")
    whose = "the regional comparison" if validated.chain else "the method"
    if not options:
        return [f"{opening} Every option of {whose} has its default."]
    return [f"{opening} These options of {whose} differ from the defaults:", Points(options)]


def _spelt(option: str, value: object) -> str:
    if isinstance(value, Held):
        return f"{as_flag(option, None)}, as it was given"
    spelt = as_flag(option, value)
    is_lost = value is not True and " " not in spelt and "=" not in spelt
    return f"{spelt} {','.join(in_items(value))}" if is_lost else spelt
