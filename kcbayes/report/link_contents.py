"""What the report of a link holds."""

from dataclasses import replace
from functools import partial
from typing import Any

from kcbayes.errors import listing
from kcbayes.evaluation.evaluation import Evaluation
from kcbayes.linking.chain import Correlation
from kcbayes.model.comparison import Comparison
from kcbayes.report.contents import Picture, Section, provenance_table
from kcbayes.report.fit_tables import estimate_tables, pair_table
from kcbayes.report.method_text import describe_link, describe_size, describe_weights, input_table
from kcbayes.report.plots import results
from kcbayes.report.table import Table, labels, plain
from kcbayes.report.validation_tables import link_tables

_METHOD = (
    "A linking participant is taken to have the same bias in both comparisons. Each so measures "
    "the offset between them, and those offsets are combined by generalised least squares. The "
    "linking participants keep their earlier degrees of equivalence (DoE)."
)


def _in_words(r: Correlation) -> str:
    if isinstance(r, dict):
        return listing((f"{x:g} for {name}" for name, x in r.items()), 100)
    return f"{1 if r is None else r:g}"


def link_sections(e: Evaluation) -> list[Section]:
    assert e.chain is not None
    v, chain = e.result, e.chain
    finding, on_the_check = v.attrs["verdict"].rsplit("\n", 1)
    method, inputs = [_METHOD], []
    for name, member in zip(chain.names, chain.members, strict=True):
        if isinstance(member, Comparison):
            weights = f" {describe_weights(member)}" * (member is chain.primary)
            method.append(f"There are {describe_size(member)} in {name}.{weights}")
            inputs.append(replace(input_table(member), title=f"Input: {name}"))
        else:
            numbers = {key: x for key, x in member.columns.items() if key != "participant"}
            columns = [plain(key, [*map(float, x)], ".6g") for key, x in numbers.items()]
            inputs.append(
                Table(f"Input: {name}", [labels("participant", member.participants), *columns])
            )
    for r in dict.fromkeys(map(_in_words, chain.correlations)):
        pairs = zip(chain.names[1:], chain.correlations, strict=True)
        names = listing(name for name, own in pairs if _in_words(own) == r)
        method.append(f"For {names}, a linking participant's two errors have the correlation {r}.")
    parts: dict[str, list[Any]] = {
        "Findings": [describe_link(e), finding, on_the_check],
        "Degrees of equivalence": [
            Picture(partial(results.doe, v), "Against the primary reference value, with U."),
            *estimate_tables(v),
        ],
        "Bilateral degrees of equivalence": [
            Picture(partial(results.bilateral, v), "Which pairs differ by more than their U."),
            pair_table(v, "bilateral", "Across the link"),
        ],
        "Monte Carlo validation": link_tables(v),
        "Method": method,
        "Notes": e.notes,
        "Input": [*inputs, provenance_table(v)],
    }
    return [Section(title, items) for title, items in parts.items()]
