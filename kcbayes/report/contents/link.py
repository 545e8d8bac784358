"""What the report of a link holds."""

from dataclasses import replace

import numpy as np

from kcbayes.evaluation.link_results import primary_fit, with_other_correlations
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.linking.chain import Chain, Correlation
from kcbayes.model.comparison import Comparison
from kcbayes.report.contents import shared
from kcbayes.report.contents.cautions import ON_CONSISTENCY, for_readers
from kcbayes.report.contents.comparison import reference_in_words
from kcbayes.report.contents.reported import reported_table
from kcbayes.report.contents.shared import picture
from kcbayes.report.document import Item, Picture, Section, sections
from kcbayes.report.finding_items import answer_items, answers_of, as_paragraph
from kcbayes.report.fit_tables import estimate_tables
from kcbayes.report.method_equations import method_items
from kcbayes.report.method_text import describe_figures, describe_link, input_table
from kcbayes.report.plots import fit as plots
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import Heading, Table, in_unit, labels, plain
from kcbayes.report.validation_tables import link_tables
from kcbayes.wording.phrases import listing
from kcbayes.wording.rounding import with_minus_signs

_METHOD = (
    "A linking participant took part in both comparisons, and is taken to have the same unknown "
    "bias in both. Each gives one estimate of the offset between them, and those estimates are "
    "combined by generalised least squares. With that offset, the new participants get degrees of "
    "equivalence (DoE) against the reference value of the first, or primary, comparison. The "
    "linking participants keep their earlier DoE."
)
_ON_EN = "Expanded uncertainties are U = 2u (k = 2), and En is a DoE divided by its U."


def _in_words(r: Correlation) -> str:
    """Return a link's correlation as part of a sentence: one number, or one for each name."""
    if isinstance(r, dict):
        return listing((f"{x:g} for {name}" for name, x in r.items()), 100)
    return f"{1 if r is None else r:g}"


def link_picture(e: Evaluation) -> Picture:
    caption = "All the participants against the primary reference value, with their U (k = 2)."
    return picture(plots.link, e.result, caption)


def linked_doe(e: Evaluation) -> list[Item]:
    """Return the graph of all the participants, and the table of the linked DoE."""
    shown = Shown.for_doe(e.result)
    (doe,) = estimate_tables(shown.applied_to(e.result))
    return [link_picture(e), replace(doe, caption=doe.caption + shared.on_ratios(shown))]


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


def link_method(e: Evaluation, measurand: str = "") -> list[Item]:
    """Return the method of a link, with that of a primary comparison which was evaluated here.

    The tables go by their names without ``measurand``, so that several measurands share a method.
    """
    chain = e.chain
    assert chain is not None
    names = [name.removesuffix(f", measurand {measurand}") for name in chain.names]
    sentences = [_METHOD]
    for r in dict.fromkeys(map(_in_words, chain.correlations)):
        pairs = zip(names[1:], chain.correlations, strict=True)
        which = listing(name for name, own in pairs if _in_words(own) == r)
        sentences.append(
            f"For {which}, a linking participant's two errors have the correlation {r}."
        )
    items: list[Item] = [" ".join(sentences)]
    if isinstance(c := chain.primary, Comparison):
        items += [
            "The primary comparison was evaluated as follows.",
            *method_items(c, bool(c.excluded)),
        ]
    else:
        items.append(_ON_EN)
    return items


def link_figures(e: Evaluation) -> list[str]:
    """Return the sentences on the primary reference value, and on what the link had to assume."""
    assert e.chain is not None
    tables = [member for member in e.chain.members if isinstance(member, Comparison)]
    of_tables = {found.code for c in tables for found in c.findings}
    assumed = [x for x in e.findings if x.level == "note" and x.code not in of_tables]
    assumed = [x for x in assumed if "quotes_file" not in x.data]
    sentences = []
    if isinstance(c := e.chain.primary, Comparison):
        f = primary_fit(c)
        tests = [x for own in answers_of(f) for x in own.reasons if x.code in ON_CONSISTENCY]
        figures = describe_figures(c, Shown.for_doe(f).applied_to(f))
        sentences += ["The primary comparison has this outcome."]
        sentences += [
            with_minus_signs(reference_in_words(c, f)),
            *map(for_readers, figures + tests),
        ]
    return [*map(for_readers, assumed), *sentences]


def link_results(e: Evaluation) -> list[Table]:
    """Return the reported results of each comparison in a link."""
    assert e.chain is not None
    shown, tables = Shown.for_doe(e.result), []
    for name, member in zip(e.chain.names, e.chain.members, strict=True):
        if isinstance(member, Comparison):
            tables.append(replace(reported_table(member), title=f"Reported results in {name}"))
            continue
        columns = [labels("participant", member.participants)]
        for key, header in ("doe", "D"), ("u", "u(D)"):
            x = shown.factor * np.array(member.columns[key], float)
            columns.append(plain(in_unit(header, shown.unit), x, ".6g"))
        if "weight" in member.columns:
            columns.append(plain("weight", [*map(float, member.columns["weight"])], ".6g"))
        caption = "D is the published DoE, and u(D) its standard uncertainty."
        tables.append(Table(f"Published DoE in {name}", columns, caption))
    return tables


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


def on_the_correlation(e: Evaluation) -> list[Item]:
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
        plain("least factor on u", least),
        plain("largest factor on u", most),
        labels("|En| changes its side of 1 for", turned),
    ]
    return [
        "The link supposes a correlation between a linking participant's two errors. With "
        f"{' or '.join(f'{r:g}' for r in correlations)} in its place, a new participant's DoE "
        f"would move by at most {max(*shifts, 0.01):.2f} times its standard uncertainty u, and "
        f"u would be {min(least):.2f} to {max(most):.2f} times as large.",
        Table("The linked DoE with other correlations", columns),
    ]
