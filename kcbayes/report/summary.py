"""``kc.summary``: what a command prints, for a notebook or a script."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kcbayes.errors import InputError, refusal
from kcbayes.evaluation.changes import is_changes
from kcbayes.evaluation.given_results import evaluations_in
from kcbayes.evaluation.scores import is_scored, scores_in
from kcbayes.finding import Finding, as_line, merged, note
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.report.change_tables import change_items
from kcbayes.report.command_output import for_all, has_a_summary, notes_to_show
from kcbayes.report.finding_items import answer_items, answers_of
from kcbayes.report.reading_tables import describe_comparisons
from kcbayes.report.score_tables import score_items, score_notes
from kcbayes.report.table import Heading, Table
from kcbayes.report.templates import templates
from kcbayes.report.terminal import WIDEST, lines_of
from kcbayes.results.findings import findings, notes_among
from kcbayes.results.measurands import is_several
from kcbayes.results.posteriors import is_posterior
from kcbayes.wording.phrases import as_keyword


@dataclass(frozen=True, repr=False)
class Summary:
    """Notes, tables and answers. It prints as text, and a notebook shows it as HTML."""

    _notes: Sequence[Finding]
    _items: Sequence[Table | Heading | str]

    def __repr__(self) -> str:
        notes = "\n".join(map(as_line, self._notes))
        return "\n".join(lines_of([notes, *self._items], WIDEST)).rstrip()

    def _repr_html_(self) -> str:
        template = templates("kcbayes.report.forms", ".").get_template("summary.html")
        notes = [(each.level, as_line(each)) for each in self._notes]
        return template.render(notes=notes, items=self._items)


def summary(result: object, *, details: bool = False) -> Summary:
    """Return the tables and findings that the command prints, to print or to show in a notebook.

    Args:
        result: any result, new or loaded, of one measurand or of several. For a comparison, or the
            mapping from ``kc.read_all``, it says who measured what, and what had to be assumed.
        details: add further tables and reasons, and show every one of many measurands.

    >>> import kcbayes as kc
    >>> text = str(kc.summary(kc.fit(kc.read("examples/ccqm-k25.csv"))))
    >>> "33.30" in text
    True
    """
    if isinstance(result, Comparison):
        result = {"": result}
    if is_several(result) and result and not is_posterior(result):
        each: Mapping[str, Comparison] = {k: require_comparison(c) for k, c in result.items()}
        return Summary([], describe_comparisons(each, details, as_keyword))
    if is_changes(result):
        return Summary([], change_items(result, as_keyword, details))
    if is_scored(result):
        parts = scores_in(result)
        return Summary(score_notes(parts), score_items(parts, as_keyword))
    evaluations = evaluations_in(result)
    notes = {name: notes_among(findings(e.result)) for name, e in evaluations.items()}
    shown = notes_to_show(notes, has_a_summary(evaluations) and not details)
    try:
        return Summary(shown, list(for_all(evaluations, details, as_keyword)))
    except KeyError as error:
        raise refusal("summary-needs-whole-result") from error
    except InputError as error:
        # Some tables take a new fit, which a stored result cannot make without a user's function.
        answers = merged({name: answers_of(e.result) for name, e in evaluations.items()})
        lacking = note("no-tables-in-summary", reasons=error.faults)
        return Summary([*shown, lacking], answer_items(answers, as_keyword, details))
