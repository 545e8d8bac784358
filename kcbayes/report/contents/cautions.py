"""Findings for the participants, who cannot act on an option."""

import re
from collections.abc import Mapping
from dataclasses import replace

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.finding import Finding, merged, warning
from kcbayes.model.comparison import Comparison
from kcbayes.wording import cautions
from kcbayes.wording.phrases import en_in_words, listing, mentioned
from kcbayes.wording.rounding import with_minus_signs

ON_CONSISTENCY = (
    "difference-of-two", "consistent", "inconsistent", "consistent-by-selection",
    "consistent-with-dof", "nothing-to-test", "consistency-untestable", "untestable",
)  # fmt: skip
"""The reasons of the answer on agreement that are for the participants too."""


def without_advice(found: Finding) -> Finding:
    """Return a finding less its later sentences that name an option."""
    first, *rest = re.split(r"(?<=\.) (?=[A-Z\ufdd0])(?![^\ufdd0]*\ufdd1)", found.text)
    text = " ".join([first, *(words for words in rest if not mentioned(words))])
    return replace(found, text=text, reasons=tuple(map(without_advice, found.reasons)))


def for_readers(found: Finding) -> str:
    """Return a finding's words without advice, with any option in plain words."""
    words = without_advice(found).worded(lambda option, _: option.replace("_", " "))
    return with_minus_signs(words)


def caution_texts(evaluations: Mapping[str, Evaluation]) -> list[str]:
    """Return those warnings that bear on the results, each with its measurands."""
    return [*map(for_readers, merged({name: _cautions(e) for name, e in evaluations.items()}))]


def _cautions(e: Evaluation) -> list[Finding]:
    """Return one measurand's warnings as findings that hold only their words for the reader."""
    texts = [] if e.passed else [cautions.CALCULATION_FAILED]
    texts += (_worded(each, e.comparison) for each in e.findings if each.level == "warning")
    return [warning("caution", text) for text in texts if text]


def _worded(found: Finding, c: Comparison) -> str:
    """Return a warning for the participants, or nothing if it is not for them."""
    if found.code in cautions.REWORDED:
        names = found.places("participant")
        if rows := found.places("row"):
            table = c.table
            names = names or table["participant"][table.index.isin(rows)].unique().tolist()
            if not names and "measurand" in table:  # The rows are another measurand's.
                return ""
        who = listing(names, 30) or "a participant"
        figures = {"who": who, "draws": found.data.get("draws")}
        figures["en_others"] = listing(map(en_in_words, found.data.get("en_others", ())), 30)
        return cautions.REWORDED[found.code].format_map(figures)
    is_of_reading = "file" in found.data and found.code not in cautions.AS_THEY_ARE
    if is_of_reading or found.code in (*cautions.FOR_THE_PILOT, "measurands-missing"):
        return ""
    return without_advice(as_a_sentence(found)).text


def as_a_sentence(found: Finding) -> Finding:
    """Return a warning that can stand without the word "Warning" before it.

    Its first word gets a capital, unless that is a name or a symbol.
    """
    first = found.text.partition(" ")[0]
    is_word = first.isalpha() and first.isascii() and first.islower() and first not in ("u", "k")
    names = [name for kind in ("participant", "measurand") for name in found.places(kind)]
    if not is_word or any(found.text.startswith(str(name)) for name in names):
        return found
    return replace(found, text=found.text[0].upper() + found.text[1:])
