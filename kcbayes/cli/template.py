"""``kcbayes template``."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from kcbayes.errors import refusal
from kcbayes.finding import note

_HEADER = ("participant", "artefact", "value / mm", "u_random / mm", "u_systematic / mm", "include")
_ROWS = (
    ("Pilot", "G1", 10.012, 0.004, 0.010, "yes"),
    ("Pilot", "G2", 20.031, 0.004, 0.010, "yes"),
    ("Lab A", "G1", 10.027, 0.006, 0.020, "yes"),
    ("Lab A", "G2", 20.041, 0.006, 0.020, "yes"),
    ("Lab B", "G1", 9.995, 0.008, 0.015, "yes"),
    ("Lab C", "G2", 20.018, 0.003, 0.012, "yes"),
)


def template(file: Annotated[str, Parameter(help="A new .csv or .xlsx file.")], /) -> None:
    from kcbayes.files import write_bytes
    from kcbayes.report.csv_json import as_csv
    from kcbayes.report.table import Column, Table
    from kcbayes.report.terminal import tell

    path = Path(file)
    if path.exists():
        raise refusal("template-exists", file=file)
    if path.suffix.lower() == ".csv":
        write_bytes(path, as_csv(_HEADER, _ROWS).encode())
    elif path.suffix.lower() == ".xlsx":
        from kcbayes.report.forms.workbook import render_table

        columns = [
            Column(header, cells, [*map(str, cells)])
            for header, *cells in zip(_HEADER, *_ROWS, strict=True)
        ]
        write_bytes(path, render_table(Table("Results", columns)))
    else:
        raise refusal("template-suffix", file=file)
    tell(note("wrote-template", file=file))
