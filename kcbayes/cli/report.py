"""``kcbayes report``."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from kcbayes.cli.flags import PROTOCOL, SAMPLING, File, Protocol, Sampling


def report(
    file: File,
    /,
    *,
    output: Annotated[str, Parameter(alias="-o")],
    bayes: bool | None = None,
    anonymise: Annotated[bool | None, Parameter(alias="--anonymize")] = None,
    title: str | None = None,
    protocol: Protocol = PROTOCOL,
    sampling: Sampling = SAMPLING,
) -> int:
    """Write a report to circulate, as one page or as a workbook.

    Args:
        output: The .html or .xlsx file to write.
        bayes: Add the Bayesian posterior.
        anonymise: Replace the names by codes, and write the key to NAME.key.csv.
        title: The report's heading.
    """
    from kcbayes.cli.job import Job, print_notes
    from kcbayes.files import check_output
    from kcbayes.report.anonymity import key_path
    from kcbayes.report.terminal import say
    from kcbayes.report.writing import evaluate_and_write

    job = Job(protocol, sampling=sampling, bayes=bayes, anonymise=anonymise, title=title)
    job.open(file)
    path, coded = Path(output), job.options.get("anonymise", False)
    for target in [path, key_path(path)] if coded else [path]:
        check_output(target, job.inputs)
    options = {"draws": 100_000, "bayes": False} | job.chosen(
        "validation", "draws", "seed", "bayes"
    )
    with job.running() as running:
        results = evaluate_and_write(
            job.comparisons, path, coded, job.options.get("title"), **options, **running
        )
    print_notes(dict.fromkeys(note for c in job.comparisons.values() for note in c.notes))
    passed = all(result.passed for result in results.values())
    say(f"Wrote {path}. The Monte Carlo validation {'passed' if passed else 'FAILED'}.")
    if coded:
        say(f"The key is in {key_path(path)}. Do not circulate it.")
    return int(not passed)
