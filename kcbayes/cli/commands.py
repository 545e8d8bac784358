"""The commands that evaluate a table. Each takes its options from its flags, else from --config."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, Parameter

from kcbayes.cli.flags import Config, File, given, with_flags
from kcbayes.errors import InputError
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
    """Also save the result to this .nc file."""

    def check(self, *inputs: str | None) -> None:
        if self.output is None:
            return
        if not self.output.lower().endswith(".nc"):
            raise InputError(
                f"--output: results are saved as .nc, so {self.output} cannot hold them. Use "
                "kcbayes report for .html or .xlsx, or redirect --csv or --json."
            )
        check_output(self.output, filter(None, inputs))


_TABLES = Output()
_REGIONAL = "The regional comparisons, in order. Leave them out to repeat a saved link."
_REGIONAL_CONFIG = (
    "The regional comparisons' own protocol file. The flags are the primary's, unless that is a "
    "published table or a link."
)
Page = Annotated[str, Parameter(alias="-o", help="The .html or .xlsx file to write.")]


def _evaluate(
    command: str, file: File, /, *, config: Config = None, output: Output = _TABLES, **flags: Any
) -> int:
    from kcbayes.cli.printing import answer
    from kcbayes.evaluation.request import Request

    options = given(config, flags)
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
    from kcbayes.cli.printing import answer
    from kcbayes.evaluation.request import Request

    options, own = given(config, flags), given(regional_config if regional else None, {})
    request = Request.to_link(primary, regional, options, own)
    output.check(
        primary, *regional, config, regional_config, *named_files(options), *named_files(own)
    )
    return answer(request, output.json, output.csv, output.output)


def _report(
    command: str, file: File, /, *, output: Page, config: Config = None, **flags: Any
) -> int:
    from kcbayes.cli.running import running
    from kcbayes.evaluation.request import Request
    from kcbayes.report.anonymity import key_path
    from kcbayes.report.terminal import say, say_notes
    from kcbayes.report.writing import evaluate_and_write, write_report

    options = given(config, flags)
    request = Request.of(command, file, options)
    path, coded = Path(output), options.get("anonymise")
    for target in [path, key_path(path)] if coded else [path]:
        check_output(target, filter(None, [file, config, *named_files(options)]))
    comparisons = request.chains or request.reading.comparisons
    with running(request) as request:
        arguments = request.arguments(write_report, "validation", next(iter(comparisons)))
        evaluations = evaluate_and_write(comparisons, path, **arguments).values()
    passed = all(e.passed for e in evaluations)
    warnings = (note for e in evaluations for note in e.notes if note.startswith("Warning: "))
    notes = (note for c in request.reading.comparisons.values() for note in c.notes)
    say_notes(dict.fromkeys([*notes, *warnings]))
    checked = (
        f"The Monte Carlo validation {'passed' if passed else 'FAILED'}. That is about the "
        "calculation: the"
        if any(e.result.sizes["check"] for e in evaluations)
        else "The checks of the calculation do not apply to this estimator. The"
    )
    say(
        f"Wrote {path}. {checked} report's findings say whether the participants agree"
        f"{'.' if request.chains else ', and whether the quoted interval can be trusted.'}"
    )
    if coded:
        say(f"The key is in {key_path(path)}. Do not circulate it.")
    return int(not passed)


fit, validate = with_flags("fit", _evaluate), with_flags("validate", _evaluate)
rehearse, bayes = with_flags("rehearse", _evaluate), with_flags("bayes", _evaluate)
link, report = with_flags("link", _link), with_flags("report", _report)
sensitivity = App(name="sensitivity", default_command=with_flags("sensitivity", _evaluate))
for study, question in STUDIES.items():
    sensitivity.command(with_flags(study, _evaluate), name=study, help=question)
