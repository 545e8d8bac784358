"""Write the tables and graphs of equivalence that a database takes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from kcbayes.errors import refusal
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import Series
from kcbayes.evaluation.protocol_file import parsed
from kcbayes.evaluation.request import Request
from kcbayes.files import PathLike, check_output, write_all
from kcbayes.linking.chain import Chain
from kcbayes.model.labels import find_participants, participant_key
from kcbayes.report.anonymity import Codes
from kcbayes.report.contents.equivalence import equivalence
from kcbayes.report.contents.vector_equivalence import vector_sheets
from kcbayes.report.forms.charts import render_charts
from kcbayes.report.key import checked_key_path, key_file
from kcbayes.report.title_block import TitleBlock, default_title
from kcbayes.results.failures import names_left_out
from kcbayes.results.findings import findings, notes_among
from kcbayes.wording.phrases import listing

_OF_OTHER_METHODS = ("median", "posterior", "exact posterior")
"""The kinds of stored result whose table alone would give other numbers than they hold."""


def write_export(
    request: Request, path: Path, key: PathLike | None = None
) -> dict[str, Evaluation]:
    """Write the workbook for a request to fit or to link, and return the results that are in it."""
    if path.suffix.lower() != ".xlsx":
        raise refusal("export-suffix", file=str(path))
    if (kind := request.reading.stored.get("kind")) in _OF_OTHER_METHODS:
        raise refusal("not-a-draft", kind=kind, file=str(request.reading.path))
    check_output(path)
    block, hidden = TitleBlock.taken_from(dict(request.options)), _not_in_graph(request)
    outputs: dict[Path, bytes] = {}
    label: Any = str
    if request.options.get("anonymise") or key is not None:
        if hidden:
            raise refusal("graph-tells-a-code")
        key = checked_key_path(path, key)
        given = request.chains or request.reading.comparisons
        codes = Codes(given.values(), key, request.failed.participants)
        codes.check_title(block)
        request, outputs[key] = _with_tables(request, codes.coded(given)), key_file(codes.key)
        label = codes.within
    evaluations = {
        name: replace(e, findings=notes_among(findings(e.result)))
        for name, e in evaluate(request).items()
    }
    s = Series({label(name): e for name, e in evaluations.items()})
    folded, facts = {*map(participant_key, hidden)}, block.facts()
    if lacking := names_left_out(next(iter(evaluations.values())).findings):
        facts["Measurands without a sheet"] = listing([*map(label, lacking)], len(lacking))
    each = {
        shown if "measurand" in e.comparison.table else "": e
        for shown, e in zip(s.axis.shown, s.evaluations, strict=True)
    }
    if s.is_of_vectors:
        sheets = vector_sheets(each, s, folded)
    else:
        sheets = [equivalence(name, e, folded) for name, e in each.items()]
    title = block.title or default_title("Degrees of equivalence", [*s.comparisons.values()])
    write_all(outputs | {path: render_charts(title, facts, sheets)})
    return evaluations


def _not_in_graph(request: Request) -> list[str]:
    """Return those who are to be left out of the graphs, once they are known to have taken part."""
    everyone = [*request.failed.participants]
    for member in (member for chain in request.chains.values() for member in chain.members):
        everyone += member.participants
    everyone = [*{participant_key(name): name for name in everyone}.values()]
    typed = parsed(request.options, ["not_in_graph"]).get("not_in_graph", [])
    if len({*(names := find_participants(typed, everyone, "not_in_graph"))}) == len(everyone):
        raise refusal("nobody-in-graph")
    return names


def _with_tables(request: Request, each: dict[str, Any]) -> Request:
    """Return the request for other comparisons or links, to which no stored result belongs."""
    chains = {name: x for name, x in each.items() if isinstance(x, Chain)}
    comparisons = {name: chain.regionals[-1] for name, chain in chains.items()} or each
    reading = replace(request.reading, comparisons=comparisons, path=None)
    return replace(request, reading=reading, chains=chains)
