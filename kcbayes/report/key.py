"""The key of an anonymous report: the file that says which code is whose."""

import random
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from kcbayes.errors import FindingWarning, InputError, refusal
from kcbayes.files import PathLike, check_output
from kcbayes.finding import warning
from kcbayes.io.formats.decoding import decode
from kcbayes.io.formats.delimited import split_text
from kcbayes.io.formats.grid import Row
from kcbayes.model.labels import participant_key
from kcbayes.report.csv_json import as_csv

_HEADER = ["code", "participant"]


class Entry(NamedTuple):
    code: str
    name: str


Key = dict[str, Entry]
"""By each participant's folded name."""


def key_path(report: Path, given: PathLike | None = None) -> Path:
    """Return the path of a report's key: any that is given, or one for all forms of that report."""
    return report.with_name(f"{report.stem}.key.csv") if given is None else Path(given)


def checked_key_path(report: Path, given: PathLike | None) -> Path:
    """Return that path if a key can be written there. Warn if a given one has no key yet."""
    check_output(path := key_path(report, given), [report])
    if given is not None and not path.exists():
        warnings.warn(FindingWarning(warning("key-is-new", file=str(path))), stacklevel=1)
    return path


def key_file(key: Key) -> bytes:
    """Return a key as a CSV file."""
    return as_csv(_HEADER, sorted(key.values())).encode("utf-8-sig")


def key_for(names: Mapping[str, str], earlier: Path) -> Key:
    """Return codes in a random order for some names, which are given by their folded forms.

    The codes of an earlier key are kept, so that successive drafts agree and no key is lost.
    """
    key = read_key(earlier) if earlier.exists() else {}
    new, gone = [name for name in names if name not in key], key.keys() - names.keys()
    shared = len(names) - len(new)
    if key and shared < len(new) + len(gone):
        facts = {"shared": shared, "in_key": len(key), "in_table": len(names)}
        raise refusal("key-of-another-comparison", file=str(earlier), **facts)
    if key and (new or gone):
        added, lacking = [names[name] for name in new], sorted(key[name].name for name in gone)
        on_names = warning("key-has-other-names", new=added, gone=lacking)
        warnings.warn(FindingWarning(on_names), stacklevel=1)
    random.SystemRandom().shuffle(new)
    prefix = "P"
    while any(re.fullmatch(rf"{prefix.lower()}\d+", name) for name in names):
        prefix += "X"
    taken, digits = {entry.code for entry in key.values()}, max(2, len(str(len(names))))
    codes = (f"{prefix}{n:0{digits}}" for n in range(1, len(new) + len(taken) + 1))
    free = (code for code in codes if code not in taken)
    return key | {name: Entry(code, names[name]) for name, code in zip(new, free, strict=False)}


def read_key(path: Path) -> Key:
    """Return an earlier key, which a spreadsheet may have saved in its own way."""
    try:
        text, _, _ = decode(path.read_bytes(), path.name, None)
        header, *rows = split_text(text, path.name, _columns_named).rows
    except (OSError, ValueError, InputError):
        raise refusal("not-a-key", file=str(path)) from None
    entries = [Entry(str(row[0]), re.sub(r"^'(?=[=+@-])", "", str(row[1]))) for row in rows]
    key = {participant_key(entry.name): entry for entry in entries}
    are_pairs = all(len(row.filled) == row.width == 2 for row in (header, *rows))
    are_distinct = len({entry.code for entry in key.values()}) == len(entries)
    if not (_columns_named(header) == 2 and are_pairs and are_distinct):
        raise refusal("not-a-key", file=str(path))
    return key


def _columns_named(row: Row) -> int:
    return sum(str(row[i]).casefold() == name for i, name in enumerate(_HEADER))
