"""Rows such as "Mean" or "KCRV" stand among the results, but are no participant's.

A known name gives one away, and in any language so do its numbers.
"""

import re
from collections import Counter
from collections.abc import Collection
from functools import lru_cache

import numpy as np
import pandas as pd

from kcbayes.arrays import Array, Mask, Vector
from kcbayes.errors import InputError
from kcbayes.io.formats.grid import Cell, Grid, Row
from kcbayes.io.meaning.averages import CLOSE, EXACT, Results
from kcbayes.io.meaning.column import SPREADS, Column
from kcbayes.io.meaning.headers import key, vocabulary
from kcbayes.io.meaning.numbers import is_missing
from kcbayes.model.labels import as_label, participant_key
from kcbayes.model.settings import Settings
from kcbayes.wording.phrases import listing

_SUMMARIES = vocabulary(
    centre="mean average median weightedmean arithmeticmean meanvalue mittelwert moyenne kcrv "
    "referencevalue consensus consensusvalue weightedaverage assignedvalue certifiedvalue",
    spread="standarddeviation stdev stddev",
    total="total totals grandtotal sum subtotal summe somme gesamt",
)
_EXTREMES = {"min", "max", "minimum", "maximum"}
_ALSO_NAMES = {
    *_EXTREMES,
    *("sd", "std", "range", "reference", "ref", "avg", "count"),
    *("birgeratio", "chi2", "χ2", "chisquared", "pvalue", "dof", "tau", "τ"),
}
"""These mark a summary only on a row with no uncertainty."""
_WITHIN_A_NAME = re.compile(
    r"(?<![^\W_])(?:mean|average|(?-i:[Aa]vg|[Aa]ll)|overall|m[eé]dian[ae]?|[ks]?crv|consensus|"
    r"^(?:rv|range)$|"
    r"value|valeur|valore?|x_?(?:ref|pt)|algorithm|moyenne|promedio|durchschnitt|gemiddelde|"
    r"m[ée]dia|\w*mittel(?:wert)?|\w+wert|средн\w*|медиана)(?![^\W_])|平均|参考值",
    re.IGNORECASE,
)


@lru_cache(maxsize=10_000)
def _name(cell: Cell) -> str:
    return key(as_label(cell).partition("(")[0])


def names_a_summary(cell: Cell) -> bool:
    return _name(cell) in _SUMMARIES or _name(cell) in _ALSO_NAMES


def speaks_of_a_summary(cell: Cell) -> bool:
    return names_a_summary(cell) or bool(_WITHIN_A_NAME.fullmatch(as_label(cell)))


def mentions_a_summary(name: str) -> bool:
    return names_a_summary(name) or bool(_WITHIN_A_NAME.search(name))


def without_named_summaries(
    grid: Grid, rows: list[Row], columns: list[Column], settings: Settings, answer: str | None
) -> list[Row]:
    """Return the rows of the participants, and of those that the user drops or excludes."""
    value = next(column.index for column in columns if column.role == "value")
    values = Counter(row[value] for row in rows)
    who = next((column.index for column in columns if column.role == "participant"), None)
    spreads = [column.index for column in columns if column.role in SPREADS]

    def label(row: Row) -> Cell:
        return row.filled[0] if who is None or row[who] == "" else row[who]

    def is_summary(row: Row) -> bool:
        name = _name(label(row))
        bare = name in _ALSO_NAMES and spreads and all(is_missing(row[i]) for i in spreads)
        copied = name in _EXTREMES and values[row[value]] > 1
        counts = name in ("n", "count") and spreads and row[value] == row[spreads[0]]
        return name in _SUMMARIES or bool(bare or copied or counts)

    found = {row.number: as_label(label(row)) for row in rows if is_summary(row)}
    set_aside = _set_aside(settings)
    found = {n: name for n, name in found.items() if participant_key(name) not in set_aside}
    if answer != "keep":
        _skip(grid, found)
    elif found:
        grid.notes.append(f"Warning: despite its name, {_named(found)} counts as a participant.")
    return [row for row in rows if row.number not in grid.left_out]


def _set_aside(settings: Settings) -> set[str]:
    return set(map(participant_key, (*settings.drop, *settings.exclude)))


def _named(rows: dict[int, str]) -> str:
    return listing(f'row {number} ("{label}")' for number, label in rows.items())


