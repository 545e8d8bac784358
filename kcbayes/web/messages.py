"""What the reader's messages point at: cells, rows, columns and options."""

import re
from collections.abc import Iterable

from kcbayes.evaluation.options import OPTIONS, SPELT

_BY_FLAG = {flag.replace("_", "-"): name for name, flag in SPELT.items()}
_OPTION = re.compile(r"(?<![\w-])--([a-z-]+)|\boption (\w+)|^(\w+)[:,]", re.MULTILINE)


def options_in(message: str) -> list[str]:
    """
    >>> options_in("dark: -1 is negative."), options_in("Give the option unit, or --number-rows.")
    (['dark'], ['unit', 'number_rows'])
    """
    words = (_BY_FLAG.get(flag, named or first) for flag, named, first in _OPTION.findall(message))
    return [name for name in dict.fromkeys(words) if name in OPTIONS]


def faults_in(message: str, file: str, headers: Iterable[str]) -> dict[tuple[int, str | None], str]:
    """Return the lines that are about a row of this file, by its number and any column's header.

    >>> faults_in('a.csv, row 3, column "u": 0 is wrong.', "a.csv", ["value", "u"])
    {(3, 'u'): 'a.csv, row 3, column "u": 0 is wrong.'}
    """
    found: dict[tuple[int, str | None], str] = {}
    for line in message.splitlines():
        if place := re.match(rf"{re.escape(file)}[,:](?:.*? )??row (\d+)", line):
            rest = line[place.end() :]
            header = next((h for h in headers if rest.startswith(f', column "{h}"')), None)
            found[int(place[1]), header] = line
    return found
