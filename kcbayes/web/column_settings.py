"""What the user has said of each column of the table, as the reader's options."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from kcbayes.errors import InputError, refusal
from kcbayes.finding import Finding, fault
from kcbayes.io.formats.cell_edits import letters_of
from kcbayes.io.formats.grid import Grid
from kcbayes.io.meaning.headers import NUMERIC, Header
from kcbayes.io.meaning.layout import with_a_header, with_row_names
from kcbayes.io.meaning.qualifiers import coverage_in
from kcbayes.io.meaning.recogniser import ROLES, Recogniser, names
from kcbayes.io.meaning.wide_tables import splits
from kcbayes.model.settings import CORRELATION, Settings

LEFT_OUT, FURTHER_VALUES = "skip", "further-values"
"""The page's own roles: of a column that is not read, and of the values of one more pair."""
_OF_VALUES = ("value", FURTHER_VALUES)
ALL = -1
OF_A_PAIR = {*NUMERIC, "variance"} - {"value", CORRELATION}
"""The roles of the columns that, in a wide table, belong to one column of values."""


@dataclass(frozen=True)
class Setting:
    """The controls above one column. Each is empty where the reader is to decide.

    Attributes:
        scale: ``"relative"`` or ``"absolute"``, for an uncertainty.
        pair: in a wide table, the index of the column of values to which it belongs, or ``ALL``.
        is_nearest: the user has not chosen that pair, so nearer values take its place.
        k: its own coverage factor.
    """

    role: str = ""
    unit: str = ""
    scale: str = ""
    pair: int | None = None
    is_nearest: bool = False
    k: str = ""


def settings_in(sent: Any) -> dict[int, Setting]:
    """Return the settings that the page has sent, by the index of each column that has any."""
    try:
        settings = {i: Setting(**own) for i, own in enumerate(sent) if own}
    except TypeError:
        raise refusal("damaged-work") from None
    return {i: setting for i, setting in settings.items() if setting != Setting()}


def header_texts(grid: Grid) -> list[str]:
    """Return each column's header, as the reader finds it without any option."""
    recogniser = Recogniser({}, Settings())
    own = replace(grid, rows=[row for row in grid.rows if row.filled], findings=[], left_out={})
    if not own.rows:
        return []
    found, position = with_a_header(own, recogniser.score)
    with suppress(InputError):  # The reader will say so itself.
        with_row_names(found, position, recogniser)
    cells = found.rows[position].cells[found.added - grid.added :]
    return [recogniser.header(cell).text for cell in cells]


def as_options(
    settings: Mapping[int, Setting], headers: Sequence[str]
) -> tuple[dict[str, Any], list[Finding]]:
    """Return the options columns, column_units and skip_columns that some settings amount to.

    A table with several columns of values is wide. No setting ever takes another's place, so
    there is also a fault for each that clashes with another or leaves a doubt.
    """
    parsed = [*map(Recogniser({}, Settings()).header, headers)]

    def name(i: int) -> str:
        is_own = i < len(headers) and sum(names(headers[i], h, -1) for h in parsed) == 1
        return headers[i] if is_own else f"#{i + 1}"

    def is_unknown(i: int) -> bool:
        """Return whether a column could be another pair's values, for all that is known of it."""
        header = parsed[i] if i < len(parsed) else Header("", "")
        return bool(header.text) and not (i in settings or header.role or splits(header))

    values = [i for i, x in settings.items() if x.role in _OF_VALUES]
    is_wide = len(values) > 1 or any(
        x.role == FURTHER_VALUES or x.pair is not None for x in settings.values()
    )
    roles, units = dict[str, int](), dict[str, str]()
    faults = []
    for i, setting in settings.items():
        role, scale = setting.role, setting.scale
        if role == LEFT_OUT:
            continue
        if scale == "relative" and f"{role}_rel" in ROLES:
            role, scale = f"{role}_rel", ""
        if is_wide and i in values:
            role = f"value of {name(i)}"
        elif is_wide and setting.role in OF_A_PAIR:
            pair = _pair_of(i, settings, values)
            role = role if pair == ALL else f"{role} of {name(pair)}"
            is_guessed = setting.is_nearest or setting.pair is None
            if pair != ALL and settings.get(pair, Setting()).role not in ("", *_OF_VALUES):
                faults.append(fault("pair-without-values", letters=letters_of(i)))
            elif (
                pair != ALL
                and is_guessed
                and any(map(is_unknown, range(min(pair, i) + 1, max(pair, i))))
            ):
                faults.append(fault("pair-not-adjacent", letters=[letters_of(i), letters_of(pair)]))
        if role and roles.setdefault(role, i) != i:
            faults.append(
                fault("one-role-for-two", letters=[letters_of(roles[role]), letters_of(i)])
            )
        k = f"(k = {setting.k})" if setting.k else ""
        if k and (coverage_in(k).rest or not coverage_in(k).k):
            faults.append(fault("k-above-a-column", letters=letters_of(i), typed=setting.k))
        if text := " ".join(filter(None, [setting.unit, scale, k])):
            units[name(i)] = text
    options = {
        "columns": {role: name(i) for role, i in roles.items()},
        "column_units": units,
        "skip_columns": [letters_of(i) for i, x in settings.items() if x.role == LEFT_OUT],
    }
    return options, faults


def _pair_of(index: int, settings: Mapping[int, Setting], values: Sequence[int]) -> int:
    """Return the values to which a column belongs: those chosen, or else the nearest.

    They are on its left, unless the first of several such columns stands before all the values.
    """
    setting = settings[index]
    given = ALL if setting.pair is None else setting.pair
    if setting.pair is not None and not setting.is_nearest:
        return given
    alike = [i for i, other in settings.items() if other.role == setting.role]
    if len(alike) > 1 and values and alike[0] < values[0]:
        return min((i for i in values if i > index), default=values[-1])
    return max([given, *(i for i in values if i < index)])
