"""``kcbayes advise``."""

import io
import json as json_text
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from kcbayes.cli.flags import Config, File, concluded, given, with_flags
from kcbayes.cli.progress_bar import progress_bar
from kcbayes.errors import refusal
from kcbayes.evaluation.protocol_file import (
    comparison_protocol,
    in_force,
    named_files,
    sections_of,
    with_method,
    with_methods,
)
from kcbayes.files import check_output, write_bytes
from kcbayes.finding import note
from kcbayes.io.sections import SECTIONS

if TYPE_CHECKING:
    import xarray as xr


def _output(text: str, **more: Any) -> Parameter:
    """Return the flag of an option in the group Output, with this help text."""
    return Parameter(group="Output", negative=(), help=text, **more)


_WRITTEN = (
    "A .toml file for the recommended protocol, .nc for the whole result, or .csv for its rows."
)


def _advise(
    command: str,
    file: File,
    /,
    *,
    config: Config = None,
    json: Annotated[bool, _output("Print the whole result as JSON.")] = False,
    csv: Annotated[bool, _output("Print a row for each candidate, scenario and artefact.")] = False,
    output: Annotated[str | None, _output(_WRITTEN, alias="-o")] = None,
    plot: Annotated[str | None, _output("Draw the candidates in this .png, .svg or .pdf.")] = None,
    **flags: Any,
) -> int:
    """Print the advice, and write the protocol file or the plot. Return the exit status."""
    from kcbayes.cli.printing import answered
    from kcbayes.evaluation.request import Request
    from kcbayes.report.terminal import tell

    options = given(config, flags, file)
    with progress_bar("Reading"):
        request = Request.of(command, file, options)
    files = ("output", output, ".toml .nc .csv"), ("plot", plot, ".png .svg .pdf")
    for flag, path, suffixes in files:
        if path is not None and _suffix(path) not in suffixes.split():
            raise refusal("wrong-output-suffix", option=flag, file=path, suffixes=suffixes.split())
        if path is not None:
            check_output(path, filter(None, [file, config, *named_files(options)]))
    protocol = output if output is not None and _suffix(output) == ".toml" else None
    if plot and (len(request.reading.comparisons) > 1 or request.failed.errors):
        raise refusal("advice-file-of-several")
    if protocol and request.reading.stored:
        raise refusal("protocol-of-saved-result")

    evaluations = answered(request, json, csv, None if protocol else output)
    if plot is not None:
        write_bytes(plot, _picture(next(iter(evaluations.values())).result, _suffix(plot)))
    elif not (json or csv):
        tell(note("advice-can-be-drawn"), sys.stderr)
    if protocol is None:
        return concluded(request)
    methods = {
        request.section_of(name): json_text.loads(e.result.attrs["protocol"])
        for name, e in evaluations.items()
    }
    lacking = [*request.failed.errors, *(name for name in methods if methods[name] is None)]
    if lacking:
        named = lacking if len(methods) + len(request.failed.errors) > 1 else []
        tell(note("protocol-not-written", file=protocol, measurand=named), sys.stderr)
        return concluded(request, passed=False)
    options = in_force(options)
    if len(methods) > 1 or sections_of(options):
        options[SECTIONS] = with_methods(options, methods)
    else:
        options = with_method(options, *methods.values())
    write_bytes(protocol, comparison_protocol(options, protocol))
    tell(note("wrote-protocol", file=protocol), sys.stderr)
    if sections_of(options) and "measurand" in options:
        tell(note("protocol-lacks-the-choice", measurand=str(options["measurand"])), sys.stderr)
    return 0


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()


def _picture(advice: "xr.Dataset", suffix: str) -> bytes:
    """Return the plot of the advice as the content of a file with this suffix."""
    from kcbayes.report.plots.advice import advice_figure

    advice_figure(advice).savefig(buffer := io.BytesIO(), format=suffix[1:], dpi=150)
    return buffer.getvalue()


advise = with_flags("advise", _advise)
