"""The checks of the settings that need NumPy or pandas.

Each public function has its option's name, and returns the value in the form that is kept.
"""

from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from kcbayes.arrays import Matrix, correlation_of
from kcbayes.errors import bad_option, check_number, refusal
from kcbayes.model.given_reference import as_given
from kcbayes.model.labels import BY_ROW, artefact_key, as_label, as_names, participant_key
from kcbayes.wording.phrases import listing

exclude = drop = as_names
reference = as_given
pilot = as_label
_NO_COMPONENTS = ("u", "U", "u_random", "u_systematic")
_OUR_SOURCES = ("random", "systematic", "specific", "dark", "all")
Pairs: TypeAlias = tuple[tuple[str, str, float], ...]

PAIR_COLUMNS = ["participant_1", "participant_2", "r"]
COMPONENT_COLUMNS = ["participant", "component_1", "component_2", "r"]
R_ROUNDING = 1e-12
"""How far rounding alone can move a correlation coefficient."""


def covariates(value: Any) -> tuple[tuple[str, float], ...]:
    """Return each column with its origin."""
    return _numbers_by_name("covariates", value, 'column to origin, such as {"temperature": 23}')


def _numbers_by_name(option: str, value: Any, expected: str) -> tuple[tuple[str, float], ...]:
    """Return a mapping as pairs of a name and a number. ``expected`` describes it in an error."""
    if not isinstance(value, Mapping | pd.Series):
        raise bad_option(option, f"give a mapping from {expected}.", "not-a-mapping")
    return tuple(
        (as_label(name), check_number(option, number, part=str(name)))
        for name, number in value.items()
    )


def weights(value: Any) -> str | tuple[tuple[str, float], ...]:
    """Return the name of a rule or a participant, or each participant with its weight."""
    if isinstance(value, str):
        return value
    pairs = _numbers_by_name("weights", value, "participant to weight, a rule or a participant")
    for name, weight in pairs:
        check_number("weights", weight, part=name, at_least=0)
    if not any(weight for _, weight in pairs):
        complaint = "they are all 0. Give at least one participant a weight above 0."
        raise bad_option("weights", complaint, "all-weights-zero")
    return pairs


def shared(value: Any) -> tuple[tuple[str, tuple[str, ...]], ...]:
    """Return each component's column with the columns whose labels share it."""
    if not isinstance(value, Mapping):
        complaint = (
            "give a mapping from a column of uncertainties to the columns that share it, "
            'such as {"u_lamp": ["participant", "artefact"], "u_noise": "row"}.'
        )
        raise bad_option("shared", complaint, "not-a-mapping")
    components: dict[str, tuple[str, tuple[str, ...]]] = {}
    for column, by in zip(map(as_label, value), value.values(), strict=True):
        keys = as_names(by.split("+") if isinstance(by, str) else by)
        if column in _NO_COMPONENTS:
            complaint = (
                f'the column "{column}" has its own meaning. To share it in another way, '
                "give it another name, such as u_scale."
            )
            raise bad_option("shared", complaint, "reserved-column", column=column)
        if (name := column.removeprefix("u_").casefold()) in ("", *_OUR_SOURCES, *components):
            complaint = f'the name "{name}" is taken. Rename the column "{column}".'
            raise bad_option("shared", complaint, "component-name-taken", column=column, name=name)
        if not keys or "" in keys:
            complaint = f'{column}: name the columns that share it, or "row".'
            raise bad_option("shared", complaint, "shared-by-nothing", column=column)
        components[name] = column, BY_ROW if "row" in keys else keys
    return tuple(components.values())


def reference_date(value: Any) -> str:
    """Return a date as ISO text, without a time zone."""
    try:
        return str(pd.to_datetime(str(value), format="ISO8601").tz_localize(None).isoformat())
    except ValueError:
        complaint = f'write "{value}" as YYYY-MM-DD.'
        raise bad_option("reference_date", complaint, "not-a-date", value=str(value)) from None


def random_covariance(value: Any) -> Matrix | pd.DataFrame:
    """Return a read-only copy of a symmetric, positive definite matrix, with any labels.

    A comparison puts a labelled one into the order of its rows, and keeps only the array.
    """
    refused = partial(bad_option, "random_covariance")
    labels = None
    if isinstance(value, pd.DataFrame):
        labels, value = _labelled(value)
    try:
        V0 = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise refused("give a square matrix of numbers.", "not-a-square-matrix") from None
    is_square = V0.ndim == 2 and V0.shape[0] == V0.shape[1] and V0.size
    if not is_square or not np.isfinite(V0 := np.where(np.isnan(V0), V0.T, V0)).all():
        raise refused("give a square matrix of finite numbers.", "not-a-square-matrix")
    u, correlation = correlation_of(V0)
    if np.abs(correlation - correlation.T).max() > 1e-10:
        raise refused("the matrix is not symmetric. Fill both triangles.", "not-symmetric")
    try:
        np.linalg.cholesky(correlation * (u > 0))
    except np.linalg.LinAlgError:
        complaint = (
            "the matrix is not positive definite. Every row needs some error of its own; an "
            "error that all of a participant's rows share goes in u_systematic."
        )
        raise refused(complaint, "not-positive-definite") from None
    V0.flags.writeable = False
    return V0 if labels is None else pd.DataFrame(V0, labels, labels)


