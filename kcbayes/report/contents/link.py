"""What the report of a link holds."""

from dataclasses import replace

import numpy as np

from kcbayes.evaluation.link_results import everyone, primary_fit, with_other_correlations
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.finding_text import as_note
from kcbayes.linking.chain import Chain, Correlation
from kcbayes.model.comparison import Comparison
from kcbayes.report.contents import shared
from kcbayes.report.contents.comparison import reference_in_words
from kcbayes.report.contents.shared import picture
from kcbayes.report.document import Item, Section, sections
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
    if isinstance(r, dict):
        return listing((f"{x:g} for {name}" for name, x in r.items()), 100)
    return f"{1 if r is None else r:g}"


def link_body(e: Evaluation) -> list[Section]:
    assert e.chain is not None
    v, shown = e.result, Shown.for_doe(e.result)
    whole = everyone(e.chain, v["doe"].attrs["units"])
    return sections(
        {
            "Findings": link_findings(e),
            shared.DOE: linked_doe(e),
            shared.METHOD: [
                " ".join(link_method(e.chain)),
                shared.on_plain_ratios(shown),
                shared.to_repeat(v, with_hash=False),
                *shared.notes_in_order(map(as_note, e.findings)),
            ],
            shared.CHOICES: _on_the_correlation(e),
            shared.BILATERAL: shared.bilateral(
                shown.applied_to(whole.sel(participant=v["participant"].values))
            ),
            "Input": [*map(shared.printed, link_inputs(e.chain))],
        }
    )


def linked_doe(e: Evaluation) -> list[Item]:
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
    v = e.result
    finding, on_the_check = v.attrs["verdict"].rsplit("\n", 1)
    beyond = v["participant"].values[((abs(v["en"]) > 1) & ~v["linking"]).values]
    return [
        describe_link(e) + shared.on_warnings(map(as_note, e.findings)),
        Heading("Do the linking participants agree?"),
        finding,
        Heading("Do the linked participants agree with the reference value?"),
        f"|En| exceeds 1 for {listing(beyond, 30) or 'none of them'}."
        + " That does not allow for their number: chance gives it about 1 time in 20."
        * bool(len(beyond)),
        Heading("Is the calculation right?"),
        on_the_check,
    ]


def link_method(chain: Chain) -> list[str]:
    method = [_METHOD]
    for name, member in zip(chain.names, chain.members, strict=True):
        if isinstance(member, Comparison):
            method.append(f"There are {describe_size(member)} in {name}.")
    for r in dict.fromkeys(map(_in_words, chain.correlations)):
        pairs = zip(chain.names[1:], chain.correlations, strict=True)
        names = listing(name for name, own in pairs if _in_words(own) == r)
        method.append(f"For {names}, a linking participant's two errors have the correlation {r}.")
    if isinstance(c := chain.primary, Comparison):
        f = primary_fit(c)
        method.append(
            f"The primary comparison was evaluated as follows. {reference_in_words(c, f)}"
        )
        method += describe_method(c, Shown.for_doe(f).applied_to(f))
    return method


def link_inputs(chain: Chain) -> list[Table]:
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
