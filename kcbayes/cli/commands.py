"""The commands that check or evaluate a table. Each takes options from flags and --config."""

from dataclasses import dataclass
from typing import Annotated, Any

from cyclopts import App, Parameter

from kcbayes.cli.flags import Config, File, concluded, given, with_flags
from kcbayes.cli.progress_bar import progress_bar
from kcbayes.errors import refusal
from kcbayes.evaluation.options import STUDIES
from kcbayes.evaluation.protocol_file import named_files
from kcbayes.files import check_output


@Parameter(name="*", group="Output", negative=())
@dataclass(frozen=True, kw_only=True)
class Output:
    json: bool = False
    """Print the whole result as JSON, at full precision."""
    csv: bool = False
    """Print one row for each parameter, at full precision."""
    output: Annotated[str | None, Parameter(alias="-o")] = None
    """Also save the result to this .nc file, or its rows to this .csv file."""

    def check(self, *inputs: str | None) -> None:
        """Refuse a file to save to that is of another kind, cannot be written, or is an input."""
        if self.output is None:
            return
        if not self.output.lower().endswith((".nc", ".csv")):
            raise refusal("result-not-netcdf", option="output", file=self.output)
        check_output(self.output, filter(None, inputs))


_TABLES = Output()
_REGIONAL = "The regional comparisons, in order. Leave them out to repeat a saved link."
_REGIONAL_CONFIG = (
    "The regional comparisons' own protocol file. The flags are the primary's, unless that is a "
    "published table or a link."
)


def _check(command: str, file: File, /, *, config: Config = None, **flags: Any) -> int:
    """Print how a file was understood, and return the exit status."""
    from kcbayes.evaluation.request import Request
    from kcbayes.report.reading_tables import describe_reading
    from kcbayes.report.terminal import show

    with progress_bar("Reading"):
        request = Request.of(command, file, given(config, flags, file))
    show(describe_reading(request.reading, bool(request.options.get("details"))))
    return concluded(request)


def _evaluate(
    command: str, file: File, /, *, config: Config = None, output: Output = _TABLES, **flags: Any
) -> int:
    """Run a command on one file, print its results, and return the exit status."""
    from kcbayes.cli.printing import answer
    from kcbayes.evaluation.request import Request

    options = given(config, flags, file)
    with progress_bar("Reading"):
        request = Request.of(command, file, options)
    output.check(file, config, *named_files(options))
    return answer(request, output.json, output.csv, output.output)


def _link(
    command: str,
    primary: File,
    /,
    *regional: Annotated[str, Parameter(help=_REGIONAL)],
    regional_config: Annotated[str | None, Parameter(help=_REGIONAL_CONFIG)] = None,
    config: Config = None,
    output: Output = _TABLES,
    **flags: Any,
) -> int:
    """Link regional comparisons to a primary one, print the DoE, and return the exit status."""
    from kcbayes.cli.printing import answer
    from kcbayes.evaluation.request import Request
    from kcbayes.evaluation.saved_choices import on_replaced
    from kcbayes.report.terminal import say_notes

    options = given(config, flags)
    own = given(regional_config if regional else None, {}, *regional)
    with progress_bar("Reading"):
        request = Request.to_link(primary, regional, options, own)
    # Behind a saved link, the options are for the new comparisons alone.
    if not (regional and any(chain.earlier for chain in request.chains.values())):
        say_notes(on_replaced(primary, options))
    output.check(
        primary, *regional, config, regional_config, *named_files(options), *named_files(own)
    )
    return answer(request, output.json, output.csv, output.output)


fit, validate = with_flags("fit", _evaluate), with_flags("validate", _evaluate)
rehearse, bayes = with_flags("rehearse", _evaluate), with_flags("bayes", _evaluate)
check, link = with_flags("check", _check), with_flags("link", _link)
sensitivity = App(name="sensitivity", default_command=with_flags("sensitivity", _evaluate))
for study, question in STUDIES.items():
    sensitivity.command(with_flags(study, _evaluate), name=study, help=question)
