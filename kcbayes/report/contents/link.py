"""What the report of a link holds."""

from dataclasses import replace

import numpy as np

from kcbayes.evaluation.link_results import everyone, primary_fit, with_other_correlations
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.finding import Finding, note
from kcbayes.linking.chain import Chain, Correlation
from kcbayes.model.comparison import Comparison
from kcbayes.report.contents import shared
from kcbayes.report.contents.comparison import reference_in_words
from kcbayes.report.contents.shared import picture
from kcbayes.report.document import Item, Section, sections
from kcbayes.report.finding_items import answer_items, answers_of, as_paragraph
from kcbayes.report.fit_tables import estimate_tables
from kcbayes.report.method_text import describe_link, describe_method, describe_size, input_table
from kcbayes.report.plots import fit as plots
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import Heading, Table, labels, plain
from kcbayes.report.validation_tables import link_tables
from kcbayes.wording.phrases import listing

_METHOD = (
    "A linking participant is taken to have the same bias in both comparisons. Each so measures "
    "the offset between them, and those offsets are combined by generalised least squares. The "
    "linking participants keep their earlier degrees of equivalence (DoE)."
)


def _in_words(r: Correlation) -> str:
    """Return a link's correlation as part of a sentence: one number, or one for each name."""
    if isinstance(r, dict):
        return listing((f"{x:g} for {name}" for name, x in r.items()), 100)
    return f"{1 if r is None else r:g}"


def link_body(e: Evaluation) -> list[Section]:
    """Return the sections of a link's report, without the appendix."""
    assert e.chain is not None
    v, shown = e.result, Shown.for_doe(e.result)
    whole = everyone(e.chain, v["doe"].attrs["units"])
    return sections(
        {
            "Findings": link_findings(e),
            shared.DOE: linked_doe(e),
            shared.METHOD: [
                as_paragraph(link_method(e.chain)),
                shared.on_plain_ratios(shown),
                shared.to_repeat(v, with_hash=False),
                *shared.notes_in_order(e.findings),
            ],
            shared.CHOICES: _on_the_correlation(e),
            shared.BILATERAL: shared.bilateral(
                shown.applied_to(whole.sel(participant=v["participant"].values))
            ),
            "Input": [*map(shared.printed, link_inputs(e.chain))],
        }
    )


def linked_doe(e: Evaluation) -> list[Item]:
    """Return the graph of all the participants, and the table of the linked DoE."""
    shown = Shown.for_doe(e.result)
    (doe,) = estimate_tables(shown.applied_to(e.result))
    graph = "All the participants against the primary reference value, with their U (k = 2)."
    return [
        picture(plots.link, e.result, graph),
        replace(doe, caption=doe.caption + shared.on_ratios(shown)),
    ]


def link_appendix(e: Evaluation) -> list[Section]:
    return sections({"Monte Carlo validation": link_tables(e.result)})


def link_findings(e: Evaluation) -> list[Item]:
    """Return the first section of a link's report: its answers, and whose |En| exceeds 1."""
    v, answers = e.result, answers_of(e.result)
    beyond = v["participant"].values[((abs(v["en"]) > 1) & ~v["linking"]).values]
    on_en = f"|En| exceeds 1 for {listing(beyond, 30) or 'none of them'}."
    if len(beyond):
        on_en += " That does not allow for their number: chance gives it about 1 time in 20."
    return [
        describe_link(e) + shared.on_warnings(e.findings),
        Heading("Do the linking participants agree?"),
        as_paragraph(answer for answer in answers if answer.code != "calculation"),
        Heading("Do the linked participants agree with the reference value?"),
        on_en,
        *answer_items(answer for answer in answers if answer.code == "calculation"),
    ]


def link_method(chain: Chain, measurand: str = "") -> list[Finding]:
    """Return the sentences on the method of a link, as notes with their figures.

    The tables go by their names without ``measurand``, so that several measurands share sentences.
    """
    names = [name.removesuffix(f", measurand {measurand}") for name in chain.names]
    method = [note("link-applied", _METHOD)]
    for name, member in zip(names, chain.members, strict=True):
        if isinstance(member, Comparison):
            text = f"There are {describe_size(member)} in {name}."
            method.append(note("size-read", text, measurements=member.listed.rows))
    for r in dict.fromkeys(map(_in_words, chain.correlations)):
        pairs = zip(names[1:], chain.correlations, strict=True)
        which = listing(name for name, own in pairs if _in_words(own) == r)
        text = f"For {which}, a linking participant's two errors have the correlation {r}."
        method.append(note("link-correlation-applied", text))
    if isinstance(c := chain.primary, Comparison):
        f = primary_fit(c)
        text = f"The primary comparison was evaluated as follows. {reference_in_words(c, f)}"
        method.append(note("primary-evaluated", text, values=f["reference_value"].values))
        method += describe_method(c, Shown.for_doe(f).applied_to(f))
    return method


def link_inputs(chain: Chain) -> list[Table]:
    """Return the input table of each comparison in a chain."""
    inputs = []
    for name, member in zip(chain.names, chain.members, strict=True):
        if isinstance(member, Comparison):
            inputs.append(replace(input_table(member), title=f"Input: {name}"))
        else:
            numbers = {key: x for key, x in member.columns.items() if key != "participant"}
            columns = [plain(key, [*map(float, x)], ".6g") for key, x in numbers.items()]
            inputs.append(
                Table(f"Input: {name}", [labels("participant", member.participants), *columns])
            )
    return inputs


def _on_the_correlation(e: Evaluation) -> list[Item]:
    """Return a paragraph and a table on what other correlations would change, if anything."""
    assert e.chain is not None
    linked, rows = ~e.result["linking"].to_numpy(), []
    doe, u, en = (e.result[name].to_numpy()[linked] for name in ("doe", "u_doe", "en"))
    for r, result in with_other_correlations(e.chain).items() if linked.any() else ():
        other = result.isel(participant=linked)
        shift, factors = np.abs(other["doe"].values - doe) / u, other["u_doe"].values / u
        turns = (np.abs(other["en"].values) > 1) != (np.abs(en) > 1)
        names = listing(other["participant"].values[turns]) or "nobody"
        if shift.max() > 1e-6 or np.abs(factors - 1).max() > 1e-6:
            rows.append((r, shift.max(), factors.min(), factors.max(), names))
    if not rows:
        return []
    correlations, shifts, least, most, turned = zip(*rows, strict=True)
    columns = [
        plain("correlation", correlations, "g"),
        plain("largest shift / u", shifts),
        plain("factor on u, from", least),
        plain("to", most),
        labels("|En| crosses 1 for", turned),
    ]
    return [
        "The link supposes a correlation between a linking participant's two errors. Another one "
        f"moves a linked DoE by at most {max(*shifts, 0.01):.2f} times its standard uncertainty, "
        f"and makes that {min(least):.2f} to {max(most):.2f} times as large.",
        Table("The linked DoE with other correlations", columns),
    ]
