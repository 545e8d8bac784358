"""Tables and sentences for a terminal, where users' text stays text."""

import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import TextIO

from rich.cells import cell_len

from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import Finding, as_line
from kcbayes.report.table import Heading, Table
from kcbayes.wording.rounding import printable

_WIDEST = 100


def say(text: str, stream: TextIO | None = None) -> None:
    """Print paragraphs, wrapped only where a person is reading."""
    stream = stream or sys.stdout
    width = min(shutil.get_terminal_size().columns, _WIDEST)
    for paragraph in map(printable, text.split("\n")):
        print(textwrap.fill(paragraph, width) if stream.isatty() else paragraph, file=stream)


def tell(finding: Finding, stream: TextIO | None = None) -> None:
    """Print a finding without its level, as what a command has done."""
    say(finding.worded(as_flag), stream)


def say_notes(notes: Iterable[Finding]) -> None:
    """Print notes and warnings on standard error, each on a line that begins with its level."""
    for note in notes:
        say(as_line(note, as_flag), sys.stderr)


def show(items: Iterable[Table | Heading | str]) -> None:
    """Print tables, headings and paragraphs on standard output."""
    for item in items:
        if isinstance(item, Table):
            _show_table(item)
        elif isinstance(item, Heading):
            say(item.text)
        elif item:
            say(item + "\n")


def _show_table(table: Table) -> None:
    """Print a table at its natural width: a number that is cut short would be a wrong one."""
    widths = [max(map(cell_len, [column.header, *column.text])) for column in table.columns]
    headers = tuple(column.header for column in table.columns)
    rule = tuple("-" * width if h else "" for h, width in zip(headers, widths, strict=True))
    print(printable(table.title))
    for row in (headers, rule, *table.rows):
        cells = (
            " " * (width - cell_len(text)) + text
            if column.numeric
            else text + " " * (width - cell_len(text))
            for text, width, column in zip(row, widths, table.columns, strict=True)
        )
        print("  " + "  ".join(cells).rstrip())
    if table.caption:
        say(table.caption)
    print()