def _labelled(frame: pd.DataFrame) -> tuple[list[str] | None, pd.DataFrame]:
    """Return a matrix's labels, if it has any, and it with its columns in the order of its rows."""
    axes = [
        [" ".join(map(as_label, x)) if isinstance(x, tuple) else as_label(x) for x in axis]
        for axis in frame.axes
        if not isinstance(axis, pd.RangeIndex)
    ]
    down, *across = ([participant_key(label) for label in axis] for axis in axes or [[]])
    if across and sorted(down) == sorted(across[0]):
        ranks = np.argsort(np.argsort(down, kind="stable"))
        frame = frame.iloc[:, np.argsort(across[0], kind="stable")[ranks]]
    return axes[0] if axes else None, frame


def correlations(value: Any) -> Pairs:
    """Return correlations in any accepted form as ``(participant, participant, r)``."""
    if value is None:
        return ()
    if isinstance(value, str | PathLike):
        complaint = "only kc.read takes a path. Give a DataFrame here."
        raise bad_option("correlations", complaint, "bad-correlations")
    if isinstance(value, pd.DataFrame):
        value = _entries(value)
    try:
        entries = [(as_label(a), as_label(b), r) for a, b, r in value]
    except (TypeError, ValueError):
        complaint = (
            f"give a DataFrame with the columns {listing(PAIR_COLUMNS)}, or a square one with the "
            "participants as its index and its columns."
        )
        raise bad_option("correlations", complaint, "bad-correlations") from None
    pairs: dict[frozenset[str], tuple[str, str, float]] = {}
    for a, b, typed in entries:
        part, limit = f"{a} with {b}", 1 + R_ROUNDING
        r = check_number("correlations", typed, at_least=-limit, at_most=limit, part=part)
        key = frozenset(map(participant_key, (a, b)))
        if len(key) == 1 and abs(r - 1) > R_ROUNDING:
            complaint = f"{part}: a participant's correlation with itself is 1, not {r:g}."
            raise bad_option("correlations", complaint, "self-correlation", participant=a, r=r)
        earlier = pairs.setdefault(key, (a, b, r))[2]
        if abs(earlier - r) > R_ROUNDING:
            complaint = f"{part}: given as both {earlier:g} and {r:g}. Keep one value."
            facts = {"participant": [a, b], "r": [earlier, r]}
            raise bad_option("correlations", complaint, "correlation-given-twice", **facts)
    return tuple(pair for key, pair in pairs.items() if len(key) == 2)


def _entries(frame: pd.DataFrame) -> Any:
    """Return the triples in a table of pairs or a labelled matrix, or None for another table."""
    if set(PAIR_COLUMNS) <= set(frame.columns):
        return frame[PAIR_COLUMNS].itertuples(index=False)
    rows, columns = ([participant_key(as_label(name)) for name in axis] for axis in frame.axes)
    if sorted(rows) != sorted(columns):
        return None
    cells = {(a, b): r for a, row in frame.iterrows() for b, r in row.items()}
    # One triangle may be left empty, but not both cells of a pair.
    return [
        (a, b, r)
        for (a, b), r in cells.items()
        if not pd.isna(r) or (a != b and pd.isna(cells.get((b, a), 0.0)))
    ]


class ComponentPair(NamedTuple):
    """One participant's correlation between two components. No ``measurand`` stands for all."""

    participant: str
    component_1: str
    component_2: str
    r: float
    measurand: str = ""


def vector_correlations(value: Any) -> tuple[ComponentPair, ...]:
    """Return the entries of a table, or of its rows."""
    option = "vector_correlations"
    if isinstance(value, str | PathLike):
        raise bad_option(option, "only kc.read takes a path. Give a DataFrame here.")
    if isinstance(value, pd.DataFrame):
        if others := [name for name in ("artefact", "round", "date") if name in value]:
            raise refusal("r-by-artefact", option=option, columns=others)
        headers = [*COMPONENT_COLUMNS, *(["measurand"] if "measurand" in value else [])]
        value = value[headers].itertuples(index=False) if {*headers} <= {*value} else None
    try:
        given = [ComponentPair(*row) for row in value]
    except TypeError:
        raise bad_option(
            option, f"give a table with the columns {listing(COMPONENT_COLUMNS)}."
        ) from None
    entries = []
    for *names, typed, measurand in given:
        who, a, b = map(as_label, names)
        part = f"{who}, {a} with {b}"
        r = check_number(option, typed, at_least=-1, at_most=1, part=part)
        if artefact_key(a) != artefact_key(b):
            entries.append(ComponentPair(who, a, b, r, as_label(measurand)))
        elif r != 1:
            complaint = f"{part}: a component's correlation with itself is 1, not {r:g}."
            raise bad_option(option, complaint, "self-correlation", participant=who, r=r)
    return tuple(entries)