def _skip(grid: Grid, rows: dict[int, str]) -> None:
    if rows:
        grid.notes.append(f"Skipped as a summary, not a participant: {_named(rows)}.")
        grid.left_out |= dict.fromkeys(rows, "a summary")


def without_averages(
    frame: pd.DataFrame,
    last_digit: Vector,
    called_mean: Collection[int],
    grid: Grid,
    settings: Settings,
    answer: str | None,
) -> pd.DataFrame:
    """Return the table without the rows that are averages of others, or ask about them.

    ``called_mean`` are the rows with such a word in some other column than the participant's.
    ``answer`` is the option summary_rows.
    """
    spelling, typed = pd.factorize(frame["participant"])
    person, keys = pd.factorize(pd.Index([participant_key(label) for label in typed]))
    who, labels = person[spelling], typed[np.unique(person, return_index=True)[1]]
    dropped = keys.isin(map(participant_key, settings.drop))[who]
    set_aside = keys.isin(_set_aside(settings))[who]
    wanted = ~set_aside
    if "include" in frame:
        wanted &= np.array([flag is not False for flag in frame["include"].tolist()])
    results = Results.of(frame, last_digit, settings, ~dropped, wanted)
    worded = np.array([bool(_WITHIN_A_NAME.search(label)) for label in labels])[who]
    is_called = frame.index.isin(called_mean)
    # Ash-1 and Ash-2 are rows of Ash, if that has a row too.
    stem = keys.get_indexer([re.sub(r"[\W_]*[0-9]{1,2}\)?$", "", name) for name in keys])
    whose = np.where(stem < 0, np.arange(len(keys)), stem)[who]
    follows = results.follows_run(whose)
    extends = np.zeros(len(who), dtype=bool)
    above = pd.Series(who).groupby(results.group).shift(fill_value=0).to_numpy()
    for i in np.flatnonzero(follows):  # "Ash, all" below the rows of Ash
        extends[i] = bool(re.search(rf"\b{re.escape(labels[above[i]])}\b", labels[who[i]]))
    overall = results.against_all(worded)
    own = results.against_own(whose, is_called | worded | extends)

    def of_every_row(matches: Array) -> Array:
        """A laboratory may hit one of many means by chance. A summary hits them all."""
        sums, misses = np.bincount(who, matches), np.bincount(who, matches == 0)
        return np.where(misses[who], 0, sums[who])

    # Where most rows have such a word, it says how each laboratory obtained its own result.
    named_alone = worded & (2 * worded.sum() < len(worded))
    evidence = of_every_row(np.maximum(overall, own * follows)) + EXACT * (extends & (own > 0))
    evidence = evidence + _looks_odd(labels)[who] * (evidence > 0)
    certain = named_alone & (evidence > 0) | (is_called | worded) & (own > 0)
    likely = (evidence >= EXACT) | named_alone | (own == EXACT) & ~follows

    def rows(chosen: Mask) -> dict[int, str]:
        return dict(zip(frame.index[chosen], frame["participant"][chosen], strict=True))

    if (asked := rows(likely & ~certain & wanted)) and answer is None:
        raise InputError(
            f"{grid.name}: {_named(asked)} look{'s' * (len(asked) == 1)} like a summary, such as a "
            "mean of other rows with that mean's uncertainty, and not like a measurement. Say "
            "which with the option summary_rows: --summary-rows skip leaves such rows out, and "
            "--summary-rows keep counts them."
        )
    skipped = certain & ~set_aside | likely & wanted
    if doubtful := rows((evidence == CLOSE) & ~skipped & wanted):
        grid.notes.append(
            f"Warning: {_named(doubtful)} is close to the mean of the others, with about that "
            "mean's uncertainty. It was taken as a participant. If it is a summary, drop it."
        )
    _skip(grid, rows(skipped))
    return frame[~skipped]


def _looks_odd(labels: pd.Index) -> Mask:
    """Whether a label alone is in another script, or is a phrase among single words."""
    traits = np.array(
        [(not re.search("[A-Za-z0-9]", x), bool(re.search(r"\w \W*[^\W\dA-Z]", x))) for x in labels]
    )
    return np.asarray((traits & (traits.sum(axis=0) == 1)).any(axis=1))
